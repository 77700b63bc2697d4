//! Sets of AS numbers.

use alloc::vec::Vec;
use core::ops::RangeInclusive;

use bgp_wire::Asn;

/// Any number of ASes and ranges of them. A lookup is one binary search.
///
/// ```
/// use bgp_rib::policy::AsnSet;
/// use bgp_wire::Asn;
///
/// let set: AsnSet = [Asn(64501)..=Asn(64501), Asn(64510)..=Asn(64519)].into_iter().collect();
/// assert!(set.contains(Asn(64512)) && !set.contains(Asn(64502)));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(into = "Vec<(u32, u32)>", from = "Vec<(u32, u32)>"))]
pub struct AsnSet {
    /// The first and the last of each range. They are in order, and no two touch.
    ranges: Vec<(u32, u32)>,
}

impl AsnSet {
    /// Whether it holds this AS.
    pub fn contains(&self, Asn(number): Asn) -> bool {
        let index = self.ranges.partition_point(|&(_, last)| last < number);
        self.ranges.get(index).is_some_and(|&(first, _)| first <= number)
    }
}

impl FromIterator<RangeInclusive<Asn>> for AsnSet {
    fn from_iter<I: IntoIterator<Item = RangeInclusive<Asn>>>(ranges: I) -> Self {
        let ends = |range: RangeInclusive<Asn>| (range.start().0, range.end().0);
        ranges.into_iter().map(ends).collect::<Vec<_>>().into()
    }
}

impl From<Vec<(u32, u32)>> for AsnSet {
    fn from(mut ranges: Vec<(u32, u32)>) -> Self {
        ranges.retain(|(first, last)| first <= last);
        ranges.sort_unstable();
        ranges.dedup_by(|next, kept| {
            let touches = next.0 <= kept.1.saturating_add(1);
            if touches {
                kept.1 = kept.1.max(next.1);
            }
            touches
        });
        ranges.shrink_to_fit();
        Self { ranges }
    }
}

impl From<AsnSet> for Vec<(u32, u32)> {
    fn from(set: AsnSet) -> Self {
        set.ranges
    }
}
