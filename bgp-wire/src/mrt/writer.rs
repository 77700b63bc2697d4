//! Writing TABLE_DUMP_V2 (RFC 6396 §4.3, RFC 8050 §4), for every known family.

use alloc::vec::Vec;
use core::net::IpAddr;

use bytes::{BufMut, BytesMut};

use super::peer::{HAS_IPV6_ADDRESS, HAS_WIDE_ASN};
use super::rib::{ADD_PATH, FIRST_SPECIFIC, GENERIC, SPECIFIC};
use super::{PeerIndex, Record};
use crate::attribute::table::{OPTIONAL, TRANSITIVE};
use crate::nlri::codec::{Codec, Mode};
use crate::{Attributes, Family, NextHop, Nlri, RawAttribute, attr_code};

/// Writes a table: a [`peer_index`](Self::peer_index), then the routes, then
/// [`finish`](Self::finish). Routes that follow each other with one NLRI share a record.
#[derive(Debug)]
pub struct TableWriter {
    timestamp: u32,
    sequence: u32,
    peer_count: usize,
    /// The body of the record that is being filled.
    body: BytesMut,
    open: Option<OpenRecord>,
    attributes: Vec<u8>,
}

/// One path for a [`TableWriter`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableRoute<'a> {
    /// The position of its peer in the latest index.
    pub peer: u16,
    /// The family.
    pub family: Family,
    /// The destination.
    pub nlri: Nlri,
    /// The attributes.
    pub attributes: Attributes<'a>,
    /// The next hop, if it has one.
    pub next_hop: Option<NextHop>,
    /// With a path identifier, the route goes in a subtype of RFC 8050.
    pub path_id: Option<u32>,
    /// When it was learned, in seconds since 1970. `None` writes the time of the dump.
    pub originated: Option<u32>,
}

/// Why something cannot be written. Nothing of it was, and the writer can go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WriteError {
    /// A field of two octets cannot say the size of the named thing.
    #[error("MRT limits {0} to 65,535")]
    TooLarge(&'static str),
    /// The route's peer is not in the index.
    #[error("peer {0} is not in the index")]
    UnknownPeer(u16),
    /// The NLRI does not [fit](Nlri::fits) the family.
    #[error("the NLRI is not one of {0}")]
    WrongFamily(Family),
}

#[derive(Debug)]
struct OpenRecord {
    heading: Heading,
    count: u16,
    count_at: usize,
}

/// What the routes of one record have in common.
#[derive(Debug, PartialEq, Eq)]
struct Heading {
    subtype: u16,
    family: Family,
    nlri: Nlri,
    /// The generic subtype has the path identifier in the NLRI, the others in each entry.
    path_id: Option<u32>,
}

/// A record takes no more routes once it is this long, so that readers need little memory.
const FULL_RECORD_LEN: usize = 1 << 20;

impl<'a> TableRoute<'a> {
    /// A route without next hop, path identifier or time.
    pub const fn new(peer: u16, family: Family, nlri: Nlri, attributes: Attributes<'a>) -> Self {
        Self { peer, family, nlri, attributes, next_hop: None, path_id: None, originated: None }
    }
}

impl TableWriter {
    /// A writer whose records have this time, in seconds since 1970.
    pub fn new(timestamp: u32) -> Self {
        let (body, attributes) = Default::default();
        Self { timestamp, sequence: 0, peer_count: 0, body, open: None, attributes }
    }

    /// Appends the peers that the following routes refer to.
    pub fn peer_index(&mut self, index: &PeerIndex, out: &mut Vec<u8>) -> Result<(), WriteError> {
        let view_len = two_octets(index.view.len(), "the octets of a view name")?;
        let count = two_octets(index.peers.len(), "the number of peers")?;
        self.close_record(out);
        self.peer_count = index.peers.len();
        self.body.put_slice(&index.collector.octets());
        self.body.put_u16(view_len);
        self.body.put_slice(index.view.as_bytes());
        self.body.put_u16(count);
        for peer in &index.peers {
            let address_bit = if peer.address.is_ipv6() { HAS_IPV6_ADDRESS } else { 0 };
            self.body.put_u8(HAS_WIDE_ASN | address_bit);
            self.body.put_slice(&peer.router_id.octets());
            match peer.address {
                IpAddr::V4(address) => self.body.put_slice(&address.octets()),
                IpAddr::V6(address) => self.body.put_slice(&address.octets()),
            }
            self.body.put_u32(peer.asn.0);
        }
        self.emit(1, out);
        Ok(())
    }

    /// Adds a route, and appends the record that this completes, if any.
    pub fn push(&mut self, route: &TableRoute<'_>, out: &mut Vec<u8>) -> Result<(), WriteError> {
        if usize::from(route.peer) >= self.peer_count {
            return Err(WriteError::UnknownPeer(route.peer));
        }
        if !route.nlri.fits(route.family) {
            return Err(WriteError::WrongFamily(route.family));
        }
        self.encode_attributes(route);
        let attributes_len =
            two_octets(self.attributes.len(), "the octets of a route's attributes")?;

        let heading = Heading::of(route);
        let own_path_id = route.path_id.filter(|_| heading.path_id.is_none());
        let has_room = self.body.len() < FULL_RECORD_LEN;
        match &mut self.open {
            Some(open) if open.heading == heading && open.count < u16::MAX && has_room => {
                open.count += 1;
            }
            _ => self.open_record(heading, out),
        }
        self.body.put_u16(route.peer);
        self.body.put_u32(route.originated.unwrap_or(self.timestamp));
        if let Some(path_id) = own_path_id {
            self.body.put_u32(path_id);
        }
        self.body.put_u16(attributes_len);
        self.body.put_slice(&self.attributes);
        Ok(())
    }

    /// Appends the last record.
    pub fn finish(mut self, out: &mut Vec<u8>) {
        self.close_record(out);
    }

    fn encode_attributes(&mut self, route: &TableRoute<'_>) {
        let out = &mut self.attributes;
        out.clear();
        let is_classic =
            route.family == Family::IPV4_UNICAST && matches!(route.next_hop, Some(NextHop::V4(_)));
        let code = if is_classic { attr_code::NEXT_HOP } else { attr_code::MP_REACH_NLRI };
        let is_earlier = |attribute: &RawAttribute<'_>| attribute.code < code;
        route.attributes.iter().take_while(is_earlier).for_each(|attribute| attribute.encode(out));
        match route.next_hop {
            Some(NextHop::V4(address)) if is_classic => {
                RawAttribute { flags: TRANSITIVE, code, value: &address.octets() }.encode(out);
            }
            Some(next_hop) => crate::attribute::append_with(out, OPTIONAL, code, |out| {
                next_hop.write(route.family, out);
            }),
            None => {}
        }
        route.attributes.iter().skip_while(is_earlier).for_each(|attribute| attribute.encode(out));
    }

    fn open_record(&mut self, heading: Heading, out: &mut Vec<u8>) {
        self.close_record(out);
        self.body.put_u32(self.sequence);
        self.sequence = self.sequence.wrapping_add(1);
        if !SPECIFIC.contains(&heading.family) {
            self.body.put_u16(heading.family.afi.0);
            self.body.put_u8(heading.family.safi.0);
        }
        if let Some(path_id) = heading.path_id {
            self.body.put_u32(path_id);
        }
        heading.nlri.write(Mode::new(heading.family), &mut self.body);
        self.open = Some(OpenRecord { heading, count: 1, count_at: self.body.len() });
        self.body.put_u16(0);
    }

    fn close_record(&mut self, out: &mut Vec<u8>) {
        if let Some(open) = self.open.take() {
            self.body[open.count_at..][..2].copy_from_slice(&open.count.to_be_bytes());
            self.emit(open.heading.subtype, out);
        }
    }

    fn emit(&mut self, subtype: u16, out: &mut Vec<u8>) {
        out.put_u32(self.timestamp);
        out.put_u16(Record::TABLE_DUMP_V2);
        out.put_u16(subtype);
        out.put_u32(self.body.len() as u32);
        out.put_slice(&self.body);
        self.body.clear();
    }
}

impl Heading {
    fn of(route: &TableRoute<'_>) -> Self {
        let specific = SPECIFIC.iter().position(|&family| family == route.family);
        let subtype = specific.map_or(GENERIC, |position| FIRST_SPECIFIC + position as u16);
        Self {
            subtype: subtype + route.path_id.map_or(0, |_| ADD_PATH),
            family: route.family,
            nlri: route.nlri.clone(),
            path_id: route.path_id.filter(|_| specific.is_none()),
        }
    }
}

fn two_octets(size: usize, what: &'static str) -> Result<u16, WriteError> {
    u16::try_from(size).map_err(|_| WriteError::TooLarge(what))
}
