//! A speaker and its RPKI caches, in the simulator.

use std::net::IpAddr;
use std::time::Duration;

use bgp_rib::sim::{Cache, Host, Link, NodeId, Sim};
use bgp_rib::{CacheAddress, CacheConfig, Command, Config, Records, RpkiConfig};
use bgp_wire::Asn;
use bgp_wire::rtr::{ErrorCode, Version};

/// A router, and the caches `one` and `two`. Each lets the AS of its number originate 10.0.0.0/8.
struct Network {
    sim: Sim,
    router: NodeId,
    caches: [NodeId; 2],
}

fn records(asn: u32) -> Records {
    let aspa = format!("AS{asn} => AS9").parse().unwrap();
    Records::new(vec![format!("10.0.0.0/8 AS{asn}").parse().unwrap()], vec![aspa])
}

fn rpki(caches: &[&str]) -> Option<RpkiConfig> {
    let mut rpki = RpkiConfig::default();
    let cache = |name: &&str| CacheConfig::new(name.parse::<CacheAddress>().unwrap());
    rpki.caches = caches.iter().map(cache).collect();
    Some(rpki)
}

impl Network {
    fn new(used: &[&str], settings: impl Fn(&mut Cache)) -> Self {
        let mut sim = Sim::new(1);
        let mut link = Link::default();
        link.split = Some(7);
        sim.set_default_link(link);
        let caches = [("one", 1), ("two", 2)].map(|(name, number)| {
            let mut cache = Cache::default();
            cache.records = records(number.into());
            settings(&mut cache);
            sim.add_cache(Host::new(name).address(IpAddr::from([192, 0, 2, number])), cache)
        });
        let mut config = Config::new(Asn(65000), [192, 0, 2, 9].into());
        config.rpki = rpki(used);
        let router = sim.add_speaker("router", config).unwrap();
        sim.settle();
        Self { sim, router, caches }
    }

    fn origins(&self) -> Vec<u32> {
        let vrps = self.sim.speaker(self.router).covering_vrps("10.0.0.0/8".parse().unwrap());
        vrps.iter().map(|(vrp, _)| vrp.asn().0).collect()
    }

    fn origins_after(&mut self, seconds: u64) -> Vec<u32> {
        self.sim.run_for(Duration::from_secs(seconds));
        self.origins()
    }

    fn reload(&mut self, rpki: Option<RpkiConfig>) {
        self.sim.reconfigure(self.router, |config| config.rpki = rpki).unwrap();
    }

    fn connections(&self) -> u64 {
        self.sim.speaker(self.router).usage().connections
    }
}

#[test]
fn changes_come_as_differences_in_the_version_that_both_speak() {
    let mut net = Network::new(&["192.0.2.1"], |cache| cache.max_version = Version::V1);
    net.sim.set_records(net.caches[0], records(3));
    assert_eq!(net.origins_after(1), [3]);
    insta::assert_snapshot!(net.sim.transcript().without_times(), @"
    router > one  connect
    router > one  RTR v2 Reset Query
    one > router  RTR v1 Error Report Unsupported Protocol Version (4)
    one > router  close
    router > one  close
    router > one  connect
    router > one  RTR v1 Reset Query
    one > router  RTR v1 Cache Response session 1; IPv4 Prefix +10.0.0.0/8 AS1; End of Data session 1 serial 4294967294
    one > router  RTR v1 Serial Notify session 1 serial 4294967295
    router > one  RTR v1 Serial Query session 1 serial 4294967294
    one > router  RTR v1 Cache Response session 1; IPv4 Prefix +10.0.0.0/8 AS3; IPv4 Prefix -10.0.0.0/8 AS1; End of Data session 1 serial 4294967295
    ");
}

#[test]
fn a_fatal_error_takes_one_caches_records_and_a_lost_connection_none_until_they_expire() {
    let mut net = Network::new(&["one", "two"], |_| {});
    assert_eq!(net.origins(), [1, 2]);
    net.sim.refuse(net.router, net.caches[0]);
    net.sim.report_error(net.caches[0], ErrorCode::INTERNAL_ERROR);
    net.sim.crash(net.caches[1]);
    assert_eq!(net.origins_after(1), [2]);
    assert_eq!(net.origins_after(7180), [2]);
    assert_eq!(net.origins_after(20), [0; 0]);
    assert_eq!(net.sim.speaker(net.router).providers(Asn(2)), None);

    net.sim.heal(net.router, net.caches[0]);
    net.sim.restart(net.caches[1]);
    assert_eq!(net.origins_after(601), [1, 2]);
}

#[test]
fn the_restart_of_a_cache_leaves_no_moment_without_records() {
    for refuses_old_sessions in [false, true] {
        let mut net = Network::new(&["one"], |it| it.refuses_old_sessions = refuses_old_sessions);
        net.sim.crash(net.caches[0]);
        net.sim.set_records(net.caches[0], records(3));
        net.sim.restart(net.caches[0]);
        let start = net.sim.now();
        while net.origins() == [1] {
            net.sim.step();
        }
        assert_eq!(net.origins(), [3]);
        assert!(net.sim.now() - start < Duration::from_secs(2));
    }
}

#[test]
fn a_reload_touches_only_the_caches_that_it_changes() {
    let mut net = Network::new(&["one", "two"], |_| {});
    net.sim.take_records();
    net.reload(rpki(&["two"]));
    assert_eq!(net.origins_after(1), [2]);
    assert_eq!(net.sim.transcript().between(net.router, net.caches[1]).to_string(), "");

    let mut limited = rpki(&["two"]).unwrap();
    limited.caches[0].max_version = Version::V0;
    assert!(net.sim.speaker(net.router).providers(Asn(2)).is_some());
    net.reload(Some(limited));
    assert_eq!((net.origins(), net.origins_after(1)), (vec![2], vec![2]));
    assert!(net.sim.speaker(net.router).providers(Asn(2)).is_none());

    net.reload(None);
    assert_eq!((net.origins_after(1), net.connections()), (vec![], 0));
    net.reload(rpki(&["two"]));
    assert_eq!(net.origins_after(1), [2]);
}

#[test]
fn a_replaced_caches_records_stay_until_its_successor_answers() {
    let mut net = Network::new(&["one"], |_| {});
    net.sim.crash(net.caches[1]);
    net.reload(rpki(&["two"]));
    assert_eq!(net.origins_after(5), [1]);
    net.sim.restart(net.caches[1]);
    assert_eq!((net.origins_after(5), net.connections()), (vec![2], 1));
}

#[test]
fn a_stopped_speaker_dials_no_cache() {
    let mut net = Network::new(&["one", "nowhere"], |_| {});
    net.sim.command(net.router, Command::shutdown(None)).unwrap();
    net.sim.take_records();
    net.sim.run_for(Duration::from_secs(3600));
    assert_eq!((net.sim.events(net.router).count(), net.connections()), (0, 0));
}
