//! Round trips and robustness, on seeded random input.

use std::fmt::{Debug, Display};
use std::str::FromStr;

use bgp_wire::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::nlri::example;
use crate::support::*;

fn assert_text_round_trip<T: FromStr<Err: Debug> + Display + PartialEq + Debug>(original: T) {
    assert_eq!(value::<T>(&original.to_string()), original);
}

/// Octets that are often small, so that they hit type codes and lengths.
fn octet() -> impl Strategy<Value = u8> {
    prop_oneof![0..13_u8, any::<u8>()]
}

/// A family and routes of it: its example with random octets after the length, where that is valid.
fn routes() -> impl Strategy<Value = (Family, Vec<(u32, Nlri)>)> {
    let route = (any::<u32>(), vec((any::<Index>(), octet()), 0..12));
    (select(Family::KNOWN), vec(route, 1..8)).prop_map(|(family, changes)| {
        let routes = changes.into_iter().map(|(path_id, changes)| {
            let (bytes, original) = example(family);
            let mut bytes = hex(&bytes);
            changes.into_iter().for_each(|(at, octet)| *at.get_mut(&mut bytes) = octet);
            let field: String = bytes.iter().map(|octet| format!("{octet:02x}")).collect();
            let message = announcing(family, &usual_next_hop(family).0, &field);
            let changed = parse(&message).announced().flat_map(|section| section.nlri()).next();
            (path_id, changed.map_or(original, |(_, nlri)| nlri))
        });
        (family, routes.collect())
    })
}

fn attributes() -> impl Strategy<Value = AttributesBuf> {
    let asn = || prop_oneof![1..65536_u32, 1..u32::MAX].prop_map(Asn);
    let path = prop_oneof![vec(asn(), 0..6), vec(asn(), 250..260)];
    let lists = (vec(any::<u32>(), 0..70), vec(any::<[u8; 8]>(), 0..3), vec(0..4_u32, 0..5));
    (path, any::<[Option<u32>; 2]>(), asn(), lists).prop_map(|(path, [med, id], asn, lists)| {
        let mut attributes = AttributesBuf::new();
        attributes.set_large_communities(lists.2.into_iter().map(|n| LargeCommunity::new(1, 2, n)));
        attributes.set_communities(lists.0.into_iter().map(Community));
        attributes.set_extended_communities(lists.1.into_iter().map(ExtendedCommunity));
        attributes.set_med(med);
        attributes.set_aggregator(id.map(|id| Aggregator { asn, address: id.into() }));
        attributes.set_as_path(AsPathBuf::from_iter(path).as_path());
        attributes
    })
}

fn contexts(family: Family, four_octet_as: bool) -> (EncodeContext, DecodeContext) {
    let (mut sending, mut reading) = (EncodeContext::default(), DecodeContext::default());
    (sending.four_octet_as, sending.add_path) = (four_octet_as, true);
    (reading.four_octet_as, reading.add_path) = (four_octet_as, [family].into());
    reading.multiple_labels = [family].into();
    (sending, reading)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(4271),
        failure_persistence: None,
        cases: 512,
        ..ProptestConfig::default()
    })]

    #[test]
    fn what_is_sent_is_what_is_received(
        (family, routes) in routes(), attributes in attributes(), four_octet_as: bool,
    ) {
        let (sending, reading) = contexts(family, four_octet_as);
        let next_hop = usual_next_hop(family).1;
        let message = encode(family, next_hop, &attributes, &routes, &sending);
        let update = Update::parse(&message, &reading).unwrap();
        let section = update.announced().next().unwrap();
        assert_eq!((update.faults(), section.next_hop()), (&[][..], Some(next_hop)));
        assert_eq!(section.nlri().collect::<Vec<_>>(), routes);
        assert_eq!(update.attributes(), attributes);

        let message = encode_withdrawal(family, &routes, &sending);
        let section = Update::parse(&message, &reading).unwrap().withdrawn().next().unwrap();
        let key = |(path_id, nlri): (u32, Nlri)| (path_id, nlri.key());
        assert!(section.nlri().map(key).eq(routes.into_iter().map(key)));
    }

    #[test]
    fn a_damaged_message_is_refused_or_gives_canonical_attributes(
        (family, routes) in routes(), attributes in attributes(), four_octet_as: bool,
        damage in vec((any::<Index>(), octet()), 1..6),
    ) {
        let (sending, reading) = contexts(family, four_octet_as);
        let mut message = encode(family, usual_next_hop(family).1, &attributes, &routes, &sending);
        damage.into_iter().for_each(|(at, octet)| *at.get_mut(&mut message) = octet);
        match Update::parse(&message, &reading) {
            Ok(update) => {
                Attributes::new(update.attributes().view().as_bytes()).unwrap();
                for section in update.announced().filter(|one| one.family().index().is_some()) {
                    assert!(section.next_hop().is_some() || update.treat_as_withdraw());
                    assert!(section.nlri().all(|(_, nlri)| nlri.fits(section.family())));
                }
            }
            Err(error) => assert_eq!(error.notification().code, 3),
        }
    }

    #[test]
    fn edits_of_unchecked_bytes_take_effect_without_a_panic(bytes in vec(octet(), 0..60)) {
        let mut attributes = Attributes::from_canonical(&bytes).to_owned();
        let _ = attributes.to_string();
        attributes.prepend_as(Asn(7), 2);
        attributes.set_route_targets([value("1:1")]);
        assert_eq!(attributes.view().route_targets().next(), Some(value("1:1")));
    }

    #[test]
    fn routes_and_attribute_values_parse_from_their_text(
        (family, routes) in routes(), attributes in attributes(),
        short in proptest::array::uniform8(octet()), long in proptest::array::uniform20(0..4_u8),
    ) {
        for (_, nlri) in routes {
            assert_eq!(Nlri::parse(family, &nlri.to_string()), Ok(nlri));
        }
        attributes.view().communities().for_each(assert_text_round_trip);
        assert_text_round_trip(AsPathBuf::from(attributes.view().as_path()));
        assert_text_round_trip(RouteDistinguisher(short));
        assert_text_round_trip(ExtendedCommunity(short));
        assert_text_round_trip(Ipv6ExtendedCommunity(long));
        let targets = [ExtendedCommunity(short).route_target(), Ipv6ExtendedCommunity(long).route_target()];
        targets.into_iter().flatten().for_each(assert_text_round_trip);
    }
}
