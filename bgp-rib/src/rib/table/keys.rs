//! The destinations of a table, as NLRI of its family.
//!
//! This is the only part of a table that is generic, so an IPv4 prefix takes five bytes and never
//! pays for an EVPN key. Its methods work on whole lists, so the dispatch costs nothing.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ops::Range;

use bgp_wire::{
    Afi, EvpnRoute, Family, Ipv4Prefix, Ipv6Prefix, Labeled, Nlri, RtMembership, Safi, Section,
    UpdateWriter, VplsRoute, Vpn, VpnMulticast,
};

use super::Slot;
use super::key_column::{KeyColumn, NO_SLOT};
use super::stored::Stored;
use crate::hashing::Hashing;
use crate::rib::store::NlriRest;

/// One NLRI, with its key turned into a slot.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub(crate) slot: Slot,
    pub(crate) id: u32,
    pub(crate) label: [u8; 3],
}

/// A list of entries, with the rest of each NLRI that has more than a key and a label.
#[derive(Default)]
pub(crate) struct Entries {
    pub(crate) list: Vec<Entry>,
    /// Where each entry's rest ends. It stops after the last entry that has one.
    rest_ends: Vec<u32>,
    rests: Vec<u8>,
}

pub(crate) trait Keys: Send {
    /// One more than the highest slot.
    fn end(&self) -> u32;
    /// The number of slots in use.
    fn count(&self) -> usize;
    /// The most octets that one NLRI takes on the wire.
    fn max_nlri_len(&self) -> usize;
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
    fn nlri(&self, slot: Slot, label: [u8; 3], rest: NlriRest<'_>) -> Nlri;
    /// Writes entries while they fit, and returns how many did.
    fn write(&self, writer: &mut UpdateWriter<'_>, entries: &[Entry], rest: NlriRest<'_>) -> usize;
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
        self.rest_ends.clear();
        self.rests.clear();
    }

    /// Whether any entry has more than a key and a label.
    pub(crate) fn any_has_rest(&self) -> bool {
        !self.rests.is_empty()
    }

    pub(crate) fn rest(&self, index: usize) -> NlriRest<'_> {
        NlriRest(&self.rests[self.rest_range(index).unwrap_or_default()])
    }

    fn rest_range(&self, index: usize) -> Option<Range<usize>> {
        let end = *self.rest_ends.get(index)?;
        let start = index.checked_sub(1).map_or(0, |before| self.rest_ends[before]);
        Some(start as usize..end as usize)
    }
}

/// The destinations of a family whose NLRI is `N`.
struct Column<N: Stored>(KeyColumn<N::Key>);

impl<N: Stored> Column<N> {
    fn boxed(hashing: Hashing) -> Box<dyn Keys> {
        Box::new(Self(KeyColumn::new(hashing)))
    }

    #[inline]
    fn push(&mut self, id: u32, nlri: N, adds: bool, entries: &mut Entries) {
        let before = entries.rests.len();
        let (key, label) = nlri.split(&mut entries.rests);
        if entries.rests.len() > before {
            entries.rest_ends.resize(entries.list.len(), before as u32);
            entries.rest_ends.push(entries.rests.len() as u32);
        }
        self.0.stage(key, adds);
        entries.list.push(Entry { slot: NO_SLOT, id, label });
    }
}

impl<N: Stored> Keys for Column<N> {
    fn end(&self) -> u32 {
        self.0.end()
    }

    fn count(&self) -> usize {
        self.0.count()
    }

    fn max_nlri_len(&self) -> usize {
        N::MAX_LEN
    }

    fn find(&self, nlri: &Nlri) -> Option<Slot> {
        let (key, _) = N::try_from(nlri.clone()).ok()?.split(&mut Vec::new());
        self.0.find(&key)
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
        N::join(self.0.staged(index), entries.list[index].label, entries.rest(index).0).into()
    }

    fn resolve(&mut self, entries: &mut Entries) {
        self.0.resolve(&mut entries.list, |entry| &mut entry.slot);
    }

    fn warm(&self, slots: &[Slot]) {
        self.0.warm(slots.iter().copied());
    }

    fn release(&mut self, slots: &[Slot]) {
        self.0.release(slots);
    }

    fn nlri(&self, slot: Slot, label: [u8; 3], rest: NlriRest<'_>) -> Nlri {
        N::join(self.0.get(slot), label, rest.0).into()
    }

    fn write(&self, writer: &mut UpdateWriter<'_>, entries: &[Entry], rest: NlriRest<'_>) -> usize {
        let nlri = |entry: &Entry| N::join(self.0.get(entry.slot), entry.label, rest.0);
        entries
            .iter()
            .position(|entry| !writer.push(entry.id, &nlri(entry)))
            .unwrap_or(entries.len())
    }

    fn sort(&self, slots: &mut [Slot]) {
        slots.sort_unstable_by_key(|&slot| self.0.get(slot));
    }
}
