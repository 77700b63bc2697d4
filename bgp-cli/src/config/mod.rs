//! The configuration file: TOML in, a checked [`bgp_rib::Config`] and the daemon's settings out.
//!
//! The document is walked by hand rather than through serde. That lets keys and values be spelled
//! loosely, lets a peer inherit from its group, and keeps each value's place in the file, so that
//! a fault which only the speaker can see still gets its line.

mod encoding;
mod error;
mod peer;
mod policy;
mod prefix_set;
mod route;
mod session;
mod settings;
mod source;
mod speaker;
mod table;
#[cfg(test)]
mod tests;
mod value;
mod vrf;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

pub(crate) use encoding::utf8_reader;
pub(crate) use error::{LoadError, Warning};
pub(crate) use route::{MAX_LINE_LEN, RouteError, RouteSpec};
pub(crate) use settings::{Log, LogFormat, LogLevel};
pub(crate) use value::parse_duration;
pub(crate) use vrf::VrfNames;

/// One configuration file, read and checked.
#[derive(Clone, Debug)]
pub(crate) struct Loaded {
    /// The speaker's name in logs and simulations: the key `name`, else the file's stem.
    pub(crate) name: String,
    /// The file, as it was named.
    pub(crate) path: PathBuf,
    /// What the speaker is to be. It has passed [`bgp_rib::Config::validate`].
    pub(crate) config: bgp_rib::Config,
    /// Where to accept connections.
    pub(crate) listen: Vec<SocketAddr>,
    /// The control socket's absolute path, if the file gives one.
    pub(crate) control_socket: Option<PathBuf>,
    /// Why no socket can have that path. It stops only a command that would use the path.
    pub(crate) control_socket_fault: Option<LoadError>,
    /// Where to serve metrics.
    pub(crate) metrics: Option<SocketAddr>,
    /// How to install routes, if at all.
    pub(crate) kernel: Option<bgp_io_mio::KernelRoutes>,
    /// How to log.
    pub(crate) log: Log,
    /// What is allowed but probably not meant, in the order of the file.
    pub(crate) warnings: Vec<Warning>,
}

/// Reads a configuration file and the files that it names.
pub(crate) fn load(path: impl AsRef<Path>) -> Result<Loaded, LoadError> {
    speaker::read(&source::Source::open(path.as_ref(), source::MAX_FILE_LEN)?)
}

/// Reads `text` as if it were the content of the file `path`.
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) fn parse(path: impl AsRef<Path>, text: &str) -> Result<Loaded, LoadError> {
    speaker::read(&source::Source::new(path.as_ref(), text))
}
