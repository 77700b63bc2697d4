//! The routers and links of a scenario, and the choices that their operators have made.

use std::collections::BTreeSet;

use bgp_rib::LinkLocalForm;
use serde::{Deserialize, Serialize};

use super::Version;
use crate::scenario::data;

data! {
    pub(crate) struct Topology {
        pub(crate) routers: Vec<Router>,
        pub(crate) links: Vec<Link>,
        /// A domain that is not listed has the defaults.
        pub(crate) domains: Vec<Domain>,
    }
}

data! {
    /// It has a loopback address, and a site: a subnet of its own that it announces.
    pub(crate) struct Router {
        pub(crate) id: u8,
        /// The default is a domain of its own, with the router's id.
        pub(crate) domain: Option<u8>,
        pub(crate) ecmp: bool,
        pub(crate) graceful_restart: bool,
        pub(crate) no_fast_failover: bool,
        /// It does not track next hops, and relies on fast failover.
        pub(crate) untracked: bool,
        /// It redistributes the connected routes of its site, its loopback and its links.
        pub(crate) redistribute: bool,
        /// It starts with the anycast addresses.
        pub(crate) anycast: bool,
        pub(crate) link_local_form: LinkLocalForm,
        /// Its speaker is never told of carrier. No seed sets this, and the checker makes no
        /// allowance for it: it is there to show that the checker can fail.
        pub(crate) hides_carrier: bool,
    }
}

data! {
    /// Routers with one interior protocol, and internal sessions between their loopbacks.
    pub(crate) struct Domain {
        pub(crate) id: u8,
        /// The default is an AS of its own. The spines of a fabric may share one.
        pub(crate) asn: Option<u8>,
        /// It exports only its own routes.
        pub(crate) stub: bool,
        pub(crate) aggregate: Aggregate,
        /// Each of its routers announces default routes, and discards by them.
        pub(crate) default_route: bool,
        /// Without one, the sessions are a full mesh.
        pub(crate) reflector: Option<u8>,
        pub(crate) next_hops: NextHops,
        pub(crate) sessions: Sessions,
    }
}

data! {
    /// Whether each router of a domain announces the domain's whole range, and discards by it.
    pub(crate) enum Aggregate {
        #[default]
        None,
        WithSpecifics,
        /// No longer prefix of the range leaves the domain.
        Alone,
    }
}

data! {
    /// How a domain's routers reach the next hop of an external route.
    pub(crate) enum NextHops {
        /// The border router puts its loopback there.
        #[default]
        Own,
        /// The interior protocol carries the subnets of the external links.
        ByInterior,
        /// BGP carries them.
        ByBgp,
    }
}

data! {
    pub(crate) enum Sessions {
        /// Each IP version carries its own family.
        #[default]
        Separate,
        OverIpv4,
        OverIpv6,
    }
}

data! {
    /// Within a domain it carries the interior protocol, and between domains external sessions.
    pub(crate) struct Link {
        pub(crate) id: u8,
        /// More than two make a LAN.
        pub(crate) ends: Vec<End>,
        pub(crate) addressing: Addressing,
        pub(crate) sessions: Sessions,
        /// The others peer only with the first end, which gives them each other's next hops.
        pub(crate) hub: bool,
        /// The sessions run between addresses off the link, over static routes.
        pub(crate) multihop: bool,
        /// Each end dials from its address on the link, wherever its routes lead.
        pub(crate) bound: bool,
        /// The first end announces the half of each subnet that holds the routers' addresses.
        pub(crate) halved: bool,
    }
}

data! {
    pub(crate) struct End {
        pub(crate) router: u8,
        /// What sending costs beyond the least: an interior cost, or ASes put before a path.
        pub(crate) cost: u8,
    }
}

data! {
    /// All but `Ipv4` have link-local addresses too.
    pub(crate) enum Addressing {
        #[default]
        DualStack,
        Ipv4,
        Ipv6,
        Unnumbered,
    }
}

impl Topology {
    pub(crate) fn router(&self, id: u8) -> &Router {
        self.routers.iter().find(|router| router.id == id).expect("the router exists")
    }

    /// The domain of a router.
    pub(crate) fn domain(&self, router: u8) -> Domain {
        let id = self.router(router).domain.unwrap_or(router);
        let listed = self.domains.iter().find(|domain| domain.id == id);
        listed.cloned().unwrap_or(Domain { id, ..Domain::default() })
    }

    /// The routers of the same domain, with this one.
    pub(crate) fn domain_members(&self, router: u8) -> impl Iterator<Item = &Router> {
        let domain = self.router(router).domain.unwrap_or(router);
        self.routers.iter().filter(move |other| other.domain.unwrap_or(other.id) == domain)
    }

    pub(crate) fn links_of(&self, router: u8) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(move |link| link.position(router).is_some())
    }

    pub(crate) fn is_interior(&self, link: &Link) -> bool {
        self.domain(link.ends[0].router).id == self.domain(link.ends[1].router).id
    }

    /// The external peers of a router, each with its link.
    pub(crate) fn external_peers(&self, router: u8) -> impl Iterator<Item = (&Link, u8)> {
        self.links_of(router).filter(|link| !self.is_interior(link)).flat_map(move |link| {
            let is_peer = move |other: &u8| {
                *other != router && (!link.hub || [router, *other].contains(&link.ends[0].router))
            };
            link.routers().filter(is_peer).map(move |other| (link, other))
        })
    }

    /// Drops what names something that is not there, and each choice that cannot work.
    pub(super) fn repair(&mut self) {
        let mut ids = BTreeSet::from([0]);
        self.routers.retain(|router| ids.insert(router.id));
        ids.remove(&0);
        let mut link_ids = BTreeSet::new();
        for mut link in std::mem::take(&mut self.links) {
            let mut unused = ids.clone();
            link.ends.retain(|end| unused.remove(&end.router));
            if link.ends.len() >= 2 && self.repair_link(&mut link) && link_ids.insert(link.id) {
                self.links.push(link);
            }
        }
        for index in 0..self.domains.len() {
            let Domain { id, reflector, .. } = self.domains[index];
            self.domains[index].reflector =
                reflector.filter(|router| ids.contains(router) && self.domain(*router).id == id);
        }
        for index in 0..self.routers.len() {
            let id = self.routers[index].id;
            let has_only_direct_peers = self.domain_members(id).count() == 1
                && self.links_of(id).all(|link| !link.multihop);
            let by_bgp = self.domain(id).next_hops == NextHops::ByBgp;
            let router = &mut self.routers[index];
            router.untracked &= has_only_direct_peers && !router.no_fast_failover;
            router.redistribute |= by_bgp;
        }
    }

    /// Returns whether the link still joins two routers.
    fn repair_link(&self, link: &mut Link) -> bool {
        let interior = self.is_interior(link);
        let (first, mut seen) = (self.domain(link.ends[0].router).id, BTreeSet::new());
        link.ends.retain(|end| {
            let domain = self.domain(end.router);
            if interior { domain.id == first } else { seen.insert(domain.asn()) }
        });
        // Sessions between loopbacks assume that the interior carries both IP versions.
        if interior && link.addressing == Addressing::Ipv4 {
            link.addressing = Addressing::DualStack;
        }
        // Other routers of a domain could not resolve such next hops, or not consistently.
        let rewritten = link.routers().all(|router| self.domain(router).next_hops == NextHops::Own);
        link.halved &= !interior && rewritten;
        link.multihop &= !interior && rewritten && link.ends.len() == 2;
        link.multihop &= link.addressing == Addressing::DualStack;
        link.ends.len() >= 2
    }
}

impl Domain {
    pub(crate) fn asn(&self) -> u8 {
        self.asn.unwrap_or(self.id)
    }
}

impl Link {
    pub(crate) fn routers(&self) -> impl Iterator<Item = u8> {
        self.ends.iter().map(|end| end.router)
    }

    pub(crate) fn position(&self, router: u8) -> Option<usize> {
        self.routers().position(|other| other == router)
    }

    /// Whether it has a global subnet of an IP version.
    pub(crate) fn is_numbered(&self, version: Version) -> bool {
        matches!(
            (self.addressing, version),
            (Addressing::DualStack, _)
                | (Addressing::Ipv4, Version::V4)
                | (Addressing::Ipv6, Version::V6)
        )
    }

    /// Whether its external sessions can carry the routes of an IP version.
    pub(crate) fn carries(&self, version: Version) -> bool {
        match (self.addressing, version) {
            (Addressing::Ipv4, Version::V6) => false,
            (Addressing::Ipv6, Version::V4) => self.sessions != Sessions::Separate,
            _ => true,
        }
    }
}
