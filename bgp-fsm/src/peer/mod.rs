//! All connections to one neighbour. This file is the public face; the others hold one job each.

mod collision;
mod connect;
mod damping;
mod end;
mod handshake;
mod receive;
mod reconfigure;
mod report;
mod timeout;

use alloc::borrow::ToOwned;
use alloc::collections::VecDeque;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use bgp_wire::{Family, FamilySet, Notification};
use bytes::BytesMut;

use crate::link::{Link, Phase};
use crate::open::RestartState;
use crate::{
    CloseReason, ConfigError, Identity, LinkId, Negotiated, Output, Received, Rng, SessionConfig,
    SessionStatus, Time,
};
use damping::{Records, Retry};

/// The sessions with one neighbour: one, or with multisession one for each group of families.
///
/// Tell it what happened through `handle_*`. Then drain [`poll_output`](Self::poll_output), and
/// come back at [`poll_timeout`](Self::poll_timeout). A call for a link that has ended does nothing.
#[derive(Debug)]
pub struct Peer {
    core: Core,
    /// The last message that came in pieces. It is apart from `core` so that an UPDATE can borrow
    /// it while its faults change the session.
    assembled: Vec<u8>,
}

#[derive(Debug)]
struct Core {
    identity: Identity,
    config: SessionConfig,
    rng: Rng,
    running: bool,
    links: Vec<Link>,
    next_link: LinkId,
    records: Records,
    restart: RestartState,
    /// The neighbour's last OPEN lacked multisession. Until we know, we assume that it has it.
    legacy: bool,
    /// The neighbour refuses an OPEN with capabilities (RFC 5492 §3).
    refuses_capabilities: bool,
    /// A neighbour in "any external AS" seems to be a member of our confederation.
    seems_member: bool,
    next_dial: Option<Time>,
    outputs: VecDeque<Output>,
}

impl Peer {
    /// A stopped peer, or the error of [`Identity::validate`] or [`SessionConfig::validate`].
    /// `seed` drives all jitter.
    ///
    /// ```
    /// use bgp_fsm::{Identity, Peer, SessionConfig};
    /// use bgp_wire::Asn;
    ///
    /// let key_at_fault = |own, router_id: [u8; 4], remote| {
    ///     let identity = Identity::new(Asn(own), router_id.into());
    ///     let peer = Peer::try_new(identity, SessionConfig::new(Asn(remote).into()), 1);
    ///     peer.err().map(|error| error.key())
    /// };
    /// assert_eq!(key_at_fault(65001, [10, 0, 0, 1], 65002), None);
    /// assert_eq!(key_at_fault(0, [10, 0, 0, 1], 65002), Some("asn"));
    /// assert_eq!(key_at_fault(23456, [10, 0, 0, 1], 65002), Some("asn"));
    /// assert_eq!(key_at_fault(65001, [0, 0, 0, 0], 65002), Some("router-id"));
    /// assert_eq!(key_at_fault(65001, [10, 0, 0, 1], 0), Some("asn"));
    /// ```
    pub fn try_new(
        identity: Identity,
        config: SessionConfig,
        seed: u64,
    ) -> Result<Self, ConfigError> {
        identity.validate()?;
        config.validate(&identity)?;
        Ok(Self::new(identity, config, seed))
    }

    /// Like [`try_new`](Self::try_new), but checks nothing.
    pub fn new(identity: Identity, config: SessionConfig, seed: u64) -> Self {
        let core = Core {
            identity,
            records: Records::new(&config.families),
            config,
            rng: Rng::new(seed),
            running: false,
            links: Vec::with_capacity(1),
            next_link: LinkId(0),
            restart: RestartState::default(),
            legacy: false,
            refuses_capabilities: false,
            seems_member: false,
            next_dial: None,
            outputs: VecDeque::new(),
        };
        Self { core, assembled: Vec::new() }
    }

    /// The settings in force.
    pub fn config(&self) -> &SessionConfig {
        &self.core.config
    }

    /// Accepts connections from now on and, unless passive, dials at once.
    pub fn start(&mut self, now: Time) {
        let core = &mut self.core;
        if !core::mem::replace(&mut core.running, true) {
            core.records.start(now);
            core.dial(now);
        }
    }

    /// Ends every connection, and makes no more until [`start`](Self::start).
    ///
    /// `None` closes without a word, which a neighbour with graceful restart takes as a restart.
    /// A Cease that is meant to last is wrapped in Hard Reset where needed (RFC 8538 §5.1).
    pub fn stop(&mut self, now: Time, notification: Option<Notification>) {
        let reason = notification.map_or(CloseReason::Stopped, |sent| CloseReason::sent(sent, ""));
        self.core.running = false;
        self.core.end_where(now, &reason, Retry::Now, |_| true);
        self.core.dial(now);
    }

    /// Takes new settings. A session is reset only if its OPEN, port or group would change, or if
    /// the peer's OPEN must pass a new check.
    pub fn reconfigure(&mut self, now: Time, identity: Identity, config: SessionConfig) {
        self.core.reconfigure(now, identity, config);
    }

    /// The families of the sessions that [`reconfigure`](Self::reconfigure) would reset just now.
    pub fn resets(&self, identity: &Identity, config: &SessionConfig) -> FamilySet {
        self.core.resets(identity, config)
    }

    /// Ends the session of `family`, or all sessions, forgets their back-off and connects again.
    ///
    /// The reset is graceful where RFC 8538 was negotiated, unless `notification` is a Hard Reset.
    pub fn reset(&mut self, now: Time, family: Option<Family>, notification: Notification) {
        let core = &mut self.core;
        let mut families =
            family.map_or_else(|| core.config.families.clone(), |family| [family].into());
        let carries = |link: &Link| match link.negotiated() {
            Some(negotiated) => negotiated.families.intersects(&families),
            None => family.is_none() || link.claims_any(&families),
        };
        core.end_where(now, &CloseReason::sent(notification, ""), Retry::Now, carries);
        if !core.uses_multisession() {
            families = core.config.families.clone();
        }
        core.records.forgive(&families);
        core.refuses_capabilities = false;
        core.dial(now);
    }

    /// Dials at once whatever has no connection, because the way to the neighbour has just opened. A
    /// dial that is under way starts again, and the waits after lost connections are forgotten. The
    /// wait after [`close`](Self::close) is not.
    pub fn dial_now(&mut self, now: Time) {
        let core = &mut self.core;
        core.end_where(now, &CloseReason::Stopped, Retry::Now, |link| {
            link.phase == Phase::Connecting
        });
        core.records.hurry();
        core.dial(now);
    }

    /// Ends one session for a fault of the neighbour's, such as too many prefixes. Its families
    /// are refused for `connect_retry`, and twice as long each time that it happens again.
    pub fn close(&mut self, now: Time, link: LinkId, notification: Notification) {
        self.core.hold_down(now, link, notification, None);
    }

    /// Like [`close`](Self::close), but its families are refused for exactly `time`.
    pub fn close_for(
        &mut self,
        now: Time,
        link: LinkId,
        notification: Notification,
        time: Duration,
    ) {
        self.core.hold_down(now, link, notification, Some(time));
    }

    /// What [`close`](Self::close) sent, while some family is still refused for it. Send it again on
    /// a connection that [`handle_accept`](Self::handle_accept) refuses, so that the neighbour's
    /// operator sees the cause.
    pub fn held_down_for(&self, now: Time) -> Option<&Notification> {
        self.core.records.held_for(now, &self.core.config.families)
    }

    /// Ends the wait after each [`close`](Self::close) whose NOTIFICATION `which` chooses, because its
    /// cause is cured. Those families are dialled at once.
    pub fn end_hold_down(&mut self, now: Time, which: impl Fn(&Notification) -> bool) {
        self.core.records.pardon(which);
        self.core.dial(now);
    }

    /// Sets the R bit of later OPENs, and the families whose F bit is set (RFC 4724 §3). A family
    /// that has had a session since we started has its F bit set in any case (RFC 8538 §4).
    pub fn set_restart_state(&mut self, restarting: bool, forwarding: FamilySet) {
        self.core.restart = RestartState { restarting, forwarding };
    }

    /// The neighbour has connected to our `local_port`. `None` means: close it.
    ///
    /// Connections that wait for an OPEN are limited to 16, or one more than there are families.
    /// Beyond that the oldest is closed.
    pub fn handle_accept(&mut self, now: Time, local_port: u16) -> Option<LinkId> {
        self.core.accept(now, local_port)
    }

    /// The connection that [`Output::Connect`] asked for is up.
    pub fn handle_connected(&mut self, now: Time, link: LinkId) {
        if let Some(index) = self.core.index(link) {
            self.core.connected(now, index);
        }
    }

    /// The connection has failed or ended, or could not be made. `cause` is for the log.
    pub fn handle_closed(&mut self, now: Time, link: LinkId, cause: &str) {
        if let Some(link) = self.core.take(link) {
            self.core.end(now, link, CloseReason::Transport(cause.to_owned()));
            self.core.dial(now);
        }
    }

    /// Runs the timers that are due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Time) {
        self.core.timeout(now);
    }

    /// Takes at most one message from the front of `input`: call it until `input` is empty. Drain
    /// [`poll_output`](Self::poll_output) between calls to keep news and messages in order.
    /// The start of a message is kept for the next call. A whole one is not copied.
    #[inline]
    pub fn handle_bytes<'a, 'b: 'a>(
        &'a mut self,
        now: Time,
        link: LinkId,
        input: &mut &'b [u8],
    ) -> Option<Received<'a>> {
        let Some(index) = self.core.index(link) else {
            *input = &[];
            return None;
        };
        let link = &mut self.core.links[index];
        match link.reader.next(input, link.max_receive_len, &mut self.assembled) {
            Ok(frame) => self.core.receive(now, index, frame?),
            Err(error) => {
                *input = &[];
                self.core.fail(now, index, CloseReason::sent(error.notification(), error));
                None
            }
        }
    }

    /// Appends the OPEN, KEEPALIVE and ROUTE-REFRESH messages that are due.
    ///
    /// Call it before writing any UPDATE, and only when the connection has room: the send hold
    /// timer takes what is appended as sent.
    pub fn poll_transmit(&mut self, now: Time, link: LinkId, out: &mut BytesMut) {
        if let Some(index) = self.core.index(link) {
            self.core.links[index].transmit(now, &mut self.core.rng, out);
        }
    }

    /// The caller has written this many UPDATEs, which are counted and restart the keepalive and
    /// send hold timers.
    pub fn note_sent(&mut self, now: Time, link: LinkId, updates: u64) {
        if let Some(index) = self.core.index(link) {
            let link = &mut self.core.links[index];
            link.note_sent(now, &mut self.core.rng);
            link.counters.updates_out += updates;
            link.counters.messages_out += updates;
        }
    }

    /// Asks the neighbour to send `family` again. False if no session receives that family, or
    /// the neighbour lacks route refresh.
    pub fn request_refresh(&mut self, family: Family) -> bool {
        let can_ask = |link: &&mut Link| {
            link.is_established()
                && link.session.as_ref().is_some_and(|session| {
                    session.negotiated.route_refresh && session.receives(family)
                })
        };
        let Some(link) = self.core.links.iter_mut().find(can_ask) else { return false };
        link.send_refresh(family);
        self.core.outputs.extend(link.wants_write());
        true
    }

    /// The next action or piece of news.
    #[inline]
    pub fn poll_output(&mut self) -> Option<Output> {
        self.core.outputs.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout). Any other call may change it.
    pub fn poll_timeout(&self) -> Option<Time> {
        self.core.links.iter().filter_map(Link::next_timeout).chain(self.core.next_dial).min()
    }

    /// The terms of a link's session, from OpenConfirm until it ends.
    pub fn negotiated(&self, link: LinkId) -> Option<&Negotiated> {
        self.core.links[self.core.index(link)?].negotiated()
    }

    /// Each session, and each group of families that lacks one, in the order of their families.
    pub fn sessions(&self) -> Vec<SessionStatus> {
        self.core.sessions()
    }
}

impl Core {
    #[inline]
    fn index(&self, id: LinkId) -> Option<usize> {
        self.links.iter().position(|link| link.id == id)
    }

    fn take(&mut self, id: LinkId) -> Option<Link> {
        self.index(id).map(|index| self.links.remove(index))
    }

    fn notice(&mut self, text: impl Into<String>) {
        self.outputs.push_back(Output::Notice { text: text.into() });
    }
}
