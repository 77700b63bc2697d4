//! The next hop that a peer is sent (RFC 4271 §5.1.3, RFC 2545 §3, RFC 8950 §5).

use alloc::collections::BTreeSet;
use alloc::sync::Arc;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bgp_wire::{Afi, Family, NextHop, Safi};

use super::outgoing::{Outgoing, PeerKind};
use crate::api::Withheld;
use crate::config::{LinkLocalForm, NextHopSetting};
use crate::labels::downstream;
use crate::link::{Link, is_link_local};
use crate::policy::NextHopChange;
use crate::rib::{Hop, Route, Via};
use crate::segment_routing::has_srv6;

/// Everything that the choice of a next hop depends on, for one family.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct NextHopRules {
    pub(crate) family: Family,
    pub(crate) kind: PeerKind,
    pub(crate) setting: NextHopSetting,
    pub(crate) link_local_form: LinkLocalForm,
    pub(crate) link: Link,
    /// In a family with labels: the host's addresses, as far as the driver has given them.
    pub(crate) own_addresses: Option<Arc<BTreeSet<IpAddr>>>,
    pub(crate) multihop: bool,
    /// The peer takes an IPv6 next hop in this family.
    pub(crate) ipv6_next_hop: bool,
}

impl NextHopRules {
    pub(super) fn choose(
        &self,
        route: Outgoing<'_>,
        change: Option<NextHopChange>,
    ) -> Result<NextHop, Withheld> {
        let setting = match change {
            None => self.setting,
            Some(NextHopChange::Unchanged) => NextHopSetting::Unchanged,
            Some(NextHopChange::Address(address)) => return self.carry(address.into()),
            Some(_) => NextHopSetting::Own,
        };
        let hop = route.stored.hop().filter(|_| !route.membership_to_client);
        match (setting, hop) {
            (NextHopSetting::Address { v4, v6 }, _) => self.configured(v4, v6),
            (NextHopSetting::Unchanged, Some(hop)) => self.unchanged(route, hop),
            (NextHopSetting::Auto, Some(hop)) if self.keeps_next_hop(route, hop) => {
                self.unchanged(route, hop)
            }
            _ => self.own(),
        }
    }

    /// Whether a route that is sent with this next hop needs a label of ours in place of its own
    /// (RFC 8277 §3.2.2). Where the host's addresses are not known, any new next hop is taken for ours.
    pub(super) fn needs_label(&self, stored: Route<'_>, sent: NextHop) -> bool {
        let (Some(own), address) = (&self.own_addresses, sent.address()) else { return false };
        let Some(hop) = downstream(stored) else { return false };
        let is_ours = |address| self.link.is_ours(address) || own.contains(&address);
        if stored.neighbor().is_none() {
            // The operator has given the label of the router that is named as the next hop.
            return is_ours(address) && !is_ours(hop.value.address());
        }
        let is_kept =
            hop.value.address() == address && (!is_link_local(address) || self.shares_link(hop));
        !is_kept && (is_ours(address) || own.is_empty())
    }

    /// Whether a learned SRv6 route loses its label field with this next hop. A receiver without SRv6
    /// would take what is in it for a label of that next hop's.
    pub(super) fn voids_label(&self, stored: Route<'_>, sent: NextHop) -> bool {
        let received = || stored.received().unwrap_or(stored).next_hop();
        self.family.is_labeled()
            && stored.via() == Via::Native
            && stored.neighbor().is_some()
            && received().is_some_and(|received| received.address() != sent.address())
            && stored.attributes().prefix_sid().is_some_and(has_srv6)
    }

    /// Whether a route with this next hop is kept from a peer of that address (RFC 4271 §5.1.3).
    /// Two speakers on one host may have one address, and link-local addresses may be alike.
    #[inline]
    pub(super) fn bars_peer_at(&self, next_hop: IpAddr) -> bool {
        next_hop != self.link.local && !self.family.is_rtc()
    }

    fn keeps_next_hop(&self, route: Outgoing<'_>, hop: &Hop) -> bool {
        let Some(from) = route.from else {
            // A site reaches the VPN through us; any other route of ours says its next hop on purpose.
            return route.stored.via() != Via::Imported;
        };
        let address = hop.value.address();
        // We end no tunnels, so only the edge that sent a layer 2 route can take its traffic.
        // And a label means something only at the next hop that bound it (RFC 8277 §3.2.1).
        let is_layer_2 = self.family.afi == Afi::L2VPN && !self.family.is_rtc();
        if route.transparent || (is_layer_2 || self.family.is_labeled()) && !is_link_local(address)
        {
            true
        } else if self.kind.is_external() {
            let usable = match hop.value {
                // Nothing shows that a peer which takes IPv6 next hops over IPv6 has IPv4 at all.
                _ if address.is_ipv4() && self.link.local.is_ipv6() && self.ipv6_next_hop => false,
                // The mapped form is of no use to a peer that forwards without labels.
                NextHop::V4(_) => true,
                _ if address.is_ipv4() && self.is_plain_ip() => false,
                _ => self.ipv6_next_hop,
            };
            usable
                && !self.multihop
                && !self.family.is_rtc()
                && self.link.peer_shares_subnet_with(address)
        } else {
            // A link-local next hop from another AS is of no use on another link.
            let crosses_as = !from.is_internal() || self.kind == PeerKind::Member;
            !(crosses_as && is_link_local(address) && !self.shares_link(hop))
        }
    }

    fn shares_link(&self, hop: &Hop) -> bool {
        hop.interface.is_some() && hop.interface == self.link.interface
    }

    /// The encoding stays; only a link-local half goes, for a peer on another link.
    fn unchanged(&self, route: Outgoing<'_>, hop: &Hop) -> Result<NextHop, Withheld> {
        let ours = route.from.is_none() && route.stored.via() != Via::Imported;
        self.carry(match hop.value {
            value if ours || self.shares_link(hop) => value,
            value if is_link_local(value.address()) => return Err(Withheld::LinkLocalNextHop),
            NextHop::V6Pair { global, .. } => NextHop::V6(global),
            value => value,
        })
    }

    fn configured(&self, v4: Option<Ipv4Addr>, v6: Option<Ipv6Addr>) -> Result<NextHop, Withheld> {
        let (v4, v6) = (v4.map(NextHop::V4), v6.filter(|_| self.ipv6_next_hop).map(NextHop::V6));
        let ipv6_first = match self.family.afi {
            _ if !self.carries_prefixes() => self.link.local.is_ipv6(),
            afi => afi == Afi::IPV6,
        };
        let chosen = if ipv6_first { v6.or(v4) } else { v4.or(v6) };
        chosen.map_or_else(|| self.own(), |next_hop| self.carry(next_hop))
    }

    /// Our own address, of the session's IP version wherever the family can carry that.
    fn own(&self) -> Result<NextHop, Withheld> {
        let link = &self.link;
        let next_hop = match (link.local, link.global, link.link_local) {
            (IpAddr::V4(address), ..) if !self.needs_ipv6_address() => NextHop::V4(address),
            _ if !self.ipv6_next_hop => NextHop::V4(link.ipv4.ok_or(Withheld::Ipv6NextHop)?),
            (_, Some(global), Some(link_local)) => NextHop::V6Pair { global, link_local },
            (_, Some(global), None) => NextHop::V6(global),
            (_, None, Some(link_local)) => self.link_local_only(link_local),
            (_, None, None) => return Err(Withheld::NoIpv6Address),
        };
        self.carry(next_hop)
    }

    /// RFC 2545 §3: IPv6 routes without labels need a real IPv6 next hop, also on an IPv4 session.
    /// The IPv4-mapped form is all that we have where the interface is not known.
    fn needs_ipv6_address(&self) -> bool {
        self.family.afi == Afi::IPV6 && self.is_plain_ip() && self.link.is_described
    }

    fn is_plain_ip(&self) -> bool {
        [Safi::UNICAST, Safi::MULTICAST].contains(&self.family.safi)
    }

    fn link_local_only(&self, link_local: Ipv6Addr) -> NextHop {
        let global = match self.link_local_form {
            LinkLocalForm::Alone => return NextHop::V6(link_local),
            LinkLocalForm::Unspecified => Ipv6Addr::UNSPECIFIED,
            // RFC 4659 §3.2.1.1.
            LinkLocalForm::Auto if self.family.is_vpn() && self.carries_prefixes() => {
                Ipv6Addr::UNSPECIFIED
            }
            LinkLocalForm::Auto | LinkLocalForm::Twice => link_local,
        };
        NextHop::V6Pair { global, link_local }
    }

    /// The form in which the family and the peer take a next hop.
    fn carry(&self, next_hop: NextHop) -> Result<NextHop, Withheld> {
        match next_hop {
            // RFC 4798 §2, RFC 4659 §3.2.1.2.
            NextHop::V4(address) if self.family.afi == Afi::IPV6 && self.carries_prefixes() => {
                Ok(NextHop::V6(address.to_ipv6_mapped()))
            }
            NextHop::V4(_) => Ok(next_hop),
            _ if !self.ipv6_next_hop => Err(Withheld::Ipv6NextHop),
            NextHop::V6Pair { .. } if !self.carries_prefixes() => Ok(next_hop.address().into()),
            _ => Ok(next_hop),
        }
    }

    /// The other families take a plain address of either version.
    fn carries_prefixes(&self) -> bool {
        self.family.afi != Afi::L2VPN && !self.family.is_rtc()
    }
}
