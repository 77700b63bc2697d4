//! A TOML table whose keys are checked against a list.

use std::fmt::Display;
use std::str::FromStr;

use super::document::{Document, Node};
use super::error::{LoadError, Result};
use super::faults::Faults;
use super::memory;
use super::schema::{Schema, TOP, is_repeatable};
use super::source::Place;
use super::value::Value;

/// What is read in place of a required key once its mistake has been reported, so that the rest of
/// its table can be read. None is like a value that a configuration would have.
static STAND_INS: [(&str, Node); 5] = [
    ("asn", Node::fixed("4294967293")),
    ("router-id", Node::fixed("255.255.255.254")),
    ("address", Node::fixed("192.0.0.254")),
    ("action", Node::fixed("continue")),
    ("rd", Node::fixed("65535:4294967295")),
];

/// Keys that can make another needless.
const PROVIDERS: &[&str] = &["group", "file", "interface", "range"];

/// The most memory that a reader needs for an item of a list, but for what it asks for itself.
const ITEM_BYTES: usize = 64;

/// A table in which every key is known.
#[derive(Clone)]
pub(super) struct Table<'a> {
    own: Value<'a>,
    schema: Schema,
    /// With those that have been set aside.
    values: Vec<Value<'a>>,
    /// Where [`Table::attempt`] notes mistakes. Without it, the first one is an error.
    faults: Option<&'a Faults>,
}

impl<'a> Table<'a> {
    /// The top level of one file.
    pub(super) fn root(document: &'a Document, schema: Schema, faults: &'a Faults) -> Result<Self> {
        let root = Value::new(&document.source, "", &document.root);
        Ok(Self::noting(root, schema, Some(faults))?.expect("only its keys can be set aside"))
    }

    /// The top level of a configuration's own file, with the tables of those that it includes.
    pub(super) fn top(documents: &'a [Document], faults: &'a Faults) -> Result<Self> {
        let mut top = Self::root(&documents[0], TOP, faults)?;
        for document in &documents[1..] {
            for value in Self::root(document, TOP, faults)?.values {
                let key = value.key();
                let refuse = |cause: String| value.error(cause);
                let first = || top.values.iter().find(|first| first.key() == key);
                let error = if key == "include" {
                    continue;
                } else if value.is_set_aside() {
                    None
                } else if !value.node().holds_tables()
                    || value.items().next().is_none() && !is_repeatable(key)
                {
                    let own = documents[0].source.path.display();
                    Some(refuse(format!(
                        "an included file holds only tables; put this key under a header such as [[peer]], or move it to {own}"
                    )))
                } else if !is_repeatable(key)
                    && let Some(first) = first()
                {
                    let error = refuse("it is given twice; keep its keys in one file".to_owned());
                    Some(Place::note_first(Some(first.place()), error))
                } else {
                    None
                };
                match error {
                    Some(error) => drop(faults.add(error)?),
                    None => top.values.push(value),
                }
            }
        }
        Ok(top)
    }

    /// The table that `value` must be.
    pub(super) fn of(own: Value<'a>, schema: Schema) -> Result<Self> {
        if !own.is_table() {
            return Err(own.error(format!("it must be a table, written as {}", schema.title)));
        }
        let (source, entries) = (own.source(), own.node().entries());
        let mut values = Vec::<Value<'a>>::with_capacity(entries.len());
        for [word, value] in entries.iter().filter(|[_, value]| !value.is_set_aside()) {
            let (refuse, word) = (|text| source.key_error(word.span(), text), word.text(source));
            let key = schema.find(word).ok_or_else(|| refuse(schema.unknown(word)))?;
            if values.iter().any(|other| other.key() == key) {
                return Err(refuse(format!("{key:?} is given in two spellings; use one")));
            }
            values.push(Value::new(source, key, value));
            own.make_room(value.items().len() * ITEM_BYTES)?;
        }
        // A key that is misspelt or has a faulty value is not also missing.
        for [word, value] in entries.iter().filter(|[_, value]| value.is_set_aside()) {
            let word = word.text(source);
            let key = schema.find(word).or_else(|| schema.meant(word));
            let key = key.filter(|&key| values.iter().all(|other| other.key() != key));
            values.extend(key.map(|key| Value::new(source, key, value)));
        }
        Ok(Self { own, schema, values, faults: None })
    }

    /// [`Table::of`], where each unknown key is noted and passed over.
    fn noting(own: Value<'a>, schema: Schema, faults: Option<&'a Faults>) -> Result<Option<Self>> {
        let Some(noted) = faults else { return Self::of(own, schema).map(Some) };
        let table = noted.attempt(|error| own.set_aside(error), || Self::of(own, schema))?;
        Ok(table.map(|table| Self { faults, ..table }))
    }

    /// The table as a value, which takes less room.
    pub(super) fn value(&self) -> Value<'a> {
        self.own
    }

    /// Another table of the same configuration, which has been read before.
    pub(super) fn reopen(&self, value: Value<'a>, schema: Schema) -> Self {
        let opened = Self::of(value, schema).unwrap_or(Self {
            own: value,
            schema,
            values: Vec::new(),
            faults: None,
        });
        Self { faults: self.faults, ..opened }
    }

    /// Runs a reader of this table. Each mistake is noted, and the reader is run again without the
    /// value at fault. Gives `None` if the table cannot be read even so.
    pub(super) fn attempt<T>(&self, mut read: impl FnMut() -> Result<T>) -> Result<Option<T>> {
        let Some(faults) = self.faults else { return read().map(Some) };
        let set_aside = |error: &LoadError| self.values.iter().any(|it| it.set_aside(error));
        faults.attempt(set_aside, read)
    }

    /// [`Table::attempt`] for what the rest of the configuration cannot be read without.
    pub(super) fn insist<T>(&self, read: impl FnMut() -> Result<T>) -> Result<T> {
        self.attempt(read)?.ok_or_else(|| self.error("it cannot be read").consequence().fatal())
    }

    /// Whether one of these keys is there with a mistake, or is known to be missing.
    pub(super) fn has_lost(&self, keys: &[&str]) -> bool {
        let mut all =
            self.values.iter().copied().chain(self.excused()).filter(|it| keys.contains(&it.key()));
        all.any(|value| {
            let is_stand_in = value.span().is_empty();
            is_stand_in
                || value.is_set_aside()
                || value.node().items().iter().any(Node::is_set_aside)
        })
    }

    pub(super) fn get(&self, key: &str) -> Option<Value<'a>> {
        debug_assert!(self.schema.find(key).is_some(), "{key} is not in {}", self.schema.title);
        self.values().find(|value| value.key() == key)
    }

    /// The values, in the order of the file.
    pub(super) fn values(&self) -> impl Iterator<Item = Value<'a>> {
        let stand_in = |lost: Value<'a>| {
            let (key, node) = STAND_INS.iter().find(|(key, _)| *key == lost.key())?;
            Some(Value::new(lost.source(), key, node))
        };
        let own = self
            .values
            .iter()
            .filter_map(move |&it| if it.is_set_aside() { stand_in(it) } else { Some(it) });
        own.chain(self.excused())
    }

    /// The stand-ins for the keys that have been found missing.
    fn excused(&self) -> impl Iterator<Item = Value<'a>> {
        let all =
            STAND_INS.iter().enumerate().filter(|&(number, _)| self.own.node().is_excused(number));
        all.map(|(_, (key, node))| Value::new(self.own.source(), key, node))
    }

    /// `example` is a value for the key, as TOML.
    pub(super) fn require(&self, key: &str, example: &str) -> Result<Value<'a>> {
        self.get(key).ok_or_else(|| {
            let title = self.schema.title;
            let mut error =
                self.error(format!("{title} needs {key:?}; add a line such as {key} = {example}"));
            if self.has_lost(&[key]) || self.has_lost(PROVIDERS) {
                error = error.consequence();
            }
            let Some(number) = STAND_INS.iter().position(|(word, _)| *word == key) else {
                return error;
            };
            self.own.node().excuse(number);
            error.excused()
        })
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
        self.each(key, schema, Ok)
    }

    /// Reads each table of `[[key]]` with [`Table::attempt`], and leaves out those that cannot be read.
    pub(super) fn each<T>(
        &self,
        key: &str,
        schema: Schema,
        mut read: impl FnMut(Table<'a>) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.each_with(key, schema, |_| Ok(()), |table| read(table.clone()))
    }

    /// [`Table::each`], where `complete` first adds to each table what it inherits.
    pub(super) fn each_with<T>(
        &self,
        key: &str,
        schema: Schema,
        mut complete: impl FnMut(&mut Table<'a>) -> Result<()>,
        mut read: impl FnMut(&Table<'a>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut all = Vec::new();
        let lists = self.values().filter(|value| value.key() == key);
        for (number, item) in lists.flat_map(Value::items).enumerate() {
            let room = all
                .try_reserve(1)
                .map_err(|_| memory::exhausted())
                .and_then(|()| memory::step(number));
            room.map_err(|cause| item.source().limit_error(item.span().start, cause))?;
            let Some(own) = Self::noting(item, schema, self.faults)? else { continue };
            let whole = own.attempt(|| {
                let mut whole = own.clone();
                complete(&mut whole).map(|()| whole)
            });
            if let Some(table) = whole? {
                all.extend(table.attempt(|| read(&table))?);
            }
        }
        Ok(all)
    }

    /// Takes from `parent` each key that this table lacks. Each pair of `rivals` counts as one key.
    /// A key of `merged` is taken in any case, and comes after this table's own.
    pub(super) fn inherit(&mut self, parent: &Self, rivals: &[[&str; 2]], merged: &[&str]) {
        // A name is one thing's alone.
        let own: Vec<_> = self.values.iter().map(|value| value.key()).chain(["name"]).collect();
        let is_set = |key: &str| {
            let mut pairs = rivals.iter().filter(|pair| pair.contains(&key));
            own.contains(&key) || pairs.any(|pair| pair.iter().any(|rival| own.contains(rival)))
        };
        self.values.extend(
            parent.values.iter().filter(|it| merged.contains(&it.key()) || !is_set(it.key())),
        );
    }

    /// Where a key or its `-file` form is, here or in a table within; failing that, the header.
    pub(super) fn place_of(&self, key: &str) -> Place<'a> {
        let is_key = |value: &Value<'_>| {
            value.key() == key || value.key().strip_suffix("-file") == Some(key)
        };
        let direct = self.values().find(is_key).map(Value::place);
        let nested = || self.values().find_map(|value| value.place_within(key));
        direct.or_else(nested).unwrap_or(self.own.place())
    }

    pub(super) fn error(&self, message: impl Display) -> LoadError {
        if self.own.span().is_empty() {
            return LoadError::without_excerpt(&self.own.source().path, None, message.to_string());
        }
        self.own.place().error(message).last_in_table()
    }
}
