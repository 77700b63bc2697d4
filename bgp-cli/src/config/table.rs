//! A TOML table whose keys are checked against a list, and things that are found by name.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};

use toml::de::DeTable;

use super::error::{LoadError, Result, Span, nearest};
use super::schema::Schema;
use super::source::{Place, Source};
use super::value::Value;

/// A table in which every key is known.
#[derive(Clone)]
pub(super) struct Table<'a> {
    source: &'a Source,
    schema: Schema,
    span: Span,
    values: Vec<Value<'a>>,
}

/// Things that the file defines and refers to by a name, in any letter case.
pub(super) struct Named<T> {
    title: &'static str,
    items: BTreeMap<String, Item<T>>,
}

struct Item<T> {
    /// As its definition spells it.
    name: String,
    thing: T,
    is_used: AtomicBool,
}

impl<'a> Table<'a> {
    pub(super) fn new(
        source: &'a Source,
        table: &'a DeTable<'a>,
        span: Span,
        schema: Schema,
    ) -> Result<Self> {
        let mut entries: Vec<_> = table.iter().collect();
        entries.sort_by_key(|(word, _)| word.span().start);
        let mut this = Self { source, schema, span, values: Vec::new() };
        for (word, value) in entries {
            let refuse = |message| source.key_error(word.span(), message);
            let key = schema
                .find(word.get_ref())
                .ok_or_else(|| refuse(schema.unknown(word.get_ref())))?;
            if this.get(key).is_some() {
                return Err(refuse(format!("{key:?} is given in two spellings; use one")));
            }
            this.values.push(Value::new(source, key, value));
        }
        Ok(this)
    }

    /// The table that `value` must be.
    pub(super) fn of(value: Value<'a>, schema: Schema) -> Result<Self> {
        let refuse = || value.error(format!("it must be a table, written as {}", schema.title));
        Self::new(value.source(), value.as_table().ok_or_else(refuse)?, value.span(), schema)
    }

    pub(super) fn get(&self, key: &str) -> Option<Value<'a>> {
        debug_assert!(self.schema.find(key).is_some(), "{key} is not in {}", self.schema.title);
        self.values.iter().find(|value| value.key() == key).copied()
    }

    /// The values, in the order of the file.
    pub(super) fn values(&self) -> impl Iterator<Item = Value<'a>> {
        self.values.iter().copied()
    }

    /// `example` is a value for the key, as TOML.
    pub(super) fn require(&self, key: &str, example: &str) -> Result<Value<'a>> {
        let title = self.schema.title;
        let refuse =
            || self.error(format!("{title} needs {key:?}; add a line such as {key} = {example}"));
        self.get(key).ok_or_else(refuse)
    }

    /// The value of whichever of these keys is there. Two of them are an error.
    pub(super) fn one_of(&self, keys: &[&str]) -> Result<Option<Value<'a>>> {
        let mut given = self.values().filter(|value| keys.contains(&value.key()));
        match (given.next(), given.next()) {
            (Some(first), Some(second)) => {
                Err(second.error(format!("it cannot be used beside {:?}; keep one", first.key())))
            }
            (first, _) => Ok(first),
        }
    }

    /// Overwrites `field` if the key is there.
    pub(super) fn set<T>(
        &self,
        key: &str,
        field: &mut T,
        read: impl FnOnce(Value<'a>) -> Result<T>,
    ) -> Result<()> {
        self.get(key).map_or(Ok(()), |value| read(value).map(|value| *field = value))
    }

    /// Reads a key that is off when it is absent, `false`, `"off"` or `"none"`.
    pub(super) fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(Value<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).filter(|value| !value.is_off()).map(read).transpose()
    }

    /// The items of a list, which is empty if the key is absent.
    pub(super) fn list<T: FromStr<Err: Display>>(&self, key: &str) -> Result<Vec<T>> {
        self.get(key).map_or(Ok(Vec::new()), Value::list)
    }

    /// The tables of `[[key]]`.
    pub(super) fn tables(&self, key: &str, schema: Schema) -> Result<Vec<Table<'a>>> {
        self.get(key)
            .into_iter()
            .flat_map(Value::items)
            .map(|item| Self::of(item, schema))
            .collect()
    }

    /// Takes from `parent` each key that this table lacks. Each pair of `rivals` counts as one key.
    /// A key of `merged` is taken in any case, and comes after this table's own.
    pub(super) fn inherit(&mut self, parent: &Self, rivals: &[[&str; 2]], merged: &[&str]) {
        let own: Vec<_> = self.values().map(Value::key).collect();
        let is_set = |key: &str| {
            let mut pairs = rivals.iter().filter(|pair| pair.contains(&key));
            own.contains(&key) || pairs.any(|pair| pair.iter().any(|rival| own.contains(rival)))
        };
        self.values
            .extend(parent.values().filter(|it| merged.contains(&it.key()) || !is_set(it.key())));
    }

    /// Where a key or its `-file` form is, here or in a table within; failing that, the header.
    pub(super) fn place_of(&self, key: &str) -> Place<'a> {
        let is_key = |value: &Value<'_>| {
            value.key() == key || value.key().strip_suffix("-file") == Some(key)
        };
        let direct = self.values().find(is_key).map(Value::place);
        let nested = || self.values().find_map(|value| value.place_within(key));
        direct.or_else(nested).unwrap_or(Place { source: self.source, span: self.span.clone() })
    }

    pub(super) fn error(&self, message: impl Display) -> LoadError {
        if self.span.is_empty() {
            return LoadError::without_excerpt(&self.source.path, None, message.to_string());
        }
        self.source.error(self.span.clone(), message)
    }
}

impl<T> Named<T> {
    /// Reads the tables of `[[key]]`, each with its `name`.
    pub(super) fn read<'a>(
        parent: &Table<'a>,
        key: &str,
        schema: Schema,
        mut read: impl FnMut(&str, Table<'a>) -> Result<T>,
    ) -> Result<Self> {
        let mut items = BTreeMap::new();
        for table in parent.tables(key, schema)? {
            let value = table.require("name", "\"blue\"")?;
            let name = value.name()?;
            if items.contains_key(&name.to_lowercase()) {
                return Err(
                    value.error(format!("{} {name:?} is given twice; keep one", schema.title))
                );
            }
            let item = read(&name, table)?;
            items.insert(name.to_lowercase(), Item::new(name, item));
        }
        Ok(Self { title: schema.title, items })
    }

    /// The thing of this name, with the name as its definition spells it. It then counts as used.
    pub(super) fn get(&self, name: &str) -> Option<(&str, &T)> {
        let item = self.items.get(&name.to_lowercase())?;
        item.is_used.store(true, Ordering::Relaxed);
        Some((&item.name, &item.thing))
    }

    /// A warning for each table of `[[key]]` that nothing has asked for.
    pub(super) fn unused<'a>(
        &self,
        parent: &Table<'a>,
        key: &str,
        schema: Schema,
    ) -> Result<Vec<(Place<'a>, String)>> {
        let mut doubts = Vec::new();
        for value in parent.tables(key, schema)?.iter().filter_map(|table| table.get("name")) {
            let name = value.name()?;
            if !self.items[&name.to_lowercase()].is_used.load(Ordering::Relaxed) {
                doubts.push((value.place(), format!("nothing uses the {key} {name:?}; name it where it is meant to apply, or remove it")));
            }
        }
        Ok(doubts)
    }

    /// The thing that `value` names, with the name as its definition spells it.
    pub(super) fn find(&self, value: Value<'_>) -> Result<(&str, &T)> {
        self.find_or(value, &[])
    }

    /// [`Named::find`] for a key that also takes these `words`, which it may suggest.
    pub(super) fn find_or(&self, value: Value<'_>, words: &[&str]) -> Result<(&str, &T)> {
        let wanted = value.name()?;
        self.get(&wanted).ok_or_else(|| {
            let names = words.iter().copied().chain(self.iter().map(|(name, _)| name));
            let cure = match nearest(&wanted, names) {
                Some(name) => format!("did you mean {name:?}?"),
                None if words.is_empty() => "define it".to_owned(),
                None => format!("define it, or write \"{}\"", words.join("\" or \"")),
            };
            value.error(format!("no {} is named {wanted:?}; {cure}", self.title))
        })
    }

    /// The names alone, which outlive the document.
    pub(super) fn names(&self) -> Named<()> {
        let items =
            self.items.iter().map(|(key, it)| (key.clone(), Item::new(it.name.clone(), ())));
        Named { title: self.title, items: items.collect() }
    }

    /// In the order of the names.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, &T)> {
        self.items.values().map(|item| (item.name.as_str(), &item.thing))
    }
}

impl<T> Item<T> {
    fn new(name: String, thing: T) -> Self {
        Self { name, thing, is_used: AtomicBool::new(false) }
    }
}

/// Parses the TOML of a file. A syntax error comes with the most likely cure.
pub(super) fn document(source: &Source) -> Result<DeTable<'_>> {
    let parsed = DeTable::parse(&source.text).map_err(|error| syntax_error(source, &error))?;
    Ok(parsed.into_inner())
}

fn syntax_error(source: &Source, error: &toml::de::Error) -> LoadError {
    let span = error.span().unwrap_or_default();
    let (_, line) = source.line_at(span.start);
    let value = line.split_once('=').map(|(_, value)| value.trim_start_matches([' ', '\t', '[']));
    let cause = error.message();
    let cure = if cause.contains("duplicate") {
        "; keep one, and write each of several tables with two brackets, as in [[peer]]"
    } else if line.trim_start().starts_with("```") {
        "; the line is a Markdown fence, so remove it"
    } else if line.contains(['“', '”', '‘', '’']) {
        "; use straight quotes (\")"
    } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        "; the line holds a no-break space, so type its spaces again"
    } else if line.contains('\\') {
        "; put text that holds a backslash in single quotes"
    } else if value
        .is_some_and(|value| value.starts_with(|c: char| c.is_alphanumeric() || c == ':'))
    {
        "; put text, addresses and prefixes in double quotes, and write true and false in lower \
         case"
    } else {
        ""
    };
    source.error(span, format!("this is not valid TOML: {cause}{cure}"))
}
