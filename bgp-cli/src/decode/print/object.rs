//! Writing a JSON object key by key, so that a million routes need no value built for each.

use std::fmt::{Display, Write};

use serde::Serialize;

use crate::output::json_line;

/// An open object at the end of a line. Keys need no escapes.
pub(super) struct Object<'a> {
    line: &'a mut String,
}

impl Object<'_> {
    /// Appends an object that `fill` gives its keys.
    pub(super) fn write(line: &mut String, fill: impl FnOnce(&mut Object<'_>)) {
        line.push('{');
        fill(&mut Object { line });
        close(line, '}');
    }

    /// A value of ours whose text needs no escapes, such as an address.
    #[inline]
    pub(super) fn word(&mut self, key: &str, value: impl Display) -> &mut Self {
        write_word(self.key(key), value);
        self
    }

    /// A number or a truth value.
    #[inline]
    pub(super) fn bare(&mut self, key: &str, value: impl Display) -> &mut Self {
        let _ = write!(self.key(key), "{value},");
        self
    }

    /// Anything else, such as text from a peer.
    pub(super) fn value(&mut self, key: &str, value: &impl Serialize) -> &mut Self {
        let mut json = Vec::new();
        if json_line(&mut json, value).is_ok() {
            self.bare(key, String::from_utf8_lossy(&json).trim_end());
        }
        self
    }

    /// Calls `write` if there is a value.
    #[inline]
    pub(super) fn optional<T>(
        &mut self,
        key: &str,
        value: Option<T>,
        write: impl for<'s> FnOnce(&'s mut Self, &str, T) -> &'s mut Self,
    ) -> &mut Self {
        match value {
            Some(value) => write(self, key, value),
            None => self,
        }
    }

    /// A list of [`Object::word`]s, which is left out if it is empty.
    #[inline]
    pub(super) fn words(&mut self, key: &str, values: impl Iterator<Item: Display>) -> &mut Self {
        let mut values = values.peekable();
        if values.peek().is_some() {
            self.list(key, |line| values.for_each(|value| write_word(line, value)));
        }
        self
    }

    pub(super) fn object(&mut self, key: &str, fill: impl FnOnce(&mut Object<'_>)) -> &mut Self {
        Object::write(self.key(key), fill);
        self
    }

    /// A list with an object for each of `items`.
    pub(super) fn objects<T>(
        &mut self,
        key: &str,
        items: impl IntoIterator<Item = T>,
        mut fill: impl FnMut(&mut Object<'_>, T),
    ) -> &mut Self {
        self.list(key, |line| {
            items.into_iter().for_each(|item| Object::write(line, |object| fill(object, item)));
        });
        self
    }

    fn list(&mut self, key: &str, fill: impl FnOnce(&mut String)) {
        self.key(key).push('[');
        fill(self.line);
        close(self.line, ']');
    }

    #[inline]
    fn key(&mut self, key: &str) -> &mut String {
        self.line.extend(["\"", key, "\":"]);
        self.line
    }
}

#[inline]
fn write_word(line: &mut String, value: impl Display) {
    line.push('"');
    let _ = write!(line, "{value}");
    line.push_str("\",");
}

/// Every value is followed by a comma, and the last one in a container gives way to its end.
fn close(line: &mut String, bracket: char) {
    if line.ends_with(',') {
        line.pop();
    }
    line.extend([bracket, ',']);
}
