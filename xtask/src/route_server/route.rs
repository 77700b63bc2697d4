//! A route as a member sends or holds it, and its bytes. None of our codec is used.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use anyhow::{Context, Result};
use ipnet::IpNet;

use super::exchange::Version;
use crate::bench::wire::{self, AS_PATH, COMMUNITIES, EXTENDED_COMMUNITIES, MED, NEXT_HOP, ORIGIN};

pub(super) const AS_SET: u8 = 1;
pub(super) const AS_SEQUENCE: u8 = 2;

pub(super) const ATOMIC_AGGREGATE: u8 = 6;
const MP_REACH: u8 = 14;
const MP_UNREACH: u8 = 15;
const LARGE_COMMUNITIES: u8 = 32;
/// Two types that no speaker knows.
pub(super) const UNKNOWN_TRANSITIVE: u8 = 240;
pub(super) const UNKNOWN_NON_TRANSITIVE: u8 = 241;

const IPV6_UNICAST: [u8; 3] = [0, 2, 1];

/// All of a route but its prefix. The order of communities means nothing, so they are sets.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Route {
    /// A global address, and perhaps a link-local one.
    pub(super) next_hop: Vec<IpAddr>,
    /// The type and the ASes of each segment.
    pub(super) path: Vec<(u8, Vec<u32>)>,
    pub(super) communities: BTreeSet<[u16; 2]>,
    pub(super) large: BTreeSet<[u32; 3]>,
    pub(super) extended: BTreeSet<[u8; 8]>,
    /// The value of every other attribute, by its type.
    pub(super) others: BTreeMap<u8, Vec<u8>>,
}

/// The routes that one session has been sent.
pub(super) type Table = BTreeMap<IpNet, Route>;

impl Route {
    pub(super) fn first_as(&self) -> Option<u32> {
        self.path.first()?.1.first().copied()
    }

    /// The body of the UPDATE that announces it (RFC 4271 §4.3, RFC 4760 §3).
    pub(super) fn announcement(&self, prefix: IpNet) -> Vec<u8> {
        let segment = |(kind, asns): &(u8, Vec<u32>)| -> Vec<u8> {
            [*kind, asns.len() as u8]
                .into_iter()
                .chain(asns.iter().flat_map(|it| it.to_be_bytes()))
                .collect()
        };
        let mut all = self.others.clone();
        all.insert(AS_PATH, self.path.iter().flat_map(segment).collect());
        let lists: [(u8, Vec<u8>); 3] = [
            (
                COMMUNITIES,
                self.communities.iter().flatten().flat_map(|it| it.to_be_bytes()).collect(),
            ),
            (
                LARGE_COMMUNITIES,
                self.large.iter().flatten().flat_map(|it| it.to_be_bytes()).collect(),
            ),
            (EXTENDED_COMMUNITIES, self.extended.iter().flatten().copied().collect()),
        ];
        all.extend(lists.into_iter().filter(|(_, list)| !list.is_empty()));
        let hop: Vec<u8> = self.next_hop.iter().copied().flat_map(octets).collect();
        if prefix.addr().is_ipv4() {
            all.insert(NEXT_HOP, hop);
            return update(&[], &all, &nlri(prefix));
        }
        all.insert(
            MP_REACH,
            [&IPV6_UNICAST[..], &[hop.len() as u8], &hop, &[0], &nlri(prefix)].concat(),
        );
        update(&[], &all, &[])
    }
}

/// The body of the UPDATE that withdraws a prefix.
pub(super) fn withdrawal(prefix: IpNet) -> Vec<u8> {
    if prefix.addr().is_ipv4() {
        return update(&nlri(prefix), &BTreeMap::new(), &[]);
    }
    update(&[], &[(MP_UNREACH, [&IPV6_UNICAST[..], &nlri(prefix)].concat())].into(), &[])
}

/// Does what the body of an UPDATE says.
pub(super) fn apply(mut body: &[u8], version: Version, table: &mut Table) -> Result<()> {
    let (mut withdrawn, attributes) = (take_counted(&mut body)?, take_counted(&mut body)?);
    let (mut announced, mut route) = (body, Route::default());
    let width = version.choose(4, 16);
    for attribute in wire::attributes(attributes) {
        let (code, mut value) = attribute?;
        match code {
            NEXT_HOP => route.next_hop = vec![address(value, version)],
            MP_UNREACH => withdrawn = value.get(3..).context("MP_UNREACH_NLRI is cut short")?,
            MP_REACH => {
                let len = usize::from(*value.get(3).context("MP_REACH_NLRI is cut short")?);
                announced = value.get(5 + len..).context("MP_REACH_NLRI is cut short")?;
                route.next_hop =
                    value[4..4 + len].chunks(width).map(|it| address(it, version)).collect();
            }
            AS_PATH => {
                while let Some(&[kind, count]) = value.split_off(..2) {
                    let asns =
                        value.split_off(..4 * usize::from(count)).context("a path is cut short")?;
                    route.path.push((kind, words(asns).collect()));
                }
            }
            COMMUNITIES => {
                route.communities = words(value).map(|it| [(it >> 16) as u16, it as u16]).collect()
            }
            LARGE_COMMUNITIES => {
                route.large = Vec::from_iter(words(value)).as_chunks().0.iter().copied().collect();
            }
            EXTENDED_COMMUNITIES => route.extended = value.as_chunks().0.iter().copied().collect(),
            _ => _ = route.others.insert(code, value.to_vec()),
        }
    }
    while let Some(prefix) = take_prefix(&mut withdrawn, version)? {
        table.remove(&prefix);
    }
    while let Some(prefix) = take_prefix(&mut announced, version)? {
        table.insert(prefix, route.clone());
    }
    Ok(())
}

fn update(withdrawn: &[u8], attributes: &BTreeMap<u8, Vec<u8>>, nlri: &[u8]) -> Vec<u8> {
    let counted = |field: &[u8]| [&(field.len() as u16).to_be_bytes(), field].concat();
    let attribute = |(&code, value): (&u8, &Vec<u8>)| {
        let flags = match code {
            ORIGIN | AS_PATH | NEXT_HOP | wire::LOCAL_PREF | ATOMIC_AGGREGATE => 0x40,
            MED | MP_REACH | MP_UNREACH | UNKNOWN_NON_TRANSITIVE => 0x80,
            _ => 0xc0,
        };
        [&[flags, code, u8::try_from(value.len()).expect("no attribute is long")], &value[..]]
            .concat()
    };
    let attributes: Vec<u8> = attributes.iter().flat_map(attribute).collect();
    [counted(withdrawn), counted(&attributes), nlri.to_vec()].concat()
}

fn nlri(prefix: IpNet) -> Vec<u8> {
    let len = usize::from(prefix.prefix_len()).div_ceil(8);
    [&[prefix.prefix_len()], &octets(prefix.addr())[..len]].concat()
}

fn take_prefix(bytes: &mut &[u8], version: Version) -> Result<Option<IpNet>> {
    let Some(&bits) = bytes.split_off_first() else { return Ok(None) };
    let start =
        bytes.split_off(..usize::from(bits).div_ceil(8)).context("a prefix is cut short")?;
    Ok(Some(IpNet::new(address(start, version), bits)?))
}

fn take_counted<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8]> {
    let len = bytes.split_off(..2).context("an UPDATE is cut short")?;
    bytes
        .split_off(..usize::from(len[0]) << 8 | usize::from(len[1]))
        .context("an UPDATE is cut short")
}

fn words(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.as_chunks().0.iter().copied().map(u32::from_be_bytes)
}

pub(super) fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// The address that starts with these octets, and has zeros after them.
pub(super) fn address(start: &[u8], version: Version) -> IpAddr {
    let octet = |index| start.get(index).copied().unwrap_or(0);
    version.choose(
        IpAddr::from(std::array::from_fn::<_, 4, _>(octet)),
        IpAddr::from(std::array::from_fn::<_, 16, _>(octet)),
    )
}
