//! Why a connection ends, and what follows from that.

use alloc::string::String;

use bgp_wire::rtr::Version;
use bytes::BytesMut;

pub(super) struct Ending {
    /// What to tell the operator. A step of negotiation is no failure, and has none.
    pub(super) cause: Option<String>,
    /// An Error Report, or nothing.
    pub(super) farewell: BytesMut,
    pub(super) loss: Loss,
    pub(super) retry: Retry,
}

/// What the client forgets.
pub(super) enum Loss {
    Nothing,
    /// The Session ID, so that the next query is a Reset Query.
    Session,
    /// The Session ID and all the records.
    Records,
}

/// When the client dials again.
pub(super) enum Retry {
    AfterWait,
    /// With this version. It cannot repeat for ever, because each time either the version is
    /// lower, or a Session ID is lost that only an ending with a wait lets us bring to a connection.
    AtOnce(Version),
}

impl Ending {
    /// The connection has failed, which says nothing about the records.
    pub(super) fn lost(cause: &str) -> Self {
        let (cause, farewell) = (Some(cause.into()), BytesMut::new());
        Self { cause, farewell, loss: Loss::Nothing, retry: Retry::AfterWait }
    }

    /// The cache wants a Reset Query in this version, on a new connection.
    pub(super) fn anew(version: Version) -> Self {
        let (loss, retry) = (Loss::Session, Retry::AtOnce(version));
        Self { cause: None, farewell: BytesMut::new(), loss, retry }
    }
}
