//! Routers of the user's own: the trait that they implement, and what they can do on their host.

mod process;
#[cfg(test)]
mod tests;

use alloc::string::ToString;
use core::any::Any;
use core::fmt;
use core::net::SocketAddr;

use bgp_fsm::Time;

pub(super) use process::{Build, RouterProcess};

use super::{NodeId, RecordKind, Sim, Socket};
use crate::{Endpoints, Transport};

/// A program of your own that runs on a host of a [`Sim`], built on `bgp-fsm` or on raw bytes.
///
/// The simulator calls it when something happens, and it acts through a [`RouterIo`]. Links,
/// faults and transcripts treat it as they treat a speaker. It has no TCP MD5 key.
///
/// This one dials, says nothing, and hangs up after five seconds. The example `own_router` is a
/// route collector on `bgp-fsm`.
///
/// ```
/// use std::net::{IpAddr, Ipv4Addr};
/// use std::time::Duration;
///
/// use bgp_fsm::RemoteAsn;
/// use bgp_rib::sim::{Host, Router, RouterIo, Sim, Socket};
/// use bgp_rib::{Config, PeerConfig, Time};
/// use bgp_wire::Asn;
///
/// #[derive(Default)]
/// struct Shy {
///     heard: Vec<u8>,
///     hang_up: Option<(Time, Socket)>,
/// }
///
/// impl Router for Shy {
///     fn start(&mut self, io: &mut RouterIo<'_>) {
///         let socket = io.dial(([192, 0, 2, 1], 179).into());
///         self.hang_up = Some((io.now() + Duration::from_secs(5), socket));
///     }
///
///     fn handle_bytes(&mut self, _: &mut RouterIo<'_>, _: Socket, bytes: &[u8]) {
///         self.heard.extend(bytes);
///     }
///
///     fn poll_timeout(&self) -> Option<Time> {
///         self.hang_up.map(|(time, _)| time)
///     }
///
///     fn handle_timeout(&mut self, io: &mut RouterIo<'_>) {
///         if let Some((_, socket)) = self.hang_up.take() {
///             io.close(socket);
///         }
///     }
/// }
///
/// let address = IpAddr::from([192, 0, 2, 2]);
/// let peer = PeerConfig::new(address, RemoteAsn::Internal);
/// let mut sim = Sim::new(1);
/// sim.add_speaker("speaker", Config::new(Asn(65000), Ipv4Addr::new(192, 0, 2, 1)).with_peer(peer))?;
/// let shy = sim.add_router(Host::new("shy").address(address), |_seed| Shy::default());
/// sim.settle();
///
/// assert_eq!(sim.router::<Shy>(shy).heard[18], 1); // The speaker's OPEN
/// assert!(sim.transcript().to_string().contains("5.000 shy > speaker  close"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[allow(unused_variables, reason = "the names of the arguments are documentation")]
pub trait Router: Any + Send {
    /// The host has booted. This is the first call.
    fn start(&mut self, io: &mut RouterIo<'_>) {}

    /// Another host has connected. By default the connection is closed.
    fn handle_accept(&mut self, io: &mut RouterIo<'_>, socket: Socket) {
        io.close(socket);
    }

    /// A [`dial`](RouterIo::dial) has succeeded.
    fn handle_connected(&mut self, io: &mut RouterIo<'_>, socket: Socket) {}

    /// Bytes have arrived. They may begin and end anywhere in a message.
    fn handle_bytes(&mut self, io: &mut RouterIo<'_>, socket: Socket, bytes: &[u8]);

    /// All that was [sent](RouterIo::send) on a socket has found room in the connection.
    fn handle_writable(&mut self, io: &mut RouterIo<'_>, socket: Socket) {}

    /// A dial has failed, or a connection has ended other than by [`RouterIo::close`].
    fn handle_closed(&mut self, io: &mut RouterIo<'_>, socket: Socket, cause: &str) {}

    /// When the earliest of the router's timers is due. It is asked after every other call.
    fn poll_timeout(&self) -> Option<Time> {
        None
    }

    /// The time of [`poll_timeout`](Self::poll_timeout) has come.
    fn handle_timeout(&mut self, io: &mut RouterIo<'_>) {}
}

/// The clock and the sockets of a [`Router`]'s host. Sending on a socket that has ended, or
/// closing it, does nothing.
#[derive(Debug)]
pub struct RouterIo<'a> {
    pub(super) sim: &'a mut Sim,
    pub(super) node: NodeId,
}

impl RouterIo<'_> {
    /// The virtual time.
    pub fn now(&self) -> Time {
        self.sim.now
    }

    /// Starts to connect, which ends in [`Router::handle_connected`] or [`Router::handle_closed`].
    /// A dial into a black hole waits until it is closed. A link-local address is dialled on `eth0`.
    pub fn dial(&mut self, remote: SocketAddr) -> Socket {
        let socket =
            self.sim.start_dial(self.node, remote.ip().into(), remote, Transport::default());
        self.sim.router_process(self.node).adopt(socket);
        socket
    }

    /// Writes bytes, once the socket is connected. What finds no room waits in memory, so a router
    /// with much to say sends only while the socket [`is_writable`](Self::is_writable).
    pub fn send(&mut self, socket: Socket, bytes: &[u8]) {
        if let Some(output) = self.sim.router_process(self.node).output(socket)
            && !bytes.is_empty()
        {
            output.extend_from_slice(bytes);
            self.sim.plan_write(socket);
        }
    }

    /// Whether a socket is connected, and no earlier output waits. When waiting output has gone,
    /// [`Router::handle_writable`] is called.
    pub fn is_writable(&self, socket: Socket) -> bool {
        self.sim.is_drained(socket)
    }

    /// Closes a socket, or gives up a dial. Output that finds no room in the connection is lost.
    pub fn close(&mut self, socket: Socket) {
        if let Some(output) = self.sim.router_process(self.node).release(socket) {
            self.sim.queue(socket, &output);
            self.sim.shut(socket);
        }
    }

    /// The addresses of a connected socket.
    pub fn endpoints(&self, socket: Socket) -> &Endpoints {
        self.sim.endpoints(socket)
    }

    /// Writes a line that a transcript shows [with events](super::Transcript::with_events).
    pub fn log(&mut self, line: impl fmt::Display) {
        self.sim.record(self.node, RecordKind::Logged(line.to_string()));
    }
}
