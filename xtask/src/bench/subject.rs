//! The daemons under test: how each is configured as a reflector, and what it uses.
//!
//! All get the same job and their cheapest way to do it: no kernel routes, no filters, no copy of
//! received routes, shared settings in a group, and no timer that delays an UPDATE.

use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use anyhow::Result;

use super::rig::{DAEMON, Plan};
use super::wire::{ASN, Family};
use crate::daemon::{self, Bird, Frr, GoBgp, OpenBgpd, Ours};
use crate::lab::{Host, Process, require, usage};

/// A daemon to measure.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub(super) enum Subject {
    /// Our release build
    Bgp,
    Bird,
    Frr,
    Openbgpd,
    Gobgp,
    /// Only copies bytes: the floor
    Relay,
}

impl Subject {
    pub(super) fn name(self) -> &'static str {
        match self {
            Subject::Bgp => "bgp",
            Subject::Bird => "BIRD",
            Subject::Frr => "FRR",
            Subject::Openbgpd => "OpenBGPD",
            Subject::Gobgp => "GoBGP",
            Subject::Relay => "relay",
        }
    }

    pub(super) fn is_rival(self) -> bool {
        !matches!(self, Subject::Bgp | Subject::Relay)
    }

    /// Whether it has the features that the plan needs.
    pub(super) fn can_serve(self, plan: Plan) -> bool {
        match self {
            Subject::Bgp | Subject::Gobgp => true,
            Subject::Relay => plan.feeders == 1 && !plan.constrained,
            Subject::Bird | Subject::Frr | Subject::Openbgpd => !plan.constrained,
        }
    }

    /// The first line that it prints about its version.
    pub(super) fn version(self) -> Result<Option<String>> {
        let (program, flag) = match self {
            Subject::Bgp => (Ours::binary()?.clone(), "--version"),
            Subject::Bird => (require("bird", "bird2")?, "--version"),
            Subject::Frr => (require("/usr/lib/frr/bgpd", "frr")?, "--version"),
            Subject::Openbgpd => (require("bgpd", "openbgpd")?, "-V"),
            Subject::Gobgp => (require("gobgpd", "gobgpd")?, "--version"),
            Subject::Relay => return Ok(None),
        };
        let output = Command::new(program).arg(flag).output()?;
        let text = String::from_utf8([output.stdout, output.stderr].concat())?;
        let number = text.lines().next().and_then(|line| line.split_whitespace().last());
        Ok(number.map(|number| format!("{} {number}", self.name())))
    }

    pub(super) fn start(self, host: &Host, plan: Plan) -> Result<Running> {
        let process = match self {
            Subject::Bgp => Ours::start(host, &ours(plan))?.process,
            Subject::Bird => Bird::start(host, &[routed(plan)], &bird(plan))?.process,
            Subject::Frr => Frr::start(host, &frr(plan))?.process,
            Subject::Openbgpd => OpenBgpd::start(host, &openbgpd(plan))?.process,
            Subject::Gobgp => GoBgp::start(host, &gobgp(plan))?.process,
            Subject::Relay => {
                let mut command = host.command(env::current_exe()?);
                command.args(["bench", "--relay-to", &plan.receivers.to_string()]);
                host.spawn("relay", &mut command)?
            }
        };
        Ok(Running { processes: process.tree(), _process: process })
    }
}

/// A started daemon. Each figure is the sum over its processes.
pub(super) struct Running {
    _process: Process,
    processes: Vec<u32>,
}

impl Running {
    /// User and system time so far, of all threads.
    pub(super) fn cpu_time(&self) -> Result<Duration> {
        self.processes.iter().copied().map(usage::cpu_time).sum()
    }

    /// The most that was ever resident, in bytes.
    pub(super) fn peak_memory(&self) -> Result<f64> {
        self.total(usage::peak_memory)
    }

    /// What is resident now, in bytes.
    pub(super) fn memory(&self) -> Result<f64> {
        self.total(usage::memory)
    }

    /// The size of the executable in bytes, without the libraries that it loads.
    pub(super) fn executable_size(&self) -> Result<f64> {
        Ok(fs::metadata(format!("/proc/{}/exe", self.processes[0]))?.len() as f64)
    }

    fn total(&self, bytes: fn(u32) -> Result<u64>) -> Result<f64> {
        Ok(self.processes.iter().copied().map(bytes).sum::<Result<u64>>()? as f64)
    }
}

fn routed(plan: Plan) -> daemon::Family {
    match plan.family {
        Family::Ipv4 => daemon::Family::Ipv4,
        Family::Ipv6 => daemon::Family::Ipv6,
        Family::Vpn | Family::Rtc => daemon::Family::Ipv4Vpn,
    }
}

/// One piece of configuration for each peer, given its number and whether it is a client.
fn each_peer(plan: Plan, text: impl Fn(usize, bool) -> String) -> String {
    plan.peers().map(|peer| text(peer, plan.receivers().contains(&peer))).collect()
}

fn ours(plan: Plan) -> String {
    let peers = each_peer(plan, |peer, client| {
        let name = |family| match family {
            Family::Rtc => "ipv4-rtc".to_owned(),
            _ => routed(plan).name(),
        };
        let families: Vec<_> = plan.families(peer).into_iter().map(name).collect();
        format!(
            "[[peer]]\naddress = '{}'\nasn = {ASN}\npassive = true\nfamilies = {families:?}\n\
             route-reflector-client = {client}\n",
            Plan::address(peer)
        )
    });
    format!("asn = {ASN}\nrouter-id = '{DAEMON}'\n{peers}")
}

fn bird(plan: Plan) -> String {
    // Next hops resolve in a small table of their own, so that a BGP route never causes a lookup.
    let igp = routed(plan).afi();
    let channels = Bird::channels(&[routed(plan)], "igp table connected;");
    let peers = each_peer(plan, |peer, client| {
        let (address, client) = (Plan::address(peer), if client { "on" } else { "off" });
        format!("protocol bgp from common {{ neighbor {address} as {ASN}; rr client {client}; }}\n")
    });
    format!(
        "router id {DAEMON};
         {igp} table connected;
         protocol direct {{ {igp} {{ table connected; }}; }}
         template bgp common {{ local {DAEMON} as {ASN}; passive; error wait time 0, 0; {channels} }}
         {peers}"
    )
}

fn frr(plan: Plan) -> String {
    let peers = each_peer(plan, |peer, client| {
        let group = if client { "receivers" } else { "feeders" };
        format!("neighbor {} peer-group {group}\n", Plan::address(peer))
    });
    let group = |name| {
        format!(
            "neighbor {name} peer-group\nneighbor {name} remote-as {ASN}\nneighbor {name} passive"
        )
    };
    format!(
        "router bgp {ASN}
         bgp router-id {DAEMON}
         no bgp default ipv4-unicast
         coalesce-time 0
         {}
         {}
         {peers}
         address-family {} {}
          neighbor feeders activate
          neighbor receivers activate
          neighbor receivers route-reflector-client",
        group("feeders"),
        group("receivers"),
        routed(plan).afi(),
        routed(plan).safi(),
    )
}

fn openbgpd(plan: Plan) -> String {
    let announce = match plan.family {
        Family::Ipv4 => "announce IPv4 unicast",
        Family::Ipv6 => "announce IPv4 none\nannounce IPv6 unicast",
        Family::Vpn | Family::Rtc => "announce IPv4 vpn",
    };
    let peers = each_peer(plan, |peer, client| {
        let (address, role) = (Plan::address(peer), if client { "route-reflector" } else { "" });
        format!("neighbor {address} {{\nremote-as {ASN}\npassive\n{announce}\n{role}\n}}\n")
    });
    format!(
        "AS {ASN}\nrouter-id {DAEMON}\nlisten on {DAEMON}\nfib-update no\n{peers}\
         allow from any\nallow to any\n"
    )
}

fn gobgp(plan: Plan) -> String {
    let name = |family| match family {
        Family::Ipv4 => "ipv4-unicast",
        Family::Ipv6 => "ipv6-unicast",
        Family::Vpn => "l3vpn-ipv4-unicast",
        Family::Rtc => "rtc",
    };
    let id = DAEMON.to_string();
    let peers = each_peer(plan, |peer, client| {
        let families: Vec<_> = plan.families(peer).into_iter().map(name).collect();
        let address = Plan::address(peer).to_string();
        GoBgp::neighbor(&address, ASN.into(), &families, client.then_some(&id))
    });
    GoBgp::global(ASN.into(), &id) + &peers
}
