//! `Update::changes`: the order of RFC 4271 §4.3, and the error handling of RFC 7606.

use bgp_wire::{Family, RouteChange};

use crate::support::*;

const ORIGIN_AND_PATH: &str = "40 01 01 00  40 02 06 02 01 0000fde9";
const NEXT_HOP: &str = "40 03 04 c0000201";
const IPV6_NEXT_HOP: &str = "20010db8 00000000 00000000 00000001";

fn changes(body: &[u8]) -> Vec<String> {
    let describe = |change| match change {
        RouteChange::WithdrawFamily(family) => format!("-{family}"),
        RouteChange::Withdraw(routes) => {
            assert_eq!(routes.next_hop(), None);
            format!("-{}", routes.nlri().next().unwrap().1)
        }
        RouteChange::Announce(announced) => {
            let nlri = announced.routes().nlri().next().unwrap().1;
            format!("+{nlri} from {}", announced.attributes().view().as_path())
        }
    };
    parse(body).changes().map(describe).collect()
}

/// Withdraws and announces one prefix of each IP version.
fn in_all_four_places(extra: &str) -> Vec<u8> {
    let reach = reach(Family::IPV6_UNICAST, IPV6_NEXT_HOP, "20 20010db8");
    let unreach = unreach(Family::IPV6_UNICAST, "20 20010db8");
    body("08 0a", &format!("{reach} {unreach} {ORIGIN_AND_PATH} {NEXT_HOP} {extra}"), "08 0a")
}

const APPLIED: [&str; 4] =
    ["-10.0.0.0/8", "-2001:db8::/32", "+10.0.0.0/8 from 65001", "+2001:db8::/32 from 65001"];

#[test]
fn withdrawals_come_before_announcements() {
    assert_eq!(changes(&in_all_four_places("")), APPLIED);
}

#[test]
fn discarded_attribute_leaves_the_announcements() {
    let atomic_aggregate_with_a_value = "40 06 01 00";
    assert_eq!(changes(&in_all_four_places(atomic_aggregate_with_a_value)), APPLIED);
}

#[test]
fn treat_as_withdraw_turns_every_announcement_into_a_withdrawal() {
    let short_communities = "c0 08 03 000001";
    let expected = ["-10.0.0.0/8", "-2001:db8::/32"].repeat(2);
    assert_eq!(changes(&in_all_four_places(short_communities)), expected);
}

#[test]
fn unreadable_family_is_withdrawn_whole_and_hides_no_other_fault() {
    let too_long = reach(Family::IPV6_UNICAST, IPV6_NEXT_HOP, "81 20010db8");
    let sound = body("", &format!("{too_long} {ORIGIN_AND_PATH} {NEXT_HOP}"), "08 0a");
    assert_eq!(changes(&sound), ["-ipv6-unicast", "+10.0.0.0/8 from 65001"]);
    let without_next_hop = body("", &format!("{too_long} {ORIGIN_AND_PATH}"), "08 0a");
    assert_eq!(changes(&without_next_hop), ["-ipv6-unicast", "-10.0.0.0/8"]);
}

#[test]
fn end_of_rib_changes_nothing() {
    assert!(changes(&body("", "", "")).is_empty());
}
