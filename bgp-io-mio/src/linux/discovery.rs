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
/// MIN_DELAY_BETWEEN_RAS of RFC 4861 §10. The first few advertisements go this close together,
/// and none to all nodes ever closer.
const SHORT_INTERVAL: Duration = Duration::from_secs(3);
const EARLY_ADVERTISEMENTS: u8 = 3;
/// RTR_SOLICITATION_INTERVAL and MAX_RTR_SOLICITATIONS of RFC 4861 §10.
const SOLICITATION_INTERVAL: Duration = Duration::from_secs(4);
const SOLICITATIONS: u8 = 3;
/// The least time between two answers to single nodes, and before a failed send is tried again.
const PAUSE: Duration = Duration::from_millis(200);
/// How long a link that has just come up goes without our advertisements. If one reaches FRR 8.4 in
/// the same instant, a late copy of the news that the link was down can make it forget us for good.
const SETTLING: Duration = Duration::from_millis(200);
/// Another router takes the neighbour's place only after this much silence, or after the lifetime
/// that the neighbour stated if that is longer.
const SILENCE: Duration = Duration::from_secs(35);
const PACKETS_PER_TURN: usize = 64;

pub(super) struct Discovery {
    /// A raw ICMPv6 socket, which has the calls of a datagram socket.
    socket: UdpSocket,
    /// The wanted interfaces that are up and have a link-local address to send from.
    links: BTreeMap<u32, Link>,
    /// The interfaces on which another program sends this host's advertisements.
    quiet: Vec<String>,
    pub(super) ready: bool,
}

struct Link {
    name: String,
    next_at: Time,
    not_before: Time,
    sent: u8,
    solicit_at: Option<Time>,
    solicited: u8,
    /// The node that is owed an advertisement of its own (RFC 4861 §6.2.6), and the earliest time.
    answer: Option<Ipv6Addr>,
    answer_at: Time,
    /// The link has come up while we ran, so the other end may not have been ready for our first
    /// advertisement.
    is_fresh: bool,
    neighbor: Option<Ipv6Addr>,
    neighbor_until: Time,
}

impl Discovery {
    pub(super) fn open(registry: &Registry, token: Token) -> io::Result<Self> {
        let mut socket = UdpSocket::from_std(Self::socket()?.into());
        registry.register(&mut socket, token, Interest::READABLE)?;
        Ok(Self { socket, links: BTreeMap::new(), quiet: Vec::new(), ready: true })
    }

    pub(super) fn socket() -> io::Result<Socket> {
        use libc::{BPF_ABS, BPF_B, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET};
        let socket = Socket::new(Domain::IPV6, Type::RAW, Some(Protocol::ICMPV6))?;
        socket.set_nonblocking(true)?;
        socket.set_multicast_hops_v6(255)?;
        socket.set_unicast_hops_v6(255)?;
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

    /// Takes the interfaces of the unnumbered peers, and those that we must not advertise on.
    pub(super) fn configure(
        &mut self,
        names: &BTreeSet<String>,
        quiet: &[String],
        interfaces: &Interfaces,
    ) {
        self.quiet = quiet.to_vec();
        self.set_links(names, interfaces, None);
    }

    /// A link that was down starts anew.
    pub(super) fn interfaces_changed(
        &mut self,
        now: Time,
        names: &BTreeSet<String>,
        interfaces: &Interfaces,
    ) {
        self.set_links(names, interfaces, Some(now));
    }

    /// `changed_at` is when the interfaces changed, if that is the reason for the call.
    fn set_links(
        &mut self,
        names: &BTreeSet<String>,
        interfaces: &Interfaces,
        changed_at: Option<Time>,
    ) {
        let is_usable = |index| {
            interfaces.is_up(index) && interfaces.get(index).is_some_and(|it| it.has_link_local())
        };
        let up = names.iter().filter_map(|name| Some((interfaces.index(name)?, name)));
        let up: BTreeMap<_, _> = up.filter(|&(index, _)| is_usable(index)).collect();
        let socket = SockRef::from(&self.socket);
        let has_ended = |index: &u32, link: &mut Link| {
            up.get(index) != Some(&&link.name)
                || changed_at.is_some() && interfaces.was_interrupted(&link.name)
        };
        // Without the group we miss solicitations, and the neighbour waits for our next turn.
        for (index, _) in self.links.extract_if(.., has_ended) {
            let _ = socket.leave_multicast_v6(&ALL_ROUTERS, index);
        }
        for (index, name) in up {
            self.links.entry(index).or_insert_with(|| {
                let _ = socket.join_multicast_v6(&ALL_ROUTERS, index);
                changed_at.map_or_else(|| Link::new(name), |now| Link::fresh(name, now))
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
        for (&index, link) in self.links.iter_mut().filter(|(_, link)| link.deadline() <= now) {
            let is_quiet = self.quiet.iter().any(|name| name == "*" || *name == link.name);
            let ours = advertisement(interfaces.get(index).and_then(|it| it.ethernet_address));
            link.send_due(now, &ours, |packet, to| {
                is_quiet && packet[0] == ADVERTISEMENT
                    || self
                        .socket
                        .send_to(packet, SocketAddrV6::new(to, 0, 0, index).into())
                        .is_ok()
            });
        }
        found
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.links.values().map(Link::deadline).chain(self.ready.then_some(Time::ZERO)).min()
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
            solicit_at: Some(zero),
            solicited: 0,
            answer: None,
            answer_at: zero,
            is_fresh: false,
            neighbor: None,
            neighbor_until: zero,
        }
    }

    /// A link that has come up just now.
    fn fresh(name: &str, now: Time) -> Self {
        let at = now + SETTLING;
        Self { is_fresh: true, next_at: at, not_before: at, answer_at: at, ..Self::new(name) }
    }

    fn deadline(&self) -> Time {
        let others = self.solicit_at.into_iter().chain(self.answer.map(|_| self.answer_at));
        others.fold(self.next_at, Time::min)
    }

    /// `send` says whether a packet left.
    fn send_due(
        &mut self,
        now: Time,
        advertisement: &[u8],
        mut send: impl FnMut(&[u8], Ipv6Addr) -> bool,
    ) {
        if self.next_at <= now {
            self.next_at = now + PAUSE;
            if send(advertisement, ALL_NODES) {
                (self.sent, self.answer) = (self.sent.saturating_add(1), None);
                let is_early = self.sent < EARLY_ADVERTISEMENTS;
                self.not_before = now + SHORT_INTERVAL;
                self.next_at = now + if is_early { SHORT_INTERVAL } else { INTERVAL };
            }
        }
        if let Some(node) = self.answer.take_if(|_| self.answer_at <= now) {
            self.answer_at = now + PAUSE;
            send(advertisement, node);
        }
        if self.solicit_at.is_some_and(|at| at <= now) {
            self.solicit_at = Some(now + PAUSE);
            if send(&[SOLICITATION, 0, 0, 0, 0, 0, 0, 0], ALL_ROUTERS) {
                self.solicited += 1;
                let goes_on = self.solicited < SOLICITATIONS;
                self.solicit_at = goes_on.then_some(now + SOLICITATION_INTERVAL);
            }
        }
    }

    /// Takes a packet, and says whether its source is now the neighbour and was not before.
    fn hear(&mut self, now: Time, source: Ipv6Addr, packet: &[u8]) -> bool {
        let is_new = self.neighbor != Some(source);
        match *packet {
            _ if !source.is_unicast_link_local() => false,
            [SOLICITATION, 0, _, _, _, _, _, _, ref options @ ..] if are_valid(options) => {
                // While one node waits for its answer, any other is answered with all the rest.
                if self.not_before <= now || *self.answer.get_or_insert(source) != source {
                    self.next_at = self.not_before;
                }
                false
            }
            [ADVERTISEMENT, 0, _, _, _, _, high, low, ref rest @ ..]
                if rest.get(8..).is_some_and(are_valid)
                    && (!is_new || self.neighbor_until <= now) =>
            {
                let lifetime = Duration::from_secs(u16::from_be_bytes([high, low]).into());
                (self.neighbor, self.neighbor_until) = (Some(source), now + lifetime.max(SILENCE));
                if is_new {
                    (self.next_at, self.solicit_at) = (self.not_before, None);
                    self.answer = self.answer.or(self.is_fresh.then_some(source));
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
    fn all_nodes_hear_us_3_s_apart_and_a_solicitation_is_answered_at_once() {
        let (mut link, mut sent) = (Link::new("eth0"), Vec::new());
        for tenths in 0..170 {
            let now = Time::ZERO + Duration::from_millis(100 * tenths);
            if tenths == 5 {
                link.hear(now, FIRST, &[133, 0, 0, 0, 0, 0, 0, 0]);
            }
            link.send_due(now, &PACKET, |packet, to| {
                sent.extend((packet == PACKET).then_some((tenths, to)));
                true
            });
        }
        let all = ALL_NODES;
        assert_eq!(sent, [(0, all), (5, FIRST), (30, all), (60, all), (160, all)]);
    }

    #[test]
    fn a_link_that_has_just_come_up_settles_before_anyone_hears_us() {
        let (mut link, mut sent) = (Link::fresh("eth0", Time::ZERO), Vec::new());
        link.hear(Time::ZERO, FIRST, &[133, 0, 0, 0, 0, 0, 0, 0]);
        assert!(link.hear(Time::ZERO, FIRST, &PACKET), "the neighbour is found at once");
        for tenths in 0..10 {
            link.send_due(
                Time::ZERO + Duration::from_millis(100 * tenths),
                &PACKET,
                |packet, to| {
                    sent.extend((packet == PACKET).then_some((tenths, to)));
                    true
                },
            );
        }
        assert_eq!(sent, [(2, ALL_NODES)]);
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
