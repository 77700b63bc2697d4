//! The header that all PDUs share, and cutting a stream by it.

use alloc::format;
use core::fmt;
use core::str::FromStr;

use super::{ErrorCode, PduError, kind};
use crate::text::{ParseError, number, serde_as_text};

/// The length of a PDU's header.
pub const HEADER_LEN: usize = 8;
/// The length of the longest PDU (8210bis §5.1). We apply it to the earlier versions too.
pub const MAX_LEN: usize = 65_535;

/// A version of the protocol. It prints as its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Version {
    /// RFC 6810.
    V0,
    /// RFC 8210, which adds router keys and the cache's intervals.
    V1,
    /// 8210bis, which adds ASPA records.
    V2,
}

impl Version {
    /// The version with this number, if it is known.
    pub const fn new(number: u8) -> Option<Self> {
        match number {
            0 => Some(Self::V0),
            1 => Some(Self::V1),
            2 => Some(Self::V2),
            _ => None,
        }
    }

    /// Its number on the wire.
    pub const fn number(self) -> u8 {
        self as u8
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}

impl FromStr for Version {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let version = number(text).and_then(Self::new);
        version.ok_or_else(|| ParseError::new(text, "an RTR version", "write 0, 1 or 2"))
    }
}

serde_as_text!(Version);

/// One whole PDU, of which only the length has been checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    bytes: &'a [u8],
}

impl<'a> Frame<'a> {
    /// The first PDU of a stream, or `None` until all of it is there. After an error the stream
    /// cannot be followed any further.
    #[inline]
    pub fn split(stream: &'a [u8]) -> Result<Option<Self>, PduError> {
        let Some(header) = stream.first_chunk() else { return Ok(None) };
        Ok(stream.get(..Self::check_header(header)?).map(|bytes| Self { bytes }))
    }

    /// The length of the PDU that has this header, the header included.
    #[inline]
    pub fn check_header(header: &[u8; HEADER_LEN]) -> Result<usize, PduError> {
        let [_, _, _, _, length @ ..] = *header;
        let length = u32::from_be_bytes(length);
        let possible =
            usize::try_from(length).ok().filter(|it| (HEADER_LEN..=MAX_LEN).contains(it));
        possible.ok_or_else(|| {
            let cause = format!("a PDU's length is {length}, not {HEADER_LEN} to {MAX_LEN}");
            PduError::new(ErrorCode::CORRUPT_DATA, cause)
        })
    }

    /// The PDU with its header.
    pub const fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The number in its Protocol Version field, which need not be a known [`Version`].
    pub const fn version(&self) -> u8 {
        self.bytes[0]
    }

    /// The number in its PDU Type field.
    pub const fn kind(&self) -> u8 {
        self.bytes[1]
    }

    /// Whether it is a Serial Notify, which a router ignores until the version is agreed on.
    pub const fn is_serial_notify(&self) -> bool {
        self.kind() == kind::SERIAL_NOTIFY
    }

    /// Whether bytes begin like an Error Report, which is never answered with another one.
    pub fn is_error_report(bytes: &[u8]) -> bool {
        bytes.get(1) == Some(&kind::ERROR_REPORT)
    }
}
