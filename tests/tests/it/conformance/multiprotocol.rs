//! Clauses of RFC 4760, draft-ietf-idr-rfc4760bis and draft-ietf-bess-rfc5549revision.

use bgp_rib::{Command, NextHopSetting, Redistribution};
use bgp_wire::{Family, Update};

use crate::speaker::lab::*;

fn holds(message: &[u8], part: &[u8]) -> bool {
    message.windows(part.len()).any(|window| window == part)
}

fn type_codes(message: &[u8]) -> Vec<u8> {
    let update = Update::parse(&message[19..], &Default::default()).unwrap();
    update.raw_attributes().map(|attribute| attribute.code).collect()
}

#[test]
fn each_family_has_a_capability_whose_reserved_octet_is_sent_zero_and_ignored() {
    let mut lab = Lab::idle(config([internal(2, &[V4, V6])]));
    lab.connect_with(2, &open(65000, [10, 0, 0, 2], &[capability(1, &hex("0002 ff 01"))]));
    let ours = lab.sim.receive(lab.socket(2)).remove(0);
    assert!(holds(&ours, &hex("0104 0001 00 01  0104 0002 00 01")));
    assert!(lab.status(2, V6).active && !lab.status(2, V4).active);
}

#[test]
fn mp_reach_leaves_with_origin_as_path_and_inside_the_as_local_pref() {
    let mut lab = Lab::new([internal(2, &[V6]), external(3, &[V6])]);
    lab.command(Command::Announce(routes(V6, P6)));
    assert_eq!(type_codes(&lab.last_update(2)), [14, 1, 2, 5]);
    assert_eq!(type_codes(&lab.last_update(3)), [14, 1, 2]);
}

#[test]
fn mp_reach_without_a_mandatory_attribute_is_a_withdrawal() {
    for missing in [1, 2, 5] {
        let mut lab = Lab::new([client(2, &[V6]), client(3, &[V6])]);
        let incomplete = with(path(&[], &[]), |all| all.retain(|one| one[1] != missing));
        for attributes in [path(&[], &[]), incomplete] {
            lab.send(2, &reach(V6, &address("2001:db8::2"), &prefix(P6), &attributes));
        }
        lab.expect(3, &["+2001:db8:f::/48", "-2001:db8:f::/48"]);
        lab.expect(2, &[]);
    }
}

#[test]
fn announcements_and_withdrawals_that_came_together_leave_in_updates_of_their_own() {
    let mut lab = Lab::new([client(2, &[V6]), client(3, &[V6])]);
    let announce =
        |text, more: &[Octets]| reach(V6, &address("2001:db8::2"), &prefix(text), &path(&[], more));
    lab.send(2, &announce(P6, &[]));
    lab.sim.receive(lab.socket(3));
    lab.send(2, &announce("2001:db8:e::/48", &[unreach_attribute(V6, &prefix(P6))]));
    let mut sent: Vec<_> = lab.sim.receive(lab.socket(3)).iter().map(|m| type_codes(m)).collect();
    sent.sort();
    assert_eq!(sent, [vec![14, 1, 2, 5, 9, 10], vec![15]]);
}

#[test]
fn incorrect_mp_attribute_deletes_stale_routes_too_and_ours_still_go_out() {
    let peer = with(client(2, &[V4, V6]), |peer| {
        peer.session.graceful_restart = Some(Default::default());
    });
    let offers = [graceful_restart(0, &[V6], true)];
    let mut lab = Lab::idle(config([peer]));
    lab.connect(2, &offers);
    lab.send(2, &reach(V6, &address("2001:db8::2"), &prefix(P6), &path(&[], &[])));
    lab.hang_up(2);
    lab.connect(2, &offers);
    assert_eq!(lab.status(2, V6).stale, 1);
    lab.forget();
    lab.send(2, &unreach(V6, &hex("81")));
    assert_eq!(lab.table(), "");
    lab.command(Command::Announce(routes(V6, P6)));
    lab.expect(2, &["+2001:db8:f::/48"]);
}

#[test]
fn redistributed_copy_has_our_next_hop_even_toward_a_peer_that_gets_others_unchanged() {
    let multicast = Family::IPV4_MULTICAST;
    let unchanged =
        with(client(3, &[V4, multicast]), |peer| peer.next_hop = NextHopSetting::Unchanged);
    let mut config = config([client(2, &[V4]), unchanged]);
    config.redistribute = vec![Redistribution::new(V4, multicast)];
    let mut lab = Lab::up(config);
    lab.announce(2, P, &path(&[], &[]));
    lab.expect(3, &["ipv4-unicast + && via 192.0.2.2", "ipv4-multicast + && via 192.0.2.1"]);
}

#[test]
fn our_capability_5_lists_only_the_five_ipv4_families_with_ipv6_next_hops() {
    let five = [1, 2, 4, 128, 129].map(|safi| format!("1/{safi}").parse().unwrap());
    let families = [&five[..], &[V6, VPN6, Family::IPV4_RTC]].concat();
    let peer = with(internal(2, &families), |peer| peer.session.extended_next_hop = five.into());
    let mut lab = Lab::idle(config([peer]));
    lab.connect(2, &[]);
    let ours = lab.sim.receive(lab.socket(2)).remove(0);
    let triples = "0001 0001 0002  0001 0002 0002  0001 0004 0002  0001 0080 0002  0001 0081 0002";
    assert!(holds(&ours, &capability(5, &hex(triples))));
}
