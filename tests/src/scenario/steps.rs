//! Expands a seed into what happens to a network: changes of routes and settings, and faults.

use super::network::{Generator, RTC};
use super::{Act, End, Network, Route, Router, Step, Vrf};

impl Generator {
    /// Two rounds in five have no fault: a reset would repair what a change had left wrong.
    pub(super) fn rounds(&mut self, network: &Network) -> Vec<Vec<Step>> {
        let mut announced = Vec::new();
        for router in &network.routers {
            announced.extend(router.routes.iter().map(|route| (router.id, route.clone())));
        }
        let mut rounds = Vec::new();
        for _ in 0..=self.dice.below(2) {
            let faults = self.dice.maybe(60, &[30, 70]);
            let mut steps = Vec::new();
            for _ in 0..2 + self.dice.below(12) {
                self.add_step(network, faults, &mut announced, &mut steps);
            }
            rounds.push(steps);
        }
        rounds
    }

    fn add_step(
        &mut self,
        network: &Network,
        faults: u8,
        announced: &mut Vec<(u8, Route)>,
        steps: &mut Vec<Step>,
    ) {
        let scripted = network.sessions.iter().find(|session| network.is_scripted(session));
        let session = scripted.filter(|_| self.dice.percent(35));
        let session = session.unwrap_or_else(|| self.dice.pick(&network.sessions));
        let side = usize::from(self.dice.below(2));
        let (mut own, mut other) = (&session.ends[side], &session.ends[1 - side]);
        // Trouble comes back to one place, since overlapping faults are the hard ones.
        if let Some(last) = steps.last().filter(|_| self.dice.percent(40))
            && let Some((_, last_own, last_other)) = network.session(last.router, last.peer)
        {
            (own, other) = (last_own, last_other);
        }
        let mut step = Step {
            wait_ms: self.wait(faults > 0),
            router: own.router,
            peer: other.router,
            family: self.dice.percent(40).then(|| *self.dice.pick(&self.families)),
            act: Act::Wait,
        };
        if network.router(own.router).is_some_and(|router| router.script) {
            step.act = self.script_act();
        } else if self.dice.percent(faults) {
            let (fault, cure) = self.fault(own);
            step.act = fault;
            if let Some(act) = cure.filter(|_| self.dice.percent(60)) {
                steps.push(step.clone());
                for _ in 0..self.dice.maybe(30, &[1, 1, 2]) {
                    steps.push(self.overlapping(&step, [own, other]));
                }
                step = Step { wait_ms: self.wait(true), act, ..step };
            }
        } else if self.dice.percent(30) && !announced.is_empty() {
            let (router, route) = self.dice.pick(announced).clone();
            step.router = router;
            step.act = match self.dice.below(5) {
                0 => Act::Retract(route),
                1 | 2 => Act::Withdraw(route),
                _ => Act::Announce(self.variant(route)),
            };
        } else {
            step.act = self.change(network.router(own.router).expect("it has a session"), own);
        }
        if let Act::Announce(route) = &step.act {
            announced.push((step.router, route.clone()));
        }
        steps.push(step);
    }

    /// Something that either end does to a session while a fault is in force on it.
    fn overlapping(&mut self, fault: &Step, mut ends: [&End; 2]) -> Step {
        ends.rotate_left(self.dice.below(2).into());
        let [own, other] = ends;
        let End { multisession, refused, restart, .. } = self.end(own.router);
        let act = match self.dice.below(7) {
            0 => Act::Refresh,
            1 => Act::RestartGracefully { forwarding: true },
            2 => Act::SetFamilies(self.shared_families()),
            3 => Act::SetEnd(End { max_prefixes: Some(self.dice.below(3)), ..own.clone() }),
            4 => Act::SetEnd(End { refused: self.dice.some(60, &RTC), ..own.clone() }),
            _ => Act::SetEnd(End { multisession, refused, restart, ..own.clone() }),
        };
        let (router, peer) = (own.router, other.router);
        Step { wait_ms: self.wait(false), router, peer, act, ..fault.clone() }
    }

    /// From no time at all, for races, to longer than the usual hold time.
    fn wait(&mut self, long: bool) -> u32 {
        let scales = [0, 3, 30, 300, 3_000, 3_000, 15_000, 30_000, 30_000, 120_000];
        let most = *self.dice.pick(&scales[..if long { 10 } else { 6 }]);
        self.dice.up_to(most)
    }

    /// The same destinations, changed in one thing or in all.
    fn variant(&mut self, old: Route) -> Route {
        let Route { family, prefix, more, vrf, shared_rd, wildcard_bits, .. } = old;
        if old.family().is_rtc() {
            return old;
        }
        let new = self.route();
        match self.dice.below(6) {
            0 => Route { label: (old.label + 2) % 5, ..old },
            1 => Route { next_hop: new.next_hop, ..old },
            2 => Route { targets: new.targets, ..old },
            3 => Route { tagged: !old.tagged, ..old },
            _ => Route { family, prefix, more, vrf, shared_rd, wildcard_bits, ..new },
        }
    }

    /// The same VRF, changed in one thing at most.
    fn vrf_variant(&mut self, old: Vrf) -> Vrf {
        match self.dice.below(5) {
            0 => Vrf { label: old.label + 1, ..old },
            1 => Vrf { import: self.targets(), ..old },
            2 => Vrf { export: self.targets(), ..old },
            3 => Vrf { multicast: !old.multicast, ..old },
            _ => old,
        }
    }

    /// Something that ends no session.
    fn change(&mut self, router: &Router, end: &End) -> Act {
        match self.dice.below(if self.backbone { 9 } else { 17 }) {
            0 | 1 => Act::Announce(self.route()),
            2 => Act::SetRoutes(
                router.routes.iter().map(|route| self.variant(route.clone())).collect(),
            ),
            3 => Act::SetRoutes(self.routes()),
            4 => Act::SetVrfs(self.vrfs()),
            5 | 6 => {
                Act::SetVrfs(router.vrfs.iter().map(|vrf| self.vrf_variant(vrf.clone())).collect())
            }
            7 => self.dice.pick(&[Act::Refresh, Act::Resend]).clone(),
            8..=10 => {
                let End { import, export, next_hop, default_membership, interval_s, .. } =
                    self.end(0);
                Act::SetEnd(End {
                    import,
                    export,
                    next_hop,
                    default_membership,
                    interval_s,
                    ..end.clone()
                })
            }
            11 => Act::SetRedistribution(self.redistribution()),
            12 => self.dice.pick(&[Act::Drain, Act::Drain, Act::Enable]).clone(),
            13 => Act::SetTier(self.dice.below(3)),
            14 => self
                .dice
                .pick(&[Act::ToggleTracking, Act::ToggleSharedClusters, Act::ToggleRouteServer])
                .clone(),
            _ => Act::SetCost(*self.dice.pick(&[None, Some(0), Some(5), Some(9)])),
        }
    }

    /// A fault, and what would end it.
    fn fault(&mut self, end: &End) -> (Act, Option<Act>) {
        let restart = match self.dice.below(4) {
            0 => Act::Restart,
            kind => Act::RestartGracefully { forwarding: kind > 1 },
        };
        let restore = Some(Act::SetEnd(end.clone()));
        match self.dice.below(20) {
            0 | 1 => (Act::Cut, Some(Act::Heal)),
            2 => (Act::Refuse, Some(Act::ResetTcp)),
            3 | 4 => (Act::Stall, Some(Act::Heal)),
            5 | 6 => (Act::ResetTcp, None),
            7 => (Act::Crash, Some(restart)),
            8 => (Act::PowerOff, Some(restart)),
            9 => (Act::StopForRestart, Some(restart)),
            10 => (Act::Shutdown, Some(restart)),
            11 => (restart, None),
            12 => (Act::Reset, None),
            13 => (Act::Disable, Some(Act::Enable)),
            14 => (Act::SetEnd(End { removed: true, ..end.clone() }), restore),
            15 => (
                Act::SetEnd(End { max_prefixes: Some(self.dice.below(3)), ..end.clone() }),
                restore,
            ),
            16 | 17 => (Act::SetFamilies(self.shared_families()), None),
            _ => (Act::SetEnd(End { vrf: end.vrf, ..self.end(end.router) }), restore),
        }
    }

    fn script_act(&mut self) -> Act {
        let mut route = self.route();
        if route.vrf.take().is_some() {
            route.family = Some(*self.dice.pick(&self.families));
        }
        match self.dice.below(11) {
            10 => Act::Stall,
            0 => Act::Connect { end_of_rib: self.dice.percent(50) },
            1..=3 => Act::Announce(route),
            4 => Act::Withdraw(route),
            _ => {
                let xor = if self.dice.percent(60) {
                    1 << self.dice.below(8)
                } else {
                    self.dice.below(255) + 1
                };
                Act::Corrupt { route, offset: self.dice.up_to(1000) as u16, xor }
            }
        }
    }
}
