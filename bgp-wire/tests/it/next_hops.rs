//! Every form of next hop (RFC 2545, 4659, 4684, 4798, 8950).

use bgp_wire::Verdict::*;
use bgp_wire::*;

use crate::nlri::example;
use crate::support::*;

const ZEROS: &str = "00000000 00000000 00000000 00000000";
const MAPPED: &str = "00000000 00000000 0000ffff c0000201";

fn read(family: Family, field: &str) -> NextHop {
    let message = announcing(family, field, &example(family).0);
    let update = parse(&message);
    assert_eq!(update.faults(), []);
    update.announced().next().unwrap().next_hop().unwrap()
}

#[track_caller]
fn assert_written(family: Family, next_hop: &str, field: &str) {
    let (bytes, nlri) = example(family);
    let written = encode(family, value(next_hop), &base(), &[(0, nlri)], &EncodeContext::default());
    assert_eq!(written, announcing(family, field, &bytes));
}

#[test]
fn each_family_takes_its_own_lengths_and_no_other() {
    for &family in Family::KNOWN {
        let allowed: &[usize] = match (family.afi.0, family.safi.0) {
            (_, 132) => &[4, 16],
            (1, 128 | 129) => &[12, 16, 24, 32, 48],
            (2, 128 | 129) => &[16, 24, 32, 48],
            (2, _) => &[16, 32],
            _ => &[4, 16, 32],
        };
        for len in 0..=64 {
            let message = announcing(family, &"20".repeat(len), &example(family).0);
            let expected = if allowed.contains(&len) { Accept } else { DisableFamily };
            assert_eq!(parse(&message).verdict(), expected, "{family} with {len} octets");
        }
    }
}

#[test]
fn link_local_next_hops_are_accepted_in_every_arrangement() {
    for (family, rd) in [(Family::IPV6_UNICAST, ""), (Family::IPV4_VPN, NO_RD)] {
        for (field, text) in [
            (format!("{rd} {ZEROS} {rd} {LINK_LOCAL}"), ":: fe80::1"),
            (format!("{rd} {LINK_LOCAL} {rd} {LINK_LOCAL}"), "fe80::1 fe80::1"),
            (format!("{rd} {LINK_LOCAL}"), "fe80::1"),
        ] {
            let next_hop = read(family, &field);
            assert_eq!(next_hop.address(), value::<std::net::IpAddr>("fe80::1"));
            assert_eq!((next_hop, next_hop.link_local()), (value(text), Some(value("fe80::1"))));
            assert_written(family, text, &field);
        }
    }
}

#[test]
fn a_second_half_of_zeros_is_ignored() {
    assert_eq!(read(Family::IPV6_UNICAST, &format!("{GLOBAL} {ZEROS}")), value("2001:db8::1"));
}

#[test]
fn next_hop_beside_mp_reach_is_ignored_without_classic_nlri() {
    for stray in ["40 03 04 00000000", "80 03 01 00"] {
        let attributes = format!("{} {BASE} {stray}", reach(Family::IPV6_UNICAST, GLOBAL, "00"));
        let message = body("", &attributes, "");
        assert_eq!((parse(&message).verdict(), parse(&message).attributes()), (Accept, base()));
    }
}

#[test]
fn an_address_that_no_host_can_have_is_a_withdrawal_but_loopback_is_valid() {
    let verdict =
        |address| parse(&body("", &format!("{BASE} 40 03 04 {address}"), PREFIX)).verdict();
    assert_eq!(["00000000", "00000001", "e0000005", "ffffffff"].map(verdict), [TreatAsWithdraw; 4]);
    assert_eq!(verdict("7f000002"), Accept);

    let verdict = |field: &str| parse(&announcing(Family::IPV6_UNICAST, field, "00")).verdict();
    let multicast = GLOBAL.replace("2001", "ff02");
    let invalid = [ZEROS, &ZEROS.repeat(2), &multicast, &MAPPED.replace("c0", "e0")];
    assert_eq!(invalid.map(verdict), [TreatAsWithdraw; 4]);
    assert_eq!(verdict("00000000 00000000 00000000 00000001"), Accept);
}

#[test]
fn ipv6_next_hops_add_to_the_ipv4_ones_in_the_negotiated_families_only() {
    let session = context(|context| context.extended_next_hop = Some([Family::IPV4_VPN].into()));
    let outcome =
        |family, field: &str| judge(&announcing(family, field, &example(family).0), &session);
    assert_eq!(outcome(Family::IPV4_VPN, &format!("{NO_RD} c0000201")), (Accept, None));
    assert_eq!(outcome(Family::IPV4_VPN, &format!("{NO_RD} {GLOBAL}")), (Accept, None));
    assert_eq!(outcome(Family::IPV4_RTC, GLOBAL), (Accept, None));
    let refused = (DisableFamily, Some(FaultCause::NextHopNotNegotiated));
    assert_eq!(outcome(Family::IPV4_UNICAST, GLOBAL), refused);
}

#[test]
fn vpn_next_hops_are_read_without_a_distinguisher_but_written_with_one() {
    let (family, text) = (Family::IPV4_VPN_MULTICAST, "2001:db8::1 fe80::1");
    assert_eq!(read(family, &format!("{GLOBAL} {LINK_LOCAL}")), value(text));
    assert_written(family, text, &format!("{NO_RD} {GLOBAL} {NO_RD} {LINK_LOCAL}"));
}

#[test]
fn an_ipv4_next_hop_of_an_ipv6_route_is_mapped_and_stays_so() {
    for (family, rd) in [(Family::IPV6_LABELED, ""), (Family::IPV6_VPN, NO_RD)] {
        let field = format!("{rd} {MAPPED}");
        assert_eq!(read(family, &field).address().to_string(), "192.0.2.1");
        assert_written(family, &read(family, &field).to_string(), &field);
        assert_written(family, "192.0.2.1", &field);
    }
}

#[test]
fn ipv4_unicast_with_an_ipv6_next_hop_goes_in_mp_reach() {
    assert_written(Family::IPV4_UNICAST, "2001:db8::1", GLOBAL);
}

#[test]
fn a_membership_has_one_plain_address_under_any_afi() {
    assert_written(Family::IPV6_RTC, "192.0.2.1", "c0000201");
    assert_written(Family::IPV4_RTC, "2001:db8::1 fe80::1", GLOBAL);
    assert_written(Family::IPV4_RTC, ":: fe80::1", LINK_LOCAL);
}
