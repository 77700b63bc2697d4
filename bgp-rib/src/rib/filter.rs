//! The outbound route filters of RFC 4684: the route target memberships of each peer.

use alloc::collections::btree_map::Entry;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

use bgp_wire::{Family, RouteTarget, RtMembership};

use crate::families::Afis;
use crate::peer_id::PeerId;
use crate::rib::table::{Slot, TargetBytes, masked};

/// The filters of all peers. They follow the RTC tables.
#[derive(Default)]
pub(crate) struct Filters {
    /// By peer and RTC family. None is empty.
    memberships: BTreeMap<(PeerId, Family), Memberships>,
    /// For each destination of an RTC table that some filter has: who asks for it.
    askers: BTreeMap<(Family, Slot), Askers>,
    /// The AFIs that each RTC family of each peer governs.
    governed: BTreeMap<(PeerId, Family), Afis>,
}

/// A membership, and the peers that have sent it, in order.
pub(super) type Askers = (RtMembership, Vec<PeerId>);

/// A peer's filter has changed for the routes that a membership matches.
pub(crate) struct FilterChange {
    pub(crate) peer: PeerId,
    pub(crate) family: Family,
    pub(crate) membership: RtMembership,
    /// The filter now lets more through, and not less.
    pub(crate) widens: bool,
}

/// Memberships by the length and the bits of their target. The origin AS plays no part.
#[derive(Default)]
pub(crate) struct Memberships(BTreeMap<u8, OfOneLength>);

/// Any number of origins may ask for one target, and this order keeps them side by side.
type OfOneLength = BTreeSet<(TargetBytes, RtMembership)>;

impl Filters {
    /// A peer's memberships in one RTC family, if it has any.
    pub(crate) fn of(&self, peer: PeerId, rtc: Family) -> Option<&Memberships> {
        self.memberships.get(&(peer, rtc))
    }

    /// The AFIs whose VPN routes an RTC family governs on the sessions with a peer.
    pub(crate) fn governed(&self, peer: PeerId, rtc: Family) -> Afis {
        self.governed.get(&(peer, rtc)).copied().unwrap_or_default()
    }

    /// Returns whether that is a change.
    pub(super) fn set_governed(&mut self, peer: PeerId, rtc: Family, afis: Afis) -> bool {
        let before = match afis.is_empty() {
            true => self.governed.remove(&(peer, rtc)),
            false => self.governed.insert((peer, rtc), afis),
        };
        before.unwrap_or_default() != afis
    }

    /// Records who asks for one destination of an RTC table now, and appends what that changes.
    pub(super) fn set_askers(
        &mut self,
        family: Family,
        slot: Slot,
        after: Option<Askers>,
        changes: &mut Vec<FilterChange>,
    ) {
        let before = self.askers.remove(&(family, slot));
        for (membership, peer) in only_in(&before, &after) {
            let filter = self.memberships.entry((peer, family)).or_default();
            if filter.remove(membership) {
                changes.push(FilterChange { peer, family, membership, widens: false });
            }
            if filter.is_empty() {
                self.memberships.remove(&(peer, family));
            }
        }
        for (membership, peer) in only_in(&after, &before) {
            if self.memberships.entry((peer, family)).or_default().insert(membership) {
                changes.push(FilterChange { peer, family, membership, widens: true });
            }
        }
        self.askers.extend(after.map(|after| ((family, slot), after)));
    }
}

/// What is asked for in `these` and not in `others`. The slot may hold another membership by now.
fn only_in<'a>(
    these: &'a Option<Askers>,
    others: &'a Option<Askers>,
) -> impl Iterator<Item = (RtMembership, PeerId)> + 'a {
    let asked =
        these.iter().flat_map(|(membership, peers)| peers.iter().map(|&peer| (*membership, peer)));
    asked.filter(|(membership, peer)| {
        others
            .as_ref()
            .is_none_or(|(other, peers)| other != membership || peers.binary_search(peer).is_err())
    })
}

impl Memberships {
    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns whether the filter now lets more through.
    fn insert(&mut self, membership: RtMembership) -> bool {
        let (bytes, bits) = membership.target_prefix();
        let (of_length, target) = (self.0.entry(bits).or_default(), masked(bytes, bits));
        let is_new = first_for(of_length, target).is_none();
        of_length.insert((target, membership));
        is_new
    }

    /// Returns whether the filter now lets less through.
    fn remove(&mut self, membership: RtMembership) -> bool {
        let (bytes, bits) = membership.target_prefix();
        let Entry::Occupied(mut of_length) = self.0.entry(bits) else { return false };
        let target = masked(bytes, bits);
        let was_last = of_length.get_mut().remove(&(target, membership))
            && first_for(of_length.get(), target).is_none();
        if of_length.get().is_empty() {
            of_length.remove();
        }
        was_last
    }

    /// The longest membership that is a prefix of one of the targets, of either size. One with no
    /// target bits matches every route.
    pub(crate) fn find(&self, targets: &[RouteTarget]) -> Option<RtMembership> {
        self.0.iter().rev().find_map(|(&bits, prefixes)| {
            let mut long_enough =
                targets.iter().filter(|target| target.as_bytes().len() * 8 >= bits.into());
            match bits {
                0 => prefixes.first().map(|&(_, membership)| membership),
                _ => long_enough
                    .find_map(|target| first_for(prefixes, masked(target.as_bytes(), bits))),
            }
        })
    }
}

fn first_for(memberships: &OfOneLength, target: TargetBytes) -> Option<RtMembership> {
    let &(found, membership) = memberships.range((target, RtMembership::DEFAULT)..).next()?;
    (found == target).then_some(membership)
}
