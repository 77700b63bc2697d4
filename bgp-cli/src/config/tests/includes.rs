//! A configuration in several files.

use std::fs;
use std::os::unix::fs::symlink;

use super::*;

/// Loads `bgp.toml`, which has `body` after its two first lines, from a directory with these files.
fn load_with(body: &str, files: &[(&str, &str)]) -> Result<Loaded, LoadError> {
    // The directory's own name is no pattern.
    let directory = tempfile::Builder::new().prefix(".a[1]*").tempdir().unwrap();
    for (name, text) in [("bgp.toml", &*format!("{HEAD}{body}"))].iter().chain(files) {
        let path = directory.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        match text.strip_prefix("-> ") {
            Some(target) => symlink(target, path).unwrap(),
            None => fs::write(path, text).unwrap(),
        }
    }
    load(directory.path().join("bgp.toml"))
}

fn member(number: u8, keys: &str) -> String {
    format!("[[peer]]\naddress = '127.0.0.{number}'\nasn = 65000\n{keys}\n")
}

#[test]
fn files_together_are_the_configuration_that_one_file_would_be() {
    let group = "[[group]]\nname = 'g'\nimport = 'p'\n";
    let policy = "[[policy]]\nname = 'p'\nrule = { prefix-set = 's', action = 'accept' }\n";
    let set = "[[prefix-set]]\nname = 's'\n";
    let (two, three) = (member(2, "group = 'g'"), member(3, "password-file = 'three.key'"));
    let split = load_with(
        &format!("include = ['peers/*.toml', 'peers/a.toml']\n{group}{}", member(9, "")),
        &[
            ("peers/b.toml", &three),
            ("peers/three.key", "hunter2"),
            ("peers/a.toml", &format!("include = '../policy/**/*.toml'\n{two}")),
            ("peers/.#a.toml", "-> an editor's lock"),
            ("peers/a.toml~", "an editor's copy"),
            ("peers/old.toml/notes", ""),
            ("policy/p.toml", &format!("{policy}[kernel]\n")),
            ("policy/sets/s.toml", &format!("{set}file = 's.txt'")),
            ("policy/sets/s.txt", "10.0.0.0/8"),
        ],
    );
    let three = member(3, "password = 'hunter2'");
    let whole = format!(
        "{group}{}{two}{three}{policy}{set}prefixes = '10.0.0.0/8'\n[kernel]",
        member(9, "")
    );
    let split = split.unwrap();
    assert_eq!(split.config, loaded(&whole).config);
    assert!(split.kernel.is_some() && split.warnings.is_empty());
}

#[test]
fn each_fault_names_the_file_and_the_line_that_hold_it() {
    let two = member(2, "");
    for (body, other, file, line, cause) in [
        ("include = 'absent.toml'", "", "bgp.toml", 3, "absent.toml cannot be read"),
        ("include = 'absent/*.toml'", "", "bgp.toml", 3, "absent cannot be read"),
        ("include = 'd/*.toml'", "-> gone", "bgp.toml", 3, "a.toml cannot be read"),
        ("include = 'd'", "", "bgp.toml", 3, "write \"d/*.toml\""),
        ("include = 'd/[a'", "", "bgp.toml", 3, "no pattern"),
        ("include = ''", "", "bgp.toml", 3, "it is empty"),
        ("include = '/dev/null'", "", "bgp.toml", 3, "no regular file"),
        ("include = 'bgp.toml'", "", "bgp.toml", 3, "circular"),
        ("include = 'd/a.toml'", "\ninclude = '../bgp.toml'", "a.toml", 2, "a.toml includes "),
        ("include = 'd/a.toml'", "-> ../bgp.toml", "bgp.toml", 3, "circular"),
        ("include = 'd/a.toml'", "\n\n[[peer]\n", "a.toml", 3, "not valid TOML"),
        ("include = 'd/a.toml'", "name = 'x'", "a.toml", 1, "only tables"),
        ("include = 'd/a.toml'", "listen = []", "a.toml", 1, "only tables"),
        ("include = 'd/a.toml'", &member(2, "port = 0"), "a.toml", 4, "from 1 to 65535"),
        ("include = 'd/a.toml'", &member(2, "hold-time = 2"), "a.toml", 4, "3 to 65535"),
        (&format!("include = 'd/a.toml'\n{two}"), &two, "a.toml", 2, "bgp.toml:5"),
        ("include = 'd/a.toml'\n[kernel]", "\n[kernel]", "a.toml", 2, "bgp.toml:4"),
        (
            "include = 'd/*'\n[[group]]\nname = 'g'",
            "[[group]]\nname = 'G'",
            "a.toml",
            2,
            "bgp.toml:5",
        ),
        (
            "include = 'd/*'\n[[route]]\nprefix = '::/0'",
            "[[route]]\nprefix = '::/0'",
            "a.toml",
            2,
            "bgp.toml:5",
        ),
        (
            "include = 'd/*'\n[[group]]\nname = 'g'\nhold-time = 1",
            &member(2, "group = 'g'"),
            "bgp.toml",
            6,
            "3 to",
        ),
        (&format!("{two}include = 'd/a.toml'"), "", "bgp.toml", 7, "belongs in the top level"),
    ] {
        let error = load_with(body, &[("d/a.toml", other)]).expect_err(body);
        assert!(error.path().ends_with(file) && error.line() == Some(line), "{error}");
        assert!(error.message().contains(cause) && error.each().count() == 1, "{error}");
    }
}

#[test]
fn files_nest_sixteen_deep_and_no_deeper() {
    let nest = |depth: usize| {
        let text = |n| if n < depth { format!("include = '{}'", n + 1) } else { member(2, "") };
        let files: Vec<_> = (1..=depth).map(|n| (n.to_string(), text(n))).collect();
        load_with("include = '1'", &Vec::from_iter(files.iter().map(|(a, b)| (&**a, &**b))))
    };
    assert_eq!(nest(16).unwrap().config.peers.len(), 1);
    let error = nest(17).unwrap_err();
    assert!(
        error.path().ends_with("16") && error.message().contains("17 is nested too deep"),
        "{error}"
    );
}

#[test]
fn pattern_passes_over_its_own_file_and_warns_if_it_matches_no_other() {
    let found = load_with("include = '*.toml'", &[("a.toml", &member(2, ""))]).unwrap();
    assert!(found.config.peers.len() == 1 && found.warnings.is_empty());
    let found = load_with("include = '*.toml'", &[]).unwrap().warnings;
    assert!(found.len() == 1 && found[0].message.contains("no file matches"), "{found:?}");
}

#[test]
fn warning_names_the_included_file() {
    let found = load_with("include = 'a'", &[("a", "\n[[policy]]\nname = 'p'")]).unwrap().warnings;
    assert!(found.len() == 1 && found[0].path.ends_with("a") && found[0].line == 3, "{found:?}");
}

#[test]
fn empty_file_is_a_warning_unless_it_has_a_comment() {
    let found = load_with("include = ['a', 'b']", &[("a", "\n"), ("b", "# none yet")]).unwrap();
    let found = found.warnings;
    assert!(found.len() == 1 && found[0].message.contains("a is empty"), "{found:?}");
}
