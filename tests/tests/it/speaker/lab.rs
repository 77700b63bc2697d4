//! The bench for these tests: the speaker 192.0.2.1 in AS 65000, and peers known by a number `n`,
//! which has the address 192.0.2.`n` and the router id 10.0.0.`n`.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use bgp_fsm::RemoteAsn;
use bgp_rib::policy::{Edit, Filter, Rule, RulePolicy};
use bgp_rib::sim::{Host, NodeId, Sim, Socket};
use bgp_rib::{
    Command, Config, Destination, FamilyStatus, Outcome, PeerAddress, PeerConfig, RouteQuery,
    RouteView, Routes, Speaker,
};
use bgp_wire::{Asn, Family, Nlri};

pub(crate) use super::octets::*;

pub(crate) const V4: Family = Family::IPV4_UNICAST;
pub(crate) const V6: Family = Family::IPV6_UNICAST;
pub(crate) const VPN4: Family = Family::IPV4_VPN;
pub(crate) const VPN6: Family = Family::IPV6_VPN;
pub(crate) const P: &str = "203.0.113.0/24";
pub(crate) const Q: &str = "198.51.100.0/24";
pub(crate) const P6: &str = "2001:db8:f::/48";

pub(crate) struct Lab {
    pub(crate) sim: Sim,
    pub(crate) dut: NodeId,
    sockets: BTreeMap<u8, Socket>,
    /// What the speaker has sent to each peer, and under 0 what it has logged.
    lines: BTreeMap<u8, Vec<String>>,
}

pub(crate) fn ip(n: u8) -> IpAddr {
    IpAddr::from([192, 0, 2, n])
}

pub(crate) fn ip6(n: u8) -> IpAddr {
    Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, n.into()).into()
}

pub(crate) fn internal(n: u8, families: &[Family]) -> PeerConfig {
    let mut peer = PeerConfig::new(ip(n), RemoteAsn::Internal);
    peer.session.passive = true;
    peer.session.families = families.iter().copied().collect();
    peer
}

pub(crate) fn client(n: u8, families: &[Family]) -> PeerConfig {
    with(internal(n, families), |peer| peer.route_reflector_client = true)
}

/// In AS 65000 + `n`, with every route accepted both ways.
pub(crate) fn external(n: u8, families: &[Family]) -> PeerConfig {
    with(internal(n, families), |peer| {
        peer.session.remote_asn = Asn(65000 + u32::from(n)).into();
        (peer.import, peer.export) = (Some(Filter::Accept), Some(Filter::Accept));
    })
}

pub(crate) fn with<T>(mut value: T, change: impl FnOnce(&mut T)) -> T {
    change(&mut value);
    value
}

pub(crate) fn config(peers: impl IntoIterator<Item = PeerConfig>) -> Config {
    peers.into_iter().fold(Config::new(Asn(65000), [10, 0, 0, 1].into()), Config::with_peer)
}

pub(crate) fn routes(family: Family, text: &str) -> Routes {
    Routes::new(family, [Nlri::parse(family, text).unwrap()])
}

/// A policy that makes one change to every route.
pub(crate) fn editing(edit: Edit) -> Option<Filter> {
    Some(RulePolicy::accepting("edit").with_rule(Rule::accept().then(edit)).into())
}

impl Lab {
    /// Every peer is up, and has heard what there was to hear.
    pub(crate) fn new(peers: impl IntoIterator<Item = PeerConfig>) -> Self {
        Self::up(config(peers))
    }

    pub(crate) fn up(config: Config) -> Self {
        let numbers: Vec<_> = config.peers.iter().map(|peer| number(&peer.address)).collect();
        let mut lab = Self::idle(config);
        numbers.into_iter().for_each(|n| lab.connect(n, &[]));
        lab.forget();
        lab
    }

    /// No peer is connected, and none shares a subnet with the speaker.
    pub(crate) fn idle(config: Config) -> Self {
        Self::on(Host::new("dut").address(ip(1)).address(ip6(1)), config)
    }

    pub(crate) fn on(host: Host, config: Config) -> Self {
        let mut sim = Sim::new(1);
        let dut = sim.add_speaker(host, config).unwrap();
        Self { sim, dut, sockets: BTreeMap::new(), lines: BTreeMap::new() }
    }

    pub(crate) fn speaker(&self) -> &Speaker {
        self.sim.speaker(self.dut)
    }

    /// Offers the peer's configured families, four-octet AS numbers, route refresh and `more`.
    pub(crate) fn connect(&mut self, n: u8, more: &[Octets]) {
        self.connect_with(n, &self.open_of(n, more));
    }

    pub(crate) fn open_of(&self, n: u8, more: &[Octets]) -> Octets {
        let peer = self.peer(n);
        let asn = match peer.session.remote_asn {
            RemoteAsn::Exact(asn) => asn.0,
            _ => 65000,
        };
        let mut offers: Vec<_> =
            peer.session.families.iter().map(|f| capability(1, &afi_then_safi(f, 0))).collect();
        offers.extend([capability(65, &asn.to_be_bytes()), capability(2, &[])]);
        open(asn, [10, 0, 0, n], &[&offers, more].concat())
    }

    pub(crate) fn connect_with(&mut self, n: u8, open: &[u8]) {
        let ipv6 = self.speaker().config().peers.iter().any(|peer| peer.address == ip6(n).into());
        let host = Host::new(n.to_string()).address(ip(n)).address(ip6(n));
        self.connect_from(host, SocketAddr::new(if ipv6 { ip6(1) } else { ip(1) }, 179), open);
    }

    /// The host's name is the peer's number.
    pub(crate) fn connect_from(&mut self, host: Host, to: SocketAddr, open: &[u8]) {
        let n = host.name().parse().unwrap();
        let script = self.sim.node(host.name()).unwrap_or_else(|| self.sim.add_script(host));
        self.sockets.insert(n, self.sim.open_session(script, to, open));
    }

    pub(crate) fn socket(&self, n: u8) -> Socket {
        self.sockets[&n]
    }

    pub(crate) fn send(&mut self, n: u8, message: &[u8]) {
        self.sim.send(self.socket(n), message);
        self.sim.run_for(Duration::from_millis(100));
    }

    /// Announces an IPv4 prefix, with the peer as the next hop.
    pub(crate) fn announce(&mut self, n: u8, text: &str, attributes: &[Octets]) {
        self.send(n, &classic(&prefix(text), &ip(n).to_string(), attributes));
    }

    pub(crate) fn withdraw(&mut self, n: u8, text: &str) {
        self.send(n, &update(&prefix(text), &[], &[]));
    }

    pub(crate) fn hang_up(&mut self, n: u8) {
        self.sim.close(self.socket(n));
        self.sim.run_for(Duration::from_millis(100));
    }

    pub(crate) fn wait(&mut self, seconds: u64) {
        self.sim.run_for(Duration::from_secs(seconds));
    }

    pub(crate) fn command(&mut self, command: Command) -> Outcome {
        let outcome = self.sim.command(self.dut, command).unwrap();
        self.sim.run_for(Duration::from_millis(100));
        outcome
    }

    /// Returns the changes, in words.
    pub(crate) fn reload(&mut self, change: impl FnOnce(&mut Config)) -> Vec<String> {
        let config = with(self.speaker().config().clone(), change);
        let planned = self.speaker().plan_reload(&config).unwrap();
        assert_eq!(self.command(Command::Reload(Box::new(config))).changes, planned);
        planned.iter().map(ToString::to_string).collect()
    }

    /// The messages to a peer since the last call, but for OPENs and KEEPALIVEs.
    pub(crate) fn heard(&mut self, n: u8) -> Vec<String> {
        for line in self.sim.transcript().with_events().without_times().to_string().lines() {
            let sent = line.strip_prefix("dut > ").and_then(|line| line.split_once("  "));
            let sent = sent
                .filter(|(_, text)| !text.starts_with("OPEN"))
                .map(|(n, text)| (n.parse().unwrap(), text));
            if let Some((n, text)) = sent.or(line.strip_prefix("dut: ").map(|text| (0, text))) {
                self.lines.entry(n).or_default().push(text.to_owned());
            }
        }
        self.lines.remove(&n).unwrap_or_default()
    }

    /// Asserts that the peer heard exactly this many messages, each holding its text. `&&` joins
    /// texts that must all be there, and one that starts with `!` must not.
    #[track_caller]
    pub(crate) fn expect(&mut self, n: u8, expected: &[&str]) {
        let heard = self.heard(n);
        let holds = |line: &String, text: &str| {
            text.strip_prefix('!').map_or(line.contains(text), |text| !line.contains(text))
        };
        let alike = heard
            .iter()
            .zip(expected)
            .all(|(line, texts)| texts.split(" && ").all(|text| holds(line, text)));
        assert!(
            alike && heard.len() == expected.len(),
            "peer {n} heard {heard:#?}, not {expected:#?}"
        );
    }

    #[track_caller]
    pub(crate) fn expect_log(&mut self, text: &str) {
        let log = self.heard(0);
        assert!(log.iter().any(|line| line.contains(text)), "{text:?} is not in {log:#?}");
    }

    /// The last UPDATE to a peer, as it is on the wire.
    pub(crate) fn last_update(&mut self, n: u8) -> Octets {
        self.sim.receive(self.socket(n)).iter().rfind(|message| message[18] == 2).unwrap().to_vec()
    }

    pub(crate) fn forget(&mut self) {
        self.heard(0);
        self.lines.clear();
    }

    pub(crate) fn table(&self) -> String {
        self.sim.table(self.dut)
    }

    /// Every path of a prefix; with `to`, as that peer is or is not sent it.
    pub(crate) fn paths(&self, text: &str, to: Option<u8>) -> Vec<RouteView> {
        let mut query = RouteQuery::default();
        query.destination = Some(Destination::Prefix(text.parse().unwrap()));
        query.to = to.map(|n| self.peer(n).address.clone());
        self.speaker().routes(&query).unwrap()
    }

    /// How each path of a prefix fared, in words.
    pub(crate) fn statuses(&self, text: &str) -> Vec<String> {
        self.paths(text, None).iter().map(|path| path.status.to_string()).collect()
    }

    pub(crate) fn why(&self, text: &str, to: u8) -> String {
        self.paths(text, Some(to))[0].export.as_ref().unwrap().to_string()
    }

    pub(crate) fn status(&self, n: u8, family: Family) -> FamilyStatus {
        let peer = self.speaker().peer(&self.peer(n).address).unwrap();
        peer.families.into_iter().find(|status| status.family == family).unwrap()
    }

    fn peer(&self, n: u8) -> &PeerConfig {
        self.speaker().config().peers.iter().find(|peer| number(&peer.address) == n).unwrap()
    }
}

fn number(address: &PeerAddress) -> u8 {
    match address.ip() {
        Some(IpAddr::V4(address)) => address.octets()[3],
        Some(IpAddr::V6(address)) => address.octets()[15],
        None => 0,
    }
}
