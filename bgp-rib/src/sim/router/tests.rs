//! Two routers of raw bytes under each fault of the simulator.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bgp_fsm::Time;

use crate::sim::{DialError, Host, Link, NodeId, Router, RouterIo, Sim, Socket};

const SECOND: Duration = Duration::from_secs(1);

/// Notes what it is told.
#[derive(Default)]
struct Probe {
    calls: Vec<String>,
    input: Vec<u8>,
    due: Option<Time>,
    woken: Vec<Time>,
    drained: usize,
}

impl Router for Probe {
    fn start(&mut self, _: &mut RouterIo<'_>) {
        self.calls.push("start".into());
    }

    fn handle_accept(&mut self, io: &mut RouterIo<'_>, socket: Socket) {
        self.calls.push(format!("accept {}", io.endpoints(socket).remote.ip()));
    }

    fn handle_connected(&mut self, _: &mut RouterIo<'_>, _: Socket) {
        self.calls.push("connected".into());
    }

    fn handle_bytes(&mut self, _: &mut RouterIo<'_>, _: Socket, bytes: &[u8]) {
        self.input.extend(bytes);
    }

    fn handle_writable(&mut self, _: &mut RouterIo<'_>, _: Socket) {
        self.drained += 1;
    }

    fn handle_closed(&mut self, _: &mut RouterIo<'_>, _: Socket, cause: &str) {
        self.calls.push(cause.into());
    }

    fn poll_timeout(&self) -> Option<Time> {
        self.due
    }

    fn handle_timeout(&mut self, io: &mut RouterIo<'_>) {
        self.due = None;
        self.woken.push(io.now());
    }
}

fn address(host: u8) -> SocketAddr {
    SocketAddr::new(IpAddr::from([192, 0, 2, host]), 179)
}

fn pair() -> (Sim, NodeId, NodeId) {
    let mut sim = Sim::new(1);
    let [a, b] = [("a", 1), ("b", 2)].map(|(name, host)| {
        sim.add_router(Host::new(name).address(address(host).ip()), |_| Probe::default())
    });
    (sim, a, b)
}

/// Acts on a router's host, and lets a second pass.
fn act<T>(sim: &mut Sim, node: NodeId, action: impl FnOnce(&mut RouterIo<'_>) -> T) -> T {
    let result = sim.with_router(node, |_: &mut Probe, io| action(io));
    sim.run_for(SECOND);
    result
}

fn connected() -> (Sim, NodeId, NodeId, Socket) {
    let (mut sim, a, b) = pair();
    let socket = act(&mut sim, a, |io| io.dial(address(2)));
    (sim, a, b, socket)
}

fn probe(sim: &Sim, node: NodeId) -> &Probe {
    sim.router(node)
}

fn wake_in(sim: &mut Sim, node: NodeId, wait: Duration) {
    sim.with_router(node, |probe: &mut Probe, io| probe.due = Some(io.now() + wait));
}

#[test]
fn router_dials_sends_and_closes_and_the_transcript_shows_it() {
    let (mut sim, a, b) = pair();
    let socket = act(&mut sim, a, |io| {
        let socket = io.dial(address(2));
        io.send(socket, b"early");
        socket
    });
    act(&mut sim, a, |io| {
        io.log("leaving");
        io.send(socket, b"!");
        io.close(socket);
        io.send(socket, b"too late");
        io.close(socket);
    });
    assert_eq!(probe(&sim, a).calls, ["start", "connected"]);
    let told = ["start", "accept 192.0.2.1", "the peer closed the connection"];
    assert_eq!(probe(&sim, b).calls, told);
    assert_eq!(probe(&sim, b).input, b"early!");
    let expected = "   0.002 a > b  connect
   0.002 a > b  5 raw octets 6561726c79
   1.000 a: leaving
   1.000 a > b  1 raw octets 21
   1.000 a > b  close
   1.001 b > a  close
";
    assert_eq!(sim.peek_transcript().with_events().to_string(), expected);
    assert_eq!(sim.transcript().with_events().to_string(), expected);
    assert_eq!(sim.peek_transcript().with_events().to_string(), "");
}

#[test]
fn timer_rings_once_at_the_last_time_asked_for() {
    let (mut sim, a, _) = pair();
    wake_in(&mut sim, a, SECOND);
    wake_in(&mut sim, a, 3 * SECOND);
    sim.settle();
    assert_eq!(probe(&sim, a).woken, [Time::ZERO + 3 * SECOND]);
}

#[test]
fn lag_delays_timers_and_writes() {
    let (mut sim, a, b, socket) = connected();
    sim.set_lag(a, 1000 * SECOND);
    wake_in(&mut sim, a, Duration::ZERO);
    act(&mut sim, a, |io| io.send(socket, b"x"));
    assert_eq!((probe(&sim, a).woken.len(), probe(&sim, b).input.len()), (0, 0));
    sim.run_for(1000 * SECOND);
    assert_eq!((probe(&sim, a).woken.len(), probe(&sim, b).input.len()), (1, 1));
}

#[test]
fn failed_dial_is_reported_with_its_cause() {
    let (mut sim, a, b) = pair();
    sim.refuse(a, b);
    act(&mut sim, a, |io| io.dial(address(2)));
    assert_eq!(sim.dial_errors().next().unwrap().2, &DialError::Refused);
    act(&mut sim, a, |io| io.dial(address(9)));
    let told = ["start", "connection refused", "no other host has the address 192.0.2.9"];
    assert_eq!(probe(&sim, a).calls, told);
    assert_eq!(probe(&sim, b).calls, ["start"]);
}

#[test]
fn cut_or_stall_blocks_the_writer_until_it_heals() {
    let faults: [fn(&mut Sim, NodeId, NodeId); 2] = [Sim::cut, Sim::stall];
    for fault in faults {
        let (mut sim, a, b, socket) = connected();
        sim.set_default_link(Link { capacity: 10, split: Some(3), ..Link::default() });
        let bytes: Vec<u8> = (0..100).collect();
        fault(&mut sim, b, a);
        act(&mut sim, a, |io| io.send(socket, &bytes));
        assert!(!act(&mut sim, a, |io| io.is_writable(socket)));
        assert_eq!((probe(&sim, a).drained, probe(&sim, b).input.len()), (0, 0));
        sim.heal(a, b);
        sim.settle();
        assert!(act(&mut sim, a, |io| io.is_writable(socket)));
        assert_eq!((probe(&sim, a).drained, &probe(&sim, b).input), (1, &bytes));
    }
}

#[test]
fn reset_is_reported_once_at_each_end() {
    let (mut sim, a, b, _) = connected();
    sim.reset(a, b);
    sim.settle();
    for node in [a, b] {
        assert_eq!(probe(&sim, node).calls[2..], ["connection reset by the peer"]);
    }
}

#[test]
fn crash_closes_sockets_and_timers_and_restart_builds_a_new_router() {
    let (mut sim, a, b, _) = connected();
    wake_in(&mut sim, b, SECOND);
    sim.crash(b);
    sim.settle();
    act(&mut sim, a, |io| io.dial(address(2)));
    let told = ["the peer closed the connection", "the other host is stopped"];
    assert_eq!(probe(&sim, a).calls[2..], told);
    sim.restart(b);
    act(&mut sim, a, |io| io.dial(address(2)));
    assert_eq!(probe(&sim, b).calls, ["start", "accept 192.0.2.1"]);
    assert_eq!(probe(&sim, b).woken, []);
}

#[test]
fn power_loss_is_noticed_only_by_writing_to_the_restarted_host() {
    let (mut sim, a, b, socket) = connected();
    sim.power_off(b);
    act(&mut sim, a, |io| io.send(socket, b"x"));
    assert_eq!(probe(&sim, a).calls.len(), 2);
    sim.restart(b);
    sim.settle();
    assert_eq!(probe(&sim, a).calls[2..], ["connection reset by the peer"]);
    assert_eq!((probe(&sim, b).calls.len(), probe(&sim, b).input.len()), (1, 0));
}

#[test]
fn simulation_with_routers_can_move_to_another_thread() {
    let (sim, a, _) = pair();
    let moved: Box<dyn Send + Fn() -> usize> = Box::new(move || probe(&sim, a).calls.len());
    assert_eq!(moved(), 1);
}
