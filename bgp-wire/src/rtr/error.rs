//! The codes of Error Reports, and the error of a PDU that cannot be read.

use alloc::string::String;
use core::fmt;

/// The code of an Error Report (8210bis §12). It prints as its name and number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ErrorCode(pub u16);

macro_rules! codes {
    ($($number:literal $constant:ident $name:literal,)+) => {
        impl ErrorCode {
            $(#[doc = concat!($name, ".")] pub const $constant: Self = Self($number);)+

            const fn name(self) -> &'static str {
                match self.0 {
                    $($number => $name,)+
                    _ => "Unknown Error",
                }
            }
        }
    };
}

codes! {
    0 CORRUPT_DATA "Corrupt Data",
    1 INTERNAL_ERROR "Internal Error",
    2 NO_DATA_AVAILABLE "No Data Available",
    3 INVALID_REQUEST "Invalid Request",
    4 UNSUPPORTED_VERSION "Unsupported Protocol Version",
    5 UNSUPPORTED_PDU_TYPE "Unsupported PDU Type",
    6 UNKNOWN_RECORD "Withdrawal of Unknown Record",
    7 DUPLICATE_ANNOUNCEMENT "Duplicate Announcement Received",
    8 UNEXPECTED_VERSION "Unexpected Protocol Version",
    9 ASPA_PROVIDER_LIST "ASPA Provider List Error",
    10 TRANSPORT_ERROR "Transport Error",
    11 ORDERING_ERROR "Ordering Error",
    12 CACHE_RESTART "Cache Restart",
    13 CACHE_SHUTDOWN "Cache Shutdown",
}

impl ErrorCode {
    /// Whether the router must flush all that it has learned from the cache. Unknown codes are fatal.
    pub const fn is_fatal(self) -> bool {
        !matches!(self, Self::NO_DATA_AVAILABLE | Self::UNSUPPORTED_VERSION | Self::CACHE_RESTART)
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.name(), self.0)
    }
}

/// A PDU that is wrong: why, and the code of the Error Report that answers it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct PduError {
    code: ErrorCode,
    cause: String,
}

impl PduError {
    /// An error whose `cause` is the text of the Error Report.
    pub fn new(code: ErrorCode, cause: impl Into<String>) -> Self {
        Self { code, cause: cause.into() }
    }

    /// The code to report.
    pub const fn code(&self) -> ErrorCode {
        self.code
    }
}
