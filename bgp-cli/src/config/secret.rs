//! Finding what may be a password in a file, so that an error never quotes it.

/// The end of the first word after which a password may follow, misspelled keys included.
pub(super) fn secret_start(line: &str) -> Option<usize> {
    let announces = |word: &str| {
        let word = word.to_lowercase();
        ["passw", "passphrase", "pwd", "secret", "md5", "auth"].iter().any(|w| word.contains(w))
            || ["pass", "key"].contains(&word.as_str())
            || (6..=10).contains(&word.len()) && strsim::damerau_levenshtein(&word, "password") <= 2
    };
    let mut start = 0;
    for piece in line.split_inclusive(|c: char| !c.is_alphabetic() && c != '5') {
        let word = piece.trim_end_matches(|c: char| !c.is_alphanumeric());
        let end = start + word.len();
        if announces(word) && !line[end..].starts_with("-file") {
            return Some(end);
        }
        start += piece.len();
    }
    None
}

/// Whether `line` may be the rest of a password that began in the text before it.
pub(super) fn continues_secret(before: &str, line: &str) -> bool {
    let is_open = |quotes| {
        let opening = before.rmatch_indices(quotes).next().map(|(at, _)| at);
        let key = opening.and_then(|at| before[..at].rsplit('\n').next());
        before.matches(quotes).count() % 2 == 1 && key.and_then(secret_start).is_some()
    };
    let previous = before.trim_end().rsplit('\n').next().unwrap_or_default().trim_start();
    let follows = !previous.starts_with('#') && secret_start(previous).is_some();
    let line = line.trim_start();
    let is_statement =
        line.starts_with('[') || line.contains('=') && !line.starts_with(['"', '\'']);
    is_open("\"\"\"") || is_open("'''") || follows && (previous.ends_with('=') || !is_statement)
}
