//! The keys of every kind of table. They stand together so that the error for a misplaced key
//! can name the table in which it belongs.

use super::error::nearest;
use super::hints;

/// One kind of table.
#[derive(Clone, Copy)]
pub(super) struct Schema {
    /// How the file writes its header.
    pub(super) title: &'static str,
    /// Its keys, in lists that schemas can share.
    pub(super) keys: &'static [&'static [&'static str]],
}

impl Schema {
    pub(super) fn keys(self) -> impl Iterator<Item = &'static str> {
        self.keys.iter().copied().flatten().copied()
    }

    /// The key that `word` spells, with `_` for `-` and in any case.
    pub(super) fn find(self, word: &str) -> Option<&'static str> {
        let fold = |byte: u8| if byte == b'_' { b'-' } else { byte.to_ascii_lowercase() };
        self.keys().find(|key| key.bytes().eq(word.trim().bytes().map(fold)))
    }

    /// The key that `word` is most likely a slip for.
    pub(super) fn meant(self, word: &str) -> Option<&'static str> {
        nearest(&word.replace('_', "-"), self.keys())
    }

    /// What to say about a `word` that is no key.
    pub(super) fn unknown(self, word: &str) -> String {
        let title = self.title;
        let others = ALL.iter();
        let home = others.filter(|other| other.title != title).find(|o| o.find(word).is_some());
        if let Some(cure) = hints::for_key(title, word) {
            return format!("{word:?} is not a key of {title}; {cure}");
        }
        let cure = match (home, self.meant(word)) {
            (Some(home), None) => format!("it belongs in {}", home.title),
            (Some(home), Some(key)) => {
                format!("it belongs in {}, or did you mean {key:?}?", home.title)
            }
            (None, Some(key)) => format!("did you mean {key:?}?"),
            (None, None) => format!("its keys are {}", Vec::from_iter(self.keys()).join(", ")),
        };
        format!("{word:?} is not a key of {title}; {cure}")
    }
}

/// Whether a key of the top level names tables of which there may be many, as `[[peer]]` does.
pub(super) fn is_repeatable(key: &str) -> bool {
    let title = format!("[[{key}]]");
    ALL.iter().chain([&GROUP]).any(|schema| schema.title == title)
}

/// Every kind of table, to tell where a stray key belongs.
pub(super) const ALL: &[Schema] = &[
    TOP,
    PEER,
    ROUTE,
    AGGREGATE,
    VRF,
    REDISTRIBUTE,
    POLICY,
    RULE,
    PREFIX_SET,
    ASN_SET,
    KERNEL,
    RPKI,
    CACHE,
    ROUTER_ADVERTISEMENTS,
    GRACEFUL_RESTART,
    MULTISESSION,
    ADD_PATH,
    MAX_PREFIXES,
    DEFAULT_ROUTE,
    CONFEDERATION,
    LOCAL_ASN,
];

pub(super) const TOP: Schema = Schema {
    title: "the top level (before the first table)",
    keys: &[
        &["name", "asn", "router-id", "cluster-id", "listen", "control-socket", "metrics"],
        &["deferral-time", "log-format", "log-level", "kernel", "group", "peer", "route", "vrf"],
        &["redistribute", "prefix-set", "policy", "router-advertisements", "label-range"],
        &["aggregate", "rpki", "state-file", "include", "confederation", "asn-set"],
    ],
};

pub(super) const KERNEL: Schema = Schema {
    title: "[kernel]",
    keys: &[
        &["enabled", "table", "protocol", "metric", "max-paths", "export", "source"],
        &["track-next-hops", "track-vpn-next-hops"],
    ],
};

pub(super) const RPKI: Schema =
    Schema { title: "[rpki]", keys: &[&["files", "slurm", "cache", "startup-wait"]] };
pub(super) const CACHE: Schema =
    Schema { title: "[[rpki.cache]]", keys: &[&["address", "local-address", "max-version"]] };

pub(super) const ROUTER_ADVERTISEMENTS: Schema =
    Schema { title: "[router-advertisements]", keys: &[&["except"]] };

pub(super) const PEER: Schema =
    Schema { title: "[[peer]]", keys: &[PLACES, &["name", "group"], SHARED, SESSION] };
pub(super) const GROUP: Schema = Schema { title: "[[group]]", keys: &[&["name"], SHARED, SESSION] };
/// The ways to say where a peer is. A peer has exactly one of them.
pub(super) const PLACES: &[&str] = &["address", "interface", "range"];
/// The keys that a peer can inherit from its group, beside those of `SESSION`.
const SHARED: &[&str] = &[
    "asn",
    "description",
    "local-address",
    "password",
    "password-file",
    "multihop",
    "ttl-security",
    "fast-failover",
    "import",
    "export",
    "vars",
    "route-reflector-client",
    "route-server-client",
    "next-hop",
    "link-local-form",
    "vrf",
    "site-of-origin",
    "aigp",
    "rpki-community",
    "prefix-sid",
    "max-prefixes",
    "default-route",
    "max-peers",
    "enforce-first-as",
    "allow-own-as",
    "as-override",
    "local-asn",
    "advertisement-interval",
    "default-membership",
    "rtc-wait",
    "disabled",
];

const SESSION: &[&str] = &[
    "port",
    "passive",
    "families",
    "extended-next-hop",
    "add-path",
    "hold-time",
    "keepalive",
    "connect-retry",
    "send-hold-time",
    "delay-open",
    "extended-messages",
    "on-family-error",
    "allow-as-set",
    "role",
    "strict-role",
    "graceful-restart",
    "multisession",
];
pub(super) const GRACEFUL_RESTART: Schema = Schema {
    title: "[peer.graceful-restart]",
    keys: &[&["restart-time", "stale-time", "notification"]],
};
pub(super) const MULTISESSION: Schema = Schema {
    title: "[peer.multisession]",
    keys: &[&["groups", "grouping", "on-conflict", "redirect", "require-redirect"]],
};
pub(super) const ADD_PATH: Schema =
    Schema { title: "[peer.add-path]", keys: &[&["receive", "send", "best"]] };
/// Beside these, each family is a key.
pub(super) const MAX_PREFIXES: Schema =
    Schema { title: "[peer.max-prefixes]", keys: &[&["default", "action", "hold-down", "count"]] };

pub(super) const CONFEDERATION: Schema =
    Schema { title: "[confederation]", keys: &[&["id", "members"]] };
pub(super) const LOCAL_ASN: Schema =
    Schema { title: "[peer.local-asn]", keys: &[&["asn", "no-prepend", "replace-as"]] };

pub(super) const DEFAULT_ROUTE: Schema =
    Schema { title: "[peer.default-route]", keys: &[&["families", "while"]] };

pub(super) const AGGREGATE: Schema = Schema {
    title: "[[aggregate]]",
    keys: &[ROUTE.keys[0], ROUTE.keys[1], ROUTE.keys[2], &["summary-only"]],
};
pub(super) const ROUTE: Schema = Schema {
    title: "[[route]]",
    keys: &[
        &["prefix", "family", "vrf", "rd", "label", "next-hop", "origin", "as-path", "med"],
        &["local-pref", "communities", "large-communities", "extended-communities"],
        &[
            "route-targets",
            "pmsi-tunnel",
            "aigp",
            "label-index",
            "srv6-l3-service",
            "srv6-l2-service",
            "kernel",
        ],
    ],
};

pub(super) const VRF: Schema = Schema {
    title: "[[vrf]]",
    keys: &[
        &["name", "rd", "import-targets", "export-targets", "label", "families"],
        &["import", "export"],
    ],
};
pub(super) const REDISTRIBUTE: Schema =
    Schema { title: "[[redistribute]]", keys: &[&["from", "to", "interfaces", "policy", "label"]] };

pub(super) const PREFIX_SET: Schema =
    Schema { title: "[[prefix-set]]", keys: &[&["name", "prefixes", "file", "allow-empty"]] };
pub(super) const ASN_SET: Schema =
    Schema { title: "[[asn-set]]", keys: &[&["name", "asns", "file", "allow-empty"]] };

pub(super) const POLICY: Schema =
    Schema { title: "[[policy]]", keys: &[&["name", "default", "rule"]] };
pub(super) const RULE: Schema =
    Schema { title: "[[policy.rule]]", keys: &[&["name", "action", "unless"], CONDITIONS, EDITS] };
pub(super) const WHERE: Schema = Schema { title: "--where", keys: &[&["unless"], CONDITIONS] };
pub(super) const UNLESS: Schema = Schema { title: "[policy.rule.unless]", keys: &[CONDITIONS] };
pub(super) const CONDITIONS: &[&str] = &[
    "family",
    "prefix",
    "prefix-set",
    "as-path",
    "as-path-has",
    "origin-as",
    "origin-as-in",
    "community",
    "large-community",
    "extended-community",
    "route-target",
    "community-count",
    "large-community-count",
    "extended-community-count",
    "rpki",
    "aspa",
    "next-hop",
];
/// In the order in which they apply, whatever their order in the file: removals first, so that
/// removing `*` and adding one community replaces them all.
pub(super) const EDITS: &[&str] = &[
    "remove-private-as",
    "remove-med",
    "remove-communities",
    "remove-large-communities",
    "remove-extended-communities",
    "remove-route-targets",
    "add-communities",
    "add-large-communities",
    "add-extended-communities",
    "add-route-targets",
    "set-local-pref",
    "set-med",
    "set-origin",
    "set-next-hop",
    "prepend-first-as",
    "prepend",
];

/// The top level of a file that `bgp add-peer` reads.
pub(super) const ADDED: Schema = Schema { title: "a file of peers", keys: &[&["peer"]] };
