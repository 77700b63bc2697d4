//! The tables of a whole network, in a form in which two runs can be compared. What a speaker is free
//! to choose is left out: path identifiers, and the numbers of the labels that it binds.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use bgp_rib::{
    LabelAction, LabelBinding, PathStatus, RouteQuery, RouteSource, RouteView, Speaker, Step,
};
use bgp_wire::{AttributesBuf, Family, Label, NextHop, Nlri, RtMembership};
use ipnet::IpNet;

use super::difference;
use crate::scenario::label_owner;
use crate::world::{Destination, World};

/// Longer than the longest wait between two dials, and than any wait for an End-of-RIB.
const LONGEST_WAIT: Duration = Duration::from_secs(200);

/// More label swaps than any scenario has routers.
const MAX_SWAPS: usize = 32;

/// The paths of each destination at each router, the rejected ones too.
pub(super) struct Tables(pub(super) BTreeMap<(u8, Destination), Vec<Path>>);

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Path {
    pub(super) status: PathStatus,
    pub(super) source: RouteSource,
    pub(super) copied_from: Option<Family>,
    pub(super) next_hop: Option<NextHop>,
    pub(super) interface: Option<String>,
    pub(super) attributes: AttributesBuf,
    /// Each router that swaps the packet's label, and where it sends the packet.
    pub(super) swaps: Vec<(u8, Option<IpAddr>)>,
    /// The NLRI with the labels that the packet has after that.
    pub(super) nlri: Nlri,
}

/// What a route stays the same in as it moves between families and VRFs.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    Prefix(IpNet),
    Memberships,
    Other(Nlri),
}

impl Subject {
    pub(super) fn of(nlri: &Nlri) -> Self {
        match (nlri, nlri.ip_prefix()) {
            (Nlri::Rtc(_), _) => Self::Memberships,
            (_, Some(prefix)) => Self::Prefix(prefix),
            (_, None) => Self::Other(nlri.clone()),
        }
    }
}

impl Tables {
    pub(super) fn of(world: &World) -> Self {
        let speakers =
            || world.speakers().into_iter().map(|it| (world.id(it), world.sim.speaker(it)));
        let bindings = speakers().flat_map(|(_, speaker)| speaker.labels(None, usize::MAX));
        let bound = bindings.filter(|binding| binding.route.is_some());
        let bound = bound.map(|binding| (binding.label, binding)).collect();
        let mut tables = BTreeMap::<_, Vec<_>>::new();
        for (id, speaker) in speakers() {
            for path in all_paths(speaker) {
                let destination = (path.vrf.clone(), path.family, path.nlri.key());
                tables.entry((id, destination)).or_default().push(Path::new(path, &bound));
            }
        }
        Self(tables)
    }

    /// The first destination at which `twin` differs, in words. `view` gives what counts of a path.
    pub(super) fn differ_from<T: PartialEq + std::fmt::Debug>(
        &self,
        mut twin: World,
        view: impl Fn(u8, &Destination, &Path) -> Option<T>,
    ) -> Option<String> {
        let compare = |twin: &World| {
            let other = Self::of(twin);
            let arbitrary = self.arbitrary().chain(other.arbitrary()).collect::<BTreeSet<_>>();
            let echoes = self.has_other_echo_than(&other);
            let may_be_surplus = |(vrf, family, _): &Destination| {
                echoes && vrf.is_none() && (family.is_vpn() || family.is_rtc())
            };
            let only_there = other.0.keys().filter(|key| !self.0.contains_key(key));
            let keys = self.0.keys().chain(only_there).filter(|(_, it)| !may_be_surplus(it));
            keys.filter(|(_, (.., nlri))| !arbitrary.contains(&Subject::of(nlri))).find_map(
                |key @ (id, destination)| {
                    let [there, here] = [&other, self].map(|tables| {
                        let paths = tables.0.get(key).into_iter().flatten();
                        paths.filter_map(|path| view(*id, destination, path)).collect()
                    });
                    let (vrf, family, nlri) = destination;
                    let text = difference(there, here)?;
                    Some(format!("r{id}, VRF {vrf:?}, {family} {nlri:#}:{text}"))
                },
            )
        };
        compare(&twin)?;
        // The twin may only have been quiet because it waits for a timer.
        twin.sim.run_for(LONGEST_WAIT);
        compare(&twin)
    }

    /// Where a speaker may have chosen between two paths of one peer by their identifiers. Those depend on
    /// the order in which the peer learned them, and so does all that follows from the choice.
    fn arbitrary(&self) -> impl Iterator<Item = Subject> {
        let is_tied = |paths: &[Path]| {
            let mut losers = BTreeSet::new();
            paths.iter().filter(|path| path.copied_from.is_none()).any(|path| {
                match (&path.source, &path.status) {
                    // A label, a VRF or a copy may stand for the best of the paths that lost.
                    (RouteSource::Peer { peer, .. }, PathStatus::Lost(step)) => {
                        *step == Step::PathId || !losers.insert(peer)
                    }
                    _ => false,
                }
            })
        };
        let tied = self.0.iter().filter(move |(_, paths)| is_tied(paths));
        tied.map(|((_, (.., nlri)), _)| Subject::of(nlri))
    }

    /// Whether a speaker asks a peer for everything of its own accord, and the default membership has gone
    /// further in one run. A reflector hands it back (RFC 4684 §3.2), and that echo may or may not be
    /// what speaks for it elsewhere. VPN routes that nobody wants then travel further too.
    fn has_other_echo_than(&self, other: &Self) -> bool {
        let [here, there] = [self, other].map(|tables| {
            let all = tables
                .0
                .iter()
                .filter(|((_, (.., it)), _)| *it == Nlri::Rtc(RtMembership::DEFAULT));
            let views = all.flat_map(|((id, destination), paths)| {
                paths
                    .iter()
                    .filter_map(|path| Some((*id, destination.1, whole(*id, destination, path)?)))
            });
            views.collect::<Vec<_>>()
        });
        here.iter().any(|(.., path)| path.source == RouteSource::Configured)
            && difference(here, there).is_some()
    }

    pub(super) fn best(&self, id: u8, destination: &Destination) -> Option<&Path> {
        let paths = self.0.get(&(id, destination.clone()))?;
        paths.iter().find(|path| path.status == PathStatus::Best)
    }
}

impl Path {
    fn new(path: RouteView, bound: &BTreeMap<Label, LabelBinding>) -> Self {
        let RouteView {
            family,
            status,
            source,
            copied_from,
            next_hop,
            interface,
            attributes,
            mut nlri,
            ..
        } = path;
        let mut swaps = Vec::new();
        while swaps.len() < MAX_SWAPS
            && let Some(binding) = nlri.labels().and_then(|labels| bound.get(&labels.top()))
            && binding.route == Some((family, nlri.key()))
        {
            let gateway = match &binding.action {
                LabelAction::Swap(gateway) | LabelAction::Pop(Some(gateway)) => Some(gateway),
                _ => None,
            };
            let owner = label_owner(binding.label).expect("it is from a router's range");
            swaps.push((owner, gateway.map(|gateway| gateway.address)));
            let labels = gateway.and_then(|it| it.labels).unwrap_or(Label::IMPLICIT_NULL.into());
            let prefix = nlri.ip_prefix().expect("a labeled route has one");
            nlri = Nlri::from_parts(family, prefix, nlri.rd(), Some(labels)).expect("as it was");
        }
        Self { status, source, copied_from, next_hop, interface, attributes, swaps, nlri }
    }
}

/// Every path in the global tables and in the VRFs.
pub(super) fn all_paths(speaker: &Speaker) -> impl Iterator<Item = RouteView> {
    let vrfs = speaker.config().vrfs.iter().map(|vrf| Some(vrf.name.clone()));
    vrfs.chain([None]).flat_map(|vrf| {
        let mut query = RouteQuery::default();
        (query.vrf, query.all_paths) = (vrf, true);
        speaker.routes(&query).expect("the VRF exists")
    })
}

/// The view in which everything counts, but for the way that a membership has come. Two speakers may
/// each choose the path to send by the one that the other has sent, and so have two states of rest.
pub(super) fn whole(_: u8, (_, family, _): &Destination, path: &Path) -> Option<Path> {
    if !family.is_rtc() {
        return Some(path.clone());
    }
    let (status, attributes) = (PathStatus::Best, AttributesBuf::default());
    let is_accepted = !matches!(path.status, PathStatus::Rejected(_));
    is_accepted.then(|| Path {
        status,
        attributes,
        next_hop: None,
        interface: None,
        ..path.clone()
    })
}
