//! Log lines about the kernel's routes. A million routes can fail alike, so lines are rationed.

use std::time::Duration;

use bgp_fsm::Time;

use crate::engine::Engine;

const INTERVAL: Duration = Duration::from_secs(10);
const LINES_PER_INTERVAL: usize = 5;

#[derive(Default)]
pub(super) struct Complaints {
    waiting: Vec<String>,
    /// How many lines this interval has had, with those that wait.
    lines: usize,
    /// The first one beyond those, and how many there were.
    excess: Option<(String, usize)>,
    interval_ends: Option<Time>,
}

impl Complaints {
    pub(super) fn add(&mut self, text: impl FnOnce() -> String) {
        if self.lines < LINES_PER_INTERVAL {
            self.lines += 1;
            self.waiting.push(text());
        } else {
            self.excess.get_or_insert_with(|| (text(), 0)).1 += 1;
        }
    }

    pub(super) fn turn(&mut self, engine: &mut Engine) {
        let now = engine.now();
        if self.interval_ends.take_if(|end| *end <= now).is_some() {
            self.lines = self.waiting.len();
            self.waiting.extend(self.excess.take().map(|(first, count)| match count {
                1 => first,
                _ => format!("{first} (and {} more)", count - 1),
            }));
        }
        for text in self.waiting.drain(..) {
            self.interval_ends.get_or_insert(now + INTERVAL);
            engine.notice(format!("kernel routes: {text}"));
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.interval_ends
    }
}
