//! The top of the file: reads each part, then has the speaker check the whole.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use bgp_rib::{Config, ConfigError, ConfigItem};

use super::definitions::Definitions;
use super::error::{LoadError, Result, Warning};
use super::peer::{self, Context};
use super::policy::Policies;
use super::schema::{PEER, REDISTRIBUTE, ROUTE, TOP, VRF};
use super::settings::{self, Log};
use super::source::{Place, Source};
use super::table::{self, Named, Table};
use super::value::Value;
use super::{kernel, redistribute, route, vrf};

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
    /// The absolute path of the file that outlives a run, if there is to be one.
    pub(crate) state_file: Option<PathBuf>,
    /// Where to serve metrics.
    pub(crate) metrics: Option<SocketAddr>,
    /// How to install routes, if at all.
    pub(crate) kernel: Option<bgp_io_mio::KernelRoutes>,
    /// Where we send no router advertisements, as the driver takes it.
    pub(crate) quiet_interfaces: Vec<String>,
    /// How to log.
    pub(crate) log: Log,
    /// What is allowed but probably not meant, in the order of the file.
    pub(crate) warnings: Vec<Warning>,
    /// What the peers that are added to the running speaker may name.
    pub(crate) definitions: Arc<Definitions>,
}

/// The table that each part of a [`Config`] came from.
struct Origins<'a> {
    top: Table<'a>,
    peers: Vec<Table<'a>>,
    routes: Vec<Table<'a>>,
    vrfs: Vec<Table<'a>>,
    redistribute: redistribute::Rules<'a>,
}

pub(super) fn read(source: &Source) -> Result<Loaded> {
    let document = table::document(source)?;
    let top = Table::new(source, &document, 0..0, TOP)?;
    let mut config = identity(&top)?;
    let listen = settings::listen(&top)?;
    let policies = Policies::read(&top, config.public_asn())?;
    let kernel = kernel::read(&top, &policies, &mut config)?;
    let vrfs = Named::read(&top, "vrf", VRF, |_, table| Ok(table))?;
    config.vrfs = vrf::read_all(&vrfs, &policies)?;
    let redistribute = top.tables("redistribute", REDISTRIBUTE)?;
    let redistribute = redistribute::read_all(redistribute, &policies, &mut config)?;
    let context =
        Context { speaker: config.clone(), listen: listen.clone(), policies, vrfs: vrfs.names() };
    let groups = peer::groups(&top, &context)?;
    let mut peers = top.tables("peer", PEER)?;
    peers.iter_mut().try_for_each(|table| peer::inherit(table, &groups))?;
    let (mut read, mut doubts) = (Vec::new(), Vec::new());
    for table in &peers {
        let peer = peer::read(table, &context)?;
        doubts.extend(peer::doubts(table, &peer, &context));
        read.push(peer);
    }
    config.peers = read;
    let mut routes = Vec::new();
    for table in top.tables("route", ROUTE)? {
        let read = route::read(&table, &vrfs)?;
        if kernel.is_none() && read.iter().any(|routes| routes.kernel.is_some()) {
            let doubt = "kernel has no effect, as no routes are installed; add or enable [kernel]";
            doubts.push((table.place_of("kernel"), doubt.to_owned()));
        }
        config.routes.extend(read);
        routes.resize(config.routes.len(), table);
    }

    let vrfs = vrfs.iter().map(|(_, table)| table.clone()).collect();
    let origins = Origins { top: top.clone(), peers, routes, vrfs, redistribute };
    config.validate().map_err(|error| origins.place(&error).error(error))?;
    doubts
        .extend(config.warnings().into_iter().map(|doubt| (origins.place(&doubt), doubt.message)));
    doubts.extend(context.policies.doubts(&top)?);
    doubts.sort_by_key(|(place, _)| place.span.start);

    let groups =
        if top.get("group").is_some() { source.clone() } else { Source::new(&source.path, "") };
    let stem = || source.path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    Ok(Loaded {
        name: top.get("name").map(Value::name).transpose()?.unwrap_or_else(stem),
        path: source.path.clone(),
        config,
        control_socket: top.get("control-socket").map(Value::path).transpose()?,
        control_socket_fault: top.get("control-socket").and_then(settings::socket_fault),
        state_file: top.get("state-file").map(Value::path).transpose()?,
        metrics: settings::metrics(&top, &listen)?,
        listen,
        kernel,
        quiet_interfaces: settings::quiet_interfaces(&top)?,
        log: settings::log(&top)?,
        warnings: doubts.into_iter().map(|(place, text)| place.warning(text)).collect(),
        definitions: Arc::new(Definitions { context, groups }),
    })
}

fn identity(top: &Table<'_>) -> Result<Config> {
    let asn = top.require("asn", "65000")?.parse()?;
    let mut config = Config::new(asn, identifier(top.require("router-id", "\"10.0.0.1\"")?)?);
    config.cluster_id =
        top.optional("cluster-id", identifier)?.filter(|&id| id != config.router_id);
    config.confederation = top.optional("confederation", super::own_as::confederation)?;
    top.set("deferral-time", &mut config.deferral_time, Value::duration)?;
    top.set("label-range", &mut config.label_range, |value| value.parse_with(label_range))?;
    Ok(config)
}

fn label_range(text: &str) -> std::result::Result<RangeInclusive<u32>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first), Ok(last)) => Ok(first..=last),
        _ => Err(format!("{text:?} is not a range of labels: write it as in \"100000-199999\"")),
    }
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

impl<'a> Origins<'a> {
    fn place(&self, error: &ConfigError) -> Place<'a> {
        let table = match error.item {
            ConfigItem::Peer(index) => &self.peers[index],
            ConfigItem::Routes(index) => &self.routes[index],
            ConfigItem::Vrf(index) => &self.vrfs[index],
            ConfigItem::Redistribution(index) => &self.redistribute.of_families[index],
            ConfigItem::HostRedistribution(index) => &self.redistribute.of_host[index],
            _ => &self.top,
        };
        table.place_of(error.key)
    }
}
