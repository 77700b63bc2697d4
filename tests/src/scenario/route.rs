//! A route of any family, from a few small numbers.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bgp_rib::Routes;
use bgp_wire::{
    Afi, Asn, Community, ExtendedCommunity, Family, Label, LabelStack, LargeCommunity, NextHop,
    Nlri, Origin, RawAttribute, RouteDistinguisher, RouteTarget, RtMembership, Safi, Srv6Behavior,
    Srv6Service, Srv6Sid,
};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::address::{lan4, lan6, loopback4, loopback6};
use super::{Network, Router, asn, data};

/// The community that policies look for.
pub(super) const TAG: Community = Community::new(64_496, 1);

/// RFC 8986 §10.2: decapsulation and a lookup in a table of either IP version.
const END_DT46: Srv6Behavior = Srv6Behavior(20);

/// How many route targets there are.
pub(super) const TARGETS: u8 = 6;

data! {
    pub(crate) struct Route {
        /// IPv4 unicast, unless given.
        pub(crate) family: Option<Family>,
        /// The number of its destination. For a membership, that of its target.
        pub(crate) prefix: u8,
        /// How many following destinations go with it.
        pub(crate) more: u16,
        pub(crate) vrf: Option<u8>,
        /// Other routers may use its distinguisher too.
        pub(crate) shared_rd: bool,
        /// An odd number gives a stack of two.
        pub(crate) label: u8,
        /// A membership leaves out this many of the target's last bits.
        pub(crate) wildcard_bits: u8,
        pub(crate) targets: Vec<u8>,
        pub(crate) next_hop: Gateway,
        pub(crate) path_len: u8,
        /// Which of three ASes the path is made of.
        pub(crate) path_as: u8,
        pub(crate) incomplete: bool,
        pub(crate) med: Option<u8>,
        pub(crate) preferred: bool,
        pub(crate) tagged: bool,
        /// It has a control community against this AS, a standard one where that can hold it.
        pub(crate) barred: Option<u8>,
        pub(crate) well_known: Option<Community>,
        /// An unknown transitive attribute, and a non-transitive extended community.
        pub(crate) exotic: bool,
        /// It has the OTC attribute of another AS.
        pub(crate) only_to_customer: bool,
        pub(crate) aigp: Option<u8>,
        /// It has a label index if it is labeled unicast, and else an SRv6 SID.
        pub(crate) prefix_sid: bool,
        /// How many communities are added to make it big.
        pub(crate) padding: u16,
    }
}

data! {
    pub(crate) enum Gateway {
        #[default]
        Own,
        Lan4,
        Lan6,
        Far4,
        Far6,
    }
}

/// Two of the targets have 20 octets. They begin as the first two do, which is the ambiguous case.
pub(crate) fn target(number: u8) -> RouteTarget {
    match number % TARGETS {
        number @ 0..=1 => RouteTarget::Short([0, 2, 0xfd, 0xe8, 0, 0, 0, number]),
        2 => RouteTarget::Short([1, 2, 192, 0, 2, 1, 0, 2]),
        number @ 3..=4 => {
            let mut octets = [0; 20];
            octets[..6].copy_from_slice(&[0, 2, 0x20, 0x01, 0x0d, 0xb8]);
            octets[19] = number;
            RouteTarget::Ipv6(octets)
        }
        _ => RouteTarget::Short([2, 2, 0xfa, 0x56, 0xea, 0, 0, 5]),
    }
}

pub(super) fn prefix(afi: Afi, number: u16) -> IpNet {
    let [high, low] = number.to_be_bytes();
    match afi {
        Afi::IPV4 => IpNet::new_assert(Ipv4Addr::new(100, high, low, 0).into(), 24),
        _ => IpNet::new_assert(Ipv6Addr::new(0x3fff, 0, number, 0, 0, 0, 0, 0).into(), 48),
    }
}

pub(super) fn padding(count: u16) -> impl Iterator<Item = Community> {
    (0..count).map(|number| Community::new(64_497, number))
}

pub(super) fn distinguisher(router: Option<u8>, number: u8) -> RouteDistinguisher {
    RouteDistinguisher([
        0,
        0,
        0xfd,
        0xe8,
        0,
        u8::from(router.is_some()),
        router.unwrap_or(0),
        number,
    ])
}

pub(super) fn label(number: u8) -> Label {
    Label::new(100 + u32::from(number)).expect("it has fewer than 20 bits")
}

impl Route {
    pub(crate) fn family(&self) -> Family {
        self.family.unwrap_or(Family::IPV4_UNICAST)
    }

    pub(super) fn is_regular(&self) -> bool {
        !self.shared_rd
            && self.well_known.is_none()
            && self.padding == 0
            && self.next_hop == Gateway::Own
    }

    /// The route as `router` originates it. It goes to the global table if its VRF cannot hold it.
    pub(crate) fn build(&self, network: &Network, router: &Router) -> Routes {
        let family = self.family();
        let numbers = (0..=self.more).map(|offset| u16::from(self.prefix) + offset);
        let mut nlri: Vec<_> = numbers.map(|number| self.nlri(router, number)).collect();
        nlri.sort_by_key(Nlri::key);
        nlri.dedup_by_key(|nlri| nlri.key());
        let mut routes = Routes::new(family, nlri);
        let vrf = router.vrfs.iter().find(|vrf| Some(vrf.id) == self.vrf);
        routes.vrf = vrf.filter(|vrf| vrf.families().contains(family)).map(|vrf| vrf.name());
        routes.next_hop = self.gateway().map(NextHop::from);

        let attributes = &mut routes.attributes;
        attributes.set_origin(if self.incomplete { Origin::Incomplete } else { Origin::Igp });
        attributes.prepend_as(Asn(64_500 + u32::from(self.path_as % 3)), self.path_len.into());
        if self.path_len == 0 || network.is_small(router.asn) {
            attributes.set_med(self.med.map(u32::from));
        }
        attributes.set_local_pref(self.preferred.then_some(200));
        let tag = self.tagged.then_some(TAG);
        let barred = self.barred.map(|index| asn(index).0);
        let control = barred.and_then(|asn| Some(Community::new(0, asn.try_into().ok()?)));
        let communities = [tag, self.well_known, control].into_iter().flatten();
        attributes.set_communities(communities.chain(padding(self.padding)));
        // This tells the routes of two origins apart wherever they end up.
        let origin = LargeCommunity::new(router.id.into(), self.vrf.unwrap_or(0).into(), 0);
        let large = barred.filter(|_| control.is_none()).map(|asn| LargeCommunity::new(0, 0, asn));
        attributes.set_large_communities([origin].into_iter().chain(large));
        attributes.set_otc(self.only_to_customer.then_some(Asn(64_500)));
        if self.exotic {
            attributes.set_extended_communities([ExtendedCommunity([0x43, 0, 0, 0, 0, 0, 0, 1])]);
            attributes.set_raw(RawAttribute { flags: 0xe0, code: 255, value: b"unknown" });
        }
        if routes.vrf.is_none() && !family.is_vpn() && !family.is_rtc() {
            attributes.set_aigp(self.aigp.map(u64::from));
        }
        if self.prefix_sid && family.safi == Safi::LABELED {
            attributes.set_label_index(Some(self.prefix.into()));
        } else if self.prefix_sid && [Safi::UNICAST, Safi::VPN].contains(&family.safi) {
            let sid = Srv6Sid::new(loopback6(router.id), END_DT46);
            attributes.set_srv6_sid(Srv6Service::L3, Some(sid));
        }
        if family.is_vpn() {
            attributes.set_route_targets(self.targets.iter().map(|number| target(*number)));
        }
        routes
    }

    /// A next hop that is no router's own.
    fn gateway(&self) -> Option<IpAddr> {
        let ipv6_only = self.family().afi == Afi::IPV6 && !self.family().is_rtc();
        Some(match self.next_hop {
            Gateway::Own => return None,
            Gateway::Lan4 if !ipv6_only => lan4(200).into(),
            Gateway::Far4 if !ipv6_only => loopback4(200).into(),
            Gateway::Lan4 | Gateway::Lan6 => lan6(200).into(),
            Gateway::Far4 | Gateway::Far6 => loopback6(200).into(),
        })
    }

    fn nlri(&self, router: &Router, number: u16) -> Nlri {
        let family = self.family();
        let rd = distinguisher((!self.shared_rd).then_some(router.id), 100);
        if family.is_rtc() {
            return self.membership(asn(router.asn), number as u8);
        }
        if family.afi == Afi::L2VPN {
            let text = layer_two(family, rd, number, 100 + u32::from(self.label));
            return Nlri::parse(family, &text).expect("the text is well formed");
        }
        let prefix = prefix(family.afi, number);
        let labels = [label(self.label), label(0)];
        let labels = LabelStack::new(&labels[..1 + usize::from(self.label % 2)]);
        Nlri::from_parts(family, prefix, Some(rd), labels).expect("every part is there")
    }

    fn membership(&self, origin: Asn, number: u8) -> Nlri {
        let target = target(number);
        let most = if self.family().afi == Afi::IPV4 { 64 } else { 160 };
        let bits = (8 * target.as_bytes().len() as u8).saturating_sub(self.wildcard_bits).min(most);
        let membership = RtMembership::with_prefix(origin, target.as_bytes(), bits);
        Nlri::Rtc(membership.expect("the bits are within the target"))
    }
}

/// Takes turns among the route types.
fn layer_two(family: Family, rd: RouteDistinguisher, number: u16, label: u32) -> String {
    let [high, low] = number.to_be_bytes();
    let ip = Ipv4Addr::new(100, high, low, 0);
    match (family, number % 5) {
        (Family::L2VPN_VPLS, 0 | 2) => format!("auto-discovery rd {rd} pe {ip}"),
        (Family::L2VPN_VPLS, _) => {
            format!("vpls rd {rd} ve {number} offset 1 size 8 label {label}")
        }
        (_, 0) => format!("ethernet-ad rd {rd} esi 0 tag {number} label {label}"),
        (_, 1) => format!("mac-ip rd {rd} mac 02:00:00:00:{high:02x}:{low:02x} label {label}"),
        (_, 2) => format!("multicast rd {rd} ip {ip}"),
        (_, 3) => format!("ethernet-segment rd {rd} esi 00:00:00:00:00:00:00:00:00:01 ip {ip}"),
        _ => format!("ip-prefix rd {rd} prefix {ip}/24 label {label}"),
    }
}
