//! Measurements other than the time to pass a table: churn, flaps, single changes and idling.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fastrand::Rng;

use super::report::{bytes, count, seconds};
use super::rig::{Plan, Rig};
use super::subject::Subject;
use super::table::{RouteId, Table, first_only, without};
use super::view::View;
use super::wire::Family::{Ipv4, Vpn};
use super::{Args, median};
use crate::lab::Lab;

/// What was measured, and its value.
pub(super) type Figures = Vec<(String, String)>;

pub(super) struct Probe {
    pub(super) name: &'static str,
    pub(super) plan: Plan,
    pub(super) run: fn(Subject, Plan, &Args) -> Result<Figures>,
}

pub(super) const PROBES: &[Probe] = &[
    Probe { name: "late-joiner", plan: Plan::new(Ipv4, 1, 2), run: late_joiner },
    Probe { name: "flaps", plan: Plan::new(Ipv4, 1, 1), run: flaps },
    Probe {
        name: "membership",
        plan: Plan { constrained: true, ..Plan::new(Vpn, 1, 1) },
        run: membership,
    },
    Probe { name: "delay", plan: Plan::new(Ipv4, 2, 1), run: delay },
    Probe { name: "idle", plan: Plan::new(Ipv4, 1, 1), run: idle },
];

const FULL_TABLE: usize = 1_000_000;

/// Runs `measure` on a new rig with the first `peers` of the plan connected.
fn with_rig<'t, T>(
    (subject, plan, args): (Subject, Plan, &Args),
    table: &'t Table,
    peers: usize,
    measure: impl FnOnce(&mut Rig<'t>) -> Result<T>,
) -> Result<T> {
    Lab::with("bench", |lab| {
        let mut rig = Rig::start(lab, subject, plan, table, args.limit)?;
        rig.connect(1..peers)?;
        measure(&mut rig)
    })
}

/// Half of the prefixes change path, go and come back, one to an UPDATE and in random order. That
/// leaves prefixes with equal attributes far apart, in space and in time.
fn late_joiner(subject: Subject, plan: Plan, args: &Args) -> Result<Figures> {
    let table = Table::synthetic(Ipv4, args.scaled(FULL_TABLE), 1, 1);
    let (all, winners) = (table.in_order_of(0), table.winners(None));
    let mut churned = all.clone();
    Rng::with_seed(2).shuffle(&mut churned);
    churned.truncate(all.len() / 2);
    with_rig((subject, plan, args), &table, 2, |rig| {
        rig.deliver(&table.announce(0, &all), 1, &winners)?;
        rig.peers.send(0, table.announce(1, &churned));
        rig.deliver(&table.withdraw(&churned), 1, &without(&winners, &churned))?;
        Rng::with_seed(3).shuffle(&mut churned);
        rig.deliver(&table.announce(0, &churned), 1, &winners)?;
        rig.settle()?;

        let joined = rig.connect_one(2, Some(View::new(&table, winners.clone())))?;
        let time = rig.converge()?.saturating_duration_since(joined);
        let what = format!("receiver that joins {} routes after churn", count(table.len()));
        Ok(vec![
            (format!("{what}: time"), seconds(time.as_secs_f64())),
            (format!("{what}: UPDATEs"), rig.peers.view(2).announcements.to_string()),
        ])
    })
}

fn flaps(subject: Subject, plan: Plan, args: &Args) -> Result<Figures> {
    let table = Table::synthetic(Ipv4, args.scaled(FULL_TABLE), 1, 1);
    let (feed, winners) = (table.announce(0, &table.in_order_of(0)), table.winners(None));
    with_rig((subject, plan, args), &table, 2, |rig| {
        rig.deliver(&feed, 1, &winners)?;
        rig.settle()?;
        let before = rig.daemon.memory()?;
        let mut flushes = Vec::new();
        for _ in 0..10 {
            rig.peers.view(1).expect(table.nothing());
            rig.peers.remove(0);
            flushes.push(rig.time()?.as_secs_f64());
            rig.connect(0..1)?;
            rig.deliver(&feed, 1, &winners)?;
        }
        rig.settle()?;
        let size = count(table.len());
        Ok(vec![
            (format!("flush of {size} routes"), seconds(median(flushes))),
            (format!("memory with {size} routes"), bytes(before)),
            ("the same after ten flaps".to_owned(), bytes(rig.daemon.memory()?)),
        ])
    })
}

/// Each target has about a hundred routes at either size, so the job is the same.
fn membership(subject: Subject, plan: Plan, args: &Args) -> Result<Figures> {
    const CHANGES: u32 = 9;
    let at_size = |size: usize| {
        let table = Table::synthetic(Vpn, size, 1, (size as u32 / 100).max(CHANGES + 1));
        with_rig((subject, plan, args), &table, 2, |rig| {
            rig.join(1, 0..1);
            rig.deliver(&table.announce(0, &table.in_order_of(0)), 1, &table.winners(Some(0..1)))?;
            rig.settle()?;
            let mut times = Vec::new();
            for vpn in 1..=CHANGES {
                rig.peers.view(1).expect(table.winners(Some(0..vpn + 1)));
                rig.join(1, vpn..vpn + 1);
                times.push(rig.time()?.as_secs_f64());
            }
            let what = format!("one membership change among {} VPN routes", count(size));
            Ok((what, seconds(median(times))))
        })
    };
    [FULL_TABLE / 10, FULL_TABLE].into_iter().map(|size| at_size(args.scaled(size))).collect()
}

/// The second feeder announces single routes, first while the other sends a full table and then
/// when all is quiet.
fn delay(subject: Subject, plan: Plan, args: &Args) -> Result<Figures> {
    const SINGLES: usize = 25;
    let bulk = args.scaled(FULL_TABLE) as RouteId;
    let table = Table::synthetic(Ipv4, bulk as usize + 2 * SINGLES, 1, 1);
    let winners = table.winners(None);
    let singles: Vec<_> = (bulk..table.len() as RouteId).collect();
    let (busy, quiet) = singles.split_at(SINGLES);
    let feed = table.announce(0, &(0..bulk).collect::<Vec<_>>());
    with_rig((subject, plan, args), &table, 3, |rig| {
        rig.deliver(&table.announce(0, &[0]), 2, &first_only(&winners))?;
        rig.peers.view(2).watch_from = bulk;
        let mut figures = Vec::new();
        for (routes, when) in [(busy, "while a table arrives"), (quiet, "when idle")] {
            if routes == busy {
                rig.peers.view(2).expect(without(&winners, quiet));
                rig.peers.send(0, feed.clone());
            } else {
                rig.peers.view(2).expect(winners.clone());
            }
            let mut delays = time_singles(rig, &table, routes)?;
            delays.sort_by(f64::total_cmp);
            let (worst, usual) = (seconds(delays[SINGLES - 1]), seconds(median(delays)));
            figures.push((format!("delay of one route {when}: median"), usual));
            figures.push((format!("delay of one route {when}: worst of {SINGLES}"), worst));
        }
        Ok(figures)
    })
}

/// The pauses are short enough that the fastest daemon is still busy when the last route leaves.
fn time_singles(rig: &mut Rig, table: &Table, routes: &[RouteId]) -> Result<Vec<f64>> {
    let mut sent = Vec::new();
    for &route in routes {
        rig.peers.run_for(Duration::from_millis(4))?;
        rig.peers.send(1, table.announce(0, &[route]));
        sent.push((route, Instant::now()));
    }
    rig.converge()?;
    rig.settle()?;
    let arrivals = &rig.peers.view(2).arrivals;
    let delay = |(route, sent)| {
        let (_, arrived) = arrivals.iter().find(|(id, _)| *id == route).context("a lost route")?;
        Ok(arrived.saturating_duration_since(sent).as_secs_f64())
    };
    sent.into_iter().map(delay).collect()
}

fn idle(subject: Subject, plan: Plan, args: &Args) -> Result<Figures> {
    let table = Table::synthetic(Ipv4, 1, 1, 1);
    let period = Duration::from_secs(if args.smoke { 1 } else { 10 });
    with_rig((subject, Plan { receivers: 0, ..plan }, args), &table, 1, |rig| {
        rig.peers.run_for(period / 5)?;
        let before = rig.daemon.cpu_time()?;
        rig.peers.run_for(period)?;
        let cpu = rig.daemon.cpu_time()? - before;
        Ok(vec![
            ("start-up, until a session is up".to_owned(), seconds(rig.start_up.as_secs_f64())),
            ("executable".to_owned(), bytes(rig.daemon.executable_size()?)),
            ("idle with one peer: memory".to_owned(), bytes(rig.daemon.memory()?)),
            (format!("idle with one peer: CPU time in {period:?}"), seconds(cpu.as_secs_f64())),
        ])
    })
}
