//! What the speaker asks of the driver that owns the sockets.

use alloc::string::String;
use alloc::vec::Vec;
use core::net::{IpAddr, SocketAddr};

use bytes::Bytes;

use crate::config::{CacheAddress, PeerAddress, Transport};

/// One TCP connection. It carries a generation, so a late call for a dead one does nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnId {
    pub(crate) index: u32,
    pub(crate) generation: u32,
}

/// The two ends of a TCP connection.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Endpoints {
    /// Our end.
    pub local: SocketAddr,
    /// The peer's end.
    pub remote: SocketAddr,
    /// The interface's name, where the addresses are link-local.
    pub interface: Option<String>,
}

/// Something that the driver must do.
///
/// A later variant that a driver must act on comes only with a setting that is off by default, as
/// [`Track`](Self::Track) does. So a wildcard arm may do nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Dial, then call `handle_connected` or `handle_closed`.
    #[non_exhaustive]
    Connect {
        /// The new connection.
        conn: ConnId,
        /// The peer that it is for. It names the interface of a link-local `remote`.
        peer: PeerAddress,
        /// The address to dial.
        remote: SocketAddr,
        /// The address to dial from, the password and the TTL.
        transport: Transport,
    },
    /// Listen on these ports too, and on no others but the driver's own: multisession
    /// redirects peers to them. It comes before the OPEN that names a port.
    #[non_exhaustive]
    Listen {
        /// Every extra port.
        ports: Vec<u16>,
    },
    /// Call `poll_transmit` whenever the socket has room, until it returns `false`.
    #[non_exhaustive]
    WantsWrite {
        /// The connection with output.
        conn: ConnId,
    },
    /// Write what is left of earlier output and then `farewell`, as far as the socket takes them,
    /// and close it. Every connection ends with one of these, also after `handle_closed`.
    #[non_exhaustive]
    Close {
        /// The connection, which is dead from here on.
        conn: ConnId,
        /// The last bytes, usually a NOTIFICATION.
        farewell: Bytes,
    },
    /// Report with [`Command::SetNextHop`](crate::Command::SetNextHop) whether this next hop is
    /// reachable, now and whenever that changes. Until then it counts as unreachable.
    #[non_exhaustive]
    Track {
        /// The next hop.
        address: IpAddr,
    },
    /// No path has this next hop any more.
    #[non_exhaustive]
    Untrack {
        /// The next hop.
        address: IpAddr,
    },
    /// Dial an RPKI cache, then call `handle_connected` or `handle_closed`. From there on the
    /// connection is like a peer's. It comes only with [`RpkiConfig::caches`](crate::RpkiConfig::caches).
    #[non_exhaustive]
    ConnectCache {
        /// The new connection.
        conn: ConnId,
        /// What to dial. Look a host name up anew each time, and without blocking the speaker.
        address: CacheAddress,
        /// The address to dial from.
        local_address: Option<IpAddr>,
    },
}

impl ConnId {
    /// A small number that no other live connection has, for indexing the driver's sockets.
    /// It is used again only after this connection's [`Action::Close`] has been polled.
    pub fn index(self) -> usize {
        self.index as usize
    }
}

impl Endpoints {
    /// The ends of a connection. An IPv4-mapped address, as a dual-stack socket reports it,
    /// becomes IPv4.
    pub fn new(local: SocketAddr, remote: SocketAddr) -> Self {
        let plain = |end: SocketAddr| SocketAddr::new(end.ip().to_canonical(), end.port());
        Self { local: plain(local), remote: plain(remote), interface: None }
    }

    /// Names the interface of a link-local connection.
    #[must_use]
    pub fn on_interface(mut self, name: impl Into<String>) -> Self {
        self.interface = Some(name.into());
        self
    }
}
