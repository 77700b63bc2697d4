//! A new configuration changes only what differs.

use std::sync::Arc;

use bgp_rib::policy::{Condition, Decision, Edit, Filter, Policy, PolicyRoute, Rule, RulePolicy};
use bgp_rib::{Command, Secret};
use bgp_wire::Community;

use super::lab::*;

fn rejecting(prefix: &str) -> Option<Filter> {
    let listed = Condition::Prefix(vec![Arc::new([prefix.parse().unwrap()].into_iter().collect())]);
    Some(
        RulePolicy::accepting("edge").with_rule(Rule::reject().named("listed").when(listed)).into(),
    )
}

/// Peer 2 has announced P and Q in one UPDATE, and we originate P6.
fn running() -> Lab {
    let mut lab = Lab::up(
        config([client(2, &[V4]), client(3, &[V4, V6]), internal(4, &[V4])])
            .with_routes(routes(V6, P6)),
    );
    lab.send(2, &classic(&[prefix(P), prefix(Q)].concat(), "192.0.2.2", &path(&[], &[])));
    lab.forget();
    lab
}

#[test]
fn unchanged_configuration_sends_nothing_and_keeps_announced_routes() {
    let mut lab = running();
    lab.command(Command::Announce(routes(V4, "10.9.0.0/16")));
    lab.forget();
    assert!(lab.reload(|config| config.cluster_id = Some(config.router_id)).is_empty());
    lab.reload(|config| config.peers[1].export = Some(Filter::Accept));
    (2..=4).for_each(|n| lab.expect(n, &[]));
    assert_eq!(lab.statuses("10.9.0.0/16"), ["best"]);
}

#[test]
fn changed_community_is_one_replacing_update() {
    let mut lab = running();
    let changes = lab.reload(|config| config.routes[0].attributes.set_communities([Community(7)]));
    assert_eq!(changes, ["announce 1 route(s)"]);
    lab.expect(3, &["+2001:db8:f::/48 && 0:7"]);
    assert_eq!(lab.reload(|config| config.routes.clear()), ["withdraw 1 route(s)"]);
    lab.expect(3, &["-2001:db8:f::/48"]);
}

#[test]
fn new_export_policy_sends_only_what_it_changes() {
    let mut lab = running();
    assert_eq!(
        lab.reload(|config| config.peers[1].export = rejecting(P)),
        ["change peer 192.0.2.3, with no reset"]
    );
    lab.expect(3, &["-203.0.113.0/24"]);
    assert_eq!(lab.why(P, 3), "not sent: export policy \"edge\", rule \"listed\"");
    lab.reload(|config| config.peers[1].export = None);
    lab.expect(3, &["+203.0.113.0/24 via"]);
    lab.expect(4, &[]);
}

#[test]
fn new_import_policy_starts_from_what_was_received_and_needs_no_refresh() {
    let mut lab = running();
    lab.reload(|config| config.peers[0].import = editing(Edit::SetMed(5)));
    lab.expect(4, &["+203.0.113.0/24 +198.51.100.0/24 && MED 5"]);
    assert_eq!(lab.paths(P, None)[0].received.as_ref().unwrap().view().med(), None);
    lab.reload(|config| config.peers[0].import = rejecting(P));
    lab.expect(4, &["+198.51.100.0/24 && !MED", "-203.0.113.0/24"]);
    assert_eq!(lab.statuses(P), ["rejected: import policy \"edge\", rule \"listed\""]);
    lab.expect(2, &[]);
}

#[test]
fn embedder_can_supply_a_policy_in_rust() {
    #[derive(Debug)]
    struct OnlyP;

    impl Policy for OnlyP {
        fn apply(&self, route: &mut PolicyRoute<'_>) -> Decision {
            if route.nlri.to_string() == P { Decision::Accept } else { Decision::Reject(1) }
        }
    }

    let mut lab = running();
    lab.reload(|config| config.peers[0].import = Some(Filter::Custom(Arc::new(OnlyP))));
    lab.expect(4, &["-198.51.100.0/24 && !203"]);
}

#[test]
fn client_status_changes_without_a_reset() {
    let mut lab = running();
    lab.reload(|config| config.peers[0].route_reflector_client = false);
    lab.expect(4, &["-203.0.113.0/24 -198.51.100.0/24"]);
    lab.reload(|config| config.peers[2].route_reflector_client = true);
    lab.expect(4, &["+203.0.113.0/24 +198.51.100.0/24"]);
    lab.expect(2, &[]);
}

#[test]
fn only_a_change_to_the_open_or_the_transport_resets() {
    let mut lab = running();
    let changes = lab.reload(|config| {
        config.peers[1].session.families.remove(V6);
        config.peers[2].transport.password = Some(Secret::new("new"));
        config.peers[0].description = Some("first".to_owned());
        config.peers.push(client(5, &[V4]));
    });
    insta::assert_snapshot!(changes.join("\n"));
    lab.expect(2, &[]);
    (3..=4).for_each(|n| lab.expect(n, &["(6/6)", "close"]));
    lab.reload(|config| _ = config.peers.remove(0));
    lab.expect(2, &["(6/3)", "close"]);
    assert!(lab.paths(P, None).is_empty());
}

#[test]
fn faulty_configuration_is_refused_whole() {
    let mut lab = running();
    let before = lab.speaker().config().clone();
    let refused = lab.sim.reconfigure(lab.dut, |config| {
        config.routes.clear();
        config.peers[0].vrf = Some("red".to_owned());
    });
    assert_eq!(
        refused.unwrap_err().to_string(),
        "peer 192.0.2.2: there is no vrf \"red\"; define it under [[vrf]]"
    );
    assert_eq!(*lab.speaker().config(), before);
    lab.wait(1);
    lab.expect(3, &[]);
}

#[test]
fn peers_of_a_range_count_toward_the_limit_of_a_reload() {
    let range = bgp_rib::PeerAddress::Range("192.0.2.0/24".parse().unwrap());
    let mut lab = Lab::idle(config([with(internal(0, &[V4]), |peer| peer.address = range)]));
    [2, 3].into_iter().for_each(|n| lab.connect_with(n, &open(65000, [10, 0, 0, n], &[])));
    let peer = |n| std::net::IpAddr::from(std::net::Ipv4Addr::from(0x0a01_0000 + n as u32));
    let more =
        (1..bgp_rib::MAX_PEERS).map(|n| with(internal(0, &[V4]), |it| it.address = peer(n).into()));
    let mut crowded = with(lab.speaker().config().clone(), |config| config.peers.extend(more));
    let error = lab.speaker().plan_reload(&crowded).unwrap_err();
    assert!(error.message.contains("with the 2 from ranges"), "{error}");
    crowded.peers.pop();
    assert!(lab.speaker().plan_reload(&crowded).is_ok());
}
