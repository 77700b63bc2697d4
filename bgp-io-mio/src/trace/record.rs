//! Writing a trace.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use bgp_fsm::Time;
use bgp_rib::{Command, Config, PeerConfig, Secret};

use super::call::{Call, Start, kind};
use super::file::{self, Head, MAGIC, MAX_PAYLOAD};
use super::stored::StoredConfig;

const FLUSH_AT: usize = 256 * 1024;

/// Where to record, and how much.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Recording {
    /// The file. A trace that is there moves to `PATH.old`; any other file is refused.
    pub path: PathBuf,
    /// The recording ends before the file would exceed this many bytes. The default is 1 GiB.
    pub limit: u64,
}

pub(crate) struct Recorder {
    path: PathBuf,
    /// `None` while an earlier trace is at the path.
    file: Option<File>,
    /// Nothing is written before the driver runs.
    has_begun: bool,
    buffer: Vec<u8>,
    /// How many more bytes the limit allows.
    room: u64,
    last: Time,
    /// Placeholder `n` stands for element `n - 1`.
    secrets: Vec<Secret>,
}

impl Recording {
    /// Records into `path`.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), limit: 1 << 30 }
    }
}

impl Recorder {
    pub(crate) fn create(recording: &Recording, seed: u64, mut config: Config) -> io::Result<Self> {
        let mut buffer = Vec::new();
        file::write_header(&mut buffer);
        let room = recording.limit.saturating_sub(buffer.len() as u64);
        // A wrong path shows now, though nothing is written yet.
        let path = recording.path.clone();
        let file = if holds_trace(&path)? { None } else { Some(open(&path)?) };
        let mut recorder = Self {
            path,
            file,
            has_begun: false,
            buffer,
            room,
            last: Time::ZERO,
            secrets: Vec::new(),
        };
        recorder.hide_secrets(&mut config.peers);
        let config = StoredConfig::new(config);
        let program = env!("CARGO_PKG_VERSION").to_owned();
        let unix_micros = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64;
        let start = serde_json::to_vec(&Start { program, unix_micros, config })?;
        recorder.append(Head { kind: kind::START, elapsed: 0, number: seed }, &start)?;
        Ok(recorder)
    }

    /// Starts writing. A supervisor restarts a crashed speaker with the same flags, and neither
    /// that nor any start that fails before it may destroy the trace of the crash.
    pub(crate) fn begin(&mut self) -> io::Result<()> {
        if self.file.is_none() {
            fs::rename(&self.path, self.path.with_added_extension("old"))?;
            self.file = Some(open(&self.path)?);
        }
        self.has_begun = true;
        self.flush()
    }

    /// Appends a call. After an error the trace is still valid, but must not be written to.
    pub(crate) fn record(&mut self, now: Time, call: &Call<'_>) -> io::Result<()> {
        self.write(now, call.encode()?, call.is_input())
    }

    /// Like `record`, but a command with a value that has no stored form, such as an IPv4 prefix
    /// among IPv6 routes, would hide all that follows it. It is left out, and the reason returned.
    pub(crate) fn record_command(
        &mut self,
        now: Time,
        mut command: Command,
    ) -> io::Result<Option<String>> {
        match &mut command {
            Command::Reload(config) => self.hide_secrets(&mut config.peers),
            Command::AddPeers(peers) => self.hide_secrets(peers),
            _ => {}
        }
        let (kind, number, payload) = match Call::Command(command).encode() {
            Ok(record) => record,
            Err(flaw) => return Ok(Some(flaw.to_string())),
        };
        if let Err(flaw) = Call::decode(kind, number, &payload) {
            return Ok(Some(flaw.to_string()));
        }
        self.write(now, (kind, number, payload), true).map(|()| None)
    }

    pub(crate) fn flush(&mut self) -> io::Result<()> {
        let Some(file) = self.file.as_mut().filter(|_| self.has_begun) else { return Ok(()) };
        let written = file.write_all(&self.buffer);
        self.buffer.clear();
        written
    }

    fn write(
        &mut self,
        now: Time,
        (kind, number, payload): (u8, u64, Cow<'_, [u8]>),
        is_input: bool,
    ) -> io::Result<()> {
        let elapsed = now.as_micros() - self.last.as_micros();
        self.last = now;
        self.append(Head { kind, elapsed, number }, &payload)?;
        // The input that crashes the speaker is the one that must be in the file.
        if is_input || self.buffer.len() > FLUSH_AT { self.flush() } else { Ok(()) }
    }

    fn append(&mut self, head: Head, payload: &[u8]) -> io::Result<()> {
        let start = self.buffer.len();
        file::write_record(head, payload, &mut self.buffer);
        let length = (self.buffer.len() - start) as u64;
        if length > self.room.min(MAX_PAYLOAD) {
            self.buffer.truncate(start);
            self.flush()?;
            return Err(io::Error::new(
                ErrorKind::FileTooLarge,
                "the trace has reached its size limit",
            ));
        }
        self.room -= length;
        Ok(())
    }

    fn hide_secrets(&mut self, peers: &mut [PeerConfig]) {
        for secret in peers.iter_mut().filter_map(|peer| peer.transport.password.as_mut()) {
            let index =
                self.secrets.iter().position(|known| known == secret).unwrap_or_else(|| {
                    self.secrets.push(secret.clone());
                    self.secrets.len() - 1
                });
            *secret = Secret::new(format!("secret-{}", index + 1));
        }
    }
}

/// Any other file with content is an error.
fn holds_trace(path: &Path) -> io::Result<bool> {
    if !fs::metadata(path).is_ok_and(|old| old.is_file() && old.len() > 0) {
        return Ok(false);
    }
    let mut magic = [0; MAGIC.len()];
    if File::open(path)?.read_exact(&mut magic).is_err() || &magic != MAGIC {
        return Err(io::Error::other("a file that is no trace is there; choose another path"));
    }
    Ok(true)
}

fn open(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.append(true).create(true).open(path)
}
