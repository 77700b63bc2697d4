//! Tells the networks in which route target constraint must lose no route from those in which it may.
//!
//! Memberships travel against the routes, so they need a way back. And where a route's targets depend
//! on the way that it took, one that is not wanted can hide one that is, but only without RTC.

use super::{End, Network, NextHopKind, PolicyKind, Roles, Router, Session};

impl Network {
    /// Whether each AS is a sound hierarchy of reflectors, every VPN family is carried everywhere, and
    /// no policy filters or makes a route's targets depend on its way.
    pub(crate) fn is_backbone(&self) -> bool {
        let is_access = |session: &Session| session.ends.iter().any(|end| end.vrf.is_some());
        let core = || self.sessions.iter().filter(|session| !is_access(session));
        let vpn = |session: &Session| {
            let mut families = session.families.clone();
            families.retain(|family| !family.is_rtc());
            families.sort();
            families
        };
        let Some(families) = core().next().map(vpn) else { return false };
        let is_plain_session = |session: &Session| {
            session.ends.iter().all(|end| self.is_plain(end))
                && !session.transport.is_link_local()
                && session.roles == Roles::None
        };
        let is_plain_router = |router: &Router| {
            let is_customer = self.sessions_of(router.id).any(|(_, _, other)| other.vrf.is_some());
            (self.is_stub(router) && self.is_alone(router)
                || !is_customer && self.is_attached(router))
                && !router.script
                && router.redistribute.is_empty()
                && !router.track_next_hops
        };
        !families.is_empty()
            && families.iter().all(|family| family.is_vpn())
            && core().all(|session| vpn(session) == families)
            && self.sessions.iter().all(is_plain_session)
            && self.routers.iter().all(is_plain_router)
            && self.routers.iter().all(|router| self.is_stripped_like_its_as(router))
            && self.route_server.is_none()
            && !self.demote_tagged
    }

    /// Whether a router keeps its own memberships inside an AS, and so does without the routes of others.
    pub(crate) fn confines_memberships(&self, id: u8) -> bool {
        self.sessions_of(id).any(|(_, own, _)| own.export == PolicyKind::KeepMembershipsInside)
    }

    fn is_plain(&self, end: &End) -> bool {
        let is_harmless = |kind| {
            matches!(
                kind,
                PolicyKind::Accept | PolicyKind::StripPrivateAs | PolicyKind::TagMemberships
            )
        };
        let confines_only_its_own = end.export == PolicyKind::KeepMembershipsInside
            && !self.passes_vpn_routes_on(end.router);
        is_harmless(end.import)
            && (is_harmless(end.export) || confines_only_its_own)
            && matches!(end.next_hop, NextHopKind::Auto | NextHopKind::Own)
            && !(end.no_extended_next_hop || end.outside_sr_domain || end.site_of_origin.is_some())
            && end.extra_families.iter().all(|family| family.is_rtc())
    }

    /// Whether a router has a client or an external peer outside its VRFs.
    pub(super) fn passes_vpn_routes_on(&self, id: u8) -> bool {
        let router = self.router(id).expect("it has a session");
        let global = self.sessions_of(id).filter(|(_, own, _)| own.vrf.is_none());
        let mut peers = global.filter_map(|(_, _, other)| self.router(other.router));
        peers.any(|peer| peer.asn != router.asn || peer.tier > router.tier)
    }

    /// Where one site of an AS takes the routes of another, that one must take its memberships.
    fn is_stripped_like_its_as(&self, router: &Router) -> bool {
        let is_stripped = |site: &Router| {
            let mut providers =
                self.sessions_of(site.id).filter(|(_, _, other)| other.vrf.is_none());
            let (_, own, provider) = providers.next().filter(|_| self.is_stub(site))?;
            Some(provider.export == PolicyKind::StripPrivateAs || Self::takes_own_as(own, provider))
        };
        let sites = self.routers.iter().filter(|other| other.asn == router.asn);
        is_stripped(router)
            .is_none_or(|own| sites.filter_map(is_stripped).all(|other| other == own))
    }

    /// Whether the other routers of its AS, if there are any, are sites of their own too.
    fn is_alone(&self, router: &Router) -> bool {
        self.routers.iter().all(|other| other.asn != router.asn || self.is_stub(other))
    }

    /// The top tier is a full mesh. A client has a reflector, and all of them if they share a cluster.
    fn is_attached(&self, router: &Router) -> bool {
        let tier = router.tier.saturating_sub(1);
        let above = self
            .routers
            .iter()
            .filter(|other| (other.asn, other.tier) == (router.asn, tier) && other.id != router.id);
        let joined: Vec<_> =
            above.map(|other| self.session(router.id, other.id).is_some()).collect();
        let (any, all) = (joined.contains(&true), !joined.contains(&false));
        let neighbors =
            self.sessions_of(router.id).filter_map(|(_, _, other)| self.router(other.router));
        let mut internal = neighbors.filter(|other| other.asn == router.asn);
        let layered = internal
            .all(|other| other.tier.abs_diff(router.tier) == 1 || other.tier + router.tier == 0);
        layered && if router.tier == 0 { all } else { any && (all || !self.shared_clusters) }
    }
}
