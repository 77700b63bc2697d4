//! A route as one line of text: destinations, then keys and their values.

use super::convert::l2vpn_family;
use super::spec::{RouteError, RouteSpec, find_key};
use crate::config::error::nearest;
use crate::config::schema::ROUTE;

/// The longest line that [`RouteSpec::with_line`] takes, in bytes.
pub(crate) const MAX_LINE_LEN: usize = 256 << 10;

/// Keys whose value runs on to the next key.
const LONG_KEYS: [&str; 9] = [
    "next-hop",
    "pmsi-tunnel",
    "srv6-l3-service",
    "srv6-l2-service",
    "as-path",
    "communities",
    "large-communities",
    "extended-communities",
    "route-targets",
];

impl RouteSpec {
    /// Reads `PREFIX... [KEY VALUE]...`, and takes the keys that it lacks from `self`. A key may
    /// also be written `--KEY` or `KEY=VALUE`. A blank line or a `#` comment gives `None`.
    pub(crate) fn with_line(&self, line: &str) -> Result<Option<Self>, RouteError> {
        if line.len() > MAX_LINE_LEN {
            return Err(RouteError::new(
                "prefix",
                format!("a line has at most {MAX_LINE_LEN} bytes"),
            ));
        }
        // Otherwise a file with such line endings would pass for one long comment.
        if line.trim_end().contains('\r') {
            let message = "a lone carriage return ends no line; save it with LF or CRLF".into();
            return Err(RouteError { key: "prefix", item: None, message });
        }
        let words = line.trim_start_matches('\u{feff}').split_whitespace();
        let words = words.take_while(|word| !word.starts_with('#')).map(unquote);
        let mut words = words.filter(|word| !word.is_empty()).peekable();
        let Some(first) = words.peek() else { return Ok(None) };
        let is_l2vpn = l2vpn_family(first).is_some();
        let mut spec = Self { prefix: Vec::new(), ..self.clone() };
        let mut seen = Vec::new();
        while let Some(word) = words.next() {
            let Some((key, attached)) = split_key(word) else {
                if !is_l2vpn && !spec.prefix.is_empty() {
                    refuse_stray_word(word)?;
                }
                spec.prefix.push(word.to_owned());
                continue;
            };
            if seen.contains(&key) {
                return Err(RouteError::new(key, "it is given twice; keep one"));
            }
            seen.push(key);
            let value = attached.map(unquote).or_else(|| words.next());
            let mut value =
                value.ok_or_else(|| RouteError::new(key, "give it a value"))?.to_owned();
            while let Some(more) =
                words.next_if(|word| LONG_KEYS.contains(&key) && split_key(word).is_none())
            {
                value.extend([" ", more]);
            }
            spec.set_items(key, vec![value])?;
        }
        Ok(Some(spec))
    }
}

/// `prefix` is no key on a line, where it is a field of an EVPN route.
fn split_key(word: &str) -> Option<(&'static str, Option<&str>)> {
    let word = word.strip_prefix("--").unwrap_or(word);
    if !word.starts_with(char::is_alphabetic) {
        return None;
    }
    let (name, value) =
        word.split_once('=').map_or((word, None), |(name, value)| (name, Some(value)));
    find_key(name).filter(|&key| key != "prefix").map(|key| (key, value))
}

fn unquote(word: &str) -> &str {
    word.trim_matches(['"', '\''])
}

/// A word that cannot be a destination was meant as a key.
fn refuse_stray_word(word: &str) -> Result<(), RouteError> {
    if word.contains(|c: char| c.is_ascii_digit() || c == ':') {
        return Ok(());
    }
    let cure = match nearest(word.trim_start_matches('-'), ROUTE.keys()) {
        Some(key) => format!("did you mean {key:?}?"),
        None => format!("the keys are {}", Vec::from_iter(ROUTE.keys().skip(1)).join(", ")),
    };
    Err(RouteError { key: "prefix", item: None, message: format!("{word:?} is not a key; {cure}") })
}
