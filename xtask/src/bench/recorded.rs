//! A real IPv4 table, from a gzipped MRT stream of one peer's UPDATEs (RFC 6396 §4.4).

use std::collections::hash_map::Entry;
use std::path::Path as FilePath;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use foldhash::{HashMap, HashMapExt};

use super::table::{Table, internal_path};
use super::wire::{self, Family, Nlri, Path, Update};

/// Type BGP4MP_ET, subtype BGP4MP_MESSAGE_AS4.
const MESSAGE_RECORD: [u8; 4] = [0, 17, 0, 4];
/// Microseconds, two AS numbers, an interface, the family and two IPv4 addresses.
const MESSAGE_OFFSET: usize = 24;

/// The routes that remain at the end of the stream, or of its first `limit` announcements.
pub(super) fn read(file: &FilePath, limit: usize) -> Result<Table> {
    let unpacked = Command::new("gzip").arg("-dc").arg(file).output().context("running gzip")?;
    let complaint = String::from_utf8_lossy(&unpacked.stderr);
    ensure!(unpacked.status.success(), "{}; name the table with --mrt", complaint.trim());

    let mut paths = Vec::new();
    let mut announced = Vec::new();
    let mut latest = HashMap::new();
    let mut rest = &unpacked.stdout[..];
    while let Some(header) = rest.split_off(..12).filter(|_| announced.len() < limit) {
        let len = number(&header[8..]) as usize;
        let record = rest.split_off(..len).context("an MRT record is cut short")?;
        if header[4..8] != MESSAGE_RECORD {
            continue;
        }
        let mut message = record.get(MESSAGE_OFFSET..).unwrap_or_default();
        let Some((wire::UPDATE, body)) = wire::take_message(&mut message)? else { continue };
        let mut update = Update::parse(Family::Ipv4, body)?;
        while !update.withdrawn.is_empty() {
            latest.remove(&Nlri::take(&mut update.withdrawn)?);
        }
        while !update.announced.is_empty() {
            let route = Nlri::take(&mut update.announced)?;
            latest.insert(route, paths.len());
            announced.push((route, paths.len()));
        }
        paths.push(portable_path(update.attributes));
    }

    let mut groups: Vec<(Path, Vec<Nlri>)> = Vec::new();
    let mut positions: HashMap<&Path, usize> = HashMap::new();
    for (route, update) in announced.into_iter().filter(|(route, at)| latest.get(route) == Some(at))
    {
        let Some(path) = &paths[update] else { continue };
        match positions.entry(path) {
            Entry::Occupied(position) => groups[*position.get()].1.push(route),
            Entry::Vacant(position) => {
                position.insert(groups.len());
                groups.push((path.clone(), vec![route]));
            }
        }
    }
    ensure!(!groups.is_empty(), "{} has no IPv4 routes in BGP4MP_ET records", file.display());
    Ok(Table::recorded(groups))
}

/// The origin, AS path, MED and communities. `None` for what daemons treat differently, so that
/// no one result is right: an AS_SET, AS 0, our own AS, or a reserved community.
fn portable_path(attributes: &[u8]) -> Option<Path> {
    let find = |wanted| wire::attributes(attributes).flatten().find(|(code, _)| *code == wanted);
    let value = |code| find(code).map(|(_, value)| value);
    let mut as_path = Vec::new();
    let mut segments = value(wire::AS_PATH)?;
    while let Some(header) = segments.split_off(..2) {
        let asns = segments.split_off(..4 * usize::from(header[1])).filter(|_| header[0] == 2)?;
        as_path.extend(asns.chunks(4).map(number));
    }
    let communities: Vec<_> =
        value(wire::COMMUNITIES).unwrap_or_default().chunks(4).map(number).collect();
    let portable = as_path.len() <= 255
        && as_path.iter().all(|&asn| asn != 0 && asn != u32::from(wire::ASN))
        && communities.iter().all(|community| (1..0xffff_0000).contains(community));
    let origin = *value(wire::ORIGIN)?.first()?;
    portable
        .then(|| internal_path(Family::Ipv4, 0, origin, &as_path, value(wire::MED), communities))
}

fn number(octets: &[u8]) -> u32 {
    octets.iter().fold(0, |number, &octet| number << 8 | u32::from(octet))
}
