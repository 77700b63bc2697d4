//! Peers with equal export rules form a group, whose members share their encoding. So do peers whose
//! rules differ only in what `$peer-as` stands for, but for the routes that mention one of them.

use alloc::boxed::Box;
use alloc::sync::{Arc, Weak};
use alloc::vec::Vec;

use bgp_wire::Asn;

use super::rules::ExportRules;
use crate::rib::Route;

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
pub(super) struct Member {
    group: Arc<Group>,
    /// The peer's AS and its own rules, where they are not the group's.
    own: Option<Box<(Asn, ExportRules)>>,
}

impl Groups {
    pub(super) fn join(&mut self, mut rules: ExportRules, asn: Asn) -> Member {
        let mut own = None;
        if let Some(filter) = rules.shared.as_ref().map(|shared| shared.filter().clone()) {
            own = Some(Box::new((asn, rules.clone())));
            rules.filter = Some(filter);
        }
        self.groups.retain(|group| group.strong_count() > 0);
        let mut groups = self.groups.iter().filter_map(Weak::upgrade);
        let group = groups.find(|group| group.rules == rules).unwrap_or_else(|| {
            self.last_id += 1;
            let group = Arc::new(Group { id: self.last_id, rules });
            self.groups.push(Arc::downgrade(&group));
            group
        });
        Member { group, own }
    }
}

impl Member {
    /// A number that no other group has had.
    #[inline]
    pub(super) fn group_id(&self) -> u64 {
        self.group.id
    }

    /// The peer's own rules.
    #[inline]
    pub(super) fn rules(&self) -> &ExportRules {
        self.own.as_deref().map_or(&self.group.rules, |(_, rules)| rules)
    }

    pub(super) fn group_rules(&self) -> &ExportRules {
        &self.group.rules
    }

    /// Whether the group's rules and the peer's own do the same with a route.
    #[inline]
    pub(super) fn shares(&self, route: Route<'_>) -> bool {
        let Some((asn, ExportRules { shared: Some(shared), .. })) = self.own.as_deref() else {
            return true;
        };
        !shared.mentions(route.attributes(), *asn)
    }

    /// How many other members the group has. Only members keep a group alive.
    #[inline]
    pub(super) fn others(&self) -> usize {
        Arc::strong_count(&self.group) - 1
    }
}
