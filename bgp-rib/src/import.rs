//! What becomes of a received route: loop checks, roles and the import policy.
//!
//! A route that fails is kept, with the reason. The operator can then see it, and a new policy
//! needs no route refresh.

use alloc::string::String;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr};

use bgp_fsm::Relation;
use bgp_wire::{
    Asn, Attributes, AttributesBuf, Community, ExtendedCommunity, Family, NextHop, Nlri, Role,
    Safi, attr_code,
};

use crate::api::{Rejection, RouteSource};
use crate::families::has_next_hop;
use crate::link::{Link, is_link_local};
use crate::own_as::PathImport;
use crate::policy::{Classifier, Decision, Filter, NextHopChange, PolicyRoute};
use crate::rpki::{Claims, Reading, ReceivedPath, States, Validation, Validator};
use crate::tracking::{Tracking, TrackingRules};
use crate::{segment_routing, site};

/// The reasons that a [`Verdict`] stands for, from 1. Higher verdicts are policy rules.
const REJECTIONS: [Rejection; 11] = [
    Rejection::NoPolicy,
    Rejection::AsLoop,
    Rejection::OwnOriginator,
    Rejection::ClusterLoop,
    Rejection::FirstAs,
    Rejection::OwnNextHop,
    Rejection::ForeignNextHop,
    Rejection::Leak,
    Rejection::LinkLocalNextHop,
    Rejection::InvalidSid,
    Rejection::OutsideSrDomain,
];
const FIRST_RULE: u32 = REJECTIONS.len() as u32 + 1;

/// Everything that import depends on, for one family of one peer.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ImportRules {
    pub(crate) family: Family,
    pub(crate) path: PathImport,
    pub(crate) router_id: Ipv4Addr,
    pub(crate) cluster_id: Ipv4Addr,
    pub(crate) peer_asn: Asn,
    pub(crate) remote: IpAddr,
    pub(crate) link: Link,
    /// `None` rejects everything (RFC 8212).
    pub(crate) filter: Option<Filter>,
    pub(crate) classes: Classifier,
    /// How the policy depends on the validation states.
    pub(crate) reading: Reading,
    pub(crate) claims: Claims,
    pub(crate) role: Option<Role>,
    pub(crate) enforce_first_as: bool,
    pub(crate) multihop: bool,
    pub(crate) draining: bool,
    pub(crate) vrf: Option<String>,
    pub(crate) site: Option<ExtendedCommunity>,
    pub(crate) aigp: bool,
    pub(crate) in_sr_domain: bool,
    pub(crate) tracking: TrackingRules,
    /// The limit that drops further accepted paths, also those that a new policy accepts.
    pub(crate) most_accepted: Option<u32>,
}

/// A route on its way in, without its destination.
#[derive(Clone, Copy)]
pub(crate) struct Received<'a> {
    /// `None` in a family without next hops, and where a policy has made us the next hop.
    pub(crate) next_hop: Option<NextHop>,
    pub(crate) attributes: Attributes<'a>,
}

/// What import made of a route.
pub(crate) struct Imported<'a> {
    pub(crate) verdict: Verdict,
    /// The accepted route, where it differs from what was received.
    pub(crate) changed: Option<Received<'a>>,
}

/// That a route was accepted, or why it was not, as a number that is stored with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Verdict(pub(crate) u32);

impl ImportRules {
    /// Judges a route from `source`, by the RPKI `records` if there are any. `nlri` is called only for a policy, and `edited` is where
    /// changed attributes go.
    #[inline]
    pub(crate) fn import<'a>(
        &self,
        route: Received<'a>,
        (source, records): (&RouteSource, Option<Validator<'_>>),
        nlri: impl FnOnce() -> Nlri,
        edited: &'a mut AttributesBuf,
    ) -> Imported<'a> {
        let mut next_hop = route.next_hop;
        let mut attributes = route.attributes;
        let from = (source, self.validation(route, records));
        let mut verdict = match (self.check(route), &self.filter) {
            // Such a membership still opens the filter, so the policy must have its say.
            (Err(Rejection::ClusterLoop), Some(filter)) if self.family.is_rtc() => {
                edited.assign(route.attributes);
                match self.edit(filter, from, &nlri(), edited, &mut next_hop) {
                    Ok(_) => verdict_of(&Rejection::ClusterLoop),
                    Err(verdict) => verdict,
                }
            }
            (Err(rejection), _) => verdict_of(&rejection),
            (Ok(_), None) => verdict_of(&Rejection::NoPolicy),
            (Ok(Edits::None), Some(Filter::Accept)) => Verdict::ACCEPTED,
            (Ok(_), Some(filter)) => {
                edited.assign(route.attributes);
                match self.edit(filter, from, &nlri(), edited, &mut next_hop) {
                    Ok(_) => {
                        attributes = edited.view();
                        Verdict::ACCEPTED
                    }
                    Err(verdict) => verdict,
                }
            }
        };
        // The policy may have given it another next hop.
        if verdict == Verdict::ACCEPTED && next_hop.is_some_and(|hop| self.is_on_no_link(hop)) {
            verdict = verdict_of(&Rejection::LinkLocalNextHop);
        }
        let changed = verdict == Verdict::ACCEPTED
            && (next_hop != route.next_hop || attributes.as_bytes() != route.attributes.as_bytes());
        Imported { verdict, changed: changed.then_some(Received { next_hop, attributes }) }
    }

    /// Names the rule that accepts a route as it was received. That is not stored, so the policy runs again.
    pub(crate) fn accepting_rule(
        &self,
        route: Received<'_>,
        (source, records): (&RouteSource, Option<Validator<'_>>),
        nlri: &Nlri,
    ) -> Option<String> {
        let filter = self.filter.as_ref().filter(|filter| matches!(filter, Filter::Rules(_)))?;
        let (mut attributes, mut next_hop) = (route.attributes.to_owned(), route.next_hop);
        let from = (source, self.validation(route, records));
        let rule = self.edit(filter, from, nlri, &mut attributes, &mut next_hop).ok()?;
        Some(filter.describe(rule))
    }

    /// What a route is validated by, if the policy reads its states.
    #[inline]
    pub(crate) fn validation<'a>(
        &self,
        route: Received<'a>,
        records: Option<Validator<'a>>,
    ) -> Option<Validation<'a>> {
        let validation = Validation::new(records.filter(|_| self.reading.reads(States::ALL))?);
        let path =
            |role| ReceivedPath { path: route.attributes.as_path(), neighbor: self.peer_asn, role };
        let trusted = (self.claims == Claims::Trusted).then_some(route.attributes);
        Some(Validation { trusted, received: self.role.map(path), ..validation })
    }

    /// Whether an accepted route can have an AIGP attribute.
    #[inline]
    pub(crate) fn may_leave_aigp(&self) -> bool {
        self.aigp || self.filter.as_ref().is_some_and(Filter::is_custom)
    }

    /// How the next hop of an accepted route is followed, if it is.
    #[inline]
    pub(crate) fn tracking_of(&self, next_hop: NextHop) -> Option<Tracking> {
        let has_link = self.link.interface.is_some() && next_hop.link_local().is_some();
        self.tracking.of(has_link, || {
            self.is_external() && !self.multihop && self.link.shares_subnet_with(next_hop.address())
        })
    }

    /// A link-local address means nothing without its link, and loopback is none. A membership's
    /// next hop is never forwarded to.
    #[inline]
    fn is_on_no_link(&self, next_hop: NextHop) -> bool {
        is_link_local(next_hop.address())
            && (self.link.interface.is_none() && !is_link_local(self.remote)
                || self.link.local.is_loopback())
            && !self.family.is_rtc()
    }

    /// Whether the peer is in another AS, which may be a member of our confederation.
    fn is_external(&self) -> bool {
        self.path.relation() != Relation::Internal
    }

    fn check(&self, route: Received<'_>) -> Result<Edits, Rejection> {
        let mut edits = self.draining
            || self.vrf.is_some()
            || self.role.is_some()
            || self.site.is_some()
            || self.path.changes_path();
        let holds = |value: &[u8], wanted: [u8; 4]| value.as_chunks().0.contains(&wanted);
        for attribute in route.attributes.iter() {
            match attribute.code {
                attr_code::AS_PATH => {
                    self.check_path(bgp_wire::AsPath::from_canonical(attribute.value))?
                }
                attr_code::COMMUNITIES if self.is_external() => {
                    edits |= holds(attribute.value, Community::GRACEFUL_SHUTDOWN.0.to_be_bytes());
                }
                // RFC 4456 §8.
                attr_code::ORIGINATOR_ID if holds(attribute.value, self.router_id.octets()) => {
                    return Err(Rejection::OwnOriginator);
                }
                attr_code::CLUSTER_LIST if holds(attribute.value, self.cluster_id.octets()) => {
                    return Err(Rejection::ClusterLoop);
                }
                attr_code::EXTENDED_COMMUNITIES => edits |= self.claims.discards(route.attributes),
                attr_code::AIGP => edits |= !self.aigp,
                attr_code::PREFIX_SID => edits |= !self.keeps_prefix_sid(route.attributes)?,
                _ => {}
            }
        }
        if let Some(next_hop) = route.next_hop {
            self.check_next_hop(next_hop.address())?;
        }
        // RFC 9234 §5, ingress rules 1 and 2.
        match self.role.and_then(|role| Some((role, route.attributes.otc()?))) {
            Some((Role::Provider | Role::RouteServer, _)) => Err(Rejection::Leak),
            Some((Role::Peer, otc)) if otc != self.peer_asn => Err(Rejection::Leak),
            _ => Ok(if edits { Edits::Some } else { Edits::None }),
        }
    }

    fn keeps_prefix_sid(&self, attributes: Attributes<'_>) -> Result<bool, Rejection> {
        segment_routing::keeps_received(attributes, self.family, self.in_sr_domain)
    }

    fn check_path(&self, path: bgp_wire::AsPath<'_>) -> Result<(), Rejection> {
        if self.path.is_loop(path) {
            Err(Rejection::AsLoop)
        } else if self.enforce_first_as
            && self.is_external()
            && self.path.first_as(path) != Some(self.peer_asn)
        {
            Err(Rejection::FirstAs)
        } else {
            Ok(())
        }
    }

    /// RFC 4271 §6.3. A membership's next hop is never forwarded to, so any will do.
    fn check_next_hop(&self, address: IpAddr) -> Result<(), Rejection> {
        if address == self.remote || self.family.is_rtc() {
            return Ok(());
        }
        if self.link.is_ours(address) {
            return Err(Rejection::OwnNextHop);
        }
        // Another member AS passes next hops on unchanged (RFC 5065 §5.2).
        let one_hop = self.path.relation() == Relation::External
            && !self.multihop
            && self.link.shares_subnet_with(self.remote);
        let comparable = self.family.safi == Safi::UNICAST
            && address.is_ipv4() == self.remote.is_ipv4()
            && !is_link_local(address);
        if one_hop && comparable && !self.link.shares_subnet_with(address) {
            return Err(Rejection::ForeignNextHop);
        }
        Ok(())
    }

    /// Runs the policy, and returns the number of the rule that accepts the route.
    fn edit(
        &self,
        filter: &Filter,
        (source, validation): (&RouteSource, Option<Validation<'_>>),
        nlri: &Nlri,
        attributes: &mut AttributesBuf,
        next_hop: &mut Option<NextHop>,
    ) -> Result<u32, Verdict> {
        // RFC 4364 §4.3.1: a site must not choose the VPNs that its routes enter.
        if self.vrf.is_some() {
            attributes.set_route_targets([]);
        }
        // RFC 7311 §3.3.
        if !self.aigp {
            attributes.set_aigp(None);
        }
        if self.keeps_prefix_sid(attributes.view()) == Ok(false) {
            attributes.remove(attr_code::PREFIX_SID);
        }
        self.claims.clean(attributes);
        // RFC 8326 §4.1.
        if self.is_external() && has_graceful_shutdown(attributes.view()) {
            attributes.set_local_pref(Some(0));
        }
        let otc = attributes.view().otc();
        let mut route = PolicyRoute::new(
            self.family,
            nlri,
            attributes,
            *next_hop,
            self.path.shown_asn(),
            self.peer_asn,
        );
        (route.vrf, route.source) = (self.vrf.as_deref(), Some(source));
        route.validate_for(filter, validation);
        if let (RouteSource::Peer { peer, address, .. }, true) =
            (source, filter.is_custom() && filter.reads_peer())
        {
            (route.peer, route.peer_address) = (Some(peer), Some(*address));
        }
        if let Decision::Reject(rule) = filter.apply(&mut route) {
            return Err(Verdict(rule.saturating_add(FIRST_RULE)));
        }
        let rule = route.accepted_by;
        match route.new_next_hop.filter(|_| has_next_hop(self.family)) {
            Some(NextHopChange::Own) => *next_hop = None,
            Some(NextHopChange::Address(address)) => *next_hop = Some(address.into()),
            _ => {}
        }
        // RFC 9234 §5, ingress rule 3; and no policy may change an OTC that is there.
        let adds_otc =
            matches!(self.role, Some(Role::Customer | Role::Peer | Role::RouteServerClient));
        if let Some(otc) = otc.or(adds_otc.then_some(self.peer_asn)) {
            attributes.set_otc(Some(otc));
        }
        self.path.finish(attributes);
        // After the policy, so that one which clears the communities opens no loop.
        if let Some(site) = self.site {
            site::mark(site, attributes);
        }
        if self.draining {
            drain(attributes);
        }
        Ok(rule)
    }
}

/// Whether a route needs changes besides the policy's.
enum Edits {
    None,
    Some,
}

impl Verdict {
    pub(crate) const ACCEPTED: Self = Self(0);

    /// Whether a path is rejected only for having passed through our cluster.
    pub(crate) fn is_cluster_loop(self) -> bool {
        self == verdict_of(&Rejection::ClusterLoop)
    }

    /// Why import rejected a path. `filter` is the peer's policy, which names its rules.
    pub(crate) fn rejection(self, filter: Option<&Filter>) -> Option<Rejection> {
        match self.0.checked_sub(FIRST_RULE) {
            Some(rule) => Some(Rejection::Policy(filter.unwrap_or(&Filter::Reject).describe(rule))),
            None => REJECTIONS.get(self.0.checked_sub(1)? as usize).cloned(),
        }
    }
}

/// Marks a route of a session that is about to be shut down (RFC 8326 §4.2).
pub(crate) fn drain(attributes: &mut AttributesBuf) {
    if !has_graceful_shutdown(attributes.view()) {
        let tagged: Vec<_> =
            attributes.view().communities().chain([Community::GRACEFUL_SHUTDOWN]).collect();
        attributes.set_communities(tagged);
    }
    attributes.set_local_pref(Some(0));
}

fn has_graceful_shutdown(attributes: Attributes<'_>) -> bool {
    attributes.communities().any(|community| community == Community::GRACEFUL_SHUTDOWN)
}

fn verdict_of(rejection: &Rejection) -> Verdict {
    let index = REJECTIONS.iter().position(|known| known == rejection);
    Verdict(1 + index.expect("import gives only the listed reasons") as u32)
}
