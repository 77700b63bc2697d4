//! The results, as Markdown tables.

use super::gap::Gaps;
use super::load::{Load, Sample};
use super::probe::Figures;
use super::subject::Subject;

/// Everything measured so far.
#[derive(Default)]
pub(super) struct Report {
    /// The hardware and the versions.
    pub(super) setting: String,
    pub(super) loads: Vec<LoadResult>,
    pub(super) probes: Vec<(Subject, Figures)>,
    pub(super) gaps: Vec<Gaps>,
    /// The rows under [`super::loading::HEADS`].
    pub(super) loading: Vec<Vec<String>>,
}

pub(super) struct LoadResult {
    pub(super) load: &'static Load,
    pub(super) title: String,
    /// Each daemon's medians, and its number of runs.
    pub(super) samples: Vec<(Subject, Sample, usize)>,
}

/// Our figure beside the best rival's.
pub(super) struct Comparison {
    pub(super) ours: f64,
    pub(super) rival: Subject,
    pub(super) theirs: f64,
    /// The rival was stopped, so its figure is a lower bound.
    over: bool,
    pub(super) target: f64,
    unit: fn(f64) -> String,
}

impl LoadResult {
    /// Time and memory, if the load has targets and both we and a rival ran.
    pub(super) fn comparisons(&self) -> Option<[Comparison; 2]> {
        let (time_target, memory_target) = self.load.target?;
        let compare = |figure: fn(&Sample) -> f64, target, unit| {
            let rivals = self.samples.iter().filter(|(subject, ..)| subject.is_rival());
            let (rival, best, _) = rivals.min_by(|a, b| figure(&a.1).total_cmp(&figure(&b.1)))?;
            let (ours, theirs) = (figure(self.sample(Subject::Bgp)?), figure(best));
            Some(Comparison { ours, rival: *rival, theirs, over: best.over, target, unit })
        };
        Some([
            compare(|sample| sample.time, time_target, seconds)?,
            compare(|sample| sample.memory, memory_target, bytes)?,
        ])
    }

    fn sample(&self, wanted: Subject) -> Option<&Sample> {
        self.samples.iter().find(|(subject, ..)| *subject == wanted).map(|(_, sample, _)| sample)
    }
}

impl Comparison {
    pub(super) fn our_text(&self) -> String {
        (self.unit)(self.ours)
    }

    pub(super) fn their_text(&self) -> String {
        format!("{} {}", self.rival.name(), bounded((self.unit)(self.theirs), self.over))
    }

    fn cells(&self) -> [String; 3] {
        let ratio = self.ours / self.theirs;
        let verdict = match (ratio <= self.target, self.over) {
            (true, _) => "met",
            (false, true) => "not shown",
            (false, false) => "**missed**",
        };
        let bound = if self.over { "under " } else { "" };
        let ratio = format!("{bound}{}× ({}×: {verdict})", digits(ratio, 2), self.target);
        [self.our_text(), self.their_text(), ratio]
    }
}

impl Report {
    pub(super) fn markdown(&self) -> String {
        let tables = [self.targets(), self.runs(), self.growth(), self.others(), self.gaps()];
        format!(
            "{}\n{}",
            self.setting,
            tables.concat() + &table(&super::loading::HEADS, self.loading.clone())
        )
    }

    fn gaps(&self) -> String {
        let heads = ["Gap after a loss of carrier", "bgp", "FRR", "Target: no longer than FRR's"];
        table(&heads, self.gaps.iter().map(Gaps::cells).collect())
    }

    fn targets(&self) -> String {
        let row = |result: &LoadResult| {
            let [time, memory] = result.comparisons()?;
            Some([&[result.title.clone()][..], &time.cells(), &memory.cells()].concat())
        };
        let heads = ["Load", "Time", "Fastest rival", "Ratio (target)"];
        let heads = [&heads[..], &["Peak memory", "Leanest rival", "Ratio (target)"]].concat();
        table(&heads, self.loads.iter().filter_map(row).collect())
    }

    fn runs(&self) -> String {
        let mut rows = Vec::new();
        for result in &self.loads {
            for (subject, sample, runs) in &result.samples {
                let names = [result.title.clone(), subject.name().to_owned()];
                rows.push([&names[..], &sample.cells(), &[runs.to_string()]].concat());
            }
        }
        table(&["Load", "Daemon", "Time", "CPU time", "Peak memory", "Runs"], rows)
    }

    fn growth(&self) -> String {
        let mut rows = Vec::new();
        for large in &self.loads {
            let Some((name, factor)) = large.load.grown_from else { continue };
            let Some(small) = self.loads.iter().find(|it| it.load.name == name) else { continue };
            for (subject, after, _) in &large.samples {
                // A ratio to a lower bound would be no lower bound.
                let Some(before) = small.sample(*subject).filter(|it| !it.over) else { continue };
                let times = |ratio| bounded(format!("{}×", digits(ratio, 2)), after.over);
                rows.push(vec![
                    format!("{} against {}", large.title, small.title),
                    subject.name().to_owned(),
                    format!("{factor}×"),
                    times(after.time / before.time),
                    times(after.memory / before.memory),
                ]);
            }
        }
        table(&["Growth", "Daemon", "Job", "Time", "Peak memory"], rows)
    }

    fn others(&self) -> String {
        let mut subjects: Vec<_> = self.probes.iter().map(|(subject, _)| *subject).collect();
        subjects.sort();
        subjects.dedup();
        let mut rows: Vec<Vec<String>> = Vec::new();
        for (subject, figures) in &self.probes {
            let column = 1 + subjects.partition_point(|other| other < subject);
            for (what, value) in figures {
                let row = rows.iter().position(|row| row[0] == *what).unwrap_or_else(|| {
                    rows.push([vec![what.clone()], vec![String::new(); subjects.len()]].concat());
                    rows.len() - 1
                });
                rows[row][column].clone_from(value);
            }
        }
        let names = subjects.iter().map(|subject| subject.name());
        table(&["Measurement"].into_iter().chain(names).collect::<Vec<_>>(), rows)
    }
}

impl Sample {
    /// Time, CPU time and peak memory.
    pub(super) fn cells(&self) -> [String; 3] {
        [seconds(self.time), seconds(self.cpu), bytes(self.memory)].map(|it| bounded(it, self.over))
    }
}

fn table(heads: &[&str], rows: Vec<Vec<String>>) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let rows: String = rows.iter().map(|row| format!("| {} |\n", row.join(" | "))).collect();
    format!("\n| {} |\n|{}\n{rows}", heads.join(" | "), "---|".repeat(heads.len()))
}

fn bounded(figure: String, over: bool) -> String {
    if over { format!("over {figure}") } else { figure }
}

/// A number with at least `significant` digits.
fn digits(number: f64, significant: i32) -> String {
    let whole = if number > 0.0 { number.log10().floor() as i32 + 1 } else { significant };
    format!("{number:.*}", (significant - whole).max(0) as usize)
}

pub(super) fn seconds(seconds: f64) -> String {
    match seconds {
        ..0.1 => format!("{} ms", digits(seconds * 1e3, 2)),
        ..1.0 => format!("{} s", digits(seconds, 2)),
        _ => format!("{} s", digits(seconds, 3)),
    }
}

pub(super) fn bytes(bytes: f64) -> String {
    format!("{} MiB", digits(bytes / f64::from(1 << 20), 2))
}

/// A number of routes: `250k` or `1M` where that is exact.
pub(super) fn count(count: usize) -> String {
    match count {
        _ if count.is_multiple_of(1_000_000) => format!("{}M", count / 1_000_000),
        _ if count.is_multiple_of(1000) => format!("{}k", count / 1000),
        _ => count.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::super::load::LOADS;
    use super::*;

    #[test]
    fn each_figure_is_held_against_the_rival_that_is_best_at_it() {
        let sample =
            |time, mib: f64| Sample { time, cpu: time, memory: mib * 1048576.0, over: false };
        let samples = vec![
            (Subject::Bgp, sample(1.0, 60.0), 1),
            (Subject::Bird, sample(8.0, 100.0), 1),
            (Subject::Frr, sample(4.0, 400.0), 1),
            (Subject::Relay, sample(0.1, 2.0), 1),
        ];
        let result = LoadResult { load: &LOADS[0], title: String::new(), samples };
        let [time, memory] = result.comparisons().unwrap();
        assert_eq!(time.cells(), ["1.00 s", "FRR 4.00 s", "0.25× (0.5×: met)"]);
        assert_eq!(memory.cells(), ["60 MiB", "BIRD 100 MiB", "0.60× (0.5×: **missed**)"]);
    }
}
