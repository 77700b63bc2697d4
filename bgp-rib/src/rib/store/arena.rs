//! Variable-sized records in one block of memory, addressed by `u32`, with no header each.

use alloc::vec::Vec;

const UNIT: usize = 4;
const END: u32 = u32::MAX;

/// Records of up to 16 GiB in all. A freed record is used again by the next of its size class.
#[derive(Default)]
pub(super) struct Arena {
    bytes: Vec<u8>,
    /// For each size class, the first free record. Each holds the address of the next.
    free: Vec<u32>,
}

impl Arena {
    pub(super) fn insert(&mut self, record: &[u8]) -> u32 {
        let (class, size) = size_class(record.len());
        if let Some(address) = self.free.get(class).copied().filter(|&address| address != END) {
            self.free[class] = super::read_u32(self.get(address), 0);
            self.get_mut(address)[..record.len()].copy_from_slice(record);
            return address;
        }
        let start = self.bytes.len();
        self.bytes.extend_from_slice(record);
        self.bytes.resize(start + size, 0);
        u32::try_from(start / UNIT).expect("attribute sets fit 16 GiB")
    }

    pub(super) fn remove(&mut self, address: u32, len: usize) {
        let (class, _) = size_class(len);
        if self.free.len() <= class {
            self.free.resize(class + 1, END);
        }
        let next = core::mem::replace(&mut self.free[class], address);
        self.get_mut(address)[..4].copy_from_slice(&next.to_ne_bytes());
    }

    pub(super) fn clear(&mut self) {
        crate::rib::memory::release(&mut self.bytes);
        self.free.clear();
    }

    /// The record, and whatever follows it.
    #[inline]
    pub(super) fn get(&self, address: u32) -> &[u8] {
        &self.bytes[address as usize * UNIT..]
    }

    #[inline]
    pub(super) fn get_mut(&mut self, address: u32) -> &mut [u8] {
        &mut self.bytes[address as usize * UNIT..]
    }
}

/// Exact classes for the usual sizes, then eight to each doubling.
fn size_class(len: usize) -> (usize, usize) {
    if len <= 256 {
        let units = len.div_ceil(UNIT);
        return (units, units * UNIT);
    }
    let shift = (len - 1).ilog2() as usize - 3;
    let steps = len.div_ceil(1 << shift);
    (64 + (shift - 5) * 8 + steps - 8, steps << shift)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_class_has_one_size_that_holds_its_records() {
        let mut previous = size_class(1);
        for len in 2..200_000 {
            let (class, size) = size_class(len);
            assert!(size >= len && size % UNIT == 0);
            assert!((class, size) == previous || class == previous.0 + 1, "{len}");
            previous = (class, size);
        }
    }

    #[test]
    fn freed_record_is_used_again() {
        let mut arena = Arena::default();
        let first = arena.insert(&[1; 30]);
        let second = arena.insert(&[2; 30]);
        arena.remove(first, 30);
        assert_eq!(arena.insert(&[3; 29]), first);
        assert_eq!(arena.get(second)[..30], [2; 30]);
    }
}
