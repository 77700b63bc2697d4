//! Builds provider networks for the walks. Router `rN` has the loopbacks 192.0.2.N and 2001:db8::N, and
//! on its link to `rM` the address N in a subnet that is named after both.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bgp_fsm::{GracefulRestart, RemoteAsn};
use bgp_rib::policy::Filter;
use bgp_rib::sim::{Host, NodeId, Sim};
use bgp_rib::{Config, NextHopSetting, PeerConfig, Routes, VrfConfig};
use bgp_wire::{Asn, Family, Label};
use ipnet::IpNet;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ip {
    V4,
    V6,
}

#[derive(Default)]
pub(super) struct Network {
    hosts: BTreeMap<u8, Host>,
    /// A router without one has no speaker.
    configs: BTreeMap<u8, Config>,
}

/// A network that runs.
pub(super) struct Running {
    pub(super) sim: Sim,
}

impl Ip {
    pub(super) fn loopback(self, n: u8) -> IpAddr {
        match self {
            Self::V4 => Ipv4Addr::new(192, 0, 2, n).into(),
            Self::V6 => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, n.into()).into(),
        }
    }

    /// The address of `own` on its link to `other`.
    pub(super) fn on_link(self, own: u8, other: u8) -> IpNet {
        let (low, high) = (own.min(other), own.max(other));
        let text = match self {
            Self::V4 => format!("10.{low}.{high}.{own}/24"),
            Self::V6 => format!("2001:db8:{low}:{high}::{own}/64"),
        };
        text.parse().unwrap()
    }
}

impl Network {
    pub(super) fn speakers(&mut self, asn: u32, routers: &[u8]) {
        for &n in routers {
            self.configs.insert(n, Config::new(Asn(asn), Ipv4Addr::new(192, 0, 2, n)));
        }
    }

    pub(super) fn config(&mut self, n: u8) -> &mut Config {
        self.configs.get_mut(&n).unwrap()
    }

    pub(super) fn host(&mut self, n: u8, change: impl FnOnce(Host) -> Host) {
        let host = self.hosts.remove(&n).unwrap_or_else(|| Host::new(format!("r{n}")));
        self.hosts.insert(n, change(host));
    }

    /// The interface toward `rM` is `eM`.
    pub(super) fn link(&mut self, ip: Ip, a: u8, b: u8) {
        let link = format!("{} to {}", a.min(b), a.max(b));
        for (own, other) in [(a, b), (b, a)] {
            self.host(own, |it| {
                it.interface(&format!("e{other}"), &link, [ip.on_link(own, other)])
            });
        }
    }

    /// Joins routers in a row, with an interior protocol that carries their loopbacks.
    pub(super) fn core(&mut self, ip: Ip, row: &[u8]) {
        for pair in row.windows(2) {
            self.link(ip, pair[0], pair[1]);
            for (own, other) in [(pair[0], pair[1]), (pair[1], pair[0])] {
                self.host(own, |it| it.interior(&format!("e{other}"), "core", 10));
            }
        }
        for &n in row {
            self.host(n, |it| it.loopback(ip.loopback(n)).interior("lo", "core", 0));
        }
    }

    /// A session between loopbacks.
    pub(super) fn peer(&mut self, ip: Ip, a: u8, b: u8, families: &[Family]) {
        for (own, other) in [(a, b), (b, a)] {
            let peer = self.add_peer(own, other, ip.loopback(other), families);
            peer.transport.local_address = Some(ip.loopback(own));
            peer.transport.multihop = Some(16);
        }
    }

    /// A link between two ASes, and a session on it.
    pub(super) fn border(&mut self, ip: Ip, a: u8, b: u8, families: &[Family]) {
        self.link(ip, a, b);
        for (own, other) in [(a, b), (b, a)] {
            self.add_peer(own, other, ip.on_link(other, own).addr(), families);
        }
    }

    /// Makes a router the next hop of all that it sends.
    pub(super) fn next_hop_self(&mut self, n: u8) {
        self.config(n).peers.iter_mut().for_each(|peer| peer.next_hop = NextHopSetting::Own);
    }

    /// Puts the link and the newest session of `edge`, which lead to `other`, in a VRF. The VRFs of one
    /// name share a route target, and no two have the same label.
    pub(super) fn attach(&mut self, edge: u8, other: u8, name: &str) {
        let vpn = if name == "red" { 1 } else { 2 };
        let label = Label::new(100 * u32::from(edge) + vpn).unwrap();
        let mut vrf = VrfConfig::new(name, format!("{edge}:{vpn}").parse().unwrap(), label);
        vrf.import_targets = vec![format!("65000:{vpn}").parse().unwrap()];
        vrf.export_targets = vrf.import_targets.clone();
        self.config(edge).vrfs.push(vrf);
        self.config(edge).peers.last_mut().unwrap().vrf = Some(name.to_owned());
        self.host(edge, |it| it.vrf(&format!("e{other}"), name));
    }

    /// A customer's router in an AS of its own, which has and announces one address.
    pub(super) fn customer(&mut self, n: u8, edge: u8, address: IpAddr) {
        let routes = Routes::unicast(address.into());
        self.speakers(64_600 + u32::from(n), &[n]);
        self.border(if address.is_ipv4() { Ip::V4 } else { Ip::V6 }, n, edge, &[routes.family]);
        self.host(n, |it| it.loopback(address));
        self.config(n).routes.push(routes);
    }

    pub(super) fn run(mut self) -> Running {
        let mut sim = Sim::with_links(1);
        for (n, host) in self.hosts {
            match self.configs.remove(&n) {
                Some(config) => sim.add_speaker(host, config).unwrap(),
                None => sim.add_script(host),
            };
        }
        // Some sessions need the routes of others, and wait for their next dial.
        sim.run_for(std::time::Duration::from_secs(60));
        Running { sim }
    }

    fn add_peer(&mut self, own: u8, other: u8, to: IpAddr, families: &[Family]) -> &mut PeerConfig {
        let asn = self.configs.get(&other).unwrap_or(&self.configs[&own]).asn;
        let mut peer = PeerConfig::new(to, RemoteAsn::Exact(asn));
        (peer.import, peer.export) = (Some(Filter::Accept), Some(Filter::Accept));
        peer.session.families = families.iter().copied().collect();
        peer.session.graceful_restart = Some(GracefulRestart::default());
        peer.session.connect_retry = std::time::Duration::from_secs(5);
        let peers = &mut self.config(own).peers;
        peers.push(peer);
        peers.last_mut().unwrap()
    }
}

impl Running {
    pub(super) fn node(&self, n: u8) -> NodeId {
        self.sim.node(&format!("r{n}")).unwrap()
    }

    /// The packet's way, in words.
    pub(super) fn walk(&self, from: u8, to: IpAddr) -> String {
        self.sim.walk(self.node(from), to).to_string()
    }

    /// How many labels from BGP the packet has after each hop.
    pub(super) fn label_depths(&self, from: u8, to: IpAddr) -> Vec<usize> {
        self.sim.walk(self.node(from), to).hops().iter().map(|hop| hop.sent.stack.len()).collect()
    }

    pub(super) fn delivers(&self, from: u8, to: IpAddr, host: u8) -> bool {
        self.sim.walk(self.node(from), to).arrives_at(self.node(host))
    }
}
