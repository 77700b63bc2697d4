//! The common case of export: the best path only. The destinations that share a route and a class
//! then fare alike, so the rules run once for each run of them.

use alloc::vec::Vec;

use super::outgoing::Denial;
use super::progress::Progress;
use super::turn::Turn;
use super::{each_path, writer};
use crate::api::Withheld;
use crate::rib::{Entry, Path};

/// Works through the peer's queue while the turn has room.
pub(super) fn send(peer: &mut Progress, turn: &mut Turn<'_, '_>) {
    let (mut run, mut class) = (Vec::new(), Vec::new());
    while let Some(&slot) = peer.queue.slots.last().filter(|_| turn.out.has_room()) {
        let best = turn.table.view().best_for_peers(slot);
        take_run(peer, turn, best, &mut run);
        if run.is_empty() {
            continue;
        }
        let rules = peer.group.rules();
        let Some(path) = best.filter(|_| !rules.classes.is_uniform()) else {
            send_run(peer, turn, best, &mut run);
            continue;
        };
        let (table, mut sent) = (turn.table.view(), 0);
        let state = |prefix| rules.state(table.route(&path), prefix);
        let counts = rules.classes.sort(&mut run, |entry| table.key(entry.slot), state);
        for count in counts {
            if sent > 0 && !turn.out.has_room() {
                peer.queue.slots.extend(run[sent..].iter().rev().map(|entry| entry.slot));
                break;
            }
            class.clear();
            class.extend_from_slice(&run[sent..sent + count]);
            sent += count;
            send_run(peer, turn, best, &mut class);
        }
    }
}

/// Announces or withholds destinations that fare alike.
#[inline]
fn send_run(
    peer: &mut Progress,
    turn: &mut Turn<'_, '_>,
    best: Option<Path>,
    run: &mut Vec<Entry>,
) {
    let denial = match best {
        Some(path) if path.owner() != turn.receiver.owner => announce_run(peer, turn, &path, run),
        _ => Some(Withheld::NotBest.into()),
    };
    match denial {
        Some(denial) if best.is_some() && peer.group.rules().falls_back() => {
            fall_back(peer, turn, &denial, run)
        }
        Some(denial) => withhold_run(peer, turn, &denial, run),
        None => {}
    }
}

/// Moves the dirty destinations at the head of the queue that have the set of `best`.
#[inline]
fn take_run(
    peer: &mut Progress,
    turn: &mut Turn<'_, '_>,
    best: Option<Path>,
    run: &mut Vec<Entry>,
) {
    let (table, reader, set) =
        (turn.table.view(), turn.table.reader(), best.map(|path| path.set()));
    let before = peer.queue.slots.len();
    run.clear();
    while let Some(&slot) = peer.queue.slots.last() {
        let best = table.best_for_peers(slot);
        if best.map(|path| path.set()) != set
            || set.is_none() && run.len() == writer::WITHDRAWAL_BATCH
        {
            break;
        }
        peer.queue.slots.pop();
        if reader.is_dirty(slot) {
            run.push(Entry { slot, id: 0, label: best.map_or([0; 3], |path| path.label) });
        }
    }
    turn.out.spend(before - peer.queue.slots.len());
}

/// Announces the run. If some or all of it is not for the peer, `run` is left with that part, and
/// the reason is returned.
#[inline]
fn announce_run(
    peer: &mut Progress,
    turn: &mut Turn<'_, '_>,
    path: &Path,
    run: &mut Vec<Entry>,
) -> Option<Denial> {
    let Turn { table, cache, receiver, labels, out, .. } = turn;
    let route = table.route(path);
    if route.is_dead() {
        for entry in run.iter().rev() {
            table.overtake_sweep(entry.slot);
            peer.queue.slots.push(entry.slot);
        }
        return None;
    }
    let prepared = cache.get(&peer.group, table.view(), run[0].slot, path);
    if let Err(denial) = receiver.admit(prepared) {
        return Some(denial);
    }
    if table.reader().is_rechecking_any() {
        run.retain(|&Entry { slot, .. }| {
            let reader = table.reader();
            let is_sent_already =
                reader.is_rechecking(slot) && reader.holds(slot) && !reader.watches(slot);
            if is_sent_already {
                table.clean(slot);
            }
            !is_sent_already
        });
    }
    let (view, rest) = (table.view(), prepared.nlri_rest(route));
    let too_large: Vec<_> =
        run.extract_if(.., |entry| !prepared.fits(view, *entry, rest)).collect();
    let mut denied = (too_large, Withheld::TooLarge);
    if prepared.needs_label {
        let lacks_label = |entry: &mut Entry| {
            labels.bind(prepared, view, entry.slot).map(|label| entry.label = label).is_none()
        };
        let unlabeled: Vec<_> = run.extract_if(.., lacks_label).collect();
        if denied.0.is_empty() {
            denied = (unlabeled, Withheld::NoLabel);
        } else {
            peer.queue.slots.extend(unlabeled.iter().map(|entry| entry.slot));
        }
    }
    let written = writer::announce(view, &prepared.announcement, run, rest, out.bytes, out.limit);
    for entry in &run[..written] {
        table.clean(entry.slot);
        table.hold(entry.slot);
        peer.held_back.remove(entry.slot);
    }
    peer.queue.slots.extend(run[written..].iter().rev().map(|entry| entry.slot));
    (!denied.0.is_empty()).then(|| {
        *run = denied.0;
        denied.1.into()
    })
}

/// RFC 7947 §2.3: the destinations that have other paths are looked at one by one.
fn fall_back(peer: &mut Progress, turn: &mut Turn<'_, '_>, denial: &Denial, run: &mut Vec<Entry>) {
    let table = turn.table.view();
    let with_others: Vec<_> = run.extract_if(.., |it| table.paths(it.slot).len() > 1).collect();
    withhold_run(peer, turn, denial, run);
    let left = peer.queue.slots.len();
    peer.queue.slots.extend(with_others.iter().rev().map(|entry| entry.slot));
    each_path::send_down_to(peer, turn, left);
}

/// A route server's client is to hear of any other path that these destinations get.
fn withhold_run(peer: &mut Progress, turn: &mut Turn<'_, '_>, denial: &Denial, run: &[Entry]) {
    for (index, &Entry { slot, .. }) in run.iter().enumerate() {
        if turn.out.bytes.len() >= turn.out.limit && turn.withdrawals.is_empty() && index > 0 {
            peer.queue.slots.extend(run[index..].iter().rev().map(|entry| entry.slot));
            return;
        }
        peer.note_denial(turn, slot, Some(denial));
        turn.table.clean(slot);
        if peer.group.rules().falls_back() && turn.table.view().best_for_peers(slot).is_some() {
            turn.table.watch(slot);
        }
        if turn.table.reader().holds(slot) {
            turn.withdraw(peer.group.rules(), slot, 0);
            turn.table.let_go(slot);
        }
    }
}
