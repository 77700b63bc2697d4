//! The decision process (RFC 4271 §9.1.2, RFC 4456 §9), as the RFC's list of eliminations.
//!
//! It is not an ordering: MED is compared only within a neighbouring AS, so "better" is not
//! transitive. Eliminating from the whole set makes the order of arrival irrelevant.

use alloc::vec;
use alloc::vec::Vec;
use core::cmp::{Ordering, Reverse};

use smallvec::SmallVec;

use crate::api::Step;
use crate::own_as::count_members;
use crate::rib::store::{Neighbor, Owner, Set, Store, Via};
use crate::rib::table::Path;

/// The index of the best of the eligible paths that are `wanted`.
pub(in crate::rib) fn best(
    store: &Store,
    paths: &[Path],
    wanted: impl FnMut(&Path) -> bool,
) -> Option<usize> {
    let mut field = Field::new(store, paths, eligible(store, wanted), None);
    field.eliminate();
    field.left.first().map(|candidate| candidate.index)
}

/// How the paths of one destination fared.
pub(crate) struct Ranking {
    pub(crate) best: Option<usize>,
    /// For each path, the step that it lost at: `None` for the best and for ineligible ones.
    pub(crate) lost: Vec<Option<Step>>,
}

/// Ranks the paths to which `cost` gives an interior cost. The others take no part.
pub(in crate::rib) fn rank(
    store: &Store,
    paths: &[Path],
    cost: impl FnMut(&Path, Set<'_>) -> Option<u32>,
) -> Ranking {
    let mut lost = vec![None; paths.len()];
    let best = {
        let mut field = Field::new(store, paths, cost, Some(&mut lost));
        field.eliminate();
        field.left.first().map(|candidate| candidate.index)
    };
    Ranking { best, lost }
}

/// The interior cost of each eligible path that is `wanted`.
#[inline]
pub(super) fn eligible(
    store: &Store,
    mut wanted: impl FnMut(&Path) -> bool,
) -> impl FnMut(&Path, Set<'_>) -> Option<u32> {
    move |path, set| {
        let cost = store.next_hops.cost(set.next_hop())?;
        (set.is_accepted() && !store.is_dead(set) && wanted(path)).then_some(cost)
    }
}

/// Compares a new path with the best by the steps that are a true ordering, which usually
/// spares reading the other paths. `Less` means that the new path wins, and `Equal` that these
/// steps cannot tell. `None` means that the best is no longer eligible.
#[inline]
pub(in crate::rib) fn compare_before_med(
    store: &Store,
    new: &Path,
    best: &Path,
) -> Option<Ordering> {
    let (new, best) = (store.get(new.set()), store.get(best.set()));
    let rank = |set: Set<'_>| {
        (Reverse(set.local_pref()), originator_rank(store, set), set.path_length(), set.origin())
    };
    let ordering = || match store.is_eligible(new) {
        false => Ordering::Greater,
        // The AIGP step comes before the AS_PATH's, and is left to the whole decision.
        true if new.has_aigp() | best.has_aigp() => Ordering::Equal,
        true => rank(new).cmp(&rank(best)),
    };
    store.is_eligible(best).then(ordering)
}

struct Field<'a> {
    store: &'a Store,
    left: SmallVec<[Candidate<'a>; 12]>,
    lost: Option<&'a mut Vec<Option<Step>>>,
}

#[derive(Clone, Copy)]
struct Candidate<'a> {
    index: usize,
    path: &'a Path,
    set: Set<'a>,
    cost: u32,
}

impl<'a> Field<'a> {
    fn new(
        store: &'a Store,
        paths: &'a [Path],
        mut cost: impl FnMut(&Path, Set<'_>) -> Option<u32>,
        lost: Option<&'a mut Vec<Option<Step>>>,
    ) -> Self {
        let candidate = |(index, path): (usize, &'a Path)| Candidate {
            index,
            path,
            set: store.get(path.set()),
            cost: 0,
        };
        let mut left: SmallVec<[_; 12]> = paths.iter().enumerate().map(candidate).collect();
        // Loads that do not depend on each other, so that their cache misses overlap.
        core::hint::black_box(left.iter().fold(0, |sum, candidate| sum ^ candidate.set.origin()));
        left.retain(|candidate| {
            cost(candidate.path, candidate.set).map(|cost| candidate.cost = cost).is_some()
        });
        Self { store, left, lost }
    }

    fn eliminate(&mut self) {
        let store = self.store;
        let neighbor = |c: Candidate<'_>| store.sources[c.set.source()].neighbor.as_ref();
        let external = |c| neighbor(c).is_some_and(|neighbor: &Neighbor| neighbor.external);
        let router_id = |c| neighbor(c).map(|neighbor| neighbor.router_id);

        self.keep_lowest(Step::LocalPref, |c| Reverse(c.set.local_pref()));
        self.keep_lowest(Step::Originated, |c| originator_rank(store, c.set));
        self.keep_lowest_aigp();
        self.keep_lowest(Step::AsPath, |c| c.set.path_length());
        self.keep_lowest(Step::Origin, |c| c.set.origin());
        self.keep_lowest_med_of_each_neighbor_as();
        // An import never beats its like, or two VRFs could each yield to the other.
        self.keep_lowest(Step::External, |c| !external(c) || c.set.via() == Via::Imported);
        self.keep_lowest(Step::InteriorCost, |c| c.cost);
        // Without this step two routers can each prefer the other's path, and swap them for ever.
        if store.has_member_ases {
            self.keep_lowest(Step::Confederation, |c| {
                let from_member =
                    neighbor(c).is_some_and(|it| it.member) && c.set.via() != Via::Imported;
                (count_members(c.set.attributes().as_path()), !from_member)
            });
        }
        self.keep_lowest(Step::RouterId, |c| c.set.attributes().originator_id().or(router_id(c)));
        self.keep_lowest(Step::ClusterList, |c| c.set.attributes().cluster_list().count());
        self.keep_lowest(Step::PeerAddress, |c| neighbor(c).map(|peer| (peer.address, &peer.name)));
        self.keep_lowest(Step::PathId, |c| {
            // What two paths of one peer have beyond their key must not override the identifier.
            let copy = (c.set.via() != Via::Native).then(|| c.set.derivation());
            // A need's identifier is a handle, which depends on what came before it.
            let need = (c.set.via() == Via::Need).then(|| c.set.attributes());
            (copy, need, c.path.id(), c.path.owner())
        });
    }

    fn keep_lowest<K: Ord>(&mut self, step: Step, key: impl Fn(Candidate<'a>) -> K) {
        if self.left.len() > 1 {
            let lowest = self.left.iter().map(|&candidate| key(candidate)).min();
            self.keep(step, |candidate| Some(key(candidate)) == lowest);
        }
    }

    /// RFC 7311 §4.1. A path with a metric beats any without one.
    fn keep_lowest_aigp(&mut self) {
        if self.left.iter().any(|candidate| candidate.set.has_aigp()) {
            self.keep_lowest(Step::Aigp, |c| {
                let distance = c.set.aigp().map(|metric| metric.saturating_add(c.cost.into()));
                (distance.is_none(), distance)
            });
        }
    }

    /// RFC 4271 §9.1.2.2 c. A missing MED is the lowest; an empty path is from our own AS.
    fn keep_lowest_med_of_each_neighbor_as(&mut self) {
        if self.left.len() < 2 {
            return;
        }
        let key = |c: Candidate<'_>| {
            (c.set.attributes().as_path().neighbor(), c.set.attributes().med().unwrap_or(0))
        };
        let mut lowest: SmallVec<[_; 12]> =
            self.left.iter().map(|&candidate| key(candidate)).collect();
        lowest.sort_unstable();
        lowest.dedup_by_key(|(neighbor, _)| *neighbor);
        if lowest.len() < self.left.len() {
            self.keep(Step::Med, |candidate| lowest.binary_search(&key(candidate)).is_ok());
        }
    }

    fn keep(&mut self, step: Step, stays: impl Fn(Candidate<'a>) -> bool) {
        self.left.retain(|candidate| {
            let stays = stays(*candidate);
            if let Some(lost) = self.lost.as_mut().filter(|_| !stays) {
                lost[candidate.index] = Some(step);
            }
            stays
        });
    }
}

/// Announced routes, then our other routes and VRF exports, then what was learned.
#[inline]
fn originator_rank(store: &Store, set: Set<'_>) -> u8 {
    match (set.via(), store.sources[set.source()].owner) {
        (Via::Imported, _) => 2,
        (Via::Exported, _) => 1,
        (_, Owner::ANNOUNCED) => 0,
        (_, owner) if owner.is_ours() => 1,
        _ => 2,
    }
}
