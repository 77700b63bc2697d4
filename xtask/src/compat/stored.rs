//! Serialised configurations and commands. A release's traces hold them as its library wrote them.

use std::fs::{self, File};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::api::Users;
use super::compare::lost_of_stored;
use super::release::{Release, files_in, read};
use crate::lab::output;

/// "BGPTRACE" and the version.
const HEADER_LEN: usize = 10;

/// The defaults of a peer that were wrong: the field, its released value and today's.
const CORRECTED_DEFAULTS: &[(&str, &str, &str)] = &[
    // A link-local next hop of a VPN route goes after `::` (RFC 4659 §3.2.1.1).
    ("link_local_form", "Twice", "Auto"),
];

/// Today's crates load each stored value, and write all of it again. Merely loading would not be
/// enough, because a renamed field takes its default in silence.
pub(super) fn check(release: &Release) -> Result<()> {
    let mut traces = files_in(&release.recorded(), "trace")?;
    traces.extend(release.files(".trace")?.iter().map(|file| release.tree().join(file)));
    let mut values = Vec::new();
    for trace in traces {
        values.extend(values_in(&trace)?);
    }
    for line in read(&release.tree().join("bgp-io-mio/src/trace/version-1.jsonl"))?.lines() {
        values.push(json!({ "Command": line.parse::<Value>()? }));
    }
    let input = release.scratch("stored.json");
    fs::write(&input, json!(values).to_string())?;
    let mut reload = Users::new(release)?.cargo("run --quiet --package users --bin reload");
    let again: Value = output(reload.stdin(File::open(input)?))?.parse()?;
    let lost = lost_of_stored(&json!(values), &again);
    ensure!(lost.is_empty(), "after loading and storing, {}", lost.join(", "));
    Ok(())
}

/// A trace starts with the configuration that the program made of its file. So the traces that
/// today's program wrote into `dir` show whether each key and each default keeps its meaning.
pub(super) fn check_meaning(release: &Release, dir: &Path) -> Result<()> {
    for old in files_in(&release.recorded(), "trace")? {
        let name = old.strip_prefix(release.recorded())?;
        let start = |trace: &Path| -> Result<Value> {
            let (_, payload) = records(trace)?.into_iter().next().context("a trace is empty")?;
            Ok(serde_json::from_slice::<Value>(&payload)?["config"].take())
        };
        let lost = lost_of_stored(&corrected(start(&old)?), &corrected(start(&dir.join(name))?));
        ensure!(lost.is_empty(), "in the configuration of {}, {}", name.display(), lost.join(", "));
    }
    Ok(())
}

/// A trace's configuration, with today's value in place of each default that was corrected.
fn corrected(mut stored: Value) -> Value {
    for peer in stored["config"]["peers"].as_array_mut().into_iter().flatten() {
        for &(field, released, today) in CORRECTED_DEFAULTS {
            if peer[field] == released {
                peer[field] = today.into();
            }
        }
    }
    stored
}

/// Each value is under the name of its type, as the program `reload` takes it.
fn values_in(trace: &Path) -> Result<Vec<Value>> {
    let mut values = Vec::new();
    for (kind, payload) in records(trace)? {
        let value = || serde_json::from_slice::<Value>(&payload);
        // The kinds are those of `bgp-io-mio/src/trace/call.rs`.
        let configuration = match kind {
            1 => value()?["config"].take(),
            15 => value()?,
            _ => {
                match kind {
                    2 | 3 => values.push(json!({ "Endpoints": value()? })),
                    7 => values.push(json!({ "Command": value()? })),
                    12 => values.push(json!({ "FeedOptions": value()? })),
                    _ => {}
                }
                continue;
            }
        };
        values.push(json!({ "Config": configuration["config"] }));
        let policies = configuration["policies"].as_array().context("a trace has no policies")?;
        values.extend(policies.iter().map(|policy| json!({ "Filter": policy })));
    }
    Ok(values)
}

/// The kind and payload of each record, read without the code that is being checked.
fn records(trace: &Path) -> Result<Vec<(u8, Vec<u8>)>> {
    let bytes = fs::read(trace).with_context(|| format!("reading {}", trace.display()))?;
    let cut = || format!("{} is cut short", trace.display());
    let mut rest = bytes.get(HEADER_LEN..).with_context(cut)?;
    let mut records = Vec::new();
    while let Some(&kind) = rest.split_off_first() {
        let [_elapsed, _number, length] = [(); 3].map(|()| leb128(&mut rest));
        let payload = length.and_then(|length| rest.split_off(..length)).with_context(cut)?;
        records.push((kind, payload.to_vec()));
    }
    Ok(records)
}

fn leb128(input: &mut &[u8]) -> Option<usize> {
    let last = input.iter().position(|&octet| octet < 0x80)?;
    let octets = input.split_off(..=last)?.iter().rev();
    Some(octets.fold(0, |value, octet| value << 7 | usize::from(octet & 0x7f)))
}
