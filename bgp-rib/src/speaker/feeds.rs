//! Feeds: readers of the tables for watchers and for a forwarding plane.
//!
//! A watcher's changes are queued as they happen, so that it misses none. When its queue is full
//! it falls back to one mark for each destination, like a slow peer.

use std::collections::{BTreeMap, VecDeque};

use bgp_wire::Safi;

use super::Speaker;
use crate::api::{CommandError, FeedId, FeedItem, FeedOptions, Gateway, Step};
use crate::bitmap::Bitmap;
use crate::decision;
use crate::rib::TableId;
use crate::store::Via;
use crate::table::{Interest, Path, Reader, Slot, Table};

const MAX_FEEDS: usize = 256;
const MAX_QUEUED: usize = 65_536;
/// Each item has its own copy of the attributes, however many routes share them.
const MAX_QUEUED_LEN: usize = 16 << 20;

#[derive(Default)]
pub(super) struct Feeds {
    open: BTreeMap<FeedId, Feed>,
    last_id: u64,
}

struct Feed {
    /// The most next hops of a prefix, for a forwarding feed.
    forwarding: Option<u16>,
    follows: Vec<Follow>,
    queue: VecDeque<FeedItem>,
    /// The octets of attributes in the queue.
    queued_len: usize,
    lagging: bool,
    in_snapshot: bool,
}

struct Follow {
    table: TableId,
    reader: usize,
    next: Slot,
    /// The destinations that the snapshot has yet to give.
    snapshot: Bitmap,
}

impl Feeds {
    pub(super) fn want_every_change(&self) -> bool {
        !self.open.is_empty() && self.open.values().any(Feed::is_exact)
    }
}

impl Feed {
    fn is_exact(&self) -> bool {
        self.forwarding.is_none() && !self.lagging
    }

    fn push(&mut self, item: FeedItem) {
        self.queued_len += attributes_len(&item);
        self.queue.push_back(item);
        if self.queue.len() >= MAX_QUEUED || self.queued_len >= MAX_QUEUED_LEN {
            self.queue.push_back(FeedItem::Lagged);
            self.lagging = true;
        }
    }

    fn pop(&mut self) -> Option<FeedItem> {
        self.queue.pop_front().inspect(|item| self.queued_len -= attributes_len(item))
    }
}

fn attributes_len(item: &FeedItem) -> usize {
    let FeedItem::Best(route) = item else { return 0 };
    route.received.iter().chain([&route.attributes]).map(|set| set.view().as_bytes().len()).sum()
}

impl Speaker {
    /// Starts following the tables. At most 256 feeds are open at once.
    pub fn open_feed(&mut self, options: FeedOptions) -> Result<FeedId, CommandError> {
        if self.feeds.open.len() >= MAX_FEEDS {
            return Err(CommandError::Refused(format!("{MAX_FEEDS} feeds are open already")));
        }
        let mut tables = self.tables_of(options.vrf.as_deref(), options.family)?;
        let forwarding = options.forwarding;
        tables
            .retain(|&id| forwarding.is_none() || self.rib.tables[id].family.safi == Safi::UNICAST);
        let follow = |id: TableId| {
            let table = &mut self.rib.tables[id];
            let interest =
                if forwarding.is_some() { Interest::AnyPath } else { Interest::BestPath };
            let (mut reader, mut present) = (Reader::new(interest, None), Bitmap::default());
            (0..table.len())
                .filter(|&slot| table.best(slot).is_some())
                .for_each(|slot| _ = present.insert(slot));
            let snapshot = if options.snapshot { present.clone() } else { Bitmap::default() };
            if forwarding.is_none() || !options.snapshot {
                reader.sent = present;
            }
            Follow { table: id, reader: table.add_reader(reader), next: 0, snapshot }
        };
        let follows = tables.into_iter().map(follow).collect();
        let feed = Feed {
            forwarding,
            follows,
            queue: VecDeque::new(),
            queued_len: 0,
            lagging: false,
            in_snapshot: options.snapshot,
        };
        self.feeds.last_id += 1;
        self.feeds.open.insert(FeedId(self.feeds.last_id), feed);
        Ok(FeedId(self.feeds.last_id))
    }

    /// The feed's next item. Poll whenever its reader has room: an unread feed costs at most its
    /// queue and a few bits for each destination.
    pub fn poll_feed(&mut self, id: FeedId) -> Option<FeedItem> {
        let mut feed = self.feeds.open.remove(&id)?;
        let item = feed.pop().or_else(|| self.next_snapshot_or_change(&mut feed));
        feed.lagging &= item.is_some();
        self.feeds.open.insert(id, feed);
        // Slots that the feed has let go of may be free now.
        self.rib.publish(&mut self.touched);
        item
    }

    /// Stops a feed. Closing one twice does nothing.
    pub fn close_feed(&mut self, id: FeedId) {
        for follow in self.feeds.open.remove(&id).into_iter().flat_map(|feed| feed.follows) {
            self.rib.table_mut(follow.table).remove_reader(follow.reader);
        }
        self.settle();
    }

    /// Queues the changes just published, for the watchers that keep up.
    pub(super) fn collect_feeds(&mut self) {
        if !self.feeds.want_every_change() {
            return;
        }
        let mut open = std::mem::take(&mut self.feeds.open);
        for feed in open.values_mut() {
            while feed.is_exact()
                && let Some(item) = self.next_change(feed)
            {
                feed.push(item);
            }
        }
        self.feeds.open = open;
        self.rib.publish(&mut self.touched);
    }

    fn next_snapshot_or_change(&mut self, feed: &mut Feed) -> Option<FeedItem> {
        let tables = &self.rib.tables;
        if feed.forwarding.is_some()
            && feed.follows.iter().any(|follow| self.is_deferred(tables[follow.table].family))
        {
            return None;
        }
        for follow in &mut feed.follows {
            while let Some(slot) = follow.snapshot.next(0) {
                if let Some(item) = self.item(feed.forwarding, follow, slot) {
                    return Some(item);
                }
            }
        }
        // A restarted forwarding plane sweeps at the snapshot's end, so it must have heard all.
        let change = self.next_change(feed);
        change.or_else(|| std::mem::take(&mut feed.in_snapshot).then_some(FeedItem::SnapshotEnd))
    }

    fn next_change(&mut self, feed: &mut Feed) -> Option<FeedItem> {
        for follow in &mut feed.follows {
            loop {
                let dirty = &self.rib.tables[follow.table].readers[follow.reader].dirty;
                let Some(slot) = dirty.next(follow.next).or_else(|| dirty.next(0)) else { break };
                follow.next = slot + 1;
                if let Some(item) = self.item(feed.forwarding, follow, slot) {
                    return Some(item);
                }
            }
        }
        None
    }

    /// What the reader must hear of a destination as it is now.
    fn item(
        &mut self,
        forwarding: Option<u16>,
        follow: &mut Follow,
        slot: Slot,
    ) -> Option<FeedItem> {
        follow.snapshot.remove(slot);
        let table = &self.rib.tables[follow.table];
        let present = table.best(slot).and_then(|best| match forwarding {
            None => Some(FeedItem::Best(Box::new(self.view(table, slot, &best, None)))),
            Some(most) => {
                let gateways = Some(self.gateways(table, slot, most))
                    .filter(|gateways| !gateways.is_empty())?;
                Some(FeedItem::Forward { prefix: table.key(slot).ip_prefix()?, gateways })
            }
        });
        let table = self.rib.table_mut(follow.table);
        let reader = &mut table.readers[follow.reader];
        reader.clean(slot);
        if present.is_some() {
            reader.sent.insert(slot);
            return present;
        }
        let nlri = reader.sent.contains(slot).then(|| table.key(slot))?;
        table.let_go(follow.reader, slot);
        Some(match nlri.ip_prefix().filter(|_| forwarding.is_some()) {
            Some(prefix) => FeedItem::Forward { prefix, gateways: Vec::new() },
            None => FeedItem::Withdrawn { family: table.family, nlri },
        })
    }

    /// The next hops of the best path, if it is learned, and of those that only a tie-break
    /// between equals put behind it.
    fn gateways(&self, table: &Table, slot: Slot, most: u16) -> Vec<Gateway> {
        let (store, paths) = (&self.rib.store, table.paths(slot));
        let gateway = |path: &Path| {
            let set = Some(store.get(path.set()))
                .filter(|set| path.owner().peer().is_some() || set.via() == Via::Imported)?;
            let hop = store.next_hops.get(set.next_hop())?;
            Some(match (hop.value.link_local(), &hop.interface) {
                (Some(address), Some(name)) => {
                    Gateway { address: address.into(), interface: Some(name.to_string()) }
                }
                _ => Gateway { address: hop.value.address(), interface: None },
            })
        };
        let Some(best) = gateway(&paths[0]) else { return Vec::new() };
        let mut gateways = Vec::new();
        if most > 1 && paths.len() > 1 {
            let equal = paths
                .iter()
                .zip(decision::explain(store, paths))
                .filter(|(_, lost)| *lost > Some(Step::InteriorCost));
            gateways
                .extend(equal.filter_map(|(path, _)| gateway(path)).filter(|other| *other != best));
            gateways.sort();
            gateways.dedup();
            gateways.truncate(usize::from(most) - 1);
        }
        gateways.insert(gateways.partition_point(|other| *other < best), best);
        gateways
    }
}
