//! Log lines about the kernel's routes. A million routes can fail alike, so lines are rationed.

use std::collections::BTreeMap;
use std::time::Duration;

use bgp_fsm::Time;

use crate::engine::Engine;

const INTERVAL: Duration = Duration::from_secs(10);
const LINES_PER_INTERVAL: usize = 5;
/// A lasting fault counts as over after this long without it, which is several rounds of retries.
const MEMORY: Duration = Duration::from_secs(120);
const MOST_REMEMBERED: usize = 1024;

#[derive(Default)]
pub(super) struct Complaints {
    waiting: Vec<String>,
    /// How many lines this interval has had, with those that wait.
    lines: usize,
    /// The first one beyond those, and how many there were.
    excess: Option<(String, usize)>,
    interval_ends: Option<Time>,
    /// The lasting faults that have been told, each with when it was last met. `None` is this turn.
    lasting: BTreeMap<String, Option<Time>>,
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

    /// Adds a fault that every scan or retry may meet again, unless it is the same as last time.
    pub(super) fn add_lasting(&mut self, text: String) {
        if !self.lasting.contains_key(&text) {
            self.add(|| text.clone());
            if self.lasting.len() >= MOST_REMEMBERED {
                return;
            }
        }
        self.lasting.insert(text, None);
    }

    pub(super) fn turn(&mut self, engine: &mut Engine) {
        let now = engine.now();
        self.lasting.retain(|_, met| now < *met.get_or_insert(now) + MEMORY);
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
