use bgp_wire::{AttributesBuf, Family, MessageType, Safi};
use bytes::BytesMut;

use super::prepared::Prepared;
use super::*;
use crate::config::Routes;
use crate::fixture::*;
use crate::peer_id::PeerId;
use crate::rib::SourceId;

/// An UPDATE with nothing in it (RFC 4724 §2).
const END_OF_RIB_LEN: usize = 23;

/// We have 10.0.0.0/8, and are sending to peer 2.
fn sending() -> (Fixture, Exports, ExportRules) {
    let (mut fixture, mut exports) = (Fixture::new([peer(2, &[V4])]), Exports::default());
    fixture.rib.originate(SourceId::ANNOUNCED, &Routes::unicast("10.0.0.0/8".parse().unwrap()));
    fixture.settle();
    let (id, session) = fixture.establish(2, false);
    let settings = fixture.settings(id, &session);
    let (recipient, rules) = (settings.recipient(), settings.export(V4));
    exports.open(&mut fixture.rib, V4_TABLE, recipient, rules.clone());
    (fixture, exports, rules)
}

/// The lengths of the UPDATEs that go out.
fn transmit(fixture: &mut Fixture, exports: &mut Exports, gate: Gate) -> Vec<usize> {
    let mut bytes = BytesMut::new();
    exports.transmit(
        at(0),
        (PeerId(0), V4),
        gate,
        (&mut fixture.rib, &mut crate::labels::Labels::new(&fixture.config)),
        &mut Output::new(&mut bytes, 4096),
    );
    let updates = writer::messages(&bytes).filter(|&(kind, _)| kind == MessageType::Update as u8);
    updates.map(|(_, len)| len).collect()
}

#[test]
fn gate_holds_back_first_the_routes_and_then_end_of_rib() {
    let (mut fixture, mut exports, _) = sending();
    assert_eq!(transmit(&mut fixture, &mut exports, Gate::Closed), []);
    assert!(
        matches!(transmit(&mut fixture, &mut exports, Gate::Routes)[..], [len] if len > END_OF_RIB_LEN)
    );
    assert_eq!(transmit(&mut fixture, &mut exports, Gate::RoutesAndEndOfRib), [END_OF_RIB_LEN]);
    let out = exports.get(PeerId(0), V4).unwrap();
    assert_eq!(
        (out.sent(&fixture.rib), out.next_output(&fixture.rib, Gate::RoutesAndEndOfRib)),
        (1, None)
    );
}

#[test]
fn new_rules_send_only_what_comes_out_differently() {
    let (mut fixture, mut exports, mut rules) = sending();
    transmit(&mut fixture, &mut exports, Gate::RoutesAndEndOfRib);
    let to = Recipient {
        peer: PeerId(0),
        address: ip(2),
        asn: rules.path.shown_asn(),
        router_id: [10, 0, 0, 2].into(),
        default_membership: false,
        interval: Default::default(),
    };
    // Our own route is not reflected, so it has no CLUSTER_LIST.
    rules.cluster_id = [9; 4].into();
    exports.update(&mut fixture.rib, to, rules.clone());
    assert_eq!(transmit(&mut fixture, &mut exports, Gate::Routes).len(), 0);
    rules.draining = true;
    exports.update(&mut fixture.rib, to, rules);
    assert_eq!(transmit(&mut fixture, &mut exports, Gate::Routes).len(), 1);
}

#[test]
fn group_counts_its_members_and_ends_with_the_last() {
    let (mut groups, rules) = (groups::Groups::default(), sending().2);
    let (first, second) = (
        groups.join(rules.clone(), bgp_wire::Asn(65000)),
        groups.join(rules.clone(), bgp_wire::Asn(65000)),
    );
    let other = groups.join(ExportRules { draining: true, ..rules.clone() }, bgp_wire::Asn(65000));
    assert_eq!([&first, &second, &other].map(groups::Member::others), [1, 1, 0]);
    let id = first.group_id();
    drop((first, second));
    assert_ne!(groups.join(rules, bgp_wire::Asn(65000)).group_id(), id);
}

#[test]
fn family_without_next_hops_is_sent_one_of_length_zero() {
    let (fixture, _, mut rules) = sending();
    rules.family = Family::new(V4.afi, Safi(133));
    let (table, mut prepared, mut bytes) =
        (fixture.rib.view(V4_TABLE), Prepared::default(), BytesMut::new());
    prepared.fill(&rules, table, 0, &table.paths(0)[0], &mut AttributesBuf::new());
    let mut writer = prepared.announcement.begin(&mut bytes);
    assert!(writer.push_raw(0, &[3, 1, 8, 10]));
    writer.finish();
    // RFC 8955 §4: AFI, SAFI, no next hop, the reserved octet, and "destination 10.0.0.0/8".
    assert!(bytes.windows(9).any(|window| window == [0, 1, 133, 0, 0, 3, 1, 8, 10]));
}
