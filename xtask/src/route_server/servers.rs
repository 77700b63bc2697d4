//! The two route servers: BIRD as ARouteServer configures it, and ours with the example's files.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::exchange::{Member, SERVER_HOST, Version};
use crate::cargo::{root, target_dir};
use crate::daemon::{Bird, Ours};
use crate::lab::{Host, Lab, output, require};

const POLICY: &str = "server/policy.toml";

/// One exchange's LAN: a cable between the route server and a host that has every member's addresses.
pub(super) struct Lan {
    pub(super) server: Host,
    pub(super) members: Host,
}

impl Lan {
    pub(super) fn new(lab: &Lab, name: &str) -> Result<Self> {
        let (server, members) = (lab.bare_host(name)?, lab.bare_host(&format!("{name}-members"))?);
        server.link("eth0", &members, "eth0")?;
        let add = |host| {
            let [v4, v6] = Version::BOTH.map(|version| version.address(host));
            format!("address add {v4}/24 dev eth0\naddress add {v6}/64 dev eth0\n")
        };
        server.ip(&add(SERVER_HOST))?;
        members.ip(&Member::all().map(|member| add(member.host())).collect::<String>())?;
        Ok(Self { server, members })
    }
}

/// ARouteServer reaches for the Internet by default, so it runs on a host that has only loopback.
pub(super) fn start_bird(lab: &Lab, lan: &Lan) -> Result<Bird> {
    let (host, program) = (lab.bare_host("arouteserver")?, arouteserver()?);
    let find = "import pierky.arouteserver as it; print(it.__path__[0], end='')";
    let package = output(host.command(program.with_file_name("python3")).args(["-c", find]))?;
    let stand_in = host.write("bgpq4", include_str!("bgpq4.sh"))?;
    fs::set_permissions(&stand_in, Permissions::from_mode(0o755))?;
    fs::create_dir(host.path("cache"))?;
    let settings = format!(
        "cfg_dir: {:?}\ncfg_bogons: {package}/config.d/bogons.yml\nlogging_config_file: {package}/config.d/log.ini\n\
         templates_dir: {package}/templates\nbgpq3_path: {stand_in:?}\nbgpq3_host: localhost\ncheck_new_release: False\n",
        host.path("")
    );
    host.write("arouteserver.yml", &settings)?;
    host.write("general.yml", include_str!("general.yml"))?;
    let mut clients = String::from("clients:\n");
    for member in Member::all() {
        member.write_lists(&host, "irr")?;
        let [v4, v6] = Version::BOTH.map(|version| version.address(member.host()));
        let irr = format!("{{ filtering: {{ irrdb: {{ as_sets: [{}] }} }} }}", member.as_set());
        clients += &format!("  - {{ asn: {}, ip: ['{v4}', '{v6}'], cfg: {irr} }}\n", member.asn());
    }
    host.write("clients.yml", &clients)?;

    // With a file of ours for its logging, BIRD writes nothing outside the lab.
    host.write("logging.local", "")?;
    let mut generate = host.command(program);
    generate.args(["bird", "--cfg=arouteserver.yml", "--target-version=2.0.11"]);
    generate.args(["--use-local-files=logging", "--local-files-dir"]).arg(host.path(""));
    // The driver brings its own device protocol, and BIRD allows only one.
    Bird::start(&lan.server, &[], &output(&mut generate)?.replace("protocol device {};", ""))
}

/// Starts our speaker with the example's main file and policy, and a file for each member.
pub(super) fn start_ours(lan: &Lan) -> Result<Ours> {
    let host = &lan.server;
    fs::create_dir_all(host.path("server/members"))?;
    for member in Member::all() {
        member.write_lists(host, "server/irr")?;
        let (asn, set) = (member.asn(), member.as_set());
        let [v4, v6] = Version::BOTH.map(|version| version.address(member.host()));
        let file = format!(
            "peer = [
               {{ address = '{v4}', asn = {asn}, group = 'members', vars = {{ irr = '{set}' }} }},
               {{ address = '{v6}', asn = {asn}, group = 'members', vars = {{ irr = '{set}' }} }},
             ]
             prefix-set = [{{ name = '{set}', file = ['../irr/{set}.ipv4.json', '../irr/{set}.ipv6.json'] }}]
             asn-set = [{{ name = '{set}', file = '../irr/{set}.origins.json' }}]\n"
        );
        host.write(&format!("server/members/as{asn}.toml"), &file)?;
    }
    host.write(POLICY, &policy()?)?;
    Ours::start(host, &example("route-server.toml")?)
}

/// The example's policy.
pub(super) fn policy() -> Result<String> {
    example(POLICY)
}

pub(super) fn reload_policy(lan: &Lan, ours: &Ours, policy: &str) -> Result<()> {
    lan.server.write(POLICY, policy)?;
    ours.ask("reload").map(drop)
}

fn example(name: &str) -> Result<String> {
    let path = root().join("examples/route-server").join(name);
    fs::read_to_string(&path).with_context(|| format!("reading {}", path.display()))
}

fn arouteserver() -> Result<PathBuf> {
    let installed = Some(target_dir().join("venv/bin/arouteserver")).filter(|it| it.is_file());
    installed.or_else(|| require("arouteserver", "").ok()).context(
        "arouteserver is missing; run .ci/run once, or put a virtual environment that has it on the PATH",
    )
}
