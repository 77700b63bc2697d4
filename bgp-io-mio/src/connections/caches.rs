//! Dialling RPKI caches.
//!
//! The system's resolver blocks, so a cache that has a name is dialled on a thread of its own. The
//! name is looked up for each dial, and its addresses are tried in turn.

use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::Duration;

use bgp_rib::{CacheAddress, ConnId};
use mio::net::TcpStream;
use socket2::{Socket, TcpKeepalive};

use super::open::{bind, start_connecting, tcp_socket};
use crate::Handle;

/// How long one of a name's addresses may take to answer.
const ADDRESS_TIME: Duration = Duration::from_secs(5);
/// The most addresses of a name that are tried.
const MAX_ADDRESSES: usize = 5;
/// The most threads at once. The speaker gives up a dial long before a stuck resolver does.
const MAX_THREADS: usize = 64;
/// A cache may be silent for a day, so TCP checks that it is still there (RFC 8210 §9).
const KEEPALIVE_TIME: Duration = Duration::from_secs(60);

type Dialled = io::Result<TcpStream>;

/// The dials that are on other threads.
#[derive(Default)]
pub(crate) struct CacheDials {
    /// Each with its connection, unless the speaker has given that up.
    threads: Vec<(Option<ConnId>, Receiver<Dialled>)>,
}

impl CacheDials {
    /// Starts to connect. `None` means that the result will come from [`finished`](Self::finished).
    pub(crate) fn start(
        &mut self,
        conn: ConnId,
        address: CacheAddress,
        local: Option<IpAddr>,
        handle: &Handle,
    ) -> Option<Dialled> {
        if let Some(remote) = address.socket_addr() {
            return Some(socket(remote, local).and_then(|it| start_connecting(it, remote)));
        }
        if self.threads.len() >= MAX_THREADS {
            return Some(Err(io::Error::other("earlier lookups of names have not ended")));
        }
        let ((result, receiver), handle) = (mpsc::sync_channel(1), handle.clone());
        let thread = std::thread::Builder::new().name("bgp-cache-dial".into()).spawn(move || {
            // It fails only when the driver is gone.
            _ = result.send(dial_by_name(&address, local));
            handle.wake();
        });
        thread.map(|_| self.threads.push((Some(conn), receiver))).err().map(Err)
    }

    pub(crate) fn give_up(&mut self, conn: ConnId) {
        for (waiting, _) in &mut self.threads {
            waiting.take_if(|waiting| *waiting == conn);
        }
    }

    /// The dials that have ended since the last call.
    pub(crate) fn finished(&mut self) -> Vec<(ConnId, Dialled)> {
        let mut finished = Vec::new();
        self.threads.retain(|(conn, receiver)| match receiver.try_recv() {
            Ok(dialled) => {
                finished.extend(conn.map(|conn| (conn, dialled)));
                false
            }
            Err(error) => error == TryRecvError::Empty,
        });
        finished
    }
}

fn socket(remote: SocketAddr, local: Option<IpAddr>) -> io::Result<Socket> {
    let socket = tcp_socket(remote)?;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE_TIME))?;
    bind(&socket, local.map(|address| SocketAddr::new(address, 0)))?;
    Ok(socket)
}

fn dial_by_name(address: &CacheAddress, local: Option<IpAddr>) -> Dialled {
    let found = (address.host(), address.port()).to_socket_addrs()?;
    let fits = |remote: &SocketAddr| local.is_none_or(|local| local.is_ipv4() == remote.is_ipv4());
    let mut failure = io::Error::other("its name has no address of local-address's IP version");
    for remote in found.filter(fits).take(MAX_ADDRESSES) {
        let connected = socket(remote, local).and_then(|socket| {
            socket.connect_timeout(&remote.into(), ADDRESS_TIME)?;
            socket.set_nonblocking(true)?;
            Ok(TcpStream::from_std(socket.into()))
        });
        match connected {
            Ok(stream) => return Ok(stream),
            Err(error) => failure = io::Error::other(format!("{}: {error}", remote.ip())),
        }
    }
    Err(failure)
}
