//! The files of RPKI records that a speaker follows.
//!
//! They are read on other threads than the speaker's: by a reload, and by a thread that looks at them
//! twice a second. A file that cannot be used leaves its last good records in force.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use bgp_io_mio::Handle;
use bgp_rib::{Command, RecordUpdate};

use super::log::Logger;
use super::threads::lock;
use crate::config::{LoadError, LogLevel, RecordFile, Stamp};
use crate::view::FileState;

/// A changed file is read once it has looked the same twice, this far apart.
pub(super) const LOOK_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct RecordFiles {
    /// Locked from the reading of files until the speaker has their records, so that older
    /// records never overtake newer ones.
    turn: Mutex<()>,
    /// Locked only for a moment.
    files: Mutex<Vec<Followed>>,
}

#[derive(Clone)]
struct Followed {
    path: PathBuf,
    /// How the file looked when it was last seen, and when it was last read.
    seen: Option<Stamp>,
    tried: Option<Stamp>,
    /// When the good version was written.
    written: SystemTime,
    /// The good version was CSV whose last line had no end.
    is_open_ended: bool,
    error: Option<String>,
}

/// Files that have been read, and whose records the speaker has yet to get.
pub(super) struct Reading<'a> {
    owner: &'a RecordFiles,
    _turn: MutexGuard<'a, ()>,
    files: Vec<Followed>,
    /// What there is to log.
    news: Vec<(LogLevel, String)>,
    commands: Vec<Command>,
}

impl RecordFiles {
    /// Begins to follow files that have been read.
    pub(super) fn begin(&self, files: Vec<RecordFile>) -> Reading<'_> {
        let mut reading = self.reading();
        files.into_iter().for_each(|file| reading.take(file));
        reading
    }

    /// Reads the files of a new configuration. Only a new one that cannot be used is an error.
    pub(super) fn read_for_reload(&self, paths: &[PathBuf]) -> Result<Reading<'_>, LoadError> {
        let mut reading = self.reading();
        let old = lock(&self.files).clone();
        for path in paths {
            match old.iter().find(|file| file.path == *path) {
                Some(file) => reading.read_again(file.clone()),
                None => reading.take(RecordFile::read(path)?),
            }
        }
        let gone = old.iter().filter(|file| !paths.contains(&file.path));
        let forget = |file: &Followed| {
            Command::update_records(RecordFile::source(&file.path), RecordUpdate::Forget)
        };
        reading.commands.extend(gone.map(forget));
        Ok(reading)
    }

    /// Reads the files that have changed and come to rest.
    pub(super) fn read_changed(&self) -> Reading<'_> {
        let mut reading = self.reading();
        let old = lock(&self.files).clone();
        for mut file in old {
            let stamp = Stamp::of(&file.path);
            let is_at_rest = std::mem::replace(&mut file.seen, stamp) == stamp;
            if is_at_rest && stamp != file.tried {
                reading.read_again(file);
            } else {
                reading.files.push(file);
            }
        }
        reading
    }

    pub(super) fn is_empty(&self) -> bool {
        lock(&self.files).is_empty()
    }

    pub(super) fn states(&self) -> Vec<FileState> {
        let state = |file: &Followed| FileState {
            source: RecordFile::source(&file.path),
            age: file.written.elapsed().unwrap_or_default(),
            error: file.error.clone(),
        };
        lock(&self.files).iter().map(state).collect()
    }

    fn reading(&self) -> Reading<'_> {
        let (files, news, commands) = Default::default();
        Reading { owner: self, _turn: lock(&self.turn), files, news, commands }
    }
}

impl Reading<'_> {
    /// Takes out what is wrong with the files, for a caller that reports it.
    pub(super) fn take_warnings(&mut self) -> Vec<String> {
        let warnings = self.news.extract_if(.., |(level, _)| *level != LogLevel::Info);
        warnings.map(|(_, text)| text).collect()
    }

    /// Gives the speaker the records, all in one turn of its loop.
    pub(super) fn apply(self, handle: &Handle, log: &Logger) -> Result<()> {
        *lock(&self.owner.files) = self.files;
        if !self.commands.is_empty() {
            // A speaker refuses to forget a file only when a reload has removed `[rpki]`.
            let may_fail = |it: &Command| {
                matches!(it, Command::UpdateRecords { update: RecordUpdate::Forget, .. })
            };
            let count = self.commands.iter().take_while(|it| !may_fail(it)).count();
            let outcomes = handle.commands(self.commands)?.into_iter().take(count);
            outcomes
                .filter_map(Result::err)
                .for_each(|it| log.say(LogLevel::Error, "rpki-file", it));
        }
        self.news.iter().for_each(|(level, text)| log.say(*level, "rpki-file", text));
        Ok(())
    }

    fn read_again(&mut self, mut file: Followed) {
        file.tried = Stamp::of(&file.path);
        let error = match RecordFile::read(&file.path) {
            Ok(new) if new.content.is_open_ended && !file.is_open_ended => {
                "its last line has no end, so it may be half-written".to_owned()
            }
            Ok(new) => return self.take(new),
            Err(error) => match error.line() {
                Some(line) => format!("line {line}: {}", error.message()),
                None => error.message(),
            },
        };
        self.note(LogLevel::Warn, &file.path, &format!("{error}; its last good records stay"));
        self.files.push(Followed { error: Some(error), ..file });
    }

    fn take(&mut self, file: RecordFile) {
        let (vrps, aspas) = (file.content.records.vrps.len(), file.content.records.aspas.len());
        let text = format!("read {vrps} VRP(s) and {aspas} ASPA record(s)");
        self.note(LogLevel::Info, &file.path, &text);
        for doubt in file.doubts() {
            self.note(LogLevel::Warn, &file.path, &doubt);
        }
        self.files.push(Followed {
            path: file.path.clone(),
            seen: Some(file.stamp),
            tried: Some(file.stamp),
            written: file.stamp.modified,
            is_open_ended: file.content.is_open_ended,
            error: None,
        });
        self.commands.push(file.into_command());
    }

    fn note(&mut self, level: LogLevel, path: &Path, text: &str) {
        self.news.push((level, format!("file {}: {text}", path.display())));
    }
}
