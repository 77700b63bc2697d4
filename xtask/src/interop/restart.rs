//! Graceful restart (RFC 4724) with BIRD, in both roles.

use anyhow::{Result, ensure};

use super::Scenario;
use super::check::{originated, sample, says, stays};
use super::neighbor::{Neighbor, OUR_ASN, our_config, ours};
use crate::daemon::Family::{Ipv4, Ipv6};
use crate::daemon::Field::AsPath;
use crate::daemon::{Bird, Ours, Route, Router};
use crate::lab::{Lab, Signal, wait};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("bird-restarts", bird_restarts),
    ("bird-never-returns", bird_never_returns),
    ("bird-helps-our-restart", |lab| we_restart(lab, |ours| ours.ask("stop --restart").map(drop))),
    ("bird-helps-our-crash", |lab| {
        we_restart(lab, |ours| ours.process.stop(Signal::SIGKILL).map(drop))
    }),
];

const RESTART: &str = "graceful-restart = true";

/// BIRD comes back with one of its two routes. We keep both meanwhile, and then only that one.
fn bird_restarts(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4, Ipv6]);
    let mut bird = neighbor.bird(lab, "graceful restart;", "next hop self;")?;
    let ours = ours(lab, &neighbor.peer(RESTART))?;
    let kept = [Ipv4, Ipv6].map(|family| originated(&neighbor, family));
    let dropped = Route::new(Ipv4, "203.0.113.0/24");
    let mine = sample(Ipv4, 1);
    ours.announce(&mine)?;
    kept.iter().chain([&dropped]).try_for_each(|route| bird.announce(route))?;
    kept.iter().chain([&dropped]).try_for_each(|route| ours.learns(route))?;

    bird.process.stop(Signal::SIGKILL)?;
    wait("the routes to be stale", || stale(&ours, 3))?;
    stays(|| kept.iter().chain([&dropped]).try_for_each(|route| ours.has(route)))?;
    bird.recover(&kept)?;
    ours.loses(&dropped)?;
    wait("no route to be stale", || stale(&ours, 0))?;
    kept.iter().try_for_each(|route| ours.has(route))?;
    bird.learns(&mine)
}

/// Stale routes go when the restart time that the peer gave runs out.
fn bird_never_returns(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4]);
    let mut bird = neighbor.bird(lab, "graceful restart; graceful restart time 6;", "")?;
    let ours = ours(lab, &neighbor.peer(RESTART))?;
    let route = Route::new(Ipv4, "203.0.113.0/24");
    bird.announce(&route)?;
    ours.learns(&route)?;
    bird.process.stop(Signal::SIGKILL)?;
    wait("the route to be stale", || stale(&ours, 1))?;
    ours.loses(&route)
}

/// We come back with one of our two routes. BIRD holds that one throughout, and sweeps the other.
fn we_restart(lab: &Lab, stop: fn(&mut Ours) -> Result<()>) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4]);
    let bird = neighbor.bird(lab, "graceful restart;", "")?;
    let [kept, dropped, theirs] =
        ["203.0.113.0/24", "198.51.100.0/24", "10.2.0.0/16"].map(|prefix| Route::new(Ipv4, prefix));
    let config =
        our_config(&format!("[[route]]\nprefix = '{}'\n{}", kept.prefix, neighbor.peer(RESTART)));
    let host = lab.host(1)?;
    let mut ours = Ours::start(&host, &config)?;
    ours.announce(&dropped)?;
    bird.announce(&theirs)?;
    let kept = kept.with(AsPath, OUR_ASN);
    bird.learns(&kept)?;
    bird.learns(&dropped)?;
    let learned_at = age(&bird, &kept)?;

    stop(&mut ours)?;
    ours.process.ended()?;
    says("Neighbor graceful restart active", || bird.ask("show protocols all over_ipv4"))?;
    stays(|| bird.has(&kept).and(bird.has(&dropped)))?;
    let ours = Ours::start(&host, &config)?;
    bird.loses(&dropped)?;
    ours.learns(&theirs)?;
    ensure!(age(&bird, &kept)? == learned_at, "BIRD lost {kept:?} during the restart");
    Ok(())
}

/// BIRD's line for a route, which holds the time at which it last changed.
fn age(bird: &Bird, route: &Route) -> Result<String> {
    bird.ask(&format!("show route table ipv4_unicast {}", route.prefix))
}

fn stale(ours: &Ours, count: usize) -> Result<()> {
    let routes = ours.json("show routes")?;
    ensure!(routes.iter().filter(|route| route["stale"] == true).count() == count, "{routes:?}");
    Ok(())
}
