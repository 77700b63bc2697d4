//! The peers of a group share the policy run and the encoded attributes of each route.

use alloc::vec::Vec;

use bgp_wire::AttributesBuf;

use super::groups::Member;
use super::prepared::Prepared;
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
    /// Only where the rules read the destination. The group then has one table, because such
    /// results are not cached for VRFs.
    slot: Option<Slot>,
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
        let slot_key = rules.reads_nlri().then_some(slot);
        let shared = member.others() > 0 && (slot_key.is_none() || table.vrf().is_none());
        let route = table.route(path);
        if !shared || route.attributes().as_bytes().len() > MAX_CACHED_LEN || !member.shares(route)
        {
            self.uncached.fill(rules, table, slot, path, &mut self.attributes);
            return &self.uncached;
        }
        let wanted =
            if slot_key.is_some() { table.len() as usize } else { table.route_count() * 4 };
        let wanted = wanted.next_power_of_two().min(MAX_ENTRIES);
        if self.entries.len() < wanted {
            self.entries.resize_with(wanted, Default::default);
        }
        let place = slot_key.map_or(set.locality(), |slot| slot as usize);
        let mask = self.entries.len() - 1;
        let (key, prepared) = &mut self.entries[(place + group as usize * GROUP_STRIDE) & mask];
        let wanted = Some(Key { group, version: table.sets_version(), set, slot: slot_key });
        if *key != wanted {
            prepared.fill(rules, table, slot, path, &mut self.attributes);
            *key = wanted;
        }
        prepared
    }
}
