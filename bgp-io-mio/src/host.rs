//! What differs between operating systems: socket options, interfaces and kernel routes.
//!
//! This portable host has none of them, and refuses a configuration that needs one.

use std::io;
use std::net::SocketAddr;

use bgp_fsm::Time;
use bgp_rib::{Config, PeerAddress, PeerConfig, Transport};
use ipnet::IpNet;
use mio::Registry;
use socket2::Socket;

use crate::engine::Engine;
use crate::{Error, KernelCounts, KernelRoute, Options, Stop};

pub(crate) struct Host;

impl Host {
    /// Runs before any socket is opened. Its own sockets register as `Owner::Host`.
    pub(crate) fn new(_: &Registry, options: &Options, engine: &mut Engine) -> Result<Self, Error> {
        Self.check(engine.speaker().config(), options).map(|()| Self)
    }

    /// Refuses what this host cannot do, before a reload changes anything.
    pub(crate) fn check(&self, config: &Config, options: &Options) -> Result<(), Error> {
        let needs_linux = |peer: &&PeerConfig| {
            let Transport { password, multihop, ttl_security, .. } = &peer.transport;
            let ttl = multihop.or(*ttl_security);
            password.is_some() || ttl.is_some() || peer.address.interface().is_some()
        };
        let action = match config.peers.iter().find(needs_linux) {
            Some(peer) => format!("give peer {} a password, a TTL or an interface", peer.address),
            None if config.track_next_hops => "track next hops".to_owned(),
            None if config.needs_host_routes() => "read the host's routes".to_owned(),
            None if options.kernel.is_some() => "install kernel routes".to_owned(),
            None => return Ok(()),
        };
        Err(Error::system(action)(io::Error::other("that needs Linux")))
    }

    /// Follows a reload that the speaker has applied, or the adding or removing of peers.
    pub(crate) fn reloaded(&mut self, _: &Registry, _: &Options, _: &mut Engine) {}

    /// Sets up a listener before it listens, and again whenever the passwords may have changed.
    pub(crate) fn prepare_listener(
        &self,
        _: &Socket,
        _address: SocketAddr,
        _: &Config,
    ) -> io::Result<()> {
        Ok(())
    }

    /// Sets up a socket before it is bound and dials. It may add scopes to the addresses.
    pub(crate) fn prepare_dial(
        &self,
        _: &Socket,
        _: &PeerAddress,
        _: &Transport,
        _local: &mut Option<SocketAddr>,
        _remote: &mut SocketAddr,
    ) -> io::Result<()> {
        Ok(())
    }

    /// Sets up an accepted socket, once its peer is known.
    pub(crate) fn prepare_accepted(
        &self,
        _: &Socket,
        _remote: SocketAddr,
        _: &PeerConfig,
        _: &Config,
    ) -> io::Result<()> {
        Ok(())
    }

    /// The bytes written to a connection that its peer has not acknowledged, or 0 if unknown.
    pub(crate) fn backlog(_: &Socket) -> u64 {
        0
    }

    /// Whether the passwords changed when the listeners were last prepared.
    pub(crate) fn has_new_passwords(&self) -> bool {
        false
    }

    /// The name of the interface that a link-local address's scope stands for.
    pub(crate) fn interface_name(&self, _scope: u32) -> Option<String> {
        None
    }

    /// A slice of the routes that we want in the kernel.
    pub(crate) fn kernel_routes(&self, _after: Option<IpNet>, _limit: usize) -> Vec<KernelRoute> {
        Vec::new()
    }

    /// How many of them are in each state, if we install any.
    pub(crate) fn kernel_counts(&self) -> Option<KernelCounts> {
        None
    }

    /// One of its sockets is ready.
    pub(crate) fn ready(&mut self, _key: usize) {}

    /// Tells the speaker of changed interfaces and neighbours, at the start of every turn of the
    /// loop. `true`: the listeners must be prepared again.
    pub(crate) fn follow_links(&mut self, _: &mut Engine) -> bool {
        false
    }

    /// Runs before the speaker is given a connection from `remote`, which it would refuse if it had
    /// not yet heard that their link is back.
    pub(crate) fn confirm_link(&mut self, _remote: SocketAddr, _: &mut Engine) {}

    /// Reads and writes a bounded number of the kernel's routes, near the end of every turn.
    pub(crate) fn follow_routes(&mut self, _: &mut Engine) {}

    /// When it needs a turn though no socket is ready.
    pub(crate) fn deadline(&self) -> Option<Time> {
        None
    }

    /// The sessions are ending. No turn follows.
    pub(crate) fn stop(&mut self, _: Stop) {}
}
