//! Making exactly the recorded calls on a speaker, and comparing what it answers.

use std::collections::HashMap;
use std::fmt::Debug;

use bgp_fsm::Time;
use bgp_rib::{Action, ConnId, Speaker};
use bytes::{Bytes, BytesMut};

use super::call::Call;
use super::replay::Step;

#[derive(Default)]
pub(super) struct Player {
    /// The latest connection with each index.
    connections: HashMap<usize, ConnId>,
}

/// What came of one call.
pub(super) struct Played {
    /// What there is to show, also if it is not what was recorded.
    pub(super) step: Option<Step>,
    /// The error is a difference, in words.
    pub(super) comparison: Result<(), String>,
}

impl Player {
    pub(super) fn play(&mut self, speaker: &mut Speaker, now: Time, call: Call<'_>) -> Played {
        self.call(speaker, now, call)
            .unwrap_or_else(|unknown| Played { step: None, comparison: Err(unknown) })
    }

    /// The error is a connection that the speaker does not have.
    fn call(&mut self, speaker: &mut Speaker, now: Time, call: Call<'_>) -> Result<Played, String> {
        let connections = &mut self.connections;
        let find = |index| connections.get(&index).copied().ok_or(format!("no connection {index}"));
        let mut comparison = Ok(());
        let step = match call {
            Call::Accept(ends) => {
                let conn = speaker.handle_accept(now, ends.clone());
                connections.insert(conn.index(), conn);
                Some(Step::Accepted { conn, endpoints: ends })
            }
            Call::Connected(index, ends) => {
                speaker.handle_connected(now, find(index)?, ends.clone());
                Some(Step::Connected { conn: find(index)?, endpoints: ends })
            }
            Call::Bytes(index, bytes) => {
                speaker.handle_bytes(now, find(index)?, bytes);
                Some(Step::Received { conn: find(index)?, bytes: Bytes::copy_from_slice(bytes) })
            }
            Call::Closed(index, cause) => {
                speaker.handle_closed(now, find(index)?, cause);
                Some(Step::Closed { conn: find(index)?, cause: cause.to_owned() })
            }
            Call::Command(command) => {
                let refusal = speaker.handle_command(now, command.clone()).err();
                Some(Step::Command { command, refusal })
            }
            Call::PollAction(recorded) => {
                let action = speaker.poll_action();
                comparison = compare("the next action", recorded, &Call::describe(action.as_ref()));
                if let (
                    Some(Action::Connect { conn, .. } | Action::ConnectCache { conn, .. }),
                    Ok(()),
                ) = (&action, &comparison)
                {
                    connections.insert(conn.index(), *conn);
                }
                action.map(Step::Action)
            }
            Call::PollTransmit { conn: index, budget, more, bytes } => {
                let (conn, mut out) = (find(index)?, BytesMut::new());
                let has_more = speaker.poll_transmit(now, conn, budget, &mut out);
                comparison = compare_output(index, bytes, &out)
                    .and_then(|()| compare("whether more output waits", more, has_more));
                (!out.is_empty()).then(|| Step::Sent { conn, bytes: out.freeze() })
            }
            Call::PollEvent(recorded) => {
                let event = speaker.poll_event();
                comparison = compare("whether there is an event", recorded, event.is_some());
                event.map(Step::Event)
            }
            quiet => {
                comparison = play_quietly(speaker, now, quiet);
                None
            }
        };
        Ok(Played { step, comparison })
    }
}

fn play_quietly(speaker: &mut Speaker, now: Time, call: Call<'_>) -> Result<(), String> {
    match call {
        Call::Timeout => speaker.handle_timeout(now),
        Call::PollTimeout(recorded) => {
            let micros = |due: Option<Time>| due.map(Time::as_micros);
            let due = speaker.poll_timeout();
            compare("the next timer, in microseconds,", micros(recorded), micros(due))?;
        }
        // If it is refused, it was refused then too.
        Call::OpenFeed(options) => _ = speaker.open_feed(options),
        Call::PollFeed(feed, recorded) => {
            let item = speaker.poll_feed(feed);
            compare("whether a feed has an item", recorded, item.is_some())?;
        }
        Call::CloseFeed(feed) => speaker.close_feed(feed),
        _ => {}
    }
    Ok(())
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
