//! Where the control socket is when nobody says.

use std::env;
use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use nix::unistd::geteuid;

/// The default of root, and the place of a system service.
const SYSTEM_SOCKET: &str = "/run/bgp/bgp.sock";

/// Where a speaker that this user starts listens.
pub(crate) fn default_socket() -> PathBuf {
    let runtime = env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from);
    let is_own = |path: &PathBuf| fs::metadata(path).is_ok_and(|it| it.uid() == geteuid().as_raw());
    match runtime.filter(is_own) {
        _ if geteuid().is_root() => SYSTEM_SOCKET.into(),
        Some(directory) => directory.join("bgp.sock"),
        None => private_directory().join("bgp.sock"),
    }
}

/// Creates the socket's directory, if it is one of the default ones.
pub(crate) fn prepare_directory(socket: &Path) -> Result<()> {
    let is_default = |directory: &&Path| {
        *directory == private_directory() || Some(*directory) == Path::new(SYSTEM_SOCKET).parent()
    };
    if let Some(directory) = socket.parent().filter(is_default) {
        DirBuilder::new().recursive(true).mode(0o750).create(directory).with_context(|| {
            format!("cannot create {}; set control-socket to another path", directory.display())
        })?;
    }
    check_directory(socket)
}

/// This user's own speaker, else the system's.
pub(super) fn find_socket() -> Result<PathBuf> {
    let own = default_socket();
    check_directory(&own)?;
    // A directory that we may not read may well hold the socket, and connecting says so.
    let system = Path::new(SYSTEM_SOCKET);
    Ok(if !own.exists() && system.try_exists().unwrap_or(true) { system.into() } else { own })
}

/// Anyone could have made the directory under /tmp, to pose as the speaker.
fn check_directory(socket: &Path) -> Result<()> {
    let directory = private_directory();
    if let Some(Ok(found)) =
        socket.starts_with(&directory).then(|| fs::symlink_metadata(&directory))
    {
        ensure!(
            found.is_dir() && found.uid() == geteuid().as_raw(),
            "{} is not this user's own directory; set BGP_SOCKET to another path",
            directory.display()
        );
    }
    Ok(())
}

fn private_directory() -> PathBuf {
    format!("/tmp/bgp-{}", geteuid()).into()
}
