//! The host's interfaces and their addresses, kept current through netlink.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use ipnet::IpNet;
use mio::{Registry, Token};
use netlink_packet_core::{Emitable, NlasIterator, Parseable};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::address::{
    AddressAttribute, AddressHeader, AddressHeaderFlags, AddressMessage,
};
use netlink_packet_route::link::{LinkFlags, LinkHeader};

use super::netlink::{Message, Netlink};

const DATAGRAMS_PER_TURN: usize = 256;

#[derive(Default)]
pub(super) struct Interfaces {
    by_index: BTreeMap<u32, Interface>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Interface {
    pub(super) name: String,
    pub(super) ethernet_address: Option<[u8; 6]>,
    enabled: bool,
    has_carrier: bool,
    addresses: BTreeSet<IpNet>,
}

/// What a batch of notifications amounted to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Change {
    #[default]
    None,
    Some,
    /// The kernel may have removed IPv4 routes for this, and it announces none of them.
    Loss,
}

/// The socket that tells of changes.
pub(super) struct Watch {
    notifications: Netlink,
    pub(super) ready: bool,
}

impl Watch {
    /// Subscribes before it lists, so that no change falls between.
    pub(super) fn start(registry: &Registry, token: Token) -> io::Result<(Self, Interfaces)> {
        let groups = [libc::RTNLGRP_LINK, libc::RTNLGRP_IPV4_IFADDR, libc::RTNLGRP_IPV6_IFADDR];
        let notifications = Netlink::subscribe(&groups, registry, token)?;
        Ok((Self { notifications, ready: false }, Interfaces::list()?))
    }

    pub(super) fn update(&mut self, interfaces: &mut Interfaces) -> io::Result<Change> {
        let mut change = Change::None;
        for _ in 0..DATAGRAMS_PER_TURN {
            let applied = self.notifications.receive().map(|messages| {
                messages.map(|messages| messages.map(|message| interfaces.apply(&message)).max())
            });
            match applied {
                Ok(Some(applied)) => change = change.max(applied.unwrap_or_default()),
                Ok(None) => {
                    self.ready = false;
                    break;
                }
                Err(_) => {
                    // What is still queued is older than what was lost.
                    while matches!(self.notifications.receive(), Ok(Some(_))) {}
                    *interfaces = Interfaces::list()?;
                    return Ok(Change::Loss);
                }
            }
        }
        Ok(change)
    }
}

impl Interfaces {
    pub(super) fn get(&self, index: u32) -> Option<&Interface> {
        self.by_index.get(&index)
    }

    pub(super) fn index(&self, name: &str) -> Option<u32> {
        self.by_index.iter().find(|(_, interface)| interface.name == name).map(|(&index, _)| index)
    }

    /// Whether packets can leave through it.
    pub(super) fn is_up(&self, index: u32) -> bool {
        self.get(index).is_some_and(|interface| interface.enabled && interface.has_carrier)
    }

    pub(super) fn for_speaker(&self) -> Vec<bgp_rib::Interface> {
        let in_use = self.by_index.values().filter(|it| it.enabled && !it.addresses.is_empty());
        in_use
            .map(|it| bgp_rib::Interface::new(&it.name, it.addresses.iter().copied().collect()))
            .collect()
    }

    fn list() -> io::Result<Self> {
        let (mut netlink, mut interfaces) = (Netlink::open()?, Self::default());
        netlink.start_dump(libc::RTM_GETLINK, &LinkHeader::default())?;
        while !netlink.read_dump(|message| _ = interfaces.apply(message))? {}
        netlink.start_dump(libc::RTM_GETADDR, &AddressHeader::default())?;
        while !netlink.read_dump(|message| _ = interfaces.apply(message))? {}
        Ok(interfaces)
    }

    fn apply(&mut self, message: &Message<'_>) -> Change {
        match message.kind {
            libc::RTM_NEWLINK | libc::RTM_DELLINK => self.apply_link(message),
            libc::RTM_NEWADDR | libc::RTM_DELADDR => self.apply_address(message),
            _ => None,
        }
        .unwrap_or_default()
    }

    /// Reads two attributes only. A parser for all would be most of the binary, and would fail on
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
        for attribute in
            NlasIterator::new(message.payload.get(header.buffer_len()..)?).map_while(Result::ok)
        {
            match attribute.kind() {
                libc::IFLA_IFNAME => {
                    interface.name =
                        String::from_utf8_lossy(attribute.value()).trim_end_matches('\0').into();
                }
                libc::IFLA_ADDRESS => {
                    interface.ethernet_address = attribute.value().try_into().ok()
                }
                _ => {}
            }
        }
        let is_lost = before.enabled && !interface.enabled;
        (before != *interface).then_some(if is_lost { Change::Loss } else { Change::Some })
    }

    fn apply_address(&mut self, message: &Message<'_>) -> Option<Change> {
        let AddressMessage { header, attributes, .. } =
            AddressMessage::parse(message.payload).ok()?;
        // On a point-to-point link `Address` is the other end's, and `Local` is ours.
        let addresses = attributes.iter().filter_map(|attribute| match attribute {
            AddressAttribute::Local(address) => Some((0, *address)),
            AddressAttribute::Address(address) => Some((1, *address)),
            _ => None,
        });
        let address = IpNet::new(addresses.min()?.1, header.prefix_len).ok()?;
        let addresses = &mut self.by_index.get_mut(&header.index)?.addresses;
        if message.kind == libc::RTM_NEWADDR
            && !header.flags.contains(AddressHeaderFlags::Tentative)
        {
            addresses.insert(address).then_some(Change::Some)
        } else {
            addresses.remove(&address).then_some(if address.addr().is_ipv4() {
                Change::Loss
            } else {
                Change::Some
            })
        }
    }
}

#[cfg(test)]
impl Interfaces {
    /// Interfaces `eth1` and so on, with carrier.
    pub(super) fn up(indices: &[u32]) -> Self {
        let interface = |index| Interface {
            name: format!("eth{index}"),
            enabled: true,
            has_carrier: true,
            ..Interface::default()
        };
        Self { by_index: indices.iter().map(|&index| (index, interface(index))).collect() }
    }
}
