//! What a kernel holds and how it would forward, as `ip -json` reports it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::process::Command;

use anyhow::{Context, Result, bail};
use ipnet::IpNet;
use serde_json::Value;

use super::plan::PROTOCOL;
use crate::lab::Host;

/// One moment of a kernel.
pub(super) struct State {
    /// The routes of every table but the local one.
    pub(super) routes: Vec<Route>,
    objects: Vec<Value>,
    /// The links that IPv6 has left, because their MTU is below its minimum.
    pub(super) without_ipv6: BTreeSet<String>,
    /// For each address that was asked about, the route that a packet to it would take.
    pub(super) answers: BTreeMap<IpAddr, Answer>,
}

pub(super) enum Answer {
    Route(Route),
    /// The packet is dropped as by a route of this type. The kernel does not say by which route.
    Discard(&'static str),
}

#[derive(Clone)]
pub(super) struct Route {
    /// `None` for a default route.
    pub(super) prefix: Option<IpNet>,
    /// Its type, such as `unicast` or `blackhole`.
    pub(super) kind: String,
    pub(super) metric: u32,
    pub(super) legs: BTreeSet<Leg>,
    /// The legs that the kernel has marked neither as dead nor as without carrier.
    pub(super) live_legs: BTreeSet<Leg>,
    pub(super) json: Value,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Leg {
    pub(super) interface: String,
    pub(super) gateway: Option<IpAddr>,
}

/// What a batch of `ip` commands came to.
#[derive(Default)]
pub(super) struct Outcome {
    printed: String,
    /// The error of each command that failed, by its index.
    pub(super) errors: BTreeMap<usize, String>,
}

/// Runs `ip` commands in as few processes as it can, and goes on after those that fail.
///
/// Some errors end `ip` at once, and it does not say at which line. So a mark follows each command:
/// a word that it does not know, and complains of.
pub(super) fn run_batch(host: &Host, commands: &[String]) -> Result<Outcome> {
    const MARK: &str = "end-of-command";
    let (mut outcome, mut done) = (Outcome::default(), 0);
    while done < commands.len() {
        // `ip` would go on using the index of a deleted link's far end, so it starts afresh.
        let mut parts = commands[done..].split_inclusive(|it| it.starts_with("link delete"));
        let part = parts.next().unwrap_or_default();
        let end = done + part.len();
        let lines: String = part.iter().map(|it| format!("{it}\n{MARK}\n")).collect();
        let mut ip = Command::new("ip");
        ip.args(["-json", "-force", "-batch"]).arg(host.write("ip.batch", &lines)?);
        // A child of a thread in the namespace costs a third of one that has to enter it.
        let output = host.enter(|| Ok(ip.output()?))?;
        outcome.printed += str::from_utf8(&output.stdout)?;
        let mut last = "";
        for line in str::from_utf8(&output.stderr)?.lines() {
            if line.contains(MARK) {
                done += 1;
            } else if line.starts_with("Command failed") && !last.contains(MARK) {
                outcome.errors.insert(done, last.to_owned());
            }
            last = line;
        }
        if done < end {
            outcome.errors.insert(done, last.to_owned());
            done += 1;
        }
    }
    Ok(outcome)
}

impl State {
    pub(super) fn read(host: &Host, addresses: &[IpAddr]) -> Result<State> {
        // IPv6 keeps one cached lookup for each object, and cannot answer by one whose route has
        // been deleted. Adding any route drops them all.
        let first = [
            "route add blackhole 100::/64 table 99",
            "route delete 100::/64 table 99",
            "route show table all",
            "nexthop show",
            "link show",
        ];
        let mut commands = Vec::from(first.map(str::to_owned));
        commands.extend(addresses.iter().map(|address| format!("route get fibmatch {address}")));
        let Outcome { printed, errors } = run_batch(host, &commands)?;
        let mut lists = serde_json::Deserializer::from_str(&printed).into_iter::<Vec<Value>>();
        let mut next =
            || anyhow::Ok(lists.next().with_context(|| format!("ip failed: {errors:?}"))??);
        let (routes, objects, links) = (next()?, next()?, next()?);
        let small = links.iter().filter(|link| link["mtu"].as_u64().is_some_and(|it| it < 1280));
        let without_ipv6 = small.filter_map(|it| Some(it["ifname"].as_str()?.to_owned())).collect();
        let routes = routes.into_iter().filter(|route| route["table"] != "local");
        let routes: Vec<_> =
            routes.map(|route| Route::parse(route, &objects)).collect::<Result<_>>()?;
        let mut answers = BTreeMap::new();
        for (index, &address) in (first.len()..).zip(addresses) {
            let error = errors.get(&index).map(|it| it.trim_start_matches("RTNETLINK answers: "));
            let answer = match error {
                None => {
                    let route = Route::parse(next()?.pop().context("no answer")?, &objects)?;
                    // Because of that cache, IPv6 may name any route that has the match's object.
                    Answer::Route(if address.is_ipv6() && route.has_object() {
                        let found = best_with_an_object(&routes, address).cloned();
                        found.unwrap_or(Route { prefix: None, ..route })
                    } else {
                        route
                    })
                }
                Some("Invalid argument") => Answer::Discard("blackhole"),
                // For `unreachable`, for `prohibit`, and twice for `throw` or for no route at all.
                Some(
                    "No route to host"
                    | "Permission denied"
                    | "Network is unreachable"
                    | "Resource temporarily unavailable",
                ) => Answer::Discard("unreachable"),
                Some(error) => bail!("the kernel's answer for {address} is {error:?}"),
            };
            answers.insert(address, answer);
        }
        Ok(State { routes, objects, without_ipv6, answers })
    }

    /// The routes to a prefix that every packet to it may take.
    pub(super) fn routes_to(&self, prefix: IpNet) -> impl Iterator<Item = &Route> {
        self.routes.iter().filter(move |route| {
            route.prefix == Some(prefix)
                && route.json["table"].is_null()
                && route.json["tos"].is_null()
        })
    }

    /// Every route and object of ours, or every other one, as text that two kernels can compare.
    pub(super) fn inventory(&self, ours: bool) -> BTreeSet<String> {
        // The kernel adds the link-local subnet and the far end of an IPv6 address in its own time.
        let is_late = |route: &Route| {
            route.json["dst"] == "fe80::/64"
                || route.json["protocol"] == "kernel"
                    && route.prefix.is_some_and(|it| it.prefix_len() == 128)
        };
        let routes = self.routes.iter().filter(|route| !is_late(route)).map(|route| &route.json);
        let all = routes.chain(&self.objects).filter(|it| (it["protocol"] == PROTOCOL) == ours);
        all.map(|it| without_flags(it.clone()).to_string()).collect()
    }
}

impl Route {
    fn parse(json: Value, objects: &[Value]) -> Result<Route> {
        let object = |id: &Value| objects.iter().find(|object| object["id"] == *id);
        let hops: Vec<&Value> = match (object(&json["nhid"]), json["nexthops"].as_array()) {
            (Some(found), _) => match found["group"].as_array() {
                Some(members) => {
                    members.iter().filter_map(|member| object(&member["id"])).collect()
                }
                None => vec![found],
            },
            (None, Some(hops)) => hops.iter().collect(),
            (None, None) => vec![&json],
        };
        let (mut legs, mut live_legs) = (BTreeSet::new(), BTreeSet::new());
        for hop in &hops {
            let Some(interface) = hop["dev"].as_str() else { continue };
            let gateway = hop["gateway"].as_str().or(hop["via"]["host"].as_str());
            let leg = Leg {
                interface: interface.to_owned(),
                gateway: gateway.map(str::parse).transpose()?,
            };
            let mut flags = hop["flags"].as_array().into_iter().flatten();
            if !flags.any(|flag| flag == "dead" || flag == "linkdown") {
                live_legs.insert(leg.clone());
            }
            legs.insert(leg);
        }
        let prefix = match json["dst"].as_str().context("a route has no destination")? {
            "default" => None,
            text => Some(text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from))?),
        };
        let is_blackhole = hops.iter().any(|hop| hop.get("blackhole").is_some());
        let kind =
            if is_blackhole { "blackhole" } else { json["type"].as_str().unwrap_or("unicast") };
        let metric = json["metric"].as_u64().unwrap_or(0).try_into()?;
        Ok(Route { prefix, kind: kind.to_owned(), metric, legs, live_legs, json })
    }

    pub(super) fn has_object(&self) -> bool {
        self.json["nhid"].is_u64()
    }

    pub(super) fn is_ours(&self) -> bool {
        self.json["protocol"] == PROTOCOL
    }

    /// Whether the kernel made it for one of the host's addresses, and its link works.
    pub(super) fn is_connected(&self) -> bool {
        self.json["protocol"] == "kernel" && !self.live_legs.is_empty()
    }
}

/// The match for an address, given that it has an object. No object is without carrier.
fn best_with_an_object(routes: &[Route], address: IpAddr) -> Option<&Route> {
    let main = routes.iter().filter(|route| route.has_object() && route.json["table"].is_null());
    let matches = main.filter(|route| route.prefix.is_some_and(|it| it.contains(&address)));
    matches.min_by_key(|route| (Reverse(route.prefix.map(|it| it.prefix_len())), route.metric))
}

/// The flags follow the carrier and the settings, and no program writes them.
fn without_flags(mut value: Value) -> Value {
    if let Some(fields) = value.as_object_mut() {
        fields.remove("flags");
        for hop in fields.get_mut("nexthops").and_then(Value::as_array_mut).into_iter().flatten() {
            *hop = without_flags(hop.take());
        }
    }
    value
}
