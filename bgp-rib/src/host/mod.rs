//! The machine that we run on: its interfaces and routes, how it reaches each next hop, and which
//! routes it is to hold for us. The Linux driver and the simulator both leave all of that to this.
//!
//! A driver mirrors its host's routes in, or else answers for each next hop itself. In the second
//! case only link-local next hops are resolved here, by the carrier of their interfaces.

mod failover;
mod forwarding;
mod interfaces;
mod lookup;
mod mirror;
mod multipath;
mod redistribute;
mod resolver;
mod subnets;
#[cfg(test)]
mod tests;

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::ToString;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::IpAddr;
use core::time::Duration;

use bgp_fsm::Time;
use ipnet::IpNet;

pub(crate) use self::failover::{Ends, LinkChanges, LinkState};
pub(crate) use self::forwarding::Forwarding;
use self::interfaces::Interfaces;
use self::lookup::Surroundings;
use self::mirror::Mirror;
pub(crate) use self::multipath::equal_paths;
use self::redistribute::Redistributor;
use self::resolver::Resolver;
use self::subnets::Subnets;
use crate::api::{Endpoints, HostChange, Interface, NextHopStatus};
use crate::config::{Config, PeerConfig};
use crate::link::Link;
use crate::outbox::Outbox;
use crate::rib::Rib;
use crate::rpki::{Changed, States};

/// The longest that output waits to learn whether a new next hop is reachable.
const ANSWER_WAIT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Host {
    interfaces: Interfaces,
    mirror: Mirror,
    mirroring: Mirroring,
    subnets: Subnets,
    /// The connected subnets may have changed since `subnets` was told of them.
    are_subnets_stale: bool,
    resolver: Resolver,
    redistributor: Redistributor,
    /// The most equal paths of a route that the host has been given.
    max_paths: u16,
    /// Until when output waits to learn which new next hops are reachable.
    next_hop_wait: Option<Time>,
}

/// How far the driver has got with giving us its host's routes.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Mirroring {
    #[default]
    No,
    Begun,
    Complete,
}

impl Host {
    /// Takes the host's interfaces, and returns what that does to the peers' links.
    pub(crate) fn set_interfaces(
        &mut self,
        config: &Config,
        interfaces: Vec<Interface>,
    ) -> LinkChanges<'_> {
        let before = self.interfaces.replace(interfaces);
        self.recheck_all(config);
        LinkChanges { before, after: &self.interfaces }
    }

    /// Takes changes of the host's routes. Returns whether they are the first, after which next hops
    /// are tracked in another way.
    pub(crate) fn update(&mut self, config: &Config, changes: Vec<HostChange>) -> bool {
        let is_first = self.mirroring == Mirroring::No;
        if is_first {
            self.mirroring = Mirroring::Begun;
        }
        let mut concerns_all = false;
        for change in changes {
            match change {
                HostChange::Routes(prefix, routes) => {
                    let prefix = prefix.trunc();
                    if self.mirror.set_routes(prefix, routes) {
                        self.are_subnets_stale = true;
                    }
                    self.resolver.recheck_within(prefix);
                    self.redistributor.recheck(config, prefix);
                }
                HostChange::Object(id, way) => {
                    self.mirror.set_object(id, way);
                    concerns_all = true;
                }
                HostChange::Complete => {
                    (self.mirroring, concerns_all) = (Mirroring::Complete, true)
                }
            }
        }
        if concerns_all {
            self.recheck_all(config);
        }
        is_first
    }

    /// Takes the news that a peer has come or gone. No route of ours may capture one on a subnet.
    pub(crate) fn set_peer(&mut self, rib: &mut Rib, address: IpAddr, exists: bool) {
        let affected = self.subnets.set_peer(address, exists);
        self.recheck_omissions(rib, affected);
    }

    /// Runs the rules of redistribution again for the prefixes that changed RPKI records cover.
    pub(crate) fn follow_records(&mut self, config: &Config, changed: &Changed) {
        let mut readings = config.redistribute_host.iter().map(|rule| rule.policy.reading());
        if !readings.any(|reading| reading.reads(States::ORIGIN)) {
            return;
        }
        if changed.any_prefix {
            return self.redistribute_again(config);
        }
        let covered = changed.prefixes.iter().flat_map(|&prefix| self.mirror.within(prefix));
        let subnets = self.interfaces.subnets().filter(|&subnet| changed.covers(subnet));
        for prefix in covered.chain(subnets) {
            self.redistributor.recheck(config, prefix);
        }
    }

    /// Runs the rules of redistribution again, because they or their policies have changed.
    pub(crate) fn redistribute_again(&mut self, config: &Config) {
        self.redistributor.recheck_all(config, &self.interfaces, &self.mirror);
    }

    /// Takes the most equal paths that the host's routes have, which also hold for next hops that
    /// resolve through them.
    pub(crate) fn set_max_paths(&mut self, max_paths: u16) {
        if core::mem::replace(&mut self.max_paths, max_paths) != max_paths {
            self.resolver.recheck_all();
        }
    }

    /// The addresses of all the interfaces.
    pub(crate) fn addresses(&self) -> Arc<BTreeSet<IpAddr>> {
        Arc::clone(self.interfaces.addresses())
    }

    /// The link that a connection runs over.
    pub(crate) fn link(&self, endpoints: &Endpoints) -> Link {
        Link::new(endpoints, self.interfaces.all())
    }

    /// Whether the link between us and a peer works.
    pub(crate) fn link_state(&self, peer: &PeerConfig, ends: Ends<'_>) -> LinkState<'_> {
        LinkState::of(&self.interfaces, peer, ends)
    }

    /// Whether the host is known to have no route of its own to an address, but for a default route.
    pub(crate) fn lacks_route(&self, address: IpAddr) -> bool {
        let is_live = |prefix| self.mirror.live(prefix, &self.interfaces).next().is_some();
        self.mirroring == Mirroring::Complete && !subnets::covering(address).any(is_live)
    }

    /// Whether the driver mirrors the host's routes, so that it is not asked about next hops.
    pub(crate) fn is_mirrored(&self) -> bool {
        self.mirroring != Mirroring::No
    }

    /// What the host's table is to hold, once its own routes are known.
    pub(crate) fn forwarding<'a>(&'a self, config: &'a Config) -> Option<Forwarding<'a>> {
        let Self { resolver, subnets, max_paths, .. } = self;
        (self.mirroring == Mirroring::Complete).then_some(Forwarding {
            config,
            resolver,
            subnets,
            max_paths: *max_paths,
        })
    }

    /// Whether [`work`](Self::work) has anything to do.
    pub(crate) fn is_busy(&self) -> bool {
        self.redistributor.is_busy()
            || self.resolver.is_busy() && self.mirroring != Mirroring::Begun
    }

    /// Whether routes may yet come, or become eligible, without any message from a peer.
    pub(crate) fn is_unsettled(&self) -> bool {
        self.mirroring == Mirroring::Begun || self.is_busy()
    }

    /// Follows the tables' changes, and does one slice of resolving and of redistributing.
    pub(crate) fn work(&mut self, now: Time, config: &Config, rib: &mut Rib, outbox: &mut Outbox) {
        // A new next hop counts as unreachable until it is known. If output went on meanwhile, a
        // route that only moves to it would be withdrawn and announced again.
        if rib.awaits_next_hops() {
            self.next_hop_wait.get_or_insert(now + ANSWER_WAIT);
        }
        self.resolver.follow(rib);
        if self.mirroring == Mirroring::Complete && core::mem::take(&mut self.are_subnets_stale) {
            self.update_subnets(rib);
        }
        if self.mirroring != Mirroring::Begun {
            let (interfaces, subnets) = (&self.interfaces, &self.subnets);
            let mirror = Some(&self.mirror).filter(|_| self.is_mirrored());
            let host = Surroundings { interfaces, mirror, subnets, max_paths: self.max_paths };
            self.resolver.work(host, rib, outbox);
        }
        self.redistributor.work(config, &self.interfaces, &self.mirror, rib);
    }

    /// Notes what [`work`](Self::work) has changed in the tables, once they have published it.
    pub(crate) fn follow(&mut self, rib: &mut Rib) {
        self.resolver.follow(rib);
    }

    /// Until when the families with tracked next hops send nothing.
    pub(crate) fn next_hop_wait(&self) -> Option<Time> {
        self.next_hop_wait
    }

    /// Ends that wait if every next hop is known and the decision has followed. Returns whether it did.
    pub(crate) fn end_next_hop_wait(&mut self, rib: &Rib) -> bool {
        self.next_hop_wait.take_if(|_| !rib.awaits_next_hops() && !rib.is_reselecting()).is_some()
    }

    /// Every tracked next hop, in the order of the addresses.
    pub(crate) fn next_hops(&self, rib: &Rib) -> Vec<NextHopStatus> {
        // Several stored values can forward alike, such as an address and its IPv4-mapped form.
        let mut rows = BTreeMap::new();
        for (id, paths) in rib.paths_by_next_hop() {
            let Some(hop) = rib.hop(id) else { continue };
            let ((address, interface), resolution) = (hop.gateway(), self.resolver.get(id));
            let (way, cost) = match resolution {
                Some(resolution) => resolution.reached.clone().unzip(),
                None => (None, hop.cost()),
            };
            let route = resolution.and_then(|resolution| resolution.route);
            let row = rows.entry((address, interface, route)).or_insert_with(|| NextHopStatus {
                address,
                interface: interface.map(ToString::to_string),
                cost,
                way,
                route,
                recursive: resolution.is_some_and(|resolution| !resolution.through.is_empty()),
                paths: 0,
            });
            row.paths += paths;
        }
        rows.into_values().collect()
    }

    fn recheck_all(&mut self, config: &Config) {
        self.are_subnets_stale = true;
        self.resolver.recheck_all();
        self.redistribute_again(config);
    }

    fn update_subnets(&mut self, rib: &mut Rib) {
        let is_live = |prefix: &_| {
            self.mirror.live(*prefix, &self.interfaces).any(|(route, _)| route.connected)
        };
        let live = self.mirror.connected().filter(is_live).collect();
        let affected = self.subnets.set_live(live, self.resolver.gateways());
        self.recheck_omissions(rib, affected);
    }

    fn recheck_omissions(&mut self, rib: &mut Rib, prefixes: Vec<IpNet>) {
        for prefix in prefixes {
            rib.mark_forwarding(prefix);
            self.resolver.recheck_within(prefix);
        }
    }
}
