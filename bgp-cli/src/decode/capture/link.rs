//! From a link layer's frame to the TCP segment in it.

use std::net::{IpAddr, SocketAddr};

use etherparse::{LaxNetSlice, LaxSlicedPacket, TransportSlice};

pub(super) enum Unwrapped<'a> {
    Tcp(Segment<'a>),
    Other,
    UnknownLink,
}

pub(super) struct Segment<'a> {
    pub(super) from: SocketAddr,
    pub(super) to: SocketAddr,
    pub(super) sequence: u32,
    pub(super) acknowledged: Option<u32>,
    pub(super) is_syn: bool,
    pub(super) payload: &'a [u8],
}

/// What the unread part of a frame begins with.
#[derive(Clone, Copy)]
enum Layer {
    Ethernet,
    EtherType,
    Mpls,
    Ppp,
    Ip,
}

/// `link_type` is a LINKTYPE_ value of the pcap formats.
pub(super) fn unwrap(link_type: u16, frame: &[u8]) -> Unwrapped<'_> {
    let after = |len: usize, layer| frame.get(len..).map(|rest| (layer, rest));
    let first = match link_type {
        // BSD loopback, with the address family in either byte order.
        0 | 108 => after(4, Layer::Ip),
        1 => after(0, Layer::Ethernet),
        // Serial links: Cisco HDLC, whose address is 0f or 8f, or PPP.
        9 | 50 | 104 => match frame {
            [0x0f | 0x8f, 0, ..] => after(2, Layer::EtherType),
            [0xff, 3, ..] => after(2, Layer::Ppp),
            _ => after(0, Layer::Ppp),
        },
        12 | 14 | 101 | 228 | 229 => after(0, Layer::Ip),
        // Frame Relay, in the encapsulation of RFC 2427 or in Cisco's.
        107 if matches!(frame, [_, _, 3, 0xcc | 0x8e, ..]) => after(4, Layer::Ip),
        107 => after(2, Layer::EtherType),
        // Linux cooked captures, versions 1 and 2.
        113 => after(14, Layer::EtherType),
        276 => frame.first_chunk().and_then(|&kind| by_ether_type(kind, frame.get(20..)?)),
        178 => juniper(frame),
        219 => after(0, Layer::Mpls),
        _ => return Unwrapped::UnknownLink,
    };
    first.and_then(descend).and_then(tcp).map_or(Unwrapped::Other, Unwrapped::Tcp)
}

/// Strips layers down to IP. Each step shortens the frame.
fn descend((mut layer, mut bytes): (Layer, &[u8])) -> Option<&[u8]> {
    loop {
        (layer, bytes) = match (layer, bytes) {
            (Layer::Ip, _) => return Some(bytes),
            (Layer::Ethernet, _) => (Layer::EtherType, bytes.get(12..)?),
            (Layer::EtherType, [high, low, rest @ ..]) => by_ether_type([*high, *low], rest)?,
            (Layer::Mpls, [_, _, bottom, _, rest @ ..]) if bottom & 1 == 0 => (Layer::Mpls, rest),
            // Nothing names what follows the labels. A first nibble of 0 is the control word of
            // a pseudowire (RFC 4385).
            (Layer::Mpls, [_, _, _, _, rest @ ..]) => match rest.first()? >> 4 {
                4 | 6 => (Layer::Ip, rest),
                0 => (Layer::Ethernet, rest.get(4..)?),
                _ => (Layer::Ethernet, rest),
            },
            (Layer::Ppp, [0, 0x21 | 0x57, rest @ ..] | [0x21 | 0x57, rest @ ..]) => {
                (Layer::Ip, rest)
            }
            (Layer::Ppp, [2, 0x81, rest @ ..]) => (Layer::Mpls, rest),
            _ => return None,
        };
    }
}

fn by_ether_type(kind: [u8; 2], rest: &[u8]) -> Option<(Layer, &[u8])> {
    match u16::from_be_bytes(kind) {
        0x0800 | 0x86dd => Some((Layer::Ip, rest)),
        // VLAN tags: 802.1Q, 802.1ad and the latter's forerunner.
        0x8100 | 0x88a8 | 0x9100 => Some((Layer::EtherType, rest.get(2..)?)),
        0x8847 | 0x8848 => Some((Layer::Mpls, rest)),
        // A PPPoE session.
        0x8864 => Some((Layer::Ppp, rest.get(6..)?)),
        _ => None,
    }
}

/// What Junos captures on an Ethernet interface: a magic number, flags and optional extensions.
fn juniper(frame: &[u8]) -> Option<(Layer, &[u8])> {
    const NO_LINK_HEADER: u8 = 0x02;
    const HAS_EXTENSIONS: u8 = 0x80;

    let (&flags, mut rest) = frame.strip_prefix(b"MGC")?.split_first()?;
    if flags & HAS_EXTENSIONS != 0 {
        let (len, extensions) = rest.split_first_chunk()?;
        rest = extensions.get(u16::from_be_bytes(*len).into()..)?;
    }
    Some(if flags & NO_LINK_HEADER == 0 {
        (Layer::Ethernet, rest)
    } else {
        (Layer::Ip, rest.get(4..)?)
    })
}

/// The lax parser also takes packets that the snapshot length cut, and those whose length
/// segmentation offload left at zero.
fn tcp(packet: &[u8]) -> Option<Segment<'_>> {
    let packet = LaxSlicedPacket::from_ip(packet).ok()?;
    let (from, to): (IpAddr, IpAddr) = match packet.net? {
        LaxNetSlice::Ipv4(ip) => (ip.header().source().into(), ip.header().destination().into()),
        LaxNetSlice::Ipv6(ip) => (ip.header().source().into(), ip.header().destination().into()),
        _ => return None,
    };
    let TransportSlice::Tcp(tcp) = packet.transport? else { return None };
    Some(Segment {
        from: (from, tcp.source_port()).into(),
        to: (to, tcp.destination_port()).into(),
        sequence: tcp.sequence_number(),
        acknowledged: tcp.ack().then(|| tcp.acknowledgment_number()),
        is_syn: tcp.syn(),
        // What a reset carries is no part of the stream.
        payload: if tcp.rst() { &[] } else { tcp.payload() },
    })
}
