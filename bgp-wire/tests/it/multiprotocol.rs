//! MP_REACH_NLRI and MP_UNREACH_NLRI (RFC 4760 and its revision, RFC 7606 §5).

use bgp_wire::FaultCause as Cause;
use bgp_wire::Verdict::*;
use bgp_wire::*;
use bytes::BytesMut;

use crate::support::*;

const V6: Family = Family::IPV6_UNICAST;
const V6_PREFIX: &str = "20 20010db8";

#[test]
fn all_four_fields_may_be_mixed_in_any_order() {
    let (reach, unreach) = (reach(V6, GLOBAL, V6_PREFIX), unreach(Family::IPV4_MULTICAST, "08 0b"));
    let message = body("08 0a", &format!("{unreach} {BASE} {reach} {NEXT_HOP}"), PREFIX);
    let update = parse(&message);
    assert_eq!(texts(update.withdrawn()), ["10.0.0.0/8", "11.0.0.0/8"]);
    assert_eq!(texts(update.announced()), ["203.0.113.0/24", "2001:db8::/32"]);
    let next_hops = update.announced().map(|section| section.next_hop().unwrap());
    assert!(next_hops.eq([value("192.0.2.1"), value("2001:db8::1")]));
    assert_eq!(update.attributes(), base());
}

#[test]
fn the_reserved_octet_and_trailing_bits_are_ignored() {
    let message = body("", &format!("80 0e 18 0002 01 10 {GLOBAL} ff 09 20ff {BASE}"), "");
    assert_eq!(texts(parse(&message).announced()), ["2080::/9"]);
    assert_eq!(
        texts(parse(&body("0c 0a1f 00", "", "")).withdrawn()),
        ["10.16.0.0/12", "0.0.0.0/0"]
    );
}

#[test]
fn empty_mp_reach_changes_nothing_and_is_not_end_of_rib() {
    for attributes in [reach(V6, GLOBAL, ""), reach(V6, "", ""), reach(V6, GLOBAL, "") + BASE] {
        let message = body("", &attributes, "");
        let update = parse(&message);
        assert_eq!((update.verdict(), update.end_of_rib()), (Accept, None));
        assert_eq!(update.announced().count(), 0);
    }
}

#[test]
fn end_of_rib_is_an_empty_message_or_a_lone_empty_mp_unreach() {
    for &family in Family::KNOWN {
        let expected = match family {
            Family::IPV4_UNICAST => body("", "", ""),
            _ => body("", &format!("80 0f 03 {:04x} {:02x}", family.afi.0, family.safi.0), ""),
        };
        let mut out = BytesMut::new();
        encode_end_of_rib(family, &mut out);
        assert_eq!(only_body(&out), expected);
        assert_eq!(parse(&expected).end_of_rib(), Some(family));
    }
    for other in [body(PREFIX, &unreach(V6, ""), ""), body("", &(unreach(V6, "") + BASE), "")] {
        assert_eq!(parse(&other).end_of_rib(), None);
    }
}

#[test]
fn an_incorrect_attribute_disables_its_family_and_no_other() {
    for (attribute, cause) in [
        (reach(V6, GLOBAL, &format!("81 {GLOBAL} 00")), Cause::NlriBits(129)),
        (reach(V6, GLOBAL, "20 2001"), Cause::TruncatedNlri),
        (reach(V6, "c0000201", V6_PREFIX), Cause::NextHopLength(4)),
        (unreach(V6, "20 2001"), Cause::TruncatedNlri),
        ("c0 0f 03 0002 01".to_owned(), Cause::Flags),
        ("80 0e 04 0002 01 00".to_owned(), Cause::Length),
        ("80 0e 06 0002 01 10 2001".to_owned(), Cause::Length),
    ] {
        let message = classic(&attribute);
        let update = parse(&message);
        let [fault] = update.faults() else { panic!("{:?}", update.faults()) };
        assert_eq!(
            (fault.verdict(), fault.cause(), fault.family()),
            (DisableFamily, cause, Some(V6))
        );
        assert_eq!(fault.notification(), Notification::new(3, 9, hex(&attribute)));
        assert_eq!(texts(update.announced()), ["203.0.113.0/24"]);
        assert!(!update.treat_as_withdraw());
    }
}

#[test]
fn a_fault_names_the_family_the_cause_and_the_bytes() {
    let message = body("", "80 0f 05 0002 01 20 20", "");
    assert_eq!(
        parse(&message).faults()[0].to_string(),
        "MP_UNREACH_NLRI of ipv6-unicast: the last NLRI is cut short (bytes 800f050002012020)"
    );
}

#[test]
fn an_attribute_cut_by_the_end_of_the_field_disables_its_family() {
    for attribute in ["80 0f 20 0002 01 20", "80 0e 40 0002 01 10"] {
        assert_eq!(judge(&body("", attribute, ""), &context(|_| {})).0, DisableFamily);
    }
}

#[test]
fn the_sound_half_of_a_disabled_family_is_hidden() {
    let attributes = format!("{} {} {BASE}", reach(V6, GLOBAL, V6_PREFIX), unreach(V6, "ff"));
    assert_eq!(parse(&body("", &attributes, "")).announced().count(), 0);
}

#[test]
fn an_unreadable_family_or_a_second_attribute_resets_the_session() {
    for (attributes, subcode) in [
        ("80 0f 02 0002".to_owned(), 9),
        ("80 0e 00".to_owned(), 9),
        (unreach(V6, V6_PREFIX).repeat(2), 1),
        (reach(V6, GLOBAL, V6_PREFIX).repeat(2), 1),
    ] {
        let message = classic(&attributes);
        let error = Update::parse(&message, &DecodeContext::default()).unwrap_err();
        assert_eq!(error.notification().subcode, subcode, "{error}");
    }
}

#[test]
fn a_family_that_was_not_negotiated_is_skipped_unchecked() {
    let only_v4 = context(|context| context.families = Some([Family::IPV4_UNICAST].into()));
    let message = classic(&reach(V6, "00", "ff"));
    let update = Update::parse(&message, &only_v4).unwrap();
    assert_eq!((update.verdict(), update.announced().count()), (Accept, 1));

    let only_v6 = context(|context| context.families = Some([V6].into()));
    for message in [body("ff", BASE, "ff"), body("", "", "")] {
        let update = Update::parse(&message, &only_v6).unwrap();
        assert_eq!((update.verdict(), update.end_of_rib()), (Accept, None));
        assert_eq!(update.withdrawn().chain(update.announced()).count(), 0);
    }
}

#[test]
fn an_unknown_family_passes_through_as_raw_bytes() {
    let (flowspec, rule) = (value("1/133"), "05 0118cb0071");
    let message = announcing(flowspec, "", rule);
    let update = parse(&message);
    let section = update.announced().next().unwrap();
    assert_eq!((update.verdict(), section.nlri().count()), (Accept, 0));

    let (mut announcement, mut out) = (Announcement::default(), BytesMut::new());
    let (attributes, context) = (update.attributes(), EncodeContext::default());
    announcement
        .prepare_raw(flowspec, section.raw_next_hop(), attributes.view(), &context)
        .unwrap();
    assert!(announcement.begin(&mut out).push_raw(0, section.raw()));
    assert_eq!(only_body(&out), message);
}

#[test]
fn a_section_yields_nothing_as_another_familys_type() {
    let message = classic("");
    let section = parse(&message).announced().next().unwrap();
    assert_eq!(
        (section.iter::<Ipv4Prefix>().count(), section.iter::<Ipv6Prefix>().count()),
        (1, 0)
    );
}
