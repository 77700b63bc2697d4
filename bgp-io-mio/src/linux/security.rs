//! Passwords (RFC 2385) and TTLs (RFC 5082) on listening, dialling and accepted sockets.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use bgp_rib::{Config, PeerAddress, PeerConfig, Secret, Transport};
use ipnet::IpNet;
use socket2::Socket;

use super::sockopt;
use crate::connections::tcp_socket;

/// The neighbour that was found on each interface.
pub(super) type Neighbors = BTreeMap<String, Ipv6Addr>;

/// The passwords of a listener. The kernel picks one by the longest match on the source address.
#[derive(Debug, Default)]
pub(super) struct Keys {
    wanted: BTreeMap<IpNet, Secret>,
    /// Those that some listener refused. It takes unsigned connections from these addresses.
    missing: RefCell<BTreeSet<IpNet>>,
}

impl Keys {
    pub(super) fn new(config: &Config, neighbors: &Neighbors) -> Self {
        // Where two peers have one address, the first in the configuration has the last word.
        let keys = config.peers.iter().rev().filter_map(|peer| {
            Some((addresses(peer, neighbors)?, peer.transport.password.clone()?))
        });
        Self { wanted: keys.collect(), missing: RefCell::default() }
    }

    pub(super) fn differ_from(&self, other: &Self) -> bool {
        self.wanted != other.wanted || self.missing != other.missing
    }

    /// Whether a listener on this address has room for them all.
    pub(super) fn try_out(&self, address: SocketAddr) -> io::Result<()> {
        // An address that cannot have a socket is the listener's to report, or to skip.
        let Ok(trial) = tcp_socket(address) else { return Ok(()) };
        self.install(&trial, address.ip(), &Self::default())
    }

    /// Turns a listener's keys from `old` into these. One key's failure does not stop the rest.
    pub(super) fn install(&self, listener: &Socket, local: IpAddr, old: &Self) -> io::Result<()> {
        let gone = old
            .wanted
            .keys()
            .filter(|peers| !self.wanted.contains_key(peers))
            .map(|peers| (peers, ""));
        let changes = gone.chain(self.wanted.iter().map(|(peers, key)| (peers, key.expose())));
        let mut result = Ok(());
        for (&peers, key) in changes.filter(|(peers, _)| peers.addr().is_ipv4() == local.is_ipv4())
        {
            match set_password(listener, peers, key) {
                Err(error) if key.is_empty() && error.kind() == ErrorKind::NotFound => {}
                Err(error) => {
                    self.missing.borrow_mut().insert(peers);
                    result = result.and(Err(error));
                }
                Ok(()) => {}
            }
        }
        result
    }

    /// The peers whose own password is not the one that a listener asks of their address.
    pub(super) fn shadowed<'a>(
        &self,
        config: &'a Config,
        neighbors: &Neighbors,
    ) -> Vec<&'a PeerAddress> {
        let is_shadowed = |peer: &&PeerConfig| {
            addresses(peer, neighbors)
                .is_some_and(|peers| self.key_for(peers) != peer.transport.password.as_ref())
        };
        config.peers.iter().filter(is_shadowed).map(|peer| &peer.address).collect()
    }

    /// Refuses a connection that got past the listener without the credentials of its peer.
    ///
    /// The listener cannot tell whose connection it is, and what the peer sent in the meantime is
    /// waiting to be read, so options on the accepted socket would come too late.
    pub(super) fn vet(
        &self,
        socket: &Socket,
        remote: IpAddr,
        transport: &Transport,
    ) -> io::Result<()> {
        if self.key_for(remote.into()) != transport.password.as_ref() {
            return Err(io::Error::other(
                "the connection was not signed with this peer's password",
            ));
        }
        if self.missing.borrow().iter().any(|peers| peers.contains(&remote)) {
            return Err(io::Error::other("the listener could not be given this peer's password"));
        }
        match transport
            .ttl_security
            .map(min_ttl)
            .and_then(|least| Some((least, sockopt::syn_ttl(socket)?)))
        {
            Some((least, ttl)) if ttl < least => Err(io::Error::other(format!(
                "the connection arrived with TTL {ttl}, and ttl-security needs {least} or more"
            ))),
            _ => Ok(()),
        }
    }

    fn key_for(&self, peers: IpNet) -> Option<&Secret> {
        std::iter::successors(Some(peers), IpNet::supernet)
            .find_map(|range| self.wanted.get(&range))
    }
}

/// A peer with TTL security needs the highest TTL on our answer to its SYN, before we know it.
pub(super) fn prepare_listener(
    listener: &Socket,
    local: IpAddr,
    config: &Config,
) -> io::Result<()> {
    if config.peers.iter().any(|peer| peer.transport.ttl_security.is_some()) {
        sockopt::save_syn(listener)?;
    }
    set_ttl(listener, local, u8::MAX)
}

/// Sets the password and the TTLs of one connection.
pub(super) fn protect(
    socket: &Socket,
    remote: IpAddr,
    transport: &Transport,
    external: bool,
) -> io::Result<()> {
    if let Some(password) = &transport.password {
        set_password(socket, remote.into(), password.expose())?;
    }
    if let Some(hops) = transport.ttl_security {
        sockopt::set_min_ttl(socket, remote, min_ttl(hops))?;
    }
    let is_direct = external && transport.ttl_security.is_none();
    set_ttl(socket, remote, transport.multihop.unwrap_or(if is_direct { 1 } else { u8::MAX }))
}

fn addresses(peer: &PeerConfig, neighbors: &Neighbors) -> Option<IpNet> {
    match &peer.address {
        PeerAddress::Range(range) => Some(range.trunc()),
        PeerAddress::Interface(name) => {
            neighbors.get(name).map(|&address| IpAddr::V6(address).into())
        }
        other => other.ip().map(IpNet::from),
    }
}

/// A neighbour on the link is one hop away, and its packets arrive with 255.
fn min_ttl(hops: u8) -> u8 {
    u8::MAX - hops.saturating_sub(1)
}

fn set_ttl(socket: &Socket, address: IpAddr, ttl: u8) -> io::Result<()> {
    match address {
        IpAddr::V4(_) => socket.set_ttl_v4(ttl.into()),
        IpAddr::V6(_) => socket.set_unicast_hops_v6(ttl.into()),
    }
}

fn set_password(socket: &Socket, peers: IpNet, key: &str) -> io::Result<()> {
    sockopt::set_md5_key(socket, peers, key.as_bytes()).map_err(|error| {
        let cause = match error.raw_os_error() {
            Some(libc::ENOPROTOOPT) => "this kernel lacks TCP MD5 (CONFIG_TCP_MD5SIG)".into(),
            Some(libc::ENOMEM) => {
                "the socket has no room for more; raise net.core.optmem_max".into()
            }
            _ => error.to_string(),
        };
        io::Error::new(error.kind(), format!("cannot set the password for {peers}: {cause}"))
    })
}

#[cfg(test)]
mod tests {
    use bgp_fsm::RemoteAsn;

    use super::*;

    #[test]
    fn a_peer_whose_key_the_listener_refused_is_not_let_in() {
        let address = SocketAddr::from(([127, 0, 0, 1], 0));
        let mut peer = PeerConfig::new(address.ip(), RemoteAsn::Internal);
        peer.transport.password = Some(Secret::new("k".repeat(81)));
        let config = Config::new(65000.into(), [10, 0, 0, 1].into()).with_peer(peer.clone());
        let (keys, socket) = (Keys::new(&config, &Neighbors::new()), tcp_socket(address).unwrap());
        assert!(keys.vet(&socket, address.ip(), &peer.transport).is_ok());
        assert!(keys.try_out(address).is_err());
        assert!(keys.vet(&socket, address.ip(), &peer.transport).is_err());
    }

    #[test]
    fn a_peer_is_shadowed_by_a_ranges_password_or_by_its_namesake_on_another_link() {
        let mut config = Config::new(65000.into(), [10, 0, 0, 1].into());
        for (address, password) in [
            ("10.1.0.0/16", Some("range")),
            ("10.1.0.1", Some("own")),
            ("10.1.0.2", None),
            ("10.2.0.1", None),
            ("fe80::1%eth0", Some("first")),
            ("eth1", Some("second")),
            ("eth2", Some("not found yet")),
        ] {
            let mut peer =
                PeerConfig::new(address.parse::<PeerAddress>().unwrap(), RemoteAsn::External);
            peer.transport.password = password.map(Secret::new);
            config.peers.push(peer);
        }
        let neighbors = [("eth1".to_owned(), "fe80::1".parse().unwrap())].into();
        let shadowed = Keys::new(&config, &neighbors).shadowed(&config, &neighbors);
        assert_eq!(
            shadowed.iter().map(ToString::to_string).collect::<Vec<_>>(),
            ["10.1.0.2", "eth1"]
        );
    }
}
