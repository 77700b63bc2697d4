//! Which path of a route target membership a peer is sent (RFC 4684 §3.2).
//!
//! A membership says that somebody here needs the routes, and one path has to speak for all who do.
//! So the peer is sent the path that will get furthest, whichever is best for us. That covers rule ii,
//! and hierarchies of reflectors too.

use core::cell::LazyCell;
use core::net::Ipv4Addr;

use bgp_wire::{Asn, AttributesBuf, Community};

use super::outgoing::PeerKind;
use super::rules::ExportRules;
use crate::families::Afis;
use crate::rib::{Owner, Path, Slot, View};

/// A peer, as one that we ask for VPN routes in one RTC family.
#[derive(Clone, Copy)]
pub(super) struct Asker {
    pub(super) owner: Owner,
    pub(super) asn: Asn,
    pub(super) router_id: Ipv4Addr,
    /// The AFIs whose needs the peer is to hear of in this family.
    pub(super) needs: Afis,
}

/// How far a path would get from the peer. The furthest comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Range {
    Anywhere,
    /// It comes from the same neighbouring AS as the peer's own path, so the peer cannot ask that AS.
    NotToItsNeighbor,
    /// It carries NO_EXPORT or NO_ADVERTISE.
    NotOutside,
    /// The peer's AS is in it, so only a peer that allows such loops will take it.
    NotIntoItsAs,
}

impl Asker {
    /// The position of the path to send. Failing any other, a client gets its own back (rule i).
    pub(super) fn choose(&self, rules: &ExportRules, table: View<'_>, slot: Slot) -> Option<usize> {
        let (paths, to_client) =
            (table.paths(slot), rules.is_membership_to_client(|| table.key(slot)));
        let own = || {
            paths.iter().filter(|path| self.is_own(path)).map(|path| table.route(path).attributes())
        };
        // A reflector's cluster id is not in its OPEN, but it leads the lists that it sends.
        let cluster = LazyCell::new(|| own().filter_map(|own| own.cluster_list().next()).min());
        // Two reflectors that are each other's clients would chase each other's choice, so a path
        // that the peer has reflected to us by rule i does not count.
        let its_neighbor = LazyCell::new(|| {
            let counted =
                own().filter(|own| to_client && own.originator_id() != Some(self.router_id));
            counted.filter_map(|own| own.as_path().asns().next()).min()
        });
        let mut edited = AttributesBuf::default();
        let mut range = |path: &Path| {
            let route = table.route(path);
            let is_needed = route.need().is_none_or(|need| self.needs.intersects(need.afis()));
            if !is_needed || self.is_own(path) || !table.is_eligible(slot, path) {
                return None;
            }
            let sent = rules.after_policy(route, || table.nlri(slot, path), &mut edited).ok()?;
            if rules.kind.is_external() {
                return Some(if sent.as_path().contains(self.asn) {
                    Range::NotIntoItsAs
                } else {
                    Range::Anywhere
                });
            }
            let to_member = rules.kind == PeerKind::Member;
            if to_member && sent.as_path().contains(self.asn) {
                return Some(Range::NotIntoItsAs);
            }
            // What reflectors have added stays in our own AS.
            let loops = !to_member
                && (sent.cluster_list().any(|id| id == self.router_id || Some(id) == *cluster)
                    || !to_client && sent.originator_id() == Some(self.router_id));
            let stays = |community| {
                [Community::NO_EXPORT, Community::NO_EXPORT_SUBCONFED, Community::NO_ADVERTISE]
                    .contains(&community)
            };
            (!loops).then(|| match sent.as_path().asns().next() {
                _ if sent.communities().any(stays) => Range::NotOutside,
                Some(neighbor) if Some(neighbor) == *its_neighbor => Range::NotToItsNeighbor,
                _ => Range::Anywhere,
            })
        };
        if range(&paths[0]) == Some(Range::Anywhere) {
            return Some(0);
        }
        match paths.iter().filter_map(&mut range).min() {
            Some(furthest) => table.best_among(slot, |path| range(path) == Some(furthest)),
            None => table.best_among(slot, |path| to_client && path.owner() == self.owner),
        }
    }

    /// Whether the peer sent a path, or the membership that it is the need of.
    fn is_own(&self, path: &Path) -> bool {
        path.owner().copy() == self.owner.copy()
    }
}
