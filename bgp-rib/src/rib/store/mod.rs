//! Interned attribute sets: everything about a path but its destination.
//!
//! A set holds its source and next hop too, so what a peer is sent depends on the set alone,
//! and a whole session's routes turn stale or dead by one write to their source.

mod arena;
mod derivation;
mod next_hops;
mod set;
mod sources;

use alloc::boxed::Box;
use alloc::vec::Vec;

use hashbrown::HashTable;

use self::arena::Arena;
pub(crate) use self::derivation::{Derivation, Need, NlriRest, Via};
pub(crate) use self::next_hops::{Hop, HopChange, NextHopId, NextHops};
pub(crate) use self::set::{DEFAULT_LOCAL_PREF, NewSet, Set};
pub(crate) use self::sources::{Life, Neighbor, Owner, SourceId, Sources};
use crate::hashing::Hashing;
use crate::rpki::{RecordStore, Validator};

/// The handle of an interned set. Whoever keeps one holds a reference to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SetId(pub(super) u32);

/// The attribute sets of all tables, and the sources and next hops that they refer to.
pub(super) struct Store {
    pub(super) sources: Sources,
    pub(super) next_hops: NextHops,
    pub(super) hashing: Hashing,
    /// We are or were in a confederation, so a path may have its segments.
    pub(super) has_member_ases: bool,
    /// What routes are validated by, if that is configured.
    pub(super) records: Option<Box<RecordStore>>,
    /// Counts the times that a handle or a slot may have taken a new meaning.
    epoch: u64,
    arena: Arena,
    /// Each set with its hash, so that growing the index reads no set.
    index: HashTable<(SetId, u32)>,
    record: Vec<u8>,
}

impl SetId {
    /// A number that is different for sets which arrived at about the same time, and close.
    pub(crate) fn locality(self) -> usize {
        // A handle counts units of four octets, and a typical set has about sixteen of them.
        self.0 as usize / 16
    }
}

impl Store {
    pub(crate) fn new(hashing: Hashing) -> Self {
        Self {
            sources: Sources::new(),
            next_hops: NextHops::default(),
            hashing,
            records: None,
            has_member_ases: false,
            epoch: 0,
            arena: Arena::default(),
            index: HashTable::new(),
            record: Vec::new(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.index.len()
    }

    /// Whatever was worked out from a handle or a slot holds only while this stays the same.
    pub(crate) fn epoch(&self) -> u64 {
        self.epoch
    }

    /// Ends the life of everything that was cached about sets and slots.
    pub(crate) fn begin_epoch(&mut self) {
        self.epoch += 1;
    }

    #[inline]
    pub(crate) fn get(&self, id: SetId) -> Set<'_> {
        Set::new(self.arena.get(id.0))
    }

    /// The RPKI records in force, if validation is configured.
    #[inline]
    pub(crate) fn validator(&self) -> Option<Validator<'_>> {
        Some(self.records.as_ref()?.present())
    }

    /// Finds or adds a set. The caller gets one reference.
    pub(crate) fn intern(&mut self, new: &NewSet<'_>) -> SetId {
        new.encode(&mut self.record);
        let identity = Set::new(&self.record).identity();
        let hash = self.hashing.hash(identity) as u32;
        let same =
            |&(id, other): &(SetId, u32)| other == hash && self.get(id).identity() == identity;
        if let Some(&(id, _)) = self.index.find(spread(hash), same) {
            self.retain(id);
            return id;
        }
        let id = SetId(self.arena.insert(&self.record));
        self.index.insert_unique(spread(hash), (id, hash), |&(_, hash)| spread(hash));
        self.sources.retain(new.source);
        self.next_hops.retain(new.next_hop);
        if let Some(received) = new.received {
            self.retain(received);
        }
        id
    }

    #[inline]
    pub(crate) fn retain(&mut self, id: SetId) {
        self.add_references(id, 1);
    }

    #[inline]
    pub(crate) fn release(&mut self, id: SetId) {
        if self.add_references(id, -1) == 0 {
            self.free(id);
        }
    }

    /// Whether a path with this set takes part in the decision (RFC 4271 §9.1.2).
    #[inline]
    pub(crate) fn is_eligible(&self, set: Set<'_>) -> bool {
        set.is_accepted() && !self.is_dead(set) && self.next_hops.cost(set.next_hop()).is_some()
    }

    /// A copy in another table lives until its copier comes to it. The original may have been sent
    /// again meanwhile, after a restart or a refresh, and then the copy must not be missed.
    #[inline]
    pub(crate) fn is_dead(&self, set: Set<'_>) -> bool {
        self.sources[set.source()].life == Life::Dead
            && matches!(set.via(), Via::Native | Via::Need)
    }

    /// Counts a path with this set for its source, or with `-1` takes that back.
    #[inline]
    pub(crate) fn count_path(&mut self, id: SetId, change: i64) {
        let set = self.get(id);
        let (source, next_hop, is_accepted) = (set.source(), set.next_hop(), set.is_accepted());
        let source = &mut self.sources[source];
        source.received = source.received.wrapping_add_signed(change);
        if !is_accepted {
            return;
        }
        source.accepted = source.accepted.wrapping_add_signed(change);
        if self.next_hops.get(next_hop).is_some_and(|hop| hop.tracking.is_some()) {
            source.count_tracked(next_hop, change);
        }
    }

    /// Whether peers that were sent `old` need not hear of `new`, as after a restart or a refresh.
    pub(crate) fn is_same_route(&self, old: SetId, new: SetId) -> bool {
        let (old, new) = (self.get(old), self.get(new));
        let (before, after) = (&self.sources[old.source()], &self.sources[new.source()]);
        // A dead source's paths are not sent, so some peers may never have had `old`.
        !self.is_dead(old)
            && old.attributes().as_bytes() == new.attributes().as_bytes()
            && (old.next_hop(), old.derivation()) == (new.next_hop(), new.derivation())
            && (before.owner, &before.neighbor) == (after.owner, &after.neighbor)
    }

    #[inline]
    fn add_references(&mut self, id: SetId, change: i32) -> u32 {
        let record = self.arena.get_mut(id.0);
        let count = read_u32(record, 0).wrapping_add_signed(change);
        record[..4].copy_from_slice(&count.to_ne_bytes());
        count
    }

    fn free(&mut self, id: SetId) {
        let set = self.get(id);
        let (source, next_hop, received) = (set.source(), set.next_hop(), set.received());
        let (hash, len) = (self.hashing.hash(set.identity()) as u32, set.record_len());
        let entry = self.index.find_entry(spread(hash), |&(other, _)| other == id);
        entry.expect("a live set is in the index").remove();
        self.arena.remove(id.0, len);
        self.begin_epoch();
        self.sources.release(source);
        self.next_hops.release(next_hop);
        if let Some(received) = received {
            self.release(received);
        } else if self.index.is_empty() {
            self.arena.clear();
            self.index = HashTable::new();
        }
    }
}

/// The index reads both the top and the bottom bits of a hash.
fn spread(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

#[inline]
fn read_u32(bytes: &[u8], at: usize) -> u32 {
    u32::from_ne_bytes(bytes[at..at + 4].try_into().expect("four bytes"))
}
