//! Reading a route's attributes in their canonical form.

use alloc::vec::Vec;
use core::fmt;
use core::net::Ipv4Addr;

use super::canonical::has_repeats;
use super::scan::Scan;
use super::table::{self, attr_code};
use crate::text::{debug_as_text, join};
use crate::{
    Aggregator, AsPath, Asn, AttributesBuf, Community, DecodeContext, ExtendedCommunity, Fault,
    FaultCause, Ipv6ExtendedCommunity, LargeCommunity, Origin, RawAttribute, RouteTarget, Verdict,
};

/// The path attributes of a route, borrowed, in a form that does not depend on the session.
///
/// This canonical form is the wire form, with:
/// - one attribute of each type, in ascending order;
/// - four-octet AS numbers, and so no AS4_PATH or AS4_AGGREGATOR;
/// - no NEXT_HOP, MP_REACH_NLRI or MP_UNREACH_NLRI, which belong to the NLRI;
/// - no large community twice;
/// - the shortest length fields, and the flag bits that do not apply clear.
///
/// Routes with the same attributes therefore have the same bytes, which can be hashed and stored.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Attributes<'a>(&'a [u8]);

impl<'a> Attributes<'a> {
    /// Checks that `bytes` are well-formed attributes in the canonical form.
    pub fn new(bytes: &'a [u8]) -> Result<Self, Fault> {
        let mut faults = Vec::new();
        Scan::new(bytes, &DecodeContext::default(), &mut faults);
        if let Some(fault) = faults.into_iter().next() {
            return Err(fault);
        }
        let mut previous = None;
        for attribute in RawAttribute::all(bytes) {
            let is_long = attribute.flags & table::EXTENDED_LENGTH != 0;
            if previous.replace(attribute.code) > Some(attribute.code)
                || !table::is_canonical(attribute.code)
                || attribute.flags & 0x0f != 0
                || is_long != (attribute.value.len() > 255)
                || table::row(attribute.code)
                    .is_some_and(|row| !attribute.is_stored_as(row.stored_flags(attribute.flags)))
                || attribute.code == attr_code::LARGE_COMMUNITIES && has_repeats(attribute.value)
            {
                let fault = Fault::new(Verdict::TreatAsWithdraw, FaultCause::NotCanonical, &[]);
                return Err(fault.in_attribute(attribute.code));
            }
        }
        Ok(Self(bytes))
    }

    /// Views bytes that came from [`Attributes::as_bytes`], unchecked. With any other bytes the
    /// accessors give meaningless answers, but do not panic.
    #[inline]
    pub const fn from_canonical(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// The canonical bytes.
    #[inline]
    pub const fn as_bytes(&self) -> &'a [u8] {
        self.0
    }

    /// An owned copy, which can be edited.
    pub fn to_owned(&self) -> AttributesBuf {
        (*self).into()
    }

    /// All attributes, known or not, ascending by type.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = RawAttribute<'a>> + Clone + use<'a> {
        RawAttribute::all(self.0)
    }

    /// The attribute of this type.
    #[inline]
    pub fn get(&self, code: u8) -> Option<RawAttribute<'a>> {
        self.iter().find(|attribute| attribute.code >= code).filter(|found| found.code == code)
    }

    /// ORIGIN.
    #[inline]
    pub fn origin(&self) -> Option<Origin> {
        Origin::from_value(self.value(attr_code::ORIGIN))
    }

    /// AS_PATH, or the empty path if there is none.
    #[inline]
    pub fn as_path(&self) -> AsPath<'a> {
        AsPath::from_canonical(self.value(attr_code::AS_PATH))
    }

    /// MULTI_EXIT_DISC.
    #[inline]
    pub fn med(&self) -> Option<u32> {
        self.number(attr_code::MED)
    }

    /// LOCAL_PREF.
    #[inline]
    pub fn local_pref(&self) -> Option<u32> {
        self.number(attr_code::LOCAL_PREF)
    }

    /// Whether there is an ATOMIC_AGGREGATE.
    #[inline]
    pub fn atomic_aggregate(&self) -> bool {
        self.get(attr_code::ATOMIC_AGGREGATE).is_some()
    }

    /// AGGREGATOR.
    #[inline]
    pub fn aggregator(&self) -> Option<Aggregator> {
        Aggregator::from_value(self.value(attr_code::AGGREGATOR))
    }

    /// ORIGINATOR_ID.
    #[inline]
    pub fn originator_id(&self) -> Option<Ipv4Addr> {
        self.number(attr_code::ORIGINATOR_ID).map(Ipv4Addr::from_bits)
    }

    /// Only to Customer (RFC 9234).
    #[inline]
    pub fn otc(&self) -> Option<Asn> {
        self.number(attr_code::OTC).map(Asn)
    }

    /// CLUSTER_LIST, nearest cluster first.
    #[inline]
    pub fn cluster_list(&self) -> impl ExactSizeIterator<Item = Ipv4Addr> + Clone + use<'a> {
        self.items::<4>(attr_code::CLUSTER_LIST).map(|id| Ipv4Addr::from(*id))
    }

    /// The standard communities.
    #[inline]
    pub fn communities(&self) -> impl ExactSizeIterator<Item = Community> + Clone + use<'a> {
        self.items(attr_code::COMMUNITIES).map(|item| Community(u32::from_be_bytes(*item)))
    }

    /// The extended communities of 8 octets, route targets included.
    #[inline]
    pub fn extended_communities(
        &self,
    ) -> impl ExactSizeIterator<Item = ExtendedCommunity> + Clone + use<'a> {
        self.items(attr_code::EXTENDED_COMMUNITIES).copied().map(ExtendedCommunity)
    }

    /// The extended communities of 20 octets, route targets included.
    #[inline]
    pub fn ipv6_extended_communities(
        &self,
    ) -> impl ExactSizeIterator<Item = Ipv6ExtendedCommunity> + Clone + use<'a> {
        self.items(attr_code::IPV6_EXTENDED_COMMUNITIES).copied().map(Ipv6ExtendedCommunity)
    }

    /// The large communities.
    #[inline]
    pub fn large_communities(
        &self,
    ) -> impl ExactSizeIterator<Item = LargeCommunity> + Clone + use<'a> {
        self.items(attr_code::LARGE_COMMUNITIES).map(LargeCommunity::from_octets)
    }

    /// The route targets of both sizes, the short ones first.
    #[inline]
    pub fn route_targets(&self) -> impl Iterator<Item = RouteTarget> + Clone + use<'a> {
        let short = self.extended_communities().filter_map(ExtendedCommunity::route_target);
        short
            .chain(self.ipv6_extended_communities().filter_map(Ipv6ExtendedCommunity::route_target))
    }

    #[inline]
    fn value(&self, code: u8) -> &'a [u8] {
        self.get(code).map_or(&[], |attribute| attribute.value)
    }

    #[inline]
    fn number(&self, code: u8) -> Option<u32> {
        self.value(code).try_into().ok().map(u32::from_be_bytes)
    }

    #[inline]
    fn items<const N: usize>(&self, code: u8) -> core::slice::Iter<'a, [u8; N]> {
        self.value(code).as_chunks().0.iter()
    }
}

/// Each attribute as [`RawAttribute`] prints it, with commas between them.
impl fmt::Display for Attributes<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        join(f, self.iter(), ", ")
    }
}

debug_as_text!(Attributes<'_>);
