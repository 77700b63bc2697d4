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

use alloc::vec;
use alloc::vec::Vec;
use core::ops::RangeInclusive;

/// How many spans a bucket has on average, at least. So few lie in one or two cache lines.
const SPANS_PER_BUCKET: usize = 4;

/// The spans for addresses of type `A`, which is `u32` or `u128`.
#[derive(Clone, Default)]
pub(super) struct Spans<A> {
    /// In ascending order. Each lasts until the next begins.
    spans: Vec<Span<A>>,
    /// For each value of an address's leading bits, how many spans begin before it. A search that
    /// starts here misses the cache far less often than one over all spans.
    buckets: Vec<u32>,
    /// The bits of an address that do not choose its bucket.
    trailing_bits: u32,
    /// Length 0 has no bit in [`Span::lengths`].
    admits_default_route: bool,
}

#[derive(Clone, Copy)]
struct Span<A> {
    first: A,
    /// Bit `n - 1` is set if length `n` is admitted.
    lengths: A,
}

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
        let mut enclosing = Vec::new();
        for (address, prefix_len, lengths) in ranges {
            let first = address.into();
            this.leave(&mut enclosing, |last| last < first);
            let (shortest, longest) = (u32::from(*lengths.start()), u32::from(*lengths.end()));
            this.admits_default_route |= shortest == 0;
            let own = low_bits(longest) & !low_bits(shortest.saturating_sub(1));
            let lengths = own | enclosing.last().map_or(0, |outer| outer.lengths);
            let last = first | low_bits(Self::BITS - u32::from(prefix_len));
            enclosing.push(Enclosing { last, lengths });
            this.begin_span(first, lengths);
        }
        this.leave(&mut enclosing, |last| last < low_bits(Self::BITS));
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
        let begun = from + self.spans[from..to].partition_point(|span| span.first <= address);
        self.spans[..begun].last().is_some_and(|span| span.lengths.into() >> bit & 1 == 1)
    }

    /// Ends the enclosing ranges whose last address `is_passed`, the innermost first.
    fn leave(&mut self, enclosing: &mut Vec<Enclosing>, is_passed: impl Fn(u128) -> bool) {
        while let Some(inner) = enclosing.pop_if(|inner| is_passed(inner.last)) {
            self.begin_span(inner.last + 1, enclosing.last().map_or(0, |outer| outer.lengths));
        }
    }

    fn begin_span(&mut self, first: u128, lengths: u128) {
        let narrow = |value| A::try_from(value).ok().expect("it has no more bits than an address");
        let span = Span { first: narrow(first), lengths: narrow(lengths) };
        self.spans.pop_if(|empty| empty.first == span.first);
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
