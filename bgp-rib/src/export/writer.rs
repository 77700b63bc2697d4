//! Packs lists of destinations into UPDATEs.

use alloc::vec::Vec;

use bgp_wire::{Announcement, HEADER_LEN, UpdateWriter};
use bytes::BytesMut;

use super::rules::ExportRules;
use crate::rib::{Entry, NlriRest, View};

/// The most withdrawals that are gathered before they are written.
pub(super) const WITHDRAWAL_BATCH: usize = 1024;

/// The type and length of each of the whole messages that we have written.
pub(super) fn messages(mut bytes: &[u8]) -> impl Iterator<Item = (u8, usize)> {
    core::iter::from_fn(move || {
        let &[.., high, low, kind] = bytes.first_chunk::<HEADER_LEN>()?;
        let len = usize::from(u16::from_be_bytes([high, low]));
        bytes = &bytes[len..];
        Some((kind, len))
    })
}

/// Announces entries that each fit, until `out` reaches `limit`. Returns how many were written.
#[inline]
pub(super) fn announce(
    table: View<'_>,
    announcement: &Announcement,
    entries: &[Entry],
    rest: NlriRest<'_>,
    out: &mut BytesMut,
    limit: usize,
) -> usize {
    let mut written = 0;
    while written < entries.len() && (written == 0 || out.len() < limit) {
        let mut writer = announcement.begin(out);
        let count = table.write(&mut writer, &entries[written..], rest);
        writer.finish();
        assert!(count > 0, "an entry that was found to fit must fit");
        written += count;
    }
    written
}

/// Withdraws all the entries, and empties the list.
pub(super) fn withdraw(
    table: View<'_>,
    rules: &ExportRules,
    entries: &mut Vec<Entry>,
    out: &mut BytesMut,
) {
    let mut written = 0;
    while written < entries.len() {
        let mut writer = UpdateWriter::withdrawal(out, rules.family, &rules.encoding);
        let count = table.write(&mut writer, &entries[written..], NlriRest::default());
        writer.finish();
        assert!(count > 0, "any one withdrawal fits a message");
        written += count;
    }
    entries.clear();
}
