//! The event loop that plays all of the daemon's peers, on one thread.
//!
//! It shares two cores with the daemon, so while bytes flow it only writes feeds that were encoded
//! before, and reads into a log that notes when each piece came. The log is checked when the
//! daemon falls silent, and a result is dated by the log and not by the check.

use std::collections::{BTreeMap, VecDeque};
use std::io::{ErrorKind, Read, Write};
use std::ops::Range;
use std::rc::Rc;
use std::time::{Duration, Instant};
use std::{fmt, net, thread};

use anyhow::{Context, Result, bail, ensure};
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};

use super::view::View;
use super::wire;

/// The most that one socket may move in a turn.
const SHARE: usize = 256 << 10;
const LARGEST_LOG: usize = 1 << 30;
/// After this long without traffic, checking takes nothing from the daemon.
const SILENCE: Duration = Duration::from_millis(10);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(20);

/// The error of a run that was stopped at its time limit.
#[derive(Debug)]
pub(super) struct OverLimit {
    wrong: usize,
}

impl fmt::Display for OverLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} routes were still missing or wrong at the time limit", self.wrong)
    }
}

impl std::error::Error for OverLimit {}

/// The established sessions, by the peer's number.
pub(super) struct Peers<'t> {
    /// A rest after each turn that empties the sockets. A reader that wakes for every segment
    /// makes a daemon with small writes pay for the waking, which a remote peer would not.
    pub(super) rest: Duration,
    poll: Poll,
    events: Events,
    sessions: BTreeMap<usize, Session<'t>>,
    /// Sessions whose socket may have more to give or take.
    ready: Vec<usize>,
    log: Vec<u8>,
    unchecked: VecDeque<Piece>,
    last_traffic: Instant,
    last_keepalive: Instant,
    last_nudge: Instant,
}

struct Session<'t> {
    socket: TcpStream,
    outbox: VecDeque<Rc<[u8]>>,
    written: usize,
    /// The start of a message whose end has not been checked yet.
    partial: Vec<u8>,
    view: Option<View<'t>>,
}

/// The bytes of one read.
struct Piece {
    peer: usize,
    bytes: Range<usize>,
    time: Instant,
}

impl<'t> Peers<'t> {
    /// No sessions yet, and a log with room for about `expected` bytes.
    pub(super) fn new(expected: usize) -> Result<Peers<'t>> {
        Ok(Peers {
            rest: Duration::ZERO,
            poll: Poll::new()?,
            events: Events::with_capacity(1024),
            sessions: BTreeMap::new(),
            ready: Vec::new(),
            // Not zeros, so that the pages are mapped now and not while the clock runs.
            log: vec![1; expected.clamp(16 * SHARE, LARGEST_LOG)],
            unchecked: VecDeque::new(),
            last_traffic: Instant::now(),
            last_keepalive: Instant::now(),
            last_nudge: Instant::now(),
        })
    }

    /// Takes over an established session. A receiver has a view; a feeder ignores routes.
    pub(super) fn add(
        &mut self,
        peer: usize,
        socket: net::TcpStream,
        view: Option<View<'t>>,
    ) -> Result<()> {
        socket.set_nonblocking(true)?;
        let mut socket = TcpStream::from_std(socket);
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut socket, Token(peer), interest)?;
        let (outbox, partial) = (VecDeque::new(), Vec::new());
        self.sessions.insert(peer, Session { socket, outbox, written: 0, partial, view });
        Ok(())
    }

    /// Closes a session without a word.
    pub(super) fn remove(&mut self, peer: usize) {
        self.sessions.remove(&peer);
    }

    /// Queues whole messages.
    pub(super) fn send(&mut self, peer: usize, bytes: Rc<[u8]>) {
        self.sessions.get_mut(&peer).expect("the peer is connected").outbox.push_back(bytes);
        self.ready.push(peer);
    }

    pub(super) fn view(&mut self, peer: usize) -> &mut View<'t> {
        let session = self.sessions.get_mut(&peer);
        session.and_then(|session| session.view.as_mut()).expect("the peer is a connected receiver")
    }

    /// Runs until everything is sent and every receiver holds exactly what it should. Returns the
    /// moment at which the last one did.
    pub(super) fn converge(&mut self, limit: Duration) -> Result<Instant> {
        let deadline = Instant::now() + limit;
        while !self.unchecked.is_empty() || !self.is_converged() {
            if Instant::now() > deadline {
                self.check_all()?;
                ensure!(self.is_converged(), OverLimit { wrong: self.wrong() });
            } else {
                self.nudge();
                self.turn(deadline, true)?;
            }
        }
        self.views().map(|view| view.right_since).max().context("there is no receiver")
    }

    /// Moves bytes for a while, and checks them only if the log fills.
    pub(super) fn run_for(&mut self, period: Duration) -> Result<()> {
        let end = Instant::now() + period;
        while Instant::now() < end {
            self.turn(end, false)?;
        }
        Ok(())
    }

    fn views(&self) -> impl Iterator<Item = &View<'t>> {
        self.sessions.values().filter_map(|session| session.view.as_ref())
    }

    fn wrong(&self) -> usize {
        self.views().map(|view| view.wrong).sum()
    }

    fn is_converged(&self) -> bool {
        self.sessions.values().all(|session| {
            session.outbox.is_empty() && session.view.as_ref().is_none_or(|view| view.wrong == 0)
        })
    }

    fn log_end(&self) -> usize {
        self.unchecked.back().map_or(0, |piece| piece.bytes.end)
    }

    fn turn(&mut self, deadline: Instant, may_check: bool) -> Result<()> {
        if self.last_keepalive.elapsed() > KEEPALIVE_INTERVAL {
            self.send_keepalives();
        }
        let pressed = self.log_end() > self.log.len() / 4 * 3;
        let check = (pressed || may_check && self.last_traffic.elapsed() >= SILENCE)
            && !self.unchecked.is_empty();
        let timeout = if check || !self.ready.is_empty() {
            Duration::ZERO
        } else {
            SILENCE.min(deadline.saturating_duration_since(Instant::now()))
        };
        match self.poll.poll(&mut self.events, Some(timeout)) {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            result => result?,
        }
        let mut ready = std::mem::take(&mut self.ready);
        ready.extend(self.events.iter().map(|event| event.token().0));
        ready.sort_unstable();
        ready.dedup();
        if check && ready.is_empty() {
            return self.check_one();
        }
        for peer in ready {
            self.serve(peer).with_context(|| format!("peer {peer}"))?;
        }
        if self.ready.is_empty() && !check {
            thread::sleep(self.rest);
        }
        Ok(())
    }

    fn send_keepalives(&mut self) {
        self.last_keepalive = Instant::now();
        for peer in self.sessions.keys().copied().collect::<Vec<_>>() {
            self.send(peer, wire::keepalive().into());
        }
    }

    /// BIRD 2 can sleep for three seconds with its last UPDATEs unsent, until anything wakes it.
    /// On a real network something would, so a silent daemon gets a KEEPALIVE.
    fn nudge(&mut self) {
        if self.last_traffic.max(self.last_nudge).elapsed() >= SILENCE
            && let Some(&peer) = self.sessions.keys().next_back()
        {
            self.last_nudge = Instant::now();
            self.send(peer, wire::keepalive().into());
        }
    }

    /// One read and one write.
    fn serve(&mut self, peer: usize) -> Result<()> {
        if self.log_end() + SHARE > self.log.len() {
            self.check_all()?;
        }
        let start = self.log_end();
        let Some(session) = self.sessions.get_mut(&peer) else { return Ok(()) };
        let read = match session.socket.read(&mut self.log[start..start + SHARE]) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
            Ok(0) | Err(_) => {
                // A NOTIFICATION in the log would be the better explanation.
                self.check_all()?;
                bail!("the daemon closed the connection");
            }
            Ok(read) => read,
        };
        if read > 0 {
            let piece = Piece { peer, bytes: start..start + read, time: Instant::now() };
            self.unchecked.push_back(piece);
        }
        if read > 0 || session.written > 0 {
            self.last_traffic = Instant::now();
        }
        if session.write()? || read == SHARE {
            self.ready.push(peer);
        }
        Ok(())
    }

    fn check_all(&mut self) -> Result<()> {
        while !self.unchecked.is_empty() {
            self.check_one()?;
        }
        Ok(())
    }

    fn check_one(&mut self) -> Result<()> {
        let Some(Piece { peer, bytes, time }) = self.unchecked.pop_front() else { return Ok(()) };
        let Some(session) = self.sessions.get_mut(&peer) else { return Ok(()) };
        session.check(&self.log[bytes], time).with_context(|| format!("peer {peer}"))
    }
}

impl Session<'_> {
    /// Returns whether there is more to write, and perhaps room for it.
    fn write(&mut self) -> Result<bool> {
        let Some(bytes) = self.outbox.front() else { return Ok(false) };
        match self.socket.write(&bytes[self.written..bytes.len().min(self.written + SHARE)]) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
            result => self.written += result?,
        }
        if self.written == bytes.len() {
            self.outbox.pop_front();
            self.written = 0;
        }
        Ok(!self.outbox.is_empty())
    }

    fn check(&mut self, bytes: &[u8], time: Instant) -> Result<()> {
        self.partial.extend(bytes);
        let mut rest = &self.partial[..];
        while let Some((kind, body)) = wire::take_message(&mut rest)? {
            match (kind, &mut self.view) {
                (wire::UPDATE, Some(view)) => view.apply(body, time)?,
                (wire::NOTIFICATION, _) => bail!("the daemon sent NOTIFICATION {body:?}"),
                _ => {}
            }
        }
        self.partial = rest.to_vec();
        Ok(())
    }
}
