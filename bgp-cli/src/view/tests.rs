//! The shapes that need a host with links, which a test without privilege cannot give the program.

use std::fs;

use bgp_fsm::Time;
use bgp_rib::{
    Command, Config, HostChange, HostRedistribution, HostRoute, HostSource, Leg, RouteQuery,
    Speaker,
};
use serde_json::json;

use super::*;
use crate::output::Output;

fn printed(write: impl FnOnce(&mut Output) -> std::io::Result<()>) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    write(&mut Output::to(file.reopen().unwrap())).unwrap();
    fs::read_to_string(file.path()).unwrap()
}

#[test]
fn routes_of_the_host_name_their_source() {
    let mut config = Config::new(bgp_wire::Asn(65000), [10, 0, 0, 1].into());
    config.redistribute_host =
        [HostSource::Connected, HostSource::Kernel].map(HostRedistribution::new).into();
    let mut speaker = Speaker::new(config, 1, Time::ZERO).unwrap();
    let interface = bgp_rib::Interface::new("eth0", vec!["10.0.1.1/24".parse().unwrap()]);
    let route = HostRoute::new(Leg::new("eth0", "10.0.1.2".parse().ok()).into(), 0);
    let changes =
        vec![HostChange::Routes("10.9.0.0/24".parse().unwrap(), vec![route]), HostChange::Complete];
    for command in [Command::SetInterfaces(vec![interface]), Command::UpdateHost(changes)] {
        speaker.handle_command(Time::ZERO, command).unwrap();
    }
    speaker.handle_timeout(Time::ZERO);
    let routes = speaker.routes(&RouteQuery::default()).unwrap();
    assert_eq!(
        Vec::from_iter(routes.iter().map(|route| EventJson::route(route).message)),
        [
            "connected ipv4-unicast 10.0.1.0/24 via self, origin incomplete",
            "kernel ipv4-unicast 10.9.0.0/24 via self, origin incomplete"
        ]
    );
}

#[test]
fn equal_cost_path_reads_as_in_use_and_not_as_lost() {
    let route = json!({ "multipath": true, "status": "lost", "reason": "higher router id" });
    let route: RouteJson = serde_json::from_value(route).unwrap();
    let row = printed(|out| RouteTable::default().row(out, &route));
    assert!(row.contains("\n= "), "{row}");
    for text in [row, printed(|out| write_path(out, &route))] {
        assert!(text.contains("in use") && !text.contains("lost"), "{text}");
    }
}

#[test]
fn kernel_routes_have_a_heading_for_each_family_and_say_why_they_are_missing() {
    let legs = json!([
        { "gateway": "fe80::2", "interface": "e1" },
        { "gateway": "10.0.2.2", "interface": "e2", "onlink": true },
    ]);
    let routes = json!([
        { "family": "ipv4-unicast", "prefix": "10.1.0.0/16", "state": "refused", "reason": "no", "legs": legs },
        { "family": "ipv4-unicast", "prefix": "10.2.0.0/16", "state": "omitted", "reason": "why" },
        { "family": "ipv6-unicast", "prefix": "::/0", "state": "installed", "discard": "blackhole" },
    ]);
    let routes: Vec<KernelRouteJson> = serde_json::from_value(routes).unwrap();
    let mut table = KernelTable::default();
    let expected = "\
ipv4-unicast
PREFIX              STATE      FORWARDING
10.1.0.0/16         refused    via fe80::2 dev e1, via 10.0.2.2 dev e2 onlink  (no)
10.2.0.0/16         omitted    (why)

ipv6-unicast
PREFIX                        STATE      FORWARDING
::/0                          installed  blackhole
";
    assert_eq!(printed(|out| routes.iter().try_for_each(|it| table.row(out, it))), expected);
}
