//! Keeps the resolution of every tracked next hop up to date, and tells the tables of each change.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::format;
use alloc::vec::Vec;
use core::net::IpAddr;

use ipnet::IpNet;

use super::lookup::{Lookup, Resolution, Surroundings};
use crate::api::Way;
use crate::bitmap::bits_of;
use crate::outbox::Outbox;
use crate::rib::{HopChange, Interest, NextHopId, ReaderId, Rib};
use crate::tracking::Reach;

/// A lookup takes up to some tens of microseconds, so this many make a slice of about a millisecond.
const LOOKUPS_PER_SLICE: usize = 64;

#[derive(Default)]
pub(super) struct Resolver {
    known: BTreeMap<NextHopId, Known>,
    /// The next hops to look up, for the first time or again.
    due: BTreeSet<NextHopId>,
    /// Each address that a next hop's lookup came to.
    watched: BTreeSet<(IpAddr, NextHopId)>,
    /// The readers of the two unicast tables, from the first next hop that can resolve through them.
    readers: Vec<ReaderId>,
}

#[derive(Default)]
struct Known {
    resolution: Resolution,
    addresses: Vec<IpAddr>,
    /// It is unreachable because of a loop, and the log has said so.
    is_looping: bool,
}

impl Resolver {
    /// `None` until it has been looked up.
    pub(super) fn get(&self, id: NextHopId) -> Option<&Resolution> {
        self.known.get(&id).map(|known| &known.resolution)
    }

    /// The gateways that the next hops resolve to.
    pub(super) fn gateways(&self) -> impl Iterator<Item = IpAddr> {
        let legs = self.known.values().flat_map(|known| match &known.resolution.reached {
            Some((Way::Legs(legs), _)) => &legs[..],
            _ => &[],
        });
        legs.filter_map(|leg| leg.gateway)
    }

    /// Whether a next hop's resolution may be about to change.
    pub(super) fn is_due(&self, id: NextHopId) -> bool {
        self.due.contains(&id)
    }

    pub(super) fn is_busy(&self) -> bool {
        !self.due.is_empty()
    }

    pub(super) fn recheck_all(&mut self) {
        self.due.extend(self.known.keys());
    }

    /// Notes that a route to this prefix has changed.
    pub(super) fn recheck_within(&mut self, prefix: IpNet) {
        if prefix.prefix_len() > 0 {
            let from_first = self.watched.range((prefix.network(), NextHopId::FIRST)..);
            let inside = from_first.take_while(|(address, _)| prefix.contains(address));
            self.due.extend(inside.map(|(_, id)| id));
        }
    }

    /// Notes which next hops have come and gone, and which routes of ours have changed. It must follow
    /// every [`Rib::publish`] before the tables work again, since a destination may then be freed.
    pub(super) fn follow(&mut self, rib: &mut Rib) {
        for change in rib.take_hop_changes() {
            match change {
                HopChange::Added(id) => _ = self.due.insert(id),
                HopChange::Removed(id) => {
                    self.due.remove(&id);
                    self.record(rib, id, None);
                }
            }
        }
        let readers = core::mem::take(&mut self.readers);
        for reader in &readers {
            while let Some(index) = rib.reader(reader).next_dirty_word(0) {
                let (word, table) =
                    (rib.reader(reader).dirty_word(index), rib.view(reader.table()));
                let slots = bits_of(index, word).filter(|&slot| slot < table.len());
                for prefix in slots.filter_map(|slot| table.key(slot).ip_prefix()) {
                    self.recheck_within(prefix);
                }
                rib.cursor(reader).clean_word(index, word);
            }
        }
        self.readers = readers;
    }

    /// Looks up a slice of the next hops that are due.
    pub(super) fn work(&mut self, host: Surroundings<'_>, rib: &mut Rib, outbox: &mut Outbox) {
        for _ in 0..LOOKUPS_PER_SLICE {
            let Some(id) = self.due.pop_first() else { return };
            let Some(hop) = rib.hop(id) else { continue };
            let reads_tables = hop.tracking.is_some_and(|it| it.reach != Reach::Link);
            let mut lookup = Lookup::new(host, rib);
            let resolution = lookup.resolve(hop);
            let is_looping = lookup.met_loop && resolution.reached.is_none();
            let old = self.known.get(&id);
            if is_looping && !old.is_some_and(|old| old.is_looping) {
                let address = hop.value.address();
                outbox.notice(None, format!("next hop {address} is unreachable: the routes to it resolve through each other"));
            }
            let way = |it: &Resolution| it.reached.as_ref().map(|(way, _)| way.clone());
            let has_moved = old.is_some_and(|old| way(&old.resolution) != way(&resolution));
            let known =
                Known { addresses: core::mem::take(&mut lookup.addresses), resolution, is_looping };
            drop(lookup);
            let has_moved = has_moved | rib.set_unknown_distance(id, known.resolution.lacks_aigp);
            rib.set_cost(id, known.resolution.reached.as_ref().map(|&(_, cost)| cost), has_moved);
            self.record(rib, id, Some(known));
            if reads_tables && self.readers.is_empty() {
                let tables =
                    [IpAddr::from([0u8; 4]), IpAddr::from([0u8; 16])].map(Rib::unicast_table);
                self.readers
                    .extend(tables.map(|table| rib.open_reader(table, Interest::AnyPath, None)));
            }
        }
    }

    fn record(&mut self, rib: &mut Rib, id: NextHopId, new: Option<Known>) {
        let old = self.known.remove(&id).unwrap_or_default();
        let through = new.as_ref().map_or(&[][..], |new| &new.resolution.through);
        for place in old.resolution.through.iter().filter(|place| !through.contains(place)) {
            rib.set_looping(*place, id, false);
        }
        for place in through {
            rib.set_looping(*place, id, true);
        }
        for address in old.addresses {
            self.watched.remove(&(address, id));
        }
        if let Some(new) = new {
            self.watched.extend(new.addresses.iter().map(|&address| (address, id)));
            self.known.insert(id, new);
        }
    }
}
