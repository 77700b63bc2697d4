//! What can go wrong, each as one plain sentence.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::path::PathBuf;

use bgp_rib::{CommandError, ConfigError};

/// Why a driver could not start, or could not do what it was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The configuration is faulty.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The speaker refused a command.
    #[error(transparent)]
    Command(#[from] CommandError),
    /// An address cannot be listened on.
    #[error("cannot listen on {address}: {}", listen_advice(*address, cause))]
    #[non_exhaustive]
    Listen {
        /// The address.
        address: SocketAddr,
        /// What the system said.
        cause: io::Error,
    },
    /// A live process answers on the control socket.
    #[error("another speaker is running on {}; stop it, or choose another control socket", .0.display())]
    ControlSocketInUse(PathBuf),
    /// The state file cannot be used. It is left as it was.
    #[error("state file {}: {problem}", path.display())]
    #[non_exhaustive]
    StateFile {
        /// The file.
        path: PathBuf,
        /// The cause and the cure.
        problem: String,
    },
    /// The system refused something else.
    #[error("cannot {action}: {cause}")]
    #[non_exhaustive]
    System {
        /// What was tried.
        action: String,
        /// What the system said.
        cause: io::Error,
    },
    /// The driver's loop has ended.
    #[error("the speaker has stopped")]
    Stopped,
}

impl Error {
    /// For `map_err`: `action` completes "cannot ...".
    pub(crate) fn system(action: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::System { action: action.into(), cause }
    }
}

fn listen_advice(address: SocketAddr, cause: &io::Error) -> String {
    match cause.kind() {
        ErrorKind::PermissionDenied if address.port() < 1024 => {
            "a port below 1024 needs root or CAP_NET_BIND_SERVICE; grant that, or listen on a higher port".into()
        }
        ErrorKind::AddrInUse => {
            "the port is in use; stop the program that has it, or listen on another".into()
        }
        ErrorKind::AddrNotAvailable => {
            "this host has no such address; listen on one of its own".into()
        }
        _ => cause.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn privileged_port_names_the_capability() {
        let address = "0.0.0.0:179".parse().unwrap();
        let text = Error::Listen { address, cause: ErrorKind::PermissionDenied.into() }.to_string();
        assert!(text.starts_with("cannot listen on 0.0.0.0:179: "), "{text}");
        assert!(text.contains("CAP_NET_BIND_SERVICE"), "{text}");
    }
}
