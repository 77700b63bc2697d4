//! One checked list of routes in an UPDATE.

use core::marker::PhantomData;

use crate::nlri::codec::{Codec, Mode, next_route};
use crate::{Family, NextHop, Nlri, NlriType};

/// The routes of one family that an UPDATE withdraws, or announces with one next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Section<'a> {
    pub(crate) mode: Mode,
    pub(crate) next_hop: &'a [u8],
    pub(crate) field: &'a [u8],
}

impl<'a> Section<'a> {
    /// The family of the routes.
    #[inline]
    pub const fn family(&self) -> Family {
        self.mode.family
    }

    /// The part of [`raw`](Self::raw) that [`nlri`](Self::nlri) passes over: all of it in an
    /// unknown family, and otherwise each route of an unknown type, with its path identifier.
    pub fn unread(&self) -> impl Iterator<Item = &'a [u8]> + Clone + use<'a> {
        let (mut rest, mode) = (self.raw(), self.mode);
        core::iter::from_fn(move || {
            while !rest.is_empty() {
                let start = rest;
                let read = rest.split_off(..4 * usize::from(mode.add_path));
                match read.and_then(|_| Nlri::read(&mut rest, mode).ok()) {
                    Some(Some(_)) => {}
                    Some(None) => return Some(&start[..start.len() - rest.len()]),
                    None => {
                        rest = &[];
                        return Some(start);
                    }
                }
            }
            None
        })
    }

    /// Whether the routes have path identifiers on the wire (RFC 7911).
    #[inline]
    pub const fn has_path_ids(&self) -> bool {
        self.mode.add_path
    }

    /// The next hop. Announced routes have one if their family is known and has next hops,
    /// unless the UPDATE is to be treated as a withdrawal.
    #[inline]
    pub fn next_hop(&self) -> Option<NextHop> {
        NextHop::read(self.next_hop)
    }

    /// Each route's path identifier (0 without add-path) and NLRI, as the family's own type.
    /// There are none if `N` is not that type.
    #[inline]
    pub fn iter<N: NlriType>(&self) -> impl Iterator<Item = (u32, N)> + Clone + use<'a, N> {
        let field = if N::is_carried_by(self.mode.layout) { self.field } else { &[] };
        Routes { field, mode: self.mode, nlri: PhantomData }
    }

    /// Like [`Section::iter`], for code that handles every known family alike.
    #[inline]
    pub fn nlri(&self) -> impl Iterator<Item = (u32, Nlri)> + Clone + use<'a> {
        self.iter()
    }

    /// The NLRI field as it is on the wire. That of an unknown family is not checked.
    #[inline]
    pub const fn raw(&self) -> &'a [u8] {
        self.field
    }

    /// The next hop field as it is on the wire. It is empty for withdrawn routes.
    #[inline]
    pub const fn raw_next_hop(&self) -> &'a [u8] {
        self.next_hop
    }
}

#[derive(Clone)]
struct Routes<'a, N> {
    field: &'a [u8],
    mode: Mode,
    nlri: PhantomData<N>,
}

impl<N: NlriType> Iterator for Routes<'_, N> {
    type Item = (u32, N);

    #[inline(always)]
    fn next(&mut self) -> Option<(u32, N)> {
        next_route(&mut self.field, self.mode)
    }

    #[inline(always)]
    fn fold<T, F: FnMut(T, (u32, N)) -> T>(self, init: T, f: F) -> T {
        N::fold(self.field, self.mode, init, f)
    }
}
