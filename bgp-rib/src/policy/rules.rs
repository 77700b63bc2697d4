//! A policy as data: named rules, tried in order.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::template::{Unfit, Variables};
use super::{Condition, ConditionTemplate, Decision, Edit, Policy, PolicyRoute};
use crate::rpki::States;

/// Ordered rules. The first matching rule that accepts or rejects decides.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct RulePolicy {
    name: String,
    #[cfg_attr(feature = "serde", serde(default))]
    rules: Vec<Rule>,
    accepts_rest: bool,
    /// In a chain, the routes that no rule decides go on to the next policy.
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "core::ops::Not::not"))]
    continues: bool,
    /// If it is a chain: the name of each of its policies, and how many rules that has given.
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Vec::is_empty"))]
    links: Vec<(String, usize)>,
}

/// If all conditions hold, makes the edits in order and takes the action.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
// A misspelt `conditions` must not make a rule that matches every route.
#[cfg_attr(feature = "serde", serde(deny_unknown_fields))]
#[non_exhaustive]
pub struct Rule {
    /// What the operator is told when it rejects a route. Without one, its position is used.
    pub name: Option<String>,
    /// All must hold, so a rule with none matches every route. They see earlier rules' edits.
    #[cfg_attr(feature = "serde", serde(default))]
    pub conditions: Vec<Condition>,
    /// The changes to a matching route.
    #[cfg_attr(feature = "serde", serde(default))]
    pub edits: Vec<Edit>,
    /// What then becomes of it.
    pub action: RuleAction,
}

/// What becomes of a route that matches a [`Rule`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum RuleAction {
    /// It passes.
    Accept,
    /// It does not.
    Reject,
    /// It goes on to the next rule.
    Continue,
}

impl RulePolicy {
    /// A policy that accepts the routes which no rule decides.
    pub fn accepting(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            rules: Vec::new(),
            accepts_rest: true,
            continues: false,
            links: Vec::new(),
        }
    }

    /// A policy that rejects the routes which no rule decides.
    pub fn rejecting(name: impl Into<String>) -> Self {
        Self { accepts_rest: false, ..Self::accepting(name) }
    }

    /// A policy that leaves the routes which no rule decides to the next one of a [chain](Self::chain).
    /// With no next one, they are rejected.
    pub fn continuing(name: impl Into<String>) -> Self {
        Self { continues: true, ..Self::rejecting(name) }
    }

    /// One policy that runs these in turn. The first rule that accepts or rejects decides, and so does
    /// the default of a policy that is not [continuing](Self::continuing).
    ///
    /// ```
    /// use bgp_rib::policy::{Policy, Rule, RulePolicy};
    ///
    /// let last = RulePolicy::accepting("last").with_rule(Rule::reject().named("nothing"));
    /// let chain = RulePolicy::chain([RulePolicy::continuing("first"), last]);
    /// assert_eq!(chain.describe(1), r#"policy "last", rule "nothing""#);
    /// ```
    pub fn chain(policies: impl IntoIterator<Item = Self>) -> Self {
        let mut chain = Self::continuing("");
        for policy in policies {
            // The policy may be a chain itself, and have been given further rules.
            let linked: usize = policy.links.iter().map(|(_, count)| count).sum();
            let own = (policy.name.clone(), policy.rules.len().saturating_sub(linked));
            chain.links.extend(policy.links.into_iter().chain([own]));
            chain.rules.extend(policy.rules);
            chain = Self { rules: chain.rules, links: chain.links, ..policy };
            if !chain.continues {
                break;
            }
        }
        chain
    }

    /// Adds a rule after the others.
    #[must_use]
    pub fn with_rule(mut self, rule: Rule) -> Self {
        self.rules.push(rule);
        self
    }

    /// The policy's name. A chain has that of the policy which decides by default.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The rules, in order.
    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// Whether it has a template.
    pub(super) fn names_peer(&self) -> bool {
        self.rules.iter().any(|rule| {
            rule.conditions.iter().any(|condition| condition.template().is_some())
                || rule.edits.iter().any(|edit| matches!(edit, Edit::Template(_)))
        })
    }

    /// The policy for one peer, which has no templates, and the values that it has to leave out.
    pub(super) fn bind(&self, variables: Variables) -> (Self, Vec<Unfit>) {
        let mut unfit = Vec::new();
        let mut bound = self.map_templates(|template| template.bind(variables, &mut unfit));
        for rule in &mut bound.rules {
            for edit in core::mem::take(&mut rule.edits) {
                match edit {
                    Edit::Template(template) => {
                        rule.edits.extend(template.bind(variables, &mut unfit))
                    }
                    plain => rule.edits.push(plain),
                }
            }
        }
        (bound, unfit)
    }

    /// A copy in which the templates of the conditions are replaced.
    pub(super) fn map_templates(
        &self,
        mut bind: impl FnMut(&ConditionTemplate) -> Condition,
    ) -> Self {
        let mut copy = self.clone();
        for condition in copy.rules.iter_mut().flat_map(|rule| &mut rule.conditions) {
            *condition = condition.map_template(&mut bind);
        }
        copy
    }

    /// The policy of a chain that a rule came from, and the rule's number there.
    fn origin(&self, mut number: usize) -> (&str, usize) {
        for (name, count) in &self.links {
            if number <= *count {
                return (name, number);
            }
            number -= count;
        }
        (&self.name, number)
    }
}

/// Rules are numbered from 1, and 0 is the policy's default.
impl Policy for RulePolicy {
    fn apply(&self, route: &mut PolicyRoute<'_>) -> Decision {
        for (number, rule) in (1..).zip(&self.rules) {
            if !rule.conditions.iter().all(|condition| condition.holds(route)) {
                continue;
            }
            if rule.action == RuleAction::Reject {
                return Decision::Reject(number);
            }
            rule.edits.iter().for_each(|edit| edit.apply(route));
            if rule.action == RuleAction::Accept {
                route.accepted_by = number;
                return Decision::Accept;
            }
        }
        if self.accepts_rest { Decision::Accept } else { Decision::Reject(0) }
    }

    fn reads_nlri(&self) -> bool {
        self.rules.iter().flat_map(|rule| &rule.conditions).any(|it| it.prefix_sets().is_some())
            || self.rules.iter().any(|rule| rule.states().meets(States::ORIGIN))
    }

    fn reads_rpki(&self) -> bool {
        self.rules.iter().any(|rule| rule.states() != States::NONE)
    }

    fn reads_peer(&self) -> bool {
        self.rules.iter().any(|rule| {
            rule.conditions
                .iter()
                .filter_map(Condition::template)
                .any(ConditionTemplate::reads_address)
                || rule
                    .edits
                    .iter()
                    .any(|edit| matches!(edit, Edit::Template(it) if it.reads_address()))
        })
    }

    fn describe(&self, number: u32) -> String {
        let (policy, position) = self.origin(number as usize);
        match number.checked_sub(1).and_then(|index| self.rules.get(index as usize)) {
            Some(Rule { name: Some(rule), .. }) => format!("policy {policy:?}, rule {rule:?}"),
            Some(_) => format!("policy {policy:?}, rule {position}"),
            None if self.continues => {
                format!("policy {:?}, which continues with no other", self.name)
            }
            None => format!("policy {:?}, by default", self.name),
        }
    }
}

impl Rule {
    /// A rule that matches every route and changes nothing.
    pub fn new(action: RuleAction) -> Self {
        Self { name: None, conditions: Vec::new(), edits: Vec::new(), action }
    }

    /// A rule that accepts.
    pub fn accept() -> Self {
        Self::new(RuleAction::Accept)
    }

    /// A rule that rejects.
    pub fn reject() -> Self {
        Self::new(RuleAction::Reject)
    }

    /// Names the rule.
    #[must_use]
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Adds a condition.
    #[must_use]
    pub fn when(mut self, condition: Condition) -> Self {
        self.conditions.push(condition);
        self
    }

    /// Adds an edit after the others.
    #[must_use]
    pub fn then(mut self, edit: Edit) -> Self {
        self.edits.push(edit);
        self
    }
}
