//! Three parsers on the UPDATEs of real MRT archives, which are read into memory first.
//!
//! ```text
//! BGP_UPDATES=a.gz:b.gz cargo bench --manifest-path benches/codec/Cargo.toml
//! ```
//!
//! In `visit`, each validates every UPDATE, then visits every attribute and every prefix. In
//! `read`, each also reads every AS number and community. Nothing is timed until all three agree
//! on what they saw.

mod bgpkit;
mod ours;
mod routecore;

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use bgp_wire::mrt::{Content, Record};
use bgp_wire::{AttributesBuf, Frame, MAX_LEN, MessageType};
use bytes::Bytes;
use criterion::{Criterion, Throughput, criterion_group, criterion_main};

/// One UPDATE, with its header.
struct Message {
    bytes: Bytes,
    four_octet_as: bool,
}

/// What a parser saw.
#[derive(Debug, Default, PartialEq)]
struct Seen {
    prefixes: u64,
    attributes: u64,
    asns: u64,
    communities: u64,
}

/// Counts a value that the optimiser must take as used.
#[inline(always)]
fn count<T>(counter: &mut u64, value: T) {
    std::hint::black_box(&value);
    *counter += 1;
}

fn compare(criterion: &mut Criterion) {
    let paths = std::env::var_os("BGP_UPDATES").expect("BGP_UPDATES lists gzipped MRT archives");
    for path in std::env::split_paths(&paths) {
        let messages = load(&path);
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        measure::<false>(criterion, &format!("{name}/visit"), &messages);
        measure::<true>(criterion, &format!("{name}/read"), &messages);
    }
}

fn measure<const READ: bool>(criterion: &mut Criterion, name: &str, messages: &[Message]) {
    let mut buffer = AttributesBuf::default();
    let seen = ours::run::<READ>(messages, &mut buffer);
    assert_eq!(seen, routecore::run::<READ>(messages), "routecore disagrees");
    assert_eq!(seen, bgpkit::run::<READ>(messages), "bgpkit-parser disagrees");
    println!("{name}: {} UPDATEs, {seen:?}", messages.len());

    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(messages.len() as u64));
    group.bench_function("bgp-wire", |b| b.iter(|| ours::run::<READ>(messages, &mut buffer)));
    group.bench_function("routecore", |b| b.iter(|| routecore::run::<READ>(messages)));
    group.bench_function("bgpkit-parser", |b| b.iter(|| bgpkit::run::<READ>(messages)));
    group.finish();
}

/// The UPDATEs of an archive that all three must treat alike: the sound ones, without AS4_PATH,
/// which only one of them would merge into the path.
fn load(path: &Path) -> Vec<Message> {
    let mut archive = Vec::new();
    File::open(path)
        .and_then(|file| flate2::read::MultiGzDecoder::new(file).read_to_end(&mut archive))
        .unwrap_or_else(|error| panic!("cannot read {}: {error}", path.display()));
    let archive = Bytes::from(archive);
    let (mut messages, mut rest) = (Vec::new(), &archive[..]);
    while let Some((record, after)) = Record::split(rest) {
        if let Ok(Content::Message(logged)) = record.content()
            && let Ok(Some(frame)) = Frame::split(logged.bytes, MAX_LEN)
            && frame.kind == MessageType::Update
            && ours::is_plain(frame.body, logged.four_octet_as)
        {
            let (bytes, four_octet_as) = (archive.slice_ref(frame.bytes), logged.four_octet_as);
            messages.push(Message { bytes, four_octet_as });
        }
        rest = after;
    }
    messages
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2));
    targets = compare
}
criterion_main!(benches);
