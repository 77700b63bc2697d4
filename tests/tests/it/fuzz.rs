//! The fuzz targets without a fuzzer: on their seeds, and on every input that once broke a rule.

#[path = "../../fuzz/src/targets/mod.rs"]
mod targets;

use std::path::{Path, PathBuf};
use std::{fs, panic};

#[test]
fn every_seed_is_accepted() {
    for target in targets::ALL {
        let seeds = (target.seeds)();
        assert!(!seeds.is_empty(), "{} has no seeds", target.name);
        let refused = seeds.iter().filter(|seed| !(target.run)(seed));
        let refused: Vec<_> = refused.map(|seed| seed.escape_ascii().to_string()).collect();
        assert!(refused.is_empty(), "{} refuses {refused:#?}", target.name);
    }
}

/// Each file lies in its target's directory, and is named after the rule that it broke.
#[test]
fn no_past_finding_breaks_its_rule_again() {
    let directories = entries(&Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/regressions"));
    let mut broken = Vec::new();
    for directory in directories {
        let target = targets::ALL.iter().find(|target| directory.ends_with(target.name));
        let run = target.expect("a directory is named after a target").run;
        for path in entries(&directory) {
            let input = fs::read(&path).unwrap();
            broken.extend(panic::catch_unwind(|| run(&input)).is_err().then_some(path));
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

fn entries(directory: &Path) -> Vec<PathBuf> {
    fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()).collect()
}
