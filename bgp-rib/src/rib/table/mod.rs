//! One table: the destinations of one family, each with all its paths, the best one first.
//!
//! Adj-RIB-In and Loc-RIB are this one structure, and an Adj-RIB-Out is a [`Reader`] of it.
//! Only the keys depend on the family; all else is compiled once.

mod by_prefix;
pub(super) mod decision;
mod index;
mod key_column;
mod keys;
mod order;
mod paths;
mod reader;
mod stored;
mod targets;
mod update;
mod validated;

use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use alloc::string::String;
use alloc::vec::Vec;

use bgp_wire::{Family, Nlri, RtMembership};
use slab::Slab;
use smallvec::SmallVec;

pub(crate) use self::decision::Ranking;
pub(crate) use self::key_column::NO_SLOT;
pub(crate) use self::keys::{Entries, Entry, Keys};
pub(crate) use self::order::{OrderCursor, SortKey};
pub(crate) use self::paths::{Path, Slot};
pub(crate) use self::reader::{Interest, Reader};
pub(crate) use self::stored::pack as pack_label;
pub(crate) use self::targets::{TargetBytes, masked};
pub(crate) use self::update::MAX_PATHS_PER_PEER;
use self::{by_prefix::PrefixIndex, order::Order, paths::PathLists, targets::TargetIndex};
use crate::bitmap::{Bitmap, bits_of};
use crate::hashing::Hashing;
use crate::peer_id::PeerId;
use crate::rib::store::{NextHopId, NlriRest, Store};
use crate::rpki::Reading;

pub(super) struct Table {
    pub(crate) family: Family,
    pub(crate) vrf: Option<String>,
    pub(crate) keys: Box<dyn Keys>,
    readers: Slab<Reader>,
    lists: PathLists,
    path_count: u64,
    /// Changes that the readers have not been told of. The second is kept only if one wants it.
    best_changed: Bitmap,
    any_changed: Bitmap,
    follows_any_path: bool,
    /// How many changes they have been told of.
    changes: u64,
    /// Slots with a key and no path. One is freed once no reader holds it.
    vacant: Bitmap,
    /// The words of `vacant` in which a slot may have become free.
    reapable: Bitmap,
    targets: Option<TargetIndex>,
    /// Kept only while RPKI is configured.
    by_prefix: Option<PrefixIndex>,
    reading: Reading,
    order: Order,
    /// The destinations that a next hop resolves through. Their paths with that next hop would loop.
    looping: BTreeSet<(Slot, NextHopId)>,
    /// The destinations that an aggregate keeps from the peers.
    suppressed: Bitmap,
}

impl Table {
    pub(crate) fn new(family: Family, vrf: Option<String>, hashing: &Hashing) -> Self {
        Self {
            family,
            vrf,
            keys: keys::for_family(family, hashing),
            readers: Slab::new(),
            lists: PathLists::default(),
            path_count: 0,
            best_changed: Bitmap::default(),
            any_changed: Bitmap::default(),
            follows_any_path: false,
            changes: 0,
            vacant: Bitmap::default(),
            reapable: Bitmap::default(),
            targets: None,
            by_prefix: None,
            reading: Reading::default(),
            order: Order::default(),
            looping: BTreeSet::new(),
            suppressed: Bitmap::default(),
        }
    }

    /// One more than the highest slot. Slots below it may be free, and then have no paths.
    pub(crate) fn len(&self) -> u32 {
        self.keys.end()
    }

    pub(crate) fn path_count(&self) -> u64 {
        self.path_count
    }

    #[inline]
    pub(crate) fn paths(&self, slot: Slot) -> &[Path] {
        self.lists.get(slot)
    }

    #[inline]
    pub(crate) fn best(&self, slot: Slot) -> Option<Path> {
        self.lists.best(slot)
    }

    /// The position of the path that would be best if there were only the `wanted` ones.
    pub(crate) fn best_among(
        &self,
        store: &Store,
        slot: Slot,
        mut wanted: impl FnMut(&Path) -> bool,
    ) -> Option<usize> {
        decision::best(store, self.paths(slot), |path| {
            !self.is_looping(store, slot, path) && wanted(path)
        })
    }

    pub(crate) fn rank(&self, store: &Store, slot: Slot) -> Ranking {
        let cost = decision::eligible(store, |path| !self.is_looping(store, slot, path));
        decision::rank(store, self.paths(slot), cost)
    }

    #[inline]
    pub(crate) fn is_looping(&self, store: &Store, slot: Slot, path: &Path) -> bool {
        !self.looping.is_empty() && self.looping.contains(&(slot, store.get(path.set()).next_hop()))
    }

    /// The paths that take no part in the decision only because they would loop.
    pub(crate) fn looping_paths<'a>(&'a self, store: &'a Store) -> impl Iterator<Item = &'a Path> {
        self.looping.iter().flat_map(move |&(slot, next_hop)| {
            self.paths(slot).iter().filter(move |path| {
                let set = store.get(path.set());
                set.next_hop() == next_hop && store.is_eligible(set)
            })
        })
    }

    #[inline]
    pub(crate) fn is_suppressed(&self, slot: Slot) -> bool {
        self.suppressed.contains(slot)
    }

    pub(crate) fn set_suppressed(&mut self, slot: Slot, is_suppressed: bool) {
        let suppressed = &mut self.suppressed;
        let changes = if is_suppressed { suppressed.insert(slot) } else { suppressed.remove(slot) };
        if changes {
            self.touch(slot);
        }
    }

    /// Changes whenever a best path does.
    pub(crate) fn version(&self) -> u64 {
        self.changes
    }

    /// Starts loading the paths of these slots and the sets of their first paths. Each loop's
    /// loads are independent, so their cache misses overlap instead of adding up.
    #[inline]
    pub(crate) fn warm(&self, store: &Store, slots: impl Iterator<Item = Slot> + Clone) {
        self.lists.warm(slots.clone());
        let first = slots.filter_map(|slot| self.paths(slot).first());
        core::hint::black_box(first.fold(0, |sum, path| sum ^ store.get(path.set()).origin()));
    }

    /// A path's destination, with its labels.
    pub(crate) fn nlri(&self, store: &Store, slot: Slot, path: &Path) -> Nlri {
        self.keys.nlri(slot, path.label, store.get(path.set()).nlri_rest())
    }

    /// A destination without labels.
    pub(crate) fn key(&self, slot: Slot) -> Nlri {
        self.keys.nlri(slot, [0; 3], NlriRest::default()).key()
    }

    /// Tells the readers of the changes since the last call, 64 slots at a time, and names the
    /// peers that had nothing to do before.
    pub(crate) fn publish(&mut self, mut wake: impl FnMut(PeerId)) {
        if self.any_changed.is_empty() && self.best_changed.is_empty() {
            return;
        }
        self.changes += u64::from(self.best_changed.len());
        let best: Vec<_> = self.best_changed.words().collect();
        let any: Vec<_> = self.any_changed.words().collect();
        for (_, reader) in &mut self.readers {
            let was_idle = reader.is_up_to_date();
            let words = match reader.interest {
                Interest::BestPath => &best,
                Interest::BestPathAndWatched => {
                    any.iter().for_each(|&(index, word)| reader.mark_watched(index, word));
                    &best
                }
                Interest::AnyPath | Interest::Forwarding => &any,
                Interest::Freeing => continue,
            };
            words.iter().for_each(|&(index, word)| reader.mark_word(index, word));
            if let Some(peer) = reader.peer.filter(|_| was_idle && !reader.is_up_to_date()) {
                wake(peer);
            }
        }
        best.into_iter().for_each(|(index, word)| self.best_changed.remove_word(index, word));
        any.into_iter().for_each(|(index, word)| self.any_changed.remove_word(index, word));
    }

    /// Notes that a reader no longer holds a slot.
    pub(crate) fn let_go(&mut self, reader: usize, slot: Slot) {
        if self.readers[reader].let_go(slot) && self.vacant.contains(slot) {
            self.reapable.insert(slot / 64);
        }
    }

    pub(crate) fn add_reader(&mut self, interest: Interest, peer: Option<PeerId>) -> usize {
        self.follows_any_path |= interest.is_any_path();
        self.readers.insert(Reader::new(interest, peer))
    }

    #[inline]
    pub(crate) fn reader(&self, reader: usize) -> &Reader {
        &self.readers[reader]
    }

    #[inline]
    pub(crate) fn reader_mut(&mut self, reader: usize) -> &mut Reader {
        &mut self.readers[reader]
    }

    pub(crate) fn readers(&self) -> impl Iterator<Item = &Reader> {
        self.readers.iter().map(|(_, reader)| reader)
    }

    /// Has a reader treat every destination as changed.
    pub(crate) fn mark_all(&mut self, reader: usize) {
        let len = self.len();
        self.readers[reader].mark_all(len);
    }

    /// Has a reader look again at every destination, because its own rules have changed.
    pub(crate) fn recheck_all(&mut self, reader: usize) {
        let len = self.len();
        self.readers[reader].recheck_all(len);
    }

    /// Tells the forwarding planes to look at a destination again, though its paths are the same.
    pub(crate) fn mark_forwarding(&mut self, slot: Slot) {
        for (_, reader) in &mut self.readers {
            if reader.interest == Interest::Forwarding {
                reader.mark(slot);
            }
        }
    }

    pub(crate) fn set_interest(&mut self, reader: usize, interest: Interest) {
        self.readers[reader].interest = interest;
        self.follows_any_path |= interest.is_any_path();
    }

    pub(crate) fn remove_reader(&mut self, reader: usize) {
        if self.readers.remove(reader).interest.is_any_path() {
            self.follows_any_path =
                self.readers.iter().any(|(_, reader)| reader.interest.is_any_path());
        }
        for (index, _) in self.vacant.words() {
            self.reapable.insert(index);
        }
    }

    pub(crate) fn can_reap(&self) -> bool {
        !self.reapable.is_empty()
    }

    /// Frees vacant slots that no reader holds, until `budget` is spent.
    pub(crate) fn reap(&mut self, store: &mut Store, budget: &mut usize) {
        while let Some(index) = self.reapable.next(0).filter(|_| *budget > 0) {
            self.reapable.remove(index);
            let held =
                self.readers.iter().fold(0, |held, (_, reader)| held | reader.held_word(index));
            let free = self.vacant.word(index) & !held;
            self.vacant.remove_word(index, free);
            if let Some(by_prefix) = &mut self.by_prefix {
                bits_of(index, free).for_each(|slot| by_prefix.remove(&*self.keys, slot));
            }
            self.keys.release(&bits_of(index, free).collect::<SmallVec<[Slot; 64]>>());
            if free != 0 {
                store.begin_epoch();
                let told =
                    self.readers.iter_mut().filter(|(_, it)| it.interest == Interest::Freeing);
                told.for_each(|(_, reader)| reader.mark_word(index, free));
            }
            *budget =
                budget.saturating_sub(1 + free.count_ones() as usize + self.readers.len() / 8);
        }
        if self.keys.count() == 0 {
            self.lists.clear();
        }
    }

    /// Keeps or drops the index by route target.
    pub(crate) fn index_targets(&mut self, store: &Store, wanted: bool) {
        if wanted == self.targets.is_some() {
            return;
        }
        self.targets = wanted.then(|| {
            let mut index = TargetIndex::default();
            for slot in 0..self.len() {
                for path in self.paths(slot) {
                    index.add(slot, store.get(path.set()).attributes());
                }
            }
            index
        });
    }

    /// Has a reader look again at the destinations that a membership matches.
    pub(crate) fn recheck_matching(&mut self, reader: usize, membership: &RtMembership) {
        let (len, reader) = (self.len(), &mut self.readers[reader]);
        match self.targets.as_ref().filter(|_| membership.target_prefix().1 > 0) {
            Some(index) => index.matching(membership).for_each(|slot| reader.recheck(slot)),
            None => reader.recheck_all(len),
        }
    }
}
