//! The files themselves: encodings, limits, and those that a configuration names.

use std::fs;

use super::*;

const SET: &str = "import = 'p'\n[[policy]]\nname = 'p'\nrule = { action = 'accept', prefix-set \
     = 's' }\n\
                   [[prefix-set]]\nname = 's'\n";

/// Loads a configuration from a directory that also holds the file `other`.
fn load_beside(keys: &str, other: impl AsRef<[u8]>) -> Result<Loaded, LoadError> {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("other"), other).unwrap();
    fs::write(directory.path().join("bgp.toml"), format!("{HEAD}{PEER}{keys}")).unwrap();
    load(directory.path().join("bgp.toml"))
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn prefix_file_is_plain_lines_or_json_in_any_encoding() {
    let expected = peer(&format!("{SET}prefixes = ['10.0.0.0/8', '2001:db8::/32 ge 40 le 48']"));
    let lines = "# ours\r\n10.0.0.0/8 ; first\r\n\r\n  2001:DB8::/32^40-48";
    let json = r#"{ "four": [ { "prefix": "10.0.0.0\/8", "exact": true } ] }
        { "six": [ { "prefix": "2001:db8::\/32", "exact": false,
                     "greater-equal": 40, "less-equal": 48 } ] }"#;
    for content in [lines.into(), json.into(), utf16(lines), utf16(json)] {
        let found = load_beside(&format!("{SET}file = 'other'"), content).unwrap();
        assert_eq!(found.config.peers[0], expected);
    }
}

#[test]
fn fault_in_a_prefix_file_is_reported_in_that_file() {
    for (content, cause) in [
        (&b"::/0\n10.0.0.1/8\n"[..], "host bits"),
        (b"{ \"a\": [\n{ \"prefix\": \"10.0.0.1/8\" } ] }", "host bits"),
        (b"{ \"a\": [\n{ \"prefix\": ", "bgpq4"),
        (b"::/0 # caf\xe9\n\xa0::/0\n", "save it as UTF-8"),
    ] {
        let error = load_beside(&format!("{SET}file = 'other'"), content).unwrap_err();
        assert!(error.path().ends_with("other") && error.line() == Some(2), "{error}");
        assert!(error.message().contains(cause), "{error}");
    }
}

#[test]
fn missing_or_empty_prefix_file_is_not_an_empty_set() {
    for (name, cause) in [("other", "is empty"), ("absent", "cannot be read")] {
        let error = load_beside(&format!("{SET}file = '{name}'"), "\n").unwrap_err();
        assert!(error.path().ends_with("bgp.toml") && error.message().contains(cause), "{error}");
    }
}

#[test]
fn password_file_gives_its_one_line_and_is_never_quoted() {
    let keys = "password-file = 'other'";
    for content in ["hunter2".into(), "hunter2\r\n".into(), utf16("hunter2\n")] {
        assert_eq!(
            load_beside(keys, content).unwrap().config.peers[0],
            peer("password = 'hunter2'")
        );
    }
    for (content, cause) in [
        ("hunter2\nhunter2".to_owned(), "several lines"),
        ("hunter2".repeat(12), "1 to 80 bytes"),
        ("hunter2".repeat(600), "limit of 4 KiB"),
    ] {
        let error = load_beside(keys, content).unwrap_err();
        assert!(error.message().contains(cause) && error.line() == Some(6), "{error}");
        assert!(!error.to_string().contains("hunter2"));
    }
}

#[test]
fn every_faulty_line_of_a_prefix_file_is_reported_beside_other_mistakes() {
    let error = load_beside(&format!("port = 0\n{SET}file = 'other'"), "x\n::/0\ny\n").unwrap_err();
    let found = Vec::from_iter(error.each().map(|it| (it.path().ends_with("other"), it.line())));
    assert_eq!(found, [(true, Some(1)), (true, Some(3)), (false, Some(6))]);
}

#[test]
fn prefixes_of_all_files_are_counted_before_any_is_read() {
    use crate::config::{
        document::parse::Parser, faults::Faults, prefix_set, source::Source, table::Table,
    };
    let directory = tempfile::tempdir().unwrap();
    let lines = "# see https://example.org/\n10.0.0.0/8\n10.0.0.0/8 ge 24\nip prefix-list A permit 11.0.0.0/8\n";
    fs::write(directory.path().join("a"), lines).unwrap();
    fs::write(directory.path().join("b"), r#"{"b": [{"prefix": "::\/0"}, {"prefix": "1::\/16"}]}"#)
        .unwrap();
    let text = "prefix-set = [{ file = 'a' }, { file = 'a' }, { file = 'b' }, { file = 'absent' }]";
    let faults = Faults::default();
    let documents =
        [Parser::new(&faults).parse(Source::new(&directory.path().join("c"), text)).unwrap()];
    let top = Table::top(&documents, &faults).unwrap();
    assert!(prefix_set::refuse_too_many(&top, 4).is_ok());
    assert!(
        prefix_set::refuse_too_many(&top, 3).unwrap_err().message().contains("limit of 3 prefixes")
    );
}
