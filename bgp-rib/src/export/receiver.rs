//! What export must know of one peer beyond its group's rules: which paths are for it, and
//! which routes it has asked for.

use std::cell::LazyCell;
use std::net::{IpAddr, Ipv4Addr};

use bgp_wire::{Asn, AttributesBuf, Family, NextHop, RtMembership};
use smallvec::SmallVec;

use super::cache::Prepared;
use super::rules::{Denial, ExportRules};
use crate::api::{Export, Withheld};
use crate::constraint::Memberships;
use crate::decision;
use crate::families::Afis;
use crate::store::{Owner, Store, Via};
use crate::table::{Entry, Path, Slot, Table};

/// Whether a path is sent, and if so with which next hop and attributes.
pub(crate) type Explained = (Export, Option<(NextHop, AttributesBuf)>);

#[derive(Clone, Copy)]
pub(crate) struct Receiver<'a> {
    pub(crate) owner: Owner,
    pub(crate) address: IpAddr,
    pub(crate) asn: Asn,
    pub(crate) router_id: Ipv4Addr,
    /// For a VPN family: the RTC family that governs it, and the peer's memberships there.
    pub(crate) constraint: Option<(Family, Option<&'a Memberships>)>,
    /// For an RTC family: the needs that the peer is to hear of in it.
    pub(crate) needs: Afis,
}

impl Receiver<'_> {
    /// The indices of the paths of a destination that are offered to the peer's rules.
    pub(super) fn choose(
        &self,
        rules: &ExportRules,
        store: &Store,
        table: &Table,
        slot: Slot,
    ) -> SmallVec<[usize; 4]> {
        let paths = table.paths(slot);
        if table.best(slot).is_none() {
            SmallVec::new()
        } else if rules.family.is_rtc() {
            self.choose_membership(rules, store, table, slot).into_iter().collect()
        } else if rules.encoding.add_path {
            let usable = |path: &Path| {
                path.owner() != self.owner && store.is_eligible(store.get(path.set()))
            };
            // Of an announced and a configured route, one replaces the other.
            let is_ours =
                |path: &Path| matches!(path.owner(), Owner::ANNOUNCED | Owner::CONFIGURED);
            let ours = LazyCell::new(|| decision::best(store, paths, is_ours));
            let replaced = |index| is_ours(&paths[index]) && *ours != Some(index);
            (0..paths.len()).filter(|&index| usable(&paths[index]) && !replaced(index)).collect()
        } else {
            (paths[0].owner() != self.owner).then_some(0).into_iter().collect()
        }
    }

    /// The last checks on a set, and the membership that lets it through.
    #[inline]
    pub(super) fn admit(
        &self,
        rules: &ExportRules,
        prepared: &Prepared,
    ) -> Result<Option<(Family, RtMembership)>, Denial> {
        prepared.next_hop.as_ref().map_err(Denial::clone)?;
        if prepared.address == self.address && rules.bars_peer_at(self.address) {
            return Err(Withheld::PeerIsNextHop.into());
        }
        let Some((family, memberships)) = self.constraint else { return Ok(None) };
        let membership = memberships.and_then(|memberships| memberships.find(&prepared.targets));
        Ok(Some((family, membership.ok_or(Withheld::NoMembership(family))?)))
    }

    /// For each path of a destination, whether it is sent, and if so with what.
    pub(crate) fn explain(
        &self,
        rules: &ExportRules,
        store: &Store,
        table: &Table,
        slot: Slot,
    ) -> Vec<Explained> {
        let chosen = self.choose(rules, store, table, slot);
        let explain = |index, path: &Path| {
            if !chosen.contains(&index) {
                let why = match store.get(path.set()) {
                    _ if path.owner() == self.owner => Withheld::FromPeer,
                    set if index == 0 && !rules.may_pass_on(store, set) => Withheld::Internal,
                    _ => Withheld::NotBest,
                };
                return Err(why.into());
            }
            let (mut prepared, mut attributes) = (Prepared::default(), AttributesBuf::default());
            prepared.fill(rules, store, table, slot, path, &mut attributes);
            let membership = self.admit(rules, &prepared)?;
            if !prepared.fits(
                table,
                Entry { slot, id: 0, label: path.label },
                store.get(path.set()).tail(),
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
    fn choose_membership(
        &self,
        rules: &ExportRules,
        store: &Store,
        table: &Table,
        slot: Slot,
    ) -> Option<usize> {
        let paths = table.paths(slot);
        let to_client = rules.is_membership_to_client(|| table.key(slot));
        let is_own = |path: &Path| path.owner().copy() == self.owner.copy();
        // A reflector's cluster id is not in its OPEN, but it leads the lists that it sends.
        let cluster = LazyCell::new(|| {
            let own = paths.iter().filter(|path| is_own(path));
            own.filter_map(|path| store.get(path.set()).attributes().cluster_list().next()).min()
        });
        let usable = |path: &Path| {
            let set = store.get(path.set());
            let attributes = set.attributes();
            let loops = if rules.kind.is_external() {
                attributes.as_path().contains(self.asn)
            } else {
                attributes.cluster_list().any(|id| id == self.router_id || Some(id) == *cluster)
                    || !to_client && attributes.originator_id() == Some(self.router_id)
            };
            let needed = set.via() != Via::Need || self.needs.intersects(Afis(set.tail()[1]));
            needed && !loops && !is_own(path) && rules.may_pass_on(store, set)
        };
        if store.is_eligible(store.get(paths[0].set())) && usable(&paths[0]) {
            return Some(0);
        }
        let returned =
            || decision::best(store, paths, |path| to_client && path.owner() == self.owner);
        decision::best(store, paths, usable).or_else(returned)
    }
}
