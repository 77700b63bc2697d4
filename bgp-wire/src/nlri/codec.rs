//! How an NLRI type reads and writes itself. Nothing here can be named outside the crate, which
//! seals [`NlriType`](super::NlriType).

use bytes::BytesMut;

use crate::family::Layout;
use crate::{Family, FaultCause};

/// What, besides the octets, decides how the NLRI of one field is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode {
    pub(crate) family: Family,
    pub(crate) layout: Option<Layout>,
    pub(crate) withdrawn: bool,
    pub(crate) add_path: bool,
    pub(crate) multiple_labels: bool,
}

impl Mode {
    /// Announced routes, without path identifiers.
    #[inline]
    pub(crate) fn new(family: Family) -> Self {
        let layout = family.layout();
        Self { family, layout, withdrawn: false, add_path: false, multiple_labels: false }
    }
}

/// The wire form of one NLRI, without its path identifier.
pub trait Codec: Sized {
    /// Takes one NLRI off the front of `input`. `None` is one to skip (RFC 7606 §5.4).
    fn read(input: &mut &[u8], mode: Mode) -> Result<Option<Self>, FaultCause>;

    /// The octets that `write` appends, or `None` if the family has no form for this value.
    fn wire_len(&self, mode: Mode) -> Option<usize>;

    /// Appends a value for which `wire_len` is `Some`.
    fn write(&self, mode: Mode, out: &mut BytesMut);

    /// Folds the routes of a checked field. [`Nlri`](super::Nlri) picks its variant once for all.
    #[inline(always)]
    fn fold<T>(mut field: &[u8], mode: Mode, init: T, mut f: impl FnMut(T, (u32, Self)) -> T) -> T {
        let mut sum = init;
        while let Some(route) = next_route(&mut field, mode) {
            sum = f(sum, route);
        }
        sum
    }
}

/// Ties a type to the families that carry it.
pub trait Carried {
    /// Whether the families with this layout have NLRI of this type.
    fn is_carried_by(layout: Option<Layout>) -> bool;
}

/// Takes the `<length in bits, value>` form of RFC 4760 §5 off the front of `input`.
#[inline]
pub(crate) fn take_bits<'a>(input: &mut &'a [u8]) -> Result<(u8, &'a [u8]), FaultCause> {
    let [bits] = take(input)?;
    Ok((bits, take_slice(input, usize::from(bits).div_ceil(8))?))
}

#[inline]
pub(crate) fn take<const N: usize>(input: &mut &[u8]) -> Result<[u8; N], FaultCause> {
    let (head, rest) = input.split_first_chunk().ok_or(FaultCause::TruncatedNlri)?;
    *input = rest;
    Ok(*head)
}

#[inline]
pub(crate) fn take_slice<'a>(input: &mut &'a [u8], len: usize) -> Result<&'a [u8], FaultCause> {
    input.split_off(..len).ok_or(FaultCause::TruncatedNlri)
}

/// Takes a path identifier and its NLRI off the front of a checked field.
#[inline(always)]
pub(crate) fn next_route<N: Codec>(field: &mut &[u8], mode: Mode) -> Option<(u32, N)> {
    while !field.is_empty() {
        let path_id = if mode.add_path { take(field).ok()? } else { [0; 4] };
        if let Some(nlri) = N::read(field, mode).ok()? {
            return Some((u32::from_be_bytes(path_id), nlri));
        }
    }
    None
}

/// Checks a whole NLRI field, so that reading it again cannot fail.
#[inline]
pub(crate) fn check_all<N: Codec>(mut input: &[u8], mode: Mode) -> Result<(), FaultCause> {
    while !input.is_empty() {
        if mode.add_path {
            take::<4>(&mut input)?;
        }
        N::read(&mut input, mode)?;
    }
    Ok(())
}
