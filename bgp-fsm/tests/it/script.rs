//! One `Peer` whose neighbour is the test, which writes and reads raw bytes.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bgp_fsm::{
    CloseReason, Identity, LinkId, Negotiated, Output, Peer, Received, SessionConfig, State, Time,
};
use bgp_wire::{Asn, Family, FamilySet};
use bytes::BytesMut;

pub(crate) const V4: Family = Family::IPV4_UNICAST;
pub(crate) const V6: Family = Family::IPV6_UNICAST;
pub(crate) const VPN4: Family = Family::IPV4_VPN;

/// Multiprotocol capabilities.
pub(crate) const MP_V4: &str = "01 04 0001 00 01 ";
pub(crate) const MP_V6: &str = "01 04 0002 00 01 ";
pub(crate) const MP_VPN4: &str = "01 04 0001 00 80 ";

/// Router ids on each side of ours, which is 10.0.0.5.
pub(crate) const LOWER: &str = "0a000001";
pub(crate) const HIGHER: &str = "0a000009";

pub(crate) struct Script {
    pub(crate) peer: Peer,
    pub(crate) now: Time,
    /// While false, no connection has room for a byte.
    pub(crate) reading: bool,
    pub(crate) dials: VecDeque<(LinkId, u16)>,
    pub(crate) log: Vec<Output>,
    written: BTreeMap<LinkId, BytesMut>,
}

/// AS 65000, 10.0.0.5.
pub(crate) fn identity() -> Identity {
    Identity::new(Asn(65000), [10, 0, 0, 5].into())
}

/// For a neighbour in AS 65001.
pub(crate) fn config(
    families: impl Into<FamilySet>,
    change: impl FnOnce(&mut SessionConfig),
) -> SessionConfig {
    let mut config = SessionConfig::new(Asn(65001).into());
    config.families = families.into();
    change(&mut config);
    config
}

pub(crate) fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub(crate) fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

pub(crate) fn message(kind: u8, body: &str) -> Vec<u8> {
    let body = hex(body);
    [&[0xff; 16][..], &(19 + body.len() as u16).to_be_bytes(), &[kind], &body].concat()
}

/// An OPEN from AS 65001 with hold time 90.
pub(crate) fn open(id: &str, capabilities: &[&str]) -> Vec<u8> {
    open_with(&format!("04 fde9 005a {id}"), capabilities)
}

pub(crate) fn open_with(fixed: &str, capabilities: &[&str]) -> Vec<u8> {
    let capabilities = capabilities.join(" ");
    let len = hex(&capabilities).len();
    message(1, &format!("{fixed} {:02x} 02 {len:02x} {capabilities}", len + 2))
}

pub(crate) fn keepalive() -> Vec<u8> {
    message(4, "")
}

pub(crate) fn notification(body: &str) -> Vec<u8> {
    message(3, body)
}

pub(crate) fn holds(message: &[u8], part: &str) -> bool {
    let part = hex(part);
    message.windows(part.len()).any(|window| window == part)
}

impl Script {
    pub(crate) fn new(config: SessionConfig) -> Self {
        Self::of(Peer::new(identity(), config, 1))
    }

    pub(crate) fn of(peer: Peer) -> Self {
        let (dials, log, written) = Default::default();
        let mut script =
            Self { peer, now: Time::from_micros(1_000_000), reading: true, dials, log, written };
        script.act(|peer, now| peer.start(now));
        script
    }

    /// A session that we dialled, with everything sent so far taken.
    pub(crate) fn established(config: SessionConfig, capabilities: &[&str]) -> (Self, LinkId) {
        let mut script = Self::new(config);
        let link = script.answer_dial();
        script.establish(link, &open(LOWER, capabilities));
        (script, link)
    }

    pub(crate) fn establish(&mut self, link: LinkId, open: &[u8]) {
        self.feed(link, &[open, &keepalive()].concat());
        assert_eq!(self.state(link), Some(State::Established), "{:?}", self.log);
        self.take(link);
    }

    /// Calls the peer, then does what it asks.
    pub(crate) fn act<T>(&mut self, call: impl FnOnce(&mut Peer, Time) -> T) -> T {
        let result = call(&mut self.peer, self.now);
        while let Some(output) = self.peer.poll_output() {
            match &output {
                Output::Connect { link, port, .. } => self.dials.push_back((*link, *port)),
                Output::WantsWrite { link, .. } if self.reading => {
                    self.peer.poll_transmit(
                        self.now,
                        *link,
                        self.written.entry(*link).or_default(),
                    );
                }
                Output::Close { link, farewell, .. } => {
                    self.written.entry(*link).or_default().extend_from_slice(farewell);
                    self.dials.retain(|(dial, _)| dial != link);
                }
                _ => {}
            }
            self.log.push(output);
        }
        result
    }

    pub(crate) fn answer_dial(&mut self) -> LinkId {
        let (link, _) = self.dials.pop_front().expect("a dial");
        self.act(|peer, now| peer.handle_connected(now, link));
        link
    }

    pub(crate) fn accept(&mut self) -> LinkId {
        self.act(|peer, now| peer.handle_accept(now, 179)).expect("an accepted connection")
    }

    pub(crate) fn cut(&mut self, link: LinkId) {
        self.act(|peer, now| peer.handle_closed(now, link, "connection reset"));
    }

    /// Delivers bytes, and describes what is handed to the caller.
    pub(crate) fn feed(&mut self, link: LinkId, mut bytes: &[u8]) -> Vec<String> {
        let mut received = Vec::new();
        while !bytes.is_empty() {
            received.extend(
                self.act(|peer, now| peer.handle_bytes(now, link, &mut bytes).map(describe)),
            );
        }
        received
    }

    /// The messages written since the last call.
    pub(crate) fn take(&mut self, link: LinkId) -> Vec<Vec<u8>> {
        let mut bytes = self.written.remove(&link).unwrap_or_default();
        let next = || {
            let len = u16::from_be_bytes([*bytes.get(16)?, bytes[17]]);
            Some(bytes.split_to(len.into()).to_vec())
        };
        std::iter::from_fn(next).collect()
    }

    pub(crate) fn advance(&mut self, time: Duration) {
        let end = self.now + time;
        while self.peer.poll_timeout().is_some_and(|at| at <= end) {
            self.next_timeout();
        }
        self.now = end;
    }

    /// Jumps to the next timer, and says how far that was.
    pub(crate) fn next_timeout(&mut self) -> Duration {
        let at = self.peer.poll_timeout().expect("a timer");
        let wait = at.saturating_duration_since(self.now);
        self.now += wait;
        self.act(|peer, now| peer.handle_timeout(now));
        wait
    }

    pub(crate) fn wait_for_dial(&mut self) -> Duration {
        let mut wait = Duration::ZERO;
        while self.dials.is_empty() {
            wait += self.next_timeout();
        }
        wait
    }

    pub(crate) fn state(&self, link: LinkId) -> Option<State> {
        self.peer
            .sessions()
            .iter()
            .find(|session| session.link == Some(link))
            .map(|session| session.state)
    }

    pub(crate) fn terms(&self, link: LinkId) -> &Negotiated {
        self.peer.negotiated(link).expect("a session")
    }

    /// Why the link ended, and whether gracefully.
    pub(crate) fn ending(&self, of: LinkId) -> Option<(&CloseReason, bool)> {
        self.log.iter().find_map(|output| match output {
            Output::Down { link, reason, graceful, .. } if *link == of => Some((reason, *graceful)),
            Output::Failed { link, reason, .. } if *link == of => Some((reason, false)),
            _ => None,
        })
    }

    #[track_caller]
    pub(crate) fn assert_closed_with(&mut self, link: LinkId, body: &str) {
        assert_eq!(self.take(link).last(), Some(&notification(body)), "{:?}", self.ending(link));
        let closes = |output: &&Output| matches!(output, Output::Close { link: closed, .. } if *closed == link);
        assert_eq!(self.log.iter().filter(closes).count(), 1);
    }
}

/// The wait is `base` seconds, less at most a quarter for jitter.
#[track_caller]
pub(crate) fn assert_about(wait: Duration, base: u64) {
    assert!((secs(base) * 3 / 4..=secs(base)).contains(&wait), "{wait:?} is not about {base} s");
}

fn describe(received: Received<'_>) -> String {
    match received {
        Received::Update(update) => {
            let withdrawn = update.withdrawn().map(|section| format!("-{}", section.family()));
            let announced = update.announced().map(|section| match section.family().index() {
                Some(_) => format!("+{}", section.family()),
                None => format!("+{} {:02x?}", section.family(), section.raw()),
            });
            withdrawn.chain(announced).collect::<Vec<_>>().join(" ")
        }
        Received::Refresh(refresh) => refresh.to_string(),
        _ => unreachable!(),
    }
}
