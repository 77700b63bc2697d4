//! AS_PATH verification (draft-ietf-sidrops-aspa-verification-28).

use bgp_rib::AspaState::{Invalid, Unknown, Valid};
use bgp_wire::{Asn, Aspa, Family, Role};
use serde_json::Value;

use super::*;

fn neighbor(asn: u32, our_role: Role) -> PeerConfig {
    with(external(2, &[V4]), |peer| {
        (peer.session.remote_asn, peer.session.role) = (Asn(asn).into(), Some(our_role));
        (peer.enforce_first_as, peer.session.allow_as_set) = (false, true);
    })
}

fn rejecting_leaks() -> Filter {
    unless(Condition::Aspa(vec![Invalid]))
}

/// The state of a route with these attributes, which both the listing and a policy must see.
fn verify(records: Records, peer: PeerConfig, attributes: &[Octets]) -> Option<AspaState> {
    let rule =
        |state| Rule::reject().named(format!("is {state}")).when(Condition::Aspa(vec![state]));
    let policy = AspaState::ALL
        .map(rule)
        .into_iter()
        .fold(RulePolicy::accepting("p"), RulePolicy::with_rule);
    let mut lab = lab([importing(peer, policy.into())]);
    lab.command(Command::update_records(source(), RecordUpdate::Replace(records)));
    lab.announce(2, P, attributes);
    let (state, status) = (lab.aspa_state(P), lab.statuses(P).remove(0));
    assert!(status.contains(&state.map_or("best".to_owned(), |it| format!("is {it}"))), "{status}");
    state
}

#[test]
fn ramps_are_measured_as_the_draft_says() {
    use Role::{Customer, Peer, Provider, RouteServer};
    let cases: &[(&[&str], Role, &[u32], AspaState)] = &[
        (&[], Provider, &[1], Valid),
        (&[], Provider, &[2, 1], Unknown),
        (&["1 => 2"], Peer, &[2, 2, 1, 1, 1], Valid),
        (&["1 => 3"], RouteServer, &[2, 1], Invalid),
        (&["1 => 0"], Provider, &[2, 1], Invalid),
        // A hop that is known to be wrong counts behind one of which nothing is known.
        (&["2 => 9"], Provider, &[3, 2, 1], Invalid),
        (&["2 => 3"], Provider, &[3, 2, 1], Unknown),
        // From a provider, the two ramps may be one hop apart.
        (&["1 => 0", "2 => 0"], Customer, &[2, 1], Valid),
        (&["1 => 2", "4 => 3"], Customer, &[4, 3, 2, 1], Valid),
        (&["1 => 2", "4 => 3"], Provider, &[4, 3, 2, 1], Unknown),
        (&["1 => 2"], Customer, &[4, 3, 2, 1], Unknown),
        // The longest ramps have three ASes between them, though nothing is known of the origin.
        (&["2 => 9", "4 => 9"], Customer, &[4, 3, 2, 1], Invalid),
    ];
    for &(texts, role, ases, expected) in cases {
        let state = verify(records(texts), neighbor(ases[0], role), &path(ases, &[]));
        assert_eq!(state, Some(expected), "{texts:?} {role} {ases:?}");
    }
}

#[test]
fn empty_path_and_one_with_a_set_are_invalid() {
    let with_set = [hex("40010100"), hex("40020c 0201 00000002 0101 00000001")];
    for role in [Role::Customer, Role::RouteServerClient] {
        for attributes in [&path(&[], &[])[..], &with_set] {
            assert_eq!(verify(records(&["1 => 2"]), neighbor(2, role), attributes), Some(Invalid));
        }
    }
}

#[test]
fn first_as_must_be_the_neighbours_unless_that_is_a_route_server() {
    let state = |peer| verify(records(&["1 => 2"]), peer, &path(&[2, 1], &[]));
    assert_eq!(state(neighbor(9, Role::RouteServerClient)), Some(Valid));
    assert_eq!(state(neighbor(9, Role::Peer)), Some(Invalid));
    assert_eq!(state(neighbor(9, Role::Customer)), Some(Invalid));
    assert_eq!(state(internal(2, &[V4])), None);
    assert_eq!(state(with(neighbor(9, Role::Peer), |peer| peer.session.role = None)), None);
}

#[test]
fn only_unicast_routes_are_verified() {
    let family = Family::IPV4_MULTICAST;
    let peer = with(neighbor(2, Role::Provider), |peer| peer.session.families = [family].into());
    let mut lab = lab([importing(peer, rejecting_leaks())]);
    lab.supply(&["1 => 9"]);
    lab.send(2, &reach(family, &address("192.0.2.2"), &prefix(P), &path(&[2, 1], &[])));
    assert_eq!((lab.aspa_state(P), lab.status(2, family).accepted), (None, 1));
}

#[test]
fn route_that_turns_invalid_is_withdrawn_and_kept_for_when_it_turns_back() {
    for is_on_import in [true, false] {
        let (from, to) = (neighbor(2, Role::Provider), external(3, &[V4]));
        // What counts is the path that came, whatever import has made of it.
        let changing = editing(Edit::Prepend(vec![Asn(77)])).unwrap();
        let mut lab = lab(match is_on_import {
            true => [importing(from, rejecting_leaks()), to],
            false => [importing(from, changing), exporting(to, rejecting_leaks())],
        });
        lab.supply(&["1 => 2"]);
        lab.announce(2, P, &path(&[2, 1], &[]));
        lab.supply(&["1 => 9"]);
        assert_eq!((lab.aspa_state(P), lab.status(2, V4).received), (Some(Invalid), 1));
        lab.supply(&[]);
        lab.expect(3, &["+203.0.113.0/24", "-203.0.113.0/24", "+203.0.113.0/24"]);
        lab.expect(2, &[]);
    }
}

#[test]
#[ignore = "reads the published examples from the directory that BGP_DATA names"]
fn published_examples_give_their_published_results() {
    let data = std::env::var("BGP_DATA").expect("BGP_DATA names the directory of real files");
    let text = std::fs::read_to_string(format!("{data}/rpki/aspa/examples.json")).unwrap();
    let list = |value: &Value| value.as_array().unwrap().clone();
    let number = |value: &Value| value.as_u64().unwrap() as u32;
    let mut count = 0;
    for set in list(&serde_json::from_str::<Value>(&text).unwrap()["sets"]) {
        let aspa = |it: &Value| {
            let providers = list(&it["providers"]).into_iter().map(|asn| Asn(number(&asn)));
            Aspa::new(Asn(number(&it["customer_asid"])), providers).unwrap()
        };
        let records = Records::new(Vec::new(), list(&set["aspas"]).iter().map(aspa).collect());
        for case in list(&set["cases"]) {
            let ases: Vec<_> = list(&case["as_path"]).iter().map(number).collect();
            let roles = match case["procedure"].as_str().unwrap() {
                "downstream" => &[Role::Customer][..],
                _ => &[Role::Provider, Role::Peer, Role::RouteServer, Role::RouteServerClient],
            };
            for &role in roles {
                let state = verify(records.clone(), neighbor(ases[0], role), &path(&ases, &[]));
                assert_eq!(state.map(AspaState::name), case["result"].as_str(), "{role}: {case}");
            }
            count += 1;
        }
    }
    assert!(count >= 20, "only {count} examples");
}
