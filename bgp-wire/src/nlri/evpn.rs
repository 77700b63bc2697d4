//! EVPN route types 1 to 4 (RFC 7432 §7) and 5 (RFC 9136 §3.1), and their wire form.

use core::net::IpAddr;

use bytes::{BufMut, BytesMut};
use ipnet::IpNet;

use super::codec::{Codec, Mode, take, take_slice};
use crate::{FaultCause, Label, RouteDistinguisher};

/// An EVPN route.
///
/// In text, `tag`, `label` and an `esi` that is no part of the key may be left out, and are then
/// zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum EvpnRoute {
    /// Type 1: `ethernet-ad rd 65000:1 esi 00:11:22:33:44:55:66:77:88:99 tag 0 label 100`.
    EthernetAutoDiscovery {
        /// The route distinguisher.
        rd: RouteDistinguisher,
        /// The segment.
        esi: EthernetSegmentId,
        /// The broadcast domain.
        tag: u32,
        /// Not part of the key.
        label: EvpnLabel,
    },
    /// Type 2: `mac-ip rd 65000:1 tag 0 mac 02:00:00:00:00:01 ip 192.0.2.1 label 100`.
    MacIp {
        /// The route distinguisher.
        rd: RouteDistinguisher,
        /// The broadcast domain.
        tag: u32,
        /// The station.
        mac: MacAddress,
        /// The station's IP address.
        ip: Option<IpAddr>,
        /// The segment. Not part of the key.
        esi: EthernetSegmentId,
        /// For bridging. Not part of the key.
        label: EvpnLabel,
        /// For routing. Not part of the key.
        label2: Option<EvpnLabel>,
    },
    /// Type 3: `multicast rd 65000:1 tag 0 ip 192.0.2.1`.
    InclusiveMulticast {
        /// The route distinguisher.
        rd: RouteDistinguisher,
        /// The broadcast domain.
        tag: u32,
        /// The originating router.
        ip: IpAddr,
    },
    /// Type 4: `ethernet-segment rd 65000:1 esi 00:11:22:33:44:55:66:77:88:99 ip 192.0.2.1`.
    EthernetSegment {
        /// The route distinguisher.
        rd: RouteDistinguisher,
        /// The segment.
        esi: EthernetSegmentId,
        /// The originating router.
        ip: IpAddr,
    },
    /// Type 5: `ip-prefix rd 65000:1 tag 0 prefix 203.0.113.0/24 gateway 192.0.2.1 label 100`.
    IpPrefix {
        /// The route distinguisher.
        rd: RouteDistinguisher,
        /// The broadcast domain.
        tag: u32,
        /// The destination.
        prefix: IpNet,
        /// The segment. Not part of the key.
        esi: EthernetSegmentId,
        /// Of the prefix's IP version; all zeros on the wire is `None`. Not part of the key.
        gateway: Option<IpAddr>,
        /// Not part of the key.
        label: EvpnLabel,
    },
}

/// An Ethernet Segment Identifier, written as ten octets with colons. Zero means single-homed.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EthernetSegmentId(pub [u8; 10]);

/// An Ethernet address: `02:00:00:00:00:01`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MacAddress(pub [u8; 6]);

/// The label field of an EVPN route, written as the number in all its 24 bits.
///
/// It holds a VXLAN network identifier (RFC 8365) or an MPLS label. Only the route's
/// encapsulation says which.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EvpnLabel(pub [u8; 3]);

impl EvpnLabel {
    /// The field as a network identifier.
    pub const fn vni(self) -> u32 {
        u32::from_be_bytes([0, self.0[0], self.0[1], self.0[2]])
    }

    /// The field as an MPLS label.
    pub const fn mpls(self) -> Label {
        Label::from_field(self.0)
    }
}

const MAC_BITS: u8 = 48;
/// The length of a type 5 route without its two addresses.
const IP_PREFIX_FIXED_LEN: usize = 26;

impl EvpnRoute {
    /// The route type, 1 to 5.
    pub const fn route_type(&self) -> u8 {
        match self {
            Self::EthernetAutoDiscovery { .. } => 1,
            Self::MacIp { .. } => 2,
            Self::InclusiveMulticast { .. } => 3,
            Self::EthernetSegment { .. } => 4,
            Self::IpPrefix { .. } => 5,
        }
    }

    /// The route distinguisher.
    pub const fn rd(&self) -> RouteDistinguisher {
        let (Self::EthernetAutoDiscovery { rd, .. }
        | Self::MacIp { rd, .. }
        | Self::InclusiveMulticast { rd, .. }
        | Self::EthernetSegment { rd, .. }
        | Self::IpPrefix { rd, .. }) = self;
        *rd
    }

    /// The route with every field that is not part of its key zeroed.
    pub fn key(&self) -> Self {
        let mut key = *self;
        match &mut key {
            Self::EthernetAutoDiscovery { label, .. } => *label = EvpnLabel::default(),
            Self::MacIp { esi, label, label2, .. } => (*esi, *label, *label2) = Default::default(),
            Self::InclusiveMulticast { .. } | Self::EthernetSegment { .. } => {}
            Self::IpPrefix { prefix, esi, gateway, label, .. } => {
                *prefix = prefix.trunc();
                (*esi, *gateway, *label) = Default::default();
            }
        }
        key
    }

    /// Reads the value of a route of type 1 to 5, which must fill `value` exactly.
    fn read_value(route_type: u8, mut value: &[u8]) -> Option<Self> {
        let address_len = value.len().saturating_sub(IP_PREFIX_FIXED_LEN) / 2;
        let value = &mut value;
        let rd = RouteDistinguisher(take(value).ok()?);
        let esi = |value: &mut &[u8]| take(value).ok().map(EthernetSegmentId);
        let tag = |value: &mut &[u8]| take(value).ok().map(u32::from_be_bytes);
        let label = |value: &mut &[u8]| take(value).ok().map(EvpnLabel);
        let route = match route_type {
            1 => Self::EthernetAutoDiscovery {
                rd,
                esi: esi(value)?,
                tag: tag(value)?,
                label: label(value)?,
            },
            2 => {
                let (esi, tag) = (esi(value)?, tag(value)?);
                let [MAC_BITS, mac @ ..] = take::<7>(value).ok()? else { return None };
                let (mac, ip) = (MacAddress(mac), read_sized_address(value)?);
                Self::MacIp { rd, esi, tag, mac, ip, label: label(value)?, label2: label(value) }
            }
            3 => Self::InclusiveMulticast { rd, tag: tag(value)?, ip: read_sized_address(value)?? },
            4 => Self::EthernetSegment { rd, esi: esi(value)?, ip: read_sized_address(value)?? },
            _ => {
                let (esi, tag, [len]) = (esi(value)?, tag(value)?, take(value).ok()?);
                let prefix = IpNet::new(read_address(value, address_len)?, len).ok()?.trunc();
                let gateway = Some(read_address(value, address_len)?);
                let gateway = gateway.filter(|gateway| !gateway.is_unspecified());
                Self::IpPrefix { rd, esi, tag, prefix, gateway, label: label(value)? }
            }
        };
        value.is_empty().then_some(route)
    }
}

fn read_address(value: &mut &[u8], len: usize) -> Option<IpAddr> {
    match len {
        4 => take::<4>(value).ok().map(IpAddr::from),
        16 => take::<16>(value).ok().map(IpAddr::from),
        _ => None,
    }
}

/// Reads a length in bits and an address. The inner `None` is the length 0.
fn read_sized_address(value: &mut &[u8]) -> Option<Option<IpAddr>> {
    match take(value).ok()? {
        [0] => Some(None),
        [bits @ (32 | 128)] => read_address(value, usize::from(bits / 8)).map(Some),
        _ => None,
    }
}

fn address_len(address: IpAddr) -> usize {
    if address.is_ipv4() { 4 } else { 16 }
}

fn write_address(address: IpAddr, out: &mut BytesMut) {
    match address {
        IpAddr::V4(address) => out.put_slice(&address.octets()),
        IpAddr::V6(address) => out.put_slice(&address.octets()),
    }
}

fn write_sized_address(address: Option<IpAddr>, out: &mut BytesMut) {
    out.put_u8(8 * address.map_or(0, address_len) as u8);
    if let Some(address) = address {
        write_address(address, out);
    }
}

impl Codec for EvpnRoute {
    fn read(input: &mut &[u8], _: Mode) -> Result<Option<Self>, FaultCause> {
        let [route_type, len] = take(input)?;
        let value = take_slice(input, len.into())?;
        if !(1..=5).contains(&route_type) {
            return Ok(None);
        }
        Self::read_value(route_type, value).map(Some).ok_or(FaultCause::EvpnRoute(route_type))
    }

    fn wire_len(&self, _: Mode) -> Option<usize> {
        let value_len = match *self {
            Self::EthernetAutoDiscovery { .. } => 25,
            Self::MacIp { ip, label2, .. } => {
                33 + ip.map_or(0, address_len) + label2.map_or(0, |_| 3)
            }
            Self::InclusiveMulticast { ip, .. } => 13 + address_len(ip),
            Self::EthernetSegment { ip, .. } => 19 + address_len(ip),
            Self::IpPrefix { prefix, gateway, .. } => {
                let len = address_len(prefix.addr());
                if gateway.is_some_and(|gateway| address_len(gateway) != len) {
                    return None;
                }
                IP_PREFIX_FIXED_LEN + 2 * len
            }
        };
        Some(2 + value_len)
    }

    fn write(&self, _: Mode, out: &mut BytesMut) {
        out.put_slice(&[self.route_type(), 0]);
        let start = out.len();
        out.put_slice(&self.rd().0);
        match *self {
            Self::EthernetAutoDiscovery { esi, tag, label, .. } => {
                out.put_slice(&esi.0);
                out.put_u32(tag);
                out.put_slice(&label.0);
            }
            Self::MacIp { esi, tag, mac, ip, label, label2, .. } => {
                out.put_slice(&esi.0);
                out.put_u32(tag);
                out.put_u8(MAC_BITS);
                out.put_slice(&mac.0);
                write_sized_address(ip, out);
                for label in core::iter::once(label).chain(label2) {
                    out.put_slice(&label.0);
                }
            }
            Self::InclusiveMulticast { tag, ip, .. } => {
                out.put_u32(tag);
                write_sized_address(Some(ip), out);
            }
            Self::EthernetSegment { esi, ip, .. } => {
                out.put_slice(&esi.0);
                write_sized_address(Some(ip), out);
            }
            Self::IpPrefix { esi, tag, prefix, gateway, label, .. } => {
                out.put_slice(&esi.0);
                out.put_u32(tag);
                out.put_u8(prefix.prefix_len());
                write_address(prefix.network(), out);
                match gateway {
                    Some(gateway) => write_address(gateway, out),
                    None => out.put_bytes(0, address_len(prefix.addr())),
                }
                out.put_slice(&label.0);
            }
        }
        out[start - 1] = (out.len() - start) as u8;
    }
}
