//! The ranges of a set as they were given, in a few bytes each.
//!
//! Lookups never read them. They are kept to compare and to write out the set, and a route server has
//! tens of millions. In sorted order a range differs from the one before it in few of its bytes, so
//! only those are stored, after a mask that says which they are.

use alloc::vec::Vec;
use core::iter;
use core::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;

use super::PrefixRange;

/// An address in sixteen bytes, its IP version, the prefix's length, and the shortest and longest lengths.
type Plain = [u8; 20];

/// The bytes of a mask, which has a bit for each byte of a [`Plain`].
const MASK_LEN: usize = 3;

/// Two are equal exactly if their ranges are.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Packed {
    bytes: Vec<u8>,
    len: usize,
}

impl Packed {
    pub(super) fn new(ranges: &[PrefixRange]) -> Self {
        let (mut bytes, mut previous) = (Vec::new(), Plain::default());
        for plain in ranges.iter().map(to_plain) {
            let (start, mut mask) = (bytes.len(), 0_u32);
            bytes.extend([0; MASK_LEN]);
            for at in (0..plain.len()).filter(|&at| plain[at] != previous[at]) {
                mask |= 1 << at;
                bytes.push(plain[at]);
            }
            bytes[start..][..MASK_LEN].copy_from_slice(&mask.to_le_bytes()[..MASK_LEN]);
            previous = plain;
        }
        bytes.shrink_to_fit();
        Self { bytes, len: ranges.len() }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = PrefixRange> {
        let (mut bytes, mut plain) = (self.bytes.iter().copied(), Plain::default());
        iter::from_fn(move || {
            let mask = u32::from_le_bytes([bytes.next()?, bytes.next()?, bytes.next()?, 0]);
            for at in (0..plain.len()).filter(|at| mask >> at & 1 == 1) {
                plain[at] = bytes.next()?;
            }
            Some(from_plain(plain))
        })
    }
}

fn to_plain(range: &PrefixRange) -> Plain {
    let (address, version) = match range.prefix {
        IpNet::V4(prefix) => (prefix.addr().to_ipv6_mapped(), 4),
        IpNet::V6(prefix) => (prefix.addr(), 6),
    };
    let mut plain = Plain::default();
    plain[..16].copy_from_slice(&address.octets());
    plain[16..].copy_from_slice(&[
        version,
        range.prefix.prefix_len(),
        range.shortest,
        range.longest,
    ]);
    plain
}

fn from_plain([address @ .., version, len, shortest, longest]: Plain) -> PrefixRange {
    let address = IpAddr::V6(Ipv6Addr::from(address));
    let address = if version == 4 { address.to_canonical() } else { address };
    PrefixRange { prefix: IpNet::new(address, len).expect("it was a prefix"), shortest, longest }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_come_back_as_they_went_in() {
        let texts = [
            "0.0.0.0/0",
            "10.0.0.0/8+",
            "10.0.0.0/8 ge 9",
            "::/0",
            "::ffff:10.0.0.0/104",
            "2001:db8::1/128",
        ];
        let ranges = texts.map(|text| text.parse::<PrefixRange>().unwrap());
        assert_eq!(Vec::from_iter(Packed::new(&ranges).iter()), ranges);
    }

    #[test]
    fn range_of_a_long_list_takes_under_five_bytes() {
        let range =
            |n: u32| PrefixRange::new(IpNet::new(IpAddr::V4((n << 9).into()), 24).ok()?, 24..=24);
        assert!(Packed::new(&Vec::from_iter((0..1000).filter_map(range))).bytes.len() < 5000);
    }
}
