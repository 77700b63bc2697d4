//! What a running speaker remembers of its configuration file, for the peers that are added later.
//!
//! The file on disk may have been edited since it was loaded, so it is not read again.

use std::fmt;

use super::document::Document;
use super::peer::Context;
use super::source::Source;

/// The groups, policies and VRFs that a `[[peer]]` may name.
pub(crate) struct Definitions {
    pub(super) context: Context,
    /// The `[[group]]` tables of each file that has some. A peer inherits a group's keys as they are
    /// written, and an error about one of them shows its line.
    pub(super) groups: Vec<Document>,
    /// The configuration's own file, without its text.
    pub(super) file: Source,
    pub(super) has_includes: bool,
}

/// The text may hold passwords, so nothing is shown.
impl fmt::Debug for Definitions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Definitions").finish_non_exhaustive()
    }
}
