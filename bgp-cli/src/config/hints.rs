//! What to write for a key that operators bring from other routers, or put in the wrong table.
//!
//! The table that has a key of the same name is often not the cure: `local-pref` on a peer is meant for
//! the routes that it sends, and has nothing to do with `[[route]]`.

use super::lookalike;

/// On a peer, these mean a change to routes: the other words, the key of a rule, and the direction.
const EDITS: &[(&[&str], &str, &str)] = &[
    (
        &["local-pref", "localpref", "local-preference", "preference", "weight"],
        "set-local-pref = 200",
        "import",
    ),
    (&["med", "metric", "metric-out"], "set-med = 10", "export"),
    (&["origin"], "set-origin = \"igp\"", "export"),
    (&["prepend", "as-path", "as-path-prepend", "prepend-self"], "prepend = 2", "export"),
    (&["community", "communities"], "add-communities = \"65000:1\"", "import or export"),
    (
        &["large-community", "large-communities"],
        "add-large-communities = \"65000:1:2\"",
        "import or export",
    ),
    (
        &["extended-community", "extended-communities"],
        "add-extended-communities = \"origin:65000:1\"",
        "import or export",
    ),
    (&["route-target", "route-targets"], "add-route-targets = \"65000:1\"", "import or export"),
    (&["remove-private-as", "remove-private"], "remove-private-as = true", "export"),
    (&["prefix-set", "prefix-list", "prefixes"], "prefix-set = \"customers\"", "import or export"),
];

/// Other words for the keys of a peer, and what to write instead.
const OF_PEERS: &[(&[&str], &str)] = &[
    (&["remote-as", "peer-as", "as"], "asn"),
    (&["neighbor", "neighbour", "ip", "peer-address", "remote-address"], "address"),
    (
        &["prefix"],
        "range for the addresses that may dial us, or announce the prefix in a [[route]]",
    ),
    (&["family", "address-family", "afi-safi"], "families"),
    (&["peer-group", "template"], "group"),
    (&["source", "update-source", "source-address"], "local-address"),
    (&["shutdown", "enabled"], "disabled = true to keep it down"),
    (&["next-hop-self"], "next-hop = \"self\""),
    (&["policy", "filter", "route-map"], "import or export, with the name of a [[policy]]"),
    (&["allowas-in"], "allow-own-as"),
    (&["local-as"], "local-asn"),
    (&["default-originate"], "default-route"),
    (&["maximum-prefix", "prefix-limit"], "max-prefixes"),
    (&["md5", "auth-password"], "password"),
    (&["rd"], "vrf, with the name of a [[vrf]] that has the rd"),
];

/// The same for a rule, where the keys of a route are the likeliest slips.
const OF_RULES: &[(&[&str], &str)] = &[
    (&["local-pref", "localpref", "local-preference"], "set-local-pref to change it"),
    (&["med", "metric"], "set-med to change it"),
    (&["origin"], "set-origin to change it, or origin-as to match the AS that a path ends with"),
    (&["communities"], "community to match, or add-communities to add"),
    (&["large-communities"], "large-community to match, or add-large-communities to add"),
    (&["extended-communities"], "extended-community to match, or add-extended-communities to add"),
    (&["route-targets"], "route-target to match, or add-route-targets to add"),
    (&["families"], "family"),
    (&["prefixes", "prefix-list"], "prefix, or prefix-set with the name of a [[prefix-set]]"),
    (&["asn", "asns"], "origin-as, or as-path"),
];

/// The cure for a `word` that is no key of the table with this title, if it is a well-known slip.
pub(super) fn for_key(title: &str, word: &str) -> Option<String> {
    let word = lookalike::fold(word).trim().to_lowercase().replace('_', "-");
    let instead = |table: &[(&[&str], &str)]| {
        let (_, cure) = table.iter().find(|(words, _)| words.contains(&word.as_str()))?;
        Some(format!("use {cure}"))
    };
    let by_policy = |naming: &dyn Fn(&str) -> String| {
        let bare = word.trim_start_matches("set-").trim_start_matches("add-");
        let (_, key, direction) = EDITS.iter().find(|(words, ..)| words.contains(&bare))?;
        Some(format!(
            "a policy does that, so write a [[policy]] with rule = [{{ {key}, action = \"accept\" }}] \
             and name it in {}",
            naming(direction)
        ))
    };
    match title {
        "[[peer]]" | "[[group]]" => instead(OF_PEERS).or_else(|| by_policy(&str::to_owned)),
        "[[vrf]]" if word.starts_with("route-target") => {
            Some("use import-targets and export-targets".to_owned())
        }
        "[[vrf]]" => by_policy(&str::to_owned),
        "[[redistribute]]" => by_policy(&|_| "policy".to_owned()),
        "[[rpki.cache]]" if ["port", "host", "remote"].contains(&word.as_str()) => {
            Some("write it in address, as in \"rpki.example.net:3323\"".to_owned())
        }
        "[[rpki.cache]]"
            if ["refresh", "retry", "expire"].iter().any(|it| word.starts_with(it)) =>
        {
            Some("the cache sets that interval, so configure it there".to_owned())
        }
        "[[policy.rule]]" => instead(OF_RULES),
        "[[policy]]" => instead(OF_RULES).map(|cure| format!("in a [[policy.rule]], {cure}")),
        _ => None,
    }
}
