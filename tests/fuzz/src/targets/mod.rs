//! The fuzz targets, as plain functions that panic when a rule is broken.
//!
//! The tests crate includes this module too, and runs every seed and every past finding.

pub(crate) mod control;
pub(crate) mod file;
pub(crate) mod message;
pub(crate) mod records;
pub(crate) mod rtr;
pub(crate) mod speaker;
pub(crate) mod text;
pub(crate) mod trace;

mod oracle;
mod samples;

/// One thing to fuzz.
pub(crate) struct Target {
    pub(crate) name: &'static str,
    /// Tries one input, and says whether it was accepted. It must accept every seed.
    pub(crate) run: fn(&[u8]) -> bool,
    /// Well-formed inputs to start from.
    pub(crate) seeds: fn() -> Vec<Vec<u8>>,
}

pub(crate) const ALL: &[Target] = &[
    Target { name: "message", run: message::run, seeds: message::seeds },
    Target { name: "file", run: file::run, seeds: file::seeds },
    Target { name: "text", run: text::run, seeds: text::seeds },
    Target { name: "control", run: control::run, seeds: control::seeds },
    Target { name: "trace", run: trace::run, seeds: trace::seeds },
    Target { name: "rtr", run: rtr::run, seeds: rtr::seeds },
    Target { name: "records", run: records::run, seeds: records::seeds },
    Target { name: "speaker", run: speaker::run, seeds: speaker::seeds },
];
