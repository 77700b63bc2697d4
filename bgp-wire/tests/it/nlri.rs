//! The NLRI of every family, in both directions.

use bgp_wire::FaultCause as Cause;
use bgp_wire::*;

use crate::support::*;

const ESI: &str = "00112233445566778899";

/// Family, wire form and text.
fn examples() -> Vec<(&'static str, String, String)> {
    let esi = "esi 00:11:22:33:44:55:66:77:88:99";
    let rows = [
        ("1/1", "18 cb0071", "203.0.113.0/24"),
        ("1/2", "00", "0.0.0.0/0"),
        ("2/1", "21 20010db880", "2001:db8:8000::/33"),
        ("2/2", "80 GLOBAL", "2001:db8::1/128"),
        ("1/4", "30 000641 cb0071", "203.0.113.0/24 label 100"),
        ("2/4", "38 000021 20010db8", "2001:db8::/32 label 2"),
        ("1/128", "70 fffff1 RD cb0071", "65000:1:203.0.113.0/24 label 1048575"),
        ("1/128", "58 000641 0001 c0000201 0005", "192.0.2.1:5:0.0.0.0/0 label 100"),
        ("2/128", "78 000641 0002 fa56ea00 0007 20010db8", "4200000000:7:2001:db8::/32 label 100"),
        ("1/129", "58 RD cb0071", "65000:1:203.0.113.0/24"),
        ("2/129", "60 RD 20010db8", "65000:1:2001:db8::/32"),
        (
            "25/65",
            "0011 RD 0005 0001 0008 003e81",
            "vpls rd 65000:1 ve 5 offset 1 size 8 label 1000",
        ),
        ("25/65", "000c RD c0000201", "auto-discovery rd 65000:1 pe 192.0.2.1"),
        ("25/70", "01 19 RD ESI 00000007 000064", "ethernet-ad rd 65000:1 ESI tag 7 label 100"),
        (
            "25/70",
            "02 21 RD 00000000000000000000 00000007 30 020000000001 00 002774",
            "mac-ip rd 65000:1 tag 7 mac 02:00:00:00:00:01 label 10100",
        ),
        (
            "25/70",
            "02 34 RD ESI 00000000 30 020000000001 80 GLOBAL 000064 0000c8",
            "mac-ip rd 65000:1 tag 0 mac 02:00:00:00:00:01 ip 2001:db8::1 ESI label 100 label2 200",
        ),
        ("25/70", "03 11 RD 00000007 20 c0000201", "multicast rd 65000:1 tag 7 ip 192.0.2.1"),
        ("25/70", "04 23 RD ESI 80 GLOBAL", "ethernet-segment rd 65000:1 ESI ip 2001:db8::1"),
        (
            "25/70",
            "05 22 RD ESI 00000000 18 cb007100 00000000 000064",
            "ip-prefix rd 65000:1 tag 0 prefix 203.0.113.0/24 ESI label 100",
        ),
        (
            "25/70",
            "05 3a RD 00000000000000000000 00000000 80 GLOBAL GLOBAL 000000",
            "ip-prefix rd 65000:1 tag 0 prefix 2001:db8::1/128 gateway 2001:db8::1 label 0",
        ),
        ("1/132", "60 0000fde8 0002fde900000007", "65000:65001:7"),
        ("1/132", "00", "default"),
        ("2/132", "c0 0000fde8 0002 GLOBAL 0005", "65000:[2001:db8::1]:5"),
        ("25/132", "60 0000fde8 0602020000000001", "65000:es-import:02:00:00:00:00:01"),
    ];
    let wire = |text: &str| text.replace("RD", RD).replace("ESI", ESI).replace("GLOBAL", GLOBAL);
    rows.map(|(family, bytes, text)| (family, wire(bytes), text.replace("ESI", esi))).into()
}

/// One route of `family`, on the wire and as a value.
pub(crate) fn example(family: Family) -> (String, Nlri) {
    let (_, bytes, text) = examples().into_iter().find(|row| family == value(row.0)).unwrap();
    (bytes, Nlri::parse(family, &text).unwrap())
}

fn withdrawn(family: Family, nlri: &str) -> Vec<String> {
    let message = body("", &unreach(family, nlri), "");
    let sections = parse(&message).withdrawn();
    sections.flat_map(|section| section.nlri()).map(|(_, nlri)| nlri.key_text()).collect()
}

fn announced(family: Family, nlri: &str, context: &DecodeContext) -> Result<Vec<String>, Cause> {
    let message = announcing(family, &usual_next_hop(family).0, nlri);
    let update = Update::parse(&message, context).unwrap();
    update.faults().first().map_or(Ok(texts(update.announced())), |fault| Err(fault.cause()))
}

#[test]
fn every_family_is_read_and_written_as_its_rfc_draws_it_with_and_without_path_ids() {
    for (family, bytes, text) in examples() {
        let family: Family = value(family);
        let (field, next_hop) = usual_next_hop(family);
        let nlri = Nlri::parse(family, &text).unwrap();
        assert_eq!(nlri.to_string(), text);
        assert_eq!(Nlri::parse(family, &nlri.key_text()), Ok(nlri.key()));
        for (path_id, id_bytes) in [(0, ""), (0x0102_0304, "01020304")] {
            let routes = format!("{id_bytes} {bytes}").repeat(2);
            let message = match family {
                Family::IPV4_UNICAST => body("", &format!("{BASE} {NEXT_HOP}"), &routes),
                _ => announcing(family, &field, &routes),
            };
            let (mut sending, mut reading) = (EncodeContext::default(), DecodeContext::default());
            sending.add_path = path_id != 0;
            reading.add_path.extend(sending.add_path.then_some(family));

            let update = Update::parse(&message, &reading).unwrap();
            let read: Vec<_> = update.announced().flat_map(|section| section.nlri()).collect();
            assert_eq!(read, vec![(path_id, nlri.clone()); 2]);
            let section = update.announced().next().unwrap();
            assert_eq!((section.nlri().count(), section.nlri().last()), (2, Some(read[1].clone())));
            assert_eq!(encode(family, next_hop, &base(), &read, &sending), message, "{text}");
        }
    }
}

#[test]
fn a_withdrawal_names_the_same_route_whatever_its_label_field() {
    for label in ["800000", "000000", "000641"] {
        assert_eq!(
            withdrawn(Family::IPV4_LABELED, &format!("30 {label} cb0071")),
            ["203.0.113.0/24"]
        );
        let vpn = format!("70 {label} {RD} cb0071");
        assert_eq!(withdrawn(Family::IPV4_VPN, &vpn), ["65000:1:203.0.113.0/24"]);
    }
}

#[test]
fn we_withdraw_with_one_field_of_0x800000() {
    let (family, context) = (Family::IPV4_VPN, EncodeContext::default());
    let nlri = Nlri::parse(family, "65000:1:203.0.113.0/24 label 100/200").unwrap();
    let expected = body("", &unreach(family, &format!("70 800000 {RD} cb0071")), "");
    assert_eq!(encode_withdrawal(family, &[(0, nlri)], &context), expected);
}

#[test]
fn a_withdrawn_stack_is_walked_only_if_one_field_gives_an_impossible_length() {
    assert_eq!(withdrawn(Family::IPV4_LABELED, "48 000640 000c81 cb0071"), ["203.0.113.0/24"]);
    assert_eq!(withdrawn(Family::IPV4_LABELED, "38 000640 000c81 0a"), ["0.12.129.10/32"]);
}

#[test]
fn the_bottom_bit_counts_only_with_the_multiple_labels_capability() {
    let family = Family::IPV6_LABELED;
    let stacks = context(|context| context.multiple_labels = [family].into());
    let nlri = "40 000640 200101 0db8";
    assert_eq!(announced(family, nlri, &stacks).unwrap(), ["db8::/16 label 100/131088"]);
    assert_eq!(
        announced(family, nlri, &context(|_| {})).unwrap(),
        ["2001:10d:b800::/40 label 100"]
    );
    assert_eq!(announced(family, "28 000640 2000", &stacks), Err(Cause::NlriBits(40)));
}

#[test]
fn a_stack_that_overflows_the_length_octet_is_refused() {
    let text = |labels| format!("65000:1:2001:db8::1/128 label {labels}");
    assert!(Nlri::parse(Family::IPV6_VPN, &text("1/2")).is_ok());
    assert!(Nlri::parse(Family::IPV6_VPN, &text("1/2/3")).is_err());
}

#[test]
fn a_wrong_nlri_length_is_a_fault_of_the_family() {
    for (family, nlri, cause) in [
        ("1/2", "21 cb00710000".to_owned(), Cause::NlriBits(33)),
        ("1/4", "17 000641".to_owned(), Cause::NlriBits(23)),
        ("1/4", "39 000641 cb00710000".to_owned(), Cause::NlriBits(57)),
        ("1/128", format!("57 000641 {RD}"), Cause::NlriBits(87)),
        ("1/129", format!("3f {RD}"), Cause::NlriBits(63)),
        ("1/129", format!("61 {RD} cb00710000"), Cause::NlriBits(97)),
        ("25/65", format!("000d {RD} c000020100"), Cause::NlriOctets(13)),
        ("25/70", format!("03 11 {RD} 00000007 18 c0000201"), Cause::EvpnRoute(3)),
        ("25/70", format!("03 0d {RD} 00000007 00"), Cause::EvpnRoute(3)),
        (
            "25/70",
            format!("02 21 {RD} {ESI} 00000007 2f 020000000001 00 002774"),
            Cause::EvpnRoute(2),
        ),
        (
            "25/70",
            format!("05 22 {RD} {ESI} 00000000 21 cb007100 00000000 000064"),
            Cause::EvpnRoute(5),
        ),
        ("25/70", format!("01 1a {RD} {ESI} 00000007 000064 00"), Cause::EvpnRoute(1)),
        ("25/70", "09 05 00".to_owned(), Cause::TruncatedNlri),
    ] {
        assert_eq!(announced(value(family), &nlri, &context(|_| {})), Err(cause), "{nlri}");
    }
}

#[test]
fn an_unknown_evpn_type_is_skipped() {
    let nlri = format!("06 02 aabb  03 11 {RD} 00000007 20 c0000201  00 00");
    let routes = announced(Family::L2VPN_EVPN, &nlri, &context(|_| {})).unwrap();
    assert_eq!(routes, ["multicast rd 65000:1 tag 7 ip 192.0.2.1"]);
}

#[test]
fn vpls_nlri_longer_than_a_label_block_is_skipped() {
    let block = format!("{RD} 0005 0001 0008 003e81");
    let nlri = format!("0015 {block} 01000800  0011 {block}");
    let routes = announced(Family::L2VPN_VPLS, &nlri, &context(|_| {})).unwrap();
    assert_eq!(routes, ["vpls rd 65000:1 ve 5 offset 1 size 8 label 1000"]);
}

#[test]
fn a_membership_has_0_or_32_bits_up_to_its_afis_limit() {
    for (family, limit) in [("1/132", 96), ("2/132", 192), ("25/132", 192)] {
        for bits in 0..=255_usize {
            let nlri = format!("{bits:02x} {}", "11".repeat(bits.div_ceil(8)));
            let is_accepted = announced(value(family), &nlri, &context(|_| {})).is_ok();
            assert_eq!(is_accepted, bits == 0 || (32..=limit).contains(&bits), "{family} {bits}");
        }
    }
    assert!(!example(Family::IPV6_RTC).1.fits(Family::IPV4_RTC));
}

#[test]
fn memberships_of_several_lengths_are_distinct_and_match_as_prefixes() {
    let nlri = "00  20 00000016  40 00000016 0002fde9  4d 00000016 0002fde9 ffff
                60 00000016 0002fde9 fff80007";
    let message = announcing(Family::IPV4_RTC, "c0000201", nlri);
    let section = parse(&message).announced().next().unwrap();
    let all: Vec<RtMembership> = section.iter().map(|(_, membership)| membership).collect();
    let shown: Vec<_> = all.iter().map(RtMembership::to_string).collect();
    let expected =
        ["default", "22:any", "22:0x0002fde9/64", "22:0x0002fde9fff8/77", "22:65001:4294443015"];
    assert_eq!(shown, expected);
    let matching = |target| all.iter().filter(|one| one.matches(&value(target))).count();
    assert_eq!(matching("65001:4294443015"), 5);
    assert_eq!(matching("65001:4294901760"), 4);
    assert_eq!(matching("65001:4293918720"), 3);
    assert_eq!(matching("22:1"), 2);
    // The same leading bits in a target of 20 octets.
    assert_eq!(matching("[fde9:fff8:7::]:1"), 5);
    assert!(!value::<RtMembership>("1:[fde9::]:0").matches(&value("65001:0")));
}

#[test]
fn withdrawing_the_default_membership_is_not_end_of_rib() {
    assert_eq!(withdrawn(Family::IPV4_RTC, "00"), ["default"]);
    assert_eq!(parse(&body("", &unreach(Family::IPV4_RTC, "00"), "")).end_of_rib(), None);
}
