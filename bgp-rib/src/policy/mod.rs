//! Routing policy: which routes pass, and how they change on the way.
//!
//! A peer's import and export settings each hold a [`Filter`]. That is a plain yes or no, a
//! [`RulePolicy`] of ordered [`Rule`]s, or your own [`Policy`].
//!
//! ```
//! use bgp_rib::policy::{Condition, Edit, Filter, PrefixSet, Rule, RulePolicy};
//!
//! let ours: PrefixSet = ["203.0.113.0/24 le 28".parse()?].into_iter().collect();
//! let rule = Rule::accept().when(Condition::Prefix(vec![ours.into()])).then(Edit::SetMed(10));
//! let export = Filter::from(RulePolicy::rejecting("ours only").with_rule(rule));
//! # Ok::<(), bgp_wire::ParseError>(())
//! ```

mod as_path;
mod asn_set;
mod classes;
mod community;
mod condition;
mod edit;
mod prefix_set;
mod rules;
mod shared;
mod states;
mod template;
#[cfg(test)]
mod tests;

use alloc::borrow::ToOwned;
use alloc::format;
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;
use core::net::IpAddr;

use bgp_wire::{Asn, AttributesBuf, Family, NextHop, Nlri};

pub use as_path::AsPathPattern;
pub use asn_set::AsnSet;
pub(crate) use classes::{Class, Classifier};
pub use community::{CommunityKind, CommunityPattern};
pub use condition::Condition;
pub use edit::Edit;
pub use prefix_set::{PrefixRange, PrefixSet};
pub use rules::{Rule, RuleAction, RulePolicy};
pub(crate) use shared::SharedPolicy;
use states::Standing;
pub(crate) use template::Variables;
pub use template::{ConditionTemplate, EditTemplate};

use crate::{OriginState, PeerAddress, RouteSource};

/// The policy of one direction of one peer, or of a redistribution.
///
/// Rules compare equal by their content, and custom policies by their address.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Filter {
    /// Every route passes unchanged.
    Accept,
    /// No route passes.
    Reject,
    /// Ordered rules.
    Rules(Arc<RulePolicy>),
    /// Your own code. It cannot be serialised.
    #[cfg_attr(feature = "serde", serde(skip))]
    Custom(Arc<dyn Policy>),
}

/// A policy written in Rust.
///
/// The speaker runs it again whenever it needs the answer and shares one answer among peers, so
/// the result must depend only on what [`PolicyRoute`] shows. If it also reads data of its own,
/// give [`Command::rerun_policies`](crate::Command::rerun_policies) after that data changes.
pub trait Policy: fmt::Debug + Send + Sync {
    /// Judges one route, and may change it. Changes to a rejected route are discarded.
    fn apply(&self, route: &mut PolicyRoute<'_>) -> Decision;

    /// Whether the result depends on [`PolicyRoute::nlri`]. If not, the speaker runs the policy
    /// once for all destinations that share their attributes.
    fn reads_nlri(&self) -> bool {
        true
    }

    /// Whether it wants to see [`PolicyRoute::peer`] and [`PolicyRoute::peer_address`]. On export
    /// it then runs once for each peer, instead of once for all peers with the same settings.
    fn reads_peer(&self) -> bool {
        false
    }

    /// Whether it wants to see [`PolicyRoute::rpki`] and [`PolicyRoute::aspa`]. It then runs for each
    /// destination, and again whenever changed records may have changed either.
    fn reads_rpki(&self) -> bool {
        false
    }

    /// Names the rule of a [`Decision::Reject`] for the operator.
    fn describe(&self, rule: u32) -> String {
        format!("custom policy, rule {rule}")
    }
}

/// What a policy says about a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decision {
    /// It passes.
    Accept,
    /// It does not, by the rule with this number. [`Policy::describe`] turns that into words.
    Reject(u32),
}

/// A route as a policy sees it. On export, our AS is not yet in the path.
#[derive(Debug)]
#[non_exhaustive]
pub struct PolicyRoute<'a> {
    /// Its family.
    pub family: Family,
    /// Its destination.
    pub nlri: &'a Nlri,
    /// Its attributes, to read and to change.
    pub attributes: &'a mut AttributesBuf,
    /// Its next hop before the policy. `None` is ourselves, in a family that has next hops.
    pub next_hop: Option<NextHop>,
    /// Set this to change the next hop.
    pub new_next_hop: Option<NextHopChange>,
    /// Our AS: the peer's `local_asn`, else our confederation's identifier, else the speaker's own.
    pub local_asn: Asn,
    /// The AS of the peer that the route comes from or goes to.
    pub peer_asn: Asn,
    /// That peer, by the name that commands take, if the policy [asks for it](Policy::reads_peer).
    pub peer: Option<&'a PeerAddress>,
    /// That peer's address on the session, if the policy asks for it.
    pub peer_address: Option<IpAddr>,
    /// The VRF of that peer, unless it uses the global tables.
    pub vrf: Option<&'a str>,
    /// Where the route came from. A speaker always gives it.
    pub source: Option<&'a RouteSource>,
    /// The number of the rule that has accepted it, or 0.
    pub(crate) accepted_by: u32,
    /// Our member AS, on export to another member of our confederation.
    pub(crate) member_asn: Option<Asn>,
    /// On export: the AS that the world knows us by, which our own routes start in beside `local_asn`.
    pub(crate) public_asn: Asn,
    standing: Standing<'a>,
}

/// A policy's choice of next hop. It overrides the peer's setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum NextHopChange {
    /// Our own address on the session.
    Own,
    /// The next hop that the route has.
    Unchanged,
    /// This address, in every family that the rule matches.
    Address(IpAddr),
}

impl<'a> PolicyRoute<'a> {
    /// A route that no policy has seen yet.
    pub fn new(
        family: Family,
        nlri: &'a Nlri,
        attributes: &'a mut AttributesBuf,
        next_hop: Option<NextHop>,
        local_asn: Asn,
        peer_asn: Asn,
    ) -> Self {
        Self {
            family,
            nlri,
            attributes,
            next_hop,
            new_next_hop: None,
            local_asn,
            peer_asn,
            peer: None,
            peer_address: None,
            vrf: None,
            source: None,
            accepted_by: 0,
            member_asn: None,
            public_asn: local_asn,
            standing: Standing::Assumed(OriginState::NotFound, None),
        }
    }
}

// These are inherent so that the speaker needs no trait in scope, and public so that a custom
// policy can delegate to a filter.
impl Filter {
    /// As [`Policy::apply`].
    pub fn apply(&self, route: &mut PolicyRoute<'_>) -> Decision {
        match self {
            Self::Accept => Decision::Accept,
            Self::Reject => Decision::Reject(0),
            Self::Rules(policy) => policy.apply(route),
            Self::Custom(policy) => policy.apply(route),
        }
    }

    /// As [`Policy::reads_nlri`].
    pub fn reads_nlri(&self) -> bool {
        match self {
            Self::Accept | Self::Reject => false,
            Self::Rules(policy) => policy.reads_nlri(),
            Self::Custom(policy) => policy.reads_nlri() || policy.reads_rpki(),
        }
    }

    /// As [`Policy::reads_rpki`].
    pub fn reads_rpki(&self) -> bool {
        match self {
            Self::Accept | Self::Reject => false,
            Self::Rules(policy) => policy.reads_rpki(),
            Self::Custom(policy) => policy.reads_rpki(),
        }
    }

    /// As [`Policy::reads_peer`].
    pub fn reads_peer(&self) -> bool {
        match self {
            Self::Accept | Self::Reject => false,
            Self::Rules(policy) => policy.reads_peer(),
            Self::Custom(policy) => policy.reads_peer(),
        }
    }

    /// The filter for one peer, with its AS and address in the place of the variables.
    pub(crate) fn bind(self, variables: Variables) -> Self {
        match &self {
            Self::Rules(policy) if policy.names_peer() => policy.bind(variables).0.into(),
            _ => self,
        }
    }

    /// What to tell the operator, if some values cannot hold a peer's AS.
    pub(crate) fn unfit_for(&self, peer_asn: Asn) -> Option<String> {
        let Self::Rules(policy) = self else { return None };
        let variables = Variables { peer_asn, ..Variables::EXAMPLE };
        let unfit = (peer_asn.0 > u16::MAX.into() && policy.names_peer())
            .then(|| policy.bind(variables).1)?;
        let mut values: Vec<_> = unfit.iter().map(|unfit| unfit.value.as_str()).collect();
        values.sort_unstable();
        values.dedup();
        let advice =
            "so for this peer that matches nothing and is not added; large communities can hold it";
        (!values.is_empty())
            .then(|| format!("AS {peer_asn} does not fit in {}, {advice}", values.join(", ")))
    }

    /// Whether a rule takes a peer's own AS out of the paths that it is sent.
    pub(crate) fn strips(&self, peer_asn: Asn) -> bool {
        let Self::Rules(policy) = self else { return false };
        let mut edits = policy.rules().iter().flat_map(|rule| &rule.edits);
        peer_asn.is_private() && edits.any(|edit| *edit == Edit::RemovePrivateAs)
    }

    pub(crate) fn is_custom(&self) -> bool {
        matches!(self, Self::Custom(_))
    }

    /// Whether one of its rules chooses a next hop. Of a custom policy that is not known.
    pub(crate) fn sets_next_hop(&self) -> bool {
        let Self::Rules(policy) = self else { return false };
        let mut edits = policy.rules().iter().flat_map(|rule| &rule.edits);
        edits.any(Edit::sets_next_hop)
    }

    /// Whether a route may leave it with other route targets than it came with.
    pub(crate) fn edits_targets(&self) -> bool {
        match self {
            Self::Accept | Self::Reject => false,
            Self::Rules(policy) => {
                policy.rules().iter().flat_map(|rule| &rule.edits).any(Edit::touches_targets)
            }
            Self::Custom(_) => true,
        }
    }

    /// Whether a route may leave it with a route target that it did not come with. Memberships then
    /// cannot say which routes are wanted before it.
    pub(crate) fn adds_targets(&self) -> bool {
        match self {
            Self::Accept | Self::Reject => false,
            Self::Rules(policy) => {
                policy.rules().iter().flat_map(|rule| &rule.edits).any(Edit::adds_targets)
            }
            Self::Custom(_) => true,
        }
    }

    /// Whether a rule sets a next hop, which is or may be ours.
    pub(crate) fn replaces_next_hop(&self) -> bool {
        let Self::Rules(policy) = self else { return false };
        let mut edits = policy.rules().iter().flat_map(|rule| &rule.edits);
        edits.any(|it| matches!(it, Edit::SetNextHop(to) if *to != NextHopChange::Unchanged))
    }

    /// As [`Policy::describe`].
    pub fn describe(&self, rule: u32) -> String {
        match self {
            Self::Accept => "policy \"accept\"".to_owned(),
            Self::Reject => "policy \"reject\"".to_owned(),
            Self::Rules(policy) => policy.describe(rule),
            Self::Custom(policy) => policy.describe(rule),
        }
    }
}

impl From<RulePolicy> for Filter {
    fn from(policy: RulePolicy) -> Self {
        Self::Rules(Arc::new(policy))
    }
}

impl PartialEq for Filter {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Accept, Self::Accept) | (Self::Reject, Self::Reject) => true,
            // `Arc` compares addresses first, since the content is `Eq`.
            (Self::Rules(ours), Self::Rules(theirs)) => ours == theirs,
            (Self::Custom(ours), Self::Custom(theirs)) => Arc::ptr_eq(ours, theirs),
            _ => false,
        }
    }
}

impl Eq for Filter {}
