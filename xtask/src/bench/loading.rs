//! How long `bgp check` takes on large configurations, and whether that grows in proportion.

use std::fmt::Write;
use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::Value;

use super::{Args, median};
use crate::daemon::Ours;
use crate::lab::output;

pub(super) const NAME: &str = "loading";
pub(super) const HEADS: [&str; 4] =
    ["`bgp check` of", "Time", "Against a quarter of the size", "Target"];

/// The most that four times the size may multiply the time by.
const MAX_GROWTH: f64 = 6.0;
const MAX_SECONDS: f64 = 2.0;
const PREFIXES_PER_MEMBER: u32 = 1000;

pub(super) struct Case {
    /// What there are `size` of.
    things: &'static str,
    size: u32,
    /// The key of `bgp check --json` that must then be `size`.
    counted: &'static str,
    /// Gives the configuration after its first lines, and writes any other files.
    write: fn(&Path, u32) -> Result<String>,
}

pub(super) const CASES: [Case; 3] = [
    Case {
        things: "members of a route server, with 1,000 prefixes each",
        size: 1000,
        counted: "peers",
        write: members,
    },
    Case { things: "policies, each with its peer", size: 4000, counted: "peers", write: policies },
    Case { things: "VRFs, each with a route", size: 10_000, counted: "vrfs", write: vrfs },
];

impl Case {
    /// The cells of its row.
    pub(super) fn measure(&self, args: &Args) -> Result<Vec<String>> {
        let size = args.scaled(self.size as usize) as u32;
        let (quarter, whole) = (self.time(size / 4, args)?, self.time(size, args)?);
        let verdict =
            if whole < MAX_SECONDS && whole / quarter < MAX_GROWTH { "met" } else { "MISSED" };
        Ok(vec![
            format!("{size} {}", self.things),
            format!("{whole:.3} s"),
            format!("{:.1}×", whole / quarter),
            format!("under {MAX_SECONDS} s and {MAX_GROWTH}×: {verdict}"),
        ])
    }

    fn time(&self, size: u32, args: &Args) -> Result<f64> {
        let directory = tempfile::tempdir()?;
        let (file, body) =
            (directory.path().join("bgp.toml"), (self.write)(directory.path(), size)?);
        fs::write(&file, format!("asn = 64496\nrouter-id = \"192.0.2.1\"\n{body}"))?;
        let run = |_| {
            let start = Instant::now();
            let report =
                output(Command::new(Ours::binary()?).args(["check", "--json"]).arg(&file))?;
            let seconds = start.elapsed().as_secs_f64();
            // A policy or a list that nothing uses would be a warning.
            let parsed: Value = serde_json::from_str(&report)?;
            let is_right =
                parsed[self.counted] == size && parsed["warnings"] == Value::Array(Vec::new());
            ensure!(is_right, "the check of {size} {} says {report:.500}", self.things);
            Ok(seconds)
        };
        Ok(median((0..args.runs()).map(run).collect::<Result<_>>()?))
    }
}

const ROUTE_SERVER: &str = r#"include = "members/*.toml"
[[group]]
name = "members"
route-server-client = true
enforce-first-as = true
import = ["sane", "from-member"]
export = "to-member"
[[policy]]
name = "sane"
default = "continue"
rule = [
  { prefix = ["0.0.0.0/0 ge 25", "10.0.0.0/8+", "192.168.0.0/16+"], action = "reject" },
  { as-path = ".{33,}", action = "reject" },
  { community-count = ">100", action = "reject" },
]
[[policy]]
name = "from-member"
default = "accept"
rule = [
  { unless = { prefix-set = "$lists" }, action = "reject" },
  { unless = { origin-as-in = "$lists" }, action = "reject" },
  { unless = { next-hop = "$peer-address" }, action = "reject" },
]
[[policy]]
name = "to-member"
default = "accept"
rule = [
  { community = "0:$peer-as", action = "reject" },
  { community = "$local-as:$peer-as", action = "accept" },
  { community = "0:$local-as", action = "reject" },
]
"#;

/// Each member has a file of its own, a prefix list in `bgpq4`'s default form and an AS list.
fn members(directory: &Path, count: u32) -> Result<String> {
    let directory = directory.join("members");
    fs::create_dir(&directory)?;
    for member in 0..count {
        let (asn, address) = (1000 + member, peer_address(member));
        let mut prefixes = String::new();
        for number in 0..PREFIXES_PER_MEMBER {
            // An odd factor scatters the prefixes over the /24s, and repeats none.
            let address = (member * PREFIXES_PER_MEMBER + number).wrapping_mul(0x9e37_79b1) << 8;
            writeln!(prefixes, "ip prefix-list NN permit {}/24", Ipv4Addr::from(address))?;
        }
        let origins = String::from_iter((0..50).map(|number| format!("{}\n", asn + 2000 * number)));
        let tables = format!(
            "[[peer]]\nname = 'as{asn}'\naddress = '{address}'\nasn = {asn}\ngroup = 'members'\n\
             vars = {{ lists = 'as{asn}' }}\n\
             [[prefix-set]]\nname = 'as{asn}'\nfile = 'as{asn}.prefixes'\n\
             [[asn-set]]\nname = 'as{asn}'\nfile = 'as{asn}.origins'\n"
        );
        for (extension, text) in [("toml", tables), ("prefixes", prefixes), ("origins", origins)] {
            fs::write(directory.join(format!("as{asn}.{extension}")), text)?;
        }
    }
    Ok(ROUTE_SERVER.to_owned())
}

fn policies(_: &Path, count: u32) -> Result<String> {
    let one = |n| {
        format!(
            "[[peer]]\naddress = '{}'\nasn = 'internal'\nimport = 'p{n}'\n\
             [[policy]]\nname = 'p{n}'\n\
             [[policy.rule]]\ncommunity = '0:{n}'\naction = 'reject'\n\
             [[policy.rule]]\nas-path = '^{} '\nset-local-pref = {n}\naction = 'accept'\n",
            peer_address(n),
            1000 + n
        )
    };
    Ok((0..count).map(one).collect())
}

fn vrfs(_: &Path, count: u32) -> Result<String> {
    let one = |n| {
        format!(
            "[[vrf]]\nname = 'v{n}'\nrd = '64496:{n}'\n\
             import-targets = '64496:{n}'\nexport-targets = '64496:{n}'\n\
             [[route]]\nprefix = '10.0.0.0/24'\nvrf = 'v{n}'\n"
        )
    };
    Ok((0..count).map(one).collect())
}

fn peer_address(number: u32) -> Ipv4Addr {
    Ipv4Addr::from(u32::from(Ipv4Addr::new(198, 18, 0, 1)) + number)
}
