//! The origin validation state extended community (RFC 8097).

use super::*;

fn state(number: u8) -> Octets {
    [hex("43000000000000"), vec![number]].concat()
}

fn states(numbers: &[u8]) -> Octets {
    attribute(0xc0, 16, &numbers.iter().flat_map(|&number| state(number)).collect::<Octets>())
}

fn sharing(peer: PeerConfig) -> PeerConfig {
    with(peer, |peer| peer.rpki_community = true)
}

#[test]
fn peer_is_told_our_state_once_and_only_if_that_is_configured() {
    let mut lab = lab([client(2, &[V4]), sharing(internal(3, &[V4])), internal(4, &[V4])]);
    lab.supply(&[]);
    lab.announce(2, P, &path(&[7], &[states(&[0, 2])]));
    assert!(lab.last_update(3).ends_with(&[states(&[1]), prefix(P)].concat()));
    lab.forget();
    for (text, number) in [("203.0.113.0/24 AS7", 0), ("203.0.113.0/24 AS8", 2)] {
        lab.supply(&[text]);
        assert!(lab.last_update(3).ends_with(&[states(&[number]), prefix(P)].concat()));
    }
    lab.expect(4, &[]);
}

#[test]
fn speaker_without_records_believes_the_greatest_state_that_it_knows() {
    let mut lab = lab([importing(internal(2, &[V4]), rejecting_invalid())]);
    for (numbers, expected) in [
        (&[0][..], OriginState::Valid),
        (&[3], OriginState::NotFound),
        (&[0, 2, 1, 9], OriginState::Invalid),
    ] {
        lab.announce(2, P, &path(&[7], &[states(numbers)]));
        assert_eq!(lab.origin_state(P), Some(expected));
        assert_eq!(lab.status(2, V4).accepted, u64::from(expected != OriginState::Invalid));
    }
    lab.supply(&[]);
    assert_eq!((lab.origin_state(P), lab.status(2, V4).accepted), (Some(OriginState::NotFound), 1));
}

#[test]
fn unknown_state_is_discarded_and_logged() {
    let mut lab = lab([client(2, &[V4]), internal(3, &[V4])]);
    lab.announce(2, P, &path(&[7], &[states(&[3, 0])]));
    assert!(lab.last_update(3).ends_with(&[states(&[0]), prefix(P)].concat()));
    lab.expect_log("an origin validation state that RFC 8097 does not define");
}

#[test]
fn external_peer_neither_gives_nor_gets_the_community_unless_that_is_configured() {
    let checking = importing(external(2, &[V4]), rejecting_invalid());
    let mut lab = lab([checking, internal(3, &[V4]), external(4, &[V4])]);
    lab.announce(2, P, &path(&[65002], &[states(&[2])]));
    assert_eq!(lab.origin_state(P), Some(OriginState::NotFound));
    lab.expect(3, &["+203.0.113.0/24 && !EXTENDED"]);
    lab.expect(4, &["+203.0.113.0/24 && !EXTENDED"]);
    lab.reload(|config| config.peers[2].rpki_community = true);
    assert!(lab.last_update(4).ends_with(&[states(&[1]), prefix(P)].concat()));
    lab.reload(|config| config.peers[0].rpki_community = true);
    assert_eq!((lab.origin_state(P), lab.status(2, V4).accepted), (Some(OriginState::Invalid), 0));
}
