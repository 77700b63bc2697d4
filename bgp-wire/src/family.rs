//! Address families (RFC 4760): one table row for each family that this crate can decode.

use alloc::format;
use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

use crate::text::{ParseError, debug_as_text, number, serde_as_text};

/// An Address Family Identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Afi(pub u16);

impl Afi {
    /// IP version 4.
    pub const IPV4: Self = Self(1);
    /// IP version 6.
    pub const IPV6: Self = Self(2);
    /// Layer 2 VPNs (RFC 4761).
    pub const L2VPN: Self = Self(25);
}

/// A Subsequent Address Family Identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Safi(pub u8);

impl Safi {
    /// Unicast forwarding (RFC 4760).
    pub const UNICAST: Self = Self(1);
    /// Multicast forwarding (RFC 4760).
    pub const MULTICAST: Self = Self(2);
    /// Prefixes with MPLS labels (RFC 8277).
    pub const LABELED: Self = Self(4);
    /// Virtual private LAN service (RFC 4761, RFC 6074).
    pub const VPLS: Self = Self(65);
    /// Ethernet VPN (RFC 7432).
    pub const EVPN: Self = Self(70);
    /// MPLS-labeled VPN addresses (RFC 4364, RFC 4659).
    pub const VPN: Self = Self(128);
    /// Multicast for IP VPNs (RFC 6514 §10).
    pub const VPN_MULTICAST: Self = Self(129);
    /// Route target constraint (RFC 4684).
    pub const RTC: Self = Self(132);
}

/// An AFI and a SAFI: the kind of a route.
///
/// Any pair can be held. A known one prints by name (`ipv4-vpn`), any other as numbers
/// (`1/133`). Parsing also takes other routers' spellings (`vpnv4`, `evpn`) in any letter case.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Family {
    /// The network layer protocol.
    pub afi: Afi,
    /// What the routes are used for.
    pub safi: Safi,
}

/// How the NLRI of a known family is laid out. Each has one variant of [`crate::Nlri`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Ipv4,
    Ipv6,
    LabeledIpv4,
    LabeledIpv6,
    VpnIpv4,
    VpnIpv6,
    VpnMulticastIpv4,
    VpnMulticastIpv6,
    Vpls,
    Evpn,
    Rtc,
}

struct Row {
    name: &'static str,
    layout: Layout,
    aliases: &'static [&'static str],
}

macro_rules! families {
    ($($id:ident = $afi:ident / $safi:ident, $layout:ident, $name:literal, $aliases:expr;)+) => {
        #[allow(non_camel_case_types)]
        enum Position { $($id),+ }

        impl Family {
            $(
                #[doc = concat!("`", $name, "`")]
                pub const $id: Self = Self::new(Afi::$afi, Safi::$safi);
            )+

            /// The families whose NLRI this crate decodes.
            pub const KNOWN: &'static [Self] = &[$(Self::$id),+];

            /// The position in [`Family::KNOWN`], for tables with one entry per family.
            #[inline]
            pub const fn index(self) -> Option<usize> {
                match self {
                    $(Self::$id => Some(Position::$id as usize),)+
                    _ => None,
                }
            }
        }

        const ROWS: &[Row] = &[$(Row { name: $name, layout: Layout::$layout, aliases: &$aliases }),+];
    };
}

// Spellings are compared by their letters and digits alone, so "IPv4 Unicast" needs no alias.
families! {
    IPV4_UNICAST = IPV4 / UNICAST, Ipv4, "ipv4-unicast", ["ipv4", "inet", "inet-unicast"];
    IPV6_UNICAST = IPV6 / UNICAST, Ipv6, "ipv6-unicast", ["ipv6", "inet6", "inet6-unicast"];
    IPV4_MULTICAST = IPV4 / MULTICAST, Ipv4, "ipv4-multicast", ["inet-multicast"];
    IPV6_MULTICAST = IPV6 / MULTICAST, Ipv6, "ipv6-multicast", ["inet6-multicast"];
    IPV4_LABELED = IPV4 / LABELED, LabeledIpv4, "ipv4-labeled",
        ["ipv4-labeled-unicast", "inet-labeled-unicast", "ipv4-mpls", "ipv4-lu"];
    IPV6_LABELED = IPV6 / LABELED, LabeledIpv6, "ipv6-labeled",
        ["ipv6-labeled-unicast", "inet6-labeled-unicast", "ipv6-mpls", "ipv6-lu", "6pe"];
    IPV4_VPN = IPV4 / VPN, VpnIpv4, "ipv4-vpn",
        ["vpnv4", "vpnv4-unicast", "vpn4", "vpn4-mpls", "vpn-ipv4", "inet-vpn", "inet-vpn-unicast",
         "l3vpn-ipv4-unicast", "ipv4-mpls-vpn"];
    IPV6_VPN = IPV6 / VPN, VpnIpv6, "ipv6-vpn",
        ["vpnv6", "vpnv6-unicast", "vpn6", "vpn6-mpls", "vpn-ipv6", "inet6-vpn",
         "inet6-vpn-unicast", "l3vpn-ipv6-unicast", "ipv6-mpls-vpn", "6vpe"];
    IPV4_VPN_MULTICAST = IPV4 / VPN_MULTICAST, VpnMulticastIpv4, "ipv4-vpn-multicast",
        ["vpnv4-multicast", "vpn4-multicast", "inet-vpn-multicast", "l3vpn-ipv4-multicast"];
    IPV6_VPN_MULTICAST = IPV6 / VPN_MULTICAST, VpnMulticastIpv6, "ipv6-vpn-multicast",
        ["vpnv6-multicast", "vpn6-multicast", "inet6-vpn-multicast", "l3vpn-ipv6-multicast"];
    L2VPN_VPLS = L2VPN / VPLS, Vpls, "l2vpn-vpls", ["vpls", "l2vpn-signaling"];
    L2VPN_EVPN = L2VPN / EVPN, Evpn, "l2vpn-evpn", ["evpn", "evpn-signaling"];
    IPV4_RTC = IPV4 / RTC, Rtc, "ipv4-rtc", ["rtc", "route-target", "rt-filter", "ipv4-rt-filter"];
    IPV6_RTC = IPV6 / RTC, Rtc, "ipv6-rtc", [];
    L2VPN_RTC = L2VPN / RTC, Rtc, "l2vpn-rtc", [];
}

impl Family {
    /// The family with this AFI and SAFI, known or not.
    pub const fn new(afi: Afi, safi: Safi) -> Self {
        Self { afi, safi }
    }

    /// Whether this is a known family whose routes carry route targets.
    pub const fn is_vpn(self) -> bool {
        self.index().is_some()
            && matches!(self.safi, Safi::VPN | Safi::VPN_MULTICAST | Safi::VPLS | Safi::EVPN)
    }

    /// Whether this is a known family of route target memberships.
    pub const fn is_rtc(self) -> bool {
        self.index().is_some() && matches!(self.safi, Safi::RTC)
    }

    /// The RTC family whose memberships filter this VPN family, among those that a peer `has`.
    ///
    /// The RTC family of the same AFI comes first, and otherwise `ipv4-rtc` governs every VPN
    /// family (draft-keyur-bgp-af-specific-rt-constrain §2). Nothing governs any other family.
    ///
    /// ```
    /// use bgp_wire::Family;
    ///
    /// let has = |rtc| [Family::IPV4_RTC, Family::IPV6_RTC].contains(&rtc);
    /// assert_eq!(Family::IPV6_VPN.governing_rtc(has), Some(Family::IPV6_RTC));
    /// assert_eq!(Family::L2VPN_EVPN.governing_rtc(has), Some(Family::IPV4_RTC));
    /// assert_eq!(Family::IPV6_UNICAST.governing_rtc(has), None);
    /// ```
    #[inline]
    pub fn governing_rtc(self, has: impl Fn(Family) -> bool) -> Option<Family> {
        let candidates = [Self::new(self.afi, Safi::RTC), Self::IPV4_RTC];
        candidates.into_iter().find(|&rtc| self.is_vpn() && has(rtc))
    }

    /// The VPN families that this RTC family governs for a peer that has no other: all of them
    /// for `ipv4-rtc`, and otherwise those of its own AFI. Any other family governs none.
    ///
    /// ```
    /// use bgp_wire::Family;
    ///
    /// assert!(Family::L2VPN_RTC.governed_families().eq([Family::L2VPN_VPLS, Family::L2VPN_EVPN]));
    /// assert_eq!(Family::IPV4_RTC.governed_families().count(), 6);
    /// assert_eq!(Family::IPV4_UNICAST.governed_families().count(), 0);
    /// ```
    pub fn governed_families(self) -> impl Iterator<Item = Family> {
        let is_governed = move |vpn: &Family| vpn.governing_rtc(|rtc| rtc == self).is_some();
        Self::KNOWN.iter().copied().filter(is_governed)
    }

    /// Whether this is a known family whose NLRI begins with a label stack (RFC 8277).
    pub const fn is_labeled(self) -> bool {
        self.index().is_some() && matches!(self.safi, Safi::LABELED | Safi::VPN)
    }

    /// Whether RFC 8950 lets this IPv4 family have IPv6 next hops, once both ends agree.
    pub const fn takes_extended_next_hop(self) -> bool {
        self.index().is_some() && matches!(self.afi, Afi::IPV4) && !self.is_rtc()
    }

    #[inline]
    pub(crate) fn layout(self) -> Option<Layout> {
        self.index().map(|index| ROWS[index].layout)
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.index() {
            Some(index) => f.pad(ROWS[index].name),
            None => f.pad(&format!("{}/{}", self.afi.0, self.safi.0)),
        }
    }
}

impl FromStr for Family {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if let Some((afi, safi)) = text.split_once('/')
            && let (Some(afi), Some(safi)) = (number(afi), number(safi))
        {
            return Ok(Self::new(Afi(afi), Safi(safi)));
        }
        let squash = |name: &str| {
            name.to_lowercase()
                .replace([' ', '\t', '-', '_', '/'], "")
                .replace("labelled", "labeled")
        };
        let wanted = squash(text);
        let is_spelled = |row: &Row| {
            squash(row.name) == wanted || row.aliases.iter().any(|alias| squash(alias) == wanted)
        };
        ROWS.iter().position(is_spelled).map(|index| Self::KNOWN[index]).ok_or_else(|| {
            let names: Vec<_> = ROWS.iter().map(|row| row.name).collect();
            let advice = format!("use one of {}, or numbers such as 1/128", names.join(", "));
            ParseError::new(text, "an address family", advice)
        })
    }
}

debug_as_text!(Family);
serde_as_text!(Family);
