//! The tree is compared with that of the `toml` crate.

use std::path::Path;

use bgp_fsm::Rng;
use toml::de::{DeTable, DeValue};

use super::parse::Parser;
use super::*;
use crate::config::faults::Faults;

const SAMPLE: &str = r#"
a = 1 # one
"b\u0041" = 'x\y'
c.d.e = [0x1f, -1_0, 1.10, 10:20:30, true, "", [[]], { f.g = "\t", f.h = {} },
  # between
  """two
lines""", '''"'''
]
c.i = 2
[[p]]
a = 1
[p.q.r]
[[p.s]]
[[p.s]]
t = { u = 1,
  v = 2, }
[p.q]
w = 1
[[ p ]]
[c.d.x]
[y]"#;

fn ours(text: &str) -> Option<String> {
    let faults = Faults::default();
    let parsed = Parser::new(&faults).parse(Source::new(Path::new("a"), text));
    faults.conclude(parsed).ok().map(|document| show(&document.source, &document.root))
}

fn show(source: &Source, node: &Node) -> String {
    if node.is_table() {
        let entry = |[key, value]: &[Node; 2]| (key.text(source).to_owned(), show(source, value));
        show_table(node.entries().iter().map(entry))
    } else if node.is_list() {
        format!("[{}]", Vec::from_iter(node.items().iter().map(|it| show(source, it))).join(","))
    } else {
        format!("{:?} {:?} at {:?}", node.kind(), node.text(source), node.span())
    }
}

fn show_table(entries: impl Iterator<Item = (String, String)>) -> String {
    let mut entries: Vec<_> = entries.map(|(key, value)| format!("{key:?}={value}")).collect();
    entries.sort();
    format!("{{{}}}", entries.join(","))
}

fn theirs(text: &str) -> Option<String> {
    Some(show_theirs(text, &DeValue::Table(DeTable::parse(text).ok()?.into_inner()), 0..0))
}

fn show_theirs(text: &str, value: &DeValue<'_>, span: Span) -> String {
    let inner = |it: &toml::Spanned<DeValue<'_>>| show_theirs(text, it.get_ref(), it.span());
    let (kind, content) = match value {
        DeValue::Table(table) => {
            return show_table(
                table.iter().map(|(key, it)| (key.get_ref().to_string(), inner(it))),
            );
        }
        DeValue::Array(items) => {
            return format!("[{}]", Vec::from_iter(items.iter().map(inner)).join(","));
        }
        DeValue::String(content) => (Kind::String, &**content),
        DeValue::Integer(it) => (Kind::Integer { radix: it.radix() as u8 }, it.as_str()),
        DeValue::Boolean(_) => (Kind::Boolean, &text[span.clone()]),
        DeValue::Float(_) | DeValue::Datetime(_) => (Kind::Bare, &text[span.clone()]),
    };
    format!("{kind:?} {content:?} at {span:?}")
}

#[test]
fn damaged_sample_is_read_or_refused_as_the_toml_crate_does() {
    assert!(ours(SAMPLE).is_some() && ours(SAMPLE) == theirs(SAMPLE));
    let pieces =
        ["", "\"", "'''", "é", "\n", "[", "]", "{", "}", "=", ".", ",", " ", "#", "p", "\x01"];
    let (mut rng, mut valid) = (Rng::new(7), 0);
    for _ in 0..3000 {
        let start = rng.below(SAMPLE.len() as u64) as usize;
        let end = (start + rng.below(4) as usize).min(SAMPLE.len());
        let piece = pieces[rng.below(pieces.len() as u64) as usize];
        let text = [&SAMPLE[..start], piece, &SAMPLE[end..]].concat();
        let expected = theirs(&text);
        assert_eq!(ours(&text), expected, "{text}");
        valid += usize::from(expected.is_some());
    }
    assert!((300..2700).contains(&valid), "{valid}");
}

#[test]
fn table_may_be_named_again_where_the_toml_crate_allows_it() {
    let lines = [
        "[a]",
        "[[a]]",
        "[a.b]",
        "[[a.b]]",
        "[a.b.c]",
        "[[a.b.c]]",
        "a = 1",
        "a = {}",
        "a.b = 1",
        "a.b.c = 1",
        "b = []",
        "b.c = 1",
        "b.d = {}",
        "b.c.d = 1",
        "c.d = 1",
    ];
    let mut rng = Rng::new(8);
    for _ in 0..10_000 {
        let text = [(); 4].map(|()| lines[rng.below(lines.len() as u64) as usize]).join("\n");
        assert_eq!(ours(&text), theirs(&text), "{text}");
    }
}

#[test]
fn pasted_text_reads_as_it_was_meant_and_strings_keep_their_spaces() {
    let pasted = "```toml\n\u{a0}\u{a0}a\u{a0}=\u{202f}\"x\u{a0}# y\"\u{200b}\nb\u{3000}= '''\n```\n'''\n ```";
    assert_eq!(ours(pasted), theirs("\n a = \"x\u{a0}# y\"\nb = '''\n```\n'''\n "));
    assert!(ours(pasted).is_some());
}

#[test]
fn deep_nesting_is_an_error_and_overflows_no_stack() {
    for unit in ["[", "{a=", "a."] {
        assert_eq!(ours(&format!("a = {{ b = {}", unit.repeat(100_000))), None);
        assert_eq!(ours(&format!("{} = 1", unit.repeat(100_000))), None);
    }
}

#[test]
fn node_takes_forty_bytes() {
    assert!(size_of::<Node>() <= 40);
}

#[test]
fn tables_and_values_are_counted_up_to_their_limits() {
    use super::statement::{MAX_TABLES, MAX_VALUES, Statement, Tally};
    let is_over = |text: &str, tables, values| {
        let source = Source::new(Path::new("a"), text);
        let tokens = toml_parser::Source::new(&source.text).lex().into_vec();
        let problem = Statement::parse(&source, &tokens, &mut Tally { tables, values }).problem;
        matches!(problem, Some(insert::Problem::Limit(..)))
    };
    for text in ["[[a]]", "a = {}"] {
        assert!(!is_over(text, MAX_TABLES - 1, 0) && is_over(text, MAX_TABLES, 0));
    }
    assert!(!is_over("a = [1, 2]", 0, MAX_VALUES - 3) && is_over("a = [1, 2]", 0, MAX_VALUES - 2));
    let keys = |count| ours(&String::from_iter((0..count).map(|n| format!("k{n} = 1\n"))));
    assert!(keys(1000).is_some() && keys(1001).is_none());
}
