//! The common case of export: the best path only, under rules that do not read the destination.
//! All the destinations of a set then fare alike, so the rules run once for each run of them.

use super::adj_rib_out::{AdjRibOut, Turn};
use super::rules::Denial;
use super::writer;
use crate::api::Withheld;
use crate::table::{Entry, Path};

impl AdjRibOut {
    pub(super) fn send_best_paths(&mut self, turn: &mut Turn<'_>) {
        let mut run = Vec::new();
        while let Some(&slot) =
            self.queue.slots.last().filter(|_| turn.out.len() < turn.limit && *turn.work > 0)
        {
            let best = turn.table.best(slot);
            self.take_run(turn, best, &mut run);
            if run.is_empty() {
                continue;
            }
            let denial = match best {
                Some(path) if path.owner() != turn.receiver.owner => {
                    self.announce_run(turn, &path, &mut run)
                }
                _ => Some(Withheld::NotBest.into()),
            };
            if let Some(denial) = denial {
                self.withhold_run(turn, &denial, &run);
            }
        }
    }

    /// Moves the dirty destinations at the head of the queue that have the set of `best`.
    #[inline]
    fn take_run(&mut self, turn: &mut Turn<'_>, best: Option<Path>, run: &mut Vec<Entry>) {
        let (table, set) = (&*turn.table, best.map(|path| path.set()));
        let dirty = &table.readers[self.reader].dirty;
        let before = self.queue.slots.len();
        run.clear();
        while let Some(&slot) = self.queue.slots.last() {
            let best = table.best(slot);
            if best.map(|path| path.set()) != set
                || set.is_none() && run.len() == writer::WITHDRAWAL_BATCH
            {
                break;
            }
            self.queue.slots.pop();
            if dirty.contains(slot) {
                run.push(Entry { slot, id: 0, label: best.map_or([0; 3], |path| path.label) });
            }
        }
        *turn.work = turn.work.saturating_sub(before - self.queue.slots.len());
    }

    /// Announces the run. If some or all of it is not for the peer, `run` is left with that part,
    /// and the reason is returned.
    #[inline]
    fn announce_run(
        &mut self,
        turn: &mut Turn<'_>,
        path: &Path,
        run: &mut Vec<Entry>,
    ) -> Option<Denial> {
        let set = turn.store.get(path.set());
        if turn.store.is_dead(set) {
            for entry in run.iter().rev() {
                self.overtake_sweep(turn, entry.slot);
                self.queue.slots.push(entry.slot);
            }
            return None;
        }
        let prepared = turn.cache.get(&self.group, turn.store, turn.table, run[0].slot, path);
        if let Err(denial) = turn.receiver.admit(&self.group.rules, prepared) {
            return Some(denial);
        }
        let reader = &mut turn.table.readers[self.reader];
        if !reader.unchanged.is_empty() {
            run.retain(|entry| {
                let known =
                    reader.unchanged.contains(entry.slot) && reader.sent.contains(entry.slot);
                if known {
                    reader.clean(entry.slot);
                }
                !known
            });
        }
        let tail = set.tail();
        let too_large: Vec<_> =
            run.extract_if(.., |entry| !prepared.fits(turn.table, *entry, tail)).collect();
        let written =
            writer::announce(turn.table, &prepared.announcement, run, tail, turn.out, turn.limit);
        let reader = &mut turn.table.readers[self.reader];
        for entry in &run[..written] {
            reader.clean(entry.slot);
            reader.sent.insert(entry.slot);
            self.held_back.remove(entry.slot);
        }
        self.queue.slots.extend(run[written..].iter().rev().map(|entry| entry.slot));
        (!too_large.is_empty()).then(|| {
            *run = too_large;
            Withheld::TooLarge.into()
        })
    }

    fn withhold_run(&mut self, turn: &mut Turn<'_>, denial: &Denial, run: &[Entry]) {
        for (index, &Entry { slot, .. }) in run.iter().enumerate() {
            if turn.out.len() >= turn.limit && turn.withdrawals.is_empty() && index > 0 {
                self.queue.slots.extend(run[index..].iter().rev().map(|entry| entry.slot));
                return;
            }
            self.note_denial(turn, slot, Some(denial));
            turn.table.readers[self.reader].clean(slot);
            if turn.table.readers[self.reader].sent.contains(slot) {
                self.withdraw(turn, slot, 0);
                turn.table.let_go(self.reader, slot);
            }
        }
    }

    /// Keeps count of what memberships hold back, and reports what is too large.
    #[inline]
    pub(super) fn note_denial(&mut self, turn: &mut Turn<'_>, slot: u32, denial: Option<&Denial>) {
        if matches!(denial, Some(Denial::Other(Withheld::NoMembership(_)))) {
            self.held_back.insert(slot);
            return;
        }
        self.held_back.remove(slot);
        if matches!(denial, Some(Denial::Other(Withheld::TooLarge))) {
            turn.too_large.push(turn.table.key(slot));
        }
    }
}
