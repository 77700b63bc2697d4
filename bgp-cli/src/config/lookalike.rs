//! Characters that pass for others, or that cannot be seen. An error about a word that looks right
//! must say why it is not.

/// Whether a character takes no room: a zero-width space or joiner, a soft hyphen, or a mark of direction.
pub(super) fn is_invisible(c: char) -> bool {
    matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}

/// The text as it would be if it were typed in ASCII.
pub(super) fn fold(text: &str) -> String {
    text.chars()
        .filter(|&c| !is_invisible(c))
        .map(|c| twin(c).map_or(c, |(twin, _)| twin))
        .collect()
}

/// A sentence on the first character of `text` that is not what it seems.
pub(super) fn explain(text: &str) -> Option<String> {
    // Among its own alphabet, a Cyrillic or Greek letter is just what it seems.
    let is_foreign = fold(text).chars().any(|c| c.is_alphabetic() && !c.is_ascii());
    text.chars().find_map(|c| {
        let code = format!("U+{:04X}", u32::from(c));
        if is_invisible(c) {
            return Some(format!("it holds an invisible character ({code}); type it again"));
        }
        let (twin, name) = twin(c).filter(|&(_, name)| name != LETTER || !is_foreign)?;
        Some(format!("it holds {name} ({code}) in place of {twin:?}; type it again in plain ASCII"))
    })
}

const LETTER: &str = "a Cyrillic or Greek letter";

/// The ASCII character that `c` passes for, and what `c` is.
fn twin(c: char) -> Option<(char, &'static str)> {
    const FULL_WIDTH_OFFSET: u32 = 0xfee0;
    let mut letters =
        "аеорсхуіјѕАВЕКМНОРСТХοΑΒΕΚΜΝΟΡΤΧ".chars().zip("aeopcxyijsABEKMHOPCTXoABEKMNOPTX".chars());
    Some(match c {
        _ if c.is_ascii() => return None,
        '！'..='～' => {
            (char::from_u32(u32::from(c) - FULL_WIDTH_OFFSET)?, "a full-width character")
        }
        '。' => ('.', "a full-width character"),
        '\u{3000}' => (' ', "a full-width space"),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => ('-', "a typographic dash"),
        '“' | '”' | '„' => ('"', "a typographic quote"),
        '‘' | '’' => ('\'', "a typographic quote"),
        _ if c.is_whitespace() => (' ', "a no-break space"),
        _ => (letters.find(|&(letter, _)| letter == c)?.1, LETTER),
    })
}
