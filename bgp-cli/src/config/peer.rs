//! `[[peer]]`, and `[[group]]`, which holds keys that several peers share.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use bgp_fsm::RemoteAsn;
use bgp_rib::policy::{Edit, Filter};
use bgp_rib::{LinkLocalForm, NextHopSetting, PeerAddress, PeerConfig, Secret};
use bgp_wire::ExtendedCommunity;

use super::error::Result;
use super::named::Named;
use super::policy::{Policies, User};
use super::schema::{GROUP, PEER, PLACES};
use super::source::Place;
use super::table::Table;
use super::value::Value;
use super::vars::Vars;
use super::{memory, session};

const PASSWORDS: [&str; 2] = ["password", "password-file"];
const MAX_PASSWORD_FILE_LEN: u64 = 4 << 10;

/// What a peer takes from the rest of the configuration, apart from its group.
pub(super) struct Context {
    /// The speaker's own settings and its VRFs, without peers or routes.
    pub(super) speaker: bgp_rib::Config,
    pub(super) listen: Vec<SocketAddr>,
    pub(super) policies: Policies,
    pub(super) vrfs: Named<()>,
}

/// The tables of `[[group]]`.
pub(super) fn groups<'a>(top: &Table<'a>, context: &Context) -> Result<Named<Table<'a>>> {
    Named::read(top, "group", GROUP, |_, group| {
        // A mistake must show even where every peer overrides the key.
        let mut stand_in = PeerConfig::new(IpAddr::V4(Ipv4Addr::LOCALHOST), RemoteAsn::Internal);
        group.set("asn", &mut stand_in.session.remote_asn, Value::parse)?;
        Vars::read(&group)?;
        for value in ["import", "export"].into_iter().filter_map(|key| group.get(key)) {
            context.policies.check_names(value)?;
        }
        apply(&group, &mut stand_in, context).map(|()| group)
    })
}

/// Fills in the keys that a peer takes from its group, if it names one.
fn inherit<'a>(peer: &mut Table<'a>, groups: &Named<Table<'a>>) -> Result<()> {
    if let Some(name) = peer.get("group") {
        peer.inherit(groups.find(name)?.1, &[PASSWORDS, ["multihop", "ttl-security"]], &["vars"]);
    }
    Ok(())
}

/// Reads the tables of `[[peer]]`, and gives each with its group's keys.
pub(super) fn read_all<'a>(
    top: &Table<'a>,
    groups: &Named<Table<'a>>,
    context: &Context,
) -> Result<(Vec<Table<'a>>, Vec<PeerConfig>)> {
    let all = top.each_with(
        "peer",
        PEER,
        |table| inherit(table, groups),
        |table| {
            memory::ensure(0).map_err(|cause| table.error(cause).fatal())?;
            Ok((table.clone(), read(table, context)?))
        },
    )?;
    Ok(all.into_iter().unzip())
}

/// The value that says where a peer is: its `address`, `interface` or `range`.
pub(super) fn place<'a>(table: &Table<'a>) -> Result<Value<'a>> {
    table.one_of(PLACES)?.map_or_else(|| table.require("address", "\"192.0.2.1\""), Ok)
}

/// Reads a peer that has inherited its group's keys.
pub(super) fn read(table: &Table<'_>, context: &Context) -> Result<PeerConfig> {
    let place = place(table)?;
    let asn = match table.require("asn", "65001")?.parse()? {
        RemoteAsn::Internal => RemoteAsn::Exact(context.speaker.asn),
        asn => asn,
    };
    let mut peer = PeerConfig::new(address(place)?, asn);
    peer.transport.local_address = only_listen_address(&peer.address, &context.listen);
    peer.name = table.get("name").map(Value::name).transpose()?;
    apply(table, &mut peer, context)?;

    let vars = Vars::read(table)?;
    let filter = |key| -> Result<_> {
        // With its variables unknown, a policy would fail for no fault of its own.
        if table.has_lost(&["group", "vars", "asn", "address"]) {
            return table
                .get(key)
                .map_or(Ok(()), |it| context.policies.check_names(it))
                .map(|()| None);
        }
        let filter = table.get(key).map(|it| context.policies.find(it, User::Peer(&peer, &vars)));
        // Toward an internal peer, "accept" only spells out the default.
        Ok(filter
            .transpose()?
            .filter(|it| context.speaker.is_external(&peer) || *it != Filter::Accept))
    };
    (peer.import, peer.export) = (filter("import")?, filter("export")?);
    Ok(peer)
}

/// What is allowed but probably not meant, beyond what the speaker itself can tell.
pub(super) fn doubts<'a>(
    table: &Table<'a>,
    peer: &PeerConfig,
    context: &Context,
) -> Vec<(Place<'a>, String)> {
    let session = &peer.session;
    let waits = session.passive || matches!(peer.address, PeerAddress::Range(_));
    let listens = context.listen.iter().any(|local| local.is_ipv6() == peer.address.is_ipv6());
    let wants_extended = table.get("extended-next-hop").is_some_and(|value| !value.is_off());
    let prepends = matches!(&peer.import, Some(Filter::Rules(policy)) if policy.rules().iter()
        .any(|rule| rule.edits.iter().any(|edit| matches!(edit, Edit::PrependOwn(_)))));
    let checks = [
        (
            waits && !listens,
            "passive",
            "it is never dialled, and `listen` has no address of its IP version, so no session \
             can start",
        ),
        (
            wants_extended && !session.extended_next_hop.intersects(&session.families),
            "extended-next-hop",
            "extended-next-hop has no effect without an IPv4 family; add one, such as \
             \"ipv4-unicast\", to families",
        ),
        (
            prepends,
            "import",
            "its import policy prepends our own AS, so internal peers take those routes for \
             loops; use prepend-first-as",
        ),
    ];
    let found = checks.into_iter().filter(|&(holds, ..)| holds);
    found
        .map(|(_, key, text)| (table.place_of(key), format!("peer {}: {text}", peer.address)))
        .collect()
}

fn apply(table: &Table<'_>, peer: &mut PeerConfig, context: &Context) -> Result<()> {
    session::apply(table, &mut peer.session)?;
    super::own_as::apply(table, peer)?;
    if table.get("local-address").is_some() {
        let local = table.optional("local-address", Value::address)?;
        peer.transport.local_address = local.filter(|address| !address.is_unspecified());
    }
    peer.transport.password = table.one_of(&PASSWORDS)?.map(password).transpose()?.flatten();
    peer.transport.multihop = table.optional("multihop", |value| hops(value, 255))?;
    peer.transport.ttl_security = table.optional("ttl-security", |value| hops(value, 1))?;

    let description = table.get("description").filter(|value| !value.is_false());
    peer.description = description.map(Value::text).transpose()?.filter(|text| !text.is_empty());
    table.set("vrf", &mut peer.vrf, |value| match context.vrfs.find(value) {
        Err(_) if value.is_off() => Ok(None),
        found => found.map(|(name, _)| Some(name.to_owned())),
    })?;
    peer.site_of_origin = table.optional("site-of-origin", site_of_origin)?;
    table.set("next-hop", &mut peer.next_hop, next_hop)?;
    table.set("link-local-form", &mut peer.link_local_form, |value| {
        use LinkLocalForm::{Alone, Auto, Twice, Unspecified};
        value.choice(&[
            ("auto", Auto),
            ("twice", Twice),
            ("unspecified", Unspecified),
            ("alone", Alone),
        ])
    })?;
    super::limit::apply(table, peer)?;
    peer.default_route = table
        .optional("default-route", |it| super::default_route::read(it, &peer.session.families))?;
    peer.add_path_best = session::best_paths(table, &peer.session)?;
    table.set("max-peers", &mut peer.max_peers, |value| {
        value.number(1..=bgp_rib::MAX_PEERS as u32)
    })?;
    table.set("advertisement-interval", &mut peer.advertisement_interval, Value::duration)?;
    table.set("rtc-wait", &mut peer.rtc_wait, Value::duration)?;
    table.set("route-reflector-client", &mut peer.route_reflector_client, Value::flag)?;
    table.set("route-server-client", &mut peer.route_server_client, Value::flag)?;
    table.set("aigp", &mut peer.aigp, Value::flag)?;
    table.set("rpki-community", &mut peer.rpki_community, Value::flag)?;
    table.set("prefix-sid", &mut peer.prefix_sid, Value::flag)?;
    table.set("enforce-first-as", &mut peer.enforce_first_as, Value::flag)?;
    table.set("default-membership", &mut peer.default_membership, Value::flag)?;
    table.set("fast-failover", &mut peer.fast_failover, Value::flag)?;
    table.set("disabled", &mut peer.disabled, Value::flag)
}

pub(super) fn address(value: Value<'_>) -> Result<PeerAddress> {
    let text = value.text()?;
    if let Ok(socket) = text.parse::<SocketAddr>() {
        let (ip, port) = (socket.ip(), socket.port());
        let cure = format!("write address = \"{ip}\" and port = {port}");
        return Err(value.error(format!("{text:?} holds a port; {cure}")));
    }
    let cure = match (value.key(), value.parse()?) {
        ("address", address @ (PeerAddress::Ip(_) | PeerAddress::Scoped(..)))
        | ("interface", address @ PeerAddress::Interface(_))
        | ("range", address @ PeerAddress::Range(_)) => return Ok(address),
        (_, PeerAddress::Range(range)) => {
            format!(
                "write address = \"{}\" for one peer, or range = \"{}\" for any",
                range.addr(),
                range.trunc()
            )
        }
        (_, PeerAddress::Interface(_)) => {
            format!(
                "host names are not looked up; give an IP address, or write interface = {text:?}"
            )
        }
        _ => format!("write address = {text:?}"),
    };
    Err(value.error(format!("{text:?} does not fit this key: {cure}")))
}

/// A speaker that listens on one address is known by it, so it must dial from it too.
fn only_listen_address(peer: &PeerAddress, listen: &[SocketAddr]) -> Option<IpAddr> {
    let mut alike = listen.iter().map(SocketAddr::ip).filter(|ip| ip.is_ipv6() == peer.is_ipv6());
    let first = alike.next().filter(|_| peer.interface().is_none())?;
    (!first.is_unspecified() && alike.all(|other| other == first)).then_some(first)
}

fn password(value: Value<'_>) -> Result<Option<Secret>> {
    if value.is_false() {
        return Ok(None);
    }
    if value.key() == "password" {
        let text = value.as_string().ok_or_else(|| value.error("put it in quotes"))?;
        return Ok(Some(Secret::new(text)));
    }
    let file = value.file(MAX_PASSWORD_FILE_LEN)?;
    let text = file.text.trim_end_matches('\n');
    if text.contains('\n') {
        return Err(value.error("the file has several lines; keep only the password in it"));
    }
    if text.contains(char::REPLACEMENT_CHARACTER) {
        return Err(value.error("the file is not UTF-8 or UTF-16 text; save it as UTF-8"));
    }
    Ok(Some(Secret::new(text)))
}

/// The name of the community's type may be left out, as it is for a route target.
fn site_of_origin(value: Value<'_>) -> Result<ExtendedCommunity> {
    let text = value.text()?;
    let site = format!("origin:{text}").parse().or_else(|_| text.parse()).ok();
    site.filter(|site: &ExtendedCommunity| site.is_route_origin()).ok_or_else(|| {
        value.error(format!("{text:?} is no site of origin; write \"65000:1\" or \"192.0.2.1:5\""))
    })
}

fn hops(value: Value<'_>, if_true: u8) -> Result<u8> {
    value.as_flag().map_or_else(|| value.number(1..=255), |_| Ok(if_true))
}

fn next_hop(value: Value<'_>) -> Result<NextHopSetting> {
    use NextHopSetting::{Address, Auto, Own, Unchanged};
    if let Ok(setting) = value.choice(&[("auto", Auto), ("self", Own), ("unchanged", Unchanged)]) {
        return Ok(setting);
    }
    let advice = "write \"self\", \"unchanged\", \"auto\", an address, or a list of one IPv4 and \
         one IPv6 address";
    let (mut v4, mut v6) = (None, None);
    for item in value.items() {
        match item.address() {
            Ok(IpAddr::V4(address)) if v4.is_none() => v4 = Some(address),
            Ok(IpAddr::V6(address)) if v6.is_none() => v6 = Some(address),
            _ => return Err(item.error(advice)),
        }
    }
    if v4.is_none() && v6.is_none() { Err(value.error(advice)) } else { Ok(Address { v4, v6 }) }
}
