//! BGP-4 messages, attributes, NLRI and MRT records: a checked, allocation-free codec.

#![forbid(unsafe_code)]

mod administered;
mod asn;
mod attribute;
mod family;
mod family_set;
mod message;
pub mod mrt;
mod next_hop;
mod nlri;
mod text;
mod update;

pub use asn::Asn;
pub use attribute::{
    Aggregator, AsPath, AsPathBuf, Attributes, AttributesBuf, Community, ExtendedCommunity,
    Ipv6ExtendedCommunity, LargeCommunity, Origin, RawAttribute, RouteTarget, Segment, SegmentKind,
    attr_code,
};
pub use family::{Afi, Family, Safi};
pub use family_set::FamilySet;
pub use message::*;
pub use next_hop::NextHop;
pub use nlri::{
    EthernetSegmentId, EvpnLabel, EvpnRoute, Ipv4Prefix, Ipv6Prefix, Label, LabelStack, Labeled,
    MacAddress, Nlri, NlriType, RouteDistinguisher, RtMembership, VplsRoute, Vpn, VpnMulticast,
};
pub use text::ParseError;
pub use update::{
    Announcement, DecodeContext, EncodeContext, EncodeError, Fault, FaultCause, Section, Update,
    UpdateError, UpdateWriter, Verdict, encode_end_of_rib,
};
