//! What the members announce and withdraw, drawn from a seed. It knows what can be wrong with a route,
//! but not what a route server should do about it.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use ipnet::IpNet;

use super::exchange::{Member, SERVER_ASN, Version, parse};
use super::route::{
    self, AS_SEQUENCE, AS_SET, ATOMIC_AGGREGATE, Route, UNKNOWN_NON_TRANSITIVE, UNKNOWN_TRANSITIVE,
};
use crate::bench::wire::{LOCAL_PREF, MED, ORIGIN};

/// How many routes a session announces in a round.
const ROUTES_PER_ROUND: usize = 4;

/// A private AS that is no member, for control communities to name.
pub(super) const STRANGER: u16 = 65000;

/// Bogons, their nearest neighbours that are none, and prefixes that are too short.
const ODD_IPV4: &str = "0.0.0.0/0 0.1.0.0/16 10.1.0.0/16 11.1.0.0/16 100.64.0.0/24 100.128.0.0/24 127.1.0.0/16 \
    169.254.1.0/24 172.31.0.0/16 172.32.0.0/16 192.0.2.0/24 192.0.3.0/24 192.88.99.0/24 192.168.1.0/24 198.19.0.0/16 \
    198.20.0.0/16 198.51.100.0/24 203.0.113.0/24 223.1.0.0/16 224.1.0.0/16 240.1.0.0/16 44.0.0.0/7 46.0.0.0/8";
const ODD_IPV6: &str = "::/0 64:ff9b::/48 1fff::/16 2001::/48 2001:1::/48 2001:2::/48 2001:2:1::/48 2001:3::/32 \
    2001:1f::/32 2001:2f::/32 2001:30::/32 2001:db8::/48 2001:db9::/48 2002:1::/32 3ffe:1::/32 4000::/16 fc00::/48 \
    fe80::/48 ff00::/16 2400::/11 2600::/12";

/// The same for ASes, with two that are free of transit and the route server's own.
const ODD_ASNS: [u32; 13] = [
    23456,
    64495,
    64496,
    64512,
    65535,
    131_071,
    131_072,
    4_199_999_999,
    4_200_000_000,
    u32::MAX,
    174,
    3356,
    SERVER_ASN,
];

pub(super) struct Script {
    rng: Rng,
    /// What each session has announced, by the member's host and whether it is IPv4.
    announced: BTreeMap<(u8, bool), BTreeSet<IpNet>>,
}

impl Script {
    pub(super) fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), announced: BTreeMap::new() }
    }

    /// The bodies of one session's UPDATEs in a round. The last is the member's [`marker`].
    pub(super) fn round(&mut self, round: u8, member: Member, version: Version) -> Vec<Vec<u8>> {
        let key = (member.host(), version == Version::V4);
        let mut held = self.announced.remove(&key).unwrap_or_default();
        let mut updates: Vec<_> =
            held.extract_if(.., |_| self.percent(25)).map(route::withdrawal).collect();
        for _ in 0..ROUTES_PER_ROUND {
            let (prefix, route) = self.route(member, version);
            held.insert(prefix);
            updates.push(route.announcement(prefix));
        }
        self.announced.insert(key, held);
        let mut last = plain(member, version, &[]);
        last.others.insert(MED, vec![0, 0, 0, round]);
        updates.push(last.announcement(marker(member, version)));
        updates
    }

    fn route(&mut self, member: Member, version: Version) -> (IpNet, Route) {
        let (customer, shared) = member.customer(version);
        let usual = version.choose(24, 48);
        let odd = self.pick(&Vec::from_iter(version.choose(ODD_IPV4, ODD_IPV6).split_whitespace()));
        let (mut prefix, behind) = match self.rng.u8(..100) {
            ..60 if member.is_careless() => (parse(odd), Vec::new()),
            // Few prefixes and many members, so that each prefix has several paths.
            ..50 => (self.within(shared, usual, 3), vec![customer; self.rng.usize(1..=3)]),
            50..95 => (self.within(member.own_space(version), usual, 8), Vec::new()),
            _ => (self.any_member().own_space(version), Vec::new()),
        };
        let mut route = plain(member, version, &behind);
        let is_blackhole = self.percent(8);
        if is_blackhole && self.percent(50) {
            route.large.insert([SERVER_ASN, 666, 0]);
        } else if is_blackhole {
            route.communities.insert([65535, 666]);
        } else if self.percent(6) {
            // GRACEFUL_SHUTDOWN.
            route.communities.insert([65535, 0]);
        }
        if prefix.prefix_len() == usual && self.percent(if is_blackhole { 70 } else { 5 }) {
            let len = self.pick(&[usual + 1, prefix.max_prefix_len()]);
            prefix = self.within(prefix, len, 1);
        }
        if self.percent(20) {
            self.spoil(&mut route, version);
        }
        for _ in 0..self.pick(&[0, 0, 1, 1, 2, 3, 5]) {
            self.steer(&mut route);
        }
        self.decorate(&mut route, member, version);
        (prefix, route)
    }

    /// One mistake, or something at the very edge of one.
    fn spoil(&mut self, route: &mut Route, version: Version) {
        let (other, path) = (self.any_member(), &mut route.path[0].1);
        let first = path[0];
        match self.rng.u8(..9) {
            0 => path.push(4000),
            1 => path.insert(0, other.asn()),
            2 => route.next_hop = vec![version.address(other.host())],
            3 => route.next_hop = vec![parse(version.choose("198.51.100.1", "2001:db8:1::1"))],
            4 => _ = path.splice(..0, vec![first; self.rng.usize(32..=33) - path.len()]),
            5 => route.path.push((AS_SET, vec![first, 4000])),
            _ => _ = path.splice(..0, [first, self.pick(&ODD_ASNS)]),
        }
    }

    /// One control community, for one member or for all, in either form.
    fn steer(&mut self, route: &mut Route) {
        let server = SERVER_ASN as u16;
        let prepends = [(65501, 101), (65502, 102), (65503, 103)];
        let others = [(0, 0), (0, 0), (server, 1), (65281, 901), (65282, 902)];
        let (standard, function) = self.pick(&[&prepends[..], &others].concat());
        let to_all = function != 1 && self.percent(30);
        // A few members are named often, so that requests meet and contradict each other.
        let named = Member::all().nth(self.rng.usize(..4)).filter(|_| self.percent(60));
        let asn = if self.percent(3) {
            STRANGER.into()
        } else {
            named.unwrap_or_else(|| self.any_member()).asn()
        };
        match u16::try_from(asn) {
            Ok(asn) if self.percent(50) => {
                route.communities.insert([standard, if to_all { server } else { asn }])
            }
            _ => route.large.insert([SERVER_ASN, function, if to_all { 0 } else { asn }]),
        };
        // "To nobody" mostly comes with exceptions.
        if to_all && function == 0 {
            route
                .communities
                .extend(u16::try_from(self.any_member().asn()).map(|asn| [server, asn]));
            route.large.insert([SERVER_ASN, 1, self.any_member().asn()]);
        }
    }

    /// Attributes that are meant for the other members, or for nobody.
    fn decorate(&mut self, route: &mut Route, member: Member, version: Version) {
        let attributes = [
            (ORIGIN, vec![self.rng.u8(1..=2)]),
            (MED, vec![0, 0, 0, self.rng.u8(..)]),
            (LOCAL_PREF, vec![0, 0, 9, 9]),
            (ATOMIC_AGGREGATE, Vec::new()),
            (UNKNOWN_TRANSITIVE, vec![1, 2, 3]),
            (UNKNOWN_NON_TRANSITIVE, vec![4, 5]),
        ];
        route.others.extend(attributes.into_iter().filter(|_| self.percent(10)));
        // One of the member's own, NO_EXPORT and NO_ADVERTISE.
        let communities = [[1000, 7], [65535, 65281], [65535, 65282]];
        route.communities.extend(communities.into_iter().filter(|_| self.percent(6)));
        route.large.extend(self.percent(10).then_some([member.asn(), 1, 2]));
        // A Route Origin, and a link bandwidth, which is not transitive.
        let extended = [[0, 3, 3, 232, 0, 0, 0, 1], [0x40, 4, 3, 232, 0x4b, 0, 0, 0]];
        route.extended.extend(extended.into_iter().filter(|_| self.percent(6)));
        if version == Version::V6 && self.percent(20) {
            route.next_hop.push(parse(&format!("fe80::{}", member.host())));
        }
    }

    /// One of the first `choices` prefixes of this length in a space.
    fn within(&mut self, space: IpNet, len: u8, choices: usize) -> IpNet {
        let mut subnets = space.subnets(len).expect("the space is larger");
        subnets.nth(self.rng.usize(..choices)).expect("the space has that many")
    }

    fn any_member(&mut self) -> Member {
        self.pick(&Vec::from_iter(Member::all()))
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.rng.usize(..items.len())]
    }

    fn percent(&mut self, chance: u8) -> bool {
        self.rng.u8(..100) < chance
    }
}

/// A prefix that only this member announces, with the round as its MED. A route server that has
/// passed it on has read the whole round.
pub(super) fn marker(member: Member, version: Version) -> IpNet {
    let host = member.host();
    parse(&version.choose(format!("40.{host}.255.0/24"), format!("2a00:{host}:ffff::/48")))
}

fn plain(member: Member, version: Version, behind: &[u32]) -> Route {
    Route {
        next_hop: vec![version.address(member.host())],
        path: vec![(AS_SEQUENCE, [&[member.asn()], behind].concat())],
        others: [(ORIGIN, vec![0])].into(),
        ..Route::default()
    }
}
