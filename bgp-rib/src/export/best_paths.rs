//! Add-path of only the best few paths of each destination. RFC 7911 leaves the choice to us.

use core::num::NonZeroU8;

use smallvec::SmallVec;

use crate::rib::{Path, Slot, View};

/// Leaves in `offered`, which holds positions among a destination's paths, only the `most` best of
/// those that the peer's rules permit: the one that the decision selects among them, the one that it
/// selects without that, and so on. Paths that are not permitted stay, to be refused for their reason.
pub(super) fn keep_best(
    offered: &mut SmallVec<[usize; 4]>,
    most: NonZeroU8,
    (table, slot): (View<'_>, Slot),
    mut permits: impl FnMut(&Path, bool) -> bool,
) {
    let (paths, most) = (table.paths(slot), usize::from(most.get()));
    if offered.len() <= most {
        return;
    }
    let mut left = offered.clone();
    left.retain(|index| permits(&paths[*index], *index == 0));
    for _ in 0..most {
        // MED is not transitive, so without the other paths the best one might not win again.
        let next = match left.first() {
            Some(0) | None => Some(0),
            Some(_) => table.best_of(slot, &left),
        };
        left.retain(|index| Some(*index) != next);
    }
    offered.retain(|index| left.binary_search(index).is_err());
}
