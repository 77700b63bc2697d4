//! A route in one spelling, into which each driver translates its daemon's.

use std::collections::BTreeMap;
use std::fmt;

use serde_json::Value;

/// An address family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    Ipv4,
    Ipv6,
    Ipv4Multicast,
    Ipv6Multicast,
    Ipv4Labeled,
    Ipv6Labeled,
    Ipv4Vpn,
    Ipv6Vpn,
    Ipv4VpnMulticast,
    Ipv6VpnMulticast,
}

impl Family {
    /// Our name for it, such as `ipv4-vpn-multicast`.
    pub(crate) fn name(self) -> String {
        format!("{}-{}", self.afi(), self.safi())
    }

    /// `ipv4` or `ipv6`.
    pub(crate) fn afi(self) -> &'static str {
        use Family::*;
        match self {
            Ipv4 | Ipv4Multicast | Ipv4Labeled | Ipv4Vpn | Ipv4VpnMulticast => "ipv4",
            Ipv6 | Ipv6Multicast | Ipv6Labeled | Ipv6Vpn | Ipv6VpnMulticast => "ipv6",
        }
    }

    /// The rest of its name.
    pub(crate) fn safi(self) -> &'static str {
        use Family::*;
        match self {
            Ipv4 | Ipv6 => "unicast",
            Ipv4Multicast | Ipv6Multicast => "multicast",
            Ipv4Labeled | Ipv6Labeled => "labeled",
            Ipv4Vpn | Ipv6Vpn => "vpn",
            Ipv4VpnMulticast | Ipv6VpnMulticast => "vpn-multicast",
        }
    }

    /// Whether its routes have a route distinguisher.
    pub(crate) fn is_vpn(self) -> bool {
        self.safi().starts_with("vpn")
    }

    /// Whether its routes have a label.
    pub(crate) fn is_labeled(self) -> bool {
        matches!(self.safi(), "labeled" | "vpn")
    }
}

/// A property of a route. A list is its items with spaces between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Field {
    Rd,
    Label,
    /// The global address alone, where there is a link-local one too.
    NextHop,
    AsPath,
    Med,
    LocalPref,
    Communities,
    LargeCommunities,
    Targets,
    Originator,
    ClusterList,
    OnlyToCustomer,
}

/// A route to announce, one that a daemon holds, or what is expected of one.
#[derive(Clone, PartialEq)]
pub(crate) struct Route {
    pub(crate) family: Family,
    pub(crate) prefix: String,
    fields: BTreeMap<Field, String>,
}

impl Route {
    /// A route with no fields.
    pub(crate) fn new(family: Family, prefix: &str) -> Route {
        Route { family, prefix: prefix.to_owned(), fields: BTreeMap::new() }
    }

    /// This route with one field set. As an expectation, an empty value demands its absence.
    pub(crate) fn with(&self, field: Field, value: impl ToString) -> Route {
        let mut route = self.clone();
        route.fields.insert(field, value.to_string());
        route
    }

    /// A field's value, unless it is absent.
    pub(crate) fn get(&self, field: Field) -> Option<&str> {
        self.fields.get(&field).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// Whether this route agrees with every field that `wanted` sets.
    pub(crate) fn satisfies(&self, wanted: &Route) -> bool {
        wanted.fields.keys().all(|&field| self.get(field) == wanted.get(field))
    }

    /// Spells the fields that are present, each by a template in which `{}` is its value.
    pub(super) fn spell(&self, templates: &[(Field, &str)]) -> Vec<String> {
        let spell = |&(field, text): &(Field, &str)| Some(text.replace("{}", self.get(field)?));
        templates.iter().filter_map(spell).collect()
    }

    /// This route with the fields that JSON pointers find in `object`.
    pub(super) fn with_json(mut self, object: &Value, pointers: &[(Field, &str)]) -> Route {
        for &(field, pointer) in pointers {
            if let Some(value) = object.pointer(pointer) {
                self.fields.insert(field, words(value));
            }
        }
        self
    }
}

impl fmt::Debug for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {:?}", self.family.name(), self.prefix, self.fields)
    }
}

/// A JSON scalar as plain text, or an array as its items with spaces between them.
pub(super) fn words(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => join(items.iter().map(words)),
        other => other.to_string(),
    }
}

/// The items with spaces between them.
pub(super) fn join(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(" ")
}

/// The items of a JSON array; none for any other value.
pub(super) fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_expectation_checks_the_fields_that_it_sets_and_no_others() {
        let bare = Route::new(Family::Ipv4, "203.0.113.0/24");
        let held = bare.with(Field::Med, 5).with(Field::AsPath, "65001");
        assert!(held.satisfies(&bare.with(Field::Med, 5)));
        assert!(held.satisfies(&bare.with(Field::Originator, "")));
        assert!(!held.satisfies(&bare.with(Field::Med, 6)));
        assert!(!held.satisfies(&bare.with(Field::Med, "")));
        assert!(!held.satisfies(&bare.with(Field::LocalPref, 100)));
    }
}
