//! The conditions of `bgp show routes --where`, which are written as a rule's are.

use std::path::Path;

use bgp_rib::policy::Condition;
use bgp_wire::Asn;

use super::definitions::Definitions;
use super::document::parse::Parser;
use super::error::Result;
use super::faults::Faults;
use super::policy::Policies;
use super::schema::WHERE;
use super::source::Source;
use super::table::Table;

/// What the conditions of a search may name.
#[derive(Clone, Copy)]
pub(crate) enum SearchScope<'a> {
    /// The sets of a running speaker's configuration.
    Running(&'a Definitions),
    /// Only this as `$local-as`. A trace does not hold the names of sets.
    Recorded(Asn),
}

impl SearchScope<'_> {
    /// Reads texts such as `community = "0:*"`. A route must meet them all.
    pub(crate) fn conditions(self, texts: &[String]) -> Result<Vec<Condition>> {
        let without_sets;
        let policies = match self {
            Self::Running(definitions) => &definitions.context.policies,
            Self::Recorded(asn) => {
                without_sets = Policies::none(asn);
                &without_sets
            }
        };
        let mut all = Vec::new();
        for text in texts {
            let faults = Faults::default();
            let read = || {
                let source = Source::new(Path::new("--where"), &quoted(text));
                let mut parser = Parser::new(&faults);
                let document = parser.parse(source)?;
                parser.finish()?;
                let table = Table::root(&document, WHERE, &faults)?;
                if table.values().next().is_none() {
                    return Err(
                        table.error("it has no condition; write one such as community = \"0:*\"")
                    );
                }
                policies.search(&table)
            };
            let result = read();
            all.extend(faults.conclude(result)?);
        }
        Ok(all)
    }
}

/// Puts back the quotes that a shell takes from `community="0:*"`.
fn quoted(text: &str) -> String {
    match text.split_once('=') {
        Some((key, value))
            if !value.contains(['"', '\'', '\n']) && !value.trim().starts_with(['[', '{']) =>
        {
            format!("{} = '{}'", key.trim(), value.trim())
        }
        _ => text.to_owned(),
    }
}
