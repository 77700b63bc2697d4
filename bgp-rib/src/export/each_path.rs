//! The general case of export, one path at a time: add-path (RFC 7911), memberships, policies
//! that read the destination, and the comparison of old rules with new after a reload.

use std::collections::BTreeMap;
use std::sync::Arc;

use bgp_wire::Announcement;
use smallvec::SmallVec;

use super::adj_rib_out::{AdjRibOut, Turn, keeps_paths};
use super::cache::{Group, Prepared};
use super::holdings::{ONLY_PATH, SentPath, content};
use super::rules::Denial;
use super::writer;
use crate::api::Withheld;
use crate::store::Owner;
use crate::table::{Entry, Path, Slot};

/// More than any NLRI with its path identifier, and than the header of an UPDATE.
const OVERHEAD: usize = 72;

/// Announcements gathered by their attributes, in the order in which each first appeared.
#[derive(Default)]
struct Batch {
    by_fingerprint: BTreeMap<u64, usize>,
    buckets: Vec<(Announcement, Vec<u8>, Vec<Entry>)>,
    /// At least the bytes that it will take.
    size: usize,
}

impl AdjRibOut {
    pub(super) fn send_each_path(&mut self, turn: &mut Turn<'_>) {
        let mut batch = Batch::default();
        while turn.out.len() + batch.size < turn.limit && *turn.work > 0 {
            let Some(slot) = self.queue.slots.pop() else { break };
            if turn.table.readers[self.reader].dirty.contains(slot) {
                self.update_destination(turn, slot, &mut batch);
                turn.table.readers[self.reader].clean(slot);
            }
            *turn.work = turn.work.saturating_sub(4 * turn.table.paths(slot).len().max(1));
        }
        for (announcement, tail, entries) in &batch.buckets {
            writer::announce(turn.table, announcement, entries, tail, turn.out, usize::MAX);
        }
    }

    fn update_destination(&mut self, turn: &mut Turn<'_>, slot: Slot, batch: &mut Batch) {
        let group = Arc::clone(&self.group);
        let rules = &group.rules;
        let best = turn.table.best(slot);
        if best.is_some_and(|path| turn.store.is_dead(turn.store.get(path.set()))) {
            self.overtake_sweep(turn, slot);
        }
        let before = self.holdings(turn, slot);
        let mut after = SmallVec::<[SentPath; 1]>::new();
        let mut denial = None;
        let mut free_ids = (1..).filter(|id| before.iter().all(|sent| sent.id != *id));
        for index in turn.receiver.choose(rules, turn.store, turn.table, slot) {
            let path = turn.table.paths(slot)[index];
            let identity = identity(&group, &path);
            let held = before.iter().find(|sent| sent.path == identity);
            let id = match held {
                Some(held) => held.id,
                None if rules.encoding.add_path => free_ids.next().expect("ids are endless"),
                None => 0,
            };
            let (entry, tail) =
                (Entry { slot, id, label: path.label }, turn.store.get(path.set()).tail());
            let prepared = turn.cache.get(&self.group, turn.store, turn.table, slot, &path);
            match turn.receiver.admit(rules, prepared) {
                Err(why) => denial = denial.or(Some(why)),
                Ok(_) if !prepared.fits(turn.table, entry, tail) => {
                    denial = Some(Withheld::TooLarge.into())
                }
                Ok(_) => {
                    let content = content(prepared.fingerprint, path.label);
                    if held.is_none_or(|held| held.content != content) {
                        batch.add(
                            prepared,
                            entry,
                            tail,
                            turn.store.get(path.set()).attributes().as_bytes().len(),
                        );
                    }
                    after.push(SentPath { path: identity, id, content });
                }
            }
        }
        for gone in before.iter().filter(|old| after.iter().all(|new| new.id != old.id)) {
            self.withdraw(turn, slot, gone.id);
        }
        let reported = |denial: &&Denial| {
            after.is_empty() || matches!(denial, Denial::Other(Withheld::TooLarge))
        };
        self.note_denial(turn, slot, denial.as_ref().filter(reported));
        if after.is_empty() {
            turn.table.let_go(self.reader, slot);
        } else {
            turn.table.readers[self.reader].sent.insert(slot);
            if keeps_paths(rules) {
                self.held.put(rules, slot, after);
            }
        }
    }

    /// What the peer holds of a destination. Where one bit is all that was kept, the content
    /// is known only if the best path has not changed since.
    fn holdings(&mut self, turn: &mut Turn<'_>, slot: Slot) -> SmallVec<[SentPath; 1]> {
        let reader = &turn.table.readers[self.reader];
        if !reader.sent.contains(slot) {
            return SmallVec::new();
        }
        if keeps_paths(self.rules()) {
            return self.held.take(&self.group.rules, slot);
        }
        let content =
            turn.table.best(slot).filter(|_| reader.unchanged.contains(slot)).and_then(|path| {
                let group = self.previous.as_ref().unwrap_or(&self.group);
                let prepared = turn.cache.get(group, turn.store, turn.table, slot, &path);
                content(prepared.fingerprint, path.label).filter(|_| prepared.next_hop.is_ok())
            });
        [SentPath { path: ONLY_PATH, id: 0, content }].into()
    }
}

fn identity(group: &Group, path: &Path) -> (Owner, u32) {
    let several = group.rules.encoding.add_path && !group.rules.family.is_rtc();
    if several { (path.owner(), path.id()) } else { ONLY_PATH }
}

impl Batch {
    fn add(&mut self, prepared: &Prepared, entry: Entry, tail: &[u8], attributes_len: usize) {
        let index = *self.by_fingerprint.entry(prepared.fingerprint).or_insert_with(|| {
            self.buckets.push((prepared.announcement.clone(), tail.to_vec(), Vec::new()));
            self.size += attributes_len + OVERHEAD;
            self.buckets.len() - 1
        });
        self.buckets[index].2.push(entry);
        // Large attributes leave little room, and are repeated in every UPDATE.
        self.size += OVERHEAD / 4 + attributes_len * attributes_len / 16_384;
    }
}
