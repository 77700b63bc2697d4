//! A reader that follows a speaker's feed of changes ends with the speaker's best paths.

use std::collections::BTreeMap;

use bgp_rib::sim::{NodeId, Sim};
use bgp_rib::{FeedId, FeedItem, FeedOptions, PathStatus, RouteView};
use bgp_wire::{Family, Nlri};

use super::{Checked, Snapshot, difference};
use crate::world::World;

const CHECKER: &str = "feed";

/// A reader of the global tables.
pub(crate) struct Watcher {
    feed: FeedId,
    table: BTreeMap<(Family, Nlri), Box<RouteView>>,
}

impl Watcher {
    pub(crate) fn open(sim: &mut Sim, node: NodeId) -> Self {
        let mut options = FeedOptions::default();
        options.snapshot = true;
        let feed = sim.with_speaker(node, |speaker, _| speaker.open_feed(options));
        Self { feed: feed.expect("the options name nothing"), table: BTreeMap::new() }
    }
}

/// Takes what the feed has. That happens only between steps, so the reader is a slow one.
pub(super) fn read(world: &mut World, node: NodeId) {
    let Some(Watcher { feed, table }) = &mut world.operators[node.index()].watcher else { return };
    world.sim.with_speaker(node, |speaker, _| {
        while let Some(item) = speaker.poll_feed(*feed) {
            match item {
                FeedItem::Best(path) => drop(table.insert((path.family, path.nlri.key()), path)),
                FeedItem::Withdrawn { family, nlri, .. } => {
                    drop(table.remove(&(family, nlri.key())))
                }
                _ => {}
            }
        }
    });
}

pub(super) fn check(snapshot: &Snapshot<'_>) -> Checked {
    let Some(watcher) = &snapshot.operator.watcher else { return Ok(()) };
    let best =
        snapshot.all_paths().filter(|path| path.vrf.is_none() && path.status == PathStatus::Best);
    let essence = |path: &RouteView| {
        (path.family, path.nlri, path.next_hop, path.attributes.clone(), path.source.clone())
    };
    let read = watcher.table.values().map(|path| essence(path));
    let difference = difference(best.map(essence).collect(), read.collect());
    ensure!(
        difference.is_none(),
        "the feed of {}:{}",
        snapshot.name,
        difference.unwrap_or_default()
    );
    Ok(())
}
