//! The part of a policy that reads the destination, compiled apart from the rest.
//!
//! An edge policy asks two things of a prefix: whether it is a bogon, and whether it is too long. The
//! answers, one bit each, are the destination's *class*. All else that the policy reads is in the
//! attributes, so it runs once for a set of them and a class, however many destinations those have.
//! Where the policy reads the origin validation state, that is part of the class too.

use alloc::sync::Arc;
use alloc::vec::Vec;

use bgp_wire::{Family, Nlri};
use ipnet::IpNet;
use smallvec::SmallVec;

use super::{Condition, Filter, PrefixSet, Rule, RulePolicy};
use crate::api::OriginState;
use crate::rpki::{Reading, States};

/// The bits of a class that tell origin validation states apart.
const STATE_BITS: usize = 2;

/// Destinations of one class fare alike under a policy, if their routes are equal otherwise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Class(u64);

/// Gives the destinations of one family their classes under one policy.
#[derive(Clone, Debug)]
pub(crate) enum Classifier {
    /// There is one class.
    Uniform,
    /// Each bit says whether the prefix is in one of these lists of sets. Two more say which of these
    /// origin validation states the route has, if there are any.
    ByPrefix(Arc<[Vec<Arc<PrefixSet>>]>, States),
    /// There are no classes, so the policy runs for each destination. It is custom code, or has more
    /// different tests than a class has bits.
    None,
}

impl Class {
    /// A small number that seldom is the same for two classes, for their places in a cache.
    #[inline]
    pub(crate) fn spread(self) -> usize {
        // Fibonacci hashing: the leading bits of a product with 2^64 divided by the golden ratio.
        (self.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as usize
    }
}

impl Classifier {
    pub(crate) fn new(filter: Option<&Filter>, family: Family) -> Self {
        match filter {
            Some(Filter::Rules(policy)) => Self::of_rules(policy, family),
            Some(filter) if filter.reads_nlri() => Self::None,
            _ => Self::Uniform,
        }
    }

    /// Also tells apart the origin validation states that `reading` does. There are no classes unless
    /// those are the states of the origin that a route has before the policy.
    pub(crate) fn with_states(self, reading: Reading, is_of_first_origin: bool) -> Self {
        let states = reading.verdict | reading.content;
        match self {
            _ if !states.meets(States::ORIGIN) => self,
            Self::Uniform if is_of_first_origin => Self::ByPrefix(Arc::default(), states),
            Self::ByPrefix(tests, _)
                if is_of_first_origin && tests.len() + STATE_BITS <= u64::BITS as usize =>
            {
                Self::ByPrefix(tests, states)
            }
            _ => Self::None,
        }
    }

    #[inline]
    pub(crate) fn is_uniform(&self) -> bool {
        matches!(self, Self::Uniform)
    }

    pub(crate) fn has_classes(&self) -> bool {
        !matches!(self, Self::None)
    }

    /// `nlri` is called only where the destination matters, and `state` only where the route's origin
    /// validation state at that prefix does.
    #[inline]
    pub(crate) fn class(
        &self,
        nlri: impl FnOnce() -> Nlri,
        state: impl FnOnce(IpNet) -> Option<OriginState>,
    ) -> Option<Class> {
        let (tests, states) = match self {
            Self::Uniform => return Some(Class::default()),
            Self::ByPrefix(tests, states) => (tests, states),
            Self::None => return None,
        };
        let Some(prefix) = nlri().ip_prefix() else { return Some(Class::default()) };
        let answers = tests.iter().map(|sets| sets.iter().any(|set| set.contains(prefix)));
        let state = states.meets(States::ORIGIN).then(|| state(prefix)).flatten();
        let state = state.filter(|&it| states.meets(it.into())).map_or(0, |it| 1 + it as u64);
        Some(Class(answers.fold(state, |bits, holds| bits << 1 | u64::from(holds))))
    }

    /// Reorders destinations that share a route so that those of one class are adjacent, and returns
    /// how many each class has.
    pub(crate) fn sort<T: Copy>(
        &self,
        items: &mut [T],
        nlri: impl Fn(&T) -> Nlri,
        state: impl Fn(IpNet) -> Option<OriginState>,
    ) -> SmallVec<[usize; 4]> {
        if self.is_uniform() || items.len() == 1 {
            return SmallVec::from_slice(&[items.len()]);
        }
        let mut classed: SmallVec<[_; 16]> =
            items.iter().map(|item| (self.class(|| nlri(item), &state), *item)).collect();
        if !classed.is_sorted_by_key(|&(class, _)| class) {
            classed.sort_by_key(|&(class, _)| class);
            items.iter_mut().zip(&classed).for_each(|(item, &(_, sorted))| *item = sorted);
        }
        classed.chunk_by(|a, b| a.0.is_some() && a.0 == b.0).map(<[_]>::len).collect()
    }

    fn of_rules(policy: &RulePolicy, family: Family) -> Self {
        let is_for_family = |rule: &&Rule| {
            let excludes = |it: &_| matches!(it, Condition::Family(all) if !all.contains(family));
            !rule.conditions.iter().any(excludes)
        };
        let conditions = policy.rules().iter().filter(is_for_family).flat_map(|it| &it.conditions);
        let mut tests: Vec<Vec<_>> = Vec::new();
        for sets in conditions.filter_map(Condition::prefix_sets) {
            if tests.iter().any(|known| known == sets) {
                continue;
            }
            if tests.len() == u64::BITS as usize {
                return Self::None;
            }
            tests.push(sets.to_vec());
        }
        if tests.is_empty() { Self::Uniform } else { Self::ByPrefix(tests.into(), States::NONE) }
    }
}

/// It follows from the policy that it is stored with, so comparing it would only repeat the work.
impl PartialEq for Classifier {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use alloc::{format, vec};

    use super::*;

    fn rejecting(range: &str) -> Rule {
        let set = PrefixSet::from(vec![range.parse().unwrap()]);
        Rule::reject().when(Condition::Not(Condition::Prefix(vec![set.into()]).into()))
    }

    fn classifier(rules: impl IntoIterator<Item = Rule>) -> Classifier {
        let policy = rules.into_iter().fold(RulePolicy::accepting("p"), RulePolicy::with_rule);
        Classifier::new(Some(&policy.into()), Family::IPV4_UNICAST)
    }

    fn nlri(text: &&str) -> Nlri {
        Nlri::parse(Family::IPV4_UNICAST, text).unwrap()
    }

    #[test]
    fn destinations_are_together_where_every_test_has_the_same_answer() {
        let classes = classifier(["10.0.0.0/8+", "0.0.0.0/0 le 24"].map(rejecting));
        let mut all = ["1.0.0.0/8", "10.0.0.0/8", "2.0.0.0/25", "3.0.0.0/24", "10.1.0.0/16"];
        assert_eq!(classes.sort(&mut all, nlri, |_| None)[..], [1, 2, 2]);
        assert_eq!(all, ["2.0.0.0/25", "1.0.0.0/8", "3.0.0.0/24", "10.0.0.0/8", "10.1.0.0/16"]);
    }

    #[test]
    fn tests_count_once_and_only_in_their_family() {
        let of_ipv6 = rejecting("::/0").when(Condition::Family([Family::IPV6_UNICAST].into()));
        assert!(classifier([of_ipv6]).is_uniform());
        let many = |count: u32| (0..200).map(move |n| rejecting(&format!("{}.0.0.0/8", n % count)));
        let mut ends = ["0.0.0.0/8", "63.0.0.0/8", "99.0.0.0/8", "98.0.0.0/8"];
        assert_eq!(classifier(many(64)).sort(&mut ends, nlri, |_| None)[..], [2, 1, 1]);
        assert_eq!(classifier(many(65)).sort(&mut ends, nlri, |_| None)[..], [1, 1, 1, 1]);
    }
}
