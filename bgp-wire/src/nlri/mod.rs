//! Network layer reachability information: what a route leads to.
//!
//! Each layout has its own small type, so that a table of IPv4 prefixes pays nothing for EVPN.
//! [`Nlri`] holds any of them. A new family is one such type, one row below and one in `family.rs`.

pub(crate) mod codec;
mod evpn;
mod evpn_text;
mod fields;
mod label;
mod labeled;
mod prefix;
mod rd;
mod rtc;
mod vpls;

use alloc::format;
use alloc::string::{String, ToString};
use core::fmt;

use bytes::BytesMut;
use ipnet::IpNet;

use self::codec::{Carried, Codec, Mode, check_all};
pub use self::evpn::{EthernetSegmentId, EvpnLabel, EvpnRoute, MacAddress};
pub use self::label::{Label, LabelStack};
pub use self::labeled::{Labeled, Vpn, VpnMulticast};
pub use self::prefix::{Ipv4Prefix, Ipv6Prefix};
pub use self::rd::RouteDistinguisher;
pub use self::rtc::RtMembership;
pub use self::vpls::VplsRoute;
use crate::family::Layout;
use crate::text::{ParseError, serde_as_text};
use crate::{Family, FaultCause};

/// A type that NLRI can be read as and written from: [`Nlri`], or what one of its variants holds.
///
/// The alternate format, `{:#}`, prints only the fields that are part of the route's key.
/// The trait is sealed.
pub trait NlriType:
    Clone + Eq + fmt::Debug + fmt::Display + Into<Nlri> + TryFrom<Nlri> + Codec + Carried + 'static
{
}

macro_rules! layouts {
    ($($(#[$doc:meta])* $variant:ident($type:ty),)+) => {
        /// The NLRI of any known family.
        ///
        /// It is not `Copy`, so that it can come to hold NLRI of any length, as flowspec has.
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        #[cfg_attr(feature = "serde", serde(rename_all = "kebab-case"))]
        #[non_exhaustive]
        pub enum Nlri {
            $($(#[$doc])* $variant($type),)+
        }

        impl Nlri {
            /// Reads the text that `Display` or [`Nlri::key_text`] gives for a route of `family`.
            pub fn parse(family: Family, text: &str) -> Result<Self, ParseError> {
                let error = |advice| ParseError::new(text, "a route of this family", advice);
                let nlri = match family.layout() {
                    $(Some(Layout::$variant) => Self::$variant(text.parse()?),)+
                    None => return Err(error(format!("{family} has no text form"))),
                };
                let too_long = || error(format!("it has more bits than {family} can carry"));
                Some(nlri).filter(|nlri| nlri.fits(family)).ok_or_else(too_long)
            }
        }

        /// Checks a whole NLRI field. That of an unknown family passes.
        #[inline]
        pub(crate) fn check_field(field: &[u8], mode: Mode) -> Result<(), FaultCause> {
            match mode.layout {
                $(Some(Layout::$variant) => check_all::<$type>(field, mode),)+
                None => Ok(()),
            }
        }

        impl Codec for Nlri {
            #[inline]
            fn read(input: &mut &[u8], mode: Mode) -> Result<Option<Self>, FaultCause> {
                match mode.layout {
                    $(Some(Layout::$variant) => Ok(<$type>::read(input, mode)?.map(Self::$variant)),)+
                    None => Err(FaultCause::TruncatedNlri),
                }
            }

            #[inline]
            fn wire_len(&self, mode: Mode) -> Option<usize> {
                match self {
                    $(Self::$variant(nlri) if <$type>::is_carried_by(mode.layout) => nlri.wire_len(mode),)+
                    _ => None,
                }
            }

            #[inline]
            fn write(&self, mode: Mode, out: &mut BytesMut) {
                match self {
                    $(Self::$variant(nlri) => nlri.write(mode, out),)+
                }
            }

            #[inline]
            fn fold<T>(field: &[u8], mode: Mode, init: T, mut f: impl FnMut(T, (u32, Self)) -> T) -> T {
                match mode.layout {
                    $(Some(Layout::$variant) => <$type>::fold(field, mode, init, |sum, (id, nlri)| {
                        f(sum, (id, Self::$variant(nlri)))
                    }),)+
                    None => init,
                }
            }
        }

        impl fmt::Display for Nlri {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let route: &dyn fmt::Display = match self {
                    $(Self::$variant(nlri) => nlri,)+
                };
                match f.width() {
                    None => route.fmt(f),
                    Some(_) if f.alternate() => f.pad(&format!("{route:#}")),
                    Some(_) => f.pad(&route.to_string()),
                }
            }
        }

        $(
            impl NlriType for $type {}

            impl Carried for $type {
                #[inline]
                fn is_carried_by(layout: Option<Layout>) -> bool {
                    layout == Some(Layout::$variant)
                }
            }

            impl From<$type> for Nlri {
                #[inline]
                fn from(nlri: $type) -> Self {
                    Self::$variant(nlri)
                }
            }

            /// Gives back a value of another variant.
            impl TryFrom<Nlri> for $type {
                type Error = Nlri;

                #[inline]
                fn try_from(nlri: Nlri) -> Result<Self, Nlri> {
                    if let Nlri::$variant(nlri) = nlri { Ok(nlri) } else { Err(nlri) }
                }
            }
        )+
    };
}

layouts! {
    /// IPv4 unicast or multicast.
    Ipv4(Ipv4Prefix),
    /// IPv6 unicast or multicast.
    Ipv6(Ipv6Prefix),
    /// Labeled IPv4.
    LabeledIpv4(Labeled<Ipv4Prefix>),
    /// Labeled IPv6.
    LabeledIpv6(Labeled<Ipv6Prefix>),
    /// VPN-IPv4.
    VpnIpv4(Vpn<Ipv4Prefix>),
    /// VPN-IPv6.
    VpnIpv6(Vpn<Ipv6Prefix>),
    /// VPN-IPv4 for multicast.
    VpnMulticastIpv4(VpnMulticast<Ipv4Prefix>),
    /// VPN-IPv6 for multicast.
    VpnMulticastIpv6(VpnMulticast<Ipv6Prefix>),
    /// VPLS.
    Vpls(VplsRoute),
    /// EVPN.
    Evpn(EvpnRoute),
    /// A route target membership, under any AFI.
    Rtc(RtMembership),
}

serde_as_text! {
    Labeled<Ipv4Prefix>, Labeled<Ipv6Prefix>, Vpn<Ipv4Prefix>, Vpn<Ipv6Prefix>,
    VpnMulticast<Ipv4Prefix>, VpnMulticast<Ipv6Prefix>, VplsRoute, EvpnRoute, RtMembership,
}

impl NlriType for Nlri {}

impl Carried for Nlri {
    #[inline]
    fn is_carried_by(layout: Option<Layout>) -> bool {
        layout.is_some()
    }
}

impl Nlri {
    /// The NLRI of `family` for an IP prefix, whose host bits are cleared.
    ///
    /// Parts that the family does not use are ignored. `None` if one that it needs is missing,
    /// if the prefix is of the other IP version, or if the whole is too long for the wire.
    pub fn from_parts(
        family: Family,
        prefix: IpNet,
        rd: Option<RouteDistinguisher>,
        labels: Option<LabelStack>,
    ) -> Option<Self> {
        let (v4, v6) = match prefix {
            IpNet::V4(net) => (Some(net.into()), None),
            IpNet::V6(net) => (None, Some(net.into())),
        };
        let nlri = match family.layout()? {
            Layout::Ipv4 => Self::Ipv4(v4?),
            Layout::Ipv6 => Self::Ipv6(v6?),
            Layout::LabeledIpv4 => Self::LabeledIpv4(Labeled { labels: labels?, prefix: v4? }),
            Layout::LabeledIpv6 => Self::LabeledIpv6(Labeled { labels: labels?, prefix: v6? }),
            Layout::VpnIpv4 => Self::VpnIpv4(Vpn { rd: rd?, labels: labels?, prefix: v4? }),
            Layout::VpnIpv6 => Self::VpnIpv6(Vpn { rd: rd?, labels: labels?, prefix: v6? }),
            Layout::VpnMulticastIpv4 => {
                Self::VpnMulticastIpv4(VpnMulticast { rd: rd?, prefix: v4? })
            }
            Layout::VpnMulticastIpv6 => {
                Self::VpnMulticastIpv6(VpnMulticast { rd: rd?, prefix: v6? })
            }
            Layout::Vpls | Layout::Evpn | Layout::Rtc => return None,
        };
        nlri.fits(family).then_some(nlri)
    }

    /// The IP prefix, in the families of AFI 1 and 2 that have one.
    #[inline]
    pub fn ip_prefix(&self) -> Option<IpNet> {
        match *self {
            Self::Ipv4(prefix)
            | Self::LabeledIpv4(Labeled { prefix, .. })
            | Self::VpnIpv4(Vpn { prefix, .. })
            | Self::VpnMulticastIpv4(VpnMulticast { prefix, .. }) => Some(prefix.into()),
            Self::Ipv6(prefix)
            | Self::LabeledIpv6(Labeled { prefix, .. })
            | Self::VpnIpv6(Vpn { prefix, .. })
            | Self::VpnMulticastIpv6(VpnMulticast { prefix, .. }) => Some(prefix.into()),
            Self::Vpls(_) | Self::Evpn(_) | Self::Rtc(_) => None,
        }
    }

    /// The route distinguisher, in the VPN families.
    pub fn rd(&self) -> Option<RouteDistinguisher> {
        match *self {
            Self::VpnIpv4(Vpn { rd, .. })
            | Self::VpnIpv6(Vpn { rd, .. })
            | Self::VpnMulticastIpv4(VpnMulticast { rd, .. })
            | Self::VpnMulticastIpv6(VpnMulticast { rd, .. }) => Some(rd),
            Self::Vpls(route) => Some(route.rd()),
            Self::Evpn(route) => Some(route.rd()),
            _ => None,
        }
    }

    /// The label stack, in SAFI 4 and 128.
    pub fn labels(&self) -> Option<LabelStack> {
        self.clone().labels_mut().copied()
    }

    /// The NLRI with every field that is not part of the key zeroed. Routes with equal keys
    /// replace each other.
    pub fn key(&self) -> Self {
        let mut key = match self {
            Self::Vpls(route) => Self::Vpls(route.key()),
            Self::Evpn(route) => Self::Evpn(route.key()),
            _ => self.clone(),
        };
        if let Some(labels) = key.labels_mut() {
            *labels = LabelStack::default();
        }
        key
    }

    /// The text of the key alone, as `{:#}` prints it.
    pub fn key_text(&self) -> String {
        format!("{self:#}")
    }

    /// Whether `family` has NLRI of this type, and its length field has room for this one.
    pub fn fits(&self, family: Family) -> bool {
        self.wire_len(Mode::new(family)).is_some()
    }

    fn labels_mut(&mut self) -> Option<&mut LabelStack> {
        match self {
            Self::LabeledIpv4(Labeled { labels, .. })
            | Self::LabeledIpv6(Labeled { labels, .. })
            | Self::VpnIpv4(Vpn { labels, .. })
            | Self::VpnIpv6(Vpn { labels, .. }) => Some(labels),
            _ => None,
        }
    }
}

/// The unicast NLRI for a prefix, whose host bits are cleared.
impl From<IpNet> for Nlri {
    fn from(prefix: IpNet) -> Self {
        match prefix {
            IpNet::V4(net) => Self::Ipv4(net.into()),
            IpNet::V6(net) => Self::Ipv6(net.into()),
        }
    }
}
