//! Counts a peer's paths toward its `max-prefixes`, and keeps out those that a blocking limit has no
//! room for.

use super::Rib;
use super::store::{SetId, SourceId, Store};
use super::table::Path;
use super::walk::WalkKind;
use crate::config::{Limit, LimitCount};

impl Rib {
    #[inline]
    pub(crate) fn counted(&self, source: SourceId, count: LimitCount) -> u64 {
        counted(&self.store, source, count)
    }

    /// Applies what is staged, less the paths that would take one peer's `sources` past the limit. A
    /// path that replaces one which counts always has room.
    pub(crate) fn apply_staged_within(
        &mut self,
        limit: Limit,
        sources: impl Iterator<Item = SourceId> + Clone,
    ) {
        self.apply_staged_if(|store, others, path| {
            let counts = |path: &Path| {
                let set = store.get(path.set());
                !store.is_dead(set) && (limit.count == LimitCount::Received || set.is_accepted())
            };
            let total: u64 = sources.clone().map(|it| counted(store, it, limit.count)).sum();
            let is_replaced = |old: &&Path| (old.owner(), old.id()) == (path.owner(), path.id());
            total < limit.most.into()
                || !counts(path)
                || others.iter().find(is_replaced).is_some_and(counts)
        });
    }

    /// Whether a limit has dropped a path of this source.
    #[inline]
    pub(crate) fn has_dropped(&self, source: SourceId) -> bool {
        self.store.sources[source].has_dropped
    }

    /// Notes that the peer has been asked for the dropped paths.
    pub(crate) fn forget_dropped(&mut self, source: SourceId) {
        self.store.sources[source].has_dropped = false;
    }

    /// Whether the numbers of accepted paths are still on their way to those of a new policy, or of
    /// new RPKI records.
    pub(crate) fn is_reimporting(&self) -> bool {
        self.is_walking(WalkKind::Reimport) || self.is_revalidating()
    }
}

/// Whether a path that import has judged again is one more than the `most` that may be accepted.
pub(super) fn lacks_room(store: &Store, most: u32, old: SetId, new: SetId) -> bool {
    let (old, new) = (store.get(old), store.get(new));
    new.is_accepted() && !old.is_accepted() && store.sources[new.source()].accepted >= most.into()
}

#[inline]
fn counted(store: &Store, source: SourceId, count: LimitCount) -> u64 {
    match count {
        LimitCount::Received => store.sources[source].received,
        LimitCount::Accepted => store.sources[source].accepted,
    }
}
