//! The syntax by example, and the automaton against a matcher that tries every split.

use std::collections::BTreeSet;

use bgp_fsm::Rng;
use bgp_wire::AsPathBuf;

use super::*;

fn matches(pattern: &str, path: &str) -> bool {
    let path: AsPathBuf = path.parse().unwrap();
    pattern.parse::<AsPathPattern>().unwrap().matches(path.as_path())
}

#[test]
fn each_term_matches_what_the_manual_says() {
    for (pattern, yes, no) in [
        ("^$", "", "1"),
        ("65001", "1 65001 2", "1 650012"),
        ("_65001_", "65001", "165001"),
        ("^65001_", "65001 2", "2 65001"),
        ("_AS65001$", "2 65001", "65001 2"),
        ("^1.10$", "65546", "1 10"),
        ("^1+ 2$", "1 1 1 2", "2"),
        ("^1 .? 2$", "1 7 2", "1 7 7 2"),
        ("^1 .* 2$", "1 7 7 2", "1 7 7"),
        ("64512-65534", "1 65534", "1 65535"),
        ("^[1, 5-7 20]$", "6", "8"),
        ("^[^1 2]+$", "3 4", "3 2"),
        ("^(1 2 | 3)+$", "1 2 3 1 2", "1 3"),
        ("^1$|^2 3$", "2 3", "1 3"),
        (".{3,}", "1 2 3", "1 2"),
        ("^.{1,2}$", "1 2", "1 2 3"),
        ("^1 3$", "1 {2,3}", "1 2 3"),
    ] {
        assert!(matches(pattern, yes), "{pattern} on {yes}");
        assert!(!matches(pattern, no), "{pattern} on {no}");
    }
    assert!(matches(".*", ""));
}

#[test]
fn pattern_over_digits_is_refused_rather_than_misread() {
    for text in
        ["^[0-9]+$", "6500[1-3]", "_6500._", "^[1-9][0-9]*$", "65001.*", "_6500(1|2)_", "_.500_"]
    {
        let error = text.parse::<AsPathPattern>().unwrap_err().to_string();
        assert!(error.contains("not digits"), "{error}");
    }
}

#[test]
fn malformed_or_oversized_pattern_is_refused() {
    let deep = format!("{}1{}", "(".repeat(10_000), ")".repeat(10_000));
    let texts = ["", "(", "1)", "()", "1|", "*", "1**", "[", "[]", "[1", "2-1", "1{", "1{0}", "é"];
    for text in texts.into_iter().chain(["1{3,2}", ".{129}", "((.{99}){99}){99}", &deep]) {
        assert!(text.parse::<AsPathPattern>().is_err(), "{text}");
    }
    assert!(".{128}".parse::<AsPathPattern>().is_ok());
}

#[test]
fn nested_repetition_ends_on_a_long_path_that_fails_at_its_last_as() {
    assert!(!matches("^((1+)+ (1*)*)+$", &format!("{}2", "1 ".repeat(10_000))));
}

/// Every place where a match of `node` that begins at `at` can end. The path has an element for
/// its start and one for its end, which hold `None`.
fn ends(node: &Node, path: &[Option<Asn>], at: usize) -> BTreeSet<usize> {
    let advance = |from: &BTreeSet<usize>, node| -> BTreeSet<usize> {
        from.iter().flat_map(|&at| ends(node, path, at)).collect()
    };
    match node {
        Node::Term(term) => {
            let fits = match term {
                Term::Start => at == 0,
                Term::End => at == path.len() - 1,
                Term::Asns { .. } => matches!(path.get(at), Some(Some(asn)) if term.admits(*asn)),
            };
            fits.then_some(at + 1).into_iter().collect()
        }
        Node::Sequence(nodes) => nodes.iter().fold([at].into(), |from, node| advance(&from, node)),
        Node::Choice(nodes) => nodes.iter().flat_map(|node| ends(node, path, at)).collect(),
        Node::Repeat { node, min, max } => {
            let (mut all, mut from) = (BTreeSet::new(), BTreeSet::from([at]));
            for count in 0..=max.unwrap_or(min + path.len() as u8) {
                all.extend(from.iter().filter(|_| count >= *min));
                from = advance(&from, node);
            }
            all
        }
    }
}

fn random_pattern(rng: &mut Rng, depth: u32) -> String {
    let terms = (0..=rng.below(3)).map(|_| {
        let term = match rng.below(if depth == 0 { 6 } else { 8 }) as usize {
            6 => format!("({})", random_pattern(rng, depth - 1)),
            7 => format!("({}|{})", random_pattern(rng, depth - 1), random_pattern(rng, depth - 1)),
            plain => ["1", "2", "3", ".", "[^2]", "2-3"][plain].to_owned(),
        };
        term + ["", "", "", "*", "+", "?", "{2}", "{0,2}", "{2,}"][rng.below(9) as usize]
    });
    terms.collect::<Vec<_>>().join(" ")
}

#[test]
fn automaton_agrees_with_a_matcher_that_tries_every_split() {
    let mut rng = Rng::new(2);
    let mut answers = [0; 2];
    for round in 0..600 {
        let body = random_pattern(&mut rng, 2);
        let text = format!("{} {body} {}", ["^", ""][round % 2], ["$", "$", ""][round % 3]);
        let Ok(pattern) = text.parse::<AsPathPattern>() else { continue };
        let tree = parse::parse(&text).unwrap();
        for _ in 0..12 {
            let asns: Vec<_> = (0..rng.below(7)).map(|_| Asn(1 + rng.below(3) as u32)).collect();
            let mut padded = vec![None];
            padded.extend(asns.iter().copied().map(Some).chain([None]));
            let expected = (0..padded.len()).any(|at| !ends(&tree, &padded, at).is_empty());
            let path: AsPathBuf = asns.iter().copied().collect();
            assert_eq!(pattern.matches(path.as_path()), expected, "{text} on {asns:?}");
            answers[usize::from(expected)] += 1;
        }
    }
    assert!(answers.iter().all(|&count| count > 1000), "{answers:?}");
}
