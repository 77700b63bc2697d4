//! NOTIFICATION (RFC 4271 §4.5), with the Cease subcodes (RFC 4486, 8538, 9003).

use alloc::vec::Vec;

use bytes::{BufMut, BytesMut};

use super::frame::{HEADER_LEN, HeaderError, MAX_LEN, MessageType, encode_message};
use crate::Family;

/// The message that ends a session, and says why.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Notification {
    /// The kind of error.
    pub code: u8,
    /// The error within its kind, or 0.
    pub subcode: u8,
    /// Details, whose form depends on code and subcode.
    #[cfg_attr(feature = "serde", serde(default))]
    pub data: Vec<u8>,
}

const SHUTDOWN: u8 = 2;
const DECONFIGURED: u8 = 3;
const RESET: u8 = 4;
const HARD_RESET: u8 = 9;

impl Notification {
    /// Error code 1, Message Header Error.
    pub const HEADER_ERROR: u8 = 1;
    /// Error code 2, OPEN Message Error.
    pub const OPEN_ERROR: u8 = 2;
    /// Error code 3, UPDATE Message Error.
    pub const UPDATE_ERROR: u8 = 3;
    /// Error code 4, Hold Timer Expired.
    pub const HOLD_TIMER_EXPIRED: u8 = 4;
    /// Error code 5, Finite State Machine Error.
    pub const FSM_ERROR: u8 = 5;
    /// Error code 6, Cease.
    pub const CEASE: u8 = 6;
    /// Error code 7, ROUTE-REFRESH Message Error (RFC 7313).
    pub const REFRESH_ERROR: u8 = 7;
    /// Error code 8, Send Hold Timer Expired (RFC 9687).
    pub const SEND_HOLD_TIMER_EXPIRED: u8 = 8;
    /// The most octets of text that a shutdown or reset carries (RFC 9003).
    pub const MAX_TEXT_LEN: usize = 255;

    /// Any notification.
    pub fn new(code: u8, subcode: u8, data: impl Into<Vec<u8>>) -> Self {
        Self { code, subcode, data: data.into() }
    }

    /// Cease 1: the peer sent more than `limit` prefixes of `family`.
    pub fn max_prefixes(family: Family, limit: u32) -> Self {
        let data = [&family.afi.0.to_be_bytes()[..], &[family.safi.0], &limit.to_be_bytes()];
        Self::new(Self::CEASE, 1, data.concat())
    }

    /// Cease 2. `text` may be empty, and is cut at [`Self::MAX_TEXT_LEN`] between characters.
    pub fn administrative_shutdown(text: &str) -> Self {
        Self::with_text(SHUTDOWN, text)
    }

    /// Cease 3.
    pub fn peer_deconfigured() -> Self {
        Self::new(Self::CEASE, DECONFIGURED, [])
    }

    /// Cease 4. `text` may be empty, and is cut at [`Self::MAX_TEXT_LEN`] between characters.
    pub fn administrative_reset(text: &str) -> Self {
        Self::with_text(RESET, text)
    }

    /// Cease 5.
    pub fn connection_rejected() -> Self {
        Self::new(Self::CEASE, 5, [])
    }

    /// Cease 6.
    pub fn configuration_change() -> Self {
        Self::new(Self::CEASE, 6, [])
    }

    /// Cease 7.
    pub fn connection_collision() -> Self {
        Self::new(Self::CEASE, 7, [])
    }

    /// Cease 9: `inner`, and the peer is not to keep our routes as stale (RFC 8538 §3.1).
    pub fn hard_reset(inner: Notification) -> Self {
        if inner.is_hard_reset() {
            return inner;
        }
        Self::new(Self::CEASE, HARD_RESET, [&[inner.code, inner.subcode][..], &inner.data].concat())
    }

    /// Whether this is Cease 9.
    pub fn is_hard_reset(&self) -> bool {
        (self.code, self.subcode) == (Self::CEASE, HARD_RESET)
    }

    /// The notification that a Hard Reset wraps.
    pub fn inner(&self) -> Option<Notification> {
        Self::parse(&self.data).ok().filter(|_| self.is_hard_reset())
    }

    /// The operator's text in a shutdown or reset, also inside a Hard Reset, if it is valid.
    ///
    /// It comes from the peer and is not escaped; `Display` escapes it.
    pub fn text(&self) -> Option<&str> {
        let data = match (self.code, self.subcode, self.data.as_slice()) {
            (Self::CEASE, SHUTDOWN | RESET, data)
            | (Self::CEASE, HARD_RESET, [Self::CEASE, SHUTDOWN | RESET, data @ ..]) => data,
            _ => return None,
        };
        let (&len, text) = data.split_first()?;
        str::from_utf8(text.get(..usize::from(len))?).ok().filter(|text| !text.is_empty())
    }

    /// Reads what follows the header.
    pub fn parse(body: &[u8]) -> Result<Self, HeaderError> {
        match body {
            [code, subcode, data @ ..] => Ok(Self::new(*code, *subcode, data)),
            _ => Err(HeaderError::Length((HEADER_LEN + body.len()) as u16)),
        }
    }

    /// Appends the message, with its data cut so that any peer accepts its length (RFC 8654 §5).
    pub fn encode(&self, out: &mut BytesMut) {
        encode_message(MessageType::Notification, out, |out| {
            out.put_slice(&[self.code, self.subcode]);
            out.put_slice(&self.data[..self.data.len().min(MAX_LEN - HEADER_LEN - 2)]);
        });
    }

    fn with_text(subcode: u8, text: &str) -> Self {
        let text = &text[..text.floor_char_boundary(Self::MAX_TEXT_LEN)];
        let data = match text.len() {
            0 => Vec::new(),
            len => [&[len as u8], text.as_bytes()].concat(),
        };
        Self::new(Self::CEASE, subcode, data)
    }
}
