//! The attributes that a peer is sent for a stored route, or why it is sent none.

use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr};

use bgp_wire::{
    Asn, Attributes, AttributesBuf, Community, EncodeContext, ExtendedCommunity, Family, NextHop,
    Nlri, Role, attr_code,
};
use ipnet::IpNet;

use super::aigp;
use super::next_hop::NextHopRules;
use super::outgoing::{Denial, Outgoing, PeerKind};
use super::validation::RpkiExport;
use crate::api::{OriginState, Withheld};
use crate::config::PeerAddress;
use crate::families::has_next_hop;
use crate::import::drain;
use crate::own_as::{PathExport, prepend_member};
use crate::policy::{Classifier, Decision, Filter, NextHopChange, PolicyRoute, SharedPolicy};
use crate::rib::{DEFAULT_LOCAL_PREF, Interest, Neighbor, Route, Via};
use crate::{segment_routing, site};

/// Everything that export depends on, for one family. Peers with equal rules share their work.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ExportRules {
    pub(crate) family: Family,
    pub(crate) path: PathExport,
    pub(crate) router_id: Ipv4Addr,
    pub(crate) cluster_id: Ipv4Addr,
    pub(crate) kind: PeerKind,
    /// `None` rejects everything (RFC 8212).
    pub(crate) filter: Option<Filter>,
    pub(crate) classes: Classifier,
    pub(crate) rpki: RpkiExport,
    /// Where the policy names the peer: what it does with the routes that do not.
    pub(crate) shared: Option<Arc<SharedPolicy>>,
    /// Only for a custom policy.
    pub(crate) audience: Option<Audience>,
    pub(crate) role: Option<Role>,
    pub(crate) draining: bool,
    pub(crate) in_vrf: bool,
    pub(crate) site: Option<ExtendedCommunity>,
    pub(crate) aigp: bool,
    pub(crate) in_sr_domain: bool,
    pub(crate) next_hop: NextHopRules,
    /// With add-path: how many paths of a destination are sent, unless all are.
    pub(crate) best_paths: Option<core::num::NonZeroU8>,
    pub(crate) max_labels: usize,
    pub(crate) encoding: EncodeContext,
}

/// What a custom policy is told of the peer. Peers share no work unless they agree in it, so it
/// holds no more than the policy can read.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Audience {
    pub(crate) asn: Asn,
    pub(crate) vrf: Option<String>,
    pub(crate) peer: Option<(PeerAddress, IpAddr)>,
}

impl ExportRules {
    /// Writes the attributes to send into `out`, and returns the next hop, if the family has
    /// them. `nlri` is called only where the destination matters.
    pub(super) fn export(
        &self,
        stored: Route<'_>,
        nlri: impl Fn() -> Nlri,
        out: &mut AttributesBuf,
    ) -> Result<Option<NextHop>, Denial> {
        let route = self.outgoing(stored, &nlri);
        self.check(route)?;
        out.assign(stored.attributes());
        let has_prefix_sid = self.strip(route, out);
        let change = match self.filter.as_ref().ok_or(Withheld::NoPolicy)? {
            Filter::Accept => None,
            filter => self.apply(filter, route, &nlri(), out)?.1,
        };
        self.rpki.mark(stored, self.family, &nlri, out);
        self.finish(route, out);
        if !has_next_hop(self.family) {
            return Ok(None);
        }
        let next_hop = self.next_hop.choose(route, change)?;
        if self.aigp {
            aigp::accumulate(route, next_hop, out);
        }
        if has_prefix_sid {
            let is_new = !route.originated && route.changes_next_hop(next_hop);
            segment_routing::prepare(out, self.family, self.in_sr_domain, is_new)?;
        }
        Ok(Some(next_hop))
    }

    /// A route's attributes as far as the policy changes them, or why it is not sent. `edited` is where
    /// they go if there is a policy.
    pub(super) fn after_policy<'a>(
        &self,
        stored: Route<'a>,
        nlri: impl Fn() -> Nlri,
        edited: &'a mut AttributesBuf,
    ) -> Result<Attributes<'a>, Denial> {
        let route = self.outgoing(stored, &nlri);
        self.check(route)?;
        match self.filter.as_ref().ok_or(Withheld::NoPolicy)? {
            Filter::Accept => Ok(stored.attributes()),
            filter => {
                edited.assign(stored.attributes());
                self.strip(route, edited);
                self.apply(filter, route, &nlri(), edited)?;
                Ok(edited.view())
            }
        }
    }

    /// The origin validation state that decides a route's [class](Classifier::class) at a prefix.
    #[inline]
    pub(super) fn state(&self, stored: Route<'_>, prefix: IpNet) -> Option<OriginState> {
        self.rpki.first_state(stored, self.family, prefix)
    }

    /// Names the rule that accepts a route.
    pub(super) fn accepting_rule(&self, stored: Route<'_>, nlri: &Nlri) -> Option<String> {
        let filter = self.filter.as_ref().filter(|filter| matches!(filter, Filter::Rules(_)))?;
        let (route, mut out) =
            (self.outgoing(stored, || nlri.clone()), stored.attributes().to_owned());
        self.strip(route, &mut out);
        Some(filter.describe(self.apply(filter, route, nlri, &mut out).ok()?.0))
    }

    /// RFC 4271 §9.2 and RFC 4456 §6: between two internal peers only a reflector passes routes.
    pub(super) fn may_pass_on(&self, stored: Route<'_>) -> bool {
        let meshed = |from: &Neighbor| from.is_internal() && !from.client;
        self.kind != PeerKind::Internal
            || !matches!(stored.via(), Via::Native | Via::Need)
            || !stored.neighbor().is_some_and(meshed)
    }

    /// Whether the peer may be sent other paths than the best.
    pub(super) fn sends_other_paths(&self) -> bool {
        self.encoding.add_path || self.family.is_rtc()
    }

    /// RFC 7947 §2.3: whether a peer that may not have the best path is sent the best that it may have.
    #[inline]
    pub(super) fn falls_back(&self) -> bool {
        self.kind == PeerKind::RouteServerClient && !self.sends_other_paths()
    }

    /// The changes of its table that a peer must hear of.
    pub(super) fn interest(&self) -> Interest {
        match self.sends_other_paths() {
            true => Interest::AnyPath,
            false if self.falls_back() => Interest::BestPathAndWatched,
            false => Interest::BestPath,
        }
    }

    pub(super) fn describe(&self, denial: Denial) -> Withheld {
        match denial {
            Denial::Rule(rule) => {
                Withheld::Policy(self.filter.as_ref().unwrap_or(&Filter::Reject).describe(rule))
            }
            Denial::Other(why) => why,
        }
    }

    pub(super) fn is_membership_to_client(&self, nlri: impl Fn() -> Nlri) -> bool {
        let ours = |nlri| matches!(nlri, Nlri::Rtc(m) if m.origin().is_none_or(|asn| asn == self.path.shown_asn()));
        self.family.is_rtc() && self.kind == PeerKind::ReflectorClient && ours(nlri())
    }

    fn outgoing<'a>(&self, stored: Route<'a>, nlri: impl Fn() -> Nlri) -> Outgoing<'a> {
        let crossed_vrf = matches!(stored.via(), Via::Imported | Via::Exported);
        let neighbor = stored.neighbor();
        let from = neighbor.filter(|_| !crossed_vrf);
        let transparent =
            self.kind == PeerKind::RouteServerClient && from.is_some_and(|from| from.external);
        Outgoing {
            stored,
            from,
            originated: neighbor.is_none(),
            learned_outside: neighbor.is_some_and(|neighbor| neighbor.external),
            transparent,
            membership_to_client: self.is_membership_to_client(nlri),
        }
    }

    fn check(&self, route: Outgoing<'_>) -> Result<(), Withheld> {
        let Outgoing { stored, transparent, .. } = route;
        if !self.may_pass_on(stored) {
            return Err(Withheld::Internal);
        }
        if self.site.is_some_and(|site| site::is_from(site, stored.attributes())) {
            return Err(Withheld::SiteOfOrigin);
        }
        // RFC 9234 §5, egress rule 2.
        let upstream =
            matches!(self.role, Some(Role::Customer | Role::Peer | Role::RouteServerClient));
        if upstream && stored.attributes().otc().is_some() {
            return Err(Withheld::OnlyToCustomer);
        }
        // RFC 1997 binds routes that were received. On our own, the tag is for the peer to obey,
        // and so it is for a route server's client (RFC 7947 §2.2.4).
        if !route.originated {
            let leaves_as = self.kind.is_external() && !transparent;
            for community in stored.attributes().communities() {
                match community {
                    Community::NO_ADVERTISE => return Err(Withheld::NoAdvertise),
                    Community::NO_EXPORT | Community::NO_EXPORT_SUBCONFED if leaves_as => {
                        return Err(Withheld::NoExport);
                    }
                    Community::NO_EXPORT_SUBCONFED if self.kind == PeerKind::Member => {
                        return Err(Withheld::NoExport);
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// Removes what must not reach this peer, before its policy may add to the route. Returns
    /// whether there is a Prefix-SID attribute, which must wait until the next hop is chosen.
    fn strip(&self, route: Outgoing<'_>, out: &mut AttributesBuf) -> bool {
        let Outgoing { stored, transparent, .. } = route;
        let external = self.kind.is_external();
        let imported = stored.via() == Via::Imported;
        // RFC 4271 §5.1.4: a MED that a neighbouring AS gave us reaches no other.
        let own_med = route.originated || stored.has_empty_path() && !route.learned_outside;
        let (mut has_extended, mut has_prefix_sid) = (false, false);
        out.retain(|attribute| match attribute.code {
            attr_code::MED => !external || transparent || own_med,
            attr_code::ORIGINATOR_ID | attr_code::CLUSTER_LIST => {
                !external && !imported && self.kind != PeerKind::Member
            }
            attr_code::AIGP => self.aigp,
            attr_code::PREFIX_SID => {
                has_prefix_sid = true;
                true
            }
            attr_code::EXTENDED_COMMUNITIES | attr_code::IPV6_EXTENDED_COMMUNITIES => {
                has_extended = true;
                true
            }
            // RFC 4271 §5: an optional non-transitive attribute stops at a speaker that does not know it.
            _ => attribute.is_transitive() || transparent,
        });
        if has_extended && self.in_vrf {
            out.set_route_targets([]);
        }
        if has_extended && external && !transparent {
            strip_non_transitive(out, attr_code::EXTENDED_COMMUNITIES, 8);
            strip_non_transitive(out, attr_code::IPV6_EXTENDED_COMMUNITIES, 20);
        }
        has_prefix_sid
    }

    /// Runs the policy. Returns the number of the rule that accepts, and the next hop that it chooses.
    fn apply(
        &self,
        filter: &Filter,
        route: Outgoing<'_>,
        nlri: &Nlri,
        out: &mut AttributesBuf,
    ) -> Result<(u32, Option<NextHopChange>), Denial> {
        let (next_hop, audience) = (route.stored.next_hop(), self.audience.as_ref());
        let local_asn = self.path.shown_asn();
        let peer_asn = audience.map_or(local_asn, |audience| audience.asn);
        let mut edited = PolicyRoute::new(self.family, nlri, out, next_hop, local_asn, peer_asn);
        (edited.member_asn, edited.public_asn) = (self.path.member_asn(), self.path.public_asn());
        edited.source = Some(route.stored.source());
        edited.validate_for(filter, self.rpki.validation(route.stored, self.family));
        if let Some(Audience { vrf, peer, .. }) = audience {
            edited.vrf = vrf.as_deref();
            (edited.peer, edited.peer_address) =
                peer.as_ref().map(|(name, address)| (name, *address)).unzip();
        }
        if let Decision::Reject(rule) = filter.apply(&mut edited) {
            return Err(Denial::Rule(rule));
        }
        let outcome = (edited.accepted_by, edited.new_next_hop);
        // RFC 7311 §3.3 binds a custom policy too.
        if !self.aigp && filter.is_custom() {
            out.set_aigp(None);
        }
        // RFC 9234 §5: no policy may change an OTC that is there.
        if let Some(otc) = route.stored.attributes().otc() {
            out.set_otc(Some(otc));
        }
        Ok(outcome)
    }

    fn finish(&self, route: Outgoing<'_>, out: &mut AttributesBuf) {
        if self.draining {
            drain(out);
        }
        if self.kind.is_external() {
            out.set_local_pref(None);
            self.path.leave(out, route.transparent);
            // RFC 9234 §5, egress rule 1.
            let downstream =
                matches!(self.role, Some(Role::Provider | Role::Peer | Role::RouteServer));
            if downstream && out.view().otc().is_none() {
                out.set_otc(Some(self.path.shown_asn()));
            }
            return;
        }
        if out.view().local_pref().is_none() {
            out.set_local_pref(Some(DEFAULT_LOCAL_PREF));
        }
        if let Some(member) = self.path.member_asn() {
            return prepend_member(out, member, 1);
        }
        // RFC 4456 §8. A redistributed copy gets these too, so that it cannot come back to us.
        if let Some(from) = route.from.filter(|from| from.is_internal()) {
            if out.view().originator_id().is_none() {
                out.set_originator_id(Some(from.router_id));
            }
            out.prepend_cluster_id(self.cluster_id);
        }
        if route.membership_to_client {
            out.set_originator_id(Some(self.router_id));
        }
    }
}

/// RFC 4360 §6, RFC 5701 §2: a community with the T bit set stays within the AS.
fn strip_non_transitive(out: &mut AttributesBuf, code: u8, size: usize) {
    const NON_TRANSITIVE: u8 = 0x40;
    let Some(mut attribute) = out.view().iter().find(|attribute| attribute.code == code) else {
        return;
    };
    let communities = attribute.value.chunks(size);
    if communities.clone().all(|community| community[0] & NON_TRANSITIVE == 0) {
        return;
    }
    let kept: Vec<u8> = communities
        .filter(|community| community[0] & NON_TRANSITIVE == 0)
        .flatten()
        .copied()
        .collect();
    attribute.value = &kept;
    let mut edited = out.clone();
    if kept.is_empty() {
        edited.remove(code);
    } else {
        edited.set_raw(attribute);
    }
    *out = edited;
}
