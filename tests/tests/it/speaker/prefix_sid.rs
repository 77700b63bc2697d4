//! The Prefix-SID attribute and SRv6 services (RFC 8669, 9252, 9819).

use bgp_rib::policy::{Edit, NextHopChange};
use bgp_rib::{Command, FeedItem, FeedOptions, NextHopSetting};
use bgp_wire::{Family, Label, Srv6Service, Srv6Sid};

use super::lab::*;
use super::vpn::{vpn_route, vrf};

const LABELED: Family = Family::IPV4_LABELED;
const SID: &str = "20010db8000100010000000000000000";
const END_DT4: &str = "0013";
/// A locator of 40 and 24 bits, and a function of 16 that is in the label.
const TRANSPOSED: &str = "010006 28 18 10 00 10 40";
const LABEL_INDEX: &str = "010007 00 0000 00000065";

fn tlv(code: u8, value: &str) -> String {
    format!("{code:02x} {:04x} {value} ", hex(value).len())
}

fn information(behavior: &str, data: &str) -> String {
    tlv(1, &format!("00 {SID} 00 {behavior} 00 {data}"))
}

fn service(sub_tlvs: &str) -> String {
    tlv(5, &format!("00 {sub_tlvs}"))
}

fn prefix_sid(value: &str) -> Octets {
    attribute(0xc0, 40, &hex(value))
}

fn dt4(data: &str) -> Octets {
    prefix_sid(&service(&information(END_DT4, data)))
}

fn reflector() -> Lab {
    Lab::new([2, 3].map(|n| client(n, &[V4, VPN4, LABELED])))
}

fn labeled(value: &str) -> Octets {
    let nlri = prefix_after(&hex("000641"), P);
    reach(LABELED, &address("192.0.2.2"), &nlri, &path(&[], &[prefix_sid(value)]))
}

#[test]
fn prefix_sid_is_reflected_intact_with_reserved_fields_and_unknown_tlvs() {
    let information = tlv(1, &format!("aa {SID} bb {END_DT4} cc 630001dd {TRANSPOSED}"));
    let value = tlv(5, &format!("ee 620000 {information}")) + &service("") + "610001ff";
    let mut lab = reflector();
    lab.send(2, &vpn_route(9, P, &[prefix_sid(&value)]));
    assert!(lab.last_update(3).ends_with(&prefix_sid(&value)));
}

#[test]
fn malformed_srv6_service_withdraws_the_route() {
    let sound = service(&information(END_DT4, ""));
    for value in [
        "050000".to_owned(),
        "060005 00".to_owned(),
        "05".to_owned(),
        service("630002 aa"),
        service("63"),
        service(&tlv(1, &format!("00 {SID} 00 {END_DT4}"))),
        service(&information(END_DT4, "010006 2818")),
        format!("010001 00 {sound}"),
        format!("{sound} 63"),
    ] {
        let mut lab = reflector();
        lab.send(2, &vpn_route(9, P, &[prefix_sid(&sound)]));
        lab.send(2, &vpn_route(9, P, &[prefix_sid(&value)]));
        lab.expect(3, &["end.dt4", "ipv4-vpn -"]);
        lab.expect_log("PREFIX_SID: a TLV has a wrong length");
    }
}

#[test]
fn malformed_or_invalid_prefix_sid_of_a_labeled_route_is_discarded() {
    let srgb = "030008 0000 003e80 001f40";
    for value in
        ["", "010006 000000 000065", "010007 00", &format!("{LABEL_INDEX} 0300020000"), srgb]
    {
        let mut lab = reflector();
        lab.send(2, &labeled(&format!("{LABEL_INDEX} {srgb}")));
        lab.send(2, &labeled(value));
        lab.expect(3, &["label-index 101; srgb 16000+8000", "label 100 && !PREFIX_SID"]);
    }
}

#[test]
fn path_without_a_valid_sid_is_ineligible() {
    let (best, invalid) = (["best"], ["rejected: none of its SRv6 SIDs is valid (RFC 9252)"]);
    let mut lab = reflector();
    for (behavior, structure, expected) in [
        (END_DT4, "28 18 18 00 14 44", best),
        (END_DT4, "28 18 18 00 15 40", invalid),
        (END_DT4, "40 30 11 00 00 00", invalid),
        (END_DT4, "28 18 10 00 00 40", invalid),
        (END_DT4, "28 18 10 00 10 41", invalid),
        (END_DT4, "28 18 10 00 10 30", invalid),
        (END_DT4, "28 18 10 00 00", invalid),
        (END_DT4, "28 18 10 08 00 00", invalid),
        ("0018", "28 18 10 08 00 00", best),
        ("7777", "28 18 10 08 00 00", invalid),
        ("7777", "28 18 10 00 00 00", best),
    ] {
        let sid = information(behavior, &tlv(1, structure));
        lab.send(2, &vpn_route(9, P, &[prefix_sid(&service(&sid))]));
        assert_eq!(lab.statuses(P), expected, "{behavior} {structure}");
        lab.send(2, &vpn_route(9, P, &[prefix_sid(&service(&(sid + &information(END_DT4, ""))))]));
        assert_eq!(lab.statuses(P), best);
    }
    // A unicast route has no label to transpose into.
    lab.announce(2, Q, &path(&[], &[dt4(TRANSPOSED)]));
    assert_eq!(lab.statuses(Q), invalid);
}

#[test]
fn prefix_sid_stops_at_the_border_of_the_domain() {
    let outside = with(client(3, &[V4, VPN4]), |peer| peer.prefix_sid = false);
    let mut lab = Lab::new([client(2, &[V4, VPN4]), outside]);
    for (from, to) in [(2, 3), (3, 2)] {
        lab.announce(from, Q, &path(&[], &[dt4("")]));
        lab.withdraw(from, Q);
        lab.send(from, &vpn_route(from, P, &[dt4("")]));
        lab.expect(to, &["+198.51.100.0/24 && !PREFIX_SID", "-198.51.100.0/24"]);
    }
    assert!(lab.why(P, 3).contains("prefix-sid = false"));
    assert!(lab.statuses(P)[1].contains("prefix-sid = false"));
}

#[test]
fn new_next_hop_removes_unknown_srv6_tlvs_and_never_breaks_a_transposed_sid() {
    let own = with(client(3, &[V4, VPN4]), |peer| peer.next_hop = NextHopSetting::Own);
    let mut lab = Lab::new([client(2, &[V4, VPN4]), own]);
    let structure = "010006 28 18 10 00 00 00";
    let received =
        service(&format!("620000 {}", information(END_DT4, &format!("630000 {structure}"))));
    lab.announce(2, Q, &path(&[], &[prefix_sid(&received)]));
    assert!(lab.last_update(3).ends_with(&[dt4(structure), prefix(Q)].concat()));
    lab.send(2, &vpn_route(9, P, &[dt4(TRANSPOSED)]));
    assert!(lab.why(P, 3).contains("its label is a part of its SRv6 SID"));
}

#[test]
fn our_sid_reaches_the_vpn_and_no_sid_passes_to_or_from_a_site() {
    let site = with(external(3, &[V4]), |peer| peer.vrf = Some("red".to_owned()));
    let peers = [internal(2, &[VPN4]), site];
    let mut lab = Lab::up(with(config(peers), |config| config.vrfs = vec![vrf("red", 1)]));
    let sid: Srv6Sid =
        "2001:db8:1:1:: end.dt4 structure 40/24/16/0 transposed 16@64".parse().unwrap();
    lab.command(Command::Announce(with(routes(V4, P), |routes| {
        routes.vrf = Some("red".to_owned());
        routes.attributes.set_srv6_sid(Srv6Service::L3, Some(sid));
    })));
    assert!(lab.last_update(2).ends_with(&dt4(TRANSPOSED)));
    assert_eq!(sid.with_label(Label::new(0xabcd0).unwrap()), "2001:db8:1:1:abcd::".parse().ok());
    lab.expect(3, &["+203.0.113.0/24 && !PREFIX_SID"]);
    lab.forget();
    lab.announce(3, Q, &path(&[65003], &[dt4("")]));
    lab.expect(2, &["198.51.100.0/24 && !PREFIX_SID"]);
}

#[test]
fn label_of_ours_never_swaps_to_the_label_field_of_an_srv6_route() {
    let border = with(client(3, &[VPN4]), |peer| peer.next_hop = NextHopSetting::Own);
    let mut lab = Lab::new([client(2, &[VPN4]), border]);
    let action = |lab: &Lab| lab.speaker().labels(None, 1)[0].action.to_string();
    lab.send(2, &vpn_route(9, P, &[]));
    assert!(action(&lab).starts_with("swap"));
    lab.send(2, &vpn_route(9, P, &[dt4(TRANSPOSED)]));
    assert_eq!(action(&lab), "drop");
}

#[test]
fn srv6_route_leaves_with_implicit_null_where_its_next_hop_changes() {
    let own = with(client(3, &[LABELED]), |peer| peer.next_hop = NextHopSetting::Own);
    let mut lab = Lab::new([client(2, &[LABELED]), own, client(4, &[LABELED])]);
    lab.send(2, &labeled(&service(&information(END_DT4, ""))));
    lab.expect(3, &["label 3 via 192.0.2.1"]);
    lab.expect(4, &["label 100 via 192.0.2.2"]);
    assert_eq!(lab.speaker().labels(None, 1), []);
}

#[test]
fn next_hop_from_an_import_policy_is_a_new_one_too() {
    let ours = editing(Edit::SetNextHop(NextHopChange::Address(ip(1))));
    let peers = [with(client(2, &[VPN4]), |peer| peer.import = ours), client(3, &[VPN4])];
    let mut lab = Lab::new(peers.map(super::aigp::enabled));
    lab.send(2, &vpn_route(9, P, &[dt4(TRANSPOSED)]));
    assert!(lab.why(P, 3).contains("its label is a part of its SRv6 SID"));
    lab.send(2, &vpn_route(9, Q, &[super::aigp::aigp(5)]));
    lab.expect(3, &["via 192.0.2.1 && AIGP 6"]);
}

#[test]
fn forwarding_plane_is_given_the_whole_sid_and_no_label() {
    let mut lab = reflector();
    let options =
        with(FeedOptions::default(), |it| (it.family, it.forwarding) = (Some(LABELED), Some(1)));
    let feed = lab.sim.with_speaker(lab.dut, |speaker, _| speaker.open_feed(options)).unwrap();
    lab.send(2, &labeled(&service(&information(END_DT4, TRANSPOSED))));
    let item = lab.sim.with_speaker(lab.dut, |speaker, _| speaker.poll_feed(feed));
    let Some(FeedItem::Forward { gateways, .. }) = item else { panic!("{item:?}") };
    // Label 100 is 0x00064, of which the high 16 bits are the function.
    assert_eq!((gateways[0].labels, gateways[0].srv6_sid), (None, "2001:db8:1:1:6::".parse().ok()));
}

#[test]
fn sid_that_transposes_more_than_its_function_is_not_originated() {
    let sid: Srv6Sid = "2001:db8:: end.dt4 structure 40/24/8/0 transposed 16@56".parse().unwrap();
    assert_eq!(sid.flaw(VPN4), None);
    assert_eq!(sid.flaw_to_send(VPN4), Some("more bits are transposed than its function has"));
}
