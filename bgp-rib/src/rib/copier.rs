//! Keeps the copies of a table's routes in other tables in step with their originals.
//!
//! A copier is a reader. For each changed destination it works out which copies should exist,
//! puts those in place and removes the rest, so a copy follows every change and withdrawal, and
//! a new configuration needs only that every destination be marked.

use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;

use bgp_wire::{Asn, AttributesBuf, Family, FamilySet, Nlri, RouteTarget};
use smallvec::SmallVec;

use super::{FilterChange, Rib, Route, TableId};
use crate::config::{Config, PeerConfig, Redistribution, VrfConfig};
use crate::families::vrf_family;
use crate::policy::{Decision, PolicyRoute};
use crate::rib::store::{Derivation, NewSet, NextHopId, Owner, SetId, Via};
use crate::rib::table::{Interest, Path, Slot, Table};
use crate::rpki::Reading;

/// The owner of the copies of VRFs and redistribution. Their path ids tell them apart.
pub(super) const COPIES: Owner = Owner::CONFIGURED.copy();

/// The part of the configuration that says what is copied where.
#[derive(Clone, PartialEq)]
pub(super) struct CopyRules {
    pub(super) asn: Asn,
    pub(super) vrfs: BTreeMap<String, Arc<VrfConfig>>,
    pub(super) importers: BTreeMap<RouteTarget, Vec<Arc<VrfConfig>>>,
    redistribute: Arc<[Redistribution]>,
    /// The RTC families of all peers.
    pub(super) rtc: FamilySet,
    pub(super) default_membership: bool,
}

pub(super) struct Copier {
    reader: usize,
    next: Slot,
    placed: BTreeMap<Slot, SmallVec<[Placed; 1]>>,
}

/// Where a copy is.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Placed {
    pub(super) table: u32,
    pub(super) slot: Slot,
    pub(super) owner: Owner,
    pub(super) id: u32,
}

impl CopyRules {
    pub(super) fn new(config: &Config) -> Self {
        let vrfs: BTreeMap<_, _> =
            config.vrfs.iter().map(|vrf| (vrf.name.clone(), Arc::new(vrf.clone()))).collect();
        let mut importers = BTreeMap::<_, Vec<_>>::new();
        for vrf in vrfs.values() {
            for &target in &vrf.import_targets {
                importers.entry(target).or_default().push(Arc::clone(vrf));
            }
        }
        let families = config.peers.iter().flat_map(|peer| peer.session.families.iter());
        Self {
            asn: config.public_asn(),
            vrfs,
            importers,
            redistribute: config.redistribute.as_slice().into(),
            rtc: families.filter(|family| family.is_rtc()).collect(),
            default_membership: config.peers.iter().any(PeerConfig::is_asked_for_everything),
        }
    }

    /// How the copies of a table's routes depend on their validation states.
    fn reading(&self, table: &Table) -> Reading {
        if let Some(name) = &table.vrf {
            return self.vrfs.get(name).map(|vrf| vrf.export.reading()).unwrap_or_default();
        }
        let vrfs = self.vrfs.values().filter(|_| vrf_family(table.family).is_some());
        let rules = self.redistribute.iter().filter(|rule| rule.from == table.family);
        let policies = vrfs.map(|vrf| &vrf.import).chain(rules.map(|rule| &rule.policy));
        policies.fold(Reading::default(), |sum, policy| sum | policy.reading())
    }

    fn copies_from(&self, table: &Table) -> bool {
        table.vrf.is_some()
            || table.family.is_rtc() && !self.rtc.is_empty()
            || vrf_family(table.family).is_some() && !self.vrfs.is_empty()
            || self.redistribute.iter().any(|rule| rule.from == table.family)
    }
}

impl Rib {
    /// Follows a new configuration's aggregates, VRFs, redistribution and RTC families. Returns
    /// whether any of the last three changed.
    pub(crate) fn configure(&mut self, config: &Config) -> bool {
        self.tracks_vpn_next_hops = config.track_vpn_next_hops;
        self.store.has_member_ases |= config.confederation.is_some();
        let rules = CopyRules::new(config);
        let differs = rules != self.rules;
        if differs {
            self.rules = rules;
            self.apply_copy_rules();
        }
        self.configure_aggregates(config);
        self.configure_validation(config);
        differs
    }

    /// Runs the custom policies of redistribution again, over the next slices.
    pub(crate) fn redistribute_again(&mut self) {
        let rules = Arc::clone(&self.rules.redistribute);
        for id in
            rules.iter().filter(|rule| rule.policy.is_custom()).filter_map(|rule| rule.from.index())
        {
            self.recopy(id);
        }
    }

    pub(super) fn apply_copy_rules(&mut self) {
        self.configure_vrf_tables();
        for id in 0..self.tables.len() {
            let table = &mut self.tables[id];
            let constrained = self
                .rules
                .rtc
                .iter()
                .flat_map(Family::governed_families)
                .any(|vpn| vpn == table.family);
            table.index_targets(&self.store, constrained);
            if self.rules.copies_from(table) && !self.copiers.contains_key(&id) {
                let reader = table.add_reader(Interest::AnyPath, None);
                self.copiers.insert(id, Copier { reader, next: 0, placed: BTreeMap::new() });
            }
            if let Some(copier) = self.copiers.get(&id) {
                table.set_reading(copier.reader, self.rules.reading(table));
            }
            self.recopy(id);
        }
        self.originate_memberships();
    }

    pub(super) fn recopy(&mut self, id: TableId) {
        if let Some(reader) = self.copiers.get(&id).map(|copier| copier.reader) {
            self.table_mut(id).mark_all(reader);
        }
    }

    pub(super) fn has_copies_due(&self, id: TableId) -> bool {
        self.copiers
            .get(&id)
            .is_some_and(|copier| !self.tables[id].reader(copier.reader).is_up_to_date())
    }

    pub(super) fn run_copier(
        &mut self,
        id: TableId,
        budget: &mut usize,
        changes: &mut Vec<FilterChange>,
    ) {
        let Some(mut copier) = self.copiers.remove(&id) else { return };
        while *budget > 0 {
            let reader = self.tables[id].reader_mut(copier.reader);
            let Some(slot) = reader.next_dirty(copier.next) else {
                break;
            };
            reader.clean(slot);
            copier.next = slot + 1;
            let mut placed = SmallVec::new();
            if self.tables[id].family.is_rtc() {
                self.follow_memberships(id, slot, &mut placed, changes);
            } else if self.tables[id].vrf.is_some() {
                placed.extend(self.export_from_vrf(id, slot));
            } else {
                self.import_into_vrfs(id, slot, &mut placed);
                self.redistribute(id, slot, &mut placed);
            }
            placed.sort_unstable();
            let before = copier.placed.remove(&slot).unwrap_or_default();
            // A copy costs a decision among all the paths beside it.
            let beside = |copy: &Placed| self.tables[copy.table as usize].paths(copy.slot).len();
            let cost = |copies: &[Placed]| copies.iter().map(beside).sum::<usize>();
            *budget = budget.saturating_sub(1 + cost(&placed).max(cost(&before)));
            if self.tables[id].family.is_rtc() {
                self.release_needs(&before);
            } else {
                self.remove_others(&before, &placed);
            }
            if !placed.is_empty() {
                copier.placed.insert(slot, placed);
            }
        }
        self.copiers.insert(id, copier);
    }

    /// Removes the copies of `before` that the sorted `after` does not have.
    fn remove_others(&mut self, before: &[Placed], after: &[Placed]) {
        for old in before.iter().filter(|old| after.binary_search(old).is_err()) {
            self.remove(old.table as TableId, old.slot, old.owner, old.id);
        }
    }

    pub(super) fn place_copy(
        &mut self,
        table: TableId,
        nlri: &Nlri,
        owner: Owner,
        id: u32,
        set: SetId,
    ) -> Placed {
        Placed { table: table as u32, slot: self.place(table, nlri, owner, id, set), owner, id }
    }

    /// Interns a copy of a path's set, with the attributes that are in `self.edited`.
    pub(super) fn intern_copy(
        &mut self,
        path: &Path,
        derivation: Derivation<'_>,
        next_hop: NextHopId,
    ) -> SetId {
        let set = NewSet::new(self.store.get(path.set()).source(), next_hop, self.edited.view());
        self.store.intern(&NewSet { derivation, ..set })
    }

    /// draft-ietf-idr-rfc4760bis §8. A copy is never the source of another, so rules cannot loop.
    fn redistribute(&mut self, id: TableId, slot: Slot, placed: &mut SmallVec<[Placed; 1]>) {
        let (from, rules) = (self.tables[id].family, Arc::clone(&self.rules.redistribute));
        for rule in rules.iter().filter(|rule| rule.from == from) {
            let (store, table) = (&self.store, &self.tables[id]);
            let original = |path: &Path| store.get(path.set()).via() != Via::Redistributed;
            let Some(index) = table.best_among(store, slot, original) else { return };
            let path = table.paths(slot)[index];
            let (nlri, set) = (table.nlri(store, slot, &path), store.get(path.set()));
            let next_hop = store.next_hops.get(set.next_hop()).map(|hop| hop.value);
            let neighbor = store.sources[set.source()].neighbor.as_ref();
            let attributes: &mut AttributesBuf = &mut self.edited;
            attributes.assign(set.attributes());
            let peer_asn = neighbor.map_or(self.rules.asn, |neighbor| neighbor.asn);
            let mut route =
                PolicyRoute::new(from, &nlri, attributes, next_hop, self.rules.asn, peer_asn);
            route.source = Some(&store.sources[set.source()].description);
            route.validate_for(&rule.policy, Route::new(store, &path).validation(from));
            let labels = rule.to.is_labeled().then_some(rule.label.into());
            let copy = nlri
                .ip_prefix()
                .and_then(|prefix| Nlri::from_parts(rule.to, prefix, nlri.rd(), labels));
            if let (Decision::Accept, Some(copy), Some(to)) =
                (rule.policy.apply(&mut route), copy, rule.to.index())
            {
                let set = self.intern_copy(&path, Derivation::Redistributed, NextHopId::OWN);
                placed.push(self.place_copy(to, &copy, COPIES, id as u32, set));
            }
        }
    }
}
