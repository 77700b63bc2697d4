//! What an RPKI cache sends to an RTR client. Each PDU prints harmlessly and means the same once
//! encoded again. The client stays within its limits, never dials twice at once, always has a timer,
//! and gives updates that add up to exactly the records that it holds.
//!
//! An input is a row of steps, with [`SEPARATOR`] between them. The first octet of a step is the
//! time that passes, or ends the connection; the rest arrives from the cache.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bgp_fsm::Time;
use bgp_fsm::rtr::{Client, ClientConfig, Output};
use bgp_wire::rtr::{ErrorCode, Frame, Intervals, Pdu, RouterKey, Version};
use bgp_wire::{Asn, Aspa, Vrp};
use bytes::BytesMut;

use super::{oracle, samples};

/// It is in none of the seeds' PDUs.
const SEPARATOR: u8 = 0xfd;
const HANG_UP: u8 = 0xff;
/// Low enough for short inputs to reach.
const LIMIT: usize = 6;

/// The client's caller, with its own copy of the records.
struct Router {
    client: Client,
    now: Time,
    is_connected: bool,
    vrps: BTreeSet<Vrp>,
    aspas: BTreeMap<Asn, Aspa>,
}

pub(crate) fn run(input: &[u8]) -> bool {
    let mut config = ClientConfig::default();
    (config.max_vrps, config.max_aspas, config.max_providers) = (LIMIT, LIMIT, 2 * LIMIT);
    let (client, (vrps, aspas)) = (Client::new(config, Time::ZERO), Default::default());
    let mut router = Router { client, now: Time::ZERO, is_connected: false, vrps, aspas };
    router.serve();
    for step in input.split(|&octet| octet == SEPARATOR) {
        let Some((&first, bytes)) = step.split_first() else { continue };
        match first {
            HANG_UP => router.client.handle_closed(router.now, "hung up"),
            _ => router.now += Duration::from_secs(u64::from(first).pow(2)),
        }
        router.serve();
        router.client.handle_bytes(router.now, bytes);
        router.serve();
        check_pdus(bytes);
    }
    router.client.status().updates > 0
}

impl Router {
    fn serve(&mut self) {
        self.client.handle_timeout(self.now);
        while let Some(output) = self.client.poll_output() {
            self.take(output);
        }
        assert!(self.client.poll_timeout().is_some(), "the client has given up");
        assert!(self.client.vrps().eq(self.vrps.iter().copied()));
        assert!(self.client.aspas().eq(self.aspas.values()));
        let providers: usize = self.aspas.values().map(|aspa| aspa.providers().len()).sum();
        assert!(self.vrps.len() <= LIMIT && self.aspas.len() <= LIMIT && providers <= 2 * LIMIT);
        assert!(self.client.status().expires.is_none_or(|expires| expires > self.now));
    }

    fn take(&mut self, output: Output) {
        match output {
            Output::Connect => {
                assert!(!std::mem::replace(&mut self.is_connected, true));
                self.client.handle_connected(self.now);
            }
            Output::WantsWrite => self.client.poll_transmit(&mut BytesMut::new()),
            Output::Close { farewell, .. } => {
                assert!(std::mem::take(&mut self.is_connected));
                let report = Frame::split(&farewell).unwrap().map(|it| Pdu::parse(it).unwrap());
                assert_eq!(matches!(report, Some(Pdu::ErrorReport { .. })), !farewell.is_empty());
            }
            Output::Update(update) => {
                assert!(update.withdrawn.iter().all(|vrp| self.vrps.remove(vrp)));
                assert!(update.announced.iter().all(|vrp| self.vrps.insert(*vrp)));
                assert!(update.withdrawn_aspas.iter().all(|it| self.aspas.remove(it).is_some()));
                for aspa in update.announced_aspas {
                    assert_ne!(self.aspas.insert(aspa.customer(), aspa.clone()), Some(aspa));
                }
            }
            Output::Flush => (self.vrps, self.aspas) = Default::default(),
            Output::Failed { cause, .. } => oracle::harmless(&cause),
            other => panic!("{other:?} is unknown here"),
        }
    }
}

fn check_pdus(mut bytes: &[u8]) {
    while let Ok(Some(frame)) = Frame::split(bytes) {
        bytes = &bytes[frame.bytes().len()..];
        let (Ok(pdu), Some(version)) = (Pdu::parse(frame), Version::new(frame.version())) else {
            continue;
        };
        oracle::harmless(&pdu.to_string());
        let again = samples::encoded(|out| pdu.encode(version, out));
        assert_eq!(Pdu::parse(Frame::split(&again).unwrap().unwrap()), Ok(pdu));
    }
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let [ipv4, ipv6] = ["10.0.0.0/8-16 AS1", "2001:db8::/32 AS2"].map(samples::value);
    let key = RouterKey { identifier: [7; 20], asn: Asn(1), key: vec![0x30, 0] };
    let report = |code| Pdu::ErrorReport { code, pdu: vec![2, 2], text: "why".into() };
    let mut seeds = Vec::new();
    for version in [Version::V0, Version::V1, Version::V2] {
        let step = |first: u8, pdus: &[Pdu]| {
            let bytes = samples::encoded(|out| pdus.iter().for_each(|it| it.encode(version, out)));
            [&[first], &bytes[..]].concat()
        };
        let answer = |first: u8, serial, records: &[Pdu]| {
            let end = Pdu::EndOfData { session: 1, serial, intervals: Intervals::default() };
            step(first, &[&[Pdu::CacheResponse { session: 1 }], records, &[end]].concat())
        };
        let (mut all, mut changes) = (vec![Pdu::AnnounceVrp(ipv4)], vec![Pdu::WithdrawVrp(ipv4)]);
        changes.push(Pdu::AnnounceVrp(ipv6));
        all.extend((version >= Version::V1).then(|| Pdu::AnnounceRouterKey(key.clone())));
        if version >= Version::V2 {
            all.push(Pdu::AnnounceAspa(samples::value("AS1 => AS2, AS3")));
            changes.push(Pdu::WithdrawAspa(Asn(1)));
        }
        let notify = step(0, &[Pdu::SerialNotify { session: 1, serial: 2 }]);
        for rest in [
            vec![notify.clone(), answer(0, 2, &changes)],
            vec![notify.clone(), step(0, &[Pdu::CacheReset]), answer(0, 2, &changes[1..2])],
            vec![notify, step(0, &[report(ErrorCode::NO_DATA_AVAILABLE)]), answer(2, 2, &all)],
            vec![vec![HANG_UP], step(2, &[report(ErrorCode::CORRUPT_DATA)]), answer(0, 1, &all)],
            vec![vec![61], vec![8], vec![70]],
        ] {
            seeds.push([vec![answer(0, 1, &all)], rest].concat().join(&SEPARATOR));
        }
    }
    seeds
}
