//! The top of the file: reads each part, then has the speaker check the whole.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use bgp_rib::{Config, ConfigItem};

use super::definitions::Definitions;
use super::error::{LoadError, Result, Warning};
use super::faults::Faults;
use super::include::{self, Files};
use super::named::Named;
use super::peer::{self, Context};
use super::policy::Policies;
use super::records::RecordFile;
use super::schema::{AGGREGATE, REDISTRIBUTE, ROUTE, TOP, VRF};
use super::settings::{self, Log};
use super::source::Source;
use super::table::Table;
use super::value::Value;
use super::{aggregate, kernel, memory, redistribute, route, rpki, verdict, vrf};

const IDLE_KERNEL: &str =
    "kernel has no effect, as no routes are installed; add or enable [kernel]";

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
    /// The files of RPKI records, which have not been read yet.
    pub(crate) rpki_files: Vec<PathBuf>,
    /// How to log.
    pub(crate) log: Log,
    /// What is allowed but probably not meant, in the order of the file.
    pub(crate) warnings: Vec<Warning>,
    /// What the peers that are added to the running speaker may name.
    pub(crate) definitions: Arc<Definitions>,
}

impl Loaded {
    /// Reads the files of RPKI records, as a start needs them.
    pub(crate) fn read_rpki_files(&self) -> Result<Vec<RecordFile>> {
        self.rpki_files.iter().map(|path| RecordFile::read(path)).collect()
    }
}

/// The table that each part of a [`Config`] came from.
struct Origins<'a> {
    top: Table<'a>,
    peers: Vec<Table<'a>>,
    /// There may be millions.
    routes: Vec<Value<'a>>,
    aggregates: Vec<Table<'a>>,
    vrfs: Vec<Table<'a>>,
    redistribute: redistribute::Rules<'a>,
    caches: Vec<Table<'a>>,
}

pub(super) fn read(source: Source) -> Result<Loaded> {
    let faults = Faults::default();
    let loaded = include::read(source, &faults).and_then(|files| read_files(&files, &faults));
    faults.conclude(loaded)
}

/// Goes on after a mistake, so the result counts only if `faults` stays empty.
fn read_files(files: &Files, faults: &Faults) -> Result<Loaded> {
    let source = &files.documents[0].source;
    let top = Table::top(&files.documents, faults)?;
    let mut config = top.insist(|| identity(&top))?;
    let listen = top.insist(|| settings::listen(&top))?;
    let policies = Policies::read(&top, config.public_asn())?;
    let kernel = top.insist(|| kernel::read(&top, &policies, &mut config))?;
    let rpki = top.insist(|| rpki::read(&top, &mut config))?;
    let vrfs = Named::read(&top, "vrf", VRF, |_, table| Ok(table))?;
    config.vrfs = vrf::read_all(&vrfs, &policies)?;
    let redistribute = top.tables("redistribute", REDISTRIBUTE)?;
    let redistribute = redistribute::read_all(redistribute, &policies, &mut config)?;
    let context =
        Context { speaker: config.clone(), listen: listen.clone(), policies, vrfs: vrfs.names() };
    let groups = peer::groups(&top, &context)?;
    let (peers, mut doubts);
    (peers, config.peers) = peer::read_all(&top, &groups, &context)?;
    let each = peers.iter().zip(&config.peers);
    doubts = Vec::from_iter(each.flat_map(|(table, peer)| peer::doubts(table, peer, &context)));
    let mut routes = Vec::new();
    top.each("route", ROUTE, |table| {
        let read = route::read(&table, &vrfs)?;
        let room = config.routes.try_reserve(read.len()).and(routes.try_reserve(read.len()));
        room.map_err(|_| table.error(memory::exhausted()).fatal())?;
        if kernel.is_none() && read.iter().any(|routes| routes.kernel.is_some()) {
            doubts.push((table.place_of("kernel"), IDLE_KERNEL.to_owned()));
        }
        config.routes.extend(read);
        routes.resize(config.routes.len(), table.value());
        Ok(())
    })?;
    config.routes.shrink_to_fit();
    let mut aggregates = Vec::new();
    top.each("aggregate", AGGREGATE, |table| {
        let read = aggregate::read(&table, &vrfs)?;
        if kernel.is_none() && read.iter().any(|aggregate| aggregate.routes.kernel.is_some()) {
            doubts.push((table.place_of("kernel"), IDLE_KERNEL.to_owned()));
        }
        config.aggregates.extend(read);
        aggregates.resize(config.aggregates.len(), table.clone());
        Ok(())
    })?;

    let vrfs = vrfs.iter().map(|(_, table)| table.clone()).collect();
    let origins = Origins {
        top: top.clone(),
        caches: rpki.caches,
        peers,
        routes,
        aggregates,
        vrfs,
        redistribute,
    };
    let is_doubtful = origins.vrfs.iter().chain([&top]).any(verdict::lacks_basics);
    verdict::note_faults(&config, &context, |item| origins.table(item), is_doubtful)?;
    doubts.extend(
        config
            .warnings()
            .into_iter()
            .map(|doubt| (origins.table(doubt.item).place_of(doubt.key), doubt.message)),
    );
    doubts.extend(context.policies.doubts(&top)?);
    let mut warnings = files.warnings.clone();
    warnings.extend(doubts.into_iter().map(|(place, text)| place.warning(text)));
    warnings.sort_by_cached_key(|it| (it.path != source.path, it.path.clone(), it.line));

    let is_group = |key: &str| TOP.find(key) == Some("group");
    let definitions = Definitions {
        context,
        groups: files.documents.iter().filter_map(|file| file.part(is_group)).collect(),
        file: source.clone().with_text(""),
        has_includes: files.documents.len() > 1,
    };
    let path = |key| top.insist(|| top.get(key).map(Value::path).transpose());
    let stem = || source.path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    Ok(Loaded {
        name: top.insist(|| top.get("name").map(Value::name).transpose())?.unwrap_or_else(stem),
        path: source.path.clone(),
        config,
        control_socket: path("control-socket")?,
        control_socket_fault: top.get("control-socket").and_then(settings::socket_fault),
        state_file: path("state-file")?,
        metrics: top.insist(|| settings::metrics(&top, &listen))?,
        listen,
        kernel,
        quiet_interfaces: top.insist(|| settings::quiet_interfaces(&top))?,
        log: top.insist(|| settings::log(&top))?,
        rpki_files: rpki.files,
        warnings,
        definitions: Arc::new(definitions),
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
    fn table(&self, item: ConfigItem) -> Table<'a> {
        let table = match item {
            ConfigItem::Peer(index) => &self.peers[index],
            ConfigItem::Routes(index) => return self.top.reopen(self.routes[index], ROUTE),
            ConfigItem::Aggregate(index) => &self.aggregates[index],
            ConfigItem::Vrf(index) => &self.vrfs[index],
            ConfigItem::Redistribution(index) => &self.redistribute.of_families[index],
            ConfigItem::HostRedistribution(index) => &self.redistribute.of_host[index],
            ConfigItem::Cache(index) => &self.caches[index],
            _ => &self.top,
        };
        table.clone()
    }
}
