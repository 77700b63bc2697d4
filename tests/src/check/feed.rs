//! A reader that follows a speaker's feed of changes ends with the speaker's best paths, and a
//! forwarding plane that follows one ends with the next hops of the paths that are as good.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bgp_rib::sim::{NodeId, Sim};
use bgp_rib::{FeedId, FeedItem, FeedOptions, PathStatus, RouteView, Step};
use bgp_wire::{Family, Nlri, Safi};
use ipnet::IpNet;

use super::snapshot::is_from_peer;
use super::{Checked, Snapshot, difference};
use crate::world::World;

const CHECKER: &str = "feed";

type Gateways = BTreeSet<(IpAddr, Option<String>)>;

/// The two readers of a speaker's global tables.
pub(crate) struct Watcher {
    feeds: [FeedId; 2],
    best: BTreeMap<(Family, Nlri), Box<RouteView>>,
    forwarding: BTreeMap<IpNet, Gateways>,
}

impl Watcher {
    pub(crate) fn open(sim: &mut Sim, node: NodeId) -> Self {
        let feeds = [None, Some(u16::MAX)].map(|forwarding| {
            let mut options = FeedOptions::default();
            (options.snapshot, options.forwarding) = (true, forwarding);
            let feed = sim.with_speaker(node, |speaker, _| speaker.open_feed(options));
            feed.expect("the options name nothing")
        });
        Self { feeds, best: BTreeMap::new(), forwarding: BTreeMap::new() }
    }

    fn apply(&mut self, item: FeedItem) {
        match item {
            FeedItem::Best(path) => _ = self.best.insert((path.family, path.nlri.key()), path),
            FeedItem::Withdrawn { family, nlri, .. } => _ = self.best.remove(&(family, nlri.key())),
            FeedItem::Forward { prefix, gateways, .. } => {
                let gateways =
                    gateways.into_iter().map(|gateway| (gateway.address, gateway.interface));
                self.forwarding.insert(prefix, gateways.collect());
            }
            _ => {}
        }
    }
}

/// Takes what the feeds have. That happens only between steps, so the readers are slow ones.
pub(super) fn read(world: &mut World, node: NodeId) {
    let Some(watcher) = &mut world.operators[node.index()].watcher else { return };
    world.sim.with_speaker(node, |speaker, _| {
        for feed in watcher.feeds {
            while let Some(item) = speaker.poll_feed(feed) {
                watcher.apply(item);
            }
        }
    });
}

pub(super) fn check(snapshot: &Snapshot<'_>) -> Checked {
    let Some(watcher) = &snapshot.operator.watcher else { return Ok(()) };
    let name = snapshot.name;
    let best =
        snapshot.all_paths().filter(|path| path.vrf.is_none() && path.status == PathStatus::Best);
    let read = watcher.best.values().map(|path| essence(path));
    let wrong = difference(best.map(essence).collect(), read.collect());
    ensure!(wrong.is_none(), "the feed of {name}:{}", wrong.unwrap_or_default());

    let unicast = snapshot
        .paths
        .iter()
        .filter(|((vrf, family, _), _)| vrf.is_none() && family.safi == Safi::UNICAST);
    let expected =
        unicast.filter_map(|((.., nlri), paths)| Some((nlri.ip_prefix()?, gateways(paths)?)));
    let read = watcher.forwarding.iter().filter(|(_, gateways)| !gateways.is_empty());
    let wrong = difference(
        expected.collect(),
        read.map(|(prefix, gateways)| (*prefix, gateways.clone())).collect(),
    );
    ensure!(wrong.is_none(), "the forwarding plane of {name}:{}", wrong.unwrap_or_default());
    Ok(())
}

fn essence(path: &RouteView) -> impl PartialEq + std::fmt::Debug {
    (
        path.family,
        path.nlri.clone(),
        path.next_hop,
        &path.attributes,
        &path.source,
        path.rpki,
        path.aspa,
    )
}

/// None unless the best path is learned. Paths that lose only to a tie-break share the traffic.
fn gateways(paths: &[RouteView]) -> Option<Gateways> {
    let gateway = |path: &RouteView| {
        let next_hop = path.next_hop.filter(|_| is_from_peer(path))?;
        Some((next_hop.link_local().map_or(next_hop.address(), IpAddr::V6), path.interface.clone()))
    };
    let best = gateway(paths.iter().find(|path| path.status == PathStatus::Best)?)?;
    let equal = paths
        .iter()
        .filter(|path| matches!(path.status, PathStatus::Lost(step) if step >= Step::RouterId));
    Some(equal.filter_map(gateway).chain([best]).collect())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use crate::check::fixture::{breaks, pair, step};
    use crate::world::World;

    const BEST: usize = 0;
    const FORWARDING: usize = 1;

    /// A world in which one of r1's feeds has lost what a step of r2's put into it.
    fn losing(feed: usize, act: &str, route: &str) -> World {
        let mut world = pair();
        step(&mut world, act, route);
        world.sim.run_for(Duration::from_secs(1));
        let feed = world.operators[0].watcher.as_ref().unwrap().feeds[feed];
        let lost = world.sim.with_speaker(world.node(1), |speaker, _| speaker.poll_feed(feed));
        assert!(lost.is_some());
        world
    }

    #[test]
    fn a_lost_change_of_the_best_path_is_caught() {
        let mut world = losing(BEST, "Withdraw", "{}");
        breaks(&mut world, super::CHECKER, "the feed of r1:\n  surplus");
    }

    #[test]
    fn a_prefix_that_is_not_forwarded_is_caught() {
        let mut world = losing(FORWARDING, "Announce", r#"{"prefix": 1}"#);
        breaks(&mut world, super::CHECKER, "the forwarding plane of r1:\n  missing");
    }

    #[test]
    fn a_withdrawn_prefix_that_is_still_forwarded_is_caught() {
        let mut world = losing(FORWARDING, "Withdraw", "{}");
        breaks(&mut world, super::CHECKER, "the forwarding plane of r1:\n  surplus");
    }

    #[test]
    fn forwarding_to_an_old_next_hop_is_caught() {
        let mut world = losing(FORWARDING, "Announce", r#"{"next_hop": "Lan4"}"#);
        breaks(&mut world, super::CHECKER, "the forwarding plane of r1:\n  missing");
    }
}
