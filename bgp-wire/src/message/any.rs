//! A message of any type, for a reader that is not a session.

use bytes::{BufMut, BytesMut};

use super::frame::encode_message;
use super::{Frame, MessageError, MessageType, Notification, Open, RouteRefresh, encode_keepalive};
use crate::{DecodeContext, Update};

/// A checked message.
#[derive(Debug)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "boxing would cost an allocation per UPDATE")]
pub enum Message<'a> {
    /// OPEN.
    Open(Open),
    /// UPDATE, which may have faults short of a reset.
    Update(Update<'a>),
    /// NOTIFICATION.
    Notification(Notification),
    /// KEEPALIVE.
    Keepalive,
    /// ROUTE-REFRESH.
    RouteRefresh(RouteRefresh),
}

impl<'a> Message<'a> {
    /// Reads the body of `frame`. Only an UPDATE depends on `context`.
    pub fn parse(frame: Frame<'a>, context: &DecodeContext) -> Result<Self, MessageError> {
        Ok(match frame.kind {
            MessageType::Open => Self::Open(Open::parse(frame.body)?),
            MessageType::Update => Self::Update(Update::parse(frame.body, context)?),
            MessageType::Notification => Self::Notification(Notification::parse(frame.body)?),
            MessageType::Keepalive => Self::Keepalive,
            MessageType::RouteRefresh => Self::RouteRefresh(RouteRefresh::parse(frame.body)?),
        })
    }

    /// Its type.
    pub fn kind(&self) -> MessageType {
        match self {
            Self::Open(_) => MessageType::Open,
            Self::Update(_) => MessageType::Update,
            Self::Notification(_) => MessageType::Notification,
            Self::Keepalive => MessageType::Keepalive,
            Self::RouteRefresh(_) => MessageType::RouteRefresh,
        }
    }

    /// Appends the message. An UPDATE is copied as it came.
    pub fn encode(&self, out: &mut BytesMut) {
        match self {
            Self::Open(open) => open.encode(out),
            Self::Update(update) => {
                encode_message(MessageType::Update, out, |out| out.put_slice(update.body()))
            }
            Self::Notification(notification) => notification.encode(out),
            Self::Keepalive => encode_keepalive(out),
            Self::RouteRefresh(refresh) => refresh.encode(out),
        }
    }
}
