//! The one pass that checks a Path Attributes field (RFC 4271 §6.3 as RFC 7606 revises it).
//!
//! The attributes that belong to the NLRI are only located here. The pass also notes whether the
//! rest is canonical already, as it nearly always is, so that copying it needs no second look.

use alloc::vec::Vec;

use super::as_path::Survey;
use super::table::{self, OPTIONAL, OPTIONAL_TRANSITIVE, PARTIAL, Row, Shape, attr_code};
use super::{aigp, prefix_sid};
use crate::Verdict::{DiscardAttribute, Reset, TreatAsWithdraw};
use crate::{AsPath, DecodeContext, Fault, FaultCause, RawAttribute, Verdict};

/// A set of type codes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Codes([u64; 4]);

impl Codes {
    #[inline]
    pub(crate) fn contains(&self, code: u8) -> bool {
        self.0[usize::from(code / 64)] & 1 << (code % 64) != 0
    }

    #[inline]
    pub(crate) fn insert(&mut self, code: u8) {
        self.0[usize::from(code / 64)] |= 1 << (code % 64);
    }
}

/// Where a whole attribute lies in the field. It is empty if the attribute is absent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) start: u32,
    pub(crate) end: u32,
}

/// What the pass found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Scan<'a> {
    pub(crate) field: &'a [u8],
    pub(crate) next_hop: Span,
    /// These two may be cut short by the end of the field.
    pub(crate) mp_reach: Span,
    pub(crate) mp_unreach: Span,
    /// The known types whose first occurrence is unusable. All known types are below 64.
    pub(crate) dropped: u64,
    /// The types below 64 that occur.
    present: u64,
    /// The field is canonical once the three spans are cut out.
    pub(crate) is_plain: bool,
    pub(crate) four_octet_as: bool,
}

/// Repeats beyond this many faults are discarded without a report.
const MAX_REPORTED: usize = 16;
/// Longer lists of large communities are searched for repeats by sorting.
const MAX_COMPARED_IN_PAIRS: usize = 16;

impl<'a> Scan<'a> {
    #[inline]
    pub(crate) fn new(field: &'a [u8], context: &DecodeContext, faults: &mut Vec<Fault>) -> Self {
        let mut scan = Self::unread(field, context);
        scan.read(context, faults);
        scan
    }

    /// `new` in two steps, so that the result need not move while its stores are in flight.
    #[inline]
    pub(crate) fn unread(field: &'a [u8], context: &DecodeContext) -> Self {
        Self {
            field,
            next_hop: Span::default(),
            mp_reach: Span::default(),
            mp_unreach: Span::default(),
            dropped: 0,
            present: 0,
            is_plain: context.four_octet_as,
            four_octet_as: context.four_octet_as,
        }
    }

    #[inline]
    pub(crate) fn read(&mut self, context: &DecodeContext, faults: &mut Vec<Fault>) {
        let field = self.field;
        let (mut seen, mut previous, mut input) = (Codes::default(), 0, field);
        while !input.is_empty() {
            let start = (field.len() - input.len()) as u32;
            let Some((attribute, rest)) = RawAttribute::split(input) else {
                self.note_overrun(Span { start, end: field.len() as u32 }, seen, faults);
                break;
            };
            input = rest;
            let span = Span { start, end: (field.len() - rest.len()) as u32 };
            let RawAttribute { flags, code, .. } = attribute;
            if seen.contains(code) {
                self.note_repeat(code, span, faults);
                continue;
            }
            seen.insert(code);
            let stored_flags = match table::row(code) {
                Some(Row { shape: Shape::Reachability, .. }) => {
                    *self.span_mut(code) = span;
                    continue;
                }
                Some(row) => {
                    if let Err((verdict, cause)) = self.check(row, attribute, context) {
                        self.dropped |= 1 << code;
                        self.report(verdict, cause, code, span, faults);
                    }
                    row.stored_flags(flags)
                }
                None if flags & OPTIONAL == 0 => {
                    self.report(Reset, FaultCause::UnknownWellKnown, code, span, faults);
                    // A table dump is read on after this fault, and the rest is unchecked.
                    self.field = &field[..start as usize];
                    break;
                }
                None => unknown_flags(flags),
            };
            self.is_plain &= attribute.is_stored_as(stored_flags) & (code > previous);
            previous = code;
        }
        self.present = seen.0[0];
    }

    /// Whether an attribute of a known type occurs, usable or not.
    #[inline]
    pub(crate) fn has(&self, code: u8) -> bool {
        self.present & 1 << code != 0
    }

    #[inline]
    pub(crate) fn bytes(&self, span: Span) -> &'a [u8] {
        self.field.get(span.start as usize..span.end as usize).unwrap_or_default()
    }

    #[inline]
    fn span_mut(&mut self, code: u8) -> &mut Span {
        match code {
            attr_code::NEXT_HOP => &mut self.next_hop,
            attr_code::MP_REACH_NLRI => &mut self.mp_reach,
            _ => &mut self.mp_unreach,
        }
    }

    #[inline(always)]
    fn check(
        &mut self,
        row: Row,
        RawAttribute { flags, code, value }: RawAttribute<'_>,
        context: &DecodeContext,
    ) -> Result<(), (Verdict, FaultCause)> {
        use attr_code::{CLUSTER_LIST, LOCAL_PREF, ORIGINATOR_ID};

        if context.external == Some(true)
            && matches!(code, LOCAL_PREF | ORIGINATOR_ID | CLUSTER_LIST)
            // RFC 5065 §5.2.
            && !(code == LOCAL_PREF && context.confederation)
        {
            return Err((DiscardAttribute, FaultCause::FromExternalPeer));
        }
        if row.shape == Shape::Transition && context.four_octet_as {
            return Err((DiscardAttribute, FaultCause::FromFourOctetPeer));
        }
        if flags & OPTIONAL_TRANSITIVE != row.flags {
            // RFC 7311 §3.2 makes an exception to RFC 7606 §3 c.
            let is_excepted = row.shape == Shape::Metric && flags & table::TRANSITIVE != 0;
            return Err((
                if is_excepted { DiscardAttribute } else { TreatAsWithdraw },
                FaultCause::Flags,
            ));
        }
        let malformed = |cause| Err((row.if_malformed, cause));
        let is_list_of = |size: usize| !value.is_empty() && value.len().is_multiple_of(size);
        let is_right_length = match row.shape {
            Shape::Empty => value.is_empty(),
            Shape::OriginCode if matches!(value, [3..=255]) => {
                return malformed(FaultCause::Origin);
            }
            Shape::OriginCode => value.len() == 1,
            Shape::Number | Shape::Address => value.len() == 4,
            Shape::AddressList | Shape::Communities => is_list_of(4),
            Shape::ExtendedCommunities => is_list_of(8),
            Shape::Ipv6ExtendedCommunities => is_list_of(20),
            Shape::LargeCommunities => {
                self.is_plain &= is_surely_distinct(value.as_chunks().0);
                is_list_of(12)
            }
            Shape::Tunnel => value.len() >= 5,
            Shape::Metric => return aigp::check(value).or_else(malformed),
            Shape::SegmentIds => return prefix_sid::check(value),
            Shape::Path if context.confederation && lacks_member_sequence(value, context) => {
                return Err((TreatAsWithdraw, FaultCause::NoConfederationSequence));
            }
            Shape::Path if context.four_octet_as => {
                return check_path(AsPath::survey::<4>(value), row, context);
            }
            Shape::Path => return check_path(AsPath::survey::<2>(value), row, context),
            Shape::Transition if code == attr_code::AS4_PATH => {
                let survey = AsPath::survey::<4>(value).filter(|_| !value.is_empty());
                return check_path(survey, row, context);
            }
            Shape::Aggregator | Shape::Transition => {
                let is_wide = context.four_octet_as || row.shape == Shape::Transition;
                match (is_wide, value) {
                    (true, [0, 0, 0, 0, _, _, _, _]) | (false, [0, 0, _, _, _, _]) => {
                        return malformed(FaultCause::AsZero);
                    }
                    _ => value.len() == if is_wide { 8 } else { 6 },
                }
            }
            Shape::Reachability => true,
        };
        if is_right_length { Ok(()) } else { malformed(FaultCause::Length) }
    }

    /// RFC 7606 §4. A multiprotocol attribute that is cut short is left to the check of its NLRI.
    #[cold]
    fn note_overrun(&mut self, span: Span, seen: Codes, faults: &mut Vec<Fault>) {
        self.is_plain = false;
        match *self.bytes(span) {
            [_, code, ..] if is_multiprotocol(code) && seen.contains(code) => {
                self.note_repeat(code, span, faults);
            }
            [_, code, _, ..] if is_multiprotocol(code) => *self.span_mut(code) = span,
            _ => {}
        }
        faults.push(Fault::new(TreatAsWithdraw, FaultCause::AttributeOverrun, self.bytes(span)));
    }

    /// RFC 7606 §3 g.
    #[cold]
    fn note_repeat(&mut self, code: u8, span: Span, faults: &mut Vec<Fault>) {
        self.is_plain = false;
        let verdict = if is_multiprotocol(code) { Reset } else { DiscardAttribute };
        let is_first_reset = || faults.iter().all(|fault| fault.verdict() != Reset);
        if faults.len() < MAX_REPORTED || (verdict == Reset && is_first_reset()) {
            self.report(verdict, FaultCause::Repeated, code, span, faults);
        }
    }

    #[cold]
    fn report(
        &mut self,
        verdict: Verdict,
        cause: FaultCause,
        code: u8,
        span: Span,
        faults: &mut Vec<Fault>,
    ) {
        self.is_plain = false;
        faults.push(Fault::new(verdict, cause, self.bytes(span)).in_attribute(code));
    }
}

/// The flags that we store for an unknown optional attribute, but for the length bit. A
/// transitive one becomes partial (RFC 4271 §5).
#[inline]
pub(crate) fn unknown_flags(received: u8) -> u8 {
    let partial = if received & table::TRANSITIVE != 0 { PARTIAL } else { 0 };
    received & OPTIONAL_TRANSITIVE | partial
}

fn is_multiprotocol(code: u8) -> bool {
    matches!(code, attr_code::MP_REACH_NLRI | attr_code::MP_UNREACH_NLRI)
}

/// RFC 5065 §5, with the handling of RFC 7606 §7.2.
fn lacks_member_sequence(path: &[u8], context: &DecodeContext) -> bool {
    context.external == Some(true)
        && path.first() != Some(&(crate::SegmentKind::ConfedSequence as u8))
}

#[inline]
fn check_path(
    survey: Option<Survey>,
    row: Row,
    context: &DecodeContext,
) -> Result<(), (Verdict, FaultCause)> {
    let survey = survey.ok_or((row.if_malformed, FaultCause::PathSegment))?;
    if survey.has_zero {
        Err((row.if_malformed, FaultCause::AsZero))
    } else if survey.has_set && !context.allow_as_set {
        Err((TreatAsWithdraw, FaultCause::AsSet))
    } else if survey.has_confed
        && context.external.is_some()
        && !context.confederation
        && row.shape == Shape::Path
    {
        // RFC 5065 §5. In AS4_PATH such segments are dropped instead (RFC 6793 §6).
        Err((TreatAsWithdraw, FaultCause::Confederation))
    } else {
        Ok(())
    }
}

/// Whether a cheap look shows that no large community occurs twice.
#[inline]
pub(crate) fn is_surely_distinct(items: &[[u8; 12]]) -> bool {
    if items.len() > MAX_COMPARED_IN_PAIRS {
        return items.is_sorted_by(|a, b| a < b);
    }
    (1..items.len()).all(|index| !items[..index].contains(&items[index]))
}
