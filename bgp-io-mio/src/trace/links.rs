//! Which of the replayed speaker's connections each recorded connection is.
//!
//! A trace names a connection by the index that the recorded speaker gave it. A speaker that
//! answers differently opens and closes connections at other moments, and so gives other indices.

use std::collections::HashMap;

use bgp_rib::{Action, ConnId};

#[derive(Default)]
pub(super) struct Links {
    /// The recorded speaker's connections, by its indices.
    recorded: HashMap<usize, Link>,
    /// The indices that it has freed. It uses the latest one first.
    freed: Vec<usize>,
    /// It has used every index below this one.
    unused: usize,
    /// A trace does not say which index an accepted connection got, so we work that out. It has
    /// to wait, because a dial that took its index earlier may be polled later.
    accepted: Option<ConnId>,
    /// The replayed speaker's dials that nothing has answered, oldest first.
    dials: Vec<(ConnId, String)>,
}

enum Link {
    /// To this address, which for a cache may be a name.
    Dialling(String),
    Paired(ConnId),
}

impl Links {
    /// Both speakers have accepted a connection, and the replayed one calls it `conn`.
    pub(super) fn accepted(&mut self, conn: ConnId) {
        self.number_accepted();
        self.accepted = Some(conn);
    }

    pub(super) fn recorded_dial(&mut self, index: usize, remote: String) {
        self.freed.retain(|&free| free != index);
        self.recorded.insert(index, Link::Dialling(remote));
    }

    /// Returns the replayed speaker's name for the connection that the recorded one has closed.
    pub(super) fn recorded_close(&mut self, index: usize) -> Option<ConnId> {
        self.number_accepted();
        let link = self.recorded.remove(&index)?;
        self.freed.push(index);
        match link {
            Link::Paired(conn) => Some(conn),
            Link::Dialling(_) => None,
        }
    }

    pub(super) fn replayed_action(&mut self, action: &Action) {
        match *action {
            Action::Connect { conn, remote, .. } => self.dials.push((conn, remote.to_string())),
            Action::ConnectCache { conn, ref address, .. } => {
                self.dials.push((conn, address.to_string()));
            }
            Action::Close { conn, .. } => self.dials.retain(|&(dial, _)| dial != conn),
            _ => {}
        }
    }

    /// The replayed speaker's connection for a recorded index. A recorded dial is paired with a
    /// dial to the same address: the one with the same index, or else the oldest.
    pub(super) fn find(&mut self, index: usize) -> Option<ConnId> {
        self.number_accepted();
        let remote = match self.recorded.get(&index)? {
            Link::Paired(conn) => return Some(*conn),
            Link::Dialling(remote) => remote,
        };
        let to_remote = self.dials.iter().filter(|(_, to)| to == remote);
        let conn = to_remote.map(|&(conn, _)| conn).min_by_key(|conn| conn.index() != index)?;
        self.pair(index, conn);
        Some(conn)
    }

    pub(super) fn pair(&mut self, index: usize, conn: ConnId) {
        self.dials.retain(|&(dial, _)| dial != conn);
        self.recorded.insert(index, Link::Paired(conn));
    }

    fn number_accepted(&mut self) {
        let Some(conn) = self.accepted.take() else { return };
        let index = self.freed.pop().unwrap_or_else(|| {
            while self.recorded.contains_key(&self.unused) {
                self.unused += 1;
            }
            self.unused
        });
        self.recorded.insert(index, Link::Paired(conn));
    }
}
