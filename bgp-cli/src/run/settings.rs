//! From files and flags to what each speaker runs with.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Result, bail};
use bgp_io_mio::{KernelRoutes, Options};

use super::args::Args;
use crate::config::{Loaded, Log};
use crate::control::default_socket;

/// The paths of one speaker, which must differ from those of the others.
pub(super) struct Place {
    pub(super) socket: PathBuf,
    pub(super) trace: Option<PathBuf>,
}

/// What a file says beyond the speaker's own configuration.
#[derive(Clone)]
pub(super) struct Settings {
    pub(super) listen: Vec<SocketAddr>,
    pub(super) control_socket: Option<PathBuf>,
    pub(super) state_file: Option<PathBuf>,
    pub(super) metrics: Option<SocketAddr>,
    pub(super) kernel: Option<KernelRoutes>,
    quiet_interfaces: Vec<String>,
    rpki_files: Vec<PathBuf>,
    pub(super) log: Log,
}

impl Settings {
    pub(super) fn new(file: &Loaded) -> Self {
        Self {
            listen: file.listen.clone(),
            control_socket: file.control_socket.clone(),
            state_file: file.state_file.clone(),
            metrics: file.metrics,
            kernel: file.kernel.clone(),
            quiet_interfaces: file.quiet_interfaces.clone(),
            rpki_files: file.rpki_files.clone(),
            log: file.log,
        }
    }

    /// The driver's options.
    pub(super) fn options(&self) -> Options {
        let mut options = Options::listening(self.listen.iter().copied());
        options.kernel = self.kernel.clone();
        options.state_file = self.state_file.clone();
        options.quiet_interfaces = self.quiet_interfaces.clone();
        options
    }

    /// The keys that a reload to `new` changes.
    pub(super) fn changed_keys(&self, new: &Self) -> impl Iterator<Item = &'static str> {
        let differences = [
            (self.listen != new.listen, "listen"),
            (self.metrics != new.metrics, "metrics"),
            (self.kernel != new.kernel, "kernel"),
            (self.quiet_interfaces != new.quiet_interfaces, "router-advertisements"),
            (self.rpki_files != new.rpki_files, "rpki.files"),
            (self.log.format != new.log.format, "log-format"),
            (self.log.level != new.log.level, "log-level"),
        ];
        differences.into_iter().filter_map(|(differs, key)| differs.then_some(key))
    }
}

/// A file's `control-socket` comes first, unless the only file is run with `--socket`. The first
/// file without one takes `--socket` or the default, and the others take `NAME.sock` beside it.
pub(super) fn places(args: &Args, files: &[Loaded]) -> Result<Vec<Place>> {
    let default = args.target.named().unwrap_or_else(default_socket);
    let is_overridden = files.len() == 1 && args.target.socket.is_some();
    let mut places = Vec::<Place>::new();
    for (index, file) in files.iter().enumerate() {
        let socket = match &file.control_socket {
            _ if is_overridden => default.clone(),
            Some(socket) => file.control_socket_fault.clone().map_or(Ok(socket.clone()), Err)?,
            None if places.iter().all(|place| place.socket != default) => default.clone(),
            None => default.with_file_name(format!("{}.sock", file.name.replace('/', "-"))),
        };
        if let Some(other) = places.iter().position(|place| place.socket == socket) {
            let (one, other) = (files[other].path.display(), file.path.display());
            bail!(
                "{one} and {other} both use {}; give each its own control-socket",
                socket.display()
            );
        }
        let numbered = |trace: &PathBuf| match index {
            0 => trace.clone(),
            _ => trace.with_added_extension((index + 1).to_string()),
        };
        places.push(Place { socket, trace: args.record.as_ref().map(numbered) });
    }
    Ok(places)
}
