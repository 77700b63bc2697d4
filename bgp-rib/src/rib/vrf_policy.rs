//! The policies of a VRF, which stand between its tables and the VPN tables.

use alloc::vec::Vec;

use bgp_wire::{Family, Nlri};
use smallvec::SmallVec;

use super::{Rib, Route};
use crate::api::RouteSource;
use crate::config::VrfConfig;
use crate::families::vpn_family;
use crate::policy::{Decision, Filter, PolicyRoute};
use crate::rib::store::{Derivation, NlriRest, Via};
use crate::rib::table::{Path, decision};

impl Rib {
    /// Runs the custom policies of VRFs again, over the next slices.
    pub(crate) fn rerun_vrf_policies(&mut self) {
        let mut sources = Vec::new();
        for &id in self.vrf_tables.values() {
            let Some(vrf) = self.vrf_of(id) else { continue };
            let vpn = vpn_family(self.tables[id].family).and_then(Family::index);
            sources.extend(vrf.export.is_custom().then_some(id));
            sources.extend(vpn.filter(|_| vrf.import.is_custom()));
        }
        sources.sort_unstable();
        sources.dedup();
        for id in sources {
            self.recopy(id);
        }
    }

    /// Whether a path of a VPN table is a local VRF's export that may rank above the route that it was
    /// made from: through that VRF's policy, or because its AIGP metric has no cost added any more.
    pub(super) fn is_edited_export(&self, path: &Path) -> bool {
        let set = self.store.get(path.set());
        // An exported path's identifier is the table that it came from.
        let exporter = || self.vrf_of(path.id() as usize);
        set.via() == Via::Exported
            && (set.has_aigp() || exporter().is_some_and(|vrf| vrf.export != Filter::Accept))
    }

    /// Whether a VRF's path came from another local VRF, and was changed on its way. Such a path does
    /// not stop the export of the VRF's own. Two VRFs that each prefer the other's route would
    /// otherwise both withdraw, both lose the import, and both export again, for ever.
    pub(super) fn is_edited_local_import(&self, path: &Path) -> bool {
        let set = self.store.get(path.set());
        set.via() == Via::Imported
            && set
                .received()
                .is_some_and(|original| self.store.get(original).via() == Via::Exported)
    }

    /// Runs one of a VRF's policies on a path of a table of the family `from`. The path's attributes are in `self.edited`.
    pub(super) fn passes(
        &mut self,
        vrf: &VrfConfig,
        policy: &Filter,
        (path, from): (&Path, Family),
        family: Family,
        nlri: &Nlri,
    ) -> bool {
        let set = self.store.get(path.set());
        let source = &self.store.sources[set.source()];
        let next_hop = self.store.next_hops.get(set.next_hop()).map(|hop| hop.value);
        let asn = self.rules.asn;
        let peer_asn = source.neighbor.as_ref().map_or(asn, |neighbor| neighbor.asn);
        let mut route = PolicyRoute::new(family, nlri, &mut self.edited, next_hop, asn, peer_asn);
        (route.vrf, route.source) = (Some(vrf.name.as_str()), Some(&source.description));
        route.validate_for(policy, Route::new(&self.store, path).validation(from));
        if let RouteSource::Peer { peer, address, .. } = &source.description
            && (!policy.is_custom() || policy.reads_peer())
        {
            (route.peer, route.peer_address) = (Some(peer), Some(*address));
        }
        policy.apply(&mut route) == Decision::Accept
    }

    /// The best of the `offered` paths that the VRF's import policy accepts. They are compared as
    /// the policy leaves them, and `self.edited` gets the winner's new attributes.
    pub(super) fn best_after_import_policy(
        &mut self,
        vrf: &VrfConfig,
        offered: SmallVec<[Path; 4]>,
        family: Family,
        nlri: &Nlri,
    ) -> Option<Path> {
        let (mut originals, mut edited) =
            (SmallVec::<[Path; 4]>::new(), SmallVec::<[Path; 4]>::new());
        let from = vpn_family(family)?;
        for path in offered {
            let set = self.store.get(path.set());
            if !self.store.is_eligible(set) {
                continue;
            }
            let next_hop = set.next_hop();
            // The decision asks how a path came here, so the stand-in must say the same.
            let derivation = match set.via() {
                Via::Exported => Derivation::Exported,
                Via::Redistributed => Derivation::Redistributed,
                _ => Derivation::Native(NlriRest::default()),
            };
            self.edited.assign(set.attributes());
            if self.passes(vrf, &vrf.import, (&path, from), family, nlri) {
                let set = self.intern_copy(&path, derivation, next_hop);
                edited.push(Path::new(path.owner(), path.id(), set, path.label));
                originals.push(path);
            }
        }
        let best = decision::best(&self.store, &edited, |_| true);
        if let Some(index) = best {
            self.edited.assign(self.store.get(edited[index].set()).attributes());
        }
        for path in edited {
            self.store.release(path.set());
        }
        best.map(|index| originals[index])
    }
}
