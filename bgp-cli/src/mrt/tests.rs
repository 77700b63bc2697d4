//! Loading and dumping, through files.

use std::fs;
use std::path::PathBuf;

use bgp_wire::mrt::{Peer, TableRoute};
use bgp_wire::{Announcement, Asn, AttributesBuf, EncodeContext, Family, Nlri, UpdateWriter};
use bytes::{BufMut, BytesMut};
use tempfile::TempDir;

use super::load::Loaded;
use super::{Dump, load};

const FAMILY: Family = Family::IPV4_UNICAST;

/// An update archive. Peer `n` is 192.0.2.`n` in AS `n`.
#[derive(Default)]
struct Archive(Vec<u8>);

impl Archive {
    fn log(&mut self, subtype: u16, peer: u8, content: &[u8]) -> &mut Self {
        self.0.put_slice(&[0, 0, 0, 0, 0, 16]);
        self.0.put_u16(subtype);
        self.0.put_u32(20 + content.len() as u32);
        self.0.put_slice(&[0, 0, 0, peer, 0, 0, 0, 99, 0, 0, 0, 1, 192, 0, 2, peer, 192, 0, 2, 99]);
        self.0.put_slice(content);
        self
    }

    /// Announces `prefixes` with a path of one AS, or withdraws them if there is none.
    fn update(&mut self, peer: u8, origin: Option<u32>, prefixes: &str) -> &mut Self {
        let (mut announcement, mut out) = (Announcement::default(), BytesMut::new());
        let context = EncodeContext::default();
        let mut writer = match origin {
            Some(origin) => {
                let next_hop = "192.0.2.1".parse().unwrap();
                announcement.prepare(FAMILY, &next_hop, path(origin).view(), &context).unwrap();
                announcement.begin(&mut out)
            }
            None => UpdateWriter::withdrawal(&mut out, FAMILY, &context),
        };
        assert!(prefixes.split(' ').all(|prefix| writer.push(0, &nlri(prefix))));
        writer.finish();
        self.log(4, peer, &out)
    }

    fn load(&self, peer: Option<&str>) -> anyhow::Result<Loaded> {
        let (_dir, file) = scratch("updates");
        fs::write(&file, &self.0).unwrap();
        load(&file, peer.map(|peer| peer.parse().unwrap()))
    }
}

fn scratch(name: &str) -> (TempDir, PathBuf) {
    let dir = TempDir::new().unwrap();
    let file = dir.path().join(name);
    (dir, file)
}

fn nlri(first_octet: &str) -> Nlri {
    Nlri::parse(FAMILY, &format!("{first_octet}.0.0.0/8")).unwrap()
}

fn path(origin: u32) -> AttributesBuf {
    let mut attributes = AttributesBuf::new();
    attributes.prepend_as(Asn(origin), 1);
    attributes
}

/// Each batch as its path and the first octets of its prefixes.
fn batches(loaded: &Loaded) -> Vec<String> {
    let describe = |batch: &super::Batch| {
        let prefixes = batch.nlri.iter().map(|nlri| nlri.to_string().replace(".0.0.0/8", ""));
        format!("{}: {}", batch.attributes.view().as_path(), prefixes.collect::<Vec<_>>().join(" "))
    };
    loaded.batches.iter().map(describe).collect()
}

#[test]
fn updates_apply_in_order_and_routes_are_grouped_by_path() {
    let mut archive = Archive::default();
    archive.update(1, Some(7), "9").log(5, 1, &[0, 6, 0, 1]);
    archive.update(1, Some(7), "1 2 3 4").update(1, Some(8), "2").update(1, None, "3 6");
    archive.update(1, Some(7), "5").update(1, Some(0), "4");
    let loaded = archive.load(None).unwrap();
    assert_eq!(batches(&loaded), ["7: 1 5", "8: 2", ": 4"]);
    assert!(loaded.notes[0].contains("AS 0"), "{:?}", loaded.notes);
}

#[test]
fn the_largest_view_is_the_one_with_most_routes_at_the_end() {
    let mut archive = Archive::default();
    archive.update(1, Some(1), "1").update(2, Some(2), "1 2 3").update(2, None, "2 3");
    archive.update(3, Some(3), "1 2");
    let loaded = archive.load(None).unwrap();
    assert_eq!(batches(&loaded), ["3: 1 2"]);
    assert!(loaded.notes[0].contains("3 peers; taking 192.0.2.3 AS3"), "{:?}", loaded.notes);

    for choice in ["192.0.2.2", "AS2"] {
        assert_eq!(batches(&archive.load(Some(choice)).unwrap()), ["2: 1"]);
    }
    let error = archive.load(Some("192.0.2.4")).unwrap_err().to_string();
    assert!(error.contains("its peers: 192.0.2.1 AS1, 192.0.2.2 AS2"), "{error}");
}

#[test]
fn a_malformed_update_withdraws_its_routes_and_is_noted() {
    let mut archive = Archive::default();
    let offset = archive.update(1, Some(7), "1 2").0.len();
    archive.update(1, Some(7), "2");
    // The value of ORIGIN, after the headers of the record, the message and the attribute.
    archive.0[offset + 32 + 23 + 3] = 9;
    let loaded = archive.load(None).unwrap();
    assert_eq!(batches(&loaded), ["7: 1"]);
    assert!(loaded.notes[0].contains(&format!("offset {offset}: ORIGIN")), "{:?}", loaded.notes);
}

#[test]
fn a_cut_file_gives_its_whole_records_and_the_offset() {
    let mut archive = Archive::default();
    let offset = archive.update(1, Some(7), "1").0.len();
    archive.update(1, Some(7), "2").0.pop();
    let loaded = archive.load(None).unwrap();
    assert_eq!(batches(&loaded), ["7: 1"]);
    assert!(loaded.cut_short.unwrap().to_string().contains(&format!("offset {offset}:")));
}

#[test]
fn a_dump_loads_back_with_the_lowest_path_id_and_the_mandatory_attributes() {
    let peer = Peer::new([192, 0, 2, 1].into(), Asn(1), [10, 0, 0, 1].into());
    let routes = [("1", 5, path(5)), ("1", 4, path(4)), ("2", 1, AttributesBuf::default())];
    for (name, magic) in [("table", &b""[..]), ("table.gz", b"\x1f\x8b"), ("table.bz2", b"BZh")] {
        let (_dir, file) = scratch(name);
        let mut dump = Dump::create(&file, peer.router_id, Vec::new()).unwrap();
        for (prefix, path_id, attributes) in &routes {
            let position = dump.position(peer).unwrap();
            let mut route = TableRoute::new(position, FAMILY, nlri(prefix), attributes.view());
            route.path_id = Some(*path_id);
            dump.push(&route).unwrap();
        }
        dump.finish().unwrap();
        assert!(fs::read(&file).unwrap().starts_with(magic));

        let loaded = load(&file, None).unwrap();
        assert_eq!(batches(&loaded), ["4: 1", ": 2"]);
        assert_eq!(loaded.batches[1].attributes.to_string(), "ORIGIN incomplete, AS_PATH");
    }
}

#[test]
fn an_unfinished_dump_leaves_the_old_file_and_nothing_else() {
    let (dir, file) = scratch("table");
    fs::write(&file, "old").unwrap();
    drop(Dump::create(&file, [10, 0, 0, 1].into(), Vec::new()).unwrap());
    assert_eq!(fs::read(&file).unwrap(), b"old");
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
}

#[test]
fn a_confederations_segments_are_taken_out_and_noted() {
    let mut archive = Archive::default();
    archive.update(1, Some(7), "1 2");
    let sequence = archive.0.windows(6).position(|octets| octets == [2, 1, 0, 0, 0, 7]).unwrap();
    archive.0[sequence] = 3;
    let loaded = archive.load(None).unwrap();
    assert_eq!(batches(&loaded), [": 1 2"]);
    assert!(loaded.notes[0].contains("RFC 5065), and were taken out of 2"), "{:?}", loaded.notes);
}
