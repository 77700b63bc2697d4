//! Adding to the tree, by TOML's rules on which key and which header may name a table again.

use super::{Content, Kind, Node, Written};
use crate::config::error::Span;
use crate::config::memory;
use crate::config::source::Source;

/// The most keys in one table. A key is looked for one by one.
const MAX_KEYS: usize = 1000;

/// Why a part of a file is no TOML, or is too much.
pub(super) enum Problem {
    Syntax(Span, String),
    /// It ends the reading.
    Limit(Span, String),
}

type Result<T> = std::result::Result<T, Problem>;

impl Node {
    /// Gives this table `a.b.c = value`.
    pub(super) fn insert(
        &mut self,
        source: &Source,
        mut path: Vec<Self>,
        value: Self,
    ) -> Result<()> {
        let Some(key) = path.pop() else { return Ok(()) };
        let (mut table, mut left) = (self, path.len());
        for part in path {
            left -= 1;
            let span = part.span();
            let index = table.find_or_add(source, part, Kind::Table(Written::Dotted))?;
            table = &mut table.children_mut()[index];
            match table.kind {
                Kind::Table(Written::Dotted | Written::Implied) => {}
                // TOML forbids this, but the `toml` crate reads it, and so files may rely on it.
                Kind::Tables if left > 0 => {
                    table = table.children_mut().last_mut().expect("a header began it")
                }
                _ => return Err(duplicate(span)),
            }
        }
        if table.find(source, &key).is_some() {
            return Err(duplicate(key.span()));
        }
        table.add(key, value).map(drop)
    }

    /// Begins the table of a header, and gives the way to it for [`Node::at`].
    pub(super) fn open(
        &mut self,
        source: &Source,
        path: Vec<Self>,
        header: Span,
        is_one_of_many: bool,
    ) -> Result<Vec<usize>> {
        let (mut table, mut way, mut left) = (self, Vec::new(), path.len());
        for part in path {
            left -= 1;
            let (span, adds_to_list) = (part.span(), left == 0 && is_one_of_many);
            let kind = if adds_to_list { Kind::Tables } else { Kind::Table(Written::Implied) };
            let index = table.find_or_add(source, part, kind)?;
            way.push(index);
            table = &mut table.children_mut()[index];
            let new = Self::empty(header.clone(), Kind::Table(Written::Header));
            match table.kind {
                Kind::Tables if adds_to_list => {
                    if table.children().is_empty() {
                        table.span = new.span.clone();
                    }
                    table.push(new)?;
                }
                Kind::Table(Written::Implied) if left == 0 && !adds_to_list => {
                    (table.span, table.kind) = (new.span, new.kind);
                }
                Kind::Table(Written::Inline) => return Err(duplicate(span)),
                Kind::Tables | Kind::Table(_) if left > 0 => {}
                _ => return Err(duplicate(span)),
            }
            if table.kind == Kind::Tables {
                let last = table.children().len() - 1;
                way.push(last);
                table = &mut table.children_mut()[last];
            }
        }
        Ok(way)
    }

    pub(super) fn at(&mut self, way: &[usize]) -> &mut Self {
        way.iter().fold(self, |node, &index| &mut node.children_mut()[index])
    }

    pub(super) fn push(&mut self, child: Self) -> Result<()> {
        let children = self.children_mut();
        if children.try_reserve(1).is_err() {
            return Err(Problem::Limit(child.span(), memory::exhausted()));
        }
        children.push(child);
        Ok(())
    }

    /// Gives back the room that a finished list or table has to spare.
    pub(super) fn trim(&mut self) {
        self.children_mut().shrink_to_fit();
    }

    /// Where the value of a key is among the children.
    fn find(&self, source: &Source, key: &Self) -> Option<usize> {
        let word = key.text(source);
        let position = self.entries().iter().position(|[key, _]| key.text(source) == word);
        position.map(|position| 2 * position + 1)
    }

    fn find_or_add(&mut self, source: &Source, key: Self, kind: Kind) -> Result<usize> {
        let value = Self::empty(key.span(), kind);
        self.find(source, &key).map_or_else(|| self.add(key, value), Ok)
    }

    fn add(&mut self, key: Self, value: Self) -> Result<usize> {
        if self.entries().len() == MAX_KEYS {
            let cause = format!("this table is over the limit of {MAX_KEYS} keys");
            return Err(Problem::Limit(key.span(), cause));
        }
        self.push(key)?;
        self.push(value)?;
        Ok(self.children().len() - 1)
    }

    fn children_mut(&mut self) -> &mut Vec<Self> {
        match &mut self.content {
            Content::Children(children) => children,
            _ => unreachable!("only lists and tables are added to"),
        }
    }
}

fn duplicate(key: Span) -> Problem {
    Problem::Syntax(key, "duplicate key".to_owned())
}
