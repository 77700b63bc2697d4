//! What a host's kernel holds, as `ip` prints it.

use std::time::Duration;

use anyhow::{Result, ensure};

use crate::lab::{Host, PATIENCE, output, require, wait, wait_for};

/// The routes of all tables and both IP versions that `selector` picks, one to a line, without
/// the words that say nothing here.
pub(super) fn routes(host: &Host, selector: &str) -> Result<Vec<String>> {
    let mut ip = host.command("ip");
    ip.args(["-oneline", "route", "show", "table", "all"]).args(selector.split(' '));
    let tidy = |line: &str| {
        let line = ["\\", "weight 1", "pref medium"]
            .iter()
            .fold(line.to_owned(), |line, noise| line.replace(noise, " "));
        let mut words: Vec<_> = line.split_whitespace().collect();
        if let Some(at) = words.iter().position(|&word| word == "nhid") {
            words.drain(at..at + 2);
        }
        words.join(" ")
    };
    Ok(output(&mut ip)?.lines().map(tidy).collect())
}

/// Fails unless the routes of `protocol` are exactly these, in any order.
pub(super) fn holds(host: &Host, protocol: &str, expected: &[&str]) -> Result<()> {
    let (mut found, mut expected) =
        (routes(host, &format!("proto {protocol}"))?, expected.to_vec());
    found.sort();
    expected.sort_unstable();
    ensure!(found == expected, "the kernel has {found:#?} instead of {expected:#?}");
    Ok(())
}

/// Waits until the routes under our default protocol number are exactly these.
pub(super) fn installs(host: &Host, expected: &[&str]) -> Result<()> {
    wait("our routes in the kernel", || holds(host, "179", expected))
}

/// Waits until exactly `count` of those routes have `text` in their line.
pub(super) fn installs_many(host: &Host, text: &str, count: usize) -> Result<()> {
    // An unoptimised build on a busy machine needs a millisecond for a route.
    let limit = PATIENCE + Duration::from_millis(count as u64);
    wait_for(limit, &format!("{count} routes with {text:?}"), || {
        let found = routes(host, "proto 179")?.iter().filter(|route| route.contains(text)).count();
        ensure!(found == count, "there are {found}");
        Ok(())
    })
}

/// Waits for an answer to a ping from `source`.
pub(super) fn pings(host: &Host, source: &str, target: &str) -> Result<()> {
    let ping = require("ping", "iputils-ping")?;
    wait(&format!("an answer from {target}"), || {
        output(host.command(&ping).args(["-n", "-c1", "-W1", "-I", source, target])).map(drop)
    })
}
