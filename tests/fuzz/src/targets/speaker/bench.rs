//! A speaker with a driver in virtual time, and a bystander whose session nothing may harm.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bgp_fsm::{State, Time};
use bgp_rib::{Action, Command, Config, ConnId, Endpoints, RouteQuery, Speaker, Usage};
use bgp_wire::{Family, encode_keepalive};

use super::super::oracle;
use super::super::samples::{self, encoded};
use super::wire::{Held, Wire};

/// The place of the bystander's connection; the input has the places below it.
pub(super) const BYSTANDER: usize = 8;
/// Far more turns than any input's work needs.
const MAX_TURNS: usize = 10_000;

pub(crate) struct Bench {
    speaker: Speaker,
    now: Time,
    pub(super) wires: [Option<Wire>; BYSTANDER + 1],
    /// Connections that the speaker has asked for and not yet got.
    dials: Vec<(ConnId, SocketAddr)>,
    /// What the bystander held before any other peer spoke.
    undisturbed: Vec<(Family, Held)>,
}

impl Bench {
    /// The bystander is established, wants every VPN route, and has announced one route.
    pub(crate) fn new() -> Self {
        let speaker = Speaker::new(super::configuration(), 0, Time::ZERO).expect("a checked file");
        let (wires, dials, undisturbed) = Default::default();
        let mut bench = Self { speaker, now: Time::ZERO, wires, dials, undisturbed };
        bench.accept(BYSTANDER, samples::id(100).into(), 179);
        let open = samples::open(bench.speaker.config().asn, samples::id(100), Family::KNOWN, 0x7b);
        bench.send(BYSTANDER, &encoded(|out| open.encode(out)));
        bench.send(BYSTANDER, &encoded(encode_keepalive));
        let everything = bgp_wire::Nlri::Rtc(bgp_wire::RtMembership::DEFAULT);
        let memberships =
            Family::KNOWN.iter().filter(|it| it.is_rtc()).map(|&it| (it, everything.clone()));
        for route in memberships.chain([samples::DESTINATIONS[0].clone()]) {
            let context = bench.bystander().encode_context(route.0);
            let (next_hop, attributes) = (samples::next_hop(route.0, 0), samples::attributes(0));
            bench.send(
                BYSTANDER,
                &samples::announce(route, 0, next_hop, attributes.view(), &context),
            );
        }
        bench.undisturbed = bench.bystander_routes();
        assert!(bench.undisturbed.iter().any(|(family, _)| family.is_vpn()));
        bench
    }

    pub(crate) fn speaker(&self) -> &Speaker {
        &self.speaker
    }

    /// Says whether the speaker took the command.
    pub(crate) fn command(&mut self, command: Command) -> bool {
        let outcome = self.speaker.handle_command(self.now, command);
        self.settle();
        outcome.is_ok()
    }

    /// Removes the other peers, which must leave the bystander as it began, and then everything,
    /// which must leave the speaker holding nothing.
    pub(crate) fn finish(mut self) {
        let mut query = RouteQuery::default();
        query.all_paths = true;
        for route in self.speaker.routes(&query).expect("a query that names nothing") {
            oracle::one_line(route.nlri);
        }
        let mut config = super::configuration();
        config.peers.truncate(1);
        let empty = Config::new(config.asn, config.router_id);
        assert!(self.command(Command::Reload(Box::new(config))));
        let [status] = &self.speaker.peers()[..] else { panic!("a removed peer is still there") };
        let [session] = &status.sessions[..] else { panic!("the bystander has one session") };
        assert_eq!((session.state, &session.last_error), (State::Established, &None));
        let accepted: u64 = status.families.iter().map(|family| family.accepted).sum();
        assert_eq!(accepted, 4, "the bystander's own routes are all there");
        let held = self.bystander_routes();
        let is_same = held.len() == self.undisturbed.len()
            && held.iter().all(|route| self.undisturbed.contains(route));
        assert!(is_same, "the bystander holds {held:#?} and began with {:#?}", self.undisturbed);

        self.wires[BYSTANDER] = None;
        assert!(self.command(Command::Reload(Box::new(empty))));
        assert_eq!((self.speaker.usage(), self.speaker.poll_timeout()), (Usage::default(), None));
    }

    /// A peer dials the speaker, having closed what was in that place.
    pub(super) fn accept(&mut self, place: usize, peer: IpAddr, port: u16) {
        self.close(place);
        let conn = self.speaker.handle_accept(self.now, endpoints(port, (peer, 1024).into()));
        self.wires[place] = Some(Wire::new(conn));
        self.settle();
    }

    /// The speaker's oldest dial to the peer, if there is one, succeeds.
    pub(super) fn answer(&mut self, place: usize, peer: IpAddr) {
        self.close(place);
        let Some(at) = self.dials.iter().position(|(_, to)| to.ip() == peer) else { return };
        let (conn, remote) = self.dials.remove(at);
        self.speaker.handle_connected(self.now, conn, endpoints(1024, remote));
        self.wires[place] = Some(Wire::new(conn));
        self.settle();
    }

    pub(super) fn close(&mut self, place: usize) {
        if let Some(wire) = self.wires[place].take() {
            self.speaker.handle_closed(self.now, wire.conn, "closed by the peer");
            self.settle();
        }
    }

    pub(super) fn send(&mut self, place: usize, bytes: &[u8]) {
        self.deliver(place, bytes, usize::MAX);
        self.settle();
    }

    /// Hands bytes over in pieces, and leaves the work that they cause for the next turn.
    pub(super) fn deliver(&mut self, place: usize, bytes: &[u8], piece_len: usize) {
        let Some(wire) = &mut self.wires[place] else { return };
        wire.sent(bytes);
        for piece in bytes.chunks(piece_len) {
            self.speaker.handle_bytes(self.now, wire.conn, piece);
        }
    }

    /// Lets time pass, in which only the bystander keeps its session alive.
    pub(super) fn wait(&mut self, duration: Duration) {
        let end = self.now + duration;
        while self.now < end {
            self.send(BYSTANDER, &encoded(encode_keepalive));
            self.now = self.speaker.poll_timeout().map_or(end, |due| due.min(end));
        }
        self.settle();
    }

    /// Drives the speaker until it has nothing more to do at this moment.
    pub(super) fn settle(&mut self) {
        for _ in 0..MAX_TURNS {
            while let Some(action) = self.speaker.poll_action() {
                self.act(action);
            }
            while let Some(event) = self.speaker.poll_event() {
                oracle::one_line(event);
            }
            let mut wires = self.wires.iter_mut().flatten();
            if let Some(wire) = wires.find(|wire| wire.wants_write && !wire.is_stalled) {
                let output = encoded(|out| {
                    wire.wants_write = self.speaker.poll_transmit(self.now, wire.conn, 512, out);
                });
                wire.receive(&output);
            } else if self.speaker.poll_timeout().is_some_and(|due| due <= self.now) {
                self.speaker.handle_timeout(self.now);
            } else {
                return;
            }
        }
        panic!("the speaker never comes to rest");
    }

    fn act(&mut self, action: Action) {
        let place =
            |conn| self.wires.iter().position(|it| it.as_ref().is_some_and(|it| it.conn == conn));
        match action {
            Action::Connect { conn, remote, .. } => self.dials.push((conn, remote)),
            Action::WantsWrite { conn, .. } => {
                if let Some(wire) = place(conn).and_then(|at| self.wires[at].as_mut()) {
                    wire.wants_write = true;
                }
            }
            Action::Close { conn, farewell, .. } => {
                let place = place(conn);
                assert_ne!(place, Some(BYSTANDER), "the bystander is closed with {farewell:x}");
                if let Some(mut wire) = place.and_then(|at| self.wires[at].take()) {
                    wire.receive(&farewell);
                }
                self.dials.retain(|(dial, _)| *dial != conn);
            }
            _ => {}
        }
    }

    fn bystander(&self) -> &Wire {
        self.wires[BYSTANDER].as_ref().expect("the bystander is never closed")
    }

    fn bystander_routes(&self) -> Vec<(Family, Held)> {
        self.bystander().routes.iter().map(|(key, held)| (key.0, held.clone())).collect()
    }
}

fn endpoints(local_port: u16, remote: SocketAddr) -> Endpoints {
    let local =
        if remote.is_ipv4() { samples::id(1).into() } else { samples::value("2001:db8::1") };
    Endpoints::new(SocketAddr::new(local, local_port), remote)
}
