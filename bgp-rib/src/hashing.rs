//! Seeded hashing, so that a peer cannot choose prefixes or attributes that collide.

use core::hash::{Hash, Hasher};

use bgp_fsm::Rng;
use foldhash::SharedSeed;
use foldhash::quality::FoldHasher;

/// A hash function whose every constant comes from the speaker's seed.
#[derive(Clone)]
pub(crate) struct Hashing {
    shared: SharedSeed,
    seed: u64,
}

impl Hashing {
    pub(crate) fn new(rng: &mut Rng) -> Self {
        Self { shared: SharedSeed::from_u64(rng.next_u64()), seed: rng.next_u64() }
    }

    #[inline]
    pub(crate) fn hash(&self, value: impl Hash) -> u64 {
        let mut hasher = FoldHasher::with_seed(self.seed, &self.shared);
        value.hash(&mut hasher);
        hasher.finish()
    }
}
