//! The state file on disk: one JSON object with a version, and a section for each kind of state.
//!
//! A later release may add sections without a new version, so those that we do not know are written
//! back as they were. The version rises only when an earlier release must not use the file at all.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use bgp_rib::LabelState;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

const VERSION: u64 = 1;
/// Every label there is, each bound to the longest IPv6 VPN route, takes about 90 MiB.
const MAX_LEN: u64 = 256 << 20;
const START_AFRESH: &str =
    "put back a good copy, or move it away and start with --cold, which binds every label anew";

pub(super) struct StateFile {
    path: PathBuf,
    unknown_sections: Map<String, Value>,
    /// Held for as long as we may write. The file itself is replaced, so it cannot carry the lock.
    _lock: File,
}

#[derive(Deserialize)]
struct Header {
    bgp_state_version: u64,
}

#[derive(Serialize, Deserialize)]
struct Content<Labels, Others> {
    bgp_state_version: u64,
    labels: Labels,
    #[serde(flatten)]
    others: Others,
}

impl StateFile {
    /// Takes the file for this process, and reads it if it exists. The error is a cause and a cure.
    pub(super) fn open(path: &Path) -> Result<(Self, LabelState), String> {
        // Renaming onto a symbolic link would replace the link, and leave its target behind.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        if fs::symlink_metadata(&path).is_ok_and(|found| !found.is_file()) {
            return Err("it is not a regular file; name one, or a path that is not in use".into());
        }
        let lock = lock(&path.with_added_extension("lock"))?;
        let (labels, unknown_sections) = match read(&path) {
            Ok(bytes) => parse(&bytes)?,
            Err(error) if error.kind() == ErrorKind::NotFound => Default::default(),
            Err(error) => {
                return Err(format!("cannot read it: {error}; mend that, or {START_AFRESH}"));
            }
        };
        Ok((Self { path, unknown_sections, _lock: lock }, labels))
    }

    /// Replaces the file in one step. After a failure or a crash it is either the old or the new one.
    pub(super) fn write(&self, labels: &LabelState) -> io::Result<()> {
        let temporary = self.path.with_added_extension("tmp");
        let written = self.write_new(&temporary, labels);
        let renamed = written.and_then(|()| fs::rename(&temporary, &self.path));
        // What is left of it would only keep a full disk full.
        renamed.inspect_err(|_| _ = fs::remove_file(&temporary))?;
        sync_directory(&self.path)
    }

    fn write_new(&self, path: &Path, labels: &LabelState) -> io::Result<()> {
        // A crash may have left one. If it cannot be removed, creating the new one says why.
        let _ = fs::remove_file(path);
        let mut out = BufWriter::new(private().create_new(true).open(path)?);
        let content =
            Content { bgp_state_version: VERSION, labels, others: &self.unknown_sections };
        serde_json::to_writer(&mut out, &content)?;
        out.write_all(b"\n")?;
        out.into_inner().map_err(io::IntoInnerError::into_error)?.sync_all()
    }
}

/// The cause and the cure of a file that cannot be made.
pub(super) fn unwritable(error: &io::Error) -> String {
    format!("cannot write it: {error}; see that its directory exists and that we may write there")
}

fn lock(path: &Path) -> Result<File, String> {
    let file = private().create(true).truncate(false).open(path).map_err(|it| unwritable(&it))?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => {
            Err("another speaker is using it; stop that one, or give each its own".into())
        }
        // Some file systems have no locks, and the file is of use without one.
        Ok(()) | Err(TryLockError::Error(_)) => Ok(file),
    }
}

/// For writing a file that only its owner can read, since it lists the routes of customers.
fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    if fs::metadata(path)?.len() > MAX_LEN {
        return Err(io::Error::other(format!("it is larger than {} MiB", MAX_LEN >> 20)));
    }
    fs::read(path)
}

fn parse(bytes: &[u8]) -> Result<(LabelState, Map<String, Value>), String> {
    if bytes.starts_with(b"\xff\xfe") || bytes.starts_with(b"\xfe\xff") {
        return Err("it is in UTF-16; save it as UTF-8".into());
    }
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let damaged = |cause| format!("it is damaged, or is no state file ({cause}); {START_AFRESH}");
    // The version comes first, since a later one may have other sections.
    let Header { bgp_state_version: version } = serde_json::from_slice(bytes).map_err(damaged)?;
    if version != VERSION {
        return Err(format!(
            "it has version {version}, and this release reads version {VERSION}; run the release that wrote it, or {START_AFRESH}"
        ));
    }
    let Content { labels, others, .. } = serde_json::from_slice(bytes).map_err(damaged)?;
    Ok((labels, others))
}

/// Makes the rename itself outlive a loss of power.
fn sync_directory(file: &Path) -> io::Result<()> {
    if !cfg!(unix) {
        return Ok(());
    }
    let directory = file.parent().filter(|parent| !parent.as_os_str().is_empty());
    File::open(directory.unwrap_or(Path::new(".")))?.sync_all()
}
