//! How routes fill UPDATEs, and what a slow peer costs.

use std::collections::BTreeSet;

use bgp_rib::policy::Edit;
use bgp_rib::{Command, Routes};
use bgp_wire::{DecodeContext, Family, Nlri, RawAttribute, Update};

use super::lab::*;

fn numbered(family: Family, numbers: impl Iterator<Item = u32>) -> Routes {
    let nlri = |n: u32| {
        let prefix = ipnet::IpNet::new_assert(std::net::Ipv4Addr::from((10 << 24) + n).into(), 32);
        Nlri::from_parts(family, prefix, Some("65000:1".parse().unwrap()), Some(Default::default()))
            .unwrap()
    };
    Routes::new(family, numbers.map(nlri))
}

fn padded(routes: Routes, len: usize) -> Routes {
    with(routes, |routes| {
        routes.attributes.set_raw(RawAttribute { flags: 0xe0, code: 200, value: &vec![0; len] })
    })
}

/// The destinations that a peer holds by the UPDATEs that it has not read yet, and their number.
fn read(lab: &mut Lab, n: u8, context: &DecodeContext) -> (BTreeSet<Nlri>, usize) {
    let (mut held, mut count) = (BTreeSet::new(), 0);
    for message in lab.sim.receive(lab.socket(n)).iter().filter(|message| message[18] == 2) {
        assert!(message.len() <= 4096);
        let update = Update::parse(&message[19..], context).unwrap();
        update
            .withdrawn()
            .flat_map(|section| section.nlri())
            .for_each(|(_, nlri)| _ = held.remove(&nlri.key()));
        held.extend(
            update.announced().flat_map(|section| section.nlri()).map(|(_, nlri)| nlri.key()),
        );
        count += 1;
    }
    (held, count)
}

#[test]
fn attribute_sizes_across_the_limit_lose_no_prefix_that_fits() {
    // All but the padding: header, lengths, ORIGIN, AS_PATH, LOCAL_PREF, the next hop, one NLRI.
    let fixed = 19 + 4 + 4 + 3 + 7 + 4;
    for (family, ids, rest) in
        [(V4, false, 7 + 5), (Family::IPV4_LABELED, true, 12 + 4 + 8), (VPN4, true, 20 + 4 + 16)]
    {
        let mut lab = Lab::idle(config([with(internal(2, &[family]), |peer| {
            peer.session.add_path_send = [family].into()
        })]));
        lab.connect(2, &if ids { vec![add_path(family, 1)] } else { vec![] });
        let context = with(DecodeContext::default(), |context| {
            context.add_path = [family].into_iter().filter(|_| ids).collect()
        });
        let largest = 4096 - fixed - rest;
        for len in largest - 40..=largest + 3 {
            lab.command(Command::Announce(padded(numbered(family, 0..7), len)));
            let held = read(&mut lab, 2, &context).0.len();
            assert_eq!(held, if len <= largest { 7 } else { 0 }, "{family} {len}");
        }
        assert_eq!(lab.status(2, family).sent, 0);
    }
}

#[test]
fn route_that_outgrows_the_message_is_withdrawn_and_reported() {
    let mut lab = Lab::idle(
        config([external(2, &[V4]), external(3, &[V4])]).with_routes(padded(routes(V4, P), 4030)),
    );
    lab.connect(2, &[]);
    lab.connect(3, &[capability(6, &[])]);
    lab.forget();
    lab.reload(|config| {
        config.peers.iter_mut().for_each(|peer| peer.export = editing(Edit::PrependOwn(9)))
    });
    lab.expect(2, &["-203.0.113.0/24"]);
    lab.expect(3, &["+203.0.113.0/24"]);
    lab.expect_log("peer 192.0.2.2: ipv4-unicast 203.0.113.0/24 fits no UPDATE");
    assert_eq!(lab.why(P, 2), "not sent: it fits no UPDATE");
}

#[test]
fn late_peer_gets_each_attribute_set_once_however_its_prefixes_lie() {
    const SETS: u32 = 2000;
    let mut lab = Lab::idle(config([internal(2, &[V4])]));
    lab.command(Command::Announce(numbered(V4, 0..10 * SETS)));
    for set in 0..SETS {
        let scattered = numbered(V4, (0..10).map(|round| round * SETS + set));
        lab.sim
            .command(
                lab.dut,
                Command::Announce(with(scattered, |routes| routes.attributes.set_med(Some(set)))),
            )
            .unwrap();
    }
    lab.connect(2, &[]);
    let (held, updates) = read(&mut lab, 2, &DecodeContext::default());
    assert_eq!(held.len(), 10 * SETS as usize);
    // End-of-RIB, and a set split at the end of each batch or of the room in the pipe.
    assert!(updates <= SETS as usize + 5, "{updates}");
}

#[test]
fn stalled_peer_costs_nothing_for_prefixes_that_come_and_go() {
    let mut lab = Lab::new([internal(2, &[V4])]);
    lab.sim.set_recording(false);
    lab.sim.stall_socket(lab.socket(2), true);
    let mut slots = Vec::new();
    for round in 0..30 {
        let passing = numbered(V4, round * 3000..(round + 1) * 3000);
        lab.command(Command::Announce(passing.clone()));
        lab.command(Command::Withdraw(passing));
        slots.push(lab.speaker().usage().slots);
    }
    assert_eq!(slots[15], slots[29]);
    lab.command(Command::Announce(routes(V4, P)));
    lab.sim.stall_socket(lab.socket(2), false);
    lab.wait(1);
    assert_eq!(
        read(&mut lab, 2, &DecodeContext::default()).0,
        routes(V4, P).nlri.into_iter().collect()
    );
    assert_eq!(lab.speaker().usage().slots, 1);
}

#[test]
fn peer_that_talks_but_does_not_read_meets_the_send_hold_timer() {
    let mut lab = Lab::new([internal(2, &[V4])]);
    lab.sim.stall_socket(lab.socket(2), true);
    lab.command(Command::Announce(numbered(V4, 0..60_000)));
    lab.wait(400);
    assert!(lab.status(2, V4).active);
    lab.wait(200);
    lab.expect_log("send hold timer expired");
}

#[test]
fn flush_of_a_large_table_is_done_in_slices() {
    let mut lab = Lab::new([internal(2, &[V4])]);
    for batch in 0..40 {
        let nlri: Octets = (0..=255).flat_map(|n| [24, 10, batch, n, 24, 11, batch, n]).collect();
        lab.send(2, &classic(&nlri, "192.0.2.2", &path(&[], &[])));
    }
    let left = lab.sim.with_speaker(lab.dut, |speaker, now| {
        speaker.handle_command(now, Command::disable(ip(2).into(), None, None)).unwrap();
        speaker.handle_timeout(now);
        assert_eq!(speaker.poll_timeout(), Some(now));
        speaker.usage().paths
    });
    assert!((1..20_480).contains(&left), "{left}");
    lab.wait(1);
    assert_eq!(lab.speaker().usage(), Default::default());
}

/// Peers with equal settings share encoded batches. Each must still end with its own right view.
#[test]
fn shared_batches_respect_each_peers_own_routes_address_and_pace() {
    let mut lab = Lab::new((2..=6).map(|n| client(n, &[V4])));
    lab.sim.set_recording(false);
    lab.sim.stall_socket(lab.socket(6), true);
    let block = |n: u32| numbered(V4, n * 9000..(n + 1) * 9000);
    lab.command(Command::Announce(block(0)));
    lab.command(Command::Announce(with(block(1), |routes| routes.next_hop = Some(ip(3).into()))));
    let learned: Octets = (0..200).flat_map(|n| [32, 10, 0, 0, n]).collect();
    lab.send(2, &classic(&learned, "192.0.2.99", &path(&[], &[local_pref(200)])));
    lab.command(Command::Announce(block(2)));
    lab.command(Command::Withdraw(numbered(V4, (18_000..27_000).step_by(2))));
    lab.sim.stall_socket(lab.socket(6), false);
    lab.wait(1);
    for (n, expected) in [(2, 22_300), (3, 13_500), (4, 22_500), (5, 22_500), (6, 22_500)] {
        assert_eq!(read(&mut lab, n, &DecodeContext::default()).0.len(), expected, "peer {n}");
        assert_eq!(lab.status(n, V4).sent, expected as u64);
    }
}
