//! What the text forms of all values share: the error, number parsing and the serde glue.

use std::borrow::Cow;
use std::str::FromStr;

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
    use serde::de::{Error, Visitor};

    struct Text<T>(std::marker::PhantomData<T>);

    impl<T: FromStr<Err = ParseError>> Visitor<'_> for Text<T> {
        type Value = T;

        fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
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

    let visitor = Text(std::marker::PhantomData);
    if input.is_human_readable() {
        input.deserialize_any(visitor)
    } else {
        input.deserialize_str(visitor)
    }
}
