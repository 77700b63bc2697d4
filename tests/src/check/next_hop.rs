//! The export checker's model of the next hop: RFC 4271 §5.1.3, RFC 2545 §3 and RFC 8950.

use std::net::IpAddr;

use bgp_rib::policy::NextHopChange;
use bgp_rib::{NextHopSetting, RouteView, Withheld};
use bgp_wire::{Afi, Family, Safi};

use super::Snapshot;
use super::import::is_link_local;
use super::snapshot::{Channel, Neighbor, is_from_peer};

/// The address that the peer is to forward to.
pub(super) fn choose(
    snapshot: &Snapshot<'_>,
    peer: &Neighbor<'_>,
    channel: &Channel<'_>,
    path: &RouteView,
    policy: Option<NextHopChange>,
) -> Result<IpAddr, Withheld> {
    let (family, endpoints) = (channel.family, channel.endpoints);
    let takes_ipv6 = channel.sent.terms().takes_ipv6_next_hop(family);
    let learned = path.next_hop.map(|next_hop| next_hop.address());
    let is_mapped = !matches!(path.next_hop, Some(bgp_wire::NextHop::V4(_)));
    let is_plain = [Safi::UNICAST, Safi::MULTICAST].contains(&family.safi);
    let third_party = |address: &IpAddr| {
        snapshot.shares_link(endpoints, *address)
            && !is_link_local(*address)
            && match address {
                IpAddr::V6(_) => takes_ipv6,
                // Nothing shows that such a peer has IPv4.
                IpAddr::V4(_) if endpoints.local.is_ipv6() && takes_ipv6 => false,
                IpAddr::V4(_) => !is_mapped || takes_ipv6 && !is_plain,
            }
    };
    let on_other_link = |address| {
        is_link_local(address)
            && path.interface.as_ref() != Some(&snapshot.interface(endpoints).name)
    };
    let from_outside = snapshot.source(path).is_some_and(|source| source.external);
    let from_member = snapshot.source(path).is_some_and(|source| source.member);
    let transparent = peer.config.route_server_client && from_outside;
    let layer_2 = [Family::L2VPN_EVPN, Family::L2VPN_VPLS].contains(&family);
    let setting =
        if policy == Some(NextHopChange::Own) { NextHopSetting::Own } else { peer.config.next_hop };
    let chosen = match setting {
        NextHopSetting::Own => None,
        NextHopSetting::Address { v4, v6 } => {
            let (v4, v6) = (v4.map(IpAddr::V4), v6.map(IpAddr::V6).filter(|_| takes_ipv6));
            let either = family.afi == Afi::L2VPN && endpoints.local.is_ipv6();
            if family.afi == Afi::IPV6 || either { v6.or(v4) } else { v4.or(v6) }
        }
        NextHopSetting::Auto if path.vrf.is_some() && path.copied_from.is_some() => None,
        NextHopSetting::Auto if transparent || !is_from_peer(path) => learned,
        NextHopSetting::Auto
            if (layer_2 || family.is_labeled()) && !learned.is_some_and(is_link_local) =>
        {
            learned
        }
        NextHopSetting::Auto if peer.external => learned.filter(third_party),
        NextHopSetting::Auto if from_outside || from_member || peer.member => {
            learned.filter(|address| !on_other_link(*address))
        }
        _ => learned,
    };
    let address = match chosen {
        Some(address) => address,
        None if endpoints.local.is_ipv4() && family.afi == Afi::IPV6 && is_plain => {
            let mut own =
                snapshot.interface(endpoints).addresses.iter().map(|subnet| subnet.addr());
            return own
                .find(|own| own.is_ipv6() && !is_link_local(*own))
                .ok_or(Withheld::NoIpv6Address);
        }
        None if endpoints.local.is_ipv4() || takes_ipv6 => return Ok(endpoints.local.ip()),
        None => {
            let mut own =
                snapshot.interface(endpoints).addresses.iter().map(|subnet| subnet.addr());
            return own.find(IpAddr::is_ipv4).ok_or(Withheld::Ipv6NextHop);
        }
    };
    let mapped = chosen == learned && is_mapped;
    if (address.is_ipv6() || mapped) && !takes_ipv6 {
        Err(Withheld::Ipv6NextHop)
    } else if on_other_link(address) {
        Err(Withheld::LinkLocalNextHop)
    } else if address == endpoints.remote.ip() {
        Err(Withheld::PeerIsNextHop)
    } else {
        Ok(address)
    }
}
