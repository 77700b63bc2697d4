//! `bgp add-peer` and `bgp remove-peer`.

use std::fs;

use serde_json::json;

use crate::lab::{Ended, Lab, PORT, assert_has, client, wait};
use crate::script::{NOTIFICATION, PREFIX, Script, holds};

/// A route, a policy that tags it, and a group of passive peers that are sent it.
fn definitions(community: &str) -> String {
    format!(
        "[[group]]\nname = 'clients'\nasn = 65000\npassive = true\nexport = 'tag'\n\
         [[route]]\nprefix = '203.0.113.0/24'\n\
         [[policy]]\nname = 'tag'\nrule = [{{ add-communities = '{community}', action = 'accept' }}]\n"
    )
}

fn member(host: u8, keys: &str) -> String {
    format!("[[peer]]\naddress = 'NET.{host}'\ngroup = 'clients'\n{keys}\n")
}

/// Gives `text` to `bgp add-peer -`.
fn try_add(lab: &Lab, text: &str) -> Ended {
    Ended::of(&mut lab.command("add-peer -"), lab.fill(text).as_bytes())
}

#[track_caller]
fn add(lab: &Lab, text: &str) -> String {
    let ended = try_add(lab, text);
    assert_eq!(ended.code, Some(0), "{ended:?}");
    ended.out
}

/// The last octet of each peer's address.
fn hosts(lab: &Lab) -> Vec<u8> {
    let host = |address: &str| address.rsplit('.').next().unwrap().parse().unwrap();
    lab.json("show peers").iter().map(|peer| host(peer["address"].as_str().unwrap())).collect()
}

#[test]
fn added_peer_follows_its_policy_and_group_through_reloads_until_it_is_removed() {
    let lab = Lab::new();
    let _speaker = lab.start(&definitions("65000:1"));
    // It is the running configuration that counts, and not the file as it is now.
    lab.configure(&definitions("65000:2"));
    lab.write("two.toml", &member(2, ""));
    assert_eq!(lab.json("add-peer two.toml")[0]["change"], "peer-added");
    fs::remove_file(lab.path("two.toml")).unwrap();
    let mut peer = Script::establish(&lab, 2);
    assert!(holds(&peer.next_update()[1], &[0xc0, 8, 4, 0xfd, 0xe8, 0, 1]));

    let planned = lab.json("reload --dry-run");
    assert_eq!((planned.len(), &planned[0]["change"]), (1, &json!("peer-changed")));
    assert_eq!(lab.json("reload"), planned);
    assert!(holds(&peer.next_update()[1], &[0xc0, 8, 4, 0xfd, 0xe8, 0, 2]));
    assert_eq!(lab.ok("reload"), "");

    lab.configure(&definitions("65000:2").replace("passive", "description = 'new'\npassive"));
    lab.ok("reload");
    assert_eq!(lab.json("show peers")[0]["description"], "new");
    add(&lab, &member(2, "description = 'own'"));
    lab.ok("reload");
    assert_eq!(lab.json("show peers")[0]["description"], "own");

    // The session has lasted through all of that, and ends with "Peer De-configured".
    assert_eq!(lab.json("remove-peer NET.2")[0]["change"], "peer-removed");
    assert_eq!(peer.expect(NOTIFICATION), [6, 3]);
    lab.ok("reload");
    lab.fails("remove-peer NET.2", 1, "there is no peer NET.2");
}

#[test]
fn faulty_file_is_shown_at_its_line_and_adds_nobody() {
    let lab = Lab::new();
    let _speaker = lab.start(&(definitions("65000:1") + &member(9, "")));
    let second = |keys| member(2, "") + &member(3, keys);
    for (text, cause, place) in [
        (second("import = 'tga'"), "did you mean \"tag\"?", "standard input:8:"),
        (second("vrf = 'red'"), "no [[vrf]] is named \"red\"", "standard input:8:"),
        (second("max-prefixes = 0"), "allows no route", "standard input:8:"),
        (second("pasword = 'hunter2'"), "did you mean \"password\"?", "standard input:8:"),
        (second("description = x"), "not valid TOML", "standard input:8:"),
        (second("[[policy]]"), "only [[peer]] tables can be added", "standard input:8:"),
        (member(2, "") + &member(2, ""), "given twice", "standard input:6:"),
        (member(2, "") + &member(9, ""), "is in bgp.toml; change it there", "standard input:6:"),
        ("asn = 65000\n".to_owned(), "put a line [[peer]] above it", "standard input:1:"),
        ("# nothing\n".to_owned(), "there is no peer in it", "standard input"),
    ] {
        let ended = try_add(&lab, &text);
        assert_eq!(ended.code, Some(1), "{text}");
        assert_has(&ended.err, cause);
        assert_has(&ended.err, place);
        assert!(!ended.err.contains("hunter2"), "{ended:?}");
    }
    assert_eq!(hosts(&lab), [9]);
    let external = try_add(&lab, &member(2, "asn = 65001"));
    assert_has(&external.err, "warning: standard input:1: ");
    assert_has(&external.err, "no import policy");
}

#[test]
fn fault_in_an_inherited_key_is_shown_in_the_configuration() {
    let lab = Lab::new();
    let _speaker = lab.start("[[group]]\nname = 'clients'\nroute-reflector-client = true");
    let ended = try_add(&lab, &member(2, "asn = 65001"));
    assert_has(&ended.err, "only an internal peer");
    assert_has(&ended.err, "bgp.toml:6:");
}

#[test]
fn reload_that_takes_away_what_an_added_peer_names_is_refused() {
    let lab = Lab::new();
    let _speaker = lab.start(&definitions("65000:1"));
    add(&lab, &(client(2, "import = 'tag'") + &client(3, "")));
    lab.configure(&client(4, ""));
    for command in ["reload --dry-run", "reload"] {
        lab.fails(command, 1, "no [[policy]] is named \"tag\"");
        lab.fails(command, 1, "`bgp remove-peer NET.2`");
    }
    assert_eq!(hosts(&lab), [2, 3]);
    lab.ok("remove-peer NET.2");
    lab.ok("reload");
    assert_eq!(hosts(&lab), [3, 4]);
}

#[test]
fn added_peer_moves_with_its_group_out_of_a_vrf_that_goes() {
    let lab = Lab::new();
    let with_vrf = |name| {
        let group = definitions("65000:1").replace("passive", &format!("vrf = '{name}'\npassive"));
        format!("{group}[[vrf]]\nname = '{name}'\nrd = '1:1'")
    };
    let _speaker = lab.start(&with_vrf("red"));
    add(&lab, &member(2, ""));
    lab.ok("disable NET.2");
    lab.configure(&with_vrf("blue"));
    lab.ok("reload");
    let peer = &lab.json("show peers")[0];
    assert_eq!((&peer["vrf"], &peer["disabled"]), (&json!("blue"), &json!(true)));
}

#[test]
fn configuration_takes_an_added_peer_over_and_brings_a_removed_one_back() {
    let lab = Lab::new();
    let _speaker = lab.start(&client(3, ""));
    add(&lab, &client(2, "description = 'added'"));
    lab.ok("remove-peer NET.3");
    assert_eq!(hosts(&lab), [2]);
    lab.configure(&(client(2, "description = 'configured'") + &client(3, "")));
    lab.ok("reload");
    assert_eq!(hosts(&lab), [2, 3]);
    assert_eq!(lab.json("show peers")[0]["description"], "configured");
    lab.configure("");
    lab.ok("reload");
    assert!(hosts(&lab).is_empty());
}

#[test]
fn added_range_admits_peers_and_takes_them_along_when_it_goes() {
    let lab = Lab::new();
    let _speaker = lab.start(&definitions("65000:1"));
    let text = lab.fill("[[peer]]\nrange = 'NET.0/24'\ngroup = 'clients'");
    let answer = lab.control().ask(&json!({ "command": "add-peer", "text": text }).to_string());
    assert_eq!(answer, json!({ "ok": true }));
    let mut peer = Script::establish(&lab, 7);
    assert_eq!(peer.next_update()[2], PREFIX);
    lab.fails("remove-peer NET.7", 1, "came from the range NET.0/24");
    lab.ok("remove-peer NET.0/24");
    assert_eq!(peer.expect(NOTIFICATION), [6, 3]);
    assert!(hosts(&lab).is_empty());
}

/// The other speaker signs its segments and demands a TTL of 255, so the session comes up only if
/// our listener, or the socket that we dial with, has both the password and the TTL.
#[test]
fn password_and_ttl_security_work_in_both_directions_and_the_trace_replays_without_the_password() {
    for we_dial in [false, true] {
        let (lab, other) = (Lab::new(), Lab::new());
        let peer = |to: &Lab, passive: bool, password: &str| {
            format!(
                "[[peer]]\naddress = '{}'\nport = {PORT}\nasn = 65000\npassive = {passive}\n\
                 connect-retry = 1\nttl-security = 1\n{password}\n",
                to.address(1)
            )
        };
        lab.configure("");
        let mut speaker = lab.launch(&mut lab.command("run bgp.toml --record trace"));
        let head = format!("asn = 65000\nrouter-id = '10.0.0.2'\nlisten = 'NET.1:{PORT}'\n");
        other.write("bgp.toml", &(head + &peer(&lab, we_dial, "password = 'hunter2'")));
        fs::create_dir(lab.path("peers")).unwrap();
        lab.write("peers/key", "hunter2\n");
        lab.write("peers/other.toml", &peer(&other, !we_dial, "password-file = 'key'"));
        lab.ok("add-peer peers/other.toml");
        let _other = other.launch(&mut other.command("run bgp.toml"));
        wait("the session", || lab.json("show peers")[0]["sessions"][0]["state"] == "established");

        lab.write("peers/key", "hunter3\n");
        assert_eq!(lab.json("reload")[0]["change"], "peer-reset");
        lab.ok(&format!("remove-peer {}", other.address(1)));
        lab.ok("stop");
        speaker.exit_code();
        let replay = lab.run("replay trace");
        assert_has(&replay.err, "the output is the same, byte for byte");
        for verb in ["add", "remove"] {
            assert_has(&replay.out, &format!("command {verb} peer {}", other.address(1)));
        }
        assert!(!(replay.out + &lab.log()).contains("hunter"));
        let trace = fs::read(lab.path("trace")).unwrap();
        let found = ["hunter", "secret-1", "secret-2"].map(|it| holds(&trace, it.as_bytes()));
        assert_eq!(found, [false, true, true]);
    }
}

#[test]
fn removed_peer_leaves_no_password_on_the_listener() {
    let lab = Lab::new();
    let _speaker = lab.start("[[peer]]\nrange = 'NET.0/24'\nasn = 65000");
    add(&lab, &client(2, "password = 'hunter2'"));
    lab.ok("remove-peer NET.2");
    // The range admits it, but only if the kernel no longer drops its unsigned segments.
    let _peer = Script::establish(&lab, 2);
    assert_eq!(hosts(&lab), [2]);
}
