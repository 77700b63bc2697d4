//! The 19-octet header, and cutting a byte stream into messages (RFC 4271 §4.1, §6.1).

use core::fmt;

use bytes::{BufMut, BytesMut};

use super::Notification;

/// The octets that every message begins with.
pub const MARKER: [u8; 16] = [0xff; 16];
/// The length of the header: marker, length and type.
pub const HEADER_LEN: usize = 19;
/// The longest message of RFC 4271, header included.
pub const MAX_LEN: usize = 4096;
/// The longest message toward a speaker that offered extended messages (RFC 8654).
pub const MAX_EXTENDED_LEN: usize = 65535;

/// The type octet of the header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
#[repr(u8)]
pub enum MessageType {
    /// OPEN.
    Open = 1,
    /// UPDATE.
    Update = 2,
    /// NOTIFICATION.
    Notification = 3,
    /// KEEPALIVE.
    Keepalive = 4,
    /// ROUTE-REFRESH (RFC 2918).
    RouteRefresh = 5,
}

/// One whole message whose header has been checked, and whose body has not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// The message's type.
    pub kind: MessageType,
    /// What follows the header.
    pub body: &'a [u8],
    /// Header and body.
    pub bytes: &'a [u8],
}

/// A header that ends the session. The stream cannot be trusted after one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HeaderError {
    /// The marker is not all ones.
    #[error("the message does not begin with 16 octets of ff")]
    Marker,
    /// The length is impossible for the type, or over the session's limit.
    #[error("a length of {0} octets is not allowed for this message")]
    Length(u16),
    /// The type is unknown.
    #[error("message type {0} is unknown")]
    Type(u8),
}

/// Appends a KEEPALIVE.
pub fn encode_keepalive(out: &mut BytesMut) {
    encode_message(MessageType::Keepalive, out, |_| {});
}

impl<'a> Frame<'a> {
    /// The message at the start of `input`, or `None` if it has not all arrived.
    ///
    /// `max_len` is [`MAX_LEN`], or [`MAX_EXTENDED_LEN`] if we offered extended messages.
    /// A bad header is reported as soon as it is whole, without waiting for the body.
    #[inline]
    pub fn split(input: &'a [u8], max_len: usize) -> Result<Option<Self>, HeaderError> {
        let Some(header) = input.first_chunk() else { return Ok(None) };
        let (kind, len) = Self::check_header(header, max_len)?;
        Ok(input.get(..len).map(|bytes| Frame { kind, body: &bytes[HEADER_LEN..], bytes }))
    }

    /// The type and the whole length of the message that begins with `header`.
    #[inline]
    pub fn check_header(
        header: &[u8; HEADER_LEN],
        max_len: usize,
    ) -> Result<(MessageType, usize), HeaderError> {
        let [marker @ .., high, low, code] = *header;
        if marker != MARKER {
            return Err(HeaderError::Marker);
        }
        let field = u16::from_be_bytes([high, low]);
        let len = usize::from(field);
        if !(HEADER_LEN..=max_len).contains(&len) {
            return Err(HeaderError::Length(field));
        }
        let kind = MessageType::from_code(code).ok_or(HeaderError::Type(code))?;
        let possible = match kind {
            // RFC 8654 §3: OPEN and KEEPALIVE are never extended.
            MessageType::Open => (29..=MAX_LEN).contains(&len),
            MessageType::Update => len >= 23,
            MessageType::Notification => len >= 21,
            MessageType::Keepalive => len == HEADER_LEN,
            // RFC 7313 §5 gives its length errors a code of their own.
            MessageType::RouteRefresh => true,
        };
        if possible { Ok((kind, len)) } else { Err(HeaderError::Length(field)) }
    }
}

impl MessageType {
    /// The type with this code, if we know it.
    #[inline]
    pub fn from_code(code: u8) -> Option<Self> {
        match code {
            1 => Some(Self::Open),
            2 => Some(Self::Update),
            3 => Some(Self::Notification),
            4 => Some(Self::Keepalive),
            5 => Some(Self::RouteRefresh),
            _ => None,
        }
    }

    /// The octet on the wire.
    pub const fn code(self) -> u8 {
        self as u8
    }
}

impl fmt::Display for MessageType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Open => "OPEN",
            Self::Update => "UPDATE",
            Self::Notification => "NOTIFICATION",
            Self::Keepalive => "KEEPALIVE",
            Self::RouteRefresh => "ROUTE-REFRESH",
        })
    }
}

impl HeaderError {
    /// What RFC 4271 §6.1 says to send.
    pub fn notification(&self) -> Notification {
        match *self {
            Self::Marker => Notification::new(Notification::HEADER_ERROR, 1, []),
            Self::Length(len) => {
                Notification::new(Notification::HEADER_ERROR, 2, len.to_be_bytes())
            }
            Self::Type(code) => Notification::new(Notification::HEADER_ERROR, 3, [code]),
        }
    }
}

/// Appends a header, lets `body` append the rest, and fills in the length.
pub(super) fn encode_message(
    kind: MessageType,
    out: &mut BytesMut,
    body: impl FnOnce(&mut BytesMut),
) {
    let start = out.len();
    out.put_slice(&MARKER);
    out.put_slice(&[0, 0, kind.code()]);
    body(out);
    let len = (out.len() - start) as u16;
    out[start + MARKER.len()..][..2].copy_from_slice(&len.to_be_bytes());
}
