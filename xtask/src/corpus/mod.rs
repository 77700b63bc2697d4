//! `cargo xtask corpus DIR...`: our reading of real files, beside that of other programs.
//!
//! Each MRT file is compared with `bgpdump` and each capture with `tshark`. A difference fails
//! the task unless it is deliberate, and then it is listed with its reason. Last, the largest
//! update archive is loaded into a speaker, dumped again, and sent to BIRD.

mod archives;
mod captures;
mod table;

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::daemon::Ours;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Directories of MRT files and captures, at any depth; .tsv, .md and .txt files are left out
    #[arg(required = true)]
    dirs: Vec<PathBuf>,
    /// The cargo profile to build `bgp` with
    #[arg(long, default_value = "release")]
    profile: String,
    /// Only compare the decoders, which needs neither root nor BIRD
    #[arg(long)]
    decode_only: bool,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut files = Vec::new();
    for dir in &args.dirs {
        let before = files.len();
        collect(&std::path::absolute(dir)?, &mut files)
            .with_context(|| format!("listing {}", dir.display()))?;
        ensure!(files.len() > before, "{} has no files to compare", dir.display());
    }
    files.sort();
    Ours::build(&args.profile)?;

    let mut failures = 0;
    let mut report = |name: &str, outcome: Result<String>| match outcome {
        Ok(summary) => println!("ok      {name}: {summary}"),
        Err(error) => {
            println!("FAILED  {name}: {error:#}");
            failures += 1;
        }
    };
    let mut largest = None;
    for file in &files {
        let outcome = if is_capture(file)? {
            captures::compare(file)
        } else {
            archives::compare(file).map(|(summary, announcements)| {
                largest = largest.max(Some((announcements, file)).filter(|_| announcements > 0));
                summary
            })
        };
        report(&file_name(file), outcome);
    }
    if !args.decode_only {
        let (_, file) = largest.context("there is no update archive to load; use --decode-only")?;
        report(&format!("load {}", file_name(file)), table::carry(file));
    }
    ensure!(failures == 0, "{failures} comparison(s) failed");
    Ok(())
}

fn collect(dir: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    for entry in fs::read_dir(dir)? {
        let path = entry?.path();
        let is_prose = path.extension().is_some_and(|it| it == "tsv" || it == "md" || it == "txt");
        if path.is_dir() {
            collect(&path, files)?;
        } else if !is_prose {
            files.push(path);
        }
    }
    Ok(())
}

fn is_capture(file: &Path) -> Result<bool> {
    let mut magic = Vec::new();
    fs::File::open(file)?.take(4).read_to_end(&mut magic)?;
    Ok(matches!(magic[..], [0xa1, 0xb2, _, _] | [_, _, 0xb2, 0xa1] | [0x0a, 0x0d, 0x0d, 0x0a]))
}

fn file_name(file: &Path) -> String {
    file.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// What `bgp decode` prints in `format`. Some real files are cut short, and that is no failure.
fn decode(file: &Path, format: &str) -> Result<String> {
    let mut command = Command::new(Ours::binary()?);
    let ended = command.args(["decode", "--format", format]).arg(file).output()?;
    let complaint = String::from_utf8_lossy(&ended.stderr);
    let is_cut = ended.status.code() == Some(1) && complaint.contains("is cut short");
    ensure!(ended.status.success() || is_cut, "bgp decode: {}: {complaint}", ended.status);
    Ok(String::from_utf8(ended.stdout)?)
}

fn deliberate(reason: &str) -> String {
    format!("\n          deliberate difference: {reason}")
}
