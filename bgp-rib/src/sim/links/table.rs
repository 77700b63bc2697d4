//! One host's forwarding table. Like a kernel's, it outlives the speaker that writes to it.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::fmt;
use core::net::IpAddr;

use ipnet::IpNet;

use crate::link::is_link_local;
use crate::{HostRoute, Interface, Leg, Way};

/// One route of a simulated host. See [`Sim::forwarding_table`](crate::sim::Sim::forwarding_table).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ForwardingRoute {
    /// The destinations.
    pub prefix: IpNet,
    /// Where the route comes from.
    pub protocol: Protocol,
    /// What it does with a packet.
    pub way: Way,
    /// The cost of a static or an interior route, and otherwise zero.
    pub metric: u32,
}

/// Where a host's route comes from. For one prefix, they are preferred in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// The subnet of one of the host's addresses.
    Connected,
    /// [`Sim::set_routes`](crate::sim::Sim::set_routes).
    Static,
    /// [`Host::interior`](crate::sim::Host::interior).
    Interior,
    /// The host's speaker.
    Bgp,
}

#[derive(Default)]
pub(super) struct Table {
    /// The static routes as they were given, also those that cannot be used now.
    statics: BTreeMap<IpNet, Vec<HostRoute>>,
    /// The routes that are not the speaker's.
    own: BTreeMap<IpNet, Vec<(Protocol, HostRoute)>>,
    installed: BTreeMap<IpNet, Way>,
    /// The installed routes that an earlier speaker left, and that this one has not confirmed.
    inherited: BTreeSet<IpNet>,
    /// Every prefix length that has been used, so that a look-up tries only those.
    lengths: BTreeSet<u8>,
}

impl Table {
    /// It takes effect with the next [`rebuild`](Self::rebuild).
    pub(super) fn set_static(&mut self, prefix: IpNet, routes: Vec<HostRoute>) {
        self.statics.insert(prefix, routes);
    }

    /// Makes the routes that are not the speaker's anew. Those over an interface without carrier
    /// stay, as they do in Linux.
    pub(super) fn rebuild<'a>(
        &mut self,
        interfaces: impl Iterator<Item = &'a Interface>,
        interior: BTreeMap<IpNet, HostRoute>,
    ) {
        let interfaces: Vec<_> = interfaces.collect();
        let mut own = BTreeMap::<_, Vec<_>>::new();
        let mut add = |prefix, protocol, route| {
            let routes = own.entry(prefix).or_default();
            let route = (protocol, route);
            if !routes.contains(&route) {
                routes.push(route);
            }
        };
        for interface in &interfaces {
            for address in interface.addresses.iter().filter(|net| !is_link_local(net.addr())) {
                add(address.trunc(), Protocol::Connected, HostRoute::connected(&*interface.name));
            }
        }
        let is_usable = |leg: &Leg| {
            interfaces.iter().any(|own| own.name == *leg.interface && is_on_link(own, leg))
        };
        for (prefix, routes) in &self.statics {
            for route in routes {
                if let Some(way) = with_legs(&route.way, is_usable) {
                    add(*prefix, Protocol::Static, HostRoute::new(way, route.metric));
                }
            }
        }
        for (prefix, route) in interior {
            add(prefix, Protocol::Interior, route);
        }
        self.lengths.extend(own.keys().map(IpNet::prefix_len));
        self.own = own;
    }

    /// The routes that are not the speaker's, as it is to be told them.
    pub(super) fn host_routes(&self) -> BTreeMap<IpNet, Vec<HostRoute>> {
        let plain = |routes: &[(_, HostRoute)]| routes.iter().map(|own| own.1.clone()).collect();
        self.own.iter().map(|(prefix, routes)| (*prefix, plain(routes))).collect()
    }

    /// Installs or removes the speaker's route to a prefix.
    pub(super) fn install(&mut self, prefix: IpNet, way: Option<Way>) {
        self.inherited.remove(&prefix);
        self.lengths.insert(prefix.prefix_len());
        match way {
            Some(way) => self.installed.insert(prefix, way),
            None => self.installed.remove(&prefix),
        };
    }

    /// A new speaker takes over what is installed.
    pub(super) fn hand_over(&mut self) {
        self.inherited = self.installed.keys().copied().collect();
    }

    /// Removes what the new speaker has not installed again.
    pub(super) fn sweep(&mut self) {
        for prefix in core::mem::take(&mut self.inherited) {
            self.installed.remove(&prefix);
        }
    }

    pub(super) fn flush_installed(&mut self) {
        self.installed.clear();
    }

    pub(super) fn routes(&self) -> impl Iterator<Item = ForwardingRoute> {
        let prefixes: BTreeSet<_> = self.own.keys().chain(self.installed.keys()).collect();
        prefixes.into_iter().flat_map(|prefix| self.routes_to(*prefix))
    }

    /// The longest match. The host passes over those of its own legs that have no carrier. The
    /// speaker's routes are used as they stand, since moving them is the speaker's job.
    pub(super) fn look_up(
        &self,
        address: IpAddr,
        has_carrier: impl Fn(&Leg) -> bool,
    ) -> Option<ForwardingRoute> {
        let prefixes = self.lengths.iter().rev().filter_map(|len| IpNet::new(address, *len).ok());
        prefixes.flat_map(|prefix| self.routes_to(prefix.trunc())).find_map(|route| {
            if route.protocol == Protocol::Bgp {
                return Some(route);
            }
            Some(ForwardingRoute { way: with_legs(&route.way, &has_carrier)?, ..route })
        })
    }

    fn routes_to(&self, prefix: IpNet) -> impl Iterator<Item = ForwardingRoute> {
        let own = self.own.get(&prefix).into_iter().flatten();
        let own = own.map(|(protocol, route)| (*protocol, &route.way, route.metric));
        let installed = self.installed.get(&prefix).map(|way| (Protocol::Bgp, way, 0));
        own.chain(installed).map(move |(protocol, way, metric)| ForwardingRoute {
            prefix,
            protocol,
            way: way.clone(),
            metric,
        })
    }
}

/// Whether a host would look for a leg's gateway on this interface.
pub(super) fn is_on_link(interface: &Interface, leg: &Leg) -> bool {
    leg.gateway.is_none_or(|gateway| {
        leg.onlink
            || is_link_local(gateway)
            || interface.addresses.iter().any(|subnet| subnet.contains(&gateway))
    })
}

/// A way with only some of its legs, unless none is left.
fn with_legs(way: &Way, keep: impl Fn(&Leg) -> bool) -> Option<Way> {
    match way {
        Way::Legs(legs) => {
            let kept: Vec<_> = legs.iter().filter(|leg| keep(leg)).cloned().collect();
            (!kept.is_empty()).then(|| Way::Legs(kept.into()))
        }
        _ => Some(way.clone()),
    }
}

/// `interior 192.0.2.9/32 via 192.0.2.2 dev e1 metric 20`.
impl fmt::Display for ForwardingRoute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.protocol, self.prefix, self.way)?;
        if self.metric > 0 {
            write!(f, " metric {}", self.metric)?;
        }
        Ok(())
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Connected => "connected",
            Self::Static => "static",
            Self::Interior => "interior",
            Self::Bgp => "bgp",
        })
    }
}
