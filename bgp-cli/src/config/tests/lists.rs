//! The files of prefix sets and AS sets, in each form that `bgpq4` writes.

use bgp_rib::policy::{Condition, Filter};
use bgp_wire::Asn;

use super::*;

/// The condition that names a set which has a file with this text.
fn set(kind: &str, keys: &str, text: &str) -> Result<Condition, String> {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("list"), text).unwrap();
    let key = if kind == "asn" { "origin-as-in" } else { "prefix-set" };
    let body = format!(
        "{HEAD}{PEER}import = 'p'\n[[{kind}-set]]\nname = 's'\nfile = 'list'\n{keys}\n\
         [[policy]]\nname = 'p'\nrule = [{{ {key} = 's', action = 'accept' }}]"
    );
    let mut loaded = parse(directory.path().join("bgp.toml"), &body).map_err(|it| it.message())?;
    let Some(Filter::Rules(policy)) = loaded.config.peers.remove(0).import else { panic!() };
    Ok(policy.rules()[0].conditions[0].clone())
}

fn prefixes(keys: &str, text: &str) -> Result<Vec<String>, String> {
    let Condition::Prefix(sets) = set("prefix", keys, text)? else { panic!() };
    Ok(sets[0].ranges().iter().map(ToString::to_string).collect())
}

#[test]
fn prefixes_are_read_in_the_forms_of_cisco_and_bird_and_from_one_line() {
    let expected =
        prefixes("", "192.0.2.0/24\n198.51.100.0/22 le 24\n2001:db8::/32 ge 40 le 48\n").unwrap();
    assert_eq!(expected.len(), 3);
    for text in [
        "no ip prefix-list X\nip prefix-list X permit 192.0.2.0/24\n\
         ip prefix-list X seq 2 permit 198.51.100.0/22 le 24\n\
         no ipv6 prefix-list X\nipv6 prefix-list X permit 2001:db8::/32 ge 40 le 48\n",
        "X = [\n    192.0.2.0/24,\n    198.51.100.0/22{22,24}\n];\ndefine Y = [ 2001:db8::/32{40,48} ];\n",
        "192.0.2.0/24 198.51.100.0/22 le 24, 2001:db8::/32^40-48 \n",
    ] {
        assert_eq!(prefixes("", text).as_ref(), Ok(&expected), "{text}");
    }
}

#[test]
fn empty_result_is_an_empty_set_but_an_empty_file_needs_leave() {
    let nothing = "no ip prefix-list X\n! the list is empty\nip prefix-list X deny 0.0.0.0/0\n";
    assert_eq!(
        [prefixes("", nothing), prefixes("allow-empty = true", "")],
        [Ok(vec![]), Ok(vec![])]
    );
    assert!(prefixes("", "").unwrap_err().contains("allow-empty = true"));
    assert!(set("asn", "", "\n").unwrap_err().contains("allow-empty = true"));
}

#[test]
fn list_that_would_be_misread_is_refused() {
    for (kind, text, words) in [
        ("prefix", "X = [\n    192.0.2.0/24,\n", "may be cut short"),
        ("asn", "X = [ 1,\nY = [ 2 ];\n", "may be cut short"),
        ("prefix", "ip prefix-list X deny 10.0.0.0/8\n", "that permit"),
        ("asn", "ip as-path access-list X permit ^1(_1)*$\n", "bgpq4 -t -j"),
        ("asn", "AS-EXAMPLE\n", "bgpq4 -t -j AS-EXAMPLE"),
        ("asn", "{ \"X\": [ { \"prefix\": \"192.0.2.0/24\" } ] }", "not a list of ASes"),
    ] {
        let message = set(kind, "", text).unwrap_err();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn ases_are_read_from_lines_json_and_birds_form() {
    for text in
        ["AS7 # ours\n9 - 10\n", "{\"X\": [\n  7,9,\n  10\n]}\n", "X = [\n    7, 9,\n    10\n];\n"]
    {
        let Ok(Condition::OriginAsIn(sets)) = set("asn", "", text) else { panic!("{text}") };
        assert_eq!(Vec::from_iter((0..20).filter(|&it| sets[0].contains(Asn(it)))), [7, 9, 10]);
    }
}
