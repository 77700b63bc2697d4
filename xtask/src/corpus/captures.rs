//! Captures: `bgp decode --json` must find the messages and values that `tshark` finds.

use std::path::Path;
use std::process::Command;

use anyhow::{Result, bail, ensure};
use serde_json::Value;

use super::{decode, deliberate, file_name};
use crate::lab::{output, require};

/// One kind of value: where tshark has it, where our JSON has it, and how ours becomes theirs.
struct Topic {
    name: &'static str,
    /// Under `bgp.`; `@` stands for `update.path_attribute.`.
    fields: &'static [&'static str],
    /// Keys, through objects and lists.
    paths: &'static [&'static str],
    words: fn(&str) -> Vec<String>,
}

const fn topic(
    name: &'static str,
    fields: &'static [&'static str],
    paths: &'static [&'static str],
    words: fn(&str) -> Vec<String>,
) -> Topic {
    Topic { name, fields, paths, words }
}

const TOPICS: &[Topic] = &[
    topic("message types", &["type"], &["type"], |name| {
        position(&["", "open", "update", "notification", "keepalive", "route-refresh"], name)
    }),
    topic("hold times", &["open.holdtime"], &["hold_time"], whole),
    topic("router ids", &["open.identifier"], &["router_id"], whole),
    topic("capabilities", &["cap.type"], &["capabilities/code"], whole),
    topic("error codes", &["notify.major_error"], &["code"], whole),
    topic(
        "announced prefixes",
        &["nlri_prefix", "mp_reach_nlri_ipv4_prefix", "mp_reach_nlri_ipv6_prefix"],
        &["announced/prefix"],
        address,
    ),
    topic(
        "withdrawn prefixes",
        &["withdrawn_prefix", "mp_unreach_nlri_ipv4_prefix", "mp_unreach_nlri_ipv6_prefix"],
        &["withdrawn/prefix"],
        address,
    ),
    topic("path ids", &["nlri_path_id"], &["announced/path_id", "withdrawn/path_id"], whole),
    topic("MAC addresses", &["evpn.nlri.mac_addr"], &["announced/prefix"], |text| {
        text.split(' ')
            .skip_while(|&word| word != "mac")
            .skip(1)
            .take(1)
            .map(String::from)
            .collect()
    }),
    topic("origins", &["@origin"], &["attributes/origin"], |name| {
        position(&["igp", "egp", "incomplete"], name)
    }),
    topic(
        "AS numbers",
        &["@as_path_segment.as2", "@as_path_segment.as4"],
        &["attributes/as_path"],
        numbers,
    ),
    topic("MEDs", &["@multi_exit_disc"], &["attributes/med"], whole),
    topic("local preferences", &["@local_pref"], &["attributes/local_pref"], whole),
    topic("originators", &["@originator_id"], &["attributes/originator_id"], whole),
    topic("clusters", &["path_attribute.cluster_id"], &["attributes/cluster_list"], whole),
    topic(
        "communities",
        &["@community_as", "@community_value"],
        &["attributes/communities"],
        numbers,
    ),
    topic(
        "large communities",
        &["large_communities.ga", "large_communities.ldp1", "large_communities.ldp2"],
        &["attributes/large_communities"],
        numbers,
    ),
];

/// A file, the topics in which we differ from tshark, and why.
const DELIBERATE: &[(&str, &[&str], &str)] = &[
    (
        "bgp-4byte-asn.pcap",
        &["AS numbers"],
        "we show the one path that AS_PATH and AS4_PATH describe (RFC 6793), and tshark shows both",
    ),
    (
        "bgp-addpath.pcap",
        &["announced prefixes", "withdrawn prefixes", "path ids", "origins", "AS numbers"],
        "the UPDATE has MP_REACH_NLRI twice, which resets a session (RFC 7606), so we show that \
         verdict and the bytes instead of routes",
    ),
    (
        "bgp-extended-optional-parameters-length.pcapng",
        &["capabilities"],
        "tshark does not read the extended parameters of RFC 9072",
    ),
    (
        "bgp_vpn_attrset.pcap",
        &["origins", "AS numbers", "local preferences", "originators", "clusters"],
        "tshark also counts the attributes inside ATTR_SET, which we carry unread",
    ),
];

pub(super) fn compare(file: &Path) -> Result<String> {
    let ours = decode(file, "json")?;
    let mut messages: Vec<Value> =
        ours.lines().map(serde_json::from_str).collect::<Result<_, _>>()?;
    let theirs = tshark(file)?;
    let vpn_routes = compare_vpn_ipv6(file, &mut messages)?;
    let rows: Vec<Vec<&str>> = theirs.lines().map(|row| row.split('\t').collect()).collect();

    let name = file_name(file);
    let (mut first_column, mut compared) = (0, vpn_routes);
    let (mut reasons, mut unexplained) = (Vec::new(), String::new());
    for topic in TOPICS {
        let cells =
            rows.iter().flat_map(|row| row.iter().skip(first_column).take(topic.fields.len()));
        let values = cells.flat_map(|cell| cell.split(',')).filter(|value| !value.is_empty());
        let mut theirs: Vec<_> = values.map(String::from).collect();
        let mut ours = topic.ours(&messages);
        first_column += topic.fields.len();
        ours.sort();
        theirs.sort();
        let excuse = DELIBERATE.iter().find(|row| row.0 == name && row.1.contains(&topic.name));
        match excuse {
            _ if ours == theirs => compared += ours.len(),
            Some((_, topics, why)) => reasons.push(format!("{}: {why}", topics.join(", "))),
            None => unexplained += &format!("\n{}: ours {ours:?}, tshark's {theirs:?}", topic.name),
        }
    }
    if !unexplained.is_empty() {
        bail!("we differ from tshark in{unexplained}");
    }
    reasons.sort();
    reasons.dedup();
    let reasons: String = reasons.iter().map(|reason| deliberate(reason)).collect();
    Ok(format!("{} messages, {compared} equal values{reasons}", messages.len()))
}

/// tshark has VPN-IPv6 routes only as prose. This looks for ours in it, takes them out of
/// `messages`, and returns their number.
fn compare_vpn_ipv6(file: &Path, messages: &mut [Value]) -> Result<usize> {
    let mut ours = Vec::new();
    for message in messages {
        for key in ["withdrawn", "announced"] {
            let Some(Value::Array(routes)) = message.get_mut(key) else { continue };
            let vpn = routes.extract_if(.., |route| route["family"] == "ipv6-vpn");
            ours.extend(
                vpn.map(|it| format!("{}, IPv6={}", it["rd"], it["prefix"]).replace('"', "")),
            );
        }
    }
    if !ours.is_empty() {
        let prose = output(tshark_command(file)?.arg("-V"))?;
        let routes = prose.lines().filter(|line| line.contains(", IPv6="));
        let mut theirs: Vec<_> = routes.filter_map(|line| line.split(" RD=").nth(1)).collect();
        ours.sort();
        theirs.sort_unstable();
        ensure!(ours == theirs, "VPN-IPv6 routes: ours {ours:?}, tshark's {theirs:?}");
    }
    Ok(ours.len())
}

fn tshark_command(file: &Path) -> Result<Command> {
    let mut command = Command::new(require("tshark", "tshark")?);
    // Captures of unprivileged speakers use port 1179, where tshark does not look by itself.
    command.args(["-n", "-d", "tcp.port==1179,bgp", "-Y", "bgp", "-r"]).arg(file);
    Ok(command)
}

/// A row for each packet, with a column for each field of each topic.
fn tshark(file: &Path) -> Result<String> {
    let mut command = tshark_command(file)?;
    command.args(["-T", "fields"]);
    for field in TOPICS.iter().flat_map(|topic| topic.fields) {
        command.arg("-e").arg(format!("bgp.{}", field.replace('@', "update.path_attribute.")));
    }
    output(&mut command)
}

impl Topic {
    fn ours(&self, messages: &[Value]) -> Vec<String> {
        let found = self.paths.iter().flat_map(|path| {
            path.split('/').fold(messages.iter().collect(), |values: Vec<&Value>, key| {
                let inner = values.into_iter().filter_map(|value| value.get(key));
                inner
                    .flat_map(|it| it.as_array().map_or(std::slice::from_ref(it), Vec::as_slice))
                    .collect()
            })
        });
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        found.flat_map(|value| (self.words)(&text(value))).collect()
    }
}

fn whole(text: &str) -> Vec<String> {
    vec![text.to_owned()]
}

fn position(names: &[&str], name: &str) -> Vec<String> {
    names.iter().position(|&known| known == name).map_or(whole(name), |at| vec![at.to_string()])
}

/// The address of an IP prefix, and nothing for other routes.
fn address(prefix: &str) -> Vec<String> {
    let address = prefix.split('/').next().and_then(|it| it.parse::<std::net::IpAddr>().ok());
    address.iter().map(ToString::to_string).collect()
}

fn numbers(text: &str) -> Vec<String> {
    let words = text.split(|c: char| !c.is_ascii_digit());
    words.filter(|word| !word.is_empty()).map(String::from).collect()
}
