//! The origin validation state extended community (RFC 8097).

use alloc::vec::Vec;

use bgp_wire::{Attributes, AttributesBuf, ExtendedCommunity};

use crate::api::OriginState;

/// The type and the sub-type.
const KIND: [u8; 2] = [0x43, 0x00];

/// What import does with the community on one peer's routes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Claims {
    /// RPKI is not configured, so it is a community like any other.
    Unread,
    Trusted,
    Dropped,
}

impl Claims {
    /// Whether a route has such a community that it must lose (RFC 8097 §2).
    #[inline]
    pub(crate) fn discards(self, attributes: Attributes<'_>) -> bool {
        let numbers = || attributes.extended_communities().filter_map(number);
        match self {
            Self::Unread => false,
            Self::Trusted => numbers().any(|number| state(number).is_none()),
            Self::Dropped => numbers().next().is_some(),
        }
    }

    /// Takes those from a route.
    #[inline]
    pub(crate) fn clean(self, attributes: &mut AttributesBuf) {
        if self.discards(attributes.view()) {
            let kept = claimed_state(attributes.view()).filter(|_| self == Self::Trusted);
            set_state_community(attributes, kept);
        }
    }
}

/// The state that a route's communities claim. Of several the greatest counts, and one with an
/// unknown number does not (RFC 8097 §2).
pub(super) fn claimed_state(attributes: Attributes<'_>) -> Option<OriginState> {
    attributes.extended_communities().filter_map(number).filter_map(state).max()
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
