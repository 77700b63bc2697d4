//! The peers of a group share the policy run and the encoded attributes of each route.

use alloc::vec::Vec;

use bgp_wire::AttributesBuf;

use super::groups::Member;
use super::prepared::Prepared;
use crate::policy::Class;
use crate::rib::{Path, SetId, SetsVersion, Slot, View};

/// The most entries. It covers the routes that one turn of the loop can bring in.
const MAX_ENTRIES: usize = 2048;
/// Larger attributes are encoded for each peer, which bounds the cache to about 3 MiB.
const MAX_CACHED_LEN: usize = 1024;
/// The distance between the entries of one route in two groups. It is odd and far from any simple
/// fraction of the cache's size, so that groups seldom evict each other.
const GROUP_STRIDE: usize = 2731;

/// A direct-mapped cache of [`Prepared`] routes.
#[derive(Default)]
pub(super) struct Cache {
    entries: Vec<(Option<Key>, Prepared)>,
    uncached: Prepared,
    attributes: AttributesBuf,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Key {
    group: u64,
    version: SetsVersion,
    set: SetId,
    destination: Destination,
}

/// The destinations that an entry is for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Destination {
    Class(Class),
    /// The group then has one table, because such results are not cached for VRFs.
    One(Slot),
}

impl Cache {
    #[inline]
    pub(super) fn get(
        &mut self,
        member: &Member,
        table: View<'_>,
        slot: Slot,
        path: &Path,
    ) -> &Prepared {
        let (rules, group, set) = (member.rules(), member.group_id(), path.set());
        let route = table.route(path);
        let class = rules.classes.class(|| table.key(slot), |prefix| rules.state(route, prefix));
        let shared = member.others() > 0 && (class.is_some() || table.vrf().is_none());
        if !shared || route.attributes().as_bytes().len() > MAX_CACHED_LEN || !member.shares(route)
        {
            self.uncached.fill(rules, table, slot, path, &mut self.attributes);
            return &self.uncached;
        }
        let wanted = if class.is_none() { table.len() as usize } else { table.route_count() * 4 };
        let wanted = wanted.next_power_of_two().min(MAX_ENTRIES);
        if self.entries.len() < wanted {
            self.entries.resize_with(wanted, Default::default);
        }
        let place = class.map_or(slot as usize, |class| set.locality() + class.spread());
        let destination = class.map_or(Destination::One(slot), Destination::Class);
        let mask = self.entries.len() - 1;
        let (key, prepared) = &mut self.entries[(place + group as usize * GROUP_STRIDE) & mask];
        let wanted = Some(Key { group, version: table.sets_version(), set, destination });
        if *key != wanted {
            prepared.fill(rules, table, slot, path, &mut self.attributes);
            *key = wanted;
        }
        prepared
    }
}
