//! Expands a seed into a network with links, and into its faults.

use bgp_rib::LinkLocalForm;

use super::topology::{Addressing, Domain, End, Sessions};
use super::{Act, Aggregate, Link, LinkScenario, NextHops, Router, Step, Topology, Version};
use crate::scenario::Dice;

const SESSIONS: [Sessions; 3] = [Sessions::Separate, Sessions::OverIpv4, Sessions::OverIpv6];

struct Generator {
    dice: Dice,
    topology: Topology,
    /// The chances of two settings, which most networks have everywhere or nowhere.
    graceful_restart: u8,
    no_fast_failover: u8,
}

pub(super) fn scenario(seed: u64) -> LinkScenario {
    let mut dice = Dice::new(seed);
    let mut generator = Generator {
        graceful_restart: *dice.pick(&[0, 50, 100, 100]),
        no_fast_failover: *dice.pick(&[0, 0, 50, 100]),
        topology: Topology::default(),
        dice,
    };
    match generator.dice.below(4) {
        0 => generator.fabric(),
        1 => generator.internet(0),
        2 => generator.internet(1),
        _ => generator.internet(2),
    }
    generator.topology.repair();
    let steps = generator.steps();
    LinkScenario { seed, topology: generator.topology, steps }
}

impl Generator {
    /// Every leaf has a link to every spine.
    fn fabric(&mut self) {
        let [spines, leaves] = [2, 3].map(|spread| {
            let count = 2 + self.dice.below(spread);
            (0..count).map(|_| self.domain(1)[0]).collect::<Vec<_>>()
        });
        // RFC 7938 §5.2.1: the spines share an AS.
        let shared = self.dice.percent(50);
        for domain in &mut self.topology.domains {
            let is_spine = spines.contains(&domain.id);
            domain.asn = (shared && is_spine).then_some(spines[0]);
            domain.stub = shared && !is_spine;
        }
        self.topology.routers.iter_mut().for_each(|router| router.ecmp = true);
        let addressing = self.addressing();
        for &leaf in &leaves {
            for &spine in &spines {
                let link = self.link(&[leaf, spine]);
                link.addressing = addressing;
                link.ends.iter_mut().for_each(|end| end.cost = 0);
            }
        }
    }

    /// A mesh of ASes, of which `large` have several routers.
    fn internet(&mut self, large: u8) {
        let small = 3 - large + self.dice.below(3);
        let mut domains = Vec::new();
        for index in 0..large + small {
            let size = if index < large { 2 + self.dice.below(5 - large) } else { 1 };
            let routers = self.domain(size);
            self.mesh(&routers.iter().map(|router| vec![*router]).collect::<Vec<_>>());
            domains.push(routers);
        }
        self.mesh(&domains);
    }

    /// Joins groups of routers by a tree, by some more links, and maybe by a LAN.
    fn mesh(&mut self, groups: &[Vec<u8>]) {
        let count = groups.len() as u8;
        if count < 2 {
            return;
        }
        let mut links: Vec<_> = (1..count).map(|next| vec![next, self.dice.below(next)]).collect();
        for _ in 0..=self.dice.below(count + 1) {
            let first = self.dice.below(count);
            links.push(vec![first, (first + 1 + self.dice.below(count - 1)) % count]);
        }
        if self.dice.percent(40) {
            links.push(self.dice.some(85, &(0..count).collect::<Vec<_>>()));
        }
        for ends in links {
            let ends = ends.into_iter().map(|group| *self.dice.pick(&groups[usize::from(group)]));
            let ends: Vec<_> = ends.collect();
            self.link(&ends);
        }
    }

    /// Adds a domain, and returns its routers.
    fn domain(&mut self, size: u8) -> Vec<u8> {
        let id = self.topology.routers.len() as u8 + 1;
        let routers: Vec<_> = (id..id + size).collect();
        let dice = &mut self.dice;
        let has_peers = size > 1;
        self.topology.domains.push(Domain {
            id,
            asn: None,
            stub: dice.percent(20),
            aggregate: dice.maybe(40, &[Aggregate::WithSpecifics, Aggregate::Alone]),
            default_route: dice.percent(15),
            reflector: (has_peers && dice.percent(30)).then(|| *dice.pick(&routers)),
            next_hops: dice
                .maybe(55 * u8::from(has_peers), &[NextHops::ByInterior, NextHops::ByBgp]),
            sessions: *dice.pick(&SESSIONS),
        });
        self.topology.routers.extend(routers.iter().map(|&router| Router {
            id: router,
            domain: has_peers.then_some(id),
            ecmp: dice.percent(60),
            graceful_restart: dice.percent(self.graceful_restart),
            no_fast_failover: dice.percent(self.no_fast_failover),
            untracked: dice.percent(15),
            redistribute: dice.percent(40),
            anycast: dice.percent(25),
            link_local_form: dice.maybe(30, &[LinkLocalForm::Unspecified, LinkLocalForm::Alone]),
            hides_carrier: false,
        }));
        routers
    }

    fn link(&mut self, routers: &[u8]) -> &mut Link {
        let (addressing, dice) = (self.addressing(), &mut self.dice);
        let ends = routers.iter().map(|&router| End { router, cost: dice.maybe(25, &[1, 2]) });
        let links = &mut self.topology.links;
        links.push(Link {
            id: links.len() as u8 + 1,
            ends: ends.collect(),
            addressing,
            sessions: *dice.pick(&SESSIONS),
            hub: routers.len() > 2 && dice.percent(50),
            multihop: dice.percent(20),
            bound: dice.percent(30),
            halved: dice.percent(10),
        });
        links.last_mut().expect("it was just added")
    }

    fn addressing(&mut self) -> Addressing {
        use Addressing::{DualStack, Ipv4, Ipv6, Unnumbered};
        *self.dice.pick(&[DualStack, DualStack, DualStack, Unnumbered, Unnumbered, Ipv4, Ipv6])
    }

    /// Faults, most of which a later step undoes.
    fn steps(&mut self) -> Vec<Step> {
        let dice = &mut self.dice;
        let (mut steps, mut repairs) = (Vec::new(), Vec::<Step>::new());
        for _ in 0..3 + dice.below(8) {
            let mut step = if !repairs.is_empty() && dice.percent(40) {
                repairs.swap_remove(dice.below(repairs.len() as u8).into())
            } else {
                let link = dice.pick(&self.topology.links);
                let at =
                    Step { router: dice.pick(&link.ends).router, link: link.id, ..Step::default() };
                let (act, repair) = fault(dice);
                repairs.extend(repair.map(|act| Step { act, ..at.clone() }));
                Step { act, ..at }
            };
            step.overlaps = dice.percent(25);
            let longest = *dice.pick(&[0, 5, 3_000, 60_000]);
            step.wait_ms = dice.up_to(longest);
            steps.push(step);
        }
        steps
    }
}

/// A fault, and what undoes it.
fn fault(dice: &mut Dice) -> (Act, Option<Act>) {
    match dice.below(20) {
        0..8 => (Act::LoseCarrier, Some(Act::Restore)),
        8..11 => (Act::CutSilently, Some(Act::Restore)),
        11..14 => {
            let version = *dice.pick(&Version::BOTH);
            (Act::RemoveAddress(version), Some(Act::AddAddress(version)))
        }
        14..16 => (Act::ToggleAnycast, None),
        16 => (Act::Crash, Some(Act::Start)),
        17 => (Act::PowerOff, Some(Act::Start)),
        _ => {
            let (crash, away_ms) = (dice.percent(50), dice.up_to(5_000) as u16);
            (Act::RestartGracefully { crash, away_ms }, None)
        }
    }
}
