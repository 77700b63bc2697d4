//! `[[policy]]` and its `[[policy.rule]]`s.

use std::sync::Arc;

use bgp_rib::policy::{
    CommunityKind, CommunityPattern, Condition, Edit, Filter, NextHopChange, PrefixSet, Rule,
    RuleAction, RulePolicy,
};
use bgp_wire::Asn;
use ipnet::IpNet;

use super::error::Result;
use super::schema::{CONDITIONS, EDITS, POLICY, RULE, UNLESS};
use super::table::{Named, Table};
use super::value::{Value, ip_prefix, words};

/// The most copies of an AS that one key prepends.
const MAX_PREPEND: u8 = 32;

type Sets = Named<Arc<PrefixSet>>;

const VERDICTS: [(&str, bool); 2] = [("accept", true), ("reject", false)];

pub(super) fn read_all(top: &Table<'_>, sets: &Sets) -> Result<Named<Filter>> {
    Named::read(top, "policy", POLICY, |name, table| {
        if let Some(value) = table.get("name").filter(|value| value.choice(&VERDICTS).is_ok()) {
            return Err(value.error(format!("{name:?} is a built-in policy; choose another name")));
        }
        let accepts = table.get("default").map_or(Ok(false), |value| value.choice(&VERDICTS))?;
        let mut policy =
            if accepts { RulePolicy::accepting(name) } else { RulePolicy::rejecting(name) };
        for table in table.tables("rule", RULE)? {
            policy = policy.with_rule(rule(&table, sets)?);
        }
        Ok(policy.into())
    })
}

/// `"accept"`, `"reject"` or a policy's name.
pub(super) fn find(value: Value<'_>, policies: &Named<Filter>) -> Result<Filter> {
    match value.choice(&VERDICTS) {
        Ok(true) => Ok(Filter::Accept),
        Ok(false) => Ok(Filter::Reject),
        Err(_) => Ok(policies.find_or(value, &VERDICTS.map(|(word, _)| word))?.1.clone()),
    }
}

fn rule(table: &Table<'_>, sets: &Sets) -> Result<Rule> {
    use RuleAction::{Accept, Continue, Reject};
    let actions = [("accept", Accept), ("reject", Reject), ("continue", Continue)];
    let mut rule = Rule::new(
        table.require("action", "\"accept\", \"reject\" or \"continue\"")?.choice(&actions)?,
    );
    rule.name = table.get("name").map(Value::name).transpose()?;
    rule.conditions = conditions(table, sets)?;
    if let Some(unless) = table.get("unless") {
        let excluded = conditions(&Table::of(unless, UNLESS)?, sets)?;
        rule.conditions
            .extend(excluded.into_iter().map(|condition| Condition::Not(condition.into())));
    }
    for value in EDITS.iter().filter_map(|key| table.get(key)) {
        if rule.action == Reject {
            return Err(value.error(
                "a rule that rejects changes nothing; remove the key, or change the action",
            ));
        }
        rule.edits.extend(edits(value)?);
    }
    Ok(rule)
}

fn conditions(table: &Table<'_>, sets: &Sets) -> Result<Vec<Condition>> {
    CONDITIONS.iter().filter_map(|key| table.get(key)).map(|value| condition(value, sets)).collect()
}

fn condition(value: Value<'_>, sets: &Sets) -> Result<Condition> {
    Ok(match value.key() {
        "family" => Condition::Family(value.families()?),
        "prefix" => Condition::Prefix(vec![Arc::new(value.list()?.into())]),
        "prefix-set" => {
            let named = value.items().map(|name| Ok(sets.find(name)?.1.clone()));
            Condition::Prefix(named.collect::<Result<_>>()?)
        }
        "as-path" => Condition::AsPath(value.list()?),
        "origin-as" => Condition::OriginAs(value.list()?.into_iter().collect()),
        "next-hop" => Condition::NextHop(value.items().map(network).collect::<Result<_>>()?),
        _ => Condition::Community(patterns(value)?),
    })
}

fn edits(value: Value<'_>) -> Result<Vec<Edit>> {
    let edit = match value.key() {
        "remove-private-as" | "remove-med" if !value.flag()? => return Ok(Vec::new()),
        "remove-private-as" => Edit::RemovePrivateAs,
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

/// Patterns of the kind that the key names.
fn patterns(value: Value<'_>) -> Result<Vec<CommunityPattern>> {
    use CommunityKind::{Extended, Large, RouteTarget, Standard};
    let kinds = [("large", Large), ("extended", Extended), ("route-target", RouteTarget)];
    let kind = kinds
        .iter()
        .find(|(word, _)| value.key().contains(word))
        .map_or(Standard, |&(_, kind)| kind);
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
