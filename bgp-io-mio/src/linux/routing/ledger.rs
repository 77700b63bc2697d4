//! The record of our routes: for each prefix, what the speaker wants and what the kernel has.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

use bgp_rib::{Omission, Placement, Way};
use ipnet::IpNet;

use super::Epoch;
use super::route::Forwarding;
use super::sweep::Sweep;
use crate::{KernelCounts, KernelRoute, KernelState};

#[derive(Default)]
pub(super) struct Ledger {
    entries: BTreeMap<IpNet, Entry>,
    /// The reasons are kept apart, since few routes have one.
    omitted: BTreeMap<IpNet, Omission>,
    refused: BTreeMap<IpNet, String>,
    ways: Pool<Way>,
    forwardings: Pool<Forwarding>,
    /// How many installed routes use each nexthop object.
    uses: BTreeMap<u32, usize>,
    /// An object has lost its last route since this was last taken.
    has_freed: bool,
    counts: KernelCounts,
}

#[derive(Clone, Default)]
pub(super) struct Entry {
    pub(super) wanted: Option<Arc<Way>>,
    pub(super) installed: Option<Arc<Forwarding>>,
    /// The last scan that found it, or during which we wrote it.
    pub(super) seen: Epoch,
    pub(super) state: State,
    /// The kernel has refused it as there already, and a scan was asked for.
    pub(super) was_in_the_way: bool,
    /// A scan found it with IPv6 hops that we did not write. They may be another protocol's, which
    /// the kernel lists as part of our route.
    pub(super) may_be_shared: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum State {
    #[default]
    Unwanted,
    Installed,
    Pending,
    Omitted,
    Occupied,
    Refused,
}

/// Equal values, kept once. A million routes have only a few different ones.
struct Pool<T> {
    values: BTreeSet<Arc<T>>,
    /// Those that only the pool holds are dropped when there are this many.
    collect_at: usize,
}

impl Ledger {
    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(super) fn get(&self, prefix: IpNet) -> Option<Entry> {
        self.entries.get(&prefix).cloned()
    }

    /// Stores an entry, or drops it if it has nothing to say.
    pub(super) fn put(&mut self, prefix: IpNet, entry: Entry) {
        let (state, object) = (entry.state, entry.object());
        let old = match entry {
            Entry { state: State::Unwanted, installed: None, .. } => self.entries.remove(&prefix),
            entry => self.entries.insert(prefix, entry),
        };
        let old = old.unwrap_or_default();
        if old.state != state {
            self.leave(prefix, old.state);
            if let Some(count) = self.count(state) {
                *count += 1;
            }
        }
        if old.object() != object {
            if let Some(id) = object {
                *self.uses.entry(id).or_default() += 1;
            }
            if let Some(id) = old.object() {
                self.release(id);
            }
        }
    }

    /// Takes the speaker's word on one prefix.
    pub(super) fn want(&mut self, prefix: IpNet, placement: Placement) {
        let mut entry = self.get(prefix).unwrap_or_default();
        (entry.wanted, entry.state) = match placement {
            Placement::Install(way) => (Some(self.ways.share(way)), State::Pending),
            Placement::Omit(omission) => {
                self.omitted.insert(prefix, omission);
                (None, State::Omitted)
            }
            _ => (None, State::Unwanted),
        };
        self.put(prefix, entry);
    }

    /// Forgets all that the speaker has said.
    pub(super) fn want_nothing(&mut self) {
        for entry in self.entries.values_mut() {
            (entry.wanted, entry.state) = (None, State::Unwanted);
        }
        self.omitted.clear();
        self.refused.clear();
        self.counts = KernelCounts { refusals: self.counts.refusals, ..KernelCounts::default() };
    }

    /// Stores the entry of a route that the kernel has refused.
    pub(super) fn refuse(&mut self, prefix: IpNet, entry: Entry, error: String) {
        self.put(prefix, Entry { installed: None, state: State::Refused, ..entry });
        self.refused.insert(prefix, error);
        self.counts.refusals += 1;
    }

    /// The kernel's reason, if it has refused this route.
    pub(super) fn refusal(&self, prefix: IpNet) -> Option<&str> {
        self.refused.get(&prefix).map(String::as_str)
    }

    pub(super) fn share(&mut self, forwarding: Forwarding) -> Arc<Forwarding> {
        self.forwardings.share(forwarding)
    }

    pub(super) fn uses(&self, object: u32) -> bool {
        self.uses.contains_key(&object)
    }

    pub(super) fn take_freed(&mut self) -> bool {
        std::mem::take(&mut self.has_freed)
    }

    pub(super) fn next(&self, sweep: &mut Sweep<IpNet>, limit: usize) -> Vec<IpNet> {
        sweep.next(&self.entries, limit)
    }

    pub(super) fn next_refused(&self, sweep: &mut Sweep<IpNet>, limit: usize) -> Vec<IpNet> {
        sweep.next(&self.refused, limit)
    }

    pub(super) fn counts(&self) -> KernelCounts {
        self.counts
    }

    pub(super) fn list(&self, after: Option<IpNet>, limit: usize) -> Vec<KernelRoute> {
        let from = after.map_or(Bound::Unbounded, Bound::Excluded);
        let routes = self.entries.range((from, Bound::Unbounded)).filter_map(|(&prefix, entry)| {
            let state = match entry.state {
                State::Unwanted => return None,
                State::Installed => KernelState::Installed,
                State::Pending => KernelState::Pending,
                State::Omitted => KernelState::Omitted(self.omitted[&prefix]),
                State::Occupied => KernelState::Occupied,
                State::Refused => KernelState::Refused(self.refused[&prefix].clone()),
            };
            Some(KernelRoute { prefix, way: entry.wanted.as_deref().cloned(), state })
        });
        routes.take(limit).collect()
    }

    fn leave(&mut self, prefix: IpNet, state: State) {
        if let Some(count) = self.count(state) {
            *count -= 1;
        }
        match state {
            State::Omitted => _ = self.omitted.remove(&prefix),
            State::Refused => _ = self.refused.remove(&prefix),
            _ => {}
        }
    }

    fn count(&mut self, state: State) -> Option<&mut u64> {
        match state {
            State::Unwanted => None,
            State::Installed => Some(&mut self.counts.installed),
            State::Pending => Some(&mut self.counts.pending),
            State::Omitted | State::Occupied => Some(&mut self.counts.omitted),
            State::Refused => Some(&mut self.counts.refused),
        }
    }

    fn release(&mut self, object: u32) {
        let uses = self.uses.get_mut(&object).expect("an installed route's object is counted");
        *uses -= 1;
        if *uses == 0 {
            self.uses.remove(&object);
            self.has_freed = true;
        }
    }
}

impl Entry {
    pub(super) fn object(&self) -> Option<u32> {
        self.installed.as_ref()?.object()
    }
}

impl<T: Ord> Pool<T> {
    fn share(&mut self, value: T) -> Arc<T> {
        if let Some(known) = self.values.get(&value) {
            return known.clone();
        }
        if self.values.len() >= self.collect_at {
            self.values.retain(|value| Arc::strong_count(value) > 1);
            self.collect_at = 2 * self.values.len() + 16;
        }
        let value = Arc::new(value);
        self.values.insert(value.clone());
        value
    }
}

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self { values: BTreeSet::new(), collect_at: 0 }
    }
}
