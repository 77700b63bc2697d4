//! Conditions and changes that name the peer, as in `0:$peer-as`. One policy then serves many peers.
//!
//! A template keeps its values as text. When a session comes up, the speaker puts the peer's AS and
//! address into them and reads the result, so that no route pays for the variables.

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use alloc::{format, vec};
use core::net::{IpAddr, Ipv4Addr};

use bgp_wire::{Asn, ParseError};
use ipnet::IpNet;

use super::{CommunityKind, CommunityPattern, Condition, Edit, NextHopChange, PolicyRoute};

pub(super) const PEER_AS: &str = "$peer-as";
pub(super) const PEER_ADDRESS: &str = "$peer-address";

/// A [`Condition`] whose values may hold `$peer-as` and `$peer-address`.
///
/// A value that cannot hold a peer's AS, as a standard community cannot hold one of four octets,
/// matches nothing for that peer.
///
/// ```
/// use bgp_rib::policy::{CommunityKind, Condition, ConditionTemplate, Rule};
///
/// let not_to_peer = ConditionTemplate::community(CommunityKind::Standard, ["0:$peer-as"])?;
/// let rule = Rule::reject().when(Condition::Template(not_to_peer));
/// # Ok::<(), bgp_wire::ParseError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct ConditionTemplate {
    pub(super) subject: Subject,
    pub(super) values: Vec<String>,
}

/// An [`Edit`] whose values may hold `$peer-as` and `$peer-address`. A community that cannot hold a
/// peer's AS is not added for that peer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct EditTemplate {
    change: Change,
    values: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Subject {
    Community(CommunityKind),
    AsPath,
    OriginAs,
    NextHop,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
enum Change {
    Add(CommunityKind),
    Remove(CommunityKind),
    Prepend,
    NextHop,
    RemoveOtherPrivateAs,
}

/// What the variables stand for.
#[derive(Clone, Copy)]
pub(crate) struct Variables {
    pub(crate) peer_asn: Asn,
    pub(crate) peer_address: Option<IpAddr>,
}

impl Variables {
    /// A peer whose AS fits every field, so that a value which fails for it fails for all.
    pub(super) const EXAMPLE: Self =
        Self { peer_asn: Asn(64_512), peer_address: Some(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1))) };

    pub(super) fn of(route: &PolicyRoute<'_>) -> Self {
        Self { peer_asn: route.peer_asn, peer_address: route.peer_address }
    }

    fn put_into(self, value: &str) -> String {
        let address = self.peer_address.map(|address| address.to_string()).unwrap_or_default();
        value.replace(PEER_ADDRESS, &address).replace(PEER_AS, &self.peer_asn.0.to_string())
    }
}

impl ConditionTemplate {
    /// As [`Condition::Community`].
    pub fn community(
        kind: CommunityKind,
        patterns: impl IntoIterator<Item: Into<String>>,
    ) -> Result<Self, ParseError> {
        Self::new(Subject::Community(kind), patterns)
    }

    /// As [`Condition::AsPath`].
    pub fn as_path(patterns: impl IntoIterator<Item: Into<String>>) -> Result<Self, ParseError> {
        Self::new(Subject::AsPath, patterns)
    }

    /// As [`Condition::OriginAs`].
    pub fn origin_as(asns: impl IntoIterator<Item: Into<String>>) -> Result<Self, ParseError> {
        Self::new(Subject::OriginAs, asns)
    }

    /// As [`Condition::NextHop`], with addresses or prefixes.
    pub fn next_hop(networks: impl IntoIterator<Item: Into<String>>) -> Result<Self, ParseError> {
        Self::new(Subject::NextHop, networks)
    }

    fn new(
        subject: Subject,
        values: impl IntoIterator<Item: Into<String>>,
    ) -> Result<Self, ParseError> {
        checked(Self { subject, values: values.into_iter().map(Into::into).collect() }, Self::bind)
    }

    /// The plain condition for one peer. The values that it leaves out are added to `unfit`.
    pub(super) fn bind(&self, variables: Variables, unfit: &mut Vec<Unfit>) -> Condition {
        let mut reader = Reader { values: &self.values, variables, unfit };
        match self.subject {
            Subject::Community(kind) => Condition::Community(reader.patterns(kind)),
            Subject::AsPath => Condition::AsPath(reader.all(str::parse)),
            Subject::OriginAs => Condition::OriginAs(reader.all(str::parse).into_iter().collect()),
            Subject::NextHop => Condition::NextHop(reader.all(network)),
        }
    }

    pub(super) fn reads_address(&self) -> bool {
        self.values.iter().any(|value| value.contains(PEER_ADDRESS))
    }
}

impl EditTemplate {
    /// Adds communities of one kind.
    pub fn add_communities(
        kind: CommunityKind,
        values: impl IntoIterator<Item: Into<String>>,
    ) -> Result<Self, ParseError> {
        Self::new(Change::Add(kind), values)
    }

    /// As [`Edit::RemoveCommunities`].
    pub fn remove_communities(
        kind: CommunityKind,
        patterns: impl IntoIterator<Item: Into<String>>,
    ) -> Result<Self, ParseError> {
        Self::new(Change::Remove(kind), patterns)
    }

    /// As [`Edit::Prepend`].
    pub fn prepend(asns: impl IntoIterator<Item: Into<String>>) -> Result<Self, ParseError> {
        Self::new(Change::Prepend, asns)
    }

    /// Makes the peer's address the next hop.
    pub fn peer_as_next_hop() -> Self {
        Self { change: Change::NextHop, values: vec![PEER_ADDRESS.into()] }
    }

    /// Removes every private AS from the path but the peer's, whose loop check needs it.
    pub fn remove_private_as_but_peers() -> Self {
        Self { change: Change::RemoveOtherPrivateAs, values: Vec::new() }
    }

    fn new(
        change: Change,
        values: impl IntoIterator<Item: Into<String>>,
    ) -> Result<Self, ParseError> {
        checked(Self { change, values: values.into_iter().map(Into::into).collect() }, Self::bind)
    }

    /// The plain edits for one peer. The values that they leave out are added to `unfit`.
    pub(super) fn bind(&self, variables: Variables, unfit: &mut Vec<Unfit>) -> Vec<Edit> {
        let mut reader = Reader { values: &self.values, variables, unfit };
        let edit = match self.change {
            Change::Add(CommunityKind::Standard) => Edit::AddCommunities(reader.all(str::parse)),
            Change::Add(CommunityKind::Large) => Edit::AddLargeCommunities(reader.all(str::parse)),
            Change::Add(CommunityKind::RouteTarget) => {
                Edit::AddRouteTargets(reader.all(str::parse))
            }
            Change::Add(CommunityKind::Extended) => return reader.all(add_extended),
            Change::Remove(kind) => Edit::RemoveCommunities(reader.patterns(kind)),
            Change::Prepend => Edit::Prepend(reader.all(prepended)),
            Change::NextHop => {
                let change = variables.peer_address.map(NextHopChange::Address);
                return change.map(Edit::SetNextHop).into_iter().collect();
            }
            Change::RemoveOtherPrivateAs if variables.peer_asn.is_private() => {
                Edit::RemovePrivateAsExcept(variables.peer_asn)
            }
            Change::RemoveOtherPrivateAs => Edit::RemovePrivateAs,
        };
        vec![edit]
    }

    /// Whether one of the edits that it stands for is of some sort.
    pub(super) fn may_be(&self, is_of_sort: impl Fn(&Edit) -> bool) -> bool {
        self.bind(Variables::EXAMPLE, &mut Vec::new()).iter().any(is_of_sort)
    }

    pub(super) fn reads_address(&self) -> bool {
        self.values.iter().any(|value| value.contains(PEER_ADDRESS))
    }
}

/// A value that cannot be read once a peer's AS or address is in it.
pub(super) struct Unfit {
    pub(super) value: String,
    cause: ParseError,
}

struct Reader<'a> {
    values: &'a [String],
    variables: Variables,
    unfit: &'a mut Vec<Unfit>,
}

impl Reader<'_> {
    fn all<T>(&mut self, parse: impl Fn(&str) -> Result<T, ParseError>) -> Vec<T> {
        let read = |value: &String| {
            let parsed = parse(self.variables.put_into(value).trim());
            parsed.map_err(|cause| self.unfit.push(Unfit { value: value.clone(), cause })).ok()
        };
        self.values.iter().filter_map(read).collect()
    }

    fn patterns(&mut self, kind: CommunityKind) -> Vec<CommunityPattern> {
        self.all(|text| CommunityPattern::parse(kind, text))
    }
}

/// The template, if `bind` can read all its values for some peer.
fn checked<T, B>(
    template: T,
    bind: fn(&T, Variables, &mut Vec<Unfit>) -> B,
) -> Result<T, ParseError> {
    let mut unfit = Vec::new();
    bind(&template, Variables::EXAMPLE, &mut unfit);
    unfit.into_iter().next().map_or(Ok(template), |unfit| Err(unfit.cause))
}

fn prepended(text: &str) -> Result<Asn, ParseError> {
    match text.parse()? {
        Asn(0) => Err(ParseError::new(
            text,
            "an AS to prepend",
            "a path with AS 0 is malformed (RFC 7607)",
        )),
        asn => Ok(asn),
    }
}

fn add_extended(text: &str) -> Result<Edit, ParseError> {
    Ok(match text.contains('[') {
        true => Edit::AddIpv6ExtendedCommunities(vec![text.parse()?]),
        false => Edit::AddExtendedCommunities(vec![text.parse()?]),
    })
}

fn network(text: &str) -> Result<IpNet, ParseError> {
    let network = text.parse::<IpAddr>().map(IpNet::from).ok().or(text.parse().ok());
    let advice = || format!("write an address, a prefix or {PEER_ADDRESS}");
    network.ok_or_else(|| ParseError::new(text, "a next hop", advice()))
}
