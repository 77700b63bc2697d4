//! Our own nexthop objects: a group for each set of hops that routes share, and its members.
//!
//! When an interface loses its carrier, the kernel itself takes its hops out of every group, so
//! all routes leave the link at once, however many they are. We never change a group. Routes move
//! to another, and one that nothing uses is deleted.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;

use super::complaints::Complaints;
use super::object::{Content, Object};
use super::objects::Objects;
use super::route::Hop;
use super::writer::Writer;
use crate::KernelRoutes;

/// An object belongs to no table, yet two speakers may share a protocol number if their tables
/// differ. So each table has a block of numbers, far above those that other programs count up to.
const FIRST_ID: u32 = 1 << 30;
const BLOCK_LEN: u32 = 1 << 18;
/// A prime, so that round table numbers get different blocks. All blocks lie below 2^31.
const BLOCKS: u32 = 4093;

pub(super) struct Groups {
    protocol: u8,
    block: Range<u32>,
    last_id: u32,
    members: BTreeMap<Hop, u32>,
    by_hops: BTreeMap<Vec<Hop>, u32>,
    /// Two groups have the same hops once the kernel has taken out those in which they differed.
    by_id: BTreeMap<u32, Vec<Hop>>,
    /// The sets for which the kernel gave us no group. They wait until something changes.
    refused: BTreeSet<Vec<Hop>>,
}

impl Groups {
    pub(super) fn new(options: &KernelRoutes) -> Self {
        let first = FIRST_ID + options.table % BLOCKS * BLOCK_LEN;
        let (members, by_hops, by_id, refused) = Default::default();
        let block = first..first + BLOCK_LEN;
        Self { protocol: options.protocol, block, last_id: first, members, by_hops, by_id, refused }
    }

    /// Learns which of the kernel's objects are ours, and says whether a group has changed.
    pub(super) fn adopt(&mut self, objects: &Objects) -> bool {
        let hop = |(id, object): (u32, &Object)| match object.content {
            Content::Hop(hop) => Some((id, hop)),
            _ => None,
        };
        let hops: BTreeMap<_, _> = self.ours(objects).filter_map(hop).collect();
        let group = |(id, object): (u32, &Object)| {
            let Content::Group(members) = &object.content else { return None };
            let members = members.iter().map(|member| hops.get(member).copied());
            let mut members = members.collect::<Option<Vec<_>>>()?;
            members.sort_unstable();
            Some((id, members))
        };
        let by_id: BTreeMap<_, _> = self.ours(objects).filter_map(group).collect();
        self.members = hops.into_iter().map(|(id, hop)| (hop, id)).collect();
        self.by_hops = by_id.iter().map(|(&id, hops)| (hops.clone(), id)).collect();
        std::mem::replace(&mut self.by_id, by_id) != self.by_id
    }

    pub(super) fn forget_refusals(&mut self) {
        self.refused.clear();
    }

    pub(super) fn holds(&self, id: u32, hops: &[Hop]) -> bool {
        self.by_id.get(&id).is_some_and(|held| held == hops)
    }

    /// The group with these hops, which is made if need be. Without one, the route must hold its
    /// hops itself.
    pub(super) fn get(
        &mut self,
        hops: &[Hop],
        objects: &mut Objects,
        writer: &mut Writer,
        complaints: &mut Complaints,
    ) -> Option<u32> {
        let known = self.by_hops.get(hops).copied();
        if known.is_some() || !objects.are_supported() || self.refused.contains(hops) {
            return known;
        }
        let made = self.make_group(hops, objects, writer);
        if let Err(error) = &made {
            self.refused.insert(hops.into());
            // A link that has just gone down is no fault, and the news of it is on its way.
            if error.kind() != io::ErrorKind::NetworkDown {
                complaints.add_lasting(format!(
                    "cannot make a nexthop group, so plain multipath is used: {error}"
                ));
            }
        }
        made.ok()
    }

    /// Deletes up to `limit` of our objects that nothing uses, and says how many it deleted. The
    /// kernel would delete a route together with its object.
    pub(super) fn collect(
        &mut self,
        limit: usize,
        is_used: impl Fn(u32) -> bool,
        objects: &mut Objects,
        writer: &mut Writer,
        complaints: &mut Complaints,
    ) -> usize {
        let members = objects.members();
        let ids = self.ours(objects).map(|(id, _)| id);
        let unused =
            ids.filter(|&id| !is_used(id) && !objects.is_lent(id) && !members.contains(&id));
        let mut deleted = 0;
        for id in unused.take(limit).collect::<Vec<_>>() {
            match writer.delete_object(id) {
                Ok(()) => {
                    objects.set(id, None);
                    deleted += 1;
                }
                Err(error) => {
                    complaints.add_lasting(format!("cannot remove nexthop {id}: {error}"))
                }
            }
        }
        if deleted > 0 {
            self.adopt(objects);
        }
        deleted
    }

    fn ours<'a>(&self, objects: &'a Objects) -> impl Iterator<Item = (u32, &'a Object)> + use<'a> {
        let protocol = self.protocol;
        objects.range(self.block.clone()).filter(move |(_, object)| object.protocol == protocol)
    }

    fn make_group(
        &mut self,
        hops: &[Hop],
        objects: &mut Objects,
        writer: &mut Writer,
    ) -> io::Result<u32> {
        let mut members = Vec::new();
        for &hop in hops {
            if !self.members.contains_key(&hop) {
                let id = self.make(Content::Hop(hop), objects, writer)?;
                self.members.insert(hop, id);
            }
            members.push(self.members[&hop]);
        }
        let id = self.make(Content::Group(members), objects, writer)?;
        self.by_hops.insert(hops.into(), id);
        self.by_id.insert(id, hops.into());
        Ok(id)
    }

    /// Numbers go round the block, so a route that the kernel dropped with its group is not taken
    /// for a user of the next group.
    fn make(
        &mut self,
        content: Content,
        objects: &mut Objects,
        writer: &mut Writer,
    ) -> io::Result<u32> {
        let object = Object { protocol: self.protocol, content };
        for id in (self.last_id + 1..self.block.end).chain(self.block.start..=self.last_id) {
            if objects.get(id).is_some() {
                continue;
            }
            match writer.add_object(id, &object) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => continue,
                added => added?,
            }
            objects.set(id, Some(object));
            self.last_id = id;
            return Ok(id);
        }
        Err(io::Error::other(format!("all {BLOCK_LEN} of our nexthop objects are in use")))
    }
}
