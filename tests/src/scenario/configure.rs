//! Turns a scenario's routers into configurations that are valid and that converge.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::Duration;

use bgp_fsm::{GracefulRestart, Multisession, OnFamilyError, RemoteAsn, SessionConfig};
use bgp_rib::policy::Filter;
use bgp_rib::sim::{EndOfRib, Link};
use bgp_rib::{Config, NextHopSetting, PeerAddress, PeerConfig, Redistribution, Secret, VrfConfig};
use bgp_wire::{Afi, ExtendedCommunity, Family, FamilySet, Role};

use super::address::{label_range, lan4, lan6};
use super::policy::{self, Border};
use super::route::{distinguisher, label};
use super::{
    End, Grouping, Hold, Marker, Network, NextHopKind, PolicyKind, Restart, Roles, Router, Session,
    Translation, Vrf, asn, router_id, target,
};

const UNICAST: [Family; 2] = [Family::IPV4_UNICAST, Family::IPV6_UNICAST];

fn seconds(count: u8) -> Duration {
    Duration::from_secs(count.into())
}

impl Network {
    /// An AS of two routers cannot oscillate over MEDs or interior costs; a larger one can, and so
    /// can a confederation.
    pub(crate) fn is_small(&self, asn: u8) -> bool {
        self.routers.iter().filter(|router| router.asn == asn).count() <= 2
            && !self.members.contains(&asn)
    }

    pub(crate) fn config(&self, router: &Router) -> Config {
        let mut config = Config::new(asn(router.asn), router_id(router.id));
        config.cluster_id = self.shared_clusters.then_some(Ipv4Addr::new(10, 253, 0, router.tier));
        config.confederation = self.confederation(router);
        config.rpki = router.rpki.as_ref().map(|settings| self.rpki_config(settings));
        config.deferral_time = seconds(8);
        config.label_range = label_range(router.id);
        config.track_next_hops = router.track_next_hops;
        config.vrfs = router.vrfs.iter().map(|vrf| vrf.config(router)).collect();
        config.redistribute =
            router.redistribute.iter().map(|&(from, to)| Redistribution::new(from, to)).collect();
        config.aggregates = self.aggregates(router);
        let mut seen = BTreeSet::new();
        for route in &router.routes {
            let mut routes = route.build(self, router);
            let (family, vrf) = (routes.family, routes.vrf.clone());
            routes.nlri.retain(|nlri| seen.insert((family, vrf.clone(), nlri.key())));
            config.routes.extend((!routes.nlri.is_empty()).then_some(routes));
        }
        for (session, own, other) in self.sessions_of(router.id).filter(|(_, own, _)| !own.removed)
        {
            config.peers.push(self.peer_config(session, own, other));
        }
        config
    }

    /// What an end offers. The two ends always have a family in common.
    pub(crate) fn families(&self, session: &Session, end: &End) -> FamilySet {
        let mut shared = without_idle_rtc(session.families.iter().copied().collect());
        if session.ends.iter().any(|end| end.vrf.is_some()) {
            shared = shared.intersection(&UNICAST.into());
        } else if !shared.is_empty() {
            shared = without_idle_rtc(shared.iter().chain(end.extra_families.clone()).collect());
        }
        let refused = end.refused.iter().copied().filter(|family| family.is_rtc());
        shared = shared.difference(&refused.collect());
        if shared.is_empty() { [Family::IPV4_UNICAST].into() } else { shared }
    }

    fn peer_config(&self, session: &Session, own: &End, other: &End) -> PeerConfig {
        let [router, remote] = [own, other].map(|end| self.router(end.router).expect("repaired"));
        let external = router.asn != remote.asn;
        let transport = self.transport(session);
        let first = session.ends[0].router == own.router;
        // At most one end waits, and never both.
        let wants_to_wait = |end: &End| end.passive || end.range;
        let waits = remote.script || wants_to_wait(own) && (first || !wants_to_wait(other));

        let mut peer =
            PeerConfig::new(transport.peer_name(router.id, remote.id), RemoteAsn::Internal);
        if own.range && waits && !transport.is_link_local() {
            peer.address = PeerAddress::Range(transport.address(remote.id, router.id).into());
        }
        peer.session = own.session_config(asn(remote.asn).into(), self.families(session, own));
        self.configure_own_as(session, [own, other], &mut peer);
        peer.session.passive = waits;
        peer.session.graceful_restart.take_if(|_| router.end_of_rib == Marker::Never);
        peer.session.role = match session.roles {
            _ if self.are_members(router, remote) => None,
            Roles::FirstIsProvider if external => {
                Some(if first { Role::Provider } else { Role::Customer })
            }
            Roles::Peers if external => Some(Role::Peer),
            _ => None,
        };
        if transport.is_multihop() {
            peer.transport.local_address = Some(transport.address(router.id, remote.id));
            peer.transport.multihop = external.then_some(5);
        }
        peer.transport.password = (session.password && !remote.script).then(|| Secret::new("key"));

        [peer.import, peer.export] = self.policies(session, own, other);
        peer.route_reflector_client = !external && router.tier < remote.tier;
        let alone =
            self.routers.iter().all(|other| other.id == router.id || other.asn != router.asn);
        peer.route_server_client =
            alone && self.route_server == Some(router.asn) && !self.is_member(router);
        peer.next_hop = match own.next_hop {
            NextHopKind::Auto => NextHopSetting::Auto,
            NextHopKind::Own => NextHopSetting::Own,
            NextHopKind::Unchanged => NextHopSetting::Unchanged,
            NextHopKind::Ipv4 => NextHopSetting::Address { v4: Some(lan4(201)), v6: None },
            NextHopKind::Ipv6 => NextHopSetting::Address { v4: None, v6: Some(lan6(201)) },
        };
        peer.link_local_form = own.link_local_form;
        let vrf = router.vrfs.iter().find(|vrf| external && Some(vrf.id) == own.vrf);
        peer.vrf = vrf.map(Vrf::name);
        peer.max_prefixes = own.max_prefixes.map(|limit| u32::from(limit) + 1);
        own.origination.configure(&mut peer, !remote.script);
        peer.enforce_first_as = own.enforce_first_as;
        peer.advertisement_interval = seconds(own.interval_s);
        let constrained = peer.session.families.iter().any(|family| family.is_rtc());
        peer.default_membership = own.default_membership && constrained;
        peer.rtc_wait = seconds(own.rtc_wait_s);
        peer.aigp = self.aigp && !own.no_aigp && peer.vrf.is_none();
        peer.rpki_community = own.rpki_community;
        peer.prefix_sid = !own.outside_sr_domain;
        peer.site_of_origin = own.site_of_origin.filter(|_| external).map(site_of_origin);
        peer
    }

    /// The import and the export policy of an end.
    fn policies(&self, session: &Session, own: &End, other: &End) -> [Option<Filter>; 2] {
        let [router, remote] = [own, other].map(|end| self.router(end.router).expect("repaired"));
        let external = router.asn != remote.asn;
        let [swaps, peer_swaps] = [router, remote].map(|it| self.swap_targets.contains(&it.asn));
        let [on_import, on_export] = match session.translation {
            _ if swaps == peer_swaps => [false; 2],
            Translation::OnExport => [false, true],
            Translation::OnImport => [true, false],
            Translation::AtFirstEnd => [session.ends[0].router == own.router; 2],
        };
        let is_member = self.are_members(router, remote);
        let entry = Border {
            remove_med: external && !self.is_small(router.asn),
            demote_tagged: external && self.demote_tagged,
            swap_targets: on_import,
            check: own.import_check,
        };
        let exit = Border { swap_targets: on_export, check: own.export_check, ..Border::default() };
        let allowed = |kind, may_strip: bool| match kind {
            PolicyKind::StripPrivateAs if !may_strip => PolicyKind::Accept,
            // A member's routes would be accepted without the rules of the border.
            PolicyKind::Unset if is_member => PolicyKind::Accept,
            // These two take any peer in another AS than the confederation's id for an external one.
            PolicyKind::Prepend | PolicyKind::SetMed if self.is_member(router) && !external => {
                PolicyKind::Accept
            }
            _ => kind,
        };
        let may_strip = self.is_stub(remote) && self.route_server != Some(router.asn);
        let mut export = allowed(own.export, may_strip).filter(exit);
        if self.unshared {
            let filter = export.or((!external).then_some(Filter::Accept));
            export = filter.map(|filter| policy::private_copy(&filter, remote.id));
        }
        [allowed(own.import, false).filter(entry), export]
    }
}

impl End {
    fn session_config(&self, remote: RemoteAsn, families: FamilySet) -> SessionConfig {
        let only = |on: bool| if on { families.clone() } else { FamilySet::default() };
        let mut config = SessionConfig::new(remote);
        config.hold_time = seconds(match self.hold {
            Hold::Usual => 90,
            Hold::Short => 15,
            Hold::Zero => 0,
        });
        config.send_hold_time = (self.hold == Hold::Short).then_some(seconds(20));
        config.delay_open = self.delay_open.then_some(seconds(1));
        let extended = only(!self.no_extended_next_hop);
        config.extended_next_hop =
            extended.iter().filter(|family| family.takes_extended_next_hop()).collect();
        config.add_path_send = only(self.add_path_send);
        config.add_path_receive = only(self.add_path_receive);
        config.extended_messages = !self.short_messages;
        if self.reset_on_family_error {
            config.on_family_error = OnFamilyError::Reset;
        }
        config.graceful_restart = (self.restart != Restart::Off).then(|| {
            let mut restart = GracefulRestart::default();
            restart.restart_time = seconds(12);
            restart.stale_time = seconds(20);
            restart.notification = self.restart == Restart::WithNotification;
            restart
        });
        config.multisession = self.multisession.config(&families);
        config.families = families;
        config
    }
}

impl Grouping {
    /// No pairing of these is refused.
    fn config(self, families: &FamilySet) -> Option<Multisession> {
        let mut config = Multisession::default();
        match self {
            Self::SingleSession => return None,
            Self::PerFamily => {}
            Self::ByAfi => {
                let of = |afi| families.iter().filter(|family| family.afi == afi).collect();
                config.groups = [Afi::IPV4, Afi::IPV6, Afi::L2VPN].map(of).into();
                config.groups.retain(|group| !group.is_empty());
            }
            Self::Together => config.groups = vec![families.clone()],
            Self::RtcApart => {
                let rtc: FamilySet = families.iter().filter(|family| family.is_rtc()).collect();
                config.groups = vec![families.difference(&rtc), rtc];
                config.groups.retain(|group| !group.is_empty());
            }
            Self::Never => config.grouping = bgp_fsm::Grouping::Off,
            Self::Redirect => {
                config.redirect.extend(families.iter().last().map(|last| (last, 1791)))
            }
        }
        Some(config)
    }
}

impl Session {
    pub(crate) fn link(&self) -> Link {
        let mut link = Link::default();
        link.delay += Duration::from_millis(self.delay_ms.into());
        link.jitter = Duration::from_millis(self.jitter_ms.into());
        link.split = (self.split > 0).then_some(self.split.into());
        link.dial_jitter = seconds(self.dial_jitter_s);
        if self.capacity > 0 {
            link.capacity = self.capacity.into();
        }
        link
    }
}

impl Marker {
    pub(crate) fn timing(self) -> EndOfRib {
        match self {
            Self::Prompt => EndOfRib::Prompt,
            Self::Late => EndOfRib::Late(seconds(2)),
            Self::Never => EndOfRib::Never,
        }
    }
}

impl Vrf {
    pub(super) fn name(&self) -> String {
        format!("v{}", self.id)
    }

    pub(super) fn families(&self) -> FamilySet {
        let multicast = [Family::IPV4_MULTICAST, Family::IPV6_MULTICAST];
        UNICAST.into_iter().chain(multicast.into_iter().filter(|_| self.multicast)).collect()
    }

    fn config(&self, router: &Router) -> VrfConfig {
        let rd = distinguisher((!self.shared_rd).then_some(router.id), self.id);
        let mut config = VrfConfig::new(self.name(), rd, label(self.label));
        config.import_targets = self.import.iter().map(|number| target(*number)).collect();
        config.export_targets = self.export.iter().map(|number| target(*number)).collect();
        config.families = self.families();
        // `copies` has no model of how policies change what two VRFs of one router export.
        if router.vrfs.len() == 1 {
            config.import = policy::of_vrf(self.imports_no_tagged, self.no_invalid);
            config.export = policy::of_vrf(self.exports_no_tagged, self.no_invalid);
        }
        config
    }
}

/// A Route Origin community (RFC 4360 §5).
fn site_of_origin(site: u8) -> ExtendedCommunity {
    ExtendedCommunity([0, 3, 0xfd, 0xe8, 0, 0, 0, site])
}

/// An RTC family is refused unless it has a VPN family to govern.
fn without_idle_rtc(families: FamilySet) -> FamilySet {
    let governs = |rtc: Family| {
        families.iter().any(|vpn| vpn.is_vpn() && (rtc.afi == Afi::IPV4 || rtc.afi == vpn.afi))
    };
    families.iter().filter(|&family| !family.is_rtc() || governs(family)).collect()
}
