//! Sessions with two-octet AS numbers (RFC 6793 §4.2).

use bgp_wire::*;

use crate::support::*;

fn narrow() -> DecodeContext {
    context(|context| context.four_octet_as = false)
}

fn received(attributes: &str) -> (Verdict, String) {
    let message = body("", &format!("40 01 01 00 {NEXT_HOP} {attributes}"), PREFIX);
    let update = Update::parse(&message, &narrow()).unwrap();
    (update.verdict(), update.attributes().to_string().replace("ORIGIN igp, ", ""))
}

#[track_caller]
fn assert_sent(path: &str, aggregator: &str, expected: &str) {
    let mut attributes = AttributesBuf::new();
    attributes.set_as_path(value::<AsPathBuf>(path).as_path());
    attributes.set_aggregator(Some(value(aggregator)));
    attributes.set_otc(Some(Asn(1)));
    let mut context = EncodeContext::default();
    context.four_octet_as = false;
    let routes = [(0, value::<Ipv4Prefix>("203.0.113.0/24").into())];
    let sent = encode(Family::IPV4_UNICAST, value("192.0.2.1"), &attributes, &routes, &context);
    assert_eq!(sent, body("", &format!("40 01 01 00 {expected} c0 23 04 00000001"), PREFIX));
    assert_eq!(Update::parse(&sent, &narrow()).unwrap().attributes(), attributes);
}

#[test]
fn as4_attributes_are_sent_only_where_a_number_needs_them() {
    let small = format!("40 02 06 02 02 fde9 fdea {NEXT_HOP}");
    assert_sent("65001 65002", "65002 192.0.2.9", &format!("{small} c0 07 06 fdea c0000209"));
    assert_sent(
        "65001 65002",
        "4200000000 192.0.2.9",
        &format!("{small} c0 07 06 5ba0 c0000209  c0 12 08 fa56ea00 c0000209"),
    );
    assert_sent(
        "(64512) 65001 4200000000",
        "65002 192.0.2.9",
        &format!(
            "40 02 0a 03 01 fc00 02 02 fde9 5ba0 {NEXT_HOP} c0 07 06 fdea c0000209
             c0 11 0a 02 02 0000fde9 fa56ea00"
        ),
    );
}

#[test]
fn as4_path_replaces_the_tail_of_as_path() {
    let merged = received("40 02 08 02 03 fde9 5ba0 fdea  c0 11 0a 02 02 fa56ea00 0000fdea");
    assert_eq!(merged, (Verdict::Accept, "AS_PATH 65001 4200000000 65002".to_owned()));
    let with_set = received("40 02 0a 01 02 0001 0002 02 01 5ba0  c0 11 06 02 01 fa56ea00");
    assert_eq!(with_set.1, "AS_PATH {1,2} 4200000000");
}

#[test]
fn an_as4_path_longer_than_as_path_is_ignored() {
    assert_eq!(
        received("40 02 04 02 01 5ba0  c0 11 0a 02 02 fa56ea00 0000fdea").1,
        "AS_PATH 23456"
    );
}

#[test]
fn an_old_speakers_aggregate_voids_both_as4_attributes() {
    let all = "40 02 04 02 01 5ba0  c0 07 06 fdea c0000209
               c0 11 06 02 01 fa56ea00  c0 12 08 fa56ea00 c0000201";
    assert_eq!(received(all).1, "AS_PATH 23456, AGGREGATOR 65002 192.0.2.9");
}

#[test]
fn confederation_segments_in_as4_path_are_dropped() {
    let both = "40 02 04 02 01 5ba0  c0 11 0c 03 01 0000fc00 02 01 fa56ea00";
    assert_eq!(received(both), (Verdict::Accept, "AS_PATH 4200000000".to_owned()));
}

#[test]
fn a_malformed_as4_attribute_is_discarded() {
    for bad in ["c0 11 00", "c0 11 04 02 01 fde9", "c0 11 06 02 01 00000000", "c0 12 02 0001"] {
        let outcome = received(&format!("40 02 04 02 01 5ba0 {bad}"));
        assert_eq!(outcome, (Verdict::DiscardAttribute, "AS_PATH 23456".to_owned()), "{bad}");
    }
}

#[test]
fn an_as_set_in_as4_path_is_a_withdrawal_unless_allowed() {
    let attributes = format!("40 01 01 00 40 02 04 02 01 5ba0 {NEXT_HOP} c0 11 06 01 01 fa56ea00");
    let mut strict = narrow();
    strict.allow_as_set = false;
    assert_eq!(judge(&body("", &attributes, PREFIX), &strict).0, Verdict::TreatAsWithdraw);
}

#[test]
fn a_path_that_outgrows_an_attribute_when_widened_stays_well_formed() {
    let path = format!("02 ff {}", "fde9".repeat(255)).repeat(100);
    let message = body("", &format!("40 01 01 00 50 02 {} {NEXT_HOP}", sized(&path)), PREFIX);
    let attributes = Update::parse(&message, &narrow()).unwrap().attributes();
    assert!(Attributes::new(attributes.view().as_bytes()).unwrap().as_path().length() > 16_000);
}
