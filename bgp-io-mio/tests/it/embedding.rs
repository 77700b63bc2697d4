//! Handles, subscriptions and listeners.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};

use bgp_fsm::Multisession;
use bgp_io_mio::{Error, Options, Report, Stop};
use bgp_rib::{Command, CommandError, Event, FeedItem, FeedOptions, Routes};
use bgp_wire::Family;

use crate::rig::{Running, SHUTDOWN, config, listening};

fn is_up(report: &Report) -> bool {
    matches!(report, Report::Event(Event::SessionUp { .. }))
}

#[test]
fn stopped_driver_frees_its_port_and_fails_every_call() {
    let driver = Running::start(config(1, None), listening());
    let (handle, port) = (driver.handle.clone(), driver.port);
    let reports = handle.subscribe(None).unwrap();
    assert_eq!(driver.stop(Command::StopForRestart), Stop::Restart);
    assert!(matches!(handle.inspect(|_, _| ()), Err(Error::Stopped)));
    assert!(matches!(reports.recv(), Err(Error::Stopped)));
    TcpListener::bind((Ipv4Addr::LOCALHOST, port)).unwrap();
}

#[test]
fn refused_command_is_an_error_and_the_driver_goes_on() {
    let driver = Running::start(config(1, None), Options::default());
    let unknown = Command::enable("127.0.0.9".parse().unwrap(), None);
    let announce = Command::Announce(Routes::unicast("203.0.113.0/24".parse().unwrap()));
    let results = driver.handle.commands(vec![unknown, announce]).unwrap();
    assert!(matches!(results[0], Err(Error::Command(CommandError::UnknownPeer(_)))));
    assert_eq!(results[1].as_ref().unwrap().routes, 1);
    assert_eq!(driver.stop(SHUTDOWN), Stop::Shutdown);
}

#[test]
fn redirected_session_finds_its_extra_port_open() {
    let extra = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let (mut passive, mut multisession) = (config(1, None), Multisession::default());
    (multisession.redirect, multisession.require_redirect) =
        (vec![(Family::IPV4_UNICAST, extra)], true);
    passive.peers[0].session.multisession = Some(multisession);
    let passive = Running::start(passive, listening());
    let mut active = config(2, Some(passive.port));
    active.peers[0].session.multisession = Some(Multisession::default());
    let active = Running::start(active, Options::default());
    passive.until(is_up);

    passive.handle.reload(config(1, None), listening()).unwrap();
    passive.handle.inspect(|_, _| ()).unwrap();
    assert!(TcpStream::connect((Ipv4Addr::LOCALHOST, extra)).is_err());
    [active, passive].into_iter().for_each(|driver| _ = driver.stop(SHUTDOWN));
}

#[test]
fn snapshot_larger_than_the_queue_arrives_whole() {
    let driver = Running::start(config(1, None), Options::default());
    let host = |n: u32| format!("{}/32", Ipv4Addr::from_bits(10 << 24 | n)).parse().unwrap();
    let routes = (0..5000).map(|n| Command::Announce(Routes::unicast(host(n)))).collect();
    driver.handle.commands(routes).unwrap();
    let mut feed = FeedOptions::default();
    feed.snapshot = true;
    let reports = driver.handle.subscribe(Some(feed)).unwrap();
    let is_route = |report: &Report| matches!(report, Report::Route(FeedItem::Best(_)));
    assert_eq!(std::iter::from_fn(|| reports.recv().ok()).take_while(is_route).count(), 5000);
    driver.stop(SHUTDOWN);
}

#[test]
fn subscriber_that_reads_nothing_is_told_what_it_lost() {
    let driver = Running::start(config(1, None), listening());
    let mut peer = TcpStream::connect((Ipv4Addr::LOCALHOST, driver.port)).unwrap();
    let message =
        |kind: u8, body: &[u8]| [&[0xff; 16][..], &[0, 19 + body.len() as u8, kind], body].concat();
    let open = message(1, &[4, 0xfd, 0xe8, 0, 0, 10, 0, 0, 2, 0]);
    // A route with no attributes is treated as withdrawn, and reported (RFC 7606 §3 d).
    let malformed = message(2, &[0, 0, 0, 0, 8, 10]).repeat(20_000);
    peer.write_all(&[open, message(4, &[]), malformed, message(3, &[6, 2])].concat()).unwrap();
    peer.read_to_end(&mut Vec::new()).unwrap();
    driver.until(|report| matches!(report, Report::Lost(1..)));
    driver.stop(SHUTDOWN);
}
