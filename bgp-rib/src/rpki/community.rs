//! The origin validation state extended community (RFC 8097).

use alloc::vec::Vec;

use bgp_wire::{Attributes, AttributesBuf, ExtendedCommunity};

use crate::api::OriginState;

/// The type and the sub-type.
const KIND: [u8; 2] = [0x43, 0x00];

/// The state that a route's communities claim. Of several the greatest counts, and one with an
/// unknown number does not (RFC 8097 §2).
pub(super) fn claimed_state(attributes: Attributes<'_>) -> Option<OriginState> {
    attributes.extended_communities().filter_map(number).filter_map(state).max()
}

/// Whether a route has such a community with a number that stands for no state.
pub(crate) fn claims_unknown_state(attributes: Attributes<'_>) -> bool {
    attributes.extended_communities().filter_map(number).any(|number| state(number).is_none())
}

pub(crate) fn has_state_community(attributes: Attributes<'_>) -> bool {
    attributes.extended_communities().any(|community| number(community).is_some())
}

/// Leaves a route with one such community, for this state; or with none.
pub(crate) fn set_state_community(attributes: &mut AttributesBuf, state: Option<OriginState>) {
    let new = state.map(|state| ExtendedCommunity([KIND[0], KIND[1], 0, 0, 0, 0, 0, state as u8]));
    let others = attributes.view().extended_communities().filter(|&it| number(it).is_none());
    attributes.set_extended_communities(others.chain(new).collect::<Vec<_>>());
}

fn number(ExtendedCommunity([kind, sub_kind, .., last]): ExtendedCommunity) -> Option<u8> {
    ([kind, sub_kind] == KIND).then_some(last)
}

fn state(number: u8) -> Option<OriginState> {
    OriginState::ALL.get(usize::from(number)).copied()
}
