//! The listening sockets: the configured addresses, and each of them again on every extra port
//! that the speaker asks for.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io::{self, ErrorKind};
use std::net::{Ipv6Addr, SocketAddr};
use std::time::Duration;

use bgp_fsm::Time;
use bgp_rib::Config;
use mio::net::{TcpListener, TcpStream};
use mio::{Interest, Registry};
use slab::Slab;
use socket2::{SockRef, Socket};

use crate::Error;
use crate::connections::tcp_socket;
use crate::engine::Engine;
use crate::host::Host;
use crate::token::Owner;

/// The system caps it. A reflector's clients all dial at once after it restarts.
const BACKLOG: i32 = 4096;
const SHORT_QUEUE: usize = 64;
/// Out of descriptors, a listener stays ready and every `accept` fails at once.
const BACK_OFF: Duration = Duration::from_millis(250);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);
/// How often an address that the host does not have yet is tried.
const ADDRESS_POLL: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(crate) struct Listeners {
    sockets: Slab<Listener>,
    addresses: Vec<SocketAddr>,
    extra_ports: Vec<u16>,
    /// The addresses that the host did not have, each with the last failure that was logged.
    awaited: BTreeMap<SocketAddr, ErrorKind>,
    retry_at: Option<Time>,
    /// Those that may have a connection waiting. They take turns.
    ready: VecDeque<usize>,
    paused_until: Option<Time>,
    quiet_until: Option<Time>,
}

struct Listener {
    /// As it was asked for, perhaps with port 0.
    address: SocketAddr,
    socket: TcpListener,
    /// What waits in its queue was admitted under other passwords. Those peers must dial again.
    has_old_queue: bool,
}

impl Listeners {
    /// Makes these the configured addresses. Sockets that stay are not touched.
    pub(crate) fn set_addresses(
        &mut self,
        addresses: &[SocketAddr],
        registry: &Registry,
        host: &Host,
        engine: &mut Engine,
    ) -> Result<(), Error> {
        self.addresses = addresses.to_vec();
        let extra = self.extra_addresses();
        self.sockets
            .retain(|_, old| addresses.contains(&old.address) || extra.contains(&old.address));
        self.awaited.retain(|old, _| addresses.contains(old) || extra.contains(old));
        for &address in addresses {
            self.open_or_await(address, registry, host, engine)?;
        }
        // The speaker can serve without these, so they refuse nothing.
        for address in extra {
            if let Err(error) = self.open_or_await(address, registry, host, engine) {
                engine.notice(format!("redirected sessions will fail: {error}"));
            }
        }
        Ok(())
    }

    pub(crate) fn set_extra_ports(
        &mut self,
        ports: Vec<u16>,
        registry: &Registry,
        host: &Host,
        engine: &mut Engine,
    ) {
        self.extra_ports = ports;
        if let Err(error) = self.set_addresses(&self.addresses.clone(), registry, host, engine) {
            engine.notice(error.to_string());
        }
    }

    /// Listens on the awaited addresses that have appeared.
    pub(crate) fn open_awaited(&mut self, registry: &Registry, host: &Host, engine: &mut Engine) {
        let now = engine.now();
        if self.retry_at.take_if(|at| *at <= now).is_none() {
            return;
        }
        for (address, logged) in std::mem::take(&mut self.awaited) {
            let Err(cause) = self.open(address, registry, host, engine.speaker().config()) else {
                engine.notice(format!("listening on {address}, now that the host has the address"));
                continue;
            };
            self.awaited.insert(address, cause.kind());
            self.retry_at = Some(now + ADDRESS_POLL);
            if cause.kind() != logged {
                engine.notice(Error::Listen { address, cause }.to_string());
            }
        }
    }

    /// Brings each socket's per-peer options up to date.
    pub(crate) fn refresh(&mut self, host: &Host, engine: &mut Engine) {
        let mut outdated = Vec::new();
        for (key, Listener { address, socket, has_old_queue }) in &mut self.sockets {
            let config = engine.speaker().config();
            if let Err(error) = host.prepare_listener(&SockRef::from(&*socket), *address, config) {
                engine.notice(format!("cannot update the listener on {address}: {error}"));
            }
            *has_old_queue |= host.has_new_passwords();
            // A short queue is emptied now, or a peer that dials right after a reload would be
            // taken for part of it.
            let is_empty = |_| socket.accept().is_err_and(|it| it.kind() == ErrorKind::WouldBlock);
            *has_old_queue = *has_old_queue && !(0..SHORT_QUEUE).any(is_empty);
            outdated.extend(has_old_queue.then_some(key));
        }
        outdated.into_iter().for_each(|key| self.ready(key));
    }

    pub(crate) fn local_addresses(&self) -> Vec<SocketAddr> {
        self.sockets.iter().filter_map(|(_, listener)| listener.socket.local_addr().ok()).collect()
    }

    pub(crate) fn ready(&mut self, key: usize) {
        if !self.ready.contains(&key) {
            self.ready.push_back(key);
        }
    }

    /// The next waiting connection and where it comes from.
    pub(crate) fn accept(&mut self, engine: &mut Engine) -> Option<(TcpStream, SocketAddr)> {
        let now = engine.now();
        self.paused_until = self.paused_until.filter(|&until| until > now);
        while self.paused_until.is_none() {
            let key = self.ready.pop_front()?;
            let Some(listener) = self.sockets.get_mut(key) else { continue };
            let accepted = listener.socket.accept();
            if accepted.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock) {
                listener.has_old_queue = false;
                continue;
            }
            self.ready.push_back(key);
            match accepted {
                Ok(_) if listener.has_old_queue => return None,
                Ok(connection) => return Some(connection),
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    self.paused_until = Some(now + BACK_OFF);
                    if self.quiet_until.is_none_or(|until| until <= now) {
                        self.quiet_until = Some(now + COMPLAINT_INTERVAL);
                        engine.notice(format!("cannot accept connections for now: {error}"));
                    }
                }
            }
        }
        None
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let accept_at = (!self.ready.is_empty()).then(|| self.paused_until.unwrap_or(Time::ZERO));
        accept_at.into_iter().chain(self.retry_at).min()
    }

    fn extra_addresses(&self) -> BTreeSet<SocketAddr> {
        let on_port = |&(mut address): &SocketAddr, port| {
            address.set_port(port);
            address
        };
        let ports = self.extra_ports.iter();
        ports.flat_map(|&port| self.addresses.iter().map(move |base| on_port(base, port))).collect()
    }

    /// At boot, an address may be missing or tentative for a while. That refuses nothing.
    fn open_or_await(
        &mut self,
        address: SocketAddr,
        registry: &Registry,
        host: &Host,
        engine: &mut Engine,
    ) -> Result<(), Error> {
        if self.awaited.contains_key(&address) {
            return Ok(());
        }
        match self.open(address, registry, host, engine.speaker().config()) {
            Err(cause) if is_absent(&cause) => {
                self.awaited.insert(address, cause.kind());
                self.retry_at = Some(engine.now() + ADDRESS_POLL);
                engine.notice(format!(
                    "waiting for the address {} to listen on {address}: the host does not have it yet, or it is tentative",
                    address.ip()
                ));
                Ok(())
            }
            opened => opened.map_err(|cause| Error::Listen { address, cause }),
        }
    }

    fn open(
        &mut self,
        address: SocketAddr,
        registry: &Registry,
        host: &Host,
        config: &Config,
    ) -> io::Result<()> {
        if self.sockets.iter().any(|(_, listener)| listener.address == address) {
            return Ok(());
        }
        let entry = self.sockets.vacant_entry();
        let opened = tcp_socket(address).and_then(|socket| {
            host.prepare_listener(&socket, address, config)?;
            let mut socket = listen(socket, address)?;
            registry.register(
                &mut socket,
                Owner::Listener(entry.key()).into(),
                Interest::READABLE,
            )?;
            Ok(socket)
        });
        match opened {
            Ok(socket) => _ = entry.insert(Listener { address, socket, has_old_queue: false }),
            Err(_) if address.ip() == Ipv6Addr::UNSPECIFIED && self.has_only_ipv4() => {}
            Err(cause) => return Err(cause),
        }
        Ok(())
    }

    /// Whether the host lacks IPv6, and there is an IPv4 address to serve on instead.
    fn has_only_ipv4(&self) -> bool {
        self.addresses.iter().any(SocketAddr::is_ipv4)
            && tcp_socket((Ipv6Addr::UNSPECIFIED, 0).into()).is_err()
    }
}

/// Whether a failure to bind means that the address, or the interface of its scope, is not there.
fn is_absent(error: &io::Error) -> bool {
    #[cfg(unix)]
    if error.raw_os_error() == Some(libc::ENODEV) {
        return true;
    }
    error.kind() == ErrorKind::AddrNotAvailable
}

fn listen(socket: Socket, address: SocketAddr) -> io::Result<TcpListener> {
    // Without it, a restart would wait for the last run's connections to leave TIME_WAIT.
    socket.set_reuse_address(cfg!(unix))?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(TcpListener::from_std(socket.into()))
}
