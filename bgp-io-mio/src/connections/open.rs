//! How a connection begins: dialled or accepted.

use std::io::{self, ErrorKind};
use std::mem;
use std::net::SocketAddr;

use bgp_rib::{ConnId, Endpoints, PeerAddress, Transport};
use bytes::Bytes;
use mio::net::TcpStream;
use mio::{Interest, Registry};
use socket2::{Domain, SockRef, Socket, Type};

use super::{Connection, Connections, Phase};
use crate::engine::Engine;
use crate::host::Host;
use crate::token::Owner;

/// DSCP CS6, network control (RFC 4271 Appendix E).
const TRAFFIC_CLASS: u32 = 0xc0;

/// A non-blocking socket for BGP. Accepted sockets inherit a listener's options.
pub(crate) fn tcp_socket(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    // Sessions work without the marking, so a system that refuses it is no error.
    let _ = match address {
        SocketAddr::V4(_) => socket.set_tos_v4(TRAFFIC_CLASS),
        #[cfg(any(target_os = "linux", target_os = "freebsd", target_os = "macos"))]
        SocketAddr::V6(_) => socket.set_tclass_v6(TRAFFIC_CLASS),
        #[cfg(not(any(target_os = "linux", target_os = "freebsd", target_os = "macos")))]
        SocketAddr::V6(_) => Ok(()),
    };
    Ok(socket)
}

/// Starts to connect.
pub(crate) fn dial(
    peer: &PeerAddress,
    mut remote: SocketAddr,
    transport: &Transport,
    host: &Host,
) -> io::Result<TcpStream> {
    let socket = tcp_socket(remote)?;
    let mut local = transport.local_address.map(|address| SocketAddr::new(address, 0));
    host.prepare_dial(&socket, peer, transport, &mut local, &mut remote)?;
    bind(&socket, local)?;
    start_connecting(socket, remote)
}

pub(super) fn bind(socket: &Socket, local: Option<SocketAddr>) -> io::Result<()> {
    if let Some(local) = local {
        socket.bind(&local.into()).map_err(|error| {
            io::Error::other(format!("cannot dial from the local address {}: {error}", local.ip()))
        })?;
    }
    Ok(())
}

pub(super) fn start_connecting(socket: Socket, remote: SocketAddr) -> io::Result<TcpStream> {
    match socket.connect(&remote.into()) {
        Err(error) if !is_in_progress(&error) => Err(error),
        _ => Ok(TcpStream::from_std(socket.into())),
    }
}

impl Connections {
    /// Takes the result of [`dial`].
    pub(crate) fn dialling(
        &mut self,
        conn: ConnId,
        stream: io::Result<TcpStream>,
        registry: &Registry,
        engine: &mut Engine,
    ) {
        if let Err(error) = stream.and_then(|it| self.insert(it, conn, Phase::Dialling, registry)) {
            engine.handle_closed(conn, &error.to_string());
        }
    }

    /// Offers an accepted connection to the speaker.
    pub(crate) fn adopt(
        &mut self,
        stream: TcpStream,
        remote: SocketAddr,
        registry: &Registry,
        host: &Host,
        engine: &mut Engine,
    ) {
        let Ok(local) = stream.local_addr() else { return };
        let conn = engine.handle_accept(endpoints(local, remote, host));
        let (peer, config) = (engine.speaker().peer_config(conn), engine.speaker().config());
        let prepared = peer.map_or(Ok(()), |peer| {
            host.prepare_accepted(&SockRef::from(&stream), remote, peer, config)
        });
        if let Err(error) = prepared.and_then(|()| self.insert(stream, conn, Phase::Open, registry))
        {
            engine.handle_closed(conn, &error.to_string());
        }
    }

    /// Tells the speaker how its dials ended.
    pub(crate) fn finish_dials(&mut self, host: &Host, engine: &mut Engine) {
        for key in mem::take(&mut self.dialled) {
            let connection = &mut self.sockets[key];
            let Phase::Dialling(conn) = connection.phase else { continue };
            match connected(&connection.stream) {
                Ok((local, remote)) => {
                    connection.phase = Phase::Open(conn);
                    engine.handle_connected(conn, endpoints(local, remote, host));
                    self.readable.insert(key);
                    self.schedule_write(key);
                }
                Err(error) if error.kind() == ErrorKind::NotConnected && !connection.hung_up => {}
                Err(error) => {
                    self.remove(key);
                    engine.handle_closed(conn, &error.to_string());
                }
            }
        }
    }

    fn insert(
        &mut self,
        mut stream: TcpStream,
        conn: ConnId,
        phase: fn(ConnId) -> Phase,
        registry: &Registry,
    ) -> io::Result<()> {
        // Output is batched already, and a lone UPDATE must not wait for an acknowledgement.
        stream.set_nodelay(true)?;
        let key = self.sockets.vacant_key();
        let interest = Interest::READABLE | Interest::WRITABLE;
        registry.register(&mut stream, Owner::Connection(key).into(), interest)?;
        self.sockets.insert(Connection {
            stream,
            phase: phase(conn),
            unsent: Bytes::new(),
            wants_write: false,
            blocked: false,
            hung_up: false,
            write_error: None,
            progress: Default::default(),
        });
        self.keys.resize(self.keys.len().max(conn.index() + 1), None);
        self.keys[conn.index()] = Some(key);
        Ok(())
    }
}

fn connected(stream: &TcpStream) -> io::Result<(SocketAddr, SocketAddr)> {
    match stream.take_error()? {
        Some(error) => Err(error),
        None => Ok((stream.local_addr()?, stream.peer_addr()?)),
    }
}

fn endpoints(local: SocketAddr, remote: SocketAddr, host: &Host) -> Endpoints {
    let scope = |end| match end {
        SocketAddr::V6(end) if end.scope_id() != 0 => host.interface_name(end.scope_id()),
        _ => None,
    };
    let mut endpoints = Endpoints::new(local, remote);
    endpoints.interface = scope(remote).or_else(|| scope(local));
    endpoints
}

fn is_in_progress(error: &io::Error) -> bool {
    #[cfg(unix)]
    return error.raw_os_error() == Some(libc::EINPROGRESS);
    #[cfg(not(unix))]
    return error.kind() == ErrorKind::WouldBlock;
}
