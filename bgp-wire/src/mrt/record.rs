//! The header that all records share (RFC 6396 §2, §3), and what each type holds.

use core::net::IpAddr;

use super::{LoggedMessage, PeerIndex, Rib, StateChange};
use crate::{Afi, Asn, FaultCause};

/// One record, framed but not yet checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// Seconds since 1970.
    pub timestamp: u32,
    /// The fraction of the second, in the types with an extended timestamp.
    pub microseconds: Option<u32>,
    /// The type.
    pub kind: u16,
    /// The subtype.
    pub subtype: u16,
    /// What follows the header and the extended timestamp.
    pub body: &'a [u8],
}

/// What a record holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Content<'a> {
    /// The peers that the following TABLE_DUMP_V2 records refer to.
    PeerIndex(PeerIndex),
    /// The paths to one destination, from TABLE_DUMP, TABLE_DUMP_V2 or BGP4MP_ENTRY.
    Rib(Rib<'a>),
    /// A BGP message.
    Message(LoggedMessage<'a>),
    /// A change in a session's state.
    StateChange(StateChange),
    /// A type, subtype or family that this crate does not read.
    Other,
}

/// Why the body of a record cannot be read. The next record is not affected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RecordError {
    /// The body ends inside a field.
    #[error("the record is too short for its fields")]
    TooShort,
    /// Octets follow the last entry.
    #[error("the record has {0} octets after its last entry")]
    TooLong(usize),
    /// An address is neither IPv4 nor IPv6.
    #[error("address family {0} is not IPv4 or IPv6")]
    AddressFamily(u16),
    /// The destination is malformed.
    #[error("{0}")]
    Nlri(FaultCause),
}

impl<'a> Record<'a> {
    /// The length of the common header.
    pub const HEADER_LEN: usize = 12;
    /// The type of the first format for tables.
    pub const TABLE_DUMP: u16 = 12;
    /// The type of the current format for tables.
    pub const TABLE_DUMP_V2: u16 = 13;
    /// The type for messages and state changes.
    pub const BGP4MP: u16 = 16;
    /// The same, with microseconds.
    pub const BGP4MP_ET: u16 = 17;

    /// The length of the whole record that begins with `header`. It comes from the file, so put
    /// a limit on it before you make room.
    #[inline]
    pub fn total_len(header: &[u8; Record::HEADER_LEN]) -> u64 {
        let [.., a, b, c, d] = *header;
        Self::HEADER_LEN as u64 + u64::from(u32::from_be_bytes([a, b, c, d]))
    }

    /// The first record of `input` and what follows it, or `None` until all of it is there.
    #[inline]
    pub fn split(input: &'a [u8]) -> Option<(Self, &'a [u8])> {
        const ISIS_ET: u16 = 33;
        const OSPFV3_ET: u16 = 49;

        let mut input = Cursor(input);
        let (timestamp, kind, subtype) = (input.u32().ok()?, input.u16().ok()?, input.u16().ok()?);
        let len = usize::try_from(input.u32().ok()?).ok()?;
        let mut body = Cursor(input.slice(len).ok()?);
        let is_extended = matches!(kind, Self::BGP4MP_ET | ISIS_ET | OSPFV3_ET);
        let microseconds = if is_extended { body.u32().ok() } else { None };
        Some((Self { timestamp, microseconds, kind, subtype, body: body.0 }, input.0))
    }

    /// Checks the body. Attributes and BGP messages within it are left for the caller to parse.
    #[inline]
    pub fn content(&self) -> Result<Content<'a>, RecordError> {
        let body = Cursor(self.body);
        match (self.kind, self.subtype) {
            (Self::TABLE_DUMP, afi @ (1 | 2)) => Rib::read_v1(Afi(afi), body).map(Content::Rib),
            (Self::TABLE_DUMP_V2, 1) => PeerIndex::read(body).map(Content::PeerIndex),
            (Self::TABLE_DUMP_V2, subtype) => Rib::read_v2(subtype, body).map(rib_or_other),
            (Self::BGP4MP | Self::BGP4MP_ET, 2) => Rib::read_entry(body).map(rib_or_other),
            (Self::BGP4MP | Self::BGP4MP_ET, subtype) => super::bgp4mp::read(subtype, body),
            _ => Ok(Content::Other),
        }
    }
}

fn rib_or_other(rib: Option<Rib<'_>>) -> Content<'_> {
    rib.map_or(Content::Other, Content::Rib)
}

/// The unread part of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cursor<'a>(pub(super) &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    pub(super) fn slice(&mut self, len: usize) -> Result<&'a [u8], RecordError> {
        self.0.split_off(..len).ok_or(RecordError::TooShort)
    }

    #[inline]
    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N], RecordError> {
        crate::nlri::codec::take(&mut self.0).map_err(|_| RecordError::TooShort)
    }

    #[inline]
    pub(super) fn u16(&mut self) -> Result<u16, RecordError> {
        self.array().map(u16::from_be_bytes)
    }

    #[inline]
    pub(super) fn u32(&mut self) -> Result<u32, RecordError> {
        self.array().map(u32::from_be_bytes)
    }

    /// A field that two octets of length precede.
    #[inline]
    pub(super) fn sized(&mut self) -> Result<&'a [u8], RecordError> {
        let len = self.u16()?;
        self.slice(len.into())
    }

    #[inline]
    pub(super) fn asn(&mut self, is_wide: bool) -> Result<Asn, RecordError> {
        if is_wide { self.u32() } else { self.u16().map(u32::from) }.map(Asn)
    }

    #[inline]
    pub(super) fn address(&mut self, afi: Afi) -> Result<IpAddr, RecordError> {
        match afi {
            Afi::IPV4 => self.array::<4>().map(IpAddr::from),
            Afi::IPV6 => self.array::<16>().map(IpAddr::from),
            Afi(other) => Err(RecordError::AddressFamily(other)),
        }
    }

    pub(super) fn finish(self) -> Result<(), RecordError> {
        if self.0.is_empty() { Ok(()) } else { Err(RecordError::TooLong(self.0.len())) }
    }
}
