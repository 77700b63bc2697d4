//! The rest of a trace, after the speaker has answered differently.
//!
//! The recorded polls fit only the recorded answers. So from the first difference on we take just
//! the inputs from the trace, and poll the speaker as a driver would whose sockets always have room.

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;

use bgp_fsm::Time;
use bgp_rib::{Action, Command, ConnId, Speaker};
use bytes::{Bytes, BytesMut};

use super::call::{Call, RecordedAction};
use super::links::Links;
use super::replay::Step;

/// About the most bytes in one [`Step::Sent`].
const TRANSMIT_BUDGET: usize = 64 * 1024;
/// The most slices of work in one recorded turn of the loop. A slice takes about a millisecond.
const MAX_SLICES: u32 = 4096;

#[derive(Default)]
pub(super) struct Continuation {
    links: Links,
    /// The connections that may have output.
    writers: BTreeSet<ConnId>,
    /// What the host has said about each next hop that the recorded speaker tracks.
    costs: HashMap<IpAddr, Option<u32>>,
    /// How often the timers may still run before the next record.
    slices: u32,
    /// The answer that differed, which is yet to be shown.
    first_answer: Option<Step>,
}

impl Continuation {
    /// Takes note of a step in which both speakers still agree.
    pub(super) fn follow(&mut self, step: &Step) {
        match step {
            Step::Accepted { conn, .. } => self.links.accepted(*conn),
            Step::Connected { conn, .. } => self.links.pair(conn.index(), *conn),
            Step::Command { command, .. } => self.note_cost(command),
            Step::Action(action) => {
                self.note_recorded(&Call::describe(Some(action)));
                self.note_replayed(action);
            }
            _ => {}
        }
    }

    /// Takes over at the first difference, with what the speaker answered there.
    pub(super) fn begin(&mut self, answer: Option<Step>) {
        self.first_answer = answer;
    }

    /// Gives the speaker a recorded input, and learns what it can from any other call.
    pub(super) fn play(&mut self, speaker: &mut Speaker, now: Time, call: Call) -> Option<Step> {
        match call {
            Call::Accept(endpoints) => {
                let conn = speaker.handle_accept(now, endpoints.clone());
                self.links.accepted(conn);
                return Some(Step::Accepted { conn, endpoints });
            }
            Call::Connected(index, endpoints) => {
                if let Some(conn) = self.links.find(index) {
                    speaker.handle_connected(now, conn, endpoints.clone());
                    return Some(Step::Connected { conn, endpoints });
                }
                // The speaker has not dialled, perhaps only because its jitter differs. A session
                // is the same whichever end dialled, so this way it still hears the peer.
                let conn = speaker.handle_accept(now, endpoints.clone());
                self.links.pair(index, conn);
                return Some(Step::Accepted { conn, endpoints });
            }
            Call::Bytes(index, bytes) => {
                let conn = self.links.find(index)?;
                speaker.handle_bytes(now, conn, bytes);
                return Some(Step::Received { conn, bytes: Bytes::copy_from_slice(bytes) });
            }
            Call::Closed(index, cause) => {
                let conn = self.links.find(index)?;
                speaker.handle_closed(now, conn, cause);
                return Some(Step::Closed { conn, cause: cause.to_owned() });
            }
            Call::Command(command) => {
                self.note_cost(&command);
                let refusal = speaker.handle_command(now, command.clone()).err();
                return Some(Step::Command { command, refusal });
            }
            Call::PollAction(action) => {
                // Left open, the connection would collide with the peer's next one.
                let is_open = |conn: &ConnId| {
                    speaker.peer_config(*conn).is_some() || speaker.cache_config(*conn).is_some()
                };
                let conn = self.note_recorded(action).filter(is_open)?;
                let cause = "the recorded speaker closed it";
                speaker.handle_closed(now, conn, cause);
                return Some(Step::Closed { conn, cause: cause.to_owned() });
            }
            // Timers run only where the recorded loop looked at them, which is after it had read.
            // A process that was suspended thus keeps its sessions here too.
            Call::Timeout | Call::PollTimeout(_) => self.slices = MAX_SLICES,
            Call::OpenFeed(options) => _ = speaker.open_feed(options),
            Call::PollFeed(feed, _) => _ = speaker.poll_feed(feed),
            Call::CloseFeed(feed) => speaker.close_feed(feed),
            Call::PollTransmit { .. } | Call::PollEvent(_) => {}
        }
        None
    }

    /// The speaker's next action, event or output. `None` means that it waits for input.
    pub(super) fn answer(&mut self, speaker: &mut Speaker, now: Time) -> Option<Step> {
        loop {
            let step = self.first_answer.take().or_else(|| speaker.poll_action().map(Step::Action));
            if let Some(Step::Action(action)) = &step {
                self.note_replayed(action);
                self.repeat_cost(speaker, now, action);
            }
            if let Some(step) = step.or_else(|| speaker.poll_event().map(Step::Event)) {
                return Some(step);
            }
            if let Some(conn) = self.writers.pop_first() {
                let mut out = BytesMut::new();
                if speaker.poll_transmit(now, conn, TRANSMIT_BUDGET, &mut out) {
                    self.writers.insert(conn);
                }
                if !out.is_empty() {
                    return Some(Step::Sent { conn, bytes: out.freeze() });
                }
            } else if self.slices > 0 && speaker.poll_timeout().is_some_and(|due| due <= now) {
                self.slices -= 1;
                speaker.handle_timeout(now);
            } else {
                self.slices = 0;
                return None;
            }
        }
    }

    /// Returns the connection that the action closes.
    fn note_recorded(&mut self, action: &str) -> Option<ConnId> {
        match RecordedAction::parse(action)? {
            RecordedAction::Connect(index, remote) => self.links.recorded_dial(index, remote),
            RecordedAction::Close(index) => return self.links.recorded_close(index),
            RecordedAction::Untrack(address) => _ = self.costs.remove(&address),
        }
        None
    }

    fn note_replayed(&mut self, action: &Action) {
        self.links.replayed_action(action);
        match action {
            Action::WantsWrite { conn, .. } => _ = self.writers.insert(*conn),
            Action::Close { conn, .. } => _ = self.writers.remove(conn),
            _ => {}
        }
    }

    fn note_cost(&mut self, command: &Command) {
        if let Command::SetNextHop { address, cost, .. } = *command {
            self.costs.insert(address, cost);
        }
    }

    /// The host answered the recorded speaker's question, which may have come long before ours.
    fn repeat_cost(&self, speaker: &mut Speaker, now: Time, action: &Action) {
        if let Action::Track { address, .. } = *action
            && let Some(&cost) = self.costs.get(&address)
        {
            // A refusal leaves the next hop unreachable, as no answer would.
            _ = speaker.handle_command(now, Command::set_next_hop(address, cost));
        }
    }
}
