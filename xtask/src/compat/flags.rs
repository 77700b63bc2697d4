//! The commands and their flags, as a list of facts that are read from `--help`.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use super::release::{Release, read};
use crate::lab::output;

const FILE: &str = "flags.txt";

pub(super) fn record(release: &Release, program: &Path) -> Result<()> {
    let lines: String = facts(program, "bgp")?.into_iter().map(|fact| fact + "\n").collect();
    Ok(fs::write(release.recorded().join(FILE), lines)?)
}

pub(super) fn check(release: &Release, program: &Path) -> Result<()> {
    let (released, today) = (read(&release.recorded().join(FILE))?, facts(program, "bgp")?);
    let lost: Vec<_> = released.lines().filter(|&fact| !today.contains(fact)).collect();
    ensure!(lost.is_empty(), "this is no longer so:\n  {}", lost.join("\n  "));
    Ok(())
}

/// The facts about a command, such as `bgp show`, and about those under it.
fn facts(program: &Path, command: &str) -> Result<BTreeSet<String>> {
    // The short help has one line for each flag.
    let help = output(Command::new(program).args(command.split(' ').skip(1)).arg("-h"))?;
    let mut all = BTreeSet::from([format!("{command} exists")]);
    let mut heading = "";
    for line in help.lines() {
        let Some(entry) = line.strip_prefix("  ").map(str::trim) else {
            heading = line;
            continue;
        };
        let (name, description) = entry.split_once("  ").unwrap_or((entry, ""));
        if heading == "Commands:" && name != "help" {
            all.extend(facts(program, &format!("{command} {name}"))?);
        } else if heading == "Arguments:" || name.starts_with('-') {
            all.extend(about(name, description).iter().map(|fact| format!("{command} {fact}")));
        }
    }
    Ok(all)
}

/// The facts about a flag, whose `name` is like `-f, --format <FORMAT>`, or about an argument.
fn about(name: &str, description: &str) -> Vec<String> {
    let mut facts = Vec::new();
    let mut subject = "ARGUMENT";
    if let Some(start) = name.find("--") {
        let (short, long) = name.split_at(start);
        let value;
        (subject, value) = long.split_at(long.find([' ', '[']).unwrap_or(long.len()));
        facts.extend(short.strip_suffix(", ").map(|short| format!("{short} is {subject}")));
        facts.extend((!value.starts_with(" <")).then(|| format!("{subject} stands alone")));
        facts.extend(value.contains('<').then(|| format!("{subject} takes a value")));
    } else {
        facts.push(format!("takes an {subject}"));
    }
    let bracketed = |label| Some(description.split_once(label)?.1.split_once(']')?.0);
    let values = bracketed("[possible values: ").into_iter().flat_map(|list| list.split(", "));
    facts.extend(values.map(|value| format!("{subject} may be {value}")));
    // A default of several words is a description for people.
    let default = bracketed("[default: ").filter(|default| !default.contains(' '));
    facts.extend(default.map(|default| format!("{subject} is {default} by default")));
    facts
}
