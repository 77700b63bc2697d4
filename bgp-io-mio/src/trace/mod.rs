//! Record a live run, and repeat it exactly.
//!
//! A speaker's output depends only on its seed, its configuration and the calls into it. A trace
//! holds those, with what each poll returned. Set [`Options::record`](crate::Options::record) to
//! write one, and give it to [`Replay`]. A later release may answer differently, and
//! [`Replay::past_differences`] reads the trace to its end all the same.
//!
//! Each distinct password is replaced by `secret-1`, `secret-2` and so on, so a reload that
//! changed one still resets the session on replay.

mod call;
mod continuation;
#[cfg(test)]
mod divergence_tests;
mod file;
mod links;
mod player;
mod record;
mod replay;
mod stored;
#[cfg(test)]
mod tests;

pub(crate) use call::Call;
pub use file::TraceError;
pub(crate) use record::Recorder;
pub use record::Recording;
pub use replay::{Replay, Step};
