//! The record of one attribute set.
//!
//! ```text
//! references:4 source:4 next_hop:4 local_pref:4 path_length:2 origin:1 flags:1 length:4
//! attributes:length   [ received:4 verdict:4 tail_length:1 tail ]   (the end only if EXTRA)
//! ```

use bgp_wire::{AsPath, Attributes, attr_code};

use super::{NextHopId, SetId, SourceId, read_u32};

/// The degree of preference of a path that has no LOCAL_PREF.
pub(crate) const DEFAULT_LOCAL_PREF: u32 = 100;

const HEADER: usize = 24;
const VIA: u8 = 0x0f;
const REJECTED: u8 = 0x40;
const EXTRA: u8 = 0x80;
const NO_SET: u32 = u32::MAX;

/// A set to intern.
#[derive(Clone, Copy)]
pub(crate) struct NewSet<'a> {
    pub(crate) source: SourceId,
    pub(crate) next_hop: NextHopId,
    pub(crate) attributes: Attributes<'a>,
    pub(crate) via: Via,
    pub(crate) verdict: Verdict,
    /// The set as it came from the peer, where import changed it.
    pub(crate) received: Option<SetId>,
    /// What few paths have: NLRI fields beyond the key and the first label, or a copy's origin.
    pub(crate) tail: &'a [u8],
}

/// An interned set, read in place.
#[derive(Clone, Copy)]
pub(crate) struct Set<'a> {
    header: &'a [u8; HEADER],
    record: &'a [u8],
}

/// How a path came into its table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Via {
    /// Straight from its source.
    Native,
    /// From a VPN table into a VRF. The tail is the route distinguisher.
    Imported,
    /// From a VRF into a VPN table.
    Exported,
    /// From another family, by a rule.
    Redistributed,
    /// A need for VPN routes, put as a membership. The tail is the RTC family that it arrived in,
    /// and the AFIs that it is for.
    Need,
}

/// What import made of a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Verdict(pub(crate) u32);

impl Verdict {
    pub(crate) const ACCEPTED: Self = Self(0);
}

impl<'a> NewSet<'a> {
    pub(crate) fn new(source: SourceId, next_hop: NextHopId, attributes: Attributes<'a>) -> Self {
        let (via, verdict) = (Via::Native, Verdict::ACCEPTED);
        Self { source, next_hop, attributes, via, verdict, received: None, tail: &[] }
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
        let extra = rejected || self.received.is_some() || !self.tail.is_empty();
        let attributes = self.attributes.as_bytes();
        let mut header = [0; HEADER];
        header[..4].copy_from_slice(&1u32.to_ne_bytes());
        header[4..8].copy_from_slice(&self.source.0.to_ne_bytes());
        header[8..12].copy_from_slice(&self.next_hop.0.to_ne_bytes());
        header[12..16].copy_from_slice(&local_pref.to_ne_bytes());
        header[16..18]
            .copy_from_slice(&u16::try_from(path_length).unwrap_or(u16::MAX).to_ne_bytes());
        header[18] = origin;
        header[19] =
            self.via as u8 | if rejected { REJECTED } else { 0 } | if extra { EXTRA } else { 0 };
        header[20..].copy_from_slice(&(attributes.len() as u32).to_ne_bytes());
        record.clear();
        record.extend_from_slice(&header);
        record.extend_from_slice(attributes);
        if extra {
            record.extend_from_slice(&self.received.map_or(NO_SET, |id| id.0).to_ne_bytes());
            record.extend_from_slice(&self.verdict.0.to_ne_bytes());
            record.push(u8::try_from(self.tail.len()).expect("a tail is a few fields"));
            record.extend_from_slice(self.tail);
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

    pub(crate) fn tail(self) -> &'a [u8] {
        self.extra().map_or(&[], |extra| &extra[9..])
    }

    pub(super) fn record_len(self) -> usize {
        self.attributes_end() + self.extra().map_or(0, <[u8]>::len)
    }

    /// Everything that makes two sets differ.
    pub(super) fn identity(self) -> &'a [u8] {
        &self.record[4..self.record_len()]
    }

    fn attributes_end(self) -> usize {
        HEADER + read_u32(self.header, 20) as usize
    }

    fn extra(self) -> Option<&'a [u8]> {
        (self.header[19] & EXTRA != 0).then(|| {
            let extra = &self.record[self.attributes_end()..];
            &extra[..9 + usize::from(extra[8])]
        })
    }
}
