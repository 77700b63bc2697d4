//! The commands' end of the control socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::path::find_socket;
use super::{Encoded, Reply, Request};
use crate::exit::note;

/// The `--socket` flag of every command that talks to a speaker.
#[derive(clap::Args)]
pub(crate) struct Target {
    /// The speaker's control socket [default: $BGP_SOCKET, else /run/bgp/bgp.sock for root, else
    /// $XDG_RUNTIME_DIR/bgp.sock or /tmp/bgp-UID/bgp.sock]
    #[arg(long, value_name = "PATH", global = true)]
    pub(crate) socket: Option<PathBuf>,
}

pub(crate) struct Client {
    stream: BufReader<UnixStream>,
    line: Vec<u8>,
}

impl Target {
    /// The socket that the flag or else the environment names. An empty variable names none.
    pub(crate) fn named(&self) -> Option<PathBuf> {
        let variable = std::env::var_os("BGP_SOCKET").filter(|value| !value.is_empty());
        self.socket.clone().or(variable.map(PathBuf::from))
    }

    /// The socket that it finds now, so that a later connection cannot reach another speaker.
    pub(crate) fn pinned(&self) -> Result<Self> {
        Ok(Self { socket: Some(self.named().map_or_else(find_socket, Ok)?) })
    }

    pub(crate) fn connect(&self) -> Result<Client> {
        let path = self.named().map_or_else(find_socket, Ok)?;
        let stream = UnixStream::connect(&path).map_err(|error| {
            let path = path.display();
            match error.kind() {
                ErrorKind::NotFound | ErrorKind::ConnectionRefused => anyhow!(
                    "no speaker is running on {path}; start one with `bgp run`, or name its socket with --socket or BGP_SOCKET"
                ),
                ErrorKind::PermissionDenied => {
                    anyhow!("only the speaker's user and group may open {path}; be one of them")
                }
                _ => anyhow!("cannot reach a speaker on {path}: {error}"),
            }
        })?;
        Ok(Client { stream: BufReader::with_capacity(64 * 1024, stream), line: Vec::new() })
    }
}

impl Client {
    /// Makes a request whose answer is only its reply.
    pub(crate) fn ask(&mut self, request: &Request) -> Result<Reply> {
        self.list(request, |_, _| Ok(()))
    }

    /// Makes a request, and passes on each data line, with whether more of them have arrived.
    /// A failure is an error, unless it is only about some routes of a batch.
    pub(crate) fn list(
        &mut self,
        request: &Request,
        each: impl FnMut(&[u8], bool) -> Result<()>,
    ) -> Result<Reply> {
        self.exchange(&request.encode()?, each)
    }

    /// [`list`](Self::list), for a request that was encoded ahead of time.
    pub(crate) fn exchange(
        &mut self,
        request: &Encoded,
        mut each: impl FnMut(&[u8], bool) -> Result<()>,
    ) -> Result<Reply> {
        // A speaker that turns us away has closed its end, but its reason is there to read.
        let _ = self.stream.get_mut().write_all(&request.0);
        loop {
            self.line.clear();
            let _ = self.stream.read_until(b'\n', &mut self.line);
            ensure!(self.line.ends_with(b"\n"), "the speaker has gone away");
            if self.line.starts_with(Reply::START) {
                break;
            }
            each(&self.line, !self.stream.buffer().is_empty())?;
        }
        let reply: Reply = parse(&self.line)?;
        reply.warnings.iter().for_each(|warning| note(format!("warning: {warning}")));
        match reply.error {
            Some(error) if reply.refused.is_empty() => Err(anyhow!(error)),
            _ => Ok(reply),
        }
    }

    /// Whether the speaker has closed the connection. Between requests, nothing else arrives.
    pub(crate) fn has_ended(&self) -> bool {
        let mut watched = [PollFd::new(self.stream.get_ref().as_fd(), PollFlags::POLLIN)];
        poll(&mut watched, PollTimeout::ZERO).is_ok_and(|ready| ready > 0)
    }

    /// Waits until the speaker has stopped.
    pub(crate) fn wait_for_end(mut self) {
        // A reset is as good an end as any.
        let _ = io::copy(&mut self.stream, &mut io::sink());
    }
}

/// Reads a line of an answer.
pub(crate) fn parse<'a, T: serde::Deserialize<'a>>(line: &'a [u8]) -> Result<T> {
    serde_json::from_slice(line)
        .context("the speaker's answer makes no sense; is it another version?")
}
