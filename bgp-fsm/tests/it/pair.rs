//! Two `Peer`s joined by in-memory pipes with seeded delays, in virtual time.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bgp_fsm::{CloseReason, Identity, LinkId, Output, Peer, Rng, SessionConfig, Time};
use bgp_wire::{Asn, FamilySet};
use bytes::BytesMut;

/// A link, and the side (0 or 1) whose it is.
type End = (usize, LinkId);

pub(crate) struct Pair {
    pub(crate) peers: [Peer; 2],
    pub(crate) now: Time,
    /// Every session that came up or went down, counted.
    pub(crate) changes: usize,
    pub(crate) dials: usize,
    pub(crate) failures: Vec<CloseReason>,
    rng: Rng,
    max_delay: Duration,
    queue: BTreeMap<(Time, u64), Event>,
    sequence: u64,
    far_end: BTreeMap<End, End>,
    /// When the last thing sent from each end arrives, since TCP keeps order.
    last_arrival: BTreeMap<End, Time>,
    open: BTreeSet<End>,
    up: BTreeMap<End, FamilySet>,
}

enum Event {
    Syn { from: End, port: u16 },
    Connected(End),
    Bytes(End, Vec<u8>),
    Closed(End),
}

impl Pair {
    pub(crate) fn new(configs: [SessionConfig; 2], seed: u64) -> Self {
        let mut rng = Rng::new(seed);
        let first_id = 1 + rng.below(2) as u8;
        let mut ids = [first_id, 3 - first_id].into_iter();
        let peers = configs.map(|config| {
            config.validate(&crate::script::identity()).unwrap();
            Peer::new(
                Identity::new(Asn(65000), [10, 0, 0, ids.next().unwrap()].into()),
                config,
                rng.next_u64(),
            )
        });
        let max_delay = Duration::from_millis([0, 1, 40, 700][rng.below(4) as usize]);
        let (queue, far_end, last_arrival, open, up, failures) = Default::default();
        let mut pair = Self {
            peers,
            now: Time::ZERO,
            changes: 0,
            dials: 0,
            failures,
            rng,
            max_delay,
            queue,
            sequence: 0,
            far_end,
            last_arrival,
            open,
            up,
        };
        pair.peers.iter_mut().for_each(|peer| peer.start(Time::ZERO));
        pair
    }

    pub(crate) fn run(&mut self, time: Duration) {
        let end = self.now + time;
        for _ in 0..100_000 {
            (0..2).for_each(|side| self.drain(side));
            let timer =
                (0..2).filter_map(|side| Some((self.peers[side].poll_timeout()?, Some(side))));
            let event = self.queue.keys().next().map(|&(at, _)| (at, None));
            let Some((at, side)) = timer.chain(event).min().filter(|&(at, _)| at <= end) else {
                self.now = end;
                return;
            };
            self.now = self.now.max(at);
            match side {
                Some(side) => self.peers[side].handle_timeout(self.now),
                None => self.deliver(),
            }
        }
        panic!("the two peers never come to rest");
    }

    /// The families of each established session of `side`, sorted.
    pub(crate) fn sessions(&self, side: usize) -> Vec<FamilySet> {
        let sessions: BTreeSet<_> =
            self.up.iter().filter(|(end, _)| end.0 == side).map(|(_, up)| up.clone()).collect();
        sessions.into_iter().collect()
    }

    fn deliver(&mut self) {
        match self.queue.pop_first().unwrap().1 {
            Event::Syn { from, .. } if !self.open.contains(&from) => {}
            Event::Syn { from, port } => {
                let (side, peer) = (1 - from.0, &mut self.peers[1 - from.0]);
                let listens = port == 179 || peer.config().redirect_ports().contains(&port);
                match listens.then(|| peer.handle_accept(self.now, port)).flatten() {
                    Some(link) => {
                        assert!(self.open.insert((side, link)));
                        self.far_end.extend([(from, (side, link)), ((side, link), from)]);
                        self.send((side, link), Event::Connected(from));
                    }
                    None => self.send(from, Event::Closed(from)),
                }
            }
            Event::Connected((side, link)) => self.peers[side].handle_connected(self.now, link),
            Event::Closed((side, link)) => self.peers[side].handle_closed(self.now, link, "closed"),
            Event::Bytes((side, link), bytes) => {
                let mut input = &bytes[..];
                while !input.is_empty() {
                    assert!(self.peers[side].handle_bytes(self.now, link, &mut input).is_none());
                    self.drain(side);
                }
            }
        }
    }

    fn drain(&mut self, side: usize) {
        while let Some(output) = self.peers[side].poll_output() {
            match output {
                Output::Connect { link, port, .. } => {
                    assert!(self.open.insert((side, link)));
                    self.dials += 1;
                    self.send((side, link), Event::Syn { from: (side, link), port });
                }
                Output::WantsWrite { link, .. } => {
                    let mut out = BytesMut::new();
                    self.peers[side].poll_transmit(self.now, link, &mut out);
                    self.write((side, link), &out);
                }
                Output::Close { link, farewell, .. } => {
                    assert!(self.open.remove(&(side, link)), "a link is closed once");
                    assert!(!self.up.contains_key(&(side, link)), "Down comes before Close");
                    self.write((side, link), &farewell);
                    if let Some(&to) = self.far_end.get(&(side, link)) {
                        self.send((side, link), Event::Closed(to));
                    }
                }
                Output::Established { link, .. } => {
                    let families = self.peers[side].negotiated(link).unwrap().families.clone();
                    let twice = self.sessions(side).iter().any(|other| other.intersects(&families));
                    assert!(!twice, "two sessions carry one of {families}");
                    self.up.insert((side, link), families);
                    self.changes += 1;
                }
                Output::Down { link, .. } => {
                    assert!(self.up.remove(&(side, link)).is_some());
                    self.changes += 1;
                }
                Output::Failed { reason, .. } => self.failures.push(reason),
                _ => {}
            }
        }
    }

    /// Sends `bytes` in two pieces, cut anywhere.
    fn write(&mut self, from: End, bytes: &[u8]) {
        let (head, tail) = bytes.split_at(self.rng.below(bytes.len() as u64) as usize);
        for piece in [head, tail].into_iter().filter(|piece| !piece.is_empty()) {
            self.send(from, Event::Bytes(self.far_end[&from], piece.into()));
        }
    }

    fn send(&mut self, from: End, event: Event) {
        let delay = Duration::from_micros(self.rng.below(self.max_delay.as_micros() as u64));
        let arrival = self.last_arrival.entry(from).or_default();
        *arrival = (*arrival).max(self.now + delay);
        self.sequence += 1;
        self.queue.insert((*arrival, self.sequence), event);
    }
}
