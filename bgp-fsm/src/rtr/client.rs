//! The client's public calls, its connection's life and its timers.

use alloc::collections::VecDeque;
use alloc::string::String;
use core::time::Duration;

use bgp_wire::rtr::{Intervals, Version};
use bgp_wire::{Aspa, Vrp};
use bytes::{Bytes, BytesMut};

use super::connection::{Connection, News, Session};
use super::ending::{Ending, Loss, Retry};
use super::records::Records;
use super::{Output, State, Status};
use crate::Time;

/// How long a dial may take, with the lookup of a name.
const DIAL_TIME: Duration = Duration::from_secs(30);
/// The wait after the first failure.
const FIRST_WAIT: Duration = Duration::from_secs(1);
/// A connection that has served for this long makes up for all earlier failures. A shorter one
/// does not, or a cache that breaks just after each answer would be loaded once a second.
const STABLE_TIME: Duration = Duration::from_secs(60);

/// The settings of a [`Client`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClientConfig {
    /// The version to ask for first. The default is 2. Some caches say version 2 and send ASPA
    /// records in an obsolete layout, and they need 1.
    pub max_version: Version,
    /// The most validated ROA payloads. The default is 4,000,000.
    pub max_vrps: usize,
    /// The most ASPA records. The default is 500,000.
    pub max_aspas: usize,
    /// The most providers in all ASPA records together. The default is 4,000,000.
    pub max_providers: usize,
}

impl Default for ClientConfig {
    fn default() -> Self {
        Self {
            max_version: Version::V2,
            max_vrps: 4_000_000,
            max_aspas: 500_000,
            max_providers: 4_000_000,
        }
    }
}

/// The router's side of RTR with one cache. The [module's page](super) has an example.
///
/// After any call that takes `&mut self`, call [`poll_output`](Self::poll_output) until it gives
/// `None`, and then [`poll_timeout`](Self::poll_timeout). A call about a connection that the client
/// has closed does nothing.
#[derive(Debug)]
pub struct Client {
    config: ClientConfig,
    link: Link,
    /// The version for the next connection, if that begins with a Reset Query.
    offer: Version,
    /// What lets the next connection begin with a Serial Query.
    session: Option<Session>,
    records: Records,
    /// When the last End of Data came, while we hold its records.
    updated: Option<Time>,
    intervals: Intervals,
    /// The wait after the next failure.
    wait: Duration,
    updates: u64,
    failures: u64,
    error: Option<String>,
    outputs: VecDeque<Output>,
}

#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "a client has one, and it is nearly always open")]
enum Link {
    Waiting { until: Time },
    Dialling { until: Time },
    Open { connection: Connection, serving_since: Option<Time> },
    Stopped,
}

impl Client {
    /// Starts a client, which at once asks for a connection.
    pub fn new(config: ClientConfig, now: Time) -> Self {
        Self {
            config,
            link: Link::Dialling { until: now + DIAL_TIME },
            offer: config.max_version,
            session: None,
            records: Records::default(),
            updated: None,
            intervals: Intervals::default(),
            wait: FIRST_WAIT,
            updates: 0,
            failures: 0,
            error: None,
            outputs: [Output::Connect].into(),
        }
    }

    /// Begins anew with these settings: a new connection, and a Reset Query. The records stay
    /// until that is answered or they expire.
    pub fn restart(&mut self, now: Time, config: ClientConfig) {
        self.stop();
        (self.config, self.offer, self.session) = (config, config.max_version, None);
        (self.link, self.wait) = (Link::Waiting { until: now }, FIRST_WAIT);
    }

    /// Closes the connection, and dials no more. The records stay until they expire.
    pub fn stop(&mut self) {
        self.close(Bytes::new());
    }

    /// Reports that the dial has succeeded.
    pub fn handle_connected(&mut self, now: Time) {
        if let Link::Dialling { .. } = self.link {
            let connection = Connection::new(now, self.offer, self.session);
            self.link = Link::Open { connection, serving_since: None };
            self.outputs.push_back(Output::WantsWrite);
        }
    }

    /// Reports that the dial has failed or the connection has ended. `cause` is for the operator.
    pub fn handle_closed(&mut self, now: Time, cause: &str) {
        match &self.link {
            // StayRTR often hangs up on an old Session ID before its Error Report has left.
            Link::Open { connection, .. } if connection.is_resuming() => {
                self.end(now, Ending::anew(self.config.max_version));
            }
            Link::Dialling { .. } | Link::Open { .. } => self.end(now, Ending::lost(cause)),
            Link::Waiting { .. } | Link::Stopped => {}
        }
    }

    /// Takes bytes from the cache, split in any way.
    pub fn handle_bytes(&mut self, now: Time, mut bytes: &[u8]) {
        while let Link::Open { connection, .. } = &mut self.link
            && !bytes.is_empty()
        {
            match connection.receive(now, &mut bytes, &mut self.records, &self.config) {
                Ok(News::Nothing) => {}
                Ok(News::Query) => self.outputs.push_back(Output::WantsWrite),
                Ok(News::NoData(cause)) => {
                    self.session = None;
                    let until = now + self.next_wait(now);
                    if let Link::Open { connection, serving_since } = &mut self.link {
                        connection.rest_until(until);
                        *serving_since = None;
                    }
                    self.note_failure(cause);
                }
                Ok(News::Update { update, session, intervals }) => {
                    self.outputs.push_back(Output::Update(update));
                    self.note_success(now, session, intervals);
                }
                Err(ending) => self.end(now, ending),
            }
        }
    }

    /// Runs the timers that are due. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now: Time) {
        if self.expires().is_some_and(|expires| expires <= now) {
            self.expire(now);
        }
        match &mut self.link {
            Link::Waiting { until } if *until <= now => {
                self.link = Link::Dialling { until: now + DIAL_TIME };
                self.outputs.push_back(Output::Connect);
            }
            Link::Dialling { until } if *until <= now => {
                self.end(now, Ending::lost("the connection could not be made in time"));
            }
            Link::Open { connection, .. } if connection.deadline() <= now => {
                match connection.handle_deadline(now) {
                    Ok(()) => self.outputs.push_back(Output::WantsWrite),
                    Err(ending) => self.end(now, ending),
                }
            }
            _ => {}
        }
    }

    /// The next thing to do or to know.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Appends the query that waits to be sent, if there is one.
    pub fn poll_transmit(&mut self, out: &mut BytesMut) {
        if let Link::Open { connection, .. } = &mut self.link {
            connection.transmit(out);
        }
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Time> {
        let link = match &self.link {
            Link::Waiting { until } | Link::Dialling { until } => Some(*until),
            Link::Open { connection, .. } => Some(connection.deadline()),
            Link::Stopped => None,
        };
        link.into_iter().chain(self.expires()).min()
    }

    /// The payloads as of the last End of Data, in order.
    pub fn vrps(&self) -> impl Iterator<Item = Vrp> {
        self.records.vrps()
    }

    /// The ASPA records as of the last End of Data, in order.
    pub fn aspas(&self) -> impl Iterator<Item = &Aspa> {
        self.records.aspas()
    }

    /// What the client is doing, and what it holds.
    pub fn status(&self) -> Status {
        let [ipv4, ipv6, aspas] = self.records.counts();
        Status {
            state: match self.link {
                Link::Waiting { .. } | Link::Stopped => State::Idle,
                Link::Dialling { .. } => State::Connecting,
                Link::Open { serving_since: None, .. } => State::Loading,
                Link::Open { .. } => State::Established,
            },
            version: self.session.map(|session| session.version),
            session: self.session.map(|session| session.id),
            serial: self.session.map(|session| session.serial),
            intervals: self.intervals,
            updated: self.updated,
            expires: self.expires(),
            ipv4,
            ipv6,
            aspas,
            updates: self.updates,
            failures: self.failures,
            error: self.error.clone(),
        }
    }

    fn expires(&self) -> Option<Time> {
        self.updated.map(|updated| updated + seconds(self.intervals.expire))
    }

    fn expire(&mut self, now: Time) {
        self.flush();
        self.note_failure("its records have expired".into());
        // What the cache sends after a Serial Query would change records that we no longer have.
        if matches!(&self.link, Link::Open { connection, .. } if connection.builds_on_records()) {
            self.close(Bytes::new());
            self.link = Link::Waiting { until: now };
        }
    }

    fn flush(&mut self) {
        (self.records, self.session) = Default::default();
        if self.updated.take().is_some() {
            self.outputs.push_back(Output::Flush);
        }
    }

    fn note_success(&mut self, now: Time, session: Session, intervals: Intervals) {
        (self.session, self.updated, self.error) = (Some(session), Some(now), None);
        self.intervals = within_ranges(intervals);
        self.updates += 1;
        if let Link::Open { connection, serving_since } = &mut self.link {
            connection.rest_until(now + seconds(self.intervals.refresh));
            serving_since.get_or_insert(now);
        }
    }

    fn note_failure(&mut self, cause: String) {
        self.failures += 1;
        self.error = Some(cause.clone());
        self.outputs.push_back(Output::Failed { cause });
    }

    fn next_wait(&mut self, now: Time) -> Duration {
        if let Link::Open { serving_since: Some(since), .. } = self.link
            && now - since >= STABLE_TIME
        {
            self.wait = FIRST_WAIT;
        }
        let wait = self.wait.min(seconds(self.intervals.retry));
        self.wait = wait * 2;
        wait
    }

    fn end(&mut self, now: Time, ending: Ending) {
        let (until, offer) = match ending.retry {
            Retry::AfterWait => (now + self.next_wait(now), self.config.max_version),
            Retry::AtOnce(version) => (now, version),
        };
        self.close(ending.farewell.freeze());
        (self.link, self.offer) = (Link::Waiting { until }, offer);
        match ending.loss {
            Loss::Nothing => {}
            Loss::Session => self.session = None,
            Loss::Records => self.flush(),
        }
        if let Some(cause) = ending.cause {
            self.note_failure(cause);
        }
    }

    fn close(&mut self, farewell: Bytes) {
        let old = core::mem::replace(&mut self.link, Link::Stopped);
        if let Link::Dialling { .. } | Link::Open { .. } = old {
            self.outputs.push_back(Output::Close { farewell });
        }
    }
}

/// RFC 8210 §6. A cache that would let its records expire between two queries is asked sooner.
fn within_ranges(intervals: Intervals) -> Intervals {
    let expire = intervals.expire.clamp(600, 172_800);
    let before_expiry = |interval: u32| if interval < expire { interval } else { expire / 2 };
    Intervals {
        refresh: before_expiry(intervals.refresh.clamp(1, 86_400)),
        retry: before_expiry(intervals.retry.clamp(1, 7200)),
        expire,
    }
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}
