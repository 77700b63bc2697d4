//! Which validation states matter to whom, so that a changed state disturbs nobody else.

use alloc::vec::Vec;
use core::ops::{BitOr, BitOrAssign};

use bgp_wire::Asn;

use crate::api::{AspaState, OriginState};

/// A set of origin validation states and ASPA states.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct States(u8);

/// The states that routes have entered or left.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Moves {
    /// With the origins that the routes have.
    pub(crate) as_stored: States,
    /// With any origin that a policy could give them.
    pub(crate) with_any_origin: States,
}

/// How the result of a policy, or of anything else that reads routes, depends on their states.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Reading {
    /// Entering or leaving one of these can change whether a route passes.
    pub(crate) verdict: States,
    /// Entering or leaving one of these can change anything about the result.
    pub(crate) content: States,
    /// It may validate a route with another origin than the route has.
    pub(crate) changes_origin: bool,
}

impl States {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const ORIGIN: Self = Self(0b111);
    pub(crate) const ASPA: Self = Self(0b111 << 3);
    pub(crate) const ALL: Self = Self(Self::ORIGIN.0 | Self::ASPA.0);

    /// The two states, if they differ.
    pub(crate) fn between<S: Into<Self> + PartialEq>(old: S, new: S) -> Self {
        if old == new { Self::NONE } else { old.into() | new.into() }
    }

    /// The states of which a route must enter or leave one for a test of the `listed` ones to come out
    /// differently. A test of two states out of three is a test of the third.
    pub(crate) fn deciding<S: Into<Self> + Copy>(listed: &[S], all: Self) -> Self {
        let listed = listed.iter().fold(Self::NONE, |sum, &state| sum | state.into());
        if listed.0.count_ones() == 2 { Self(all.0 & !listed.0) } else { listed }
    }

    /// The states that a prefix can have entered or left, given the ASes that could and that can
    /// [originate](super::Validator::origins) it.
    pub(crate) fn of_any_origin(old: Option<Vec<Asn>>, new: Option<Vec<Asn>>) -> Self {
        match (old, new) {
            (old, new) if old == new => Self::NONE,
            (Some(_), Some(_)) => Self::between(OriginState::Valid, OriginState::Invalid),
            _ => Self::ORIGIN,
        }
    }

    pub(crate) fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

impl Moves {
    pub(crate) const ALL: Self = Self { as_stored: States::ALL, with_any_origin: States::ALL };
}

impl Reading {
    /// That of something which shows the states.
    pub(crate) const SHOWS: Self =
        Self { verdict: States::NONE, content: States::ALL, changes_origin: false };

    /// That of something which may do anything with them.
    pub(crate) const ANYTHING: Self = Self { changes_origin: true, ..Self::SHOWS };

    /// Whether it reads any of these states.
    pub(crate) fn reads(self, states: States) -> bool {
        (self.verdict | self.content).meets(states)
    }

    /// The moves as it sees them.
    pub(crate) fn seen(self, moves: Moves) -> States {
        moves.as_stored | if self.changes_origin { moves.with_any_origin } else { States::NONE }
    }
}

impl From<OriginState> for States {
    fn from(state: OriginState) -> Self {
        Self(1 << state as u8)
    }
}

impl From<AspaState> for States {
    fn from(state: AspaState) -> Self {
        Self(1 << 3 << state as u8)
    }
}

impl BitOr for States {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for States {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitOrAssign for Moves {
    fn bitor_assign(&mut self, other: Self) {
        self.as_stored |= other.as_stored;
        self.with_any_origin |= other.with_any_origin;
    }
}

impl BitOr for Reading {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self {
            verdict: self.verdict | other.verdict,
            content: self.content | other.content,
            changes_origin: self.changes_origin || other.changes_origin,
        }
    }
}
