//! Tables that look like the Internet's, and the bytes that feeders send of them.
//!
//! Prefixes are scattered and in random order. They come in groups that share a path, about five to
//! a group, with half of the groups holding one. Each feeder has a path of its own for each group.

use std::collections::hash_map::Entry;
use std::net::Ipv6Addr;
use std::ops::Range;
use std::rc::Rc;

use fastrand::Rng;
use foldhash::{HashMap, HashMapExt};

use super::wire::{self, Family, Nlri, Path};

/// A route's position in its table.
pub(super) type RouteId = u32;

/// For each route, the [`Path::mark`] of the path that a receiver should hold, or 0 for none.
pub(super) type Marks = Rc<[u32]>;

/// The prefixes of a load.
pub(super) struct Table {
    pub(super) family: Family,
    feeders: usize,
    routes: Vec<Nlri>,
    index: HashMap<Nlri, RouteId>,
    groups: Vec<Group>,
}

struct Group {
    routes: Range<RouteId>,
    vpn: u32,
    /// The path, for a table that was recorded and not made up.
    recorded: Option<Path>,
}

impl Table {
    /// Makes up `size` routes, which in the VPN family are spread over `vpns` route targets.
    pub(super) fn synthetic(family: Family, size: usize, feeders: usize, vpns: u32) -> Table {
        let mut table = Table::empty(family, feeders, size);
        let mut rng = Rng::with_seed(1);
        while table.len() < size {
            let many = 2 + (-7.5 * (1.0 - rng.f64()).ln()) as usize;
            let end = size.min(table.len() + if rng.bool() { 1 } else { many });
            let (start, vpn) = (table.len() as RouteId, table.groups.len() as u32 % vpns);
            while table.len() < end {
                table.insert(random_prefix(family, vpn, &mut rng));
            }
            table.groups.push(Group { routes: start..end as RouteId, vpn, recorded: None });
        }
        table
    }

    /// An IPv4 table with given paths, for one feeder.
    pub(super) fn recorded(groups: Vec<(Path, Vec<Nlri>)>) -> Table {
        let mut table = Table::empty(Family::Ipv4, 1, 0);
        for (path, routes) in groups {
            let start = table.len() as RouteId;
            routes.into_iter().for_each(|route| table.insert(route));
            let routes = start..table.len() as RouteId;
            table.groups.push(Group { routes, vpn: 0, recorded: Some(path) });
        }
        table
    }

    pub(super) fn len(&self) -> usize {
        self.routes.len()
    }

    /// The route that has this NLRI, whatever its label, and the NLRI that was sent for it.
    pub(super) fn find(&self, nlri: Nlri) -> Option<(RouteId, &Nlri)> {
        self.index.get(&nlri.key(self.family)).map(|&id| (id, &self.routes[id as usize]))
    }

    /// Every route, group by group, in an order of this feeder's own.
    pub(super) fn in_order_of(&self, feeder: usize) -> Vec<RouteId> {
        let mut groups: Vec<_> = self.groups.iter().map(|group| group.routes.clone()).collect();
        Rng::with_seed(feeder as u64).shuffle(&mut groups);
        groups.into_iter().flatten().collect()
    }

    /// The UPDATEs that announce `routes` with a feeder's paths. Neighbours in one group share one.
    pub(super) fn announce(&self, feeder: usize, mut routes: &[RouteId]) -> Rc<[u8]> {
        let mut out = Vec::new();
        while let Some(&first) = routes.first() {
            let group = self.groups.partition_point(|group| group.routes.end <= first);
            let run = routes.iter().take_while(|id| self.groups[group].routes.contains(id)).count();
            self.path(group, feeder).announce(self.family, &self.nlri(&routes[..run]), &mut out);
            routes = &routes[run..];
        }
        out.into()
    }

    /// The UPDATEs that withdraw `routes`.
    pub(super) fn withdraw(&self, routes: &[RouteId]) -> Rc<[u8]> {
        let mut out = Vec::new();
        wire::withdraw(self.family, &self.nlri(routes), &mut out);
        out.into()
    }

    /// The winning paths once every feeder has sent everything, for a receiver that asks for the
    /// route targets of `vpns`, or for all.
    pub(super) fn winners(&self, vpns: Option<Range<u32>>) -> Marks {
        let mut marks = Vec::with_capacity(self.len());
        for (number, group) in self.groups.iter().enumerate() {
            let wanted = vpns.as_ref().is_none_or(|vpns| vpns.contains(&group.vpn));
            let mark = if wanted { self.path(number, number % self.feeders).mark() } else { 0 };
            marks.resize(group.routes.end as usize, mark);
        }
        marks.into()
    }

    /// No path for any route.
    pub(super) fn nothing(&self) -> Marks {
        vec![0; self.len()].into()
    }

    fn empty(family: Family, feeders: usize, capacity: usize) -> Table {
        let index = HashMap::with_capacity(capacity);
        Table { family, feeders, routes: Vec::new(), index, groups: Vec::new() }
    }

    fn insert(&mut self, route: Nlri) {
        if let Entry::Vacant(entry) = self.index.entry(route.key(self.family)) {
            entry.insert(self.routes.len() as RouteId);
            self.routes.push(route);
        }
    }

    fn nlri(&self, routes: &[RouteId]) -> Vec<Nlri> {
        routes.iter().map(|&id| self.routes[id as usize]).collect()
    }

    /// The feeders take turns at having the shortest AS path, so winners are spread evenly.
    fn path(&self, group: usize, feeder: usize) -> Path {
        if let Some(path) = &self.groups[group].recorded {
            return path.clone();
        }
        let shortest = Rng::with_seed(group as u64).u8(3..=if self.feeders > 1 { 5 } else { 6 });
        let mut rng = Rng::with_seed((feeder as u64 + 1) << 32 | group as u64);
        let wins = feeder == group % self.feeders;
        let hops = if wins { shortest } else { rng.u8(6.min(shortest + 1)..=6) };
        let as_path: Vec<u32> = (0..hops).map(|_| random_asn(&mut rng)).collect();
        let communities = (0..rng.u8(0..=8)).map(|_| rng.u32(1 << 16..64_000 << 16)).collect();
        let mut path = internal_path(self.family, feeder, 0, &as_path, None, communities);
        if self.family == Family::Vpn {
            let target = wire::route_target(self.groups[group].vpn);
            wire::attribute(wire::EXTENDED_COMMUNITIES, &target, &mut path.attributes);
        }
        path
    }
}

/// These marks, with no path for `routes`.
pub(super) fn without(marks: &Marks, routes: &[RouteId]) -> Marks {
    let mut marks = marks.to_vec();
    routes.iter().for_each(|&route| marks[route as usize] = 0);
    marks.into()
}

/// These marks, with no path for any route but the first.
pub(super) fn first_only(marks: &Marks) -> Marks {
    let mut first = vec![0; marks.len()];
    first[0] = marks[0];
    first.into()
}

/// A path as an internal peer sends it. The next hop is on the link to the daemon, and the
/// communities are sorted, because some daemons sort them.
pub(super) fn internal_path(
    family: Family,
    peer: usize,
    origin: u8,
    as_path: &[u32],
    med: Option<&[u8]>,
    mut communities: Vec<u32>,
) -> Path {
    let octets = |numbers: &[u32]| numbers.iter().flat_map(|n| n.to_be_bytes()).collect::<Vec<_>>();
    let mut attributes = Vec::new();
    wire::attribute(wire::ORIGIN, &[origin], &mut attributes);
    let segment: &[u8] = if as_path.is_empty() { &[] } else { &[2, as_path.len() as u8] };
    wire::attribute(wire::AS_PATH, &[segment, &octets(as_path)].concat(), &mut attributes);
    if let Some(med) = med {
        wire::attribute(wire::MED, med, &mut attributes);
    }
    wire::attribute(wire::LOCAL_PREF, &100u32.to_be_bytes(), &mut attributes);
    communities.sort_unstable();
    communities.dedup();
    if !communities.is_empty() {
        wire::attribute(wire::COMMUNITIES, &octets(&communities), &mut attributes);
    }
    let host = 10 + (peer % 200) as u8;
    let next_hop = match family {
        Family::Ipv4 | Family::Rtc => vec![10, 0, 0, host],
        Family::Ipv6 => Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, host.into()).octets().to_vec(),
        Family::Vpn => [&[0; 8][..], &[10, 0, 0, host]].concat(),
    };
    Path { next_hop, attributes }
}

/// A public AS number, a fifth of them of four octets, and never AS_TRANS.
fn random_asn(rng: &mut Rng) -> u32 {
    match rng.u8(0..5) {
        0 => rng.u32(131_072..400_000),
        1 | 2 => rng.u32(1..23_456),
        _ => rng.u32(23_457..64_000),
    }
}

fn random_prefix(family: Family, vpn: u32, rng: &mut Rng) -> Nlri {
    const IPV4_LENGTHS: [u8; 20] =
        [24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 23, 23, 22, 22, 21, 20, 19, 16];
    const IPV6_LENGTHS: [u8; 10] = [48, 48, 48, 48, 48, 44, 40, 36, 32, 29];
    if family == Family::Ipv6 {
        let bits = IPV6_LENGTHS[rng.usize(..IPV6_LENGTHS.len())];
        return Nlri::new(bits, rng.u128(0x2400 << 112..0x2d00 << 112));
    }
    // Outside 10/8, where the next hops are, and outside loopback and multicast.
    let address =
        if rng.bool() { rng.u32(11 << 24..127 << 24) } else { rng.u32(128 << 24..224 << 24) };
    let bits = IPV4_LENGTHS[rng.usize(..IPV4_LENGTHS.len())];
    match family {
        Family::Vpn => Nlri::vpn(vpn, bits, address),
        _ => Nlri::new(bits, u128::from(address) << 96),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_hold_about_five_prefixes_and_half_of_them_one() {
        let table = Table::synthetic(Family::Ipv4, 50_000, 1, 1);
        let singles = table.groups.iter().filter(|group| group.routes.len() == 1).count();
        assert_eq!(table.len(), 50_000);
        assert!((9_500..10_500).contains(&table.groups.len()), "{}", table.groups.len());
        assert!((4_700..5_300).contains(&singles), "{singles}");
    }
}
