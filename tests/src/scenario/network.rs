//! Expands a seed into routers and sessions.
//!
//! Each seed first chooses how often it uses each feature, often never. A feature then meets few
//! others, in many combinations, and a rare one is dense where it appears.

use bgp_rib::LinkLocalForm;
use bgp_wire::{Community, Family};

use super::dice::Dice;
use super::route::{Gateway, TARGETS};
use super::{
    End, Grouping, Hold, Marker, Network, NextHopKind, PolicyKind, Restart, Roles, Route, Router,
    Session, Translation, Transport, Vrf,
};

pub(super) const RTC: [Family; 3] = [Family::IPV4_RTC, Family::IPV6_RTC, Family::L2VPN_RTC];

/// The ASes that several sites of one customer share: edges of VRFs, and sites with VRFs of their own.
const SHARED_CUSTOMER_AS: u8 = 7;
const SHARED_SITE_AS: u8 = 8;

const COPIES: [(Family, Family); 7] = [
    (Family::IPV4_UNICAST, Family::IPV4_MULTICAST),
    (Family::IPV4_MULTICAST, Family::IPV4_UNICAST),
    (Family::IPV4_UNICAST, Family::IPV4_LABELED),
    (Family::IPV4_LABELED, Family::IPV4_MULTICAST),
    (Family::IPV6_LABELED, Family::IPV6_UNICAST),
    (Family::IPV6_UNICAST, Family::IPV6_MULTICAST),
    (Family::IPV4_VPN, Family::IPV4_VPN_MULTICAST),
];

pub(super) struct Generator {
    pub(super) dice: Dice,
    /// The network is a sound VPN backbone, which can be compared with itself without RTC.
    pub(super) backbone: bool,
    /// The families in play, but for RTC.
    pub(super) families: Vec<Family>,
    rtc: Vec<Family>,
    /// How many destinations a big route has.
    bulk: u16,
    chances: Chances,
}

/// In percent.
struct Chances {
    policy: u8,
    next_hop: u8,
    add_path: u8,
    restart: u8,
    multisession: u8,
    transport: u8,
    rough_link: u8,
    attributes: u8,
    timers: u8,
    rtc: u8,
    copies: u8,
    bulk: u8,
    /// Of doing what other implementations do, and ours does not.
    other_make: u8,
    /// Of a policy that changes memberships.
    memberships: u8,
    /// Of AIGP, Prefix-SID, sites of origin and the policies of VRFs.
    provider_edge: u8,
}

impl Generator {
    pub(super) fn new(seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let backbone = dice.percent(45);
        let allowed = |family: &Family| !family.is_rtc() && (!backbone || family.is_vpn());
        let allowed: Vec<_> = Family::KNOWN.iter().copied().filter(allowed).collect();
        let mut families = dice.some(if backbone { 30 } else { 12 }, &allowed);
        let common =
            [Family::IPV4_VPN, Family::IPV6_VPN, Family::IPV4_UNICAST, Family::IPV6_UNICAST];
        families.push(*dice.pick(&common[..if backbone { 2 } else { 4 }]));
        families.sort();
        families.dedup();
        let rtc = if dice.percent(30) { vec![Family::IPV4_RTC] } else { RTC.into() };
        // The largest is more than a speaker handles in one slice of work.
        let bulk = if dice.up_to(2999) == 0 {
            9000
        } else {
            dice.maybe(3, &[70, 70, 70, 70, 70, 200, 200, 1100])
        };
        let mut chance = |used| dice.maybe(used, &[15, 40, 90]);
        let free = |used| if backbone { 0 } else { used };
        let chances = Chances {
            policy: chance(free(50)) / 2,
            next_hop: chance(if backbone { 20 } else { 40 }),
            add_path: chance(30),
            restart: chance(50),
            multisession: chance(35),
            transport: chance(60),
            rough_link: chance(40) / 2,
            attributes: chance(80) / 2,
            timers: chance(50) / 2,
            rtc: if backbone { chance(50).max(60) + 10 } else { chance(70) },
            copies: chance(free(25)) / 2,
            bulk: if bulk > 0 { 15 } else { 0 },
            other_make: chance(30) / 2,
            memberships: chance(25) / 2,
            provider_edge: chance(30) / 2,
        };
        Self { dice, backbone, families, rtc, bulk, chances }
    }

    pub(super) fn network(&mut self) -> Network {
        let mut network = Network {
            demote_tagged: !self.backbone && self.dice.percent(30),
            shared_clusters: self.dice.percent(20),
            aigp: self.chances.provider_edge > 0,
            ..Network::default()
        };
        let ases = 1 + self.dice.below(4);
        for asn in 0..ases {
            let size = 1 + self.dice.below(7 / ases + 1) + u8::from(ases == 1);
            self.add_as(&mut network, asn, size);
        }
        let providers: Vec<_> =
            network.routers.iter().map(|router| (router.id, router.asn)).collect();
        for asn in 1..ases {
            for _ in 0..=self.dice.below(3) {
                let (inside, earlier): (Vec<_>, Vec<_>) = providers
                    .iter()
                    .filter(|router| router.1 <= asn)
                    .partition(|router| router.1 == asn);
                let [(a, _), (b, _)]: [(u8, u8); 2] =
                    [*self.dice.pick(&inside), *self.dice.pick(&earlier)];
                self.join(&mut network, a, b);
            }
        }
        self.add_sites(&mut network, &providers);
        if self.dice.percent(25) {
            network.swap_targets = self.dice.some(40, &[0, 1, 2, 3, SHARED_SITE_AS]);
        }
        self.add_customers(&mut network);
        if !self.backbone {
            network.route_server = self.dice.percent(25).then(|| self.dice.below(ases));
            if self.dice.percent(30) {
                let id = network.routers.len() as u8 + 1;
                network.routers.push(Router { id, asn: 9, script: true, ..Router::default() });
                let peer = self.dice.pick(&providers).0;
                self.join(&mut network, id, peer);
            }
        }
        network.repair();
        if self.backbone {
            spare_memberships_of_others(&mut network);
        }
        network
    }

    /// A full mesh at the top, and below it up to two tiers of clients.
    fn add_as(&mut self, network: &mut Network, asn: u8, size: u8) {
        let mut tiers: [Vec<u8>; 3] = Default::default();
        for _ in 0..size {
            let filled = tiers.iter().filter(|tier| !tier.is_empty()).count() as u8;
            let tier = self.dice.below(filled + 2).min(filled).min(2);
            let id = self.add_router(network, asn, tier);
            tiers[usize::from(tier)].push(id);
        }
        for (index, &a) in tiers[0].iter().enumerate() {
            tiers[0][..index].iter().for_each(|&b| self.join(network, a, b));
        }
        for pair in tiers.windows(2) {
            for &client in &pair[1] {
                let first = *self.dice.pick(&pair[0]);
                for &reflector in &pair[0] {
                    if reflector == first || network.shared_clusters || self.dice.percent(50) {
                        self.join(network, client, reflector);
                    }
                }
            }
        }
    }

    fn add_router(&mut self, network: &mut Network, asn: u8, tier: u8) -> u8 {
        let id = network.routers.len() as u8 + 1;
        let vrfs = self.vrfs();
        network.routers.push(Router {
            rpki: None,
            id,
            asn,
            tier,
            script: false,
            lag_ms: self.dice.maybe(self.chances.rough_link, &[1, 10, 40]),
            end_of_rib: self
                .dice
                .maybe(self.chances.other_make, &[Marker::Late, Marker::Late, Marker::Never]),
            state_file: self.dice.percent(self.chances.next_hop),
            track_next_hops: !self.backbone && self.dice.percent(self.chances.next_hop),
            routes: self.routes(),
            vrfs,
            redistribute: self.redistribution(),
            aggregates: Vec::new(),
        });
        id
    }

    /// Sites that share an AS and have no session with each other. Each has one with a provider,
    /// which mostly strips that AS from what it sends.
    fn add_sites(&mut self, network: &mut Network, providers: &[(u8, u8)]) {
        let strips = self.dice.percent(85);
        for _ in 0..self.dice.maybe(15, &[2, 2, 3]) {
            let (hub, _) = *self.dice.pick(providers);
            let site = self.add_router(network, SHARED_SITE_AS, 0);
            self.join(network, hub, site);
            if strips {
                let session = network.sessions.last_mut().expect("it was just added");
                session.ends[0].export = PolicyKind::StripPrivateAs;
            }
        }
    }

    /// Customer edges: each peers with one VRF, and most are an AS of their own.
    fn add_customers(&mut self, network: &mut Network) {
        for index in 0..network.routers.len() {
            let Router { id: edge, vrfs, .. } = &network.routers[index];
            let (edge, vrf) = (*edge, vrfs.first().map(|vrf| vrf.id));
            if vrf.is_none() || !self.dice.percent(20) {
                continue;
            }
            let id = network.routers.len() as u8 + 1;
            let unicast = [Family::IPV4_UNICAST, Family::IPV6_UNICAST];
            let routes =
                unicast.map(|family| Route { family: Some(family), vrf: None, ..self.route() });
            let shares_as = self.dice.percent(30);
            network.routers.push(Router {
                id,
                asn: if shares_as { SHARED_CUSTOMER_AS } else { 10 + id },
                routes: routes.into(),
                ..Router::default()
            });
            self.join(network, edge, id);
            let session = network.sessions.last_mut().expect("it was just added");
            session.families = unicast.into();
            session.ends[0].vrf = vrf;
            if shares_as {
                session.ends[0].export = PolicyKind::StripPrivateAs;
            }
        }
    }

    fn join(&mut self, network: &mut Network, a: u8, b: u8) {
        use Transport::{Lan6, LinkLocal, Loopback4, Loopback6, Unnumbered};
        let transports = [Lan6, Loopback4, Loopback6, LinkLocal, Unnumbered];
        let families = self.shared_families();
        let (dice, rough) = (&mut self.dice, self.chances.rough_link);
        let big = self.bulk > 100;
        let session = Session {
            families,
            transport: dice
                .maybe(self.chances.transport, &transports[..if self.backbone { 3 } else { 5 }]),
            password: dice.percent(5),
            roles: dice.maybe(self.chances.policy, &[Roles::FirstIsProvider, Roles::Peers]),
            delay_ms: dice.maybe(50, &[1, 5, 20, 100]),
            jitter_ms: dice.maybe(rough, &[2, 30]),
            capacity: dice.maybe(rough, if big { &[4096] } else { &[100, 300, 4096] }),
            split: dice.maybe(rough, if big { &[200] } else { &[7, 30, 200] }),
            dial_jitter_s: dice.maybe(self.chances.other_make, &[1, 1, 8]),
            translation: dice.maybe(60, &[Translation::OnImport, Translation::AtFirstEnd]),
            ends: [self.end(a), self.end(b)],
            local_asn_at: Vec::new(),
        };
        network.sessions.push(session);
    }

    pub(super) fn shared_families(&mut self) -> Vec<Family> {
        let mut families = self.dice.some(if self.backbone { 100 } else { 90 }, &self.families);
        // Some sessions have only the RTC family of RFC 4684, which then stands for all three.
        let rtc = if self.dice.percent(20) { &RTC[..1] } else { &self.rtc };
        families.extend(self.dice.some(self.chances.rtc, rtc));
        families
    }

    pub(super) fn end(&mut self, router: u8) -> End {
        use Grouping::{ByAfi, Never, PerFamily, Redirect, RtcApart, Together};
        use NextHopKind::{Ipv4, Ipv6, Own, Unchanged};
        let (dice, chances) = (&mut self.dice, &self.chances);
        // The last one pads, which would give each of a big route's destinations an UPDATE of its own.
        let policies = &PolicyKind::ALL[..PolicyKind::ALL.len() - usize::from(self.bulk > 0)];
        let extra = if self.backbone { &RTC } else { Family::KNOWN };
        let of_memberships = [PolicyKind::TagMemberships, PolicyKind::KeepMembershipsInside];
        let mut policy = |kinds: &[PolicyKind]| match dice.maybe(chances.policy, policies) {
            PolicyKind::Accept => dice.maybe(chances.memberships, kinds),
            other => other,
        };
        let (import, export) = (policy(&of_memberships[..1]), policy(&of_memberships));
        let free = u8::from(!self.backbone);
        let next_hops = [Own, Own, Unchanged, Ipv4, Ipv6];
        End {
            router,
            refused: dice.some(chances.other_make / 2, &RTC),
            extra_families: if dice.percent(15) { vec![*dice.pick(extra)] } else { Vec::new() },
            passive: dice.percent(15),
            range: dice.percent(5),
            hold: dice.maybe(chances.timers, &[Hold::Short, Hold::Short, Hold::Zero]),
            delay_open: dice.percent(chances.timers / 2),
            no_extended_next_hop: dice.percent(chances.next_hop / 2 * free),
            short_messages: dice.percent(40),
            add_path_send: dice.percent(chances.add_path),
            add_path_receive: dice.percent(chances.add_path),
            restart: dice.maybe(chances.restart, &[Restart::Plain, Restart::WithNotification]),
            multisession: dice.maybe(
                chances.multisession,
                &[PerFamily, ByAfi, Together, Never, Redirect, RtcApart],
            ),
            reset_on_family_error: dice.percent(15),
            import,
            export,
            next_hop: dice
                .maybe(chances.next_hop / 2, &next_hops[..if self.backbone { 2 } else { 5 }]),
            link_local_form: dice.maybe(50, &[LinkLocalForm::Unspecified, LinkLocalForm::Alone]),
            enforce_first_as: dice.percent(20),
            interval_s: dice.maybe(chances.timers / 2, &[1, 2]),
            default_membership: dice.percent(5),
            rtc_wait_s: dice.maybe(chances.timers, &[2, 6]),
            no_aigp: dice.percent(chances.provider_edge / 3),
            outside_sr_domain: dice.percent(chances.provider_edge / 3 * free),
            site_of_origin: dice.maybe(chances.provider_edge * free, &[Some(1), Some(2)]),
            ..End::default()
        }
    }

    pub(super) fn vrfs(&mut self) -> Vec<Vrf> {
        let ip_vpn = |family: &Family| family.is_vpn() && family.afi != bgp_wire::Afi::L2VPN;
        let count = if self.families.iter().any(ip_vpn) { self.dice.below(3) } else { 0 };
        let vrf = |id| Vrf {
            id,
            import: self.targets(),
            export: self.targets(),
            multicast: self.dice.percent(30),
            shared_rd: !self.backbone && self.dice.percent(20),
            label: self.dice.below(3),
            imports_no_tagged: self.dice.percent(self.chances.provider_edge),
            exports_no_tagged: self.dice.percent(self.chances.provider_edge),
            no_invalid: false,
        };
        (1..=count).map(vrf).collect()
    }

    pub(super) fn redistribution(&mut self) -> Vec<(Family, Family)> {
        let mut rules = self.dice.some(self.chances.copies, &COPIES);
        rules.retain(|(from, to)| self.families.contains(from) || self.families.contains(to));
        rules
    }

    pub(super) fn routes(&mut self) -> Vec<Route> {
        (0..self.dice.below(4)).map(|_| self.route()).collect()
    }

    pub(super) fn route(&mut self) -> Route {
        let targets = self.targets();
        let (dice, chances) = (&mut self.dice, &self.chances);
        let mut family = *dice.pick(&self.families);
        let mut vrf = None;
        if family.is_vpn() && dice.percent(15) {
            family = *dice.pick(&self.rtc);
        } else if family.is_vpn() && family.afi != bgp_wire::Afi::L2VPN && dice.percent(70) {
            let multicast = family.safi == bgp_wire::Safi::VPN_MULTICAST;
            family.safi =
                if multicast { bgp_wire::Safi::MULTICAST } else { bgp_wire::Safi::UNICAST };
            vrf = Some(1 + dice.below(3) / 2);
        }
        let plain = Route { family: Some(family), prefix: dice.below(3), vrf, ..Route::default() };
        if family.is_rtc() {
            let wildcard_bits = dice.maybe(40, &[1, 3, 16, 51, 160]);
            return Route { prefix: dice.below(TARGETS), wildcard_bits, ..plain };
        }
        let well_known =
            [Community::NO_EXPORT, Community::NO_ADVERTISE, Community::GRACEFUL_SHUTDOWN];
        let gateways = [Gateway::Lan4, Gateway::Lan6, Gateway::Far4, Gateway::Far6];
        let (varied, free) = (chances.attributes, u8::from(!self.backbone));
        Route {
            more: if dice.percent(chances.bulk) { self.bulk } else { dice.maybe(20, &[1, 4]) },
            shared_rd: dice.percent(60 * free),
            label: dice.maybe(40, &[1, 2]),
            targets,
            next_hop: dice.maybe(chances.next_hop / 2 * free, &gateways),
            path_len: dice.maybe(varied, &[1, 1, 2]),
            path_as: dice.below(2),
            incomplete: dice.percent(varied / 2),
            med: dice.maybe(varied * 2, &[Some(0), Some(5), Some(9)]),
            preferred: dice.percent(varied / 3),
            tagged: dice.percent(varied),
            barred: None,
            well_known: dice.maybe(varied / 3 * free, &well_known.map(Some)),
            exotic: dice.percent(varied / 2),
            only_to_customer: dice.percent(varied / 4),
            aigp: dice.maybe(chances.provider_edge * 2, &[Some(0), Some(1), Some(7)]),
            prefix_sid: dice.percent(chances.provider_edge),
            padding: if self.bulk == 0 && dice.percent(free) {
                985 + u16::from(dice.below(30))
            } else {
                0
            },
            ..plain
        }
    }

    /// The first targets are the likeliest, so that imports and exports meet.
    pub(super) fn targets(&mut self) -> Vec<u8> {
        let count = *self.dice.pick(&[0, 1, 1, 1, 1, 2, 2]);
        let mut targets: Vec<_> = (0..count)
            .map(|_| self.dice.below(TARGETS).min(self.dice.below(TARGETS + 2)))
            .collect();
        targets.dedup();
        targets
    }
}

/// Leaves NO_EXPORT only on the memberships of routers that speak for nobody else.
fn spare_memberships_of_others(network: &mut Network) {
    let ids = network.routers.iter().map(|router| router.id);
    let relays: Vec<_> = ids.filter(|id| network.passes_vpn_routes_on(*id)).collect();
    for end in network.sessions.iter_mut().flat_map(|session| &mut session.ends) {
        if end.export == PolicyKind::KeepMembershipsInside && relays.contains(&end.router) {
            end.export = PolicyKind::TagMemberships;
        }
    }
}
