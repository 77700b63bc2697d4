//! Aggregates, default routes, the kinds of `max-prefixes`, and add-path of only the best paths.
//!
//! They are added to a finished scenario, with dice of their own.

use std::collections::BTreeSet;
use std::num::NonZeroU8;
use std::time::Duration;

use bgp_rib::{Aggregate, DefaultRoute, LimitAction, LimitCount, PeerConfig};
use bgp_wire::{Afi, Family, Nlri, Safi};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{Act, Dice, End, Network, Route, Router, Scenario, Step, data};

/// Keeps these dice apart from the others of the same seed.
const SALT: u64 = 0xa66e_6a7e;

data! {
    /// An aggregate around a route, with that route's table and attributes.
    pub(crate) struct Summary {
        pub(crate) route: Route,
        /// It is shorter than the route by one bit, and by this many more.
        pub(crate) wider: u8,
        pub(crate) summary_only: bool,
        pub(crate) fixed_origin: bool,
    }
}

data! {
    /// The settings of one end of a session.
    pub(crate) struct Origination {
        pub(crate) default_route: DefaultKind,
        /// With add-path, how many paths are sent. Zero is all.
        pub(crate) best_paths: u8,
        /// What the end's `max_prefixes` does.
        pub(crate) limit: LimitKind,
        pub(crate) limit_counts_accepted: bool,
    }
}

data! {
    pub(crate) enum DefaultKind {
        #[default]
        None,
        Always,
        /// While the router has the first destination of that IP version.
        WhileIpv4,
        WhileIpv6,
    }
}

data! {
    pub(crate) enum LimitKind {
        #[default]
        Reset,
        /// For longer than a network has to converge, so lifting the limit must end it.
        HoldDown,
        Block,
        Warn,
    }
}

impl Origination {
    /// `answers_refresh` says whether the peer would send again what a limit has dropped.
    pub(super) fn configure(&self, peer: &mut PeerConfig, answers_refresh: bool) {
        peer.add_path_best = NonZeroU8::new(self.best_paths);
        let limits = &mut peer.prefix_limits;
        match self.limit {
            LimitKind::Reset => {}
            LimitKind::HoldDown => limits.hold_down = Some(Duration::from_secs(3600)),
            LimitKind::Block if answers_refresh => limits.action = LimitAction::Block,
            LimitKind::Block | LimitKind::Warn => limits.action = LimitAction::Warn,
        }
        if self.limit_counts_accepted {
            limits.count = LimitCount::Accepted;
        }
        let condition = match self.default_route {
            DefaultKind::None => return,
            DefaultKind::Always => None,
            DefaultKind::WhileIpv4 => "100.0.0.0/24".parse().ok(),
            DefaultKind::WhileIpv6 => "3fff::/48".parse().ok(),
        };
        let is_plain =
            |it: &Family| [Safi::UNICAST, Safi::MULTICAST, Safi::LABELED].contains(&it.safi);
        let mut route = DefaultRoute::new(Family::KNOWN.iter().copied().filter(is_plain).collect());
        route.condition = condition;
        peer.default_route = Some(route);
    }
}

impl Network {
    pub(super) fn aggregates(&self, router: &Router) -> Vec<Aggregate> {
        let built = router.aggregates.iter().filter_map(|summary| summary.build(self, router));
        let (mut all, mut seen): (Vec<_>, _) = (built.collect(), BTreeSet::new());
        all.retain(|Aggregate { routes, .. }| {
            seen.insert((routes.family, routes.vrf.clone(), routes.nlri[0].key()))
        });
        all
    }
}

impl Summary {
    fn build(&self, network: &Network, router: &Router) -> Option<Aggregate> {
        let mut routes = Route { more: 0, padding: 0, ..self.route.clone() }.build(network, router);
        let nlri = routes.nlri.pop().filter(|_| routes.family.afi != Afi::L2VPN)?;
        let prefix = nlri.ip_prefix()?;
        let len = prefix.prefix_len() - 1 - self.wider % 16;
        let prefix = IpNet::new_assert(prefix.addr(), len).trunc();
        routes.nlri.push(Nlri::from_parts(routes.family, prefix, nlri.rd(), nlri.labels())?);
        let mut aggregate = Aggregate::new(routes);
        (aggregate.summary_only, aggregate.fixed_origin) = (self.summary_only, self.fixed_origin);
        Some(aggregate)
    }
}

struct Decorator {
    dice: Dice,
    /// In percent.
    aggregates: u8,
    defaults: u8,
    /// The configured routes of the whole network, for aggregates to be made around.
    routes: Vec<Route>,
}

impl Scenario {
    pub(super) fn with_origination(mut self) -> Self {
        let mut dice = Dice::new(self.seed ^ SALT);
        let [aggregates, defaults] = [(); 2].map(|()| dice.maybe(25, &[20, 60]));
        let routes = self.network.routers.iter().flat_map(|it| it.routes.clone()).collect();
        let mut decorator = Decorator { dice, aggregates, defaults, routes };
        for router in self.network.routers.iter_mut().filter(|router| !router.script) {
            router.aggregates = decorator.summaries();
        }
        for end in self.network.sessions.iter_mut().flat_map(|session| &mut session.ends) {
            decorator.decorate(end);
        }
        for steps in &mut self.rounds {
            *steps = std::mem::take(steps).into_iter().flat_map(|it| decorator.steps(it)).collect();
        }
        self
    }
}

impl Decorator {
    fn summaries(&mut self) -> Vec<Summary> {
        let is_used = !self.routes.is_empty() && self.dice.percent(self.aggregates);
        let count = if is_used { 1 + self.dice.below(3) } else { 0 };
        let summary = |_| Summary {
            route: self.dice.pick(&self.routes).clone(),
            wider: *self.dice.pick(&[0, 1, 7]),
            summary_only: self.dice.percent(50),
            fixed_origin: self.dice.percent(15),
        };
        (0..count).map(summary).collect()
    }

    fn decorate(&mut self, end: &mut End) {
        use DefaultKind::{Always, WhileIpv4, WhileIpv6};
        use LimitKind::{Block, HoldDown, Warn};
        let is_limited = end.max_prefixes.is_some();
        end.origination = Origination {
            default_route: self.dice.maybe(self.defaults, &[Always, WhileIpv4, WhileIpv6]),
            best_paths: self.dice.maybe(50 * u8::from(end.add_path_send), &[1, 2]),
            limit: self.dice.maybe(70 * u8::from(is_limited), &[HoldDown, Block, Block, Warn]),
            limit_counts_accepted: is_limited && self.dice.percent(40),
        };
    }

    /// A step, and sometimes a reload of its router's aggregates after it.
    fn steps(&mut self, mut step: Step) -> Vec<Step> {
        if let Act::SetEnd(end) = &mut step.act {
            self.decorate(end);
        }
        let reload = self.dice.percent(self.aggregates / 4).then(|| Step {
            router: step.router,
            act: Act::SetAggregates(self.summaries()),
            ..Step::default()
        });
        [step].into_iter().chain(reload).collect()
    }
}
