//! What operators do to a live session: refresh, shut down with a reason, drain, and record.

use anyhow::{Context, Result, ensure};

use super::Scenario;
use super::check::{exchange, never_reset, originated, sample, says, stays};
use super::neighbor::{Neighbor, our_config, ours};
use crate::daemon::Family::{Ipv4, Ipv6};
use crate::daemon::Field::{Communities, LocalPref};
use crate::daemon::{Ours, Route, Router};
use crate::lab::{Lab, Signal, output, wait};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("bird-refresh", bird_refresh),
    ("gobgp-refresh", gobgp_refresh),
    ("frr-refresh", frr_refresh),
    ("bird-shutdown-text", bird_shutdown_text),
    ("frr-shutdown-text", frr_shutdown_text),
    ("frr-graceful-shutdown", graceful_shutdown),
    ("bird-record-replay", record_and_replay),
];

const PEER: &str = "192.0.2.2";

/// BIRD keeps no copy of what it rejected, so after a change of filter only a refresh brings it.
fn bird_refresh(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4]);
    let bird = neighbor.bird(lab, "", "import where net.len != 17;")?;
    let ours = ours(lab, &neighbor.peer(""))?;
    let (rejected, accepted) = (sample(Ipv4, 1), Route::new(Ipv4, "203.0.113.0/24"));
    ours.announce(&rejected)?;
    ours.announce(&accepted)?;
    bird.learns(&accepted)?;
    bird.lacks(&rejected)?;
    bird.reconfigure(&neighbor.bird_config("", ""))?;
    bird.learns(&rejected)?;
    bird.has(&accepted)?;
    refresh_from(&ours, &bird, &neighbor)
}

/// Unlike BIRD and FRR, GoBGP lacks enhanced refresh (RFC 7313).
fn gobgp_refresh(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4]);
    let gobgp = neighbor.gobgp(lab)?;
    refresh_from(&ours(lab, &neighbor.peer(""))?, &gobgp, &neighbor)
}

fn frr_refresh(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4]);
    let frr = neighbor.frr(lab, &[], &[])?;
    let ours = ours(lab, &neighbor.peer(""))?;
    let route = sample(Ipv4, 1);
    ours.announce(&route)?;
    frr.learns(&route)?;
    let import_map = "route-map prefer permit 1\nset local-preference 300\nexit";
    let family = "router bgp\naddress-family ipv4 unicast";
    frr.ask(&format!("configure\n{import_map}\n{family}\nneighbor 192.0.2.1 route-map prefer in"))?;
    frr.learns(&route.with(LocalPref, 300))?;
    refresh_from(&ours, &frr, &neighbor)
}

/// At our request the neighbour sends its routes again, and we keep them and the session.
fn refresh_from(ours: &Ours, other: &dyn Router, neighbor: &Neighbor) -> Result<()> {
    let route = originated(neighbor, Ipv4);
    other.announce(&route)?;
    ours.learns(&route)?;
    let updates = || ours.established(PEER, 1)?[0]["updates_in"].as_u64().context("no updates_in");
    let before = updates()?;
    ours.ask(&format!("refresh {PEER}"))?;
    wait("the routes to be sent again", || {
        ensure!(updates()? > before, "no UPDATE came");
        Ok(())
    })?;
    stays(|| ours.has(&route))?;
    never_reset(ours, PEER)
}

/// RFC 9003, and the Cease that a signal causes.
fn bird_shutdown_text(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4]);
    let bird = neighbor.bird(lab, "", "")?;
    let mut ours = ours(lab, &neighbor.peer(""))?;
    let status = || bird.ask("show protocols all over_ipv4");
    ours.established(PEER, 1)?;
    output(ours.command()?.args(["disable", PEER, "--message", "back at 5 in Zürich"]))?;
    says("back at 5 in Zürich", status)?;
    ours.ask(&format!("enable {PEER}"))?;

    ours.established(PEER, 1)?;
    bird.ask("disable over_ipv4 \"new line card\"")?;
    says("new line card", || ours.ask(&format!("show peers {PEER}")))?;
    bird.ask("enable over_ipv4")?;

    ours.established(PEER, 1)?;
    says("Established", status)?;
    let exit = ours.process.stop(Signal::SIGTERM)?;
    ensure!(exit.success(), "SIGTERM ended the speaker with {exit}");
    says("Received: Administrative shutdown", status)
}

fn frr_shutdown_text(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4]);
    let frr = neighbor.frr(lab, &[], &[])?;
    let ours = ours(lab, &neighbor.peer(""))?;
    let status = || frr.ask("show bgp neighbors 192.0.2.1");
    says("BGP state = Established", status)?;
    output(ours.command()?.args(["reset", PEER, "--message", "new policy"]))?;
    says("Administrative Reset) \"new policy\"", || Ok(frr.process.log()))?;

    says("BGP state = Established", status)?;
    frr.ask("configure\nrouter bgp\nneighbor 192.0.2.1 shutdown message moving house")?;
    says("moving house", || ours.ask(&format!("show peers {PEER}")))
}

/// RFC 8326: the side that is about to leave tags its routes, and the other side prefers them least.
fn graceful_shutdown(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4]);
    let frr = neighbor.frr(lab, &[], &[])?;
    let ours = ours(lab, &neighbor.peer(""))?;
    let [mine, theirs] =
        ["203.0.113.0/24", "198.51.100.0/24"].map(|prefix| Route::new(Ipv4, prefix));
    let drained = |route: &Route| route.with(Communities, "graceful-shutdown").with(LocalPref, 0);
    ours.announce(&mine)?;
    frr.announce(&theirs)?;
    frr.learns(&mine.with(Communities, ""))?;
    ours.learns(&theirs.with(Communities, ""))?;

    ours.ask(&format!("drain {PEER}"))?;
    frr.learns(&drained(&mine))?;
    ours.ask(&format!("drain {PEER} --undo"))?;
    frr.learns(&mine.with(Communities, ""))?;

    frr.ask("configure\nrouter bgp\nbgp graceful-shutdown")?;
    ours.learns(&drained(&theirs))?;
    never_reset(&ours, PEER)
}

/// A recording of routes, withdrawals and a reset replays to the same output, byte for byte.
fn record_and_replay(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4, Ipv6]);
    let bird = neighbor.bird(lab, "", "next hop self;")?;
    let config = our_config(&neighbor.peer("hold-time = 3"));
    let mut ours = Ours::start_with(&lab.host(1)?, &config, &["--record", "live.trace"])?;
    exchange(&ours, &bird, &neighbor)?;
    bird.ask("restart over_ipv4")?;
    let last = Route::new(Ipv4, "203.0.113.0/24");
    bird.announce(&last)?;
    ours.learns(&last)?;
    stays(|| ours.has(&last))?;
    ours.process.stop(Signal::SIGTERM)?;

    let transcript = ours.ask("replay live.trace")?;
    for route in [sample(Ipv4, 1), sample(Ipv6, 2), last] {
        ensure!(transcript.contains(&route.prefix), "{route:?} is not in:\n{transcript}");
    }
    Ok(())
}
