//! The routes of one family from one peer, through its sessions, restarts and refreshes.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::time::Duration;

use bgp_fsm::Time;
use bgp_wire::Family;

use super::limiter::{LimitStep, Limiter, Load};
use crate::api::ConnId;
use crate::config::{Limit, LimitCount, PeerConfig};
use crate::import::ImportRules;
use crate::peer_id::PeerId;
use crate::rib::{Counts, Neighbor, Rib, SourceId, TableId};
use crate::sessions::Session;

/// How many restarts or refreshes in a row a route may go unconfirmed. Each has a source of its own,
/// so without a limit a peer could make every UPDATE cost as much as all those before it.
const MAX_STALE_GENERATIONS: usize = 16;

/// It lasts while a session carries the family, and after that for as long as routes are kept.
/// It must be emptied with [`flush_all`](Self::flush_all) before it is dropped.
pub(crate) struct AdjRibIn {
    peer: PeerId,
    table: TableId,
    /// The present session, or else the last.
    session: Arc<Session>,
    is_up: bool,
    rules: ImportRules,
    /// Where received routes go. `None` with no session, and once the family is disabled.
    source: Option<SourceId>,
    stale: Vec<SourceId>,
    /// When the stale routes go. With no session, `None` keeps them for as long as they are a filter.
    stale_until: Option<Time>,
    /// The stale timer of RFC 8538 §4.1, which repeated restarts do not extend.
    stale_limit: Option<Time>,
    /// For an RTC family: the peer may have given it up, so its filter ends at `stale_until`.
    doubted: bool,
    end_of_rib: bool,
    /// Between the markers of an enhanced route refresh.
    refreshing: bool,
    /// It is made when a limit first has something to do.
    limiter: Option<Box<Limiter>>,
}

/// The reasons to keep routes when their session ends.
#[derive(Clone, Copy)]
pub(crate) struct Keeping {
    /// The session ended in a way that graceful restart covers, and we still offer the family.
    pub(crate) graceful: bool,
    /// They are memberships, and VPN routes on another session are filtered by them.
    pub(crate) as_filter: bool,
    pub(crate) stale_time: Duration,
}

impl AdjRibIn {
    pub(crate) fn new(
        rib: &mut Rib,
        (peer, neighbor): (PeerId, Neighbor),
        table: TableId,
        session: Arc<Session>,
        rules: ImportRules,
    ) -> Self {
        Self {
            peer,
            table,
            session,
            is_up: true,
            rules,
            source: Some(rib.add_source(peer, neighbor)),
            stale: Vec::new(),
            stale_until: None,
            stale_limit: None,
            doubted: false,
            end_of_rib: false,
            refreshing: false,
            limiter: None,
        }
    }

    #[inline]
    pub(crate) fn family(&self) -> Family {
        self.rules.family
    }

    pub(crate) fn table(&self) -> TableId {
        self.table
    }

    /// The present session, or else the last.
    pub(crate) fn session(&self) -> &Arc<Session> {
        &self.session
    }

    pub(crate) fn rules(&self) -> &ImportRules {
        &self.rules
    }

    /// Whether an established session carries the family.
    pub(crate) fn is_up(&self) -> bool {
        self.is_up
    }

    #[inline]
    pub(crate) fn is_on(&self, conn: ConnId) -> bool {
        self.is_up && self.session.conn == conn
    }

    /// Where received routes go, while they are taken.
    #[inline]
    pub(crate) fn source(&self) -> Option<SourceId> {
        self.source
    }

    /// RFC 4760 §7: the session is up, but what it says of this family is ignored.
    pub(crate) fn is_disabled(&self) -> bool {
        self.is_up && self.source.is_none()
    }

    pub(crate) fn has_end_of_rib(&self) -> bool {
        self.end_of_rib
    }

    /// The paths held from the peer, stale ones included.
    pub(crate) fn counts(&self, rib: &Rib) -> Counts {
        self.sources().fold(Counts::default(), |sum, source| sum + rib.counts(self.table, source))
    }

    pub(crate) fn stale_count(&self, rib: &Rib) -> u64 {
        self.stale.iter().map(|&source| rib.path_count(source)).sum()
    }

    /// The paths that count toward a limit, stale ones included.
    #[inline]
    pub(super) fn counted(&self, rib: &Rib, count: LimitCount) -> u64 {
        self.sources().map(|source| rib.counted(source, count)).sum()
    }

    /// What `max-prefixes` calls for next, and when.
    #[inline]
    pub(crate) fn next_limit_step(
        &self,
        config: &PeerConfig,
        rib: &Rib,
    ) -> Option<(LimitStep, Time)> {
        let (source, limit) = (self.source?, config.limit(self.family()));
        let (has_dropped, count) = (rib.has_dropped(source), config.prefix_limits.count);
        if limit.is_none() && !has_dropped || count == LimitCount::Accepted && rib.is_reimporting()
        {
            return None;
        }
        let (fresh, total) = (rib.counted(source, count), self.counted(rib, count));
        let load = Load { fresh, total, has_dropped };
        self.limiter.as_deref().unwrap_or(&Limiter::default()).next(limit, load)
    }

    /// Notes that such a step is being taken.
    pub(crate) fn note_limit_step(
        &mut self,
        now: Time,
        rib: &mut Rib,
        limit: Option<Limit>,
        step: LimitStep,
    ) {
        self.limiter.get_or_insert_default().note(now, limit, step);
        if let (LimitStep::Refresh, Some(source)) = (step, self.source) {
            rib.forget_dropped(source);
        }
    }

    /// When [`expire`](Self::expire) is due.
    pub(crate) fn deadline(&self) -> Option<Time> {
        self.stale_until
    }

    /// Whether neither a session nor a timer speaks for it. `is_filter` says whether VPN routes are
    /// still filtered by it.
    pub(crate) fn is_spent(&self, is_filter: impl FnOnce() -> bool) -> bool {
        !self.is_up && self.stale_until.is_none() && (self.doubted || !is_filter())
    }

    /// Follows a change of settings. Import runs again only if its rules differ.
    pub(crate) fn update(&mut self, rib: &mut Rib, rules: ImportRules, is_client: bool) {
        if self.rules != rules {
            self.rules = rules;
            rib.reimport(self.table, self.peer);
        }
        for source in self.sources() {
            rib.set_client(self.table, source, is_client);
        }
    }

    /// Takes the peer's End-of-RIB, which confirms no stale route. Returns whether it is the first.
    pub(crate) fn take_end_of_rib(&mut self, rib: &mut Rib) -> bool {
        let is_first = !core::mem::replace(&mut self.end_of_rib, true);
        if is_first && !self.refreshing {
            self.flush_stale(rib);
        }
        is_first
    }

    /// RFC 7313 §4: all routes are stale until they are sent again, or at most until `deadline`.
    pub(crate) fn begin_refresh(&mut self, rib: &mut Rib, neighbor: Neighbor, deadline: Time) {
        if self.source.is_some() {
            self.mark_stale(rib);
            self.source = Some(rib.add_source(self.peer, neighbor));
            self.refreshing = true;
            self.stale_until.get_or_insert(deadline);
        }
    }

    pub(crate) fn end_refresh(&mut self, rib: &mut Rib) {
        if self.refreshing {
            self.flush_stale(rib);
        }
    }

    /// Notes that the session has ended. [`keep_stale`](Self::keep_stale) then decides on the routes.
    pub(crate) fn disconnect(&mut self) {
        self.is_up = false;
    }

    /// Turns the routes stale if there is a reason to keep them, and returns whether there is.
    pub(crate) fn keep_stale(&mut self, now: Time, rib: &mut Rib, keeping: Keeping) -> bool {
        let restart = self.session.negotiated.restart.clone();
        let restart =
            restart.filter(|restart| keeping.graceful && restart.families.contains(self.family()));
        if self.source.is_none() || restart.is_none() && !keeping.as_filter {
            return false;
        }
        // RFC 4724 §4.2: what is stale already goes, unless the N bit was exchanged. That is meant for
        // an earlier restart's routes, and not for those that a refresh has yet to send again.
        let is_second_restart = !core::mem::take(&mut self.refreshing);
        if is_second_restart
            && restart.as_ref().is_some_and(|it| !it.notification)
            && !keeping.as_filter
        {
            self.flush_stale(rib);
        }
        self.mark_stale(rib);
        self.stale_until = restart.map(|restart| {
            let limit =
                self.stale_limit.get_or_insert(now + keeping.stale_time.max(restart.restart_time));
            (now + restart.restart_time).min(*limit)
        });
        true
    }

    /// RFC 4724 §4.2: the peer is back. The routes of its last session stay until End-of-RIB if it
    /// kept its forwarding state, or if they are a filter.
    pub(crate) fn inherit(&mut self, now: Time, rib: &mut Rib, mut old: Self, keeping: Keeping) {
        let restart = self.session.negotiated.restart.as_ref();
        let forwarding = restart.is_some_and(|restart| restart.forwarding.contains(self.family()));
        old.mark_stale(rib);
        let is_kept = keeping.graceful && forwarding || keeping.as_filter;
        if old.table != self.table || !is_kept {
            return old.flush_stale(rib);
        }
        let until = now + keeping.stale_time;
        self.stale_limit = old.stale_limit;
        self.stale_until = Some(
            old.stale_limit.filter(|&limit| limit > now).map_or(until, |limit| limit.min(until)),
        );
        self.stale = old.stale;
        if old.rules != self.rules {
            rib.reimport(self.table, self.peer);
        }
    }

    /// Has a filter that waits for its session end by `until` at the latest.
    pub(crate) fn doubt(&mut self, until: Time) {
        if !self.is_up {
            self.doubted = true;
            self.stale_until = Some(self.stale_until.map_or(until, |other| other.min(until)));
        }
    }

    pub(crate) fn is_doubted(&self) -> bool {
        self.doubted
    }

    /// Has a filter end at its [deadline](Self::deadline) once its session is down, even if it is in use.
    pub(crate) fn doubt_once_down(&mut self) {
        self.doubted = true;
    }

    /// Removes the stale routes if their time has come, and returns how many that is. Memberships
    /// that are a filter stay until their session is back, unless they are doubted.
    pub(crate) fn expire(&mut self, now: Time, rib: &mut Rib, is_filter: bool) -> u64 {
        if self.stale_until.is_none_or(|until| until > now) {
            return 0;
        }
        if !self.is_up && !self.doubted && is_filter {
            self.stale_until = None;
            return 0;
        }
        let count = self.stale_count(rib);
        self.flush_stale(rib);
        count
    }

    /// Removes all the routes, and takes no more.
    pub(crate) fn flush_all(&mut self, rib: &mut Rib) {
        self.mark_stale(rib);
        self.flush_stale(rib);
    }

    pub(super) fn sources(&self) -> impl Iterator<Item = SourceId> + Clone {
        self.source.into_iter().chain(self.stale.iter().copied())
    }

    fn mark_stale(&mut self, rib: &mut Rib) {
        if let Some(source) = self.source.take() {
            rib.mark_stale(source);
            self.stale.push(source);
        }
        let empty: Vec<_> =
            self.stale.extract_if(.., |source| rib.path_count(*source) == 0).collect();
        let oldest = self.stale.drain(..self.stale.len().saturating_sub(MAX_STALE_GENERATIONS));
        for source in empty.into_iter().chain(oldest) {
            rib.flush(self.table, source);
        }
    }

    fn flush_stale(&mut self, rib: &mut Rib) {
        for source in self.stale.drain(..) {
            rib.flush(self.table, source);
        }
        (self.stale_until, self.stale_limit, self.refreshing) = (None, None, false);
    }
}
