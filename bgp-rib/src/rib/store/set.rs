//! The record of one attribute set.
//!
//! ```text
//! references:4 source:4 next_hop:4 local_pref:4 path_length:2 origin:1 flags:1 length:4
//! attributes:length   [ received:4 verdict:4 details_length:1 details ]
//! ```
//!
//! The part in brackets is there only with the flag `EXTRA`. The details are a [`Derivation`]'s.

use alloc::vec::Vec;

use bgp_wire::{AsPath, Attributes, attr_code};

use super::{Derivation, NextHopId, NlriRest, SetId, SourceId, Via, read_u32};
use crate::api::Discard;
use crate::import::Verdict;

/// The degree of preference of a path that has no LOCAL_PREF.
pub(crate) const DEFAULT_LOCAL_PREF: u32 = 100;

const HEADER: usize = 24;
const VIA: u8 = 0x07;
const AIGP: u8 = 0x08;
const BLACKHOLE: u8 = 0x10;
const UNREACHABLE: u8 = 0x20;
const REJECTED: u8 = 0x40;
const EXTRA: u8 = 0x80;
const NO_SET: u32 = u32::MAX;
/// Where the details begin in the extra part. Their length is the octet before.
const DETAILS: usize = 9;

/// A set to intern.
#[derive(Clone, Copy)]
pub(crate) struct NewSet<'a> {
    pub(crate) source: SourceId,
    pub(crate) next_hop: NextHopId,
    pub(crate) attributes: Attributes<'a>,
    pub(crate) derivation: Derivation<'a>,
    pub(crate) verdict: Verdict,
    /// The set as it came from the peer, where import changed it.
    pub(crate) received: Option<SetId>,
    /// For a route of ours: how the host is to drop its packets.
    pub(crate) discard: Option<Discard>,
    /// `false` spares the search for an AIGP attribute, which then does not count.
    pub(crate) may_have_aigp: bool,
}

/// An interned set, read in place.
#[derive(Clone, Copy)]
pub(crate) struct Set<'a> {
    header: &'a [u8; HEADER],
    record: &'a [u8],
}

impl<'a> NewSet<'a> {
    pub(crate) fn new(source: SourceId, next_hop: NextHopId, attributes: Attributes<'a>) -> Self {
        let (derivation, verdict) = (Derivation::Native(NlriRest::default()), Verdict::ACCEPTED);
        Self {
            source,
            next_hop,
            attributes,
            derivation,
            verdict,
            received: None,
            discard: None,
            may_have_aigp: true,
        }
    }

    /// The set, without interning it.
    pub(crate) fn in_record<'b>(&self, record: &'b mut Vec<u8>) -> Set<'b> {
        self.encode(record);
        Set::new(record)
    }

    /// Writes the record, with one reference.
    pub(super) fn encode(&self, record: &mut Vec<u8>) {
        let (mut local_pref, mut path_length, mut origin) = (DEFAULT_LOCAL_PREF, 0, 0);
        for attribute in self.attributes.iter() {
            match (attribute.code, attribute.value) {
                (attr_code::ORIGIN, &[value]) => origin = value,
                (attr_code::AS_PATH, value) => path_length = AsPath::from_canonical(value).length(),
                (attr_code::LOCAL_PREF, &[a, b, c, d]) => {
                    local_pref = u32::from_be_bytes([a, b, c, d])
                }
                (attr_code::LOCAL_PREF.., _) => break,
                _ => {}
            }
        }
        let rejected = self.verdict != Verdict::ACCEPTED;
        let extra = rejected || self.received.is_some() || self.derivation.has_details();
        let attributes = self.attributes.as_bytes();
        let mut header = [0; HEADER];
        header[..4].copy_from_slice(&1u32.to_ne_bytes());
        header[4..8].copy_from_slice(&self.source.0.to_ne_bytes());
        header[8..12].copy_from_slice(&self.next_hop.0.to_ne_bytes());
        header[12..16].copy_from_slice(&local_pref.to_ne_bytes());
        header[16..18]
            .copy_from_slice(&u16::try_from(path_length).unwrap_or(u16::MAX).to_ne_bytes());
        header[18] = origin;
        header[19] = self.derivation.via() as u8
            | if rejected { REJECTED } else { 0 }
            | if extra { EXTRA } else { 0 };
        if self.may_have_aigp && self.attributes.aigp().is_some() {
            header[19] |= AIGP;
        }
        header[19] |= match self.discard {
            None => 0,
            Some(Discard::Blackhole) => BLACKHOLE,
            Some(Discard::Unreachable) => UNREACHABLE,
        };
        header[20..].copy_from_slice(&(attributes.len() as u32).to_ne_bytes());
        record.clear();
        record.extend_from_slice(&header);
        record.extend_from_slice(attributes);
        if extra {
            record.extend_from_slice(&self.received.map_or(NO_SET, |id| id.0).to_ne_bytes());
            record.extend_from_slice(&self.verdict.0.to_ne_bytes());
            record.push(0);
            let start = record.len();
            self.derivation.write_details(record);
            record[start - 1] = u8::try_from(record.len() - start).expect("details are short");
        }
    }
}

impl<'a> Set<'a> {
    #[inline]
    pub(super) fn new(record: &'a [u8]) -> Self {
        Self { header: record.first_chunk().expect("a record has a header"), record }
    }

    pub(crate) fn source(self) -> SourceId {
        SourceId(read_u32(self.header, 4))
    }

    pub(crate) fn next_hop(self) -> NextHopId {
        NextHopId(read_u32(self.header, 8))
    }

    pub(crate) fn local_pref(self) -> u32 {
        read_u32(self.header, 12)
    }

    pub(crate) fn path_length(self) -> u16 {
        u16::from_ne_bytes([self.header[16], self.header[17]])
    }

    pub(crate) fn origin(self) -> u8 {
        self.header[18]
    }

    pub(crate) fn via(self) -> Via {
        match self.header[19] & VIA {
            0 => Via::Native,
            1 => Via::Imported,
            2 => Via::Exported,
            3 => Via::Redistributed,
            _ => Via::Need,
        }
    }

    pub(crate) fn discard(self) -> Option<Discard> {
        match self.header[19] & (BLACKHOLE | UNREACHABLE) {
            0 => None,
            BLACKHOLE => Some(Discard::Blackhole),
            _ => Some(Discard::Unreachable),
        }
    }

    /// Whether it has an accumulated IGP metric, told without reading the attributes.
    #[inline]
    pub(crate) fn has_aigp(self) -> bool {
        self.header[19] & AIGP != 0
    }

    #[inline]
    pub(crate) fn aigp(self) -> Option<u64> {
        self.has_aigp().then(|| self.attributes().aigp())?
    }

    pub(crate) fn is_accepted(self) -> bool {
        self.header[19] & REJECTED == 0
    }

    pub(crate) fn attributes(self) -> Attributes<'a> {
        Attributes::from_canonical(&self.record[HEADER..self.attributes_end()])
    }

    pub(crate) fn received(self) -> Option<SetId> {
        self.extra().map(|extra| read_u32(extra, 0)).filter(|&id| id != NO_SET).map(SetId)
    }

    pub(crate) fn verdict(self) -> Verdict {
        self.extra().map_or(Verdict::ACCEPTED, |extra| Verdict(read_u32(extra, 4)))
    }

    pub(crate) fn derivation(self) -> Derivation<'a> {
        Derivation::read(self.via(), self.details())
    }

    /// A copy has none: it is made from the key alone.
    #[inline]
    pub(crate) fn nlri_rest(self) -> NlriRest<'a> {
        NlriRest(if self.via() == Via::Native { self.details() } else { &[] })
    }

    pub(super) fn record_len(self) -> usize {
        self.attributes_end() + self.extra().map_or(0, <[u8]>::len)
    }

    /// Everything that makes two sets differ.
    pub(super) fn identity(self) -> &'a [u8] {
        &self.record[4..self.record_len()]
    }

    fn details(self) -> &'a [u8] {
        self.extra().map_or(&[], |extra| &extra[DETAILS..])
    }

    fn attributes_end(self) -> usize {
        HEADER + read_u32(self.header, 20) as usize
    }

    fn extra(self) -> Option<&'a [u8]> {
        (self.header[19] & EXTRA != 0).then(|| {
            let extra = &self.record[self.attributes_end()..];
            &extra[..DETAILS + usize::from(extra[DETAILS - 1])]
        })
    }
}
