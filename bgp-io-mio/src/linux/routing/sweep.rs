//! A walk over a map that changes meanwhile, a slice in each turn.

use std::collections::BTreeMap;
use std::ops::Bound;

pub(super) struct Sweep<K> {
    /// Where the walk goes on, while it runs.
    from: Option<Bound<K>>,
    again: bool,
}

impl<K: Ord + Clone> Sweep<K> {
    /// Asks that every key be visited from now on. A running walk ends first, so that a stream of
    /// requests cannot starve the last keys.
    pub(super) fn request(&mut self) {
        match &self.from {
            None => self.from = Some(Bound::Unbounded),
            Some(from) => self.again |= *from != Bound::Unbounded,
        }
    }

    pub(super) fn is_running(&self) -> bool {
        self.from.is_some()
    }

    /// The next keys, at most `limit` of them.
    pub(super) fn next<V>(&mut self, map: &BTreeMap<K, V>, limit: usize) -> Vec<K> {
        let Some(from) = self.from.take() else { return Vec::new() };
        let keys: Vec<_> =
            map.range((from, Bound::Unbounded)).take(limit).map(|(key, _)| key.clone()).collect();
        self.from = match keys.last() {
            Some(last) if keys.len() == limit => Some(Bound::Excluded(last.clone())),
            _ => std::mem::take(&mut self.again).then_some(Bound::Unbounded),
        };
        keys
    }
}

impl<K> Default for Sweep<K> {
    fn default() -> Self {
        Self { from: None, again: false }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_in_mid_walk_finishes_it_and_then_walks_again() {
        let map = [(1, ()), (2, ()), (3, ())].into();
        let mut sweep = Sweep::default();
        sweep.request();
        assert_eq!(sweep.next(&map, 2), [1, 2]);
        sweep.request();
        let rest: Vec<_> =
            std::iter::from_fn(|| sweep.is_running().then(|| sweep.next(&map, 2))).collect();
        assert_eq!(rest, [vec![3], vec![1, 2], vec![3]]);
    }
}
