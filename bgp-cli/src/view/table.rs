//! A table of text whose columns are as wide as their widest cells.

use std::io::{self, Write};

use crate::output::{Output, Tone, plain};

/// A table's row, and the remarks that go under it.
pub(super) struct Row {
    pub(super) cells: Vec<String>,
    pub(super) tone: Option<Tone>,
    pub(super) remarks: Vec<String>,
}

/// `titles` has commas between the titles of the columns.
pub(super) fn write_table(
    out: &mut Output,
    indent: &str,
    titles: &str,
    rows: &[Row],
) -> io::Result<()> {
    let titles: Vec<_> = titles.split(',').map(str::to_owned).collect();
    let heading = [Row { cells: titles, tone: Some(Tone::Heading), remarks: Vec::new() }];
    let rows = || heading.iter().chain(rows);
    let width = |column: usize| rows().map(|row| row.cells[column].len()).max().unwrap_or(0);
    let widths: Vec<_> = (0..heading[0].cells.len()).map(width).collect();
    for row in rows() {
        let padded = row.cells.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}  "));
        let line: String = padded.collect();
        let line = plain(line.trim_end());
        let line = row.tone.map_or(line.clone(), |tone| out.paint(tone, &line));
        writeln!(out, "{indent}{line}")?;
        for remark in &row.remarks {
            writeln!(out, "{indent}  {}", plain(remark))?;
        }
    }
    Ok(())
}
