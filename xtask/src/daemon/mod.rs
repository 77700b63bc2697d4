//! One small driver for each BGP daemon. A driver starts the daemon on a [`Host`](crate::lab::Host)
//! from a configuration in the daemon's own language, and asks through the daemon's own client.

mod bird;
mod exabgp;
mod frr;
mod gobgp;
mod openbgpd;
mod ours;
mod route;

use anyhow::{Result, ensure};

pub(crate) use self::bird::Bird;
pub(crate) use self::exabgp::ExaBgp;
pub(crate) use self::frr::Frr;
pub(crate) use self::gobgp::GoBgp;
pub(crate) use self::openbgpd::OpenBgpd;
pub(crate) use self::ours::Ours;
pub(crate) use self::route::{Family, Field, Route};
use crate::lab::wait;

/// What every daemon can do, so that one check serves for all of them.
pub(crate) trait Router {
    /// The daemon's name, for messages.
    fn name(&self) -> &'static str;

    /// Originates a route.
    fn announce(&self, route: &Route) -> Result<()>;

    /// Stops originating a route.
    fn withdraw(&self, route: &Route) -> Result<()>;

    /// The paths to a prefix that the daemon has accepted, by its own account.
    fn paths(&self, family: Family, prefix: &str) -> Result<Vec<Route>>;

    /// Fails unless some path has every field that `wanted` sets.
    fn has(&self, wanted: &Route) -> Result<()> {
        let paths = self.paths(wanted.family, &wanted.prefix)?;
        ensure!(paths.iter().any(|path| path.satisfies(wanted)), "{} has {paths:?}", self.name());
        Ok(())
    }

    /// Fails if there is any path to the route's prefix under its route distinguisher.
    fn lacks(&self, route: &Route) -> Result<()> {
        let paths = self.paths(route.family, &route.prefix)?;
        let gone = paths.iter().all(|path| path.get(Field::Rd) != route.get(Field::Rd));
        ensure!(gone, "{} has {paths:?}", self.name());
        Ok(())
    }

    /// Waits until it [`has`](Router::has) the route.
    fn learns(&self, wanted: &Route) -> Result<()> {
        wait(&format!("{} to learn {wanted:?}", self.name()), || self.has(wanted))
    }

    /// Waits until it [`lacks`](Router::lacks) the route.
    fn loses(&self, route: &Route) -> Result<()> {
        wait(&format!("{} to lose {route:?}", self.name()), || self.lacks(route))
    }
}
