//! What becomes of a route's Prefix-SID attribute (RFC 8669, RFC 9252) on its way in and out.
//!
//! We allocate no SIDs. An SRv6 route's label field is no MPLS label, so in a family that has such a
//! field the route must never be parted from its SID.

use core::net::Ipv6Addr;

use bgp_wire::{
    Attributes, AttributesBuf, Family, Label, LabelStack, PrefixSid, Safi, Srv6Service, attr_code,
};

use crate::api::{Rejection, Withheld};

/// Whether a received route keeps its attribute, if it has one; or why the route is not used.
pub(crate) fn keeps_received(
    attributes: Attributes<'_>,
    family: Family,
    in_domain: bool,
) -> Result<bool, Rejection> {
    let Some(attribute) = attributes.prefix_sid() else { return Ok(true) };
    match (in_domain, has_srv6(attribute)) {
        (false, true) if has_label_field(family) => Err(Rejection::OutsideSrDomain),
        // RFC 8669 §4.
        (false, _) => Ok(false),
        // RFC 9252 §7.
        (true, true) if attribute.all_srv6_sids().all(|sid| sid.flaw(family).is_some()) => {
            Err(Rejection::InvalidSid)
        }
        (true, true) => Ok(true),
        // RFC 8669 §4.1 and §6.
        (true, false) => Ok(family.safi != Safi::LABELED || attribute.label_index().is_some()),
    }
}

/// Makes the attribute in `out` fit for a peer, or says why the route cannot go there.
pub(crate) fn prepare(
    out: &mut AttributesBuf,
    family: Family,
    in_domain: bool,
    is_passed_on_with_new_next_hop: bool,
) -> Result<(), Withheld> {
    let Some(attribute) = out.view().prefix_sid() else { return Ok(()) };
    if !in_domain {
        if has_srv6(attribute) && has_label_field(family) {
            return Err(Withheld::OutsideSrDomain);
        }
        out.remove(attr_code::PREFIX_SID);
    } else if is_passed_on_with_new_next_hop {
        // A new next hop brings a new label, but an EVPN route keeps its fields.
        if family != Family::L2VPN_EVPN && attribute.all_srv6_sids().any(|sid| sid.is_transposed())
        {
            return Err(Withheld::TransposedSid);
        }
        out.remove_unknown_srv6_tlvs();
    }
    Ok(())
}

/// The first valid layer 3 SID of a route that came with these labels, made whole.
pub(crate) fn service_sid(
    attributes: Attributes<'_>,
    labels: Option<LabelStack>,
) -> Option<Ipv6Addr> {
    let label = labels.map_or(Label::IMPLICIT_NULL, |labels| labels.top());
    attributes.prefix_sid()?.srv6_sids(Srv6Service::L3).find_map(|sid| sid.with_label(label))
}

/// Whether the attribute makes its route an SRv6 one.
pub(crate) fn has_srv6(attribute: PrefixSid<'_>) -> bool {
    attribute.all_srv6_sids().next().is_some()
}

fn has_label_field(family: Family) -> bool {
    family.is_labeled() || family == Family::L2VPN_EVPN
}
