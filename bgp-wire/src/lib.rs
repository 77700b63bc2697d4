//! BGP-4 messages, attributes, NLRI and MRT records: a checked, allocation-free codec.
//!
//! It knows nothing of sessions or time, and has no I/O. Use it alone for a collector or a tool,
//! or under `bgp-fsm` and `bgp-rib` for a speaker.
//!
//! # Write an UPDATE
//!
//! An [`Announcement`] encodes a next hop and attributes once. Its [`UpdateWriter`] then takes
//! routes until the message is full. Every value parses from the text that operators write.
//!
//! ```
//! use bgp_wire::{Announcement, Asn, AttributesBuf, EncodeContext, Family, Ipv6Prefix};
//! use bytes::BytesMut;
//!
//! let mut attributes = AttributesBuf::new();
//! attributes.prepend_as(Asn(65001), 1);
//! attributes.set_communities(["65001:100".parse()?]);
//!
//! let (family, next_hop) = (Family::IPV6_UNICAST, "2001:db8::1".parse()?);
//! let mut announcement = Announcement::default();
//! announcement.prepare(family, &next_hop, attributes.view(), &EncodeContext::default())?;
//!
//! let mut out = BytesMut::new();
//! let mut writer = announcement.begin(&mut out);
//! assert!(writer.push(0, &"2001:db8:1::/48".parse::<Ipv6Prefix>()?));
//! writer.finish();
//! assert_eq!(out.len(), 75);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Read one
//!
//! [`Frame::split`] cuts a stream into messages, and [`Message`] parses any of them.
//! [`Update::parse`] checks an UPDATE once and lends out its parts, which then cannot fail.
//! A [`DecodeContext`] says what the session agreed on, and [`Update::changes`] what to do to
//! your table.
//!
//! ```
//! use bgp_wire::{Asn, DecodeContext, Frame, MAX_LEN, RouteChange, Update};
//!
//! let received = b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\0\x2f\x02\
//!     \0\0\0\x14\x40\x01\x01\0\x40\x02\x06\x02\x01\0\0\xfd\xe9\x40\x03\x04\xc0\0\x02\x01\
//!     \x18\xcb\0\x71";
//! let frame = Frame::split(received, MAX_LEN)?.ok_or("wait for more bytes")?;
//! let update = Update::parse(frame.body, &DecodeContext::default())?;
//!
//! for change in update.changes() {
//!     match change {
//!         RouteChange::WithdrawFamily(family) => println!("forget all routes of {family}"),
//!         RouteChange::Withdraw(routes) => println!("forget {} routes", routes.nlri().count()),
//!         RouteChange::Announce(announced) => {
//!             assert_eq!(announced.attributes().view().as_path().origin(), Some(Asn(65001)));
//!             assert_eq!(announced.routes().next_hop(), Some("192.0.2.1".parse()?));
//!             for (_path_id, nlri) in announced.routes().nlri() {
//!                 assert_eq!(nlri.to_string(), "203.0.113.0/24");
//!             }
//!         }
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! For speed, reuse one buffer with [`Announced::attributes_into`], and read routes as their own
//! small type with [`Section::iter`]. Then nothing allocates.
//!
//! # Malformed input
//!
//! Only a fault that must end the session is an `Err`, and it has the NOTIFICATION to send. Any
//! other is part of the `Ok` value, with the [`Verdict`] of RFC 7606. [`Update::changes`] obeys
//! it, so routes with a serious fault come as withdrawals. No input causes a panic.
//!
//! ```
//! use bgp_wire::{DecodeContext, RouteChange, Update};
//!
//! // A route without any attribute.
//! let update = Update::parse(b"\0\0\0\0\x18\xcb\0\x71", &DecodeContext::default())?;
//! assert!(matches!(update.changes().next(), Some(RouteChange::Withdraw(_))));
//! assert_eq!(update.faults()[0].to_string(), "NEXT_HOP: it is missing");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Families and attributes that this crate does not know
//!
//! Both pass as raw bytes, but an unknown attribute that is not transitive is only among
//! [`Update::raw_attributes`]. Here a flow specification rule (1/133) has a private attribute.
//!
//! ```
//! use bgp_wire::*;
//!
//! let rule = [5, 1, 24, 203, 0, 113];
//! let flags = RawAttribute::OPTIONAL | RawAttribute::TRANSITIVE;
//! let mut attributes = AttributesBuf::new();
//! attributes.set_raw(RawAttribute { flags, code: 255, value: b"lab" });
//!
//! let (mut announcement, mut out) = (Announcement::default(), bytes::BytesMut::new());
//! announcement.prepare_raw("1/133".parse()?, &[], attributes.view(), &EncodeContext::default())?;
//! assert!(announcement.begin(&mut out).push_raw(0, &rule));
//!
//! let update = Update::parse(&out[HEADER_LEN..], &DecodeContext::default())?;
//! let Some(RouteChange::Announce(announced)) = update.changes().next() else { panic!() };
//! assert_eq!(announced.routes().raw(), rule);
//! assert_eq!(announced.attributes().view().get(255).map(|found| found.value), Some(&b"lab"[..]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Where to look
//!
//! | For | See |
//! |---|---|
//! | The fifteen known families and their routes | [`Family`], [`Nlri`] |
//! | Reading and editing attributes | [`Attributes`], [`AttributesBuf`] |
//! | The other messages | [`Open`], [`Notification`], [`RouteRefresh`] |
//! | Table dumps and update archives | [`mrt`] |
//! | The records of the RPKI, and the protocol that brings them | [`Vrp`], [`Aspa`], [`rtr`] |
//!
//! With the feature `serde`, most values are serialised as their text. An [`Asn`] is a number, a
//! [`FamilySet`] a list, an [`Nlri`] a map such as `{"ipv4": "10.0.0.0/8"}`, a [`Notification`] a
//! struct, and an [`AttributesBuf`] its canonical bytes in hexadecimal.

#![cfg_attr(not(test), no_std)]
#![forbid(unsafe_code)]

extern crate alloc;

mod administered;
mod asn;
mod attribute;
mod family;
mod family_set;
mod message;
pub mod mrt;
mod next_hop;
mod nlri;
mod rpki;
pub mod rtr;
mod text;
mod update;

pub use asn::Asn;
pub use attribute::{
    Aggregator, AsPath, AsPathBuf, Attributes, AttributesBuf, Community, ExtendedCommunity,
    Ipv6ExtendedCommunity, LargeCommunity, Origin, PrefixSid, RawAttribute, RouteTarget, Segment,
    SegmentKind, Srv6Behavior, Srv6Service, Srv6Sid, Srv6Structure, attr_code,
};
pub use family::{Afi, Family, Safi};
pub use family_set::FamilySet;
pub use message::*;
pub use next_hop::NextHop;
pub use nlri::{
    EthernetSegmentId, EvpnLabel, EvpnRoute, Ipv4Prefix, Ipv6Prefix, Label, LabelStack, Labeled,
    MacAddress, Nlri, NlriType, RouteDistinguisher, RtMembership, VplsRoute, Vpn, VpnMulticast,
};
pub use rpki::{Aspa, Vrp};
pub use text::ParseError;
pub use update::{
    Announced, Announcement, DecodeContext, EncodeContext, EncodeError, Fault, FaultCause,
    RouteChange, Section, Update, UpdateError, UpdateWriter, Verdict, encode_end_of_rib,
};
