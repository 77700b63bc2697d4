//! Route target constraint (RFC 4684, draft-keyur-bgp-af-specific-rt-constrain): the filters
//! that peers' memberships make, and the memberships that we must ask for in turn.
//!
//! A *need* is a path in an RTC table that says for which AFIs somebody wants a target: a VRF of
//! ours, a peer or an operator that asked in another RTC family, or a peer that cannot ask at all.
//! It keeps the source and attributes of whoever has the need, so the usual rules keep it from
//! looping. Many memberships can make one need, as all those too long for 1/132 do. Those with
//! equal attributes then share a path.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use bgp_wire::{AsPathBuf, AttributesBuf, Family, Nlri, RtMembership};
use smallvec::SmallVec;

use super::copier::{COPIES, Placed};
use super::{FilterChange, Rib, TableId};
use crate::families::Afis;
use crate::own_as::prepend_member;
use crate::peer_id::PeerId;
use crate::rib::store::{Derivation, Need, Neighbor, NewSet, NextHopId, Owner, SetId, SourceId};
use crate::rib::table::{Path, Slot};

/// Each change of a membership's paths runs the decision over all of them. Beyond this many, the
/// further needs of each peer drop their attributes and so share one path.
const MAX_DISTINCT_NEEDS: usize = 1024;

/// Where the needs are in the RTC tables.
#[derive(Default)]
pub(super) struct Needs {
    /// The needs of our configuration, and of each peer that is not filtered.
    standing: BTreeMap<Owner, Vec<Placed>>,
    /// How many times each need was placed.
    shares: BTreeMap<Placed, u32>,
}

impl Rib {
    /// Records what an RTC family of a peer governs, and returns whether that is news.
    pub(crate) fn set_governed(&mut self, peer: PeerId, rtc: Family, afis: Afis) -> bool {
        if !self.filters.set_governed(peer, rtc, afis) {
            return false;
        }
        if let Some(id) = rtc.index().filter(|_| self.filters.of(peer, rtc).is_some()) {
            self.recopy(id);
        }
        true
    }

    /// A VPN peer that is not filtered needs everything: the default membership.
    pub(crate) fn set_unfiltered(&mut self, peer: PeerId, need: Option<(Neighbor, Afis)>) {
        let (owner, mut placed) = (Owner::of_peer(peer), Vec::new());
        if let Some((neighbor, afis)) = need {
            let attributes = &bare_attributes(Some(&neighbor));
            let source = self.store.sources.add(owner, Some(neighbor));
            for rtc in self.rtc_families_for(afis) {
                let need =
                    NewNeed { source, owner: owner.copy(), origin: Some(rtc), attributes, afis };
                placed.push(self.place_need(rtc, RtMembership::DEFAULT, need));
            }
            self.store.sources.release(source);
        }
        self.replace_needs(owner, placed);
    }

    /// The import targets of our VRFs, and the default membership for peers that are to get it.
    pub(super) fn originate_memberships(&mut self) {
        let mut wanted = BTreeMap::<_, Afis>::new();
        let mut want = |rtc, membership, afis| {
            let known = wanted.entry((rtc, membership)).or_default();
            *known = known.union(afis);
        };
        for vrf in self.rules.vrfs.values() {
            let afis = Afis::of(vrf.families.iter());
            for rtc in self.rtc_families_for(afis) {
                for &target in &vrf.import_targets {
                    let membership = expressible(RtMembership::new(self.rules.asn, target), rtc);
                    want(rtc, membership, afis);
                }
            }
        }
        for rtc in self.rules.rtc.iter().filter(|_| self.rules.default_membership) {
            want(rtc, RtMembership::DEFAULT, Afis::ON_REQUEST);
        }
        let (source, attributes) = (SourceId::CONFIGURED, &AttributesBuf::new());
        let place = |((rtc, membership), afis)| {
            self.place_need(
                rtc,
                membership,
                NewNeed { source, owner: COPIES, origin: None, attributes, afis },
            )
        };
        let placed = wanted.into_iter().map(place).collect();
        self.replace_needs(Owner::CONFIGURED, placed);
    }

    /// Brings the filters, and the needs in the other RTC families, in line with one membership.
    pub(super) fn follow_memberships(
        &mut self,
        id: TableId,
        slot: Slot,
        placed: &mut SmallVec<[Placed; 1]>,
        changes: &mut Vec<FilterChange>,
    ) {
        // RFC 4684 §3.2: every path counts, not only the best.
        let table = &self.tables[id];
        // A reflector passes on one path for all who need a target, and cannot know our cluster
        // id. If that path has been through our cluster it goes no further, but others may stand
        // behind it, so it still opens the filter.
        let asks = |path: &&Path| {
            let set = self.store.get(path.set());
            let counts = set.is_accepted() || set.verdict().is_cluster_loop();
            !path.owner().is_copy() && counts && !self.store.is_dead(set)
        };
        let mut paths: Vec<Path> = table.paths(slot).iter().filter(asks).copied().collect();
        paths.sort_by_key(|path| (path.owner(), path.id()));
        let membership = paths.first().and_then(|_| RtMembership::try_from(table.key(slot)).ok());
        let family = table.family;
        let mut peers: Vec<_> = paths.iter().filter_map(|path| path.owner().peer()).collect();
        peers.dedup();
        paths.retain(|path| self.store.get(path.set()).is_accepted());
        paths.dedup_by_key(|path| path.owner());
        let held = membership.filter(|_| !peers.is_empty()).map(|membership| (membership, peers));
        self.filters.set_askers(family, slot, held, changes);

        let others = self.rules.rtc.iter().any(|rtc| rtc != family);
        let Some(membership) = membership.filter(|_| others) else { return };
        let (bytes, bits) = membership.target_prefix();
        let ours = membership
            .origin()
            .and_then(|_| RtMembership::with_prefix(self.rules.asn, bytes, bits));
        let ours = ours.unwrap_or(RtMembership::DEFAULT);
        for path in paths {
            let afis = match path.owner().peer() {
                Some(peer) => self.filters.governed(peer, family),
                None => Afis::of(family.governed_families()),
            };
            let set = self.store.get(path.set());
            let (source, attributes) = (set.source(), &set.attributes().to_owned());
            // Another AS's need keeps its origin, which tells it from those of other ASes (RFC 4684 §3.2).
            let crossed = if attributes.view().as_path().length() == 0 { ours } else { membership };
            let need = NewNeed {
                source,
                owner: path.owner().copy(),
                origin: Some(family),
                attributes,
                afis,
            };
            for rtc in self.rtc_families_for(afis).into_iter().filter(|&rtc| rtc != family) {
                placed.push(self.place_need(rtc, expressible(crossed, rtc), need));
            }
        }
    }

    /// The RTC families in use that can govern one of these AFIs.
    fn rtc_families_for(&self, afis: Afis) -> SmallVec<[Family; 3]> {
        self.rules
            .rtc
            .iter()
            .filter(|&rtc| Afis::of(rtc.governed_families()).intersects(afis))
            .collect()
    }

    fn place_need(&mut self, rtc: Family, membership: RtMembership, need: NewNeed<'_>) -> Placed {
        let (table, nlri) = (rtc.index().expect("RTC families are known"), Nlri::Rtc(membership));
        let mut set = self.intern_need(need);
        if let Some(slot) = self.tables[table].keys.find(&nlri)
            && self.tables[table].paths(slot).len() >= MAX_DISTINCT_NEEDS
            && let own = (Placed { table: table as u32, slot, owner: need.owner, id: set.0 })
            && !self.needs.shares.contains_key(&own)
        {
            let attributes = &bare_attributes(self.store.sources[need.source].neighbor.as_ref());
            let bare = self.intern_need(NewNeed { attributes, ..need });
            self.store.release(core::mem::replace(&mut set, bare));
        }
        // A set's handle is not used again while a path holds it, so it serves as the path's id.
        let placed = self.place_copy(table, &nlri, need.owner, set.0, set);
        *self.needs.shares.entry(placed).or_default() += 1;
        placed
    }

    fn intern_need(&mut self, need: NewNeed<'_>) -> SetId {
        let set = NewSet::new(need.source, NextHopId::OWN, need.attributes.view());
        self.store.intern(&NewSet {
            derivation: Derivation::Need(Need::new(need.origin, need.afis)),
            ..set
        })
    }

    /// Undoes one placing of each need.
    pub(super) fn release_needs(&mut self, needs: &[Placed]) {
        for need in needs {
            let shares = self.needs.shares.get_mut(need).expect("the need was placed");
            *shares -= 1;
            if *shares == 0 {
                self.needs.shares.remove(need);
                self.remove(need.table as TableId, need.slot, need.owner, need.id);
            }
        }
    }

    fn replace_needs(&mut self, owner: Owner, placed: Vec<Placed>) {
        let before = self.needs.standing.remove(&owner).unwrap_or_default();
        self.release_needs(&before);
        if !placed.is_empty() {
            self.needs.standing.insert(owner, placed);
        }
    }
}

#[derive(Clone, Copy)]
struct NewNeed<'a> {
    source: SourceId,
    owner: Owner,
    /// The RTC family that it arrived in.
    origin: Option<Family>,
    attributes: &'a AttributesBuf,
    afis: Afis,
}

/// The attributes of a need that say no more than which neighbour has it.
fn bare_attributes(neighbor: Option<&Neighbor>) -> AttributesBuf {
    let mut attributes = AttributesBuf::new();
    if let Some(neighbor) = neighbor.filter(|neighbor| neighbor.external) {
        attributes.set_as_path(AsPathBuf::from_iter([neighbor.asn]).as_path());
    } else if let Some(neighbor) = neighbor.filter(|neighbor| neighbor.member) {
        prepend_member(&mut attributes, neighbor.asn, 1);
    }
    attributes
}

/// 1/132 has no room for more than 96 bits. Asking for too much is safe.
fn expressible(membership: RtMembership, rtc: Family) -> RtMembership {
    if Nlri::Rtc(membership).fits(rtc) { membership } else { RtMembership::DEFAULT }
}
