//! BGP-4 messages, attributes, NLRI and MRT records: a checked, allocation-free codec.

#![forbid(unsafe_code)]

mod asn;
mod family;
mod family_set;
mod message;
mod text;

pub use asn::Asn;
pub use family::{Afi, Family, Safi};
pub use family_set::FamilySet;
pub use message::*;
pub use text::ParseError;
