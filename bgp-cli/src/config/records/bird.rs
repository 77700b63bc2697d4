//! BIRD's ROA lists: `route 172.20.0.0/24 max 28 as 4242420000;`, with `roa` for `route` in BIRD 1.
//!
//! dn42 publishes bare lists. Validators put tables and a static protocol around theirs.

use bgp_wire::Vrp;

use super::content::{CUT_SHORT, Content, FORMATS, Fault, asn, aspa, max_len, payload};

/// The first words of the statements that may stand around the records.
const FRAME: &[&str] = &["define", "protocol", "roa4", "roa6", "aspa", "table"];
/// How many characters of a statement an error quotes.
const QUOTED: usize = 60;

pub(super) fn read(text: &str) -> Result<Content, Fault> {
    let (mut content, mut depth, mut rest) = (Content::default(), 0_usize, text);
    // The words of the statement so far, and the text from its beginning.
    let (mut words, mut start) = (Vec::new(), text);
    let fault = |at: &str, cause: String| {
        (Some(text[..text.len() - at.len()].matches('\n').count() + 1), cause)
    };
    loop {
        rest = rest.trim_start_matches(is_space);
        if words.is_empty() {
            start = rest;
        }
        rest = match rest.as_bytes() {
            [] if words.is_empty() && depth == 0 => return Ok(content),
            [] => return Err(fault(start, CUT_SHORT.into())),
            [b'#', ..] => rest.split_once('\n').map_or("", |(_, after)| after),
            [b'/', b'*', ..] => {
                rest.split_once("*/").ok_or_else(|| fault(rest, CUT_SHORT.into()))?.1
            }
            [end @ (b';' | b'{' | b'}'), ..] => {
                let entry = statement(&words, &mut content).map_err(|cause| fault(start, cause))?;
                if let Some(entry) = entry {
                    content.take(entry, |cause| fault(start, cause));
                }
                words.clear();
                depth =
                    (depth + usize::from(*end == b'{')).saturating_sub(usize::from(*end == b'}'));
                &rest[1..]
            }
            _ => {
                let len = rest.find(|it| is_space(it) || ";{}#".contains(it)).unwrap_or(rest.len());
                let word = rest[..len].to_lowercase();
                if words.is_empty() && word != "route" && word != "roa" && !FRAME.contains(&&*word)
                {
                    let line: String =
                        rest.chars().take_while(|&it| it != '\n').take(QUOTED).collect();
                    return Err(fault(
                        rest,
                        format!("{line:?} is no record; the file must be {FORMATS}"),
                    ));
                }
                words.push(word);
                &rest[len..]
            }
        };
    }
}

fn is_space(letter: char) -> bool {
    letter.is_whitespace() || letter == ',' || letter == '\u{feff}'
}

/// Takes an ASPA record, and returns the entry for a payload.
fn statement(
    words: &[String],
    content: &mut Content,
) -> Result<Option<Result<Vrp, String>>, String> {
    let words: Vec<_> = words.iter().map(String::as_str).collect();
    let records = &mut content.records;
    match words[..] {
        ["route" | "roa", prefix, "max", max, "as", origin] => {
            return Ok(Some(max_len(max).and_then(|max| payload(prefix, Some(max), asn(origin)?))));
        }
        ["route" | "roa", prefix, "as", origin] => {
            return Ok(Some(asn(origin).and_then(|origin| payload(prefix, None, origin))));
        }
        ["route", "aspa", customer, "transit"] => {
            records.aspas.push(aspa(asn(customer)?, Vec::new())?)
        }
        ["route", "aspa", customer, "provider" | "providers", ref providers @ ..] => {
            let providers = providers.iter().map(|it| asn(it)).collect::<Result<_, _>>()?;
            records.aspas.push(aspa(asn(customer)?, providers)?);
        }
        [] | ["roa", "table", ..] => {}
        // A statement that lacks its semicolon must not swallow the record after it.
        [first, ..] if FRAME.contains(&first) && !words.contains(&"as") => {}
        _ => return Err("write a record as in `route 192.0.2.0/24 max 24 as 64500;`".into()),
    }
    Ok(None)
}
