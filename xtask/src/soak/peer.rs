//! One scripted session: a thread that keeps its table, and one that sends KEEPALIVEs.

use std::collections::HashSet;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use socket2::{Domain, Socket, Type};

use super::eventually;
use crate::bench::wire::{self, ASN, Family, Nlri, Path, Update};
use crate::lab::Host;

const TICK: Duration = Duration::from_millis(250);
/// As in the Internet's table.
const ROUTES_PER_PATH: usize = 5;

/// Dropping it ends the connection without a NOTIFICATION.
pub(super) struct Peer {
    family: Family,
    stream: TcpStream,
    shared: Arc<Shared>,
}

pub(super) struct Shared {
    pub(super) stops_reading: AtomicBool,
    pub(super) stops_keepalives: AtomicBool,
    writer: Mutex<TcpStream>,
    seen: Mutex<Seen>,
}

/// What the speaker has sent.
#[derive(Default)]
pub(super) struct Seen {
    pub(super) table: HashSet<Nlri, foldhash::fast::RandomState>,
    pub(super) updates: u64,
    pub(super) longest_silence: Duration,
    /// Why the session is over.
    pub(super) end: Option<String>,
}

/// Connects to the speaker from `source`, and says nothing. Call it inside the host.
pub(super) fn dial(source: Ipv4Addr) -> Result<TcpStream> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.bind(&SocketAddr::from((source, 0)).into())?;
    socket.connect(&SocketAddr::from((Ipv4Addr::LOCALHOST, 179)).into())?;
    Ok(socket.into())
}

/// Distinct prefixes, scattered over the address space.
pub(super) fn prefixes(family: Family, numbers: impl Iterator<Item = u32>) -> Vec<Nlri> {
    let prefix = |number: u32| {
        let scattered = u128::from(number.wrapping_mul(0x9e37_79b1) & 0x3f_ffff);
        match family {
            Family::Ipv4 => Nlri::new(24, (0x40_0000 | scattered) << 104),
            _ => Nlri::new(48, (0x2400 << 32 | scattered) << 80),
        }
    };
    numbers.map(prefix).collect()
}

impl Peer {
    /// Opens a session from 127.0.0.`number` and waits for its first End-of-RIB. It offers
    /// multisession and a long hold time, so that the speaker's configuration decides both.
    pub(super) fn establish(host: &Host, number: u8, family: Family) -> Result<Self> {
        let stream = host.enter(|| dial(Ipv4Addr::new(127, 0, 0, number)))?;
        let ([high, low], afi) = (ASN.to_be_bytes(), if family == Family::Ipv4 { 1 } else { 2 });
        let fixed = [0, 47, wire::OPEN, 4, high, low, 0, 240, 10, 0, 0, number, 18, 2, 16];
        let capabilities = [1, 4, 0, afi, 0, 1, 65, 4, 0, 0, high, low, 68, 2, 0x80, 1];
        (&stream)
            .write_all(&[&[0xff; 16][..], &fixed, &capabilities, &wire::keepalive()].concat())?;

        let (stops_reading, stops_keepalives, seen) = Default::default();
        let writer = Mutex::new(stream.try_clone()?);
        let shared = Arc::new(Shared { stops_reading, stops_keepalives, writer, seen });
        let (reader, ticker, input) = (shared.clone(), shared.clone(), stream.try_clone()?);
        thread::spawn(move || {
            let end = reader.read(family, input).err().map(|error| error.to_string());
            lock(&reader.seen).end = end;
        });
        thread::spawn(move || {
            while lock(&ticker.seen).end.is_none() {
                thread::sleep(TICK);
                if !ticker.stops_keepalives.load(SeqCst) {
                    // The reader reports a connection that has ended.
                    let _ = ticker.send(&wire::keepalive());
                }
            }
        });
        let peer = Self { family, stream, shared };
        eventually("the session", || Ok(peer.alive()?.updates > 0))?;
        Ok(peer)
    }

    pub(super) fn switches(&self) -> &Shared {
        &self.shared
    }

    pub(super) fn announce(&self, routes: &[Nlri], first_community: u32) -> Result<()> {
        let next_hop = match self.family {
            Family::Ipv4 => vec![192, 0, 2, 9],
            _ => (0x2001_0db8_u128 << 96 | 9).to_be_bytes().into(),
        };
        let mut out = Vec::new();
        for (community, routes) in (first_community..).zip(routes.chunks(ROUTES_PER_PATH)) {
            let mut attributes = vec![0x40, 1, 1, 0, 0x40, 2, 0, 0x40, 5, 4, 0, 0, 0, 100];
            wire::attribute(wire::COMMUNITIES, &community.to_be_bytes(), &mut attributes);
            Path { next_hop: next_hop.clone(), attributes }.announce(self.family, routes, &mut out);
        }
        self.shared.send(&out)
    }

    pub(super) fn withdraw(&self, routes: &[Nlri]) -> Result<()> {
        let mut out = Vec::new();
        wire::withdraw(self.family, routes, &mut out);
        self.shared.send(&out)
    }

    /// What it has seen, unless its session has ended.
    pub(super) fn alive(&self) -> Result<MutexGuard<'_, Seen>> {
        let seen = lock(&self.shared.seen);
        seen.end.clone().map_or(Ok(seen), |end| bail!("a session dropped: {end}"))
    }

    /// Waits until it holds these routes and no others.
    pub(super) fn holds_exactly(&self, routes: &[Nlri]) -> Result<()> {
        eventually(&format!("a table of {} routes", routes.len()), || {
            let table = &self.alive()?.table;
            Ok(table.len() == routes.len() && routes.iter().all(|route| table.contains(route)))
        })
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.stream.shutdown(Shutdown::Both);
        self.shared.stops_reading.store(false, SeqCst);
    }
}

impl Shared {
    fn send(&self, bytes: &[u8]) -> Result<()> {
        Ok(lock(&self.writer).write_all(bytes)?)
    }

    /// Reads until the session ends, which is the error.
    fn read(&self, family: Family, mut input: TcpStream) -> Result<()> {
        let (mut pending, mut buffer, mut last) = (Vec::new(), vec![0; 1 << 16], Instant::now());
        loop {
            while self.stops_reading.load(SeqCst) {
                thread::sleep(TICK);
            }
            let length = input.read(&mut buffer)?;
            ensure!(length > 0, "the speaker closed the connection");
            pending.extend(&buffer[..length]);
            let (mut seen, mut rest) = (lock(&self.seen), &pending[..]);
            seen.longest_silence = seen.longest_silence.max(last.elapsed());
            last = Instant::now();
            while let Some((kind, body)) = wire::take_message(&mut rest)? {
                ensure!(kind != wire::NOTIFICATION, "the speaker sent NOTIFICATION {body:?}");
                if kind == wire::UPDATE {
                    seen.apply(Update::parse(family, body)?)?;
                }
            }
            pending.drain(..pending.len() - rest.len());
        }
    }
}

impl Seen {
    fn apply(&mut self, mut update: Update<'_>) -> Result<()> {
        self.updates += 1;
        while !update.withdrawn.is_empty() {
            self.table.remove(&Nlri::take(&mut update.withdrawn)?);
        }
        while !update.announced.is_empty() {
            self.table.insert(Nlri::take(&mut update.announced)?);
        }
        Ok(())
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("no thread of a peer panics")
}
