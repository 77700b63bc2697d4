//! FRR's `bgpd`, alone or with `zebra`, through `vtysh`.

use std::cell::Cell;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::route::items;
use super::{Family, Field, Route, Router};
use crate::lab::{Host, Process, output, require, wait};

/// What zebra keeps of root's capabilities, and the two with which it gives up the rest.
const ZEBRA_CAPABILITIES: &str = "+net_admin,+net_raw,+sys_admin,+setuid,+setgid";

/// A running FRR.
pub(crate) struct Frr {
    pub(crate) process: Process,
    zebra: Option<Process>,
    host: Host,
    route_maps: Cell<u32>,
}

impl Frr {
    /// Starts `bgpd` alone.
    pub(crate) fn start(host: &Host, config: &str) -> Result<Frr> {
        Frr::launch(host, config, None)
    }

    /// Starts `zebra` and `bgpd`, which link-local next hops and kernel routes need.
    pub(crate) fn start_with_zebra(host: &Host, config: &str) -> Result<Frr> {
        let program = require("/usr/lib/frr/zebra", "frr")?;
        // Unlike bgpd, zebra insists on changing to FRR's user, who must be able to write here.
        output(host.command("chown").args(["frr:frr", "."]))?;
        // The change would cancel the signal that ends zebra with this task, so it is made first.
        let mut zebra = host.command("setpriv");
        zebra.args(["--reuid=frr", "--regid=frr", "--init-groups", "--pdeathsig=KILL"]);
        zebra.args(["--inh-caps", ZEBRA_CAPABILITIES, "--ambient-caps", ZEBRA_CAPABILITIES]);
        zebra.arg(program);
        let config = &format!("debug bgp zebra\n{config}");
        Frr::launch(host, config, Some(spawn(host, "zebra", "debug zebra events\n", &mut zebra)?))
    }

    /// A family as FRR's commands name it.
    pub(crate) fn family_name(family: Family) -> String {
        format!("{} {}", family.afi(), family.safi().replace("labeled", "labeled-unicast"))
    }

    /// Runs `vtysh` commands in `bgpd`, one to a line.
    pub(crate) fn ask(&self, commands: &str) -> Result<String> {
        ask(&self.host, "bgpd", commands)
    }

    /// Runs a `show` command and parses its JSON form.
    pub(crate) fn show(&self, what: &str) -> Result<Value> {
        let text = self.ask(&format!("show {what} json"))?;
        serde_json::from_str(&text).with_context(|| format!("FRR printed {text}"))
    }

    /// Enables an interface that has no carrier, and waits until `bgpd` has had all the news of it.
    ///
    /// `bgpd` 8.4 is two clients of `zebra`, one of them for VNC, and acts on each one's copy of "the
    /// interface is down". A copy that comes after a router advertisement makes it forget that
    /// neighbour, and `zebra` does not name it again. Only their logs show what is still on its way.
    /// `zebra` can also miss the link-local address of a new interface that has carrier at once.
    pub(crate) fn enable_without_carrier(&self, interface: &str) -> Result<()> {
        let zebra = self.zebra.as_ref().context("FRR runs without zebra")?;
        self.host.ip(&format!("link set dev {interface} up"))?;
        wait(&format!("FRR to have heard of {interface}"), || {
            let state = ask(&self.host, "zebra", &format!("show interface {interface}"))?;
            ensure!(state.contains("is up, line protocol is down"), "zebra says {state}");
            let log = zebra.log();
            // News of an earlier interface of this name is not logged if it comes after its deletion.
            let count = |log: &str, deleted: String, down: String| {
                log.rsplit(&deleted).next().unwrap_or_default().matches(&down).count()
            };
            let of_zebra = |what| format!("ZEBRA_INTERFACE_{what} {interface} ");
            let sent = count(&log, of_zebra("DELETE"), of_zebra("DOWN"));
            let due = sent * log.matches("says hello").count();
            let of_bgpd = |what| format!("Intf {what} VRF 0 IF {interface}\n");
            let heard = count(&self.process.log(), of_bgpd("del"), of_bgpd("down"));
            ensure!(heard == due && due > 0, "bgpd has had {heard} of {due} messages");
            Ok(())
        })
    }

    fn launch(host: &Host, config: &str, zebra: Option<Process>) -> Result<Frr> {
        let flags: &[&str] = if zebra.is_some() { &["-S"] } else { &["-S", "-Z"] };
        // Without this, a change to a route map takes effect after five seconds.
        let config = format!("bgp route-map delay-timer 1\n{config}\n");
        let mut bgpd = host.command(require("/usr/lib/frr/bgpd", "frr")?);
        let process = spawn(host, "bgpd", &config, bgpd.args(flags))?;
        Ok(Frr { process, zebra, host: host.clone(), route_maps: Cell::new(0) })
    }

    fn network(&self, route: &Route, verb: &str, suffix: &str) -> Result<()> {
        let (family, prefix) = (Frr::family_name(route.family), &route.prefix);
        let key = route.spell(&[(Field::Rd, "rd {}"), (Field::Label, "label {}")]).join(" ");
        self.ask(&format!(
            "configure\nrouter bgp\naddress-family {family}\n{verb} {prefix} {key} {suffix}"
        ))?;
        Ok(())
    }
}

impl Router for Frr {
    fn name(&self) -> &'static str {
        "FRR"
    }

    fn announce(&self, route: &Route) -> Result<()> {
        let map = format!("route-map own{}", self.route_maps.replace(self.route_maps.get() + 1));
        let settings = route.spell(&[
            (Field::Med, "set metric {}"),
            (Field::Communities, "set community {}"),
            (Field::LargeCommunities, "set large-community {}"),
            (Field::Targets, "set extcommunity rt {}"),
        ]);
        self.ask(&format!("configure\n{map} permit 1\n{}", settings.join("\n")))?;
        self.network(route, "network", &map)
    }

    fn withdraw(&self, route: &Route) -> Result<()> {
        self.network(route, "no network", "")
    }

    fn paths(&self, family: Family, prefix: &str) -> Result<Vec<Route>> {
        let answer = self.show(&format!("bgp {} {prefix}", Frr::family_name(family)))?;
        let key = Route::new(family, prefix);
        if !family.is_vpn() {
            return Ok(parse_paths(&key, &answer));
        }
        let by_rd = answer.as_object().into_iter().flatten();
        Ok(by_rd.flat_map(|(rd, entry)| parse_paths(&key.with(Field::Rd, rd), entry)).collect())
    }
}

fn spawn(host: &Host, name: &str, config: &str, command: &mut Command) -> Result<Process> {
    command.args(["--vty_port", "0", "--log", "stdout"]);
    command.arg("--config_file").arg(host.write(&format!("{name}.conf"), config)?);
    command.arg("--pid_file").arg(host.path(&format!("{name}.pid")));
    command.arg("--socket").arg(host.path("zserv.sock"));
    command.arg("--vty_socket").arg(host.path(""));
    let mut process = host.spawn(name, command)?;
    // FRR keeps crash buffers for each process, at a path that no flag changes.
    process.leaves_behind(format!("/var/tmp/frr/{name}.{}", process.id()).into());
    process.ready(|| ask(host, name, "show version"))?;
    Ok(process)
}

fn ask(host: &Host, daemon: &str, commands: &str) -> Result<String> {
    let mut vtysh = host.command(require("vtysh", "frr")?);
    vtysh.args(["--daemon", daemon, "--vty_socket"]).arg(host.path(""));
    output(vtysh.args(commands.lines().flat_map(|line| ["-c", line])))
}

fn parse_paths(key: &Route, entry: &Value) -> Vec<Route> {
    let parse = |path| {
        let route = key.clone().with_json(
            path,
            &[
                (Field::Label, "/remoteLabel"),
                (Field::NextHop, "/nexthops/0/ip"),
                (Field::AsPath, "/aspath/string"),
                (Field::Med, "/metric"),
                (Field::LocalPref, "/locPrf"),
                (Field::Communities, "/community/string"),
                (Field::LargeCommunities, "/largeCommunity/string"),
                (Field::Targets, "/extendedCommunity/string"),
                (Field::Originator, "/originatorId"),
                (Field::ClusterList, "/clusterList/list"),
                (Field::OnlyToCustomer, "/otc"),
            ],
        );
        let without = |field, noise| route.get(field).unwrap_or_default().replace(noise, "");
        route
            .with(Field::AsPath, without(Field::AsPath, "Local"))
            .with(Field::Targets, without(Field::Targets, "RT:"))
    };
    items(&entry["paths"]).map(parse).collect()
}
