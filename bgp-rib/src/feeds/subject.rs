//! What each kind of feed says about one destination.

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::string::ToString;
use alloc::vec::Vec;

use bgp_wire::{Family, Nlri, Safi};

use crate::api::{CommandError, FeedItem, FeedOptions, Gateway, Placement};
use crate::host::equal_paths;
use crate::rib::{Hop, Interest, OutOfStep, Path, Rib, Slot, TableId, Via, View};
use crate::route_view::Describer;
use crate::segment_routing;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Subject {
    BestPaths,
    /// Up to this many next hops of each prefix.
    Forwarding(u16),
    /// The host's route for each prefix, over up to this many paths.
    Resolved(u16),
    Received,
}

impl Subject {
    pub(super) fn of(options: &FeedOptions) -> Result<Self, CommandError> {
        let refused = |text: &str| Err(CommandError::Refused(text.to_owned()));
        match (options.forwarding, options.received, options.resolved) {
            (None, false, false) => Ok(Self::BestPaths),
            (None, true, false) => Ok(Self::Received),
            (Some(most), false, false) => Ok(Self::Forwarding(most)),
            (Some(most), false, true) if options.vrf.is_none() => Ok(Self::Resolved(most)),
            (Some(_), false, true) => {
                refused("only the global tables are resolved; leave the VRF out")
            }
            (None, _, true) => {
                refused("a resolved feed needs forwarding, which gives its most paths")
            }
            (Some(_), true, _) => {
                refused("a feed gives either forwarding or received paths; open one for each")
            }
        }
    }

    pub(super) fn is_forwarding(self) -> bool {
        matches!(self, Self::Forwarding(_) | Self::Resolved(_))
    }

    /// Whether it follows a family. A forwarding item names only a prefix, so the labeled families
    /// are not mixed with the unicast ones.
    pub(super) fn covers(self, family: Family, is_named: bool) -> bool {
        match self {
            Self::BestPaths | Self::Received => true,
            Self::Forwarding(_) if is_named && family.safi == Safi::LABELED => true,
            Self::Forwarding(_) | Self::Resolved(_) => family.safi == Safi::UNICAST,
        }
    }

    pub(super) fn interest(self) -> Interest {
        match self {
            Self::BestPaths => Interest::BestPath,
            Self::Forwarding(_) | Self::Resolved(_) => Interest::Forwarding,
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
        let host = describer.forwarding.filter(|_| matches!(self, Self::Resolved(_)));
        if host.is_some_and(|host| host.is_undecided(table, slot)) {
            return Err(OutOfStep);
        }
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
            Self::Resolved(most) => {
                let Some(prefix) = table.key(slot).ip_prefix() else { return Ok(None) };
                let placement = host.ok_or(OutOfStep)?.placement(table, slot, prefix, most)?;
                (placement != Placement::Remove).then_some(FeedItem::Host { prefix, placement })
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
            (Self::Resolved(_), Some(prefix)) => {
                FeedItem::Host { prefix, placement: Placement::Remove }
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
    let (table, paths) = (rib.view(id), rib.view(id).paths(slot));
    let is_learned =
        |path: &Path| path.owner().peer().is_some() || table.route(path).via() == Via::Imported;
    if !is_learned(&paths[0]) || table.route(&paths[0]).hop().is_none() {
        return Ok(Vec::new());
    }
    let lost = if most > 1 && paths.len() > 1 { table.explain(slot) } else { Vec::new() };
    let mut gateways = Vec::new();
    for path in equal_paths(table, slot, (0, &lost), most, is_learned) {
        let Some((address, interface)) = table.route(&path).hop().map(Hop::gateway) else {
            continue;
        };
        let (interface, labels) =
            (interface.map(ToString::to_string), rib.labels(id, slot, &path)?);
        let srv6_sid = segment_routing::service_sid(table.route(&path).attributes(), labels);
        let labels = labels.filter(|_| srv6_sid.is_none());
        gateways.push(Gateway { address, interface, labels, srv6_sid });
    }
    gateways.sort();
    Ok(gateways)
}
