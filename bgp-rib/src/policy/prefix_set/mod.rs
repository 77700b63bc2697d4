//! Sets of prefixes with length ranges.

mod packed;
mod spans;

use alloc::boxed::Box;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt;
use core::net::Ipv6Addr;
use core::ops::RangeInclusive;
use core::str::FromStr;

use bgp_wire::{Ipv4Prefix, Ipv6Prefix, ParseError};
use ipnet::IpNet;
use once_cell::race::OnceBox;

use packed::Packed;
use spans::Spans;

/// The prefixes within one prefix whose length lies in a range.
///
/// | Text | Also | Lengths |
/// |---|---|---|
/// | `10.0.0.0/8` | | 8 |
/// | `10.0.0.0/8 le 24` | | 8 to 24 |
/// | `10.0.0.0/8 ge 16` | | 16 to 32 |
/// | `10.0.0.0/8 ge 16 le 24` | `10.0.0.0/8{16,24}`, `10.0.0.0/8^16-24` | 16 to 24 |
/// | `10.0.0.0/8 le 32` | `10.0.0.0/8+`, `10.0.0.0/8^+` | 8 to 32 |
/// | `10.0.0.0/8 ge 9` | `10.0.0.0/8^-` | 9 to 32 |
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(into = "String", try_from = "String"))]
pub struct PrefixRange {
    prefix: IpNet,
    shortest: u8,
    longest: u8,
}

/// Any number of IPv4 and IPv6 [`PrefixRange`]s. A lookup is one short binary search, however
/// the ranges nest.
#[derive(Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(into = "Vec<PrefixRange>", from = "Vec<PrefixRange>"))]
pub struct PrefixSet {
    /// Sorted and distinct.
    ranges: Packed,
    /// The same, once [`PrefixSet::ranges`] has been asked for them.
    unpacked: OnceBox<Vec<PrefixRange>>,
    ipv4: Spans<u32>,
    /// The ranges of at most /64, which nearly all are, need only half of an address.
    ipv6: Spans<u64>,
    long_ipv6: Spans<u128>,
}

impl PrefixRange {
    /// `None` if `prefix` has host bits set, or no prefix within it has one of these lengths.
    pub fn new(prefix: IpNet, lengths: RangeInclusive<u8>) -> Option<Self> {
        let (shortest, longest) = lengths.into_inner();
        let ordered = [prefix.prefix_len(), shortest, longest, prefix.max_prefix_len()].is_sorted();
        (ordered && prefix == prefix.trunc()).then_some(Self { prefix, shortest, longest })
    }

    /// The prefix that holds all others.
    pub fn prefix(&self) -> IpNet {
        self.prefix
    }

    /// The lengths that match.
    pub fn lengths(&self) -> RangeInclusive<u8> {
        self.shortest..=self.longest
    }
}

impl PrefixSet {
    /// Whether any range holds `prefix`.
    pub fn contains(&self, prefix: IpNet) -> bool {
        match prefix {
            IpNet::V4(prefix) => self.ipv4.contains(prefix.addr().into(), prefix.prefix_len()),
            IpNet::V6(prefix) => {
                let (address, len) = (prefix.addr(), prefix.prefix_len());
                self.ipv6.contains(first_half(address), len)
                    || len > 64 && self.long_ipv6.contains(address.into(), len)
            }
        }
    }

    /// The distinct ranges, in ascending order. The first call unpacks them, to 20 bytes each.
    pub fn ranges(&self) -> &[PrefixRange] {
        self.unpacked.get_or_init(|| Box::new(self.ranges.iter().collect()))
    }

    /// How many distinct ranges it has.
    pub fn len(&self) -> usize {
        self.ranges.len()
    }

    /// Whether it holds no prefix.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl From<Vec<PrefixRange>> for PrefixSet {
    fn from(mut ranges: Vec<PrefixRange>) -> Self {
        ranges.sort_unstable();
        ranges.dedup();
        let ipv4 = Spans::new(ranges.iter().filter_map(|range| match range.prefix {
            IpNet::V4(prefix) => Some((prefix.addr().into(), prefix.prefix_len(), range.lengths())),
            IpNet::V6(_) => None,
        }));
        let all = ranges.iter().filter_map(|range| match range.prefix {
            IpNet::V6(prefix) => Some((prefix.addr(), prefix.prefix_len(), range.lengths())),
            IpNet::V4(_) => None,
        });
        let short = all.clone().filter(|&(_, len, _)| len <= 64);
        let ipv6 =
            Spans::new(short.map(|(address, len, lengths)| (first_half(address), len, lengths)));
        let long = all.filter(|&(_, len, _)| len > 64);
        let long_ipv6 =
            Spans::new(long.map(|(address, len, lengths)| (address.into(), len, lengths)));
        Self { ranges: Packed::new(&ranges), unpacked: OnceBox::new(), ipv4, ipv6, long_ipv6 }
    }
}

impl From<PrefixSet> for Vec<PrefixRange> {
    fn from(set: PrefixSet) -> Self {
        set.ranges.iter().collect()
    }
}

impl FromIterator<PrefixRange> for PrefixSet {
    fn from_iter<I: IntoIterator<Item = PrefixRange>>(ranges: I) -> Self {
        Vec::from_iter(ranges).into()
    }
}

impl PartialEq for PrefixSet {
    fn eq(&self, other: &Self) -> bool {
        self.ranges == other.ranges
    }
}

impl Eq for PrefixSet {}

impl fmt::Debug for PrefixSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.ranges.iter().map(|range| range.to_string())).finish()
    }
}

impl fmt::Display for PrefixRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { prefix, shortest, longest } = *self;
        write!(f, "{prefix}")?;
        if shortest > prefix.prefix_len() {
            write!(f, " ge {shortest}")?;
        }
        if longest > prefix.prefix_len() {
            write!(f, " le {longest}")?;
        }
        Ok(())
    }
}

impl FromStr for PrefixRange {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let lower = text.trim().to_ascii_lowercase();
        let (prefix, rest) =
            lower.split_at(lower.find(['g', 'l', '+', '{', '^']).unwrap_or(lower.len()));
        let prefix = if prefix.contains(':') {
            IpNet::V6(prefix.parse::<Ipv6Prefix>()?.into())
        } else {
            IpNet::V4(prefix.parse::<Ipv4Prefix>()?.into())
        };
        let (len, max) = (prefix.prefix_len(), prefix.max_prefix_len());
        let refuse = |advice: String| ParseError::new(text, "a prefix range", advice);
        let lengths = parse_lengths(&rest.replace(char::is_whitespace, ""), len, max)
            .ok_or_else(|| refuse(format!("write it as \"{prefix} ge {len} le {max}\"")))?;
        Self::new(prefix, lengths)
            .ok_or_else(|| refuse(format!("give lengths from {len} to {max}, the shorter first")))
    }
}

impl From<PrefixRange> for String {
    fn from(range: PrefixRange) -> Self {
        range.to_string()
    }
}

impl TryFrom<String> for PrefixRange {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, ParseError> {
        text.parse()
    }
}

fn first_half(address: Ipv6Addr) -> u64 {
    (address.to_bits() >> 64) as u64
}

/// Reads what follows a prefix of length `len`, with its spaces removed.
fn parse_lengths(text: &str, len: u8, max: u8) -> Option<RangeInclusive<u8>> {
    let pair = |(low, high): (&str, &str)| Some(low.parse().ok()?..=high.parse().ok()?);
    match text {
        "" => return Some(len..=len),
        "+" | "^+" => return Some(len..=max),
        "^-" => return Some(len + 1..=max),
        _ => {}
    }
    if let Some(rest) = text.strip_prefix('^') {
        pair(rest.split_once('-').unwrap_or((rest, rest)))
    } else if let Some(rest) = text.strip_prefix('{') {
        pair(rest.strip_suffix('}')?.split_once(',')?)
    } else if let Some(rest) = text.strip_prefix("ge") {
        rest.split_once("le").map_or_else(|| Some(rest.parse().ok()?..=max), pair)
    } else {
        let rest = text.strip_prefix("le")?;
        let swapped = rest.split_once("ge").map(|(high, low)| (low, high));
        swapped.map_or_else(|| Some(len..=rest.parse().ok()?), pair)
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use bgp_fsm::Rng;

    use super::*;

    #[test]
    fn each_spelling_of_a_range_gives_its_lengths() {
        for (text, lengths) in [
            ("10.0.0.0/8", 8..=8),
            (" 10.0.0.0/8 LE 24 ", 8..=24),
            ("10.0.0.0/8 ge 16", 16..=32),
            ("10.0.0.0/8 ge 16 le 24", 16..=24),
            ("10.0.0.0/8 le 24 ge 16", 16..=24),
            ("10.0.0.0/8{16, 24}", 16..=24),
            ("10.0.0.0/8^16-24", 16..=24),
            ("10.0.0.0/8^24", 24..=24),
            ("10.0.0.0/8+", 8..=32),
            ("10.0.0.0/8^-", 9..=32),
            ("2001:DB8::/32^+", 32..=128),
            ("::/0 le 48", 0..=48),
        ] {
            let range: PrefixRange = text.parse().unwrap();
            assert_eq!(range.lengths(), lengths, "{text}");
            assert_eq!(range.to_string().parse(), Ok(range));
        }
    }

    #[test]
    fn range_that_is_ambiguous_or_empty_is_refused() {
        for text in [
            "10.0.0.1/8",
            "10.0.0.0/8 le 7",
            "10.0.0.0/8 le 33",
            "10.0.0.0/8 ge 24 le 16",
            "10.0.0.0/8 le",
            "10.0.0.0/8{16}",
            "10.0.0.0/32^-",
            "",
        ] {
            assert!(text.parse::<PrefixRange>().is_err(), "{text}");
        }
    }

    /// Prefixes from a small space, so that they often nest.
    fn random_prefix(rng: &mut Rng) -> IpNet {
        let bits = rng.next_u64() & 0xc1c1_8183;
        let prefix = if rng.below(2) == 0 {
            IpNet::new(Ipv4Addr::from(bits as u32).into(), rng.below(33) as u8)
        } else {
            let bits = u128::from(bits) << 96 | u128::from(rng.below(2));
            IpNet::new(Ipv6Addr::from(bits).into(), rng.below(129) as u8)
        };
        prefix.unwrap().trunc()
    }

    fn scan(ranges: &[PrefixRange], prefix: IpNet) -> bool {
        ranges.iter().any(|range| {
            range.prefix.contains(&prefix) && range.lengths().contains(&prefix.prefix_len())
        })
    }

    #[test]
    fn lookup_agrees_with_a_scan_of_all_ranges() {
        let mut rng = Rng::new(1);
        let mut answers = [0; 2];
        for size in [0, 1, 5, 40, 300] {
            let ranges = (0..).filter_map(|_| {
                let prefix = random_prefix(&mut rng);
                let shortest = prefix.prefix_len() + rng.below(3) as u8;
                PrefixRange::new(prefix, shortest..=shortest + rng.below(9) as u8)
            });
            let ranges: Vec<_> = ranges.take(size).collect();
            let set = PrefixSet::from(ranges.clone());
            for _ in 0..2000 {
                let prefix = random_prefix(&mut rng);
                let expected = scan(&ranges, prefix);
                assert_eq!(set.contains(prefix), expected, "{prefix} in {set:?}");
                answers[usize::from(expected)] += 1;
            }
        }
        assert!(answers.iter().all(|&count| count > 500), "{answers:?}");
    }

    /// Every length at both ends of the address space, and on both sides of its middle.
    #[test]
    fn lookup_agrees_with_a_scan_at_the_edges_of_the_address_space() {
        let mut prefixes = Vec::new();
        for bits in [0, 1 << 63, 1 << 64, u128::MAX >> 1, 1 << 127, u128::MAX] {
            let ipv4 = Ipv4Addr::from((bits >> 96) as u32);
            prefixes.extend([0, 1, 2, 31, 32].map(|len| IpNet::new(ipv4.into(), len).unwrap()));
            let ipv6 = Ipv6Addr::from(bits);
            prefixes.extend(
                [0, 1, 2, 63, 64, 65, 127, 128].map(|len| IpNet::new(ipv6.into(), len).unwrap()),
            );
        }
        let mut rng = Rng::new(2);
        for _ in 0..2000 {
            let size = rng.below(8);
            let ranges = (0..).filter_map(|_| {
                let [prefix, shortest, longest] =
                    [(); 3].map(|()| prefixes[rng.below(prefixes.len() as u64) as usize]);
                PrefixRange::new(prefix.trunc(), shortest.prefix_len()..=longest.prefix_len())
            });
            let set: PrefixSet = ranges.take(size as usize).collect();
            // These have host bits set, which must not count.
            for &prefix in &prefixes {
                assert_eq!(set.contains(prefix), scan(set.ranges(), prefix), "{prefix} in {set:?}");
                assert!(!PrefixSet::default().contains(prefix));
            }
        }
    }

    #[test]
    fn set_of_a_hundred_thousand_finds_each_entry_and_no_neighbour() {
        let nth = |n: u32| IpNet::new(Ipv4Addr::from(n << 8).into(), 24).unwrap();
        let set: PrefixSet =
            (0..100_000).map(|n| PrefixRange::new(nth(n * 2), 24..=24).unwrap()).collect();
        assert!((0..200_000).all(|n| set.contains(nth(n)) == (n % 2 == 0)));
    }

    #[test]
    fn order_and_repeats_do_not_make_sets_differ() {
        let set = |texts: &[&str]| texts.iter().map(|t| t.parse().unwrap()).collect::<PrefixSet>();
        assert_eq!(set(&["::/0", "10.0.0.0/8+", "::/0"]), set(&["10.0.0.0/8 le 32", "::/0"]));
        assert_ne!(set(&["10.0.0.0/8"]), set(&["10.0.0.0/8+"]));
    }
}
