//! The prefixes that default routes depend on. Each is looked up once when its table has changed,
//! however many peers depend on it.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

use bgp_wire::Family;
use ipnet::IpNet;

use crate::peer_id::PeerId;
use crate::rib::{Owner, Rib, TableId, View};

/// A prefix that must have a best path in a unicast table.
pub(super) type Condition = (TableId, IpNet);

/// One family of one peer.
type Dependant = (PeerId, Family);

#[derive(Default)]
pub(super) struct Conditions(BTreeMap<TableId, WatchedTable>);

#[derive(Default)]
struct WatchedTable {
    /// The table's count of changes when its prefixes were last looked up.
    changes: Option<u64>,
    prefixes: BTreeMap<IpNet, Watched>,
}

struct Watched {
    /// Whose path is the best.
    owner: Option<Owner>,
    dependants: BTreeSet<Dependant>,
}

impl Conditions {
    /// Starts following a condition, and returns whether it is met.
    pub(super) fn watch(&mut self, rib: &Rib, (id, prefix): Condition, who: Dependant) -> bool {
        let watched = self.0.entry(id).or_default().prefixes.entry(prefix).or_insert_with(|| {
            Watched { owner: best_owner(rib.view(id), prefix), dependants: BTreeSet::new() }
        });
        watched.dependants.insert(who);
        is_met(prefix, watched.owner, who.0)
    }

    pub(super) fn unwatch(&mut self, (id, prefix): Condition, who: Dependant) {
        let Some(table) = self.0.get_mut(&id) else { return };
        let Some(watched) = table.prefixes.get_mut(&prefix) else { return };
        watched.dependants.remove(&who);
        if watched.dependants.is_empty() {
            table.prefixes.remove(&prefix);
        }
        if table.prefixes.is_empty() {
            self.0.remove(&id);
        }
    }

    /// Those whose condition may have changed since the last call, and whether it is now met.
    #[inline]
    pub(super) fn take_changes(&mut self, rib: &Rib) -> Vec<(Dependant, bool)> {
        let mut changes = Vec::new();
        for (&id, watched) in &mut self.0 {
            let table = rib.view(id);
            if watched.changes.replace(table.changes()) == Some(table.changes()) {
                continue;
            }
            for (&prefix, Watched { owner, dependants }) in &mut watched.prefixes {
                if core::mem::replace(owner, best_owner(table, prefix)) != *owner {
                    changes.extend(dependants.iter().map(|&it| (it, is_met(prefix, *owner, it.0))));
                }
            }
        }
        changes
    }
}

fn best_owner(table: View<'_>, prefix: IpNet) -> Option<Owner> {
    Some(table.best(table.find_prefix(prefix)?)?.owner())
}

/// Two routers that each send the other a default route while they have one would keep it for ever.
fn is_met(prefix: IpNet, owner: Option<Owner>, peer: PeerId) -> bool {
    owner.is_some_and(|owner| prefix.prefix_len() > 0 || owner != Owner::of_peer(peer))
}
