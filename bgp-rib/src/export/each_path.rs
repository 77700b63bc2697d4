//! The general case of export, one path at a time: add-path (RFC 7911), memberships, custom
//! policies that read the destination, a route server's second choices, and the comparison of old rules
//! with new after a reload.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use bgp_wire::Announcement;
use smallvec::SmallVec;

use super::holdings::{ONLY_PATH, SentPath, content};
use super::outgoing::Denial;
use super::prepared::Prepared;
use super::progress::Progress;
use super::rules::ExportRules;
use super::turn::Turn;
use super::writer;
use crate::api::Withheld;
use crate::rib::{Entry, NlriRest, Owner, Path, Route, Slot};

/// About what an UPDATE takes beside its attributes and NLRI.
const UPDATE_OVERHEAD: usize = 72;
/// About what one NLRI takes with its path identifier.
const TYPICAL_NLRI_LEN: usize = 18;
/// Attributes are repeated in every UPDATE, and the longer they are, the fewer routes share one. So
/// a route's share grows with the square of their length. This divisor makes it a quarter of a
/// message of 4,096 octets when they fill nearly all of it.
const REPETITION_DIVISOR: usize = 4 * 4096;
/// Looking at one path here costs about as much as this many in a run.
const WORK_PER_PATH: usize = 4;

/// Announcements gathered by their attributes, in the order in which each first appeared.
#[derive(Default)]
struct Gathered<'a> {
    by_fingerprint: BTreeMap<u64, usize>,
    buckets: Vec<(Announcement, NlriRest<'a>, Vec<Entry>)>,
    /// An estimate of the bytes that they will take.
    size: usize,
}

/// Works through the peer's queue while the turn has room.
pub(super) fn send(peer: &mut Progress, turn: &mut Turn<'_, '_>) {
    send_down_to(peer, turn, 0);
}

/// The same, until this many destinations are left in the queue.
pub(super) fn send_down_to(peer: &mut Progress, turn: &mut Turn<'_, '_>, left: usize) {
    let mut gathered = Gathered::default();
    while turn.out.has_room_after(gathered.size) && peer.queue.slots.len() > left {
        let Some(slot) = peer.queue.slots.pop() else { break };
        if turn.table.reader().is_dirty(slot) {
            update_destination(peer, turn, slot, &mut gathered);
        }
        turn.out.spend(WORK_PER_PATH * turn.table.view().paths(slot).len().max(1));
    }
    for (announcement, rest, entries) in &gathered.buckets {
        writer::announce(
            turn.table.view(),
            announcement,
            entries,
            *rest,
            turn.out.bytes,
            usize::MAX,
        );
    }
}

fn update_destination<'a>(
    peer: &mut Progress,
    turn: &mut Turn<'a, '_>,
    slot: Slot,
    gathered: &mut Gathered<'a>,
) {
    if turn.table.view().best(slot).is_some_and(|path| turn.table.route(&path).is_dead()) {
        turn.table.overtake_sweep(slot);
    }
    let before = take_holdings(peer, turn, slot);
    let (rules, table) = (peer.group.rules(), turn.table.view());
    let mut after = SmallVec::<[SentPath; 1]>::new();
    let mut denial = None;
    let mut has_best = false;
    let chosen = turn.receiver.choose(rules, table, slot, |path, is_best| {
        let prepared = turn.cache.get(&peer.group, table, slot, path);
        turn.receiver.permits(prepared, table, slot, (path, is_best))
    });
    // A path that moves up among the best few takes the identifier of one that leaves them, so that
    // one UPDATE replaces it and the peer is never without.
    let leaves = |sent: &&SentPath| {
        rules.best_paths.is_some()
            && chosen.iter().all(|&index| identity(rules, &table.paths(slot)[index]) != sent.path)
    };
    let mut reused_ids: SmallVec<[_; 4]> = before.iter().filter(leaves).map(|it| it.id).collect();
    let mut free_ids = (1..).filter(|id| before.iter().all(|sent| sent.id != *id));
    for index in chosen {
        let path = table.paths(slot)[index];
        let identity = identity(rules, &path);
        let held = before.iter().find(|sent| sent.path == identity);
        let id = match held {
            Some(held) => held.id,
            None if rules.encoding.add_path => free_ids.next().expect("ids are endless"),
            None => 0,
        };
        let (mut entry, route) = (Entry { slot, id, label: path.label }, turn.table.route(&path));
        let prepared = turn.cache.get(&peer.group, table, slot, &path);
        match turn.receiver.admit(prepared) {
            Err(why) => denial = denial.or(Some(why)),
            Ok(_) if !prepared.suits_path(index) => {}
            Ok(_) if !prepared.fits(table, entry, prepared.nlri_rest(route)) => {
                denial = Some(Withheld::TooLarge.into())
            }
            Ok(_) => {
                if prepared.needs_label {
                    let Some(label) = turn.labels.bind(prepared, table, slot) else {
                        denial = denial.or(Some(Withheld::NoLabel.into()));
                        continue;
                    };
                    entry.label = label;
                }
                if held.is_none() {
                    entry.id = reused_ids.pop().unwrap_or(id);
                }
                let content = content(prepared.fingerprint, entry.label);
                if held.is_none_or(|held| held.content != content) {
                    gathered.add(prepared, entry, route);
                }
                after.push(SentPath { path: identity, id: entry.id, content });
                has_best |= index == 0;
            }
        }
    }
    for gone in before.iter().filter(|old| after.iter().all(|new| new.id != old.id)) {
        turn.withdraw(rules, slot, gone.id);
    }
    let reported =
        |denial: &&Denial| after.is_empty() || matches!(denial, Denial::Other(Withheld::TooLarge));
    peer.note_denial(turn, slot, denial.as_ref().filter(reported));
    turn.table.clean(slot);
    if peer.group.rules().falls_back() && !has_best && turn.table.view().best(slot).is_some() {
        turn.table.watch(slot);
        if let Some(&sent) = after.first() {
            peer.held.put_fallback(slot, sent);
        }
    }
    if after.is_empty() {
        turn.table.let_go(slot);
    } else {
        turn.table.hold(slot);
        if peer.group.rules().sends_other_paths() {
            peer.held.put(peer.group.rules(), slot, after);
        }
    }
}

/// What the peer holds of a destination. Where one bit is all that was kept, the content is known
/// only if the best path has not changed since.
fn take_holdings(
    peer: &mut Progress,
    turn: &mut Turn<'_, '_>,
    slot: Slot,
) -> SmallVec<[SentPath; 1]> {
    let (table, reader) = (turn.table.view(), turn.table.reader());
    if !reader.holds(slot) {
        return SmallVec::new();
    }
    if peer.group.rules().sends_other_paths() {
        return peer.held.take(peer.group.rules(), slot);
    }
    if reader.watches(slot) {
        return [peer.held.take_fallback(slot)].into();
    }
    let content = table.best(slot).filter(|_| reader.is_rechecking(slot)).and_then(|path| {
        let group = peer.previous.as_ref().unwrap_or(&peer.group);
        let prepared = turn.cache.get(group, table, slot, &path);
        let label =
            if prepared.needs_label { turn.labels.get(prepared, slot)? } else { path.label };
        content(prepared.fingerprint, label).filter(|_| prepared.next_hop.is_ok())
    });
    [SentPath { path: ONLY_PATH, id: 0, content }].into()
}

fn identity(rules: &ExportRules, path: &Path) -> (Owner, u32) {
    let several = rules.encoding.add_path && !rules.family.is_rtc();
    if several { (path.owner(), path.id()) } else { ONLY_PATH }
}

impl<'a> Gathered<'a> {
    fn add(&mut self, prepared: &Prepared, entry: Entry, route: Route<'a>) {
        let attributes_len = route.attributes().as_bytes().len();
        let index = *self.by_fingerprint.entry(prepared.fingerprint).or_insert_with(|| {
            self.buckets.push((
                prepared.announcement.clone(),
                prepared.nlri_rest(route),
                Vec::new(),
            ));
            self.size += attributes_len + UPDATE_OVERHEAD;
            self.buckets.len() - 1
        });
        self.buckets[index].2.push(entry);
        self.size += TYPICAL_NLRI_LEN + attributes_len * attributes_len / REPETITION_DIVISOR;
    }
}
