//! A scenario's scripted peer: an old or a broken implementation in another AS.

use std::net::SocketAddr;
use std::time::Duration;

use bgp_rib::sim::{NodeId, Socket};
use bgp_wire::{
    AddPathMode, Afi, Announcement, Capability, EncodeContext, HEADER_LEN, MARKER, NextHop, Open,
    RestartCapability, UpdateWriter, encode_end_of_rib, encode_keepalive,
};
use bytes::BytesMut;

use super::World;
use crate::scenario::{Act, Restart, Route, Step, asn, router_id};

impl World {
    pub(crate) fn close_scripts(&mut self) {
        for operator in &mut self.operators {
            std::mem::take(&mut operator.sockets)
                .into_values()
                .for_each(|socket| self.sim.close(socket));
        }
    }

    pub(super) fn act_as_script(&mut self, node: NodeId, step: &Step) {
        if self.network.session(step.router, step.peer).is_none() {
            return;
        }
        let old = self.operators[node.index()].sockets.get(&step.peer).copied();
        let socket = match step.act {
            Act::Connect { end_of_rib } => {
                old.into_iter().for_each(|old| self.sim.close(old));
                self.connect(node, step.peer, end_of_rib)
            }
            _ => old
                .filter(|old| self.sim.is_open(*old))
                .or_else(|| self.connect(node, step.peer, true)),
        };
        let Some(socket) = socket else { return };
        let mut message = BytesMut::new();
        match &step.act {
            Act::Announce(route) | Act::Corrupt { route, .. } => {
                self.encode(node, socket, route, true, &mut message);
            }
            Act::Withdraw(route) => self.encode(node, socket, route, false, &mut message),
            _ => {}
        }
        if let Act::Corrupt { offset, xor, .. } = step.act
            && message.len() > HEADER_LEN
        {
            // The length stays right, so that the observer and the speaker see the same messages.
            let start = MARKER.len() + 2;
            let index = start + usize::from(offset) % (message.len() - start);
            message[index] ^= xor;
        }
        self.send(node, step.peer, &message);
    }

    fn send(&mut self, node: NodeId, peer: u8, bytes: &[u8]) {
        let operator = &mut self.operators[node.index()];
        operator.scripted.entry(peer).or_default().extend(bytes);
        self.sim.send(operator.sockets[&peer], bytes);
    }

    /// Dials and sends the OPEN, and goes on only if the speaker answers with one.
    fn connect(&mut self, node: NodeId, peer: u8, end_of_rib: bool) -> Option<Socket> {
        let id = self.id(node);
        let (session, ..) = self.network.session(id, peer)?;
        let remote = SocketAddr::new(self.network.transport(session).address(peer, id), 179);
        let open = self.script_open(node, peer)?;
        let socket = self.sim.dial(node, remote).ok()?;
        self.operators[node.index()].sockets.insert(peer, socket);
        self.operators[node.index()].scripted.remove(&peer);
        let mut bytes = BytesMut::new();
        open.encode(&mut bytes);
        self.send(node, peer, &bytes.split());
        self.sim.run_for(Duration::from_secs(2));

        let answer = self.sim.receive(socket).into_iter().next();
        let Some(answer) = answer.and_then(|answer| Open::parse(&answer[HEADER_LEN..]).ok()) else {
            self.sim.close(socket);
            return None;
        };
        encode_keepalive(&mut bytes);
        for family in open.families().intersection(&answer.families()).iter().filter(|_| end_of_rib)
        {
            encode_end_of_rib(family, &mut bytes);
        }
        self.send(node, peer, &bytes);
        self.sim.keep_alive(socket, Some(Duration::from_secs(10)));
        self.operators[node.index()].script_opens = Some((open, answer));
        Some(socket)
    }

    fn script_open(&self, node: NodeId, peer: u8) -> Option<Open> {
        let router = &self.network.routers[node.index()];
        let (session, end, _) = self.network.session(router.id, peer)?;
        let families = self.network.families(session, end);
        let mut capabilities: Vec<_> = families.iter().map(Capability::Multiprotocol).collect();
        let own_asn = asn(router.asn);
        if !end.short_messages || own_asn.0 > 0xffff {
            capabilities.extend([Capability::FourOctetAs(own_asn), Capability::RouteRefresh]);
        }
        if !end.no_extended_next_hop {
            let extended = families.iter().filter(|family| family.takes_extended_next_hop());
            capabilities.push(Capability::ExtendedNextHop(
                extended.map(|family| (family, Afi::IPV6)).collect(),
            ));
        }
        if end.add_path_send {
            capabilities.push(Capability::AddPath(
                families.iter().map(|family| (family, AddPathMode::Both)).collect(),
            ));
        }
        if end.restart != Restart::Off {
            let mut restart = RestartCapability::default();
            restart.restart_time = 12;
            restart.notification = end.restart == Restart::WithNotification;
            restart.families = families.iter().map(|family| (family, true)).collect();
            capabilities.push(Capability::GracefulRestart(restart));
        }
        Some(Open::new(own_asn, 90, router_id(router.id), capabilities))
    }

    /// One UPDATE, with as many of the route's destinations as fit.
    fn encode(
        &self,
        node: NodeId,
        socket: Socket,
        route: &Route,
        announce: bool,
        out: &mut BytesMut,
    ) {
        let router = &self.network.routers[node.index()];
        let Some((own, other)) = &self.operators[node.index()].script_opens else { return };
        let mut routes = route.build(&self.network, router);
        routes.attributes.prepend_as(asn(router.asn), 1);
        let next_hop =
            routes.next_hop.unwrap_or(NextHop::from(self.sim.endpoints(socket).local.ip()));
        let mut context = EncodeContext::default();
        context.four_octet_as = own.four_octet_as();
        context.add_path = own.add_path_toward(other).contains(routes.family);

        let mut announcement = Announcement::default();
        if announcement
            .prepare(routes.family, &next_hop, routes.attributes.view(), &context)
            .is_err()
        {
            return;
        }
        let mut writer = if announce {
            announcement.begin(out)
        } else {
            UpdateWriter::withdrawal(out, routes.family, &context)
        };
        for nlri in &routes.nlri {
            if !writer.push(route.path_as.into(), nlri) {
                break;
            }
        }
    }
}
