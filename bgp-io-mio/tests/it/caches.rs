//! An RPKI cache over loopback, found by its name, and the replay of that.

use std::io::{Read, Write};
use std::net::TcpListener;

use bgp_io_mio::trace::{Recording, Replay};
use bgp_io_mio::{Options, Report};
use bgp_rib::{CacheAddress, CacheConfig, Config, Event, OriginState, RpkiConfig};
use bgp_wire::Asn;

use crate::rig::{Running, SHUTDOWN};

/// Cache Response, 10.0.0.0/8 from AS 1, and End of Data, all in version 0.
const ANSWER: &[u8] = b"\0\x03\0\x07\0\0\0\x08\
    \0\x04\0\0\0\0\0\x14\x01\x08\x08\0\x0a\0\0\0\0\0\0\x01\
    \0\x07\0\x07\0\0\0\x0c\0\0\0\x01";

#[test]
fn a_cache_is_dialled_by_name_or_address_and_its_records_are_in_the_trace() {
    for host in ["localhost", "127.0.0.1"] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = format!("{host}:{}", listener.local_addr().unwrap().port());
        let mut rpki = RpkiConfig::default();
        rpki.caches.push(CacheConfig::new(address.parse::<CacheAddress>().unwrap()));
        let mut config = Config::new(Asn(65000), [10, 0, 0, 1].into());
        config.rpki = Some(rpki);
        let (directory, mut options) = (tempfile::tempdir().unwrap(), Options::default());
        options.record = Some(Recording::new(directory.path().join("trace")));
        let driver = Running::start(config, options);

        let (mut cache, mut query) = (listener.accept().unwrap().0, [0; 8]);
        cache.read_exact(&mut query).unwrap();
        assert_eq!(query, [2, 2, 0, 0, 0, 0, 0, 8]);
        cache.write_all(ANSWER).unwrap();
        driver.until(|report| match report {
            Report::Event(Event::Notice { text, .. }) => text.contains("learned 1 VRP"),
            _ => false,
        });
        driver.stop(SHUTDOWN);
        assert_eq!(cache.read(&mut query).unwrap(), 0);

        let trace = std::fs::read(directory.path().join("trace")).unwrap();
        let mut replay = Replay::open(&trace[..]).unwrap();
        while replay.step(None).unwrap().is_some() {}
        let state = replay.speaker().validate_origin("10.0.0.0/8".parse().unwrap(), Some(Asn(1)));
        assert_eq!(state, OriginState::Valid);
    }
}
