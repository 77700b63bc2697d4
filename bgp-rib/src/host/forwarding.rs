//! What the host's table is to hold for one destination.

use ipnet::IpNet;
use smallvec::SmallVec;

use super::multipath::{equal_paths, join, own_discard};
use super::resolver::Resolver;
use super::subnets::Subnets;
use crate::api::{Omission, Placement, Way};
use crate::config::Config;
use crate::policy::{Decision, Filter, PolicyRoute};
use crate::rib::{OutOfStep, Path, Slot, View};

/// What the host's routes follow from, beside the tables.
#[derive(Clone, Copy)]
pub(crate) struct Forwarding<'a> {
    pub(super) config: &'a Config,
    pub(super) resolver: &'a Resolver,
    pub(super) subnets: &'a Subnets,
    /// The most equal paths of a route that the host has been given.
    pub(super) max_paths: u16,
}

impl Forwarding<'_> {
    /// The route for a destination that has a best path, over `most` equal paths at most. Fails if a
    /// next hop that could matter has yet to be looked up.
    pub(crate) fn placement(
        self,
        table: View<'_>,
        slot: Slot,
        prefix: IpNet,
        most: u16,
    ) -> Result<Placement, OutOfStep> {
        let way = if table.paths(slot)[0].owner().is_ours() {
            let Some((_, discard)) = own_discard(table, slot) else { return Ok(Placement::Remove) };
            Way::Discard(discard)
        } else {
            let (paths, mut ways) = (self.paths(table, slot, most), SmallVec::<[&Way; 4]>::new());
            for path in &paths {
                let resolution =
                    self.resolver.get(table.route(path).next_hop_id()).ok_or(OutOfStep)?;
                ways.extend(resolution.reached.as_ref().map(|(way, _)| way));
            }
            match join(&ways, prefix.addr().is_ipv6()) {
                Some(way) => way,
                None if paths.is_empty() => return Ok(Placement::Remove),
                None if ways.is_empty() => return Ok(Placement::Omit(Omission::Unresolved)),
                None => return Ok(Placement::Omit(Omission::NoIpv6Gateway)),
            }
        };
        Ok(self.subnets.omission(prefix, &way).map_or(Placement::Install(way), Placement::Omit))
    }

    /// Whether a destination has a path whose next hop is about to be looked up. Its route could then
    /// be removed only to be put back.
    pub(crate) fn is_undecided(self, table: View<'_>, slot: Slot) -> bool {
        let is_due = |path: &Path| self.resolver.is_due(table.route(path).next_hop_id());
        self.resolver.is_busy() && table.paths(slot).iter().any(is_due)
    }

    /// Whether the host forwards by a path that is not the best.
    pub(crate) fn is_multipath(self, table: View<'_>, slot: Slot, path: &Path) -> bool {
        let is_forwarded = table.vrf().is_none() && table.family().safi == bgp_wire::Safi::UNICAST;
        let is_omitted = |prefix| {
            matches!(self.placement(table, slot, prefix, self.max_paths), Ok(Placement::Omit(_)))
        };
        is_forwarded
            && self.max_paths > 1
            && self.paths(table, slot, self.max_paths).iter().skip(1).any(|it| it == path)
            && !table.key(slot).ip_prefix().is_some_and(is_omitted)
    }

    /// The learned paths to forward by, the best first. There are none unless the best is among them.
    fn paths(self, table: View<'_>, slot: Slot, most: u16) -> SmallVec<[Path; 2]> {
        let usable = |path: &Path| {
            path.owner().peer().is_some()
                && table.route(path).hop().is_some()
                && self.exports(table, slot, path)
        };
        let paths = table.paths(slot);
        if !usable(&paths[0]) {
            SmallVec::new()
        } else if most > 1 && paths.len() > 1 {
            equal_paths(table, slot, (0, &table.explain(slot)), most, usable)
        } else {
            SmallVec::from_slice(&paths[..1])
        }
    }

    fn exports(self, table: View<'_>, slot: Slot, path: &Path) -> bool {
        let (filter, local_asn) = (&self.config.kernel_export, self.config.public_asn());
        if matches!(filter, Filter::Accept) {
            return true;
        }
        let (stored, nlri) = (table.route(path), table.nlri(slot, path));
        let peer_asn = stored.neighbor().map_or(local_asn, |neighbor| neighbor.asn);
        let mut attributes = stored.attributes().to_owned();
        let mut route = PolicyRoute::new(
            table.family(),
            &nlri,
            &mut attributes,
            stored.next_hop(),
            local_asn,
            peer_asn,
        );
        route.source = Some(stored.source());
        route.validate_for(filter, stored.validation(table.family()));
        filter.apply(&mut route) == Decision::Accept
    }
}
