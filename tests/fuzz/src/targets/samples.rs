//! Well-formed routes and messages of every kind, from which the seeds are made.

use std::fmt::Debug;
use std::net::Ipv4Addr;
use std::str::FromStr;
use std::sync::LazyLock;

use bgp_wire::*;
use bytes::BytesMut;

/// Destinations of every layout. Some share a key, and the memberships cover [`TARGETS`].
pub(super) static DESTINATIONS: LazyLock<Vec<(Family, Nlri)>> = LazyLock::new(|| {
    let esi = "esi 00:01:02:03:04:05:06:07:08:09";
    let texts = [
        "10.1.0.0/16".to_owned(),
        "0.0.0.0/0".to_owned(),
        "2001:db8:1::/48".to_owned(),
        "10.1.0.0/16 label 16".to_owned(),
        "2001:db8:1::/48 label 17".to_owned(),
        "64500:1:10.1.0.0/16 label 18".to_owned(),
        "10.0.0.9:2:10.1.0.0/16 label 19".to_owned(),
        "64500:1:2001:db8:1::/48 label 20".to_owned(),
        "64500:1:10.1.0.0/16".to_owned(),
        "64500:1:2001:db8:1::/48".to_owned(),
        "vpls rd 64500:1 ve 2 offset 1 size 8 label 21".to_owned(),
        "auto-discovery rd 64500:1 pe 10.0.0.9".to_owned(),
        format!("ethernet-ad rd 64500:1 {esi} tag 1 label 22"),
        "mac-ip rd 64500:1 tag 0 mac 02:00:00:00:00:09 ip 10.1.0.9 label 23 label2 24".to_owned(),
        "multicast rd 64500:1 tag 1 ip 2001:db8::9".to_owned(),
        format!("ethernet-segment rd 64500:1 {esi} ip 10.0.0.9"),
        "ip-prefix rd 64500:1 tag 0 prefix 10.1.0.0/16 gateway 10.0.0.9 label 25".to_owned(),
        "default".to_owned(),
        "64500:64500:1".to_owned(),
        "64500:64500:0/64".to_owned(),
        "64500:[2001:db8::1]:2".to_owned(),
    ];
    let in_family = |&family| {
        texts.iter().filter_map(move |text| {
            let nlri = Nlri::parse(family, text).ok().filter(|nlri| nlri.to_string() == *text)?;
            Some((family, nlri))
        })
    };
    Family::KNOWN.iter().flat_map(in_family).collect()
});

const TARGETS: [&str; 3] = ["64500:1", "64500:2", "[2001:db8::1]:2"];

pub(super) fn value<T: FromStr<Err: Debug>>(text: &str) -> T {
    text.parse().expect(text)
}

/// Attributes in which each bit of `choice` adds something.
pub(super) fn attributes(choice: u8) -> AttributesBuf {
    let has = |bit: usize| choice >> bit & 1 == 1;
    let mut all = AttributesBuf::new();
    all.set_origin(Origin::Igp);
    all.set_as_path(AsPathBuf::from_iter([Asn(64501)]).as_path());
    all.set_local_pref(Some(if has(3) { 200 } else { 100 }));
    all.set_route_targets((0..3).filter(|&bit| has(bit)).map(|bit| value(TARGETS[bit])));
    if has(4) {
        all.prepend_as(Asn(4_200_000_000), 2);
        all.set_aggregator(Some(Aggregator { asn: Asn(4_200_000_000), address: id(9) }));
        all.set_atomic_aggregate(true);
    }
    if has(5) {
        all.set_med(Some(5));
        all.set_communities([Community(0xfbf4_0001)]);
        all.set_large_communities([LargeCommunity::new(64500, 1, 2)]);
    }
    if has(6) {
        all.set_originator_id(Some(id(9)));
        all.prepend_cluster_id(id(8));
    }
    if has(7) {
        all.set_otc(Some(Asn(64501)));
        all.set_raw(RawAttribute { flags: 0xc0, code: 200, value: b"unknown" });
    }
    // These go only where little else is, so that a seed's message stays within 255 octets.
    if has(5) && !(has(4) || has(6) || has(7)) {
        all.set_aigp(Some(10));
        all.set_label_index(Some(101));
    }
    if has(6) && !(has(4) || has(5) || has(7)) {
        all.set_srv6_sid(Srv6Service::L3, Some(value("2001:db8:: end.dt4 structure 40/24/16/0")));
    }
    all
}

/// One of four forms of next hop, of which `0` suits the family without any capability.
pub(super) fn next_hop(family: Family, form: u8) -> NextHop {
    match form % 4 {
        0 if family.afi != Afi::IPV6 => id(9).into(),
        0 | 1 => value("2001:db8::9"),
        2 => value("2001:db8::9 fe80::9"),
        _ => value("::ffff:10.0.0.9"),
    }
}

/// An UPDATE that announces one route, or nothing if the route is too large.
pub(super) fn announce(
    (family, nlri): (Family, Nlri),
    path_id: u32,
    next_hop: NextHop,
    attributes: Attributes<'_>,
    context: &EncodeContext,
) -> Vec<u8> {
    let mut announcement = Announcement::default();
    encoded(|out| {
        if announcement.prepare(family, &next_hop, attributes, context).is_ok() {
            _ = announcement.begin(out).push(path_id, &nlri);
        }
    })
}

pub(super) fn withdraw(
    (family, nlri): (Family, Nlri),
    path_id: u32,
    context: &EncodeContext,
) -> Vec<u8> {
    encoded(|out| _ = UpdateWriter::withdrawal(out, family, context).push(path_id, &nlri))
}

/// An OPEN for these families, in which each bit of `choice` adds a capability.
pub(super) fn open(asn: Asn, router_id: Ipv4Addr, families: &[Family], choice: u8) -> Open {
    let each = || families.iter().copied();
    let mut restart = RestartCapability::default();
    (restart.notification, restart.restart_time) = (true, 30);
    restart.families = each().map(|family| (family, true)).collect();
    let mut multisession = MultisessionCapability::default();
    multisession.grouping = true;
    let extended = each().filter(|family| family.takes_extended_next_hop());
    let optional = [
        Capability::FourOctetAs(asn),
        Capability::AddPath(each().map(|family| (family, AddPathMode::Both)).collect()),
        Capability::GracefulRestart(restart),
        Capability::ExtendedNextHop(extended.map(|family| (family, Afi::IPV6)).collect()),
        Capability::ExtendedMessage,
        Capability::EnhancedRouteRefresh,
        Capability::MultipleLabels(each().filter(|it| it.is_labeled()).map(|it| (it, 4)).collect()),
        Capability::Multisession(multisession),
    ];
    let chosen = (0..).zip(optional).filter(|(bit, _)| choice >> bit & 1 == 1).map(|(_, it)| it);
    let always = each().map(Capability::Multiprotocol).chain([Capability::RouteRefresh]);
    Open::new(asn, 90, router_id, always.chain(chosen).collect())
}

/// A session's worth of messages of every type, starting with its OPEN.
pub(super) fn messages(context: &EncodeContext) -> Vec<Vec<u8>> {
    let choice = 0xfc | u8::from(context.four_octet_as) | u8::from(context.add_path) << 1;
    let mut hello = open(Asn(64501), id(2), Family::KNOWN, choice);
    hello.capabilities.push(Capability::HostName { host: "edge".into(), domain: "test".into() });
    let mut all = vec![encoded(|out| hello.encode(out)), encoded(encode_keepalive)];
    for (number, route) in (0_u8..).zip(DESTINATIONS.clone()) {
        let attributes = attributes(number.wrapping_mul(37));
        all.push(announce(
            route.clone(),
            1,
            next_hop(route.0, number / 2),
            attributes.view(),
            context,
        ));
        all.push(withdraw(route, 1, context));
    }
    let farewell = Notification::hard_reset(Notification::administrative_shutdown("bye"));
    all.push(encoded(|out| encode_end_of_rib(Family::IPV6_UNICAST, out)));
    all.push(encoded(|out| {
        RouteRefresh::new(Family::IPV4_UNICAST, RefreshSubtype::Begin).encode(out)
    }));
    all.push(encoded(|out| farewell.encode(out)));
    all
}

/// A message of any type with a correct header.
pub(super) fn framed(kind: u8, body: &[u8]) -> Vec<u8> {
    [&MARKER[..], &((HEADER_LEN + body.len()) as u16).to_be_bytes(), &[kind], body].concat()
}

pub(super) fn encoded(encode: impl FnOnce(&mut BytesMut)) -> Vec<u8> {
    let mut out = BytesMut::new();
    encode(&mut out);
    out.into()
}

pub(super) fn id(host: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, 0, host)
}
