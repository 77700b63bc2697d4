//! MPLS labels and label stacks (RFC 3032, RFC 8277).

use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

use crate::text::{ParseError, debug_as_text, join, number, serde_as_text};

/// An MPLS label: 20 bits.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label(
    /// The wire form, with the low four bits clear.
    [u8; 3],
);

impl Label {
    /// Asks the previous hop to pop the stack and push nothing.
    pub const IMPLICIT_NULL: Self = Self([0, 0, 0x30]);
    /// The highest value.
    pub const MAX: u32 = 0xf_ffff;

    /// The label with this value, or `None` above [`Label::MAX`].
    #[inline]
    pub const fn new(value: u32) -> Option<Self> {
        let [_, field @ ..] = (value << 4).to_be_bytes();
        if value <= Self::MAX { Some(Self(field)) } else { None }
    }

    /// The value.
    #[inline]
    pub const fn value(self) -> u32 {
        u32::from_be_bytes([0, self.0[0], self.0[1], self.0[2]]) >> 4
    }

    #[inline]
    pub(crate) const fn from_field([high, middle, low]: [u8; 3]) -> Self {
        Self([high, middle, low & 0xf0])
    }

    #[inline]
    pub(crate) const fn to_field(self, is_bottom: bool) -> [u8; 3] {
        [self.0[0], self.0[1], self.0[2] | is_bottom as u8]
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

impl FromStr for Label {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.trim().eq_ignore_ascii_case("implicit-null") {
            return Ok(Self::IMPLICIT_NULL);
        }
        let advice = "write a number up to 1048575, or implicit-null";
        number(text).and_then(Self::new).ok_or_else(|| ParseError::new(text, "a label", advice))
    }
}

/// One to ten labels, outermost first: `100/200`. The default is the single label 0.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LabelStack {
    /// Unused entries are zero.
    labels: [Label; Self::CAPACITY],
    /// The position of the bottom label.
    last: u8,
}

impl LabelStack {
    /// As many labels as the 255 bits of an NLRI can hold.
    pub const CAPACITY: usize = 10;

    /// The stack of these labels, or `None` for no label or more than ten.
    pub fn new(labels: &[Label]) -> Option<Self> {
        let mut stack = Self { last: labels.len().checked_sub(1)? as u8, ..Self::default() };
        stack.labels.get_mut(..labels.len())?.copy_from_slice(labels);
        Some(stack)
    }

    /// The outermost label.
    #[inline]
    pub const fn top(&self) -> Label {
        self.labels[0]
    }

    /// The labels, outermost first.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Label> + Clone + use<> {
        self.labels.into_iter().take(self.len())
    }

    /// The number of labels, which is never 0.
    #[inline]
    #[expect(clippy::len_without_is_empty, reason = "a stack is never empty")]
    pub const fn len(&self) -> usize {
        self.last as usize + 1
    }

    /// Reads at most ten fields of three octets.
    #[inline]
    pub(crate) fn from_fields(fields: &[[u8; 3]]) -> Self {
        let mut stack = Self { last: fields.len().saturating_sub(1) as u8, ..Self::default() };
        for (label, field) in stack.labels.iter_mut().zip(fields) {
            *label = Label::from_field(*field);
        }
        stack
    }
}

impl From<Label> for LabelStack {
    #[inline]
    fn from(label: Label) -> Self {
        Self::from_fields(&[label.0])
    }
}

impl fmt::Display for LabelStack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        join(f, self.iter(), "/")
    }
}

impl FromStr for LabelStack {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let labels: Vec<Label> =
            text.split(['/', ',']).map(str::parse).collect::<Result<_, _>>()?;
        let advice = "write at most ten labels, as in 100/200";
        Self::new(&labels).ok_or_else(|| ParseError::new(text, "a label stack", advice))
    }
}

debug_as_text!(Label, LabelStack);
serde_as_text!(Label, LabelStack);
