//! The speaker: the public front of the parts that do the work.
//!
//! It has no protocol state of its own. Each call passes what happened to the parts that it
//! concerns, and ends by *settling*: readers are told what changed, peers with something to send are
//! woken, and timers are set again. So between calls there is never anything half done but the sliced
//! work that [`Speaker::poll_timeout`] asks time for.

mod caches;
mod commands;
mod connections;
mod limits;
mod links;
mod queries;
mod reconfigure;
mod rpki;

use alloc::borrow::ToOwned;

use bgp_fsm::{Rng, Time};

use crate::api::{Action, Event};
use crate::caches::Caches;
use crate::channels::{Channels, Context, Pace, PeerChannels};
use crate::config::{Config, ConfigError};
use crate::feeds::{self, Feeds};
use crate::host::Host;
use crate::labels::{Labels, Phase};
use crate::outbox::Outbox;
use crate::peer_id::{PeerId, PeerSet};
use crate::reload::RunningConfig;
use crate::restart::{Released, Restart};
use crate::rib::Rib;
use crate::sessions::{SessionEvent, Sessions};

/// A BGP speaker without I/O. Calls named `handle_*` put events in, and calls named `poll_*`
/// take the results out. The [crate's front page](crate) shows a driver.
///
/// After any call that takes `&mut self`, poll [actions](Self::poll_action) and
/// [events](Self::poll_event) until there are none, and then the [timeout](Self::poll_timeout).
/// The same configuration, seed and calls always give the same results.
pub struct Speaker {
    config: RunningConfig,
    sessions: Sessions,
    caches: Caches,
    channels: Channels,
    rib: Rib,
    restart: Restart,
    host: Host,
    labels: Labels,
    feeds: Feeds,
    outbox: Outbox,
    now: Time,
    /// The peers to attend to before the call returns.
    touched: PeerSet,
}

/// What becomes of the routes of a session that has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    /// Graceful restart may keep them.
    AsNegotiated,
    /// They go, since the way to the peer is known to be lost.
    Hard,
}

impl Speaker {
    /// Starts a speaker. `seed` drives its jitter and its hash keys, so a real one must draw it
    /// from the operating system.
    pub fn new(config: Config, seed: u64, now: Time) -> Result<Self, ConfigError> {
        let (config, mut rng) = (RunningConfig::new(config)?, Rng::new(seed));
        let mut speaker = Self {
            rib: Rib::new(&config, &mut rng),
            labels: Labels::new(&config),
            config,
            sessions: Sessions::new(rng),
            caches: Caches::default(),
            channels: Channels::default(),
            restart: Restart::default(),
            host: Host::default(),
            feeds: Feeds::default(),
            outbox: Outbox::default(),
            now,
            touched: PeerSet::default(),
        };
        if let Some(wait) = speaker.config.wait_for_records() {
            speaker.restart.await_records(now + wait);
        }
        while speaker.rib.is_revalidating() {
            speaker.revalidate();
        }
        // The copies of our own routes belong to the initial table, before any End-of-RIB.
        speaker.settle();
        while speaker.rib.is_busy() {
            speaker.rib.work(|_, _| None);
            speaker.settle();
        }
        speaker.sessions.listen_for_redirects(&speaker.config, &mut speaker.outbox);
        speaker.configure_caches();
        speaker.start_new_peers();
        speaker.settle();
        Ok(speaker)
    }

    /// Runs the timers that are due, and one slice of any long work. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now: Time) {
        let now = self.advance(now);
        self.caches.handle_timeout(now);
        self.follow_caches();
        let was_reimporting = self.rib.is_reimporting();
        for peer in self.sessions.peers().due(now) {
            self.sessions[peer].handle_timeout(now);
            self.follow_sessions(peer);
            self.channels_of(peer).handle_timeout();
            self.follow_limits(peer);
        }
        if self.rib.is_revalidating() {
            self.revalidate();
        }
        if self.rib.is_busy() {
            let imports = self.channels.imports();
            self.rib.work(|peer, family| Some(imports[peer].get(family)?.rules()));
        }
        if was_reimporting && !self.rib.is_reimporting() {
            self.review_accepted_counts();
        }
        self.settle();
    }

    /// The next thing that the driver must do.
    pub fn poll_action(&mut self) -> Option<Action> {
        let action = self.outbox.next_action()?;
        if let Action::Close { conn, .. } = &action {
            self.sessions.release(*conn);
        }
        Some(action)
    }

    /// The next thing worth logging. At most 4,096 wait; then one [`Event::Lost`] stands for more.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.outbox.next_event()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout). It is the time of the last call
    /// while there is sliced work to do, but never for output that waits on a full socket.
    pub fn poll_timeout(&self) -> Option<Time> {
        let is_busy = self.rib.is_busy() || self.rib.is_revalidating() || self.host.is_busy();
        if is_busy || self.labels.phase() == Phase::Claiming {
            return Some(self.now);
        }
        self.sessions
            .peers()
            .next_deadline()
            .into_iter()
            .chain(self.restart.deadline())
            .chain(self.labels.deadline())
            .chain(self.caches.deadline())
            .min()
    }

    /// Time never runs backwards here, whatever the caller's clock does.
    fn advance(&mut self, now: Time) -> Time {
        self.now = self.now.max(now);
        self.now
    }

    /// A peer's channels, to change.
    fn channels_of(&mut self, peer: PeerId) -> PeerChannels<'_> {
        self.touched.insert(peer);
        let Self { now, config, host, rib, labels, outbox, .. } = self;
        self.channels.of(Context {
            now: *now,
            config,
            host,
            peer: &self.sessions[peer],
            restart: &self.restart,
            rib,
            labels,
            outbox,
        })
    }

    /// The feeds, with all that they read.
    fn feeds(&mut self) -> (&mut Feeds, &mut Rib, feeds::Context<'_>) {
        let (imports, forwarding) = (self.channels.imports(), self.host.forwarding(&self.config));
        (
            &mut self.feeds,
            &mut self.rib,
            feeds::Context { imports, restart: &self.restart, forwarding },
        )
    }

    /// Passes on all the news of a peer's sessions.
    #[inline]
    fn follow_sessions(&mut self, peer: PeerId) {
        self.follow_sessions_with(peer, Ending::AsNegotiated);
    }

    #[inline]
    fn follow_sessions_with(&mut self, peer: PeerId, ending: Ending) {
        self.touched.insert(peer);
        while let Some(event) = self.sessions.poll(self.now, peer, &mut self.outbox) {
            self.rib.apply_staged();
            let mut channels = self.channels_of(peer);
            match event {
                SessionEvent::Up(session) => {
                    channels.session_up(&session);
                    self.restart.note_session(&self.sessions[peer], &session.negotiated);
                }
                SessionEvent::Down { conn, reason, graceful } => {
                    channels.session_down(conn, reason, graceful && ending == Ending::AsNegotiated)
                }
                SessionEvent::Failed(reason) => channels.connection_failed(&reason),
                SessionEvent::FamilyDisabled(family, fault) => {
                    if channels.disable(family, fault) {
                        self.restart.note_converged(peer, family);
                    }
                }
            }
        }
    }

    fn settle(&mut self) {
        self.publish();
        self.host.work(self.now, &self.config, &mut self.rib, &mut self.outbox);
        if self.rib.has_news() {
            self.publish();
            self.host.follow(&mut self.rib);
        }
        let released = self.restart.review(
            self.now,
            &self.config,
            self.sessions.peers(),
            &self.rib,
            &self.host,
        );
        if released == Released::LastFamily {
            self.sessions.set_restarting(None);
            self.outbox.notice(None, "the graceful restart is complete".to_owned());
        }
        let is_answered = self.host.end_next_hop_wait(&self.rib);
        let has_records =
            self.restart.review_records(self.now, &self.rib, &self.host, &mut self.outbox);
        if released != Released::Nothing || is_answered || has_records {
            self.touched.extend(self.sessions.peers().ids());
        }
        if self.labels.follow(self.now, &self.restart, &mut self.rib, &mut self.outbox) {
            for peer in self.sessions.peers().ids() {
                self.channels_of(peer).retry_labels();
            }
        }
        while let Some(peer) = self.touched.pop() {
            self.attend(peer);
        }
        for (address, exists) in self.sessions.take_peer_news() {
            self.host.set_peer(&mut self.rib, address, exists);
        }
        for request in self.rib.take_tracking_requests() {
            self.outbox.act(request);
        }
    }

    /// Tells the readers of the tables what has changed.
    fn publish(&mut self) {
        for change in self.rib.publish(&mut self.touched) {
            self.touched.insert(change.peer);
            self.channels.follow_filter(&mut self.rib, &change);
        }
        self.channels.follow_conditions(&self.rib, &mut self.touched);
        if self.feeds.want_every_change() {
            let (feeds, rib, context) = self.feeds();
            feeds.collect(rib, context);
            // Slots that the feeds have let go of may be free now.
            self.rib.publish(&mut self.touched);
        }
    }

    /// Asks to write wherever a peer has output, and sets its timer.
    fn attend(&mut self, id: PeerId) {
        let Some(peer) = self.sessions.peers().get(id) else { return };
        if self.sessions.is_disposable(id) && !self.channels.has_any(id) {
            return self.forget_peer(id);
        }
        let pace = Pace { now: self.now, restart: &self.restart, host: &self.host };
        let schedule = self.channels.schedule(peer, pace, &self.rib);
        for conn in schedule.ready {
            self.sessions.want_write(conn, &mut self.outbox);
        }
        self.sessions.set_timer(id, schedule.deadline);
    }

    fn forget_peer(&mut self, peer: PeerId) {
        self.sessions.remove(peer);
        self.restart.forget(peer);
    }
}

impl core::fmt::Debug for Speaker {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        let mut speaker = f.debug_struct("Speaker");
        speaker.field("router_id", &self.config.router_id).field("usage", &self.usage());
        speaker.finish_non_exhaustive()
    }
}
