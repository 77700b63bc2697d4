//! `[[policy]]`, and the chain of policies that a key such as `import` names.

use bgp_fsm::RemoteAsn;
use bgp_rib::policy::{Condition, Edit, Filter, Rule, RuleAction, RulePolicy};
use bgp_rib::{PeerAddress, PeerConfig};
use bgp_wire::Asn;

use super::error::{Result, nearest};
use super::named::Named;
use super::rule::{self, Sets};
use super::schema::{ASN_SET, CONDITIONS, EDITS, POLICY, PREFIX_SET, RULE, UNLESS};
use super::source::Place;
use super::table::Table;
use super::value::Value;
use super::vars::{Binding, LOCAL_AS, OpenValue, PEER_ADDRESS, PEER_AS, Vars};
use super::{asn_set, prefix_set};

/// The most policies in one chain.
const MAX_CHAIN: usize = 64;

const VERDICTS: [(&str, bool); 2] = [("accept", true), ("reject", false)];
const ACTIONS: [(&str, RuleAction); 3] = [
    ("accept", RuleAction::Accept),
    ("reject", RuleAction::Reject),
    ("continue", RuleAction::Continue),
];

/// The policies of a configuration, and the sets that they name.
pub(super) struct Policies {
    local_asn: Asn,
    sets: Sets,
    all: Named<Policy>,
}

/// Whom a policy is for, which says what its variables stand for.
#[derive(Clone, Copy)]
pub(super) enum User<'a> {
    Peer(&'a PeerConfig, &'a Vars),
    /// A VRF, a redistribution or the kernel.
    Speaker,
    /// A search of the tables, where the peer is that of each route.
    Search,
}

enum Policy {
    /// It has no variables, so all who name it alone share this.
    Plain(Filter),
    Open(RulePolicy, Vec<OpenRule>),
}

/// A rule whose values may have variables.
struct OpenRule {
    /// Its name and its action.
    head: Rule,
    /// Each with whether it stands under `unless`.
    conditions: Vec<(bool, Part<Condition>)>,
    edits: Vec<Part<Vec<Edit>>>,
}

enum Part<T> {
    Plain(T),
    Open(OpenValue),
}

impl Policies {
    pub(super) fn read(top: &Table<'_>, local_asn: Asn) -> Result<Self> {
        let sets = Sets { prefixes: prefix_set::read_all(top)?, asns: asn_set::read_all(top)? };
        let all = Named::read(top, "policy", POLICY, |name, table| {
            Policy::read(name, &table, &sets, local_asn)
        })?;
        Ok(Self { local_asn, sets, all })
    }

    pub(super) fn none(local_asn: Asn) -> Self {
        let sets = Sets { prefixes: Named::none(PREFIX_SET), asns: Named::none(ASN_SET) };
        Self { local_asn, sets, all: Named::none(POLICY) }
    }

    /// The conditions of a table that has nothing else.
    pub(super) fn search(&self, table: &Table<'_>) -> Result<Vec<Condition>> {
        let conditions = OpenRule::read_conditions(table, &self.sets, self.local_asn)?;
        let rule = OpenRule { head: Rule::accept(), conditions, edits: Vec::new() };
        let lookup = |key: &str, name: &str| User::Search.lookup(key, name, self.local_asn);
        Ok(rule.close(&self.sets, lookup)?.conditions)
    }

    /// `"accept"`, `"reject"`, a policy's name, or a list of these.
    pub(super) fn find(&self, value: Value<'_>, user: User<'_>) -> Result<Filter> {
        let mut links = Vec::new();
        for name in self.names(value)? {
            links.push(match self.link(name)? {
                Policy::Plain(filter) => filter.clone(),
                Policy::Open(head, rules) => self.instantiate(head, rules, user)?.into(),
            });
        }
        if links.len() == 1 {
            return Ok(links.remove(0));
        }
        let link = |filter| match filter {
            Filter::Rules(policy) => RulePolicy::clone(&policy),
            Filter::Accept => RulePolicy::accepting("accept"),
            _ => RulePolicy::rejecting("reject"),
        };
        Ok(RulePolicy::chain(links.into_iter().map(link)).into())
    }

    /// Checks the names of a group's chain. Its variables may be left to the peers.
    pub(super) fn check_names(&self, value: Value<'_>) -> Result<()> {
        self.names(value)?.into_iter().try_for_each(|name| self.link(name).map(drop))
    }

    /// What is allowed but probably not meant, once everything that can name a policy has been read.
    pub(super) fn doubts<'a>(&self, top: &Table<'a>) -> Result<Vec<(Place<'a>, String)>> {
        let mut doubts = self.all.unused(top, "policy", POLICY)?;
        doubts.extend(self.sets.prefixes.unused(top, "prefix-set", PREFIX_SET)?);
        doubts.extend(self.sets.asns.unused(top, "asn-set", ASN_SET)?);
        for table in top.tables("policy", POLICY)? {
            let decides_all = |rule: &Table<'_>| {
                let action = rule.get("action").and_then(|action| action.choice(&ACTIONS).ok());
                action != Some(RuleAction::Continue)
                    && CONDITIONS.iter().chain(&["unless"]).all(|key| rule.get(key).is_none())
            };
            let rules = table.tables("rule", RULE)?;
            if let Some(index) = rules.iter().position(decides_all)
                && let Some(next) = rules.get(index + 1)
            {
                let text = format!(
                    "this rule is never tried, since rule {} before it has no condition and decides every route; move it up, or give that one a condition",
                    index + 1
                );
                doubts.push((next.place_of("action"), text));
            }
        }
        Ok(doubts)
    }

    fn names<'a>(&self, value: Value<'a>) -> Result<Vec<Value<'a>>> {
        let names: Vec<_> = value.items().collect();
        match names.len() {
            0 => Err(value.error("the list is empty; name a policy, or \"accept\" or \"reject\"")),
            1..=MAX_CHAIN => Ok(names),
            _ => Err(value.error(format!("a chain has at most {MAX_CHAIN} policies; join some"))),
        }
    }

    fn link(&self, name: Value<'_>) -> Result<&Policy> {
        match name.choice(&VERDICTS) {
            Ok(true) => Ok(&Policy::Plain(Filter::Accept)),
            Ok(false) => Ok(&Policy::Plain(Filter::Reject)),
            Err(_) => Ok(self.all.find_or(name, &VERDICTS.map(|(word, _)| word))?.1),
        }
    }

    fn instantiate(
        &self,
        head: &RulePolicy,
        rules: &[OpenRule],
        user: User<'_>,
    ) -> Result<RulePolicy> {
        let mut policy = head.clone();
        for (number, rule) in (1..).zip(rules) {
            let rule = rule
                .close(&self.sets, |key, name| user.lookup(key, name, self.local_asn))
                .map_err(|error| {
                let rule =
                    rule.head.name.as_ref().map_or(format!("{number}"), |name| format!("{name:?}"));
                let place = format!("in policy {:?}, rule {rule}", head.name());
                match user {
                    User::Peer(peer, _) => {
                        error.with_note(&format!("for peer {}, {place}", peer.address))
                    }
                    User::Speaker | User::Search => error.with_note(&place),
                }
            })?;
            policy = policy.with_rule(rule);
        }
        Ok(policy)
    }
}

impl User<'_> {
    /// What a variable stands for in the value of a key, or why it stands for nothing.
    fn lookup(self, key: &str, name: &str, local_asn: Asn) -> std::result::Result<Binding, String> {
        let text = match (name, self) {
            (LOCAL_AS, Self::Peer(peer, _)) => {
                peer.session.local_asn.map_or(local_asn, |local| local.asn).to_string()
            }
            (LOCAL_AS, _) => local_asn.to_string(),
            (_, Self::Speaker) => {
                return Err(format!(
                    "${name} needs a peer, and this policy is also named where there is none; give that place a policy of its own"
                ));
            }
            (PEER_AS | PEER_ADDRESS, _) if rule::takes_templates(key) => format!("${name}"),
            (_, Self::Search) => {
                return Err(format!("${name} has no value here; write what it stands for"));
            }
            (PEER_AS, Self::Peer(peer, _)) => match peer.session.remote_asn {
                RemoteAsn::Exact(asn) => asn.to_string(),
                _ => {
                    return Err(format!(
                        "this key needs ${name} before any session is up; give the peer's asn as a number"
                    ));
                }
            },
            (PEER_ADDRESS, Self::Peer(peer, _)) => match peer.address {
                PeerAddress::Ip(address) => address.to_string(),
                PeerAddress::Scoped(address, _) => address.to_string(),
                _ => {
                    return Err(format!(
                        "this key needs ${name} before any session is up; give the peer an address"
                    ));
                }
            },
            (_, Self::Peer(_, vars)) => {
                return vars.get(name).cloned().ok_or_else(|| {
                    let near = nearest(name, vars.names().chain([PEER_AS, PEER_ADDRESS, LOCAL_AS]));
                    let near = near.map(|near| format!(", or did you mean ${near}?")).unwrap_or_default();
                    format!("${name} is not set; give the peer or its group vars = {{ {name} = \"…\" }}{near}")
                });
            }
        };
        Ok(Binding::One(text))
    }
}

impl Policy {
    fn read(name: &str, table: &Table<'_>, sets: &Sets, local_asn: Asn) -> Result<Self> {
        if let Some(value) = table.get("name").filter(|value| value.choice(&VERDICTS).is_ok()) {
            return Err(value.error(format!("{name:?} is a built-in policy; choose another name")));
        }
        let head = match table.get("default").map(|value| value.choice(&ACTIONS)).transpose()? {
            Some(RuleAction::Accept) => RulePolicy::accepting(name),
            Some(RuleAction::Continue) => RulePolicy::continuing(name),
            _ => RulePolicy::rejecting(name),
        };
        let rules = table.tables("rule", RULE)?;
        let rules = rules
            .iter()
            .map(|rule| OpenRule::read(rule, sets, local_asn))
            .collect::<Result<Vec<_>>>()?;
        if rules.iter().any(OpenRule::has_variables) {
            return Ok(Self::Open(head, rules));
        }
        let mut policy = head;
        for rule in &rules {
            policy =
                policy.with_rule(rule.close(sets, |_, _| unreachable!("it has no variables"))?);
        }
        Ok(Self::Plain(policy.into()))
    }
}

impl OpenRule {
    fn read(table: &Table<'_>, sets: &Sets, local_asn: Asn) -> Result<Self> {
        let action = table.require("action", "\"accept\", \"reject\" or \"continue\"")?;
        let mut head = Rule::new(action.choice(&ACTIONS)?);
        head.name = table.get("name").map(Value::name).transpose()?;
        let (conditions, mut edits) = (Self::read_conditions(table, sets, local_asn)?, Vec::new());
        for value in EDITS.iter().filter_map(|key| table.get(key)) {
            if head.action == RuleAction::Reject {
                return Err(value.error(
                    "a rule that rejects changes nothing; remove the key, or change the action",
                ));
            }
            edits.push(Part::read(value, sets, local_asn, rule::edits)?);
        }
        Ok(Self { head, conditions, edits })
    }

    fn read_conditions(
        table: &Table<'_>,
        sets: &Sets,
        local_asn: Asn,
    ) -> Result<Vec<(bool, Part<Condition>)>> {
        let unless = table.get("unless").map(|value| Table::of(value, UNLESS)).transpose()?;
        let mut conditions = Vec::new();
        for (is_negated, table) in
            [(false, table)].into_iter().chain(unless.iter().map(|it| (true, it)))
        {
            for value in CONDITIONS.iter().filter_map(|key| table.get(key)) {
                let part =
                    Part::read(value, sets, local_asn, |value| rule::condition(value, sets))?;
                conditions.push((is_negated, part));
            }
        }
        Ok(conditions)
    }

    fn has_variables(&self) -> bool {
        self.conditions.iter().any(|(_, part)| matches!(part, Part::Open(_)))
            || self.edits.iter().any(|part| matches!(part, Part::Open(_)))
    }

    /// The rule with its variables replaced. `lookup` takes a key and the name of a variable.
    fn close(
        &self,
        sets: &Sets,
        lookup: impl Fn(&str, &str) -> std::result::Result<Binding, String>,
    ) -> Result<Rule> {
        let mut rule = self.head.clone();
        for (is_negated, part) in &self.conditions {
            let condition = part.close(&lookup, |value| rule::condition(value, sets))?;
            rule.conditions.push(if *is_negated {
                Condition::Not(condition.into())
            } else {
                condition
            });
        }
        for part in &self.edits {
            rule.edits.extend(part.close(&lookup, rule::edits)?);
        }
        Ok(rule)
    }
}

impl<T: Clone> Part<T> {
    fn read(
        value: Value<'_>,
        sets: &Sets,
        local_asn: Asn,
        read: impl Fn(Value<'_>) -> Result<T>,
    ) -> Result<Self> {
        let Some(open) = OpenValue::new(value, |name| sets.has(value.key(), name))? else {
            return read(value).map(Self::Plain);
        };
        // A mistake must show even while no peer uses the policy.
        if rule::takes_templates(open.key()) && open.has_only(&[LOCAL_AS, PEER_AS, PEER_ADDRESS]) {
            let text = |name: &str| {
                if name == LOCAL_AS { local_asn.to_string() } else { format!("${name}") }
            };
            open.read(|name| Ok(Binding::One(text(name))), read)?;
        }
        Ok(Self::Open(open))
    }

    fn close(
        &self,
        lookup: impl Fn(&str, &str) -> std::result::Result<Binding, String>,
        read: impl FnOnce(Value<'_>) -> Result<T>,
    ) -> Result<T> {
        match self {
            Self::Plain(plain) => Ok(plain.clone()),
            Self::Open(open) => open.read(|name| lookup(open.key(), name), read),
        }
    }
}
