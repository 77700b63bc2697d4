//! A Unix socket for an operator's commands. What is spoken on it is the caller's business.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use socket2::{Domain, SockAddr, SockRef, Socket, Type};

use crate::Error;

const OWNER_AND_GROUP: u32 = 0o660;

/// A listening Unix socket that only its owner and group can open.
///
/// Its file stays until [`remove`](Self::remove), so the next run can tell that this one did not
/// end cleanly.
#[derive(Debug)]
pub struct ControlSocket {
    listener: UnixListener,
    path: PathBuf,
    inode: u64,
    replaced_stale: bool,
}

impl ControlSocket {
    /// Listens at `path`. It replaces a socket that nobody answers on, but never one that a live
    /// process has, nor any other file.
    pub fn bind(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let failed = || Error::system(format!("open the control socket {}", path.display()));
        let too_long =
            |_| io::Error::other("the path is too long for a socket; choose a shorter one");
        let address = SockAddr::unix(path).map_err(too_long).map_err(failed())?;
        let _lock = lock_directory(path);
        let replaced_stale = match fs::symlink_metadata(path) {
            Err(_) => false,
            Ok(file) if !file.file_type().is_socket() => {
                return Err(failed()(io::Error::other(
                    "another file is there; choose another path",
                )));
            }
            Ok(_) if is_live(&address).map_err(failed())? => {
                return Err(Error::ControlSocketInUse(path.to_owned()));
            }
            Ok(_) => fs::remove_file(path).map(|()| true).map_err(failed())?,
        };
        let (listener, inode) = listen(path, &address).map_err(failed())?;
        Ok(Self { listener, path: path.to_owned(), inode, replaced_stale })
    }

    /// Whether a socket was left at the path by an earlier run.
    pub fn replaced_stale(&self) -> bool {
        self.replaced_stale
    }

    /// Waits for the next client.
    pub fn accept(&self) -> io::Result<UnixStream> {
        self.listener.accept().map(|(stream, _)| stream)
    }

    /// Stops answering, so that the next run finds the socket stale. On Linux, a thread that waits
    /// in [`accept`](Self::accept) gets an error.
    pub fn close(&self) -> io::Result<()> {
        SockRef::from(&self.listener).shutdown(Shutdown::Both)
    }

    /// Removes the socket's file, unless something else has taken its place.
    pub fn remove(&self) -> io::Result<()> {
        match fs::symlink_metadata(&self.path) {
            Ok(file) if file.ino() == self.inode => fs::remove_file(&self.path),
            _ => Ok(()),
        }
    }
}

/// Nobody can connect before `listen`, so the mode is right before it matters.
fn listen(path: &Path, address: &SockAddr) -> io::Result<(UnixListener, u64)> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(address)?;
    fs::set_permissions(path, Permissions::from_mode(OWNER_AND_GROUP))?;
    socket.listen(128)?;
    Ok((socket.into(), fs::symlink_metadata(path)?.ino()))
}

fn is_live(address: &SockAddr) -> io::Result<bool> {
    let probe = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    // A suspended speaker with a full backlog would make us wait for ever.
    probe.set_nonblocking(true)?;
    match probe.connect(address) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => Ok(false),
        Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
        _ => Ok(true),
    }
}

/// Keeps two speakers that start together from taking each other's socket for a stale one.
/// Anyone can hold the lock of a shared directory, so it is given up after a second.
fn lock_directory(path: &Path) -> Option<File> {
    let directory = File::open(std::path::absolute(path).ok()?.parent()?).ok()?;
    for _ in 0..200 {
        if !matches!(directory.try_lock(), Err(fs::TryLockError::WouldBlock)) {
            break;
        }
        thread::sleep(Duration::from_millis(5));
    }
    Some(directory)
}
