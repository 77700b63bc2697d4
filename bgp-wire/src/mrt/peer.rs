//! The speakers that records name, and the PEER_INDEX_TABLE (RFC 6396 §4.3.1).

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::net::{IpAddr, Ipv4Addr};

use super::record::{Cursor, RecordError};
use crate::{Afi, Asn};

/// One end of a session. It prints as `192.0.2.1 AS65001`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Peer {
    /// Its address.
    pub address: IpAddr,
    /// Its AS.
    pub asn: Asn,
    /// Its BGP identifier. Only a [`PeerIndex`] has one; elsewhere it is 0.0.0.0.
    pub router_id: Ipv4Addr,
}

/// The peers of a table dump. Entries refer to them by position.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerIndex {
    /// The BGP identifier of the speaker that made the dump.
    pub collector: Ipv4Addr,
    /// The name of the table, which may be empty. It comes from the file and is not escaped.
    pub view: String,
    /// The peers.
    pub peers: Vec<Peer>,
}

/// The bits of the Peer Type field.
pub(super) const HAS_IPV6_ADDRESS: u8 = 1;
pub(super) const HAS_WIDE_ASN: u8 = 2;

impl Peer {
    /// The peer with these three.
    pub const fn new(address: IpAddr, asn: Asn, router_id: Ipv4Addr) -> Self {
        Self { address, asn, router_id }
    }

    pub(super) const fn without_id(address: IpAddr, asn: Asn) -> Self {
        Self::new(address, asn, Ipv4Addr::UNSPECIFIED)
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} AS{}", self.address, self.asn)
    }
}

impl PeerIndex {
    /// An index without a view name.
    pub const fn new(collector: Ipv4Addr, peers: Vec<Peer>) -> Self {
        Self { collector, view: String::new(), peers }
    }

    pub(super) fn read(mut body: Cursor<'_>) -> Result<Self, RecordError> {
        let collector = body.array()?.into();
        let view = String::from_utf8_lossy(body.sized()?).into_owned();
        let peers = (0..body.u16()?).map(|_| {
            let [kind] = body.array()?;
            let router_id = body.array()?.into();
            let afi = if kind & HAS_IPV6_ADDRESS == 0 { Afi::IPV4 } else { Afi::IPV6 };
            Ok(Peer::new(body.address(afi)?, body.asn(kind & HAS_WIDE_ASN != 0)?, router_id))
        });
        Ok(Self { collector, view, peers: peers.collect::<Result<_, _>>()? })
    }
}

impl Default for PeerIndex {
    fn default() -> Self {
        Self::new(Ipv4Addr::UNSPECIFIED, Vec::new())
    }
}
