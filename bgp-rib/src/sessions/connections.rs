//! The table of TCP connections: which peer each belongs to, and what the driver knows of it.

use bgp_fsm::LinkId;
use bytes::Bytes;
use slab::Slab;

use crate::api::{Action, ConnId, Endpoints};
use crate::outbox::Outbox;
use crate::peer_id::PeerId;

#[derive(Default)]
pub(super) struct Connections {
    slots: Slab<Connection>,
    generation: u32,
}

struct Connection {
    generation: u32,
    /// The peer, and its state machine's name for the connection. `None` once it is closed,
    /// and for a cache's.
    owner: Option<(PeerId, LinkId)>,
    /// `None` while we are dialling.
    endpoints: Option<Endpoints>,
    /// The driver knows that there is output.
    wants_write: bool,
    /// The position among the peer's families of the one whose turn it is to send first.
    turn: usize,
}

impl Connections {
    pub(super) fn len(&self) -> usize {
        self.slots.len()
    }

    pub(super) fn open(
        &mut self,
        owner: Option<(PeerId, LinkId)>,
        endpoints: Option<Endpoints>,
    ) -> ConnId {
        self.generation = self.generation.wrapping_add(1);
        let generation = self.generation;
        let connection = Connection { generation, owner, endpoints, wants_write: false, turn: 0 };
        ConnId { index: self.slots.insert(connection) as u32, generation }
    }

    /// The peer and link of a connection that is still alive.
    #[inline]
    pub(super) fn owner(&self, conn: ConnId) -> Option<(PeerId, LinkId)> {
        self.slots.get(conn.index()).filter(|slot| slot.generation == conn.generation)?.owner
    }

    pub(super) fn endpoints(&self, conn: ConnId) -> Option<&Endpoints> {
        self.slots[conn.index()].endpoints.as_ref()
    }

    pub(super) fn set_endpoints(&mut self, conn: ConnId, endpoints: Endpoints) {
        self.slots[conn.index()].endpoints = Some(endpoints);
    }

    pub(super) fn turn(&self, conn: ConnId) -> usize {
        self.slots[conn.index()].turn
    }

    /// Notes how a call for output ended: whose turn is next, and whether the driver was told
    /// that there is more.
    pub(super) fn end_turn(&mut self, conn: ConnId, turn: usize, more: bool) {
        let connection = &mut self.slots[conn.index()];
        (connection.turn, connection.wants_write) = (turn, more);
    }

    pub(super) fn want_write(&mut self, conn: ConnId, outbox: &mut Outbox) {
        if !core::mem::replace(&mut self.slots[conn.index()].wants_write, true) {
            outbox.act(Action::WantsWrite { conn });
        }
    }

    pub(super) fn close(&mut self, conn: ConnId, farewell: Bytes, outbox: &mut Outbox) {
        self.slots[conn.index()].owner = None;
        outbox.act(Action::Close { conn, farewell });
    }

    /// Frees the index, once the driver has seen the connection's end.
    pub(super) fn release(&mut self, conn: ConnId) {
        self.slots.remove(conn.index());
    }
}
