//! Limits on how many routes a peer may send, and what happens when it sends more.

use alloc::collections::BTreeMap;
use alloc::format;
use core::time::Duration;

use bgp_wire::Family;

use super::PeerConfig;
use super::check::Checked;

/// A peer's limit in each family, beside the one that [`PeerConfig::max_prefixes`] sets for all.
///
/// ```
/// use std::time::Duration;
///
/// use bgp_rib::PrefixLimits;
/// use bgp_wire::Family;
///
/// let mut limits = PrefixLimits::default();
/// limits.families.insert(Family::IPV4_UNICAST, 1000);
/// limits.hold_down = Some(Duration::from_secs(1800));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct PrefixLimits {
    /// The most paths of each of these families. The others have [`PeerConfig::max_prefixes`].
    pub families: BTreeMap<Family, u32>,
    /// What one path more does.
    pub action: LimitAction,
    /// Which paths count.
    pub count: LimitCount,
    /// With [`LimitAction::Reset`], how long the session stays down. `None` is the session's
    /// `connect_retry`, doubled each time. With [`LimitAction::Block`], the least time between two
    /// requests for the paths that were dropped. `None` is then five minutes.
    pub hold_down: Option<Duration>,
}

/// What a path beyond the limit does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum LimitAction {
    /// It ends the session with Cease 6/1 (RFC 4486 §4).
    #[default]
    Reset,
    /// It is dropped. Once there is room again, the peer is asked for a route refresh.
    Block,
    /// It is taken, and an [event](crate::Event::Notice) says that the limit is passed.
    Warn,
}

/// Which paths count toward a limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum LimitCount {
    /// All that we hold, the rejected ones too.
    #[default]
    Received,
    /// Those that passed the loop checks and the import policy, whether or not their next hop is
    /// reachable.
    Accepted,
}

/// The limit of one family of one peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Limit {
    pub(crate) most: u32,
    pub(crate) action: LimitAction,
    pub(crate) count: LimitCount,
    pub(crate) hold_down: Option<Duration>,
}

impl PeerConfig {
    #[inline]
    pub(crate) fn limit(&self, family: Family) -> Option<Limit> {
        let PrefixLimits { ref families, action, count, hold_down } = self.prefix_limits;
        let most = families.get(&family).copied().or(self.max_prefixes)?;
        Some(Limit { most, action, count, hold_down })
    }

    /// Whether a peer that passed the limit of `old` in a family deserves another try at once.
    pub(crate) fn is_laxer_than(&self, old: &Self, family: Family) -> bool {
        let (Some(new), Some(before)) = (self.limit(family), old.limit(family)) else {
            return old.limit(family).is_some();
        };
        let counts_fewer = new.count == LimitCount::Accepted
            && (before.count != new.count || old.import != self.import);
        let waits_less = before.hold_down.is_some() && new.hold_down < before.hold_down;
        new.most > before.most || new.action != LimitAction::Reset || counts_fewer || waits_less
    }

    pub(super) fn check_limits(&self) -> Checked {
        let PrefixLimits { families, action, hold_down, .. } = &self.prefix_limits;
        let fault = if let Some((family, _)) = families.iter().find(|(_, most)| **most == 0) {
            format!("a limit of 0 allows no route of {family}; leave it out of families instead")
        } else if hold_down.is_some() && *action == LimitAction::Warn {
            "action = \"warn\" holds nothing down; remove hold-down".into()
        } else if hold_down.is_some_and(|time| time < Duration::from_secs(1)) {
            "hold-down is at least 1 s; without the key it starts at connect-retry".into()
        } else {
            return Ok(());
        };
        Err(("max-prefixes", fault))
    }

    /// Whether it has limits, but only for families that it does not carry.
    pub(super) fn has_idle_limits(&self) -> bool {
        !self.prefix_limits.families.is_empty()
            && self.session.families.iter().all(|family| self.limit(family).is_none())
    }
}
