//! A set of small integers, one bit each, that finds its next member without scanning the gaps.

use alloc::vec::Vec;

/// Bits, with a second level that marks the words which are not zero.
#[derive(Clone, Debug, Default)]
pub(crate) struct Bitmap {
    words: Vec<u64>,
    summary: Vec<u64>,
    len: u32,
}

impl Bitmap {
    pub(crate) fn len(&self) -> u32 {
        self.len
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub(crate) fn contains(&self, bit: u32) -> bool {
        self.word(bit / 64) & (1 << (bit % 64)) != 0
    }

    /// Returns whether the bit was clear.
    #[inline]
    pub(crate) fn insert(&mut self, bit: u32) -> bool {
        let (index, mask) = (bit as usize / 64, 1 << (bit % 64));
        let word = self.word_mut(index);
        let before = *word;
        *word |= mask;
        if before == 0 {
            self.summary[index / 64] |= 1 << (index % 64);
        }
        let added = before & mask == 0;
        self.len += u32::from(added);
        added
    }

    /// Returns whether the bit was set.
    #[inline]
    pub(crate) fn remove(&mut self, bit: u32) -> bool {
        let (index, mask) = (bit as usize / 64, 1 << (bit % 64));
        let Some(word) = self.words.get_mut(index).filter(|word| **word & mask != 0) else {
            return false;
        };
        *word &= !mask;
        if *word == 0 {
            self.summary[index / 64] &= !(1 << (index % 64));
        }
        self.len -= 1;
        true
    }

    /// The bits `64 * index ..`.
    #[inline]
    pub(crate) fn word(&self, index: u32) -> u64 {
        self.words.get(index as usize).copied().unwrap_or(0)
    }

    #[inline]
    pub(crate) fn insert_word(&mut self, index: u32, bits: u64) {
        if bits != 0 {
            let index = index as usize;
            let word = self.word_mut(index);
            let added = (bits & !*word).count_ones();
            *word |= bits;
            self.len += added;
            self.summary[index / 64] |= 1 << (index % 64);
        }
    }

    #[inline]
    pub(crate) fn remove_word(&mut self, index: u32, bits: u64) {
        let index = index as usize;
        if let Some(word) = self.words.get_mut(index) {
            self.len -= (bits & *word).count_ones();
            *word &= !bits;
            if *word == 0 {
                self.summary[index / 64] &= !(1 << (index % 64));
            }
        }
    }

    /// The first word at or after `index` that is not zero.
    pub(crate) fn next_word(&self, index: u32) -> Option<u32> {
        if self.len == 0 {
            return None;
        }
        let first = index as usize / 64;
        let head = self.summary.get(first)? & (u64::MAX << (index % 64));
        let rest = self.summary[first + 1..].iter().copied();
        let (offset, bits) =
            core::iter::once(head).chain(rest).enumerate().find(|(_, bits)| *bits != 0)?;
        Some((first + offset) as u32 * 64 + bits.trailing_zeros())
    }

    /// The first member at or after `bit`.
    #[inline]
    pub(crate) fn next(&self, bit: u32) -> Option<u32> {
        let rest = self.word(bit / 64) >> (bit % 64);
        if rest != 0 {
            return Some(bit + rest.trailing_zeros());
        }
        let index = self.next_word(bit / 64 + 1)?;
        Some(index * 64 + self.word(index).trailing_zeros())
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = u32> {
        core::iter::successors(self.next(0), |bit| self.next(bit + 1))
    }

    /// Each word that is not zero, with its index.
    pub(crate) fn words(&self) -> impl Iterator<Item = (u32, u64)> {
        let indices = core::iter::successors(self.next_word(0), |index| self.next_word(index + 1));
        indices.map(|index| (index, self.word(index)))
    }

    #[inline]
    fn word_mut(&mut self, index: usize) -> &mut u64 {
        if index >= self.words.len() {
            self.grow(index);
        }
        &mut self.words[index]
    }

    /// With a bitmap for each peer, doubling would waste too much. Steps of whole pages let one
    /// bitmap grow into the space that another has left.
    #[cold]
    fn grow(&mut self, index: usize) {
        let len =
            (index + 1).next_power_of_two().min((index + 1 + index / 16).next_multiple_of(512));
        self.words.reserve_exact(len - self.words.len());
        self.words.resize(len, 0);
        self.summary.resize(len.div_ceil(64), 0);
    }
}

/// The members of one word.
pub(crate) fn bits_of(index: u32, mut word: u64) -> impl Iterator<Item = u32> {
    core::iter::from_fn(move || {
        let bit = (word != 0).then(|| index * 64 + word.trailing_zeros())?;
        word &= word - 1;
        Some(bit)
    })
}

/// The words of the set `0..len`.
pub(crate) fn words_below(len: u32) -> impl DoubleEndedIterator<Item = (u32, u64)> {
    (0..len.div_ceil(64)).map(move |index| (index, u64::MAX >> (64 - (len - index * 64).min(64))))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use bgp_fsm::Rng;

    use super::*;

    #[test]
    fn behaves_like_a_sorted_set() {
        let (mut rng, mut bitmap, mut model) = (Rng::new(1), Bitmap::default(), BTreeSet::new());
        for _ in 0..20_000 {
            let bit = (rng.below(40) * 997 + rng.below(3)) as u32;
            match rng.below(4) {
                0 => assert_eq!(bitmap.insert(bit), model.insert(bit)),
                1 => assert_eq!(bitmap.remove(bit), model.remove(&bit)),
                2 => {
                    bitmap.insert_word(bit / 64, 5);
                    model.extend(bits_of(bit / 64, 5));
                }
                _ => {
                    bitmap.remove_word(bit / 64, u64::MAX);
                    model.retain(|other| other / 64 != bit / 64);
                }
            }
            assert_eq!(bitmap.len() as usize, model.len());
            assert_eq!(bitmap.next(bit), model.range(bit..).next().copied());
        }
        assert!(bitmap.iter().eq(model));
    }

    #[test]
    fn words_below_cover_exactly_the_range() {
        for len in [0, 1, 63, 64, 65, 128] {
            assert!(words_below(len).flat_map(|(index, word)| bits_of(index, word)).eq(0..len));
        }
    }
}
