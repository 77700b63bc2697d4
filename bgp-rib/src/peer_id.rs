//! The number by which the parts of a speaker refer to one peer.

use alloc::vec::Vec;
use core::ops::{Index, IndexMut};

use crate::bitmap::Bitmap;

/// One peer of a speaker. The number of a removed peer is given to a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PeerId(pub(crate) usize);

/// A set of peers.
#[derive(Default)]
pub(crate) struct PeerSet(Bitmap);

/// A value for each peer. It is the default until it is first changed.
#[derive(Default)]
pub(crate) struct PerPeer<T> {
    values: Vec<T>,
    unset: T,
}

impl PeerSet {
    pub(crate) fn insert(&mut self, peer: PeerId) {
        self.0.insert(peer.0 as u32);
    }

    /// Takes out the peer with the lowest number.
    pub(crate) fn pop(&mut self) -> Option<PeerId> {
        let first = self.0.next(0)?;
        self.0.remove(first);
        Some(PeerId(first as usize))
    }
}

impl Extend<PeerId> for PeerSet {
    fn extend<I: IntoIterator<Item = PeerId>>(&mut self, peers: I) {
        for peer in peers {
            self.insert(peer);
        }
    }
}

impl<T: Default> PerPeer<T> {
    /// Puts the default back, for the next peer with this number.
    pub(crate) fn forget(&mut self, peer: PeerId) {
        self[peer] = T::default();
    }
}

impl<T> Index<PeerId> for PerPeer<T> {
    type Output = T;

    fn index(&self, peer: PeerId) -> &T {
        self.values.get(peer.0).unwrap_or(&self.unset)
    }
}

impl<T: Default> IndexMut<PeerId> for PerPeer<T> {
    fn index_mut(&mut self, peer: PeerId) -> &mut T {
        if self.values.len() <= peer.0 {
            self.values.resize_with(peer.0 + 1, T::default);
        }
        &mut self.values[peer.0]
    }
}
