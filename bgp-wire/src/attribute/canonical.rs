//! Copying checked attributes out of a message, in the canonical form.

use alloc::vec::Vec;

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

    /// Copies each run of attributes that are canonical already in one piece, and rewrites the rest.
    fn rewrite_into(&self, out: &mut AttributesBuf) {
        let out = &mut out.0;
        let (mut seen, mut highest) = (Codes::default(), 0);
        let (mut run, mut input) = (self.field, self.field);
        while let Some((attribute, rest)) = RawAttribute::split(input) {
            let RawAttribute { flags, code, value } = attribute;
            let (shape, flags) = match table::row(code) {
                Some(row) => (Some(row.shape), row.stored_flags(flags)),
                None => (None, unknown_flags(flags)),
            };
            let is_kept = !seen.contains(code)
                && !matches!(shape, Some(Shape::Reachability | Shape::Transition))
                && (shape.is_none() || self.dropped & 1 << code == 0);
            let has_stored_value = match shape {
                Some(Shape::Path | Shape::Aggregator) => self.four_octet_as,
                Some(Shape::LargeCommunities) => is_surely_distinct(value.as_chunks().0),
                _ => true,
            };
            if !(is_kept && has_stored_value && attribute.is_stored_as(flags) && code >= highest) {
                out.extend_from_slice(&run[..run.len() - input.len()]);
                run = rest;
                let (start, attribute) = (out.len(), RawAttribute { flags, ..attribute });
                match (is_kept, has_stored_value) {
                    (true, true) => attribute.encode(out),
                    (true, false) => self.convert(attribute, out),
                    (false, _) => {}
                }
                if is_kept && code < highest {
                    move_into_order(out, start, code);
                }
            }
            seen.insert(code);
            highest = if is_kept { highest.max(code) } else { highest };
            input = rest;
        }
        out.extend_from_slice(&run[..run.len() - input.len()]);
    }

    /// Appends a path or an aggregator with two-octet AS numbers, or large communities that may
    /// have repeats.
    fn convert(&self, RawAttribute { flags, code, value }: RawAttribute<'_>, out: &mut Vec<u8>) {
        append_with(out, flags, code, |out| match (code, self.transition_values()) {
            (attr_code::AS_PATH, (as4_path, _)) => two_octet::widen_path(value, as4_path, out),
            (attr_code::AGGREGATOR, (_, Some(wide))) => out.extend_from_slice(wide),
            (attr_code::AGGREGATOR, (_, None)) => out.extend([0, 0].iter().chain(value)),
            _ => {
                let start = out.len();
                out.extend_from_slice(value);
                remove_repeats(out, start);
            }
        });
    }

    /// The values of AS4_PATH and AS4_AGGREGATOR, where RFC 6793 §4.2.3 lets them count.
    #[inline]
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

/// Whether a large community occurs twice in `value`.
pub(crate) fn has_repeats(value: &[u8]) -> bool {
    !is_surely_distinct(value.as_chunks().0) && {
        let mut distinct = value.to_vec();
        remove_repeats(&mut distinct, 0);
        distinct.len() < value.len()
    }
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
