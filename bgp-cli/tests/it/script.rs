//! A scripted peer. Its bytes follow the diagrams of RFC 4271 §4, and use none of our codec.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::ops::Range;

use socket2::{Domain, Socket, Type};

use crate::lab::{Lab, PATIENCE, PORT};

pub(crate) const OPEN: u8 = 1;
pub(crate) const UPDATE: u8 = 2;
pub(crate) const NOTIFICATION: u8 = 3;
pub(crate) const KEEPALIVE: u8 = 4;
pub(crate) const ROUTE_REFRESH: u8 = 5;

/// ORIGIN IGP, an empty AS_PATH and LOCAL_PREF 100.
pub(crate) const INTERNAL: &[u8] = &[0x40, 1, 1, 0, 0x40, 2, 0, 0x40, 5, 4, 0, 0, 0, 100];
const NEXT_HOP: &[u8] = &[0x40, 3, 4, 192, 0, 2, 9];
/// 203.0.113.0/24.
pub(crate) const PREFIX: &[u8] = &[24, 203, 0, 113];

/// Multiprotocol IPv4 unicast, route refresh, and four-octet AS 65000.
const USUAL: &[u8] = &[1, 4, 0, 1, 0, 1, 2, 0, 65, 4, 0, 0, 0xfd, 0xe8];

pub(crate) struct Script {
    pub(crate) stream: TcpStream,
    /// The body of the speaker's OPEN.
    pub(crate) open: Vec<u8>,
}

impl Script {
    /// Connects from a host of the lab, and says nothing.
    pub(crate) fn dial(lab: &Lab, host: u8) -> Self {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::from((lab.address(host), 0)).into()).unwrap();
        socket.connect(&SocketAddr::from((lab.address(1), PORT)).into()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { stream: socket.into(), open: Vec::new() }
    }

    pub(crate) fn establish(lab: &Lab, host: u8) -> Self {
        Self::establish_with(lab, host, &[])
    }

    /// Opens an internal session with more `capabilities`. Its hold time is zero, so that a slow
    /// machine cannot end it.
    pub(crate) fn establish_with(lab: &Lab, host: u8, capabilities: &[u8]) -> Self {
        let mut peer = Self::dial(lab, host);
        let length = (USUAL.len() + capabilities.len()) as u8;
        let fixed = [4, 0xfd, 0xe8, 0, 0, 10, 0, 0, host, length + 2, 2, length];
        peer.send(OPEN, &[&fixed, USUAL, capabilities].concat());
        peer.open = peer.expect(OPEN);
        peer.expect(KEEPALIVE);
        peer.send(KEEPALIVE, &[]);
        crate::lab::wait("the session", || {
            let sessions = &lab.json(&format!("show peers NET.{host}"))[0]["sessions"];
            sessions[0]["state"] == "established"
        });
        peer
    }

    pub(crate) fn send(&mut self, kind: u8, body: &[u8]) {
        let length = (19 + body.len() as u16).to_be_bytes();
        self.stream.write_all(&[&[0xff; 16][..], &length, &[kind], body].concat()).unwrap();
    }

    pub(crate) fn update(&mut self, attributes: &[u8], nlri: &[u8]) {
        let length = (attributes.len() as u16).to_be_bytes();
        self.send(UPDATE, &[&[0, 0], &length, attributes, nlri].concat());
    }

    /// Announces with the usual attributes and `more`.
    pub(crate) fn announce(&mut self, nlri: &[u8], more: &[u8]) {
        self.update(&[INTERNAL, NEXT_HOP, more].concat(), nlri);
    }

    /// Announces the host routes with these numbers in 10.0.0.0/8.
    pub(crate) fn announce_many(&mut self, numbers: Range<u32>) {
        let routes: Vec<_> =
            numbers.map(|n| [32, 10, (n >> 16) as u8, (n >> 8) as u8, n as u8]).collect();
        routes.chunks(700).for_each(|chunk| self.announce(chunk.as_flattened(), &[]));
    }

    pub(crate) fn withdraw(&mut self, nlri: &[u8]) {
        self.send(UPDATE, &[&(nlri.len() as u16).to_be_bytes(), nlri, &[0, 0]].concat());
    }

    /// The next message's type and body, or `None` when the connection has ended.
    pub(crate) fn read(&mut self) -> Option<(u8, Vec<u8>)> {
        let mut header = [0; 19];
        if let Err(error) = self.stream.read_exact(&mut header) {
            assert_ne!(error.kind(), std::io::ErrorKind::WouldBlock, "the speaker is silent");
            return None;
        }
        let mut body = vec![0; usize::from(u16::from_be_bytes([header[16], header[17]])) - 19];
        self.stream.read_exact(&mut body).unwrap();
        Some((header[18], body))
    }

    /// The body of the next message of this type. Only UPDATEs and KEEPALIVEs may come first.
    #[track_caller]
    pub(crate) fn expect(&mut self, wanted: u8) -> Vec<u8> {
        loop {
            match self.read() {
                Some((kind, body)) if kind == wanted => return body,
                Some((UPDATE | KEEPALIVE, _)) => {}
                other => panic!("expected a message of type {wanted}, not {other:?}"),
            }
        }
    }

    /// The next UPDATE that is not End-of-RIB: its withdrawn routes, attributes and NLRI.
    #[track_caller]
    pub(crate) fn next_update(&mut self) -> [Vec<u8>; 3] {
        let mut body = self.expect(UPDATE);
        while body == [0; 4] {
            body = self.expect(UPDATE);
        }
        let mut rest = &body[..];
        let mut field = || {
            let length = usize::from(u16::from_be_bytes([rest[0], rest[1]]));
            rest.split_off(..2 + length).unwrap()[2..].to_vec()
        };
        [field(), field(), rest.to_vec()]
    }
}

pub(crate) fn holds(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|window| window == part)
}
