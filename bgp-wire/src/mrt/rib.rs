//! Table entries: TABLE_DUMP, TABLE_DUMP_V2 (RFC 6396 §4.2, §4.3; RFC 8050 §4) and the deprecated
//! BGP4MP_ENTRY (RFC 6396 §B.2.6.1), all behind one type.

use alloc::vec::Vec;

use ipnet::IpNet;

use super::record::{Cursor, RecordError};
use super::{Peer, PeerIndex};
use crate::attribute::scan::{Scan, Span};
use crate::nlri::codec::{Codec, Mode};
use crate::update::multiprotocol::split_family;
use crate::{
    Afi, Aggregator, AttributesBuf, DecodeContext, Family, Fault, FaultCause, NextHop, Nlri,
    RawAttribute, Safi, Verdict, attr_code,
};

/// The families of the TABLE_DUMP_V2 subtypes 2 to 5. Subtype 6 has any family.
pub(super) const SPECIFIC: [Family; 4] =
    [Family::IPV4_UNICAST, Family::IPV4_MULTICAST, Family::IPV6_UNICAST, Family::IPV6_MULTICAST];
pub(super) const FIRST_SPECIFIC: u16 = 2;
pub(super) const GENERIC: u16 = 6;
/// What RFC 8050 adds to a subtype for its form with path identifiers.
pub(super) const ADD_PATH: u16 = 6;

/// The paths to one destination.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rib<'a> {
    /// The family.
    pub family: Family,
    /// The destination.
    pub nlri: Nlri,
    entries: Entries<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Entries<'a> {
    /// The older formats have one path in a record.
    One(Option<RibEntry<'a>>),
    Listed {
        family: Family,
        rest: Cursor<'a>,
        path_id: PathId,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum PathId {
    InEachEntry,
    Common(Option<u32>),
}

/// One path in a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RibEntry<'a> {
    /// When the path was learned, in seconds since 1970.
    pub originated: u32,
    /// The path identifier, in the subtypes of RFC 8050.
    pub path_id: Option<u32>,
    source: Source,
    family: Family,
    attributes: &'a [u8],
    /// BGP4MP_ENTRY has this outside the attributes.
    next_hop: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Source {
    Indexed(u16),
    /// Only the formats with two-octet AS numbers name the peer in the entry.
    Named(Peer),
}

impl<'a> Rib<'a> {
    /// The paths.
    #[inline]
    pub fn entries(&self) -> impl Iterator<Item = RibEntry<'a>> + Clone + use<'a> {
        let mut entries = self.entries;
        core::iter::from_fn(move || entries.take().ok())
    }

    pub(super) fn read_v1(afi: Afi, mut body: Cursor<'a>) -> Result<Self, RecordError> {
        let _view_and_sequence = body.u32()?;
        let (address, [len, _status]) = (body.address(afi)?, body.array()?);
        let prefix = IpNet::new(address, len);
        let prefix = prefix.map_err(|_| RecordError::Nlri(FaultCause::NlriBits(len)))?;
        let (family, originated) = (Family::new(afi, Safi::UNICAST), body.u32()?);
        let peer = Peer::without_id(body.address(afi)?, body.asn(false)?);
        Ok(Self::single(
            prefix.into(),
            RibEntry::named(peer, family, originated, &[], body.sized()?),
        ))
    }

    /// `None` for an unknown family.
    pub(super) fn read_entry(mut body: Cursor<'a>) -> Result<Option<Self>, RecordError> {
        let (peer, _) = super::bgp4mp::read_ends(&mut body, false)?;
        let (_view_and_status, originated) = (body.u32()?, body.u32()?);
        let (family, [next_hop_len]) = (read_family(&mut body)?, body.array()?);
        let next_hop = body.slice(next_hop_len.into())?;
        let Some(nlri) = read_nlri(family, &mut body)? else { return Ok(None) };
        Ok(Some(Self::single(
            nlri,
            RibEntry::named(peer, family, originated, next_hop, body.sized()?),
        )))
    }

    /// `None` for an unknown subtype or family.
    pub(super) fn read_v2(subtype: u16, body: Cursor<'a>) -> Result<Option<Self>, RecordError> {
        let read = Self::read_listed(subtype, body, None);
        // OpenBGPD has the identifier in each entry in this subtype too, against RFC 8050 §4.2.
        if subtype == GENERIC + ADD_PATH
            && !matches!(read, Ok(Some(_)))
            && let other @ Ok(Some(_)) = Self::read_listed(subtype, body, Some(PathId::InEachEntry))
        {
            return other;
        }
        read
    }

    /// `generic` overrules where a record of any family has its path identifier.
    fn read_listed(
        subtype: u16,
        mut body: Cursor<'a>,
        generic: Option<PathId>,
    ) -> Result<Option<Self>, RecordError> {
        let add_path = subtype >= FIRST_SPECIFIC + ADD_PATH;
        let subtype = if add_path { subtype - ADD_PATH } else { subtype };
        if !(FIRST_SPECIFIC..=GENERIC).contains(&subtype) {
            return Ok(None);
        }
        let _sequence = body.u32()?;
        let (family, path_id) = match SPECIFIC.get(usize::from(subtype - FIRST_SPECIFIC)) {
            Some(&family) if add_path => (family, PathId::InEachEntry),
            Some(&family) => (family, PathId::Common(None)),
            None => match (read_family(&mut body)?, generic) {
                (family, Some(path_id)) => (family, path_id),
                (family, None) => {
                    (family, PathId::Common(add_path.then(|| body.u32()).transpose()?))
                }
            },
        };
        let Some(nlri) = read_nlri(family, &mut body)? else { return Ok(None) };
        let count = body.u16()?;
        let entries = Entries::Listed { family, rest: body, path_id };
        let mut unchecked = entries;
        for _ in 0..count {
            unchecked.take()?;
        }
        if let Entries::Listed { rest, .. } = unchecked {
            rest.finish()?;
        }
        Ok(Some(Self { family, nlri, entries }))
    }

    fn single(nlri: Nlri, entry: RibEntry<'a>) -> Self {
        Self { family: entry.family, nlri, entries: Entries::One(Some(entry)) }
    }
}

impl<'a> Entries<'a> {
    #[inline]
    fn take(&mut self) -> Result<RibEntry<'a>, RecordError> {
        match self {
            Self::One(entry) => entry.take().ok_or(RecordError::TooShort),
            Self::Listed { family, rest, path_id } => Ok(RibEntry {
                source: Source::Indexed(rest.u16()?),
                originated: rest.u32()?,
                path_id: match *path_id {
                    PathId::InEachEntry => Some(rest.u32()?),
                    PathId::Common(path_id) => path_id,
                },
                attributes: rest.sized()?,
                family: *family,
                next_hop: &[],
            }),
        }
    }
}

impl<'a> RibEntry<'a> {
    /// The peer that the path came from. `index` is the latest in the file; `None` if the entry
    /// refers to a position that it does not have.
    #[inline]
    pub fn peer(&self, index: &PeerIndex) -> Option<Peer> {
        match self.source {
            Source::Indexed(position) => index.peers.get(usize::from(position)).copied(),
            Source::Named(peer) => Some(peer),
        }
    }

    /// Every attribute as it is in the file.
    pub fn raw_attributes(&self) -> impl Iterator<Item = RawAttribute<'a>> + Clone + use<'a> {
        RawAttribute::all(self.attributes)
    }

    /// Replaces `attributes` with those of the path, in canonical form and without the faulty
    /// ones. Returns the next hop and the faults.
    ///
    /// No attribute is mandatory here, since a speaker's own routes often have none.
    /// MP_REACH_NLRI may have the short form of RFC 6396 §4.3.4 or the full one.
    pub fn decode(&self, attributes: &mut AttributesBuf) -> (Option<NextHop>, Vec<Fault>) {
        let four_octet_as = matches!(self.source, Source::Indexed(_));
        let context = DecodeContext { four_octet_as, ..DecodeContext::default() };
        let mut faults = Vec::new();
        let scan = Scan::new(self.attributes, &context, &mut faults);
        scan.copy_into(attributes);
        faults.retain(|fault| {
            let aggregator = aggregator_of_other_width(fault);
            aggregator.inspect(|&by| attributes.set_aggregator(Some(by))).is_none()
        });

        let value = |span: Span| Some(RawAttribute::split(scan.bytes(span))?.0.value);
        let classic = || NextHop::read(value(scan.next_hop)?);
        let multiprotocol = || NextHop::read(multiprotocol_next_hop(value(scan.mp_reach)?)?);
        let next_hop = match self.family {
            Family::IPV4_UNICAST => classic().or_else(multiprotocol),
            _ => multiprotocol().or_else(classic),
        };
        let next_hop = NextHop::read(self.next_hop).or(next_hop);
        if next_hop.is_none() {
            let fault = |code, span| {
                Fault::new(Verdict::DiscardAttribute, FaultCause::Length, scan.bytes(span))
                    .in_attribute(code)
            };
            // A next hop of no octets is how a speaker's own route says that it has none.
            if value(scan.next_hop).is_some_and(|value| !value.is_empty()) {
                faults.push(fault(attr_code::NEXT_HOP, scan.next_hop));
            }
            if value(scan.mp_reach).is_some_and(|value| multiprotocol_next_hop(value) != Some(&[]))
            {
                faults.push(fault(attr_code::MP_REACH_NLRI, scan.mp_reach));
            }
        }
        (next_hop, faults)
    }

    fn named(
        peer: Peer,
        family: Family,
        originated: u32,
        next_hop: &'a [u8],
        attributes: &'a [u8],
    ) -> Self {
        Self {
            originated,
            path_id: None,
            source: Source::Named(peer),
            family,
            attributes,
            next_hop,
        }
    }
}

/// RFC 6396 fixes the width of AS_PATH alone, and writers leave AGGREGATOR as they hold it.
fn aggregator_of_other_width(fault: &Fault) -> Option<Aggregator> {
    if (fault.attribute(), fault.cause()) != (Some(attr_code::AGGREGATOR), FaultCause::Length) {
        return None;
    }
    let aggregator = match *fault.value() {
        [a, b, c, d, e, f] => Aggregator::from_value(&[0, 0, a, b, c, d, e, f]),
        ref value => Aggregator::from_value(value),
    };
    aggregator.filter(|by| by.asn.0 != 0)
}

/// The next hop field in either form of MP_REACH_NLRI. The full form begins with the high octet
/// of an AFI, which is 0 and so not the length of the rest.
fn multiprotocol_next_hop(value: &[u8]) -> Option<&[u8]> {
    match value {
        [len, short @ ..] if usize::from(*len) == short.len() => Some(short),
        _ => {
            let (&len, rest) = split_family(value)?.1.split_first()?;
            rest.get(..len.into())
        }
    }
}

fn read_family(body: &mut Cursor<'_>) -> Result<Family, RecordError> {
    let (family, rest) = split_family(body.0).ok_or(RecordError::TooShort)?;
    body.0 = rest;
    Ok(family)
}

/// `None` for an unknown family or route type.
fn read_nlri(family: Family, body: &mut Cursor<'_>) -> Result<Option<Nlri>, RecordError> {
    let mode = Mode::new(family);
    if mode.layout.is_none() {
        return Ok(None);
    }
    // A file says nothing of the Multiple Labels capability, so the bottom-of-stack bit decides
    // wherever it makes sense.
    let start = *body;
    let stacked = Nlri::read(&mut body.0, Mode { multiple_labels: true, ..mode });
    let read = stacked.or_else(|_| {
        *body = start;
        Nlri::read(&mut body.0, mode)
    });
    read.map_err(RecordError::Nlri)
}
