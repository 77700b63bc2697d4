//! Keeps `docs/conformance.md` honest: a test that it names must exist.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn page() -> String {
    fs::read_to_string(workspace().join("docs/conformance.md")).unwrap()
}

/// Keys and commands are spelled with hyphens, so a word with an underscore in code is a test.
fn tests_named_in(text: &str) -> impl Iterator<Item = &str> {
    let code = text.split('`').skip(1).step_by(2);
    code.flat_map(str::split_whitespace).filter(|word| word.contains('_'))
}

fn collect_tests(path: &Path, tests: &mut BTreeSet<String>) {
    if path.is_dir() && !path.ends_with("target") {
        for entry in fs::read_dir(path).unwrap() {
            collect_tests(&entry.unwrap().path(), tests);
        }
    } else if path.extension().is_some_and(|extension| extension == "rs") {
        let source = fs::read_to_string(path).unwrap();
        let functions = source.split("#[test]").skip(1).filter_map(|rest| rest.split_once("fn "));
        let running = functions.filter(|(attributes, _)| !attributes.contains("#[ignore"));
        tests.extend(running.filter_map(|(_, rest)| Some(rest.split_once('(')?.0.to_owned())));
    }
}

#[test]
fn every_test_that_the_conformance_page_names_exists() {
    let mut tests = BTreeSet::new();
    for member in ["bgp-wire", "bgp-fsm", "bgp-rib", "bgp-io-mio", "bgp-cli", "tests"] {
        collect_tests(&workspace().join(member), &mut tests);
    }
    let page = page();
    let unknown: Vec<_> = tests_named_in(&page).filter(|name| !tests.contains(*name)).collect();
    assert!(unknown.is_empty(), "docs/conformance.md names tests that do not exist: {unknown:#?}");
}

#[test]
fn every_rule_and_choice_on_the_conformance_page_names_a_test() {
    let page = page();
    let has_test_column = |table: &&str| table.lines().next().unwrap_or("").ends_with("| Test |");
    let tables: Vec<_> = page.split("\n\n").filter(has_test_column).collect();
    assert!(!tables.is_empty());
    for row in tables.iter().flat_map(|table| table.lines().skip(2)) {
        assert!(tests_named_in(row).next().is_some(), "no test shows {row}");
    }
}
