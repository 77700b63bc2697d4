//! Translation to and from speakers that have two-octet AS numbers (RFC 6793 §4.2).

use alloc::vec::Vec;

use super::as_path::{clip_path, take_segment};
use super::raw::append_with;
use super::table::{OPTIONAL_TRANSITIVE, attr_code};
use crate::{AsPath, Attributes, RawAttribute, Segment, SegmentKind};

/// Appends the path that a checked two-octet AS_PATH and its AS4_PATH describe (§4.2.3).
pub(crate) fn widen_path(narrow: &[u8], as4_path: Option<&[u8]>, out: &mut Vec<u8>) {
    let start = out.len();
    let segments = || {
        let mut rest = narrow;
        core::iter::from_fn(move || take_segment::<2>(&mut rest))
    };
    // The tail that AS4_PATH replaces, and the length of what stays in front of it.
    let replacement = as4_path.map(AsPath::from_canonical).and_then(|tail| {
        let length: usize = segments().map(|(kind, asns)| kind.length(asns.len())).sum();
        Some((tail, length.checked_sub(tail.length())?))
    });
    let (tail, mut wanted) = replacement.unwrap_or((AsPath::default(), usize::MAX));
    for (kind, asns) in segments() {
        if wanted == 0 && !kind.is_confed() {
            break;
        }
        let count = if kind == SegmentKind::Sequence { asns.len().min(wanted) } else { asns.len() };
        wanted -= kind.length(count);
        out.extend_from_slice(&[kind as u8, count as u8]);
        out.extend(asns[..count].iter().flat_map(|&[high, low]| [0, 0, high, low]));
        if count < asns.len() {
            break;
        }
    }
    write_as4_path(tail, out);
    clip_path(out, start);
}

/// Appends `attributes` as a two-octet peer must get them (§4.2.2), in ascending order.
pub(crate) fn narrow(attributes: Attributes<'_>, out: &mut Vec<u8>) {
    let path = attributes.as_path();
    let aggregator = attributes.aggregator();
    let is_early = |attribute: &RawAttribute<'_>| attribute.code < attr_code::AS4_PATH;
    for attribute @ RawAttribute { flags, code, .. } in attributes.iter().take_while(is_early) {
        let flags = flags & !super::table::EXTENDED_LENGTH;
        match (code, aggregator) {
            (attr_code::AS_PATH, _) => append_with(out, flags, code, |out| {
                for segment in path.segments() {
                    write_header(segment, out);
                    out.extend(segment.asns().flat_map(|asn| asn.to_two_octets().to_be_bytes()));
                }
            }),
            (attr_code::AGGREGATOR, Some(aggregator)) => append_with(out, flags, code, |out| {
                out.extend_from_slice(&aggregator.asn.to_two_octets().to_be_bytes());
                out.extend_from_slice(&aggregator.address.octets());
            }),
            _ => attribute.encode(out),
        }
    }
    if outside_confederation(path).flat_map(|segment| segment.asns()).any(|asn| asn.0 > 0xffff) {
        append_with(out, OPTIONAL_TRANSITIVE, attr_code::AS4_PATH, |out| write_as4_path(path, out));
    }
    if aggregator.is_some_and(|aggregator| aggregator.asn.0 > 0xffff)
        && let Some(RawAttribute { value, .. }) = attributes.get(attr_code::AGGREGATOR)
    {
        RawAttribute { flags: OPTIONAL_TRANSITIVE, code: attr_code::AS4_AGGREGATOR, value }
            .encode(out);
    }
    attributes.iter().skip_while(is_early).for_each(|attribute| attribute.encode(out));
}

fn outside_confederation(path: AsPath<'_>) -> impl Iterator<Item = Segment<'_>> {
    path.segments().filter(|segment| !segment.kind().is_confed())
}

/// Appends the segments that AS4_PATH may hold (§3).
fn write_as4_path(path: AsPath<'_>, out: &mut Vec<u8>) {
    for segment in outside_confederation(path) {
        write_header(segment, out);
        out.extend(segment.asns().flat_map(|asn| asn.0.to_be_bytes()));
    }
}

fn write_header(segment: Segment<'_>, out: &mut Vec<u8>) {
    out.extend_from_slice(&[segment.kind() as u8, segment.asns().len() as u8]);
}
