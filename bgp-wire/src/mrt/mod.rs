//! MRT, the format of routing table dumps and update archives (RFC 6396, RFC 8050).
//!
//! Records are read from slices, and TABLE_DUMP_V2 is written to a `Vec`. Files and compression
//! are the caller's.
//!
//! ```
//! use bgp_wire::mrt::{Content, Peer, PeerIndex, Record, TableRoute, TableWriter};
//! use bgp_wire::{Asn, AttributesBuf, Family, Nlri};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let peer = Peer::new("192.0.2.1".parse()?, Asn(65001), "192.0.2.1".parse()?);
//! let nlri = Nlri::parse(Family::IPV4_UNICAST, "203.0.113.0/24")?;
//! let attributes = AttributesBuf::new();
//! let mut route = TableRoute::new(0, Family::IPV4_UNICAST, nlri.clone(), attributes.view());
//! route.next_hop = Some(peer.address.into());
//!
//! let mut file = Vec::new();
//! let mut writer = TableWriter::new(1_700_000_000);
//! writer.peer_index(&PeerIndex::new("192.0.2.9".parse()?, vec![peer]), &mut file)?;
//! writer.push(&route, &mut file)?;
//! writer.finish(&mut file);
//!
//! let (mut rest, mut index, mut seen) = (&file[..], PeerIndex::default(), Vec::new());
//! while let Some((record, after)) = Record::split(rest) {
//!     match record.content()? {
//!         Content::PeerIndex(new) => index = new,
//!         Content::Rib(rib) => {
//!             seen.extend(rib.entries().map(|one| (rib.nlri.clone(), one.peer(&index))));
//!         }
//!         _ => {}
//!     }
//!     rest = after;
//! }
//! assert_eq!(seen, [(nlri, Some(peer))]);
//! # Ok(())
//! # }
//! ```

mod bgp4mp;
mod peer;
mod record;
mod rib;
mod writer;

pub use self::bgp4mp::{LoggedMessage, StateChange};
pub use self::peer::{Peer, PeerIndex};
pub use self::record::{Content, Record, RecordError};
pub use self::rib::{Rib, RibEntry};
pub use self::writer::{TableRoute, TableWriter, WriteError};
