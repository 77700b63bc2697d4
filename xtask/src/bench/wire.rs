//! The few BGP messages that the load generator needs, written from RFC 4271, 4760, 4364 and 4684.
//! None of our codec is used, so a fault in it cannot hide itself.

use std::hash::BuildHasher;
use std::net::Ipv4Addr;

use anyhow::{Context, Result, ensure};
use foldhash::quality::FixedState;

/// The AS of the daemon and of all its peers.
pub(crate) const ASN: u16 = 65000;

pub(crate) const HEADER_LEN: usize = 19;
const MAX_LEN: usize = 4096;
/// What a reflector adds to an UPDATE, with some to spare.
const HEADROOM: usize = 64;

pub(crate) const OPEN: u8 = 1;
pub(crate) const UPDATE: u8 = 2;
pub(crate) const NOTIFICATION: u8 = 3;
pub(crate) const KEEPALIVE: u8 = 4;

pub(crate) const ORIGIN: u8 = 1;
pub(crate) const AS_PATH: u8 = 2;
pub(crate) const NEXT_HOP: u8 = 3;
pub(crate) const MED: u8 = 4;
pub(crate) const LOCAL_PREF: u8 = 5;
pub(crate) const COMMUNITIES: u8 = 8;
const MP_REACH: u8 = 14;
const MP_UNREACH: u8 = 15;
pub(crate) const EXTENDED_COMMUNITIES: u8 = 16;

const EXTENDED_LENGTH: u8 = 0x10;

/// A family that the generator speaks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    Ipv4,
    Ipv6,
    Vpn,
    Rtc,
}

impl Family {
    fn afi_safi(self) -> [u8; 3] {
        match self {
            Family::Ipv4 => [0, 1, 1],
            Family::Ipv6 => [0, 2, 1],
            Family::Vpn => [0, 1, 128],
            Family::Rtc => [0, 1, 132],
        }
    }
}

/// One NLRI as on the wire, from its length octet on, padded with zeros.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Nlri(u128);

impl Nlri {
    /// The first `bits` of `value`, at most 120.
    pub(crate) fn new(bits: u8, value: u128) -> Nlri {
        Nlri(u128::from(bits) << 120 | (value & !(u128::MAX >> bits)) >> 8)
    }

    /// A VPN-IPv4 prefix, with a type 0 distinguisher and a label that both follow from `vpn`.
    pub(crate) fn vpn(vpn: u32, bits: u8, address: u32) -> Nlri {
        let label = u128::from((16 + vpn) << 4 | 1);
        let rd = u128::from(ASN) << 32 | u128::from(vpn);
        Nlri::new(88 + bits, label << 104 | rd << 40 | u128::from(address) << 8)
    }

    /// The membership of the route target of `vpn`.
    pub(crate) fn membership(vpn: u32) -> Nlri {
        let target = u128::from(u64::from_be_bytes(route_target(vpn)));
        Nlri::new(96, u128::from(ASN) << 96 | target << 32)
    }

    /// Takes one NLRI off the front of `bytes`.
    pub(crate) fn take(bytes: &mut &[u8]) -> Result<Nlri> {
        let len = 1 + usize::from(bytes[0]).div_ceil(8);
        let nlri = bytes.split_off(..len).filter(|_| len <= 16).context("an NLRI is too long")?;
        let value = nlri.iter().fold(0, |value, &octet| value << 8 | u128::from(octet));
        Ok(Nlri(value << (128 - 8 * len)))
    }

    /// This NLRI without its label, which a withdrawal need not repeat.
    pub(crate) fn key(self, family: Family) -> Nlri {
        if family == Family::Vpn { Nlri(self.0 & !(0xff_ffff << 96)) } else { self }
    }

    /// The label, without the reserved bits beside it, which FRR does not keep.
    pub(crate) fn label(self, family: Family) -> Option<u32> {
        (family == Family::Vpn).then_some((self.0 >> 100) as u32 & 0xf_ffff)
    }

    fn put(self, out: &mut Vec<u8>) {
        let bytes = self.0.to_be_bytes();
        out.extend(&bytes[..1 + usize::from(bytes[0]).div_ceil(8)]);
    }
}

/// The two-octet-AS route target of `vpn`.
pub(crate) fn route_target(vpn: u32) -> [u8; 8] {
    (2 << 48 | u64::from(ASN) << 32 | u64::from(vpn)).to_be_bytes()
}

/// Appends a message whose body is `parts`, one after another.
fn message(kind: u8, parts: &[&[u8]], out: &mut Vec<u8>) {
    out.extend([0xff; 16]);
    out.extend(length(HEADER_LEN + parts.iter().map(|part| part.len()).sum::<usize>()));
    out.push(kind);
    parts.iter().for_each(|part| out.extend(*part));
}

pub(crate) fn keepalive() -> Vec<u8> {
    let mut out = Vec::new();
    message(KEEPALIVE, &[], &mut out);
    out
}

/// An OPEN with a hold time of 240 s that offers `families` and four-octet AS numbers.
pub(crate) fn open(id: Ipv4Addr, families: &[Family]) -> Vec<u8> {
    let asn = ASN.to_be_bytes();
    let mut parameters = vec![2, 6, 65, 4, 0, 0, asn[0], asn[1]];
    for family in families {
        let [high, low, safi] = family.afi_safi();
        parameters.extend([2, 6, 1, 4, high, low, 0, safi]);
    }
    let mut out = Vec::new();
    let count = [parameters.len() as u8];
    message(OPEN, &[&[4], &asn, &[0, 240], &id.octets(), &count, &parameters], &mut out);
    out
}

/// Appends a path attribute.
pub(crate) fn attribute(code: u8, value: &[u8], out: &mut Vec<u8>) {
    let flags = match code {
        MED | MP_REACH | MP_UNREACH => 0x80,
        COMMUNITIES | EXTENDED_COMMUNITIES => 0xc0,
        _ => 0x40,
    };
    match u8::try_from(value.len()) {
        Ok(len) => out.extend([flags, code, len]),
        Err(_) => out.extend([[flags | EXTENDED_LENGTH, code], length(value.len())].concat()),
    }
    out.extend(value);
}

/// A next hop and the other attributes, as on the wire.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Path {
    pub(crate) next_hop: Vec<u8>,
    pub(crate) attributes: Vec<u8>,
}

impl Path {
    /// The [`Update::mark`] of an UPDATE that carries this path.
    pub(crate) fn mark(&self) -> u32 {
        let mut update = Update::default();
        update.note(NEXT_HOP, &self.next_hop);
        attributes(&self.attributes).flatten().for_each(|(code, value)| update.note(code, value));
        update.mark()
    }

    /// Appends as few UPDATEs as announce `routes` with this path.
    pub(crate) fn announce(&self, family: Family, routes: &[Nlri], out: &mut Vec<u8>) {
        let room = MAX_LEN - HEADROOM - HEADER_LEN - self.attributes.len() - 32;
        for nlri in pack(routes, room) {
            let mut all = Vec::new();
            let classic = if family == Family::Ipv4 {
                attribute(NEXT_HOP, &self.next_hop, &mut all);
                &nlri[..]
            } else {
                let hop_len = [self.next_hop.len() as u8];
                let value = [&family.afi_safi()[..], &hop_len, &self.next_hop, &[0], &nlri];
                attribute(MP_REACH, &value.concat(), &mut all);
                &[]
            };
            all.extend(&self.attributes);
            message(UPDATE, &[&[0, 0], &length(all.len()), &all, classic], out);
        }
    }
}

/// Appends as few UPDATEs as withdraw `routes`.
pub(crate) fn withdraw(family: Family, routes: &[Nlri], out: &mut Vec<u8>) {
    pack(routes, MAX_LEN - HEADROOM).iter().for_each(|nlri| withdrawal(family, nlri, out));
}

/// Appends End-of-RIB, which is an empty withdrawal (RFC 4724 §2).
pub(crate) fn end_of_rib(family: Family, out: &mut Vec<u8>) {
    withdrawal(family, &[], out);
}

fn withdrawal(family: Family, nlri: &[u8], out: &mut Vec<u8>) {
    if family == Family::Ipv4 {
        return message(UPDATE, &[&length(nlri.len()), nlri, &[0, 0]], out);
    }
    let mut unreach = Vec::new();
    attribute(MP_UNREACH, &[&family.afi_safi(), nlri].concat(), &mut unreach);
    message(UPDATE, &[&[0, 0], &length(unreach.len()), &unreach], out);
}

/// The routes' NLRI in runs of at most `room` octets.
fn pack(routes: &[Nlri], room: usize) -> Vec<Vec<u8>> {
    let mut runs: Vec<Vec<u8>> = Vec::new();
    for route in routes {
        if runs.last().is_none_or(|run| run.len() + size_of::<Nlri>() > room) {
            runs.push(Vec::new());
        }
        runs.last_mut().into_iter().for_each(|run| route.put(run));
    }
    runs
}

fn length(len: usize) -> [u8; 2] {
    u16::try_from(len).expect("no message is over 4096 octets").to_be_bytes()
}

/// Takes a whole message, if there is one, off the front of `bytes`: its type and body.
pub(crate) fn take_message<'a>(bytes: &mut &'a [u8]) -> Result<Option<(u8, &'a [u8])>> {
    let Some(&[ref marker @ .., high, low, kind]) = bytes.first_chunk::<HEADER_LEN>() else {
        return Ok(None);
    };
    let len = usize::from(u16::from_be_bytes([high, low]));
    ensure!(*marker == [0xff; 16] && (HEADER_LEN..=MAX_LEN).contains(&len), "a bad header");
    Ok(bytes.split_off(..len).map(|message| (kind, &message[HEADER_LEN..])))
}

/// The type and value of each attribute.
pub(crate) fn attributes(mut bytes: &[u8]) -> impl Iterator<Item = Result<(u8, &[u8])>> {
    std::iter::from_fn(move || {
        let &[flags, code] = bytes.split_off(..2)?.first_chunk()?;
        let width = if flags & EXTENDED_LENGTH == 0 { 1 } else { 2 };
        Some(take_counted(&mut bytes, width).map(|value| (code, value)))
    })
}

/// Takes a length of `width` octets, and the field that it counts, off the front of `bytes`.
fn take_counted<'a>(bytes: &mut &'a [u8], width: usize) -> Result<&'a [u8]> {
    let count = bytes.split_off(..width).context("a length is cut short")?;
    let len = count.iter().fold(0, |len, &octet| len << 8 | usize::from(octet));
    bytes.split_off(..len).context("a field is cut short")
}

/// What an UPDATE says about one family.
#[derive(Default)]
pub(crate) struct Update<'a> {
    pub(crate) withdrawn: &'a [u8],
    pub(crate) attributes: &'a [u8],
    pub(crate) announced: &'a [u8],
    digest: u64,
}

impl<'a> Update<'a> {
    pub(crate) fn parse(family: Family, mut body: &'a [u8]) -> Result<Update<'a>> {
        let withdrawn = take_counted(&mut body, 2)?;
        let mut update = Update { attributes: take_counted(&mut body, 2)?, ..Update::default() };
        if family == Family::Ipv4 {
            (update.withdrawn, update.announced) = (withdrawn, body);
        }
        for attribute in attributes(update.attributes) {
            let (code, value) = attribute?;
            match (code, value.strip_prefix(&family.afi_safi())) {
                (MP_UNREACH, Some(nlri)) => update.withdrawn = nlri,
                (MP_REACH, Some(mut rest)) => {
                    update.note(NEXT_HOP, take_counted(&mut rest, 1)?);
                    update.announced = rest.get(1..).context("MP_REACH_NLRI is cut short")?;
                }
                (NEXT_HOP, _) if family != Family::Ipv4 => {}
                _ => update.note(code, value),
            }
        }
        Ok(update)
    }

    /// A digest, never 0, of the attributes that a reflector must pass on unchanged, in any order.
    pub(crate) fn mark(&self) -> u32 {
        (self.digest as u32).max(1)
    }

    fn note(&mut self, code: u8, value: &[u8]) {
        // No MED counts as a MED of 0 (RFC 4271 §9.1.2.2), and FRR writes that 0.
        let is_default = code == MED && value == [0; 4];
        if matches!(code, ORIGIN..=LOCAL_PREF | COMMUNITIES | EXTENDED_COMMUNITIES) && !is_default {
            self.digest = self.digest.wrapping_add(FixedState::default().hash_one((code, value)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_vpn_route_is_laid_out_as_rfc_4364_draws_it() {
        let mut bytes = Vec::new();
        Nlri::vpn(1, 20, 0xc633_64ff).put(&mut bytes);
        let (label, rd) = ([0, 1, 0x11], [0, 0, 0xfd, 0xe8, 0, 0, 0, 1]);
        assert_eq!(bytes, [&[108][..], &label, &rd, &[198, 51, 96]].concat());
    }

    #[test]
    fn a_membership_is_the_origin_as_and_the_target() {
        let mut bytes = Vec::new();
        Nlri::membership(7).put(&mut bytes);
        assert_eq!(bytes, [96, 0, 0, 0xfd, 0xe8, 0, 2, 0xfd, 0xe8, 0, 0, 0, 7]);
    }
}
