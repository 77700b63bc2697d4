//! What only the Linux host does: passwords, and watching a socket's backlog.

use std::io::{ErrorKind, Read, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpStream};
use std::thread;
use std::time::Duration;

use bgp_fsm::RemoteAsn;
use bgp_io_mio::{Driver, KernelRoutes, Options, Report};
use bgp_rib::{Command, Event, PeerConfig, Routes, Secret};
use bgp_wire::Family;
use ipnet::IpNet;
use socket2::{Domain, Socket, Type};

use crate::rig::{Running, SHUTDOWN, config, listening};

fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[0xff; 16][..], &[0, 19 + body.len() as u8, kind], body].concat()
}

/// Dials with a small window, and sends an OPEN of AS 65000 with hold time 3, and a KEEPALIVE.
fn greet(port: u16) -> TcpStream {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.set_recv_buffer_size(2048).unwrap();
    socket.connect(&SocketAddr::from((Ipv4Addr::LOCALHOST, port)).into()).unwrap();
    let mut stream = TcpStream::from(socket);
    stream.write_all(&message(1, &[4, 0xfd, 0xe8, 0, 3, 10, 0, 0, 2, 0])).unwrap();
    stream.write_all(&message(4, &[])).unwrap();
    stream
}

#[test]
fn send_hold_timer_fires_though_the_kernel_has_room_for_the_backlog() {
    let prefixes = (0..5000).map(|n| IpNet::from(IpAddr::from(Ipv4Addr::from(0x0a00_0000 + n))));
    let routes = Routes::new(Family::IPV4_UNICAST, prefixes.map(Into::into));
    let mut config = config(1, None).with_routes(routes);
    config.peers[0].session.hold_time = Duration::from_secs(3);
    config.peers[0].session.send_hold_time = Some(Duration::from_secs(4));
    let driver = Running::start(config, listening());

    let mut deaf = greet(driver.port);
    let reason = (0..120).find_map(|_| {
        // It fails once the speaker has hung up.
        let _ = deaf.write_all(&message(4, &[]));
        match driver.reports.recv_timeout(Duration::from_millis(250)).unwrap()? {
            Report::Event(Event::SessionDown { reason, .. }) => Some(reason.to_string()),
            _ => None,
        }
    });
    assert!(reason.as_ref().is_some_and(|it| it.contains("send hold timer")), "{reason:?}");
    drop(deaf);
    driver.stop(SHUTDOWN);
}

#[test]
fn unfit_source_addresses_are_refused() {
    for (sources, cause) in [
        (&["192.0.2.1", "192.0.2.2"][..], "at most one source address for IPv4"),
        (&["fe80::1"], "fe80::1 cannot be their source"),
        (&["0.0.0.0"], "0.0.0.0 cannot be their source"),
    ] {
        let (mut options, mut kernel) = (Options::default(), KernelRoutes::default());
        kernel.source = sources.iter().map(|source| source.parse().unwrap()).collect();
        options.kernel = Some(kernel);
        let error = Driver::new(config(1, None), options).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn more_passwords_than_a_listener_holds_are_refused() {
    let driver = Running::start(config(1, None), listening());
    let mut crowded = config(1, None);
    crowded.peers.extend((0..20_000).map(|n| {
        let address = IpAddr::from(Ipv4Addr::from(0x7f01_0000 + n));
        let mut peer = PeerConfig::new(address, RemoteAsn::Internal);
        (peer.session.passive, peer.transport.password) = (true, Some(Secret::new("key")));
        peer
    }));
    let added = crowded.peers[1..].to_vec();
    for refused in [
        driver.handle.reload(crowded, listening()),
        driver.handle.command(Command::AddPeers(added.clone())),
        driver.handle.reload_with_peers(config(1, None), added, listening()),
    ] {
        assert!(format!("{refused:?}").contains("optmem_max"), "{refused:?}");
    }
    assert_eq!(driver.handle.inspect(|speaker, _| speaker.config().peers.len()).unwrap(), 1);
    driver.stop(SHUTDOWN);
}

#[test]
fn unsigned_connection_that_waited_while_its_peer_got_a_password_is_dropped() {
    let driver = Driver::new(config(1, None), listening()).unwrap();
    let mut unsigned = greet(driver.local_addresses()[0].port());
    let (handle, mut signed) = (driver.handle(), config(1, None));
    signed.peers[0].transport.password = Some(Secret::new("key"));
    let reload = thread::spawn(move || handle.reload(signed, listening()).map(|_| handle));
    // The first turn takes the reload, if that is there, before it hears of any connection.
    thread::sleep(Duration::from_millis(300));
    let running = thread::spawn(move || driver.run());
    let handle = reload.join().unwrap().unwrap();

    unsigned.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    let ending = unsigned.read_to_end(&mut Vec::new()).map_err(|error| error.kind());
    assert!(matches!(ending, Ok(_) | Err(ErrorKind::ConnectionReset)), "{ending:?}");
    handle.command(SHUTDOWN).unwrap();
    running.join().unwrap().unwrap();
}
