//! The RPKI-to-Router protocol: the PDUs of version 0 (RFC 6810), version 1 (RFC 8210) and
//! version 2 (draft-ietf-sidrops-8210bis, which these pages call 8210bis).
//!
//! [`Frame::split`] cuts a stream into PDUs, and [`Pdu::parse`] reads one. A client that keeps a
//! cache's records up to date is in `bgp-fsm`.
//!
//! ```
//! use bgp_wire::rtr::{Frame, Pdu, Version};
//!
//! let received = [1, 4, 0, 0, 0, 0, 0, 20, 1, 22, 24, 0, 198, 51, 100, 0, 0, 0, 0xfb, 0xf4];
//! let frame = Frame::split(&received)?.ok_or("wait for more bytes")?;
//! let pdu = Pdu::parse(frame)?;
//! assert_eq!(pdu, Pdu::AnnounceVrp("198.51.100.0/22-24 AS64500".parse()?));
//!
//! let mut out = bytes::BytesMut::new();
//! pdu.encode(Version::V1, &mut out);
//! assert_eq!(out, received[..]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod encode;
mod error;
mod frame;
mod parse;
mod pdu;

pub use self::error::{ErrorCode, PduError};
pub use self::frame::{Frame, HEADER_LEN, MAX_LEN, Version};
pub use self::pdu::{Intervals, Pdu, RouterKey};

/// The numbers of the PDU types.
mod kind {
    pub(super) const SERIAL_NOTIFY: u8 = 0;
    pub(super) const SERIAL_QUERY: u8 = 1;
    pub(super) const RESET_QUERY: u8 = 2;
    pub(super) const CACHE_RESPONSE: u8 = 3;
    pub(super) const IPV4_PREFIX: u8 = 4;
    pub(super) const IPV6_PREFIX: u8 = 6;
    pub(super) const END_OF_DATA: u8 = 7;
    pub(super) const CACHE_RESET: u8 = 8;
    pub(super) const ROUTER_KEY: u8 = 9;
    pub(super) const ERROR_REPORT: u8 = 10;
    pub(super) const ASPA: u8 = 11;
}
