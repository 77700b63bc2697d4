//! The destinations of a table: a dense column of keys, and a hash index into it.
//!
//! This is the only part of a table that is generic, so an IPv4 prefix takes five bytes and never
//! pays for an EVPN key. Its methods work on whole lists, so the dispatch costs nothing.

use std::hint::black_box;
use std::ops::Range;

use bgp_wire::{
    Afi, EvpnRoute, Family, Ipv4Prefix, Ipv6Prefix, Labeled, Nlri, RtMembership, Safi, Section,
    UpdateWriter, VplsRoute, Vpn, VpnMulticast,
};

use super::Slot;
use super::index::Index;
use super::stored::Stored;
use crate::bitmap::Bitmap;
use crate::hashing::Hashing;

/// The slot of a staged entry whose key is not in the table.
pub(crate) const NO_SLOT: Slot = Slot::MAX;

/// How many lookups are started together.
const WARM: usize = 64;

/// One NLRI, with its key turned into a slot.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub(crate) slot: Slot,
    pub(crate) id: u32,
    pub(crate) label: [u8; 3],
}

/// A list of entries, with the tails of those that have one.
#[derive(Default)]
pub(crate) struct Entries {
    pub(crate) list: Vec<Entry>,
    /// Where each entry's tail ends. It stops after the last entry that has one.
    tail_ends: Vec<u32>,
    tails: Vec<u8>,
}

pub(crate) trait Keys: Send {
    /// One more than the highest slot.
    fn end(&self) -> u32;
    /// The number of slots in use.
    fn count(&self) -> usize;
    fn find(&self, nlri: &Nlri) -> Option<Slot>;
    /// Fills empty `entries` from the NLRI. The caller gives new slots a path.
    fn add(&mut self, nlri: &[Nlri], entries: &mut Entries);
    /// Appends an entry for each NLRI of the section, without looking up its slot yet. `entries`
    /// holds only staged ones, and [`resolve`](Self::resolve) comes before any other call.
    fn stage(&mut self, section: &Section<'_>, adds: bool, entries: &mut Entries);
    fn staged_nlri(&self, entries: &Entries, index: usize) -> Nlri;
    /// Fills in the slots. Where the section `adds`, the caller gives new slots a path; elsewhere
    /// a missing key gets [`NO_SLOT`].
    fn resolve(&mut self, entries: &mut Entries);
    /// Starts loading these keys.
    fn warm(&self, slots: &[Slot]);
    fn release(&mut self, slots: &[Slot]);
    fn nlri(&self, slot: Slot, label: [u8; 3], tail: &[u8]) -> Nlri;
    /// Writes entries while they fit, and returns how many did.
    fn write(&self, writer: &mut UpdateWriter<'_>, entries: &[Entry], tail: &[u8]) -> usize;
    fn sort(&self, slots: &mut [Slot]);
}

/// The one row that a family needs here.
pub(super) fn for_family(family: Family, hashing: &Hashing) -> Box<dyn Keys> {
    let new = match (family.afi, family.safi) {
        (_, Safi::RTC) => Column::<RtMembership>::boxed,
        (_, Safi::VPLS) => Column::<VplsRoute>::boxed,
        (_, Safi::EVPN) => Column::<EvpnRoute>::boxed,
        (Afi::IPV4, Safi::LABELED) => Column::<Labeled<Ipv4Prefix>>::boxed,
        (Afi::IPV4, Safi::VPN) => Column::<Vpn<Ipv4Prefix>>::boxed,
        (Afi::IPV4, Safi::VPN_MULTICAST) => Column::<VpnMulticast<Ipv4Prefix>>::boxed,
        (Afi::IPV4, _) => Column::<Ipv4Prefix>::boxed,
        (_, Safi::LABELED) => Column::<Labeled<Ipv6Prefix>>::boxed,
        (_, Safi::VPN) => Column::<Vpn<Ipv6Prefix>>::boxed,
        (_, Safi::VPN_MULTICAST) => Column::<VpnMulticast<Ipv6Prefix>>::boxed,
        _ => Column::<Ipv6Prefix>::boxed,
    };
    new(hashing.clone())
}

impl Entries {
    pub(crate) fn clear(&mut self) {
        self.list.clear();
        self.tail_ends.clear();
        self.tails.clear();
    }

    pub(crate) fn has_tails(&self) -> bool {
        !self.tails.is_empty()
    }

    pub(crate) fn tail(&self, index: usize) -> &[u8] {
        &self.tails[self.tail_range(index).unwrap_or_default()]
    }

    fn tail_range(&self, index: usize) -> Option<Range<usize>> {
        let end = *self.tail_ends.get(index)?;
        let start = index.checked_sub(1).map_or(0, |before| self.tail_ends[before]);
        Some(start as usize..end as usize)
    }
}

struct Column<N: Stored> {
    keys: Vec<N::Key>,
    index: Index,
    /// Each key with its hash, and whether it is to be added.
    staged: Vec<(N::Key, u64, bool)>,
    /// Taken lowest first, so that the prefixes of one UPDATE stay adjacent.
    free: Bitmap,
    lowest_free: Slot,
    hashing: Hashing,
}

impl<N: Stored> Column<N> {
    fn boxed(hashing: Hashing) -> Box<dyn Keys> {
        let (keys, index, staged, free) = Default::default();
        Box::new(Self { keys, index, staged, free, lowest_free: 0, hashing })
    }

    #[inline]
    fn slot_of(&self, key: &N::Key, hash: u64) -> Option<Slot> {
        self.index.find(hash, |slot| self.keys[slot as usize] == *key)
    }

    #[inline]
    fn push(&mut self, id: u32, nlri: N, adds: bool, entries: &mut Entries) {
        let before = entries.tails.len();
        let (key, label) = nlri.split(&mut entries.tails);
        if entries.tails.len() > before {
            entries.tail_ends.resize(entries.list.len(), before as u32);
            entries.tail_ends.push(entries.tails.len() as u32);
        }
        self.staged.push((key, self.hashing.hash(key), adds));
        entries.list.push(Entry { slot: NO_SLOT, id, label });
    }

    #[inline]
    fn allocate(&mut self, key: N::Key, hash: u64) -> Slot {
        if self.index.is_full() {
            self.rebuild_index();
        }
        let slot = if self.free.is_empty() {
            self.keys.push(key);
            self.keys.len() as Slot - 1
        } else {
            let slot = self.free.next(self.lowest_free).expect("no free slot is below the lowest");
            self.free.remove(slot);
            self.lowest_free = slot + 1;
            self.keys[slot as usize] = key;
            slot
        };
        self.index.insert(hash, slot);
        slot
    }

    /// The old index goes first, so that the two are never held at once.
    #[cold]
    fn rebuild_index(&mut self) {
        let count = std::mem::take(&mut self.index).len();
        self.index = Index::sized_for(count, self.keys.len());
        let mut hashes = [0; WARM];
        for (first, keys) in (0..).step_by(WARM).zip(self.keys.chunks(WARM)) {
            hashes.iter_mut().zip(keys).for_each(|(hash, key)| *hash = self.hashing.hash(key));
            self.index.warm(hashes.iter().copied());
            for (slot, &hash) in (first..).zip(&hashes[..keys.len()]) {
                if !self.free.contains(slot) {
                    self.index.insert(hash, slot);
                }
            }
        }
    }

    #[inline]
    fn warm_keys(&self, slots: impl Iterator<Item = Slot>) {
        slots.for_each(|slot| _ = black_box(self.keys.get(slot as usize).copied()));
    }
}

impl<N: Stored> Keys for Column<N> {
    fn end(&self) -> u32 {
        self.keys.len() as u32
    }

    fn count(&self) -> usize {
        self.index.len()
    }

    fn find(&self, nlri: &Nlri) -> Option<Slot> {
        let (key, _) = N::try_from(nlri.clone()).ok()?.split(&mut Vec::new());
        self.slot_of(&key, self.hashing.hash(key))
    }

    fn add(&mut self, nlri: &[Nlri], entries: &mut Entries) {
        for nlri in nlri.iter().cloned() {
            let nlri = N::try_from(nlri).ok().expect("the NLRI was checked against the family");
            self.push(0, nlri, true, entries);
        }
        self.resolve(entries);
    }

    fn stage(&mut self, section: &Section<'_>, adds: bool, entries: &mut Entries) {
        for (id, nlri) in section.iter::<N>() {
            self.push(id, nlri, adds, entries);
        }
    }

    fn staged_nlri(&self, entries: &Entries, index: usize) -> Nlri {
        N::join(self.staged[index].0, entries.list[index].label, entries.tail(index)).into()
    }

    fn resolve(&mut self, entries: &mut Entries) {
        let mut staged = std::mem::take(&mut self.staged);
        for (staged, entries) in staged.chunks(WARM).zip(entries.list.chunks_mut(WARM)) {
            self.index.warm(staged.iter().map(|&(_, hash, _)| hash));
            // The first slot with the right bits of the hash is almost always the key's.
            for (&(_, hash, _), entry) in staged.iter().zip(&mut *entries) {
                entry.slot = self.index.find(hash, |_| true).unwrap_or(NO_SLOT);
            }
            self.warm_keys(entries.iter().map(|entry| entry.slot));
            for (&(key, hash, adds), entry) in staged.iter().zip(entries) {
                if self.keys.get(entry.slot as usize) != Some(&key) {
                    let found = self.slot_of(&key, hash);
                    entry.slot = found
                        .unwrap_or_else(|| if adds { self.allocate(key, hash) } else { NO_SLOT });
                }
            }
        }
        staged.clear();
        staged.shrink_to(1024);
        self.staged = staged;
    }

    fn warm(&self, slots: &[Slot]) {
        self.warm_keys(slots.iter().copied());
    }

    fn release(&mut self, slots: &[Slot]) {
        let hash = |slot: &Slot| self.hashing.hash(self.keys[*slot as usize]);
        self.index.warm(slots.iter().map(hash));
        for slot in slots {
            self.index.remove(hash(slot), *slot);
            self.free.insert(*slot);
            self.lowest_free = self.lowest_free.min(*slot);
        }
        if self.index.len() == 0 {
            crate::memory::release(&mut self.keys);
            (self.index, self.free) = Default::default();
        }
    }

    fn nlri(&self, slot: Slot, label: [u8; 3], tail: &[u8]) -> Nlri {
        N::join(self.keys[slot as usize], label, tail).into()
    }

    fn write(&self, writer: &mut UpdateWriter<'_>, entries: &[Entry], tail: &[u8]) -> usize {
        let nlri = |entry: &Entry| N::join(self.keys[entry.slot as usize], entry.label, tail);
        entries
            .iter()
            .position(|entry| !writer.push(entry.id, &nlri(entry)))
            .unwrap_or(entries.len())
    }

    fn sort(&self, slots: &mut [Slot]) {
        slots.sort_unstable_by_key(|&slot| self.keys[slot as usize]);
    }
}
