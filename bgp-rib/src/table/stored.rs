//! How each NLRI type is taken apart for storage: a key, a first label, and a tail.
//!
//! The key goes in the table, and the label in the path. The tail holds whatever else the NLRI
//! has; it is rare or shared by many routes, so it is interned with the attributes.

use std::hash::Hash;
use std::net::IpAddr;

use bgp_wire::{
    EthernetSegmentId, EvpnLabel, EvpnRoute, Ipv4Prefix, Ipv6Prefix, Label, LabelStack, Labeled,
    NlriType, RouteDistinguisher, RtMembership, VplsRoute, Vpn, VpnMulticast,
};
use smallvec::SmallVec;

pub(super) trait Stored: NlriType {
    type Key: Copy + Ord + Hash + Send;

    /// Appends the tail, and returns the key and the label.
    fn split(self, tail: &mut Vec<u8>) -> (Self::Key, [u8; 3]);

    /// The inverse. With an empty tail it gives an NLRI that is good for a withdrawal.
    fn join(key: Self::Key, label: [u8; 3], tail: &[u8]) -> Self;
}

macro_rules! all_key {
    ($($nlri:ty),*) => {$(
        impl Stored for $nlri {
            type Key = Self;

            #[inline]
            fn split(self, _: &mut Vec<u8>) -> (Self, [u8; 3]) {
                (self, [0; 3])
            }

            #[inline]
            fn join(key: Self, _: [u8; 3], _: &[u8]) -> Self {
                key
            }
        }
    )*};
}

all_key!(Ipv4Prefix, Ipv6Prefix, VpnMulticast<Ipv4Prefix>, VpnMulticast<Ipv6Prefix>, RtMembership);

impl<P: Copy + Ord + Hash + Send> Stored for Labeled<P>
where
    Self: NlriType,
{
    type Key = P;

    #[inline]
    fn split(self, tail: &mut Vec<u8>) -> (P, [u8; 3]) {
        (self.prefix, split_labels(&self.labels, tail))
    }

    #[inline]
    fn join(prefix: P, label: [u8; 3], tail: &[u8]) -> Self {
        Self { labels: join_labels(label, tail), prefix }
    }
}

impl<P: Copy + Ord + Hash + Send> Stored for Vpn<P>
where
    Self: NlriType,
{
    type Key = (RouteDistinguisher, P);

    #[inline]
    fn split(self, tail: &mut Vec<u8>) -> (Self::Key, [u8; 3]) {
        ((self.rd, self.prefix), split_labels(&self.labels, tail))
    }

    #[inline]
    fn join((rd, prefix): Self::Key, label: [u8; 3], tail: &[u8]) -> Self {
        Self { rd, labels: join_labels(label, tail), prefix }
    }
}

impl Stored for VplsRoute {
    type Key = Self;

    fn split(self, tail: &mut Vec<u8>) -> (Self, [u8; 3]) {
        let Self::LabelBlock { block_size, label_base, .. } = self else { return (self, [0; 3]) };
        tail.extend_from_slice(&block_size.to_be_bytes());
        (self.key(), pack(label_base))
    }

    fn join(mut route: Self, label: [u8; 3], tail: &[u8]) -> Self {
        if let (Self::LabelBlock { block_size, label_base, .. }, &[high, low]) = (&mut route, tail)
        {
            (*block_size, *label_base) = (u16::from_be_bytes([high, low]), unpack(label));
        }
        route
    }
}

/// The tail of types 2 and 5 is the segment, then the second label or the gateway if there is one.
impl Stored for EvpnRoute {
    type Key = Self;

    fn split(self, tail: &mut Vec<u8>) -> (Self, [u8; 3]) {
        let label = match self {
            Self::EthernetAutoDiscovery { label, .. } => label,
            Self::MacIp { esi, label, label2, .. } => {
                tail.extend(esi.0.into_iter().chain(label2.into_iter().flat_map(|label| label.0)));
                label
            }
            Self::IpPrefix { esi, gateway, label, .. } => {
                tail.extend(esi.0);
                match gateway {
                    Some(IpAddr::V4(gateway)) => tail.extend(gateway.octets()),
                    Some(IpAddr::V6(gateway)) => tail.extend(gateway.octets()),
                    None => {}
                }
                label
            }
            _ => EvpnLabel::default(),
        };
        (self.key(), label.0)
    }

    fn join(mut route: Self, first: [u8; 3], tail: &[u8]) -> Self {
        let (segment, rest) = tail.split_first_chunk().unwrap_or((&[0; 10], &[]));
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
fn split_labels(labels: &LabelStack, tail: &mut Vec<u8>) -> [u8; 3] {
    if labels.len() > 1 {
        tail.extend(labels.iter().skip(1).flat_map(pack));
    }
    pack(labels.top())
}

#[inline]
fn join_labels(top: [u8; 3], tail: &[u8]) -> LabelStack {
    if tail.is_empty() {
        return unpack(top).into();
    }
    let labels = std::iter::once(&top).chain(tail.as_chunks().0);
    let labels: SmallVec<[Label; 10]> = labels.copied().map(unpack).collect();
    LabelStack::new(&labels).expect("the tail came from a stack")
}

#[inline]
fn pack(label: Label) -> [u8; 3] {
    let [_, bytes @ ..] = label.value().to_be_bytes();
    bytes
}

#[inline]
fn unpack([high, middle, low]: [u8; 3]) -> Label {
    Label::new(u32::from_be_bytes([0, high & 0x0f, middle, low])).expect("twenty bits")
}
