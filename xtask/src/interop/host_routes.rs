//! The keys that say what passes between the speaker and its host's routing table.

use anyhow::{Result, ensure};

use super::check::{never_reset, stays};
use super::neighbor::our_config;
use super::uplinks::{Session, Uplinks, peers};
use super::{Scenario, fib};
use crate::daemon::Family::{Ipv4, Ipv6};
use crate::daemon::{Route, Router};
use crate::lab::{Lab, Signal};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("kernel-export-policy", export_policy),
    ("kernel-discard-routes", discard_routes),
    ("bird-redistributed-connected", connected),
    ("bird-redistributed-kernel", other_programs),
];

const V4: &str = "203.0.113.0/24";
const V6: &str = "2001:db8:f::/48";

fn routes(ipv4: &str, ipv6: &str) -> [Route; 2] {
    [Route::new(Ipv4, ipv4), Route::new(Ipv6, ipv6)]
}

fn learns(router: &dyn Router, routes: &[Route]) -> Result<()> {
    routes.iter().try_for_each(|route| router.learns(route))
}

fn loses(router: &dyn Router, routes: &[Route]) -> Result<()> {
    routes.iter().try_for_each(|route| router.loses(route))
}

/// The policy picks what the kernel gets and not what peers get, and a reload applies a new one.
fn export_policy(lab: &Lab) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let birds = [net.bird(&Session::pair(1), "", "")?, net.bird(&Session::pair(2), "", "")?];
    let both = routes(V4, V6);
    both.iter().try_for_each(|route| birds[0].announce(route))?;
    let config = |export: &str, prefix: &str| {
        format!(
            "[kernel]\nexport = {export}\n{}[[policy]]\nname = 'only'\n\
             [[policy.rule]]\nprefix = '{prefix}'\naction = 'accept'\n\
             [[policy]]\nname = 'but'\ndefault = 'continue'\n\
             [[policy.rule]]\nprefix = '{prefix}'\naction = 'reject'",
            peers(&[Session::pair(1), Session::pair(2)].concat())
        )
    };
    let ipv4 = format!("{V4} via 10.0.1.2 dev e1 metric 20");
    let ipv6 = format!("{V6} via fe80::2 dev e1 metric 20");
    let ours = net.ours(&config("'only'", V4))?;
    learns(&birds[1], &both)?;
    fib::installs(&net.near, &[&ipv4])?;
    for (export, expected) in [
        ("'only'", &[&*ipv6][..]),
        ("['but', 'accept']", &[&ipv4]),
        ("'accept'", &[&ipv4, &ipv6]),
        ("'reject'", &[]),
    ] {
        ours.reload(&our_config(&config(export, V6)))?;
        fib::installs(&net.near, expected)?;
    }
    both.iter().try_for_each(|route| birds[1].has(route))?;
    never_reset(&ours, "10.0.1.2")
}

/// A configured route with the key `kernel` drops its packets, where a default route would send
/// them back to the neighbour.
fn discard_routes(lab: &Lab) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let bird = net.bird(&Session::pair(1), "", "")?;
    let config = |ipv4: &str, ipv6: &str| {
        let routes =
            format!("[[route]]\nprefix = '{V4}'\n{ipv4}\n[[route]]\nprefix = '{V6}'\n{ipv6}");
        format!("[kernel]\n{routes}\n{}", peers(&Session::pair(1)))
    };
    let (blackhole, unreachable) = ("kernel = 'blackhole'", "kernel = 'unreachable'");
    net.near.ip("route add default via 10.0.1.2")?;
    let is_forwarded = || net.near.ip("route get 203.0.113.1").is_ok();
    ensure!(is_forwarded(), "the default route does not work");
    let mut ours = net.ours(&config(blackhole, unreachable))?;
    let installed =
        [format!("blackhole {V4} metric 20"), format!("unreachable {V6} dev lo metric 20")];
    fib::installs(&net.near, &[&installed[0], &installed[1]])?;
    ensure!(!is_forwarded(), "the packets still follow the default route");
    learns(&bird, &routes(V4, V6))?;

    ours.reload(&our_config(&config(unreachable, "")))?;
    fib::installs(&net.near, &[&format!("unreachable {V4} metric 20")])?;
    bird.has(&Route::new(Ipv6, V6))?;
    ours.process.stop(Signal::SIGTERM)?;
    fib::holds(&net.near, "179", &[])
}

/// The subnets of the named interfaces are announced while they have carrier and their addresses.
fn connected(lab: &Lab) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let bird = net.bird(&Session::pair(1), "", "")?;
    let rule = "[[redistribute]]\nfrom = 'connected'\ninterfaces = ['lo', '*2']\n";
    let _ours = net.ours(&(rule.to_owned() + &peers(&Session::pair(1))))?;
    let (second, loopbacks) =
        (routes("10.0.2.0/24", "2001:db8:2::/64"), routes("192.0.2.1/32", "2001:db8::1/128"));
    learns(&bird, &second)?;
    learns(&bird, &loopbacks)?;
    let never = [routes("10.0.1.0/24", "2001:db8:1::/64"), routes("127.0.0.0/8", "fe80::/64")];
    never.concat().iter().try_for_each(|route| bird.lacks(route))?;

    net.cut(2)?;
    loses(&bird, &second)?;
    net.restore(2)?;
    learns(&bird, &second)?;
    fib::pings(net.far(1), "10.0.1.2", "10.0.2.1")?;
    fib::pings(net.far(1), "2001:db8:1::2", "2001:db8:2::1")?;
    net.near.ip("address delete 10.0.2.1/24 dev e2")?;
    loses(&bird, &second[..1])?;
    bird.has(&second[1])?;
    net.near.ip("link delete dev e2")?;
    loses(&bird, &second)?;
    loopbacks.iter().try_for_each(|route| bird.has(route))
}

/// Another program's routes are announced while they work, also when the kernel drops them without
/// a word. Our own kernel routes are not among them, or they would keep themselves alive.
fn other_programs(lab: &Lab) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let bird = net.bird(&Session::pair(1), "", "")?;
    let add = format!("route add {V4} via 10.0.2.2\nroute add {V6} via 2001:db8:2::2");
    net.near.ip(&add)?;
    let rule = "[kernel]\n[[redistribute]]\nfrom = 'kernel'\n";
    let _ours = net.ours(&(rule.to_owned() + &peers(&Session::pair(1))))?;
    let (theirs, learned) = (routes(V4, V6), Route::new(Ipv4, "198.51.100.0/24"));
    learns(&bird, &theirs)?;
    bird.announce(&learned)?;
    fib::installs(&net.near, &["198.51.100.0/24 via 10.0.1.2 dev e1 metric 20"])?;
    stays(|| bird.lacks(&learned).and(bird.lacks(&Route::new(Ipv4, "10.0.2.0/24"))))?;

    net.cut(2)?;
    loses(&bird, &theirs)?;
    net.restore(2)?;
    learns(&bird, &theirs)?;
    net.near.ip("address delete 10.0.2.1/24 dev e2")?;
    loses(&bird, &theirs[..1])?;
    net.near.ip(&format!("route delete {V6}"))?;
    loses(&bird, &theirs)
}
