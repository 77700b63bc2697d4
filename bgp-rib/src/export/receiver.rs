//! What export must know of one peer beyond its group's rules: which paths are for it, and
//! which routes it has asked for.

use alloc::vec::Vec;
use core::cell::LazyCell;
use core::net::{IpAddr, Ipv4Addr};
use core::time::Duration;

use bgp_wire::{Asn, AttributesBuf, Family, NextHop, RtMembership};
use smallvec::SmallVec;

use super::outgoing::Denial;
use super::prepared::Prepared;
use super::rules::ExportRules;
use crate::api::{Export, Withheld};
use crate::families::Afis;
use crate::peer_id::PeerId;
use crate::rib::{Entry, Filters, Memberships, Owner, Path, Slot, View};

/// Whether a path is sent, and if so with which next hop and attributes.
pub(crate) type Explained = (Export, Option<(Option<NextHop>, AttributesBuf)>);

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
    asn: Asn,
    router_id: Ipv4Addr,
    /// For a VPN family: the RTC family that governs it, and the peer's memberships there.
    constraint: Option<(Family, Option<&'a Memberships>)>,
    /// For an RTC family: the AFIs whose needs the peer is to hear of in it.
    needs: Afis,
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
            asn: self.asn,
            router_id: self.router_id,
            constraint: constraint.map(|rtc| (rtc, filters.of(self.peer, rtc))),
            needs: filters.governed(self.peer, family).union(on_request),
        }
    }
}

impl Receiver<'_> {
    /// The indices of the paths of a destination that are offered to the peer's rules.
    pub(super) fn choose(
        &self,
        rules: &ExportRules,
        table: View<'_>,
        slot: Slot,
    ) -> SmallVec<[usize; 4]> {
        let paths = table.paths(slot);
        if table.best(slot).is_none() {
            SmallVec::new()
        } else if rules.family.is_rtc() {
            self.choose_membership(rules, table, slot).into_iter().collect()
        } else if rules.encoding.add_path {
            let usable = |path: &Path| path.owner() != self.owner && table.is_eligible(slot, path);
            // Of our own routes, one replaces the others.
            let is_ours = |path: &Path| path.owner().is_ours();
            let ours = LazyCell::new(|| table.best_among(slot, is_ours));
            let replaced = |index| is_ours(&paths[index]) && *ours != Some(index);
            (0..paths.len()).filter(|&index| usable(&paths[index]) && !replaced(index)).collect()
        } else {
            (paths[0].owner() != self.owner).then_some(0).into_iter().collect()
        }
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

    /// For each path of a destination, whether it is sent, and if so with what.
    pub(super) fn explain(
        &self,
        rules: &ExportRules,
        table: View<'_>,
        slot: Slot,
    ) -> Vec<Explained> {
        let chosen = self.choose(rules, table, slot);
        let explain = |index, path: &Path| {
            if !chosen.contains(&index) {
                let why = match table.route(path) {
                    _ if path.owner() == self.owner => Withheld::FromPeer,
                    route if index == 0 && !rules.may_pass_on(route) => Withheld::Internal,
                    _ => Withheld::NotBest,
                };
                return Err(why.into());
            }
            let (mut prepared, mut attributes) = (Prepared::default(), AttributesBuf::default());
            prepared.fill(rules, table, slot, path, &mut attributes);
            let membership = self.admit(&prepared)?;
            if !prepared.fits(
                table,
                Entry { slot, id: 0, label: path.label },
                table.route(path).nlri_rest(),
            ) {
                return Err(Withheld::TooLarge.into());
            }
            Ok((Export::Sent { membership }, Some((prepared.next_hop?, attributes))))
        };
        let withheld = |denial| (Export::Withheld(rules.describe(denial)), None);
        let paths = table.paths(slot).iter().enumerate();
        paths.map(|(index, path)| explain(index, path).unwrap_or_else(withheld)).collect()
    }

    /// RFC 4684 §3.2. A membership says that somebody here needs the routes, so the peer gets the
    /// best path that it will not drop, whichever is best for us. That covers rule ii, and
    /// hierarchies of reflectors too. Failing any, a client gets its own back (rule i).
    fn choose_membership(&self, rules: &ExportRules, table: View<'_>, slot: Slot) -> Option<usize> {
        let paths = table.paths(slot);
        let to_client = rules.is_membership_to_client(|| table.key(slot));
        let is_own = |path: &Path| path.owner().copy() == self.owner.copy();
        // A reflector's cluster id is not in its OPEN, but it leads the lists that it sends.
        let cluster = LazyCell::new(|| {
            let own = paths.iter().filter(|path| is_own(path));
            own.filter_map(|path| table.route(path).attributes().cluster_list().next()).min()
        });
        let usable = |path: &Path| {
            let route = table.route(path);
            let attributes = route.attributes();
            let loops = if rules.kind.is_external() {
                attributes.as_path().contains(self.asn)
            } else {
                attributes.cluster_list().any(|id| id == self.router_id || Some(id) == *cluster)
                    || !to_client && attributes.originator_id() == Some(self.router_id)
            };
            let needed = route.need().is_none_or(|need| self.needs.intersects(need.afis()));
            needed && !loops && !is_own(path) && rules.may_pass_on(route)
        };
        if table.is_eligible(slot, &paths[0]) && usable(&paths[0]) {
            return Some(0);
        }
        let returned = || table.best_among(slot, |path| to_client && path.owner() == self.owner);
        table.best_among(slot, usable).or_else(returned)
    }
}
