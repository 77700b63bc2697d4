//! RPKI sources and verdicts as text.

use std::io::{self, Write};

use super::peer_text::age;
use super::rpki::{RpkiJson, SourceJson, VerdictJson, VrpJson};
use super::table::{Row, write_table};
use crate::output::{Output, Tone};

/// Writes the counts in force, and a row for each source.
pub(crate) fn write_rpki(out: &mut Output, rpki: &RpkiJson) -> io::Result<()> {
    let counts = rpki.counts;
    writeln!(
        out,
        "in force: {} VRP(s), {} for IPv4 and {} for IPv6, and {} ASPA record(s)",
        counts.vrps, counts.ipv4, counts.ipv6, counts.aspas
    )?;
    if let Some(seconds) = rpki.waiting_seconds {
        writeln!(out, "routes wait for the first records, for at most {} more", age(seconds))?;
    }
    let caches = rpki.caches.iter().map(|cache| {
        let details = [
            or_dash(cache.version),
            or_dash(cache.serial),
            or_dash(cache.expires_seconds.map(age)),
        ];
        source_row(&cache.address, &cache.state, &cache.source, details)
    });
    let files = rpki.files.iter().map(|file| {
        let state = if file.source.error.is_some() { "stale" } else { "loaded" };
        source_row(&file.path, state, &file.source, ["-"; 3].map(String::from))
    });
    let rows: Vec<_> = caches.chain(files).collect();
    if rows.is_empty() {
        return Ok(());
    }
    write_table(out, "", "SOURCE,STATE,IPV4,IPV6,ASPA,AGE,VERSION,SERIAL,EXPIRES IN", &rows)
}

fn source_row(name: &str, state: &str, source: &SourceJson, details: [String; 3]) -> Row {
    let counts = [source.counts.ipv4, source.counts.ipv6, source.counts.aspas];
    let mut cells = vec![name.to_owned(), state.to_owned()];
    cells.extend(counts.map(|count| count.to_string()));
    cells.push(or_dash(source.age_seconds.map(age)));
    cells.extend(details);
    let remarks = Vec::from_iter(source.error.clone());
    Row { cells, tone: source.error.as_ref().map(|_| Tone::Bad), remarks }
}

/// Writes the verdict, and the records that it rests on.
pub(crate) fn write_verdict(out: &mut Output, verdict: &VerdictJson) -> io::Result<()> {
    let VerdictJson { prefix, asn, rpki, vrps, providers } = verdict;
    if let (Some(prefix), Some(asn), Some(state)) = (prefix, asn, rpki) {
        writeln!(out, "{prefix} from AS{asn}: {state}")?;
    }
    let row = |vrp: &VrpJson| {
        let VrpJson { prefix, max_length, asn, sources } = vrp;
        let cells =
            vec![prefix.clone(), max_length.to_string(), asn.to_string(), sources.join(", ")];
        Row { cells, tone: None, remarks: Vec::new() }
    };
    match (prefix, vrps.as_deref().unwrap_or_default()) {
        (None, _) => {}
        (Some(prefix), []) => writeln!(out, "no record covers {prefix}")?,
        (_, vrps) => write_table(
            out,
            "",
            "PREFIX,MAX LENGTH,AS,FROM",
            &Vec::from_iter(vrps.iter().map(row)),
        )?,
    }
    match (asn, providers) {
        (Some(asn), Some(providers)) => {
            let providers: Vec<_> = providers.iter().map(|it| format!("AS{it}")).collect();
            writeln!(out, "the providers of AS{asn}: {}", providers.join(", "))
        }
        (Some(asn), None) if prefix.is_none() => writeln!(out, "AS{asn} has no ASPA record"),
        _ => Ok(()),
    }
}

fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("-".to_owned(), |value| value.to_string())
}
