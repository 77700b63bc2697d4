//! The UPDATE message: [`Update`] checks one and lends out its parts, and [`Announcement`] and
//! [`UpdateWriter`] build them.

mod announcement;
mod change;
mod context;
mod fault;
pub(crate) mod multiprotocol;
mod parse;
mod section;
mod writer;

pub use self::announcement::{Announcement, EncodeError};
pub use self::change::{Announced, RouteChange};
pub use self::context::{DecodeContext, EncodeContext};
pub use self::fault::{Fault, FaultCause, UpdateError, Verdict};
pub use self::parse::Update;
pub use self::section::Section;
pub use self::writer::{UpdateWriter, encode_end_of_rib};
