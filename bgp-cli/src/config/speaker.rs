//! The top of the file: reads each part, then has the speaker check the whole.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use bgp_rib::{Config, ConfigError, ConfigItem};
use toml::de::DeTable;

use super::error::{LoadError, Result, Span, Warning};
use super::peer::{self, Context};
use super::schema::{REDISTRIBUTE, ROUTE, TOP, VRF};
use super::settings::{self, Log};
use super::source::Source;
use super::table::{Named, Table};
use super::value::Value;
use super::{policy, prefix_set, route, vrf};

/// One configuration file, read and checked.
#[derive(Clone, Debug)]
pub(crate) struct Loaded {
    /// The speaker's name in logs and simulations: the key `name`, else the file's stem.
    pub(crate) name: String,
    /// The file, as it was named.
    pub(crate) path: PathBuf,
    /// What the speaker is to be. It has passed [`bgp_rib::Config::validate`].
    pub(crate) config: bgp_rib::Config,
    /// Where to accept connections.
    pub(crate) listen: Vec<SocketAddr>,
    /// The control socket's absolute path, if the file gives one.
    pub(crate) control_socket: Option<PathBuf>,
    /// Why no socket can have that path. It stops only a command that would use the path.
    pub(crate) control_socket_fault: Option<LoadError>,
    /// Where to serve metrics.
    pub(crate) metrics: Option<SocketAddr>,
    /// How to install routes, if at all.
    pub(crate) kernel: Option<bgp_io_mio::KernelRoutes>,
    /// How to log.
    pub(crate) log: Log,
    /// What is allowed but probably not meant, in the order of the file.
    pub(crate) warnings: Vec<Warning>,
}

/// The table that each part of a [`Config`] came from.
struct Origins<'a> {
    top: Table<'a>,
    peers: Vec<Table<'a>>,
    routes: Vec<Table<'a>>,
    vrfs: Vec<Table<'a>>,
    redistribute: Vec<Table<'a>>,
}

pub(super) fn read(source: &Source) -> Result<Loaded> {
    let document = DeTable::parse(&source.text).map_err(|error| syntax_error(source, &error))?;
    let top = Table::new(source, document.get_ref(), 0..0, TOP)?;
    let mut config = identity(&top)?;
    let listen = settings::listen(&top)?;
    let (kernel, track_next_hops) = settings::kernel(&top)?;
    config.track_next_hops = track_next_hops;

    let policies = policy::read_all(&top, &prefix_set::read_all(&top)?)?;
    let vrfs = Named::read(&top, "vrf", VRF, |_, table| Ok(table))?;
    config.vrfs = vrf::read_all(&vrfs)?;
    let redistribute = top.tables("redistribute", REDISTRIBUTE)?;
    for table in &redistribute {
        config.redistribute.push(vrf::redistribution(table, &policies)?);
    }
    let context = Context { speaker: &config, listen: &listen, policies: &policies, vrfs: &vrfs };
    let peers = peer::tables(&top, &context)?;
    let (mut read, mut doubts) = (Vec::new(), Vec::new());
    for table in &peers {
        let peer = peer::read(table, &context)?;
        doubts.extend(peer::doubts(table, &peer, &context));
        read.push(peer);
    }
    config.peers = read;
    let mut routes = Vec::new();
    for table in top.tables("route", ROUTE)? {
        config.routes.extend(route::read(&table, &vrfs, source)?);
        routes.resize(config.routes.len(), table);
    }

    let vrfs = vrfs.iter().map(|(_, table)| table.clone()).collect();
    let origins = Origins { top: top.clone(), peers, routes, vrfs, redistribute };
    config.validate().map_err(|error| source.error(origins.span(&error), error))?;
    doubts.extend(config.warnings().into_iter().map(|doubt| (origins.span(&doubt), doubt.message)));
    doubts.sort_by_key(|(span, _)| span.start);

    let stem = || source.path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    Ok(Loaded {
        name: top.get("name").map(Value::name).transpose()?.unwrap_or_else(stem),
        path: source.path.clone(),
        config,
        control_socket: top.get("control-socket").map(Value::path).transpose()?,
        control_socket_fault: top.get("control-socket").and_then(settings::socket_fault),
        metrics: settings::metrics(&top, &listen)?,
        listen,
        kernel,
        log: settings::log(&top)?,
        warnings: doubts.into_iter().map(|(span, text)| source.warning(span, text)).collect(),
    })
}

fn identity(top: &Table<'_>) -> Result<Config> {
    let asn = top.require("asn", "65000")?.parse()?;
    let mut config = Config::new(asn, identifier(top.require("router-id", "\"10.0.0.1\"")?)?);
    config.cluster_id =
        top.optional("cluster-id", identifier)?.filter(|&id| id != config.router_id);
    top.set("deferral-time", &mut config.deferral_time, Value::duration)?;
    Ok(config)
}

/// An identifier is any 32 bits (RFC 6286), written as an IPv4 address or as a number.
fn identifier(value: Value<'_>) -> Result<Ipv4Addr> {
    match (value.address(), value.parse::<u32>()) {
        (Ok(IpAddr::V4(id)), _) => Ok(id),
        (_, Ok(number)) => Ok(number.into()),
        _ => Err(value.error(format!(
            "{:?} is not an identifier: write it like an IPv4 address, as in \"10.0.0.1\"",
            value.text()?
        ))),
    }
}

fn syntax_error(source: &Source, error: &toml::de::Error) -> LoadError {
    let span = error.span().unwrap_or_default();
    let (_, line) = source.line_at(span.start);
    let value = line.split_once('=').map(|(_, value)| value.trim_start_matches([' ', '\t', '[']));
    let cause = error.message();
    let cure = if cause.contains("duplicate") {
        "; keep one, and write each of several tables with two brackets, as in [[peer]]"
    } else if line.trim_start().starts_with("```") {
        "; the line is a Markdown fence, so remove it"
    } else if line.contains(['“', '”', '‘', '’']) {
        "; use straight quotes (\")"
    } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        "; the line holds a no-break space, so type its spaces again"
    } else if line.contains('\\') {
        "; put text that holds a backslash in single quotes"
    } else if value
        .is_some_and(|value| value.starts_with(|c: char| c.is_alphanumeric() || c == ':'))
    {
        "; put text, addresses and prefixes in double quotes, and write true and false in lower \
         case"
    } else {
        ""
    };
    source.error(span, format!("this is not valid TOML: {cause}{cure}"))
}

impl Origins<'_> {
    fn span(&self, error: &ConfigError) -> Span {
        let table = match error.item {
            ConfigItem::Peer(index) => &self.peers[index],
            ConfigItem::Routes(index) => &self.routes[index],
            ConfigItem::Vrf(index) => &self.vrfs[index],
            ConfigItem::Redistribution(index) => &self.redistribute[index],
            _ => &self.top,
        };
        table.span_of(error.key)
    }
}
