//! The variables in a rule's values, and the `vars` of a peer that they stand for.
//!
//! A value with variables is kept as text, and read anew for each peer once the peer's own values are
//! in it. `$peer-as` and `$peer-address` may be left for the speaker, which knows them for each session.

use std::collections::BTreeMap;
use std::ops::Range;

use super::document::Node;
use super::error::{Result, Span};
use super::source::Source;
use super::table::Table;
use super::value::Value;

pub(super) const PEER_AS: &str = "peer-as";
pub(super) const PEER_ADDRESS: &str = "peer-address";
pub(super) const LOCAL_AS: &str = "local-as";

/// The most items that one value has once its variables are replaced.
const MAX_ITEMS: usize = 1 << 20;

/// The values of a peer's variables, by their names in lower case.
#[derive(Default)]
pub(super) struct Vars(BTreeMap<String, Binding>);

/// What a variable stands for.
#[derive(Clone)]
pub(super) enum Binding {
    One(String),
    List(Vec<String>),
}

/// A value of a rule that has variables.
pub(super) struct OpenValue {
    source: Source,
    key: &'static str,
    span: Span,
    is_list: bool,
    items: Vec<(Span, Vec<Piece>)>,
}

enum Piece {
    Text(String),
    /// Its name, in lower case.
    Variable(String),
}

impl Vars {
    /// Reads the `vars` of a peer and then those of its group, which the peer's override.
    pub(super) fn read(table: &Table<'_>) -> Result<Self> {
        let mut all = BTreeMap::new();
        for value in table.values().filter(|value| value.key() == "vars") {
            let refuse =
                || value.error("it must be a table, as in vars = { prefixes = \"as64501\" }");
            let mut own = BTreeMap::new();
            for (name, value) in value.entries().ok_or_else(refuse)? {
                let name = name.to_lowercase();
                if [PEER_AS, PEER_ADDRESS, LOCAL_AS].contains(&name.as_str()) {
                    return Err(value.error(format!("${name} is built in; choose another name")));
                }
                if variables(&format!("${name}")).next() != Some(0..name.len() + 1) {
                    let rule =
                        "begins with a letter, and has only letters, digits, - and _ between them";
                    return Err(
                        value.error(format!("{name:?} is no name of a variable, which {rule}"))
                    );
                }
                let binding = match value.is_list() {
                    true => Binding::List(value.items().map(Value::text).collect::<Result<_>>()?),
                    false => Binding::One(value.text()?),
                };
                if own.insert(name.clone(), binding).is_some() {
                    return Err(value.error(format!("{name:?} is given in two spellings; use one")));
                }
            }
            // What is there already is the peer's.
            own.append(&mut all);
            all = own;
        }
        Ok(Self(all))
    }

    pub(super) fn get(&self, name: &str) -> Option<&Binding> {
        self.0.get(name)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }
}

impl OpenValue {
    /// `None` if the value has no variables. An item for which `is_literal` holds has none.
    pub(super) fn new(value: Value<'_>, is_literal: impl Fn(&str) -> bool) -> Result<Option<Self>> {
        let is_open = |text: &str| variables(text).next().is_some() && !is_literal(text.trim());
        if !value.items().any(|item| item.as_string().is_some_and(is_open)) {
            return Ok(None);
        }
        let mut items = Vec::new();
        for item in value.items() {
            let (text, mut pieces, mut done) = (item.text()?, Vec::new(), 0);
            for variable in variables(&text).filter(|_| is_open(&text)) {
                pieces.extend(
                    (done < variable.start)
                        .then(|| Piece::Text(text[done..variable.start].to_owned())),
                );
                pieces.push(Piece::Variable(text[variable.start + 1..variable.end].to_lowercase()));
                done = variable.end;
            }
            pieces.extend((done < text.len()).then(|| Piece::Text(text[done..].to_owned())));
            items.push((item.span(), pieces));
        }
        let (source, key, span) = (value.source().clone(), value.key(), value.span());
        Ok(Some(Self { source, key, span, is_list: value.is_list(), items }))
    }

    pub(super) fn key(&self) -> &'static str {
        self.key
    }

    /// Whether it has no variables but these.
    pub(super) fn has_only(&self, names: &[&str]) -> bool {
        let mut pieces = self.items.iter().flat_map(|(_, pieces)| pieces);
        pieces
            .all(|piece| !matches!(piece, Piece::Variable(name) if !names.contains(&name.as_str())))
    }

    /// Reads the value with each variable replaced by what `lookup` gives, which fails with the cause and
    /// the cure. An item with a variable that is a list is repeated for each of that list's items.
    pub(super) fn read<T>(
        &self,
        lookup: impl Fn(&str) -> std::result::Result<Binding, String>,
        read: impl FnOnce(Value<'_>) -> Result<T>,
    ) -> Result<T> {
        let (mut all, mut is_list) = (Vec::new(), self.is_list);
        for (span, pieces) in &self.items {
            let refuse = |cause| self.source.error(span.clone(), format!("{}: {cause}", self.key));
            let mut texts = vec![String::new()];
            for piece in pieces {
                let binding = match piece {
                    Piece::Text(text) => Binding::One(text.clone()),
                    Piece::Variable(name) => lookup(name).map_err(refuse)?,
                };
                match binding {
                    Binding::One(end) => texts.iter_mut().for_each(|text| *text += &end),
                    Binding::List(ends) if all.len() + texts.len() * ends.len() > MAX_ITEMS => {
                        return Err(refuse(format!(
                            "its variables make more than {MAX_ITEMS} values; use a set"
                        )));
                    }
                    Binding::List(ends) => {
                        is_list = true;
                        texts = texts
                            .iter()
                            .flat_map(|text| ends.iter().map(move |end| format!("{text}{end}")))
                            .collect();
                    }
                }
            }
            all.extend(texts.into_iter().map(|text| Node::string(span.clone(), text)));
        }
        let value = match all.pop_if(|_| !is_list) {
            Some(only) => only,
            None => Node::list(self.span.clone(), all),
        };
        read(Value::new(&self.source, self.key, &value))
    }
}

/// Where the variables of a text are, each with its `$`. A name does not end with `-` or `_`, which
/// separate the terms of patterns.
fn variables(text: &str) -> impl Iterator<Item = Range<usize>> {
    text.match_indices('$').filter_map(|(start, _)| {
        let rest = Some(&text[start + 1..])
            .filter(|it| it.starts_with(|c: char| c.is_ascii_alphabetic()))?;
        let is_in_name = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        let name = rest.split(|c| !is_in_name(c)).next()?.trim_end_matches(['-', '_']);
        Some(start..start + 1 + name.len())
    })
}
