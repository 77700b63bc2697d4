//! Checking MP_REACH_NLRI and MP_UNREACH_NLRI (RFC 4760 §3, §4, §7; RFC 7606 §5.3, §7.11).

use crate::attribute::table::{EXTENDED_LENGTH, OPTIONAL, OPTIONAL_TRANSITIVE};
use crate::nlri::check_field;
use crate::nlri::codec::Mode;
use crate::{
    Afi, DecodeContext, Family, Fault, FaultCause, NextHop, RawAttribute, Safi, Section, Verdict,
    attr_code,
};

/// Reads a whole multiprotocol attribute, which the end of the attributes may have cut short.
/// `None` is one of a family that is to be skipped.
#[inline]
pub(crate) fn read<'a>(
    bytes: &'a [u8],
    code: u8,
    context: &DecodeContext,
) -> Result<Option<Section<'a>>, Fault> {
    let flags = bytes.first().copied().unwrap_or_default();
    let header_len = if flags & EXTENDED_LENGTH == 0 { 3 } else { 4 };
    let Some((family, rest)) = bytes.get(header_len..).and_then(split_family) else {
        return Err(Fault::new(Verdict::Reset, FaultCause::Length, bytes).in_attribute(code));
    };
    let Some(mode) = context.mode(family, code == attr_code::MP_UNREACH_NLRI) else {
        return Ok(None);
    };
    let section = if RawAttribute::split(bytes).is_none() {
        Err(FaultCause::Length)
    } else if flags & OPTIONAL_TRANSITIVE != OPTIONAL {
        Err(FaultCause::Flags)
    } else {
        read_section(rest, mode, context)
    };
    section.map(Some).map_err(|cause| {
        Fault::new(Verdict::DisableFamily, cause, bytes).in_attribute(code).in_family(family)
    })
}

#[inline]
pub(crate) fn split_family(value: &[u8]) -> Option<(Family, &[u8])> {
    let (&[high, low, safi], rest) = value.split_first_chunk()?;
    Some((Family::new(Afi(u16::from_be_bytes([high, low])), Safi(safi)), rest))
}

#[inline]
fn read_section<'a>(
    rest: &'a [u8],
    mode: Mode,
    context: &DecodeContext,
) -> Result<Section<'a>, FaultCause> {
    let (next_hop, field) =
        if mode.withdrawn { (&[][..], rest) } else { split_next_hop(rest, mode, context)? };
    check_field(field, mode)?;
    Ok(Section { mode, next_hop, field })
}

/// Splits what follows the SAFI into the next hop and the NLRI.
#[inline]
fn split_next_hop<'a>(
    rest: &'a [u8],
    Mode { family, layout, .. }: Mode,
    context: &DecodeContext,
) -> Result<(&'a [u8], &'a [u8]), FaultCause> {
    let (&len, rest) = rest.split_first().ok_or(FaultCause::Length)?;
    let Some((next_hop, [_reserved, field @ ..])) = rest.split_at_checked(len.into()) else {
        return Err(FaultCause::Length);
    };
    if layout.is_none() || (len == 0 && field.is_empty()) {
        return Ok((next_hop, field));
    }
    if !NextHop::is_length_of(family, next_hop.len()) {
        return Err(FaultCause::NextHopLength(len));
    }
    if len >= 16
        && family.takes_extended_next_hop()
        && context.extended_next_hop.as_ref().is_some_and(|agreed| !agreed.contains(family))
    {
        return Err(FaultCause::NextHopNotNegotiated);
    }
    Ok((next_hop, field))
}
