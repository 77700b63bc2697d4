//! Whether the segments of a connection have a way.

use alloc::collections::BTreeSet;
use core::net::IpAddr;

use ipnet::IpNet;

use super::forward::Packet;
use super::hop::{Fate, Hop};
use crate::link::is_link_local;
use crate::sim::{DialError, NodeId, Sim, Socket};
use crate::{Leg, Way};

/// The sockets that have tried to send since a link or a forwarding table last changed.
#[derive(Default)]
pub(super) struct Passages {
    clear: BTreeSet<Socket>,
    blocked: BTreeSet<Socket>,
}

impl Sim {
    /// Whether a socket's segments must wait for a way. TCP needs one in each direction, since it
    /// soon stops without acknowledgements.
    pub(in crate::sim) fn lacks_way(&mut self, socket: Socket) -> bool {
        let Some(links) = &self.links else { return false };
        if links.passages.clear.contains(&socket) {
            return false;
        }
        let is_clear = self.has_way(socket) && self.has_way(socket.other_end());
        let Passages { clear, blocked } = &mut self.links_mut().passages;
        if is_clear { clear } else { blocked }.insert(socket);
        !is_clear
    }

    /// Lets the segments that wait for a way try again.
    pub(super) fn review_passages(&mut self) {
        for socket in core::mem::take(&mut self.links_mut().passages).blocked {
            self.resume(socket);
        }
    }

    /// The address to dial from, if the interface that leads to the target has one of its kind.
    pub(in crate::sim) fn source_by_route(&self, node: NodeId, to: IpAddr) -> Option<IpAddr> {
        self.links.as_ref()?;
        let Way::Legs(legs) = self.first_hop(node, to).route?.way else { return None };
        let (topology, next) = (self.topology(), legs[0].gateway.unwrap_or(to));
        let addresses =
            topology.interface(topology.port(node, &legs[0].interface)?).addresses.iter();
        let usable = addresses
            .filter(|own| own.addr().is_ipv4() == to.is_ipv4() && !is_link_local(own.addr()));
        usable.min_by_key(|own| !own.contains(&next)).map(IpNet::addr)
    }

    /// The host that a dial reaches now, if any. It fails where the dialler's own host would.
    pub(in crate::sim) fn dial_target(
        &self,
        socket: Socket,
        source: IpAddr,
        to: IpAddr,
    ) -> Result<Option<NodeId>, DialError> {
        if self.links.is_none() {
            return Ok(None);
        }
        let node = self.end(socket).node;
        if self.host(node).addresses().all(|own| own != source) {
            return Err(DialError::NoSourceAddress(to));
        }
        if let Fate::NoRoute | Fate::Discarded(_) = self.first_hop(node, to).fate {
            return Err(DialError::NoWay(to));
        }
        Ok(self.follow_flow(socket, to).filter(|target| *target != node))
    }

    fn first_hop(&self, node: NodeId, to: IpAddr) -> Hop {
        self.forward(node, to, &Packet::default()).swap_remove(0).0
    }

    fn has_way(&self, socket: Socket) -> bool {
        let (node, other) = self.hosts_of(socket);
        let endpoints = self.endpoints(socket);
        let to = endpoints.remote.ip();
        match &endpoints.interface {
            // A host that cannot dial answers itself.
            _ if node == other => true,
            Some(name) => {
                self.cross(node, &Leg::new(&**name, None), to).is_ok_and(|port| port.node == other)
            }
            None => self.follow_flow(socket, to) == Some(other),
        }
    }

    /// Where a socket's packets arrive. Like any one flow, they keep to one branch of ECMP.
    fn follow_flow(&self, socket: Socket, to: IpAddr) -> Option<NodeId> {
        let mut node = self.end(socket).node;
        // The two ends of a connection have neighbouring numbers.
        let flow = socket.0 as usize / 2;
        let mut packet = Packet::default();
        for _ in 0..=self.end(socket).ttl {
            let mut steps = self.forward(node, to, &packet);
            let (hop, sent) = steps.swap_remove((flow + node.index()) % steps.len());
            match hop.fate {
                Fate::Forwarded(next) => (node, packet) = (next, sent),
                Fate::Arrived => return Some(node),
                _ => break,
            }
        }
        None
    }
}
