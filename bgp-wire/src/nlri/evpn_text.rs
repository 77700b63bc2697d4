//! The text form of EVPN routes and their fields.

use alloc::format;
use core::fmt;
use core::net::IpAddr;
use core::str::FromStr;

use ipnet::IpNet;

use super::fields::Fields;
use crate::text::{Octets, ParseError, debug_as_text, number, octets, serde_as_text};
use crate::{EthernetSegmentId, EvpnLabel, EvpnRoute, MacAddress};

fn optional(name: &str, value: Option<impl fmt::Display>) -> impl fmt::Display {
    fmt::from_fn(move |f| value.as_ref().map_or(Ok(()), |value| write!(f, " {name} {value}")))
}

impl fmt::Display for EvpnRoute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::EthernetAutoDiscovery { rd, esi, tag, .. } => {
                write!(f, "ethernet-ad rd {rd} esi {esi} tag {tag}")?;
            }
            Self::MacIp { rd, tag, mac, ip, .. } => {
                write!(f, "mac-ip rd {rd} tag {tag} mac {mac}{}", optional("ip", ip))?;
            }
            Self::InclusiveMulticast { rd, tag, ip } => {
                write!(f, "multicast rd {rd} tag {tag} ip {ip}")?;
            }
            Self::EthernetSegment { rd, esi, ip } => {
                write!(f, "ethernet-segment rd {rd} esi {esi} ip {ip}")?;
            }
            Self::IpPrefix { rd, tag, prefix, .. } => {
                write!(f, "ip-prefix rd {rd} tag {tag} prefix {prefix}")?;
            }
        }
        let segment = |esi| optional("esi", (esi != EthernetSegmentId::default()).then_some(esi));
        match *self {
            _ if f.alternate() => Ok(()),
            Self::EthernetAutoDiscovery { label, .. } => write!(f, " label {label}"),
            Self::MacIp { esi, label, label2, .. } => {
                write!(f, "{} label {label}{}", segment(esi), optional("label2", label2))
            }
            Self::InclusiveMulticast { .. } | Self::EthernetSegment { .. } => Ok(()),
            Self::IpPrefix { esi, gateway, label, .. } => {
                write!(f, "{}{} label {label}", segment(esi), optional("gateway", gateway))
            }
        }
    }
}

impl FromStr for EvpnRoute {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut fields = Fields::new(text, "an EVPN route")?;
        let route = match fields.kind.as_str() {
            "ethernet-ad" => Self::EthernetAutoDiscovery {
                rd: fields.required("rd")?,
                esi: fields.required("esi")?,
                tag: fields.or_default("tag")?,
                label: fields.or_default("label")?,
            },
            "mac-ip" => Self::MacIp {
                rd: fields.required("rd")?,
                tag: fields.or_default("tag")?,
                mac: fields.required("mac")?,
                ip: fields.optional("ip")?,
                esi: fields.or_default("esi")?,
                label: fields.or_default("label")?,
                label2: fields.optional("label2")?,
            },
            "multicast" => Self::InclusiveMulticast {
                rd: fields.required("rd")?,
                tag: fields.or_default("tag")?,
                ip: fields.required("ip")?,
            },
            "ethernet-segment" => Self::EthernetSegment {
                rd: fields.required("rd")?,
                esi: fields.required("esi")?,
                ip: fields.required("ip")?,
            },
            "ip-prefix" => parse_ip_prefix(&mut fields)?,
            _ => {
                let advice = "begin with ethernet-ad, mac-ip, multicast, ethernet-segment or \
                              ip-prefix, as in \"multicast rd 65000:1 ip 192.0.2.1\"";
                return Err(fields.error(advice.into()));
            }
        };
        fields.finish(route)
    }
}

fn parse_ip_prefix(fields: &mut Fields<'_>) -> Result<EvpnRoute, ParseError> {
    let prefix: IpNet = fields.required("prefix")?;
    if prefix != prefix.trunc() {
        return Err(fields.error(format!("the prefix has host bits set; write {}", prefix.trunc())));
    }
    let gateway: Option<IpAddr> = fields.optional("gateway")?;
    if gateway.is_some_and(|gateway| gateway.is_ipv4() != prefix.addr().is_ipv4()) {
        return Err(fields.error("give a gateway of the prefix's IP version".into()));
    }
    Ok(EvpnRoute::IpPrefix {
        rd: fields.required("rd")?,
        tag: fields.or_default("tag")?,
        prefix,
        esi: fields.or_default("esi")?,
        gateway: gateway.filter(|gateway| !gateway.is_unspecified()),
        label: fields.or_default("label")?,
    })
}

impl fmt::Display for EthernetSegmentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Octets(&self.0, ":").fmt(f)
    }
}

impl FromStr for EthernetSegmentId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.trim() == "0" {
            return Ok(Self::default());
        }
        let advice = "write ten octets, as in 00:11:22:33:44:55:66:77:88:99";
        let parsed = octets(text).and_then(|octets| octets.try_into().ok());
        parsed.map(Self).ok_or_else(|| ParseError::new(text, "a segment identifier", advice))
    }
}

impl fmt::Display for MacAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Octets(&self.0, ":").fmt(f)
    }
}

impl FromStr for MacAddress {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let advice = "write six octets, as in 02:00:00:00:00:01";
        let parsed = octets(&text.replace(['-', '.'], "")).and_then(|all| all.try_into().ok());
        parsed.map(Self).ok_or_else(|| ParseError::new(text, "a MAC address", advice))
    }
}

impl fmt::Display for EvpnLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.vni().fmt(f)
    }
}

impl FromStr for EvpnLabel {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match number(text).map(u32::to_be_bytes) {
            Some([0, field @ ..]) => Ok(Self(field)),
            _ => Err(ParseError::new(text, "an EVPN label", "write a number up to 16777215")),
        }
    }
}

debug_as_text!(EthernetSegmentId, MacAddress, EvpnLabel);
serde_as_text!(EthernetSegmentId, MacAddress, EvpnLabel);
