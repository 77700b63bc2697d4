//! Plays one script on a host with a speaker and on its twin, and keeps a transcript.

use std::fmt::Write as _;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::Value;

use super::Tally;
use super::feeder::{FEEDERS, Feeders};
use super::oracle::{Oracle, check_others};
use super::plan::{NEXT_HOPS, Version};
use super::script::{Flood, Operation, Round, Script};
use super::state::{State, run_batch};
use crate::bench::wire::ASN;
use crate::daemon::Ours;
use crate::lab::{Host, Lab, PATIENCE, Signal, wait_for};

/// More notifications than fit in the speaker's sockets, which each flood checks.
const FLOOD_LEN: usize = 3000;
/// Long enough for the speaker to have acted, so that a state from before is seldom what passes.
const FIRST_LOOK: Duration = Duration::from_millis(80);

pub(super) struct Trial<'a> {
    script: &'a Script,
    host: Host,
    twin: Host,
    speaker: Ours,
    feeders: Feeders,
    patience: Duration,
    transcript: String,
    tally: Tally,
}

impl<'a> Trial<'a> {
    /// The error of a failure ends with every operation up to it.
    pub(super) fn play(lab: &Lab, script: &'a Script, patience: Duration) -> Result<Tally> {
        let (host, twin) = (lab.bare_host("host")?, lab.bare_host("twin")?);
        let mut transcript = String::new();
        for (setting, is_on) in [
            ("net/ipv4/nexthop_compat_mode", script.lists_objects),
            // A host that does not forward prefers the IPv6 gateways that have answered it.
            ("net/ipv6/conf/all/forwarding", true),
        ] {
            [&host, &twin]
                .iter()
                .try_for_each(|it| it.sysctl(setting, &u8::from(is_on).to_string()))?;
            writeln!(transcript, "# {setting} is {}", u8::from(is_on))?;
        }
        ignore_linkdown(&host, script.ignores_linkdown)?;
        writeln!(
            transcript,
            "# ignore_routes_with_linkdown is {}",
            u8::from(script.ignores_linkdown)
        )?;
        let config =
            format!("asn = {ASN}\nrouter-id = '192.0.2.1'\n[kernel]\nmax-paths = {FEEDERS}\n");
        let speaker = Ours::start(&host, &(config + &Feeders::config()))?;
        let feeders = Feeders::connect(&host)?;
        let tally = Tally::default();
        let mut trial = Trial { script, host, twin, speaker, feeders, patience, transcript, tally };
        let mut rounds = script.rounds.iter().filter(|round| !round.operations.is_empty());
        let result = rounds.try_for_each(|round| trial.round(round));
        let result = result.and_then(|()| trial.finish());
        result.map(|()| trial.tally).map_err(|error| {
            let kernel = trial.host.ip("route show table all\nnexthop show").unwrap_or_default();
            let _ = trial.host.write("kernel.txt", &kernel);
            anyhow!("{error:#}\n{}", trial.transcript)
        })
    }

    fn round(&mut self, round: &Round) -> Result<()> {
        if round.is_paused {
            self.transcript += "# SIGSTOP\n";
            self.speaker.process.pause()?;
        }
        let drops = self.netlink_drops()?;
        self.apply(&round.operations)?;
        if round.operations.iter().any(|operation| matches!(operation, Operation::Flood(_))) {
            ensure!(self.netlink_drops()? > drops, "the flood overflowed no socket; lengthen it");
            self.tally.overflows += 1;
        }
        if round.is_paused {
            self.transcript += "# SIGCONT\n";
            self.speaker.process.signal(Signal::SIGCONT)?;
        }
        if round.rests { self.rest() } else { Ok(()) }
    }

    /// The twin gets only what the host took, since a route of ours may be why one was refused.
    fn apply(&mut self, operations: &[Operation]) -> Result<()> {
        let (mut commands, mut starts) = (Vec::new(), Vec::new());
        for operation in operations {
            if let &Operation::Update { feeder, prefix, next_hop } = operation {
                self.feeders.send(feeder, prefix, next_hop)?;
                let what = next_hop.map_or("withdraws it".to_owned(), |it| format!("gives {it}"));
                writeln!(self.transcript, "# {prefix}: peer {feeder} {what}")?;
            }
            starts.push(commands.len());
            commands.extend(spell(operation));
        }
        let refused = run_batch(&self.host, &commands)?.errors;
        let mut taken = Vec::new();
        for (operation, start) in operations.iter().zip(starts) {
            match operation {
                Operation::Update { .. } => {}
                // IPv6 deletes the hops that it finds, and then reports the one that it does not.
                Operation::Ip(command)
                    if refused.contains_key(&start)
                        && command.starts_with("route delete")
                        && command.contains("nexthop") =>
                {
                    writeln!(self.transcript, "{command} # refused, at least in part")?;
                    taken.push(command.clone());
                }
                Operation::Flood(flood) => writeln!(self.transcript, "# overflow: {flood:?}")?,
                _ if refused.contains_key(&start) => continue,
                Operation::Damage(command) => writeln!(self.transcript, "{command}")?,
                Operation::Ip(command) | Operation::Link { command, .. } => {
                    writeln!(self.transcript, "{command}")?;
                    taken.extend(spell(operation));
                }
            }
            self.tally.operations += 1;
        }
        // The speaker has a host route to a gateway for an instant while it adds a hop. An
        // operation that the host took only thanks to that leaves the twin behind for good.
        let is_gateway = |error: &String| {
            error.contains("No route to host") || error.contains("invalid gateway")
        };
        if run_batch(&self.twin, &taken)?.errors.values().any(is_gateway) {
            self.tally.twins_lost = 1;
        }
        Ok(())
    }

    fn rest(&mut self) -> Result<()> {
        self.transcript += "# rest\n";
        sleep(FIRST_LOOK);
        let addresses =
            Version::BOTH.map(|version| NEXT_HOPS.map(|it| version.address(it))).concat();
        let tally = wait_for(self.patience, "the speaker to agree with the kernel", || {
            let next_hops = self.next_hops()?;
            // We never use a link without carrier, and with this setting neither does the kernel.
            ignore_linkdown(&self.host, true)?;
            let kernel = State::read(&self.host, &addresses);
            ignore_linkdown(&self.host, self.script.ignores_linkdown)?;
            let oracle = Oracle { kernel: &kernel?, offers: self.feeders.offers() };
            let tally = oracle.check_next_hops(&next_hops)?;
            oracle.check_routes()?;
            self.compare_with_twin(oracle.kernel)?;
            Ok(Tally { rests: 1, ..tally })
        })?;
        self.tally += tally;
        Ok(())
    }

    /// A speaker that stops takes all of its own with it, and nothing else.
    fn finish(&mut self) -> Result<()> {
        if !self.transcript.ends_with("# rest\n") {
            self.rest()?;
        }
        self.transcript += "# SIGTERM\n";
        self.speaker.process.signal(Signal::SIGTERM)?;
        self.feeders.hang_up()?;
        let status = self.speaker.process.ended()?;
        ensure!(status.success(), "the speaker ended with {status}");
        let kernel = State::read(&self.host, &[])?;
        let left = kernel.inventory(true);
        ensure!(left.is_empty(), "the speaker has left {left:?}");
        self.compare_with_twin(&kernel)
    }

    fn compare_with_twin(&self, kernel: &State) -> Result<()> {
        if self.tally.twins_lost > 0 {
            return Ok(());
        }
        check_others(kernel, &State::read(&self.twin, &[])?)
    }

    /// `bgp show next-hops --json`, without the cost of a process.
    fn next_hops(&self) -> Result<Vec<Value>> {
        let mut socket =
            UnixStream::connect(self.host.path("bgp.sock")).context("the speaker has ended")?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.write_all(b"{\"command\":\"next-hops\"}\n")?;
        let mut lines = Vec::new();
        for line in BufReader::new(socket).lines() {
            let line: Value = serde_json::from_str(&line?)?;
            if let Some(is_ok) = line["ok"].as_bool() {
                ensure!(is_ok, "the speaker answered {line}");
                break;
            }
            lines.push(line);
        }
        Ok(lines)
    }

    /// How many messages the host's netlink sockets have had no room for.
    fn netlink_drops(&self) -> Result<u64> {
        let table = fs::read_to_string(format!("/proc/{}/net/netlink", self.speaker.process.id()))?;
        let drops = |line: &str| line.split_whitespace().nth(8)?.parse::<u64>().ok();
        Ok(table.lines().filter_map(drops).sum())
    }
}

/// The `ip` commands of an operation.
fn spell(operation: &Operation) -> Vec<String> {
    let flood =
        |commands: &[&str]| commands.iter().cycle().take(FLOOD_LEN).map(|&it| it.into()).collect();
    match operation {
        Operation::Ip(command) | Operation::Damage(command) => vec![command.clone()],
        // The kernel deals with a link's pending change of carrier before it describes the link.
        Operation::Link { command, name } => vec![command.clone(), format!("link show dev {name}")],
        Operation::Flood(Flood::Routes) => {
            flood(&["route add blackhole 203.0.113.0/24", "route delete 203.0.113.0/24"])
        }
        Operation::Flood(Flood::Addresses) => flood(&["address replace 127.0.0.1/8 dev lo"]),
        Operation::Update { .. } => Vec::new(),
    }
}

fn ignore_linkdown(host: &Host, is_on: bool) -> Result<()> {
    host.enter(|| {
        ["ipv4", "ipv6"].iter().try_for_each(|version| {
            let path = format!("/proc/sys/net/{version}/conf/all/ignore_routes_with_linkdown");
            Ok(fs::write(path, u8::from(is_on).to_string())?)
        })
    })
}
