//! Lets a network come to rest that only exactly constant delays keep moving.

use std::time::Duration;

use super::World;

/// Routes that still move after this long may only be chasing each other in lock step.
pub(crate) const RESTLESS: Duration = Duration::from_secs(100);

impl World {
    /// Where two outcomes are both stable, a change toward each can go round a ring of speakers for as long
    /// as every delay stays exactly the same, which it does only in a simulation. So each reader in turn is a
    /// little late once. That ends no oscillation which has no stable outcome.
    pub(crate) fn break_lock_step(&mut self) {
        for node in self.speakers() {
            for other in self.peers(node).map(|(other, _)| other).collect::<Vec<_>>() {
                self.sim.stall(node, other);
                self.sim.run_for(Duration::from_millis(300));
                self.sim.heal(node, other);
            }
        }
        self.coverage.note("convergence: only once delays vary".to_owned());
    }
}
