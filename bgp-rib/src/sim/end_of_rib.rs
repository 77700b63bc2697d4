//! Makes a speaker send End-of-RIB as some other implementations do: late, or not at all.

use alloc::collections::{BTreeMap, VecDeque};
use core::time::Duration;

use bgp_fsm::Time;
use bgp_wire::{DecodeContext, Frame, MAX_EXTENDED_LEN, MessageType, Update};
use bytes::Bytes;

use super::agenda::Task;
use super::{NodeId, Sim, Socket};

/// When a speaker's End-of-RIB markers leave. See [`Sim::set_end_of_rib`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum EndOfRib {
    /// Right after the initial routes.
    #[default]
    Prompt,
    /// This long after them. Later UPDATEs overtake the marker, but a ROUTE-REFRESH does not.
    Late(Duration),
    /// Never. RFC 4724 §4 allows that only to a speaker without graceful restart.
    Never,
}

/// The hosts whose markers are not prompt, and the markers that wait.
#[derive(Default)]
pub(super) struct Markers {
    timing: BTreeMap<NodeId, EndOfRib>,
    held: BTreeMap<Socket, VecDeque<(Time, Bytes)>>,
}

impl Sim {
    /// Delays or drops the End-of-RIB markers that a speaker sends from now on.
    pub fn set_end_of_rib(&mut self, node: NodeId, timing: EndOfRib) {
        self.markers.timing.insert(node, timing);
    }

    /// Takes whole messages from a speaker.
    pub(super) fn queue_messages(&mut self, socket: Socket, mut bytes: &[u8]) {
        let timing = self.markers.timing.get(&self.end(socket).node).copied().unwrap_or_default();
        while timing != EndOfRib::Prompt
            && let Ok(Some(frame)) = Frame::split(bytes, MAX_EXTENDED_LEN)
        {
            bytes = &bytes[frame.bytes.len()..];
            if frame.kind == MessageType::RouteRefresh {
                // RFC 7313 §4: no refresh begins before End-of-RIB.
                self.release_markers(socket, |_| true);
            }
            if !is_end_of_rib(frame) {
                self.queue(socket, frame.bytes);
            } else if let EndOfRib::Late(delay) = timing {
                let marker = (self.now + delay, Bytes::copy_from_slice(frame.bytes));
                self.markers.held.entry(socket).or_default().push_back(marker);
                self.agenda.plan(self.now + delay, Task::EndOfRib(socket));
            }
        }
        self.queue(socket, bytes);
    }

    /// Sends the markers of a socket whose times `is_due` accepts.
    pub(super) fn release_markers(&mut self, socket: Socket, is_due: impl Fn(Time) -> bool) {
        let Some(mut held) = self.markers.held.remove(&socket) else { return };
        while let Some((_, marker)) = held.pop_front_if(|(time, _)| is_due(*time)) {
            self.queue(socket, &marker);
        }
        if !held.is_empty() {
            self.markers.held.insert(socket, held);
        }
    }
}

fn is_end_of_rib(frame: Frame<'_>) -> bool {
    frame.kind == MessageType::Update
        && Update::parse(frame.body, &DecodeContext::default())
            .is_ok_and(|update| update.end_of_rib().is_some())
}
