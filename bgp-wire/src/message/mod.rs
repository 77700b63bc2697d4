//! The message header, and every message but UPDATE.

mod any;
mod capability;
mod describe;
mod error;
mod frame;
mod notification;
mod open;
mod refresh;
mod role;
#[cfg(test)]
mod tests;

pub use any::Message;
pub use capability::{AddPathMode, Capability, MultisessionCapability, RestartCapability};
pub use error::MessageError;
pub use frame::{
    Frame, HEADER_LEN, HeaderError, MARKER, MAX_EXTENDED_LEN, MAX_LEN, MessageType,
    encode_keepalive,
};
pub use notification::Notification;
pub use open::Open;
pub use refresh::{RefreshSubtype, RouteRefresh};
pub use role::Role;
