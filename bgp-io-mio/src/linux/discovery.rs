//! Finding the neighbour on an unnumbered interface: each side sends router advertisements
//! (RFC 4861), and peers with the source of those that it hears.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{Ipv6Addr, SocketAddr, SocketAddrV6};
use std::time::Duration;

use bgp_fsm::Time;
use mio::net::UdpSocket;
use mio::{Interest, Registry, Token};
use socket2::{Domain, Protocol, SockFilter, SockRef, Socket, Type};

use super::interfaces::Interfaces;

const SOLICITATION: u8 = 133;
const ADVERTISEMENT: u8 = 134;
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
const ALL_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 2);

const INTERVAL: Duration = Duration::from_secs(10);
/// The first few go this close together, and none ever closer.
const SHORT_INTERVAL: Duration = Duration::from_secs(1);
const EARLY_ADVERTISEMENTS: u8 = 3;
/// Another router takes the neighbour's place only after this much silence, or after the lifetime
/// that the neighbour stated if that is longer.
const SILENCE: Duration = Duration::from_secs(35);
const PACKETS_PER_TURN: usize = 64;

pub(super) struct Discovery {
    /// A raw ICMPv6 socket, which has the calls of a datagram socket.
    socket: UdpSocket,
    /// The wanted interfaces that are up.
    links: BTreeMap<u32, Link>,
    pub(super) ready: bool,
}

struct Link {
    name: String,
    next_at: Time,
    not_before: Time,
    sent: u8,
    neighbor: Option<Ipv6Addr>,
    neighbor_until: Time,
}

impl Discovery {
    pub(super) fn open(registry: &Registry, token: Token) -> io::Result<Self> {
        let mut socket = UdpSocket::from_std(Self::socket()?.into());
        registry.register(&mut socket, token, Interest::READABLE)?;
        Ok(Self { socket, links: BTreeMap::new(), ready: true })
    }

    pub(super) fn socket() -> io::Result<Socket> {
        use libc::{BPF_ABS, BPF_B, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET};
        let socket = Socket::new(Domain::IPV6, Type::RAW, Some(Protocol::ICMPV6))?;
        socket.set_nonblocking(true)?;
        socket.set_multicast_hops_v6(255)?;
        socket.set_multicast_loop_v6(false)?;
        let load =
            |offset: i32| SockFilter::new((BPF_LD | BPF_B | BPF_ABS) as u16, 0, 0, offset as u32);
        let skip = |value: u8, if_equal, if_not| {
            SockFilter::new((BPF_JMP | BPF_JEQ) as u16, if_equal, if_not, value.into())
        };
        // RFC 4861 §6.1: a hop limit below 255 means that it came from beyond the link.
        socket.attach_filter(&[
            load(libc::SKF_NET_OFF + 7),
            skip(255, 0, 4),
            load(0),
            skip(SOLICITATION, 1, 0),
            skip(ADVERTISEMENT, 0, 1),
            SockFilter::new(BPF_RET as u16, 0, 0, u32::MAX),
            SockFilter::new(BPF_RET as u16, 0, 0, 0),
        ])?;
        Ok(socket)
    }

    /// Follows a change to the wanted names or to the interfaces. A link that was down starts anew.
    pub(super) fn set_links(&mut self, names: &BTreeSet<String>, interfaces: &Interfaces) {
        let up = names.iter().filter_map(|name| Some((interfaces.index(name)?, name)));
        let up: BTreeMap<_, _> = up.filter(|&(index, _)| interfaces.is_up(index)).collect();
        let socket = SockRef::from(&self.socket);
        // Without the group we miss solicitations, and the neighbour waits for our next turn.
        for (index, _) in
            self.links.extract_if(.., |index, link| up.get(index) != Some(&&link.name))
        {
            let _ = socket.leave_multicast_v6(&ALL_ROUTERS, index);
        }
        for (index, name) in up {
            self.links.entry(index).or_insert_with(|| {
                let _ = socket.join_multicast_v6(&ALL_ROUTERS, index);
                Link::new(name)
            });
        }
    }

    /// Sends what is due, and gives each interface whose neighbour is new.
    pub(super) fn turn(&mut self, now: Time, interfaces: &Interfaces) -> Vec<(String, Ipv6Addr)> {
        let mut found = Vec::new();
        let mut packet = [0; 1500];
        for _ in 0..PACKETS_PER_TURN {
            if !self.ready {
                break;
            }
            match self.socket.recv_from(&mut packet) {
                Ok((len, SocketAddr::V6(source))) => {
                    let Some(link) = self.links.get_mut(&source.scope_id()) else { continue };
                    if link.hear(now, *source.ip(), &packet[..len]) {
                        found.push((link.name.clone(), *source.ip()));
                    }
                }
                _ => self.ready = false,
            }
        }
        for (&index, link) in self.links.iter_mut().filter(|(_, link)| link.next_at <= now) {
            let send = |packet: &[u8], group| {
                self.socket.send_to(packet, SocketAddrV6::new(group, 0, 0, index).into()).is_ok()
            };
            // It fails while the link-local address is tentative, and is then tried again soon.
            if send(
                &advertisement(interfaces.get(index).and_then(|it| it.ethernet_address)),
                ALL_NODES,
            ) {
                link.sent = link.sent.saturating_add(1);
            }
            let is_early = link.sent < EARLY_ADVERTISEMENTS;
            if is_early && link.neighbor.is_none() {
                send(&[SOLICITATION, 0, 0, 0, 0, 0, 0, 0], ALL_ROUTERS);
            }
            link.not_before = now + SHORT_INTERVAL;
            link.next_at = now + if is_early { SHORT_INTERVAL } else { INTERVAL };
        }
        found
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.links.values().map(|link| link.next_at).chain(self.ready.then_some(Time::ZERO)).min()
    }
}

impl Link {
    fn new(name: &str) -> Self {
        let zero = Time::ZERO;
        Self {
            name: name.to_owned(),
            next_at: zero,
            not_before: zero,
            sent: 0,
            neighbor: None,
            neighbor_until: zero,
        }
    }

    /// Takes a packet, and says whether its source is now the neighbour and was not before.
    fn hear(&mut self, now: Time, source: Ipv6Addr, packet: &[u8]) -> bool {
        let is_new = self.neighbor != Some(source);
        match *packet {
            _ if !source.is_unicast_link_local() => false,
            [SOLICITATION, 0, _, _, _, _, _, _, ref options @ ..] if are_valid(options) => {
                self.next_at = self.not_before;
                false
            }
            [ADVERTISEMENT, 0, _, _, _, _, high, low, ref rest @ ..]
                if rest.get(8..).is_some_and(are_valid)
                    && (!is_new || self.neighbor_until <= now) =>
            {
                let lifetime = Duration::from_secs(u16::from_be_bytes([high, low]).into());
                (self.neighbor, self.neighbor_until) = (Some(source), now + lifetime.max(SILENCE));
                if is_new {
                    self.next_at = self.not_before;
                }
                is_new
            }
            _ => false,
        }
    }
}

/// With a router lifetime of zero and no prefix, it gives nobody a route or an address.
fn advertisement(ethernet_address: Option<[u8; 6]>) -> Vec<u8> {
    let mut packet = vec![0; 16];
    packet[0] = ADVERTISEMENT;
    if let Some(address) = ethernet_address {
        // The source link-layer address option, 8 octets long.
        packet.extend([1, 1].into_iter().chain(address));
    }
    packet
}

fn are_valid(mut options: &[u8]) -> bool {
    while let [_, units @ 1..=255, ..] = *options
        && let Some(rest) = options.get(usize::from(units) * 8..)
    {
        options = rest;
    }
    options.is_empty()
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);
    const SECOND: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 2);
    /// RFC 4861 §4.2: hop limit 64, lifetime 60 s, and an MTU option.
    const PACKET: [u8; 24] =
        [134, 0, 0, 0, 64, 0, 0, 60, 0, 0, 0, 0, 0, 0, 0, 0, 5, 1, 0, 0, 0, 0, 5, 220];

    #[test]
    fn a_second_router_replaces_the_neighbour_only_after_its_lifetime() {
        let mut link = Link::new("eth0");
        let mut hear =
            |seconds, source| link.hear(Time::ZERO + Duration::from_secs(seconds), source, &PACKET);
        let heard = [hear(0, FIRST), hear(10, FIRST), hear(69, SECOND), hear(70, SECOND)];
        assert_eq!(heard, [true, false, false, true]);
    }

    #[test]
    fn an_invalid_advertisement_finds_nobody() {
        let finds = |source, packet: &[u8]| Link::new("eth0").hear(Time::ZERO, source, packet);
        for len in 0..=PACKET.len() {
            assert_eq!(finds(FIRST, &PACKET[..len]), matches!(len, 16 | 24));
        }
        assert!(!finds(FIRST, &[&PACKET[..17], &[0; 7]].concat()), "an option of length 0");
        assert!(!finds("2001:db8::1".parse().unwrap(), &PACKET));
    }
}
