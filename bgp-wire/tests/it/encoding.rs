//! Filling messages up to their limit.

use bgp_wire::*;
use bytes::BytesMut;

use crate::nlri::example;
use crate::support::*;

/// Attributes with an unknown one of `len` octets.
fn padded(len: usize) -> AttributesBuf {
    let mut attributes = base();
    attributes.set_raw(RawAttribute { flags: 0xe0, code: 200, value: &vec![0; len] });
    attributes
}

/// Splits `out` into messages, none over `max_len`, and collects their routes.
fn routes_in(mut out: &[u8], max_len: usize, context: &DecodeContext) -> Vec<(u32, Nlri)> {
    let mut routes = Vec::new();
    while let Some(frame) = Frame::split(out, max_len).unwrap() {
        let update = Update::parse(frame.body, context).unwrap();
        assert_eq!(update.faults(), []);
        routes.extend(update.withdrawn().chain(update.announced()).flat_map(|one| one.nlri()));
        out = &out[frame.bytes.len()..];
    }
    assert_eq!(out, []);
    routes
}

/// Sends `routes` as a speaker does, until one fits in no message.
fn send(routes: &[(u32, Nlri)], mut fill: impl FnMut(&[(u32, Nlri)]) -> usize) {
    let mut rest = routes;
    while let sent @ 1.. = fill(rest) {
        rest = &rest[sent..];
    }
}

fn push_all(mut writer: UpdateWriter<'_>, routes: &[(u32, Nlri)]) -> usize {
    routes.iter().take_while(|(path_id, nlri)| writer.push(*path_id, nlri)).count()
}

#[test]
fn attribute_sizes_swept_across_the_limit_lose_no_route_that_can_fit() {
    let families =
        [Family::IPV4_UNICAST, Family::IPV6_UNICAST, Family::IPV4_LABELED, Family::IPV6_VPN];
    for (family, max_len) in families.into_iter().zip([MAX_LEN, MAX_EXTENDED_LEN, MAX_LEN, MAX_LEN])
    {
        let mut sending = EncodeContext::default();
        (sending.add_path, sending.max_len) = (true, max_len);
        let reading = context(|context| context.add_path = [family].into());
        let ((bytes, nlri), (field, next_hop)) = (example(family), usual_next_hop(family));
        let routes: Vec<_> = (1..=24).map(|path_id| (path_id, nlri.clone())).collect();
        // NEXT_HOP, or an MP_REACH_NLRI with a length of one octet.
        let carrier = if family == Family::IPV4_UNICAST { 7 } else { 8 + hex(&field).len() };

        let (mut announcement, mut outcomes) = (Announcement::default(), [0, 0]);
        for len in max_len - 400..max_len {
            let attributes = padded(len);
            let mut out = BytesMut::new();
            let _ = announcement.prepare(family, &next_hop, attributes.view(), &sending);
            send(&routes, |rest| push_all(announcement.begin(&mut out), rest));

            let needed = 23 + attributes.view().as_bytes().len() + carrier + 4 + hex(&bytes).len();
            let expected = if needed <= max_len { &routes[..] } else { &[] };
            assert_eq!(routes_in(&out, max_len, &reading), expected, "{family} with {len} octets");
            outcomes[usize::from(needed <= max_len)] += 1;
        }
        assert!(outcomes.iter().all(|&count| count > 0));
    }
}

#[test]
fn withdrawals_fill_each_message() {
    for (family, per_message) in [(Family::IPV4_UNICAST, 1018), (Family::IPV6_UNICAST, 677)] {
        let (routes, mut out) = (vec![(0, example(family).1); 2000], BytesMut::new());
        let (sending, mut counts) = (EncodeContext::default(), Vec::new());
        send(&routes, |rest| {
            counts.push(push_all(UpdateWriter::withdrawal(&mut out, family, &sending), rest));
            counts[counts.len() - 1]
        });
        assert_eq!(counts[0], per_message);
        assert_eq!(routes_in(&out, MAX_LEN, &context(|_| {})), routes);
    }
}

#[test]
fn ipv4_unicast_is_withdrawn_in_the_classic_field() {
    let routes = [(0, example(Family::IPV4_UNICAST).1)];
    let written = encode_withdrawal(Family::IPV4_UNICAST, &routes, &EncodeContext::default());
    assert_eq!(written, body(PREFIX, "", ""));
}

#[test]
fn a_writer_that_took_no_route_leaves_the_buffer_as_it_was() {
    let mut out = BytesMut::from(&b"before"[..]);
    let prefix: Ipv4Prefix = value("10.0.0.0/8");
    assert!(!Announcement::default().begin(&mut out).push(0, &prefix));
    let mut writer =
        UpdateWriter::withdrawal(&mut out, Family::IPV6_VPN, &EncodeContext::default());
    assert!(!writer.push(0, &prefix) && !writer.push(0, &Nlri::from(prefix)) && writer.is_empty());
    writer.finish();
    assert_eq!(out, b"before"[..]);
}
