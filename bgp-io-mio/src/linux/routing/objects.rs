//! A copy of the kernel's nexthop objects, whoever made them.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;

use super::Epoch;
use super::complaints::Complaints;
use super::object::{Content, Object, RTM_GETNEXTHOP, Request};
use crate::host::netlink::{LISTING_TRIES, Netlink};

#[derive(Default)]
pub(super) struct Objects {
    by_id: BTreeMap<u32, Object>,
    /// Those that have changed since the speaker was told of them.
    changed: BTreeSet<u32>,
    /// Those that a route uses which is not ours, with the last scan that saw such a route.
    lent: BTreeMap<u32, Epoch>,
    are_supported: bool,
}

impl Objects {
    /// Lists them again. `false`: they kept changing, so some that are gone may still be here.
    pub(super) fn refresh(&mut self, complaints: &mut Complaints) -> io::Result<bool> {
        let mut netlink = Netlink::open()?;
        netlink.await_changes()?;
        for _ in 0..LISTING_TRIES {
            let mut seen = BTreeSet::new();
            let listed = netlink.dump(RTM_GETNEXTHOP, &Request::default(), |message| {
                match Object::parse(message.payload) {
                    Ok((id, object)) => {
                        seen.insert(id);
                        self.set(id, Some(object));
                    }
                    Err(error) => complaints.add_lasting(error.to_string()),
                }
            });
            match listed {
                Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => return Ok(true),
                Err(error) => return Err(error),
                Ok(is_whole) => {
                    self.are_supported = true;
                    if is_whole {
                        let gone = self.by_id.extract_if(.., |id, _| !seen.contains(id));
                        self.changed.extend(gone.map(|(id, _)| id));
                        return Ok(true);
                    }
                }
            }
        }
        Ok(false)
    }

    pub(super) fn are_supported(&self) -> bool {
        self.are_supported
    }

    pub(super) fn get(&self, id: u32) -> Option<&Object> {
        self.by_id.get(&id)
    }

    pub(super) fn range(&self, ids: Range<u32>) -> impl Iterator<Item = (u32, &Object)> {
        self.by_id.range(ids).map(|(&id, object)| (id, object))
    }

    pub(super) fn set(&mut self, id: u32, object: Option<Object>) {
        if self.get(id) != object.as_ref() {
            self.changed.insert(id);
            match object {
                Some(object) => self.by_id.insert(id, object),
                None => self.by_id.remove(&id),
            };
        }
    }

    /// The objects that some group holds.
    pub(super) fn members(&self) -> BTreeSet<u32> {
        let groups = self.by_id.values().filter_map(|object| match &object.content {
            Content::Group(members) => Some(members),
            _ => None,
        });
        groups.flatten().copied().collect()
    }

    /// Notes that a route which is not ours uses this object, and would go with it.
    pub(super) fn lend(&mut self, id: u32, epoch: Epoch) {
        self.lent.insert(id, epoch);
    }

    pub(super) fn is_lent(&self, id: u32) -> bool {
        self.lent.contains_key(&id)
    }

    /// Takes back what no route of the scan `epoch` used.
    pub(super) fn expire_loans(&mut self, epoch: Epoch) {
        self.lent.retain(|_, seen| *seen == epoch);
    }

    pub(super) fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    pub(super) fn pop_changed(&mut self) -> Option<u32> {
        self.changed.pop_first()
    }

    pub(super) fn mark_all_changed(&mut self) {
        self.changed.extend(self.by_id.keys());
    }
}
