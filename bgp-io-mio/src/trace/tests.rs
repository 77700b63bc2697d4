//! Users keep their traces, so `version-1.trace` must open for ever and is never recorded again.
//! Nor is a line of `version-1.jsonl` ever changed: it has the stored forms that the trace lacks.
//! If a change to a configuration or a command breaks it, give the new field a default.

use std::collections::BTreeSet;

use bgp_rib::Command;
use serde_json::Value;

use super::call::{Call, Start, kind};
use super::file::Reader;
use super::{Replay, Step};

const VERSION_1: &[u8] = include_bytes!("version-1.trace");

/// A renamed field would take its default in silence, so each stored value must come out again.
#[track_caller]
fn assert_keeps(stored: &[u8], again: &[u8]) {
    fn holds(new: &Value, old: &Value) -> bool {
        match (new, old) {
            (Value::Object(new), Value::Object(old)) => {
                old.iter().all(|(key, old)| new.get(key).is_some_and(|new| holds(new, old)))
            }
            (Value::Array(new), Value::Array(old)) => {
                new.len() == old.len() && new.iter().zip(old).all(|(new, old)| holds(new, old))
            }
            _ => new == old,
        }
    }
    let [old, new] = [stored, again].map(|text| serde_json::from_slice(text).unwrap());
    assert!(holds(&new, &old), "{old}\nbecame\n{new}");
}

#[test]
fn version_1_commands_of_every_family_still_read() {
    let mut families = BTreeSet::new();
    for line in include_str!("version-1.jsonl").lines() {
        let command: Command = serde_json::from_str(line).unwrap();
        assert_keeps(line.as_bytes(), &serde_json::to_vec(&command).unwrap());
        if let Command::Announce(routes) = command {
            families.insert(routes.family);
        }
    }
    assert_eq!(families.len(), 15);
}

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
            let start: Start = serde_json::from_slice(&payload).unwrap();
            assert_keeps(&payload, &serde_json::to_vec(&start).unwrap());
            continue;
        }
        let call = Call::decode(head.kind, head.number, &payload).unwrap();
        if let Call::Bytes(_, bytes) | Call::PollTransmit { bytes: bytes @ [_, ..], .. } = call {
            assert!(bytes.starts_with(&bgp_wire::MARKER));
        }
        let (kind, number, again) = call.encode().unwrap();
        if payload.starts_with(b"{") {
            assert_keeps(&payload, &again);
        }
        assert_eq!((kind, number), (head.kind, head.number));
    }
    assert!(kinds.into_iter().eq(1..=15));
}
