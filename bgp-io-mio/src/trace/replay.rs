//! Making a trace's calls on a fresh speaker, and comparing what it answers.

use std::collections::HashMap;
use std::fmt::{self, Debug};
use std::io::BufRead;
use std::time::{Duration, SystemTime};

use bgp_fsm::Time;
use bgp_rib::{Action, Command, CommandError, ConnId, Endpoints, Event, Speaker};
use bytes::{Bytes, BytesMut};

use super::call::{Call, Start, kind};
use super::file::{Head, Reader, TraceError};

/// A recorded run, repeated step by step with no sockets.
pub struct Replay<R> {
    reader: Reader<R>,
    /// A record that was read, but lies past the time that was asked for.
    ahead: Option<Head>,
    payload: Vec<u8>,
    program: String,
    started: SystemTime,
    player: Player,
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
}

struct Player {
    speaker: Speaker,
    now: Time,
    /// The latest connection with each index.
    connections: HashMap<usize, ConnId>,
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
        let player = Player { speaker, now: Time::ZERO, connections: HashMap::new() };
        Ok(Self { reader, ahead: None, payload, program, started, player })
    }

    /// Makes calls until one has something to show. `None` is the end of the trace or, with
    /// `until`, the first call after that time.
    pub fn step(&mut self, until: Option<Time>) -> Result<Option<Step>, TraceError> {
        loop {
            if self.ahead.is_none() {
                self.ahead = self.reader.next(&mut self.payload)?;
            }
            let time = |head: &Head| self.player.now + Duration::from_micros(head.elapsed);
            let due = |head: &mut Head| until.is_none_or(|until| time(head) <= until);
            let Some(head) = self.ahead.take_if(due) else { return Ok(None) };
            self.player.now = time(&head);
            let call = Call::decode(head.kind, head.number, &self.payload)
                .map_err(|error| self.reader.damaged(error))?;
            let offset = self.reader.offset;
            let step = self.player.play(call);
            if let Some(step) =
                step.map_err(|difference| TraceError::Differs { offset, difference })?
            {
                return Ok(Some(step));
            }
        }
    }

    /// The speaker as it is after the last step.
    pub fn speaker(&self) -> &Speaker {
        &self.player.speaker
    }

    /// The time of the last call. The recording started at zero.
    pub fn now(&self) -> Time {
        self.player.now
    }

    /// When the recording started.
    pub fn started(&self) -> SystemTime {
        self.started
    }

    /// The version of the program that recorded. Another version may well behave differently.
    pub fn recorded_by(&self) -> &str {
        &self.program
    }
}

impl<R> Debug for Replay<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replay").field("now", &self.player.now).finish_non_exhaustive()
    }
}

impl Player {
    /// The error is a difference, in words.
    fn play(&mut self, call: Call<'_>) -> Result<Option<Step>, String> {
        let Self { speaker, now, connections } = self;
        let find = |index| connections.get(&index).copied().ok_or(format!("no connection {index}"));
        let step = match call {
            Call::Accept(ends) => {
                let conn = speaker.handle_accept(*now, ends.clone());
                connections.insert(conn.index(), conn);
                Step::Accepted { conn, endpoints: ends }
            }
            Call::Connected(index, ends) => {
                speaker.handle_connected(*now, find(index)?, ends.clone());
                Step::Connected { conn: find(index)?, endpoints: ends }
            }
            Call::Bytes(index, bytes) => {
                speaker.handle_bytes(*now, find(index)?, bytes);
                Step::Received { conn: find(index)?, bytes: Bytes::copy_from_slice(bytes) }
            }
            Call::Closed(index, cause) => {
                speaker.handle_closed(*now, find(index)?, cause);
                Step::Closed { conn: find(index)?, cause: cause.to_owned() }
            }
            Call::Command(command) => {
                let refusal = speaker.handle_command(*now, command.clone()).err();
                Step::Command { command, refusal }
            }
            Call::PollAction(recorded) => {
                let action = speaker.poll_action();
                compare("the next action", recorded, &Call::describe(action.as_ref()))?;
                if let Some(Action::Connect { conn, .. }) = action {
                    connections.insert(conn.index(), conn);
                }
                return Ok(action.map(Step::Action));
            }
            Call::PollTransmit { conn: index, budget, more, bytes } => {
                let (conn, mut out) = (find(index)?, BytesMut::new());
                let has_more = speaker.poll_transmit(*now, conn, budget, &mut out);
                compare_output(index, bytes, &out)?;
                compare("whether more output waits", more, has_more)?;
                return Ok((!out.is_empty()).then(|| Step::Sent { conn, bytes: out.freeze() }));
            }
            Call::PollEvent(recorded) => {
                let event = speaker.poll_event();
                compare("whether there is an event", recorded, event.is_some())?;
                return Ok(event.map(Step::Event));
            }
            quiet => return self.play_quietly(quiet).map(|()| None),
        };
        Ok(Some(step))
    }

    fn play_quietly(&mut self, call: Call<'_>) -> Result<(), String> {
        match call {
            Call::Timeout => self.speaker.handle_timeout(self.now),
            Call::PollTimeout(recorded) => {
                let micros = |due: Option<Time>| due.map(Time::as_micros);
                let due = self.speaker.poll_timeout();
                compare("the next timer, in microseconds,", micros(recorded), micros(due))?;
            }
            // If it is refused, it was refused then too.
            Call::OpenFeed(options) => _ = self.speaker.open_feed(options),
            Call::PollFeed(feed, recorded) => {
                let item = self.speaker.poll_feed(feed);
                compare("whether a feed has an item", recorded, item.is_some())?;
            }
            Call::CloseFeed(feed) => self.speaker.close_feed(feed),
            _ => {}
        }
        Ok(())
    }
}

fn compare<T: PartialEq + Debug>(what: &str, recorded: T, now: T) -> Result<(), String> {
    if recorded == now {
        Ok(())
    } else {
        Err(format!("{what} was {recorded:?} and is now {now:?}"))
    }
}

fn compare_output(conn: usize, recorded: &[u8], now: &[u8]) -> Result<(), String> {
    if recorded == now {
        return Ok(());
    }
    let at = recorded.iter().zip(now).take_while(|(a, b)| a == b).count();
    let [recorded, now] = [recorded, now].map(|bytes| match &bytes[at..] {
        [] => "nothing".to_owned(),
        rest => format!("{:x}", Bytes::copy_from_slice(&rest[..rest.len().min(16)])),
    });
    Err(format!("from byte {at}, the output to connection {conn} was {recorded} and is now {now}"))
}
