//! How each NLRI type is taken apart for storage: a key, a first label, and the rest.
//!
//! The key goes in the table, the label in the path, and the rest with the attributes, as an
//! [`NlriRest`](crate::rib::NlriRest).

use alloc::vec::Vec;
use core::net::IpAddr;

use bgp_wire::{
    EthernetSegmentId, EvpnLabel, EvpnRoute, Ipv4Prefix, Ipv6Prefix, Label, LabelStack, Labeled,
    NlriType, RouteDistinguisher, RtMembership, VplsRoute, Vpn, VpnMulticast,
};
use smallvec::SmallVec;

use super::key_column::Key;

pub(super) trait Stored: NlriType {
    type Key: Key;

    /// The most octets that one NLRI takes on the wire. The longest of a fixed size is an EVPN
    /// route with two IPv6 addresses.
    const MAX_LEN: usize = 64;

    /// Appends the rest, and returns the key and the label.
    fn split(self, rest: &mut Vec<u8>) -> (Self::Key, [u8; 3]);

    /// The inverse. With nothing for the rest, it gives an NLRI that is good for a withdrawal.
    fn join(key: &Self::Key, label: [u8; 3], rest: &[u8]) -> Self;
}

macro_rules! keys_of_fixed_size {
    ($($key:ty),*) => {$(
        impl Key for $key {
            #[inline]
            fn warm(&self) {
                core::hint::black_box(*self);
            }
        }
    )*};
}

keys_of_fixed_size!(
    Ipv4Prefix,
    Ipv6Prefix,
    (RouteDistinguisher, Ipv4Prefix),
    (RouteDistinguisher, Ipv6Prefix),
    VpnMulticast<Ipv4Prefix>,
    VpnMulticast<Ipv6Prefix>,
    RtMembership,
    VplsRoute,
    EvpnRoute
);

/// For the NLRI types that are all key.
macro_rules! all_key {
    ($($nlri:ty),*) => {$(
        impl Stored for $nlri {
            type Key = Self;

            #[inline]
            fn split(self, _: &mut Vec<u8>) -> (Self, [u8; 3]) {
                (self, [0; 3])
            }

            #[inline]
            fn join(key: &Self, _: [u8; 3], _: &[u8]) -> Self {
                *key
            }
        }
    )*};
}

all_key!(Ipv4Prefix, Ipv6Prefix, VpnMulticast<Ipv4Prefix>, VpnMulticast<Ipv6Prefix>, RtMembership);

impl<P: Key + Copy> Stored for Labeled<P>
where
    Self: NlriType,
{
    type Key = P;

    #[inline]
    fn split(self, rest: &mut Vec<u8>) -> (P, [u8; 3]) {
        (self.prefix, split_labels(&self.labels, rest))
    }

    #[inline]
    fn join(&prefix: &P, label: [u8; 3], rest: &[u8]) -> Self {
        Self { labels: join_labels(label, rest), prefix }
    }
}

impl<P: Copy> Stored for Vpn<P>
where
    (RouteDistinguisher, P): Key,
    Self: NlriType,
{
    type Key = (RouteDistinguisher, P);

    #[inline]
    fn split(self, rest: &mut Vec<u8>) -> (Self::Key, [u8; 3]) {
        ((self.rd, self.prefix), split_labels(&self.labels, rest))
    }

    #[inline]
    fn join(&(rd, prefix): &Self::Key, label: [u8; 3], rest: &[u8]) -> Self {
        Self { rd, labels: join_labels(label, rest), prefix }
    }
}

impl Stored for VplsRoute {
    type Key = Self;

    fn split(self, rest: &mut Vec<u8>) -> (Self, [u8; 3]) {
        let Self::LabelBlock { block_size, label_base, .. } = self else { return (self, [0; 3]) };
        rest.extend_from_slice(&block_size.to_be_bytes());
        (self.key(), pack(label_base))
    }

    fn join(key: &Self, label: [u8; 3], rest: &[u8]) -> Self {
        let mut route = *key;
        if let (Self::LabelBlock { block_size, label_base, .. }, &[high, low]) = (&mut route, rest)
        {
            (*block_size, *label_base) = (u16::from_be_bytes([high, low]), unpack(label));
        }
        route
    }
}

/// The rest of types 2 and 5 is the segment, then the second label or the gateway if there is one.
impl Stored for EvpnRoute {
    type Key = Self;

    fn split(self, rest: &mut Vec<u8>) -> (Self, [u8; 3]) {
        let label = match self {
            Self::EthernetAutoDiscovery { label, .. } => label,
            Self::MacIp { esi, label, label2, .. } => {
                rest.extend(esi.0.into_iter().chain(label2.into_iter().flat_map(|label| label.0)));
                label
            }
            Self::IpPrefix { esi, gateway, label, .. } => {
                rest.extend(esi.0);
                match gateway {
                    Some(IpAddr::V4(gateway)) => rest.extend(gateway.octets()),
                    Some(IpAddr::V6(gateway)) => rest.extend(gateway.octets()),
                    None => {}
                }
                label
            }
            _ => EvpnLabel::default(),
        };
        (self.key(), label.0)
    }

    fn join(key: &Self, first: [u8; 3], rest: &[u8]) -> Self {
        let mut route = *key;
        let (segment, rest) = rest.split_first_chunk().unwrap_or((&[0; 10], &[]));
        let (segment, first) = (EthernetSegmentId(*segment), EvpnLabel(first));
        match &mut route {
            Self::EthernetAutoDiscovery { label, .. } => *label = first,
            Self::MacIp { esi, label, label2, .. } => {
                (*esi, *label, *label2) = (segment, first, rest.try_into().ok().map(EvpnLabel));
            }
            Self::IpPrefix { esi, gateway, label, .. } => {
                let ipv4 = <[u8; 4]>::try_from(rest).map(IpAddr::from);
                let address = ipv4.or_else(|_| <[u8; 16]>::try_from(rest).map(IpAddr::from));
                (*esi, *label, *gateway) = (segment, first, address.ok());
            }
            _ => {}
        }
        route
    }
}

#[inline]
fn split_labels(labels: &LabelStack, rest: &mut Vec<u8>) -> [u8; 3] {
    if labels.len() > 1 {
        rest.extend(labels.iter().skip(1).flat_map(pack));
    }
    pack(labels.top())
}

#[inline]
fn join_labels(top: [u8; 3], rest: &[u8]) -> LabelStack {
    if rest.is_empty() {
        return unpack(top).into();
    }
    let labels = core::iter::once(&top).chain(rest.as_chunks().0);
    let labels: SmallVec<[Label; 10]> = labels.copied().map(unpack).collect();
    LabelStack::new(&labels).expect("the rest came from a stack")
}

#[inline]
pub(crate) fn pack(label: Label) -> [u8; 3] {
    let [_, bytes @ ..] = label.value().to_be_bytes();
    bytes
}

#[inline]
fn unpack([high, middle, low]: [u8; 3]) -> Label {
    Label::new(u32::from_be_bytes([0, high & 0x0f, middle, low])).expect("twenty bits")
}
