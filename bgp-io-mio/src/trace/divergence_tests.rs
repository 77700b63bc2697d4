//! Replays in which the speaker really behaves differently. A run is recorded under one
//! configuration, and its trace is then given another, as if a later release had other rules.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bgp_fsm::{RemoteAsn, Time};
use bgp_rib::{
    Action, Command, Config, ConnId, Endpoints, FeedOptions, PeerConfig, RouteQuery, Speaker,
};
use bgp_wire::{Asn, MARKER};
use bytes::BytesMut;

use super::call::{Call, Start, kind};
use super::file::{self, Head};
use super::stored::StoredConfig;
use super::{Replay, Step, TraceError};

/// A speaker in virtual time, and the records of the calls into it.
struct Run {
    speaker: Speaker,
    now: Time,
    last_record: Time,
    records: Vec<u8>,
    dials: Vec<ConnId>,
}

impl Run {
    fn new(config: &Config) -> Self {
        let speaker = Speaker::new(config.clone(), 0, Time::ZERO).unwrap();
        let (now, records, dials) = (Time::ZERO, Vec::new(), Vec::new());
        Self { speaker, now, last_record: now, records, dials }
    }

    fn record(&mut self, call: Call<'_>) {
        let (kind, number, payload) = call.encode().unwrap();
        let elapsed = self.now.as_micros() - self.last_record.as_micros();
        self.last_record = self.now;
        file::write_record(Head { kind, elapsed, number }, &payload, &mut self.records);
    }

    /// Polls as the driver does at the end of a turn.
    fn turn(&mut self) {
        loop {
            let action = self.speaker.poll_action();
            self.record(Call::PollAction(&Call::describe(action.as_ref())));
            match action {
                Some(Action::Connect { conn, .. }) => self.dials.push(conn),
                Some(Action::WantsWrite { conn, .. }) => {
                    let (budget, mut out) = (4096, BytesMut::new());
                    let more = self.speaker.poll_transmit(self.now, conn, budget, &mut out);
                    self.record(Call::PollTransmit {
                        conn: conn.index(),
                        budget,
                        more,
                        bytes: &out,
                    });
                }
                Some(_) => {}
                None => {
                    let due = self.speaker.poll_timeout();
                    self.record(Call::PollTimeout(due));
                    if due.is_none_or(|due| due > self.now) {
                        return;
                    }
                    self.record(Call::Timeout);
                    self.speaker.handle_timeout(self.now);
                }
            }
        }
    }

    fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.turn();
    }

    fn accept(&mut self, host: u8) -> ConnId {
        self.record(Call::Accept(endpoints(host)));
        let conn = self.speaker.handle_accept(self.now, endpoints(host));
        self.turn();
        self.greet(conn, host)
    }

    /// Answers the latest dial.
    fn connect(&mut self, host: u8) -> ConnId {
        let conn = self.dials.pop().unwrap();
        self.record(Call::Connected(conn.index(), endpoints(host)));
        self.speaker.handle_connected(self.now, conn, endpoints(host));
        self.turn();
        self.greet(conn, host)
    }

    /// An OPEN from AS 65000 with a hold time of 90 s and no capabilities, and a KEEPALIVE.
    fn greet(&mut self, conn: ConnId, host: u8) -> ConnId {
        self.receive(conn, 1, &[4, 0xfd, 0xe8, 0, 90, 10, 0, 0, host, 0]);
        self.receive(conn, 4, &[]);
        conn
    }

    /// An UPDATE for 10.`network`.0.0/16 with the next hop 192.0.2.9.
    fn announce(&mut self, conn: ConnId, network: u8) {
        let attributes =
            [0x40, 1, 1, 0, 0x40, 2, 0, 0x40, 3, 4, 192, 0, 2, 9, 0x40, 5, 4, 0, 0, 0, 1];
        self.receive(conn, 2, &[&[0, 0, 0, 21][..], &attributes, &[16, 10, network]].concat());
    }

    fn receive(&mut self, conn: ConnId, kind: u8, body: &[u8]) {
        let message = [&MARKER[..], &[0, 19 + body.len() as u8, kind], body].concat();
        self.record(Call::Bytes(conn.index(), &message));
        self.speaker.handle_bytes(self.now, conn, &message);
        self.turn();
    }

    fn lose(&mut self, conn: ConnId) {
        self.record(Call::Closed(conn.index(), "reset"));
        self.speaker.handle_closed(self.now, conn, "reset");
        self.turn();
    }

    fn command(&mut self, command: Command) {
        self.record(Call::Command(command.clone()));
        self.speaker.handle_command(self.now, command).unwrap();
        self.turn();
    }

    /// The trace, as if it had been recorded under `config`.
    fn trace(&self, config: &Config) -> Vec<u8> {
        let config = StoredConfig::new(config.clone());
        let start = serde_json::to_vec(&Start { program: "0".into(), unix_micros: 0, config });
        let mut trace = Vec::new();
        file::write_header(&mut trace);
        let head = Head { kind: kind::START, elapsed: 0, number: 0 };
        file::write_record(head, &start.unwrap(), &mut trace);
        [trace, self.records.clone()].concat()
    }

    /// Replays to the end under a changed configuration. Returns the steps from the difference
    /// on, and each best route with its peer.
    fn replay(&self, change: impl FnOnce(&mut Config)) -> (Vec<Step>, Vec<String>) {
        let mut config = self.speaker.config().clone();
        let unchanged = self.trace(&config);
        let mut exact = Replay::open(&unchanged[..]).unwrap().past_differences();
        assert!(!steps(&mut exact).unwrap().iter().any(is_difference));

        change(&mut config);
        let trace = self.trace(&config);
        let stopped = steps(&mut Replay::open(&trace[..]).unwrap());
        let Err(TraceError::Differs { offset: first, .. }) = stopped else { panic!("{stopped:?}") };

        let mut replay = Replay::open(&trace[..]).unwrap().past_differences();
        let mut steps = steps(&mut replay).unwrap();
        steps.drain(..steps.iter().position(is_difference).unwrap());
        assert!(matches!(steps[0], Step::Differs { offset, .. } if offset == first));
        assert!(!steps[1..].iter().any(is_difference));
        assert_eq!(replay.now(), self.now);

        let routes = replay.speaker().routes(&RouteQuery::default()).unwrap();
        let describe = |route: bgp_rib::RouteView| match route.source {
            bgp_rib::RouteSource::Peer { peer, .. } => format!("{} from {peer}", route.nlri),
            other => panic!("{other:?}"),
        };
        (steps, routes.into_iter().map(describe).collect())
    }
}

fn steps(replay: &mut Replay<&[u8]>) -> Result<Vec<Step>, TraceError> {
    std::iter::from_fn(|| replay.step(None).transpose()).collect()
}

fn is_difference(step: &Step) -> bool {
    matches!(step, Step::Differs { .. })
}

fn address(host: u8) -> IpAddr {
    [127, 0, 0, host].into()
}

fn endpoints(host: u8) -> Endpoints {
    Endpoints::new(SocketAddr::new(address(1), 179), SocketAddr::new(address(host), 179))
}

/// A reflector whose clients are 127.0.0.2, 127.0.0.3 and 127.0.0.4. It dials none of them.
fn reflector() -> Config {
    let mut config = Config::new(Asn(65000), [10, 0, 0, 1].into());
    for host in 2..=4 {
        let mut peer = PeerConfig::new(address(host), RemoteAsn::Internal);
        (peer.session.passive, peer.route_reflector_client) = (true, true);
        config.peers.push(peer);
    }
    config
}

#[test]
fn bytes_reach_their_peer_when_connections_have_other_indices() {
    let mut run = Run::new(&reflector());
    let [two, three] = [2, 3].map(|host| run.accept(host));
    run.lose(two);
    run.lose(three);
    run.wait(200);
    // These take the freed indices, the latest first, and then a new one.
    for (conn, host) in [4, 3, 2].map(|host| (run.accept(host), host)) {
        run.announce(conn, host);
    }
    // A dial that nothing answers takes the first index.
    let (steps, routes) = run.replay(|config| {
        config.peers.push(PeerConfig::new(address(5), RemoteAsn::Internal));
    });
    assert_eq!(routes, [2, 3, 4].map(|host| format!("10.{host}.0.0/16 from 127.0.0.{host}")));
    let reflects =
        |step: &&Step| matches!(step, Step::Sent { bytes, .. } if bytes.ends_with(&[16, 10, 4]));
    assert_eq!(steps.iter().filter(reflects).count(), 2);
}

#[test]
fn recorded_dial_is_heard_whether_or_not_the_speaker_dials() {
    let mut config = reflector();
    (config.peers[0].session.passive, config.peers[1].session.passive) = (false, false);
    let mut run = Run::new(&config);
    // It is accepted before the first dials, which have lower indices, are polled.
    let four = run.accept(4);
    for (conn, host) in [(four, 4), (run.connect(3), 3), (run.connect(2), 2)] {
        run.announce(conn, host);
    }
    let (steps, routes) = run.replay(|config| config.peers[0].session.passive = true);
    assert_eq!(routes, [2, 3, 4].map(|host| format!("10.{host}.0.0/16 from 127.0.0.{host}")));
    assert_eq!(steps.iter().filter(|step| matches!(step, Step::Connected { .. })).count(), 1);
}

#[test]
fn connection_that_only_the_recorded_speaker_closed_makes_way_for_the_next() {
    let mut config = reflector();
    config.peers[0].max_prefixes = Some(1);
    let mut run = Run::new(&config);
    let first = run.accept(2);
    run.announce(first, 1);
    run.announce(first, 2);
    run.wait(80);
    let second = run.accept(2);
    run.announce(second, 3);
    let (_, routes) = run.replay(|config| config.peers[0].max_prefixes = None);
    assert_eq!(routes, ["10.3.0.0/16 from 127.0.0.2"]);
}

#[test]
fn input_on_a_connection_that_only_the_replayed_speaker_closed_is_shown_and_changes_nothing() {
    let mut run = Run::new(&reflector());
    let two = run.accept(2);
    run.announce(two, 1);
    run.announce(two, 2);
    let three = run.accept(3);
    run.announce(three, 3);
    run.announce(two, 4);
    let (steps, routes) = run.replay(|config| config.peers[0].max_prefixes = Some(1));
    assert_eq!(routes, ["10.3.0.0/16 from 127.0.0.3"]);
    assert!(matches!(steps.last(), Some(Step::Received { conn, .. }) if *conn == two));
}

#[test]
fn refused_command_and_missing_feed_do_not_end_the_replay() {
    let mut run = Run::new(&reflector());
    let mut options = FeedOptions::default();
    options.snapshot = true;
    run.record(Call::OpenFeed(options.clone()));
    let feed = run.speaker.open_feed(options).unwrap();
    run.accept(4);
    run.command(Command::resend(address(4).into(), None));
    run.record(Call::PollFeed(feed, true));
    run.record(Call::CloseFeed(feed));
    let two = run.accept(2);
    run.announce(two, 2);
    let (steps, routes) = run.replay(|config| _ = config.peers.pop());
    assert!(steps.iter().any(|step| matches!(step, Step::Command { refusal: Some(_), .. })));
    assert_eq!(routes, ["10.2.0.0/16 from 127.0.0.2"]);
}

#[test]
fn timers_that_the_recorded_speaker_lacked_run() {
    let mut run = Run::new(&reflector());
    let [two, three] = [2, 3].map(|host| run.accept(host));
    run.announce(two, 2);
    run.announce(three, 3);
    run.wait(10);
    let (_, routes) =
        run.replay(|config| config.peers[0].session.hold_time = Duration::from_secs(3));
    assert_eq!(routes, ["10.3.0.0/16 from 127.0.0.3"]);
}

#[test]
fn next_hop_that_is_tracked_later_gets_the_recorded_answer() {
    let mut config = reflector();
    config.track_next_hops = true;
    let mut run = Run::new(&config);
    let [two, three] = [2, 3].map(|host| run.accept(host));
    run.announce(two, 2);
    run.command(Command::set_next_hop([192, 0, 2, 9].into(), Some(1)));
    run.announce(three, 3);
    let (_, routes) = run.replay(|config| {
        config.peers[0].disabled = true;
    });
    assert_eq!(routes, ["10.3.0.0/16 from 127.0.0.3"]);
}
