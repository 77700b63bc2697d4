//! The BGP Prefix-SID attribute (RFC 8669), and the SRv6 services in it (RFC 9252).
//!
//! All three levels of its TLVs have one form: a type, two octets of length, and the value.

use alloc::vec::Vec;
use core::fmt;

use super::srv6::{SID_INFORMATION, SID_INFORMATION_LEN, SID_STRUCTURE};
use super::table::attr_code;
use crate::text::{Octets, debug_as_text};
use crate::{Attributes, AttributesBuf, FaultCause, Srv6Sid, Verdict};

const LABEL_INDEX: u8 = 1;
const ORIGINATOR_SRGB: u8 = 3;
/// The reserved octet and the flags before a label index.
const LABEL_INDEX_HEAD: [u8; 3] = [0; 3];
const SRGB_FLAGS_LEN: usize = 2;
/// Three octets each for a range's first label and its size.
const SRGB_RANGE_LEN: usize = 6;

/// A Prefix-SID attribute, borrowed. Of several TLVs of one type, the first counts.
///
/// ```
/// use bgp_wire::{AttributesBuf, Srv6Service, Srv6Sid};
///
/// let sid: Srv6Sid = "2001:db8:1:1:4:: end.dt4 structure 40/24/16/0".parse()?;
/// let mut attributes = AttributesBuf::new();
/// attributes.set_srv6_sid(Srv6Service::L3, Some(sid));
/// let found = attributes.view().prefix_sid().unwrap();
/// assert_eq!(found.srv6_sids(Srv6Service::L3).next(), Some(sid));
/// # Ok::<(), bgp_wire::ParseError>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PrefixSid<'a>(pub(super) &'a [u8]);

/// The kinds of SRv6 Service TLV (RFC 9252 §2). Each has its type code as its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Srv6Service {
    /// IP routes, in a VPN or not.
    L3 = 5,
    /// EVPN's Ethernet services.
    L2 = 6,
}

impl Srv6Service {
    fn from_code(code: u8) -> Option<Self> {
        [Self::L3, Self::L2].into_iter().find(|service| *service as u8 == code)
    }
}

impl fmt::Display for Srv6Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::L3 => "srv6-l3-service",
            Self::L2 => "srv6-l2-service",
        })
    }
}

impl<'a> PrefixSid<'a> {
    /// The value of the attribute.
    pub fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// The index of a labeled unicast route's label in the SRGB (RFC 8669 §3.1).
    pub fn label_index(self) -> Option<u32> {
        label_index(self.first(LABEL_INDEX)?)
    }

    /// The SIDs of a service, valid or not. An ingress edge uses the first.
    pub fn srv6_sids(self, service: Srv6Service) -> impl Iterator<Item = Srv6Sid> + use<'a> {
        sids(self.first(service as u8).unwrap_or_default())
    }

    /// The SIDs of every service.
    pub fn all_srv6_sids(self) -> impl Iterator<Item = Srv6Sid> + use<'a> {
        self.srv6_sids(Srv6Service::L3).chain(self.srv6_sids(Srv6Service::L2))
    }

    fn first(self, code: u8) -> Option<&'a [u8]> {
        tlvs(self.0).find(|(found, _)| *found == code).map(|(_, value)| value)
    }
}

/// Every TLV in turn. One of an unknown type is its code and its value in hexadecimal.
impl fmt::Display for PrefixSid<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, (code, value)) in tlvs(self.0).enumerate() {
            f.write_str(if position > 0 { "; " } else { "" })?;
            match code {
                LABEL_INDEX if let Some(index) = label_index(value) => {
                    write!(f, "label-index {index}")?
                }
                ORIGINATOR_SRGB => {
                    f.write_str("srgb")?;
                    let ranges = value.get(SRGB_FLAGS_LEN..).unwrap_or_default().as_chunks().0;
                    for &[a, b, c, x, y, z] in ranges {
                        let [first, size] = [[0, a, b, c], [0, x, y, z]].map(u32::from_be_bytes);
                        write!(f, " {first}+{size}")?;
                    }
                }
                _ if let Some(service) = Srv6Service::from_code(code) => {
                    write!(f, "{service}")?;
                    sids(value).try_for_each(|sid| write!(f, " {sid}"))?;
                }
                _ => write!(f, "{code}=0x{}", Octets(value, ""))?,
            }
        }
        Ok(())
    }
}

debug_as_text!(PrefixSid<'_>);

impl<'a> Attributes<'a> {
    /// The BGP Prefix-SID attribute.
    pub fn prefix_sid(&self) -> Option<PrefixSid<'a>> {
        self.get(attr_code::PREFIX_SID).map(|attribute| PrefixSid(attribute.value))
    }
}

impl AttributesBuf {
    /// Sets or removes the Label-Index TLV of the Prefix-SID attribute. Its other TLVs stay.
    pub fn set_label_index(&mut self, index: Option<u32>) {
        let value = index.map(|index| [&LABEL_INDEX_HEAD[..], &index.to_be_bytes()].concat());
        self.replace_sid_tlv(LABEL_INDEX, value);
    }

    /// Gives a service this one SID, or removes the service. The attribute's other TLVs stay.
    pub fn set_srv6_sid(&mut self, service: Srv6Service, sid: Option<Srv6Sid>) {
        let value = sid.map(|sid| {
            let mut value = alloc::vec![0];
            push_tlv(&mut value, SID_INFORMATION, &sid.to_information());
            value
        });
        self.replace_sid_tlv(service as u8, value);
    }

    /// Removes the sub-TLVs and sub-sub-TLVs of unknown types from the SRv6 services, as a speaker
    /// must that changes the next hop (RFC 9252 §2).
    pub fn remove_unknown_srv6_tlvs(&mut self) {
        let mut kept = Vec::new();
        for (code, value) in self.view().prefix_sid().into_iter().flat_map(|found| tlvs(found.0)) {
            if Srv6Service::from_code(code).is_none() {
                push_tlv(&mut kept, code, value);
                continue;
            }
            let mut service = alloc::vec![0];
            for information in sid_information(value) {
                let Some((fixed, data)) = information.split_at_checked(SID_INFORMATION_LEN) else {
                    continue;
                };
                let mut information = fixed.to_vec();
                for (code, value) in tlvs(data).filter(|(code, _)| *code == SID_STRUCTURE) {
                    push_tlv(&mut information, code, value);
                }
                push_tlv(&mut service, SID_INFORMATION, &information);
            }
            push_tlv(&mut kept, code, &service);
        }
        self.set_sid_tlvs(&kept);
    }

    fn replace_sid_tlv(&mut self, code: u8, value: Option<Vec<u8>>) {
        let old = self.view().prefix_sid().into_iter().flat_map(|found| tlvs(found.0));
        let mut all: Vec<_> = old.filter(|(other, _)| *other != code).collect();
        all.extend(value.as_deref().map(|value| (code, value)));
        all.sort_by_key(|(code, _)| *code);
        let mut new = Vec::new();
        for (code, value) in all {
            push_tlv(&mut new, code, value);
        }
        self.set_sid_tlvs(&new);
    }

    fn set_sid_tlvs(&mut self, value: &[u8]) {
        match value {
            [] => self.remove(attr_code::PREFIX_SID),
            _ => self.rewrite(attr_code::PREFIX_SID, |out, _| out.extend_from_slice(value)),
        }
    }
}

/// RFC 8669 §6 discards a malformed attribute, but an SRv6 route is of no use without its SID and
/// is withdrawn (RFC 9252 §7). That holds too where the fault is in a TLV beside the service.
pub(super) fn check(value: &[u8]) -> Result<(), (Verdict, FaultCause)> {
    let (mut is_sound, mut has_service, mut input) = (!value.is_empty(), false, value);
    while let Some(&code) = input.first() {
        let is_service = Srv6Service::from_code(code).is_some();
        has_service |= is_service;
        let Some((_, value)) = split_tlv(&mut input) else {
            is_sound = false;
            break;
        };
        is_sound &= match code {
            LABEL_INDEX => label_index(value).is_some(),
            ORIGINATOR_SRGB => {
                value.len() > SRGB_FLAGS_LEN && value.len() % SRGB_RANGE_LEN == SRGB_FLAGS_LEN
            }
            _ => !is_service || is_sound_service(value),
        };
    }
    let verdict = if has_service { Verdict::TreatAsWithdraw } else { Verdict::DiscardAttribute };
    if is_sound { Ok(()) } else { Err((verdict, FaultCause::Tlv)) }
}

fn is_sound_service(value: &[u8]) -> bool {
    let is_filled = |mut input: &[u8]| {
        while split_tlv(&mut input).is_some() {}
        input.is_empty()
    };
    value.get(1..).is_some_and(is_filled)
        && sid_information(value).all(|it| it.get(SID_INFORMATION_LEN..).is_some_and(is_filled))
}

fn label_index(value: &[u8]) -> Option<u32> {
    value.get(LABEL_INDEX_HEAD.len()..)?.try_into().ok().map(u32::from_be_bytes)
}

fn sids(service: &[u8]) -> impl Iterator<Item = Srv6Sid> {
    sid_information(service).filter_map(Srv6Sid::from_information)
}

/// The values of a service's SID Information Sub-TLVs. They follow a reserved octet.
fn sid_information(service: &[u8]) -> impl Iterator<Item = &[u8]> {
    let all = tlvs(service.get(1..).unwrap_or_default());
    all.filter(|(code, _)| *code == SID_INFORMATION).map(|(_, value)| value)
}

/// The type and the value of each whole TLV at the start of `input`.
pub(super) fn tlvs(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    core::iter::from_fn(move || split_tlv(&mut input))
}

fn split_tlv<'a>(input: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    let (&[code, high, low], rest) = input.split_first_chunk()?;
    let (value, rest) = rest.split_at_checked(u16::from_be_bytes([high, low]).into())?;
    *input = rest;
    Some((code, value))
}

pub(super) fn push_tlv(out: &mut Vec<u8>, code: u8, value: &[u8]) {
    out.push(code);
    out.extend_from_slice(&(value.len() as u16).to_be_bytes());
    out.extend_from_slice(value);
}
