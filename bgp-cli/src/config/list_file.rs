//! The files of prefix sets and AS sets: one item a line, or any output of `bgpq4`.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::PathBuf;

use serde::de::DeserializeOwned;

use super::error::{LoadError, Result};
use super::faults::MAX_FAULTS;
use super::memory;
use super::source::{MAX_FILE_LEN, Source};
use super::table::Table;
use super::value::Value;

/// How the items of one kind of set are read.
pub(super) trait Item: Sized {
    /// An item of a list in JSON.
    type Json: DeserializeOwned + Into<Self>;
    /// What the error for other JSON calls a file.
    const JSON_NAME: &str;

    /// Appends the items of a line, which has no comment and no brackets.
    fn read_line(line: &str, items: &mut Vec<Self>) -> std::result::Result<(), impl Display>;
}

/// The files that a set's table names, and whether they may be empty.
pub(super) fn files(table: &Table<'_>) -> Result<(Vec<PathBuf>, bool)> {
    let paths = table.get("file").into_iter().flat_map(Value::items).map(Value::path);
    Ok((paths.collect::<Result<_>>()?, table.get("allow-empty").map_or(Ok(false), Value::flag)?))
}

/// Appends the items of those files.
pub(super) fn append<T: Item>(table: &Table<'_>, items: &mut Vec<T>) -> Result<()> {
    let (_, may_be_empty) = files(table)?;
    for value in table.get("file").into_iter().flat_map(Value::items) {
        let file = value.file(MAX_FILE_LEN)?;
        // Each item ends at a comma or a space, and the list of them doubles as it grows.
        let most = file.text.bytes().filter(|&byte| byte <= b' ' || byte == b',').count() + 1;
        let room = memory::ensure((items.len() + most) * 2 * size_of::<T>());
        room.map_err(|cause| value.error(cause).fatal())?;
        match file.text.trim_start().chars().next() {
            // A download that failed must not pass for an empty list, and open or close a filter.
            None if !may_be_empty => {
                return Err(value.error("the file is empty; if that is meant, put a # comment in it or add allow-empty = true"));
            }
            Some('{') => read_json(&file, items)?,
            _ => read_lines(&file, items)?,
        }
    }
    Ok(())
}

/// Also takes BIRD's lists, as in `NAME = [ 1, 2 ];`.
fn read_lines<T: Item>(file: &Source, items: &mut Vec<T>) -> Result<()> {
    let (mut offset, mut open_list, mut errors) = (0, None, Vec::new());
    for line in file.text.split_inclusive('\n') {
        let mut text = line.split(['#', ';', '!']).next().unwrap_or_default();
        let span = offset..offset + text.trim_end().len();
        offset += line.len();
        if let Some((_, rest)) =
            text.split_once('[').filter(|(name, _)| name.trim_end().ends_with('='))
        {
            if let Some(earlier) = open_list.replace(span.clone()) {
                return Err(file.error(earlier, CUT_SHORT));
            }
            text = rest;
        }
        if let Some(rest) = text.trim_end().strip_suffix(']').filter(|_| open_list.is_some()) {
            (text, open_list) = (rest, None);
        }
        let text = text.trim().trim_end_matches(',').trim_matches('"');
        if !text.is_empty() && errors.len() <= MAX_FAULTS {
            errors.extend(T::read_line(text, items).err().map(|error| file.error(span, error)));
        }
    }
    errors.extend(open_list.map(|span| file.error(span, CUT_SHORT)));
    LoadError::join(errors, false).map_or(Ok(()), Err)
}

const CUT_SHORT: &str =
    "this list has no closing bracket, so the file may be cut short; fetch it again";

/// Takes every list of every document, so the output of several runs may be joined.
fn read_json<T: Item>(file: &Source, items: &mut Vec<T>) -> Result<()> {
    for lists in serde_json::Deserializer::from_str(&file.text).into_iter() {
        let lists: BTreeMap<String, Vec<T::Json>> = lists.map_err(|error| {
            let before = file.text.split_inclusive('\n').take(error.line().saturating_sub(1));
            let start = before.map(str::len).sum();
            let (start, line) = file.line_at(start);
            let message = format!("this is not {} as `bgpq4 -j` writes it: {error}", T::JSON_NAME);
            file.error(start..start + line.len(), message)
        })?;
        items.extend(lists.into_values().flatten().map(Into::into));
    }
    Ok(())
}
