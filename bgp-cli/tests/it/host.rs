//! Next hops and the keys for the kernel, as far as they go on loopback with no privilege.

use serde_json::json;

use crate::lab::{Ended, Lab, assert_has, client, wait};
use crate::script::{INTERNAL, PREFIX, Script};

const TRACKING: &str = "[kernel]\nenabled = false\ntrack-next-hops = true\n";

#[test]
fn path_with_an_unreachable_next_hop_is_explained_and_not_counted_while_tracking_is_on() {
    let lab = Lab::new();
    let _speaker = lab.start(&client(2, ""));
    let mut peer = Script::establish(&lab, 2);
    // The next hop is for documentation, so only a default route covers it, and that resolves nothing.
    peer.update(&[INTERNAL, &[0x40, 3, 4, 198, 51, 100, 9]].concat(), PREFIX);
    lab.await_count("", 1);
    lab.fails("show next-hops", 0, "no next hops");

    lab.configure(&(client(2, "") + TRACKING));
    assert_eq!(lab.ok("reload"), "change track-next-hops\n");
    lab.await_count("", 0);
    let expected = json!({ "address": "198.51.100.9", "reachable": false, "paths": 1 });
    wait("the next hop", || lab.json("show next-hops") == [expected.clone()]);
    assert_eq!(
        lab.control().list(r#"{"command":"next-hops"}"#),
        [expected, json!({ "ok": true, "count": 1 })]
    );
    assert_has(&lab.ok("show next-hops"), "198.51.100.9  unreachable  -     1      -\n");
    assert_has(&lab.ok("show routes 203.0.113.0/24"), "the next hop is unreachable");
    let family = &lab.json("show peers")[0]["families"][0];
    assert_eq!([&family["received"], &family["accepted"]], [1, 0]);

    lab.configure(&client(2, ""));
    lab.ok("reload");
    lab.await_count("", 1);
}

#[test]
fn show_kernel_without_kernel_routes_is_empty_and_says_why() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let shown = lab.run("show kernel --json");
    assert_eq!((shown.code, &*shown.out), (Some(0), ""));
    assert_has(&shown.err, "add or enable [kernel]");
    assert_eq!(lab.control().ask(r#"{"command":"kernel"}"#)["count"], 0);
}

#[test]
fn reload_names_each_changed_key_of_the_host_and_resets_no_session() {
    let lab = Lab::new();
    let _speaker = lab.start(&client(2, ""));
    let _peer = Script::establish(&lab, 2);
    lab.configure(&format!(
        "router-advertisements = false\n{}\
         [kernel]\nenabled = false\nexport = 'reject'\ntrack-vpn-next-hops = true\n\
         [[redistribute]]\nfrom = 'connected'\npolicy = 'reject'",
        client(2, "fast-failover = false")
    ));
    let changes = lab.json("reload");
    let names = changes.iter().map(|it| it.get("key").unwrap_or(&it["change"]));
    assert_eq!(
        Vec::from_iter(names),
        [
            "track-vpn-next-hops",
            "kernel.export",
            "redistribute",
            "peer-changed",
            "router-advertisements"
        ]
    );
    assert_eq!(lab.json("reload").len(), 0);
    assert_eq!(lab.json("show peers")[0]["sessions"][0]["state"], "established");
}

#[test]
fn discard_reaches_the_speaker_from_flags_lines_and_requests_and_shows_in_a_replay() {
    let lab = Lab::new();
    lab.configure(TRACKING);
    let _speaker = lab.launch(&mut lab.command("run bgp.toml --record trace"));
    lab.ok("announce 10.1.0.0/16 --kernel blackhole");
    let lines = b"10.2.0.0/16 kernel unreachable\n10.3.0.0/16\n10.4.0.0/16 kernel=blackhole\n";
    assert_eq!(Ended::of(&mut lab.command("announce -"), lines).code, Some(0));
    lab.fails("announce 10.0.0.0/8 --kernel drop", 2, "not one of \"blackhole\", \"unreachable\"");
    lab.fails("announce 10.0.0.0/8 --kernel blackhole --label 100", 2, "only unicast");

    // When the later of two holders lets go, the earlier one's route is announced again.
    let (mut first, mut second) = (lab.control(), lab.control());
    let encoded = json!([{ "family": "ipv4", "nlri": ["10.5.0.0/16"], "kernel": "blackhole" }]);
    let request = json!({ "command": "announce", "hold": true, "encoded": encoded });
    assert_eq!(first.ask(&request.to_string())["ok"], true);
    for command in ["announce", "withdraw"] {
        let routes = json!([{ "prefix": "10.5.0.0/16", "kernel": "unreachable" }]);
        let request = json!({ "command": command, "hold": true, "routes": routes });
        assert_eq!(second.ask(&request.to_string())["ok"], true);
    }
    lab.ok("stop");

    let transcript = lab.ok("replay trace");
    let announced = transcript.lines().filter_map(|line| line.split_once("announce ipv4-unicast "));
    assert_eq!(
        Vec::from_iter(announced.map(|(_, route)| route)),
        [
            "10.1.0.0/16, blackhole in the kernel",
            "10.2.0.0/16, unreachable in the kernel",
            "10.3.0.0/16",
            "10.4.0.0/16, blackhole in the kernel",
            "10.5.0.0/16, blackhole in the kernel",
            "10.5.0.0/16, unreachable in the kernel",
            "10.5.0.0/16, blackhole in the kernel",
        ]
    );
    assert_has(&transcript, "command follow the host's routes");
}
