//! What export must know of one peer beyond its group's rules: which paths are for it, and
//! which routes it has asked for.

use alloc::vec::Vec;
use core::cell::LazyCell;
use core::net::{IpAddr, Ipv4Addr};
use core::time::Duration;

use bgp_wire::{Asn, AttributesBuf, Family, Label, NextHop, RtMembership};
use smallvec::SmallVec;

use super::best_paths::keep_best;
use super::membership::Asker;
use super::outgoing::Denial;
use super::prepared::Prepared;
use super::rules::ExportRules;
use crate::api::{Export, Withheld};
use crate::families::Afis;
use crate::peer_id::PeerId;
use crate::rib::{Entry, Filters, Memberships, Owner, Path, Slot, View};

/// Whether a path is sent, and if so how.
pub(crate) type Explained = (Export, Option<AsSent>);

/// A path as a peer is sent it.
pub(crate) struct AsSent {
    pub(crate) next_hop: Option<NextHop>,
    pub(crate) attributes: AttributesBuf,
    /// The label of ours that replaces the path's own.
    pub(crate) label: Option<Label>,
}

/// Who is at the other end of a session.
#[derive(Clone, Copy)]
pub(crate) struct Recipient {
    pub(crate) peer: PeerId,
    pub(crate) address: IpAddr,
    pub(crate) asn: Asn,
    pub(crate) router_id: Ipv4Addr,
    /// It is to be sent the default membership, whatever we need.
    pub(crate) default_membership: bool,
    /// The MinRouteAdvertisementIntervalTimer of RFC 4271 §9.2.1.1.
    pub(crate) interval: Duration,
}

/// A recipient of one family, with its memberships as they are now.
#[derive(Clone, Copy)]
pub(super) struct Receiver<'a> {
    pub(super) owner: Owner,
    pub(super) address: IpAddr,
    /// For a VPN family: the RTC family that governs it, and the peer's memberships there.
    constraint: Option<(Family, Option<&'a Memberships>)>,
    asker: Asker,
}

impl Recipient {
    /// `constraint` is the RTC family whose memberships filter `family`.
    pub(super) fn receiver<'a>(
        &self,
        family: Family,
        constraint: Option<Family>,
        filters: &'a Filters,
    ) -> Receiver<'a> {
        let on_request = if self.default_membership { Afis::ON_REQUEST } else { Afis::default() };
        Receiver {
            owner: Owner::of_peer(self.peer),
            address: self.address,
            constraint: constraint.map(|rtc| (rtc, filters.of(self.peer, rtc))),
            asker: Asker {
                owner: Owner::of_peer(self.peer),
                asn: self.asn,
                router_id: self.router_id,
                needs: filters.governed(self.peer, family).union(on_request),
            },
        }
    }
}

impl Receiver<'_> {
    /// The indices of the paths of a destination that are offered to the peer's rules. `permits` says
    /// whether they would let a path through, as the best one or not. It is asked only where another
    /// path may take its place.
    pub(super) fn choose(
        &self,
        rules: &ExportRules,
        table: View<'_>,
        slot: Slot,
        mut permits: impl FnMut(&Path, bool) -> bool,
    ) -> SmallVec<[usize; 4]> {
        let paths = table.paths(slot);
        let usable = |path: &Path| path.owner() != self.owner && table.is_eligible(slot, path);
        // Of our own routes, one replaces the others.
        let is_ours = |path: &Path| path.owner().is_ours();
        let ours = LazyCell::new(|| table.best_among(slot, is_ours).map(|index| paths[index]));
        let is_offered = |path: &Path| usable(path) && (!is_ours(path) || *ours == Some(*path));
        if table.best_for_peers(slot).is_none() {
            SmallVec::new()
        } else if rules.family.is_rtc() {
            self.asker.choose(rules, table, slot).into_iter().collect()
        } else if rules.encoding.add_path {
            let mut offered = (0..paths.len()).filter(|&index| is_offered(&paths[index])).collect();
            if let Some(most) = rules.best_paths {
                keep_best(&mut offered, most, (table, slot), permits);
            }
            offered
        } else {
            let best = (paths[0].owner() != self.owner).then_some(0);
            let has_choice = rules.falls_back() && paths.len() > 1;
            let is_barred = has_choice && (best.is_none() || !permits(&paths[0], true));
            let is_next =
                |path: &Path| *path != paths[0] && is_offered(path) && permits(path, false);
            let next = is_barred.then(|| table.best_among(slot, is_next)).flatten();
            best.into_iter().chain(next).collect()
        }
    }

    /// Whether a prepared path can go to the peer, if there is a label for it.
    pub(super) fn permits(
        &self,
        prepared: &Prepared,
        table: View<'_>,
        slot: Slot,
        (path, is_best): (&Path, bool),
    ) -> bool {
        let (entry, rest) =
            (Entry { slot, id: 0, label: path.label }, prepared.nlri_rest(table.route(path)));
        self.admit(prepared).is_ok()
            && prepared.suits_path(usize::from(!is_best))
            && prepared.fits(table, entry, rest)
    }

    /// The last checks on a route, and the membership that lets it through.
    #[inline]
    pub(super) fn admit(
        &self,
        prepared: &Prepared,
    ) -> Result<Option<(Family, RtMembership)>, Denial> {
        prepared.next_hop.as_ref().map_err(Denial::clone)?;
        if prepared.barred_address == Some(self.address) {
            return Err(Withheld::PeerIsNextHop.into());
        }
        let Some((family, memberships)) = self.constraint else { return Ok(None) };
        let membership = memberships.and_then(|memberships| memberships.find(&prepared.targets));
        Ok(Some((family, membership.ok_or(Withheld::NoMembership(family))?)))
    }

    /// For each path of a destination, whether it is sent, and if so with what. `label` is the
    /// destination's label of ours, if it has one, or why it can have none.
    pub(super) fn explain(
        &self,
        rules: &ExportRules,
        table: View<'_>,
        slot: Slot,
        label: Result<Option<Label>, Withheld>,
    ) -> Vec<Explained> {
        let chosen = self.choose(rules, table, slot, |path, is_best| {
            let mut prepared = Prepared::default();
            prepared.fill(rules, table, slot, path, &mut AttributesBuf::default());
            self.permits(&prepared, table, slot, (path, is_best))
        });
        let explain = |index, path: &Path| {
            if !chosen.contains(&index) {
                let why = match table.route(path) {
                    _ if path.owner() == self.owner => Withheld::FromPeer,
                    _ if table.is_suppressed(slot) => Withheld::Suppressed,
                    route if index == 0 && !rules.may_pass_on(route) => Withheld::Internal,
                    _ => Withheld::NotBest,
                };
                return Err(why.into());
            }
            let (mut prepared, mut attributes) = (Prepared::default(), AttributesBuf::default());
            prepared.fill(rules, table, slot, path, &mut attributes);
            let membership = self.admit(&prepared)?;
            if !prepared.suits_path(index) {
                return Err(Withheld::NotBest.into());
            }
            if !prepared.fits(
                table,
                Entry { slot, id: 0, label: path.label },
                prepared.nlri_rest(table.route(path)),
            ) {
                return Err(Withheld::TooLarge.into());
            }
            let label = match prepared.needs_label {
                true if prepared.has_null_label => Some(Label::IMPLICIT_NULL),
                true => label.clone()?,
                false => None,
            };
            Ok((
                Export::Sent { membership },
                Some(AsSent { next_hop: prepared.next_hop?, attributes, label }),
            ))
        };
        let withheld = |denial| (Export::Withheld(rules.describe(denial)), None);
        let paths = table.paths(slot).iter().enumerate();
        paths.map(|(index, path)| explain(index, path).unwrap_or_else(withheld)).collect()
    }
}
