//! Plays a scenario with links, and has the packets checked as soon as each fault allows.

use std::fmt::Write;
use std::time::Duration;

use bgp_fsm::Time;
use bgp_rib::Command;
use bgp_rib::sim::{Cut, ForwardingRoute, NodeId, Sim};

use super::configure::{ANYCAST, DEFERRAL_TIME, HOLD_TIME, RESTART_TIME};
use super::topology::Sessions;
use super::{Act, Link, LinkScenario, NextHops, State, Step, Target, Topology, Version};
use crate::Coverage;
use crate::check::{self, Checked};

const SECOND: Duration = Duration::from_secs(1);

/// The longest that a speaker waits between two dials.
const LONGEST_BACKOFF: Duration = Duration::from_secs(120);

pub(crate) struct World {
    pub(crate) sim: Sim,
    pub(crate) topology: Topology,
    pub(crate) state: State,
    pub(crate) coverage: Coverage,
    /// The whole transcript, if it was asked for.
    pub(super) log: Option<String>,
    /// When the network has had its time for every step so far, and the step that sets this.
    due: (Time, Allowance),
}

/// How long a change may disturb traffic.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Allowance {
    /// The routers concerned can see it.
    Second,
    /// Only timers tell: the hold time, and then the restart time of a graceful restart.
    HoldTime,
    /// Old sessions have to time out, and new ones to be dialled.
    Redial,
}

impl World {
    pub(super) fn new(scenario: &LinkScenario, with_transcript: bool) -> Self {
        let mut topology = scenario.topology.clone();
        topology.repair();
        let mut sim = Sim::with_links(scenario.seed);
        sim.set_recording(with_transcript);
        let mut state = State::default();
        for router in &topology.routers {
            let added = sim.add_speaker(topology.host(router), topology.config(router));
            let node = added.expect("the configuration is valid");
            for (prefix, route) in topology.static_routes(router.id) {
                sim.set_routes(node, prefix, [route]);
            }
            state.anycast.extend(router.anycast.then_some(router.id));
        }
        let (coverage, log) = (Coverage::default(), with_transcript.then(String::new));
        Self { sim, topology, state, coverage, log, due: (Time::ZERO, Allowance::Redial) }
    }

    pub(super) fn play(&mut self, steps: &[Step]) -> Checked {
        self.allow(Allowance::Redial);
        for step in steps {
            if !step.overlaps {
                self.check_when_due()?;
            }
            self.sim.run_for(Duration::from_millis(step.wait_ms.into()));
            self.take_step(step)?;
        }
        self.check_when_due()?;
        // A way that was found at once must still be there when the timers have run out.
        self.allow(Allowance::HoldTime);
        self.check_when_due()?;
        for step in self.repairs() {
            self.take_step(&step)?;
        }
        self.check_when_due()
    }

    pub(crate) fn node(&self, router: u8) -> NodeId {
        let index = self.topology.routers.iter().position(|other| other.id == router);
        index.and_then(|index| self.sim.nodes().nth(index)).expect("the router exists")
    }

    /// Adds a line to the transcript, after all that has happened so far.
    fn note(&mut self, line: std::fmt::Arguments<'_>) {
        if let Some(log) = &mut self.log {
            let _ = writeln!(
                log,
                "{}-- {}: {line}",
                self.sim.transcript().with_events(),
                self.sim.now()
            );
        }
    }

    fn check_when_due(&mut self) -> Checked {
        let (time, allowance) = self.due;
        self.sim.run_until(time);
        self.note(format_args!("packets are walked"));
        self.coverage.note_variant("checked after", &allowance);
        check::arrive(self)
    }

    fn allow(&mut self, allowance: Allowance) {
        let graceful = self.topology.routers.iter().any(|router| router.graceful_restart);
        let timers = HOLD_TIME + if graceful { RESTART_TIME } else { Duration::ZERO } + SECOND;
        let time = self.sim.now()
            + match allowance {
                Allowance::Second => SECOND,
                Allowance::HoldTime => timers,
                Allowance::Redial => timers + LONGEST_BACKOFF,
            };
        if time > self.due.0 {
            self.due = (time, allowance);
        }
    }

    /// The steps that undo every fault.
    fn repairs(&self) -> Vec<Step> {
        let State { cuts, removed, crashed, powered_off, .. } = &self.state;
        let cuts = cuts.keys().map(|&(link, router)| (link, router, Act::Restore));
        let addresses = removed.iter().map(|&(link, router, v)| (link, router, Act::AddAddress(v)));
        let stopped = crashed.union(powered_off).map(|&router| (0, router, Act::Start));
        let all = cuts.chain(addresses).chain(stopped);
        all.map(|(link, router, act)| Step { link, router, act, ..Step::default() }).collect()
    }

    /// A step that makes no sense where it stands does nothing.
    fn take_step(&mut self, &Step { router, link, act, .. }: &Step) -> Checked {
        if self.topology.routers.iter().all(|other| other.id != router) {
            return Ok(());
        }
        self.note(format_args!("r{router} (link e{link}): {act:?}"));
        let (node, is_running) = (self.node(router), self.state.is_running(router));
        let link = self.topology.links_of(router).find(|other| other.id == link).cloned();
        let allowance = match (act, &link) {
            (Act::LoseCarrier, Some(link)) => self.set_cut(link, router, Some(Cut::CarrierLost)),
            (Act::CutSilently, Some(link)) => self.set_cut(link, router, Some(Cut::Silent)),
            (Act::Restore, Some(link)) => self.set_cut(link, router, None),
            (Act::RemoveAddress(version), Some(link)) => self.remove_address(link, router, version),
            (Act::AddAddress(version), Some(link)) => self.add_address(link, router, version),
            (Act::ToggleAnycast, _) => self.toggle_anycast(router),
            (Act::Crash, _) if is_running => {
                self.state.crashed.insert(router);
                self.sim.crash(node);
                Allowance::HoldTime
            }
            (Act::PowerOff, _) if is_running => {
                self.state.powered_off.insert(router);
                self.sim.power_off(node);
                Allowance::HoldTime
            }
            (Act::Start, _) if !is_running => {
                self.state.crashed.remove(&router);
                self.state.powered_off.remove(&router);
                self.sim.restart(node);
                Allowance::Redial
            }
            (Act::RestartGracefully { crash, away_ms }, _) if is_running => {
                self.restart_gracefully(router, crash, Duration::from_millis(away_ms.into()))?;
                Allowance::Redial
            }
            _ => return Ok(()),
        };
        self.coverage.note(format!("{}, within: {allowance:?}", act.name()));
        self.allow(allowance);
        Ok(())
    }

    fn set_cut(&mut self, link: &Link, router: u8, cut: Option<Cut>) -> Allowance {
        let (node, islands) = (self.node(router), self.state.islands(&self.topology).len());
        let before = match cut {
            Some(cut) => {
                self.sim.cut_link(node, &link.interface(), cut);
                self.state.cuts.insert((link.id, router), cut)
            }
            None => {
                self.sim.restore_link(node, &link.interface());
                self.state.cuts.remove(&(link.id, router))
            }
        };
        let is_seen = if self.topology.is_interior(link) {
            // The interior protocol sees every cut. Where a domain splits, that is enough only if
            // each router hears the others itself, and their loopbacks are the next hops.
            let domain = self.topology.domain(router);
            let is_plain = domain.reflector.is_none() && domain.next_hops == NextHops::Own;
            self.state.islands(&self.topology).len() == islands || cut.is_some() && is_plain
        } else {
            let redials = |router| !self.topology.router(router).no_fast_failover && !link.multihop;
            link.ends.len() == 2
                && cut.or(before) == Some(Cut::CarrierLost)
                && (cut.is_some() || link.routers().all(redials))
        };
        match cut {
            _ if is_seen => Allowance::Second,
            Some(_) => Allowance::HoldTime,
            None => Allowance::Redial,
        }
    }

    fn remove_address(&mut self, link: &Link, router: u8, version: Version) -> Allowance {
        let is_interior = self.topology.is_interior(link);
        // The session would go on giving the domain next hops in a subnet that it no longer has.
        let strands = self.topology.domain(router).next_hops != NextHops::Own
            && (link.sessions, version) == (Sessions::OverIpv4, Version::V6);
        if link.is_numbered(version) && (is_interior || !strands) {
            let address = self.topology.address(Target::OnLink(link, router), version);
            self.state.removed.insert((link.id, router, version));
            self.sim.remove_address(self.node(router), &link.interface(), address);
        }
        if is_interior { Allowance::Second } else { Allowance::HoldTime }
    }

    fn add_address(&mut self, link: &Link, router: u8, version: Version) -> Allowance {
        if self.state.removed.remove(&(link.id, router, version)) {
            let address = self.topology.address(Target::OnLink(link, router), version);
            self.sim.add_address(self.node(router), &link.interface(), address);
        }
        if self.topology.is_interior(link) { Allowance::Second } else { Allowance::Redial }
    }

    fn toggle_anycast(&mut self, router: u8) -> Allowance {
        let change = if self.state.anycast.insert(router) {
            Sim::add_address
        } else {
            self.state.anycast.remove(&router);
            Sim::remove_address
        };
        for version in Version::BOTH {
            let (node, address) =
                (self.node(router), self.topology.address(Target::Anycast, version));
            change(&mut self.sim, node, ANYCAST, address);
        }
        Allowance::Second
    }

    /// In a network at rest, where all peers help, packets arrive all the way through a restart.
    fn restart_gracefully(&mut self, router: u8, crash: bool, away: Duration) -> Checked {
        let (topology, node) = (&self.topology, self.node(router));
        let external = topology.external_peers(router).map(|(_, peer)| topology.router(peer));
        let is_helped = topology.domain_members(router).chain(external).all(|r| r.graceful_restart);
        let mut tables = (is_helped && self.sim.now() >= self.due.0).then(|| self.tables());
        if tables.is_some() {
            self.coverage.note("checked all through a graceful restart");
        }
        match crash {
            true => self.sim.crash(node),
            false => drop(self.sim.command(node, Command::StopForRestart).expect("it can stop")),
        }
        self.watch(away, &mut tables)?;
        self.sim.restart(node);
        let kept = Version::BOTH.into_iter().map(Version::family).collect();
        self.sim.command(node, Command::restarted(kept)).expect("no session is up yet");
        if tables.is_some() {
            // Routes move just after the start, or just after the deferral has timed out. A
            // segment takes a millisecond.
            let (moment, start) = (Duration::from_millis(1), self.sim.now());
            for begin in [start, start + DEFERRAL_TIME] {
                self.sim.run_until(begin);
                (0..12).try_for_each(|_| self.watch(moment, &mut tables))?;
            }
        }
        Ok(())
    }

    /// Lets time pass, and checks the packets if the forwarding tables are no longer these.
    fn watch(&mut self, time: Duration, tables: &mut Option<Vec<Vec<ForwardingRoute>>>) -> Checked {
        self.sim.run_for(time);
        let Some(tables) = tables else { return Ok(()) };
        let before = std::mem::replace(tables, self.tables());
        if before == *tables { Ok(()) } else { check::arrive(self) }
    }

    fn tables(&self) -> Vec<Vec<ForwardingRoute>> {
        self.sim.nodes().map(|node| self.sim.forwarding_table(node)).collect()
    }
}

impl Act {
    fn name(self) -> String {
        format!("{self:?}").chars().take_while(char::is_ascii_alphabetic).collect()
    }
}
