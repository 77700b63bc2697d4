//! A link loses its carrier. The hold time is far longer than a scenario waits, so only a speaker
//! that follows the link passes.

use std::io::Read;
use std::net::TcpStream;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::kernel::watch_routes;
use super::uplinks::{LOOPBACKS, PREFER, Session, Transport, Uplinks};
use super::{Scenario, fib};
use crate::daemon::Family::{Ipv4, Ipv6};
use crate::daemon::Field::AsPath;
use crate::daemon::{Ours, Route, Router};
use crate::lab::{Lab, PATIENCE, Signal, holds_for};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("bird-failover-ipv6", |lab| link_local_next_hop(lab, Transport::Ipv6, "")),
    ("bird-failover-link-local", |lab| link_local_next_hop(lab, Transport::LinkLocal, "")),
    ("bird-failover-by-tracking-alone", |lab| {
        link_local_next_hop(lab, Transport::LinkLocal, "fast-failover = false")
    }),
    ("bird-failover-brief-loss", |lab| brief_loss(lab, "graceful restart off;", "")),
    ("bird-failover-brief-loss-graceful", |lab| {
        brief_loss(lab, "graceful restart on;", "graceful-restart = true")
    }),
    ("failover-dials-again", dials_again),
    ("failover-point-to-point", point_to_point),
    ("failover-call-before-the-news", call_before_the_news),
];

const V4: &str = "203.0.113.0/24";
const V6: &str = "2001:db8:f::/48";

/// The best path's next hop has a link-local part. Traffic moves to the other neighbour, which is
/// no longer offered the dead path, and moves back with the link.
fn link_local_next_hop(lab: &Lab, over: Transport, keys: &str) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let [first, second] = [1, 2].map(|cable| Session { over, ..Session::ipv6(cable) });
    let birds = [net.bird(&[first], "", "")?, net.bird(&[second], "", "")?];
    let route = Route::new(Ipv6, V6);
    for (cable, bird) in (1..).zip(&birds) {
        net.far(cable).ip("address add 2001:db8:f::1 dev lo")?;
        bird.announce(&route)?;
    }
    let peers = first.peer("prefer", keys) + &second.peer("accept", keys);
    let _ours = net.ours(&format!("[kernel]\n{peers}{PREFER}"))?;
    let forwards_over = |cable: u8| {
        fib::installs(&net.near, &[&format!("{V6} via fe80::2 dev e{cable} metric 20")])?;
        fib::pings(&net.near, LOOPBACKS[1], "2001:db8:f::1")
    };
    forwards_over(1)?;
    birds[1].learns(&route.with(AsPath, "65000 65001"))?;
    net.cut(1)?;
    forwards_over(2)?;
    birds[1].loses(&route)?;
    net.restore(1)?;
    forwards_over(1)
}

/// The neighbour drops its session during a loss of 3 s, and dials again after it. Its call is
/// taken, and a route that it has withdrawn meanwhile is never used again.
fn brief_loss(lab: &Lab, options: &str, keys: &str) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let (first, second) = (Session::ipv4(1), Session::ipv4(2));
    let birds = [net.bird(&[first], options, "")?, net.bird(&[second], options, "")?];
    let (shared, withdrawn) = (Route::new(Ipv4, V4), Route::new(Ipv4, "198.51.100.0/24"));
    birds.iter().try_for_each(|bird| bird.announce(&shared))?;
    birds[0].announce(&withdrawn)?;
    let peers = first.peer("prefer", &format!("passive = true\n{keys}"));
    let ours = net.ours(&format!("[kernel]\n{peers}{}{PREFER}", second.peer("accept", keys)))?;
    let via = |route: &Route, cable| {
        format!("{} via 10.0.{cable}.2 dev e{cable} metric 20", route.prefix)
    };
    fib::installs(&net.near, &[&via(&shared, 1), &via(&withdrawn, 1)])?;
    ours.established(&second.name(), 1)?;

    net.cut(1)?;
    fib::installs(&net.near, &[&via(&shared, 2)])?;
    ours.established(&first.name(), 0)?;
    let monitor = watch_routes(&net.near)?;
    birds[0].withdraw(&withdrawn)?;
    holds_for(Duration::from_secs(3), || fib::holds(&net.near, "179", &[&via(&shared, 2)]))?;
    net.restore(1)?;
    fib::installs(&net.near, &[&via(&shared, 1)])?;
    let (changes, log) = (monitor.log(), birds[0].process.log());
    ensure!(!changes.contains(&withdrawn.prefix), "the old session's route returned: {changes}");
    ensure!(!log.contains("Received:"), "the neighbour was sent a NOTIFICATION: {log}");
    Ok(())
}

/// The neighbour only listens, and our next regular dial is minutes away.
fn dials_again(lab: &Lab) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let _far = Ours::start(
        net.far(1),
        &format!(
            "asn = 65001\nrouter-id = '10.0.1.2'\n[[route]]\nprefix = '{V4}'\n\
             [[peer]]\naddress = '10.0.1.1'\nasn = 65000\npassive = true\n\
             import = 'accept'\nexport = 'accept'"
        ),
    )?;
    let session = Session::ipv4(1);
    let ours = net.ours(&format!("[kernel]\n{}", session.peer("accept", "connect-retry = 120")))?;
    let route = format!("{V4} via 10.0.1.2 dev e1 metric 20");
    for _ in 0..3 {
        fib::installs(&net.near, &[&route])?;
        net.cut(1)?;
        ours.established(&session.name(), 0)?;
        fib::installs(&net.near, &[])?;
        net.restore(1)?;
    }
    fib::installs(&net.near, &[&route])
}

/// Each end has a host address and names the other, as on a tunnel, so they share no subnet.
fn point_to_point(lab: &Lab) -> Result<()> {
    let net = Uplinks::new(lab)?;
    net.near.ip("address add 10.9.0.1 peer 10.9.0.2/32 dev e1")?;
    net.far(1).ip("address add 10.9.0.2 peer 10.9.0.1/32 dev eth0")?;
    let peer = |address, asn| format!("[[peer]]\naddress = '{address}'\nasn = {asn}\n");
    let far = format!("asn = 65001\nrouter-id = '10.0.1.2'\n{}", peer("10.9.0.1", 65000));
    let _far = Ours::start(net.far(1), &far)?;
    let ours = net.ours(&peer("10.9.0.2", 65001))?;
    ours.established("10.9.0.2", 1)?;
    net.cut(1)?;
    ours.established("10.9.0.2", 0).map(drop)
}

/// The neighbour calls when its link is back, and the news of that waits behind more notifications
/// than one turn reads. We only listen, so a refusal would last until its next call.
fn call_before_the_news(lab: &Lab) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let session = Session::ipv4(1);
    net.cut(1)?;
    let mut ours = net.ours(&session.peer("accept", "passive = true"))?;
    ours.process.pause()?;
    net.near.ip(&"address replace 127.0.0.1/8 dev lo\n".repeat(600))?;
    net.restore(1)?;
    let mut stream = net.far(1).enter(|| Ok(TcpStream::connect("10.0.1.1:179")?))?;
    ours.process.signal(Signal::SIGCONT)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    let mut header = [0; 19];
    let gets_an_open = stream.read_exact(&mut header).is_ok() && header[18] == 1;
    ensure!(gets_an_open, "the call was refused: {}", ours.process.log());
    Ok(())
}
