//! One member's session with a route server, and the routes that it has been sent.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};

use anyhow::{Result, bail};
use socket2::{Domain, Socket, Type};

use super::exchange::{Member, SERVER_HOST, Version};
use super::route::{self, Table};
use crate::bench::wire::{self, HEADER_LEN};
use crate::lab::{Host, wait};

/// Stands for an AS of four octets in an OPEN (RFC 6793).
const AS_TRANS: u16 = 23456;

pub(super) struct Session {
    pub(super) member: Member,
    pub(super) version: Version,
    pub(super) table: Table,
    stream: TcpStream,
    unread: Vec<u8>,
}

impl Session {
    /// Both sessions of every member, from the host that has their addresses.
    pub(super) fn open_all(host: &Host) -> Result<Vec<Self>> {
        let ends = Member::all().flat_map(|member| Version::BOTH.map(|version| (member, version)));
        let open =
            |(member, version)| wait("the route server to answer", || Self::open(member, version));
        host.enter(|| ends.map(open).collect())
    }

    pub(super) fn send_update(&mut self, body: &[u8]) -> Result<()> {
        self.send(wire::UPDATE, body)
    }

    /// Takes what has arrived, without waiting.
    pub(super) fn receive(&mut self) -> Result<()> {
        self.stream.set_nonblocking(true)?;
        let read = self.stream.read_to_end(&mut self.unread);
        self.stream.set_nonblocking(false)?;
        let mut rest = &self.unread[..];
        while let Some((kind, body)) = wire::take_message(&mut rest)? {
            match kind {
                wire::UPDATE => route::apply(body, self.version, &mut self.table)?,
                wire::NOTIFICATION => {
                    bail!("AS {} got the NOTIFICATION {body:?}", self.member.asn())
                }
                _ => {}
            }
        }
        self.unread = rest.to_vec();
        match read {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(()),
            end => bail!("a session of AS {} has ended: {end:?}", self.member.asn()),
        }
    }

    /// The hold time is zero, so that no KEEPALIVE is due after the first.
    fn open(member: Member, version: Version) -> Result<Self> {
        let socket = Socket::new(version.choose(Domain::IPV4, Domain::IPV6), Type::STREAM, None)?;
        socket.bind(&SocketAddr::new(version.address(member.host()), 0).into())?;
        socket.connect(&SocketAddr::new(version.address(SERVER_HOST), 179).into())?;
        let stream = socket.into();
        let mut session = Self { member, version, table: Table::new(), stream, unread: Vec::new() };

        let short_asn = u16::try_from(member.asn()).unwrap_or(AS_TRANS).to_be_bytes();
        let fixed = [&[4][..], &short_asn, &[0, 0], &member.router_id().octets()].concat();
        let capabilities = [14, 2, 12, 1, 4, 0, version.choose(1, 2), 0, 1, 65, 4];
        session
            .send(wire::OPEN, &[&fixed[..], &capabilities, &member.asn().to_be_bytes()].concat())?;
        session.send(wire::KEEPALIVE, &[])?;
        // A server that is not ready yet closes the connection without an OPEN.
        session.stream.set_read_timeout(Some(crate::lab::PATIENCE))?;
        if session.stream.peek(&mut [0])? == 0 {
            bail!("it closed the connection");
        }
        Ok(session)
    }

    fn send(&mut self, kind: u8, body: &[u8]) -> Result<()> {
        let len = u16::try_from(HEADER_LEN + body.len())?.to_be_bytes();
        Ok(self.stream.write_all(&[&[0xff; 16][..], &len, &[kind], body].concat())?)
    }
}
