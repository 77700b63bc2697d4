//! Users keep their traces, so `version-1.trace` must open for ever and is never recorded again.
//! If a change to a configuration or a command breaks it, give the new field a default.

use std::collections::BTreeSet;

use bgp_rib::Command;

use super::call::{Call, kind};
use super::file::Reader;
use super::{Replay, Step};

const VERSION_1: &[u8] = include_bytes!("version-1.trace");

#[test]
fn version_1_configuration_still_opens() {
    let mut replay = Replay::open(VERSION_1).unwrap();
    let config = replay.speaker().config();
    assert_eq!((config.peers.len(), config.vrfs.len(), config.redistribute.len()), (4, 1, 1));
    assert_eq!(config.peers[1].transport.password.as_ref().unwrap().expose(), "secret-1");
    assert!(matches!(config.peers[1].import, Some(bgp_rib::policy::Filter::Rules(_))));
    assert!(matches!(
        replay.step(None),
        Ok(Some(Step::Command { command: Command::Restarted { .. }, refusal: None }))
    ));
}

/// Whether today's speaker still answers alike is not asked: it may have learned better.
#[test]
fn every_kind_of_version_1_record_still_reads() {
    let (mut reader, mut payload) = (Reader::open(VERSION_1).unwrap(), Vec::new());
    let mut kinds = BTreeSet::new();
    while let Some(head) = reader.next(&mut payload).unwrap() {
        kinds.insert(head.kind);
        if head.kind == kind::START {
            continue;
        }
        let call = Call::decode(head.kind, head.number, &payload).unwrap();
        if let Call::Bytes(_, bytes) | Call::PollTransmit { bytes: bytes @ [_, ..], .. } = call {
            assert!(bytes.starts_with(&bgp_wire::MARKER));
        }
        let (kind, number, _) = call.encode().unwrap();
        assert_eq!((kind, number), (head.kind, head.number));
    }
    assert!(kinds.into_iter().eq(1..=15));
}
