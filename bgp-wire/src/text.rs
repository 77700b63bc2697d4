//! What the text forms of all values share: the error, number parsing and the serde glue.

use alloc::borrow::Cow;
use alloc::borrow::ToOwned;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

/// Text that is not the value it was expected to be.
///
/// It prints the text, what is wrong with it and how such a value is written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {expected}: {advice}")]
pub struct ParseError {
    text: String,
    expected: &'static str,
    advice: Cow<'static, str>,
}

impl ParseError {
    /// `text` is not `expected` ("an AS number"); `advice` gives the cause and the cure.
    pub fn new(text: &str, expected: &'static str, advice: impl Into<Cow<'static, str>>) -> Self {
        Self { text: text.to_owned(), expected, advice: advice.into() }
    }

    /// The text that was refused.
    pub fn text(&self) -> &str {
        &self.text
    }
}

/// A plain decimal number, with spaces around it ignored and no sign.
pub(crate) fn number<T: FromStr>(text: &str) -> Option<T> {
    let text = text.trim();
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

/// `text` without `prefix`, which may be in any letter case.
pub(crate) fn strip_keyword<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(prefix.len())?;
    head.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// Prints octets as hexadecimal pairs, with the given separator between them.
pub(crate) struct Octets<'a>(pub(crate) &'a [u8], pub(crate) &'static str);

impl fmt::Display for Octets<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // One write for all: routes cross the control socket with their attributes in this form.
        let mut text = String::with_capacity(self.0.len() * (2 + self.1.len()));
        for (index, octet) in self.0.iter().enumerate() {
            text.extend(self.1.chars().filter(|_| index > 0));
            text.extend(
                [octet >> 4, octet & 15].map(|it| char::from(b"0123456789abcdef"[it as usize])),
            );
        }
        f.write_str(&text)
    }
}

/// The inverse of [`Octets`], with colons or nothing between the pairs.
pub(crate) fn octets(text: &str) -> Option<Vec<u8>> {
    let digits = text.trim().chars().filter(|&c| c != ':').map(|c| c.to_digit(16));
    let digits: Vec<u32> = digits.collect::<Option<_>>()?;
    let (pairs, []) = digits.as_chunks() else { return None };
    Some(pairs.iter().map(|[high, low]| (high << 4 | low) as u8).collect())
}

/// Exactly `N` octets, written as `0x` and hexadecimal digits.
pub(crate) fn hex_literal<const N: usize>(text: &str) -> Option<[u8; N]> {
    octets(strip_keyword(text.trim(), "0x")?)?.try_into().ok()
}

/// Prints `items` with `separator` between them.
pub(crate) fn join<T: fmt::Display>(
    f: &mut fmt::Formatter<'_>,
    items: impl IntoIterator<Item = T>,
    separator: &str,
) -> fmt::Result {
    for (position, item) in items.into_iter().enumerate() {
        if position > 0 {
            f.write_str(separator)?;
        }
        write!(f, "{item}")?;
    }
    Ok(())
}

/// Makes `Debug` print each type as `Display` does, which reads better than its octets.
macro_rules! debug_as_text {
    ($($type:ty),+ $(,)?) => {$(
        impl core::fmt::Debug for $type {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                write!(f, "{self}")
            }
        }
    )+};
}
pub(crate) use debug_as_text;

/// With the `serde` feature, serialises each type as its `Display` text and reads it with
/// `FromStr`. A bare integer is read as its decimal text.
macro_rules! serde_as_text {
    ($($type:ty),+ $(,)?) => {$(
        #[cfg(feature = "serde")]
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        #[cfg(feature = "serde")]
        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                $crate::text::deserialize_text(input)
            }
        }
    )+};
}
pub(crate) use serde_as_text;

#[cfg(feature = "serde")]
pub(crate) fn deserialize_text<'de, D, T>(input: D) -> Result<T, D::Error>
where
    D: serde::Deserializer<'de>,
    T: FromStr<Err = ParseError>,
{
    use alloc::string::ToString;

    use serde::de::{Error, Visitor};

    struct Text<T>(core::marker::PhantomData<T>);

    impl<T: FromStr<Err = ParseError>> Visitor<'_> for Text<T> {
        type Value = T;

        fn expecting(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
            f.write_str("a string")
        }

        fn visit_str<E: Error>(self, text: &str) -> Result<T, E> {
            text.parse().map_err(E::custom)
        }

        fn visit_u64<E: Error>(self, value: u64) -> Result<T, E> {
            self.visit_str(&value.to_string())
        }

        fn visit_i64<E: Error>(self, value: i64) -> Result<T, E> {
            self.visit_str(&value.to_string())
        }
    }

    let visitor = Text(core::marker::PhantomData);
    if input.is_human_readable() {
        input.deserialize_any(visitor)
    } else {
        input.deserialize_str(visitor)
    }
}
