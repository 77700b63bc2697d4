//! Who is sent what: internal and external peers, reflection, communities, roles, route servers.

use std::time::Duration;

use bgp_rib::Command;
use bgp_rib::policy::Edit;
use bgp_wire::Role;

use super::lab::*;

#[test]
fn reflector_passes_routes_only_where_a_client_is_at_one_end() {
    let mut lab =
        Lab::new([client(2, &[V4]), client(3, &[V4]), internal(4, &[V4]), internal(5, &[V4])]);
    lab.announce(2, P, &path(&[7], &[med(3)]));
    lab.announce(4, Q, &path(&[], &[]));
    insta::assert_snapshot!(lab.sim.transcript().without_times());
    assert_eq!(lab.why(P, 2), "not sent: it came from this peer");
    assert!(lab.why(Q, 5).contains("neither peer is a reflector's client"));
}

#[test]
fn reflected_update_is_as_rfc_4456_draws_it() {
    let mut lab = Lab::up(with(config([client(2, &[V4]), client(3, &[V4])]), |c| {
        c.cluster_id = Some([9, 9, 9, 9].into())
    }));
    lab.announce(
        2,
        P,
        &path(&[], &[attribute(0x80, 9, &[1, 1, 1, 1]), attribute(0x80, 10, &[2, 2, 2, 2])]),
    );
    let attributes = hex(
        "40010100 400200 400304c0000202 40050400000064 80090401010101 800a08 09090909 02020202",
    );
    assert_eq!(lab.last_update(3), update(&[], &[attributes], &hex("18cb0071")));
}

#[test]
fn external_peer_gets_our_as_and_address_and_nothing_internal() {
    let mut lab = Lab::new([client(2, &[V4]), external(3, &[V4])]);
    let communities = attribute(0xc0, 16, &hex("0002fde800000001 4004fde800000002"));
    lab.announce(2, P, &path(&[7], &[med(3), attribute(0x80, 9, &[1, 1, 1, 1]), communities]));
    let attributes =
        hex("40010100 40020a 0202 0000fde8 00000007 400304c0000201 c01008 0002fde800000001");
    assert_eq!(lab.last_update(3), update(&[], &[attributes], &hex("18cb0071")));
}

#[test]
fn internal_peer_gets_an_external_route_with_local_pref_and_its_next_hop() {
    let mut lab = Lab::new([external(2, &[V4]), internal(3, &[V4])]);
    lab.announce(2, P, &path(&[65002], &[med(3)]));
    lab.expect(3, &["via 192.0.2.2 [ORIGIN igp, AS_PATH 65002, MED 3, LOCAL_PREF 100]"]);
}

#[test]
fn med_goes_to_an_external_peer_only_if_it_is_ours() {
    let setting = with(external(4, &[V4]), |peer| peer.export = editing(Edit::SetMed(8)));
    let mut lab = Lab::new([external(2, &[V4]), external(3, &[V4]), setting]);
    lab.announce(2, P, &path(&[65002], &[med(3)]));
    lab.command(Command::Announce(with(routes(V4, Q), |routes| {
        routes.attributes.set_med(Some(5))
    })));
    lab.expect(3, &["!MED", "MED 5"]);
    lab.expect(4, &["MED 8", "MED 8"]);
}

#[test]
fn external_peer_without_policy_exchanges_no_routes() {
    let bare = with(external(2, &[V4]), |peer| (peer.import, peer.export) = (None, None));
    let mut lab = Lab::new([bare, internal(3, &[V4])]);
    lab.announce(2, P, &path(&[65002], &[]));
    lab.announce(3, Q, &path(&[], &[]));
    lab.expect(2, &[]);
    lab.expect(3, &[]);
    assert!(lab.statuses(P)[0].contains("RFC 8212") && lab.why(Q, 2).contains("RFC 8212"));
    assert_eq!(lab.speaker().config().warnings().len(), 2);
}

#[test]
fn well_known_communities_bind_received_routes() {
    for (value, to_internal) in [(0xffff_ff01, true), (0xffff_ff02, false), (0xffff_ff03, true)] {
        let mut lab = Lab::new([external(2, &[V4]), internal(3, &[V4]), external(4, &[V4])]);
        lab.announce(2, P, &path(&[65002], &[community(value)]));
        assert_eq!(lab.heard(3).len(), usize::from(to_internal));
        lab.expect(4, &[]);
    }
}

#[test]
fn our_own_route_carries_no_export_to_the_peer_that_is_to_obey_it() {
    let mut lab = Lab::new([external(2, &[V4])]);
    let tagged = with(routes(V4, P), |routes| {
        routes.attributes.set_communities([bgp_wire::Community::NO_EXPORT])
    });
    lab.command(Command::Announce(tagged));
    lab.expect(2, &["no-export"]);
}

#[test]
fn route_server_is_transparent_to_its_clients() {
    let mut lab =
        Lab::new([2, 3].map(|n| with(external(n, &[V4]), |peer| peer.route_server_client = true)));
    let attributes = [
        hex("40010100 400206 0201 0000fdea 400304c0000202"),
        med(3),
        community(0xffff_ff01),
        hex("80f00101"),
    ];
    let sent = update(&[], &attributes, &prefix(P));
    lab.send(2, &sent);
    assert_eq!(lab.last_update(3), sent);
}

#[test]
fn otc_is_added_at_the_border_and_stops_leaks() {
    let role = |n, role| with(external(n, &[V4]), |peer| peer.session.role = Some(role));
    let mut lab = Lab::new([
        role(2, Role::Customer),
        role(3, Role::Peer),
        role(4, Role::Provider),
        role(5, Role::Provider),
    ]);
    let otc = |asn: u32| attribute(0xc0, 35, &asn.to_be_bytes());
    lab.announce(2, P, &path(&[65002], &[]));
    lab.expect(3, &[]);
    lab.announce(4, Q, &path(&[65004], &[]));
    lab.expect(2, &["+198.51.100.0/24 && !OTC"]);
    lab.expect(3, &["OTC 65000"]);
    lab.expect(5, &["OTC 65002", "OTC 65000"]);
    for (n, asn, leak) in [(4, 65004, true), (3, 7, true), (3, 65003, false)] {
        lab.announce(n, "10.9.0.0/16", &path(&[9], &[otc(asn)]));
        assert_eq!(lab.statuses("10.9.0.0/16")[0].contains("leak"), leak);
        lab.withdraw(n, "10.9.0.0/16");
    }
}

#[test]
fn unchanged_best_path_is_not_sent_again() {
    let mut lab = Lab::new([2, 3, 4].map(|n| client(n, &[V4])));
    lab.announce(2, P, &path(&[], &[]));
    lab.announce(2, P, &path(&[], &[]));
    lab.announce(3, P, &path(&[1], &[]));
    lab.withdraw(3, P);
    lab.withdraw(3, Q);
    lab.expect(4, &["+203.0.113.0/24"]);
}

#[test]
fn peer_whose_own_path_becomes_best_loses_ours() {
    let mut lab = Lab::new([client(2, &[V4]), client(3, &[V4])]);
    lab.announce(2, P, &path(&[1], &[]));
    lab.announce(3, P, &path(&[], &[]));
    lab.expect(3, &["+203.0.113.0/24", "-203.0.113.0/24"]);
    lab.hang_up(3);
    lab.expect(2, &["+203.0.113.0/24", "-203.0.113.0/24"]);
}

#[test]
fn advertisement_interval_holds_back_all_but_the_last_change() {
    let slow =
        with(external(3, &[V4]), |peer| peer.advertisement_interval = Duration::from_secs(30));
    let mut lab = Lab::new([client(2, &[V4]), slow]);
    (1..=3).for_each(|asn| lab.announce(2, P, &path(&[asn], &[])));
    lab.wait(29);
    lab.expect(3, &["65000 1]"]);
    lab.wait(1);
    lab.expect(3, &["65000 3]"]);
}
