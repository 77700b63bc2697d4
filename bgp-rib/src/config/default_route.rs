//! The default route that one peer is sent, whether or not we have one.

use alloc::format;

use bgp_wire::{Family, FamilySet};
use ipnet::IpNet;

use super::check::Checked;
use super::{Config, PeerConfig};
use crate::families::is_plain_ip;

/// A default route for one peer, with ourselves as the next hop. It is in none of our tables, and no
/// export policy applies to it. While it is sent, it replaces the default route of the peer's table.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct DefaultRoute {
    /// Unicast, multicast or labeled families. Those that the peer does not carry are ignored.
    pub families: FamilySet,
    /// It is sent only while exactly this unicast prefix has a best path, in the peer's VRF if it has
    /// one. A default route that comes from the peer itself does not count.
    pub condition: Option<IpNet>,
}

impl DefaultRoute {
    /// One that is always sent.
    pub fn new(families: FamilySet) -> Self {
        Self { families, condition: None }
    }

    /// The family of the prefix that it depends on.
    pub(crate) fn condition_family(&self) -> Option<Family> {
        let is_ipv4 = self.condition?.addr().is_ipv4();
        Some(if is_ipv4 { Family::IPV4_UNICAST } else { Family::IPV6_UNICAST })
    }
}

impl PeerConfig {
    /// Whether it has a default route in any of its families.
    pub(super) fn gets_default_route(&self) -> bool {
        self.default_route.as_ref().is_some_and(|it| it.families.intersects(&self.session.families))
    }
}

impl Config {
    pub(super) fn check_default_route(&self, peer: &PeerConfig) -> Checked {
        let Some(route) = &peer.default_route else { return Ok(()) };
        let vrf = self.vrfs.iter().find(|vrf| Some(&vrf.name) == peer.vrf.as_ref());
        let fault = if let Some(family) = route.families.iter().find(|&it| !is_plain_ip(it)) {
            format!(
                "default-route is for unicast, multicast and labeled families, not {family}; for a VPN, originate 0.0.0.0/0 in a VRF"
            )
        } else if let Some(prefix) = route.condition.filter(|prefix| *prefix != prefix.trunc()) {
            format!("{prefix} has host bits set; write \"{}\"", prefix.trunc())
        } else if let Some((vrf, family)) = vrf.zip(route.condition_family())
            && !vrf.families.contains(family)
        {
            format!(
                "default-route waits for a route of {family}, which vrf {:?} does not carry; add it to its families",
                vrf.name
            )
        } else {
            return Ok(());
        };
        Err(("default-route", fault))
    }
}
