//! The destinations of a table: a dense column of keys, and a hash index into it.
//!
//! This is the only part of a table that is generic, so an IPv4 prefix takes five bytes and never
//! pays for an EVPN key. Its methods work on whole lists, so the dispatch costs nothing.

use std::ops::Range;

use bgp_wire::{
    Afi, EvpnRoute, Family, Ipv4Prefix, Ipv6Prefix, Labeled, Nlri, RtMembership, Safi, Section,
    UpdateWriter, VplsRoute, Vpn, VpnMulticast,
};
use hashbrown::HashTable;

use super::Slot;
use super::stored::Stored;
use crate::bitmap::Bitmap;
use crate::hashing::Hashing;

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
    /// Appends the NLRI's entry. The caller gives a new slot a path.
    fn add(&mut self, nlri: &Nlri, entries: &mut Entries);
    /// Appends an entry for each NLRI of the section. The caller gives new slots a path.
    fn add_section(&mut self, section: &Section<'_>, entries: &mut Entries);
    /// Appends an entry for each NLRI of the section that has a slot.
    fn find_section(&self, section: &Section<'_>, entries: &mut Entries);
    fn release(&mut self, slot: Slot);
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
    index: HashTable<Slot>,
    /// Taken lowest first, so that the prefixes of one UPDATE stay adjacent.
    free: Bitmap,
    lowest_free: Slot,
    hashing: Hashing,
}

impl<N: Stored> Column<N> {
    fn boxed(hashing: Hashing) -> Box<dyn Keys> {
        let (keys, index, free) = Default::default();
        Box::new(Self { keys, index, free, lowest_free: 0, hashing })
    }

    #[inline]
    fn slot_of(&self, key: &N::Key, hash: u64) -> Option<Slot> {
        self.index.find(hash, |&slot| self.keys[slot as usize] == *key).copied()
    }

    #[inline]
    fn push(&mut self, id: u32, nlri: N, entries: &mut Entries) {
        let before = entries.tails.len();
        let (key, label) = nlri.split(&mut entries.tails);
        if entries.tails.len() > before {
            entries.tail_ends.resize(entries.list.len(), before as u32);
            entries.tail_ends.push(entries.tails.len() as u32);
        }
        let hash = self.hashing.hash(key);
        let slot = self.slot_of(&key, hash).unwrap_or_else(|| self.allocate(key, hash));
        entries.list.push(Entry { slot, id, label });
    }

    #[inline]
    fn allocate(&mut self, key: N::Key, hash: u64) -> Slot {
        if self.index.len() == self.index.capacity() {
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
        self.index.insert_unique(hash, slot, |&slot| self.hashing.hash(self.keys[slot as usize]));
        slot
    }

    /// Growing in place would hold two indexes at once and read the keys in random order.
    #[cold]
    fn rebuild_index(&mut self) {
        let count = std::mem::take(&mut self.index).len();
        self.index = HashTable::with_capacity(count + count / 2 + 1);
        let hash = |&slot: &Slot| self.hashing.hash(self.keys[slot as usize]);
        for slot in (0..self.keys.len() as Slot).filter(|&slot| !self.free.contains(slot)) {
            self.index.insert_unique(hash(&slot), slot, hash);
        }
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
        let (key, _) = N::try_from(*nlri).ok()?.split(&mut Vec::new());
        self.slot_of(&key, self.hashing.hash(key))
    }

    fn add(&mut self, nlri: &Nlri, entries: &mut Entries) {
        let nlri = N::try_from(*nlri).ok().expect("the NLRI was checked against the family");
        self.push(0, nlri, entries);
    }

    fn add_section(&mut self, section: &Section<'_>, entries: &mut Entries) {
        for (id, nlri) in section.iter::<N>() {
            self.push(id, nlri, entries);
        }
    }

    fn find_section(&self, section: &Section<'_>, entries: &mut Entries) {
        for (id, nlri) in section.iter::<N>() {
            let (key, label) = nlri.split(&mut entries.tails);
            entries.tails.clear();
            let slot = self.slot_of(&key, self.hashing.hash(key));
            entries.list.extend(slot.map(|slot| Entry { slot, id, label }));
        }
    }

    fn release(&mut self, slot: Slot) {
        let hash = self.hashing.hash(self.keys[slot as usize]);
        self.index
            .find_entry(hash, |&other| other == slot)
            .expect("a used slot is indexed")
            .remove();
        self.free.insert(slot);
        self.lowest_free = self.lowest_free.min(slot);
        if self.index.is_empty() {
            (self.keys, self.index, self.free) = Default::default();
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
