//! Reading a table from outside: its destinations, and the routes behind its paths.

use alloc::vec::Vec;
use core::hash::Hash;

use bgp_wire::{Attributes, Family, NextHop, Nlri, UpdateWriter};
use ipnet::IpNet;

use super::store::{
    Derivation, Hop, Life, Need, Neighbor, NewSet, NextHopId, NlriRest, Owner, Set, SourceId,
    Store, Via,
};
use super::table::{Entry, Path, Ranking, Slot, Table, decision};
use crate::api::{Discard, RouteSource, Step};
use crate::import::Verdict;
use crate::rpki::Validator;

/// One table, to read.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    table: &'a Table,
    store: &'a Store,
}

/// Everything about a path but its destination. Many paths share one.
#[derive(Clone, Copy)]
pub(crate) struct Route<'a> {
    set: Set<'a>,
    store: &'a Store,
}

/// What was worked out from a path's set or from a slot holds while this stays the same.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct SetsVersion(u64);

/// What was worked out from a table's best paths holds while this stays the same.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct TableVersion(SetsVersion, u64);

impl<'a> View<'a> {
    #[inline]
    pub(super) fn new(table: &'a Table, store: &'a Store) -> Self {
        Self { table, store }
    }

    pub(crate) fn family(self) -> Family {
        self.table.family
    }

    /// The VRF, unless the table is global.
    pub(crate) fn vrf(self) -> Option<&'a str> {
        self.table.vrf.as_deref()
    }

    /// One more than the highest slot. Slots below it may be free, and then have no paths.
    pub(crate) fn len(self) -> u32 {
        self.table.len()
    }

    /// The number of different routes in all the tables.
    pub(crate) fn route_count(self) -> usize {
        self.store.len()
    }

    pub(crate) fn find(self, nlri: &Nlri) -> Option<Slot> {
        self.table.keys.find(nlri)
    }

    /// Puts slots in the order of their destinations.
    pub(crate) fn sort(self, slots: &mut [Slot]) {
        self.table.keys.sort(slots);
    }

    /// A destination without labels.
    pub(crate) fn key(self, slot: Slot) -> Nlri {
        self.table.key(slot)
    }

    /// A path's destination, with its labels.
    pub(crate) fn nlri(self, slot: Slot, path: &Path) -> Nlri {
        self.table.nlri(self.store, slot, path)
    }

    /// The paths of a destination. If it has a best one, that is the first.
    #[inline]
    pub(crate) fn paths(self, slot: Slot) -> &'a [Path] {
        self.table.paths(slot)
    }

    #[inline]
    pub(crate) fn best(self, slot: Slot) -> Option<Path> {
        self.table.best(slot)
    }

    /// Whether an aggregate keeps a destination from the peers.
    #[inline]
    pub(crate) fn is_suppressed(self, slot: Slot) -> bool {
        self.table.is_suppressed(slot)
    }

    /// The best path, unless the destination is suppressed.
    #[inline]
    pub(crate) fn best_for_peers(self, slot: Slot) -> Option<Path> {
        self.best(slot).filter(|_| !self.is_suppressed(slot))
    }

    /// The position of the path that would be best if there were only the `wanted` ones.
    pub(crate) fn best_among(self, slot: Slot, wanted: impl FnMut(&Path) -> bool) -> Option<usize> {
        self.table.best_among(self.store, slot, wanted)
    }

    /// The same among the eligible paths at these positions.
    pub(crate) fn best_of(self, slot: Slot, positions: &[usize]) -> Option<usize> {
        let paths: Vec<_> = positions.iter().map(|&index| self.paths(slot)[index]).collect();
        decision::best(self.store, &paths, |_| true).map(|index| positions[index])
    }

    /// For each path, the step that it lost at: `None` for the best and for ineligible ones.
    pub(crate) fn explain(self, slot: Slot) -> Vec<Option<Step>> {
        self.table.rank(self.store, slot).lost
    }

    /// How the accepted paths would fare if `cost` said which next hops are reachable, and at what
    /// cost.
    pub(crate) fn rank_with(
        self,
        slot: Slot,
        mut cost: impl FnMut(Route<'a>) -> Option<u32>,
    ) -> Ranking {
        decision::rank(self.store, self.paths(slot), |path, set| {
            (set.is_accepted() && !self.store.is_dead(set)).then(|| cost(self.route(path)))?
        })
    }

    /// Whether a path takes part in the decision (RFC 4271 §9.1.2).
    #[inline]
    pub(crate) fn is_eligible(self, slot: Slot, path: &Path) -> bool {
        self.store.is_eligible(self.store.get(path.set()))
            && !self.table.is_looping(self.store, slot, path)
    }

    /// The slot of a prefix in a unicast table, if it has paths.
    pub(crate) fn find_prefix(self, prefix: IpNet) -> Option<Slot> {
        let slot = self.find(&Nlri::from_parts(self.family(), prefix, None, None)?)?;
        (!self.paths(slot).is_empty()).then_some(slot)
    }

    #[inline]
    pub(crate) fn route(self, path: &Path) -> Route<'a> {
        Route::new(self.store, path)
    }

    /// A route of ours with no more attributes than it must have. It is in no table, but in `record`.
    pub(crate) fn plain_route(self, record: &'a mut Vec<u8>) -> Route<'a> {
        let attributes = bgp_wire::AttributesBuf::new();
        let set = NewSet::new(SourceId::CONFIGURED, NextHopId::OWN, attributes.view());
        Route { set: set.in_record(record), store: self.store }
    }

    /// The most octets that one NLRI of the family takes on the wire.
    pub(crate) fn max_nlri_len(self) -> usize {
        self.table.keys.max_nlri_len()
    }

    /// Writes entries while they fit, and returns how many did.
    #[inline]
    pub(crate) fn write(
        self,
        writer: &mut UpdateWriter<'_>,
        entries: &[Entry],
        rest: NlriRest<'_>,
    ) -> usize {
        self.table.keys.write(writer, entries, rest)
    }

    /// Starts loading what encoding needs of these slots, so that their cache misses overlap.
    #[inline]
    pub(crate) fn warm(self, slots: &[Slot]) {
        self.table.keys.warm(slots);
        self.table.warm(self.store, slots.iter().copied());
    }

    /// A hash under the speaker's seed, which no peer knows.
    #[inline]
    pub(crate) fn fingerprint(self, value: impl Hash) -> u64 {
        self.store.hashing.hash(value)
    }

    pub(crate) fn sets_version(self) -> SetsVersion {
        SetsVersion(self.store.epoch())
    }

    /// Grows whenever the table publishes a change of a best path.
    pub(crate) fn changes(self) -> u64 {
        self.table.version()
    }

    pub(crate) fn version(self) -> TableVersion {
        TableVersion(self.sets_version(), self.table.version())
    }

    /// How many readers have yet to look at all these slots of one word.
    pub(crate) fn readers_behind_at(self, index: u32, word: u64) -> usize {
        self.table.readers().filter(|reader| reader.dirty_word(index) & word == word).count()
    }

    pub(crate) fn all_readers_are_up_to_date(self) -> bool {
        self.table.readers().all(|reader| reader.is_up_to_date())
    }
}

impl<'a> Route<'a> {
    #[inline]
    pub(super) fn new(store: &'a Store, path: &Path) -> Self {
        Self { set: store.get(path.set()), store }
    }

    #[inline]
    pub(crate) fn attributes(self) -> Attributes<'a> {
        self.set.attributes()
    }

    /// Whether the AS_PATH counts as empty.
    pub(crate) fn has_empty_path(self) -> bool {
        self.set.path_length() == 0
    }

    /// The accumulated IGP metric (RFC 7311).
    #[inline]
    pub(crate) fn aigp(self) -> Option<u64> {
        self.set.aigp()
    }

    /// The next hop with its interface. `None` is ourselves, in a family that has next hops.
    #[inline]
    pub(crate) fn hop(self) -> Option<&'a Hop> {
        self.store.next_hops.get(self.set.next_hop())
    }

    pub(crate) fn next_hop_id(self) -> NextHopId {
        self.set.next_hop()
    }

    /// For a route of ours: how the host is to drop its packets.
    pub(crate) fn discard(self) -> Option<Discard> {
        self.set.discard()
    }

    pub(crate) fn next_hop(self) -> Option<NextHop> {
        self.hop().map(|hop| hop.value)
    }

    /// The peer that sent the route, or the route that it is a copy of.
    #[inline]
    pub(crate) fn neighbor(self) -> Option<&'a Neighbor> {
        self.store.sources[self.set.source()].neighbor.as_ref()
    }

    /// Who gave us the route, or the route that it is a copy of.
    pub(crate) fn source(self) -> &'a RouteSource {
        &self.store.sources[self.set.source()].description
    }

    pub(crate) fn source_owner(self) -> Owner {
        self.store.sources[self.set.source()].owner
    }

    #[inline]
    pub(crate) fn via(self) -> Via {
        self.set.via()
    }

    #[inline]
    pub(crate) fn nlri_rest(self) -> NlriRest<'a> {
        self.set.nlri_rest()
    }

    /// What the route stands for, if it is a membership that we made.
    pub(crate) fn need(self) -> Option<Need> {
        match self.set.derivation() {
            Derivation::Need(need) => Some(need),
            _ => None,
        }
    }

    /// The route as the peer sent it, where import changed it.
    pub(crate) fn received(self) -> Option<Self> {
        self.set.received().map(|received| Self { set: self.store.get(received), ..self })
    }

    /// The RPKI records in force, if validation is configured.
    #[inline]
    pub(crate) fn validator(self) -> Option<Validator<'a>> {
        self.store.validator()
    }

    pub(crate) fn verdict(self) -> Verdict {
        self.set.verdict()
    }

    /// Whether its session has ended, so that it only waits to be removed.
    #[inline]
    pub(crate) fn is_dead(self) -> bool {
        self.store.is_dead(self.set)
    }

    pub(crate) fn is_stale(self) -> bool {
        self.store.sources[self.set.source()].life == Life::Stale
    }
}
