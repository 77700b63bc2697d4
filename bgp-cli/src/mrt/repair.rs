//! Making a route from a file fit to be announced as our own.

use bgp_wire::{
    AsPathBuf, Asn, AttributesBuf, Fault, FaultCause, Origin, SegmentKind, Verdict, attr_code,
};

/// Whether a route with this fault is lost. One with a bad next hop gets ours, and AS 0, which
/// no speaker may pass on (RFC 7607), is taken out of its path.
pub(super) fn spoils_routes(fault: &Fault) -> bool {
    fault.verdict() > Verdict::DiscardAttribute
        && !matches!(fault.cause(), FaultCause::InvalidNextHop | FaultCause::AsZero)
}

pub(super) fn is_zero_in_path(fault: &Fault) -> bool {
    fault.cause() == FaultCause::AsZero && fault.attribute() == Some(attr_code::AS_PATH)
}

/// Gives `attributes` the mandatory ones that they lack, or that `faults` cost them.
pub(super) fn repair(attributes: &mut AttributesBuf, faults: &[Fault], four_octet_as: bool) {
    if attributes.view().origin().is_none() {
        attributes.set_origin(Origin::Incomplete);
    }
    if attributes.view().get(attr_code::AS_PATH).is_none() {
        let faulty = faults.iter().find(|fault| is_zero_in_path(fault));
        let value = faulty.map_or(&[][..], Fault::value);
        attributes.set_as_path(without_zeros(value, if four_octet_as { 4 } else { 2 }).as_path());
    }
}

/// Takes out the segments that must not leave a confederation (RFC 5065 §5), and says whether
/// there were any.
pub(super) fn leave_confederation(attributes: &mut AttributesBuf) -> bool {
    let old = attributes.view().as_path();
    if !old.has_confederation() {
        return false;
    }
    let mut path = AsPathBuf::new();
    for segment in old.segments() {
        if matches!(segment.kind(), SegmentKind::Sequence | SegmentKind::Set) {
            path.push_segment(segment.kind(), segment.asns());
        }
    }
    attributes.set_as_path(path.as_path());
    true
}

fn without_zeros(mut value: &[u8], width: usize) -> AsPathBuf {
    use SegmentKind::{ConfedSequence, ConfedSet, Sequence, Set};

    let mut path = AsPathBuf::new();
    while let Some(&[code @ 1..=4, count]) = value.split_off(..2)
        && let Some(asns) = value.split_off(..usize::from(count) * width)
    {
        let kind = [Set, Sequence, ConfedSequence, ConfedSet][usize::from(code) - 1];
        let number = |asn: &[u8]| asn.iter().fold(0, |sum, &octet| sum << 8 | u32::from(octet));
        path.push_segment(kind, asns.chunks(width).map(number).filter(|&asn| asn != 0).map(Asn));
    }
    path
}
