//! Checking attributes (RFC 4271 §6.3, RFC 7606, 7607, 9774) and their canonical form.

use bgp_wire::FaultCause as Cause;
use bgp_wire::Verdict::*;
use bgp_wire::*;

use crate::support::*;

fn with_path(path: &str) -> Vec<u8> {
    body("", &format!("40 01 01 00  50 02 {} {NEXT_HOP}", sized(path)), PREFIX)
}

#[test]
fn every_known_attribute_is_read() {
    let message = classic(&format!(
        "80 04 04 00000032  40 05 04 000000c8  40 06 00  c0 07 08 fa56ea00 c0000209
         c0 08 08 fde80064 ffffff01  80 09 04 0a000001  80 0a 08 0a000002 0a000003
         c0 10 10 0002fde800000001 030c000000000008  c0 19 14 0002 {GLOBAL} 0005
         c0 20 0c 0000fde8 00000001 00000002  c0 23 04 0000fdea"
    ));
    let update = parse(&message);
    assert_eq!(update.verdict(), Accept);
    assert_eq!(texts(update.announced()), ["203.0.113.0/24"]);
    let attributes = update.attributes();
    assert_eq!(
        attributes.to_string(),
        "ORIGIN igp, AS_PATH 65001, MED 50, LOCAL_PREF 200, ATOMIC_AGGREGATE, \
         AGGREGATOR 4200000000 192.0.2.9, COMMUNITIES 65000:100 no-export, \
         ORIGINATOR_ID 10.0.0.1, CLUSTER_LIST 10.0.0.2 10.0.0.3, \
         EXTENDED_COMMUNITIES target:65000:1 encap:8, \
         IPV6_EXTENDED_COMMUNITIES target:[2001:db8::1]:5, LARGE_COMMUNITIES 65000:1:2, OTC 65002"
    );
    let view = attributes.view();
    assert_eq!(
        (view.med(), view.local_pref(), view.otc()),
        (Some(50), Some(200), Some(Asn(65002)))
    );
    assert_eq!(view.originator_id(), Some(value("10.0.0.1")));
    assert!(view.route_targets().eq([value("65000:1"), value("[2001:db8::1]:5")]));
}

#[test]
fn a_malformed_attribute_gets_the_approach_of_rfc_7606() {
    for (attribute, verdict, cause) in [
        ("80 04 03 000000", TreatAsWithdraw, Cause::Length),
        ("c0 04 04 00000000", TreatAsWithdraw, Cause::Flags),
        ("40 05 00", TreatAsWithdraw, Cause::Length),
        ("40 06 01 00", DiscardAttribute, Cause::Length),
        ("c0 07 06 fde8 c0000209", DiscardAttribute, Cause::Length),
        ("c0 07 08 00000000 c0000209", DiscardAttribute, Cause::AsZero),
        ("c0 08 05 fde8006400", TreatAsWithdraw, Cause::Length),
        ("c0 08 00", TreatAsWithdraw, Cause::Length),
        ("40 08 04 fde80064", TreatAsWithdraw, Cause::Flags),
        ("80 09 05 0a00000100", TreatAsWithdraw, Cause::Length),
        ("80 0a 00", TreatAsWithdraw, Cause::Length),
        ("c0 10 04 00000000", TreatAsWithdraw, Cause::Length),
        ("c0 11 06 02 01 0000fde9", DiscardAttribute, Cause::FromFourOctetPeer),
        ("c0 12 08 0000fde9 c0000209", DiscardAttribute, Cause::FromFourOctetPeer),
        ("c0 16 04 00060000", TreatAsWithdraw, Cause::Length),
        ("c0 19 08 0002fde800000001", TreatAsWithdraw, Cause::Length),
        ("c0 20 08 0000fde800000001", TreatAsWithdraw, Cause::Length),
        ("c0 23 02 fde8", TreatAsWithdraw, Cause::Length),
        ("40 01 01 02", DiscardAttribute, Cause::Repeated),
        ("c0 08 08 fde80064", TreatAsWithdraw, Cause::AttributeOverrun),
        ("d0 08 00", TreatAsWithdraw, Cause::AttributeOverrun),
        ("c0", TreatAsWithdraw, Cause::AttributeOverrun),
    ] {
        let message = classic(attribute);
        assert_eq!(judge(&message, &context(|_| {})), (verdict, Some(cause)), "{attribute}");
        let update = parse(&message);
        assert_eq!(update.attributes(), base(), "{attribute}");
        assert_eq!(update.faults()[0].bytes(), hex(attribute));
        assert_eq!(texts(update.announced()), ["203.0.113.0/24"]);
    }
}

#[test]
fn an_undefined_origin_is_a_withdrawal() {
    let message = body("", &format!("40 01 01 03  40 02 00 {NEXT_HOP}"), PREFIX);
    assert_eq!(judge(&message, &context(|_| {})), (TreatAsWithdraw, Some(Cause::Origin)));
}

#[test]
fn a_malformed_path_or_as_zero_is_a_withdrawal() {
    for (path, cause) in [
        ("02 02 0000fde9", Cause::PathSegment),
        ("02 01 0000fde9 02", Cause::PathSegment),
        ("02 00", Cause::PathSegment),
        ("05 01 0000fde9", Cause::PathSegment),
        ("02 02 0000fde9 00000000", Cause::AsZero),
    ] {
        assert_eq!(judge(&with_path(path), &context(|_| {})), (TreatAsWithdraw, Some(cause)));
    }
}

#[test]
fn an_as_set_is_a_withdrawal_unless_allowed() {
    let message = with_path("02 01 0000fde9  01 02 00000001 00000002");
    let strict = context(|context| context.allow_as_set = false);
    assert_eq!(judge(&message, &strict), (TreatAsWithdraw, Some(Cause::AsSet)));
    let attributes = parse(&message).attributes();
    let path = attributes.view().as_path();
    assert_eq!(path.to_string(), "65001 {1,2}");
    assert_eq!((path.length(), path.neighbor(), path.origin()), (2, Some(Asn(65001)), None));
    assert!(path.has_set() && path.contains(Asn(2)) && !path.contains(Asn(3)));
}

#[test]
fn a_confederation_segment_is_refused_on_a_session_and_kept_by_an_observer() {
    let message = with_path("03 01 0000fc00  02 01 0000fde9");
    let session = context(|context| context.external = Some(true));
    assert_eq!(judge(&message, &session), (TreatAsWithdraw, Some(Cause::Confederation)));
    assert_eq!(parse(&message).attributes().view().as_path().to_string(), "(64512) 65001");
}

#[test]
fn internal_attributes_from_an_external_peer_are_discarded_even_if_malformed() {
    let message = classic("40 05 01 00  80 09 04 0a000001  80 0a 04 0a000002");
    let update = Update::parse(&message, &context(|c| c.external = Some(true))).unwrap();
    assert_eq!((update.verdict(), update.faults().len()), (DiscardAttribute, 3));
    assert_eq!(update.attributes(), base());
}

#[test]
fn a_missing_mandatory_attribute_is_a_withdrawal() {
    let all = ["40 01 01 00", "40 02 00", NEXT_HOP, "40 05 04 00000064"];
    let internal = context(|context| context.external = Some(false));
    assert_eq!(judge(&body("", &all.join(" "), PREFIX), &internal), (Accept, None));
    for missing in all {
        let message = body("", &all.join(" ").replace(missing, ""), PREFIX);
        let update = Update::parse(&message, &internal).unwrap();
        assert!(update.treat_as_withdraw());
        assert_eq!(update.faults()[0].notification(), Notification::new(3, 3, [hex(missing)[1]]));
    }
}

#[test]
fn what_hides_the_routes_resets_the_session_with_the_right_notification() {
    for (message, subcode, data) in [
        (hex("0005 18cb0071"), 1, ""),
        (hex("0000 0005 40010100"), 1, ""),
        (classic("40 63 01 aa"), 2, "40 63 01 aa"),
        (body("21 cb00710000", "", ""), 10, ""),
        (body("", &format!("{BASE} {NEXT_HOP}"), "18 cb00"), 10, ""),
        // RFC 7606 §5.2: a serious fault in a message that announces nothing.
        (body(PREFIX, "40 01 01 07", ""), 6, "40 01 01 07"),
        (body("", "80 04 01 00", ""), 5, "80 04 01 00"),
        (body("", "80 01 01 00", ""), 4, "80 01 01 00"),
        (body("", "40 02 01 02", ""), 11, ""),
    ] {
        let error = Update::parse(&message, &DecodeContext::default()).unwrap_err();
        assert_eq!(error.notification(), Notification::new(3, subcode, hex(data)), "{error}");
    }
}

#[test]
fn sound_attributes_without_routes_are_valid() {
    let message = body("", &format!("{BASE} 40 06 01 00"), "");
    assert_eq!((parse(&message).verdict(), parse(&message).end_of_rib()), (DiscardAttribute, None));
}

#[test]
fn an_unknown_transitive_attribute_becomes_partial_and_another_stays_as_it_is() {
    let message = classic("80 63 01 aa  c0 64 00  c0 ff 02 bbcc");
    let expected = hex(&format!("{BASE} 80 63 01 aa  e0 64 00  e0 ff 02 bbcc"));
    assert_eq!(parse(&message).attributes().view().as_bytes(), expected);
}

#[test]
fn order_length_fields_and_unused_flags_do_not_change_the_canonical_form() {
    let attributes =
        format!("f0 08 0004 fde80064  {NEXT_HOP}  50 02 0006 02 01 0000fde9  6f 01 01 00");
    let message = body("", &attributes, PREFIX);
    let expected = hex(&format!("{BASE} e0 08 04 fde80064"));
    assert_eq!(parse(&message).attributes().view().as_bytes(), expected);
}

#[test]
fn repeated_large_communities_are_silently_removed() {
    for count in [2, 40] {
        let all: Vec<_> = (0..count).rev().map(|n| format!("0000fde8 00000001 {n:08x}")).collect();
        let distinct = classic(&format!("d0 20 {}", sized(&all.join(" "))));
        let kept = parse(&distinct).attributes();
        assert!(kept.view().large_communities().map(|one| one.local2).eq((0..count).rev()));

        let repeated = classic(&format!("d0 20 {}", sized(&(all.join(" ") + &all[0]))));
        assert_eq!(parse(&repeated).verdict(), Accept);
        let kept = parse(&repeated).attributes();
        assert!(kept.view().large_communities().map(|one| one.local2).eq(0..count));
    }
}

#[test]
fn thousands_of_repeats_give_few_faults_and_hide_no_serious_one() {
    let message = classic(&format!("{} c0 08 01 00", "40 06 00".repeat(5000)));
    let update = parse(&message);
    assert!(update.faults().len() < 20 && update.treat_as_withdraw());
}

#[test]
fn only_canonical_bytes_pass_the_check() {
    for bytes in ["40 02 00 40 01 01 00", NEXT_HOP, "50 01 0001 00", "41 01 01 00", "40 01 02 00"] {
        assert!(Attributes::new(&hex(bytes)).is_err(), "{bytes}");
    }
    let large = "00000001 00000002 00000003";
    for bytes in ["60 01 01 00", "a0 04 04 00000001", &format!("c0 20 18 {large} {large}")] {
        assert!(Attributes::new(&hex(bytes)).is_err(), "{bytes}");
    }
}
