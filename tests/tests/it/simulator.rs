//! The simulator itself: its wiring, its pipes and its faults do what they say.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use bgp_fsm::RemoteAsn;
use bgp_rib::sim::{DialError, EndOfRib, Host, Link, NodeId, RecordKind, Sim};
use bgp_rib::{Config, PeerAddress, PeerConfig, Routes, Secret};
use bgp_wire::{Asn, Family};
use ipnet::IpNet;

const SECOND: Duration = Duration::from_secs(1);

fn ip(last: u8) -> IpAddr {
    IpAddr::from([192, 0, 2, last])
}

fn prefix(number: u16) -> IpNet {
    let [high, low] = number.to_be_bytes();
    IpNet::new_assert(IpAddr::from([100, high, low, 0]), 24)
}

/// Router 192.0.2.`own`, which originates the prefix of that number.
fn router(own: u8, peer: impl Into<PeerAddress>) -> Config {
    Config::new(Asn(65000), Ipv4Addr::new(192, 0, 2, own))
        .with_peer(PeerConfig::new(peer, RemoteAsn::Internal))
        .with_routes(Routes::unicast(prefix(own.into())))
}

fn pair(seed: u64) -> (Sim, NodeId, NodeId) {
    let mut sim = Sim::new(seed);
    let a = sim.add_speaker("a", router(1, ip(2))).unwrap();
    let b = sim.add_speaker("b", router(2, ip(1))).unwrap();
    (sim, a, b)
}

fn dial_error(sim: &Sim, node: NodeId) -> Option<DialError> {
    sim.dial_errors().find(|(dialler, ..)| *dialler == node).map(|(.., error)| error.clone())
}

#[test]
fn transcript_tells_of_a_collision_and_of_the_routes() {
    let (mut sim, _, b) = pair(1);
    sim.settle();
    insta::assert_snapshot!(format!("{}\n{}", sim.transcript().with_events(), sim.table(b)));
}

#[test]
fn transcript_has_keepalives_only_on_request() {
    let (mut sim, ..) = pair(1);
    sim.run_for(100 * SECOND);
    assert!(!sim.transcript().to_string().contains("KEEPALIVE"));
    sim.run_for(100 * SECOND);
    assert!(sim.transcript().with_keepalives().to_string().contains("KEEPALIVE"));
}

#[test]
fn one_seed_gives_one_run_and_another_seed_another() {
    let digest = |seed| {
        let (mut sim, ..) = pair(seed);
        sim.run_for(100 * SECOND);
        sim.digest()
    };
    assert_eq!(digest(1), digest(1));
    assert_ne!(digest(1), digest(2));
}

#[test]
fn split_stream_arrives_whole_and_in_order() {
    let (mut sim, _, b) = pair(1);
    let mut link = Link::default();
    (link.split, link.capacity, link.jitter) = (Some(3), 10, Duration::from_millis(20));
    sim.set_default_link(link);
    sim.settle();
    assert!(sim.best(b, prefix(1)).is_some());
    let reads = sim.records().iter().filter_map(|record| match record.kind {
        RecordKind::Received { len, .. } => Some(len),
        _ => None,
    });
    assert_eq!(reads.max(), Some(3));
}

#[test]
fn stalled_reader_fills_the_pipe_and_then_the_writer_waits() {
    let (mut sim, a, b) = pair(1);
    let mut link = Link::default();
    link.capacity = 200;
    sim.set_link(a, b, link);
    sim.settle();
    sim.stall(b, a);
    sim.take_records();
    for number in 10..100 {
        sim.command(a, bgp_rib::Command::Announce(Routes::unicast(prefix(number)))).unwrap();
        sim.run_for(SECOND / 100);
    }
    assert!((4..=6).contains(&sim.transcript().updates_only().to_string().lines().count()));
    assert_eq!(sim.routes(b).len(), 2);
    sim.heal(a, b);
    sim.settle();
    assert_eq!(sim.routes(b).len(), 92);
}

#[test]
fn crash_is_noticed_at_once_and_power_loss_only_on_a_write_to_the_restarted_host() {
    let (mut sim, a, b) = pair(1);
    sim.settle();
    sim.crash(a);
    sim.run_for(SECOND);
    assert!(sim.best(b, prefix(1)).is_none());

    sim.restart(a);
    sim.settle();
    let socket = sim.socket(b, a, Family::IPV4_UNICAST).unwrap();
    sim.power_off(a);
    sim.run_for(40 * SECOND);
    assert!(sim.is_open(socket) && sim.best(b, prefix(1)).is_some());
    sim.restart(a);
    sim.run_for(SECOND);
    assert!(!sim.is_open(socket));
}

#[test]
fn reset_ends_both_sockets_at_once() {
    let (mut sim, a, b) = pair(1);
    sim.settle();
    assert_eq!(sim.sockets(a, b).len(), 1);
    sim.reset(a, b);
    assert!(sim.sockets(a, b).is_empty() && sim.sockets(b, a).is_empty());
}

#[test]
fn each_failed_dial_says_why() {
    type Break = fn(&mut Sim, NodeId, NodeId);
    fn change(sim: &mut Sim, node: NodeId, change: impl FnOnce(&mut PeerConfig)) {
        sim.reconfigure(node, |config| change(&mut config.peers[0])).unwrap();
    }
    let cases: [(Break, DialError); 9] = [
        (|sim, a, b| sim.cut(a, b), DialError::Cut),
        (
            |sim, a, b| [(a, b), (b, a)].into_iter().for_each(|(from, to)| sim.refuse(from, to)),
            DialError::Refused,
        ),
        (|sim, _, b| sim.crash(b), DialError::Stopped),
        (|sim, _, b| sim.power_off(b), DialError::Stopped),
        (
            |sim, a, _| change(sim, a, |peer| peer.address = ip(3).into()),
            DialError::NoSuchHost(ip(3)),
        ),
        (
            |sim, a, _| change(sim, a, |peer| peer.address = "2001:db8::2".parse().unwrap()),
            DialError::NoSourceAddress("2001:db8::2".parse().unwrap()),
        ),
        (
            |sim, a, _| change(sim, a, |peer| peer.address = "fe80::2%eth9".parse().unwrap()),
            DialError::NoInterface("eth9".to_owned()),
        ),
        (
            |sim, a, _| change(sim, a, |peer| peer.transport.password = Some(Secret::new("key"))),
            DialError::Password,
        ),
        (
            |sim, a, b| {
                sim.refuse(b, a);
                change(sim, a, |peer| peer.session.port = 1790);
            },
            DialError::NotListening(SocketAddr::new(ip(2), 1790)),
        ),
    ];
    for (fault, error) in cases {
        let (mut sim, a, b) = pair(1);
        sim.run_for(SECOND);
        sim.reset(a, b);
        fault(&mut sim, a, b);
        sim.run_for(30 * SECOND);
        assert_eq!(dial_error(&sim, a), Some(error));
    }
}

#[test]
fn dial_that_succeeds_clears_the_error() {
    let mut sim = Sim::new(1);
    let a = sim.add_speaker("a", router(1, ip(2))).unwrap();
    sim.run_for(SECOND);
    assert!(dial_error(&sim, a).is_some());
    let script =
        sim.add_script(Host::new("script").address(ip(2)).listen([SocketAddr::new(ip(2), 179)]));
    sim.run_for(30 * SECOND);
    assert_eq!(dial_error(&sim, a), None);
    let socket = sim.accept(script).unwrap();
    assert_eq!(sim.receive(socket)[0][18], 1, "the first message is an OPEN");
}

#[test]
fn hosts_share_an_address_on_different_ports() {
    let mut sim = Sim::new(1);
    let nodes = [(1, 2), (2, 1)].map(|(own, other): (u8, u16)| {
        let mut config = router(own, ip(9));
        config.peers[0].session.port = 1000 + other;
        let host = Host::new("host")
            .address(ip(9))
            .listen([SocketAddr::new(ip(9), 1000 + u16::from(own))]);
        sim.add_speaker(host, config).unwrap()
    });
    sim.settle();
    assert!(sim.socket(nodes[0], nodes[1], Family::IPV4_UNICAST).is_some());
}

#[test]
fn link_local_dial_stays_on_its_link() {
    let on = |host: Host, name, link, address: &str| {
        host.interface(name, link, [address.parse().unwrap()])
    };
    let unnumbered = |own, name: &str| router(own, name.parse::<PeerAddress>().unwrap());
    let mut sim = Sim::new(1);
    let hub = on(on(Host::new("hub"), "east", "e", "fe80::1/64"), "west", "w", "fe80::1/64");
    let hub = sim.add_speaker(hub, unnumbered(1, "west")).unwrap();
    let east = sim
        .add_speaker(on(Host::new("east"), "up", "e", "fe80::2/64"), unnumbered(2, "up"))
        .unwrap();
    let west = sim
        .add_speaker(on(Host::new("west"), "up", "w", "fe80::2/64"), unnumbered(3, "up"))
        .unwrap();
    sim.settle();
    assert!(sim.socket(hub, west, Family::IPV6_UNICAST).is_some());
    assert!(sim.socket(hub, east, Family::IPV6_UNICAST).is_none());
}

#[test]
fn thousand_clients_of_one_reflector_converge() {
    let address = |number: u16| Ipv4Addr::from(0x0a00_0000 + u32::from(number));
    let peer = |number| PeerConfig::new(IpAddr::V4(address(number)), RemoteAsn::Internal);
    let mut sim = Sim::new(1);
    sim.set_recording(false);
    let mut reflector = Config::new(Asn(65000), address(1));
    for number in 2..1002 {
        let mut client = Config::new(Asn(65000), address(number)).with_peer(peer(1));
        client.routes.extend((number % 100 == 0).then(|| Routes::unicast(prefix(number))));
        sim.add_speaker(format!("client {number}"), client).unwrap();
        reflector.peers.push(peer(number));
    }
    reflector.peers.iter_mut().for_each(|peer| peer.route_reflector_client = true);
    sim.add_speaker("reflector", reflector).unwrap();
    sim.settle();
    assert!(sim.nodes().all(|node| sim.routes(node).len() == 10));
    assert!(sim.records().is_empty());
}

#[test]
fn end_of_rib_comes_late_or_never_while_the_routes_come_at_once() {
    for (timing, seen) in [
        (EndOfRib::Prompt, [true, true]),
        (EndOfRib::Late(5 * SECOND), [false, true]),
        (EndOfRib::Never, [false, false]),
    ] {
        let (mut sim, a, b) = pair(1);
        sim.set_end_of_rib(a, timing);
        let has_marker = [4, 2].map(|seconds| {
            sim.run_for(seconds * SECOND);
            assert!(sim.best(b, prefix(1)).is_some());
            sim.speaker(b).peers()[0].families[0].end_of_rib
        });
        assert_eq!(has_marker, seen, "{timing:?}");
    }
}

#[test]
fn dial_jitter_delays_the_session_and_not_its_messages() {
    let (mut sim, ..) = pair(1);
    let mut link = Link::default();
    link.dial_jitter = 20 * SECOND;
    sim.set_default_link(link);
    sim.run_for(25 * SECOND);
    let sent = sim.records().iter().filter(|record| matches!(record.kind, RecordKind::Sent { .. }));
    let times: Vec<_> = sent.take(6).map(|record| record.time - bgp_rib::Time::ZERO).collect();
    assert!(times[0] > SECOND && times[5] - times[0] < SECOND, "{times:?}");
}
