//! Origin validation (RFC 6811), and the layout of the payloads that makes it quick.
//!
//! The payloads are grouped by *block*: those whose lengths end within the same octet of the address,
//! and which agree in the octets before that. So all that can cover an IPv4 /24 lie in three groups,
//! and a payload takes eight bytes in either family.

use core::net::{Ipv4Addr, Ipv6Addr};

use bgp_wire::{AsPath, Asn, SegmentKind, Vrp};
use ipnet::IpNet;

use super::ledger::Key;
use crate::api::OriginState;

/// Up to this many payloads, reading a whole group is quicker than searching it.
const SHORT_GROUP: usize = 48;
const IPV6: u128 = 0x80;
const DEPTH: u128 = 0x0f;

/// The octets that a group's payloads share. The last octet is never one of them, so it holds their
/// number and the family.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Block(u128);

/// A payload within its block.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Payload {
    len: u8,
    /// The octet of the address that follows the block's.
    octet: u8,
    pub(super) asn: Asn,
    max_len: u8,
}

/// For each family, a bit for each depth of block that has ever had a payload.
#[derive(Clone, Copy, Default)]
pub(super) struct Depths([u16; 2]);

impl Key for Block {
    fn class(self) -> usize {
        usize::from(self.0 & IPV6 != 0)
    }
}

impl Block {
    #[inline]
    fn new(address: u128, is_ipv6: bool, depth: u8) -> Self {
        let shared = address & !(u128::MAX >> (8 * depth));
        Self(shared | u128::from(depth) | if is_ipv6 { IPV6 } else { 0 })
    }

    fn depth(self) -> u8 {
        (self.0 & DEPTH) as u8
    }
}

impl Payload {
    pub(super) fn split(vrp: Vrp) -> (Block, Self) {
        let (prefix, len) = (vrp.prefix(), vrp.prefix().prefix_len());
        let (address, depth) = (leading_bits(prefix), depth_of(len));
        let octet = address.to_be_bytes()[usize::from(depth)];
        let payload = Self { len, octet, asn: vrp.asn(), max_len: vrp.max_len() };
        (Block::new(address, prefix.addr().is_ipv6(), depth), payload)
    }

    pub(super) fn join(self, block: Block) -> Vrp {
        Vrp::new(self.prefix(block), self.max_len, self.asn).expect("it was split from one")
    }

    pub(super) fn prefix(self, block: Block) -> IpNet {
        let address = block.0 & !0xff | u128::from(self.octet) << (120 - 8 * block.depth());
        match block.0 & IPV6 {
            0 => IpNet::new_assert(Ipv4Addr::from_bits((address >> 96) as u32).into(), self.len),
            _ => IpNet::new_assert(Ipv6Addr::from_bits(address).into(), self.len),
        }
    }

    /// Whether it lets its AS originate a route of this length that it covers. AS 0 may originate none.
    #[inline]
    pub(super) fn permits(self, len: u8) -> bool {
        len <= self.max_len && self.asn.0 != 0
    }
}

impl Depths {
    pub(super) fn insert(&mut self, block: Block) {
        self.0[block.class()] |= 1 << block.depth();
    }

    /// Gives `visit` the payloads that cover a prefix, in runs that are sorted by AS and then by
    /// maximum length, until it returns `true`. Returns whether it did.
    #[inline]
    pub(super) fn any_covering<'a>(
        self,
        prefix: IpNet,
        group_of: impl Fn(Block) -> &'a [Payload],
        mut visit: impl FnMut(Block, &'a [Payload]) -> bool,
    ) -> bool {
        let (address, len, is_ipv6) =
            (leading_bits(prefix), prefix.prefix_len(), prefix.addr().is_ipv6());
        let is_used = |depth: &u8| self.0[usize::from(is_ipv6)] & 1 << depth != 0;
        // The longest first, since that is where most routes find their match.
        (0..=depth_of(len)).rev().filter(is_used).any(|depth| {
            let block = Block::new(address, is_ipv6, depth);
            let (group, octet) = (group_of(block), address.to_be_bytes()[usize::from(depth)]);
            let masked = |len: u8| octet & (0xff00_u16 >> (len - 8 * depth)) as u8;
            if group.len() <= SHORT_GROUP {
                let covers = |it: &&Payload| it.octet == masked(it.len) && it.len <= len;
                return group
                    .iter()
                    .filter(covers)
                    .any(|it| visit(block, core::slice::from_ref(it)));
            }
            (group[0].len..=len.min(8 * depth + 8)).rev().any(|len| {
                let place = (len, masked(len));
                let rest = &group[group.partition_point(|it| (it.len, it.octet) < place)..];
                let is_there = |it: &Payload| (it.len, it.octet) == place;
                rest.first().is_some_and(is_there)
                    && visit(block, &rest[..rest.partition_point(is_there)])
            })
        })
    }

    /// RFC 6811 §2. An `origin` of `None` is the RFC's NONE.
    #[inline]
    pub(super) fn validate<'a>(
        self,
        prefix: IpNet,
        origin: Option<Asn>,
        group_of: impl Fn(Block) -> &'a [Payload],
    ) -> OriginState {
        let mut is_covered = false;
        let is_matched = self.any_covering(prefix, group_of, |_, run| {
            is_covered = true;
            // The last payload of an AS has its greatest maximum length.
            let last = run[..run.partition_point(|it| Some(it.asn) <= origin)].last();
            last.is_some_and(|it| Some(it.asn) == origin && it.permits(prefix.prefix_len()))
        });
        match (is_matched, is_covered) {
            (true, _) => OriginState::Valid,
            (false, true) => OriginState::Invalid,
            (false, false) => OriginState::NotFound,
        }
    }
}

/// The Route Origin ASN of RFC 6811 §2. A path that has not left our AS or its confederation started
/// in `own`, and one that ends in an AS_SET has no origin.
#[inline]
pub(super) fn origin_of(path: AsPath<'_>, own: Asn) -> Option<Asn> {
    let Some(last) = path.segments().last() else { return Some(own) };
    match last.kind() {
        SegmentKind::Sequence => last.asns().next_back(),
        SegmentKind::Set => None,
        _ => Some(own),
    }
}

/// A prefix's first address, moved up so that its first bit is the highest in either family.
#[inline]
pub(crate) fn leading_bits(prefix: IpNet) -> u128 {
    match prefix {
        IpNet::V4(prefix) => u128::from(prefix.network().to_bits()) << 96,
        IpNet::V6(prefix) => prefix.network().to_bits(),
    }
}

/// How many whole octets come before the one in which a prefix of this length ends.
#[inline]
fn depth_of(len: u8) -> u8 {
    len.saturating_sub(1) / 8
}
