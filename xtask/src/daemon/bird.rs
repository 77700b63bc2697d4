//! BIRD 2, through `birdc`.

use std::cell::RefCell;

use anyhow::{Result, ensure};

use super::route::join;
use super::{Family, Field, Route, Router};
use crate::lab::{Host, Process, output, require};

/// A running BIRD.
pub(crate) struct Bird {
    pub(crate) process: Process,
    host: Host,
    families: Vec<Family>,
    config: RefCell<String>,
    routes: RefCell<Vec<Route>>,
}

impl Bird {
    /// Starts BIRD with `config`, which holds the router id and the protocols. Each of `families`
    /// gets a table, for [`Bird::channels`] and [`Router`] to use.
    pub(crate) fn start(host: &Host, families: &[Family], config: &str) -> Result<Bird> {
        host.write("bird.conf", &full_config(families, &[], config))?;
        Ok(Bird {
            process: spawn(host, &[])?,
            host: host.clone(),
            families: families.to_vec(),
            config: RefCell::new(config.to_owned()),
            routes: RefCell::default(),
        })
    }

    /// A BGP protocol's channels for `families`: open both ways, with `options` in each.
    pub(crate) fn channels(families: &[Family], options: &str) -> String {
        join(families.iter().map(|&family| {
            let (net, table) = (net_type(family), table(family));
            let kind = match family.safi() {
                "unicast" => "",
                "labeled" | "vpn" => "mpls",
                _ => "multicast",
            };
            format!("{net} {kind} {{ table {table}; import all; export all; {options} }};\n")
        }))
    }

    /// The protocols that put the BGP routes of `families` into the kernel.
    pub(crate) fn kernel(families: &[Family]) -> String {
        join(families.iter().map(|&family| {
            let (net, table) = (net_type(family), table(family));
            format!(
                "protocol kernel {{ {net} {{ table {table}; export where source = RTS_BGP; }}; }}\n"
            )
        }))
    }

    /// Runs a `birdc` command.
    pub(crate) fn ask(&self, command: &str) -> Result<String> {
        ask(&self.host, command)
    }

    /// Starts BIRD again after it ended, recovering as RFC 4724 describes, with only `routes`.
    pub(crate) fn recover(&mut self, routes: &[Route]) -> Result<()> {
        self.routes.replace(routes.to_vec());
        self.write_config()?;
        self.process = spawn(&self.host, &["-R"])?;
        Ok(())
    }

    /// Replaces the configuration that [`Bird::start`] was given.
    pub(crate) fn reconfigure(&self, config: &str) -> Result<()> {
        self.config.replace(config.to_owned());
        self.configure()
    }

    fn write_config(&self) -> Result<()> {
        let config = full_config(&self.families, &self.routes.borrow(), &self.config.borrow());
        self.host.write("bird.conf", &config).map(drop)
    }

    fn configure(&self) -> Result<()> {
        self.write_config()?;
        let answer = self.ask("configure")?;
        ensure!(answer.contains("Reconfigur"), "BIRD refused its configuration: {answer}");
        Ok(())
    }
}

impl Router for Bird {
    fn name(&self) -> &'static str {
        "BIRD"
    }

    fn announce(&self, route: &Route) -> Result<()> {
        self.routes.borrow_mut().push(route.clone());
        self.configure()
    }

    fn withdraw(&self, route: &Route) -> Result<()> {
        self.routes.borrow_mut().retain(|held| held != route);
        self.configure()
    }

    fn paths(&self, family: Family, prefix: &str) -> Result<Vec<Route>> {
        let table = table(family);
        let listing = self.ask(&format!("show route table {table} where source = RTS_BGP all"))?;
        Ok(parse_routes(family, &listing).into_iter().filter(|r| r.prefix == prefix).collect())
    }
}

fn spawn(host: &Host, flags: &[&str]) -> Result<Process> {
    let mut command = host.command(require("bird", "bird2")?);
    command.args(["-f", "-c", "bird.conf", "-s", "bird.sock"]).args(flags);
    let mut process = host.spawn("bird", &mut command)?;
    process.ready(|| ask(host, "show status"))?;
    Ok(process)
}

fn ask(host: &Host, command: &str) -> Result<String> {
    output(host.command(require("birdc", "bird2")?).args(["-s", "bird.sock", command]))
}

fn net_type(family: Family) -> String {
    if family.is_vpn() { family.afi().replace("ipv", "vpn") } else { family.afi().to_owned() }
}

fn table(family: Family) -> String {
    family.name().replace('-', "_")
}

fn full_config(families: &[Family], routes: &[Route], config: &str) -> String {
    let mut text = "log stderr all;\nprotocol device {}\n".to_owned();
    for &family in families {
        let (net, table) = (net_type(family), table(family));
        let routes = join(routes.iter().filter(|route| route.family == family).map(static_route));
        text += &format!("{net} table {table};\n");
        text +=
            &format!("protocol static own_{table} {{ {net} {{ table {table}; }}; {routes} }}\n");
    }
    text + config
}

fn static_route(route: &Route) -> String {
    let rd = route.get(Field::Rd).unwrap_or_default();
    let mut target = route.spell(&[(Field::NextHop, "via {}"), (Field::Label, "mpls {}")]);
    if route.get(Field::NextHop).is_none() {
        target = vec!["blackhole".to_owned()];
    }
    let filter = route.spell(&[
        (Field::Med, "bgp_med = {};"),
        (Field::Communities, "bgp_community.add(({}));"),
        (Field::LargeCommunities, "bgp_large_community.add(({}));"),
        (Field::Targets, "bgp_ext_community.add((rt, {}));"),
    ]);
    let filter = filter.join(" ").replace(':', ", ");
    format!("route {rd} {} {} {{ {filter} }};\n", route.prefix, target.join(" "))
}

/// Reads `show route all`. Each path opens with a line that names its protocol in brackets, and
/// only a prefix's first path repeats the prefix.
fn parse_routes(family: Family, listing: &str) -> Vec<Route> {
    let mut routes: Vec<Route> = Vec::new();
    let mut key = Route::new(family, "");
    for line in listing.lines() {
        if !line.starts_with('\t') && line.contains('[') {
            let mut words = line.split(' ');
            match words.next().unwrap_or_default() {
                "" => {}
                rd if family.is_vpn() => {
                    key = Route::new(family, words.next().unwrap_or_default()).with(Field::Rd, rd);
                }
                prefix => key = Route::new(family, prefix),
            }
            routes.push(key.clone());
        } else if let (Some(route), Some((field, value))) = (routes.last_mut(), attribute(line)) {
            *route = route.with(field, value);
        }
    }
    routes
}

fn attribute(line: &str) -> Option<(Field, String)> {
    let (name, value) = line.trim().strip_prefix("BGP.")?.split_once(": ")?;
    let field = match name {
        "next_hop" => return Some((Field::NextHop, value.split(' ').next()?.to_owned())),
        "mpls_label_stack" => Field::Label,
        "as_path" => Field::AsPath,
        "med" => Field::Med,
        "local_pref" => Field::LocalPref,
        "community" => Field::Communities,
        "large_community" => Field::LargeCommunities,
        "ext_community" => Field::Targets,
        "originator_id" => Field::Originator,
        "cluster_list" => Field::ClusterList,
        "otc" => Field::OnlyToCustomer,
        _ => return None,
    };
    let value = value.replace("rt, ", "").replace(", ", ":").replace(',', ":");
    Some((field, value.replace(['(', ')'], "")))
}
