//! Copying checked attributes out of a message, in the canonical form.

use super::raw::append_with;
use super::scan::{Codes, Scan, is_surely_distinct, unknown_flags};
use super::table::{self, Shape, attr_code};
use super::two_octet;
use crate::{AttributesBuf, RawAttribute};

impl<'a> Scan<'a> {
    /// Replaces `out` with the usable attributes.
    #[inline]
    pub(crate) fn copy_into(&self, out: &mut AttributesBuf) {
        out.clear();
        if !self.is_plain {
            return self.rewrite_into(out);
        }
        let mut holes = [self.mp_reach, self.mp_unreach, self.next_hop];
        if !holes.is_sorted_by_key(|hole| hole.start) {
            holes.sort_unstable_by_key(|hole| hole.start);
        }
        let mut at = 0;
        for hole in holes.into_iter().filter(|hole| hole.end != 0) {
            out.0.extend_from_slice(&self.field[at..hole.start as usize]);
            at = hole.end as usize;
        }
        out.0.extend_from_slice(&self.field[at..]);
    }

    fn rewrite_into(&self, out: &mut AttributesBuf) {
        let out = &mut out.0;
        let (as4_path, as4_aggregator) = self.transition_values();
        let (mut seen, mut highest) = (Codes::default(), 0);
        for attribute in RawAttribute::all(self.field) {
            let RawAttribute { flags, code, value } = attribute;
            if seen.contains(code) {
                continue;
            }
            seen.toggle(code);
            let start = out.len();
            match table::row(code).map(|row| (row.shape, row.stored_flags(flags))) {
                None => RawAttribute { flags: unknown_flags(flags), code, value }.encode(out),
                Some((Shape::Reachability | Shape::Transition, _)) => continue,
                Some(_) if self.dropped & 1 << code != 0 => continue,
                Some((Shape::Path, flags)) if !self.four_octet_as => {
                    append_with(out, flags, code, |out| {
                        two_octet::widen_path(value, as4_path, out)
                    });
                }
                Some((Shape::Aggregator, flags)) if !self.four_octet_as => {
                    append_with(out, flags, code, |out| match as4_aggregator {
                        Some(value) => out.extend_from_slice(value),
                        None => out.extend([0, 0].iter().chain(value)),
                    });
                }
                Some((Shape::LargeCommunities, flags)) => append_with(out, flags, code, |out| {
                    let start = out.len();
                    out.extend_from_slice(value);
                    remove_repeats(out, start);
                }),
                Some((_, flags)) => RawAttribute { flags, code, value }.encode(out),
            }
            if code < highest {
                move_into_order(out, start, code);
            }
            highest = highest.max(code);
        }
    }

    /// The values of AS4_PATH and AS4_AGGREGATOR, where RFC 6793 §4.2.3 lets them count.
    fn transition_values(&self) -> (Option<&'a [u8]>, Option<&'a [u8]>) {
        let (path, aggregator) =
            (self.usable(attr_code::AS4_PATH), self.usable(attr_code::AS4_AGGREGATOR));
        if aggregator.is_some()
            && let Some(narrow) = self.usable(attr_code::AGGREGATOR)
            && !narrow.starts_with(&crate::Asn::TRANS.to_two_octets().to_be_bytes())
        {
            return (None, None);
        }
        (path, aggregator)
    }

    #[inline]
    fn usable(&self, code: u8) -> Option<&'a [u8]> {
        if !self.has(code) || self.dropped & 1 << code != 0 {
            return None;
        }
        RawAttribute::all(self.field).find(|found| found.code == code).map(|found| found.value)
    }
}

/// Moves the last attribute, which begins at `start`, before those with a higher type code.
fn move_into_order(out: &mut [u8], start: usize, code: u8) {
    let mut higher = &out[..start];
    while let Some((attribute, rest)) = RawAttribute::split(higher)
        && attribute.code < code
    {
        higher = rest;
    }
    let len = higher.len();
    out[start - len..].rotate_left(len);
}

/// Removes the repeats among the large communities in `out[start..]` (RFC 8092 §3). A list with
/// repeats ends up sorted, and any other keeps its order.
pub(crate) fn remove_repeats(out: &mut Vec<u8>, start: usize) {
    if is_surely_distinct(out[start..].as_chunks().0) {
        return;
    }
    let end = out.len();
    out.extend_from_within(start..);
    let (original, copy) = out[start..].split_at_mut(end - start);
    let (original, sorted) = (original.as_chunks_mut::<12>().0, copy.as_chunks_mut::<12>().0);
    sorted.sort_unstable();
    let distinct = sorted.chunk_by(|a, b| a == b).map(|run| run[0]);
    let count = distinct.clone().count();
    if count < original.len() {
        original.iter_mut().zip(distinct).for_each(|(slot, community)| *slot = community);
    }
    out.truncate(start + 12 * count);
}
