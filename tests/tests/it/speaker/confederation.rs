//! Confederations (RFC 5065). The speaker is in member AS 65000 of confederation 100, and so are the
//! peers 2 and 3 in theirs.

use std::net::IpAddr;

use bgp_fsm::{Confederation, LocalAsn, RemoteAsn};
use bgp_rib::policy::{Condition, Edit, Filter, Rule, RulePolicy};
use bgp_rib::sim::{Host, Sim};
use bgp_rib::{AllowOwnAs, Config, NextHopSetting, PeerConfig, RouteQuery};
use bgp_wire::{Asn, Role};

use super::lab::*;
use super::own_as::{expect_path, segments, takes};

const SEQUENCE: u8 = 2;
const MEMBERS: u8 = 3;

fn confederated(peers: impl IntoIterator<Item = PeerConfig>) -> Config {
    let confederation = Confederation::new(Asn(100), [65002, 65003].map(Asn));
    with(config(peers), |config| config.confederation = Some(confederation))
}

/// It has no policy, as a member needs none.
fn member(n: u8) -> PeerConfig {
    with(external(n, &[V4]), |peer| (peer.import, peer.export) = (None, None))
}

/// The members 2 and 3, the internal peers 4 and 5, and 6 and 7 outside.
fn everyone() -> Config {
    let inside = [member(2), member(3), internal(4, &[V4]), internal(5, &[V4])];
    confederated(inside.into_iter().chain([external(6, &[V4]), external(7, &[V4])]))
}

fn best_is_from(lab: &Lab) -> Option<IpAddr> {
    lab.paths(P, None)[0].next_hop.map(|hop| hop.address())
}

/// §4.
#[test]
fn open_has_the_member_as_inside_and_the_identifier_outside() {
    let mut lab = Lab::idle(everyone());
    for (n, asn) in [(2, 65000), (4, 65000), (6, 100)] {
        lab.connect(n, &[]);
        assert!(lab.sim.transcript().to_string().contains(&format!("dut > {n}  OPEN AS {asn},")));
    }
}

/// §4.1.
#[test]
fn member_as_goes_into_a_confederation_sequence_that_the_border_removes() {
    let mut lab = Lab::up(everyone());
    lab.announce(2, P, &segments(&[(MEMBERS, &[65002]), (SEQUENCE, &[7])], &[]));
    expect_path(&mut lab, 3, &[(MEMBERS, &[65000, 65002]), (SEQUENCE, &[7])]);
    expect_path(&mut lab, 4, &[(MEMBERS, &[65002]), (SEQUENCE, &[7])]);
    expect_path(&mut lab, 6, &[(SEQUENCE, &[100, 7])]);
    lab.announce(6, Q, &path(&[65006], &[]));
    expect_path(&mut lab, 2, &[(MEMBERS, &[65000]), (SEQUENCE, &[65006])]);
    lab.announce(4, "10.4.0.0/16", &path(&[], &[]));
    expect_path(&mut lab, 2, &[(MEMBERS, &[65000])]);
    expect_path(&mut lab, 6, &[(SEQUENCE, &[100])]);
    lab.announce(2, P, &segments(&[(MEMBERS, &[65002; 255])], &[]));
    let sent = lab.paths(P, Some(3)).remove(0).attributes;
    assert!(sent.view().as_path().to_string().starts_with("(65000) (65002 65002 "));
}

/// §4.
#[test]
fn identifier_is_a_loop_anywhere_and_the_member_as_only_in_its_own_segments() {
    let mut lab = Lab::up(everyone());
    assert!(!takes(&mut lab, 6, &path(&[65006, 100, 7], &[])));
    assert!(takes(&mut lab, 6, &path(&[65006, 65000, 7], &[])));
    lab.withdraw(6, P);
    assert!(!takes(&mut lab, 2, &segments(&[(MEMBERS, &[65002, 65000])], &[])));
    assert!(!takes(&mut lab, 2, &segments(&[(MEMBERS, &[65002]), (SEQUENCE, &[7, 100])], &[])));
    assert!(takes(&mut lab, 2, &segments(&[(MEMBERS, &[65002]), (SEQUENCE, &[65000])], &[])));
}

#[test]
fn own_as_allowed_as_the_origin_does_not_excuse_the_identifier_before_it() {
    let allowing = |peer| with(peer, |it: &mut PeerConfig| it.allow_own_as = AllowOwnAs::Origin);
    let mut lab = Lab::up(confederated([allowing(member(2)), allowing(external(6, &[V4]))]));
    assert!(takes(&mut lab, 6, &path(&[65006, 100], &[])));
    assert!(!takes(&mut lab, 6, &path(&[65006, 100, 65000], &[])));
    lab.withdraw(6, P);
    assert!(takes(&mut lab, 2, &segments(&[(MEMBERS, &[65002, 65000])], &[])));
    assert!(!takes(&mut lab, 2, &segments(&[(MEMBERS, &[65002, 65000]), (SEQUENCE, &[100])], &[])));
}

/// §5, RFC 7606 §7.2 and RFC 9774 §3.
#[test]
fn misplaced_or_missing_segment_withdraws_the_route_and_keeps_the_session() {
    let mut lab = Lab::up(everyone());
    let from_member = segments(&[(MEMBERS, &[65002])], &[]);
    for (n, good, bad) in [
        (6, &path(&[65006], &[]), segments(&[(SEQUENCE, &[65006]), (MEMBERS, &[65002])], &[])),
        (2, &from_member, path(&[65002], &[])),
        (2, &from_member, path(&[], &[])),
        (2, &from_member, segments(&[(MEMBERS, &[65002]), (4, &[65003])], &[])),
    ] {
        assert!(takes(&mut lab, n, good));
        lab.announce(n, P, &bad);
        assert!(lab.statuses(P).is_empty());
    }
}

/// RFC 6793 §4.2.2 and §4.2.3.
#[test]
fn two_octet_member_exchanges_no_confederation_segment_in_as4_path() {
    let mut lab = Lab::idle(everyone());
    lab.connect_with(2, &open(65002, [10, 0, 0, 2], &[capability(2, &[])]));
    lab.connect(3, &[]);
    let wide = attribute(0xc0, 17, &hex("02 01 00011170"));
    lab.announce(3, P, &segments(&[(MEMBERS, &[65003]), (SEQUENCE, &[70000])], &[]));
    let sent = lab.last_update(2);
    for wanted in [attribute(0x40, 2, &hex("03 02 fde8 fdeb 02 01 5ba0")), wide.clone()] {
        assert!(sent.windows(wanted.len()).any(|it| it == wanted));
    }
    let narrow = attribute(0x40, 2, &hex("03 01 fdea 02 01 5ba0"));
    lab.announce(2, Q, &[attribute(0x40, 1, &[0]), narrow, wide]);
    expect_path(&mut lab, 3, &[(MEMBERS, &[65000, 65002]), (SEQUENCE, &[70000])]);
}

/// §5.2, RFC 4360 §6.
#[test]
fn next_hop_med_and_local_pref_cross_members_and_stop_at_the_border() {
    // On a shared subnet, where a peer outside could not give this next hop.
    let mut lab = Lab::on(
        Host::new("dut").interface("eth0", "lan", ["192.0.2.1/24".parse().unwrap()]),
        everyone(),
    );
    [2, 3, 6].into_iter().for_each(|n| lab.connect(n, &[]));
    let local = attribute(0xc0, 16, &hex("43 00 000000000001"));
    let attributes =
        segments(&[(MEMBERS, &[65002]), (SEQUENCE, &[7])], &[med(5), local_pref(300), local]);
    lab.send(2, &classic(&prefix(P), "10.9.9.9", &attributes));
    let sent = |to| {
        let route = lab.paths(P, Some(to)).remove(0);
        let seen = route.attributes.view();
        (
            route.next_hop.unwrap().to_string(),
            seen.med(),
            seen.local_pref(),
            seen.extended_communities().count(),
        )
    };
    assert_eq!(sent(3), ("10.9.9.9".into(), Some(5), Some(300), 1));
    assert_eq!(sent(6), ("192.0.2.1".into(), None, None, 0));
}

/// RFC 1997.
#[test]
fn no_export_stops_at_the_border_and_no_export_subconfed_at_the_member_as() {
    let mut lab = Lab::up(everyone());
    for (tag, reached) in [(0xffff_ff01, [true, true, false]), (0xffff_ff03, [true, false, false])]
    {
        lab.announce(2, P, &segments(&[(MEMBERS, &[65002])], &[community(tag)]));
        assert_eq!([4, 3, 6].map(|to| !lab.why(P, to).contains("no-export")), reached);
    }
}

/// §5.3.
#[test]
fn decision_skips_member_ases_and_takes_a_member_for_an_internal_peer() {
    let mut lab = Lab::up(everyone());
    let long = |more: &[Octets]| {
        segments(&[(MEMBERS, &[65003, 65010, 65011]), (SEQUENCE, &[65007])], more)
    };
    lab.announce(2, P, &segments(&[(MEMBERS, &[65002]), (SEQUENCE, &[65007, 8])], &[]));
    lab.announce(3, P, &long(&[med(1)]));
    assert_eq!(best_is_from(&lab), Some(ip(3)), "member ASes have no length");
    lab.announce(2, P, &segments(&[(MEMBERS, &[65002]), (SEQUENCE, &[65007])], &[med(2)]));
    assert_eq!(best_is_from(&lab), Some(ip(3)), "MEDs of one neighbouring AS are compared");
    lab.announce(7, P, &path(&[65007], &[med(1)]));
    assert_eq!(best_is_from(&lab), Some(ip(7)), "a member is no external peer");
    lab.withdraw(7, P);
    lab.announce(4, P, &path(&[65007], &[med(1), attribute(0x80, 9, &[9, 0, 0, 1])]));
    assert_eq!(best_is_from(&lab), Some(ip(4)), "a member does not beat an internal peer");
}

/// With the router id as the next tie-break, routers 1 and 2 would each prefer the other's path.
#[test]
fn routers_that_tie_inside_a_confederation_settle_on_the_shortest_way() {
    for ases in [[65001, 65002, 65003], [65001, 65001, 65003]] {
        let mut sim = Sim::new(1);
        let asn = |n: u8| Asn(ases[usize::from(n) - 1]);
        let nodes = [1, 2, 3].map(|n| {
            let mut config = Config::new(asn(n), [192, 0, 2, n].into());
            config.confederation = Some(Confederation::new(Asn(100), ases.map(Asn)));
            let others = (1..=3).filter(|other| *other != n);
            config.peers.extend(others.map(|it| PeerConfig::new(ip(it), asn(it).into())));
            sim.add_speaker(format!("r{n}"), config).unwrap()
        });
        sim.settle();
        sim.command(nodes[2], bgp_rib::Command::Announce(routes(V4, P))).unwrap();
        sim.run_for(std::time::Duration::from_secs(1));
        for node in &nodes[..2] {
            let mut query = RouteQuery::default();
            query.destination = Some(bgp_rib::Destination::Prefix(P.parse().unwrap()));
            let paths = sim.speaker(*node).routes(&query).unwrap();
            let fates: Vec<_> = paths.iter().map(|path| path.status.to_string()).collect();
            assert_eq!(fates, ["best", "lost: longer way through the confederation"]);
            assert_eq!(paths[0].attributes.view().as_path().to_string(), "(65003)");
        }
    }
}

/// RFC 4456 §8, RFC 7606 §7.9 and §7.10.
#[test]
fn what_reflectors_add_stays_in_the_member_as() {
    let mut lab = Lab::up(confederated([member(2), client(4, &[V4]), internal(5, &[V4])]));
    let reflected = [attribute(0x80, 9, &[10, 0, 0, 9]), attribute(0x80, 10, &[10, 0, 0, 8])];
    let marks = |lab: &Lab, prefix, to| {
        let route = lab.paths(prefix, Some(to)).remove(0);
        assert_eq!(route.export.unwrap().to_string(), "sent");
        (
            route.attributes.view().originator_id().is_some(),
            route.attributes.view().cluster_list().count(),
        )
    };
    lab.announce(
        5,
        P,
        &segments(&[(MEMBERS, &[65003])], &[&[local_pref(100)], &reflected[..]].concat()),
    );
    assert_eq!([marks(&lab, P, 4), marks(&lab, P, 2)], [(true, 2), (false, 0)]);
    lab.announce(2, Q, &segments(&[(MEMBERS, &[65002])], &reflected));
    assert_eq!([marks(&lab, Q, 4), marks(&lab, Q, 5)], [(false, 0); 2]);
}

/// RFC 7311 §3.4.3.
#[test]
fn aigp_crosses_a_member_and_grows_only_with_a_new_next_hop() {
    let counting = |n| with(member(n), |peer| peer.aigp = true);
    let mut lab = Lab::up(confederated([counting(2), counting(3), external(6, &[V4])]));
    let metric = attribute(0x80, 26, &hex("01 000b 0000000000000010"));
    lab.announce(2, P, &segments(&[(MEMBERS, &[65002])], &[metric]));
    let sent = |lab: &Lab, to| lab.paths(P, Some(to))[0].attributes.view().aigp();
    assert_eq!([sent(&lab, 3), sent(&lab, 6)], [Some(16), None]);
    lab.reload(|config| config.peers[1].next_hop = NextHopSetting::Own);
    assert_eq!(sent(&lab, 3), Some(17));
}

/// RFC 9234 §5.
#[test]
fn only_to_customer_leaves_with_the_identifier() {
    let customer = with(external(6, &[V4]), |peer| peer.session.role = Some(Role::Provider));
    let mut lab = Lab::up(confederated([member(2), customer]));
    let otc = |asn: u32| attribute(0xc0, 35, &asn.to_be_bytes());
    for (given, sent) in [(vec![], 100), (vec![otc(65002)], 100), (vec![otc(7)], 7)] {
        lab.announce(2, P, &segments(&[(MEMBERS, &[65002])], &given));
        assert_eq!(lab.paths(P, Some(6))[0].attributes.view().otc(), Some(Asn(sent)));
    }
}

#[test]
fn policy_puts_the_identifier_in_a_path_and_leaves_the_member_ases_alone() {
    let mut lab = Lab::up(everyone());
    lab.announce(2, P, &segments(&[(MEMBERS, &[65002]), (SEQUENCE, &[64512, 7])], &[]));
    let mut check = |edit: Edit, to: u8, expected: &[(u8, &[u32])]| {
        lab.reload(|config| config.peers[usize::from(to) - 2].export = editing(edit));
        expect_path(&mut lab, to, expected);
    };
    check(Edit::ReplacePrivateAs, 6, &[(SEQUENCE, &[100, 100, 7])]);
    check(Edit::PrependOwn(1), 6, &[(SEQUENCE, &[100, 100, 64512, 7])]);
    check(Edit::RemovePrivateAs, 3, &[(MEMBERS, &[65000, 65002]), (SEQUENCE, &[7])]);
    check(Edit::PrependOwn(1), 3, &[(MEMBERS, &[65000, 65000, 65002]), (SEQUENCE, &[64512, 7])]);
    check(Edit::PrependFirst(1), 3, &[(MEMBERS, &[65000, 65002]), (SEQUENCE, &[64512, 64512, 7])]);
}

/// RFC 6811 §2.
#[test]
fn route_of_another_member_has_the_confederation_for_its_origin() {
    let ours = Rule::accept().when(Condition::OriginAs([Asn(100)].into()));
    let mut lab = Lab::up(with(everyone(), |it| {
        it.peers[4].export = Some(RulePolicy::rejecting("ours").with_rule(ours).into())
    }));
    lab.announce(2, P, &segments(&[(MEMBERS, &[65002])], &[]));
    lab.announce(2, Q, &segments(&[(MEMBERS, &[65002]), (SEQUENCE, &[7])], &[]));
    lab.expect(6, &["+203.0.113.0/24"]);
}

#[test]
fn local_as_and_as_override_at_the_border_show_no_member_as() {
    let mut lab = Lab::up(with(everyone(), |config| {
        config.peers[4].session.local_asn = Some(LocalAsn::new(Asn(10)));
        config.peers[5].as_override = true;
    }));
    lab.announce(2, P, &segments(&[(MEMBERS, &[65002]), (SEQUENCE, &[65007])], &[]));
    expect_path(&mut lab, 6, &[(SEQUENCE, &[10, 100, 65007])]);
    expect_path(&mut lab, 7, &[(SEQUENCE, &[100, 100])]);
}

#[test]
fn first_as_of_a_member_is_looked_for_in_its_confederation_sequence() {
    let mut lab = Lab::up(confederated([with(member(2), |peer| peer.enforce_first_as = true)]));
    assert!(takes(&mut lab, 2, &segments(&[(MEMBERS, &[65002]), (SEQUENCE, &[7])], &[])));
    assert!(!takes(&mut lab, 2, &segments(&[(MEMBERS, &[65003]), (SEQUENCE, &[65002])], &[])));
}

/// RFC 6286 §2.2.
#[test]
fn member_may_not_have_our_router_id_and_an_outsider_may() {
    let mut lab = Lab::idle(everyone());
    lab.connect_with(2, &open(65002, [10, 0, 0, 1], &[capability(2, &[])]));
    lab.expect(2, &["(2/3)", "close"]);
    lab.connect_with(6, &open(65006, [10, 0, 0, 1], &[capability(2, &[])]));
    lab.expect(6, &["End-of-RIB"]);
}

#[test]
fn any_external_peer_is_what_its_open_and_the_present_members_make_it() {
    let any = with(external(8, &[V4]), |peer| peer.session.remote_asn = RemoteAsn::External);
    let mut lab = Lab::idle(confederated([any]).with_routes(routes(V4, P)));
    let connect = |lab: &mut Lab, asn: u32| {
        lab.connect_with(8, &open(asn, [10, 0, 0, 8], &[capability(65, &asn.to_be_bytes())]));
    };
    connect(&mut lab, 65002);
    expect_path_before_end_of_rib(&mut lab, "(65000)");
    lab.hang_up(8);
    lab.forget();
    connect(&mut lab, 65008);
    expect_path_before_end_of_rib(&mut lab, "100");
    lab.reload(|config| _ = config.confederation.as_mut().unwrap().members.insert(Asn(65008)));
    lab.expect(8, &["(6/6)", "close"]);
    connect(&mut lab, 65008);
    expect_path_before_end_of_rib(&mut lab, "(65000)");
}

/// Two speakers that name no AS for each other find out whether they are in one confederation,
/// whoever dials.
#[test]
fn any_external_peers_find_the_as_that_each_must_show() {
    for (seed, passive, other_id) in (0..24).map(|it| (it, it % 3, [100, 200][it as usize / 3 % 2]))
    {
        let mut sim = Sim::new(seed);
        let nodes = [(1, 100), (2, other_id)].map(|(n, id)| {
            let mut peer = PeerConfig::new(ip(3 - n), RemoteAsn::External);
            (peer.import, peer.export) = (Some(Filter::Accept), Some(Filter::Accept));
            peer.session.passive = passive == u64::from(n);
            let mut config =
                Config::new(Asn(65000 + u32::from(n)), [192, 0, 2, n].into()).with_peer(peer);
            config.confederation = Some(Confederation::new(Asn(id), [65001, 65002].map(Asn)));
            config.routes.extend((n == 2).then(|| routes(V4, P)));
            sim.add_speaker(format!("r{n}"), config).unwrap()
        });
        sim.run_for(std::time::Duration::from_secs(3));
        let learned = sim.speaker(nodes[0]).routes(&RouteQuery::default()).unwrap();
        let paths: Vec<_> =
            learned.iter().map(|it| it.attributes.view().as_path().to_string()).collect();
        assert_eq!(
            paths,
            [if other_id == 100 { "(65002)" } else { "200" }],
            "{}",
            sim.transcript()
        );
    }
}

#[test]
fn reload_resets_only_the_sessions_whose_open_changes() {
    let mut lab = Lab::up(with(everyone(), |it| it.routes.push(routes(V4, P))));
    let changes =
        lab.reload(|it| _ = it.confederation.as_mut().unwrap().members.insert(Asn(65007)));
    assert_eq!(changes.len(), 2, "{changes:?}");
    (2..=6).for_each(|n| lab.expect(n, &[]));
    lab.expect(7, &["(6/6)", "close"]);
    lab.reload(|config| config.confederation.as_mut().unwrap().id = Asn(200));
    (2..=5).for_each(|n| lab.expect(n, &[]));
    lab.expect(6, &["(6/6)", "close"]);
}

#[test]
fn joining_a_confederation_keeps_internal_sessions_and_asks_again_for_what_was_refused() {
    let mut lab = Lab::new([internal(4, &[V4])]);
    let route = segments(&[(MEMBERS, &[65002])], &[local_pref(100)]);
    assert!(!takes(&mut lab, 4, &route));
    lab.reload(|config| config.confederation = everyone().confederation);
    lab.expect(4, &["ROUTE-REFRESH"]);
    assert!(takes(&mut lab, 4, &route));
}

#[track_caller]
fn expect_path_before_end_of_rib(lab: &mut Lab, path: &str) {
    lab.expect(8, &[&format!("AS_PATH {path}"), "End-of-RIB"]);
}
