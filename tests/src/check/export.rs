//! Each receiver's view, rebuilt from the wire, equals what the sender should export by a naive
//! model. It also equals what the sender says that it has sent.

use std::net::IpAddr;

use bgp_rib::policy::{Decision, NextHopChange, PolicyRoute};
use bgp_rib::{PathStatus, Rejection, RouteQuery, RouteSource, RouteView, Withheld};
use bgp_wire::{
    Announcement, AttributesBuf, Community, EncodeContext, Family, Label, NextHop, Nlri, Role,
    RtMembership, Safi, attr_code,
};
use bytes::BytesMut;

use super::best_path::select;
use super::import::{
    has_community, has_srv6_sid, is_from, is_link_local, is_outside_sr_domain, mark_draining,
    site_of,
};
use super::snapshot::{Channel, Neighbor, is_eligible, is_from_peer};
use super::{Checked, Snapshot, aggregates, difference, next_hop, offer, own_as, rpki};
use crate::Coverage;

const CHECKER: &str = "export";

/// Path identifiers are the sender's own business.
type Sent = (Nlri, IpAddr, AttributesBuf);

pub(super) fn check(snapshot: &Snapshot<'_>, coverage: &mut Coverage) -> Checked {
    for peer in &snapshot.peers {
        let mut query = RouteQuery::default();
        query.to = Some(peer.name.clone());
        let claimed = snapshot.speaker.routes(&query).expect("the peer exists");
        for channel in peer.channels.iter().filter(|channel| !channel.is_disabled()) {
            let memberships = memberships(snapshot, peer, channel.family);
            Exporter { snapshot, peer, channel, memberships }.check(&claimed, coverage)?;
        }
    }
    Ok(())
}

/// One family toward one peer.
struct Exporter<'a> {
    snapshot: &'a Snapshot<'a>,
    peer: &'a Neighbor<'a>,
    channel: &'a Channel<'a>,
    /// What the peer asks for, in the RTC family that governs this one.
    memberships: Vec<RtMembership>,
}

/// One that has been through our cluster counts too.
fn memberships(snapshot: &Snapshot<'_>, peer: &Neighbor<'_>, family: Family) -> Vec<RtMembership> {
    let Some(governor) = peer.governor(family) else { return Vec::new() };
    let accepted = snapshot.all_paths().filter(|path| {
        path.family == governor.family
            && path.copied_from.is_none()
            && (is_eligible(path) || path.status == PathStatus::Rejected(Rejection::ClusterLoop))
            && snapshot.source(path).is_some_and(|source| source.name == peer.name)
    });
    accepted.filter_map(|path| RtMembership::try_from(path.nlri.clone()).ok()).collect()
}

impl Exporter<'_> {
    fn check(&self, claimed: &[RouteView], coverage: &mut Coverage) -> Checked {
        let Channel { family, sent, endpoints, .. } = *self.channel;
        let (name, to) = (self.snapshot.name, &self.peer.name);
        let on_wire = || sent.routes(family).map(|(_, route)| route);

        if on_wire().next().is_some() {
            coverage.note(format!("sent: {family}"));
        }
        // Memberships have rules of their own, which `constraint` judges by their effect.
        if !family.is_rtc() {
            let found = on_wire().map(|route| {
                (route.nlri.clone(), route.next_hop.address(), (*route.attributes).clone())
            });
            let difference = difference(self.model(coverage), found.collect());
            ensure!(
                difference.is_none(),
                "{name} to {to}, {family}:{}",
                difference.unwrap_or_default()
            );
        }
        // RFC 2545 §3.
        for next_hop in
            on_wire().map(|route| route.next_hop).filter(|next_hop| next_hop.link_local().is_some())
        {
            let address = next_hop.address();
            let usable = is_link_local(address) || self.snapshot.shares_link(endpoints, address);
            ensure!(usable, "{name} sends {to} the link-local next hop {next_hop} of another link");
            coverage.note("sent: a link-local next hop");
        }

        let claimed = claimed.iter().filter(|path| path.family == family);
        let claimed = claimed.map(|path| {
            (path.nlri.clone(), path.next_hop.map(|hop| hop.address()), &path.attributes)
        });
        let found = on_wire()
            .map(|route| (route.nlri.clone(), Some(route.next_hop.address()), &*route.attributes));
        let difference = difference(found.collect(), claimed.collect());
        ensure!(
            difference.is_none(),
            "{name} shows for {to}, {family}:{}",
            difference.unwrap_or_default()
        );

        let mut destinations: Vec<_> = on_wire().map(|route| route.nlri.key()).collect();
        destinations.dedup();
        let counted = self.peer.status.families.iter().find(|status| status.family == family);
        let right = counted.is_some_and(|status| status.sent == destinations.len() as u64);
        ensure!(
            right,
            "{name} has sent {to} {} destinations, but counts {counted:?}",
            destinations.len()
        );
        Ok(())
    }

    fn model(&self, coverage: &mut Coverage) -> Vec<Sent> {
        let (family, terms) = (self.channel.family, self.channel.sent.terms());
        let add_path = terms.context.add_path.contains(family);
        let table = self
            .snapshot
            .all_paths()
            .filter(|path| path.family == family && path.vrf == self.peer.config.vrf);
        let default = offer::default_route(self.snapshot, self.peer, family);
        let mut expected = Vec::from_iter(default.and_then(|route| self.export(&route).ok()));
        let default = expected.first().map(|(nlri, ..)| nlri.key());
        if default.is_some() {
            coverage.note("sent: a default route");
        }
        let table = table.filter(|path| Some(path.nlri.key()) != default);
        let falls_back = self.peer.config.route_server_client && self.peer.external && !add_path;
        let extra = |path| add_path && is_eligible(path) && !self.is_overridden(path);
        for path in table.filter(|path| path.status == PathStatus::Best || extra(path)) {
            match self.export(path) {
                Ok(_) if add_path && !self.is_among_best(path) => {
                    coverage.note("withheld: beyond the best paths")
                }
                Ok(sent) => expected.push(sent),
                Err(reason) => {
                    coverage.note_variant("withheld", &reason);
                    if let Some(next) = falls_back.then(|| self.next_best(path)).flatten() {
                        coverage.note("sent: a route server's second choice");
                        expected.push(next);
                    }
                }
            }
        }
        expected
    }

    /// Whether a path that the peer may have is one of as many as it is sent.
    fn is_among_best(&self, path: &RouteView) -> bool {
        let Some(most) = self.peer.config.add_path_best else { return true };
        let is_sent = |path: &RouteView| self.export(path).is_ok_and(|sent| self.is_sent(&sent));
        let few = offer::best_few(self.snapshot, self.permitted(path), most.get().into(), is_sent);
        few.into_iter().any(|other| std::ptr::eq(other, path))
    }

    /// The paths to the same destination that the peer may have.
    fn permitted(&self, path: &RouteView) -> Vec<&RouteView> {
        let rivals = &self.snapshot.paths[&(path.vrf.clone(), path.family, path.nlri.key())];
        let is_permitted = |path: &&RouteView| {
            is_eligible(path) && !self.is_overridden(path) && self.export(path).is_ok()
        };
        rivals.iter().filter(is_permitted).collect()
    }

    fn is_sent(&self, (nlri, _, attributes): &Sent) -> bool {
        let mut sent = self.channel.sent.routes(self.channel.family);
        sent.any(|(_, route)| (&route.nlri, &*route.attributes) == (nlri, attributes))
    }

    /// RFC 7947 §2.3: a route server's client gets the best of the paths that it may have.
    fn next_best(&self, best: &RouteView) -> Option<Sent> {
        let (winners, _) = select(self.snapshot, self.permitted(best));
        // Several are left where they differ in nothing that a route shows, and any of them is right.
        let choices = || winners.iter().filter_map(|path| self.export(path).ok());
        choices().find(|sent| self.is_sent(sent)).or_else(|| choices().next())
    }

    /// Of our announced and our configured route to one destination, only the better one counts.
    fn is_overridden(&self, path: &RouteView) -> bool {
        let is_ours = |path: &&RouteView| !is_from_peer(path) && path.copied_from.is_none();
        let rivals = &self.snapshot.paths[&(path.vrf.clone(), path.family, path.nlri.key())];
        is_ours(&path)
            && !select(self.snapshot, rivals.iter().filter(is_ours).collect()).0.contains(&path)
    }

    fn export(&self, path: &RouteView) -> Result<Sent, Withheld> {
        if aggregates::suppressor(self.snapshot, path).is_some() {
            return Err(Withheld::Suppressed);
        }
        self.may_pass(path)?;
        let mut attributes = path.attributes.clone();
        let change = self.apply_policy(path, &mut attributes)?;
        self.constrain(&attributes)?;
        self.rewrite(path, &mut attributes)?;
        self.tell_state(path, &mut attributes);
        let next_hop = next_hop::choose(self.snapshot, self.peer, self.channel, path, change)?;
        let is_new = self.old_next_hop(path).map_or(is_from_peer(path), |old| old != next_hop);
        self.accumulate(is_new, &mut attributes);
        // RFC 9252 §2.
        if is_new && is_from_peer(path) {
            attributes.remove_unknown_srv6_tlvs();
        }
        if is_outside_sr_domain(self.peer, path.family, &mut attributes) {
            return Err(Withheld::OutsideSrDomain);
        }
        let path = &self.relabel(path, next_hop)?;
        self.fits(path, next_hop, &attributes)?;
        Ok((path.nlri.clone(), next_hop, attributes))
    }

    /// RFC 8097 §2.
    fn tell_state(&self, path: &RouteView, sent: &mut AttributesBuf) {
        let origin = rpki::origin(sent, self.snapshot.config.public_asn());
        let state =
            self.snapshot.origin_state(&path.nlri, origin, rpki::claimed_state(&path.attributes));
        if self.peer.config.rpki_community
            && state.is_some()
            && path.source != RouteSource::DefaultRoute
        {
            rpki::claim(sent, state);
        }
    }

    /// The next hop that a path came with, whatever an import policy made of it.
    fn old_next_hop(&self, path: &RouteView) -> Option<IpAddr> {
        let source = self.snapshot.source(path).filter(|_| path.copied_from.is_none());
        let told = source.and_then(|source| source.channel(path.family)).and_then(|channel| {
            channel.received.table.get(&(path.family, path.nlri.key(), path.path_id))
        });
        told.map(|route| route.next_hop).or(path.next_hop).map(|next_hop| next_hop.address())
    }

    /// RFC 7311 §3.3 and §3.4.3: a new next hop adds to the metric, and never nothing.
    fn accumulate(&self, is_new: bool, attributes: &mut AttributesBuf) {
        if !self.peer.config.aigp {
            attributes.set_aigp(None);
        } else if let Some(metric) = attributes.view().aigp().filter(|_| is_new) {
            attributes.set_aigp(Some(metric.saturating_add(1)));
        }
    }

    /// RFC 8277 §3.2.2: where we are the next hop of a learned route, it has a label that we have bound
    /// to its destination, whichever number that is. That label leads along the best path alone.
    fn relabel(&self, path: &RouteView, next_hop: IpAddr) -> Result<RouteView, Withheld> {
        let (mut path, mut own) =
            (path.clone(), self.snapshot.interfaces.iter().flat_map(|it| &it.addresses));
        // A link-local address that is kept may equal ours on another link.
        let is_ours = next_hop == self.channel.endpoints.local.ip()
            || !is_link_local(next_hop) && own.any(|it| it.addr() == next_hop);
        let names_another = path.next_hop.is_some_and(|named| {
            let mut own = self.snapshot.interfaces.iter().flat_map(|it| &it.addresses);
            own.all(|it| it.addr() != named.address())
        });
        // A route may even come with our address, from a speaker on the same host.
        let is_kept = self.old_next_hop(&path) == Some(next_hop) && !is_link_local(next_hop);
        let has_anothers_label = if is_from_peer(&path) { !is_kept } else { names_another };
        if !path.family.is_labeled() || path.copied_from.is_some() {
            return Ok(path);
        }
        let label = if has_srv6_sid(&path.attributes) {
            // RFC 9252 §5.1: the label field of an SRv6 route is no MPLS label.
            let is_new = is_from_peer(&path) && self.old_next_hop(&path) != Some(next_hop);
            is_new.then_some(Label::IMPLICIT_NULL)
        } else if !has_anothers_label || !is_ours {
            None
        } else if path.status == PathStatus::Best {
            let bound = self.snapshot.labels.get(&(path.family, path.nlri.key()));
            Some(*bound.ok_or(Withheld::NoLabel)?)
        } else {
            return Err(Withheld::NotBest);
        };
        if let Some(label) = label {
            let prefix = path.nlri.ip_prefix().expect("a labeled route has one");
            path.nlri = Nlri::from_parts(path.family, prefix, path.nlri.rd(), Some(label.into()))
                .expect("as it was");
        }
        Ok(path)
    }

    /// The peer that a path is learned from. A route that crosses a VRF's edge counts as our own.
    fn source(&self, path: &RouteView) -> Option<&Neighbor<'_>> {
        let crosses = path.copied_from.is_some_and(|from| from.is_vpn() != path.family.is_vpn());
        self.snapshot.source(path).filter(|_| !crosses)
    }

    /// RFC 7947 §2.2.
    fn is_transparent(&self, path: &RouteView) -> bool {
        self.peer.config.route_server_client
            && self.source(path).is_some_and(|source| source.external)
    }

    /// RFC 4271 §9.2, RFC 4456 §6 and RFC 1997.
    fn may_pass(&self, path: &RouteView) -> Result<(), Withheld> {
        let peer = self.peer;
        if let Some(source) = self.source(path) {
            if source.name == peer.name && path.copied_from.is_none() {
                return Err(Withheld::FromPeer);
            }
            let client = source.config.route_reflector_client || path.copied_from.is_some();
            let leaves = [source, peer].iter().any(|it| it.external || it.member);
            if !leaves && !client && !peer.config.route_reflector_client {
                return Err(Withheld::Internal);
            }
        }
        if site_of(peer, path.family).is_some_and(|site| is_from(site, &path.attributes)) {
            return Err(Withheld::SiteOfOrigin);
        }
        let has = |community| is_from_peer(path) && has_community(&path.attributes, community);
        if has(Community::NO_ADVERTISE) {
            return Err(Withheld::NoAdvertise);
        }
        let stays = has(Community::NO_EXPORT) || has(Community::NO_EXPORT_SUBCONFED);
        if stays && peer.external && !self.is_transparent(path) {
            return Err(Withheld::NoExport);
        }
        if has(Community::NO_EXPORT_SUBCONFED) && peer.member {
            return Err(Withheld::NoExport);
        }
        Ok(())
    }

    fn apply_policy(
        &self,
        path: &RouteView,
        attributes: &mut AttributesBuf,
    ) -> Result<Option<NextHopChange>, Withheld> {
        let peer = self.peer;
        // RFC 4271 §5.1.4: a MED from one neighbouring AS does not reach another.
        let from_outside = matches!(path.source, bgp_rib::RouteSource::Peer { asn, .. } if own_as::is_outside(self.snapshot.config, asn));
        let foreign =
            from_outside || is_from_peer(path) && attributes.view().as_path().length() > 0;
        if peer.external && foreign && !self.is_transparent(path) {
            attributes.set_med(None);
        }
        if peer.config.vrf.is_some() {
            attributes.set_route_targets([]);
        }
        let asn = if peer.external { peer.own_asn } else { self.snapshot.config.public_asn() };
        let mut route =
            PolicyRoute::new(path.family, &path.nlri, attributes, path.next_hop, asn, peer.asn);
        // RFC 8893 §3.
        let origin = |edited: &AttributesBuf| {
            let (mut sent, config) = (edited.clone(), self.snapshot.config);
            if peer.external {
                own_as::export_outside(config, peer, self.is_transparent(path), &mut sent);
            }
            rpki::origin(&sent, config.public_asn())
        };
        self.snapshot.validate(&mut route, (path, peer.config.export.as_ref()), origin);
        match &peer.config.export {
            _ if path.source == RouteSource::DefaultRoute => Ok(None),
            None if peer.external => Err(Withheld::NoPolicy),
            Some(filter) if filter.apply(&mut route) != Decision::Accept => {
                Err(Withheld::Policy(String::new()))
            }
            _ => Ok(route.new_next_hop),
        }
    }

    /// RFC 4684 §6.
    fn constrain(&self, attributes: &AttributesBuf) -> Result<(), Withheld> {
        let Some(governor) = self.peer.governor(self.channel.family) else { return Ok(()) };
        let wanted = self.memberships.iter().any(|membership| asks_for(membership, attributes));
        if wanted { Ok(()) } else { Err(Withheld::NoMembership(governor.family)) }
    }

    /// RFC 4271 §5, RFC 4456 §8, RFC 4360 §6 and RFC 9234 §5.
    fn rewrite(&self, path: &RouteView, attributes: &mut AttributesBuf) -> Result<(), Withheld> {
        let (config, peer) = (self.snapshot.config, self.peer);
        if let Some(role) = peer.config.session.role.filter(|_| path.family.safi == Safi::UNICAST) {
            match (role, attributes.view().otc()) {
                (Role::Customer | Role::Peer, Some(_)) => return Err(Withheld::OnlyToCustomer),
                (Role::Provider | Role::Peer, None) => attributes.set_otc(Some(peer.own_asn)),
                _ => {}
            }
        }
        if peer.status.draining {
            mark_draining(attributes);
        }
        let transparent = self.is_transparent(path);
        attributes
            .retain(|attribute| attribute.is_known() || attribute.is_transitive() || transparent);
        if peer.external {
            for code in [attr_code::LOCAL_PREF, attr_code::ORIGINATOR_ID, attr_code::CLUSTER_LIST] {
                attributes.remove(code);
            }
            own_as::export_outside(config, peer, transparent, attributes);
            if !transparent {
                let kept: Vec<_> = attributes
                    .view()
                    .extended_communities()
                    .filter(|one| one.is_transitive())
                    .collect();
                attributes.set_extended_communities(kept);
                let kept: Vec<_> = attributes
                    .view()
                    .ipv6_extended_communities()
                    .filter(|one| one.is_transitive())
                    .collect();
                attributes.set_ipv6_extended_communities(kept);
            }
            return Ok(());
        }
        attributes.set_local_pref(attributes.view().local_pref().or(Some(100)));
        if peer.member {
            attributes.remove(attr_code::ORIGINATOR_ID);
            attributes.remove(attr_code::CLUSTER_LIST);
            own_as::export_to_member(config, attributes);
        } else if let Some(source) = self.source(path).filter(|it| !it.external && !it.member) {
            let sender = source.channels[0].sent.terms().receiver.router_id;
            attributes.set_originator_id(attributes.view().originator_id().or(Some(sender)));
            attributes.prepend_cluster_id(config.cluster_id.unwrap_or(config.router_id));
        }
        Ok(())
    }

    fn fits(
        &self,
        path: &RouteView,
        next_hop: IpAddr,
        attributes: &AttributesBuf,
    ) -> Result<(), Withheld> {
        let terms = self.channel.sent.terms();
        if path.nlri.labels().is_some_and(|labels| labels.len() > terms.max_labels(path.family)) {
            return Err(Withheld::TooManyLabels);
        }
        if attributes.view().as_bytes().len() < terms.max_len() / 2 {
            return Ok(());
        }
        let mut context = EncodeContext::default();
        context.four_octet_as = terms.context.four_octet_as;
        context.add_path = terms.context.add_path.contains(path.family);
        context.max_len = terms.max_len();
        let fits = |next_hop: NextHop| {
            let mut announcement = Announcement::default();
            announcement.prepare(path.family, &next_hop, attributes.view(), &context).is_ok()
                && announcement.begin(&mut BytesMut::new()).push(0, &path.nlri)
        };
        // The model leaves open whether a link-local half is added. If its 16 octets decide, the
        // speaker's own choice stands.
        let keeps_link_local = path
            .next_hop
            .is_some_and(|old| old.address() == next_hop && old.link_local().is_some())
            && self.snapshot.shares_link(self.channel.endpoints, next_hop);
        let sent = self.channel.sent.routes(path.family).any(|(_, route)| {
            *route.attributes == *attributes
                && (!keeps_link_local || route.next_hop.link_local().is_some())
                && (route.nlri.clone(), route.next_hop.address()) == (path.nlri.clone(), next_hop)
        });
        let longest = match next_hop {
            IpAddr::V6(global) if !sent => NextHop::V6Pair { global, link_local: global },
            _ => next_hop.into(),
        };
        if fits(longest) { Ok(()) } else { Err(Withheld::TooLarge) }
    }
}

/// A membership with no target bits matches even a route with no target.
pub(super) fn asks_for(membership: &RtMembership, attributes: &AttributesBuf) -> bool {
    let (prefix, bits) = membership.target_prefix();
    let bit = |octets: &[u8], index: usize| {
        octets.get(index / 8).map(|octet| octet >> (7 - index % 8) & 1)
    };
    let begins = |target: &[u8]| {
        (0..usize::from(bits)).all(|index| bit(target, index) == bit(prefix, index))
    };
    bits == 0 || attributes.view().route_targets().any(|target| begins(target.as_bytes()))
}
