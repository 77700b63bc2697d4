//! The configuration file: TOML in, a checked [`bgp_rib::Config`] and the daemon's settings out.
//!
//! The document is walked by hand rather than through serde. That lets keys and values be spelled
//! loosely, lets a peer inherit from its group, and keeps each value's place in the file, so that
//! a fault which only the speaker can see still gets its line.
//!
//! The folder reads from the top down, and no file imports one from a row above its own:
//!
//! | Files | Job |
//! |---|---|
//! | `added`, `search` | read the peers of `bgp add-peer`, and the conditions of `--where`, beside a running configuration |
//! | `speaker`, `definitions` | read a whole configuration; keep what added peers may name |
//! | `include`, `verdict` | find its files; show the speaker's objections at their keys |
//! | `peer`, `session`, `limit`, `default_route`, `route`, `aggregate`, `vrf`, `redistribute`, `kernel`, `rpki`, `settings` | read one kind of table each |
//! | `policy` | reads policies, and makes a peer's chain of them |
//! | `rule`, `prefix_set`, `asn_set` | read the keys of a rule, and the sets that they name |
//! | `slurm`, `records` | read the files of `[rpki]` |
//! | `vars`, `list_file` | replace variables; read the files of sets |
//! | `named`, `table`, `value` | walk the TOML document |
//! | `document`, `faults` | parse a file; collect the mistakes of all |
//! | `schema`, `hints`, `source` | list the keys of each table; know other routers' keys; hold a file's text and show its lines |
//! | `error`, `secret`, `encoding`, `lookalike`, `memory` | know nothing of TOML |

mod added;
mod aggregate;
mod asn_set;
mod default_route;
mod definitions;
mod document;
mod encoding;
mod error;
mod faults;
mod hints;
mod include;
mod kernel;
mod limit;
mod list_file;
mod lookalike;
mod memory;
mod named;
mod own_as;
mod peer;
mod policy;
mod prefix_set;
mod records;
mod redistribute;
mod route;
mod rpki;
mod rule;
mod schema;
mod search;
mod secret;
mod session;
mod settings;
mod slurm;
mod source;
mod speaker;
mod table;
#[cfg(test)]
mod tests;
mod value;
mod vars;
mod verdict;
mod vrf;

use std::path::Path;

pub(crate) use added::{AddedPeers, Addition, PeerFile};
pub(crate) use encoding::utf8_reader;
pub(crate) use error::{LoadError, nearest};
#[cfg(feature = "fuzzing")]
pub(crate) use records::parse as parse_records;
pub(crate) use records::{RecordFile, Stamp};
pub(crate) use route::{MAX_LINE_LEN, RouteError, RouteSpec};
pub(crate) use search::SearchScope;
pub(crate) use settings::{Log, LogFormat, LogLevel};
pub(crate) use speaker::Loaded;
pub(crate) use value::{ip_prefix, parse_duration};
pub(crate) use vrf::VrfNames;

/// Reads a configuration file and the files that it names.
pub(crate) fn load(path: impl AsRef<Path>) -> Result<Loaded, LoadError> {
    speaker::read(source::Source::open(path.as_ref(), source::MAX_FILE_LEN)?)
}

/// Reads `text` as if it were the content of the file `path`.
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) fn parse(path: impl AsRef<Path>, text: &str) -> Result<Loaded, LoadError> {
    speaker::read(source::Source::new(path.as_ref(), text))
}
