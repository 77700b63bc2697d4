//! The RPKI of a scenario: its caches, who uses them, and what happens to them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use bgp_rib::policy::{Condition, Edit, Rule, RuleAction};
use bgp_rib::sim::{Cache, Host};
use bgp_rib::{
    AspaState, CacheAddress, CacheConfig, OriginState, PrefixFilter, Records, RpkiConfig,
};
use bgp_wire::rtr::Intervals;
use bgp_wire::{Asn, Aspa, Vrp};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::address::lan4;
use super::route::TAG;
use super::{Act, Dice, End, Network, Roles, Step, asn, data};

data! {
    /// What a cache or an operator has.
    pub(crate) struct RecordSet {
        pub(crate) payloads: Vec<Payload>,
        /// Customers, each with its providers.
        pub(crate) providers: Vec<(u32, Vec<u32>)>,
    }
}

data! {
    pub(crate) struct Payload {
        pub(crate) ipv6: bool,
        /// The number of a route's destination.
        pub(crate) prefix: u8,
        /// How many bits it is shorter than that.
        pub(crate) shorter: u8,
        /// How many bits longer than itself a route may be.
        pub(crate) longer: u8,
        pub(crate) asn: u32,
    }
}

data! {
    /// One router's RPKI settings.
    pub(crate) struct Validation {
        /// Positions among the network's caches.
        pub(crate) caches: Vec<u8>,
        /// SLURM: the AS whose payloads and whose ASPA record are filtered, and the assertions.
        pub(crate) ignored: Option<u32>,
        pub(crate) asserted: RecordSet,
    }
}

data! {
    /// What a policy does about validation states, after all that can change a path's origin.
    pub(crate) enum Check {
        #[default]
        Nothing,
        RejectInvalid,
        RejectUnlessValid,
        TagInvalid,
        RejectLeaks,
        TagUnverified,
    }
}

data! {
    pub(crate) enum CacheFault {
        /// It comes back with a new session identifier.
        #[default]
        Restart,
        Crash,
        PowerOff,
        /// These three concern only the step's router.
        Cut,
        Stall,
        ResetTcp,
    }
}

impl Network {
    /// Each cache with its host. The second refuses a session from before its restart, as StayRTR does.
    pub(crate) fn cache_hosts(&self) -> impl Iterator<Item = (Host, Cache)> {
        self.caches.iter().zip(0..).map(|(records, number)| {
            let mut cache = Cache::default();
            (cache.records, cache.refuses_old_sessions) = (records.build(), number == 1);
            cache.intervals = Intervals { refresh: 40, retry: 20, expire: 600 };
            let address = IpNet::new_assert(cache_address(number), 16);
            (Host::new(format!("cache{number}")).address(address), cache)
        })
    }

    pub(super) fn rpki_config(&self, settings: &Validation) -> RpkiConfig {
        let used = (0..self.caches.len() as u8).filter(|number| settings.caches.contains(number));
        let address = |number| SocketAddr::new(cache_address(number), CacheAddress::DEFAULT_PORT);
        let mut config = RpkiConfig::default();
        config.caches = used.map(|number| CacheConfig::new(address(number))).collect();
        config.startup_wait = Duration::from_secs(if config.caches.is_empty() { 0 } else { 6 });
        let ignored = settings.ignored.map(Asn);
        config.slurm.prefix_filters.extend(PrefixFilter::new(None, ignored));
        config.slurm.aspa_filters.extend(ignored);
        config.slurm.assertions = settings.asserted.build();
        config
    }
}

fn cache_address(number: u8) -> IpAddr {
    lan4(220 + number).into()
}

impl RecordSet {
    pub(crate) fn build(&self) -> Records {
        let aspa = |(customer, providers): &(u32, Vec<u32>)| {
            let others = providers.iter().filter(|provider| *provider != customer);
            Aspa::new(Asn(*customer), others.copied().map(Asn)).expect("there are few providers")
        };
        let mut aspas: Vec<_> = self.providers.iter().map(aspa).collect();
        // A cache has one record for a customer.
        aspas.sort();
        aspas.dedup_by_key(|aspa| aspa.customer());
        Records::new(self.payloads.iter().map(Payload::build).collect(), aspas)
    }
}

impl Payload {
    fn build(&self) -> Vrp {
        let (address, len) = match self.ipv6 {
            false => (Ipv4Addr::new(100, 0, self.prefix, 0).into(), 24),
            true => (Ipv6Addr::new(0x3fff, 0, self.prefix.into(), 0, 0, 0, 0, 0).into(), 48),
        };
        let len = len - self.shorter % 24;
        Vrp::new(IpNet::new_assert(address, len), len + self.longer % 9, Asn(self.asn))
            .expect("the lengths are in order")
    }
}

impl Check {
    pub(super) const ALL: &[Self] = &[
        Self::Nothing,
        Self::RejectInvalid,
        Self::RejectUnlessValid,
        Self::TagInvalid,
        Self::RejectLeaks,
        Self::TagUnverified,
    ];

    pub(super) fn rule(self) -> Option<Rule> {
        use OriginState::{Invalid, NotFound};
        let tag = Rule::new(RuleAction::Continue).then(Edit::AddCommunities(vec![TAG]));
        Some(match self {
            Self::Nothing => return None,
            Self::RejectInvalid => Rule::reject().when(Condition::Rpki(vec![Invalid])),
            Self::RejectUnlessValid => {
                Rule::reject().when(Condition::Rpki(vec![Invalid, NotFound]))
            }
            Self::TagInvalid => tag.when(Condition::Rpki(vec![Invalid])),
            Self::RejectLeaks => Rule::reject().when(Condition::Aspa(vec![AspaState::Invalid])),
            Self::TagUnverified => {
                tag.when(Condition::Not(Box::new(Condition::Aspa(vec![AspaState::Valid]))))
            }
        })
    }
}

/// Gives half of the networks that it is shown an RPKI.
pub(super) struct Generator {
    dice: Dice,
    /// The ASes that can be in a path.
    ases: Vec<u32>,
    caches: Vec<RecordSet>,
}

impl Generator {
    pub(super) fn new(seed: u64) -> Self {
        Self { dice: Dice::new(seed ^ 6811), ases: Vec::new(), caches: Vec::new() }
    }

    pub(super) fn add_steps(&mut self, network: &Network, rounds: &mut [Vec<Step>]) {
        for steps in rounds.iter_mut().filter(|_| !network.caches.is_empty()) {
            for _ in 0..1 + self.dice.below(6) {
                let step = self.step(network);
                steps.insert(self.dice.up_to(steps.len() as u32) as usize, step);
            }
        }
    }

    pub(super) fn extend(&mut self, network: &mut Network) {
        if !self.dice.percent(50) {
            return;
        }
        let own = network.routers.iter().map(|router| asn(router.asn).0);
        self.ases = own.chain([0, 64_500, 64_501, 64_502]).collect();
        self.caches = (0..=self.dice.below(2)).map(|_| self.records()).collect();
        network.caches = self.caches.clone();
        for router in network.routers.iter_mut().filter(|router| !router.script) {
            router.rpki = self.validation();
            for vrf in &mut router.vrfs {
                vrf.no_invalid = self.dice.percent(30);
            }
        }
        for session in &mut network.sessions {
            if session.roles == Roles::None {
                session.roles = self.dice.maybe(50, &[Roles::FirstIsProvider, Roles::Peers]);
            }
            session.ends = session.ends.clone().map(|end| self.end(end));
        }
    }

    fn end(&mut self, end: End) -> End {
        let [import_check, export_check] = [(); 2].map(|()| self.dice.maybe(40, Check::ALL));
        End { import_check, export_check, rpki_community: self.dice.percent(25), ..end }
    }

    fn validation(&mut self) -> Option<Validation> {
        self.dice.percent(85).then(|| Validation {
            caches: self.dice.some(70, &[0, 1]),
            ignored: self.dice.percent(15).then(|| *self.dice.pick(&self.ases)),
            asserted: if self.dice.percent(15) { self.records() } else { RecordSet::default() },
        })
    }

    fn records(&mut self) -> RecordSet {
        let payloads = (0..self.dice.below(9)).map(|_| self.payload()).collect();
        let customers = self.dice.some(50, &self.ases).into_iter().filter(|&asn| asn != 0);
        let providers = customers.map(|asn| (asn, self.dice.some(50, &self.ases))).collect();
        RecordSet { payloads, providers }
    }

    fn payload(&mut self) -> Payload {
        let shorter = self.dice.maybe(40, &[1, 2, 8, 9]);
        Payload {
            ipv6: self.dice.percent(40),
            prefix: self.dice.below(6),
            shorter,
            longer: self.dice.maybe(70, &[shorter, 8]),
            asn: *self.dice.pick(&self.ases),
        }
    }

    /// The records of a cache, often changed in only one thing.
    fn changed(&mut self, cache: u8) -> RecordSet {
        let (mut records, new) = (self.caches[usize::from(cache)].clone(), self.records());
        match self.dice.below(4) {
            0 => records.payloads.push(self.payload()),
            1 => records.payloads.retain(|_| self.dice.percent(70)),
            2 => records.providers = new.providers,
            _ => records = new,
        }
        self.caches[usize::from(cache)] = records.clone();
        records
    }

    fn step(&mut self, network: &Network) -> Step {
        use CacheFault::{Crash, Cut, PowerOff, ResetTcp, Restart, Stall};
        let (session, side) = (self.dice.pick(&network.sessions), usize::from(self.dice.below(2)));
        let (own, other) = (&session.ends[side], &session.ends[1 - side]);
        let cache = self.dice.below(self.caches.len() as u8);
        let act = match self.dice.below(12) {
            0..=4 => Act::SetRecords(cache, self.changed(cache)),
            5..=7 => Act::FailCache(
                cache,
                *self.dice.pick(&[Restart, Crash, PowerOff, Cut, Stall, ResetTcp]),
            ),
            8 => Act::SetValidation(self.validation()),
            9 => Act::Supply(self.dice.percent(80).then(|| self.records())),
            _ => Act::SetEnd(self.end(own.clone())),
        };
        let most = *self.dice.pick(&[0, 30, 3_000, 30_000]);
        Step {
            wait_ms: self.dice.up_to(most),
            router: own.router,
            peer: other.router,
            family: None,
            act,
        }
    }
}
