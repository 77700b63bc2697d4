//! The settings that concern the process rather than the protocol: sockets and log.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::error::{LoadError, Result};
use super::schema::ROUTER_ADVERTISEMENTS;
use super::table::Table;
use super::value::Value;

const BGP_PORT: u16 = 179;

/// How to log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Log {
    /// The form of each line.
    pub(crate) format: LogFormat,
    /// The least grave events that are logged.
    pub(crate) level: LogLevel,
}

/// The form of a line of the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum LogFormat {
    /// Words
    #[default]
    Text,
    /// One JSON object
    Json,
}

/// How grave an event is, the gravest first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub(crate) enum LogLevel {
    /// Failures of the speaker itself
    Error,
    /// Also what goes wrong with peers
    Warn,
    /// Also sessions and reloads
    #[default]
    Info,
    /// Everything
    Debug,
}

pub(super) fn log(top: &Table<'_>) -> Result<Log> {
    use LogLevel::{Debug, Error, Info, Warn};
    let mut log = Log::default();
    let formats = [("text", LogFormat::Text), ("json", LogFormat::Json)];
    let levels = [("error", Error), ("warn", Warn), ("info", Info), ("debug", Debug)];
    top.set("log-format", &mut log.format, |value| value.choice(&formats))?;
    top.set("log-level", &mut log.level, |value| value.choice(&levels))?;
    Ok(log)
}

/// The interfaces on which we send no router advertisements, where `*` alone stands for all.
pub(super) fn quiet_interfaces(top: &Table<'_>) -> Result<Vec<String>> {
    let Some(value) = top.get("router-advertisements") else { return Ok(Vec::new()) };
    let table = match value.as_flag() {
        Some(true) => return Ok(Vec::new()),
        Some(false) => return Ok(vec!["*".to_owned()]),
        None if value.is_table() => Table::of(value, ROUTER_ADVERTISEMENTS)?,
        None => return Err(value.error("write true, false or { except = [\"eth0\"] }")),
    };
    let mut names = BTreeSet::new();
    for item in table.require("except", "[\"eth0\"]")?.items() {
        if item.text()?.contains(['*', '?']) {
            return Err(item.error("it takes no wildcard; name each interface in full"));
        }
        names.insert(item.interface()?);
    }
    Ok(names.into_iter().collect())
}

pub(super) fn listen(top: &Table<'_>) -> Result<Vec<SocketAddr>> {
    let everywhere = [Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()];
    let Some(list) = top.get("listen") else {
        return Ok(everywhere.map(|address| SocketAddr::new(address, BGP_PORT)).into());
    };
    let mut all = Vec::new();
    for item in list.items().filter(|item| !item.is_off()) {
        for address in socket_addresses(item, &everywhere, BGP_PORT)? {
            if all.contains(&address) {
                return Err(item.error(format!("{address} is given twice; keep one")));
            }
            refuse_overlap(item, address, &all)?;
            all.push(address);
        }
    }
    Ok(all)
}

pub(super) fn metrics(top: &Table<'_>, listen: &[SocketAddr]) -> Result<Option<SocketAddr>> {
    top.optional("metrics", |value| {
        let address = socket_addresses(value, &[Ipv4Addr::LOCALHOST.into()], 9179)?[0];
        refuse_overlap(value, address, listen).map(|()| address)
    })
}

/// Why the path that `value` names cannot be a Unix socket's.
pub(super) fn socket_fault(value: Value<'_>) -> Option<LoadError> {
    let path = value.path().ok()?;
    let length = path.as_os_str().len();
    let cause = format!("{path:?}, with {length} bytes, is too long for a socket; shorten it");
    socket2::SockAddr::unix(&path).is_err().then(|| value.error(cause))
}

/// The wildcard takes its port on every address of its IP version.
fn refuse_overlap(value: Value<'_>, new: SocketAddr, listen: &[SocketAddr]) -> Result<()> {
    let overlaps = |old: &&SocketAddr| {
        (old.port(), old.is_ipv4()) == (new.port(), new.is_ipv4())
            && (**old == new || old.ip().is_unspecified() || new.ip().is_unspecified())
    };
    match listen.iter().find(overlaps).filter(|_| new.port() != 0) {
        Some(old) => Err(value.error(format!(
            "{new} overlaps {old} of listen; keep one, or give them different ports"
        ))),
        None => Ok(()),
    }
}

/// An address with a port. An address alone has `port`, and a port alone is on each of `hosts`.
fn socket_addresses(value: Value<'_>, hosts: &[IpAddr], port: u16) -> Result<Vec<SocketAddr>> {
    value.parse_with(|text| {
        if let Ok(address) = text.parse() {
            Ok(vec![address])
        } else if let Ok(address) = text.trim_matches(['[', ']']).parse() {
            Ok(vec![SocketAddr::new(address, port)])
        } else if let Ok(port) = text.strip_prefix(':').unwrap_or(text).parse() {
            Ok(hosts.iter().map(|&host| SocketAddr::new(host, port)).collect())
        } else {
            Err(format!(
                "{text:?} is not an address and port, such as \"127.0.0.1:{port}\" or \
                 \"[::1]:{port}\""
            ))
        }
    })
}
