//! The seeded generator behind jitter and simulation.

use core::time::Duration;

/// A small generator (SplitMix64), not for secrets.
///
/// It is our own because recorded traces depend on its exact sequence, which must never change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rng(u64);

impl Rng {
    /// The generator for this seed.
    pub const fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// The next 64 bits.
    pub fn next_u64(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    /// A number below `n`, or 0 if `n` is 0.
    pub fn below(&mut self, n: u64) -> u64 {
        ((u128::from(self.next_u64()) * u128::from(n)) >> 64) as u64
    }

    /// Between 0.75 and 1 times `base` (RFC 4271 §10).
    pub(crate) fn jitter(&mut self, base: Duration) -> Duration {
        let spread = (base / 4).as_micros().try_into().unwrap_or(u64::MAX);
        base - Duration::from_micros(self.below(spread))
    }
}
