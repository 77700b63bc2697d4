//! The output formats.

mod bgpdump;
mod json;
mod line;
mod object;
mod rtr;
mod text;

pub(super) use self::bgpdump::Bgpdump;
pub(super) use self::json::Json;
pub(super) use self::text::Text;
