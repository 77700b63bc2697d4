//! Reading a trace's records in order, and playing them on a fresh speaker.

use std::fmt::{self, Debug};
use std::io::BufRead;
use std::time::{Duration, SystemTime};

use bgp_fsm::Time;
use bgp_rib::{Action, Command, CommandError, ConnId, Endpoints, Event, Speaker};
use bytes::Bytes;

use super::call::{Call, Start, kind};
use super::continuation::Continuation;
use super::file::{Head, Reader, TraceError};
use super::player::{Played, Player};

/// A recorded run, repeated step by step with no sockets.
pub struct Replay<R> {
    reader: Reader<R>,
    /// A record that was read, but lies past the time that was asked for.
    ahead: Option<Head>,
    payload: Vec<u8>,
    program: String,
    started: SystemTime,
    speaker: Speaker,
    now: Time,
    player: Player,
    mode: Mode,
}

/// Something that went into the speaker or came out of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Step {
    /// A connection came in.
    #[non_exhaustive]
    Accepted {
        /// The connection.
        conn: ConnId,
        /// Its ends.
        endpoints: Endpoints,
    },
    /// A dial succeeded.
    #[non_exhaustive]
    Connected {
        /// The connection.
        conn: ConnId,
        /// Its ends.
        endpoints: Endpoints,
    },
    /// Bytes arrived.
    #[non_exhaustive]
    Received {
        /// The connection.
        conn: ConnId,
        /// They need not be whole messages.
        bytes: Bytes,
    },
    /// Bytes were sent.
    #[non_exhaustive]
    Sent {
        /// The connection.
        conn: ConnId,
        /// Whole messages.
        bytes: Bytes,
    },
    /// A connection was lost, or a dial failed.
    #[non_exhaustive]
    Closed {
        /// The connection.
        conn: ConnId,
        /// Why.
        cause: String,
    },
    /// A command was given.
    #[non_exhaustive]
    Command {
        /// The command.
        command: Command,
        /// Why it was refused, if it was.
        refusal: Option<CommandError>,
    },
    /// The speaker asked for something.
    Action(Action),
    /// The speaker reported something.
    Event(Event),
    /// The speaker answers differently for the first time. It comes at most once, and only after
    /// [`Replay::past_differences`].
    #[non_exhaustive]
    Differs {
        /// Where the record starts.
        offset: u64,
        /// The call, what was recorded and what came now.
        difference: String,
    },
}

/// How the records are played.
enum Mode {
    /// Each difference is an error.
    Exact,
    /// There has been no difference yet, and the continuation follows along to take over.
    Agreeing(Continuation),
    Diverged(Continuation),
}

impl<R: BufRead> Replay<R> {
    /// Reads the start of a trace and creates its speaker.
    pub fn open(input: R) -> Result<Self, TraceError> {
        let mut reader = Reader::open(input)?;
        let mut payload = Vec::new();
        let head = reader.next(&mut payload)?.ok_or_else(|| reader.cut())?;
        if head.kind != kind::START {
            return Err(reader.damaged("it is not the configuration"));
        }
        let Start { program, unix_micros, config } =
            serde_json::from_slice(&payload).map_err(|error| reader.damaged(error))?;
        let config = config.restore().map_err(|error| reader.damaged(error))?;
        let speaker =
            Speaker::new(config, head.number, Time::ZERO).map_err(|error| reader.damaged(error))?;
        let started = SystemTime::UNIX_EPOCH + Duration::from_micros(unix_micros);
        let player = Player::default();
        let (now, mode) = (Time::ZERO, Mode::Exact);
        Ok(Self { reader, ahead: None, payload, program, started, speaker, now, player, mode })
    }

    /// Makes the first difference a [`Step::Differs`] instead of an error, and goes on from there.
    /// Call it before the first step.
    ///
    /// After the difference nothing is compared. The speaker gets every recorded input at its
    /// time, and the steps show its own answers. The peers in a trace cannot react to those, so:
    ///
    /// - What arrives on a connection that only this speaker has closed is shown, and ignored.
    /// - A connection that only the recorded speaker closed is reported as lost.
    /// - A connection that only the recorded speaker dialled is offered as an incoming one.
    /// - A dial that only this speaker makes gets no answer.
    #[must_use]
    pub fn past_differences(mut self) -> Self {
        if let Mode::Exact = self.mode {
            self.mode = Mode::Agreeing(Continuation::default());
        }
        self
    }

    /// Makes calls until one has something to show. `None` is the end of the trace or, with
    /// `until`, the first call after that time.
    pub fn step(&mut self, until: Option<Time>) -> Result<Option<Step>, TraceError> {
        loop {
            if let Mode::Diverged(continuation) = &mut self.mode
                && let Some(step) = continuation.answer(&mut self.speaker, self.now)
            {
                return Ok(Some(step));
            }
            if self.ahead.is_none() {
                self.ahead = self.reader.next(&mut self.payload)?;
            }
            let time = |head: &Head| self.now + Duration::from_micros(head.elapsed);
            let due = |head: &mut Head| until.is_none_or(|until| time(head) <= until);
            let Some(head) = self.ahead.take_if(due) else { return Ok(None) };
            self.now = time(&head);
            if let Some(step) = self.play(head)? {
                return Ok(Some(step));
            }
        }
    }

    /// The speaker as it is after the last step.
    pub fn speaker(&self) -> &Speaker {
        &self.speaker
    }

    /// The time of the last call. The recording started at zero.
    pub fn now(&self) -> Time {
        self.now
    }

    /// When the recording started.
    pub fn started(&self) -> SystemTime {
        self.started
    }

    /// The version of the program that recorded. Another version may well behave differently.
    pub fn recorded_by(&self) -> &str {
        &self.program
    }

    fn play(&mut self, head: Head) -> Result<Option<Step>, TraceError> {
        let call = Call::decode(head.kind, head.number, &self.payload)
            .map_err(|error| self.reader.damaged(error))?;
        if let Mode::Diverged(continuation) = &mut self.mode {
            return Ok(continuation.play(&mut self.speaker, self.now, call));
        }
        let Played { step, comparison } = self.player.play(&mut self.speaker, self.now, call);
        let offset = self.reader.offset;
        let Mode::Agreeing(continuation) = &mut self.mode else {
            comparison.map_err(|difference| TraceError::Differs { offset, difference })?;
            return Ok(step);
        };
        let Err(difference) = comparison else {
            return Ok(step.inspect(|step| continuation.follow(step)));
        };
        continuation.begin(step);
        self.mode = Mode::Diverged(std::mem::take(continuation));
        // The continuation must see this record too: it may say that a connection ended.
        self.ahead = Some(Head { elapsed: 0, ..head });
        Ok(Some(Step::Differs { offset, difference }))
    }
}

impl<R> Debug for Replay<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replay").field("now", &self.now).finish_non_exhaustive()
    }
}
