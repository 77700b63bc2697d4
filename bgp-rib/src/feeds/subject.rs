//! What each kind of feed says about one destination.

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::string::ToString;
use alloc::vec::Vec;

use bgp_wire::{Family, Nlri, Safi};

use crate::api::{CommandError, FeedItem, FeedOptions, Gateway, Step};
use crate::rib::{Interest, OutOfStep, Path, Rib, Slot, TableId, Via, View};
use crate::route_view::Describer;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Subject {
    BestPaths,
    /// Up to this many next hops of each prefix.
    Forwarding(u16),
    Received,
}

impl Subject {
    pub(super) fn of(options: &FeedOptions) -> Result<Self, CommandError> {
        match (options.forwarding, options.received) {
            (None, false) => Ok(Self::BestPaths),
            (Some(most), false) => Ok(Self::Forwarding(most)),
            (None, true) => Ok(Self::Received),
            (Some(_), true) => Err(CommandError::Refused(
                "a feed gives either forwarding or received paths; open one for each".to_owned(),
            )),
        }
    }

    pub(super) fn is_forwarding(self) -> bool {
        matches!(self, Self::Forwarding(_))
    }

    /// Whether it follows a family. A forwarding item names only a prefix, so the labeled families
    /// are not mixed with the unicast ones.
    pub(super) fn covers(self, family: Family, is_named: bool) -> bool {
        !self.is_forwarding()
            || family.safi == Safi::UNICAST
            || is_named && family.safi == Safi::LABELED
    }

    pub(super) fn interest(self) -> Interest {
        match self {
            Self::BestPaths => Interest::BestPath,
            Self::Forwarding(_) => Interest::Forwarding,
            Self::Received => Interest::AnyPath,
        }
    }

    /// Whether there may be anything to say of a destination.
    pub(super) fn concerns(self, table: View<'_>, slot: Slot) -> bool {
        match self {
            Self::Received => table.paths(slot).iter().any(|path| is_received(table, path)),
            _ => table.best(slot).is_some(),
        }
    }

    /// The destination as it is now, or `None` if the feed is to hold nothing of it.
    pub(super) fn item(
        self,
        describer: Describer<'_>,
        id: TableId,
        slot: Slot,
    ) -> Result<Option<FeedItem>, OutOfStep> {
        let table = describer.rib.view(id);
        if !self.concerns(table, slot) {
            return Ok(None);
        }
        let paths = table.paths(slot);
        Ok(match self {
            Self::BestPaths => {
                Some(FeedItem::Best(Box::new(describer.view(table, slot, &paths[0], None))))
            }
            Self::Forwarding(most) => {
                let gateways = gateways(describer.rib, id, slot, most)?;
                let prefix = table.key(slot).ip_prefix().filter(|_| !gateways.is_empty());
                prefix.map(|prefix| FeedItem::Forward { prefix, gateways })
            }
            Self::Received => {
                let mut received: Vec<_> = paths.iter().zip(table.explain(slot)).collect();
                received.retain(|(path, _)| is_received(table, path));
                received.sort_by_key(|(path, _)| (path.owner(), path.id()));
                let view = |(path, lost)| describer.view_as_received(table, slot, path, lost);
                let paths = received.into_iter().map(view).collect();
                Some(FeedItem::Received { family: table.family(), nlri: table.key(slot), paths })
            }
        })
    }

    /// The item that takes a destination away.
    pub(super) fn removal(self, family: Family, nlri: Nlri) -> FeedItem {
        match (self, nlri.ip_prefix()) {
            (Self::Forwarding(_), Some(prefix)) => {
                FeedItem::Forward { prefix, gateways: Vec::new() }
            }
            (Self::Received, _) => FeedItem::Received { family, nlri, paths: Vec::new() },
            _ => FeedItem::Withdrawn { family, nlri },
        }
    }
}

fn is_received(table: View<'_>, path: &Path) -> bool {
    path.owner().peer().is_some() && !table.route(path).is_dead()
}

/// The next hops of the best path, if it is learned, and of those that only a tie-break between
/// equals put behind it.
fn gateways(rib: &Rib, id: TableId, slot: Slot, most: u16) -> Result<Vec<Gateway>, OutOfStep> {
    let table = rib.view(id);
    let gateway = |path: &Path| {
        let route = table.route(path);
        let is_learned = path.owner().peer().is_some() || route.via() == Via::Imported;
        let hop = route.hop().filter(|_| is_learned)?;
        let (address, interface) = match (hop.value.link_local(), &hop.interface) {
            (Some(address), Some(name)) => (address.into(), Some(name.to_string())),
            _ => (hop.value.address(), None),
        };
        Some(rib.labels(id, slot, path).map(|labels| Gateway { address, interface, labels }))
    };
    let paths = table.paths(slot);
    let Some(best) = gateway(&paths[0]).transpose()? else { return Ok(Vec::new()) };
    let mut gateways = Vec::new();
    if most > 1 && paths.len() > 1 {
        let equal = paths
            .iter()
            .zip(table.explain(slot))
            .filter(|(_, lost)| *lost > Some(Step::InteriorCost));
        gateways = equal.filter_map(|(path, _)| gateway(path)).collect::<Result<_, _>>()?;
        // A next hop counts once, whatever labels its paths have.
        let is_same =
            |a: &Gateway, b: &Gateway| (a.address, &a.interface) == (b.address, &b.interface);
        gateways.retain(|other| !is_same(other, &best));
        gateways.sort();
        gateways.dedup_by(|a, b| is_same(a, b));
        gateways.truncate(usize::from(most) - 1);
    }
    gateways.insert(gateways.partition_point(|other| *other < best), best);
    Ok(gateways)
}
