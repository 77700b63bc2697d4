//! How the families relate to each other: VRF to VPN, and VPN to route target constraint.

use bgp_wire::{Afi, Family, Safi};

/// The VPN family that carries the routes of a VRF's family.
pub(crate) fn vpn_family(family: Family) -> Option<Family> {
    let safi = match family.safi {
        Safi::UNICAST => Safi::VPN,
        Safi::MULTICAST => Safi::VPN_MULTICAST,
        _ => return None,
    };
    [Afi::IPV4, Afi::IPV6].contains(&family.afi).then(|| Family::new(family.afi, safi))
}

/// The family of a VRF that a VPN family's routes are imported into.
pub(crate) fn vrf_family(vpn: Family) -> Option<Family> {
    Family::KNOWN.iter().copied().find(|&family| vpn_family(family) == Some(vpn))
}

/// Whether a family's destinations are IP prefixes without a distinguisher.
pub(crate) fn is_plain_ip(family: Family) -> bool {
    [Afi::IPV4, Afi::IPV6].contains(&family.afi)
        && [Safi::UNICAST, Safi::MULTICAST, Safi::LABELED].contains(&family.safi)
}

/// Whether the routes of a family have a next hop. Flow specifications have none (RFC 8955 §4).
#[inline]
pub(crate) fn has_next_hop(family: Family) -> bool {
    const FLOW_SPECIFICATIONS: [Safi; 2] = [Safi(133), Safi(134)];
    !FLOW_SPECIFICATIONS.contains(&family.safi)
}

/// The AFIs whose VPN routes a membership asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Afis(u8);

impl Afis {
    /// No AFI: the default membership that is sent to the peers configured for it.
    pub(crate) const ON_REQUEST: Self = Self(0x80);

    pub(crate) fn of(families: impl IntoIterator<Item = Family>) -> Self {
        let bit = |family: Family| match family.afi {
            Afi::IPV4 => 1,
            Afi::IPV6 => 2,
            _ => 4,
        };
        Self(families.into_iter().fold(0, |bits, family| bits | bit(family)))
    }

    /// The set as one octet, for storing.
    pub(crate) fn bits(self) -> u8 {
        self.0
    }

    pub(crate) fn from_bits(bits: u8) -> Self {
        Self(bits)
    }

    pub(crate) fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(crate) fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}
