//! The attributes that a peer is sent for a stored set, or why it is sent none.

use std::net::Ipv4Addr;

use bgp_wire::{
    Asn, AttributesBuf, Community, EncodeContext, Family, NextHop, Nlri, Role, attr_code,
};

use crate::api::Withheld;
use crate::bitmap::Bitmap;
use crate::config::{LinkLocalForm, NextHopSetting};
use crate::import::drain;
use crate::link::Link;
use crate::policy::{Decision, Filter, NextHopChange, PolicyRoute};
use crate::store::{DEFAULT_LOCAL_PREF, Neighbor, Set, Store, Via};
use crate::table::Path;

/// Everything that export depends on, for one family. Nothing here names a single peer.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ExportRules {
    pub(crate) family: Family,
    pub(crate) local_asn: Asn,
    pub(crate) router_id: Ipv4Addr,
    pub(crate) cluster_id: Ipv4Addr,
    pub(crate) kind: PeerKind,
    /// `None` rejects everything (RFC 8212).
    pub(crate) filter: Option<Filter>,
    /// The peer's AS, only where a policy could read it.
    pub(crate) peer_asn: Asn,
    pub(crate) role: Option<Role>,
    pub(crate) draining: bool,
    pub(crate) in_vrf: bool,
    pub(crate) next_hop: NextHopSetting,
    pub(crate) link_local_form: LinkLocalForm,
    pub(crate) link: Link,
    pub(crate) multihop: bool,
    /// The peer takes an IPv6 next hop in this family.
    pub(crate) ipv6_next_hop: bool,
    pub(crate) max_labels: usize,
    pub(crate) encoding: EncodeContext,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PeerKind {
    Internal,
    ReflectorClient,
    External,
    RouteServerClient,
}

/// Why a set is not sent. A rule's name is put into words only for someone who asks.
#[derive(Clone, Debug)]
pub(crate) enum Denial {
    Rule(u32),
    Other(Withheld),
}

/// A stored path, as export sees it.
#[derive(Clone, Copy)]
pub(super) struct Outgoing<'a> {
    pub(super) set: Set<'a>,
    /// The peer that we pass it on from; `None` for a route that we send as our own.
    pub(super) from: Option<&'a Neighbor>,
    /// We originate it, or the route that it is a copy of.
    originated: bool,
    /// It, or the route that it is a copy of, came from an external peer.
    learned_outside: bool,
    /// RFC 7947 §2.2: it passes through us as if we were not there.
    pub(super) transparent: bool,
    /// RFC 4684 §3.2 i: a membership of our own AS, on its way to a reflector's client.
    pub(super) membership_to_client: bool,
}

impl PeerKind {
    pub(crate) fn is_external(self) -> bool {
        matches!(self, Self::External | Self::RouteServerClient)
    }
}

impl From<Withheld> for Denial {
    fn from(why: Withheld) -> Self {
        Self::Other(why)
    }
}

impl ExportRules {
    /// Whether two destinations with one set can fare differently.
    pub(crate) fn reads_nlri(&self) -> bool {
        self.family.is_rtc() || self.filter.as_ref().is_some_and(Filter::reads_nlri)
    }

    /// Writes the attributes to send into `out`, and returns the next hop. `nlri` is called only
    /// where the destination matters.
    pub(crate) fn export(
        &self,
        store: &Store,
        set: Set<'_>,
        nlri: impl Fn() -> Nlri,
        out: &mut AttributesBuf,
    ) -> Result<NextHop, Denial> {
        let route = self.outgoing(store, set, &nlri);
        self.check(store, route)?;
        out.assign(set.attributes());
        self.strip(route, out);
        let change = match self.filter.as_ref().ok_or(Withheld::NoPolicy)? {
            Filter::Accept => None,
            filter => self.apply(filter, store, route, &nlri(), out)?,
        };
        self.finish(route, out);
        Ok(self.choose_next_hop(store, route, change)?)
    }

    /// RFC 4271 §9.2 and RFC 4456 §6: between two internal peers only a reflector passes routes.
    pub(super) fn may_pass_on(&self, store: &Store, set: Set<'_>) -> bool {
        let meshed = |from: &Neighbor| !from.external && !from.client;
        self.kind != PeerKind::Internal
            || !matches!(set.via(), Via::Native | Via::Need)
            || !store.sources[set.source()].neighbor.as_ref().is_some_and(meshed)
    }

    /// The usual case of that, told from a path's owner without reading its set.
    #[inline]
    pub(super) fn stays_in_mesh(&self, path: &Path, meshed: &Bitmap) -> bool {
        self.kind == PeerKind::Internal && meshed.contains(path.owner().0.into())
    }

    pub(crate) fn describe(&self, denial: Denial) -> Withheld {
        match denial {
            Denial::Rule(rule) => {
                Withheld::Policy(self.filter.as_ref().unwrap_or(&Filter::Reject).describe(rule))
            }
            Denial::Other(why) => why,
        }
    }

    pub(super) fn is_membership_to_client(&self, nlri: impl Fn() -> Nlri) -> bool {
        let ours = |nlri| matches!(nlri, Nlri::Rtc(m) if m.origin().is_none_or(|asn| asn == self.local_asn));
        self.family.is_rtc() && self.kind == PeerKind::ReflectorClient && ours(nlri())
    }

    fn outgoing<'a>(
        &self,
        store: &'a Store,
        set: Set<'a>,
        nlri: impl Fn() -> Nlri,
    ) -> Outgoing<'a> {
        let crossed_vrf = matches!(set.via(), Via::Imported | Via::Exported);
        let neighbor = store.sources[set.source()].neighbor.as_ref();
        let from = neighbor.filter(|_| !crossed_vrf);
        let transparent =
            self.kind == PeerKind::RouteServerClient && from.is_some_and(|from| from.external);
        Outgoing {
            set,
            from,
            originated: neighbor.is_none(),
            learned_outside: neighbor.is_some_and(|neighbor| neighbor.external),
            transparent,
            membership_to_client: self.is_membership_to_client(nlri),
        }
    }

    fn check(&self, store: &Store, route: Outgoing<'_>) -> Result<(), Withheld> {
        let Outgoing { set, transparent, .. } = route;
        if !self.may_pass_on(store, set) {
            return Err(Withheld::Internal);
        }
        if self.family.is_labeled() && 1 + set.tail().len() / 3 > self.max_labels {
            return Err(Withheld::TooManyLabels);
        }
        // RFC 9234 §5, egress rule 2.
        let upstream =
            matches!(self.role, Some(Role::Customer | Role::Peer | Role::RouteServerClient));
        if upstream && set.attributes().otc().is_some() {
            return Err(Withheld::OnlyToCustomer);
        }
        // RFC 1997 binds routes that were received. On our own, the tag is for the peer to obey,
        // and so it is for a route server's client (RFC 7947 §2.2.4).
        if !route.originated {
            let leaves_as = self.kind.is_external() && !transparent;
            for community in set.attributes().communities() {
                match community {
                    Community::NO_ADVERTISE => return Err(Withheld::NoAdvertise),
                    Community::NO_EXPORT | Community::NO_EXPORT_SUBCONFED if leaves_as => {
                        return Err(Withheld::NoExport);
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// Removes what must not reach this peer, before its policy may add to the route.
    fn strip(&self, route: Outgoing<'_>, out: &mut AttributesBuf) {
        let Outgoing { set, transparent, .. } = route;
        let external = self.kind.is_external();
        let imported = set.via() == Via::Imported;
        // RFC 4271 §5.1.4: a MED that a neighbouring AS gave us reaches no other.
        let own_med = route.originated || set.path_length() == 0 && !route.learned_outside;
        let mut has_extended = false;
        out.retain(|attribute| match attribute.code {
            attr_code::MED => !external || transparent || own_med,
            attr_code::ORIGINATOR_ID | attr_code::CLUSTER_LIST => !external && !imported,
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
    }

    fn apply(
        &self,
        filter: &Filter,
        store: &Store,
        route: Outgoing<'_>,
        nlri: &Nlri,
        out: &mut AttributesBuf,
    ) -> Result<Option<NextHopChange>, Denial> {
        let next_hop = store.next_hops.get(route.set.next_hop()).map(|hop| hop.value);
        let mut edited =
            PolicyRoute::new(self.family, nlri, out, next_hop, self.local_asn, self.peer_asn);
        if let Decision::Reject(rule) = filter.apply(&mut edited) {
            return Err(Denial::Rule(rule));
        }
        let change = edited.new_next_hop;
        // RFC 9234 §5: no policy may change an OTC that is there.
        if let Some(otc) = route.set.attributes().otc() {
            out.set_otc(Some(otc));
        }
        Ok(change)
    }

    fn finish(&self, route: Outgoing<'_>, out: &mut AttributesBuf) {
        if self.draining {
            drain(out);
        }
        if self.kind.is_external() {
            out.set_local_pref(None);
            if !route.transparent {
                out.prepend_as(self.local_asn, 1);
            }
            // RFC 9234 §5, egress rule 1.
            let downstream =
                matches!(self.role, Some(Role::Provider | Role::Peer | Role::RouteServer));
            if downstream && out.view().otc().is_none() {
                out.set_otc(Some(self.local_asn));
            }
            return;
        }
        if out.view().local_pref().is_none() {
            out.set_local_pref(Some(DEFAULT_LOCAL_PREF));
        }
        // RFC 4456 §8. A redistributed copy gets these too, so that it cannot come back to us.
        if let Some(from) = route.from.filter(|from| !from.external) {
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
