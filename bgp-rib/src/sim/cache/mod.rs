//! RPKI caches in a simulation: what they serve, and how a test changes and breaks them.

mod server;

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use bgp_wire::rtr::{ErrorCode, Intervals, Version};
use bgp_wire::{Asn, Aspa, Vrp};

use self::server::Server;
use super::{Host, NodeId, NodeState, Sim, Socket};
use crate::{CacheAddress, Records, Transport};

/// An RPKI cache for [`Sim::add_cache`].
///
/// ```
/// use std::net::{IpAddr, Ipv4Addr};
///
/// use bgp_rib::sim::{Cache, Host, Sim};
/// use bgp_rib::{CacheAddress, CacheConfig, Config, OriginState, Records, RpkiConfig};
/// use bgp_wire::Asn;
///
/// let mut rpki = RpkiConfig::default();
/// rpki.caches.push(CacheConfig::new("validator".parse::<CacheAddress>()?));
/// let mut config = Config::new(Asn(65000), Ipv4Addr::new(192, 0, 2, 1));
/// config.rpki = Some(rpki);
///
/// let mut sim = Sim::new(1);
/// let host = Host::new("validator").address(IpAddr::from([192, 0, 2, 9]));
/// let cache = sim.add_cache(host, Cache::default());
/// let router = sim.add_speaker("router", config)?;
/// sim.set_records(cache, Records::new(vec!["203.0.113.0/24 AS64500".parse()?], Vec::new()));
/// sim.settle();
///
/// let state = sim.speaker(router).validate_origin("203.0.113.0/24".parse()?, Some(Asn(64501)));
/// assert_eq!(state, OriginState::Invalid);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cache {
    /// What it serves at first. The default is nothing.
    pub records: Records,
    /// The highest version of RTR that it speaks. Only 2, the default, has ASPA records.
    pub max_version: Version,
    /// The intervals that it gives its routers. The defaults are those of RFC 8210.
    pub intervals: Intervals,
    /// Answers the Session ID from before its restart with Corrupt Data, as StayRTR does, and not
    /// with Cache Reset.
    pub refuses_old_sessions: bool,
}

/// What a cache's host keeps while the cache is down.
pub(super) struct Disk {
    /// Its records have moved to `snapshot`.
    settings: Cache,
    snapshot: Arc<Snapshot>,
    /// How often the cache has started, which is its Session ID.
    starts: u16,
}

/// The records under one Serial Number.
#[derive(Default, PartialEq)]
struct Snapshot {
    vrps: BTreeSet<Vrp>,
    aspas: BTreeMap<Asn, Aspa>,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            records: Records::default(),
            max_version: Version::V2,
            intervals: Intervals::default(),
            refuses_old_sessions: false,
        }
    }
}

impl Snapshot {
    fn new(records: Records) -> Arc<Self> {
        let mut providers: BTreeMap<Asn, Vec<Asn>> = BTreeMap::new();
        for aspa in &records.aspas {
            providers.entry(aspa.customer()).or_default().extend(aspa.providers());
        }
        let united = providers.into_iter().map(|(customer, providers)| {
            (customer, Aspa::new(customer, providers).expect("the providers fit one record"))
        });
        Arc::new(Self { vrps: records.vrps.into_iter().collect(), aspas: united.collect() })
    }
}

impl Sim {
    /// Starts an RPKI cache. It listens on port 323 unless the host says otherwise, and a speaker
    /// finds it by an address or by the host's name.
    ///
    /// [`crash`](Self::crash), [`power_off`](Self::power_off), [`restart`](Self::restart) and the
    /// faults of the network apply to it. It restarts with its records and a new Session ID.
    pub fn add_cache(&mut self, host: Host, mut cache: Cache) -> NodeId {
        let snapshot = Snapshot::new(core::mem::take(&mut cache.records));
        let node = NodeId(self.nodes.len() as u32);
        self.caches.insert(node, Disk { settings: cache, snapshot, starts: 0 });
        self.add_router(host.listening_on(CacheAddress::DEFAULT_PORT), |_| Server::default())
    }

    /// Gives a cache other records, also while it is down. It notifies its routers.
    #[track_caller]
    pub fn set_records(&mut self, cache: NodeId, records: Records) {
        let snapshot = Snapshot::new(records);
        self.disk(cache).snapshot = snapshot.clone();
        if let NodeState::Router(_) = self.nodes[cache.index()].state {
            self.with_router(cache, |server: &mut Server, io| server.publish(io, snapshot));
        }
    }

    /// Has a running cache send each of its routers an Error Report, and close their connections.
    #[track_caller]
    pub fn report_error(&mut self, cache: NodeId, code: ErrorCode) {
        self.with_router(cache, |server: &mut Server, io| server.report_to_all(io, code));
    }

    /// Dials for a speaker. A name is that of a host, and stands for its first fitting address.
    pub(super) fn dial_cache(
        &mut self,
        node: NodeId,
        address: &CacheAddress,
        local_address: Option<IpAddr>,
    ) -> Socket {
        let fits = |ip: &IpAddr| local_address.is_none_or(|local| local.is_ipv4() == ip.is_ipv4());
        let named = self.nodes().find(|it| self.name(*it).eq_ignore_ascii_case(address.host()));
        let found = named.and_then(|named| self.host(named).addresses().find(fits));
        // No host has the unspecified address, so the dial of an unknown name fails.
        let nowhere = match local_address {
            Some(IpAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
            _ => Ipv4Addr::UNSPECIFIED.into(),
        };
        let remote = address.socket_addr();
        let remote = remote.unwrap_or(SocketAddr::new(found.unwrap_or(nowhere), address.port()));
        let transport = Transport { local_address, ..Transport::default() };
        self.start_dial(node, remote.ip().into(), remote, transport)
    }

    #[track_caller]
    fn disk(&mut self, node: NodeId) -> &mut Disk {
        assert!(self.caches.contains_key(&node), "{} is no cache", self.name(node));
        self.caches.get_mut(&node).expect("it was just found")
    }
}
