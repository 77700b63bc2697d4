//! OPEN, capabilities and NOTIFICATION in words. Text from a peer is always quoted and escaped.

use alloc::borrow::ToOwned;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use alloc::{format, vec};
use core::fmt::{self, Display, Formatter};

use super::open::take_tlv;
use super::{AddPathMode, Capability, Notification, Open};
use crate::{Afi, Family, Safi};

/// The most octets of data, or entries of a list, that are printed.
const SHOWN_ITEMS: usize = 64;

/// Each error code's name, and the names of its subcodes from 1 on.
const ERRORS: [(&str, &[&str]); 8] = [
    ("header error", &["connection not synchronized", "bad message length", "bad message type"]),
    (
        "OPEN error",
        &[
            "unsupported version number",
            "bad peer AS",
            "bad BGP identifier",
            "unsupported optional parameter",
            "authentication failure",
            "unacceptable hold time",
            "unsupported capability",
            "",
            "",
            "",
            "role mismatch",
        ],
    ),
    (
        "UPDATE error",
        &[
            "malformed attribute list",
            "unrecognized well-known attribute",
            "missing well-known attribute",
            "attribute flags error",
            "attribute length error",
            "invalid ORIGIN attribute",
            "AS routing loop",
            "invalid NEXT_HOP attribute",
            "optional attribute error",
            "invalid network field",
            "malformed AS_PATH",
        ],
    ),
    ("hold timer expired", &[]),
    (
        "state machine error",
        &[
            "unexpected message in OpenSent",
            "unexpected message in OpenConfirm",
            "unexpected message in Established",
        ],
    ),
    (
        "cease",
        &[
            "maximum number of prefixes reached",
            "administrative shutdown",
            "peer de-configured",
            "administrative reset",
            "connection rejected",
            "other configuration change",
            "connection collision resolution",
            "out of resources",
            "hard reset",
            "BFD down",
        ],
    ),
    ("ROUTE-REFRESH error", &["invalid message length"]),
    ("send hold timer expired", &[]),
];

/// What the multisession draft means by OPEN subcodes 7 to 11.
const MULTISESSION_ERRORS: [&str; 5] = [
    "capability value mismatch",
    "grouping conflict",
    "grouping required",
    "redirecting now",
    "redirect required",
];

impl Notification {
    /// Like `Display`, for a connection that offered multisession, where OPEN subcodes 7 to 11
    /// have the meaning of draft-ietf-idr-bgp-multisession-04 §4. The text says so.
    pub fn display_multisession(&self) -> impl Display {
        fmt::from_fn(move |f| {
            let index = usize::from(self.subcode).wrapping_sub(7);
            let name = MULTISESSION_ERRORS.get(index).filter(|_| self.code == Self::OPEN_ERROR);
            let Some(name) = name else { return self.fmt(f) };
            write!(f, "OPEN error: {name} (2/{}, multisession meaning", self.subcode)?;
            if let Some(usual) = self.subcode_name() {
                write!(f, "; otherwise {usual}")?;
            }
            f.write_str(")")?;
            match self.subcode {
                7 if !self.data.is_empty() => write!(f, ": capability {}", list(&self.data)),
                _ => self.write_data(f),
            }
        })
    }

    fn names(&self) -> Option<&(&'static str, &'static [&'static str])> {
        ERRORS.get(usize::from(self.code).wrapping_sub(1))
    }

    fn subcode_name(&self) -> Option<&'static str> {
        let name = self.names()?.1.get(usize::from(self.subcode).wrapping_sub(1));
        name.copied().filter(|name| !name.is_empty())
    }

    fn write_data(&self, f: &mut Formatter<'_>) -> fmt::Result {
        // A Hard Reset inside a Hard Reset is shown as octets, which bounds the recursion.
        if let Some(inner) = self.inner().filter(|inner| !inner.is_hard_reset()) {
            return write!(f, ": {inner}");
        }
        if let Some(text) = self.text() {
            return write!(f, ": {text:?}");
        }
        match (self.code, self.subcode, self.data.as_slice()) {
            (_, _, []) | (Self::CEASE, 2 | 4, [0]) => Ok(()),
            (Self::HEADER_ERROR, 2, &[high, low]) => {
                write!(f, ": {} octets", u16::from_be_bytes([high, low]))
            }
            (Self::HEADER_ERROR, 3, [kind]) | (Self::FSM_ERROR, 1..=3, [kind]) => {
                write!(f, ": type {kind}")
            }
            (Self::OPEN_ERROR, 1, [0, version]) => write!(f, ": version {version} is supported"),
            (Self::CEASE, 1, &[high, low, safi, a, b, c, d]) => {
                let family = Family::new(Afi(u16::from_be_bytes([high, low])), Safi(safi));
                write!(f, ": the limit for {family} is {}", u32::from_be_bytes([a, b, c, d]))
            }
            (Self::OPEN_ERROR, 7 | 8, data) if let Some(capabilities) = capabilities(data) => {
                write!(f, ": {}", list(&capabilities))
            }
            (_, _, data) => write!(f, ": data {}", hex(data)),
        }
    }
}

/// As in `cease: administrative shutdown (6/2): "back at noon"`.
impl Display for Notification {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(self.names().map_or("unknown error", |names| names.0))?;
        if let Some(name) = self.subcode_name() {
            write!(f, ": {name}")?;
        }
        write!(f, " ({}/{})", self.code, self.subcode)?;
        self.write_data(f)
    }
}

impl Display for Open {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "AS {}, id {}, hold time {}", self.asn(), self.router_id, self.hold_time)?;
        self.capabilities.iter().try_for_each(|capability| write!(f, ", {capability}"))
    }
}

impl Capability {
    /// The name of its code, such as `add-path`, or `unknown`.
    pub fn name(&self) -> &'static str {
        match self.code() {
            1 => "multiprotocol",
            2 => "route-refresh",
            3 => "outbound-route-filtering",
            5 => "extended-next-hop",
            6 => "extended-message",
            7 => "bgpsec",
            8 => "multiple-labels",
            9 => "role",
            64 => "graceful-restart",
            65 => "four-octet-as",
            67 => "dynamic-capability",
            68 => "multisession",
            69 => "add-path",
            70 => "enhanced-route-refresh",
            71 => "long-lived-graceful-restart",
            73 => "host-name",
            128 => "cisco-route-refresh",
            131 => "cisco-multisession",
            _ => "unknown",
        }
    }

    fn details(&self) -> Vec<String> {
        let flag = |set: bool, name: &str| set.then(|| name.to_owned());
        let octets = |value: &[u8]| (!value.is_empty()).then(|| hex(value).to_string());
        match self {
            Self::RouteRefresh | Self::ExtendedMessage | Self::EnhancedRouteRefresh => vec![],
            Self::Multiprotocol(family) => vec![family.to_string()],
            Self::ExtendedNextHop(triples) => each(triples, |next_hop| match next_hop {
                Afi::IPV4 => " via ipv4".into(),
                Afi::IPV6 => " via ipv6".into(),
                Afi(other) => format!(" via AFI {other}"),
            }),
            Self::MultipleLabels(counts) => each(counts, |count| format!(" {count}")),
            Self::Role(role) => vec![role.to_string()],
            Self::GracefulRestart(restart) => {
                core::iter::once(format!("{}s", restart.restart_time))
                    .chain(flag(restart.restarting, "restarting"))
                    .chain(flag(restart.notification, "notification"))
                    .chain(each(&restart.families, |kept| {
                        flag(kept, " forwarding").unwrap_or_default()
                    }))
                    .collect()
            }
            Self::FourOctetAs(asn) => vec![asn.to_string()],
            Self::Multisession(multisession) => flag(multisession.grouping, "grouping")
                .into_iter()
                .chain(multisession.redirect.map(|port| format!("redirect to port {port}")))
                .chain(multisession.identifier.iter().map(|code| format!("by capability {code}")))
                .collect(),
            Self::AddPath(modes) => each(modes, |mode| format!(" {mode}")),
            Self::HostName { host, domain } if domain.is_empty() => vec![format!("{host:?}")],
            Self::HostName { host, domain } => vec![format!("{:?}", format!("{host}.{domain}"))],
            Self::CiscoMultisession(value) => octets(value).into_iter().collect(),
            Self::Unknown { code, value } => {
                core::iter::once(format!("code {code}")).chain(octets(value)).collect()
            }
            Self::Malformed { value, .. } => {
                core::iter::once("malformed".into()).chain(octets(value)).collect()
            }
        }
    }
}

/// As in `add-path (ipv4-unicast both, ipv6-unicast receive)`.
impl Display for Capability {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.details().as_slice() {
            [] => f.write_str(self.name()),
            details => write!(f, "{} ({})", self.name(), list(details)),
        }
    }
}

impl Display for AddPathMode {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Receive => "receive",
            Self::Send => "send",
            Self::Both => "both",
        })
    }
}

fn capabilities(mut data: &[u8]) -> Option<Vec<Capability>> {
    let mut capabilities = Vec::new();
    while !data.is_empty() {
        let (code, value) = take_tlv(&mut data, 1)?;
        capabilities.push(Capability::parse(code, value));
    }
    Some(capabilities)
}

fn each<T: Copy>(entries: &[(Family, T)], suffix: impl Fn(T) -> String) -> Vec<String> {
    entries.iter().map(|&(family, value)| format!("{family}{}", suffix(value))).collect()
}

/// The items with commas between them, cut short if a peer sent very many.
fn list<T: Display>(items: &[T]) -> impl Display {
    shortened(items, ", ", T::fmt)
}

fn hex(data: &[u8]) -> impl Display {
    shortened(data, "", |octet, f| write!(f, "{octet:02x}"))
}

fn shortened<T>(
    items: &[T],
    separator: &'static str,
    write: impl Fn(&T, &mut Formatter<'_>) -> fmt::Result,
) -> impl Display {
    fmt::from_fn(move |f| {
        for (index, item) in items.iter().take(SHOWN_ITEMS).enumerate() {
            f.write_str(if index == 0 { "" } else { separator })?;
            write(item, f)?;
        }
        f.write_str(if items.len() > SHOWN_ITEMS { "..." } else { "" })
    })
}
