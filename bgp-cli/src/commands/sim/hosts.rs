//! What the files do not say about their hosts, and what the speakers are told instead.

use bgp_rib::sim::{NodeId, Sim};
use bgp_rib::{Command, CommandError, Interface, NextHopSetting, PeerAddress, PeerConfig};
use bgp_wire::Family;

use crate::config::Loaded;
use crate::exit::note;

/// The simulated hosts have addresses but no subnets or routes, so what a speaker would take from
/// one is not what it would take from the real host.
pub(super) fn drop_redistribution(file: &mut Loaded) {
    if !std::mem::take(&mut file.config.redistribute_host).is_empty() {
        note(format!(
            "note: {} has no connected or kernel routes here; a [[route]] can stand in for them",
            file.name
        ));
    }
}

/// A speaker withholds IPv6 routes from an IPv4 session whose interface has no IPv6 address. A file
/// seldom names that address, though its host has one. So the speaker is not told of an interface
/// without one, and then sends the IPv4-mapped next hop, as under any driver that is silent about it.
pub(super) fn assume_dual_stack(
    sim: &mut Sim,
    node: NodeId,
    file: &Loaded,
) -> Result<(), CommandError> {
    let (described, hidden): (Vec<_>, Vec<_>) =
        sim.host(node).interfaces().cloned().partition(has_ipv6_address);
    if hidden.is_empty() {
        return Ok(());
    }
    sim.command(node, Command::SetInterfaces(described))?;
    if file.config.peers.iter().any(needs_ipv6_address) {
        note(format!(
            "note: taking {} to have an IPv6 address beside its IPv4 one, which it needs to send \
             IPv6 routes on an IPv4 session; an IPv4-mapped next hop stands for it",
            file.name
        ));
    }
    Ok(())
}

fn has_ipv6_address(interface: &Interface) -> bool {
    interface.addresses.iter().any(|net| net.addr().is_ipv6() && !net.addr().is_loopback())
}

fn needs_ipv6_address(peer: &PeerConfig) -> bool {
    let is_loopback = match &peer.address {
        PeerAddress::Range(range) => range.addr().is_loopback(),
        address => address.ip().is_some_and(|ip| ip.is_loopback()),
    };
    let plain = [Family::IPV6_UNICAST, Family::IPV6_MULTICAST].into();
    peer.session.families.intersects(&plain)
        && !peer.address.is_ipv6()
        && !is_loopback
        && !matches!(peer.next_hop, NextHopSetting::Address { v6: Some(_), .. })
}
