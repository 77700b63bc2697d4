//! Keeps the speaker's labels in the state file, without ever making the loop wait for the disk.
//!
//! The loop passes only changes to a thread, which has its own copy of the state and writes it whole.
//! The speaker's feed is not polled while a write is under way, so nothing piles up between them.

mod file;

use std::io::{
    self,
    ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull},
};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use bgp_rib::{Command, FeedId, FeedItem, FeedOptions, LabelState, LabelStateChange};

use self::file::StateFile;
use crate::engine::Engine;
use crate::{Error, Handle};

/// How long a write that has failed waits to be tried again.
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

pub(crate) struct StateKeeper {
    path: PathBuf,
    feed: FeedId,
    changes: Sender<LabelStateChange>,
    /// For each attempt to write, the serial number of the state that is now stored.
    results: Receiver<io::Result<u64>>,
    thread: JoinHandle<()>,
    is_writing: bool,
    is_failing: bool,
}

/// The thread's side.
struct Writer {
    file: StateFile,
    state: LabelState,
    /// The serial number of `state`, while that is complete and not yet stored.
    unwritten: Option<u64>,
}

impl StateKeeper {
    /// Gives the speaker what the file holds, and writes the first state before any session needs it.
    pub(crate) fn start(path: &Path, engine: &mut Engine, driver: &Handle) -> Result<Self, Error> {
        let refused = |problem| Error::StateFile { path: path.to_owned(), problem };
        let (file, stored) = StateFile::open(path).map_err(refused)?;
        engine.handle_command(Command::RestoreLabels(stored))?;
        let mut options = FeedOptions::default();
        options.label_state = true;
        let feed = engine.open_feed(options)?;

        let mut writer = Writer { file, state: LabelState::default(), unwritten: None };
        while let Some(FeedItem::LabelState(change)) = engine.poll_feed(feed) {
            writer.unwritten = writer.state.apply(change);
        }
        let (report, results) = mpsc::channel();
        match writer.write() {
            // A wrong path is the caller's mistake, but lack of room must not keep us down.
            Some(Err(error))
                if !matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge) =>
            {
                return Err(refused(file::unwritable(&error)));
            }
            Some(result) => _ = report.send(result),
            None => unreachable!("a new feed gives a state at once"),
        }
        let ((changes, received), driver) = (mpsc::channel(), driver.clone());
        let work = move || {
            writer.run(&received, |result| {
                _ = report.send(result);
                driver.wake();
            });
        };
        let thread = thread::Builder::new().name("state".to_owned()).spawn(work);
        let thread = thread.map_err(Error::system("start a thread"))?;
        let path = path.to_owned();
        Ok(Self { path, feed, changes, results, thread, is_writing: true, is_failing: false })
    }

    /// Does a turn's share of the work. `true`: there is more, so another turn is due.
    pub(crate) fn follow(&mut self, engine: &mut Engine) -> bool {
        while let Ok(result) = self.results.try_recv() {
            self.take_result(result, engine);
        }
        if self.is_writing {
            return false;
        }
        // After the last change of a state, it is the writer that wakes us.
        self.pass_on(engine) && !self.is_writing
    }

    /// Writes the last state of a speaker that has stopped, and waits for that.
    pub(crate) fn finish(mut self, engine: &mut Engine) {
        while self.pass_on(engine) {}
        drop(self.changes);
        self.thread.join().expect("the writer does not panic");
        if let Some(Err(error)) = self.results.try_iter().last().filter(|_| !self.is_failing) {
            engine.notice(failure(&self.path, &error));
        }
    }

    /// Returns whether the feed had a change.
    fn pass_on(&mut self, engine: &mut Engine) -> bool {
        let Some(FeedItem::LabelState(change)) = engine.poll_feed(self.feed) else { return false };
        self.is_writing = change.is_last();
        self.changes.send(change).expect("the writer runs until it is told to end");
        true
    }

    fn take_result(&mut self, result: io::Result<u64>, engine: &mut Engine) {
        let was_failing = std::mem::replace(&mut self.is_failing, result.is_err());
        match result {
            Ok(serial) => {
                self.is_writing = false;
                let stored = engine.handle_command(Command::labels_stored(serial));
                stored.expect("the speaker gave this serial number");
                if was_failing {
                    engine.notice(format!("state file {} is written again", self.path.display()));
                }
            }
            Err(error) if !was_failing => engine.notice(failure(&self.path, &error)),
            Err(_) => {}
        }
    }
}

impl Writer {
    fn run(&mut self, changes: &Receiver<LabelStateChange>, report: impl Fn(io::Result<u64>)) {
        let mut has_ended = false;
        while !has_ended {
            let wait = if self.unwritten.is_some() { RETRY_INTERVAL } else { Duration::MAX };
            match changes.recv_timeout(wait) {
                Ok(change) => self.unwritten = self.state.apply(change),
                Err(why) => has_ended = why == RecvTimeoutError::Disconnected,
            }
            if let Some(result) = self.write() {
                report(result);
            }
        }
    }

    /// `None` if there is nothing to write.
    fn write(&mut self) -> Option<io::Result<u64>> {
        let serial = self.unwritten?;
        let written = self.file.write(&self.state);
        self.unwritten.take_if(|_| written.is_ok());
        Some(written.map(|()| serial))
    }
}

fn failure(path: &Path, error: &io::Error) -> String {
    format!(
        "cannot write state file {}: {error}; the last one stays, and once its reserved labels are used, new routes that need one are withheld until it can be written",
        path.display()
    )
}
