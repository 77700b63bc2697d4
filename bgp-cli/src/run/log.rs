//! The log: one line for each event, on standard error.
//!
//! Only the sink's thread writes, so a reader that stops holds up nothing else. Lines wait in a
//! bounded buffer; those that find it full are dropped, and the reader is told how many.

use std::io::{self, Write};
use std::mem;
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use serde::Serialize;

use super::threads::{lock, spawn};
use crate::config::{Log, LogFormat, LogLevel};
use crate::output::{json_line, plain};
use crate::view::{EventJson, timestamp};

const MAX_BUFFERED: usize = 1 << 20;
/// How long an exit waits for a reader that has stopped.
const LAST_WORDS: Duration = Duration::from_secs(1);

/// Standard error, shared by every speaker of the process.
#[derive(Clone, Default)]
pub(super) struct Sink(Arc<(Mutex<Backlog>, Condvar)>);

/// One speaker's log.
pub(super) struct Logger {
    sink: Sink,
    speaker: String,
    settings: Mutex<Log>,
    forced: Forced,
}

/// The command line's choices, which a reload does not change.
type Forced = (Option<LogFormat>, Option<LogLevel>);

#[derive(Default)]
struct Backlog {
    lines: Vec<u8>,
    /// How many lines were dropped after those, and the speaker and format of the last.
    lost: Option<(u64, String, LogFormat)>,
    writing: bool,
}

#[derive(Serialize)]
struct Line<'a> {
    time: String,
    level: &'static str,
    speaker: &'a str,
    #[serde(flatten)]
    event: &'a EventJson,
}

impl Sink {
    pub(super) fn start() -> Result<Self> {
        let sink = Self::default();
        let shared = sink.clone();
        spawn("log", move || shared.write_for_ever())?;
        Ok(sink)
    }

    /// Waits until everything is written, but not for long.
    pub(super) fn finish(&self) {
        let (backlog, changed) = &*self.0;
        drop(changed.wait_timeout_while(lock(backlog), LAST_WORDS, |it| {
            it.writing || !it.lines.is_empty()
        }));
    }

    fn write_for_ever(&self) {
        let (backlog, changed) = &*self.0;
        while let Ok(mut waiting) = changed.wait_while(lock(backlog), |it| it.lines.is_empty()) {
            let mut lines = mem::take(&mut waiting.lines);
            if let Some((count, speaker, format)) = waiting.lost.take() {
                render(&mut lines, format, LogLevel::Warn, &speaker, &EventJson::lost(count));
            }
            waiting.writing = true;
            drop(waiting);
            // With its reader gone the log has nowhere to complain, and the speaker goes on.
            let _ = io::stderr().write_all(&lines);
            lock(backlog).writing = false;
            changed.notify_all();
        }
    }
}

impl Logger {
    pub(super) fn new(sink: &Sink, speaker: &str, settings: Log, forced: Forced) -> Self {
        let (sink, speaker) = (sink.clone(), speaker.to_owned());
        let logger = Self { sink, speaker, settings: Mutex::default(), forced };
        logger.configure(settings);
        logger
    }

    pub(super) fn configure(&self, mut settings: Log) {
        settings.format = self.forced.0.unwrap_or(settings.format);
        settings.level = self.forced.1.unwrap_or(settings.level);
        *lock(&self.settings) = settings;
    }

    pub(super) fn wants(&self, level: LogLevel) -> bool {
        level <= lock(&self.settings).level
    }

    pub(super) fn say(&self, level: LogLevel, event: &'static str, text: impl ToString) {
        self.log(level, &EventJson::new(event, text));
    }

    pub(super) fn log(&self, level: LogLevel, event: &EventJson) {
        if !self.wants(level) {
            return;
        }
        let format = lock(&self.settings).format;
        let (backlog, changed) = &*self.sink.0;
        let mut backlog = lock(backlog);
        if backlog.lines.len() < MAX_BUFFERED {
            render(&mut backlog.lines, format, level, &self.speaker, event);
            changed.notify_all();
        } else {
            backlog.lost.get_or_insert_with(|| (0, self.speaker.clone(), format)).0 += 1;
        }
    }
}

fn render(out: &mut Vec<u8>, format: LogFormat, level: LogLevel, speaker: &str, event: &EventJson) {
    let time = timestamp(SystemTime::now());
    let level = match level {
        LogLevel::Error => "error",
        LogLevel::Warn => "warn",
        LogLevel::Info => "info",
        LogLevel::Debug => "debug",
    };
    let written = match format {
        LogFormat::Json => json_line(out, &Line { time, level, speaker, event }),
        LogFormat::Text => {
            writeln!(out, "{time} {level:5} {}: {}", plain(speaker), plain(&event.message))
        }
    };
    written.expect("writing to memory does not fail");
}
