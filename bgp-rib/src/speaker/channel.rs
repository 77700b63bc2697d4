//! One family of one peer. It lasts while a session carries the family, and after that for as
//! long as routes from it are kept.

use std::sync::Arc;

use bgp_fsm::{Negotiated, Time};
use bgp_wire::Family;

use crate::api::{ConnId, Endpoints};
use crate::export::AdjRibOut;
use crate::import::ImportRules;
use crate::rib::{Rib, TableId};
use crate::store::{Life, Neighbor, Owner, SourceId, Store};

/// How many restarts or refreshes in a row a route may go unconfirmed. Each has a source of its own,
/// so without a limit a peer could make every UPDATE cost as much as all those before it.
const MAX_STALE_GENERATIONS: usize = 16;

/// What is fixed for the life of a session.
pub(super) struct Session {
    pub(super) negotiated: Negotiated,
    pub(super) endpoints: Endpoints,
    pub(super) since: Time,
}

pub(super) struct Channel {
    pub(super) family: Family,
    pub(super) table: TableId,
    /// The present session, or else the last.
    pub(super) session: Arc<Session>,
    pub(super) import: ImportRules,
    /// Where received routes go. `None` with no session, and once the family is disabled.
    pub(super) source: Option<SourceId>,
    pub(super) sending: Option<Sending>,
    pub(super) stale: Vec<SourceId>,
    /// When the stale routes go. `None` keeps them: see `Peer::keeps_filter`.
    pub(super) stale_until: Option<Time>,
    /// The stale timer of RFC 8538 §4.1, which repeated restarts do not extend.
    pub(super) stale_limit: Option<Time>,
    /// For an RTC family: the peer may have given it up, so its filter ends at `stale_until`.
    pub(super) doubted: bool,
    pub(super) end_of_rib: bool,
    /// Between the markers of an enhanced route refresh.
    pub(super) refreshing: bool,
}

pub(super) struct Sending {
    pub(super) conn: ConnId,
    pub(super) out: AdjRibOut,
    /// For a VPN family: the RTC family whose memberships filter it.
    pub(super) constraint: Option<Family>,
}

impl Channel {
    pub(super) fn is_on(&self, conn: ConnId) -> bool {
        self.sending.as_ref().is_some_and(|sending| sending.conn == conn)
    }

    /// RFC 4760 §7: the session is up, but what it says of this family is ignored.
    pub(super) fn is_disabled(&self) -> bool {
        self.sending.is_some() && self.source.is_none()
    }

    pub(super) fn sources(&self) -> impl Iterator<Item = SourceId> {
        self.source.into_iter().chain(self.stale.iter().copied())
    }

    /// The paths held from the peer, and how many of them are accepted.
    pub(super) fn counts(&self, store: &Store) -> (u64, u64) {
        let sources = self.sources().map(|source| &store.sources[source]);
        sources.fold((0, 0), |sum, source| (sum.0 + source.received, sum.1 + source.accepted))
    }

    pub(super) fn start_receiving(&mut self, rib: &mut Rib, owner: Owner, neighbor: Neighbor) {
        self.source = Some(rib.store.sources.add(owner, Some(neighbor)));
    }

    /// Turns every route from the peer stale, by one write.
    pub(super) fn mark_stale(&mut self, rib: &mut Rib) {
        if let Some(source) = self.source.take() {
            rib.store.sources[source].life = Life::Stale;
            self.stale.push(source);
        }
        let empty: Vec<_> =
            self.stale.extract_if(.., |source| rib.store.sources[*source].received == 0).collect();
        let oldest = self.stale.drain(..self.stale.len().saturating_sub(MAX_STALE_GENERATIONS));
        empty.into_iter().chain(oldest).for_each(|source| rib.flush(self.table, source));
    }

    pub(super) fn flush_stale(&mut self, rib: &mut Rib) {
        self.stale.drain(..).for_each(|source| rib.flush(self.table, source));
        (self.stale_until, self.stale_limit, self.refreshing) = (None, None, false);
    }

    pub(super) fn flush_all(&mut self, rib: &mut Rib) {
        self.mark_stale(rib);
        self.flush_stale(rib);
    }
}
