//! The metrics of RPKI records and their sources.

use super::exposition::{Metric, labels, write};
use crate::view::{CacheJson, RpkiJson, SourceJson};

const IN_FORCE: &[Metric<RpkiJson>] = &[
    ("rpki_ipv4_vrps", "IPv4 validated ROA payloads in force.", |it| it.counts.ipv4),
    ("rpki_ipv6_vrps", "IPv6 validated ROA payloads in force.", |it| it.counts.ipv6),
    ("rpki_aspas", "ASPA records in force.", |it| it.counts.aspas),
    ("rpki_waiting", "Whether routes wait for the first records.", |it| {
        it.waiting_seconds.is_some().into()
    }),
];

const UP: &[Metric<bool>] =
    &[("rpki_source_up", "Whether the cache is established, or the file good.", |&it| it.into())];

const SOURCE: &[Metric<SourceJson>] = &[
    ("rpki_source_vrps", "Validated ROA payloads from the source.", |it| it.counts.vrps),
    ("rpki_source_aspas", "ASPA records from the source.", |it| it.counts.aspas),
];

const AGE: &[Metric<u64>] = &[(
    "rpki_source_age_seconds",
    "Time since the cache confirmed its records, or since the file was written.",
    |&it| it,
)];

const CACHE: &[Metric<CacheJson>] = &[
    ("rpki_cache_updates_total", "Queries that have succeeded.", |it| it.updates),
    ("rpki_cache_failures_total", "Times that something went wrong.", |it| it.failures),
];

pub(super) fn render(rpki: &RpkiJson) -> String {
    let named = |name: &str| labels(&[("source", name)]);
    let caches = rpki.caches.iter().map(|it| (named(&it.address), it.is_established(), &it.source));
    let files =
        rpki.files.iter().map(|it| (named(&it.path), it.source.error.is_none(), &it.source));
    let all: Vec<_> = caches.chain(files).collect();
    // A cache without records has no age, and zero would look fresh.
    let ages =
        all.iter().filter_map(|(name, _, it)| Some((name.clone(), it.age_seconds.as_ref()?)));

    let mut out = String::new();
    write(&mut out, IN_FORCE, &[(String::new(), rpki)]);
    write(&mut out, UP, &Vec::from_iter(all.iter().map(|(name, is_up, _)| (name.clone(), is_up))));
    write(&mut out, SOURCE, &Vec::from_iter(all.iter().map(|(name, _, it)| (name.clone(), *it))));
    write(&mut out, AGE, &Vec::from_iter(ages));
    write(&mut out, CACHE, &Vec::from_iter(rpki.caches.iter().map(|it| (named(&it.address), it))));
    out
}
