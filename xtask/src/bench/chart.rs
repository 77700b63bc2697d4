//! The results as an SVG chart: for each load, our time and memory beside the best rival's.

use super::report::{Comparison, Report};

const WIDTH: usize = 860;
const TOP: usize = 60;
const ROW: usize = 66;
/// Where the bars of time and of memory start, and the length of the longer of each pair.
const COLUMNS: [usize; 2] = [20, 440];
const BAR: f64 = 260.0;

/// `None` if no load has both our result and a rival's.
pub(super) fn svg(report: &Report) -> Option<String> {
    let rows = report.loads.iter().filter_map(|load| Some((&load.title, load.comparisons()?)));
    let mut body = String::new();
    let mut y = TOP;
    for (title, comparisons) in rows {
        body += &text(COLUMNS[0], y, "font-weight='bold'", title);
        for (comparison, x) in comparisons.iter().zip(COLUMNS) {
            body += &pair(comparison, x, y + 8);
        }
        y += ROW;
    }
    let heads =
        text(COLUMNS[0], 28, "font-size='16'", "Time until every receiver has every winner")
            + &text(COLUMNS[1], 28, "font-size='16'", "Peak resident memory");
    let note = "Shorter is better. Each pair has its own scale, and the tick marks our target.";
    let (note, height) = (text(COLUMNS[0], y, "fill='#59636e'", note), y + 16);
    (y > TOP).then(|| {
        format!(
            "<svg xmlns='http://www.w3.org/2000/svg' width='{WIDTH}' height='{height}' \
             viewBox='0 0 {WIDTH} {height}' font-family='sans-serif' font-size='13' fill='#1f2328'>\n\
             <title>Time and memory beside the best rival on each load</title>\n\
             <rect width='100%' height='100%' fill='white'/>\n{heads}{body}{note}</svg>\n"
        )
    })
}

fn pair(comparison: &Comparison, x: usize, y: usize) -> String {
    let length =
        |value: f64| (value / comparison.ours.max(comparison.theirs) * BAR).ceil() as usize;
    let target = x + length(comparison.theirs * comparison.target);
    let bar = |y, value, colour, label: &str| {
        let width = length(value);
        format!("<rect x='{x}' y='{y}' width='{width}' height='15' fill='{colour}'/>\n")
            + &text(x + width + 6, y + 12, "", label)
    };
    bar(y, comparison.ours, "#0969da", &format!("bgp {}", comparison.our_text()))
        + &bar(y + 18, comparison.theirs, "#afb8c1", &comparison.their_text())
        + &format!("<rect x='{}' y='{}' width='2' height='15'/>\n", target - 1, y + 18)
}

fn text(x: usize, y: usize, style: &str, words: &str) -> String {
    format!("<text x='{x}' y='{y}' {style}>{words}</text>\n")
}
