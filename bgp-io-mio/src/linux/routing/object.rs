//! A nexthop object, to and from its netlink message (`linux/nexthop.h`). Linux has them since 5.3.

use std::io;
use std::net::IpAddr;

use netlink_packet_core::{DefaultNla, Emitable};
use netlink_packet_route::route::RouteNextHopFlags;

use super::route::Hop;
use crate::host::netlink::{attributes, ip, number};

pub(super) const RTM_NEWNEXTHOP: u16 = 104;
pub(super) const RTM_DELNEXTHOP: u16 = 105;
pub(super) const RTM_GETNEXTHOP: u16 = 106;

const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;

/// `struct nhmsg`: the family, the scope, the protocol, a spare byte and four of flags.
const HEADER_LEN: usize = 8;
/// `struct nexthop_grp`: a member's number, and then its weight less one.
const MEMBER_LEN: usize = 8;
const ONLINK: u32 = RouteNextHopFlags::Onlink.bits() as u32;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Object {
    pub(super) protocol: u8,
    pub(super) content: Content,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Content {
    Hop(Hop),
    /// The numbers of other objects, none of which is a group.
    Group(Vec<u32>),
    Blackhole,
    /// One that no route can use, such as that of a bridge's forwarding database.
    Other,
}

/// The body of a request. The default one asks for every object.
#[derive(Default)]
pub(super) struct Request {
    header: [u8; HEADER_LEN],
    attributes: Vec<DefaultNla>,
}

impl Object {
    /// The object and its number.
    pub(super) fn parse(payload: &[u8]) -> io::Result<(u32, Self)> {
        Self::read(payload)
            .ok_or_else(|| io::Error::other("the kernel sent a nexthop object that cannot be read"))
    }

    fn read(payload: &[u8]) -> Option<(u32, Self)> {
        let (header, bytes) = payload.split_at_checked(HEADER_LEN)?;
        let (mut id, mut gateway, mut interface, mut content) = (None, None, None, None);
        for (kind, value) in attributes(bytes) {
            match kind {
                NHA_ID => id = number(value),
                NHA_OIF => interface = Some(number(value)?),
                NHA_GATEWAY => gateway = Some(ip(value)?),
                NHA_BLACKHOLE => content = Some(Content::Blackhole),
                NHA_GROUP => {
                    let members = value.chunks(MEMBER_LEN).map(|member| number(member.get(..4)?));
                    content = Some(Content::Group(members.collect::<Option<_>>()?));
                }
                _ => {}
            }
        }
        let onlink = number(&header[4..])? & ONLINK != 0;
        let hop = interface.map(|interface| Content::Hop(Hop { interface, gateway, onlink }));
        Some((
            id?,
            Self { protocol: header[2], content: content.or(hop).unwrap_or(Content::Other) },
        ))
    }

    /// The request that makes it under the number `id`.
    pub(super) fn request(&self, id: u32) -> Request {
        let mut request = Request::naming(id);
        let Request { header, attributes } = &mut request;
        let mut add = |kind, value: &[u8]| attributes.push(DefaultNla::new(kind, value.into()));
        header[2] = self.protocol;
        match &self.content {
            Content::Hop(hop) => {
                let is_ipv6 = hop.gateway.is_some_and(|gateway| gateway.is_ipv6());
                header[0] = if is_ipv6 { libc::AF_INET6 } else { libc::AF_INET } as u8;
                header[4..].copy_from_slice(&if hop.onlink { ONLINK } else { 0 }.to_ne_bytes());
                add(NHA_OIF, &hop.interface.to_ne_bytes());
                match hop.gateway {
                    Some(IpAddr::V4(gateway)) => add(NHA_GATEWAY, &gateway.octets()),
                    Some(IpAddr::V6(gateway)) => add(NHA_GATEWAY, &gateway.octets()),
                    None => {}
                }
            }
            Content::Group(members) => {
                let members = members.iter().flat_map(|id| [id.to_ne_bytes(), [0; 4]]);
                add(NHA_GROUP, &members.flatten().collect::<Vec<_>>());
            }
            Content::Blackhole | Content::Other => unreachable!("we make only hops and groups"),
        }
        request
    }
}

impl Request {
    /// A request that holds only an object's number, as a deletion does.
    pub(super) fn naming(id: u32) -> Self {
        Self {
            attributes: vec![DefaultNla::new(NHA_ID, id.to_ne_bytes().into())],
            ..Self::default()
        }
    }
}

impl Emitable for Request {
    fn buffer_len(&self) -> usize {
        HEADER_LEN + self.attributes.as_slice().buffer_len()
    }

    fn emit(&self, buffer: &mut [u8]) {
        buffer[..HEADER_LEN].copy_from_slice(&self.header);
        self.attributes.as_slice().emit(&mut buffer[HEADER_LEN..]);
    }
}
