//! ExaBGP, through its process interface: commands go in from one file, and everything that it
//! receives comes out as JSON into another. It has no table, so its view is that record, replayed.

use std::fs::{self, File};
use std::io::Write;

use anyhow::Result;
use serde_json::Value;

use super::route::{items, join, words};
use super::{Family, Field, Route, Router};
use crate::lab::{Host, Process, require};

/// A running ExaBGP.
pub(crate) struct ExaBgp {
    _process: Process,
    host: Host,
}

impl ExaBgp {
    /// Starts ExaBGP with neighbours from [`ExaBgp::neighbor`]. It dials and does not listen.
    pub(crate) fn start(host: &Host, neighbors: &str) -> Result<ExaBgp> {
        let commands = host.write("commands", "")?;
        let received = host.write("received.json", "")?;
        let (commands, received) = (commands.display(), received.display());
        let relay = format!("tail -n +1 -f --pid=$$ {commands} &\ncat >> {received}\n");
        let relay = host.write("relay.sh", &relay)?;
        let config = format!(
            "process relay {{\n run /bin/sh {};\n encoder json;\n}}\n{neighbors}",
            relay.display()
        );
        let mut command = host.command(require("exabgp", "exabgp")?);
        command.arg(host.write("exabgp.conf", &config)?).envs([
            ("exabgp_daemon_user", "root"),
            ("exabgp_daemon_drop", "false"),
            ("exabgp_api_cli", "false"),
            ("exabgp_api_ack", "false"),
            ("exabgp_log_destination", "stdout"),
        ]);
        Ok(ExaBgp { _process: host.spawn("exabgp", &mut command)?, host: host.clone() })
    }

    /// A `neighbor` block that is wired to this driver. ExaBGP wants one statement to a line.
    pub(crate) fn neighbor(address: &str, settings: &str) -> String {
        let api = "api { processes [ relay ]; receive { parsed; update; } }";
        let block = format!("neighbor {address} {{ {settings} {api} }}");
        block.replace(';', ";\n").replace('{', "{\n").replace('}', "}\n")
    }

    /// Sends a command of the process interface.
    pub(crate) fn tell(&self, command: &str) -> Result<()> {
        let mut file = File::options().append(true).open(self.host.path("commands"))?;
        Ok(file.write_all(format!("{command}\n").as_bytes())?)
    }

    fn events(&self) -> Result<Vec<Value>> {
        let text = fs::read_to_string(self.host.path("received.json"))?;
        let whole = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        Ok(whole.map(serde_json::from_str).collect::<Result<_, _>>()?)
    }

    /// What remains of a family's announcements after the withdrawals: each route's NLRI, next hop
    /// and attributes. `key` names the members of the NLRI that identify a route.
    pub(crate) fn table(&self, family: &str, key: &[&str]) -> Result<Vec<(Value, String, Value)>> {
        let mut table: Vec<(Value, String, Value)> = Vec::new();
        let differ = |a: &Value, b: &Value| key.iter().any(|&member| a[member] != b[member]);
        for event in self.events()? {
            let update = &event["neighbor"]["message"]["update"];
            for nlri in items(&update["withdraw"][family]) {
                table.retain(|(held, ..)| differ(held, nlri));
            }
            // A route is listed under each half of its next hop.
            let by_next_hop = update["announce"][family].as_object().into_iter().flatten();
            for (next_hop, all) in by_next_hop.filter(|(hop, _)| !hop.starts_with("fe80:")) {
                for nlri in items(all) {
                    table.retain(|(held, ..)| differ(held, nlri));
                    table.push((nlri.clone(), next_hop.clone(), update["attribute"].clone()));
                }
            }
        }
        Ok(table)
    }

    /// Unicast only: ExaBGP 4.2 would send a multicast route as unicast.
    fn change(&self, verb: &str, route: &Route) -> Result<()> {
        let settings = route.spell(&[
            (Field::NextHop, "next-hop {}"),
            (Field::AsPath, "as-path [ {} ]"),
            (Field::Med, "med {}"),
            (Field::Communities, "community [ {} ]"),
            (Field::LargeCommunities, "large-community [ {} ]"),
        ]);
        self.tell(&format!("{verb} route {} {}", route.prefix, settings.join(" ")))
    }
}

impl Router for ExaBgp {
    fn name(&self) -> &'static str {
        "ExaBGP"
    }

    fn announce(&self, route: &Route) -> Result<()> {
        self.change("announce", route)
    }

    fn withdraw(&self, route: &Route) -> Result<()> {
        self.change("withdraw", route)
    }

    fn paths(&self, family: Family, prefix: &str) -> Result<Vec<Route>> {
        let table = self.table(&format!("{} {}", family.afi(), family.safi()), &["nlri"])?;
        let wanted = table.iter().filter(|(nlri, ..)| nlri["nlri"] == prefix);
        let key = Route::new(family, prefix);
        Ok(wanted.map(|(_, hop, all)| parse_path(key.with(Field::NextHop, hop), all)).collect())
    }
}

fn parse_path(route: Route, attributes: &Value) -> Route {
    let tuples = |key| join(items(&attributes[key]).map(|parts| words(parts).replace(' ', ":")));
    let pointers = [
        (Field::AsPath, "/as-path"),
        (Field::Med, "/med"),
        (Field::LocalPref, "/local-preference"),
        (Field::Originator, "/originator-id"),
        (Field::ClusterList, "/cluster-list"),
    ];
    route
        .with_json(attributes, &pointers)
        .with(Field::Communities, tuples("community"))
        .with(Field::LargeCommunities, tuples("large-community"))
}
