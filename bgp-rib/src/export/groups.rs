//! Peers with equal export rules form a group, whose members share their encoding.

use alloc::sync::{Arc, Weak};
use alloc::vec::Vec;

use super::rules::ExportRules;

/// All the groups that have members.
#[derive(Default)]
pub(super) struct Groups {
    groups: Vec<Weak<Group>>,
    last_id: u64,
}

struct Group {
    id: u64,
    rules: ExportRules,
}

/// One peer's place in a group. Dropping it leaves the group.
pub(super) struct Member(Arc<Group>);

impl Groups {
    pub(super) fn join(&mut self, rules: ExportRules) -> Member {
        self.groups.retain(|group| group.strong_count() > 0);
        let mut groups = self.groups.iter().filter_map(Weak::upgrade);
        Member(groups.find(|group| group.rules == rules).unwrap_or_else(|| {
            self.last_id += 1;
            let group = Arc::new(Group { id: self.last_id, rules });
            self.groups.push(Arc::downgrade(&group));
            group
        }))
    }
}

impl Member {
    /// A number that no other group has had.
    #[inline]
    pub(super) fn group_id(&self) -> u64 {
        self.0.id
    }

    #[inline]
    pub(super) fn rules(&self) -> &ExportRules {
        &self.0.rules
    }

    /// How many other members the group has. Only members keep a group alive.
    #[inline]
    pub(super) fn others(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}
