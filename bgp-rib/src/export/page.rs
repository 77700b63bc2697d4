//! Pages: a batch of destinations encoded once, for every peer of a group that has that batch.
//!
//! A peer that takes a page pays one copy of its bytes and a few words of its bitmaps. A page
//! holds only announcements. Withdrawals, and batches with a peer's own routes, are left to the
//! peer's own queue.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;

use bgp_wire::{AttributesBuf, Family};
use bytes::BytesMut;

use super::adj_rib_out::{AdjRibOut, Turn};
use super::cache::Prepared;
use super::queue::Batch;
use super::rules::{Denial, ExportRules};
use super::writer;
use crate::api::Withheld;
use crate::bitmap::Bitmap;
use crate::store::Store;
use crate::table::{Entry, Slot, Table};

/// Smaller batches are not worth a page.
const MIN_DESTINATIONS: usize = 16;
/// A page ends at about this size, and the rest of its batch goes the usual way.
const MAX_PAGE_LEN: usize = 512 * 1024;
/// The bytes kept for peers that are behind the others of their group.
const MAX_KEPT_LEN: usize = 6 * 1024 * 1024;
const MAX_KEPT_PAGES: usize = 256;

#[derive(Default)]
pub(crate) struct Page {
    bytes: BytesMut,
    announced: Batch,
    /// Destinations that no peer of the group is sent.
    withheld: Batch,
    /// Whose paths are announced, and with which next hops.
    owners: Bitmap,
    next_hops: Vec<IpAddr>,
}

/// The pages that some peer has yet to take, oldest first.
#[derive(Default)]
pub(super) struct Pages(VecDeque<Kept>);

struct Kept {
    family: Family,
    group: u64,
    /// The versions of the table and of the store. The group has one table, since peers in
    /// a VRF take no pages.
    version: (u64, u64),
    batch: Batch,
    page: Arc<Page>,
    takers: usize,
}

impl AdjRibOut {
    /// Takes the batch's page, where there is or should be one, and cleans what it covers.
    pub(super) fn take_page(&mut self, turn: &mut Turn<'_>, batch: &Batch) {
        // One reference to the group is the list's, and one is ours.
        let others = Arc::strong_count(&self.group) - 2;
        let plain = turn.table.readers[self.reader].unchanged.is_empty()
            && turn.receiver.constraint.is_none();
        let wanted = others > 0 && plain && self.held_back.is_empty() && turn.table.vrf.is_none();
        if !wanted
            || batch.count < MIN_DESTINATIONS
            || super::adj_rib_out::keeps_paths(self.rules())
        {
            return;
        }
        let version = (turn.table.version(), turn.store.epoch);
        let page = turn.cache.pages.take(self.group.id, version, batch).or_else(|| {
            let (index, word) = batch.words[0];
            let readers = turn
                .table
                .readers
                .iter()
                .filter(|(_, reader)| reader.dirty.word(index) & word == word);
            let takers = Some(others.min(readers.count() - 1)).filter(|&takers| takers > 0)?;
            *turn.work = turn.work.saturating_sub(batch.count);
            let page = Arc::new(Page::encode(self.rules(), turn, batch));
            let batch = batch.clone();
            turn.cache.pages.keep(Kept {
                family: turn.table.family,
                group: self.group.id,
                version,
                batch,
                page: Arc::clone(&page),
                takers,
            });
            Some(page)
        });
        let is_for_peer = |page: &Arc<Page>| {
            !page.owners.contains(turn.receiver.owner.0.into())
                && page.next_hops.binary_search(&turn.receiver.address).is_err()
        };
        let Some(page) = page.filter(is_for_peer) else { return };
        let reader = &mut turn.table.readers[self.reader];
        for &(index, word) in &page.withheld.words {
            reader.dirty.remove_word(index, word & !reader.sent.word(index));
        }
        for &(index, word) in &page.announced.words {
            reader.dirty.remove_word(index, word);
            reader.sent.insert_word(index, word);
        }
        self.sent_in_pass |= !page.bytes.is_empty();
        self.page = (!page.bytes.is_empty()).then_some((page, 0));
    }

    /// Appends whole messages of the page, up to the turn's limit.
    pub(super) fn send_page(&mut self, turn: &mut Turn<'_>) {
        let Some((page, sent)) = &mut self.page else { return };
        let (rest, room) = (&page.bytes[*sent..], turn.limit.saturating_sub(turn.out.len()));
        let mut len = if rest.len() <= room { rest.len() } else { 0 };
        for (_, message_len) in writer::messages(&rest[len..]) {
            if len >= room {
                break;
            }
            len += message_len;
        }
        turn.out.extend_from_slice(&rest[..len]);
        *sent += len;
        if *sent == page.bytes.len() {
            self.page = None;
        }
    }
}

impl Page {
    fn encode(rules: &ExportRules, turn: &Turn<'_>, batch: &Batch) -> Self {
        let (store, table) = (turn.store, &*turn.table);
        let mut page = Self::default();
        let keys = batch.sort_keys(table, store, batch.words.iter().copied(), |slot, best| {
            let path = best.filter(|path| !rules.stays_in_mesh(path, turn.meshed));
            if path.is_none() {
                page.withheld.push(slot);
            }
            Some(path?.set())
        });
        let mut encoder = Encoder { rules, store, table, page, current: None, run: Vec::new() };
        let (mut prepared, mut attributes) = (Prepared::default(), AttributesBuf::default());
        let each = rules.reads_nlri();
        for run in keys.chunk_by(|a, b| a >> 32 == b >> 32 && !each) {
            let slot = run[0] as Slot;
            let Some(path) = table.best(slot).filter(|path| !store.is_dead(store.get(path.set())))
            else {
                continue;
            };
            prepared.fill(rules, store, table, slot, &path, &mut attributes);
            encoder.add(&mut prepared, run);
            if encoder.page.bytes.len() >= MAX_PAGE_LEN {
                break;
            }
        }
        encoder.flush();
        let mut page = encoder.page;
        page.next_hops.sort_unstable();
        page.next_hops.dedup();
        page
    }
}

/// Gathers destinations for as long as they are sent the same attributes.
struct Encoder<'a> {
    rules: &'a ExportRules,
    store: &'a Store,
    table: &'a Table,
    page: Page,
    current: Option<(Prepared, &'a [u8])>,
    run: Vec<Entry>,
}

impl Encoder<'_> {
    /// `keys` are sort keys that share `prepared`, which is left as scratch space.
    fn add(&mut self, prepared: &mut Prepared, keys: &[u64]) {
        let paths =
            keys.iter().filter_map(|&key| Some((key as Slot, self.table.best(key as Slot)?)));
        match prepared.next_hop {
            // Each peer reports that for itself.
            Err(Denial::Other(Withheld::TooLarge)) => return,
            Err(_) => return paths.for_each(|(slot, _)| self.page.withheld.push(slot)),
            Ok(_) => {}
        }
        let Some((_, first)) = paths.clone().next() else { return };
        let tail = self.store.get(first.set()).tail();
        if self
            .current
            .as_ref()
            .is_none_or(|(current, _)| current.fingerprint != prepared.fingerprint)
        {
            self.flush();
            let (current, current_tail) = self.current.get_or_insert_default();
            std::mem::swap(current, prepared);
            *current_tail = tail;
            if self.page.next_hops.last() != Some(&current.address)
                && self.rules.bars_peer_at(current.address)
            {
                self.page.next_hops.push(current.address);
            }
        }
        let Some((current, _)) = &self.current else { return };
        for (slot, path) in paths {
            let entry = Entry { slot, id: 0, label: path.label };
            if current.fits(self.table, entry, tail) {
                self.run.push(entry);
                self.page.owners.insert(path.owner().0.into());
            }
        }
    }

    fn flush(&mut self) {
        if let Some((current, tail)) = &self.current {
            let bytes = &mut self.page.bytes;
            let written = writer::announce(
                self.table,
                &current.announcement,
                &self.run,
                tail,
                bytes,
                MAX_PAGE_LEN,
            );
            self.run[..written].iter().for_each(|entry| self.page.announced.push(entry.slot));
        }
        self.run.clear();
    }
}

impl Pages {
    /// The number of takers is an estimate, so a table's pages also go once nobody is behind.
    pub(super) fn drop_unwanted(&mut self, table: &Table) {
        let of_table = |kept: &Kept| kept.family == table.family && table.vrf.is_none();
        if self.0.iter().any(of_table)
            && table.readers.iter().all(|(_, reader)| reader.dirty.is_empty())
        {
            self.0.retain(|kept| !of_table(kept));
        }
    }

    fn take(&mut self, group: u64, version: (u64, u64), batch: &Batch) -> Option<Arc<Page>> {
        self.0.retain(|kept| kept.group != group || kept.version == version);
        let position =
            self.0.iter().position(|kept| kept.group == group && kept.batch == *batch)?;
        let kept = &mut self.0[position];
        kept.takers -= 1;
        if kept.takers > 0 {
            Some(Arc::clone(&kept.page))
        } else {
            self.0.remove(position).map(|kept| kept.page)
        }
    }

    fn keep(&mut self, kept: Kept) {
        self.0.push_back(kept);
        let len = |kept: &Kept| kept.page.bytes.capacity() + 32 * kept.batch.words.len();
        while self.0.len() > MAX_KEPT_PAGES || self.0.iter().map(len).sum::<usize>() > MAX_KEPT_LEN
        {
            self.0.pop_front();
        }
    }
}
