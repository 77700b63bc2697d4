//! The site of origin (RFC 4364 §7), which keeps a site's routes from returning to it over another
//! connection. AS_PATH cannot do that where sites share an AS, or where a policy rewrites it.

use alloc::vec::Vec;

use bgp_wire::{Attributes, AttributesBuf, ExtendedCommunity};

/// Whether a route was learned from this site.
pub(crate) fn is_from(site: ExtendedCommunity, attributes: Attributes<'_>) -> bool {
    attributes.extended_communities().any(|community| community == site)
}

/// Marks a route as learned from this site. The marks of sites that it has passed before stay.
pub(crate) fn mark(site: ExtendedCommunity, attributes: &mut AttributesBuf) {
    if !is_from(site, attributes.view()) {
        let all: Vec<_> = attributes.view().extended_communities().chain([site]).collect();
        attributes.set_extended_communities(all);
    }
}
