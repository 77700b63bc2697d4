//! ROUTE-REFRESH (RFC 2918), with the markers of enhanced route refresh (RFC 7313).

use alloc::format;
use core::fmt;

use bytes::{BufMut, BytesMut};

use super::frame::encode_message;
use super::{MessageError, MessageType, Notification};
use crate::{Afi, Family, Safi};

/// A request to send a family again, or a marker around the answer.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct RouteRefresh {
    /// The family in question.
    pub family: Family,
    /// What the message means.
    pub subtype: RefreshSubtype,
}

/// The octet between AFI and SAFI (RFC 7313 §3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum RefreshSubtype {
    /// Send the family again.
    Request,
    /// BoRR: the routes follow.
    Begin,
    /// EoRR: a route that did not follow is gone.
    End,
    /// An unassigned value.
    Other(u8),
}

impl RouteRefresh {
    /// A message of any subtype.
    pub const fn new(family: Family, subtype: RefreshSubtype) -> Self {
        Self { family, subtype }
    }

    /// Reads what follows the header. Route filters after a request (RFC 5291) are skipped.
    pub fn parse(body: &[u8]) -> Result<Self, MessageError> {
        if let [high, low, subtype, safi, rest @ ..] = body {
            let family = Family::new(Afi(u16::from_be_bytes([*high, *low])), Safi(*safi));
            let subtype = match *subtype {
                0 => RefreshSubtype::Request,
                1 => RefreshSubtype::Begin,
                2 => RefreshSubtype::End,
                other => RefreshSubtype::Other(other),
            };
            if rest.is_empty() || !matches!(subtype, RefreshSubtype::Begin | RefreshSubtype::End) {
                return Ok(Self { family, subtype });
            }
        }
        // RFC 7313 §5: the data is the complete message.
        let mut message = BytesMut::new();
        encode_message(MessageType::RouteRefresh, &mut message, |out| out.put_slice(body));
        let cause = format!("a ROUTE-REFRESH holds {} octets instead of 4", body.len());
        Err(MessageError::new(Notification::new(Notification::REFRESH_ERROR, 1, message), cause))
    }

    /// Appends the message.
    pub fn encode(&self, out: &mut BytesMut) {
        encode_message(MessageType::RouteRefresh, out, |out| {
            out.put_u16(self.family.afi.0);
            out.put_u8(match self.subtype {
                RefreshSubtype::Request => 0,
                RefreshSubtype::Begin => 1,
                RefreshSubtype::End => 2,
                RefreshSubtype::Other(other) => other,
            });
            out.put_u8(self.family.safi.0);
        });
    }
}

impl fmt::Display for RefreshSubtype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Request => f.write_str("request"),
            Self::Begin => f.write_str("begin"),
            Self::End => f.write_str("end"),
            Self::Other(other) => write!(f, "subtype {other}"),
        }
    }
}

impl fmt::Display for RouteRefresh {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.family, self.subtype)
    }
}
