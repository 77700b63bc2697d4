//! The lookup structure of a prefix set, for one IP version.
//!
//! The first and last addresses of the ranges cut the address space into spans. Each span knows
//! the prefix lengths that any range around it admits, so a lookup is one search for an address and
//! one test of a bit. For `10.0.0.0/8 le 16` and `10.1.0.0/16 ge 24 le 24`:
//!
//! | From | Lengths |
//! |---|---|
//! | 10.0.0.0 | 8 to 16 |
//! | 10.1.0.0 | 8 to 16, and 24 |
//! | 10.2.0.0 | 8 to 16 |
//! | 11.0.0.0 | none |
//!
//! That is exact because no range admits a length shorter than its own prefix: a prefix of an
//! admitted length that starts within the range also ends within it.

use alloc::collections::BTreeMap;
use alloc::vec;
use alloc::vec::Vec;
use core::ops::RangeInclusive;

/// How many spans a bucket has on average, at least. So few lie in one or two cache lines.
const SPANS_PER_BUCKET: usize = 4;

/// The spans for addresses of type `A`, which is `u32`, `u128`, or `u64` for the first half of an
/// IPv6 address.
#[derive(Clone, Default)]
pub(super) struct Spans<A: Copy> {
    /// In ascending order. Each lasts until the next begins.
    spans: Vec<Span<A>>,
    /// The distinct sets of lengths, where they are too wide for a span.
    wide_lengths: Vec<u128>,
    /// For each value of an address's leading bits, how many spans begin before it. A search that
    /// starts here misses the cache far less often than one over all spans.
    buckets: Vec<u32>,
    /// The bits of an address that do not choose its bucket.
    trailing_bits: u32,
    /// Length 0 has no bit in [`Span::lengths`].
    admits_default_route: bool,
}

/// A route server has tens of millions, so there is no padding.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Span<A> {
    first: A,
    /// Bit `n - 1` is set if length `n` is admitted. For IPv6, the index of those bits in
    /// [`Spans::wide_lengths`].
    lengths: u32,
}

/// Where each of [`Spans::wide_lengths`] is, while spans are made.
type Indices = BTreeMap<u128, u32>;

/// A range whose last address has not been reached yet.
struct Enclosing {
    last: u128,
    /// Its own lengths, and those of the ranges around it.
    lengths: u128,
}

impl<A: Copy + Default + Ord + Into<u128> + TryFrom<u128>> Spans<A> {
    const BITS: u32 = 8 * size_of::<A>() as u32;

    /// Takes each range's address, prefix length and admitted lengths, sorted by the first two.
    pub(super) fn new(ranges: impl Iterator<Item = (A, u8, RangeInclusive<u8>)>) -> Self {
        let mut this = Self::default();
        let (mut enclosing, indices) = (Vec::new(), &mut Indices::new());
        for (address, prefix_len, lengths) in ranges {
            let first = address.into();
            this.leave(&mut enclosing, indices, |last| last < first);
            let (shortest, longest) = (u32::from(*lengths.start()), u32::from(*lengths.end()));
            this.admits_default_route |= shortest == 0;
            let own = low_bits(longest) & !low_bits(shortest.saturating_sub(1));
            let lengths = own | enclosing.last().map_or(0, |outer| outer.lengths);
            let last = first | low_bits(Self::BITS - u32::from(prefix_len));
            enclosing.push(Enclosing { last, lengths });
            this.begin_span(first, lengths, indices);
        }
        this.leave(&mut enclosing, indices, |last| last < low_bits(Self::BITS));
        this.spans.shrink_to_fit();
        this.fill_buckets();
        this
    }

    /// Whether a range holds the prefix of length `len` at `address`.
    #[inline]
    pub(super) fn contains(&self, address: A, len: u8) -> bool {
        let Some(bit) = len.checked_sub(1) else { return self.admits_default_route };
        let bucket = self.bucket(address);
        let Some(&[from, to, ..]) = self.buckets.get(bucket..) else { return false };
        let (from, to) = (from as usize, to as usize);
        let begun = from + self.spans[from..to].partition_point(|span| address >= { span.first });
        self.spans[..begun].last().is_some_and(|span| match Self::BITS {
            u32::BITS => span.lengths >> bit & 1 == 1,
            _ => self.wide_lengths[span.lengths as usize] >> bit & 1 == 1,
        })
    }

    /// Ends the enclosing ranges whose last address `is_passed`, the innermost first.
    fn leave(
        &mut self,
        enclosing: &mut Vec<Enclosing>,
        indices: &mut Indices,
        is_passed: impl Fn(u128) -> bool,
    ) {
        while let Some(inner) = enclosing.pop_if(|inner| is_passed(inner.last)) {
            self.begin_span(
                inner.last + 1,
                enclosing.last().map_or(0, |outer| outer.lengths),
                indices,
            );
        }
    }

    fn begin_span(&mut self, first: u128, lengths: u128, indices: &mut Indices) {
        let first = A::try_from(first).ok().expect("it has no more bits than an address");
        let lengths = match Self::BITS {
            u32::BITS => lengths as u32,
            _ => *indices.entry(lengths).or_insert_with(|| {
                self.wide_lengths.push(lengths);
                self.wide_lengths.len() as u32 - 1
            }),
        };
        let span = Span { first, lengths };
        self.spans.pop_if(|empty| first == { empty.first });
        if self.spans.last().is_none_or(|previous| previous.lengths != span.lengths) {
            self.spans.push(span);
        }
    }

    fn fill_buckets(&mut self) {
        let leading_bits = (self.spans.len() / SPANS_PER_BUCKET).max(2).ilog2();
        self.trailing_bits = Self::BITS - leading_bits;
        let mut buckets = vec![0; (1 << leading_bits) + 1];
        for span in &self.spans {
            buckets[self.bucket(span.first) + 1] += 1;
        }
        for index in 1..buckets.len() {
            buckets[index] += buckets[index - 1];
        }
        self.buckets = buckets;
    }

    #[inline]
    fn bucket(&self, address: A) -> usize {
        // The leading bits are fewer than 32, so the cast loses none.
        (address.into() >> self.trailing_bits) as u32 as usize
    }
}

/// The number whose lowest `count` bits are set.
fn low_bits(count: u32) -> u128 {
    !u128::MAX.unbounded_shl(count)
}
