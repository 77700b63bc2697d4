//! Validation on export, by the origin that the peer would be sent (RFC 8893), and of our own routes
//! (RFC 8481).

use bgp_fsm::LocalAsn;
use bgp_rib::policy::RuleAction;
use bgp_wire::Asn;

use super::*;

#[test]
fn own_route_is_validated_again_when_its_payload_goes() {
    let only_valid = unless(Condition::Not(Box::new(Condition::Rpki(vec![OriginState::Valid]))));
    let peer = exporting(external(2, &[V4]), only_valid);
    let mut lab = Lab::up(validating(config([peer]).with_routes(routes(V4, P))));
    lab.supply(&["203.0.113.0/24 AS65000"]);
    lab.expect(2, &["+203.0.113.0/24"]);
    assert_eq!(lab.origin_state(P), Some(OriginState::Valid));
    lab.supply(&[]);
    lab.expect(2, &["-203.0.113.0/24"]);
    assert_eq!(lab.why(P, 2), r#"not sent: export policy "rpki", rule 1"#);
}

#[test]
fn peer_is_sent_only_what_a_changed_state_makes_different() {
    let mut lab = lab([
        external(2, &[V4]),
        exporting(external(3, &[V4]), rejecting_invalid()),
        exporting(external(4, &[V4]), tagging_invalid()),
        exporting(external(5, &[V4]), tagging_invalid()),
        external(6, &[V4]),
    ]);
    lab.announce(2, P, &path(&[65002, 7], &[]));
    lab.forget();
    lab.supply(&["203.0.113.0/24 AS7"]);
    lab.supply(&["203.0.113.0/24 AS7", "203.0.113.0/24 AS8"]);
    lab.supply(&["203.0.113.0/24 AS8"]);
    lab.supply(&[]);
    lab.expect(3, &["-203.0.113.0/24", "+203.0.113.0/24"]);
    for n in [4, 5] {
        lab.expect(n, &["+203.0.113.0/24 && 0:666", "+203.0.113.0/24 && !0:666"]);
    }
    lab.expect(6, &[]);
}

#[test]
fn origin_is_that_of_the_path_which_the_peer_would_get() {
    let strip = Rule::new(RuleAction::Continue).then(Edit::RemovePrivateAs);
    let check = Rule::reject().when(Condition::Rpki(vec![OriginState::Invalid]));
    let stripping = RulePolicy::accepting("strip").with_rule(strip).with_rule(check).into();
    let checking = |n| exporting(external(n, &[V4]), rejecting_invalid());
    let renumbered = with(checking(6), |peer| {
        peer.session.local_asn = Some(with(LocalAsn::new(Asn(9)), |it| it.replace_as = true))
    });
    let mut lab = lab([
        external(2, &[V4]),
        checking(3),
        exporting(external(4, &[V4]), stripping),
        with(checking(5), |peer| peer.as_override = true),
        renumbered,
    ]);
    lab.announce(2, P, &path(&[65002, 65005], &[]));
    lab.command(Command::Announce(routes(V4, Q)));
    for (asn, gets_learned, gets_ours) in [
        (65005, [true, false, false, true], [false; 4]),
        (65000, [false, true, true, false], [true, true, true, false]),
        // Neither route has this origin in the table, or had the one before.
        (9, [false; 4], [false, false, false, true]),
    ] {
        lab.supply(&[&format!("{P} AS{asn}"), &format!("{Q} AS{asn}")]);
        for (index, n) in (3..=6).enumerate() {
            let expected = [gets_learned[index], gets_ours[index]];
            assert_eq!([P, Q].map(|it| lab.why(it, n) == "sent"), expected, "AS{asn}, peer {n}");
            let count = expected.iter().filter(|&&is_sent| is_sent).count();
            assert_eq!(lab.status(n, V4).sent, count as u64, "AS{asn}, peer {n}");
        }
    }
}

#[test]
fn route_servers_client_gets_the_best_path_that_is_not_invalid() {
    let member = |n| with(external(n, &[V4]), |peer| peer.route_server_client = true);
    let mut lab = lab([member(2), member(3), exporting(member(4), rejecting_invalid())]);
    lab.announce(2, P, &path(&[65002], &[]));
    lab.announce(3, P, &path(&[65003, 7], &[]));
    lab.forget();
    lab.supply(&["203.0.113.0/24 AS7"]);
    lab.expect(4, &["AS_PATH 65003 7"]);
    // Only the state of the second path changes.
    lab.supply(&["203.0.113.0/24 AS8"]);
    lab.expect(4, &["-203.0.113.0/24"]);
    lab.supply(&[]);
    lab.expect(4, &["AS_PATH 65002"]);
}

#[test]
fn peer_that_has_yet_to_hear_of_a_new_policy_loses_the_tag_of_the_old_one() {
    let slow =
        with(external(3, &[V4]), |peer| peer.advertisement_interval = Duration::from_secs(5));
    let mut lab = lab([external(2, &[V4]), exporting(slow, tagging_invalid())]);
    lab.supply(&["203.0.113.0/24 AS8"]);
    lab.announce(2, P, &path(&[65002, 7], &[]));
    lab.expect(3, &["0:666"]);
    lab.reload(|config| config.peers[1].export = Some(Filter::Accept));
    lab.supply(&[]);
    lab.wait(6);
    lab.expect(3, &["+203.0.113.0/24 && !0:666"]);
}
