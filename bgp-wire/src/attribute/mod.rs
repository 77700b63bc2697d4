//! Path attributes.
//!
//! `scan` checks them as they come off the wire and rewrites them in one canonical form, which
//! [`Attributes`] reads and [`AttributesBuf`] edits. `table` has a row for each known type.

mod aigp;
mod as_path;
mod buf;
mod canonical;
mod community;
mod extended_community;
mod origin;
mod prefix_sid;
mod raw;
pub(crate) mod scan;
mod srv6;
pub(crate) mod table;
pub(crate) mod two_octet;
mod view;

pub use self::as_path::{AsPath, AsPathBuf, Segment, SegmentKind};
pub use self::buf::AttributesBuf;
pub use self::community::{Community, LargeCommunity};
pub use self::extended_community::{ExtendedCommunity, Ipv6ExtendedCommunity, RouteTarget};
pub use self::origin::{Aggregator, Origin};
pub use self::prefix_sid::{PrefixSid, Srv6Service};
pub use self::raw::RawAttribute;
pub(crate) use self::raw::{append_with, display_code};
pub use self::srv6::{Srv6Behavior, Srv6Sid, Srv6Structure};
pub use self::table::attr_code;
pub use self::view::Attributes;
