//! What a peer holds of each destination, where one bit cannot say.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::num::NonZeroU64;

use smallvec::SmallVec;

use super::rules::ExportRules;
use crate::rib::{Owner, Reader, Slot};

/// The identity of a path to a peer that gets one for each destination.
pub(super) const ONLY_PATH: (Owner, u32) = (Owner::CONFIGURED, 0);

/// One path that the peer holds.
#[derive(Clone, Copy)]
pub(super) struct SentPath {
    /// Its owner and id in the table.
    pub(super) path: (Owner, u32),
    /// The identifier that we gave it.
    pub(super) id: u32,
    /// A fingerprint of what was sent. Without one, the path counts as changed.
    pub(super) content: Option<NonZeroU64>,
}

#[derive(Default)]
pub(super) struct Holdings {
    /// With add-path.
    paths: BTreeMap<Slot, SmallVec<[SentPath; 1]>>,
    /// For memberships, by slot. Nearly every peer holds nearly all of them, with one path each.
    memberships: Vec<Option<NonZeroU64>>,
    /// What a route server's client was sent in place of the best path. An entry counts only while
    /// the peer's reader watches its slot.
    fallbacks: BTreeMap<Slot, NonZeroU64>,
}

impl Holdings {
    /// Takes the paths of a destination that the peer is known to hold.
    pub(super) fn take(&mut self, rules: &ExportRules, slot: Slot) -> SmallVec<[SentPath; 1]> {
        if !rules.family.is_rtc() {
            return self.paths.remove(&slot).unwrap_or_default();
        }
        let content = self.memberships.get_mut(slot as usize).and_then(Option::take);
        [SentPath { path: ONLY_PATH, id: rules.encoding.add_path.into(), content }].into()
    }

    /// Records at least one path.
    pub(super) fn put(&mut self, rules: &ExportRules, slot: Slot, paths: SmallVec<[SentPath; 1]>) {
        if rules.family.is_rtc() {
            self.memberships.resize(self.memberships.len().max(slot as usize + 1), None);
            self.memberships[slot as usize] = paths[0].content;
        } else {
            self.paths.insert(slot, paths);
        }
    }

    pub(super) fn take_fallback(&mut self, slot: Slot) -> SentPath {
        SentPath { path: ONLY_PATH, id: 0, content: self.fallbacks.remove(&slot) }
    }

    pub(super) fn put_fallback(&mut self, slot: Slot, sent: SentPath) {
        match sent.content {
            Some(content) => self.fallbacks.insert(slot, content),
            None => self.fallbacks.remove(&slot),
        };
    }

    /// The best path may return by a page, which looks at no entry. Such entries go once they are many.
    pub(super) fn prune_fallbacks(&mut self, reader: &Reader) {
        if self.fallbacks.len() > 2 * reader.watched_count() as usize {
            self.fallbacks.retain(|&slot, _| reader.watches(slot));
        }
    }

    /// Makes every path count as changed.
    pub(super) fn forget_content(&mut self) {
        self.paths.values_mut().flatten().for_each(|path| path.content = None);
        self.memberships.clear();
        self.fallbacks.clear();
    }
}

/// The fingerprint of a path, from that of its attributes.
pub(super) fn content(attributes: u64, [a, b, c]: [u8; 3]) -> Option<NonZeroU64> {
    NonZeroU64::new(attributes ^ u64::from(u32::from_be_bytes([0, a, b, c])))
}
