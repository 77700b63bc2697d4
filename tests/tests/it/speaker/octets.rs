//! Messages built field by field from the RFCs, with no help from the encoder under test.

use std::net::IpAddr;

use bgp_wire::Family;
use ipnet::IpNet;

pub(crate) type Octets = Vec<u8>;

pub(crate) fn hex(text: &str) -> Octets {
    let digits: Vec<_> = text.chars().filter_map(|digit| digit.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect()
}

/// RFC 4271 §4.1.
pub(crate) fn message(kind: u8, body: &[u8]) -> Octets {
    [&[0xff; 16][..], &(19 + body.len() as u16).to_be_bytes(), &[kind], body].concat()
}

/// RFC 4271 §4.2, with every capability in one parameter (RFC 5492 §4).
pub(crate) fn open(asn: u32, id: [u8; 4], capabilities: &[Octets]) -> Octets {
    let (capabilities, short) = (capabilities.concat(), u16::try_from(asn).unwrap_or(23456));
    let lengths = [capabilities.len() as u8 + 2, 2, capabilities.len() as u8];
    message(1, &[&[4][..], &short.to_be_bytes(), &[0, 90], &id, &lengths, &capabilities].concat())
}

pub(crate) fn capability(code: u8, value: &[u8]) -> Octets {
    [&[code, value.len() as u8], value].concat()
}

pub(crate) fn afi_safi(family: Family) -> Octets {
    [&family.afi.0.to_be_bytes()[..], &[family.safi.0]].concat()
}

/// The form with a reserved octet, as in RFC 4760 §8 and RFC 2918 §3.
pub(crate) fn afi_then_safi(family: Family, between: u8) -> Octets {
    [&family.afi.0.to_be_bytes()[..], &[between, family.safi.0]].concat()
}

/// RFC 8950 §4.
pub(crate) fn extended_next_hop(families: &[Family]) -> Octets {
    capability(
        5,
        &families.iter().flat_map(|family| [0, 1, 0, family.safi.0, 0, 2]).collect::<Octets>(),
    )
}

/// RFC 7911 §4: 1 is receive, 2 is send, 3 is both.
pub(crate) fn add_path(family: Family, direction: u8) -> Octets {
    capability(69, &[afi_safi(family), vec![direction]].concat())
}

/// RFC 4724 §3. `flags` is the top four bits, and the restart time is 30 s.
pub(crate) fn graceful_restart(flags: u8, families: &[Family], forwarding: bool) -> Octets {
    let tuples = families
        .iter()
        .flat_map(|&family| [afi_safi(family), vec![u8::from(forwarding) << 7]].concat());
    capability(64, &[flags << 4, 30].into_iter().chain(tuples).collect::<Octets>())
}

/// RFC 7313 §3.2: 0 is a request, 1 the beginning and 2 the end.
pub(crate) fn route_refresh(family: Family, subtype: u8) -> Octets {
    message(5, &afi_then_safi(family, subtype))
}

/// RFC 4271 §4.3.
pub(crate) fn update(withdrawn: &[u8], attributes: &[Octets], nlri: &[u8]) -> Octets {
    let attributes = attributes.concat();
    let length = |field: &[u8]| (field.len() as u16).to_be_bytes();
    message(
        2,
        &[&length(withdrawn)[..], withdrawn, &length(&attributes), &attributes, nlri].concat(),
    )
}

pub(crate) fn attribute(flags: u8, code: u8, value: &[u8]) -> Octets {
    match u8::try_from(value.len()) {
        Ok(length) => [&[flags, code, length], value].concat(),
        Err(_) => [&[flags | 0x10, code][..], &(value.len() as u16).to_be_bytes(), value].concat(),
    }
}

/// ORIGIN IGP, this AS_SEQUENCE in four-octet form, and LOCAL_PREF 100, followed by `more`.
/// An attribute in `more` replaces the one of its type.
pub(crate) fn path(ases: &[u32], more: &[Octets]) -> Vec<Octets> {
    let numbers = ases.iter().flat_map(|asn| asn.to_be_bytes());
    let segment: Octets = [2, ases.len() as u8].into_iter().chain(numbers).collect();
    let as_path = attribute(0x40, 2, if ases.is_empty() { &[] } else { &segment });
    let basic = [attribute(0x40, 1, &[0]), as_path, local_pref(100)];
    let missing = basic.into_iter().filter(|basic| more.iter().all(|given| given[1] != basic[1]));
    missing.chain(more.iter().cloned()).collect()
}

pub(crate) fn med(value: u32) -> Octets {
    attribute(0x80, 4, &value.to_be_bytes())
}

pub(crate) fn local_pref(value: u32) -> Octets {
    attribute(0x40, 5, &value.to_be_bytes())
}

pub(crate) fn community(value: u32) -> Octets {
    attribute(0xc0, 8, &value.to_be_bytes())
}

/// Route targets 65000:n (RFC 4360 §4).
pub(crate) fn targets(numbers: &[u8]) -> Octets {
    attribute(
        0xc0,
        16,
        &numbers.iter().flat_map(|&n| [0, 2, 0xfd, 0xe8, 0, 0, 0, n]).collect::<Octets>(),
    )
}

pub(crate) fn address(text: &str) -> Octets {
    let one = |text: &str| match text.parse().unwrap() {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    text.split(' ').flat_map(one).collect()
}

/// Each address after a zero route distinguisher (RFC 4364 §4.3.2, RFC 4659 §3.2.1).
pub(crate) fn vpn_address(text: &str) -> Octets {
    text.split(' ').flat_map(|text| [vec![0; 8], address(text)].concat()).collect()
}

/// A length in bits, the octets of `before`, and the prefix (RFC 4760 §5, RFC 8277 §2.2).
pub(crate) fn prefix_after(before: &[u8], text: &str) -> Octets {
    let prefix: IpNet = text.parse().unwrap();
    let octets = address(&prefix.addr().to_string());
    let length = before.len() as u8 * 8 + prefix.prefix_len();
    [&[length], before, &octets[..usize::from(prefix.prefix_len().div_ceil(8))]].concat()
}

pub(crate) fn prefix(text: &str) -> Octets {
    prefix_after(&[], text)
}

/// Label 100 and the distinguisher 65000:`rd`.
pub(crate) fn vpn_prefix(rd: u8, text: &str) -> Octets {
    prefix_after(&[0x00, 0x06, 0x41, 0, 0, 0xfd, 0xe8, 0, 0, 0, rd], text)
}

pub(crate) fn with_path_id(id: u32, nlri: &[u8]) -> Octets {
    [&id.to_be_bytes(), nlri].concat()
}

/// An IPv4 unicast announcement in the fields of RFC 4271.
pub(crate) fn classic(nlri: &[u8], next_hop: &str, attributes: &[Octets]) -> Octets {
    update(&[], &[attributes, &[attribute(0x40, 3, &address(next_hop))]].concat(), nlri)
}

/// RFC 4760 §3.
pub(crate) fn reach_attribute(family: Family, next_hop: &[u8], nlri: &[u8]) -> Octets {
    attribute(
        0x80,
        14,
        &[&afi_safi(family)[..], &[next_hop.len() as u8], next_hop, &[0], nlri].concat(),
    )
}

pub(crate) fn reach(family: Family, next_hop: &[u8], nlri: &[u8], attributes: &[Octets]) -> Octets {
    update(&[], &[&[reach_attribute(family, next_hop, nlri)], attributes].concat(), &[])
}

/// RFC 4760 §4.
pub(crate) fn unreach_attribute(family: Family, nlri: &[u8]) -> Octets {
    attribute(0x80, 15, &[&afi_safi(family), nlri].concat())
}

pub(crate) fn unreach(family: Family, nlri: &[u8]) -> Octets {
    update(&[], &[unreach_attribute(family, nlri)], &[])
}

/// RFC 4724 §2.
pub(crate) fn end_of_rib(family: Family) -> Octets {
    if family == Family::IPV4_UNICAST { update(&[], &[], &[]) } else { unreach(family, &[]) }
}
