//! The speaker's copy of the host's routes and next hop objects.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

use ipnet::IpNet;

use super::interfaces::Interfaces;
use crate::api::{HostRoute, Leg, Way};

/// A group may name other objects. Linux allows one level of that, and this leaves room for more.
const MAX_OBJECT_DEPTH: usize = 4;
/// The most objects that are looked at for one route.
const MAX_OBJECTS_PER_ROUTE: usize = 4096;

#[derive(Default)]
pub(super) struct Mirror {
    /// The routes of a prefix are in the order of the host's preference. No list is empty.
    routes: BTreeMap<IpNet, Box<[HostRoute]>>,
    objects: BTreeMap<u32, Way>,
    /// The prefixes that have a connected route, live or not.
    connected: BTreeSet<IpNet>,
}

impl Mirror {
    /// Returns whether the prefix is or was a connected subnet.
    pub(super) fn set_routes(&mut self, prefix: IpNet, routes: Vec<HostRoute>) -> bool {
        let (was_connected, is_connected) =
            (self.connected.remove(&prefix), routes.iter().any(|it| it.connected));
        self.connected.extend(is_connected.then_some(prefix));
        if routes.is_empty() {
            self.routes.remove(&prefix);
        } else {
            self.routes.insert(prefix, routes.into());
        }
        was_connected || is_connected
    }

    pub(super) fn set_object(&mut self, id: u32, way: Option<Way>) {
        match way {
            Some(way) => self.objects.insert(id, way),
            None => self.objects.remove(&id),
        };
    }

    pub(super) fn prefixes(&self) -> impl Iterator<Item = IpNet> {
        self.routes.keys().copied()
    }

    /// Those that are this prefix or lie within it.
    pub(super) fn within(&self, outer: IpNet) -> impl Iterator<Item = IpNet> {
        let following = self.routes.range(outer..).map(|(&prefix, _)| prefix);
        following.take_while(move |prefix| outer.contains(prefix))
    }

    /// The prefixes that have a connected route, live or not.
    pub(super) fn connected(&self) -> impl Iterator<Item = IpNet> {
        self.connected.iter().copied()
    }

    /// The routes to a prefix that work, the preferred one first. Each comes with what it does now:
    /// its live legs, or a discard.
    pub(super) fn live<'a>(
        &'a self,
        prefix: IpNet,
        interfaces: &'a Interfaces,
    ) -> impl Iterator<Item = (&'a HostRoute, Way)> {
        let routes = self.routes.get(&prefix).into_iter().flatten();
        routes.filter_map(|route| Some((route, self.live_way(&route.way, interfaces)?)))
    }

    fn live_way(&self, way: &Way, interfaces: &Interfaces) -> Option<Way> {
        let (mut legs, mut discard) = (Vec::<Leg>::new(), None);
        let mut pending = alloc::vec![(way, 0)];
        for _ in 0..MAX_OBJECTS_PER_ROUTE {
            match pending.pop() {
                None => break,
                Some((Way::Discard(kind), _)) => discard = Some(*kind),
                Some((Way::Legs(all), _)) => {
                    legs.extend(
                        all.iter().filter(|leg| interfaces.is_live(&leg.interface)).cloned(),
                    );
                }
                Some((Way::Objects(ids), depth)) if depth < MAX_OBJECT_DEPTH => {
                    let members = ids.iter().filter_map(|id| self.objects.get(id));
                    pending.extend(members.map(|member| (member, depth + 1)));
                }
                Some(_) => {}
            }
        }
        if legs.is_empty() { discard.map(Way::Discard) } else { Some(Way::Legs(legs.into())) }
    }
}
