//! GoBGP, through `gobgp`.

use anyhow::{Context, Result};
use serde_json::Value;

use super::route::{items, join, words};
use super::{Family, Field, Route, Router};
use crate::lab::{Host, Process, output, require};

/// A running GoBGP.
pub(crate) struct GoBgp {
    pub(crate) process: Process,
    host: Host,
}

impl GoBgp {
    /// Starts `gobgpd` with a configuration in TOML.
    pub(crate) fn start(host: &Host, config: &str) -> Result<GoBgp> {
        let mut command = host.command(require("gobgpd", "gobgpd")?);
        command.args(["--pprof-disable", "--log-plain", "--api-hosts", "127.0.0.1:50051"]);
        command.arg("--config-file").arg(host.write("gobgpd.toml", config)?);
        let mut process = host.spawn("gobgpd", &mut command)?;
        process.ready(|| ask(host, "global"))?;
        Ok(GoBgp { process, host: host.clone() })
    }

    /// The `[global]` table of a configuration.
    pub(crate) fn global(asn: u32, router_id: &str) -> String {
        format!("[global.config]\nas = {asn}\nrouter-id = '{router_id}'\n")
    }

    /// A neighbour that GoBGP waits for, with families by their names in GoBGP's configuration.
    /// With a cluster id it is a reflector's client.
    pub(crate) fn neighbor(
        address: &str,
        asn: u32,
        families: &[&str],
        cluster_id: Option<&str>,
    ) -> String {
        let mut text = format!(
            "[[neighbors]]
             config = {{ neighbor-address = '{address}', peer-as = {asn} }}
             transport.config.passive-mode = true\n"
        );
        if let Some(id) = cluster_id {
            text += "route-reflector.config.route-reflector-client = true\n";
            text += &format!("route-reflector.config.route-reflector-cluster-id = '{id}'\n");
        }
        for family in families {
            text += &format!("[[neighbors.afi-safis]]\nconfig.afi-safi-name = '{family}'\n");
        }
        text
    }

    /// Runs a `gobgp` command, with arguments split at spaces.
    pub(crate) fn ask(&self, args: &str) -> Result<String> {
        ask(&self.host, args)
    }

    /// Runs a `gobgp` command and parses its JSON form.
    pub(crate) fn json(&self, args: &str) -> Result<Value> {
        let text = self.ask(&format!("--json {args}"))?;
        serde_json::from_str(&text).with_context(|| format!("GoBGP printed {text}"))
    }

    fn change(&self, verb: &str, route: &Route) -> Result<()> {
        let label = if route.family.is_vpn() { "label {}" } else { "{}" };
        let settings = route.spell(&[
            (Field::Label, label),
            (Field::Rd, "rd {}"),
            (Field::Targets, "rt {}"),
            (Field::NextHop, "nexthop {}"),
            (Field::Med, "med {}"),
            (Field::Communities, "community {}"),
            (Field::LargeCommunities, "large-community {}"),
        ]);
        let (family, prefix) = (family_name(route.family), &route.prefix);
        self.ask(&format!("global rib -a {family} {verb} {prefix} {}", settings.join(" ")))?;
        Ok(())
    }
}

impl Router for GoBgp {
    fn name(&self) -> &'static str {
        "GoBGP"
    }

    fn announce(&self, route: &Route) -> Result<()> {
        self.change("add", route)
    }

    fn withdraw(&self, route: &Route) -> Result<()> {
        self.change("del", route)
    }

    fn paths(&self, family: Family, prefix: &str) -> Result<Vec<Route>> {
        let table = self.json(&format!("global rib -a {}", family_name(family)))?;
        let paths = table.as_object().into_iter().flatten().flat_map(|(_, paths)| items(paths));
        let wanted = paths.filter(|path| path["nlri"]["prefix"] == prefix);
        Ok(wanted.map(|path| parse_path(Route::new(family, prefix), path)).collect())
    }
}

fn ask(host: &Host, args: &str) -> Result<String> {
    output(host.command(require("gobgp", "gobgpd")?).args(args.split_whitespace()))
}

fn family_name(family: Family) -> String {
    match family.safi() {
        "unicast" => family.afi().to_owned(),
        "vpn" => family.afi().replace("ip", "vpn"),
        _ => family.name(),
    }
}

fn parse_path(key: Route, path: &Value) -> Route {
    let mut route = key.with_json(&path["nlri"], &[(Field::Label, "/labels")]);
    if let rd @ Value::Object(_) = &path["nlri"]["rd"] {
        route = route.with(Field::Rd, format!("{}:{}", words(&rd["admin"]), rd["assigned"]));
    }
    for attribute in items(&path["attrs"]) {
        let list = |key, spell: fn(&Value) -> String| join(items(&attribute[key]).map(spell));
        let (field, value) = match attribute["type"].as_u64() {
            Some(2) => (Field::AsPath, list("as_paths", |segment| words(&segment["asns"]))),
            Some(3 | 14) => (Field::NextHop, words(&attribute["nexthop"])),
            Some(4) => (Field::Med, words(&attribute["metric"])),
            Some(5) => (Field::LocalPref, words(&attribute["value"])),
            Some(8) => (Field::Communities, list("communities", community)),
            Some(9) => (Field::Originator, words(&attribute["value"])),
            Some(10) => (Field::ClusterList, words(&attribute["value"])),
            Some(16) => (Field::Targets, list("value", |target| words(&target["value"]))),
            Some(32) => (Field::LargeCommunities, list("value", large_community)),
            _ => continue,
        };
        route = route.with(field, value);
    }
    route
}

fn community(number: &Value) -> String {
    let number = number.as_u64().unwrap_or_default();
    format!("{}:{}", number >> 16, number & 0xffff)
}

fn large_community(parts: &Value) -> String {
    format!("{}:{}:{}", parts["ASN"], parts["LocalData1"], parts["LocalData2"])
}
