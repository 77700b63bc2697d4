//! Control requests. One that is accepted means the same when our client writes it, and whatever
//! routes it gives the speaker reach a peer as faultless UPDATEs and leave nothing behind.
//!
//! An input is lines of requests.

use bgp_cli::fuzzing;
use bgp_rib::{Command, Routes};
use serde_json::json;

use super::samples;
use super::speaker::Bench;

pub(crate) fn run(input: &[u8]) -> bool {
    let (mut bench, mut announced, mut all_accepted) = (None, Vec::new(), true);
    for line in input.split(|&octet| octet == b'\n') {
        let Ok(rewritten) = fuzzing::rewrite_request(line) else { return false };
        assert_eq!(fuzzing::rewrite_request(&rewritten).expect("our own request"), rewritten);
        let bench = bench.get_or_insert_with(Bench::new);
        let commands = fuzzing::request(line, bench.speaker());
        all_accepted &= commands.is_ok();
        for command in commands.unwrap_or_default() {
            if let Command::Announce(routes) = &command {
                announced.push(routes.clone());
            }
            all_accepted &= bench.command(command);
        }
    }
    let Some(mut bench) = bench else { return false };
    announced.into_iter().for_each(|routes| _ = bench.command(Command::Retract(routes)));
    bench.finish();
    all_accepted
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let peer = "10.0.0.2";
    let mut requests = vec![
        json!({ "command": "status", "version": 1 }),
        json!({ "command": "peers", "peer": "fe80::2%eth0" }),
        json!({ "command": "routes", "prefix": "10.1.0.1", "vrf": "red", "all": true }),
        json!({ "command": "dump", "from": peer, "count": true }),
        json!({ "command": "next-hops" }),
        json!({ "command": "labels" }),
        json!({ "command": "kernel" }),
        json!({ "command": "announce", "routes": [{ "prefix": "::/0", "kernel": "blackhole" }] }),
        json!({ "command": "watch", "snapshot": true, "family": "vpnv4" }),
        json!({ "command": "reload", "message": "why" }),
        json!({ "command": "add-peer", "text": "[[peer]]", "file": "a.toml", "directory": "/etc" }),
        json!({ "command": "remove-peer", "peer": "192.0.2.0/24" }),
        json!({ "command": "reset", "peer": peer, "family": "evpn", "message": "why" }),
        json!({ "command": "drain", "peer": peer, "undo": true }),
        json!({ "command": "stop", "restart": true }),
        json!({ "command": "announce", "hold": true, "routes": [{
            "prefix": ["10.2.0.0/16"], "vrf": "red", "med": 1, "local-pref": 2, "origin": "egp",
            "as-path": "1 2", "communities": ["1:2"], "large-communities": ["1:2:3"],
            "extended-communities": ["encap:8"], "next-hop": "10.0.0.9",
        }] }),
    ]
    .into_iter()
    .map(|request| request.to_string())
    .collect::<Vec<_>>();
    for (number, (family, nlri)) in (0_u8..).zip(samples::DESTINATIONS.clone()) {
        let mut routes = Routes::new(family, [nlri.clone()]);
        routes.attributes = samples::attributes(number.wrapping_mul(37));
        routes.next_hop = Some(samples::next_hop(family, 0));
        let (family, prefix) = (family.to_string(), nlri.to_string());
        let lines = [
            json!({ "command": "announce", "encoded": [routes] }),
            json!({ "command": "routes", "family": family, "prefix": prefix, "to": "10.0.0.100" }),
            json!({ "command": "withdraw", "routes": [{ "family": family, "prefix": [prefix] }] }),
        ];
        requests.push(lines.map(|line| line.to_string()).join("\n"));
    }
    requests.into_iter().map(String::into_bytes).collect()
}
