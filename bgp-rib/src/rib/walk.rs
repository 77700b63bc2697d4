//! Work on a whole table, done a slice at a time so that it never delays a keepalive.

use alloc::vec::Vec;

use bgp_wire::Family;
use smallvec::SmallVec;

use super::reimport::Reimport;
use super::{Rib, SLICE, TableId};
use crate::bitmap::Bitmap;
use crate::import::ImportRules;
use crate::peer_id::PeerId;
use crate::rib::store::{Life, SourceId};
use crate::rib::table::{Path, Slot};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum WalkKind {
    /// Removes the paths of dead sources. Its subjects are their owners.
    Sweep,
    /// Runs import again on what was received. Its subjects are owners.
    Reimport,
    /// Has every reader look again at the paths of its subjects, which are owners.
    Touch,
    /// Runs the decision again. Its subjects are next hops.
    Reselect,
}

/// A circular walk. A second request joins it and makes it go round once more from there, so a
/// thousand peers that fail together cost hardly more than one.
#[derive(Default)]
pub(super) struct Walk {
    subjects: Bitmap,
    next: Slot,
    end: Slot,
    remaining: u32,
    /// The dead sources. A sweep stops as soon as they have no paths.
    sources: Vec<SourceId>,
}

impl Rib {
    pub(super) fn start_walk(&mut self, id: TableId, kind: WalkKind, subject: u32) {
        let len = self.tables[id].len();
        if len > 0 {
            let walk = self.walks.entry((id, kind)).or_default();
            walk.subjects.insert(subject);
            walk.end = walk.end.max(len);
            walk.remaining = walk.end;
        }
    }

    pub(super) fn is_walking(&self, kind: WalkKind) -> bool {
        self.walks.keys().any(|&(_, other)| other == kind)
    }

    /// Ends a source: its paths lose every decision from now on, and are removed over the next
    /// slices. It takes over the caller's reference.
    pub(crate) fn flush(&mut self, id: TableId, source: SourceId) {
        let dead = &mut self.store.sources[source];
        dead.life = Life::Dead;
        if dead.received == 0 {
            self.store.sources.release(source);
            return;
        }
        let owner = dead.owner;
        self.start_walk(id, WalkKind::Sweep, owner.0.into());
        self.walks
            .get_mut(&(id, WalkKind::Sweep))
            .expect("the table has paths")
            .sources
            .push(source);
    }

    pub(super) fn run_walks<'a>(
        &mut self,
        import_rules: impl Fn(PeerId, Family) -> Option<&'a ImportRules>,
    ) {
        let mut walks = core::mem::take(&mut self.walks);
        let share = (SLICE / walks.len().max(1)).max(16);
        walks.retain(|&(id, kind), walk| {
            self.touch(id);
            // Passing a destination that is not concerned costs a small part of changing one.
            let mut budget = share * 16;
            let mut reimport = Reimport::default();
            while walk.remaining > 0 && budget > 0 {
                let slot = walk.next;
                walk.next = if slot + 1 < walk.end { slot + 1 } else { 0 };
                walk.remaining -= 1;
                let paths = self.tables[id].paths(slot);
                let subject = |path: &Path| match kind {
                    WalkKind::Reselect => self.store.get(path.set()).next_hop().0,
                    _ => path.owner().0.into(),
                };
                let concerned = paths.iter().filter(|path| walk.subjects.contains(subject(path)));
                let concerned: SmallVec<[Path; 4]> = concerned.copied().collect();
                budget = budget.saturating_sub(1 + paths.len() + 16 * concerned.len());
                for path in concerned {
                    match kind {
                        WalkKind::Sweep => self.sweep(id, slot, path),
                        WalkKind::Reimport => {
                            let peer = path.owner().peer().expect("only peers' paths are imported");
                            if let Some(rules) = import_rules(peer, self.tables[id].family) {
                                reimport.path(self, (id, slot), path, rules);
                            }
                        }
                        WalkKind::Touch => self.tables[id].touch(slot),
                        // The metric that peers are sent may include the next hop's cost.
                        WalkKind::Reselect if self.store.get(path.set()).has_aigp() => {
                            self.store.begin_epoch();
                            self.tables[id].reconsider(&self.store, slot);
                            self.tables[id].touch(slot);
                        }
                        WalkKind::Reselect => self.tables[id].reconsider(&self.store, slot),
                    }
                }
            }
            reimport.finish(self);
            for source in walk
                .sources
                .extract_if(.., |source| self.store.sources[*source].received == 0)
                .collect::<Vec<_>>()
            {
                self.store.sources.release(source);
            }
            walk.remaining > 0 && (kind != WalkKind::Sweep || !walk.sources.is_empty())
        });
        self.walks = walks;
    }

    fn sweep(&mut self, id: TableId, slot: Slot, path: Path) {
        if self.store.sources[self.store.get(path.set()).source()].life == Life::Dead {
            self.tables[id].remove(&mut self.store, slot, path.owner(), path.id());
        }
    }
}
