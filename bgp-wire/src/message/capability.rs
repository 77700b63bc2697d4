//! The capabilities of an OPEN (RFC 5492).

use alloc::string::String;
use alloc::vec::Vec;

use bytes::{BufMut, BytesMut};

use super::Role;
use crate::{Afi, Asn, Family, Safi};

/// One capability. Reading one never fails, since a speaker ignores those that it does not use.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Capability {
    /// 1: a family (RFC 4760 §8).
    Multiprotocol(Family),
    /// 2: ROUTE-REFRESH is understood (RFC 2918).
    RouteRefresh,
    /// 5: each family may have next hops of the AFI beside it (RFC 8950 §4).
    ExtendedNextHop(Vec<(Family, Afi)>),
    /// 6: messages of up to 65,535 octets are accepted (RFC 8654).
    ExtendedMessage,
    /// 8: the most labels accepted in one route of each family (RFC 8277 §2.1).
    MultipleLabels(Vec<(Family, u8)>),
    /// 9: the sender's role (RFC 9234).
    Role(Role),
    /// 64: graceful restart (RFC 4724, RFC 8538).
    GracefulRestart(RestartCapability),
    /// 65: four-octet AS numbers are understood, and this is the sender's (RFC 6793).
    FourOctetAs(Asn),
    /// 68: several sessions may run side by side (draft-ietf-idr-bgp-multisession-04).
    Multisession(MultisessionCapability),
    /// 69: several paths for a prefix (RFC 7911).
    AddPath(Vec<(Family, AddPathMode)>),
    /// 70: refreshes are framed by markers (RFC 7313).
    EnhancedRouteRefresh,
    /// 73: the sender's name. Both parts come from the peer and are not escaped.
    HostName {
        /// The host's name.
        host: String,
        /// Its domain, which may be empty.
        domain: String,
    },
    /// 131: Cisco's multisession, with its value.
    CiscoMultisession(Vec<u8>),
    /// A code that we do not know, or a known one with a value that is not assigned.
    Unknown {
        /// The capability code.
        code: u8,
        /// The value as sent.
        value: Vec<u8>,
    },
    /// A known code whose value does not have its form.
    Malformed {
        /// The capability code.
        code: u8,
        /// The value as sent.
        value: Vec<u8>,
    },
}

/// The value of capability 64.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct RestartCapability {
    /// The R bit: the sender has restarted.
    pub restarting: bool,
    /// The N bit: a NOTIFICATION is graceful too.
    pub notification: bool,
    /// The seconds that a restart takes, at most 4095.
    pub restart_time: u16,
    /// The families to keep over a restart, each with its F bit: forwarding was preserved.
    pub families: Vec<(Family, bool)>,
}

/// The value of capability 68.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct MultisessionCapability {
    /// The G bit: one session may carry several values, such as several families.
    pub grouping: bool,
    /// The R bit and its port: continue there.
    pub redirect: Option<u16>,
    /// The codes of the capabilities that tell sessions apart.
    pub identifier: Vec<u8>,
}

/// What the sender of capability 69 can do in a family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum AddPathMode {
    /// It can receive several paths.
    Receive = 1,
    /// It can send them.
    Send = 2,
    /// It can do both.
    Both = 3,
}

impl AddPathMode {
    /// Whether this is `Send` or `Both`.
    pub fn sends(self) -> bool {
        self != Self::Receive
    }

    /// Whether this is `Receive` or `Both`.
    pub fn receives(self) -> bool {
        self != Self::Send
    }
}

impl Capability {
    /// The code of [`Capability::Multiprotocol`].
    pub const MULTIPROTOCOL: u8 = 1;
    /// The code of [`Capability::Role`].
    pub const ROLE: u8 = 9;
    /// The code of [`Capability::Multisession`].
    pub const MULTISESSION: u8 = 68;

    /// The capability code.
    pub fn code(&self) -> u8 {
        match self {
            Self::Multiprotocol(_) => Self::MULTIPROTOCOL,
            Self::RouteRefresh => 2,
            Self::ExtendedNextHop(_) => 5,
            Self::ExtendedMessage => 6,
            Self::MultipleLabels(_) => 8,
            Self::Role(_) => Self::ROLE,
            Self::GracefulRestart(_) => 64,
            Self::FourOctetAs(_) => 65,
            Self::Multisession(_) => Self::MULTISESSION,
            Self::AddPath(_) => 69,
            Self::EnhancedRouteRefresh => 70,
            Self::HostName { .. } => 73,
            Self::CiscoMultisession(_) => 131,
            Self::Unknown { code, .. } | Self::Malformed { code, .. } => *code,
        }
    }

    /// Reads the value of the capability with this code.
    pub fn parse(code: u8, value: &[u8]) -> Self {
        Self::parse_known(code, value)
            .unwrap_or_else(|| Self::Malformed { code, value: value.into() })
    }

    /// Appends code, length and value. What does not fit in 255 octets is left out.
    pub fn encode(&self, out: &mut BytesMut) {
        let start = out.len();
        out.put_slice(&[self.code(), 0]);
        self.encode_value(out);
        out.truncate(start + 2 + 255);
        out[start + 1] = (out.len() - start - 2) as u8;
    }

    fn parse_known(code: u8, value: &[u8]) -> Option<Self> {
        let unknown = || Self::Unknown { code, value: value.into() };
        Some(match code {
            Self::MULTIPROTOCOL => {
                let [high, low, _reserved, safi] = value.try_into().ok()?;
                Self::Multiprotocol(family(high, low, safi))
            }
            2 => value.is_empty().then_some(Self::RouteRefresh)?,
            5 => {
                // The SAFI has two octets here; one above 255 names no family.
                let triples = entries::<6>(value)?.iter().filter(|triple| triple[2] == 0);
                let triples = triples.map(|&[high, low, _, safi, hop @ ..]| {
                    (family(high, low, safi), Afi(u16::from_be_bytes(hop)))
                });
                Self::ExtendedNextHop(triples.collect())
            }
            6 => value.is_empty().then_some(Self::ExtendedMessage)?,
            8 => Self::MultipleLabels(per_family(value)?.collect()),
            Self::ROLE => {
                let [role] = value.try_into().ok()?;
                Role::from_code(role).map_or_else(unknown, Self::Role)
            }
            64 => {
                let (&head, families) = value.split_first_chunk()?;
                Self::GracefulRestart(RestartCapability {
                    restarting: head[0] & 0x80 != 0,
                    notification: head[0] & 0x40 != 0,
                    restart_time: u16::from_be_bytes(head) & 0xfff,
                    families: per_family(families)?
                        .map(|(family, flags)| (family, flags & 0x80 != 0))
                        .collect(),
                })
            }
            65 => Self::FourOctetAs(Asn(u32::from_be_bytes(value.try_into().ok()?))),
            Self::MULTISESSION => Self::Multisession(parse_multisession(value)?),
            69 => {
                let modes = [AddPathMode::Receive, AddPathMode::Send, AddPathMode::Both];
                let modes = per_family(value)?.map(|(family, code)| {
                    Some((family, modes.into_iter().find(|mode| *mode as u8 == code)?))
                });
                // RFC 7911 §4: one unassigned mode makes all of it not understood.
                modes.collect::<Option<_>>().map_or_else(unknown, Self::AddPath)
            }
            70 => value.is_empty().then_some(Self::EnhancedRouteRefresh)?,
            73 => {
                let mut rest = value;
                Self::HostName { host: take_text(&mut rest)?, domain: take_text(&mut rest)? }
            }
            131 => Self::CiscoMultisession(value.into()),
            _ => unknown(),
        })
    }

    fn encode_value(&self, out: &mut BytesMut) {
        match self {
            Self::RouteRefresh | Self::ExtendedMessage | Self::EnhancedRouteRefresh => {}
            Self::Multiprotocol(family) => {
                out.put_u16(family.afi.0);
                out.put_u16(family.safi.0.into());
            }
            Self::ExtendedNextHop(triples) => {
                for (family, next_hop) in triples.iter().take(255 / 6) {
                    out.put_u16(family.afi.0);
                    out.put_u16(family.safi.0.into());
                    out.put_u16(next_hop.0);
                }
            }
            Self::MultipleLabels(counts) => put_per_family(out, counts, |count| count),
            Self::Role(role) => out.put_u8(role.code()),
            Self::GracefulRestart(restart) => {
                let flags =
                    u16::from(restart.restarting) << 15 | u16::from(restart.notification) << 14;
                out.put_u16(flags | restart.restart_time.min(0xfff));
                put_per_family(out, &restart.families, |forwarding| u8::from(forwarding) << 7);
            }
            Self::FourOctetAs(asn) => out.put_u32(asn.0),
            Self::Multisession(multisession) => {
                let redirect = multisession.redirect;
                out.put_u8(
                    u8::from(multisession.grouping) << 7 | u8::from(redirect.is_some()) << 6,
                );
                if let Some(port) = redirect {
                    out.put_u16(port);
                }
                out.put_slice(&multisession.identifier);
            }
            Self::AddPath(modes) => put_per_family(out, modes, |mode| mode as u8),
            Self::HostName { host, domain } => {
                let mut room = 255 - 2;
                for text in [host, domain] {
                    let len = text.floor_char_boundary(room);
                    out.put_u8(len as u8);
                    out.put_slice(&text.as_bytes()[..len]);
                    room -= len;
                }
            }
            Self::CiscoMultisession(value)
            | Self::Unknown { value, .. }
            | Self::Malformed { value, .. } => {
                out.put_slice(value);
            }
        }
    }
}

fn parse_multisession(value: &[u8]) -> Option<MultisessionCapability> {
    let (flags, mut rest) = value.split_first()?;
    let mut redirect = None;
    if flags & 0x40 != 0 {
        let port = u16::from_be_bytes(rest.split_off(..2)?.try_into().ok()?);
        redirect = Some((port != 0).then_some(port)?);
    }
    Some(MultisessionCapability { grouping: flags & 0x80 != 0, redirect, identifier: rest.into() })
}

fn family(afi_high: u8, afi_low: u8, safi: u8) -> Family {
    Family::new(Afi(u16::from_be_bytes([afi_high, afi_low])), Safi(safi))
}

fn entries<const N: usize>(value: &[u8]) -> Option<&[[u8; N]]> {
    let (entries, rest) = value.as_chunks();
    rest.is_empty().then_some(entries)
}

/// The list of AFI, SAFI and one more octet that three capabilities share.
fn per_family(value: &[u8]) -> Option<impl Iterator<Item = (Family, u8)>> {
    Some(entries(value)?.iter().map(|&[high, low, safi, octet]| (family(high, low, safi), octet)))
}

fn put_per_family<T: Copy>(out: &mut BytesMut, list: &[(Family, T)], octet: impl Fn(T) -> u8) {
    for &(family, value) in list.iter().take(255 / 4) {
        out.put_u16(family.afi.0);
        out.put_slice(&[family.safi.0, octet(value)]);
    }
}

fn take_text(input: &mut &[u8]) -> Option<String> {
    let len = usize::from(*input.split_off_first()?);
    Some(String::from_utf8_lossy(input.split_off(..len)?).into_owned())
}
