//! The files that `bgp decode` and `bgp load` read: MRT, pcap, pcapng, hex and raw messages.
//! What is printed is harmless, what is loaded is well-formed, and a table entry means the same
//! after we have dumped it again.
//!
//! An input is the file, so real ones serve as seeds.

use bgp_cli::fuzzing::{self, Form};
use bgp_wire::mrt::{Content, Peer, PeerIndex, Record, Rib, TableRoute, TableWriter};
use bgp_wire::{Asn, AttributesBuf, EncodeContext};

use super::{oracle, samples};

pub(crate) fn run(input: &[u8]) -> bool {
    // The decompressors are not ours, and a few octets of their input can mean gigabytes.
    if input.starts_with(&[0x1f, 0x8b]) || input.starts_with(b"BZh") {
        return false;
    }
    let is_mrt = records(input) > 0;
    let forms = &[Form::Text, Form::Json, Form::Bgpdump][..if is_mrt { 3 } else { 2 }];
    let form = forms[input.iter().fold(0, |sum, octet| sum ^ usize::from(*octet)) % forms.len()];
    let (output, ending) = fuzzing::decode(input, form);
    oracle::printed(&output, form == Form::Json);
    if is_mrt && form == Form::Bgpdump {
        for routes in fuzzing::load(input).unwrap_or_default() {
            oracle::attributes(routes.attributes.view());
            routes.nlri.iter().for_each(|nlri| oracle::destination(routes.family, nlri.clone()));
        }
    }
    // The bgpdump form has no line for most families.
    let has_read = form == Form::Bgpdump || !output.is_empty();
    ending.map_err(|error| oracle::harmless(&format!("{error:#}"))).is_ok() && has_read
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let mut with_path_ids = EncodeContext::default();
    with_path_ids.add_path = true;
    let mut seeds = Vec::new();
    for context in [EncodeContext::default(), with_path_ids] {
        let messages = samples::messages(&context);
        for some in messages[2..].chunks(12) {
            // All but the last withdrawal are left out, so that there is something to load.
            let session: Vec<_> = messages[..1]
                .iter()
                .chain(some.iter().step_by(2))
                .chain(some.last())
                .cloned()
                .collect();
            let stream = session.concat();
            seeds.extend([archive(&session, context.add_path), pcap(&stream), pcapng(&stream)]);
            seeds.push(stream);
        }
    }
    let stream = samples::messages(&EncodeContext::default())[1..4].concat();
    let hex =
        |octets: &[u8], gap| octets.iter().map(|it| format!("{it:02x}{gap}")).collect::<String>();
    let rows = (0..).step_by(16).zip(stream.chunks(16));
    let dump = rows.map(|(at, row)| format!("{at:08x}  {} |text|\n", hex(row, " ")));
    seeds.extend([hex(&stream, ""), hex(&stream, ":"), dump.collect()].map(String::into_bytes));
    for (number, (family, nlri)) in (0_u8..).zip(samples::DESTINATIONS.clone()) {
        let attributes = samples::attributes(number.wrapping_mul(37));
        let mut route = TableRoute::new(0, family, nlri, attributes.view());
        route.next_hop = Some(samples::next_hop(family, 0));
        route.path_id = (number % 2 == 1).then_some(7);
        seeds.push(dumped(&route));
    }
    // TABLE_DUMP (RFC 6396 §4.2), which we never write.
    let entry = [0, 0, 0, 0, 10, 1, 0, 0, 16, 1, 0, 0, 0, 0, 10, 0, 0, 2, 0xfb, 0xf5, 0, 14];
    let attributes = [0x40, 1, 1, 0, 0x40, 2, 0, 0x40, 3, 4, 10, 0, 0, 2];
    seeds.push(record(Record::TABLE_DUMP, 1, &[&entry[..], &attributes].concat()));
    seeds
}

/// Reads the input with the library alone, and counts the records of a kind that it knows.
fn records(mut input: &[u8]) -> usize {
    let mut count = 0;
    while let Some((record, rest)) = Record::split(input) {
        match record.content() {
            Ok(Content::Rib(rib)) => dump_again(&rib),
            Ok(Content::Other) => return count,
            Ok(_) => {}
            Err(error) => _ = oracle::one_line(error),
        }
        (input, count) = (rest, count + 1);
    }
    count
}

fn dump_again(rib: &Rib<'_>) {
    oracle::destination(rib.family, rib.nlri.clone());
    let (mut attributes, mut read) = (AttributesBuf::new(), AttributesBuf::new());
    for entry in rib.entries() {
        let (next_hop, faults) = entry.decode(&mut attributes);
        oracle::attributes(attributes.view());
        if !faults.is_empty() {
            continue;
        }
        let mut route = TableRoute::new(0, rib.family, rib.nlri.clone(), attributes.view());
        (route.next_hop, route.path_id) = (next_hop, entry.path_id);
        let file = dumped(&route);
        let (_index, rest) = Record::split(&file).expect("the index of peers");
        let Ok(Content::Rib(again)) = Record::split(rest).expect("a record").0.content() else {
            panic!("the dump of {} cannot be read", rib.nlri)
        };
        let entry = again.entries().next().expect("the entry");
        assert_eq!(
            (again.family, again.nlri, entry.path_id),
            (rib.family, rib.nlri.clone(), route.path_id)
        );
        assert_eq!(entry.decode(&mut read), (next_hop, Vec::new()));
        assert_eq!(read, attributes);
    }
}

fn dumped(route: &TableRoute<'_>) -> Vec<u8> {
    let peer = Peer::new(samples::id(2).into(), Asn(64501), samples::id(2));
    let (mut writer, mut file) = (TableWriter::new(1), Vec::new());
    writer.peer_index(&PeerIndex::new(samples::id(1), vec![peer]), &mut file).expect("one peer");
    writer.push(route, &mut file).expect("a route that can be dumped");
    writer.finish(&mut file);
    file
}

fn record(kind: u16, subtype: u16, body: &[u8]) -> Vec<u8> {
    let len = (body.len() as u32).to_be_bytes();
    [&[0, 0, 0, 1][..], &kind.to_be_bytes(), &subtype.to_be_bytes(), &len, body].concat()
}

/// BGP4MP records (RFC 6396 §4.4, RFC 8050 §3): a state change, then the messages.
fn archive(messages: &[Vec<u8>], add_path: bool) -> Vec<u8> {
    let ends = [0, 0, 0xfb, 0xf5, 0, 0, 0xfb, 0xf4, 0, 0, 0, 1, 10, 0, 0, 2, 10, 0, 0, 1];
    let logged = |subtype, rest: &[u8]| record(Record::BGP4MP, subtype, &[&ends, rest].concat());
    let messages = messages.iter().flat_map(|it| logged(if add_path { 9 } else { 4 }, it));
    logged(5, &[0, 6, 0, 1]).into_iter().chain(messages).collect()
}

/// The stream as three TCP segments in IPv4 packets, of which the last two change places.
fn packets(stream: &[u8]) -> [Vec<u8>; 3] {
    let third = stream.len() / 3;
    [0..third, 2 * third..stream.len(), third..2 * third].map(|part| {
        let [high, low] = (40 + part.len() as u16).to_be_bytes();
        let ip = [0x45, 0, high, low, 0, 0, 0, 0, 64, 6, 0, 0, 10, 0, 0, 2, 10, 0, 0, 1];
        let sequence = (part.start as u32).to_be_bytes();
        let tcp = [&[0x80, 0, 0, 179], &sequence, &[0, 0, 0, 1], &[0x50, 0x18, 1, 0], &[0; 4]];
        [&ip[..], tcp.map(|word| *word).as_flattened(), &stream[part]].concat()
    })
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// A classic capture of Ethernet frames.
fn pcap(stream: &[u8]) -> Vec<u8> {
    let mut file = words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65535, 1]);
    for packet in packets(stream) {
        let frame = [&[2; 12][..], &[8, 0], &packet].concat();
        file.extend(words(&[1, 0, frame.len() as u32, frame.len() as u32]));
        file.extend(frame);
    }
    file
}

/// A section with one raw-IP interface that counts nanoseconds.
fn pcapng(stream: &[u8]) -> Vec<u8> {
    let block = |kind, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let len = 12 + body.len() as u32;
        [words(&[kind, len]), body, words(&[len])].concat()
    };
    let mut file = block(0x0a0d_0d0a, words(&[0x1a2b_3c4d, 1, u32::MAX, u32::MAX]));
    file.extend(block(1, words(&[101, 65535, 0x0001_0009, 9, 0x0008_000e, 0, 0, 0])));
    for packet in packets(stream) {
        let len = packet.len() as u32;
        file.extend(block(6, [words(&[0, 0, 1, len, len]), packet].concat()));
    }
    file
}
