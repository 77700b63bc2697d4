//! The speaker: one object that owns all peers, connections and tables.
//!
//! Every `handle_*` call and `poll_transmit` ends by *settling*: readers are told what changed,
//! peers with something to send are woken, and timers are set again. So between calls there is
//! never anything half done but the sliced work that [`Speaker::poll_timeout`] asks time for.

mod channel;
mod commands;
mod connections;
mod constraint;
mod feeds;
mod listing;
mod next_hops;
mod outbox;
mod peer;
mod receive;
mod reload;
mod restart;
mod rules;
mod sessions;
mod status;
mod transmit;
mod view;

use std::collections::{BTreeMap, BTreeSet};

use bgp_fsm::{Rng, Time};
use bgp_wire::{AttributesBuf, FamilySet};
use slab::Slab;

use self::connections::Connections;
use self::feeds::Feeds;
pub use self::listing::Listing;
use self::outbox::Outbox;
use self::peer::Peer;
use self::restart::Deferral;
use crate::api::{Action, Event, Interface};
use crate::bitmap::Bitmap;
use crate::config::{Config, ConfigError, PeerAddress};
use crate::export::{Cache, Groups};
use crate::hashing::Hashing;
use crate::rib::{CopyRules, Rib};
use crate::store::SourceId;

/// A BGP speaker without I/O. Calls named `handle_*` put events in, and calls named `poll_*`
/// take the results out. The [crate's front page](crate) shows a driver.
///
/// After any call that takes `&mut self`, poll [actions](Self::poll_action) and
/// [events](Self::poll_event) until there are none, and then the [timeout](Self::poll_timeout).
/// The same configuration, seed and calls always give the same results.
pub struct Speaker {
    config: Config,
    rng: Rng,
    now: Time,
    rib: Rib,
    peers: Slab<Peer>,
    by_address: BTreeMap<PeerAddress, usize>,
    connections: Connections,
    interfaces: Vec<Interface>,
    groups: Groups,
    cache: Cache,
    feeds: Feeds,
    outbox: Outbox,
    /// Each peer's next deadline.
    timers: BTreeSet<(Time, usize)>,
    /// The peers to attend to before the call returns.
    touched: Bitmap,
    deferral: Option<Deferral>,
    /// The families with kept forwarding state, while we are the restarting speaker.
    forwarding: FamilySet,
    /// Until when unicast output waits for the driver to say which new next hops are reachable.
    next_hop_wait: Option<Time>,
    listening: Vec<u16>,
    /// All peers are being drained, so a new one is too.
    draining: bool,
    stopped: bool,
    attributes: AttributesBuf,
}

impl Speaker {
    /// Starts a speaker. `seed` drives its jitter and its hash keys, so a real one must draw it
    /// from the operating system.
    pub fn new(config: Config, seed: u64, now: Time) -> Result<Self, ConfigError> {
        config.validate()?;
        let mut rng = Rng::new(seed);
        let mut rib = Rib::new(Hashing::new(&mut rng), CopyRules::new(&config));
        rib.configure(None);
        config.routes.iter().for_each(|routes| rib.originate(SourceId::CONFIGURED, routes));
        let mut speaker = Self {
            config,
            rng,
            now,
            rib,
            peers: Slab::new(),
            by_address: BTreeMap::new(),
            connections: Connections::default(),
            interfaces: Vec::new(),
            groups: Groups::default(),
            cache: Cache::default(),
            feeds: Feeds::default(),
            outbox: Outbox::default(),
            timers: BTreeSet::new(),
            touched: Bitmap::default(),
            deferral: None,
            forwarding: FamilySet::default(),
            next_hop_wait: None,
            listening: Vec::new(),
            draining: false,
            stopped: false,
            attributes: AttributesBuf::default(),
        };
        // The copies of our own routes belong to the initial table, before any End-of-RIB.
        speaker.settle();
        while speaker.rib.jobs() > 0 {
            speaker.rib.work(|_, _| None);
            speaker.settle();
        }
        speaker.listen_for_redirects();
        speaker.add_configured_peers();
        speaker.settle();
        Ok(speaker)
    }

    /// The configuration in force.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Runs the timers that are due, and one slice of any long work. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now: Time) {
        self.advance(now);
        let due = self.timers.iter().take_while(|(deadline, _)| *deadline <= self.now);
        for index in due.map(|&(_, index)| index).collect::<Vec<_>>() {
            self.peers[index].fsm.handle_timeout(self.now);
            self.follow_fsm(index);
            self.expire_stale(index);
            self.update_constraint(index);
        }
        if self.rib.jobs() > 0 {
            let peers = &self.peers;
            self.rib.work(|index, family| Some(&peers.get(index)?.channel(family)?.import));
        }
        self.settle();
    }

    /// The next thing that the driver must do.
    pub fn poll_action(&mut self) -> Option<Action> {
        let action = self.outbox.actions.pop_front()?;
        if let Action::Close { conn, .. } = &action {
            self.connections.release(*conn);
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
        if self.rib.jobs() > 0 {
            return Some(self.now);
        }
        let peers = self.timers.first().map(|&(deadline, _)| deadline);
        peers.into_iter().chain(self.deferral.as_ref().map(|deferral| deferral.deadline)).min()
    }

    /// Time never runs backwards here, whatever the caller's clock does.
    fn advance(&mut self, now: Time) {
        self.now = self.now.max(now);
    }

    fn settle(&mut self) {
        self.publish();
        self.review_deferral();
        self.review_next_hop_wait();
        while let Some(index) = self.touched.next(0) {
            self.touched.remove(index);
            if self.peers.contains(index as usize) {
                self.attend(index as usize);
            }
        }
        self.outbox.actions.extend(self.rib.store.next_hops.requests.drain(..));
    }

    fn publish(&mut self) {
        for change in self.rib.publish(&mut self.touched) {
            self.apply_filter_change(&change);
        }
        self.collect_feeds();
    }

    /// Asks to write wherever the peer has output, and sets its timer.
    fn attend(&mut self, index: usize) {
        let peer = &self.peers[index];
        let mut deadlines = vec![peer.fsm.poll_timeout()];
        for channel in &peer.channels {
            deadlines.push(channel.stale_until);
            let Some(sending) = &channel.sending else { continue };
            let (gate, opens) = self.gate(peer, channel);
            let output = sending.out.next_output(&self.rib.tables[channel.table], gate);
            if output.is_some_and(|time| time <= self.now) {
                self.connections.want_write(sending.conn, &mut self.outbox);
            }
            deadlines.extend([opens, output.filter(|&time| time > self.now)]);
        }
        let gone = peer.is_finished();
        let deadline = deadlines.into_iter().flatten().min().filter(|_| !gone);
        let old = std::mem::replace(&mut self.peers[index].deadline, deadline);
        if old != deadline {
            old.map(|old| self.timers.remove(&(old, index)));
            self.timers.extend(deadline.map(|deadline| (deadline, index)));
        }
        if gone {
            self.by_address.remove(&self.peers.remove(index).config.address);
        }
    }
}

impl std::fmt::Debug for Speaker {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut speaker = f.debug_struct("Speaker");
        speaker.field("router_id", &self.config.router_id).field("usage", &self.usage());
        speaker.finish_non_exhaustive()
    }
}
