//! OPEN (RFC 4271 §4.2), with capabilities (RFC 5492) and long parameters (RFC 9072).

use alloc::format;
use alloc::vec::Vec;
use core::net::Ipv4Addr;

use bytes::{BufMut, BytesMut};

use super::frame::encode_message;
use super::{Capability, HEADER_LEN, HeaderError, MessageError, MessageType, Notification};
use crate::{Asn, Family, FamilySet};

const VERSION: u8 = 4;
const CAPABILITIES: u8 = 2;
const EXTENDED_LENGTH: u8 = 255;

/// The first message of a session.
///
/// Parsing checks its form only. Whether its values are acceptable is for the session to say.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Open {
    /// The two-octet My Autonomous System field. [`Open::asn`] gives the real number.
    pub my_as: u16,
    /// The proposed hold time in seconds.
    pub hold_time: u16,
    /// The BGP Identifier.
    pub router_id: Ipv4Addr,
    /// The capabilities of all parameters, in the order sent.
    pub capabilities: Vec<Capability>,
}

impl Open {
    /// An OPEN with these capabilities. Include [`Capability::FourOctetAs`] to send all of `asn`.
    pub fn new(
        asn: Asn,
        hold_time: u16,
        router_id: Ipv4Addr,
        capabilities: Vec<Capability>,
    ) -> Self {
        Self { my_as: asn.to_two_octets(), hold_time, router_id, capabilities }
    }

    /// The sender's AS: that of capability 65 if present (RFC 6793 §4.1).
    pub fn asn(&self) -> Asn {
        let four_octet = self.capabilities.iter().find_map(|capability| match capability {
            Capability::FourOctetAs(asn) => Some(*asn),
            _ => None,
        });
        four_octet.unwrap_or(Asn(self.my_as.into()))
    }

    /// The families offered. IPv4 unicast is implied only where none is listed.
    pub fn families(&self) -> FamilySet {
        let listed = self.capabilities.iter().filter_map(|capability| match capability {
            Capability::Multiprotocol(family) => Some(*family),
            _ => None,
        });
        let listed: FamilySet = listed.collect();
        if listed.is_empty() { [Family::IPV4_UNICAST].into() } else { listed }
    }

    /// Whether the sender can take or give four-octet AS numbers.
    pub fn four_octet_as(&self) -> bool {
        self.capabilities.iter().any(|capability| matches!(capability, Capability::FourOctetAs(_)))
    }

    /// The families in which this OPEN's sender puts path identifiers toward the sender of
    /// `other` (RFC 7911 §5).
    pub fn add_path_toward(&self, other: &Open) -> FamilySet {
        let sends: FamilySet =
            self.add_path().filter(|(_, mode)| mode.sends()).map(|(family, _)| family).collect();
        let receives = other.add_path().filter(|(_, mode)| mode.receives());
        receives.map(|(family, _)| family).filter(|&family| sends.contains(family)).collect()
    }

    /// The most labels that the sender takes in a route of `family`, if it offered to take
    /// several (RFC 8277 §2.1).
    pub fn max_labels(&self, family: Family) -> Option<u8> {
        let first = self.capabilities.iter().find_map(|capability| match capability {
            Capability::MultipleLabels(counts) => Some(counts),
            _ => None,
        });
        first?
            .iter()
            .find(|(listed, _)| *listed == family)
            .map(|(_, count)| *count)
            .filter(|count| *count > 1)
    }

    /// Reads what follows the header.
    pub fn parse(body: &[u8]) -> Result<Self, MessageError> {
        let Some((fixed, rest)) = body.split_first_chunk::<10>() else {
            return Err(HeaderError::Length((HEADER_LEN + body.len()) as u16).into());
        };
        let [version, as_high, as_low, hold_high, hold_low, router_id @ .., len] = *fixed;
        if version != VERSION {
            let notification = Notification::new(Notification::OPEN_ERROR, 1, [0, VERSION]);
            return Err(MessageError::new(notification, format!("BGP version {version} is not 4")));
        }
        Ok(Self {
            my_as: u16::from_be_bytes([as_high, as_low]),
            hold_time: u16::from_be_bytes([hold_high, hold_low]),
            router_id: router_id.into(),
            capabilities: parse_parameters(len, rest)?,
        })
    }

    /// Appends the message, with all capabilities in one parameter.
    ///
    /// The caller keeps it within [`MAX_LEN`](super::MAX_LEN), which takes hundreds of families.
    pub fn encode(&self, out: &mut BytesMut) {
        let mut capabilities = BytesMut::new();
        for capability in &self.capabilities {
            capability.encode(&mut capabilities);
        }
        encode_message(MessageType::Open, out, |out| {
            out.put_u8(VERSION);
            out.put_u16(self.my_as);
            out.put_u16(self.hold_time);
            out.put_u32(self.router_id.into());
            match capabilities.len() {
                0 => out.put_u8(0),
                len @ ..=253 => out.put_slice(&[len as u8 + 2, CAPABILITIES, len as u8]),
                len => {
                    out.put_slice(&[255, EXTENDED_LENGTH]);
                    out.put_u16((len + 3) as u16);
                    out.put_u8(CAPABILITIES);
                    out.put_u16(len as u16);
                }
            }
            out.put_slice(&capabilities);
        });
    }

    fn add_path(&self) -> impl Iterator<Item = (Family, super::AddPathMode)> {
        self.capabilities
            .iter()
            .flat_map(|capability| match capability {
                Capability::AddPath(modes) => modes.as_slice(),
                _ => &[],
            })
            .copied()
    }
}

fn parse_parameters(len: u8, rest: &[u8]) -> Result<Vec<Capability>, MessageError> {
    let malformed =
        |cause| MessageError::new(Notification::new(Notification::OPEN_ERROR, 0, []), cause);
    let (len, length_octets, mut parameters) = match rest {
        [EXTENDED_LENGTH, high, low, rest @ ..] if len != 0 => {
            (u16::from_be_bytes([*high, *low]), 2, rest)
        }
        _ => (len.into(), 1, rest),
    };
    if usize::from(len) != parameters.len() {
        return Err(malformed("the length of the OPEN's parameters disagrees with the message's"));
    }
    let mut capabilities = Vec::new();
    while !parameters.is_empty() {
        let (kind, mut value) = take_tlv(&mut parameters, length_octets)
            .ok_or_else(|| malformed("a parameter runs past the end of the OPEN"))?;
        if kind != CAPABILITIES {
            let notification = Notification::new(Notification::OPEN_ERROR, 4, []);
            return Err(MessageError::new(
                notification,
                format!("optional parameter {kind} is unknown"),
            ));
        }
        while !value.is_empty() {
            let (code, value) = take_tlv(&mut value, 1)
                .ok_or_else(|| malformed("a capability runs past the end of its parameter"))?;
            capabilities.push(Capability::parse(code, value));
        }
    }
    Ok(capabilities)
}

/// Takes a type, a length of `length_octets` and that much value from the front of `input`.
pub(super) fn take_tlv<'a>(input: &mut &'a [u8], length_octets: usize) -> Option<(u8, &'a [u8])> {
    let kind = *input.split_off_first()?;
    let len = input
        .split_off(..length_octets)?
        .iter()
        .fold(0, |len, &octet| len << 8 | usize::from(octet));
    Some((kind, input.split_off(..len)?))
}
