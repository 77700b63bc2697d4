//! Our own speaker, through the `bgp` command and its JSON output, as any user would drive it.

use std::path::PathBuf;
use std::process::Command;
use std::sync::OnceLock;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::route::items;
use super::{Family, Field, Route, Router};
use crate::cargo::bgp_binary;
use crate::lab::{Host, Process, output, wait};

static BINARY: OnceLock<PathBuf> = OnceLock::new();

/// A running `bgp run`.
pub(crate) struct Ours {
    pub(crate) process: Process,
    host: Host,
}

impl Ours {
    /// Builds [`Ours::binary`] with a cargo profile. A task does that once, before all else.
    pub(crate) fn build(profile: &str) -> Result<()> {
        BINARY.set(bgp_binary(profile)?).ok().context("the task has built bgp already")
    }

    /// The binary that every speaker of this task runs.
    pub(crate) fn binary() -> Result<&'static PathBuf> {
        BINARY.get().context("the task has not built bgp")
    }

    /// Starts a speaker with a configuration that lacks only the control socket.
    pub(crate) fn start(host: &Host, config: &str) -> Result<Ours> {
        Ours::start_with(host, config, &[])
    }

    /// [`Ours::start`] with flags for `bgp run`.
    pub(crate) fn start_with(host: &Host, config: &str, flags: &[&str]) -> Result<Ours> {
        write_config(host, config)?;
        let mut process =
            host.spawn("bgp", command(host)?.args(["run", "bgp.toml"]).args(flags))?;
        process.ready(|| output(command(host)?.args(["show", "peers"])))?;
        Ok(Ours { process, host: host.clone() })
    }

    /// A `bgp` command that finds this speaker.
    pub(crate) fn command(&self) -> Result<Command> {
        command(&self.host)
    }

    /// Runs a `bgp` command, with arguments split at spaces.
    pub(crate) fn ask(&self, args: &str) -> Result<String> {
        output(self.command()?.args(args.split_whitespace()))
    }

    /// Runs a `bgp` command with `--json` and parses each line.
    pub(crate) fn json(&self, args: &str) -> Result<Vec<Value>> {
        let text = self.ask(&format!("{args} --json"))?;
        let parse = |line| serde_json::from_str(line).with_context(|| format!("not JSON: {line}"));
        text.lines().map(parse).collect()
    }

    /// Replaces the configuration and reloads it.
    pub(crate) fn reload(&self, config: &str) -> Result<()> {
        write_config(&self.host, config)?;
        self.ask("reload").map(drop)
    }

    /// The established sessions with one peer.
    pub(crate) fn sessions(&self, peer: &str) -> Result<Vec<Value>> {
        let peers = self.json(&format!("show peers {peer}"))?;
        let sessions = peers.iter().flat_map(|peer| items(&peer["sessions"]));
        Ok(sessions.filter(|session| session["state"] == "established").cloned().collect())
    }

    /// Waits until exactly `count` sessions with `peer` are established, and returns them.
    pub(crate) fn established(&self, peer: &str, count: usize) -> Result<Vec<Value>> {
        wait(&format!("{count} sessions with {peer}"), || {
            let sessions = self.sessions(peer)?;
            ensure!(sessions.len() == count, "{}", self.ask(&format!("show peers {peer}"))?);
            Ok(sessions)
        })
    }

    fn change(&self, verb: &str, route: &Route, flags: &[(Field, &str)]) -> Result<()> {
        let mut command = self.command()?;
        command.args([verb, &route.prefix, "--family", &route.family.name()]);
        output(command.args(route.spell(flags))).map(drop)
    }
}

impl Router for Ours {
    fn name(&self) -> &'static str {
        "bgp"
    }

    fn announce(&self, route: &Route) -> Result<()> {
        let flags = [
            (Field::Rd, "--rd={}"),
            (Field::Label, "--label={}"),
            (Field::NextHop, "--next-hop={}"),
            (Field::AsPath, "--as-path={}"),
            (Field::Med, "--med={}"),
            (Field::LocalPref, "--local-pref={}"),
            (Field::Communities, "--communities={}"),
            (Field::LargeCommunities, "--large-communities={}"),
            (Field::Targets, "--route-targets={}"),
        ];
        self.change("announce", route, &flags)
    }

    fn withdraw(&self, route: &Route) -> Result<()> {
        self.change("withdraw", route, &[(Field::Rd, "--rd={}")])
    }

    fn paths(&self, family: Family, prefix: &str) -> Result<Vec<Route>> {
        let pointers = [
            (Field::Rd, "/rd"),
            (Field::Label, "/labels"),
            (Field::NextHop, "/next_hop"),
            (Field::AsPath, "/as_path"),
            (Field::Med, "/med"),
            (Field::LocalPref, "/local_pref"),
            (Field::Communities, "/communities"),
            (Field::LargeCommunities, "/large_communities"),
            (Field::Targets, "/route_targets"),
            (Field::Originator, "/originator_id"),
            (Field::ClusterList, "/cluster_list"),
            (Field::OnlyToCustomer, "/otc"),
        ];
        let paths = self.json(&format!("show routes {prefix} --family {}", family.name()))?;
        let wanted = paths.iter().filter(|path| path["prefix"] == prefix);
        Ok(wanted.map(|path| Route::new(family, prefix).with_json(path, &pointers)).collect())
    }
}

fn command(host: &Host) -> Result<Command> {
    let mut command = host.command(Ours::binary()?);
    command.env("BGP_SOCKET", host.path("bgp.sock"));
    Ok(command)
}

fn write_config(host: &Host, config: &str) -> Result<()> {
    let socket = host.path("bgp.sock");
    host.write("bgp.toml", &format!("control-socket = {socket:?}\n{config}\n")).map(drop)
}
