//! Named peers, and a configuration in several files, on a running speaker.

use crate::lab::{Lab, assert_has, client, read_until};
use crate::script::Script;

#[test]
fn every_command_takes_a_name_and_events_show_it() {
    let lab = Lab::new();
    let range = "[[peer]]\nrange = 'NET.128/25'\nasn = 65000\nname = 'guests'\n";
    let _speaker = lab.start(&(client(2, "name = 'Transit-A'") + &client(3, "") + range));
    let (_watch, mut events) = lab.stream("watch --no-routes --json");
    read_until(&mut events, |event| event["event"] == "watching");
    let _peer = Script::establish(&lab, 2);
    let up = read_until(&mut events, |event| event["event"] == "session-up").pop().unwrap();
    assert_eq!(up["peer_name"], "Transit-A");
    lab.await_log("peer NET.2 (Transit-A): ");

    let _guest = Script::establish(&lab, 130);
    let guests = lab.json("show peers guests");
    assert!(guests.len() == 1 && guests[0].get("name").is_none(), "{guests:?}");
    lab.fails("reset guests", 1, "is a range");

    let shown = lab.json("show peers transit-a").remove(0);
    assert_eq!([&shown["name"], &shown["address"]], ["Transit-A", &lab.fill("NET.2")]);
    assert_has(&lab.ok("show peers"), "Transit-A");
    assert_has(&lab.ok("show peers transit-a"), "Transit-A");
    lab.ok("announce 203.0.113.0/24");
    lab.await_count("--to transit-a", 1);
    lab.await_count("--from transit-a", 0);
    for command in ["refresh --out", "drain", "reset", "disable"] {
        lab.ok(&format!("{command} transit-a"));
    }
    let shown = lab.json("show peers NET.2").remove(0);
    assert!(shown["disabled"] == true && shown["draining"] == true);
    assert_eq!(lab.control().ask(r#"{"command":"enable","peer":"transit-a"}"#)["ok"], true);
    lab.fails("reset transit-b", 1, "there is no peer transit-b; did you mean Transit-A?");
    assert_eq!(lab.ok("remove-peer transit-a"), lab.fill("remove peer NET.2\n"));
    lab.fails("reset transit-a", 1, "there is no peer transit-a");
}

#[test]
fn added_peer_has_a_name_that_no_other_may_take() {
    let lab = Lab::new();
    let _speaker = lab.start(&client(2, "name = 'a'"));
    lab.write("new.toml", &client(3, "name = 'A'"));
    lab.fails("add-peer new.toml", 1, "already stands for peer NET.2");
    lab.write("new.toml", &client(3, "name = 'b'"));
    lab.ok("add-peer new.toml");
    lab.configure(&client(2, "name = 'b'"));
    lab.fails("reload --dry-run", 1, "already stands for peer NET.2");
    lab.fails("reload", 1, "already stands for peer NET.2");
    assert_eq!(lab.ok("remove-peer b"), lab.fill("remove peer NET.3\n"));
}

#[test]
fn reload_follows_included_files_and_renaming_moves_nothing() {
    let lab = Lab::new();
    std::fs::create_dir(lab.path("peers")).unwrap();
    lab.write(
        "peers/a.toml",
        &format!("[[group]]\nname = 'g'\ndescription = 'shared'\n{}", client(2, "name = 'old'")),
    );
    lab.configure("include = 'peers/*.toml'\n[[route]]\nprefix = '203.0.113.0/24'");
    let mut speaker = lab.launch(&mut lab.command("run bgp.toml --record trace"));
    let mut peer = Script::establish(&lab, 2);
    peer.next_update();
    lab.write("new.toml", &client(4, "group = 'g'"));
    lab.ok("add-peer new.toml");
    assert_eq!(lab.json("show peers NET.4")[0]["description"], "shared");

    lab.write("peers/b.toml", &client(3, "port = 0\nhold-time = 1"));
    lab.fails("reload", 1, "peers/b.toml:7");
    lab.await_log("peers/b.toml:6");
    lab.await_log("peers/b.toml:7");
    lab.write("peers/b.toml", &format!("[[group]]\nname = 'g'\n{}", client(3, "")));
    lab.write("peers/a.toml", &client(2, "name = 'new'"));
    let changes = lab.ok("reload");
    assert_has(&changes, &lab.fill("change peer NET.2, with no reset"));
    assert_has(&changes, &lab.fill("add peer NET.3"));
    lab.fails("reset old", 1, "there is no peer old");
    // The next thing that the peer hears of is a new route, and not the old one again.
    lab.ok("announce 192.0.2.0/24");
    let nlri = std::iter::repeat_with(|| peer.next_update())
        .map(|[_, _, nlri]| nlri)
        .find(|it| !it.is_empty());
    assert_eq!(nlri.unwrap(), [24, 192, 0, 2]);

    lab.ok("stop");
    assert_eq!(speaker.exit_code(), Some(0));
    assert_has(&lab.ok("sim bgp.toml"), "new");
    std::fs::remove_dir_all(lab.path("peers")).unwrap();
    assert_has(&lab.ok("replay trace --at end --json"), r#""name":"new""#);
}
