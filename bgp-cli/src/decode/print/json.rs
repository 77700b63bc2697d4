//! JSON Lines. Routes and attributes have the keys that `bgp show routes --json` gives them.

use std::io::{self, Write};
use std::time::{Duration, SystemTime};

use bgp_wire::attr_code::PMSI_TUNNEL;
use bgp_wire::{
    Attributes, AttributesBuf, Family, Fault, MessageType, NextHop, Nlri, Notification, Open,
    Section, Srv6Service, Update, Verdict,
};

use super::object::Object;
use crate::decode::event::{End, Event, Place, Printer, Route, state_name};
use crate::output::{Output, hex};
use crate::view::shown_address;

pub(in crate::decode) struct Json {
    out: Output,
    line: String,
    attributes: AttributesBuf,
}

impl Json {
    pub(in crate::decode) fn new(out: Output) -> Self {
        Self { out, line: String::new(), attributes: AttributesBuf::default() }
    }
}

impl Printer for Json {
    fn print(&mut self, place: &Place<'_>, event: &Event<'_>) -> io::Result<()> {
        self.line.clear();
        Object::write(&mut self.line, |json| {
            write_place(json.word("type", type_name(event)), place);
            match event {
                Event::Open(open) => write_open(json, open),
                Event::Update { update, inferred } => {
                    update.attributes_into(&mut self.attributes);
                    write_update(json, update, self.attributes.view());
                    json.words("inferred", inferred.iter());
                }
                Event::Notification(notification) => write_notification(json, notification),
                Event::Keepalive => {}
                Event::Refresh(refresh) => {
                    json.word("family", refresh.family).word("subtype", refresh.subtype);
                }
                Event::Malformed { cause, answer, bytes, .. } => {
                    json.value("error", &cause.to_string()).word("bytes", hex(bytes));
                    if let Some(answer) = answer {
                        json.word("verdict", Verdict::Reset);
                        json.object("notification", |json| write_notification(json, answer));
                    }
                }
                Event::State { old, new } => {
                    json.word("old", state_name(*old)).word("new", state_name(*new));
                }
                Event::Route(route) => write_table_route(json, route),
                Event::Rtr { bytes, pdu } => super::rtr::write(json, bytes, *pdu),
            }
        });
        self.line.pop();
        self.line.push('\n');
        self.out.write_all(self.line.as_bytes())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

fn type_name(event: &Event<'_>) -> &'static str {
    use Event::Malformed;

    match event {
        Event::Open(_) | Malformed { kind: Some(MessageType::Open), .. } => "open",
        Event::Update { .. } | Malformed { kind: Some(MessageType::Update), .. } => "update",
        Event::Notification(_) => "notification",
        Event::Keepalive => "keepalive",
        Event::Refresh(_) | Malformed { kind: Some(MessageType::RouteRefresh), .. } => {
            "route-refresh"
        }
        Malformed { .. } => "malformed",
        Event::State { .. } => "state",
        Event::Route(_) => "route",
        Event::Rtr { .. } => "rtr",
    }
}

fn write_place(json: &mut Object<'_>, place: &Place<'_>) {
    json.bare("offset", place.offset).optional("frame", place.frame, Object::bare);
    json.optional("time", place.timestamp(), Object::word);
    let ends =
        [(place.from, ["from", "from_asn", "from_port"]), (place.to, ["to", "to_asn", "to_port"])];
    for (end, [address, asn, port]) in ends {
        match end {
            Some(End::Peer(peer)) => json.word(address, peer.address).bare(asn, peer.asn),
            Some(End::Socket(socket)) => json.word(address, socket.ip()).bare(port, socket.port()),
            None => continue,
        };
    }
}

fn write_open(json: &mut Object<'_>, open: &Open) {
    json.bare("asn", open.asn()).word("router_id", open.router_id);
    json.bare("hold_time", open.hold_time).words("families", open.families().iter());
    json.objects("capabilities", &open.capabilities, |json, capability| {
        json.bare("code", capability.code()).word("name", capability.name());
        json.value("text", &capability.to_string());
    });
}

fn write_notification(json: &mut Object<'_>, notification: &Notification) {
    json.bare("code", notification.code).bare("subcode", notification.subcode);
    json.word("data", hex(&notification.data)).value("text", &notification.to_string());
    json.optional("message", notification.text().as_ref(), Object::value);
}

fn write_update(json: &mut Object<'_>, update: &Update<'_>, attributes: Attributes<'_>) {
    json.optional("end_of_rib", update.end_of_rib(), Object::word);
    json.objects("withdrawn", update.withdrawn().flat_map(routes), |json, (section, id, nlri)| {
        write_destination(json, section.family(), &nlri, false).optional(
            "path_id",
            id,
            Object::bare,
        );
    });
    json.objects("announced", update.announced().flat_map(routes), |json, (section, id, nlri)| {
        write_destination(json, section.family(), &nlri, true).optional(
            "path_id",
            id,
            Object::bare,
        );
        write_next_hop(json, section.next_hop());
    });
    let withdrawn = update.withdrawn().map(|section| ("withdraw", section));
    let all = withdrawn.chain(update.announced().map(|section| ("announce", section)));
    let undecoded = all.filter(|(_, section)| section.unread().next().is_some());
    if undecoded.clone().next().is_some() {
        json.objects("undecoded", undecoded, |json, (action, section)| {
            json.word("action", action).word("family", section.family());
            let nlri = section.unread().collect::<Vec<_>>().concat();
            json.word("next_hop", hex(section.raw_next_hop())).word("nlri", hex(&nlri));
        });
    }
    if !attributes.as_bytes().is_empty() {
        json.object("attributes", |json| write_attributes(json, attributes));
    }
    write_faults(json.word("verdict", update.verdict()), update.faults());
}

fn routes(section: Section<'_>) -> impl Iterator<Item = (Section<'_>, Option<u32>, Nlri)> {
    section.nlri().map(move |(id, nlri)| (section, section.has_path_ids().then_some(id), nlri))
}

fn write_table_route(json: &mut Object<'_>, route: &Route<'_>) {
    write_destination(json, route.rib.family, &route.rib.nlri, true);
    json.optional("path_id", route.entry.path_id, Object::bare);
    write_next_hop(json, route.next_hop);
    write_attributes(json, route.attributes);
    let originated = SystemTime::UNIX_EPOCH + Duration::from_secs(route.entry.originated.into());
    write_faults(
        json.word("originated", humantime::format_rfc3339_seconds(originated)),
        route.faults,
    );
}

fn write_destination<'j, 'l>(
    json: &'j mut Object<'l>,
    family: Family,
    nlri: &Nlri,
    is_announced: bool,
) -> &'j mut Object<'l> {
    json.word("family", family);
    if let Nlri::Ipv4(_) | Nlri::Ipv6(_) = nlri {
        return json.word("prefix", nlri);
    }
    let prefix = nlri.ip_prefix().map_or_else(|| nlri.key_text(), |prefix| prefix.to_string());
    let whole = if is_announced { nlri.to_string() } else { nlri.key_text() };
    json.word("prefix", &prefix).optional("nlri", (whole != prefix).then_some(whole), Object::word);
    let labels = nlri.labels().filter(|_| is_announced);
    let labels: Option<Vec<_>> = labels.map(|stack| stack.iter().map(|one| one.value()).collect());
    json.optional("rd", nlri.rd(), Object::word).optional("labels", labels.as_ref(), Object::value)
}

fn write_next_hop(json: &mut Object<'_>, next_hop: Option<NextHop>) {
    json.optional("next_hop", next_hop.map(shown_address), Object::word);
    json.optional("link_local", next_hop.and_then(|next_hop| next_hop.link_local()), Object::word);
}

fn write_attributes(json: &mut Object<'_>, all: Attributes<'_>) {
    let short = all.extended_communities().filter(|one| one.route_target().is_none());
    let long = all.ipv6_extended_communities().filter(|one| one.route_target().is_none());
    let extended = short.map(|one| one.to_string()).chain(long.map(|one| one.to_string()));
    json.optional("origin", all.origin(), Object::word)
        .word("as_path", all.as_path())
        .optional("med", all.med(), Object::bare)
        .optional("local_pref", all.local_pref(), Object::bare)
        .optional("atomic_aggregate", all.atomic_aggregate().then_some(true), Object::bare)
        .optional("aggregator", all.aggregator(), Object::word)
        .words("communities", all.communities())
        .words("large_communities", all.large_communities())
        .words("extended_communities", extended)
        .words("route_targets", all.route_targets())
        .optional("originator_id", all.originator_id(), Object::word)
        .words("cluster_list", all.cluster_list())
        .optional("otc", all.otc(), Object::bare)
        .optional("aigp", all.aigp(), Object::bare)
        .optional("pmsi_tunnel", all.get(PMSI_TUNNEL).map(|one| hex(one.value)), Object::word);
    if let Some(attribute) = all.prefix_sid() {
        json.optional("label_index", attribute.label_index(), Object::bare)
            .words("srv6_l3_service", attribute.srv6_sids(Srv6Service::L3))
            .words("srv6_l2_service", attribute.srv6_sids(Srv6Service::L2))
            .word("prefix_sid", hex(attribute.as_bytes()));
    }
    let unknown = all.iter().filter(|one| !one.is_known());
    if unknown.clone().next().is_some() {
        json.objects("unknown_attributes", unknown, |json, one| {
            json.bare("code", one.code).bare("flags", one.flags).word("value", hex(one.value));
        });
    }
}

fn write_faults(json: &mut Object<'_>, faults: &[Fault]) {
    if faults.is_empty() {
        return;
    }
    json.objects("faults", faults, |json, fault| {
        json.word("verdict", fault.verdict()).value("text", &fault.to_string());
        json.optional("attribute", fault.attribute(), Object::bare);
        json.optional("family", fault.family(), Object::word).word("bytes", hex(fault.bytes()));
    });
}
