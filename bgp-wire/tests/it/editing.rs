//! Editing attributes keeps them canonical.

use bgp_wire::*;

use crate::support::*;

#[track_caller]
fn assert_bytes(attributes: &AttributesBuf, expected: &str) {
    assert_eq!(attributes.view().as_bytes(), hex(expected));
}

#[test]
fn setters_keep_the_order_and_none_removes() {
    let mut attributes = AttributesBuf::new();
    attributes.set_otc(Some(Asn(7)));
    attributes.prepend_cluster_id(value("10.0.0.2"));
    attributes.prepend_cluster_id(value("10.0.0.1"));
    attributes.set_med(Some(1));
    attributes.set_local_pref(Some(2));
    attributes.set_local_pref(Some(3));
    attributes.set_atomic_aggregate(true);
    attributes.set_med(None);
    attributes.prepend_as(Asn(65001), 1);
    let rest = "40 05 04 00000003  40 06 00  80 0a 08 0a000001 0a000002  c0 23 04 00000007";
    assert_bytes(&attributes, &format!("{BASE} {rest}"));
    attributes.retain(|attribute| attribute.code < attr_code::MED);
    assert_bytes(&attributes, BASE);
}

#[test]
fn a_setter_keeps_the_partial_bit() {
    let mut attributes = Attributes::new(&hex("e0 08 04 fde80001")).unwrap().to_owned();
    attributes.set_communities([Community::NO_EXPORT]);
    assert_bytes(&attributes, "e0 08 04 ffffff01");
}

#[test]
fn targets_go_to_the_attribute_of_their_size_and_an_empty_one_is_omitted() {
    let mut attributes = AttributesBuf::default();
    attributes.set_extended_communities([value("target:1:1"), value("encap:8")]);
    attributes.set_route_targets([value("[2001:db8::1]:5"), value("65000:1")]);
    let expected =
        format!("c0 10 10 0002fde800000001 030c000000000008  c0 19 14 0002 {GLOBAL} 0005");
    assert_bytes(&attributes, &expected);
    attributes.set_route_targets([]);
    assert_bytes(&attributes, "c0 10 08 030c000000000008");
}

#[test]
fn prepending_joins_a_sequence_until_it_is_full_and_never_joins_a_set() {
    let lengths = |attributes: &AttributesBuf| -> Vec<usize> {
        attributes.view().as_path().segments().map(|segment| segment.asns().len()).collect()
    };
    let mut attributes = AttributesBuf::new();
    attributes.set_as_path(value::<AsPathBuf>("{1,2}").as_path());
    for (count, expected) in [
        (0, &[2][..]),
        (254, &[254, 2]),
        (1, &[255, 2]),
        (1, &[1, 255, 2]),
        (300, &[46, 255, 255, 2]),
    ] {
        attributes.prepend_as(Asn(count as u32), count);
        assert_eq!(lengths(&attributes), expected);
        Attributes::new(attributes.view().as_bytes()).unwrap();
    }
    let asns: Vec<_> = attributes.view().as_path().asns().map(|asn| asn.0).collect();
    assert_eq!(asns[299..303], [300, 1, 1, 254]);
}

#[test]
fn an_oversized_value_stays_well_formed_and_can_never_be_sent() {
    let edits: [fn(&mut AttributesBuf); 3] = [
        |attributes| attributes.prepend_as(Asn(1), usize::MAX),
        |attributes| attributes.set_communities((0..20_000).map(Community)),
        |attributes| {
            attributes.set_large_communities((0..6000).map(|n| LargeCommunity::new(n, 0, 0)))
        },
    ];
    let mut context = EncodeContext::default();
    context.max_len = usize::MAX;
    for edit in edits {
        let mut attributes = AttributesBuf::new();
        edit(&mut attributes);
        let view = Attributes::new(attributes.view().as_bytes()).unwrap();
        let outcome = Announcement::default().prepare(
            Family::IPV4_UNICAST,
            &value("192.0.2.1"),
            view,
            &context,
        );
        assert!(matches!(outcome, Err(EncodeError::TooLarge { limit: 65535, .. })));
    }
}

#[test]
fn set_raw_carries_an_unknown_attribute_and_ignores_those_of_the_nlri() {
    let mut attributes = base();
    attributes.set_raw(RawAttribute { flags: 0xd3, code: 200, value: &[1, 2] });
    attributes.set_raw(RawAttribute { flags: 0x40, code: attr_code::NEXT_HOP, value: &[1; 4] });
    assert_bytes(&attributes, &format!("{BASE} c0 c8 02 0102"));
}
