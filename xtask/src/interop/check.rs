//! Sample routes, and the checks that scenarios share.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::neighbor::{Neighbor, OUR_ASN, address};
use crate::daemon::Field::{
    AsPath, Communities, Label, LargeCommunities, LocalPref, Med, NextHop, Rd, Targets,
};
use crate::daemon::{Family, Ours, Route, Router};
use crate::lab::{holds_for, wait};

/// Long enough for a route that is wrongly on its way to arrive.
const GRACE: Duration = Duration::from_secs(2);

/// The route that `host` originates in `family`. Families of one AFI have the same prefix and
/// different communities, so a daemon that mixed them up would be caught.
pub(super) fn sample(family: Family, host: u8) -> Route {
    let prefix = match family.afi() {
        "ipv4" => format!("10.{host}.128.0/17"),
        _ => format!("2001:db8:{host}80::/41"),
    };
    let mut route = Route::new(family, &prefix)
        .with(Communities, format!("{}:{host}", 64_600 + family as u16))
        .with(LargeCommunities, format!("4200000000:7:{host}"));
    if family.is_vpn() {
        route = route.with(Rd, format!("65000:{host}")).with(Targets, "65000:100");
    }
    if family.is_labeled() {
        route = route.with(Label, 1000 + u32::from(host));
    }
    route
}

/// `from` announces the routes, and each of `to` must hold them as `expected` turns them. Then it
/// withdraws them one by one, and each time exactly that route must go.
pub(super) fn carry(
    from: &dyn Router,
    to: &[&dyn Router],
    routes: &[Route],
    expected: impl Fn(&Route) -> Route,
) -> Result<()> {
    routes.iter().try_for_each(|route| from.announce(route))?;
    for router in to {
        routes.iter().try_for_each(|route| router.learns(&expected(route)))?;
    }
    for (done, route) in routes.iter().enumerate() {
        from.withdraw(route)?;
        for router in to {
            router.loses(route)?;
            routes[done + 1..].iter().try_for_each(|route| router.has(&expected(route)))?;
        }
    }
    Ok(())
}

/// [`carry`] in both directions, for each of the neighbour's families, checking what the kind of
/// session does to the AS path, the next hop and the local preference.
pub(super) fn exchange(ours: &Ours, other: &dyn Router, neighbor: &Neighbor) -> Result<()> {
    let internal = neighbor.asn == OUR_ASN;
    let arrived = |route: &Route, host, asn: u32| {
        let route = route.with(NextHop, address(route.family.afi(), host));
        match internal {
            true => route.with(AsPath, "").with(LocalPref, 100),
            false => route.with(AsPath, asn),
        }
    };
    let families = neighbor.families();
    let routes: Vec<_> = families.iter().map(|&family| sample(family, 1).with(Med, 70)).collect();
    carry(ours, &[other], &routes, |route| arrived(route, 1, OUR_ASN))?;

    let routes: Vec<_> = families.iter().map(|&family| originated(neighbor, family)).collect();
    carry(other, &[ours], &routes, |route| arrived(route, neighbor.host, neighbor.asn))
}

/// The neighbour's [`sample`], with itself as the next hop.
pub(super) fn originated(neighbor: &Neighbor, family: Family) -> Route {
    sample(family, neighbor.host).with(NextHop, address(family.afi(), neighbor.host))
}

/// Demands that `check` holds now and for a while.
pub(super) fn stays(check: impl FnMut() -> Result<()>) -> Result<()> {
    holds_for(GRACE, check)
}

/// Waits until what `ask` returns contains `words`.
pub(super) fn says(words: &str, mut ask: impl FnMut() -> Result<String>) -> Result<()> {
    wait(&format!("{words:?}"), || {
        let answer = ask()?;
        ensure!(answer.contains(words), "the answer was {answer}");
        Ok(())
    })
}

/// Fails unless our session with `peer` is up and is the first that it ever had.
pub(super) fn never_reset(ours: &Ours, peer: &str) -> Result<()> {
    let sessions = ours.sessions(peer)?;
    let first = sessions.iter().all(|session| session["times_established"] == 1);
    ensure!(first && !sessions.is_empty(), "the session with {peer} was reset: {sessions:?}");
    Ok(())
}
