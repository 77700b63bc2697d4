//! Traces, through `bgp replay`. The transcript and the tables print harmlessly, and a damaged
//! trace ends with an error.
//!
//! An input is a trace, or else records without their lengths, so that a mutation may resize one:
//! a kind, a time, a number and a payload, with [`SEPARATOR`] between one record and the next.

use bgp_cli::fuzzing;
use bgp_fsm::Time;
use bgp_rib::{Command, Endpoints, FeedOptions, Routes, Speaker};
use bgp_wire::EncodeContext;
use serde_json::json;

use super::{oracle, samples, speaker};

const HEADER: &[u8] = b"BGPTRACE\0\x01";
/// It is in none of the seeds' messages, and never in UTF-8.
const SEPARATOR: u8 = 0xfd;

pub(crate) fn run(input: &[u8]) -> bool {
    let trace = if input.starts_with(&HEADER[..3]) { input.to_vec() } else { with_lengths(input) };
    let json = input.len() % 2 == 1;
    let (output, ending) = fuzzing::replay(&trace, json);
    oracle::printed(&output, json);
    ending.map_err(|error| format!("{error:#}")).is_ok()
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let mut config = speaker::configuration();
    config.peers.truncate(2);
    let mut small = config.clone();
    small.peers.remove(0);
    let peer = config.peers[1].address.clone();
    let (family, nlri) = samples::DESTINATIONS[0].clone();
    let commands = [
        Command::Announce(Routes::new(family, [nlri])),
        Command::Reload(Box::new(small.clone())),
        Command::reset(peer.clone(), None, Some("why".into())),
        Command::refresh(peer, Some(family)),
        Command::drain(None),
        Command::SetInterfaces(vec![bgp_rib::Interface::new(
            "eth0",
            vec![samples::value("10.0.0.1/24")],
        )]),
        Command::set_neighbor("eth0".into(), samples::value("fe80::2")),
        Command::set_next_hop(samples::id(9).into(), Some(1)),
        Command::StopForRestart,
    ];
    let messages = samples::messages(&EncodeContext::default());
    let sessions = commands.iter().zip(messages[2..].chunks(8).cycle());
    let mut seeds: Vec<_> =
        sessions.map(|(command, some)| session(&small, some, command)).collect();
    seeds.push(session(&speaker::configuration(), &[], &commands[0]));
    seeds.push(with_lengths(&seeds[0]));
    seeds
}

/// The records of a session that comes up, hears the messages and sees the command.
fn session(config: &bgp_rib::Config, messages: &[Vec<u8>], command: &Command) -> Vec<u8> {
    let record =
        |kind: u8, number: usize, payload: &[u8]| [&[kind, 0, number as u8], payload].concat();
    let json = |kind, value: serde_json::Value| record(kind, 0, value.to_string().as_bytes());
    let ends = Endpoints::new(samples::value("10.0.0.1:179"), samples::value("10.0.0.2:9"));
    let mut speaker = Speaker::new(config.clone(), 0, Time::ZERO).expect("a checked file");
    let conn = speaker.handle_accept(Time::ZERO, ends.clone());
    let open = samples::open(config.asn, samples::id(2), bgp_wire::Family::KNOWN, 0x7d);
    let hello = samples::encoded(|out| {
        open.encode(out);
        bgp_wire::encode_keepalive(out);
    });
    speaker.handle_bytes(Time::ZERO, conn, &hello);
    let mut more = false;
    let sent = samples::encoded(|out| more = speaker.poll_transmit(Time::ZERO, conn, 4096, out));
    let stored = json!({ "config": config, "policies": [], "uses": [] });
    let records = [
        json(1, json!({ "program": "0", "unix_micros": 1, "config": stored })),
        json(2, json!(ends)),
        record(4, conn.index(), &hello),
        record(9, conn.index(), &[&[0, 0, 16, 0, more.into()], &sent[..]].concat()),
        record(10, 1, &[]),
        json(12, json!(FeedOptions::default())),
        record(4, conn.index(), &messages.concat()),
        json(7, json!(command)),
        record(6, 0, &[]),
        json(14, json!(0)),
        record(5, conn.index(), b"reset"),
    ];
    records.join(&SEPARATOR)
}

fn with_lengths(input: &[u8]) -> Vec<u8> {
    let mut trace = HEADER.to_vec();
    for record in input.split(|&octet| octet == SEPARATOR) {
        let [kind, time, number, payload @ ..] = record else { continue };
        trace.push(*kind);
        for mut value in [(1 << (time % 64)) - 1, u64::from(*number), payload.len() as u64] {
            // Seven bits an octet, lowest first.
            while value > 0x7f {
                trace.push(0x80 | value as u8);
                value /= 0x80;
            }
            trace.push(value as u8);
        }
        trace.extend(payload);
    }
    trace
}
