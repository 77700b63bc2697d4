//! The message header, and every message but UPDATE.

mod frame;
mod notification;

pub use frame::{
    Frame, HEADER_LEN, HeaderError, MARKER, MAX_EXTENDED_LEN, MAX_LEN, MessageType,
    encode_keepalive,
};
pub use notification::Notification;
