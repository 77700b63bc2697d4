//! What happens next. Tasks for one instant run in the order in which they were planned.

use alloc::collections::BinaryHeap;
use core::cmp::Reverse;

use bgp_fsm::Time;

use super::{NodeId, Socket};

/// Each task checks that it is still wanted, so none has to be cancelled.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    /// Calls `handle_timeout`.
    Wake(NodeId),
    /// Finds the host that a new socket dials.
    Dial(Socket),
    /// Moves output from a speaker into its socket.
    Write(Socket),
    /// Hands the oldest segment that this socket sent to the other end.
    Deliver(Socket),
    /// Sends a script's periodic KEEPALIVE.
    KeepAlive(Socket),
    /// Sends the End-of-RIB markers that were held back until now.
    EndOfRib(Socket),
    /// Lets a new speaker begin to write to its host's forwarding table.
    OpenFeed(NodeId),
}

#[derive(Default)]
pub(super) struct Agenda {
    tasks: BinaryHeap<Reverse<(Time, u64, Task)>>,
    planned: u64,
}

impl Agenda {
    pub(super) fn plan(&mut self, time: Time, task: Task) {
        self.planned += 1;
        self.tasks.push(Reverse((time, self.planned, task)));
    }

    pub(super) fn next_time(&self) -> Option<Time> {
        self.tasks.peek().map(|Reverse((time, ..))| *time)
    }

    pub(super) fn pop(&mut self) -> Option<(Time, Task)> {
        self.tasks.pop().map(|Reverse((time, _, task))| (time, task))
    }
}
