//! The speaker's peers: internal sessions over loopback, which no operation disturbs.

use std::collections::BTreeMap;
use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, Shutdown, SocketAddr, TcpStream};

use anyhow::Result;
use ipnet::IpNet;
use socket2::{Domain, Socket, Type};

use crate::bench::exchange_opens;
use crate::bench::wire::{self, ASN, Family, Nlri, Path};
use crate::lab::Host;

pub(super) const FEEDERS: usize = 2;

/// For each prefix, the next hop from each feeder that announces it. Between equal paths the first
/// feeder's is the best, as it has the lowest BGP Identifier.
pub(super) type Offers = BTreeMap<IpNet, BTreeMap<usize, IpAddr>>;

pub(super) struct Feeders {
    sessions: Vec<TcpStream>,
    offers: Offers,
}

impl Feeders {
    /// The speaker's `[[peer]]` tables for them. They send no KEEPALIVEs, so there is no hold time.
    pub(super) fn config() -> String {
        let keys =
            format!("asn = {ASN}\npassive = true\nhold-time = 0\nfamilies = ['ipv4', 'ipv6']");
        (0..FEEDERS).map(|it| format!("[[peer]]\naddress = '{}'\n{keys}\n", address(it))).collect()
    }

    pub(super) fn connect(host: &Host) -> Result<Feeders> {
        let establish = |feeder| {
            let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
            socket.bind(&SocketAddr::from((address(feeder), 0)).into())?;
            socket.connect(&SocketAddr::from((Ipv4Addr::LOCALHOST, 179)).into())?;
            let mut session = TcpStream::from(socket);
            session.set_nodelay(true)?;
            let open = wire::open(address(feeder), &[Family::Ipv4, Family::Ipv6]);
            exchange_opens(&mut session, &open).map(|()| session)
        };
        let sessions = host.enter(|| (0..FEEDERS).map(establish).collect())?;
        Ok(Feeders { sessions, offers: Offers::new() })
    }

    pub(super) fn offers(&self) -> &Offers {
        &self.offers
    }

    /// Spares a speaker that stops its wait for the peers to close.
    pub(super) fn hang_up(&self) -> Result<()> {
        self.sessions.iter().try_for_each(|session| Ok(session.shutdown(Shutdown::Write)?))
    }

    /// Announces a route, or without a next hop withdraws it.
    pub(super) fn send(
        &mut self,
        feeder: usize,
        prefix: IpNet,
        next_hop: Option<IpAddr>,
    ) -> Result<()> {
        let (family, bits) = match prefix.addr() {
            IpAddr::V4(address) => (Family::Ipv4, u128::from(address.to_bits()) << 96),
            IpAddr::V6(address) => (Family::Ipv6, address.to_bits()),
        };
        let (nlri, mut bytes) = ([Nlri::new(prefix.prefix_len(), bits)], Vec::new());
        let offers = self.offers.entry(prefix).or_default();
        if let Some(address) = next_hop {
            offers.insert(feeder, address);
            path(address).announce(family, &nlri, &mut bytes);
        } else {
            offers.remove(&feeder);
            wire::withdraw(family, &nlri, &mut bytes);
        }
        Ok(self.sessions[feeder].write_all(&bytes)?)
    }
}

fn address(feeder: usize) -> Ipv4Addr {
    Ipv4Addr::new(127, 0, 0, 2 + feeder as u8)
}

fn path(next_hop: IpAddr) -> Path {
    let mut attributes = Vec::new();
    wire::attribute(wire::ORIGIN, &[0], &mut attributes);
    wire::attribute(wire::AS_PATH, &[], &mut attributes);
    wire::attribute(wire::LOCAL_PREF, &100_u32.to_be_bytes(), &mut attributes);
    let next_hop = match next_hop {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    };
    Path { next_hop, attributes }
}
