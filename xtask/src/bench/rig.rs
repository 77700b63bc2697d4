//! The test rig: a daemon on one host as a route reflector, and its peers on another. Feeders are
//! non-clients and receivers are clients.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::ops::Range;
use std::rc::Rc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use socket2::{Domain, Socket, Type};

use super::peers::Peers;
use super::subject::{Running, Subject};
use super::table::{Marks, Table, internal_path};
use super::view::View;
use super::wire::{self, Family, Nlri};
use crate::lab::{Host, Lab, PATIENCE};

/// Where the daemon listens.
pub(super) const DAEMON: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);

/// The daemon's peers. Feeders are numbered from 0, and receivers follow.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub(super) family: Family,
    pub(super) feeders: usize,
    pub(super) receivers: usize,
    /// Whether receivers ask for route targets (RFC 4684).
    pub(super) constrained: bool,
}

impl Plan {
    pub(super) const fn new(family: Family, feeders: usize, receivers: usize) -> Plan {
        Plan { family, feeders, receivers, constrained: false }
    }

    pub(super) fn peers(&self) -> Range<usize> {
        0..self.feeders + self.receivers
    }

    pub(super) fn receivers(&self) -> Range<usize> {
        self.feeders..self.feeders + self.receivers
    }

    pub(super) fn families(&self, peer: usize) -> Vec<Family> {
        let constrained = self.constrained && self.receivers().contains(&peer);
        [self.family].into_iter().chain(constrained.then_some(Family::Rtc)).collect()
    }

    pub(super) fn address(peer: usize) -> Ipv4Addr {
        Ipv4Addr::new(10, 1, (peer / 250) as u8, (peer % 250) as u8 + 1)
    }
}

/// A running daemon and its peers.
pub(super) struct Rig<'t> {
    pub(super) daemon: Running,
    pub(super) peers: Peers<'t>,
    /// From starting the daemon until its first session was established.
    pub(super) start_up: Duration,
    plan: Plan,
    table: &'t Table,
    generator: Host,
    limit: Duration,
}

impl<'t> Rig<'t> {
    /// Starts the daemon with all of the plan's peers configured, and connects the first.
    pub(super) fn start(
        lab: &Lab,
        subject: Subject,
        plan: Plan,
        table: &'t Table,
        limit: Duration,
    ) -> Result<Rig<'t>> {
        let (host, generator) = (lab.bare_host("daemon")?, lab.bare_host("generator")?);
        host.link("eth0", &generator, "eth0")?;
        generator.ip("address add 10.0.0.2/24 dev eth0\nroute add local 10.1.0.0/16 dev lo")?;
        host.ip(&format!(
            "address add {DAEMON}/24 dev eth0
             address add fd00::1/64 dev eth0
             route add 10.1.0.0/16 via 10.0.0.2"
        ))?;
        let deliveries = table.len() * if plan.constrained { 2 } else { plan.receivers };
        let peers = Peers::new(48 * deliveries * plan.feeders.min(4))?;

        let start = Instant::now();
        let (daemon, first) = thread::scope(|scope| {
            let dial = || generator.enter(|| Ok((dial(plan, 0)?, start.elapsed())));
            let first = scope.spawn(dial);
            (subject.start(&host, plan), first.join().expect("dialling does not panic"))
        });
        let (daemon, (socket, start_up)) = (daemon?, first?);
        let mut rig = Rig { daemon, peers, start_up, plan, table, generator, limit };
        rig.peers.add(0, socket, None)?;
        rig.send_end_of_rib(0);
        Ok(rig)
    }

    /// Establishes the sessions of `peers`. Receivers among them expect nothing yet.
    pub(super) fn connect(&mut self, peers: Range<usize>) -> Result<()> {
        let nothing = self.table.nothing();
        for peer in peers {
            let view = self.plan.receivers().contains(&peer);
            self.connect_one(peer, view.then(|| View::new(self.table, nothing.clone())))?;
        }
        Ok(())
    }

    /// Establishes one session, and returns the moment at which it was.
    pub(super) fn connect_one(&mut self, peer: usize, view: Option<View<'t>>) -> Result<Instant> {
        let plan = self.plan;
        let (socket, time) = self.generator.enter(|| Ok((dial(plan, peer)?, Instant::now())))?;
        self.peers.add(peer, socket, view)?;
        self.send_end_of_rib(peer);
        Ok(time)
    }

    /// Has a receiver ask for the route targets of `vpns`.
    pub(super) fn join(&mut self, peer: usize, vpns: Range<u32>) {
        let mut path = internal_path(Family::Rtc, peer, 0, &[], None, Vec::new());
        path.next_hop = vec![10, 0, 0, 2];
        let mut bytes = Vec::new();
        path.announce(Family::Rtc, &vpns.map(Nlri::membership).collect::<Vec<_>>(), &mut bytes);
        self.peers.send(peer, bytes.into());
    }

    /// Sends `bytes` from the first feeder, and times how long `receiver` takes to hold `wanted`.
    pub(super) fn deliver(
        &mut self,
        bytes: &Rc<[u8]>,
        receiver: usize,
        wanted: &Marks,
    ) -> Result<Duration> {
        self.peers.view(receiver).expect(wanted.clone());
        self.peers.send(0, bytes.clone());
        self.time()
    }

    /// Starts sending what is queued, and times how long the receivers take to be right.
    pub(super) fn time(&mut self) -> Result<Duration> {
        let start = Instant::now();
        Ok(self.converge()?.saturating_duration_since(start))
    }

    /// [`Peers::converge`] within the time limit.
    pub(super) fn converge(&mut self) -> Result<Instant> {
        self.peers.converge(self.limit)
    }

    /// Waits until the daemon has nothing left to do, and checks that the receivers are still right.
    pub(super) fn settle(&mut self) -> Result<()> {
        const SAMPLE: Duration = Duration::from_millis(100);
        let start = Instant::now();
        loop {
            let before = self.daemon.cpu_time()?;
            self.peers.run_for(SAMPLE)?;
            if self.daemon.cpu_time()? < before + SAMPLE / 20 || start.elapsed() > self.limit {
                return self.converge().map(drop);
            }
        }
    }

    /// Spares a daemon that waits for the peer's initial table the wait.
    fn send_end_of_rib(&mut self, peer: usize) {
        let mut bytes = Vec::new();
        self.plan
            .families(peer)
            .into_iter()
            .for_each(|family| wire::end_of_rib(family, &mut bytes));
        self.peers.send(peer, bytes.into());
    }
}

/// Establishes a session, trying again while the daemon is not ready for it.
fn dial(plan: Plan, peer: usize) -> Result<TcpStream> {
    let start = Instant::now();
    loop {
        match handshake(plan, peer) {
            // The pause grows with the wait, so that it hardly adds to a start-up time.
            Err(_) if start.elapsed() < PATIENCE => thread::sleep(start.elapsed() / 20),
            result => return result.with_context(|| format!("establishing peer {peer}")),
        }
    }
}

fn handshake(plan: Plan, peer: usize) -> Result<TcpStream> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.bind(&SocketAddr::from((Plan::address(peer), 0)).into())?;
    socket.connect_timeout(&SocketAddr::from((DAEMON, 179)).into(), PATIENCE)?;
    let mut socket = TcpStream::from(socket);
    socket.set_nodelay(true)?;
    exchange_opens(&mut socket, &wire::open(Plan::address(peer), &plan.families(peer)))?;
    Ok(socket)
}

/// Takes a new connection to Established.
pub(crate) fn exchange_opens(socket: &mut TcpStream, open: &[u8]) -> Result<()> {
    socket.set_read_timeout(Some(PATIENCE))?;
    for (ours, expected) in [(open, wire::OPEN), (&wire::keepalive(), wire::KEEPALIVE)] {
        socket.write_all(ours)?;
        let mut header = [0; wire::HEADER_LEN];
        socket.read_exact(&mut header)?;
        let [.., high, low, kind] = header;
        let mut body =
            vec![0; usize::from(u16::from_be_bytes([high, low])).saturating_sub(header.len())];
        socket.read_exact(&mut body)?;
        ensure!(kind == expected, "expected a message of type {expected}, got {kind}: {body:?}");
    }
    Ok(socket.set_read_timeout(None)?)
}
