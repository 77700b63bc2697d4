//! Encoding a next hop and attributes once, for any number of UPDATEs.

use alloc::vec::Vec;

use bytes::BytesMut;

use super::writer::{Plan, UpdateWriter};
use crate::attribute::table::TRANSITIVE;
use crate::attribute::two_octet;
use crate::{Attributes, EncodeContext, Family, NextHop, RawAttribute, attr_code};

/// Everything in an announcing UPDATE but its NLRI, encoded for one kind of session.
///
/// Prepare it, then [`begin`](Self::begin) as many messages as the routes need. Preparing it
/// again reuses its memory. It is equal to another if they give the same messages.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Announcement {
    /// `None` until it is prepared.
    plan: Option<Plan>,
    /// What follows the SAFI in MP_REACH_NLRI, up to the NLRI; then the other attributes.
    bytes: Vec<u8>,
    attributes_at: usize,
}

/// Why routes cannot be announced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// The attributes leave no room for a route.
    #[error("the attributes need a message of at least {needed} octets, and the limit is {limit}")]
    #[non_exhaustive]
    TooLarge {
        /// The length of a message with one NLRI of one octet.
        needed: usize,
        /// The longest that the session allows.
        limit: usize,
    },
    /// A raw next hop is longer than its length field can say.
    #[error("a next hop of {0} octets is over the limit of 255")]
    NextHopTooLong(usize),
}

impl Announcement {
    /// Encodes `next_hop` and `attributes` for routes of `family`. After an error, the writers
    /// that it begins take no route.
    ///
    /// IPv4 unicast with an IPv4 next hop uses the classic fields. All else goes in MP_REACH_NLRI,
    /// as the first attribute (RFC 7606 §5.1). An IPv4 next hop of an IPv6 route is sent
    /// IPv4-mapped. Whether the peer may be sent this next hop and these attributes is for the
    /// caller to decide.
    pub fn prepare(
        &mut self,
        family: Family,
        next_hop: &NextHop,
        attributes: Attributes<'_>,
        context: &EncodeContext,
    ) -> Result<(), EncodeError> {
        self.bytes.clear();
        match next_hop {
            NextHop::V4(address) if family == Family::IPV4_UNICAST => {
                self.attributes_at = 0;
                let [a, b, c, d] = address.octets();
                let next_hop = [TRANSITIVE, attr_code::NEXT_HOP, 4, a, b, c, d];
                self.write_classic(&next_hop, attributes, context);
                self.settle(Plan::new(family, false, true, context))
            }
            _ => {
                next_hop.write(family, &mut self.bytes);
                self.finish_multiprotocol(family, attributes, context)
            }
        }
    }

    /// Like [`prepare`](Self::prepare), for any family, known or not: `next_hop` is
    /// the field as it goes on the wire. Add routes with [`UpdateWriter::push_raw`].
    pub fn prepare_raw(
        &mut self,
        family: Family,
        next_hop: &[u8],
        attributes: Attributes<'_>,
        context: &EncodeContext,
    ) -> Result<(), EncodeError> {
        self.plan = None;
        self.bytes.clear();
        let len = u8::try_from(next_hop.len());
        self.bytes.push(len.map_err(|_| EncodeError::NextHopTooLong(next_hop.len()))?);
        self.bytes.extend_from_slice(next_hop);
        self.finish_multiprotocol(family, attributes, context)
    }

    /// Starts a message at the end of `out`.
    #[inline]
    pub fn begin<'a>(&'a self, out: &'a mut BytesMut) -> UpdateWriter<'a> {
        match self.plan {
            Some(plan) => {
                let (next_hop, attributes) = self.bytes.split_at(self.attributes_at);
                UpdateWriter::begin(out, plan, next_hop, attributes)
            }
            None => UpdateWriter::begin(out, Plan::without_room(), &[], &[]),
        }
    }

    #[inline]
    fn write_classic(&mut self, next_hop: &[u8; 7], all: Attributes<'_>, context: &EncodeContext) {
        if context.four_octet_as {
            let (before, after) = all.as_bytes().split_at(next_hop_position(all.as_bytes()));
            self.bytes.extend_from_slice(before);
            self.bytes.extend_from_slice(next_hop);
            self.bytes.extend_from_slice(after);
        } else {
            two_octet::narrow(all, &mut self.bytes);
            let at = next_hop_position(&self.bytes);
            self.bytes.splice(at..at, *next_hop);
        }
    }

    fn finish_multiprotocol(
        &mut self,
        family: Family,
        attributes: Attributes<'_>,
        context: &EncodeContext,
    ) -> Result<(), EncodeError> {
        const RESERVED: u8 = 0;
        self.bytes.push(RESERVED);
        self.attributes_at = self.bytes.len();
        if context.four_octet_as {
            self.bytes.extend_from_slice(attributes.as_bytes());
        } else {
            two_octet::narrow(attributes, &mut self.bytes);
        }
        self.settle(Plan::new(family, false, false, context))
    }

    #[inline]
    fn settle(&mut self, plan: Plan) -> Result<(), EncodeError> {
        let (needed, limit) = (plan.shortest_len(self.bytes.len()), plan.max_len);
        self.plan = (needed <= limit).then_some(plan);
        self.plan.map(drop).ok_or(EncodeError::TooLarge { needed, limit })
    }
}

/// Where NEXT_HOP goes among attributes in ascending order.
#[inline]
fn next_hop_position(attributes: &[u8]) -> usize {
    let mut later = attributes;
    while let Some((attribute, rest)) = RawAttribute::split(later)
        && attribute.code < attr_code::NEXT_HOP
    {
        later = rest;
    }
    attributes.len() - later.len()
}
