//! A policy as data: named rules, tried in order.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::{Condition, Decision, Edit, Policy, PolicyRoute};

/// Ordered rules. The first matching rule that accepts or rejects decides.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct RulePolicy {
    name: String,
    #[cfg_attr(feature = "serde", serde(default))]
    rules: Vec<Rule>,
    accepts_rest: bool,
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
        Self { name: name.into(), rules: Vec::new(), accepts_rest: true }
    }

    /// A policy that rejects the routes which no rule decides.
    pub fn rejecting(name: impl Into<String>) -> Self {
        Self { accepts_rest: false, ..Self::accepting(name) }
    }

    /// Adds a rule after the others.
    #[must_use]
    pub fn with_rule(mut self, rule: Rule) -> Self {
        self.rules.push(rule);
        self
    }

    /// The policy's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The rules, in order.
    pub fn rules(&self) -> &[Rule] {
        &self.rules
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
                return Decision::Accept;
            }
        }
        if self.accepts_rest { Decision::Accept } else { Decision::Reject(0) }
    }

    fn reads_nlri(&self) -> bool {
        self.rules.iter().flat_map(|rule| &rule.conditions).any(Condition::reads_nlri)
    }

    fn describe(&self, number: u32) -> String {
        let policy = &self.name;
        match number.checked_sub(1).and_then(|index| self.rules.get(index as usize)) {
            Some(Rule { name: Some(rule), .. }) => format!("policy {policy:?}, rule {rule:?}"),
            Some(_) => format!("policy {policy:?}, rule {number}"),
            None => format!("policy {policy:?}, by default"),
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
