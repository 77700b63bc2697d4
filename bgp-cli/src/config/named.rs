//! Things that a configuration defines under a name, and refers to by it in any letter case.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};

use super::error::{Result, nearest};
use super::schema::Schema;
use super::source::Place;
use super::table::Table;
use super::value::Value;

/// The things of one kind, such as the policies.
pub(super) struct Named<T> {
    title: &'static str,
    items: BTreeMap<String, Item<T>>,
    lost: Lost,
}

struct Item<T> {
    /// As its definition spells it.
    name: String,
    thing: T,
    is_used: AtomicBool,
}

/// The definitions that could not be read. To name one of them is no second mistake.
#[derive(Clone, Default)]
struct Lost {
    names: BTreeSet<String>,
    /// Not even the name of one is known.
    has_nameless: bool,
}

impl<T> Named<T> {
    pub(super) fn none(schema: Schema) -> Self {
        Self { title: schema.title, items: BTreeMap::new(), lost: Lost::default() }
    }

    /// Reads the tables of `[[key]]`, each with its `name`.
    pub(super) fn read<'a>(
        parent: &Table<'a>,
        key: &str,
        schema: Schema,
        mut read: impl FnMut(&str, Table<'a>) -> Result<T>,
    ) -> Result<Self> {
        let mut this = Self::none(schema);
        this.lost.has_nameless = parent.has_lost(&[key]);
        parent.each(key, schema, |table| {
            let named = table.require("name", "\"blue\"").and_then(|it| Ok((it, it.name()?)));
            let (value, name) = named.inspect_err(|_| this.lost.has_nameless = true)?;
            let lower = name.to_lowercase();
            if this.items.contains_key(&lower) {
                let error =
                    value.error(format!("{} {name:?} is given twice; keep one", schema.title));
                let mut names =
                    parent.tables(key, schema)?.into_iter().filter_map(|it| it.get("name"));
                let first = names.find(|it| it.name().is_ok_and(|it| it.to_lowercase() == lower));
                return Err(Place::note_first(first.map(Value::place), error).last_in_table());
            }
            let thing =
                read(&name, table).inspect_err(|_| _ = this.lost.names.insert(lower.clone()))?;
            this.items.insert(lower, Item::new(name, thing));
            Ok(())
        })?;
        Ok(this)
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
            let item = self.items.get(&name.to_lowercase());
            if item.is_some_and(|item| !item.is_used.load(Ordering::Relaxed)) {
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
            let error = value.error(format!("no {} is named {wanted:?}; {cure}", self.title));
            let is_lost =
                self.lost.has_nameless || self.lost.names.contains(&wanted.to_lowercase());
            if is_lost { error.consequence() } else { error }
        })
    }

    /// The names alone, which outlive the document.
    pub(super) fn names(&self) -> Named<()> {
        let items =
            self.items.iter().map(|(key, it)| (key.clone(), Item::new(it.name.clone(), ())));
        Named { title: self.title, items: items.collect(), lost: self.lost.clone() }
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
