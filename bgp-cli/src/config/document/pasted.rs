//! What a file picks up when it is pasted from a web page, a mail or a chat.

use toml_parser::lexer::TokenKind;

use crate::config::lookalike::is_invisible;
use crate::config::source::Source;

/// Removes Markdown's fences and invisible characters, and makes every kind of space a plain one.
/// Strings and comments stay as they are, and so do the numbers of the lines.
pub(super) fn tidy(source: Source) -> Source {
    let is_odd = |c: char| !c.is_ascii() && (c.is_whitespace() || is_invisible(c));
    let text = &*source.text;
    if !text.contains("```") && !text.contains("~~~") && (text.is_ascii() || !text.contains(is_odd))
    {
        return source;
    }
    let (mut tidied, mut rest) = (String::with_capacity(text.len()), text);
    // What follows an odd character may be a string, so the lexer begins again after each.
    while let Some(token) = toml_parser::Source::new(rest).lex().next().filter(|_| !rest.is_empty())
    {
        let word = &rest[..token.span().end()];
        let is_bare = token.kind() == TokenKind::Atom;
        let is_fence = (word.starts_with("```") || word.starts_with("~~~"))
            && tidied.trim_end_matches([' ', '\t']).chars().next_back().is_none_or(|c| c == '\n');
        if is_fence {
            rest = &rest[rest.find('\n').unwrap_or(rest.len())..];
        } else if let Some(at) = word.find(is_odd).filter(|&at| is_bare || at == 0) {
            let after = rest[at..].trim_start_matches(is_odd);
            tidied += &word[..at];
            tidied.extend(
                rest[at..rest.len() - after.len()].contains(char::is_whitespace).then_some(' '),
            );
            rest = after;
        } else {
            tidied += word;
            rest = &rest[word.len()..];
        }
    }
    source.with_text(&tidied)
}
