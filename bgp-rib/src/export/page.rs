//! Pages: a batch of destinations encoded once, for every peer of a group that has that batch.
//!
//! A peer that takes a page pays one copy of its bytes and a few words of its bitmaps. A page
//! holds only announcements. Withdrawals, routes that mention a peer, a route server's second choices,
//! and batches with a peer's own routes are left to the peer's own queue.

use alloc::collections::VecDeque;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::IpAddr;

use bgp_wire::{AttributesBuf, Family};
use bytes::BytesMut;

use super::groups::Member;
use super::outgoing::{Denial, PeerKind};
use super::prepared::Prepared;
use super::queue::Batch;
use super::rules::ExportRules;
use super::turn::{Output, Turn};
use super::writer;
use crate::api::Withheld;
use crate::bitmap::Bitmap;
use crate::rib::{Cursor, Entry, NlriRest, SortKey, TableVersion, View};

/// Smaller batches are not worth a page.
const MIN_DESTINATIONS: usize = 16;
/// A page ends at about this size, and the rest of its batch goes the usual way.
const MAX_PAGE_LEN: usize = 512 * 1024;
/// The bytes kept for peers that are behind the others of their group.
const MAX_KEPT_LEN: usize = 6 * 1024 * 1024;
const MAX_KEPT_PAGES: usize = 256;

#[derive(Default)]
struct Page {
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
    /// The group has one table, since peers in a VRF take no pages.
    version: TableVersion,
    batch: Batch,
    page: Arc<Page>,
    takers: usize,
}

/// A page that counts as sent to one peer, and how many of its bytes really are.
pub(super) struct TakenPage {
    page: Arc<Page>,
    sent: usize,
}

impl TakenPage {
    /// Appends whole messages, up to the output's limit. Returns whether that was the last.
    pub(super) fn send(&mut self, out: &mut Output<'_>) -> bool {
        let (rest, room) =
            (&self.page.bytes[self.sent..], out.limit.saturating_sub(out.bytes.len()));
        let mut len = if rest.len() <= room { rest.len() } else { 0 };
        for (_, message_len) in writer::messages(&rest[len..]) {
            if len >= room {
                break;
            }
            len += message_len;
        }
        out.bytes.extend_from_slice(&rest[..len]);
        self.sent += len;
        len == rest.len()
    }
}

impl Page {
    fn encode(rules: &ExportRules, cursor: &Cursor<'_>, batch: &Batch) -> Self {
        let (table, mut page) = (cursor.view(), Self::default());
        let to_mesh = rules.kind == PeerKind::Internal;
        let mut keys = batch.sorted(table, batch.words.iter().copied(), |slot, best| {
            let is_withheld = best.is_none_or(|path| to_mesh && cursor.is_from_mesh(&path));
            if is_withheld {
                page.withheld.push(slot);
            }
            !is_withheld
        });
        let mut encoder = Encoder { table, page, current: None, run: Vec::new() };
        let (mut prepared, mut attributes) = (Prepared::default(), AttributesBuf::default());
        'sets: for mut run in keys.chunk_by_mut(|a, b| a.has_set_of(*b)) {
            let best = table.best(run[0].slot());
            let Some(route) = best.map(|path| table.route(&path)).filter(|it| !it.is_dead()) else {
                continue;
            };
            if rules.shared.as_ref().is_some_and(|shared| !shared.is_impersonal(route.attributes()))
            {
                continue;
            }
            for count in
                rules.classes.sort(run, |key| table.key(key.slot()), |it| rules.state(route, it))
            {
                let class = run.split_off_mut(..count).expect("the classes make up the run");
                let slot = class[0].slot();
                prepared.fill(rules, table, slot, &table.paths(slot)[0], &mut attributes);
                if prepared.next_hop.is_ok() || !rules.falls_back() {
                    encoder.add(&mut prepared, class);
                }
                if encoder.page.bytes.len() >= MAX_PAGE_LEN {
                    break 'sets;
                }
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
    table: View<'a>,
    page: Page,
    current: Option<(Prepared, NlriRest<'a>)>,
    run: Vec<Entry>,
}

impl Encoder<'_> {
    /// `keys` share `prepared`, which is left as scratch space.
    fn add(&mut self, prepared: &mut Prepared, keys: &[SortKey]) {
        let table = self.table;
        let paths = keys.iter().filter_map(|key| Some((key.slot(), table.best(key.slot())?)));
        match prepared.next_hop {
            // Each peer reports that for itself.
            Err(Denial::Other(Withheld::TooLarge)) => return,
            Err(_) => return paths.for_each(|(slot, _)| self.page.withheld.push(slot)),
            // Labels are bound as each peer's own queue comes to the destinations.
            Ok(_) if prepared.needs_label => return,
            Ok(_) => {}
        }
        let Some((_, first)) = paths.clone().next() else { return };
        let rest = self.table.route(&first).nlri_rest();
        if self
            .current
            .as_ref()
            .is_none_or(|(current, _)| current.fingerprint != prepared.fingerprint)
        {
            self.flush();
            let (current, current_rest) = self.current.get_or_insert_default();
            core::mem::swap(current, prepared);
            *current_rest = rest;
            if self.page.next_hops.last() != current.barred_address.as_ref() {
                self.page.next_hops.extend(current.barred_address);
            }
        }
        let Some((current, _)) = &self.current else { return };
        for (slot, path) in paths {
            let entry = Entry { slot, id: 0, label: path.label };
            if current.fits(self.table, entry, rest) {
                self.run.push(entry);
                self.page.owners.insert(path.owner().0.into());
            }
        }
    }

    fn flush(&mut self) {
        if let Some((current, rest)) = &self.current {
            let bytes = &mut self.page.bytes;
            let written = writer::announce(
                self.table,
                &current.announcement,
                &self.run,
                *rest,
                bytes,
                MAX_PAGE_LEN,
            );
            self.run[..written].iter().for_each(|entry| self.page.announced.push(entry.slot));
        }
        self.run.clear();
    }
}

impl Pages {
    /// Takes the batch's page, where there is or should be one, and cleans what it covers. It
    /// returns the page if that has anything to send.
    pub(super) fn take(
        &mut self,
        member: &Member,
        turn: &mut Turn<'_, '_>,
        batch: &Batch,
    ) -> Option<TakenPage> {
        let table = turn.table.view();
        if member.others() == 0 || table.vrf().is_some() || batch.count < MIN_DESTINATIONS {
            return None;
        }
        let page = self.find(member.group_id(), table.version(), batch);
        let page = page.or_else(|| self.make(member, turn, batch))?;
        let is_for_peer = !page.owners.contains(turn.receiver.owner.0.into())
            && page.next_hops.binary_search(&turn.receiver.address).is_err();
        if !is_for_peer {
            return None;
        }
        for &(index, word) in &page.withheld.words {
            turn.table.clean_word(index, word & !turn.table.reader().held_word(index));
        }
        for &(index, word) in &page.announced.words {
            turn.table.clean_word(index, word);
            turn.table.hold_word(index, word);
        }
        (!page.bytes.is_empty()).then_some(TakenPage { page, sent: 0 })
    }

    /// The number of takers is an estimate, so a table's pages also go once nobody is behind.
    pub(super) fn drop_unwanted(&mut self, table: View<'_>) {
        let of_table = |kept: &Kept| kept.family == table.family() && table.vrf().is_none();
        if self.0.iter().any(of_table) && table.all_readers_are_up_to_date() {
            self.0.retain(|kept| !of_table(kept));
        }
    }

    fn find(&mut self, group: u64, version: TableVersion, batch: &Batch) -> Option<Arc<Page>> {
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

    /// Encodes a page, if some other reader seems to have the same batch ahead of it.
    fn make(
        &mut self,
        member: &Member,
        turn: &mut Turn<'_, '_>,
        batch: &Batch,
    ) -> Option<Arc<Page>> {
        let (table, (index, word)) = (turn.table.view(), batch.words[0]);
        let takers = member.others().min(table.readers_behind_at(index, word) - 1);
        if takers == 0 {
            return None;
        }
        turn.out.spend(batch.count);
        let page = Arc::new(Page::encode(member.group_rules(), &turn.table, batch));
        self.keep(Kept {
            family: table.family(),
            group: member.group_id(),
            version: table.version(),
            batch: batch.clone(),
            page: Arc::clone(&page),
            takers,
        });
        Some(page)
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
