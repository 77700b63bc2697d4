//! `--fail` and `--graph`.

use super::*;

fn example(name: &str, flags: &[&str]) -> Output {
    simulate(&examples().join(name), flags)
}

#[test]
fn stopped_speaker_hands_its_route_to_the_standby() {
    let output = example("anycast", &["--json", "--fail", "server-1"]);
    assert_eq!(rows(&output, "speaker", "speaker change"), ["server-1 stopped"]);
    assert_eq!(
        rows(&output, "peer", "speaker change problem"),
        ["router down server-1 is stopped"]
    );
    let expected = ["router changed 127.0.2.11 127.0.2.12"];
    assert_eq!(rows(&output, "route", "speaker change before/next_hop next_hop"), expected);
}

#[test]
fn cut_link_takes_routes_away_on_both_sides() {
    let output = example("ipv4-over-ipv6", &["--json", "--fail", "west,east"]);
    let expected = ["east removed 198.51.100.0/24", "west removed 203.0.113.0/24"];
    assert_eq!(rows(&output, "route", "speaker change prefix"), expected);
    assert_eq!(
        rows(&output, "peer", "problem"),
        ["the link to west is cut", "the link to east is cut"]
    );
}

#[test]
fn failure_that_names_no_speaker_or_no_link_is_a_wrong_call() {
    for (failure, cure) in [("nobody", "use one of client-a"), ("client-a,client-b", "not peers")] {
        let output = example("quickstart", &["--fail", failure]);
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains(cure));
    }
}

#[test]
fn graph_has_one_line_for_each_session_and_a_dotted_one_for_none() {
    let expected = r#"graph LR
  n0["client-a<br>AS 65000"]
  n1["client-b<br>AS 65000<br>stopped"]
  n2["reflector<br>AS 65000"]
  n0 ---|"ipv4-unicast<br>ipv6-unicast"| n2
  n1 -.-|"down"| n2
"#;
    assert_eq!(text(&example("quickstart", &["--graph", "--fail", "client-b"])), expected);
    assert_eq!(text(&example("multisession", &["--graph"])).matches("n0 ---").count(), 2);
}

#[test]
fn name_stays_text_in_a_graph_and_on_a_terminal() {
    let files = [("a", 1, r#"name = "x\"]\n<b>`#;\u001b""#)];
    let expected =
        "graph LR\n  n0[\"x#34;#93;#92;n#60;b#62;#96;#35;#59;#92;u#123;1b#125;<br>AS 1\"]\n";
    assert_eq!(text(&simulate_texts(&files, &["--graph"])), expected);
    assert!(text(&simulate_texts(&files, &[])).starts_with(r#"== x"]\n<b>`#;\u{1b}: AS 1"#));
}
