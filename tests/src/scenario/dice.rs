//! Random choices, in the words that the generator needs.

use bgp_fsm::Rng;

pub(crate) struct Dice(Rng);

impl Dice {
    pub(crate) fn new(seed: u64) -> Self {
        Self(Rng::new(seed))
    }

    pub(crate) fn below(&mut self, limit: u8) -> u8 {
        self.0.below(limit.into()) as u8
    }

    pub(crate) fn up_to(&mut self, most: u32) -> u32 {
        self.0.below(u64::from(most) + 1) as u32
    }

    pub(crate) fn percent(&mut self, chance: u8) -> bool {
        self.below(100) < chance
    }

    pub(crate) fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.0.below(items.len() as u64) as usize]
    }

    /// One of `items` with this chance, else the default.
    pub(crate) fn maybe<T: Copy + Default>(&mut self, chance: u8, items: &[T]) -> T {
        if self.percent(chance) { *self.pick(items) } else { T::default() }
    }

    /// Each of `items` with this chance.
    pub(crate) fn some<T: Copy>(&mut self, chance: u8, items: &[T]) -> Vec<T> {
        items.iter().copied().filter(|_| self.percent(chance)).collect()
    }
}
