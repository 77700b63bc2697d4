//! One host's MPLS data plane: its labels, its labeled routes and its VRFs. It knows only what the
//! speaker's feeds have said, and like a kernel's table it outlives the speaker.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;
use core::net::IpAddr;

use bgp_wire::{Family, Label};
use ipnet::IpNet;

use crate::{Config, FeedItem, FeedOptions, Gateway, LabelAction};

/// What one feed fills.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Part {
    Labels,
    /// The routes of a labeled unicast family.
    Labeled(Family),
    Vrf(String),
}

#[derive(Default)]
pub(super) struct LabelPlane {
    labels: Entries<Label, LabelAction>,
    routes: BTreeMap<Part, Entries<IpNet, Vec<Gateway>>>,
}

struct Entries<K, V> {
    all: BTreeMap<K, V>,
    /// Those that an earlier speaker left, and that this one has not confirmed.
    inherited: BTreeSet<K>,
}

impl Part {
    /// The parts that a speaker with this configuration can fill.
    pub(super) fn all_of(config: &Config) -> BTreeSet<Self> {
        let families = config.peers.iter().flat_map(|peer| peer.session.families.iter());
        let of_family = |family: Family| match family.is_vpn() {
            true => [Some(Self::Labels), None],
            false => [Some(Self::Labels), Some(Self::Labeled(family))],
        };
        let parts = families.filter(|family| family.is_labeled()).flat_map(of_family).flatten();
        parts.chain(config.vrfs.iter().map(|vrf| Self::Vrf(vrf.name.clone()))).collect()
    }

    pub(super) fn options(&self, max_paths: u16) -> FeedOptions {
        let (forwarding, all) =
            (Some(max_paths), FeedOptions { snapshot: true, ..Default::default() });
        match self {
            Self::Labels => FeedOptions { labels: true, ..all },
            Self::Labeled(family) => FeedOptions { forwarding, family: Some(*family), ..all },
            Self::Vrf(name) => FeedOptions { forwarding, vrf: Some(name.clone()), ..all },
        }
    }
}

impl LabelPlane {
    /// A new feed takes over what a part holds.
    pub(super) fn hand_over(&mut self, part: &Part) {
        match part {
            Part::Labels => self.labels.hand_over(),
            _ => self.routes.entry(part.clone()).or_default().hand_over(),
        }
    }

    /// Empties every other part, and returns whether there was one.
    pub(super) fn keep_only(&mut self, parts: &BTreeSet<Part>) -> bool {
        let before = self.routes.len() + self.labels.all.len();
        self.routes.retain(|part, _| parts.contains(part));
        if !parts.contains(&Part::Labels) {
            self.labels = Entries::default();
        }
        self.routes.len() + self.labels.all.len() < before
    }

    pub(super) fn apply(&mut self, part: &Part, item: FeedItem) {
        match (item, self.routes.get_mut(part)) {
            (FeedItem::Label(binding), _) => self.labels.set(binding.label, Some(binding.action)),
            (FeedItem::LabelGone { label }, _) => self.labels.set(label, None),
            (FeedItem::Forward { prefix, gateways }, Some(routes)) => {
                routes.set(prefix, Some(gateways).filter(|all| !all.is_empty()));
            }
            (FeedItem::SnapshotEnd, Some(routes)) => routes.sweep(),
            (FeedItem::SnapshotEnd, None) => self.labels.sweep(),
            _ => {}
        }
    }

    pub(super) fn action(&self, label: Label) -> Option<&LabelAction> {
        self.labels.all.get(&label)
    }

    /// The longest match among the routes of a VRF, or with `None` among the labeled ones.
    pub(super) fn look_up(&self, vrf: Option<&str>, to: IpAddr) -> Option<(IpNet, &[Gateway])> {
        let routes = &self.routes.get(&match vrf {
            Some(name) => Part::Vrf(name.into()),
            None if to.is_ipv4() => Part::Labeled(Family::IPV4_LABELED),
            None => Part::Labeled(Family::IPV6_LABELED),
        })?;
        let mut prefixes = core::iter::successors(Some(IpNet::from(to)), IpNet::supernet);
        prefixes.find_map(|prefix| Some((prefix, &routes.all.get(&prefix)?[..])))
    }
}

impl<K: Copy + Ord, V> Entries<K, V> {
    fn set(&mut self, key: K, value: Option<V>) {
        self.inherited.remove(&key);
        match value {
            Some(value) => self.all.insert(key, value),
            None => self.all.remove(&key),
        };
    }

    fn hand_over(&mut self) {
        self.inherited = self.all.keys().copied().collect();
    }

    fn sweep(&mut self) {
        for key in core::mem::take(&mut self.inherited) {
            self.all.remove(&key);
        }
    }
}

impl<K, V> Default for Entries<K, V> {
    fn default() -> Self {
        Self { all: BTreeMap::new(), inherited: BTreeSet::new() }
    }
}
