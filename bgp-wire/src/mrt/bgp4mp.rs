//! Logged messages and state changes: BGP4MP and BGP4MP_ET (RFC 6396 §4.4, RFC 8050 §3).

use alloc::format;

use super::Peer;
use super::record::{Content, Cursor, RecordError};
use crate::{
    Afi, DecodeContext, Family, Frame, HeaderError, MAX_EXTENDED_LEN, Message, MessageError,
};

/// A BGP message that the collector received or sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoggedMessage<'a> {
    /// The other end.
    pub peer: Peer,
    /// The collector's end.
    pub local: Peer,
    /// The collector sent the message.
    pub is_sent: bool,
    /// The subtype says that paths have four-octet AS numbers.
    pub four_octet_as: bool,
    /// The subtype says that NLRI has path identifiers. Older writers have them without saying so.
    pub add_path: bool,
    /// The message with its header, unchecked; see [`parse`](Self::parse).
    pub bytes: &'a [u8],
}

/// A session's move from one state to another. They are numbered from 1, Idle, to 6, Established.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StateChange {
    /// The other end.
    pub peer: Peer,
    /// The collector's end.
    pub local: Peer,
    /// The state before.
    pub old: u16,
    /// The state after.
    pub new: u16,
}

impl<'a> LoggedMessage<'a> {
    /// Checks the message, with the AS numbers and path identifiers that the subtype declares.
    /// Labels are read to the bottom of their stack.
    ///
    /// If you know better, for example from the session's OPENs, give a [`DecodeContext`] of your
    /// own to [`Message::parse`].
    pub fn parse(&self) -> Result<Message<'a>, MessageError> {
        let frame = Frame::split(self.bytes, MAX_EXTENDED_LEN)?;
        let Some(frame) = frame.filter(|frame| frame.bytes.len() == self.bytes.len()) else {
            let len = self.bytes.len();
            let notification =
                HeaderError::Length(len.try_into().unwrap_or(u16::MAX)).notification();
            let cause = format!("the record's {len} octets are not exactly one BGP message");
            return Err(MessageError::new(notification, cause));
        };
        let known = || Family::KNOWN.iter().copied();
        let context = DecodeContext {
            four_octet_as: self.four_octet_as,
            add_path: known().filter(|_| self.add_path).collect(),
            multiple_labels: known().filter(|family| family.is_labeled()).collect(),
            ..DecodeContext::default()
        };
        Message::parse(frame, &context)
    }
}

impl StateChange {
    /// Whether an established session ended, and took its routes with it.
    pub const fn is_down(&self) -> bool {
        const ESTABLISHED: u16 = 6;
        self.old == ESTABLISHED && self.new != ESTABLISHED
    }
}

#[inline]
pub(super) fn read(subtype: u16, mut body: Cursor<'_>) -> Result<Content<'_>, RecordError> {
    if !matches!(subtype, 0 | 1 | 4..=11) {
        return Ok(Content::Other);
    }
    let four_octet_as = matches!(subtype, 4 | 5 | 7 | 9 | 11);
    let (peer, local) = read_ends(&mut body, four_octet_as)?;
    Ok(match subtype {
        0 | 5 => {
            Content::StateChange(StateChange { peer, local, old: body.u16()?, new: body.u16()? })
        }
        _ => Content::Message(LoggedMessage {
            peer,
            local,
            is_sent: matches!(subtype, 6 | 7 | 10 | 11),
            four_octet_as,
            add_path: subtype >= 8,
            bytes: body.0,
        }),
    })
}

/// Reads the peer and the collector, with which every subtype begins.
#[inline]
pub(super) fn read_ends(body: &mut Cursor<'_>, is_wide: bool) -> Result<(Peer, Peer), RecordError> {
    let (peer_asn, local_asn) = (body.asn(is_wide)?, body.asn(is_wide)?);
    let (_interface, afi) = (body.u16()?, Afi(body.u16()?));
    let peer = Peer::without_id(body.address(afi)?, peer_asn);
    Ok((peer, Peer::without_id(body.address(afi)?, local_asn)))
}
