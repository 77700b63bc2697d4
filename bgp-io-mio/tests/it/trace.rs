//! Recording a live run, and replaying it whole, cut or damaged.

use std::fs;
use std::time::Duration;

use bgp_io_mio::trace::{Recording, Replay, Step, TraceError};
use bgp_io_mio::{Options, Report};
use bgp_rib::{Event, FeedOptions, Routes};

use crate::rig::{Running, SHUTDOWN, config, listening};

/// The trace of a speaker that dials, announces a route to a watched table, and stops.
fn record() -> Vec<u8> {
    let directory = tempfile::tempdir().unwrap();
    let passive = Running::start(config(1, None), listening());
    let mut options = Options::default();
    options.record = Some(Recording::new(directory.path().join("trace")));
    let route = Routes::unicast("203.0.113.0/24".parse().unwrap());
    let active = Running::start(config(2, Some(passive.port)).with_routes(route), options);
    // It is refused, and has no stored form.
    let mut misfit = Routes::unicast("10.7.0.0/16".parse().unwrap());
    misfit.family = bgp_wire::Family::IPV6_UNICAST;
    active.handle.command(bgp_rib::Command::Announce(misfit)).unwrap_err();
    let _feed = active.handle.subscribe(Some(FeedOptions::default())).unwrap();
    passive.until(|report| matches!(report, Report::Event(Event::EndOfRib { received: 1, .. })));
    [active, passive].into_iter().for_each(|driver| _ = driver.stop(SHUTDOWN));
    fs::read(directory.path().join("trace")).unwrap()
}

fn replay(trace: &[u8]) -> Result<Vec<Step>, TraceError> {
    let mut replay = Replay::open(trace)?;
    std::iter::from_fn(|| replay.step(None).transpose()).collect()
}

#[test]
fn trace_replays_exactly_up_to_any_cut() {
    let trace = record();
    let sends_route = |step: &Step| matches!(step, Step::Sent { bytes, .. } if bytes.windows(4).any(|it| it == [24, 203, 0, 113]));
    let steps = replay(&trace).unwrap();
    assert!(steps.iter().any(sends_route));
    assert!(
        steps
            .iter()
            .any(|step| matches!(step, Step::Command { command, .. } if *command == SHUTDOWN))
    );
    for length in 10..trace.len() {
        let result = replay(&trace[..length]);
        assert!(matches!(result, Ok(_) | Err(TraceError::Cut { .. })), "{length}: {result:?}");
    }
    assert!(matches!(replay(&[&trace[..], &[0; 512]].concat()), Err(TraceError::Cut { .. })));
}

#[test]
fn damage_anywhere_is_never_a_panic_and_nearly_always_noticed() {
    let trace = record();
    let is_noticed = |&at: &usize| {
        let mut damaged = trace.clone();
        damaged[at] ^= 0x91;
        replay(&damaged).is_err()
    };
    assert!((0..trace.len()).filter(is_noticed).count() > trace.len() * 3 / 4);
}

#[test]
fn idle_driver_takes_no_turns() {
    let directory = tempfile::tempdir().unwrap();
    let (mut options, path) = (listening(), directory.path().join("trace"));
    options.record = Some(Recording::new(&path));
    let driver = Running::start(config(1, None), options);
    driver.handle.inspect(|_, _| ()).unwrap();
    let before = fs::metadata(&path).unwrap().len();
    std::thread::sleep(Duration::from_millis(500));
    // Every turn is recorded, with some thirty bytes. The one that answered may not have ended.
    assert!(fs::metadata(&path).unwrap().len() < before + 300);
    driver.stop(SHUTDOWN);
}

#[test]
fn start_that_fails_leaves_an_earlier_trace_alone() {
    let (directory, earlier) = (tempfile::tempdir().unwrap(), record());
    let path = directory.path().join("trace");
    fs::write(&path, &earlier).unwrap();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut options = Options::listening([taken.local_addr().unwrap()]);
    options.record = Some(Recording::new(&path));
    for _ in 0..2 {
        bgp_io_mio::Driver::new(config(1, None), options.clone()).unwrap_err();
    }
    options.listen.clear();
    Running::start(config(1, None), options).stop(SHUTDOWN);
    assert!(fs::read(path.with_added_extension("old")).unwrap() == earlier);
    assert!(!replay(&fs::read(path).unwrap()).unwrap().is_empty());
}

#[test]
#[cfg(unix)]
fn trace_can_go_into_a_pipe() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&path).status().unwrap().success());
    let mut options = Options::default();
    options.record = Some(Recording::new(&path));
    let reader = std::thread::spawn(move || fs::read(path).unwrap());
    Running::start(config(1, None), options).stop(SHUTDOWN);
    assert!(!replay(&reader.join().unwrap()).unwrap().is_empty());
}
