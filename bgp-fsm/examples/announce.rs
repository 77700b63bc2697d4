//! Announces a route using only `bgp-fsm` and a blocking socket. A second thread is the neighbour,
//! and prints what it learns.

#![allow(clippy::disallowed_types, clippy::disallowed_methods, reason = "this is the I/O")]

use std::error::Error;
use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use bgp_fsm::{Identity, LinkId, Negotiated, Output, Peer, Received, SessionConfig, Time};
use bgp_wire::{
    Announcement, Asn, AttributesBuf, Family, Ipv4Prefix, NextHop, Notification, RouteChange,
    Update,
};
use bytes::BytesMut;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

fn main() -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let mut config = SessionConfig::new(Asn(65002).into());
    config.port = listener.local_addr()?.port();
    let neighbour = std::thread::spawn(move || neighbour(&listener));

    let mut peer = Peer::try_new(Identity::new(Asn(65001), [10, 0, 0, 1].into()), config, 1)?;
    peer.start(Time::ZERO);
    let Some(Output::Connect { link, port, .. }) = peer.poll_output() else { unreachable!() };
    let socket = TcpStream::connect(("127.0.0.1", port))?;
    peer.handle_connected(Time::ZERO, link);
    drive(peer, link, socket, Some("203.0.113.0/24".parse()?))?;

    let learned = neighbour.join().expect("the neighbour does not panic")?;
    assert_eq!(learned, 1);
    Ok(())
}

fn neighbour(listener: &TcpListener) -> Result<usize> {
    let mut config = SessionConfig::new(Asn(65001).into());
    config.passive = true;
    let mut peer = Peer::try_new(Identity::new(Asn(65002), [10, 0, 0, 2].into()), config, 2)?;
    peer.start(Time::ZERO);
    let (socket, _) = listener.accept()?;
    let link = peer.handle_accept(Time::ZERO, socket.local_addr()?.port()).ok_or("refused")?;
    drive(peer, link, socket, None)
}

/// Runs one connection to its end, and counts the routes learned. It ends the session at the
/// first route, so that the example stops.
fn drive(
    mut peer: Peer,
    link: LinkId,
    mut socket: TcpStream,
    route: Option<Ipv4Prefix>,
) -> Result<usize> {
    let start = Instant::now();
    let clock = || Time::ZERO + start.elapsed();
    let mut buffer = [0; 4096];
    let mut learned = 0;
    loop {
        while let Some(output) = peer.poll_output() {
            let mut out = BytesMut::new();
            peer.poll_transmit(clock(), link, &mut out);
            match output {
                Output::Established { .. } => {
                    if let (Some(prefix), Some(terms)) = (route, peer.negotiated(link)) {
                        write_update(prefix, terms, &mut out)?;
                        peer.note_sent(clock(), link, 1);
                    }
                }
                Output::Down { reason, .. } | Output::Failed { reason, .. } => println!("{reason}"),
                Output::Close { farewell, .. } => {
                    return Ok(socket.write_all(&farewell).map(|()| learned)?);
                }
                _ => {}
            }
            socket.write_all(&out)?;
        }

        let wait = peer.poll_timeout().map(|at| at.saturating_duration_since(clock()));
        socket.set_read_timeout(wait.map(|wait| wait.max(Duration::from_millis(1))))?;
        let mut input = match socket.read(&mut buffer) {
            Ok(len @ 1..) => &buffer[..len],
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                &[]
            }
            _ => {
                peer.handle_closed(clock(), link, "the connection was lost");
                &[]
            }
        };
        while !input.is_empty() {
            if let Some(Received::Update(update)) = peer.handle_bytes(clock(), link, &mut input) {
                learned += report(&update);
            }
        }
        if learned > 0 {
            peer.stop(clock(), Some(Notification::administrative_shutdown("thank you")));
        }
        peer.handle_timeout(clock());
    }
}

/// Prints what an UPDATE changes, and counts the routes that it announces.
fn report(update: &Update<'_>) -> usize {
    let mut learned = 0;
    for change in update.changes() {
        match change {
            RouteChange::WithdrawFamily(family) => println!("lost every route of {family}"),
            RouteChange::Withdraw(routes) => {
                routes.nlri().for_each(|(_, nlri)| println!("lost {nlri}"));
            }
            RouteChange::Announce(announced) => {
                let attributes = announced.attributes();
                for (_, nlri) in announced.routes().nlri() {
                    println!("learned {nlri} with path {}", attributes.view().as_path());
                    learned += 1;
                }
            }
        }
    }
    learned
}

fn write_update(prefix: Ipv4Prefix, terms: &Negotiated, out: &mut BytesMut) -> Result<()> {
    let mut attributes = AttributesBuf::new();
    attributes.prepend_as(Asn(65001), 1);
    let (family, next_hop) = (Family::IPV4_UNICAST, NextHop::V4([192, 0, 2, 1].into()));
    let mut announcement = Announcement::default();
    announcement.prepare(family, &next_hop, attributes.view(), &terms.encode_context(family))?;
    assert!(announcement.begin(out).push(0, &prefix), "one prefix always fits");
    Ok(())
}
