//! Peers with equal export rules share the policy run and the encoded attributes of each set.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use bgp_wire::{Announcement, AttributesBuf, NextHop, RouteTarget};
use bytes::BytesMut;
use smallvec::SmallVec;

use super::page::Pages;
use super::rules::{Denial, ExportRules};
use crate::api::Withheld;
use crate::store::{SetId, Store};
use crate::table::{Entry, Path, Slot, Table};

/// The most entries. It covers the sets that one turn of the loop can bring in.
const MAX_ENTRIES: usize = 2048;
/// Larger attributes are encoded for each peer, which bounds the cache to about 3 MiB.
const MAX_CACHED_LEN: usize = 1024;

/// Export rules that several peers may have.
pub(crate) struct Group {
    pub(super) id: u64,
    pub(crate) rules: ExportRules,
}

#[derive(Default)]
pub(crate) struct Groups {
    groups: Vec<Arc<Group>>,
    last_id: u64,
}

/// A direct-mapped cache of [`Prepared`] sets.
#[derive(Default)]
pub(crate) struct Cache {
    entries: Vec<(Option<Key>, Prepared)>,
    uncached: Prepared,
    attributes: AttributesBuf,
    pub(super) pages: Pages,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Key {
    group: u64,
    epoch: u64,
    set: SetId,
    /// The table is not needed: a set with a policy that reads the NLRI is never cached for a VRF.
    slot: Option<Slot>,
}

/// One set, as the peers of one group are sent it.
pub(crate) struct Prepared {
    pub(crate) next_hop: Result<NextHop, Denial>,
    pub(super) address: IpAddr,
    pub(super) announcement: Announcement,
    /// Equal for equal attributes, next hop and tail, and taken as proof of that: it has 64 bits
    /// from a seed that no peer knows, and is compared with a few thousand others at most.
    pub(super) fingerprint: u64,
    /// The targets after policy, in VPN families.
    pub(super) targets: SmallVec<[RouteTarget; 1]>,
    /// An UPDATE with these attributes has room for any NLRI.
    roomy: bool,
}

impl Groups {
    pub(crate) fn join(&mut self, rules: ExportRules) -> Arc<Group> {
        self.groups.retain(|group| Arc::strong_count(group) > 1);
        if let Some(group) = self.groups.iter().find(|group| group.rules == rules) {
            return Arc::clone(group);
        }
        self.last_id += 1;
        let group = Arc::new(Group { id: self.last_id, rules });
        self.groups.push(Arc::clone(&group));
        group
    }
}

impl Cache {
    #[inline]
    pub(super) fn get(
        &mut self,
        group: &Arc<Group>,
        store: &Store,
        table: &Table,
        slot: Slot,
        path: &Path,
    ) -> &Prepared {
        let (rules, set) = (&group.rules, path.set());
        let slot_key = rules.reads_nlri().then_some(slot);
        // One reference is the list's and one is the caller's.
        let shared = Arc::strong_count(group) > 2 && (slot_key.is_none() || table.vrf.is_none());
        if !shared || store.get(set).attributes().as_bytes().len() > MAX_CACHED_LEN {
            self.uncached.fill(rules, store, table, slot, path, &mut self.attributes);
            return &self.uncached;
        }
        let wanted = if slot_key.is_some() { table.len() as usize } else { store.len() * 4 };
        let wanted = wanted.next_power_of_two().min(MAX_ENTRIES);
        if self.entries.len() < wanted {
            self.entries.resize_with(wanted, Default::default);
        }
        // Sets that arrived together lie together, so they map to different entries.
        let place = slot_key.unwrap_or(set.0 / 16) as usize + group.id as usize * 2731;
        let mask = self.entries.len() - 1;
        let (key, prepared) = &mut self.entries[place & mask];
        let wanted = Some(Key { group: group.id, epoch: store.epoch, set, slot: slot_key });
        if *key != wanted {
            prepared.fill(rules, store, table, slot, path, &mut self.attributes);
            *key = wanted;
        }
        prepared
    }
}

impl Default for Prepared {
    fn default() -> Self {
        Self {
            next_hop: Err(Withheld::NoSession.into()),
            address: Ipv4Addr::UNSPECIFIED.into(),
            announcement: Announcement::default(),
            fingerprint: 0,
            targets: SmallVec::new(),
            roomy: true,
        }
    }
}

impl Prepared {
    /// Runs the rules on a path. `attributes` is left with what is sent.
    pub(crate) fn fill(
        &mut self,
        rules: &ExportRules,
        store: &Store,
        table: &Table,
        slot: Slot,
        path: &Path,
        attributes: &mut AttributesBuf,
    ) {
        let set = store.get(path.set());
        self.next_hop = rules.export(store, set, || table.nlri(store, slot, path), attributes);
        let Ok(next_hop) = self.next_hop else { return };
        let attributes = attributes.view();
        if self.announcement.prepare(rules.family, &next_hop, attributes, &rules.encoding).is_err()
        {
            self.next_hop = Err(Withheld::TooLarge.into());
            return;
        }
        self.address = next_hop.address();
        // A two-octet peer gets the path twice; headers, next hop and one NLRI are under 256.
        self.roomy = attributes.as_bytes().len() * 2 + 256 < rules.encoding.max_len;
        let tail = if set.via() == crate::store::Via::Native { set.tail() } else { &[] };
        self.fingerprint = store.hashing.hash((attributes.as_bytes(), next_hop, tail));
        self.targets.clear();
        if rules.family.is_vpn() {
            self.targets.extend(attributes.route_targets());
        }
    }

    /// Whether an UPDATE with these attributes has room for the entry.
    #[inline]
    pub(super) fn fits(&self, table: &Table, entry: Entry, tail: &[u8]) -> bool {
        self.roomy
            || table.keys.write(&mut self.announcement.begin(&mut BytesMut::new()), &[entry], tail)
                == 1
    }
}
