//! What a seed expands to: rounds of random operations on the host, and of routes from its peers.
//!
//! The generator does not model the kernel. It leans toward operations that can succeed, and the
//! kernel refuses the others.

use std::net::IpAddr;

use anyhow::Result;
use fastrand::Rng;
use ipnet::IpNet;

use super::feeder::FEEDERS;
use super::plan::Version::{self, V4, V6};
use super::plan::{INTERIOR, LINKS, METRIC, NEXT_HOPS, PROTOCOL, RECURSIVE, SUBNET};

const ROUNDS: usize = 10;
/// Other programs' objects have the numbers from 1: first single hops, and then groups.
const SINGLE_OBJECTS: u32 = 5;
const GROUPS: u32 = 2;

#[derive(Clone)]
pub(super) struct Script {
    /// The setting `nexthop_compat_mode`: a route that has an object also lists the object's hops.
    pub(super) lists_objects: bool,
    /// The setting `ignore_routes_with_linkdown`.
    pub(super) ignores_linkdown: bool,
    pub(super) rounds: Vec<Round>,
}

#[derive(Clone)]
pub(super) struct Round {
    /// The speaker is stopped with SIGSTOP during the operations.
    pub(super) is_paused: bool,
    pub(super) operations: Vec<Operation>,
    /// The speaker is judged afterwards. Otherwise the next round meets it still at work.
    pub(super) rests: bool,
}

#[derive(Clone)]
pub(super) enum Operation {
    /// An `ip` command.
    Ip(String),
    /// An `ip` command on a link, and a wait until the kernel has acted on the change of carrier.
    Link { command: String, name: String },
    /// An `ip` command that meddles with what is the speaker's, and so is not for the twin.
    Damage(String),
    /// An `ip` command that changes nothing, repeated until the speaker's socket overflows.
    Flood(Flood),
    /// A peer announces a route with this next hop, or withdraws it.
    Update { feeder: usize, prefix: IpNet, next_hop: Option<IpAddr> },
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Flood {
    Routes,
    Addresses,
}

impl Script {
    pub(super) fn new(seed: u64) -> Script {
        let names = std::array::from_fn(|link| format!("eth{link}"));
        let mut maker = Generator {
            rng: Rng::with_seed(seed),
            names,
            has_carrier: [false; LINKS],
            undo: Vec::new(),
        };
        let mut rounds = vec![Round { is_paused: false, operations: maker.start(), rests: true }];
        for number in 1..=ROUNDS {
            rounds.push(maker.round(rounds[number - 1].rests));
        }
        Script { lists_objects: maker.chance(70), ignores_linkdown: maker.chance(30), rounds }
    }

    /// Drops rounds, and then single operations, for as long as the script still `fails`.
    pub(super) fn shrink(&mut self, mut fails: impl FnMut(&Script) -> Result<bool>) -> Result<()> {
        for round in (0..self.rounds.len()).rev() {
            let mut run = self.rounds[round].operations.len();
            while run > 0 {
                for start in (0..self.rounds[round].operations.len()).step_by(run).rev() {
                    let mut smaller = self.clone();
                    let operations = &mut smaller.rounds[round].operations;
                    operations.drain(start..operations.len().min(start + run));
                    if fails(&smaller)? {
                        *self = smaller;
                    }
                }
                run = if run > 4 { run / 4 } else { usize::from(run > 1) };
            }
        }
        Ok(())
    }
}

struct Generator {
    rng: Rng,
    /// The name that each link has now.
    names: [String; LINKS],
    /// The links that are sure to have carrier.
    has_carrier: [bool; LINKS],
    /// Commands that undo earlier ones.
    undo: Vec<String>,
}

impl Generator {
    /// Working links, a BGP route through each next hop, and some routes and objects.
    fn start(&mut self) -> Vec<Operation> {
        let mut operations: Vec<_> = (0..LINKS).flat_map(|link| self.mend_link(link)).collect();
        for version in Version::BOTH {
            operations.extend(NEXT_HOPS.iter().enumerate().map(|(number, next_hop)| {
                let (prefix, next_hop) = (version.destination(number), version.address(next_hop));
                Operation::Update { feeder: 0, prefix, next_hop: Some(next_hop) }
            }));
        }
        operations.extend((0..6).map(|_| self.update()));
        operations.extend((1..=SINGLE_OBJECTS + GROUPS).map(|id| Operation::Ip(self.object(id))));
        operations.extend((0..8).map(|_| Operation::Ip(self.interior_route())));
        operations
    }

    fn round(&mut self, follows_a_rest: bool) -> Round {
        let is_paused = self.chance(35);
        let mut operations: Vec<_> = (0..self.rng.usize(1..=8)).flat_map(|_| self.step()).collect();
        let mut extras = Vec::new();
        // Netlink has no way to replace a route only if it is still ours. So a route that someone
        // puts in our place is safe only if we are not writing at that very moment.
        // It comes last, and a rest follows: IPv6 joins it to ours, which changes what the loss of
        // a link does to it.
        let is_contested = is_paused && follows_a_rest && self.chance(70);
        if is_contested {
            operations.push(self.contest());
        } else if self.chance(15) {
            extras.push(Operation::Damage(format!("nexthop flush protocol {PROTOCOL}")));
        }
        for (flood, percent) in [(Flood::Routes, 30), (Flood::Addresses, 12)] {
            extras.extend((is_paused && self.chance(percent)).then_some(Operation::Flood(flood)));
        }
        for extra in extras {
            operations.insert(self.rng.usize(..=operations.len()), extra);
        }
        Round { is_paused, operations, rests: is_contested || self.chance(70) }
    }

    fn step(&mut self) -> Vec<Operation> {
        let link = self.rng.usize(..LINKS);
        let command = match self.rng.u8(..100) {
            0..10 => return self.mend_link(link),
            10..20 => return self.change_link(link),
            20..30 => return vec![self.update()],
            30..32 => return vec![self.stray()],
            32..44 => self.address(link),
            44..56 => {
                let id = self.rng.u32(1..=SINGLE_OBJECTS + GROUPS);
                if self.chance(25) { format!("nexthop delete id {id}") } else { self.object(id) }
            }
            56..72 if !self.undo.is_empty() => {
                self.undo.swap_remove(self.rng.usize(..self.undo.len()))
            }
            _ => self.interior_route(),
        };
        vec![Operation::Ip(command)]
    }

    /// Gives a link all that it had at the start, whatever has happened to it.
    fn mend_link(&mut self, link: usize) -> Vec<Operation> {
        let name = self.names[link].clone();
        self.has_carrier[link] = true;
        let links = [
            format!("link add name {name} type veth peer name far{link}"),
            format!("link set dev {name} mtu 1500 up"),
            format!("link set dev far{link} up"),
        ];
        let addresses = Version::BOTH.map(|version| {
            let address = version.prefix(&format!("10.{link}.0.1/24"));
            Operation::Ip(format!("address add {address} dev {name}"))
        });
        let links = links.map(|command| Operation::Link { command, name: name.clone() });
        links.into_iter().chain(addresses).collect()
    }

    fn change_link(&mut self, link: usize) -> Vec<Operation> {
        let name = self.names[link].clone();
        self.has_carrier[link] = false;
        let command = match self.rng.u8(..12) {
            0..4 => format!("link set dev far{link} down"),
            4..6 => format!("link set dev far{link} up"),
            6..8 => format!("link set dev {name} down"),
            8 => format!("link set dev {name} up"),
            9 => format!("link delete dev {name}"),
            10 => {
                // IPv6 leaves a link whose MTU is below 1280, and comes back without its addresses.
                let set = |mtu| Operation::Ip(format!("link set dev {name} mtu {mtu}"));
                let back = self.chance(40).then(|| set(1500));
                return [set(1000)].into_iter().chain(back).collect();
            }
            _ => {
                self.names[link] = format!("{}{link}", self.pick(&["eth", "lan", "wan"]));
                format!("link set dev {name} name {}", self.names[link])
            }
        };
        vec![Operation::Link { command, name: self.names[link].clone() }]
    }

    fn address(&mut self, link: usize) -> String {
        let (version, mut name) = (self.version(), self.names[link].clone());
        let subnet = if self.chance(70) { link } else { self.rng.usize(..LINKS) };
        let own = |text: &str| version.prefix(&format!("10.{subnet}.0.{text}"));
        let (address, options) = match self.rng.u8(..12) {
            0..3 => return format!("address delete {} dev {name}", own("1/24")),
            3..6 => (own("1/24").to_string(), ""),
            6 => (own("5/24").to_string(), "metric 300"),
            7 => (own("5/24").to_string(), "noprefixroute"),
            8 => (own("6/16").to_string(), ""),
            9 => {
                // A next hop becomes our own address, or lies in a subnet of the loopback interface.
                let text = self.pick(&["9/32", "9/32", "9/32", "4/25"]);
                if text != "9/32" || self.chance(30) {
                    name = "lo".to_owned();
                }
                (own(text).to_string(), "")
            }
            10 => (own("7/32").to_string(), ""),
            _ => (format!("{} peer {}", own("8/32").addr(), version.prefix(INTERIOR[1])), ""),
        };
        self.undo.push(format!("address delete {address} dev {name}"));
        format!("address add {address} dev {name} {options}")
    }

    fn object(&mut self, id: u32) -> String {
        // The first objects are for IPv6, so that groups are often fit for IPv6 routes.
        let version = if id <= 3 { V6 } else { V4 };
        let link = self.rng.usize(..LINKS);
        let content = match self.rng.u8(..10) {
            _ if id > SINGLE_OBJECTS => {
                let last = if self.rng.bool() { 3 } else { SINGLE_OBJECTS };
                let count = self.rng.usize(1..=3);
                let members = self.rng.choose_multiple(1..=last, count);
                let members: Vec<_> = members.iter().map(u32::to_string).collect();
                format!("group {}", members.join("/"))
            }
            0 => "blackhole".to_owned(),
            1 => format!("dev {}", self.names[link]),
            _ => self.hop(version, link),
        };
        format!("nexthop replace id {id} {content}")
    }

    fn interior_route(&mut self) -> String {
        let (version, text) = (self.version(), self.pick(&INTERIOR));
        // Where we have a route to the same prefix, the host's resolves whatever its metric. The
        // kernel gives the same answer only if that metric is below ours.
        let metrics: &[u32] = if text == RECURSIVE { &[5, 10] } else { &[5, 10, 10, 100] };
        let mut place = format!("{} metric {}", version.prefix(text), self.pick(metrics));
        match (self.rng.u8(..25), version) {
            (0, _) => place += " table 100",
            (1, V4) => place += " tos 0x10",
            _ => {}
        }
        let verb = self.pick(&["add", "replace", "replace", "append", "append", "prepend"]);
        self.route(verb, version, &place)
    }

    /// A route beside one of ours or in its very place, or the deletion of ours.
    fn contest(&mut self) -> Operation {
        let version = self.version();
        let prefix = version.destination(self.rng.usize(..3));
        if self.chance(25) {
            return Operation::Damage(format!("route delete {prefix} proto {PROTOCOL}"));
        }
        let metric = self.pick(&[METRIC, METRIC, METRIC, METRIC - 1, METRIC + 1]);
        let verb = self.pick(&["replace", "replace", "append", "prepend"]);
        Operation::Ip(self.route(verb, version, &format!("{prefix} metric {metric}")))
    }

    fn route(&mut self, verb: &str, version: Version, place: &str) -> String {
        // Static and OSPF by number: in a batch, `ip` confuses a name with the last number.
        let place = format!("{place} proto {}", self.pick(&[4, 4, 188]));
        let route = self.target(version, &place);
        let undone = if self.rng.bool() { &place } else { &route };
        self.undo.push(format!("route delete {undone}"));
        format!("route {verb} {route}")
    }

    /// A route with our protocol number that we do not want, as an earlier run may leave one.
    fn stray(&mut self) -> Operation {
        let version = self.version();
        let prefix = version.destination(self.rng.usize(..=NEXT_HOPS.len()));
        let route = self.target(version, &format!("{prefix} metric 7 proto {PROTOCOL}"));
        Operation::Damage(format!("route add {route}"))
    }

    /// A route in this place, of any type and with any hops.
    fn target(&mut self, version: Version, place: &str) -> String {
        match self.rng.u8(..20) {
            0..2 => {
                format!("{} {place}", self.pick(&["blackhole", "unreachable", "prohibit", "throw"]))
            }
            2 => format!("{place} dev {}", self.names[self.rng.usize(..LINKS)]),
            3..8 => format!("{place} nhid {}", self.rng.u32(1..=SINGLE_OBJECTS + GROUPS)),
            8..13 => {
                let legs = (0..self.rng.u8(2..=3)).map(|_| {
                    format!(" nexthop {} weight {}", self.mixed_hop(version), self.rng.u8(1..=2))
                });
                place.to_owned() + &legs.collect::<String>()
            }
            13 if version == V4 => {
                let (link, subnet) = (self.rng.usize(..LINKS), self.rng.usize(..LINKS));
                format!("{place} {} src 10.{subnet}.0.1", self.hop(V4, link))
            }
            _ => format!("{place} {}", self.mixed_hop(version)),
        }
    }

    /// A hop for a route of this version. An IPv4 route may have an IPv6 gateway.
    fn mixed_hop(&mut self, version: Version) -> String {
        let link = self.rng.usize(..LINKS);
        // If such a hop is made without carrier, the kernel fails to mark it, and its answers err.
        if version == V4 && self.has_carrier[link] && self.chance(25) {
            self.hop(V6, link).replace("via", "via inet6")
        } else {
            self.hop(version, link)
        }
    }

    fn hop(&mut self, version: Version, link: usize) -> String {
        let (name, host) = (&self.names[link], self.rng.u8(2..=3));
        match (self.rng.u8(..10), version) {
            (0, _) => {
                format!("via {} dev {name} onlink", version.address(&format!("192.0.2.{host}")))
            }
            (1..4, V6) => format!("via fe80::{host} dev {name}"),
            _ => format!("via {} dev {name}", version.address(&format!("10.{link}.0.{host}"))),
        }
    }

    /// No route leads back to itself, since the kernel has no answer for a loop.
    fn update(&mut self) -> Operation {
        let version = self.version();
        let (prefix, next_hops) = match self.rng.u8(..10) {
            0..3 => (version.prefix(RECURSIVE), &NEXT_HOPS[..6]),
            3..5 => (version.prefix(SUBNET), &NEXT_HOPS[..2]),
            _ => (version.destination(self.rng.usize(..NEXT_HOPS.len())), &NEXT_HOPS[..]),
        };
        let next_hop = Some(version.address(self.pick(next_hops))).filter(|_| self.chance(85));
        Operation::Update { feeder: self.rng.usize(..FEEDERS), prefix, next_hop }
    }

    fn version(&mut self) -> Version {
        self.pick(&Version::BOTH)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }
}
