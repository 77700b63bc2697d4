//! Clauses of draft-ietf-idr-bgp-multisession-04 that concern the whole speaker.

use std::net::SocketAddr;

use bgp_fsm::{Multisession, Time};
use bgp_rib::{Action, ConnId, Endpoints, PeerConfig, Speaker};
use bytes::BytesMut;

use crate::speaker::lab::*;

fn speaker(change: impl FnOnce(&mut PeerConfig, &mut Multisession)) -> Speaker {
    let (mut peer, mut multisession) = (internal(2, &[V4, V6]), Multisession::default());
    change(&mut peer, &mut multisession);
    peer.session.multisession = Some(multisession);
    Speaker::new(config([peer]), 1, Time::ZERO).unwrap()
}

fn open_for(families: &[&str], multisession: &str) -> Octets {
    let families = families.iter().map(|family| capability(1, &hex(family)));
    let offers: Vec<_> = families.chain([capability(68, &hex(multisession))]).collect();
    open(65000, [10, 0, 0, 2], &offers)
}

/// Completes the next dial, and returns its connection and port.
fn answer_dial(speaker: &mut Speaker) -> (ConnId, u16) {
    let dial = std::iter::from_fn(|| speaker.poll_action()).find_map(|action| match action {
        Action::Connect { conn, remote, .. } => Some((conn, remote)),
        _ => None,
    });
    let (conn, remote) = dial.expect("a dial");
    speaker.handle_connected(Time::ZERO, conn, Endpoints::new((ip(1), 40_000).into(), remote));
    (conn, remote.port())
}

fn active_families(speaker: &Speaker) -> Vec<bgp_wire::Family> {
    let families = speaker.peers().remove(0).families;
    families.iter().filter(|status| status.active).map(|status| status.family).collect()
}

#[test]
fn redirect_port_is_listened_on_before_any_open_names_it() {
    let mut speaker = speaker(|_, multisession| multisession.redirect = vec![(V6, 1791)]);
    assert!(matches!(speaker.poll_action(), Some(Action::Listen { ports, .. }) if ports == [1791]));
}

#[test]
fn side_that_waited_sends_its_open_and_then_a_keepalive() {
    let mut speaker = speaker(|_, _| {});
    let ends = Endpoints::new(SocketAddr::new(ip(1), 179), SocketAddr::new(ip(2), 40_000));
    let (conn, mut sent) = (speaker.handle_accept(Time::ZERO, ends), BytesMut::new());
    speaker.poll_transmit(Time::ZERO, conn, 4096, &mut sent);
    assert!(sent.is_empty());
    speaker.handle_bytes(Time::ZERO, conn, &open_for(&["0002 00 01"], "80 01"));
    speaker.poll_transmit(Time::ZERO, conn, 4096, &mut sent);
    let (open, rest) = sent.split_at(sent[17].into());
    assert_eq!((open[18], rest), (1, &message(4, &[])[..]));
}

#[test]
fn open_after_a_redirect_is_judged_afresh() {
    let mut speaker = speaker(|peer, multisession| {
        (peer.session.passive, multisession.groups) = (false, vec![[V4, V6].into()]);
    });
    let (first, _) = answer_dial(&mut speaker);
    speaker.handle_bytes(Time::ZERO, first, &open_for(&["0001 00 01"], "c0 06ff 01"));
    let (second, port) = answer_dial(&mut speaker);
    let other_answer = [open_for(&["0002 00 01"], "00 01"), message(4, &[])].concat();
    speaker.handle_bytes(Time::ZERO, second, &other_answer);
    assert_eq!((port, active_families(&speaker)), (1791, vec![V6]));
    assert_eq!(answer_dial(&mut speaker).1, 179, "the family that was left out starts over");
}
