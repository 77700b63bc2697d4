//! Resolves one next hop (RFC 4271 §9.1.2.1): the longest match among the host's routes and our own.
//!
//! The result depends only on the host's state and on the accepted paths, and never on which paths
//! are best at the moment. So no selection can feed back into it, and routes cannot oscillate.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::net::IpAddr;

use ipnet::IpNet;
use smallvec::SmallVec;

use super::interfaces::Interfaces;
use super::mirror::Mirror;
use super::multipath::{equal_paths, join, own_discard};
use super::subnets::{Subnets, covering};
use crate::api::{Discard, Leg, Way};
use crate::rib::{Hop, Owner, Rib, Slot, TableId};
use crate::tracking::Reach;

/// The most routes of ours that one next hop resolves through, each behind the other.
const MAX_DEPTH: usize = 8;
/// The most next hops that are looked up for one. Beyond that, routes of ours resolve nothing.
const MAX_LOOKUPS: usize = 256;

/// What a lookup reads of the host.
#[derive(Clone, Copy)]
pub(super) struct Surroundings<'a> {
    pub(super) interfaces: &'a Interfaces,
    /// `None` under a driver that does not mirror the host's routes.
    pub(super) mirror: Option<&'a Mirror>,
    pub(super) subnets: &'a Subnets,
    /// The most equal paths that a route of ours forwards by, or 0 if the host is given none.
    pub(super) max_paths: u16,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Resolution {
    /// Where its packets go, and the interior cost. `None` is unreachable.
    pub(super) reached: Option<(Way, u32)>,
    /// The longest match.
    pub(super) route: Option<IpNet>,
    /// The routes of ours that it passes through.
    pub(super) through: Vec<(TableId, Slot)>,
    /// One of those was learned without an AIGP metric, so the cost covers only a part of the way.
    pub(super) lacks_aigp: bool,
}

/// One lookup, with those that it leads to.
pub(super) struct Lookup<'a> {
    host: Surroundings<'a>,
    rib: &'a Rib,
    /// The routes of ours whose next hops are being looked up, the outermost first, each with the
    /// address that it matched.
    open: SmallVec<[(IpNet, IpAddr); MAX_DEPTH]>,
    /// The next hops of routes that resolve through each other.
    in_circle: Vec<IpAddr>,
    /// Every address that was looked up. A change of any route to one may change the result.
    pub(super) addresses: Vec<IpAddr>,
    /// A route of ours was passed over because it leads back to itself.
    pub(super) met_loop: bool,
}

impl<'a> Lookup<'a> {
    pub(super) fn new(host: Surroundings<'a>, rib: &'a Rib) -> Self {
        Self {
            host,
            rib,
            open: SmallVec::new(),
            in_circle: Vec::new(),
            addresses: Vec::new(),
            met_loop: false,
        }
    }

    pub(super) fn resolve(&mut self, hop: &Hop) -> Resolution {
        let Surroundings { interfaces, mirror, max_paths, .. } = self.host;
        let mut resolution = match hop.gateway() {
            (address, Some(name)) => {
                // Other drivers may leave out interfaces that work.
                let is_known = interfaces.reports_carrier() || mirror.is_some();
                let way = || (Leg::new(name.clone(), Some(address)).into(), 0);
                let reached = (!is_known || interfaces.is_live_for_link_local(name)).then(way);
                Resolution { reached, ..Resolution::default() }
            }
            (address, None) if interfaces.is_own_address(address) => Resolution::default(),
            (address, None) => {
                let is_direct =
                    hop.tracking.is_some_and(|tracking| tracking.reach == Reach::Direct);
                self.longest_match(address, !is_direct)
            }
        };
        // Where the host forwards by our routes, a path that it cannot use must not hide one that it can.
        if max_paths > 0
            && hop.tracking.is_some_and(|tracking| tracking.selects && tracking.for_ipv6)
        {
            resolution.reached.take_if(|(way, _)| join(&[way], true).is_none());
        }
        resolution
    }

    fn longest_match(&mut self, address: IpAddr, is_recursive: bool) -> Resolution {
        self.addresses.push(address);
        for prefix in covering(address) {
            if let Some(depth) =
                self.open.iter().position(|(open, _)| *open == prefix).filter(|_| is_recursive)
            {
                self.note_loop(depth, address);
                break;
            }
            let found = self.host_route(prefix, address).or_else(|| match is_recursive {
                true => self.own_route(prefix, address),
                false => self.own_discard_route(prefix, address),
            });
            let Some(mut found) = found else {
                if self.in_circle.contains(&address) {
                    break;
                }
                continue;
            };
            // Only a route made for this one address means that its traffic is to be dropped. Under
            // an aggregate's discard route it is merely missing, and another path should be taken.
            let is_host_route = prefix.prefix_len() == prefix.max_prefix_len();
            found.reached.take_if(|(way, _)| matches!(way, Way::Discard(_)) && !is_host_route);
            return found;
        }
        Resolution::default()
    }

    /// An address has led back to an open route. A route that merely covers its own next hop can still
    /// resolve by a shorter one, but routes that resolve through each other cannot.
    fn note_loop(&mut self, depth: usize, address: IpAddr) {
        self.met_loop = true;
        if let Some(others) = self.open.get(depth + 1..).filter(|others| !others.is_empty()) {
            self.in_circle.extend(others.iter().map(|&(_, asked_for)| asked_for).chain([address]));
        }
    }

    /// A discard route that we originate, unless it loses to a path that forwards.
    fn own_discard_route(&mut self, prefix: IpNet, address: IpAddr) -> Option<Resolution> {
        let table = self.rib.view(Rib::unicast_table(prefix.addr()));
        own_discard(table, table.find_prefix(prefix)?).filter(is_static)?;
        let found = self.own_route(prefix, address)?;
        matches!(found.reached, Some((Way::Discard(_), _))).then_some(found)
    }

    fn host_route(&self, prefix: IpNet, address: IpAddr) -> Option<Resolution> {
        let (mirror, interfaces) = (self.host.mirror?, self.host.interfaces);
        let unreachable = Resolution { route: Some(prefix), ..Resolution::default() };
        // An IPv4 subnet on the loopback interface has no route, and all of it is the host's own.
        if address.is_ipv4() && interfaces.on_subnet(prefix).any(|it| interfaces.is_loopback(it)) {
            return Some(unreachable);
        }
        let (route, mut way) = mirror.live(prefix, interfaces).next()?;
        let mut cost = 0;
        if let Way::Legs(legs) = &way {
            // An IPv6 subnet on the loopback interface has a route, but no neighbour is on it.
            if legs.iter().all(|leg| interfaces.is_loopback(&leg.interface)) && address.is_ipv6() {
                return Some(unreachable);
            }
            // A connected subnet costs nothing, whatever metric its route has.
            if legs.iter().all(|leg| leg.gateway.is_some()) {
                cost = route.metric;
            }
            let to_address =
                |leg: &Leg| Leg { gateway: leg.gateway.or(Some(address)), ..leg.clone() };
            // Linux goes on choosing a route whose legs have lost IPv6, and drops its packets.
            let works = |leg: &Leg| !interfaces.lacks_ipv6_for(leg, address);
            let legs: Vec<_> = legs.iter().map(to_address).filter(works).collect();
            if legs.is_empty() {
                return Some(unreachable);
            }
            way = join(&[&Way::Legs(legs.into())], false)?;
        }
        Some(Resolution {
            reached: Some((way, cost)),
            route: Some(prefix),
            ..Resolution::default()
        })
    }

    /// Our route to a prefix, as it is selected among the paths that do not lead back to it.
    fn own_route(&mut self, prefix: IpNet, address: IpAddr) -> Option<Resolution> {
        let (rib, id) = (self.rib, Rib::unicast_table(prefix.addr()));
        let table = rib.view(id);
        let slot = table.find_prefix(prefix).filter(|_| self.open.len() < MAX_DEPTH)?;
        let mut inner = BTreeMap::new();
        self.open.push((prefix, address));
        let ranking = table.rank_with(slot, |route| {
            // An aggregate depends on which next hops are reachable, so it must have no say in that.
            if route.source_owner() == Owner::AGGREGATE {
                return None;
            }
            let Some(hop) = route.hop().filter(|_| route.neighbor().is_some()) else {
                return Some(0);
            };
            let resolution = inner.entry(route.next_hop_id()).or_insert_with(|| {
                if self.addresses.len() < MAX_LOOKUPS {
                    self.resolve(hop)
                } else {
                    Resolution::default()
                }
            });
            resolution.reached.as_ref().map(|&(_, cost)| cost)
        });
        self.open.pop();

        let best = ranking.best?;
        let mut through = alloc::vec![(id, slot)];
        let mut lacks_aigp = false;
        let (way, cost) = if table.paths(slot)[best].owner().is_ours() {
            (Way::Discard(own_discard(table, slot).filter(is_static)?.1), 0)
        } else {
            let paths =
                equal_paths(table, slot, (best, &ranking.lost), self.host.max_paths, |_| true);
            let resolved =
                || paths.iter().filter_map(|path| inner.get(&table.route(path).next_hop_id()));
            through.extend(resolved().flat_map(|resolution| &resolution.through));
            let reached: Vec<_> =
                resolved().filter_map(|resolution| resolution.reached.as_ref()).collect();
            let ways: Vec<_> = reached.iter().map(|(way, _)| way).collect();
            // RFC 7311 §3.4.3 and §4.2: the metrics of the routes on the way add up.
            let metric = table.route(&paths[0]).aigp();
            lacks_aigp = metric.is_none() || resolved().next()?.lacks_aigp;
            let metric = u32::try_from(metric.unwrap_or(0)).unwrap_or(u32::MAX);
            (join(&ways, false)?, reached.first()?.1.saturating_add(metric))
        };
        let is_installed = self.host.subnets.omission(prefix, &way).is_none();
        is_installed.then_some(Resolution {
            reached: Some((way, cost)),
            route: Some(prefix),
            through,
            lacks_aigp,
        })
    }
}

/// Whether a discard route is there whichever next hops are reachable.
fn is_static(&(owner, _): &(Owner, Discard)) -> bool {
    owner != Owner::AGGREGATE
}
