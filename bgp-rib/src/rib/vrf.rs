//! VRFs (RFC 4364 §4.3): their routes go into the VPN tables, and matching ones come back.

use alloc::sync::Arc;
use alloc::vec::Vec;

use bgp_wire::{Family, LabelStack, Nlri, attr_code};
use smallvec::SmallVec;

use super::copier::{COPIES, Placed};
use super::{Rib, TableId};
use crate::config::VrfConfig;
use crate::families::{vpn_family, vrf_family};
use crate::policy::Filter;
use crate::rib::store::{Derivation, NewSet, NextHopId, Via};
use crate::rib::table::decision;
use crate::rib::table::{Path, Slot, Table};

/// A copy has yet to follow a change of its original. [`Rib::work`] sees to that.
pub(crate) struct OutOfStep;

impl Rib {
    /// Makes the tables of new VRFs, and takes our announced routes out of those that have gone.
    pub(super) fn configure_vrf_tables(&mut self) {
        for vrf in self.rules.vrfs.values() {
            for family in vrf.families.iter() {
                self.vrf_tables.entry((vrf.name.clone(), family)).or_insert_with(|| {
                    self.tables.push(Table::new(
                        family,
                        Some(vrf.name.clone()),
                        &self.store.hashing,
                    ));
                    self.tables.len() - 1
                });
            }
        }
        let gone: Vec<_> =
            self.vrf_tables.values().copied().filter(|&id| self.vrf_of(id).is_none()).collect();
        gone.into_iter().for_each(|id| self.retract_all(id));
    }

    /// The VRF's best path becomes a VPN route of ours, unless it came from the VPN or an aggregate
    /// stands for it.
    pub(super) fn export_from_vrf(&mut self, id: TableId, slot: Slot) -> Option<Placed> {
        let (vrf, table) = (Arc::clone(self.vrf_of(id)?), &self.tables[id]);
        if table.is_suppressed(slot) {
            return None;
        }
        let counts = |path: &Path| !self.is_edited_local_import(path);
        let path = table.paths(slot)[decision::best(&self.store, table.paths(slot), counts)?];
        let set = Some(self.store.get(path.set())).filter(|set| set.via() != Via::Imported)?;
        let family = vpn_family(table.family)?;
        let labels = family.is_labeled().then_some(vrf.label.into());
        let nlri = Nlri::from_parts(family, table.key(slot).ip_prefix()?, Some(vrf.rd), labels)?;
        let (destination, given_next_hop) = (table.key(slot), set.next_hop());

        let mut targets = vrf.export_targets.clone();
        targets.extend(
            set.attributes().route_targets().filter(|target| !vrf.export_targets.contains(target)),
        );
        self.edited.assign(set.attributes());
        self.edited.set_route_targets(targets);
        self.edited.remove(attr_code::ORIGINATOR_ID);
        self.edited.remove(attr_code::CLUSTER_LIST);
        let from = self.tables[id].family;
        if !self.passes(&vrf, &vrf.export, (&path, from), from, &destination) {
            return None;
        }
        // A site's next hop means nothing in the core, but one that the operator gave is meant.
        let next_hop = if path.owner().peer().is_some() { NextHopId::OWN } else { given_next_hop };
        let set = self.intern_copy(&path, Derivation::Exported, next_hop);
        Some(self.place_copy(family.index()?, &nlri, COPIES, id as u32, set))
    }

    /// Each VRF gets the best of the destination's paths that have one of its import targets.
    pub(super) fn import_into_vrfs(
        &mut self,
        id: TableId,
        slot: Slot,
        placed: &mut SmallVec<[Placed; 1]>,
    ) {
        let Some(family) = vrf_family(self.tables[id].family) else { return };
        let targets = |path: &Path| self.store.get(path.set()).attributes().route_targets();
        let importers = self.tables[id]
            .paths(slot)
            .iter()
            .flat_map(targets)
            .filter_map(|target| self.rules.importers.get(&target));
        let mut vrfs: Vec<_> =
            importers.flatten().filter(|vrf| vrf.families.contains(family)).cloned().collect();
        vrfs.sort_by(|a, b| a.name.cmp(&b.name));
        vrfs.dedup_by(|a, b| a.name == b.name);
        for vrf in vrfs {
            let to =
                self.table_id(Some(&vrf.name), family).expect("a VRF has a table for each family");
            let (store, table) = (&self.store, &self.tables[id]);
            let matches = |path: &Path| {
                let set = store.get(path.set());
                let own_export = set.via() == Via::Exported && path.id() == to as u32;
                !own_export
                    && set
                        .attributes()
                        .route_targets()
                        .any(|target| vrf.import_targets.contains(&target))
            };
            let key = table.key(slot);
            let nlri =
                key.ip_prefix().and_then(|prefix| Nlri::from_parts(family, prefix, None, None));
            let (Some(nlri), Some(rd)) = (nlri, key.rd()) else { continue };
            let chosen = if vrf.import == Filter::Accept {
                let best = decision::best(store, table.paths(slot), matches);
                let best = best.map(|index| table.paths(slot)[index]);
                best.inspect(|path| self.edited.assign(store.get(path.set()).attributes()))
            } else {
                let offered = table.paths(slot).iter().copied().filter(matches).collect();
                self.best_after_import_policy(&vrf, offered, family, &nlri)
            };
            let Some(path) = chosen else { continue };
            let original = self.store.get(path.set());
            let is_changed =
                original.attributes() != self.edited.view() || self.is_edited_export(&path);
            let set = self.store.intern(&NewSet {
                derivation: Derivation::Imported(rd),
                received: is_changed.then_some(path.set()),
                ..NewSet::new(original.source(), original.next_hop(), self.edited.view())
            });
            let copy = self.place_copy(to, &nlri, COPIES, slot, set);
            self.tables[to].mark_forwarding(copy.slot);
            placed.push(copy);
        }
    }

    /// The labels to forward with by a path: its own, or those of the VPN route that it was
    /// imported from. Fails if that route has changed, and the copy has yet to follow.
    pub(crate) fn labels(
        &self,
        id: TableId,
        slot: Slot,
        path: &Path,
    ) -> Result<Option<LabelStack>, OutOfStep> {
        let (table, copy) = (&self.tables[id], self.store.get(path.set()));
        let Derivation::Imported(rd) = copy.derivation() else {
            return Ok(table.nlri(&self.store, slot, path).labels());
        };
        // An imported path's identifier is the slot of its original.
        let vpn = vpn_family(table.family).and_then(Family::index).ok_or(OutOfStep)?;
        let (vpn, vpn_slot) = (&self.tables[vpn], path.id());
        // A copy that the VRF's policy changed remembers what it was made from.
        let copy = copy.received().map_or(copy, |unchanged| self.store.get(unchanged));
        let is_original = |original: &&Path| {
            let set = self.store.get(original.set());
            (set.source(), set.next_hop(), set.attributes())
                == (copy.source(), copy.next_hop(), copy.attributes())
        };
        let original = vpn.paths(vpn_slot).iter().filter(is_original).min_by_key(|path| path.id());
        let nlri = vpn.nlri(&self.store, vpn_slot, original.ok_or(OutOfStep)?);
        let is_same = nlri.rd() == Some(rd) && nlri.ip_prefix() == table.key(slot).ip_prefix();
        if is_same { Ok(nlri.labels()) } else { Err(OutOfStep) }
    }

    /// The VRF of a table, while the configuration has it with the table's family.
    pub(super) fn vrf_of(&self, id: TableId) -> Option<&Arc<VrfConfig>> {
        let table = &self.tables[id];
        self.rules.vrfs.get(table.vrf.as_ref()?).filter(|vrf| vrf.families.contains(table.family))
    }
}
