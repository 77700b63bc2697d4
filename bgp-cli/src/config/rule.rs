//! The keys of a `[[policy.rule]]`: each is a condition or a change.

use std::ops::RangeInclusive;
use std::sync::Arc;

use bgp_rib::policy::{
    AsnSet, CommunityKind, CommunityPattern, Condition, ConditionTemplate, Edit, EditTemplate,
    NextHopChange, PrefixSet,
};
use bgp_rib::{AspaState, OriginState};
use bgp_wire::Asn;
use ipnet::IpNet;

use super::error::Result;
use super::named::Named;
use super::value::{Value, ip_prefix, words};

/// The most copies of an AS that one key prepends.
const MAX_PREPEND: u8 = 32;

/// The sets that a condition may name.
pub(super) struct Sets {
    pub(super) prefixes: Named<Arc<PrefixSet>>,
    pub(super) asns: Named<Arc<AsnSet>>,
}

impl Sets {
    /// Whether a key takes the names of sets, and one has this name.
    pub(super) fn has(&self, key: &str, name: &str) -> bool {
        match key {
            "prefix-set" => self.prefixes.get(name).is_some(),
            "origin-as-in" | "as-path-has" => self.asns.get(name).is_some(),
            _ => false,
        }
    }
}

/// Whether the speaker can put a session's `$peer-as` and `$peer-address` into the values of a key.
pub(super) fn takes_templates(key: &str) -> bool {
    let is_community =
        key.contains("communit") && !key.ends_with("count") || key.contains("route-target");
    is_community || ["as-path", "origin-as", "next-hop", "prepend", "set-next-hop"].contains(&key)
}

pub(super) fn condition(value: Value<'_>, sets: &Sets) -> Result<Condition> {
    if let Some(texts) = template(value)? {
        let template = match value.key() {
            "as-path" => ConditionTemplate::as_path(texts),
            "origin-as" => ConditionTemplate::origin_as(texts),
            "next-hop" => ConditionTemplate::next_hop(texts),
            _ => ConditionTemplate::community(kind(value), texts),
        };
        return template.map(Condition::Template).map_err(|error| value.error(error));
    }
    Ok(match value.key() {
        "family" => Condition::Family(value.families()?),
        "prefix" => Condition::Prefix(vec![Arc::new(value.list()?.into())]),
        "prefix-set" => Condition::Prefix(named(value, &sets.prefixes)?),
        "as-path" => Condition::AsPath(value.list()?),
        "as-path-has" => Condition::AsPathHas(named(value, &sets.asns)?),
        "origin-as" => Condition::OriginAs(value.list()?.into_iter().collect()),
        "origin-as-in" => Condition::OriginAsIn(named(value, &sets.asns)?),
        "next-hop" => Condition::NextHop(value.items().map(network).collect::<Result<_>>()?),
        "rpki" => Condition::Rpki(choices(value, &OriginState::ALL.map(|it| (it.name(), it)))?),
        "aspa" => Condition::Aspa(choices(value, &AspaState::ALL.map(|it| (it.name(), it)))?),
        key if key.ends_with("count") => {
            Condition::CommunityCount(kind(value), value.parse_with(count)?)
        }
        _ => Condition::Community(patterns(value)?),
    })
}

/// The texts of a value, if some of them name the peer.
fn template(value: Value<'_>) -> Result<Option<Vec<String>>> {
    let names_peer =
        value.items().any(|item| item.as_string().is_some_and(|it| it.contains("$peer-a")));
    let texts = || value.items().map(Value::text).collect();
    (names_peer && takes_templates(value.key())).then(texts).transpose()
}

fn edit_template(value: Value<'_>, texts: Vec<String>) -> Result<Edit> {
    let template = match value.key() {
        "set-next-hop" if texts == ["$peer-address"] => Ok(EditTemplate::peer_as_next_hop()),
        "set-next-hop" => return Err(value.error("write \"$peer-address\" alone")),
        "prepend" => {
            let asns: Vec<_> = texts.iter().flat_map(|text| words(text)).collect();
            if asns.len() > usize::from(MAX_PREPEND) {
                return Err(value.error(format!("give at most {MAX_PREPEND} ASes")));
            }
            EditTemplate::prepend(asns)
        }
        key if key.starts_with("add") => EditTemplate::add_communities(kind(value), texts),
        _ => EditTemplate::remove_communities(kind(value), texts),
    };
    template.map(Edit::Template).map_err(|error| value.error(error))
}

fn choices<T: Copy>(value: Value<'_>, words: &[(&str, T)]) -> Result<Vec<T>> {
    value.items().map(|item| item.choice(words)).collect()
}

fn named<T>(value: Value<'_>, sets: &Named<Arc<T>>) -> Result<Vec<Arc<T>>> {
    value.items().map(|name| Ok(sets.find(name)?.1.clone())).collect()
}

/// A number, a range, or a comparison.
fn count(text: &str) -> std::result::Result<RangeInclusive<u32>, String> {
    let (sign, rest) = text.split_at(text.find(|c| !"<>=".contains(c)).unwrap_or(text.len()));
    let number = |text: &str| text.trim().parse::<u32>().ok();
    let range = || {
        Some(match (sign, rest.split_once('-')) {
            ("", Some((least, most))) => number(least)?..=number(most)?,
            ("" | "=" | "==", _) => number(rest)?..=number(rest)?,
            (">", _) => number(rest)?.checked_add(1)?..=u32::MAX,
            (">=", _) => number(rest)?..=u32::MAX,
            ("<", _) => 0..=number(rest)?.checked_sub(1)?,
            ("<=", _) => 0..=number(rest)?,
            _ => return None,
        })
    };
    range().filter(|range| !range.is_empty()).ok_or_else(|| {
        format!("{text:?} is not a count that a route can have; write one such as 0, \">100\", \"<=5\" or \"1-10\"")
    })
}

fn remove_private_as(value: Value<'_>) -> Result<Edit> {
    match value.text()?.to_lowercase().replace('_', "-").as_str() {
        _ if value.as_flag().is_some() => Ok(Edit::RemovePrivateAs),
        "keep-peer-as" => Ok(Edit::Template(EditTemplate::remove_private_as_but_peers())),
        "replace" => Ok(Edit::ReplacePrivateAs),
        _ => Err(value.error("write true, \"keep-peer-as\" or \"replace\"")),
    }
}

pub(super) fn edits(value: Value<'_>) -> Result<Vec<Edit>> {
    if let Some(texts) = template(value)? {
        return Ok(vec![edit_template(value, texts)?]);
    }
    let edit = match value.key() {
        "remove-private-as" if value.is_off() => return Ok(Vec::new()),
        "remove-private-as" => remove_private_as(value)?,
        "remove-med" if !value.flag()? => return Ok(Vec::new()),
        "remove-med" => Edit::RemoveMed,
        "add-communities" => Edit::AddCommunities(value.list()?),
        "add-large-communities" => Edit::AddLargeCommunities(value.list()?),
        "add-extended-communities" => {
            let add = |item: Value<'_>| match item.text()?.contains('[') {
                true => item.list().map(Edit::AddIpv6ExtendedCommunities),
                false => item.list().map(Edit::AddExtendedCommunities),
            };
            return value.items().map(add).collect();
        }
        "add-route-targets" => Edit::AddRouteTargets(value.list()?),
        "set-local-pref" => Edit::SetLocalPref(value.number(0..=u32::MAX)?),
        "set-med" => Edit::SetMed(value.number(0..=u32::MAX)?),
        "set-origin" => Edit::SetOrigin(value.parse()?),
        "set-next-hop" => Edit::SetNextHop(next_hop(value)?),
        "prepend-first-as" => Edit::PrependFirst(value.number(1..=MAX_PREPEND)?),
        "prepend" => prepend(value)?,
        _ => Edit::RemoveCommunities(patterns(value)?),
    };
    Ok(vec![edit])
}

/// The kind of community that a key names.
fn kind(value: Value<'_>) -> CommunityKind {
    use CommunityKind::{Extended, Large, RouteTarget, Standard};
    let kinds = [("large", Large), ("extended", Extended), ("route-target", RouteTarget)];
    kinds.iter().find(|(word, _)| value.key().contains(word)).map_or(Standard, |&(_, kind)| kind)
}

fn patterns(value: Value<'_>) -> Result<Vec<CommunityPattern>> {
    let kind = kind(value);
    value.items().map(|item| item.parse_with(|text| CommunityPattern::parse(kind, text))).collect()
}

/// An address or a prefix.
fn network(value: Value<'_>) -> Result<IpNet> {
    value.address().map(IpNet::from).or_else(|_| value.parse_with(ip_prefix))
}

fn next_hop(value: Value<'_>) -> Result<NextHopChange> {
    let host = value.address().ok().filter(|&address| bgp_wire::NextHop::from(address).is_valid());
    let word =
        value.choice(&[("self", NextHopChange::Own), ("unchanged", NextHopChange::Unchanged)]);
    let change = word.ok().or(host.map(NextHopChange::Address));
    change.ok_or_else(|| value.error("write \"self\", \"unchanged\" or a host's address"))
}

/// A number is a count of our own AS. A list, or several numbers in one string, are ASes.
fn prepend(value: Value<'_>) -> Result<Edit> {
    let mut asns: Vec<Asn> = Vec::new();
    for item in value.items() {
        asns.extend(item.parse_with(|text| {
            words(text).map(str::parse::<Asn>).collect::<std::result::Result<Vec<_>, _>>()
        })?);
    }
    if !value.is_list() && asns.len() == 1 {
        let advice = format!(
            "write how often to prepend our own AS, 1 to {MAX_PREPEND}, or a list of ASes such \
             as [{}]",
            asns[0]
        );
        return value
            .number(1..=MAX_PREPEND)
            .map(Edit::PrependOwn)
            .map_err(|_| value.error(advice));
    }
    if asns.len() > usize::from(MAX_PREPEND) || asns.contains(&Asn(0)) {
        return Err(
            value.error(format!("give at most {MAX_PREPEND} ASes, and not AS 0 (RFC 7607)"))
        );
    }
    Ok(Edit::Prepend(asns))
}
