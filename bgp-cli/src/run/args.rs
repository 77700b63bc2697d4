//! The flags of `bgp run`.

use std::path::PathBuf;

use crate::config;
use crate::control::Target;

/// Run speakers in the foreground, one for each file
///
/// SIGTERM and SIGINT send Cease and exit. SIGHUP reloads. SIGUSR2 exits without Cease, for a
/// graceful restart.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  bgp run bgp.toml\n  bgp run examples/quickstart/*.toml")]
pub(crate) struct Args {
    /// Configuration files
    #[arg(required = true, value_name = "FILE")]
    pub(super) files: Vec<PathBuf>,
    #[command(flatten)]
    pub(super) target: Target,
    /// Record everything for `bgp replay`; further speakers record into TRACE.2, TRACE.3...
    #[arg(long, value_name = "TRACE")]
    pub(super) record: Option<PathBuf>,
    /// End the recording at this size, such as 500M or 2G
    #[arg(long, value_name = "SIZE", default_value = "1G", value_parser = parse_size)]
    pub(super) record_limit: u64,
    /// Start as the restarting speaker of graceful restart [default: when the last run crashed or
    /// stopped for a restart]
    #[arg(long, conflicts_with = "cold")]
    pub(super) restarted: bool,
    /// Start afresh, however the last run ended
    #[arg(long)]
    pub(super) cold: bool,
    /// Log as text or as JSON, whatever the files say
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    pub(super) log_format: Option<config::LogFormat>,
    /// Log events of this level and graver ones, whatever the files say
    #[arg(long, value_name = "LEVEL", ignore_case = true)]
    pub(super) log_level: Option<config::LogLevel>,
    /// While the table is small, log up to COUNT of the routes that new sessions bring
    #[arg(long, value_name = "COUNT", default_value_t = 50)]
    pub(super) log_routes: usize,
}

/// Reads `4096`, `64k`, `500MB` or `2 GiB`. Every unit is a power of 1,024.
fn parse_size(text: &str) -> Result<u64, String> {
    let text = text.trim().to_ascii_lowercase();
    let (digits, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let unit = unit.trim().trim_end_matches("ib").trim_end_matches('b');
    let power = ["", "k", "m", "g", "t"].iter().position(|&known| known == unit);
    let size = power.and_then(|power| digits.parse::<u64>().ok()?.checked_mul(1 << (10 * power)));
    size.ok_or_else(|| "write a whole number of bytes, or one with K, M, G or T".to_owned())
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn sizes_take_binary_units_in_any_case() {
        assert_eq!(
            ["7", "64k", "5MB", " 2 GiB"].map(|it| parse_size(it).unwrap()),
            [7, 64 << 10, 5 << 20, 2 << 30]
        );
        for text in ["", "1.5G", "-1", "3x", "99999999999T"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
