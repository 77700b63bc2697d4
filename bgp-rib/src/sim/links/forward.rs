//! What one host does with one packet, by nothing but its tables and the links (RFC 8277 §4).

use alloc::borrow::ToOwned;
use alloc::string::String;
use alloc::vec::Vec;
use core::net::IpAddr;

use bgp_wire::Label;
use ipnet::IpNet;

use super::hop::{Fate, Hop, Labels};
use super::label_plane::LabelPlane;
use super::table::{ForwardingRoute, Protocol, is_on_link};
use super::topology::Port;
use crate::sim::{NodeId, Sim};
use crate::{Gateway, Interface, LabelAction, Leg, Way};

/// The labels that only ask to be popped (RFC 3032 §2.1, RFC 4182).
const EXPLICIT_NULLS: [u32; 2] = [0, 2];
/// How many labeled routes one next hop may resolve through.
const MAX_RECURSION: usize = 8;

/// All that decides a packet's way beside its destination.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Packet {
    labels: Labels,
    /// The VRF of the interface that it arrives on.
    vrf: Option<String>,
    /// The VRF that it was last routed in, while it crosses the core. No router knows this: it is
    /// there to judge where the packet comes out.
    vpn: Option<String>,
}

/// A hop, and the packet as the next host gets it.
pub(super) type Step = (Hop, Packet);

/// A packet on its way through one host.
#[derive(Clone)]
struct Transit<'a> {
    sim: &'a Sim,
    to: IpAddr,
    /// The hop so far. `sent` has the labels as they are now.
    hop: Hop,
    vpn: Option<String>,
}

impl Packet {
    pub(super) fn in_vrf(name: &str) -> Self {
        Self { vrf: Some(name.to_owned()), ..Self::default() }
    }
}

impl Sim {
    /// What one host does with a packet: one step, or one for each leg.
    #[track_caller]
    pub(super) fn forward(&self, node: NodeId, to: IpAddr, packet: &Packet) -> Vec<Step> {
        let (received, sent) = (packet.labels.clone(), packet.labels.clone());
        let hop =
            Hop { node, depth: 0, received, vrf: None, sent, route: None, fate: Fate::NoRoute };
        let mut transit = Transit { sim: self, to, hop, vpn: packet.vpn.clone() };
        if !self.topology().has_power(node) {
            return transit.end(Fate::NoPower(node));
        }
        match transit.hop.sent.tunnel.take() {
            Some(end) if !transit.is_own(end) => transit.follow_tunnel(end),
            _ => transit.switch(packet.vrf.clone()),
        }
    }

    /// Sends a packet over one leg, and returns the port at which it arrives.
    pub(super) fn cross(&self, node: NodeId, leg: &Leg, to: IpAddr) -> Result<Port, Fate> {
        let (topology, address) = (self.topology(), leg.gateway.unwrap_or(to));
        let port = topology.port(node, &leg.interface);
        let Some(port) = port.filter(|port| is_on_link(topology.interface(*port), leg)) else {
            return Err(Fate::NoNeighbor(address));
        };
        let owners = topology.neighbors(port).filter(|other| topology.has_address(*other, address));
        // Where hosts share an address, one that can answer does.
        match owners.min_by_key(|other| !topology.joins(port, *other)) {
            _ if topology.is_cut(port) => Err(Fate::LinkCut),
            None => Err(Fate::NoNeighbor(address)),
            Some(other) if topology.is_cut(other) => Err(Fate::LinkCut),
            Some(other) if !topology.has_power(other.node) => Err(Fate::NoPower(other.node)),
            Some(other) => Ok(other),
        }
    }
}

impl<'a> Transit<'a> {
    /// Works through the labels, and routes what is under them.
    fn switch(mut self, mut vrf: Option<String>) -> Vec<Step> {
        while let Some(&label) = self.hop.sent.stack.first() {
            let action = match self.plane().action(label) {
                _ if EXPLICIT_NULLS.contains(&label.value()) => &LabelAction::Pop(None),
                Some(action) => action,
                None => return self.end(Fate::UnknownLabel(label)),
            };
            self.hop.sent.stack.remove(0);
            match action {
                LabelAction::Swap(gateway) | LabelAction::Pop(Some(gateway)) => {
                    return self.send_to(gateway, 0);
                }
                LabelAction::Pop(None) => {}
                LabelAction::Lookup(name) => vrf = Some(name.clone()),
                LabelAction::Drop => return self.end(Fate::DeadLabel(label)),
            }
        }
        match vrf {
            Some(name) => self.route_in_vrf(&name),
            None => self.route_globally(),
        }
    }

    fn route_globally(self) -> Vec<Step> {
        if self.is_own(self.to) {
            return self.end(Fate::Arrived);
        }
        let route = self.host_route(self.to);
        let labeled = self.plane().look_up(None, self.to);
        // For one prefix the plain route wins, since it needs no label-switched path.
        let is_longer = |(prefix, _): &(IpNet, _)| {
            route.as_ref().is_none_or(|route| prefix.prefix_len() > route.prefix.prefix_len())
        };
        match (labeled.filter(is_longer), route) {
            (Some((_, gateways)), _) => self.send_to_each(gateways, 0),
            (None, Some(route)) => self.leave_by(route, self.to),
            (None, None) => self.end(Fate::NoRoute),
        }
    }

    fn route_in_vrf(mut self, name: &str) -> Vec<Step> {
        self.hop.vrf = Some(name.to_owned());
        let joined = &self.sim.links().joined_vrfs;
        let came_from = self.vpn.replace(name.to_owned());
        if came_from.is_some_and(|vpn| vpn != name && !joined.contains(&(vpn, name.to_owned()))) {
            return self.end(Fate::WrongVrf);
        }
        if self.subnets_of(name).any(|(_, own)| own.addr() == self.to) {
            return self.end(Fate::Arrived);
        }
        let connected = self.connected_in(name, self.to);
        let learned = self.plane().look_up(Some(name), self.to).filter(|(prefix, _)| {
            connected.is_none_or(|(_, subnet)| prefix.prefix_len() > subnet.prefix_len())
        });
        let Some((prefix, gateways)) = learned else {
            let Some((interface, subnet)) = connected else { return self.end(Fate::NoRoute) };
            let leg = Leg::new(&*interface.name, None);
            return self.leave_by(over(subnet.trunc(), Protocol::Connected, leg), self.to);
        };
        let by_gateway = |gateway: &Gateway| {
            if gateway.labels.is_some() {
                return self.clone().send_to(gateway, 0);
            }
            let on_subnet = self.connected_in(name, gateway.address).map(|(own, _)| &own.name);
            let Some(interface) = gateway.interface.as_ref().or(on_subnet) else {
                return self.clone().end(Fate::NoNeighbor(gateway.address));
            };
            let leg = Leg::new(&**interface, Some(gateway.address));
            self.leave_by(over(prefix, Protocol::Bgp, leg), self.to)
        };
        gateways.iter().flat_map(by_gateway).collect()
    }

    fn send_to_each(&self, gateways: &[Gateway], depth: usize) -> Vec<Step> {
        gateways.iter().flat_map(|gateway| self.clone().send_to(gateway, depth)).collect()
    }

    /// Pushes a next hop's labels, and tunnels the packet there so that no router between reads them.
    fn send_to(mut self, gateway: &Gateway, depth: usize) -> Vec<Step> {
        let labels = gateway.labels.iter().flat_map(|stack| stack.iter());
        self.hop.sent.stack.splice(..0, labels.filter(|&label| label != Label::IMPLICIT_NULL));
        let address = gateway.address.to_canonical();
        if let Some(interface) = &gateway.interface {
            let leg = Leg::new(&**interface, None);
            return self.leave_by(over(address.into(), Protocol::Connected, leg), address);
        }
        let route = self.host_route(address);
        let labeled = self.plane().look_up(None, address).filter(|(prefix, _)| {
            let is_no_better = |route: &ForwardingRoute| {
                (route.prefix.prefix_len(), route.protocol != Protocol::Bgp)
                    <= (prefix.prefix_len(), false)
            };
            depth < MAX_RECURSION && route.as_ref().is_none_or(is_no_better)
        });
        match labeled {
            Some((_, gateways)) => self.send_to_each(gateways, depth + 1),
            None => self.follow_tunnel(address),
        }
    }

    /// Interior routes have a label-switched path. Any other route must lead straight to its end.
    fn follow_tunnel(mut self, end: IpAddr) -> Vec<Step> {
        let Some(route) = self.host_route(end) else { return self.end(Fate::NoTunnel(end)) };
        if route.protocol == Protocol::Interior {
            self.hop.sent.tunnel = Some(end);
            return self.leave_by(route, end);
        }
        let mut steps = self.leave_by(route, end);
        for (hop, _) in &mut steps {
            if let Fate::Forwarded(next) = hop.fate
                && self.sim.host(next).addresses().all(|own| own != end)
            {
                hop.fate = Fate::NoTunnel(end);
            }
        }
        steps
    }

    /// Sends the packet over each leg of a route that was looked up for `address`.
    fn leave_by(&self, route: ForwardingRoute, address: IpAddr) -> Vec<Step> {
        let topology = self.sim.topology();
        let step = |route, fate, vrf: Option<&str>| {
            let (labels, vrf) = (self.hop.sent.clone(), vrf.map(ToOwned::to_owned));
            let vpn = self.vpn.clone().filter(|_| !labels.is_empty());
            (Hop { route: Some(route), fate, ..self.hop.clone() }, Packet { labels, vrf, vpn })
        };
        let over_leg = |leg: &Leg| {
            let route = ForwardingRoute { way: leg.clone().into(), ..route.clone() };
            match self.sim.cross(self.hop.node, leg, address) {
                Ok(port) => {
                    let vrf = topology.host(port.node).vrf_of(&topology.interface(port).name);
                    step(route, Fate::Forwarded(port.node), vrf)
                }
                Err(fate) => step(route, fate, None),
            }
        };
        match route.way {
            Way::Legs(ref legs) => legs.iter().map(over_leg).collect(),
            Way::Discard(discard) => [step(route, Fate::Discarded(discard), None)].into(),
            Way::Objects(_) => unreachable!("neither a speaker nor set_routes installs objects"),
        }
    }

    fn end(self, fate: Fate) -> Vec<Step> {
        [(Hop { fate, ..self.hop }, Packet::default())].into()
    }

    fn plane(&self) -> &'a LabelPlane {
        &self.sim.links().label_planes[self.hop.node.index()]
    }

    fn is_own(&self, address: IpAddr) -> bool {
        self.sim.host(self.hop.node).addresses().any(|own| own == address)
    }

    fn host_route(&self, address: IpAddr) -> Option<ForwardingRoute> {
        let (topology, node) = (self.sim.topology(), self.hop.node);
        let has_carrier = |leg: &Leg| {
            topology.port(node, &leg.interface).is_some_and(|port| topology.has_carrier(port))
        };
        self.sim.links().tables[node.index()].look_up(address, has_carrier)
    }

    /// The addresses of a VRF's interfaces.
    fn subnets_of(&self, vrf: &str) -> impl Iterator<Item = (&'a Interface, IpNet)> {
        let host = self.sim.host(self.hop.node);
        let interfaces = host.interfaces().filter(move |it| host.vrf_of(&it.name) == Some(vrf));
        interfaces
            .flat_map(|interface| interface.addresses.iter().map(move |own| (interface, *own)))
    }

    fn connected_in(&self, vrf: &str, address: IpAddr) -> Option<(&'a Interface, IpNet)> {
        let holding = self.subnets_of(vrf).filter(|(_, subnet)| subnet.contains(&address));
        holding.max_by_key(|(_, subnet)| subnet.prefix_len())
    }
}

fn over(prefix: IpNet, protocol: Protocol, leg: Leg) -> ForwardingRoute {
    ForwardingRoute { prefix, protocol, way: leg.into(), metric: 0 }
}
