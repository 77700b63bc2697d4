//! Text forms: every value's, policy patterns, route lines and the configuration file. What is
//! accepted prints as text that reads back, and a configuration makes a speaker. What is refused
//! gets a harmless message.
//!
//! An input is an octet that chooses the reader, then the text.

use std::fmt::{Debug, Display};
use std::str::FromStr;

use bgp_cli::fuzzing;
use bgp_fsm::{RemoteAsn, Time};
use bgp_rib::policy::{AsPathPattern, CommunityKind, CommunityPattern, PrefixRange};
use bgp_rib::{PeerAddress, Speaker};
use bgp_wire::*;

use super::{oracle, samples, speaker};

type Reader = fn(&str) -> bool;

/// Each reader, with text that it accepts.
const READERS: &[(Reader, &[&str])] = &[
    (configuration, &[speaker::CONFIGURATION, OTHER_KEYS]),
    (route_line, &[ROUTE_LINE, "mac-ip mac 02:00:00:00:00:01 rd 1:1 label 7", "::/0 label 3/4"]),
    (destination, &[]),
    (path_pattern, &["^64501+ (1|2)? .* [3-9]{1,2}$", "_64501_"]),
    (community_pattern, &["no-export", "*:100-199", "1:*:3", "[2001:db8::1]:*"]),
    (duration, &["90s", "500ms", "1h"]),
    (value::<Asn>, &["AS1.10"]),
    (value::<RemoteAsn>, &["internal", "64500"]),
    (value::<PeerAddress>, &["fe80::2%eth0", "10.0.0.0/24", "eth0"]),
    (value::<PrefixRange>, &["10.0.0.0/8 ge 16 le 24"]),
    (value::<Family>, &["vpnv4", "25/70"]),
    (value::<FamilySet>, &["ipv4-unicast, evpn"]),
    (value::<Role>, &["route-server-client"]),
    (value::<Origin>, &["incomplete"]),
    (value::<Aggregator>, &["64500 10.0.0.1"]),
    (value::<AsPathBuf>, &["(1 2) [3,4] 5 6 {7,8}"]),
    (value::<NextHop>, &["2001:db8::1 fe80::1", "10.0.0.1"]),
    (value::<Community>, &["blackhole", "1:2"]),
    (value::<LargeCommunity>, &["1:2:3"]),
    (value::<ExtendedCommunity>, &["origin:1:2", "encap:8", "router-mac:02:00:00:00:00:01"]),
    (value::<Ipv6ExtendedCommunity>, &["target:[2001:db8::1]:5"]),
    (value::<RouteTarget>, &["10.0.0.1:5", "[2001:db8::1]:5", "4200000000:1"]),
    (value::<RouteDistinguisher>, &["1.10:5", "0x0102030405060708"]),
    (value::<Label>, &["16"]),
    (value::<LabelStack>, &["16/17"]),
    (value::<EvpnLabel>, &["10010"]),
    (value::<MacAddress>, &["02:00:00:00:00:01"]),
    (value::<EthernetSegmentId>, &["00:01:02:03:04:05:06:07:08:09"]),
    (value::<Srv6Sid>, &["2001:db8:: end.dt4 structure 40/24/16/0 transposed 16@64", ":: 68"]),
];

const ROUTE_LINE: &str = "10.1.0.0/16 2001:db8::/32 med 1 local-pref 2 origin egp as-path 1 2 \
    communities 1:2 no-export large-communities 1:2:3 extended-communities encap:8 rd 1:1 label 16 \
    route-targets 1:1 [2001:db8::1]:5 next-hop 2001:db8::1";

/// What the speaker target's configuration has no use for.
const OTHER_KEYS: &str = r#"
asn = "1.10"
router-id = 1
cluster-id = "10.0.0.8"
listen = ["127.0.0.1:1790", 1791]
metrics = 9179
control-socket = "bgp.sock"
log-format = "json"
kernel = { table = 100, protocol = 200, metric = 1, max-paths = 8, export = ["p"], source = "10.0.0.1" }
router-advertisements = { except = ["eth0"] }
redistribute = [{ from = "connected", to = "ipv4", interfaces = ["lo", "eth*"], policy = "p" }]
route = [{ prefix = "10.0.0.0/8", kernel = "blackhole" }]
group = [{ name = "g", asn = "external", password = "x", ttl-security = 1, keepalive = "2s" }]
peer = [{ interface = "eth0", group = "g", link-local-form = "alone", next-hop = ["10.0.0.1"] }]
prefix-set = [{ name = "s", prefixes = ["10.0.0.0/8 le 24"] }]
[[policy]]
name = "p"
rule = [{ prefix-set = "s", as-path = "^1+$", set-local-pref = 200, action = "accept" }]
"#;

pub(crate) fn run(input: &[u8]) -> bool {
    let [choice, bytes @ ..] = input else { return false };
    fuzzing::text(bytes).is_ok_and(|text| READERS[usize::from(*choice) % READERS.len()].0(&text))
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let seed = |reader: u8, text: &str| [&[reader], text.as_bytes()].concat();
    let listed = (0..).zip(READERS).flat_map(|(at, row)| row.1.iter().map(move |it| seed(at, it)));
    let destinations = samples::DESTINATIONS.iter().map(|(_, nlri)| seed(2, &nlri.to_string()));
    listed.chain(destinations).collect()
}

fn accepted<T>(result: Result<T, impl Display>) -> Option<T> {
    result.map_err(|error| oracle::harmless(&error.to_string())).ok()
}

fn value<T: Display + FromStr<Err: Debug + Display> + PartialEq + Debug>(text: &str) -> bool {
    accepted(text.parse::<T>()).map(oracle::reads_back).is_some()
}

fn duration(text: &str) -> bool {
    accepted(fuzzing::duration(text)).is_some()
}

fn destination(text: &str) -> bool {
    let read =
        |&family| accepted(Nlri::parse(family, text)).map(|it| oracle::destination(family, it));
    Family::KNOWN.iter().filter_map(read).count() > 0
}

fn path_pattern(text: &str) -> bool {
    let Some(pattern) = accepted(text.parse::<AsPathPattern>()) else { return false };
    let again: AsPathPattern = samples::value(&oracle::one_line(&pattern));
    for path in ["", "64501", "1 2 2 3 {4,5}"].map(samples::value::<AsPathBuf>) {
        assert_eq!(pattern.matches(path.as_path()), again.matches(path.as_path()));
    }
    true
}

fn community_pattern(text: &str) -> bool {
    use CommunityKind::{Extended, Large, RouteTarget, Standard};
    let attributes = samples::attributes(0xff);
    let read = |kind| {
        let pattern = accepted(CommunityPattern::parse(kind, text))?;
        assert_eq!(
            CommunityPattern::parse(kind, &oracle::one_line(&pattern)).as_ref(),
            Ok(&pattern)
        );
        Some(pattern.is_in(attributes.view()))
    };
    [Standard, Large, Extended, RouteTarget].into_iter().filter_map(read).count() > 0
}

fn route_line(text: &str) -> bool {
    let both = accepted(fuzzing::route_line(text)).map(|both| both.map(accepted));
    let Some([Some(announcements), withdrawals]) = both else { return false };
    assert!(withdrawals.is_some(), "what can be announced can be withdrawn");
    for routes in announcements {
        oracle::attributes(routes.attributes.view());
        routes.nlri.iter().for_each(|nlri| oracle::destination(routes.family, nlri.clone()));
    }
    true
}

fn configuration(text: &str) -> bool {
    // The keys `file` and `password-file`, however spelled, would have us read this host's files.
    let lowered = text.to_lowercase();
    if ["file", "\\u", "\\x"].iter().any(|part| lowered.contains(part)) {
        return false;
    }
    let Some((config, warnings)) = accepted(fuzzing::configuration(text)) else { return false };
    warnings.iter().for_each(|warning| oracle::harmless(warning));
    let speaker = Speaker::new(config.clone(), 0, Time::ZERO).expect("a checked file");
    assert_eq!(speaker.plan_reload(&config), Ok(Vec::new()), "a reload changes nothing");
    true
}
