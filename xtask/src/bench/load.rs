//! The loads: a table goes in, and the clock runs from the first UPDATE until every receiver holds
//! the winning path for every prefix.

use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result};

use super::peers::OverLimit;
use super::rig::{Plan, Rig};
use super::subject::Subject::{self, Bird, Frr, Gobgp};
use super::table::{Marks, Table, first_only};
use super::wire::Family::{Ipv4, Ipv6, Vpn};
use super::{Args, median, recorded};
use crate::lab::Lab;

const VPNS: u32 = 1000;
const VPNS_PER_RECEIVER: u32 = 20;

/// A daemon that has taken this long on a load is not run on it again.
const ENOUGH: Duration = Duration::from_secs(20);

pub(super) struct Load {
    pub(super) name: &'static str,
    /// What happens, with `{}` for the number of routes.
    title: &'static str,
    plan: Plan,
    /// How many routes to make up at full scale. The real table has none.
    pub(super) routes: Option<usize>,
    /// The rivals that can be the best at this load. The others run only when asked for.
    pub(super) rivals: &'static [Subject],
    /// The most that we may take of the best rival's time and memory.
    pub(super) target: Option<(f64, f64)>,
    /// A smaller load of the same kind, and how many times larger this one is.
    pub(super) grown_from: Option<(&'static str, u32)>,
}

const BASE: Load = Load {
    name: "",
    title: "",
    plan: Plan::new(Ipv4, 1, 1),
    routes: Some(1_000_000),
    rivals: &[Bird],
    target: None,
    grown_from: None,
};

pub(super) const LOADS: &[Load] = &[
    Load { name: "ipv4", title: "{} IPv4", target: Some((0.5, 0.5)), ..BASE },
    Load {
        name: "ipv6",
        title: "{} IPv6",
        plan: Plan::new(Ipv6, 1, 1),
        routes: Some(250_000),
        target: Some((0.5, 0.5)),
        ..BASE
    },
    Load {
        name: "feeders",
        title: "10 feeders × {} IPv4",
        plan: Plan::new(Ipv4, 10, 1),
        target: Some((0.33, 0.5)),
        ..BASE
    },
    Load {
        name: "vpn",
        title: "2 feeders × {} VPN-IPv4",
        plan: Plan::new(Vpn, 2, 1),
        target: Some((0.5, 0.5)),
        ..BASE
    },
    Load {
        name: "fan-out",
        title: "{} IPv4 to 100 receivers",
        plan: Plan::new(Ipv4, 1, 100),
        routes: Some(250_000),
        rivals: &[Bird, Frr],
        target: Some((0.25, 1.0)),
        ..BASE
    },
    Load {
        name: "rtc",
        title: "{} VPN-IPv4, 50 receivers × 20 of 1,000 targets",
        plan: Plan { constrained: true, ..Plan::new(Vpn, 1, 50) },
        routes: Some(100_000),
        rivals: &[Gobgp],
        target: Some((0.02, 0.1)),
        ..BASE
    },
    Load { name: "real", title: "a real table, {} IPv4", routes: None, ..BASE },
    Load {
        name: "ipv4-8x",
        title: "{} IPv4",
        routes: Some(8_000_000),
        grown_from: Some(("ipv4", 8)),
        ..BASE
    },
    Load {
        name: "peers-100",
        title: "{} IPv4 to 100 receivers",
        plan: Plan::new(Ipv4, 1, 100),
        routes: Some(10_000),
        ..BASE
    },
    Load {
        name: "peers-1000",
        title: "{} IPv4 to 1,000 receivers",
        plan: Plan::new(Ipv4, 1, 1000),
        routes: Some(10_000),
        grown_from: Some(("peers-100", 10)),
        ..BASE
    },
];

/// What one daemon took: seconds, seconds and bytes.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub(super) time: f64,
    pub(super) cpu: f64,
    pub(super) memory: f64,
    /// It was stopped at the time limit, so each figure is a lower bound.
    pub(super) over: bool,
}

/// A load with its feeds encoded, ready to be run on each daemon.
pub(super) struct Prepared {
    pub(super) title: String,
    pub(super) plan: Plan,
    table: Table,
    feeds: Vec<Rc<[u8]>>,
    /// What each receiver must end up with.
    winners: Vec<Marks>,
}

impl Load {
    pub(super) fn prepare(&self, args: &Args) -> Result<Prepared> {
        let plan = self.plan;
        let table = match self.routes {
            Some(routes) => Table::synthetic(plan.family, args.scaled(routes), plan.feeders, VPNS),
            None => {
                let file = args.mrt.as_ref().context("give the real table with --mrt")?;
                recorded::read(file, args.scaled(1_000_000))?
            }
        };
        let feeds = (0..plan.feeders).map(|n| table.announce(n, &table.in_order_of(n))).collect();
        let winners = if plan.constrained {
            (0..plan.receivers).map(|receiver| table.winners(Some(vpns_of(receiver)))).collect()
        } else {
            vec![table.winners(None); plan.receivers]
        };
        let title = self.title.replace("{}", &super::report::count(table.len()));
        Ok(Prepared { title, plan, table, feeds, winners })
    }
}

impl Prepared {
    /// The medians of some runs, and how many there were.
    pub(super) fn measure(&self, subject: Subject, args: &Args) -> Result<(Sample, usize)> {
        let mut samples: Vec<Sample> = Vec::new();
        while samples.len() < args.runs()
            && samples.iter().map(|sample| sample.time).sum::<f64>() < ENOUGH.as_secs_f64()
        {
            let sample = Lab::with("bench", |lab| self.run(lab, subject, args.limit))?;
            if sample.over {
                return Ok((sample, 1));
            }
            samples.push(sample);
        }
        let of = |figure: fn(&Sample) -> f64| median(samples.iter().map(figure).collect());
        let (time, cpu, memory) = (of(|s| s.time), of(|s| s.cpu), of(|s| s.memory));
        Ok((Sample { time, cpu, memory, over: false }, samples.len()))
    }

    fn run(&self, lab: &Lab, subject: Subject, limit: Duration) -> Result<Sample> {
        let mut rig = Rig::start(lab, subject, self.plan, &self.table, limit)?;
        rig.connect(1..self.plan.peers().end)?;
        if self.plan.constrained {
            self.plan.receivers().enumerate().for_each(|(n, peer)| rig.join(peer, vpns_of(n)));
        }
        self.warm_up(&mut rig)?;

        rig.peers.rest = Duration::from_micros(500);
        let cpu_before = rig.daemon.cpu_time()?;
        self.expect(&mut rig, Marks::clone);
        for (feeder, feed) in self.feeds.iter().enumerate() {
            rig.peers.send(feeder, feed.clone());
        }
        let (time, over) = match rig.time().and_then(|time| rig.settle().map(|()| time)) {
            Err(error) if error.is::<OverLimit>() && subject.is_rival() => {
                eprintln!("  {}: {error}", subject.name());
                (limit, true)
            }
            result => (result?, false),
        };
        let cpu = (rig.daemon.cpu_time()? - cpu_before).as_secs_f64();
        Ok(Sample { time: time.as_secs_f64(), cpu, memory: rig.daemon.peak_memory()?, over })
    }

    /// Passes one route through first, so that no start-up delay is measured.
    fn warm_up(&self, rig: &mut Rig) -> Result<()> {
        self.expect(rig, first_only);
        rig.peers.send(0, self.table.announce(0, &[0]));
        rig.settle()
    }

    fn expect(&self, rig: &mut Rig, wanted: impl Fn(&Marks) -> Marks) {
        for (peer, winners) in self.plan.receivers().zip(&self.winners) {
            rig.peers.view(peer).expect(wanted(winners));
        }
    }
}

fn vpns_of(receiver: usize) -> Range<u32> {
    let first = receiver as u32 * VPNS_PER_RECEIVER;
    first..first + VPNS_PER_RECEIVER
}
