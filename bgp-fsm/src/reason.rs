//! Why a connection ended.

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt;

use bgp_wire::Notification;

/// Why a connection ended. It prints in words, with any text from the neighbour escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CloseReason {
    /// We sent a NOTIFICATION.
    #[non_exhaustive]
    Sent {
        /// What we sent.
        notification: Notification,
        /// What the NOTIFICATION itself does not say. May be empty.
        cause: String,
        /// OPEN subcodes 7 to 11 have their multisession meaning.
        multisession: bool,
    },
    /// The neighbour sent a NOTIFICATION.
    #[non_exhaustive]
    Received {
        /// What it sent.
        notification: Notification,
        /// OPEN subcodes 7 to 11 have their multisession meaning.
        multisession: bool,
    },
    /// The connection failed, was closed or could not be made, in the driver's words.
    Transport(String),
    /// The neighbour restarted and opened another connection (RFC 4724 §4.2).
    Replaced,
    /// We closed it without a word.
    Stopped,
}

impl CloseReason {
    /// The NOTIFICATION that either side sent.
    pub fn notification(&self) -> Option<&Notification> {
        match self {
            Self::Sent { notification, .. } | Self::Received { notification, .. } => {
                Some(notification)
            }
            _ => None,
        }
    }

    /// Whether this is a step of finding the right connection, such as a lost collision or a
    /// redirect, and so nothing for an operator to look into.
    pub fn is_routine(&self) -> bool {
        match self {
            Self::Sent { notification, multisession, .. }
            | Self::Received { notification, multisession } => {
                match (notification.code, notification.subcode) {
                    (Notification::CEASE, 7) => true,
                    (Notification::OPEN_ERROR, 10) => *multisession,
                    _ => false,
                }
            }
            Self::Stopped => true,
            Self::Transport(_) | Self::Replaced => false,
        }
    }

    pub(crate) fn sent(notification: Notification, cause: impl fmt::Display) -> Self {
        Self::Sent { notification, cause: cause.to_string(), multisession: false }
    }

    pub(crate) fn open_error(
        subcode: u8,
        data: impl Into<Vec<u8>>,
        cause: impl fmt::Display,
    ) -> Self {
        let notification = Notification::new(Notification::OPEN_ERROR, subcode, data);
        Self::sent(notification, cause)
    }

    pub(crate) fn multisession_error(
        subcode: u8,
        data: impl Into<Vec<u8>>,
        cause: impl fmt::Display,
    ) -> Self {
        let notification = Notification::new(Notification::OPEN_ERROR, subcode, data);
        Self::Sent { notification, cause: cause.to_string(), multisession: true }
    }
}

impl fmt::Display for CloseReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (verb, notification, multisession, cause) = match self {
            Self::Sent { notification, cause, multisession } => {
                ("sent", notification, multisession, cause.as_str())
            }
            Self::Received { notification, multisession } => {
                ("received", notification, multisession, "")
            }
            Self::Transport(cause) => return f.write_str(cause),
            Self::Replaced => return f.write_str("the peer restarted and opened a new connection"),
            Self::Stopped => return f.write_str("closed here without a NOTIFICATION"),
        };
        if *multisession {
            write!(f, "{verb} {}", notification.display_multisession())?;
        } else {
            write!(f, "{verb} {notification}")?;
        }
        if cause.is_empty() { Ok(()) } else { write!(f, "; {cause}") }
    }
}
