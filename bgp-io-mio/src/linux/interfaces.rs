//! The host's interfaces and their addresses, kept current through netlink.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use bgp_fsm::Time;
use ipnet::IpNet;
use mio::{Registry, Token};
use netlink_packet_core::Emitable;
use netlink_packet_route::AddressFamily;
use netlink_packet_route::address::{AddressHeader, AddressHeaderFlags};
use netlink_packet_route::link::{LinkFlags, LinkHeader};

use super::netlink::{LISTING_TRIES, Message, Netlink, attributes, ip, number, text};

const DATAGRAMS_PER_TURN: usize = 256;
/// The wait before a listing that failed, or may have skipped something, is made again.
const RELIST_DELAY: Duration = Duration::from_millis(500);
/// The attribute that counts how often a link has lost its carrier.
const IFLA_CARRIER_DOWN_COUNT: u16 = 48;
/// The attribute with an interface's IPv6 settings, and where `disable_ipv6` lies among them.
const IFLA_INET6_CONF: u16 = 2;
const DISABLE_IPV6: std::ops::Range<usize> = 26 * 4..27 * 4;

#[derive(Default)]
pub(super) struct Interfaces {
    by_index: BTreeMap<u32, Interface>,
    /// This and `addresses` follow from `by_index`. They are asked for every route.
    by_name: BTreeMap<Arc<str>, u32>,
    addresses: BTreeSet<IpAddr>,
    /// The links that are up, each with what tells its present spell of being up from an earlier.
    spells: BTreeMap<Arc<str>, (u32, u32)>,
    /// The links that were up before the last update and are up now, but were not in between.
    interrupted: BTreeSet<Arc<str>>,
    /// The links whose state the kernel may not have announced, so that we must ask for it.
    in_doubt: BTreeSet<u32>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Interface {
    pub(super) name: Arc<str>,
    pub(super) ethernet_address: Option<[u8; 6]>,
    enabled: bool,
    has_carrier: bool,
    /// The kernel has acted on the carrier. That may come later, and changes which hops are dead.
    is_in_service: bool,
    carrier_losses: u32,
    ipv6_disabled: bool,
    addresses: BTreeSet<IpNet>,
    /// Each point-to-point address, with its other end.
    far_ends: BTreeSet<(IpNet, IpNet)>,
}

/// What a batch of notifications amounted to. Each includes those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Change {
    #[default]
    None,
    Some,
    /// The kernel may have removed routes and nexthop objects for this, without announcing it.
    Loss,
    /// An interface has kept its index and changed its name.
    Renaming,
}

/// The socket that tells of changes.
pub(super) struct Watch {
    notifications: Netlink,
    is_ready: bool,
    list_at: Option<Time>,
}

impl Watch {
    /// Subscribes before it lists, so that no change falls between.
    pub(super) fn start(registry: &Registry, token: Token) -> io::Result<(Self, Interfaces)> {
        let groups = [libc::RTNLGRP_LINK, libc::RTNLGRP_IPV4_IFADDR, libc::RTNLGRP_IPV6_IFADDR];
        let notifications = Netlink::subscribe(&groups, registry, token)?;
        let mut watch = Self { notifications, is_ready: false, list_at: None };
        let mut interfaces = Interfaces::default();
        watch.list(Time::ZERO, &mut interfaces)?;
        interfaces.reindex();
        Ok((watch, interfaces))
    }

    pub(super) fn ready(&mut self) {
        self.is_ready = true;
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.is_ready.then_some(Time::ZERO).or(self.list_at)
    }

    /// Applies what has happened. After an error, the interfaces are listed again later.
    pub(super) fn update(
        &mut self,
        now: Time,
        interfaces: &mut Interfaces,
    ) -> (Change, io::Result<()>) {
        let (mut change, mut outcome) = (Change::None, Ok(()));
        for _ in 0..DATAGRAMS_PER_TURN {
            let applied = self.notifications.receive().map(|messages| {
                messages.map(|messages| messages.map(|message| interfaces.apply(&message)).max())
            });
            match applied {
                Ok(Some(applied)) => change = change.max(applied.unwrap_or_default()),
                Ok(None) => self.is_ready = false,
                Err(_) => self.list_at = Some(now),
            }
            if !self.is_ready || self.list_at == Some(now) {
                break;
            }
        }
        if self.list_at.is_some_and(|at| at <= now) {
            let listed = self.list(now, interfaces);
            change = change.max(*listed.as_ref().unwrap_or(&Change::Loss));
            outcome = listed.map(drop);
        }
        // Only an answer that no queued notification is older than may be applied.
        if !self.is_ready {
            for index in std::mem::take(&mut interfaces.in_doubt) {
                let apply = |answer: &Message<'_>| change = change.max(interfaces.apply(answer));
                // Without an answer, the link stays as it was last announced.
                let _ = Netlink::open().and_then(|mut it| it.ask_about_link(index, apply));
            }
        }
        if change != Change::None {
            interfaces.reindex();
        }
        (change, outcome)
    }

    fn list(&mut self, now: Time, interfaces: &mut Interfaces) -> io::Result<Change> {
        self.list_at = Some(now + RELIST_DELAY);
        let mut netlink = Netlink::open()?;
        let mut change = Change::Loss;
        for _ in 0..LISTING_TRIES {
            // What is still queued is older than the listing.
            self.notifications.discard_queue();
            // A listing that may have skipped something adds to what we know, and removes nothing.
            let mut fresh = Interfaces::default();
            let mut apply = |message: &Message<'_>| {
                fresh.apply(message);
                change = change.max(interfaces.apply(message));
            };
            let links = netlink.dump(libc::RTM_GETLINK, &LinkHeader::default(), &mut apply)?;
            if netlink.dump(libc::RTM_GETADDR, &AddressHeader::default(), &mut apply)? && links {
                (interfaces.by_index, self.list_at) = (fresh.by_index, None);
                break;
            }
        }
        Ok(change)
    }
}

impl Interface {
    pub(super) fn has_subnet(&self, prefix: IpNet) -> bool {
        self.addresses.iter().any(|address| address.trunc() == prefix)
    }

    /// Whether it has an IPv6 link-local address that is no longer tentative.
    pub(super) fn has_link_local(&self) -> bool {
        self.addresses
            .iter()
            .any(|it| matches!(it, IpNet::V6(it) if it.addr().is_unicast_link_local()))
    }

    fn is_up(&self) -> bool {
        self.enabled && self.has_carrier
    }
}

impl Interfaces {
    pub(super) fn get(&self, index: u32) -> Option<&Interface> {
        self.by_index.get(&index)
    }

    pub(super) fn index(&self, name: &str) -> Option<u32> {
        self.by_name.get(name).copied()
    }

    /// Whether packets can leave through it.
    pub(super) fn is_up(&self, index: u32) -> bool {
        self.get(index).is_some_and(Interface::is_up)
    }

    pub(super) fn has_address(&self, address: IpAddr) -> bool {
        self.addresses.contains(&address)
    }

    /// Takes the news that `remote` has connected. If it is on a link without carrier, an update is
    /// to ask whether that is still so.
    pub(super) fn doubt_link_to(&mut self, remote: SocketAddr) {
        let leads_there = |index: u32, interface: &Interface| match remote {
            SocketAddr::V6(it) if it.ip().is_unicast_link_local() => it.scope_id() == index,
            _ => interface.addresses.iter().any(|net| net.contains(&remote.ip().to_canonical())),
        };
        let dead =
            self.by_index.iter().filter(|&(&index, it)| !it.is_up() && leads_there(index, it));
        self.in_doubt.extend(dead.map(|(&index, _)| index));
    }

    pub(super) fn has_doubts(&self) -> bool {
        !self.in_doubt.is_empty()
    }

    /// Whether the last update found that it had gone down and come back, or been made anew.
    pub(super) fn was_interrupted(&self, name: &str) -> bool {
        self.interrupted.contains(name)
    }

    /// The lists to give the speaker after an update. If a link was interrupted, the first shows
    /// it without carrier: the neighbour may have dropped the session, and a connection does not
    /// outlive the interface that it is bound to.
    pub(super) fn for_speaker(&self) -> impl Iterator<Item = Vec<bgp_rib::Interface>> {
        let list = |down: &BTreeSet<Arc<str>>| {
            // The addresses that a disabled interface keeps are still the host's own.
            let listed = self.by_index.values().filter(|it| it.enabled || !it.addresses.is_empty());
            let describe = |it: &Interface| {
                let addresses = it.addresses.iter().copied().collect();
                let mut interface = bgp_rib::Interface::new(&*it.name, addresses);
                interface.ipv6_disabled = it.ipv6_disabled;
                interface.far_ends = it.far_ends.iter().map(|&(_, far_end)| far_end).collect();
                interface.with_carrier(it.is_up() && !down.contains(&it.name))
            };
            listed.map(describe).collect()
        };
        let meanwhile = (!self.interrupted.is_empty()).then(|| list(&self.interrupted));
        meanwhile.into_iter().chain([list(&BTreeSet::new())])
    }

    fn reindex(&mut self) {
        let all = || self.by_index.iter();
        self.by_name = all().map(|(&index, it)| (it.name.clone(), index)).collect();
        let addresses = all().filter(|(_, it)| it.enabled).flat_map(|(_, it)| &it.addresses);
        self.addresses = addresses.map(IpNet::addr).collect();
        let up = all().filter(|(_, it)| it.is_up());
        let spells = up.map(|(&index, it)| (it.name.clone(), (index, it.carrier_losses)));
        let mut before = std::mem::replace(&mut self.spells, spells.collect());
        before.retain(|name, spell| self.spells.get(name).is_some_and(|now| now != spell));
        self.interrupted = before.into_keys().collect();
    }

    fn apply(&mut self, message: &Message<'_>) -> Change {
        match message.kind {
            libc::RTM_NEWLINK | libc::RTM_DELLINK => self.apply_link(message),
            libc::RTM_NEWADDR | libc::RTM_DELADDR => self.apply_address(message),
            _ => None,
        }
        .unwrap_or_default()
    }

    /// Reads four attributes only. A parser for all would be most of the binary, and would fail on
    /// a kind of link that is newer than itself.
    fn apply_link(&mut self, message: &Message<'_>) -> Option<Change> {
        // A bridge reports its ports under a family of its own.
        let header = LinkHeader::parse(message.payload)
            .ok()
            .filter(|it| it.interface_family == AddressFamily::Unspec)?;
        if message.kind == libc::RTM_DELLINK {
            return self.by_index.remove(&header.index).map(|_| Change::Loss);
        }
        let interface = self.by_index.entry(header.index).or_default();
        let before = interface.clone();
        interface.enabled = header.flags.contains(LinkFlags::Up);
        interface.has_carrier = header.flags.contains(LinkFlags::LowerUp);
        interface.is_in_service = header.flags.contains(LinkFlags::Running);
        // The kernel acts on most changes of carrier once a second, and only then gives the link its
        // link-local address. A question about the link makes a recent kernel act at once.
        if interface.has_carrier && !interface.is_in_service && before != *interface {
            self.in_doubt.insert(header.index);
        }
        for (kind, value) in attributes(message.payload.get(header.buffer_len()..)?) {
            match kind {
                libc::IFLA_IFNAME => interface.name = text(value).into(),
                libc::IFLA_ADDRESS => interface.ethernet_address = value.try_into().ok(),
                IFLA_CARRIER_DOWN_COUNT => interface.carrier_losses = number(value).unwrap_or(0),
                libc::IFLA_AF_SPEC => interface.ipv6_disabled = is_ipv6_disabled(value),
                _ => {}
            }
        }
        let is_lost = before.enabled && !interface.enabled
            || before.has_carrier && !interface.has_carrier
            || before.enabled && before.carrier_losses != interface.carrier_losses;
        if !before.name.is_empty() && before.name != interface.name {
            Some(Change::Renaming)
        } else {
            (before != *interface).then_some(if is_lost { Change::Loss } else { Change::Some })
        }
    }

    fn apply_address(&mut self, message: &Message<'_>) -> Option<Change> {
        let header = AddressHeader::parse(message.payload).ok()?;
        let bytes = message.payload.get(header.buffer_len()..)?;
        let find = |wanted| {
            let (_, address) = attributes(bytes).find(|&(kind, _)| kind == wanted)?;
            IpNet::new(ip(address)?, header.prefix_len).ok()
        };
        // On a point-to-point link IFA_ADDRESS is the other end's, and IFA_LOCAL is ours.
        let address = find(libc::IFA_LOCAL).or_else(|| find(libc::IFA_ADDRESS))?;
        let pair = find(libc::IFA_ADDRESS).filter(|far| *far != address).map(|far| (address, far));
        let Interface { addresses, far_ends, ipv6_disabled, .. } =
            self.by_index.get_mut(&header.index)?;
        // When `disable_ipv6` is set or cleared, the kernel announces only what that does to addresses.
        if address.addr().is_ipv6() && (message.kind == libc::RTM_DELADDR || *ipv6_disabled) {
            self.in_doubt.insert(header.index);
        }
        if message.kind == libc::RTM_NEWADDR
            && !header.flags.contains(AddressHeaderFlags::Tentative)
        {
            let is_new = addresses.insert(address) | pair.is_some_and(|it| far_ends.insert(it));
            is_new.then_some(Change::Some)
        } else {
            let had_far_end = pair.is_some_and(|it| far_ends.remove(&it));
            // One address of ours may serve several far ends.
            let stays = far_ends.iter().any(|&(local, _)| local == address);
            (!stays && addresses.remove(&address) || had_far_end).then_some(Change::Loss)
        }
    }
}

/// Reads a link's settings for each address family. It has none for IPv6 if its MTU is below 1280.
fn is_ipv6_disabled(families: &[u8]) -> bool {
    let find = |bytes, wanted| attributes(bytes).find(|it| it.0 == wanted).map(|it| it.1);
    find(families, libc::AF_INET6 as u16).is_none_or(|ipv6| {
        let setting = find(ipv6, IFLA_INET6_CONF).and_then(|all| number(all.get(DISABLE_IPV6)?));
        setting.is_some_and(|it| it != 0)
    })
}
