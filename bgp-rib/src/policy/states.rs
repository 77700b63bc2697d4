//! The RPKI validation states in a policy: what a route shows of them, and what depends on them.

use super::{Condition, Edit, Filter, PolicyRoute, Rule, RuleAction};
use crate::api::{AspaState, OriginState};
use crate::rpki::{Reading, States, Validation};

/// Where the states of a [`PolicyRoute`] come from.
#[derive(Clone, Copy, Debug)]
pub(super) enum Standing<'a> {
    Assumed(OriginState, Option<AspaState>),
    Validated(Validation<'a>),
}

impl<'a> PolicyRoute<'a> {
    /// Its origin validation state, with the AS_PATH that it has now. On export the origin is the one
    /// that the peer would get (RFC 8893). Without [`Config::rpki`](crate::Config::rpki), or for a policy
    /// that does not [ask for it](super::Policy::reads_rpki), it is `NotFound`.
    pub fn rpki(&self) -> OriginState {
        match (&self.standing, self.nlri.ip_prefix()) {
            (Standing::Assumed(state, _), _) => *state,
            (Standing::Validated(by), Some(prefix)) => {
                by.origin_state(prefix, by.origin(self.attributes.view()))
            }
            (Standing::Validated(_), None) => OriginState::NotFound,
        }
    }

    /// The ASPA state of the AS_PATH that it was received with. Only a unicast route from an external
    /// peer with a role has one, and only where [`rpki`](Self::rpki) is worked out.
    pub fn aspa(&self) -> Option<AspaState> {
        match &self.standing {
            Standing::Assumed(_, state) => *state,
            Standing::Validated(by) => by.aspa_state(),
        }
    }

    /// Gives it these states, to try a policy without a speaker.
    pub fn assume_states(&mut self, rpki: OriginState, aspa: Option<AspaState>) {
        self.standing = Standing::Assumed(rpki, aspa);
    }

    /// Lets the filter that is about to run read the states, unless that has not asked for them.
    #[inline]
    pub(crate) fn validate_for(&mut self, filter: &Filter, validation: Option<Validation<'a>>) {
        if let Some(validation) = validation.filter(|_| !filter.is_custom() || filter.reads_rpki())
        {
            self.standing = Standing::Validated(validation);
        }
    }
}

impl Filter {
    /// How its result depends on the states.
    pub(crate) fn reading(&self) -> Reading {
        let mut reading = Reading::default();
        match self {
            Self::Rules(policy) => {
                let mut has_other_origin = false;
                for rule in policy.rules() {
                    match rule.action {
                        RuleAction::Reject => reading.verdict |= rule.states(),
                        _ => reading.content |= rule.states(),
                    }
                    reading.changes_origin |=
                        has_other_origin && rule.states().meets(States::ORIGIN);
                    has_other_origin |= rule.passes_on(Edit::removes_private_ases);
                }
                reading
            }
            _ if self.reads_rpki() => Reading::ANYTHING,
            _ => reading,
        }
    }

    /// Whether each of its tests of the origin validation state sees the origin that the route came with.
    pub(crate) fn tests_first_origin(&self) -> bool {
        let Self::Rules(policy) = self else { return !self.reads_rpki() };
        let mut later =
            policy.rules().iter().skip_while(|rule| !rule.passes_on(Edit::may_change_origin));
        later.next().is_none() || later.all(|rule| !rule.states().meets(States::ORIGIN))
    }

    /// Whether a route may leave it with another origin.
    pub(crate) fn may_change_origin(&self) -> bool {
        let Self::Rules(policy) = self else { return self.is_custom() };
        policy.rules().iter().flat_map(|rule| &rule.edits).any(Edit::may_change_origin)
    }
}

impl Rule {
    /// The states that a route must enter or leave for the rule to match differently.
    pub(super) fn states(&self) -> States {
        self.conditions.iter().fold(States::NONE, |sum, condition| sum | condition.states())
    }

    /// Whether later rules can see an edit of this kind from it.
    fn passes_on(&self, is_kind: fn(&Edit) -> bool) -> bool {
        self.action == RuleAction::Continue && self.edits.iter().any(is_kind)
    }
}

impl Condition {
    fn states(&self) -> States {
        match self {
            Self::Rpki(listed) => States::deciding(listed, States::ORIGIN),
            Self::Aspa(listed) => States::deciding(listed, States::ASPA),
            Self::Not(condition) => condition.states(),
            _ => States::NONE,
        }
    }
}

impl Edit {
    fn removes_private_ases(&self) -> bool {
        match self {
            Self::Template(template) => template.may_be(Self::removes_private_ases),
            _ => matches!(
                self,
                Self::RemovePrivateAs | Self::RemovePrivateAsExcept(_) | Self::ReplacePrivateAs
            ),
        }
    }

    /// Prepending gives an empty path its origin.
    fn may_change_origin(&self) -> bool {
        match self {
            Self::Template(template) => template.may_be(Self::may_change_origin),
            Self::Prepend(_) | Self::PrependOwn(_) | Self::PrependFirst(_) => true,
            _ => self.removes_private_ases(),
        }
    }
}
