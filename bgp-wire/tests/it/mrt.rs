//! MRT records (RFC 6396, RFC 8050).

use bgp_wire::mrt::*;
use bgp_wire::{AttributesBuf, Family, Message, NextHop, Nlri, RouteChange};

use crate::nlri::example;
use crate::support::*;

/// The collector 10.0.0.9 and its one peer, 192.0.2.1 in AS 65001.
const INDEX: &str = "0a000009 0000 0001  02 0a000001 c0000201 0000fde9";

fn record(kind: u16, subtype: u16, body: &str) -> Vec<u8> {
    hex(&format!("000003e8 {kind:04x} {subtype:04x} {:08x} {body}", hex(body).len()))
}

fn content(bytes: &[u8]) -> Result<Content<'_>, RecordError> {
    let (record, rest) = Record::split(bytes).unwrap();
    assert_eq!((record.timestamp, rest), (1000, &[][..]));
    record.content()
}

fn index() -> PeerIndex {
    let peer = Peer::new(value("192.0.2.1"), value("65001"), value("10.0.0.1"));
    PeerIndex::new(value("10.0.0.9"), vec![peer])
}

/// The NLRI, path identifier and next hop of each entry, all of which have the usual attributes.
fn entries(bytes: &[u8]) -> Vec<(Nlri, Option<u32>, Option<NextHop>)> {
    let Ok(Content::Rib(rib)) = content(bytes) else { panic!("{:?}", content(bytes)) };
    let describe = |entry: RibEntry<'_>| {
        let mut attributes = AttributesBuf::default();
        let (next_hop, faults) = entry.decode(&mut attributes);
        assert_eq!((attributes, faults), (base(), vec![]));
        assert_eq!(entry.peer(&index()).unwrap().to_string(), "192.0.2.1 AS65001");
        (rib.nlri.clone(), entry.path_id, next_hop)
    };
    rib.entries().map(describe).collect()
}

fn write(routes: &[TableRoute<'_>]) -> Vec<u8> {
    let (mut writer, mut out) = (TableWriter::new(1000), Vec::new());
    writer.peer_index(&index(), &mut out).unwrap();
    routes.iter().for_each(|route| writer.push(route, &mut out).unwrap());
    writer.finish(&mut out);
    out.strip_prefix(&record(13, 1, INDEX)[..]).unwrap().to_vec()
}

#[test]
fn a_peer_index_has_either_size_of_address_and_as() {
    let bytes = record(
        13,
        1,
        &format!("0a000009 0001 76 0002 00 0a000001 c0000201 fde9 03 0a000002 {GLOBAL} fa56ea00"),
    );
    let Ok(Content::PeerIndex(index)) = content(&bytes) else { panic!() };
    let peers: Vec<_> = index.peers.iter().map(Peer::to_string).collect();
    assert_eq!(index.view, "v");
    assert_eq!(peers, ["192.0.2.1 AS65001", "2001:db8::1 AS4200000000"]);
}

#[test]
fn mp_reach_is_read_in_its_short_and_its_full_form() {
    let expected = [(example(Family::IPV6_UNICAST).1, None, Some(value("2001:db8::1")))];
    for reach in
        [format!("80 0e 11 10 {GLOBAL}"), reach(Family::IPV6_UNICAST, GLOBAL, "20 20010db8")]
    {
        let entry = format!("0000 00000005 {}", sized(&format!("{BASE} {reach}")));
        assert_eq!(
            entries(&record(13, 4, &format!("00000000 21 20010db880 0001 {entry}"))),
            expected
        );
    }
}

#[test]
fn the_older_formats_have_two_octet_paths() {
    let expected = [(example(Family::IPV4_UNICAST).1, None, Some(value("192.0.2.1")))];
    let path = "40 01 01 00  40 02 04 02 01 fde9";
    let attributes = sized(&format!("{path} {NEXT_HOP}"));
    let table_dump = format!("0000 0000 cb007100 18 01 00000005 c0000201 fde9 {attributes}");
    assert_eq!(entries(&record(12, 1, &table_dump)), expected);
    let ends = "fde9 fde8 0000 0001 c0000201 c0000209";
    let entry = format!("{ends} 0000 0001 00000005 0001 01 04 c0000201 {PREFIX} {}", sized(path));
    assert_eq!(entries(&record(16, 2, &entry)), expected);
}

#[test]
fn the_subtype_of_a_message_gives_its_width_direction_and_path_ids() {
    for (subtype, wide, sent, add_path) in [
        (1, false, false, false),
        (4, true, false, false),
        (6, false, true, false),
        (7, true, true, false),
        (8, false, false, true),
        (9, true, false, true),
        (10, false, true, true),
        (11, true, true, true),
    ] {
        let asns = if wide { "0000fde9 0000fde8" } else { "fde9 fde8" };
        let bytes =
            record(17, subtype, &format!("0000002a {asns} 0000 0002 {GLOBAL} {LINK_LOCAL} abcd"));
        assert_eq!(Record::split(&bytes).unwrap().0.microseconds, Some(42));
        let Ok(Content::Message(message)) = content(&bytes) else { panic!() };
        assert_eq!(
            (message.four_octet_as, message.is_sent, message.add_path),
            (wide, sent, add_path)
        );
        assert_eq!(message.peer.to_string(), "2001:db8::1 AS65001");
        assert_eq!(message.bytes, [0xab, 0xcd]);
    }
}

#[test]
fn paths_to_one_prefix_share_a_record_and_each_has_its_path_id() {
    let (attributes, family) = (base(), Family::IPV4_UNICAST);
    let mut route = TableRoute::new(0, family, example(family).1, attributes.view());
    (route.next_hop, route.originated) = (Some(value("192.0.2.1")), Some(5));
    let routes = [1, 2].map(|path_id| {
        route.path_id = Some(path_id);
        route.clone()
    });
    let entry = |id| format!("0000 00000005 0000000{id} {}", sized(&format!("{BASE} {NEXT_HOP}")));
    let expected = record(13, 8, &format!("00000000 {PREFIX} 0002 {} {}", entry(1), entry(2)));
    assert_eq!(write(&routes), expected);
}

#[test]
fn a_generic_record_has_the_path_id_in_its_nlri() {
    let (attributes, family) = (base(), Family::IPV4_VPN);
    let (bytes, nlri) = example(family);
    let mut route = TableRoute::new(0, family, nlri, attributes.view());
    (route.next_hop, route.path_id) = (Some(value("192.0.2.1")), Some(7));
    let entry = format!("0000 000003e8 {}", sized(&format!("{BASE} 80 0e 0d 0c {NO_RD} c0000201")));
    assert_eq!(
        write(&[route]),
        record(13, 12, &format!("00000000 0001 80 00000007 {bytes} 0001 {entry}"))
    );
}

#[test]
fn every_family_is_read_back_and_no_shortened_record_is() {
    let attributes = base();
    let stacked = Nlri::parse(Family::IPV6_LABELED, "2001:db8::/32 label 1/2").unwrap();
    let examples = Family::KNOWN.iter().map(|&family| (family, example(family).1));
    for (family, nlri) in examples.chain([(Family::IPV6_LABELED, stacked)]) {
        let mut route = TableRoute::new(0, family, nlri.clone(), attributes.view());
        route.next_hop = Some(usual_next_hop(family).1);
        let bytes = write(std::slice::from_ref(&route));
        assert_eq!(entries(&bytes), [(nlri, None, route.next_hop)]);

        let (mut record, _) = Record::split(&bytes).unwrap();
        while let Some((_, shorter)) = record.body.split_last() {
            record.body = shorter;
            assert!(record.content().is_err());
            assert_eq!(Record::split(&bytes[..Record::HEADER_LEN + shorter.len()]), None);
        }
    }
}

#[test]
fn unknown_types_and_families_are_left_alone() {
    assert_eq!(content(&record(11, 0, "abcd")), Ok(Content::Other));
    assert_eq!(content(&record(13, 6, "00000000 0001 85 abcd")), Ok(Content::Other));
}

#[test]
fn a_route_that_cannot_be_written_is_refused() {
    let (attributes, mut out) = (base(), Vec::new());
    let mut writer = TableWriter::new(0);
    writer.peer_index(&index(), &mut out).unwrap();
    let route = |peer, family| {
        TableRoute::new(peer, family, example(Family::IPV4_UNICAST).1, attributes.view())
    };
    assert_eq!(
        writer.push(&route(1, Family::IPV4_UNICAST), &mut out),
        Err(WriteError::UnknownPeer(1))
    );
    let wrong = Family::IPV6_UNICAST;
    assert_eq!(writer.push(&route(0, wrong), &mut out), Err(WriteError::WrongFamily(wrong)));
}

#[test]
fn a_generic_record_may_have_the_path_id_in_each_entry_instead() {
    for family in [Family::IPV4_VPN, Family::L2VPN_EVPN] {
        let ((bytes, nlri), (hop, next_hop)) = (example(family), usual_next_hop(family));
        let reach = format!("80 0e {0:02x} {1:02x} {hop}", hex(&hop).len() + 1, hex(&hop).len());
        let entry = format!("0000 00000005 00000007 {}", sized(&format!("{BASE} {reach}")));
        let (afi, safi) = (family.afi.0, family.safi.0);
        let body = format!("00000000 {afi:04x} {safi:02x} {bytes} 0001 {entry}");
        assert_eq!(entries(&record(13, 12, &body)), [(nlri, Some(7), Some(next_hop))]);
    }
}

/// The attributes and the faults of an IPv4 entry that has the usual attributes and `more`.
fn decode_entry(more: &str) -> (String, Vec<String>) {
    let entry = format!("0000 00000005 {}", sized(&format!("{BASE} {more}")));
    let bytes = record(13, 2, &format!("00000000 {PREFIX} 0001 {entry}"));
    let Ok(Content::Rib(rib)) = content(&bytes) else { panic!() };
    let mut attributes = AttributesBuf::default();
    let (_, faults) = rib.entries().next().unwrap().decode(&mut attributes);
    (attributes.to_string(), faults.iter().map(ToString::to_string).collect())
}

#[test]
fn an_entrys_aggregator_may_have_either_width() {
    for value in ["06 fde9 c0000209", "08 0000fde9 c0000209"] {
        let (attributes, faults) = decode_entry(&format!("c0 07 {value}"));
        assert!(attributes.ends_with("AGGREGATOR 65001 192.0.2.9"), "{attributes}");
        assert_eq!(faults, [""; 0]);
    }
    assert_eq!(decode_entry("c0 07 07 00fde9 c0000209").1.len(), 1);
}

#[test]
fn an_entrys_malformed_next_hop_is_a_fault_and_an_absent_one_is_none() {
    for (more, count) in [
        ("40 03 05 c000020100", 1),
        ("80 0e 06 10 20010db800", 1),
        ("80 0e 01 00", 0),
        ("80 0e 05 0001 01 00 00", 0),
        ("", 0),
    ] {
        assert_eq!(decode_entry(more).1.len(), count, "{more}");
    }
}

/// A BGP4MP record between AS 65001 and AS 65000 that holds an UPDATE, and then `extra`.
fn logged_update(subtype: u16, body: &[u8], extra: &str) -> Vec<u8> {
    let asns = if matches!(subtype, 1 | 8) { "fde9 fde8" } else { "0000fde9 0000fde8" };
    let header = format!("{} {:04x} 02", "ff".repeat(16), 19 + body.len());
    let body: String = body.iter().map(|octet| format!("{octet:02x}")).collect();
    record(16, subtype, &format!("{asns} 0000 0001 c0000201 c0000202 {header} {body} {extra}"))
}

#[test]
fn a_logged_message_is_parsed_as_its_subtype_says() {
    for (subtype, path, nlri, path_id) in [
        (1, "04 02 01 fde9", "08 0a", 0),
        (4, "06 02 01 0000fde9", "08 0a", 0),
        (8, "04 02 01 fde9", "00000007 08 0a", 7),
        (9, "06 02 01 0000fde9", "00000007 08 0a", 7),
    ] {
        let attributes = format!("40 01 01 00  40 02 {path}  40 03 04 c0000201");
        let bytes = logged_update(subtype, &body("", &attributes, nlri), "");
        let Ok(Content::Message(logged)) = content(&bytes) else { panic!("{subtype}") };
        let Ok(Message::Update(update)) = logged.parse() else { panic!("{subtype}") };
        let Some(RouteChange::Announce(announced)) = update.changes().next() else { panic!() };
        assert_eq!(announced.attributes().view().as_path().to_string(), "65001");
        assert!(announced.routes().nlri().eq([(path_id, Nlri::Ipv4(value("10.0.0.0/8")))]));
    }
}

#[test]
fn a_logged_message_must_fill_its_record() {
    let bytes = logged_update(4, &body("", "", ""), "00");
    let Ok(Content::Message(mut logged)) = content(&bytes) else { panic!() };
    let whole = logged.bytes;
    for len in [0, 18, 22, 24] {
        logged.bytes = &whole[..len];
        let expected = format!("the record's {len} octets are not exactly one BGP message");
        assert_eq!(logged.parse().unwrap_err().to_string(), expected);
    }
    logged.bytes = &whole[..23];
    assert!(logged.parse().is_ok());
}
