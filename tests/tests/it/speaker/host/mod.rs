//! The speaker on a host whose routes it knows. The test stands in for the driver.
//!
//! We are 192.0.2.1/29 on `eth0`, with peers 2 to 7, and 192.0.2.9/29 on `eth1`, with peers 10 to 15.

mod failover;
mod forwarding;
mod redistribution;
mod resolution;
mod rpki;

use std::collections::BTreeMap;
use std::net::SocketAddr;

use bgp_rib::sim::Host;
use bgp_rib::{
    Command, Config, FeedId, FeedItem, FeedOptions, HostChange, HostRoute, Interface, Leg,
    PeerConfig, Placement, Way,
};
use ipnet::IpNet;

use super::lab::*;

const LINKS: [(&str, &[&str]); 2] = [
    ("eth0", &["192.0.2.1/29", "2001:db8::1/125", "fe80::1/64"]),
    ("eth1", &["192.0.2.9/29", "2001:db8::9/125", "fe80::1/64"]),
];

struct Router {
    lab: Lab,
    feed: FeedId,
    table: BTreeMap<IpNet, String>,
    /// How many times a route has left the host's table.
    removals: usize,
}

fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

/// A leg through peer `n`.
fn leg(n: u8) -> Leg {
    Leg::new(if n < 8 { "eth0" } else { "eth1" }, Some(ip(n)))
}

fn via(numbers: &[u8]) -> Way {
    Way::Legs(numbers.iter().map(|&n| leg(n)).collect())
}

fn tracking(peers: impl IntoIterator<Item = PeerConfig>) -> Config {
    with(config(peers), |config| config.track_next_hops = true)
}

fn interfaces(dead: &[&str]) -> Vec<Interface> {
    let interface = |(name, addresses): (&str, &[&str])| {
        Interface::new(name, addresses.iter().map(|it| net(it)).collect())
            .with_carrier(!dead.contains(&name))
    };
    LINKS.map(interface).into()
}

impl Router {
    /// Every peer is up, and the host has its connected routes.
    fn new(config: Config) -> Self {
        let mut router = Self::idle(config);
        for peer in router.lab.speaker().config().peers.clone() {
            let std::net::IpAddr::V4(address) = peer.address.ip().unwrap() else { unreachable!() };
            router.connect(address.octets()[3], &[]);
        }
        router.lab.forget();
        router
    }

    fn idle(config: Config) -> Self {
        let host = LINKS.iter().fold(Host::new("dut"), |host, (name, addresses)| {
            host.interface(name, name, addresses.iter().map(|it| net(it)))
        });
        let mut lab = Lab::on(host, config);
        lab.command(Command::SetInterfaces(interfaces(&[])));
        let connected = LINKS.iter().flat_map(|&(name, addresses)| {
            addresses[..2].iter().map(move |it| {
                HostChange::Routes(net(it).trunc(), vec![HostRoute::connected(name)])
            })
        });
        lab.command(Command::UpdateHost(connected.chain([HostChange::Complete]).collect()));
        let options = with(FeedOptions::default(), |it| {
            (it.forwarding, it.resolved, it.snapshot) = (Some(4), true, true)
        });
        let feed = lab.sim.with_speaker(lab.dut, |speaker, _| speaker.open_feed(options)).unwrap();
        Self { lab, feed, table: BTreeMap::new(), removals: 0 }
    }

    fn connect(&mut self, n: u8, more: &[Octets]) {
        let open = self.lab.open_of(n, more);
        let to = SocketAddr::new(ip(if (8..16).contains(&n) { 9 } else { 1 }), 179);
        self.lab.connect_from(Host::new(n.to_string()).address(ip(n)), to, &open);
    }

    fn set_dead(&mut self, dead: &[&str]) {
        self.lab.command(Command::SetInterfaces(interfaces(dead)));
    }

    fn set_routes(&mut self, text: &str, routes: impl IntoIterator<Item = (Way, u32)>) {
        let routes = routes.into_iter().map(|(way, metric)| HostRoute::new(way, metric)).collect();
        self.lab.command(Command::UpdateHost(vec![HostChange::Routes(net(text), routes)]));
    }

    /// Peer `n` announces a prefix with this next hop, and with its own AS if it is external.
    fn announce(&mut self, n: u8, text: &str, next_hop: &str, more: &[Octets]) {
        let config = self.lab.speaker().config();
        let peer = config.peers.iter().find(|peer| peer.address == ip(n).into()).unwrap();
        let attributes =
            path(&[65000 + u32::from(n)][..usize::from(config.is_external(peer))], more);
        let next_hops: Octets = next_hop.split(' ').flat_map(address).collect();
        let message = match text.contains(':') {
            true => reach(V6, &next_hops, &prefix(text), &attributes),
            false => classic(&prefix(text), next_hop, &attributes),
        };
        self.lab.send(n, &message);
    }

    fn read_feed(&mut self) {
        let (feed, dut) = (self.feed, self.lab.dut);
        while let Some(item) = self.lab.sim.with_speaker(dut, |speaker, _| speaker.poll_feed(feed))
        {
            let FeedItem::Host { prefix, placement, .. } = item else { continue };
            match placement {
                Placement::Install(way) => self.table.insert(prefix, way.to_string()),
                Placement::Omit(why) => self.table.insert(prefix, format!("omitted: {why}")),
                _ => self.table.remove(&prefix).inspect(|_| self.removals += 1),
            };
        }
    }

    /// What the host's table holds of ours for a prefix.
    fn route(&mut self, text: &str) -> String {
        self.read_feed();
        self.table.get(&net(text)).cloned().unwrap_or_default()
    }
}
