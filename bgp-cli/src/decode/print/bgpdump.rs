//! The lines of `bgpdump -m`, for the scripts that were written against them.
//!
//! They show what the file holds, sound or not, and have room for IP unicast and multicast only.
//! What is malformed is reported on standard error.

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr};

use bgp_wire::mrt::Record;
use bgp_wire::{
    Afi, Attributes, AttributesBuf, Community, DecodeContext, Family, Fault, HEADER_LEN,
    MessageType, NextHop, Origin, RawAttribute, Safi, Section, Update, attr_code,
};

use super::line::Line;
use crate::decode::event::{End, Event, Place, Printer, Route, remedy};
use crate::output::Output;

pub(in crate::decode) struct Bgpdump {
    out: Output,
    attributes: AttributesBuf,
    /// The fields before and after the prefix, which the routes of one section share.
    head: Line,
    tail: Line,
    line: Line,
}

impl Printer for Bgpdump {
    fn print(&mut self, place: &Place<'_>, event: &Event<'_>) -> io::Result<()> {
        let faults = match event {
            Event::Update { update, .. } => self.update(place, update).map(|()| update.faults())?,
            Event::Route(route) => self.route(place, route).map(|()| route.faults)?,
            Event::State { old, new } => {
                self.begin(place, "STATE", false).number(*old).text("|").number(*new).text("\n");
                return self.out.write_all(&self.head.0);
            }
            Event::Malformed { kind, cause, bytes, .. } => {
                if *kind == Some(MessageType::Update) {
                    self.salvage(place, &bytes[HEADER_LEN..])?;
                }
                return self.note(&format!("{place}: malformed: {cause}"));
            }
            _ => return Ok(()),
        };
        faults.iter().try_for_each(|fault| {
            self.note(&format!("{place}: malformed: {fault}; {}", remedy(fault.verdict())))
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

impl Bgpdump {
    pub(in crate::decode) fn new(out: Output) -> Self {
        let (attributes, head, tail, line) = Default::default();
        Self { out, attributes, head, tail, line }
    }

    fn update(&mut self, place: &Place<'_>, update: &Update<'_>) -> io::Result<()> {
        let has_line = |section: &Section<'_>| {
            matches!(section.family().safi, Safi::UNICAST | Safi::MULTICAST)
                && section.family().index().is_some()
        };
        for section in update.withdrawn().filter(has_line) {
            self.begin(place, "W", section.has_path_ids());
            self.tail.restart().text("\n");
            self.prefixes(&section)?;
        }
        for section in update.announced().filter(has_line) {
            self.begin(place, "A", section.has_path_ids());
            update.attributes_into(&mut self.attributes);
            let is_wide = place.logged.is_none_or(|logged| logged.four_octet_as);
            let path = Path::new(self.attributes.view(), update.faults(), is_wide);
            path.write(section.next_hop(), self.tail.restart());
            self.prefixes(&section)?;
        }
        Ok(())
    }

    /// Prints the whole prefixes of an UPDATE whose only flaw is that the last one is cut short.
    fn salvage(&mut self, place: &Place<'_>, body: &[u8]) -> io::Result<()> {
        let Some(logged) = place.logged.filter(|logged| !logged.add_path) else { return Ok(()) };
        let mut context = DecodeContext::default();
        context.four_octet_as = logged.four_octet_as;
        let shortened = (1..=4).filter_map(|cut| body.get(..body.len().checked_sub(cut)?));
        let update = shortened.filter_map(|body| Update::parse(body, &context).ok()).next();
        // A field that begins with zero may be path identifiers, which must not pass as prefixes.
        let is_sure =
            |update: &Update<'_>| update.announced().all(|one| !one.raw().starts_with(&[0]));
        update.filter(is_sure).map_or(Ok(()), |update| self.update(place, &update))
    }

    fn route(&mut self, place: &Place<'_>, route: &Route<'_>) -> io::Result<()> {
        let (Some(record), Some(prefix)) = (place.record, route.rib.nlri.ip_prefix()) else {
            return Ok(());
        };
        let is_wide = match (record.kind, record.subtype) {
            (Record::TABLE_DUMP, _) => false,
            (Record::TABLE_DUMP_V2, 2 | 4 | 8 | 10) => true,
            _ => return Ok(()),
        };
        let line = self.begin(place, "B", route.entry.path_id.is_some());
        line.address(prefix.addr()).text("/").number(prefix.prefix_len());
        if let Some(path_id) = route.entry.path_id {
            line.text("|").number(path_id);
        }
        let mut path = Path::new(route.attributes, route.faults, is_wide);
        // bgpdump reads an AGGREGATOR of four-octet numbers at the old format's width too.
        if !is_wide {
            let is_long =
                |one: &RawAttribute<'_>| one.code == attr_code::AGGREGATOR && one.value.len() == 8;
            path.long_aggregator = route.entry.raw_attributes().find(is_long).map(|one| one.value);
        }
        path.write(route.next_hop, &mut self.head);
        self.out.write_all(&self.head.0)
    }

    /// Sets `head` to the record's type, the time, `action` and the peer.
    fn begin(&mut self, place: &Place<'_>, action: &str, has_path_id: bool) -> &mut Line {
        let line = self.head.restart();
        let is_local = place.logged.is_some_and(|logged| logged.is_sent && !has_path_id);
        let peer = if is_local { place.to } else { place.from };
        let (Some(record), Some(End::Peer(peer))) = (place.record, peer) else { return line };
        line.text(match record.kind {
            Record::TABLE_DUMP => "TABLE_DUMP",
            Record::TABLE_DUMP_V2 => "TABLE_DUMP2",
            Record::BGP4MP_ET => "BGP4MP_ET",
            _ => "BGP4MP",
        });
        line.text(if has_path_id {
            "_AP|"
        } else if is_local {
            "_LOCAL|"
        } else {
            "|"
        });
        line.number(record.timestamp);
        if let Some(microseconds) = record.microseconds {
            let zeros = 5_u32.saturating_sub(microseconds.max(1).ilog10());
            line.text(&".00000"[..=zeros as usize]).number(microseconds);
        }
        line.text("|").text(action).text("|").address(peer.address);
        line.text("|").number(peer.asn.0).text("|")
    }

    /// Prints a line for each prefix. The field is read here, since trailing bits are shown.
    fn prefixes(&mut self, section: &Section<'_>) -> io::Result<()> {
        let (line, mut field) = (self.line.restart(), section.raw());
        let id_len = if section.has_path_ids() { 4 } else { 0 };
        while let Some(path_id) = field.split_off(..id_len)
            && let Some(&len) = field.split_off_first()
            && let Some(octets) = field.split_off(..usize::from(len).div_ceil(8))
        {
            line.0.extend_from_slice(&self.head.0);
            line.address(padded(section.family(), octets)).text("/").number(len);
            if let Ok(path_id) = path_id.try_into() {
                line.text("|").number(u32::from_be_bytes(path_id));
            }
            line.0.extend_from_slice(&self.tail.0);
            self.out.write_all(&line.0)?;
            line.restart();
        }
        Ok(())
    }
}

fn padded(family: Family, octets: &[u8]) -> IpAddr {
    let octet = |position: usize| octets.get(position).copied().unwrap_or(0);
    match family.afi {
        Afi::IPV4 => std::array::from_fn::<_, 4, _>(octet).into(),
        _ => std::array::from_fn::<_, 16, _>(octet).into(),
    }
}

/// The attributes of a route, with the faulty ones that a speaker would drop.
struct Path<'a> {
    attributes: Attributes<'a>,
    faults: &'a [Fault],
    /// The octets of an AS number in the file.
    width: usize,
    long_aggregator: Option<&'a [u8]>,
}

impl<'a> Path<'a> {
    fn new(attributes: Attributes<'a>, faults: &'a [Fault], is_wide: bool) -> Self {
        Self { attributes, faults, width: if is_wide { 4 } else { 2 }, long_aggregator: None }
    }

    /// Appends the fields after the prefix.
    fn write(&self, next_hop: Option<NextHop>, line: &mut Line) {
        let attributes = self.attributes;
        let (path, width) = self.value(attr_code::AS_PATH);
        write_as_path(path, width, line.text("|"));
        line.text(match attributes.origin() {
            Some(Origin::Igp) => "|IGP|",
            Some(Origin::Egp) => "|EGP|",
            Some(Origin::Incomplete) | None => "|INCOMPLETE|",
        });
        match next_hop {
            Some(NextHop::V4(address)) => line.address(address),
            Some(NextHop::V6(global) | NextHop::V6Pair { global, .. }) => line.address(global),
            None => line.address(Ipv4Addr::BROADCAST),
        };
        line.text("|").number(attributes.local_pref().unwrap_or(0));
        line.text("|").number(attributes.med().unwrap_or(0)).text("|");
        line.list(attributes.communities(), " ", |line, community| match community {
            Community::NO_EXPORT => line.text("no-export"),
            Community::NO_ADVERTISE => line.text("no-advertise"),
            Community::NO_EXPORT_SUBCONFED => line.text("local-AS"),
            _ => line.number(community.parts().0).text(":").number(community.parts().1),
        });
        line.text(if attributes.atomic_aggregate() { "|AG|" } else { "|NAG|" });
        let (aggregator, width) = self
            .long_aggregator
            .map_or_else(|| self.value(attr_code::AGGREGATOR), |value| (value, 2));
        if let Some((asn, rest)) = aggregator.split_at_checked(width)
            && let Some(&address) = rest.first_chunk::<4>()
        {
            line.number(number(asn)).text(" ").address(address);
        }
        line.text("|\n");
    }

    /// The value of an attribute that holds AS numbers, and their width.
    fn value(&self, code: u8) -> (&'a [u8], usize) {
        if let Some(RawAttribute { value, .. }) = self.attributes.get(code) {
            return (value, 4);
        }
        let fault = self.faults.iter().find(|fault| fault.attribute() == Some(code));
        (fault.map_or(&[], Fault::value), self.width)
    }
}

fn write_as_path(mut value: &[u8], width: usize, line: &mut Line) {
    let start = line.0.len();
    while !value.is_empty() {
        let Some((&[kind @ 1..=4, count], rest)) = value.split_first_chunk() else { break };
        let Some((asns, rest)) = rest.split_at_checked(usize::from(count) * width) else { break };
        let [open, separator, close] =
            [["{", ",", "}"], ["", " ", ""], ["(", " ", ")"], ["[", ",", "]"]]
                [usize::from(kind) - 1];
        if line.0.len() > start {
            line.text(" ");
        }
        line.text(open).list(asns.chunks(width).map(number), separator, Line::number).text(close);
        value = rest;
    }
    if !value.is_empty() {
        line.0.truncate(start);
        line.text("! Error !");
    }
}

fn number(octets: &[u8]) -> u32 {
    octets.iter().fold(0, |sum, &octet| sum << 8 | u32::from(octet))
}
