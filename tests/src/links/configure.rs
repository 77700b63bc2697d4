//! Turns a topology's routers into hosts and configurations.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use bgp_fsm::GracefulRestart;
use bgp_rib::policy::{Condition, Edit, Filter, NextHopChange, PrefixRange, PrefixSet};
use bgp_rib::policy::{Rule, RulePolicy};
use bgp_rib::sim::Host;
use bgp_rib::{Config, Discard, HostRedistribution, HostRoute, HostSource, Leg};
use bgp_rib::{PeerAddress, PeerConfig, Routes};
use bgp_wire::{Asn, Family};
use ipnet::IpNet;

use super::topology::{Addressing, Sessions};
use super::{Aggregate, Link, NextHops, Router, Target, Topology, Version};

pub(super) const HOLD_TIME: Duration = Duration::from_secs(30);
pub(super) const RESTART_TIME: Duration = Duration::from_secs(20);
pub(super) const DEFERRAL_TIME: Duration = Duration::from_secs(10);

/// The interface of the anycast addresses.
pub(super) const ANYCAST: &str = "anycast";

const SITE: &str = "site";

impl Topology {
    pub(super) fn host(&self, router: &Router) -> Host {
        let (id, domain) = (router.id, self.domain(router.id));
        let both = |target| Version::BOTH.map(|version| self.address(target, version));
        let alone = |host: Host, name: &str, addresses: &[IpNet]| {
            host.interface(name, &format!("{name} of r{id}"), addresses.iter().copied())
        };
        let area = domain.id.to_string();
        let mut host = Host::new(format!("r{id}")).max_paths(if router.ecmp { 8 } else { 1 });
        host = alone(host, "lo", &both(Target::Loopback(id))).interior("lo", &area, 0);
        host = alone(host, SITE, &both(Target::Site(id)));
        host = alone(host, ANYCAST, &both(Target::Anycast)[..if router.anycast { 2 } else { 0 }]);
        for link in self.links_of(id) {
            let name = link.interface();
            let numbered = Version::BOTH.into_iter().filter(|version| link.is_numbered(*version));
            let global = numbered.map(|version| self.address(Target::OnLink(link, id), version));
            let link_local = IpNet::new_assert(link.link_local(id).into(), 64);
            let link_local = (link.addressing != Addressing::Ipv4).then_some(link_local);
            host = host.interface(&name, &name, global.chain(link_local));
            if self.is_interior(link) || domain.next_hops == NextHops::ByInterior {
                host = host.interior(&name, &area, u32::from(link.cost(id)) + 1);
            }
            if link.multihop {
                let addresses = Version::BOTH.map(|version| link.multihop_address(id, version));
                host = alone(host, &format!("m{}", link.id), &addresses);
            }
        }
        if router.hides_carrier { host.without_carrier_reports() } else { host }
    }

    /// The routes to the far ends of a router's multihop sessions.
    pub(super) fn static_routes(&self, router: u8) -> Vec<(IpNet, HostRoute)> {
        let multihop = self.external_peers(router).filter(|(link, _)| link.multihop);
        let routes = multihop.flat_map(|(link, peer)| {
            let ipv4 = self.address(Target::OnLink(link, peer), Version::V4).addr();
            [(Version::V4, ipv4), (Version::V6, link.link_local(peer).into())].map(
                |(version, via)| {
                    let leg = Leg::new(link.interface(), Some(via));
                    (link.multihop_address(peer, version), HostRoute::new(leg.into(), 0))
                },
            )
        });
        routes.collect()
    }

    pub(super) fn config(&self, router: &Router) -> Config {
        let mut config = Config::new(self.asn(router.id), Ipv4Addr::new(10, 255, 0, router.id));
        config.deferral_time = DEFERRAL_TIME;
        config.track_next_hops = !router.untracked;
        config.routes = Version::BOTH.iter().flat_map(|v| self.routes(router, *v)).collect();

        let mut connected = HostRedistribution::new(HostSource::Connected);
        connected.interfaces.push(ANYCAST.to_owned());
        if router.redistribute {
            connected.interfaces.extend(["lo", SITE, "e*"].map(str::to_owned));
        }
        config.redistribute_host.push(connected);

        for (link, peer) in self.external_peers(router.id) {
            config.peers.extend(self.external_sessions(router, link, peer));
        }
        let reflector = self.domain(router.id).reflector;
        for peer in self.domain_members(router.id).filter(|peer| peer.id != router.id) {
            if reflector.is_none_or(|reflector| [router.id, peer.id].contains(&reflector)) {
                config.peers.extend(self.internal_sessions(router, peer.id));
            }
        }
        config
    }

    fn asn(&self, router: u8) -> Asn {
        Asn(65000 + u32::from(self.domain(router).asn()))
    }

    fn routes(&self, router: &Router, version: Version) -> Vec<Routes> {
        let domain = self.domain(router.id);
        let discarding = |prefix, discard| {
            let mut routes = Routes::unicast(prefix);
            routes.kernel = Some(discard);
            routes
        };
        let mut routes = Vec::new();
        if !router.redistribute {
            routes.push(Routes::unicast(self.address(Target::Site(router.id), version).trunc()));
        }
        if domain.aggregate != Aggregate::None {
            routes.push(discarding(self.range(router.id, version), Discard::Blackhole));
        }
        if domain.default_route {
            routes.push(discarding(version.default_route(), Discard::Unreachable));
        }
        for link in self.links_of(router.id).filter(|link| link.is_numbered(version)) {
            if link.halved && link.position(router.id) == Some(0) {
                let subnet = self.address(Target::OnLink(link, router.id), version);
                let half = IpNet::new_assert(subnet.network(), subnet.prefix_len() + 1);
                routes.push(Routes::unicast(half));
            }
        }
        routes
    }

    fn external_sessions(&self, router: &Router, link: &Link, peer: u8) -> Vec<PeerConfig> {
        let separate = link.sessions == Sessions::Separate;
        let only = |version| vec![(version, if separate { vec![version] } else { both() })];
        let sessions = match link.addressing {
            Addressing::DualStack => link.sessions.transports(),
            Addressing::Ipv4 => only(Version::V4),
            Addressing::Ipv6 => only(Version::V6),
            Addressing::Unnumbered => vec![(Version::V6, both())],
        };
        let session = |(transport, carried): (Version, Vec<Version>)| {
            let address = match link.addressing {
                Addressing::Unnumbered if separate && link.ends.len() == 2 => {
                    PeerAddress::Interface(link.interface())
                }
                Addressing::Unnumbered => {
                    PeerAddress::Scoped(link.link_local(peer), link.interface())
                }
                _ if link.multihop => link.multihop_address(peer, transport).addr().into(),
                _ => self.address(Target::OnLink(link, peer), transport).addr().into(),
            };
            let mut config = self.peer_config(router, peer, address, &carried);
            if link.multihop {
                let own = link.multihop_address(router.id, transport);
                config.transport.local_address = Some(own.addr());
                config.transport.multihop = Some(1);
            } else if link.bound && link.is_numbered(transport) {
                let own = self.address(Target::OnLink(link, router.id), transport);
                config.transport.local_address = Some(own.addr());
            }
            let lengthen = Rule::accept().then(Edit::PrependFirst(link.cost(router.id)));
            config.import = Some(match link.cost(router.id) {
                0 => Filter::Accept,
                _ => RulePolicy::accepting("costly").with_rule(lengthen).into(),
            });
            config.export = Some(self.external_export(router.id));
            config
        };
        sessions.into_iter().map(session).collect()
    }

    fn external_export(&self, router: u8) -> Filter {
        let domain = self.domain(router);
        let within_range = |shortest: fn(IpNet) -> u8| {
            let ranges = Version::BOTH.into_iter().filter_map(|version| {
                let range = self.range(router, version);
                PrefixRange::new(range, shortest(range)..=range.max_prefix_len())
            });
            Rule::reject().when(Condition::Prefix(vec![ranges.collect::<PrefixSet>().into()]))
        };
        let mut policy = RulePolicy::accepting("export");
        if domain.aggregate == Aggregate::Alone {
            policy = policy.with_rule(within_range(|range| range.prefix_len() + 1));
        }
        // The parts of a split domain must not keep their sessions by way of other ASes: they
        // would go on using each other's external next hops, which those ASes lead elsewhere.
        if domain.next_hops != NextHops::Own {
            policy = policy.with_rule(within_range(|range| range.max_prefix_len()));
        }
        if domain.stub {
            let ours = Condition::OriginAs([self.asn(router)].into());
            policy = policy.with_rule(Rule::reject().when(Condition::Not(ours.into())));
        }
        policy.into()
    }

    fn internal_sessions(&self, router: &Router, peer: u8) -> Vec<PeerConfig> {
        let domain = self.domain(router.id);
        let session = |(transport, carried): (Version, Vec<Version>)| {
            let loopback = |id| -> IpAddr { self.address(Target::Loopback(id), transport).addr() };
            let mut config = self.peer_config(router, peer, loopback(peer).into(), &carried);
            config.transport.local_address = Some(loopback(router.id));
            config.route_reflector_client = domain.reflector == Some(router.id);
            // Clients that know only the reflector's best path can send packets in a circle.
            if domain.reflector.is_some() {
                config.session.add_path_send = config.session.families.clone();
                config.session.add_path_receive = config.session.families.clone();
            }
            // A reflected route must keep its next hop, so this is a rule and not a setting.
            if domain.next_hops == NextHops::Own {
                let external = Condition::NextHop(Version::BOTH.map(Version::link_range).into());
                let rule = Rule::accept().when(external).then(Edit::SetNextHop(NextHopChange::Own));
                config.export = Some(RulePolicy::accepting("own").with_rule(rule).into());
            }
            config
        };
        domain.sessions.transports().into_iter().map(session).collect()
    }

    fn peer_config(
        &self,
        router: &Router,
        peer: u8,
        address: PeerAddress,
        carried: &[Version],
    ) -> PeerConfig {
        let mut config = PeerConfig::new(address, self.asn(peer).into());
        config.fast_failover = !router.no_fast_failover;
        config.link_local_form = router.link_local_form;
        let session = &mut config.session;
        session.hold_time = HOLD_TIME;
        session.families = carried.iter().map(|version| version.family()).collect();
        session.extended_next_hop = session.families.intersection(&[Family::IPV4_UNICAST].into());
        session.graceful_restart = router.graceful_restart.then(|| {
            let mut restart = GracefulRestart::default();
            restart.restart_time = RESTART_TIME;
            restart.stale_time = 2 * RESTART_TIME;
            restart
        });
        config
    }
}

impl Sessions {
    /// The IP version of each session, and those of the routes that it carries.
    fn transports(self) -> Vec<(Version, Vec<Version>)> {
        match self {
            Self::Separate => Version::BOTH.map(|version| (version, vec![version])).into(),
            Self::OverIpv4 => vec![(Version::V4, both())],
            Self::OverIpv6 => vec![(Version::V6, both())],
        }
    }
}

impl Link {
    fn cost(&self, router: u8) -> u8 {
        self.ends.iter().find(|end| end.router == router).map_or(0, |end| end.cost)
    }
}

fn both() -> Vec<Version> {
    Version::BOTH.into()
}
