//! What the end of a connection says about its families.

use bgp_fsm::CloseReason;
use bgp_wire::Notification;

/// Cease subcodes (RFC 4486 §3).
const MAXIMUM_PREFIXES: u8 = 1;
const ADMINISTRATIVE_SHUTDOWN: u8 = 2;
const PEER_DECONFIGURED: u8 = 3;
const OTHER_CONFIGURATION_CHANGE: u8 = 6;
/// The OPEN error subcode with which a multisession peer says that it has none of a connection's
/// families (draft-ietf-idr-bgp-multisession §5.1.2).
const CAPABILITY_VALUE_MISMATCH: u8 = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// The peer does not want the families, at least for now.
    Refused,
    /// A configuration has changed, and the peer may no longer have them. That holds for a change of
    /// ours too: two ends are often reloaded together, and the peer's NOTIFICATION is then never read.
    Reconfigured,
    /// We ended it because of the routes that the peer sent: malformed ones, or too many.
    BadRoutes,
    /// Nothing suggests that the families will not come back as they were.
    Other,
}

impl Cause {
    pub(crate) fn of(reason: &CloseReason) -> Self {
        let Some(notification) = reason.notification() else { return Self::Other };
        let Notification { code, subcode, .. } =
            notification.inner().unwrap_or_else(|| notification.clone());
        match (reason, code, subcode) {
            (CloseReason::Sent { .. }, Notification::CEASE, MAXIMUM_PREFIXES)
            | (CloseReason::Sent { .. }, Notification::UPDATE_ERROR, _) => Self::BadRoutes,
            (_, Notification::CEASE, OTHER_CONFIGURATION_CHANGE) => Self::Reconfigured,
            (CloseReason::Sent { .. }, ..) => Self::Other,
            (_, Notification::CEASE, ADMINISTRATIVE_SHUTDOWN | PEER_DECONFIGURED)
            | (
                CloseReason::Received { multisession: true, .. },
                Notification::OPEN_ERROR,
                CAPABILITY_VALUE_MISMATCH,
            ) => Self::Refused,
            _ => Self::Other,
        }
    }
}
