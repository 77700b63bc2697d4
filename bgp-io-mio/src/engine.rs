//! The speaker, its clock and its recording. Every call that can change the speaker passes
//! through here, so a trace misses none.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::io::{
    self,
    ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull},
};
use std::time::Instant;

use bgp_fsm::Time;
use bgp_rib::{
    Action, Command, CommandError, Config, ConnId, Endpoints, FeedId, FeedItem, FeedOptions,
    Outcome, Speaker,
};
use bytes::BytesMut;

use crate::trace::{Call, Recorder};
use crate::{Error, Options, Report};

pub(crate) struct Engine {
    speaker: Speaker,
    started: Instant,
    /// It stands still within a turn.
    now: Time,
    recorder: Option<Recorder>,
    /// Emptied in every turn.
    notices: VecDeque<String>,
}

impl Engine {
    pub(crate) fn new(config: Config, options: &Options) -> Result<Self, Error> {
        // The standard library keys each `RandomState` from the system's generator.
        let seed = options.seed.unwrap_or_else(|| RandomState::new().hash_one(0));
        let speaker = Speaker::new(config, seed, Time::ZERO)?;
        let (started, notices) = (Instant::now(), VecDeque::new());
        let mut engine = Self { speaker, started, now: Time::ZERO, recorder: None, notices };
        if let Some(recording) = &options.record {
            match Recorder::create(recording, seed, engine.speaker.config().clone()) {
                Ok(recorder) => engine.recorder = Some(recorder),
                // A wrong path is the caller's mistake, but lack of room must not keep us down.
                Err(error)
                    if matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge) =>
                {
                    engine.end_recording(&error);
                }
                Err(error) => {
                    return Err(
                        Error::system(format!("record into {}", recording.path.display()))(error),
                    );
                }
            }
        }
        Ok(engine)
    }

    /// The start has succeeded.
    pub(crate) fn begin_recording(&mut self) {
        self.with_recorder(Recorder::begin);
    }

    pub(crate) fn speaker(&self) -> &Speaker {
        &self.speaker
    }

    pub(crate) fn now(&self) -> Time {
        self.now
    }

    pub(crate) fn read_clock(&mut self) -> Time {
        self.now = Time::ZERO + self.started.elapsed();
        self.now
    }

    /// Tells the subscribers of a problem that the driver works around.
    pub(crate) fn notice(&mut self, text: String) {
        self.notices.push_back(text);
    }

    pub(crate) fn handle_accept(&mut self, endpoints: Endpoints) -> ConnId {
        self.record(|| Call::Accept(endpoints.clone()));
        self.speaker.handle_accept(self.now, endpoints)
    }

    pub(crate) fn handle_connected(&mut self, conn: ConnId, endpoints: Endpoints) {
        self.record(|| Call::Connected(conn.index(), endpoints.clone()));
        self.speaker.handle_connected(self.now, conn, endpoints);
    }

    pub(crate) fn handle_bytes(&mut self, conn: ConnId, bytes: &[u8]) {
        self.record(|| Call::Bytes(conn.index(), bytes));
        self.speaker.handle_bytes(self.now, conn, bytes);
    }

    pub(crate) fn handle_closed(&mut self, conn: ConnId, cause: &str) {
        self.record(|| Call::Closed(conn.index(), cause));
        self.speaker.handle_closed(self.now, conn, cause);
    }

    pub(crate) fn handle_timeout(&mut self) {
        self.record(|| Call::Timeout);
        self.speaker.handle_timeout(self.now);
    }

    pub(crate) fn handle_command(&mut self, command: Command) -> Result<Outcome, CommandError> {
        let (now, mut flaw) = (self.now, None);
        self.with_recorder(|recorder| {
            flaw = recorder.record_command(now, command.clone())?;
            Ok(())
        });
        let outcome = self.speaker.handle_command(self.now, command);
        // A refused command changes nothing, so the trace is whole without it.
        if let (Some(flaw), Ok(_)) = (flaw, &outcome) {
            self.with_recorder(Recorder::flush);
            self.end_recording(&io::Error::other(format!("a command cannot be stored: {flaw}")));
        }
        outcome
    }

    pub(crate) fn poll_action(&mut self) -> Option<Action> {
        let action = self.speaker.poll_action();
        if self.recorder.is_some() {
            let text = Call::describe(action.as_ref());
            self.record(|| Call::PollAction(&text));
        }
        action
    }

    pub(crate) fn poll_transmit(
        &mut self,
        conn: ConnId,
        budget: usize,
        out: &mut BytesMut,
    ) -> bool {
        let more = self.speaker.poll_transmit(self.now, conn, budget, out);
        self.record(|| Call::PollTransmit { conn: conn.index(), budget, more, bytes: out });
        more
    }

    /// The speaker's next event, or else the driver's next notice.
    pub(crate) fn poll_report(&mut self) -> Option<Report> {
        let event = self.speaker.poll_event();
        self.record(|| Call::PollEvent(event.is_some()));
        event
            .map(Report::Event)
            .or_else(|| self.notices.pop_front().map(|text| Report::Notice { text }))
    }

    pub(crate) fn poll_timeout(&mut self) -> Option<Time> {
        let due = self.speaker.poll_timeout();
        self.record(|| Call::PollTimeout(due));
        due
    }

    pub(crate) fn open_feed(&mut self, options: FeedOptions) -> Result<FeedId, CommandError> {
        self.record(|| Call::OpenFeed(options.clone()));
        self.speaker.open_feed(options)
    }

    pub(crate) fn poll_feed(&mut self, feed: FeedId) -> Option<FeedItem> {
        let item = self.speaker.poll_feed(feed);
        self.record(|| Call::PollFeed(feed, item.is_some()));
        item
    }

    pub(crate) fn close_feed(&mut self, feed: FeedId) {
        self.record(|| Call::CloseFeed(feed));
        self.speaker.close_feed(feed);
    }

    /// Ends a turn. `true`: a notice waits, so another turn is due.
    pub(crate) fn finish_turn(&mut self) -> bool {
        self.with_recorder(Recorder::flush);
        !self.notices.is_empty()
    }

    fn record<'a>(&mut self, call: impl FnOnce() -> Call<'a>) {
        let now = self.now;
        self.with_recorder(|recorder| recorder.record(now, &call()));
    }

    fn with_recorder(&mut self, work: impl FnOnce(&mut Recorder) -> io::Result<()>) {
        if let Some(Err(error)) = self.recorder.as_mut().map(work) {
            self.end_recording(&error);
        }
    }

    fn end_recording(&mut self, cause: &io::Error) {
        self.recorder = None;
        self.notice(format!("the recording has ended, and the speaker goes on: {cause}"));
    }
}
