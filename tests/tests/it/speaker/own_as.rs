//! Our own AS in paths: `allow_own_as`, `as_override` and a local AS (RFC 7705).

use bgp_fsm::{LocalAsn, RemoteAsn};
use bgp_rib::policy::{Condition, Edit, Rule, RulePolicy};
use bgp_rib::{AllowOwnAs, PeerConfig};
use bgp_wire::{Asn, Role};

use super::lab::*;
use super::vpn::vrf;

/// ORIGIN, and an AS_PATH of these segments, each a type of RFC 5065 §3 and its ASes.
pub(super) fn segments(all: &[(u8, &[u32])], more: &[Octets]) -> Vec<Octets> {
    let segment = |&(kind, ases): &(u8, &[u32])| -> Octets {
        [kind, ases.len() as u8]
            .into_iter()
            .chain(ases.iter().flat_map(|asn| asn.to_be_bytes()))
            .collect()
    };
    let value: Octets = all.iter().flat_map(segment).collect();
    [vec![attribute(0x40, 1, &[0]), attribute(0x40, 2, &value)], more.to_vec()].concat()
}

/// Whether the route is taken when peer `n` announces it.
pub(super) fn takes(lab: &mut Lab, n: u8, attributes: &[Octets]) -> bool {
    lab.announce(n, P, attributes);
    lab.statuses(P) == ["best"]
}

/// Asserts that the last UPDATE to peer `n` has the AS_PATH of these segments.
#[track_caller]
pub(super) fn expect_path(lab: &mut Lab, n: u8, all: &[(u8, &[u32])]) {
    let (sent, wanted) = (lab.last_update(n), &segments(all, &[])[1]);
    assert!(sent.windows(wanted.len()).any(|it| it == wanted), "{:?}", lab.heard(n));
}

fn with_local(n: u8, no_prepend: bool, replace_as: bool) -> PeerConfig {
    let local = with(LocalAsn::new(Asn(10)), |it| {
        (it.no_prepend, it.replace_as) = (no_prepend, replace_as)
    });
    with(external(n, &[V4]), |peer| peer.session.local_asn = Some(local))
}

#[test]
fn own_as_is_allowed_as_often_as_configured() {
    let mut lab = Lab::new([with(external(2, &[V4]), |it| it.allow_own_as = AllowOwnAs::Times(2))]);
    assert!(takes(&mut lab, 2, &path(&[65002, 65000, 7, 65000, 8], &[])));
    assert!(!takes(&mut lab, 2, &path(&[65002, 65000, 65000, 65000], &[])));
}

#[test]
fn own_as_allowed_as_the_origin_is_a_loop_anywhere_else() {
    let mut lab = Lab::new([with(external(2, &[V4]), |peer| {
        (peer.allow_own_as, peer.session.allow_as_set) = (AllowOwnAs::Origin, true);
    })]);
    assert!(takes(&mut lab, 2, &path(&[65002, 65000], &[])));
    assert!(takes(&mut lab, 2, &path(&[65002, 65000, 65000, 65000], &[])));
    assert!(!takes(&mut lab, 2, &path(&[65002, 65000, 7], &[])));
    assert!(!takes(&mut lab, 2, &path(&[65002, 65000, 7, 65000], &[])));
    assert!(!takes(&mut lab, 2, &segments(&[(2, &[65002]), (1, &[65000])], &[])));
}

#[test]
fn allow_own_as_and_as_override_follow_a_reload_with_no_reset_or_refresh() {
    let mut lab = Lab::new([external(2, &[V4]), external(3, &[V4])]);
    assert!(!takes(&mut lab, 2, &path(&[65002, 65003, 65000], &[])));
    let changes = lab.reload(|config| config.peers[0].allow_own_as = AllowOwnAs::Times(1));
    assert_eq!(changes, ["change peer 192.0.2.2, with no reset"]);
    lab.expect(3, &["+203.0.113.0/24 && 65000 65002 65003 65000"]);
    lab.reload(|config| config.peers[1].as_override = true);
    lab.expect(3, &["+203.0.113.0/24 && 65000 65002 65000 65000"]);
    lab.reload(|config| config.peers[0].allow_own_as = AllowOwnAs::default());
    lab.expect(3, &["-203.0.113.0/24"]);
    lab.expect(2, &[]);
}

#[test]
fn as_override_replaces_only_the_as_of_each_peer_in_a_vrf() {
    let site =
        |n| with(external(n, &[V4]), |it| (it.as_override, it.vrf) = (true, Some("red".into())));
    let twin = with(site(3), |peer| peer.session.remote_asn = Asn(65002).into());
    let mut lab = Lab::up(with(config([site(2), twin, site(4)]), |it| it.vrfs.push(vrf("red", 1))));
    lab.announce(2, P, &path(&[65002, 65002, 7], &[]));
    expect_path(&mut lab, 3, &[(2, &[65000, 65000, 65000, 7])]);
    expect_path(&mut lab, 4, &[(2, &[65000, 65002, 65002, 7])]);
}

/// RFC 7705 §3.3.
#[test]
fn local_as_is_in_the_open_and_in_both_directions_unless_an_option_says_otherwise() {
    for (no_prepend, replace_as) in [(false, false), (true, false), (false, true), (true, true)] {
        let mut lab = Lab::idle(config([
            with_local(2, no_prepend, replace_as),
            internal(3, &[V4]),
            external(4, &[V4]),
        ]));
        (2..=4).for_each(|n| lab.connect(n, &[]));
        lab.announce(2, P, &path(&[65002], &[]));
        expect_path(&mut lab, 3, &[(2, if no_prepend { &[65002] } else { &[10, 65002] })]);
        expect_path(
            &mut lab,
            4,
            &[(2, if no_prepend { &[65000, 65002] } else { &[65000, 10, 65002] })],
        );
        lab.announce(4, Q, &path(&[65004], &[]));
        expect_path(
            &mut lab,
            2,
            &[(2, if replace_as { &[10, 65004] } else { &[10, 65000, 65004] })],
        );
        assert!(lab.sim.transcript().to_string().contains("dut > 2  OPEN AS 10,"));
    }
}

#[test]
fn local_as_and_real_as_are_both_loops_and_are_counted_apart() {
    let mut lab = Lab::new([with_local(2, false, false)]);
    assert!(!takes(&mut lab, 2, &path(&[65002, 10], &[])));
    assert!(!takes(&mut lab, 2, &path(&[65002, 65000], &[])));
    for allowed in [AllowOwnAs::Times(1), AllowOwnAs::Origin] {
        lab.reload(|config| config.peers[0].allow_own_as = allowed);
        assert!(takes(&mut lab, 2, &path(&[65002, 10, 65000], &[])));
        assert!(!takes(&mut lab, 2, &path(&[65002, 10, 7, 10], &[])));
    }
}

#[test]
fn only_replace_as_hides_a_private_real_as_and_remove_private_as_does_not() {
    let peer = with(with_local(2, false, false), |it| it.export = editing(Edit::RemovePrivateAs));
    let mut lab = Lab::new([peer, external(3, &[V4])]);
    lab.announce(3, P, &path(&[65003, 7], &[]));
    expect_path(&mut lab, 2, &[(2, &[10, 65000, 7])]);
    let changes =
        lab.reload(|it| it.peers[0].session.local_asn.as_mut().unwrap().replace_as = true);
    assert_eq!(changes, ["change peer 192.0.2.2, with no reset"]);
    expect_path(&mut lab, 2, &[(2, &[10, 7])]);
    // Whatever else stands for us is the local AS too.
    lab.reload(|config| config.peers[0].export = editing(Edit::ReplacePrivateAs));
    expect_path(&mut lab, 2, &[(2, &[10, 10, 7])]);
    lab.reload(|config| config.peers[0].export = editing(Edit::PrependOwn(1)));
    expect_path(&mut lab, 2, &[(2, &[10, 10, 65003, 7])]);
}

#[test]
fn remove_private_as_can_keep_the_as_that_the_peer_finds_loops_by() {
    let keeping = editing(Edit::RemovePrivateAsExcept(Asn(65002)));
    let mut lab =
        Lab::new([with(external(2, &[V4]), |it| it.export = keeping), external(3, &[V4])]);
    lab.announce(3, P, &path(&[65003, 65002, 7], &[]));
    expect_path(&mut lab, 2, &[(2, &[65000, 65002, 7])]);
}

#[test]
fn only_to_customer_has_the_as_that_the_peer_knows() {
    let peer = with(with_local(2, false, false), |it| it.session.role = Some(Role::Peer));
    let mut lab = Lab::new([peer, external(3, &[V4])]);
    lab.announce(3, P, &path(&[65003], &[]));
    assert!(lab.last_update(2).windows(7).any(|it| it == attribute(0xc0, 35, &[0, 0, 0, 10])));
}

#[test]
fn move_to_a_new_as_resets_only_the_sessions_whose_open_changes() {
    let mut lab = Lab::new([external(2, &[V4]), external(3, &[V4])]);
    assert!(takes(&mut lab, 2, &path(&[65002], &[])));
    lab.forget();
    lab.reload(|config| {
        config.asn = Asn(20);
        config.peers[0].session.local_asn = Some(LocalAsn::new(Asn(65000)));
    });
    lab.expect(2, &[]);
    lab.expect(3, &["(6/6)", "close"]);
    lab.connect(3, &[]);
    assert_eq!(lab.paths(P, None)[0].attributes.view().as_path().to_string(), "65000 65002");
    lab.forget();
    lab.reload(|config| config.peers[0].session.local_asn = None);
    lab.expect(2, &["(6/6)", "close"]);
    lab.expect(3, &["-203.0.113.0/24"]);
}

#[test]
fn any_external_peer_is_refused_in_our_local_as_or_our_real_one() {
    let peer = with(with_local(2, false, false), |it| it.session.remote_asn = RemoteAsn::External);
    let mut lab = Lab::idle(config([peer]));
    for asn in [10, 65000] {
        lab.connect_with(2, &open(asn, [10, 0, 0, 2], &[capability(2, &[])]));
        lab.expect(2, &["(2/2)", "close"]);
    }
}

#[test]
fn our_own_route_started_in_the_real_as_and_in_the_local_one() {
    for (origin, is_sent) in [(65000, true), (10, true), (11, false)] {
        let rule = Rule::accept().when(Condition::OriginAs([Asn(origin)].into()));
        let export = Some(RulePolicy::rejecting("ours").with_rule(rule).into());
        let peer = with(with_local(2, false, false), |peer| peer.export = export);
        let lab = Lab::up(config([peer]).with_routes(routes(V4, P)));
        assert_eq!(lab.status(2, V4).sent, u64::from(is_sent), "AS {origin}");
    }
}
