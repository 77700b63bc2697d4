//! RFC 4760 and draft-ietf-idr-rfc4760bis.

use bgp_fsm::OnFamilyError;
use bgp_rib::policy::Edit;
use bgp_rib::{Command, Redistribution};
use bgp_wire::Family;

use super::lab::*;

const MULTICAST: Family = Family::IPV4_MULTICAST;

fn announce6(nlri: &[u8]) -> Octets {
    reach(V6, &address("2001:db8::2"), nlri, &path(&[], &[]))
}

fn pair(families: &[Family]) -> Lab {
    Lab::new([client(2, families), client(3, families)])
}

#[test]
fn end_of_rib_follows_the_initial_table_of_each_family_even_an_empty_one() {
    let mut lab = Lab::idle(config([client(2, &[V4, V6, MULTICAST])]).with_routes(routes(V6, P6)));
    lab.connect(2, &[]);
    let mut heard = lab.heard(2);
    let position = |text: &str| heard.iter().position(|line| line.contains(text)).unwrap();
    assert!(position("+2001:db8:f::/48") < position("End-of-RIB ipv6-unicast"));
    heard.sort();
    insta::assert_snapshot!(heard.join("\n"));
}

#[test]
fn mp_attribute_is_sent_first_with_a_zero_reserved_octet_and_no_next_hop_attribute() {
    let mut lab = pair(&[V6]);
    // Last, with a reserved octet of 0xff, set trailing bits and a stray NEXT_HOP of 0.0.0.0.
    let odd = attribute(
        0x80,
        14,
        &[&hex("0002 01 10")[..], &address("2001:db8::2"), &hex("ff 2c 20010db8000f")].concat(),
    );
    lab.send(2, &update(&[], &path(&[], &[attribute(0x40, 3, &[0; 4]), odd]), &[]));
    let sent = lab.last_update(3);
    let value =
        [&hex("0002 01 10")[..], &address("2001:db8::2"), &hex("00 2c 20010db80000")].concat();
    let rest = hex("40010100 400200 40050400000064 8009040a000002 800a040a000001");
    assert_eq!(sent[24], 14);
    assert!(sent.ends_with(&[value, rest].concat()), "{sent:02x?}");
}

#[test]
fn unicast_and_multicast_are_kept_apart() {
    let mut lab =
        Lab::new([client(2, &[V4, MULTICAST]), client(3, &[V4]), client(4, &[MULTICAST])]);
    lab.send(2, &reach(MULTICAST, &address("192.0.2.2"), &prefix(P), &path(&[], &[])));
    lab.withdraw(2, P);
    lab.expect(3, &[]);
    lab.expect(4, &["ipv4-multicast +203.0.113.0/24"]);
}

#[test]
fn family_that_the_peer_did_not_offer_is_neither_sent_nor_taken() {
    let mut lab = Lab::idle(config([client(2, &[V4, V6])]).with_routes(routes(V4, P)));
    lab.connect_with(2, &open(65000, [10, 0, 0, 2], &[capability(1, &hex("0002 00 01"))]));
    lab.announce(2, Q, &path(&[], &[]));
    lab.expect(2, &["End-of-RIB ipv6-unicast"]);
    assert!(lab.paths(Q, None).is_empty());
}

#[test]
fn empty_mp_reach_changes_nothing_and_is_not_end_of_rib() {
    let mut lab = pair(&[V4, V6]);
    lab.send(2, &announce6(&prefix(P6)));
    lab.send(2, &announce6(&[]));
    // Beside classic NLRI, neither empty attribute is an error.
    let empties = [reach_attribute(V6, &address("2001:db8::2"), &[]), unreach_attribute(V6, &[])];
    lab.announce(2, P, &path(&[], &empties));
    lab.expect(3, &["+2001:db8:f::/48", "+203.0.113.0/24"]);
    let status = lab.status(2, V6);
    assert!(status.active && !status.end_of_rib);
}

#[test]
fn prefix_withdrawn_and_announced_in_one_update_ends_up_announced() {
    let mut lab = pair(&[V4, V6]);
    let both = [
        reach_attribute(V6, &address("2001:db8::2"), &prefix(P6)),
        unreach_attribute(V6, &prefix(P6)),
    ];
    let attributes = path(&[], &[&both[..], &[attribute(0x40, 3, &address("192.0.2.2"))]].concat());
    lab.send(2, &update(&prefix(P), &attributes, &prefix(P)));
    assert_eq!(
        (lab.statuses(P), lab.statuses(P6)),
        (vec!["best".to_owned()], vec!["best".to_owned()])
    );
}

#[test]
fn incorrect_mp_attribute_deletes_and_disables_its_family_alone() {
    let bad_next_hop = reach(V6, &[1; 15], &prefix(P6), &path(&[], &[]));
    for bad in [bad_next_hop, announce6(&hex("81 20010db8")), unreach(V6, &hex("30 2001"))] {
        let mut lab = pair(&[V4, V6]);
        lab.announce(2, P, &path(&[], &[]));
        lab.send(2, &announce6(&prefix(P6)));
        lab.forget();
        lab.send(2, &bad);
        lab.send(2, &announce6(&prefix("2001:db8:e::/48")));
        lab.announce(2, Q, &path(&[], &[]));
        lab.expect(3, &["ipv6-unicast -2001:db8:f::/48", "+198.51.100.0/24"]);
        lab.expect(2, &[]);
        lab.expect_log("peer 192.0.2.2: ipv6-unicast is disabled");
        assert!(!lab.status(2, V6).active && lab.status(2, V4).received == 2);

        // It lasts only for the session.
        lab.hang_up(2);
        lab.connect(2, &[]);
        lab.send(2, &announce6(&prefix(P6)));
        assert_eq!(lab.statuses(P6), ["best"]);
    }
}

#[test]
fn incorrect_mp_attribute_can_reset_the_session_instead() {
    let mut lab = Lab::new([with(client(2, &[V4, V6]), |peer| {
        peer.session.on_family_error = OnFamilyError::Reset
    })]);
    lab.send(2, &announce6(&hex("81")));
    lab.expect(2, &["(3/9)", "close"]);
}

#[test]
fn redistributed_copy_has_our_next_hop_follows_its_source_and_does_not_loop() {
    let mut config = config([external(2, &[V4]), internal(3, &[V4, MULTICAST])]);
    config.redistribute =
        vec![Redistribution::new(V4, MULTICAST), Redistribution::new(MULTICAST, V4)];
    let mut lab = Lab::up(config);
    lab.announce(2, P, &path(&[65002], &[]));
    lab.announce(2, P, &path(&[65002, 7], &[]));
    let table = lab.table();
    lab.withdraw(2, P);
    insta::assert_snapshot!(format!("{}\n{table}", lab.sim.transcript().without_times()));
    assert_eq!(lab.speaker().usage().paths, 0);
}

#[test]
fn copy_that_a_neighbour_copies_back_is_known_for_a_loop() {
    let (mut first, mut second) = (
        config([external(2, &[V4]), internal(3, &[V4, MULTICAST])]),
        config([internal(1, &[V4, MULTICAST])]),
    );
    first.redistribute = vec![Redistribution::new(V4, MULTICAST)];
    // The copy must beat the original there, or it would not be sent at all.
    let preferred = editing(Edit::SetLocalPref(200)).unwrap();
    second.redistribute =
        vec![with(Redistribution::new(MULTICAST, V4), |rule| rule.policy = preferred)];
    (second.router_id, second.peers[0].session.passive) = ([192, 0, 2, 3].into(), false);
    let mut lab = Lab::idle(first);
    lab.sim.add_speaker("3", second).unwrap();
    lab.connect(2, &[]);
    lab.announce(2, P, &path(&[65002], &[]));
    assert_eq!((lab.status(3, V4).received, lab.status(3, V4).accepted), (1, 0));
    lab.withdraw(2, P);
    assert_eq!(lab.table(), "");
}

#[test]
fn redistribution_between_unlike_families_is_refused() {
    let lab = Lab::new([]);
    for to in [V4, V6, VPN4, Family::L2VPN_EVPN, Family::IPV4_RTC] {
        let bad =
            with(config([]), |config| config.redistribute = vec![Redistribution::new(V4, to)]);
        assert_eq!(lab.speaker().plan_reload(&bad).unwrap_err().key, "to");
    }
}

#[test]
fn redistribution_into_a_labeled_family_binds_the_rules_label() {
    let mut config = config([internal(2, &[Family::IPV4_LABELED])]);
    config.redistribute = vec![Redistribution::new(V4, Family::IPV4_LABELED)];
    let mut lab = Lab::up(config);
    lab.command(Command::Announce(routes(V4, P)));
    lab.expect(2, &["+203.0.113.0/24 label 3 via 192.0.2.1"]);
}
