//! The error of a message that ends its session.

use alloc::borrow::Cow;
use alloc::string::ToString;

use super::{HeaderError, Notification};
use crate::UpdateError;

/// A message that cannot be read: why, and the NOTIFICATION that a speaker answers it with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct MessageError {
    cause: Cow<'static, str>,
    notification: Notification,
}

impl MessageError {
    /// What to send before closing the connection.
    pub fn notification(&self) -> Notification {
        self.notification.clone()
    }

    pub(crate) fn new(notification: Notification, cause: impl Into<Cow<'static, str>>) -> Self {
        Self { cause: cause.into(), notification }
    }
}

impl From<HeaderError> for MessageError {
    fn from(error: HeaderError) -> Self {
        Self::new(error.notification(), error.to_string())
    }
}

impl From<UpdateError> for MessageError {
    fn from(error: UpdateError) -> Self {
        Self::new(error.notification(), error.to_string())
    }
}
