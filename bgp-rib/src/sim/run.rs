//! Lets virtual time pass.

use core::time::Duration;

use bgp_fsm::Time;

use super::Sim;
use super::agenda::Task;

impl Sim {
    /// The virtual time.
    pub fn now(&self) -> Time {
        self.now
    }

    /// Runs until the network has been quiet for ten seconds. Longer timers, such as the hold
    /// timer after a [`cut`](Self::cut), need [`run_for`](Self::run_for).
    ///
    /// # Panics
    ///
    /// If it is still busy after an hour.
    #[track_caller]
    pub fn settle(&mut self) {
        let settled = self.run_until_quiet(Duration::from_secs(10), Duration::from_secs(3600));
        assert!(settled, "the network is still busy after an hour");
    }

    /// Runs until no UPDATE or ROUTE-REFRESH has moved, and no session has come or gone, for
    /// `quiet`. Returns `false` if `limit` passes first. Failing dials do not count as activity.
    #[must_use]
    pub fn run_until_quiet(&mut self, quiet: Duration, limit: Duration) -> bool {
        let deadline = self.now + limit;
        self.last_activity = self.now;
        while self.now < self.last_activity + quiet {
            if self.now == deadline {
                return false;
            }
            self.run_until(deadline.min(self.last_activity + quiet));
        }
        true
    }

    /// Runs for this long.
    pub fn run_for(&mut self, duration: Duration) {
        self.run_until(self.now + duration);
    }

    /// Runs everything that is due up to and at `time`.
    pub fn run_until(&mut self, time: Time) {
        while self.step_until(time) {}
        self.now = self.now.max(time);
    }

    /// Jumps to the next event and runs it. Returns `false` if nothing will ever happen.
    pub fn step(&mut self) -> bool {
        let Some((time, task)) = self.agenda.pop() else { return false };
        self.now = time;
        match task {
            Task::Wake(node) => self.wake(node),
            Task::Dial(socket) => self.send_syn(socket),
            Task::Write(socket) => self.write(socket),
            Task::Deliver(socket) => self.deliver(socket),
            Task::KeepAlive(socket) => self.send_keepalive(socket),
            Task::EndOfRib(socket) => self.release_markers(socket, |due| due <= time),
            Task::OpenFeed(node) => self.open_feed(node),
        }
        true
    }

    pub(super) fn step_until(&mut self, time: Time) -> bool {
        self.agenda.next_time().is_some_and(|next| next <= time) && self.step()
    }
}
