//! The CSV of rpki-client and Routinator: `ASN,IP Prefix,Max Length`, and any further columns.

use bgp_wire::Vrp;

use super::content::{CUT_SHORT, Content, Fault, asn, max_len, payload};

/// How many lines may stand above the heading.
const MAX_PREAMBLE: usize = 20;

/// Where a file has what.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    delimiter: char,
    /// The lines before the first record.
    preamble: usize,
    /// The number of columns, and then the positions of some.
    width: usize,
    asn: usize,
    prefix: usize,
    max_len: usize,
    expires: Option<usize>,
}

impl Layout {
    /// `None` if the text is not CSV.
    pub(super) fn of(text: &str) -> Option<Self> {
        let lines = || text.lines().enumerate().filter(|(_, line)| !is_blank(line));
        let with_heading = lines().take(MAX_PREAMBLE).find_map(|(index, line)| {
            [',', ';', '\t', '|'].into_iter().find_map(|it| Self::of_heading(line, it, index + 1))
        });
        with_heading.or_else(|| {
            let first: Vec<_> = fields(lines().next()?.1, ',').collect();
            let [asn, prefix, max_len] = [0, 1, 2];
            let (delimiter, width) = (',', first.len());
            let layout =
                Self { delimiter, preamble: 0, width, asn, prefix, max_len, expires: None };
            (width > max_len && super::content::asn(first[asn]).is_ok()).then_some(layout)
        })
    }

    fn of_heading(line: &str, delimiter: char, preamble: usize) -> Option<Self> {
        let letters = |field: &str| field.replace([' ', '_', '-', '\u{a0}'], "").to_lowercase();
        let names: Vec<_> = fields(line, delimiter).map(letters).collect();
        let find = |wanted: &[&str]| names.iter().position(|name| wanted.contains(&name.as_str()));
        Some(Self {
            delimiter,
            preamble,
            width: names.iter().rposition(|name| !name.is_empty())? + 1,
            asn: find(&["asn"])?,
            prefix: find(&["ipprefix", "prefix"])?,
            max_len: find(&["maxlength"])?,
            expires: find(&["expires"]),
        })
    }

    fn payload(&self, row: &[&str]) -> Result<Vrp, String> {
        let max = Some(row[self.max_len]).filter(|it| !it.is_empty()).map(max_len).transpose()?;
        payload(row[self.prefix], max, asn(row[self.asn])?)
    }
}

pub(super) fn read(text: &str, layout: Layout) -> Result<Content, Fault> {
    let mut content = Content { is_open_ended: !text.ends_with('\n'), ..Content::default() };
    let mut row = Vec::new();
    for (index, line) in text.split_inclusive('\n').enumerate().skip(layout.preamble) {
        row.clear();
        row.extend(fields(line, layout.delimiter));
        // Files that were joined repeat their heading.
        if is_blank(line) || row.get(layout.asn).is_some_and(|it| it.eq_ignore_ascii_case("asn")) {
            continue;
        }
        if row.len() < layout.width {
            let cause = match line.ends_with('\n') {
                true => format!("the line has {} of {} columns", row.len(), layout.width),
                false => CUT_SHORT.to_owned(),
            };
            return Err((Some(index + 1), cause));
        }
        content.take(layout.payload(&row), |cause| (Some(index + 1), cause));
        let expires = layout.expires.and_then(|column| row[column].parse().ok());
        content.last_expiry = content.last_expiry.max(expires);
    }
    Ok(content)
}

/// Whether a line is empty, a comment, or a row of empty cells.
fn is_blank(line: &str) -> bool {
    let line = line.trim_start_matches(|it: char| it.is_whitespace() || ",;\"".contains(it));
    line.is_empty() || line.starts_with('#')
}

/// The cells of a line. No cell that we read can hold a quote or a line break.
fn fields(line: &str, delimiter: char) -> impl Iterator<Item = &str> {
    let mut is_quoted = false;
    let is_end = move |letter: char| {
        is_quoted ^= letter == '"';
        letter == delimiter && !is_quoted
    };
    let is_padding = |it: char| it.is_whitespace() || it == '"' || it == '\u{feff}';
    line.split(is_end).map(move |field| field.trim_matches(is_padding))
}
