//! Tests a router of your own against a real speaker, in virtual time. This one is a route
//! collector built on `bgp-fsm`, whose timers the simulator runs.
//!
//! Run it with `cargo run -p bgp-rib --features sim --example own_router`.

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use bgp_fsm::{Identity, LinkId, Output, Peer, Received, RemoteAsn, SessionConfig, Time};
use bgp_rib::sim::{Host, Router, RouterIo, Sim, Socket};
use bgp_rib::{Config, PeerConfig, Routes};
use bgp_wire::{Asn, Ipv4Prefix, RouteChange, Update};
use bytes::BytesMut;

const SPEAKER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const COLLECTOR: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);

fn main() -> Result<(), Box<dyn Error>> {
    let config = Config::new(Asn(65000), SPEAKER)
        .with_peer(PeerConfig::new(IpAddr::from(COLLECTOR), RemoteAsn::Internal))
        .with_routes(Routes::unicast("203.0.113.0/24".parse()?));
    let mut sim = Sim::new(1);
    let speaker = sim.add_speaker("speaker", config)?;
    let host = Host::new("collector").address(IpAddr::from(COLLECTOR));
    let collector = sim.add_router(host, Collector::new);
    let learned = |sim: &Sim| sim.router::<Collector>(collector).prefixes.len();

    // Both ends dial, and one connection wins. The collector's KEEPALIVEs keep it up for an hour.
    sim.run_for(Duration::from_secs(3600));
    assert_eq!(learned(&sim), 1);
    assert!(!sim.peek_transcript().with_events().to_string().contains("session down"));

    // In a black hole, the collector's own hold timer ends the session.
    sim.cut(speaker, collector);
    sim.run_for(Duration::from_secs(90));
    assert_eq!(learned(&sim), 0);
    sim.heal(speaker, collector);
    sim.run_for(Duration::from_secs(300));
    assert_eq!(learned(&sim), 1);

    // A restart builds a new collector, which learns the route again.
    sim.restart(collector);
    assert_eq!(learned(&sim), 0);
    sim.settle();
    assert_eq!(learned(&sim), 1);

    print!("{}", sim.transcript().with_events());
    Ok(())
}

/// Keeps the IPv4 prefixes that one neighbour announces.
struct Collector {
    peer: Peer,
    sockets: BTreeMap<LinkId, Socket>,
    prefixes: BTreeSet<Ipv4Prefix>,
}

impl Collector {
    fn new(seed: u64) -> Self {
        let identity = Identity::new(Asn(65000), COLLECTOR);
        let peer = Peer::try_new(identity, SessionConfig::new(RemoteAsn::Internal), seed);
        let peer = peer.expect("these settings are valid");
        Self { peer, sockets: BTreeMap::new(), prefixes: BTreeSet::new() }
    }

    fn link(&self, socket: Socket) -> LinkId {
        let found = self.sockets.iter().find(|(_, known)| **known == socket);
        *found.expect("the simulator tells only of sockets that we have not closed").0
    }

    /// Does what the state machine asks for. It follows every call into it.
    fn serve(&mut self, io: &mut RouterIo<'_>) {
        while let Some(output) = self.peer.poll_output() {
            match output {
                Output::Connect { link, port, .. } => {
                    self.sockets.insert(link, io.dial(SocketAddr::new(SPEAKER.into(), port)));
                }
                Output::WantsWrite { link, .. } => self.write(io, link),
                Output::Close { link, farewell, .. } => {
                    if let Some(socket) = self.sockets.remove(&link) {
                        io.send(socket, &farewell);
                        io.close(socket);
                    }
                }
                Output::Down { reason, .. } => {
                    io.log(format_args!("session down: {reason}"));
                    self.prefixes.clear();
                }
                _ => {}
            }
        }
    }

    fn write(&mut self, io: &mut RouterIo<'_>, link: LinkId) {
        if let Some(&socket) = self.sockets.get(&link)
            && io.is_writable(socket)
        {
            let mut out = BytesMut::new();
            self.peer.poll_transmit(io.now(), link, &mut out);
            io.send(socket, &out);
        }
    }
}

impl Router for Collector {
    fn start(&mut self, io: &mut RouterIo<'_>) {
        self.peer.start(io.now());
        self.serve(io);
    }

    fn handle_accept(&mut self, io: &mut RouterIo<'_>, socket: Socket) {
        let Some(link) = self.peer.handle_accept(io.now(), io.endpoints(socket).local.port())
        else {
            return io.close(socket);
        };
        self.sockets.insert(link, socket);
        self.serve(io);
    }

    fn handle_connected(&mut self, io: &mut RouterIo<'_>, socket: Socket) {
        self.peer.handle_connected(io.now(), self.link(socket));
        self.serve(io);
    }

    fn handle_bytes(&mut self, io: &mut RouterIo<'_>, socket: Socket, mut bytes: &[u8]) {
        let link = self.link(socket);
        while !bytes.is_empty() {
            if let Some(Received::Update(update)) =
                self.peer.handle_bytes(io.now(), link, &mut bytes)
            {
                apply(&update, &mut self.prefixes);
            }
            self.serve(io);
        }
    }

    fn handle_writable(&mut self, io: &mut RouterIo<'_>, socket: Socket) {
        self.write(io, self.link(socket));
    }

    fn handle_closed(&mut self, io: &mut RouterIo<'_>, socket: Socket, cause: &str) {
        self.peer.handle_closed(io.now(), self.link(socket), cause);
        self.serve(io);
    }

    fn poll_timeout(&self) -> Option<Time> {
        self.peer.poll_timeout()
    }

    fn handle_timeout(&mut self, io: &mut RouterIo<'_>) {
        self.peer.handle_timeout(io.now());
        self.serve(io);
    }
}

fn apply(update: &Update<'_>, prefixes: &mut BTreeSet<Ipv4Prefix>) {
    for change in update.changes() {
        match change {
            RouteChange::WithdrawFamily(_) => prefixes.clear(),
            RouteChange::Withdraw(routes) => {
                for (_, prefix) in routes.iter::<Ipv4Prefix>() {
                    prefixes.remove(&prefix);
                }
            }
            RouteChange::Announce(announced) => {
                prefixes.extend(announced.routes().iter::<Ipv4Prefix>().map(|(_, prefix)| prefix));
            }
        }
    }
}

#[test]
fn collector_follows_the_speaker_through_faults() {
    main().unwrap();
}
