//! The text form of the L2VPN routes: a kind, then pairs of a name and a value in any order.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::Display;
use core::str::FromStr;

use crate::ParseError;

pub(crate) struct Fields<'a> {
    pub(crate) kind: String,
    text: &'a str,
    expected: &'static str,
    unread: Vec<(&'a str, &'a str)>,
}

impl<'a> Fields<'a> {
    pub(crate) fn new(text: &'a str, expected: &'static str) -> Result<Self, ParseError> {
        let mut words = text.split_whitespace();
        let kind = words.next().unwrap_or_default().to_lowercase();
        let mut fields = Self { kind, text, expected, unread: Vec::new() };
        while let Some(name) = words.next() {
            let value =
                words.next().ok_or_else(|| fields.error(format!("{name:?} has no value")))?;
            fields.unread.push((name, value));
        }
        Ok(fields)
    }

    pub(crate) fn optional<T: FromStr<Err: Display>>(
        &mut self,
        name: &str,
    ) -> Result<Option<T>, ParseError> {
        let found = self.unread.iter().position(|(given, _)| given.eq_ignore_ascii_case(name));
        let value = found.map(|position| self.unread.remove(position).1.parse());
        value.transpose().map_err(|cause| self.error(format!("{name}: {cause}")))
    }

    pub(crate) fn required<T: FromStr<Err: Display>>(
        &mut self,
        name: &str,
    ) -> Result<T, ParseError> {
        self.optional(name)?.ok_or_else(|| self.error(format!("add {name:?} and its value")))
    }

    pub(crate) fn or_default<T: FromStr<Err: Display> + Default>(
        &mut self,
        name: &str,
    ) -> Result<T, ParseError> {
        Ok(self.optional(name)?.unwrap_or_default())
    }

    /// Returns `route` if every pair was read.
    pub(crate) fn finish<T>(self, route: T) -> Result<T, ParseError> {
        match self.unread.first() {
            Some((name, _)) => Err(self.error(format!("remove the unknown or repeated {name:?}"))),
            None => Ok(route),
        }
    }

    pub(crate) fn error(&self, advice: String) -> ParseError {
        ParseError::new(self.text, self.expected, advice)
    }
}
