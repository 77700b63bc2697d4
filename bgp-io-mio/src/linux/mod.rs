//! The Linux host: passwords and TTLs, interfaces, unnumbered peers and the kernel's routes.
//!
//! It has the methods of the portable host, which says when each is called.

mod discovery;
mod interfaces;
mod netlink;
mod routing;
mod security;
mod sockopt;

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use bgp_fsm::Time;
use bgp_rib::{Command, Config, PeerAddress, PeerConfig, Transport};
use ipnet::IpNet;
use mio::{Registry, Token};
use socket2::Socket;

use self::discovery::Discovery;
use self::interfaces::{Change, Interfaces, Watch};
use self::routing::Routing;
use self::security::{Keys, Neighbors};
use crate::engine::Engine;
use crate::token::Owner;
use crate::{Error, KernelCounts, KernelRoute, Options, Stop};

const INTERFACES: usize = 0;
const DISCOVERY: usize = 1;
const ROUTES: usize = 2;

/// Enough updates of the interfaces to read all the notifications that their socket can hold.
const UPDATES_PER_ACCEPT: usize = 16;

#[derive(Default)]
pub(crate) struct Host {
    /// `None` in a sandbox without netlink, where only plain sessions work.
    watch: Option<Watch>,
    interfaces: Interfaces,
    discovery: Option<Discovery>,
    unnumbered: BTreeSet<String>,
    neighbors: Neighbors,
    /// The passwords that the listeners have.
    keys: Keys,
    /// Those that they had, and may still have.
    former_keys: Keys,
    external: BTreeSet<PeerAddress>,
    routing: Option<Routing>,
}

impl Host {
    pub(crate) fn new(
        registry: &Registry,
        options: &Options,
        engine: &mut Engine,
    ) -> Result<Self, Error> {
        let mut host = Self::default();
        match Watch::start(registry, token(INTERFACES)) {
            Ok((watch, interfaces)) => (host.watch, host.interfaces) = (Some(watch), interfaces),
            Err(error) => engine.notice(format!("cannot follow the host's interfaces: {error}")),
        }
        host.check(engine.speaker().config(), options)?;
        for interfaces in host.interfaces.for_speaker() {
            engine.handle_command(Command::SetInterfaces(interfaces))?;
        }
        host.configure(registry, options, engine)?;
        Ok(host)
    }

    pub(crate) fn check(&self, config: &Config, options: &Options) -> Result<(), Error> {
        let on_interface = config.peers.iter().any(|peer| peer.address.interface().is_some());
        if self.watch.is_none()
            && (on_interface || config.needs_host_routes() || options.kernel.is_some())
        {
            let cause = io::Error::other("netlink is not available; allow AF_NETLINK sockets");
            return Err(Error::system("use interfaces, next hops or kernel routes")(cause));
        }
        if let Some(name) = unnumbered(config).first() {
            let action = format!("send router advertisements on {name}");
            Discovery::socket().map_err(needs("CAP_NET_RAW")).map_err(Error::system(action))?;
        }
        if let Some(kernel) = &options.kernel {
            let allowed = Routing::check(kernel).map_err(needs("CAP_NET_ADMIN"));
            allowed.map_err(Error::system("install kernel routes"))?;
        }
        let keys = Keys::new(config, &self.neighbors);
        for &address in &options.listen {
            keys.try_out(address).map_err(|cause| Error::Listen { address, cause })?;
        }
        Ok(())
    }

    pub(crate) fn reloaded(&mut self, registry: &Registry, options: &Options, engine: &mut Engine) {
        if let Err(error) = self.configure(registry, options, engine) {
            engine.notice(error.to_string());
        }
    }

    pub(crate) fn prepare_listener(
        &self,
        listener: &Socket,
        local: SocketAddr,
        config: &Config,
    ) -> io::Result<()> {
        security::prepare_listener(listener, local.ip(), config)?;
        self.keys.install(listener, local.ip(), &self.former_keys)
    }

    pub(crate) fn prepare_dial(
        &self,
        socket: &Socket,
        peer: &PeerAddress,
        transport: &Transport,
        local: &mut Option<SocketAddr>,
        remote: &mut SocketAddr,
    ) -> io::Result<()> {
        if let Some(name) = peer.interface() {
            let index = self.interfaces.index(name);
            let index =
                index.ok_or_else(|| io::Error::other(format!("there is no interface {name}")))?;
            for end in local.iter_mut().chain([&mut *remote]) {
                if let SocketAddr::V6(end) = end {
                    end.set_scope_id(index);
                }
            }
        }
        security::protect(socket, remote.ip(), transport, self.external.contains(peer))
    }

    pub(crate) fn prepare_accepted(
        &self,
        socket: &Socket,
        remote: SocketAddr,
        peer: &PeerConfig,
        config: &Config,
    ) -> io::Result<()> {
        self.keys.vet(socket, remote.ip(), &peer.transport)?;
        security::protect(socket, remote.ip(), &peer.transport, config.is_external(peer))
    }

    pub(crate) fn backlog(socket: &Socket) -> u64 {
        sockopt::unacknowledged(socket).unwrap_or(0)
    }

    pub(crate) fn has_new_passwords(&self) -> bool {
        self.keys.differ_from(&self.former_keys)
    }

    pub(crate) fn interface_name(&self, scope: u32) -> Option<String> {
        self.interfaces.get(scope).map(|interface| interface.name.to_string())
    }

    pub(crate) fn kernel_routes(&self, after: Option<IpNet>, limit: usize) -> Vec<KernelRoute> {
        self.routing.as_ref().map_or_else(Vec::new, |routing| routing.routes(after, limit))
    }

    pub(crate) fn kernel_counts(&self) -> Option<KernelCounts> {
        self.routing.as_ref()?.counts()
    }

    pub(crate) fn ready(&mut self, key: usize) {
        match (key, &mut self.watch, &mut self.discovery, &mut self.routing) {
            (INTERFACES, Some(watch), _, _) => watch.ready(),
            (DISCOVERY, _, Some(discovery), _) => discovery.ready = true,
            (ROUTES, _, _, Some(routing)) => routing.ready(),
            _ => {}
        }
    }

    pub(crate) fn follow_links(&mut self, engine: &mut Engine) -> bool {
        self.follow_interfaces(engine);
        let found = self.discovery.as_mut().map(|it| it.turn(engine.now(), &self.interfaces));
        let Some(found) = found.filter(|found| !found.is_empty()) else { return false };
        for (interface, address) in found {
            self.neighbors.insert(interface.clone(), address);
            tell(engine, Command::set_neighbor(interface, address));
        }
        self.renew_keys(engine);
        true
    }

    pub(crate) fn confirm_link(&mut self, remote: SocketAddr, engine: &mut Engine) {
        self.interfaces.doubt_link_to(remote);
        for _ in 0..UPDATES_PER_ACCEPT {
            if !self.interfaces.has_doubts() {
                break;
            }
            self.ready(INTERFACES);
            self.follow_interfaces(engine);
        }
    }

    pub(crate) fn follow_routes(&mut self, engine: &mut Engine) {
        if let Some(routing) = &mut self.routing {
            routing.turn(&self.interfaces, engine);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let deadlines = [
            self.watch.as_ref().and_then(Watch::deadline),
            self.discovery.as_ref().and_then(Discovery::deadline),
            self.routing.as_ref().and_then(Routing::deadline),
        ];
        deadlines.into_iter().flatten().min()
    }

    pub(crate) fn stop(&mut self, stop: Stop) {
        if let Some(routing) = &mut self.routing {
            routing.stop(stop);
        }
    }

    fn configure(
        &mut self,
        registry: &Registry,
        options: &Options,
        engine: &mut Engine,
    ) -> Result<(), Error> {
        let config = engine.speaker().config();
        let external = config.peers.iter().filter(|peer| config.is_external(peer));
        self.external = external.map(|peer| peer.address.clone()).collect();
        self.unnumbered = unnumbered(config);
        let needs_routing = config.needs_host_routes() || options.kernel.is_some();
        self.neighbors.retain(|name, _| self.unnumbered.contains(name));
        self.renew_keys(engine);
        // A peer that the reload made anew does not know its neighbour.
        for (interface, address) in self.neighbors.clone() {
            tell(engine, Command::set_neighbor(interface, address));
        }

        if self.discovery.is_none() && !self.unnumbered.is_empty() {
            let opened = Discovery::open(registry, token(DISCOVERY));
            self.discovery = Some(opened.map_err(Error::system("send router advertisements"))?);
        }
        if let Some(discovery) = &mut self.discovery {
            discovery.configure(&self.unnumbered, &options.quiet_interfaces, &self.interfaces);
        }
        if self.routing.is_none() && needs_routing {
            let opened = Routing::open(registry, token(ROUTES), engine);
            self.routing = Some(opened.map_err(Error::system("read the kernel's routes"))?);
        }
        if let Some(routing) = &mut self.routing {
            routing.configure(options.kernel.as_ref(), engine);
        }
        Ok(())
    }

    fn renew_keys(&mut self, engine: &mut Engine) {
        let config = engine.speaker().config();
        let keys = Keys::new(config, &self.neighbors);
        let shadowed: Vec<_> =
            keys.shadowed(config, &self.neighbors).into_iter().cloned().collect();
        self.former_keys = std::mem::replace(&mut self.keys, keys);
        for peer in shadowed {
            engine.notice(format!(
                "peer {peer} cannot dial us, because a range or another peer with its address has a different password"
            ));
        }
    }

    fn follow_interfaces(&mut self, engine: &mut Engine) {
        let now = engine.now();
        let is_due = |watch: &&mut Watch| watch.deadline().is_some_and(|due| due <= now);
        let Some(watch) = self.watch.as_mut().filter(is_due) else { return };
        let (change, outcome) = watch.update(now, &mut self.interfaces);
        if let Err(error) = outcome {
            engine
                .notice(format!("cannot list the host's interfaces, and will try again: {error}"));
        }
        if change == Change::None {
            return;
        }
        for interfaces in self.interfaces.for_speaker() {
            tell(engine, Command::SetInterfaces(interfaces));
        }
        if let Some(discovery) = &mut self.discovery {
            discovery.interfaces_changed(now, &self.unnumbered, &self.interfaces);
        }
        if let Some(routing) = &mut self.routing {
            routing.interfaces_changed(change);
        }
    }
}

fn token(key: usize) -> Token {
    Owner::Host(key).into()
}

fn unnumbered(config: &Config) -> BTreeSet<String> {
    let names = config.peers.iter().filter_map(|peer| match &peer.address {
        PeerAddress::Interface(name) => Some(name.clone()),
        _ => None,
    });
    names.collect()
}

/// Gives the speaker a fact about the host.
fn tell(engine: &mut Engine, command: Command) {
    if let Err(error) = engine.handle_command(command) {
        engine.notice(error.to_string());
    }
}

/// For `map_err`: names the privilege that a refusal calls for.
fn needs(capability: &'static str) -> impl FnOnce(io::Error) -> io::Error {
    move |error| match error.kind() {
        ErrorKind::PermissionDenied => io::Error::other(format!("that needs root or {capability}")),
        _ => error,
    }
}
