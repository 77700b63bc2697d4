//! The one timer of a host, which wakes its speaker or router.

use core::time::Duration;

use bgp_fsm::Time;

use super::agenda::Task;
use super::{NodeId, NodeState, Sim};

/// How long a turn takes. It is not zero, so that input can arrive between slices of work.
const TURN: Duration = Duration::from_micros(1);

/// A host that asks for this many turns in a row is spinning.
pub(super) const MAX_TURNS: u32 = 1_000_000;

#[derive(Default)]
pub(super) struct Timer {
    alarm: Option<Alarm>,
    busy_turns: u32,
}

#[derive(Clone, Copy)]
struct Alarm {
    asked: Time,
    rings: Time,
}

impl Sim {
    /// Sets a host's timer to what its `poll_timeout` has `asked` for.
    pub(super) fn set_timer(&mut self, node: NodeId, asked: Option<Time>) {
        let now = self.now;
        let timer = &mut self.nodes[node.index()].timer;
        // All times that have passed mean the same: as soon as possible.
        if asked.map(|asked| asked.max(now)) == timer.alarm.map(|alarm| alarm.asked.max(now)) {
            return;
        }
        timer.alarm = None;
        let Some(asked) = asked else { return };
        timer.busy_turns = if asked <= now { timer.busy_turns + 1 } else { 0 };
        assert!(timer.busy_turns < MAX_TURNS, "{} never sleeps", self.name(node));
        let rings = self.turn_at(node, asked);
        self.nodes[node.index()].timer.alarm = Some(Alarm { asked, rings });
        self.agenda.plan(rings, Task::Wake(node));
    }

    pub(super) fn wake(&mut self, node: NodeId) {
        let (now, host) = (self.now, &mut self.nodes[node.index()]);
        if host.timer.alarm.take_if(|alarm| alarm.rings == now).is_none() {
            return;
        }
        match host.state {
            NodeState::Router(_) => self.call_router(node, |router, io| router.handle_timeout(io)),
            _ => self.with_speaker(node, |speaker, now| speaker.handle_timeout(now)),
        }
    }

    /// When a host that wants to run at `time` gets to.
    pub(super) fn turn_at(&mut self, node: NodeId, time: Time) -> Time {
        time.max(self.now + TURN) + self.up_to(self.nodes[node.index()].lag)
    }
}
