//! Values print as operators write them, and parse back.

use std::fmt::Display;
use std::str::FromStr;

use bgp_wire::*;

use crate::support::*;

/// Each spelling prints as the first.
#[track_caller]
fn assert_spellings<T: FromStr<Err = ParseError> + Display>(spellings: &[&str]) {
    for spelling in spellings {
        assert_eq!(value::<T>(spelling).to_string(), spellings[0]);
    }
}

#[track_caller]
fn assert_refused<T: FromStr<Err = ParseError>>(texts: &[&str]) {
    for text in texts {
        assert!(text.parse::<T>().is_err(), "{text}");
    }
}

#[test]
fn other_spellings_give_the_same_value() {
    assert_spellings::<Asn>(&["65546", " AS65546 ", "as 65546", "1.10", "AS1.10"]);
    assert_spellings::<Family>(&[
        "ipv4-vpn", "VPNv4", " 1/128", "IPv4 VPN", "inet-vpn", "ipv4_vpn",
    ]);
    assert_spellings::<Family>(&["ipv6-labeled", "ipv6 labelled-unicast", "2 / 4"]);
    assert_spellings::<Family>(&["1/133"]);
    assert_spellings::<FamilySet>(&["l2vpn-evpn, ipv4-rtc, 1/133", "1/133,rtc,evpn,rtc"]);
    assert_spellings::<Community>(&["no-export", "NO_EXPORT", "65535:65281"]);
    assert_spellings::<LargeCommunity>(&["65546:1:2", "1.10 : 1 : 2"]);
    assert_spellings::<RouteTarget>(&[
        "65000:1",
        "target:65000:1",
        "RT:AS65000:1",
        "0x0002fde800000001",
    ]);
    assert_spellings::<RouteTarget>(&["[2001:db8::1]:5", " target:[2001:DB8::1]:5 "]);
    assert_spellings::<ExtendedCommunity>(&["origin:192.0.2.1:5", "soo:192.0.2.1:5"]);
    assert_spellings::<ExtendedCommunity>(&["encap:65535", "0x030c00000000ffff"]);
    assert_spellings::<ExtendedCommunity>(&["0x030c000000010000"]);
    assert_spellings::<RouteDistinguisher>(&["65546:1", "1.10:1", "65546L:1"]);
    assert_spellings::<LabelStack>(&["3/16", "implicit-null, 16"]);
    assert_spellings::<Ipv4Prefix>(&["192.0.2.1/32", " 192.0.2.1 "]);
    assert_spellings::<AsPathBuf>(&["1 65546 {3,4} 5", " AS1,1.10{ 3 4 }5 "]);
    assert_spellings::<RtMembership>(&["1:0x0002fde9/64", "AS1:65001:9/64"]);
    assert_spellings::<Origin>(&["incomplete", "?", " Incomplete"]);
}

#[test]
fn a_route_target_gets_the_type_that_its_administrator_needs() {
    for (text, bytes) in [
        ("65000:4294967295", "0002 fde8 ffffffff"),
        ("192.0.2.1:5", "0102 c0000201 0005"),
        ("65536:5", "0202 00010000 0005"),
        ("65000L:5", "0202 0000fde8 0005"),
    ] {
        assert_eq!(value::<RouteTarget>(text).as_bytes(), hex(bytes));
    }
}

#[test]
fn what_is_out_of_range_or_ambiguous_is_refused() {
    assert_refused::<Asn>(&["", "4294967296", "-1", "+1", "1.65536", "é"]);
    assert_refused::<Family>(&["", "ipv5", "1/256"]);
    assert_refused::<Community>(&["65536:1", "1", "1:2:3"]);
    assert_refused::<RouteTarget>(&[
        "65536:65536",
        "192.0.2.1:65536",
        "origin:1:1",
        "2001:db8::1:5",
    ]);
    assert_refused::<ExtendedCommunity>(&["encap:65536", "origin-validation:256"]);
    assert_refused::<Label>(&["1048576"]);
    assert_refused::<LabelStack>(&["", "1/2/3/4/5/6/7/8/9/10/11"]);
    assert_refused::<Ipv6Prefix>(&["::/129", "10.0.0.0/8", "2001:db8::1/64"]);
    assert_refused::<AsPathBuf>(&["1 {2", "1 }", "1 0"]);
    assert_refused::<RtMembership>(&["1:1:1/31", "1:1:1/97"]);
    assert_refused::<EvpnRoute>(&[
        "multicast rd 1:1",
        "multicast rd 1:1 ip ::1 tga 5",
        "mac-ip rd",
        "ethernet-segment rd 1:1 ip 192.0.2.1",
        "ethernet-ad rd 1:1",
    ]);
}

#[test]
fn an_error_names_the_text_the_cause_and_the_cure() {
    assert_eq!(
        "10.0.0.1/8".parse::<Ipv4Prefix>().unwrap_err().to_string(),
        "\"10.0.0.1/8\" is not an IPv4 prefix: it has host bits set; \
         write 10.0.0.0/8 or 10.0.0.1/32"
    );
}

#[test]
fn routes_line_up_in_columns() {
    let nlri = Nlri::parse(Family::IPV4_LABELED, "10.0.0.0/8 label 3").unwrap();
    let row = format!("{:>12}|{nlri:#11}|{nlri:19}|", value::<Ipv4Prefix>("10.0.0.0/8"));
    assert_eq!(row, "  10.0.0.0/8|10.0.0.0/8 |10.0.0.0/8 label 3 |");
}

#[test]
fn every_known_family_has_its_position_and_parses_from_its_name() {
    assert_eq!(Family::KNOWN.len(), 15);
    for (position, &family) in Family::KNOWN.iter().enumerate() {
        assert_eq!((family.index(), value(&family.to_string())), (Some(position), family));
    }
}

#[test]
fn set_operations_cover_unknown_families_too() {
    let (left, right) = (value::<FamilySet>("1/1,2/1,9/9,8/8"), value::<FamilySet>("2/1,9/9,7/7"));
    assert_eq!(left.intersection(&right), value("2/1,9/9"));
    assert_eq!(left.difference(&right), value("1/1,8/8"));
    assert_eq!(left.union(&right).len(), 5);
    assert!(left.intersects(&right) && !left.is_subset(&right));
}
