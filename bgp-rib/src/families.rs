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

/// The VPN families that an RTC family can govern: all for 1/132, else those of its own AFI.
pub(crate) fn governed_by(rtc: Family) -> impl Iterator<Item = Family> {
    let governs = move |vpn: &Family| vpn.is_vpn() && (rtc.afi == Afi::IPV4 || rtc.afi == vpn.afi);
    Family::KNOWN.iter().copied().filter(governs)
}

/// The family of a VRF that a VPN family's routes are imported into.
pub(crate) fn vrf_family(vpn: Family) -> Option<Family> {
    Family::KNOWN.iter().copied().find(|&family| vpn_family(family) == Some(vpn))
}

/// The RTC family that governs `vpn`, among those that a peer `has`: its own AFI's overrides
/// 1/132 (draft-keyur-bgp-af-specific-rt-constrain §2).
pub(crate) fn governing(vpn: Family, has: impl Fn(Family) -> bool) -> Option<Family> {
    let candidates = [Family::new(vpn.afi, Safi::RTC), Family::IPV4_RTC];
    candidates.into_iter().find(|&rtc| vpn.is_vpn() && has(rtc))
}

/// The AFIs whose VPN routes a membership asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Afis(pub(crate) u8);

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

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(crate) fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}
