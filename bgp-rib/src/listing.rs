//! Listing routes a slice at a time, so that a million of them never delay a keepalive.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec;
use alloc::vec::Vec;

use bgp_wire::{Asn, Label, Nlri, RouteDistinguisher, Safi};
use ipnet::IpNet;

use crate::api::{
    CommandError, Destination, Export, OriginState, RouteQuery, RouteSource, RouteView, Withheld,
};
use crate::channels::Channels;
use crate::config::PeerAddress;
use crate::export::{AdjRibOut, AsSent};
use crate::host::Forwarding;
use crate::labels::Labels;
use crate::policy::PolicyRoute;
use crate::rib::{Owner, Rib, Slot, TableId, View};
use crate::route_view::Describer;
use crate::sessions::Peers;

/// The paths in one slice.
const PATHS_PER_SLICE: usize = 1000;
/// The slots that one slice may pass without listing them.
const SLOTS_PER_SLICE: u32 = 32_768;
/// Sorting cannot be sliced, so larger tables are listed in the order of their slots.
const MAX_SORTED: u32 = 65_536;

/// A listing in progress. The tables may change under it: a destination that stays is listed
/// once, as it is at that moment.
#[derive(Debug)]
pub struct Listing {
    query: RouteQuery,
    tables: VecDeque<TableId>,
    place: Place,
    count: u64,
}

#[derive(Debug)]
enum Place {
    Start,
    /// Looking through the table for the destination, with the longest match under each RD.
    Searching(Slot, BTreeMap<Option<RouteDistinguisher>, (u8, Vec<Slot>)>),
    /// These slots are left, the next one last.
    Chosen(Vec<Slot>),
    All(Slot),
}

/// What a listing reads.
#[derive(Clone, Copy)]
pub(crate) struct Lister<'a> {
    pub(crate) asn: Asn,
    pub(crate) rib: &'a Rib,
    pub(crate) peers: &'a Peers,
    pub(crate) labels: &'a Labels,
    pub(crate) channels: &'a Channels,
    pub(crate) forwarding: Option<Forwarding<'a>>,
}

impl Lister<'_> {
    pub(crate) fn start(&self, query: &RouteQuery) -> Result<Listing, CommandError> {
        let mut vrf = query.vrf.as_deref();
        for address in query.from.iter().chain(&query.to) {
            vrf = vrf.or(self.peers.named(address)?.config().vrf.as_deref());
        }
        let tables = self.rib.tables_of(vrf, query.family)?.into();
        Ok(Listing { query: query.clone(), tables, place: Place::Start, count: 0 })
    }

    /// Appends the next slice of a listing, which may be empty, and returns whether there is more.
    pub(crate) fn next_routes(&self, listing: &mut Listing, routes: &mut Vec<RouteView>) -> bool {
        let mut examined = 0;
        self.step(listing, |query, id, slot| {
            match slot {
                Some(slot) => examined += self.list_slot(query, id, slot, routes),
                None => routes.extend(self.default_route(query, id)),
            }
            examined < PATHS_PER_SLICE
        })
    }

    /// Counts the next slice of a listing instead, and returns the total at its end.
    pub(crate) fn count_routes(&self, listing: &mut Listing) -> Option<u64> {
        let (mut count, mut examined, mut routes) = (0, 0, Vec::new());
        let more = self.step(listing, |query, id, slot| {
            let Some(slot) = slot else {
                routes.extend(self.default_route(query, id));
                count = count.max(routes.len());
                return true;
            };
            if query.to.is_some() || !query.conditions.is_empty() {
                examined += self.list_slot(query, id, slot, &mut routes);
                count = routes.len();
            } else {
                count += self.listed_paths(query, self.rib.view(id), slot).count();
            }
            examined < PATHS_PER_SLICE
        });
        listing.count += count as u64;
        (!more).then_some(listing.count)
    }

    /// Visits slots until `visit` has had enough or the slice is spent. Each table begins with `None`,
    /// for what has no slot.
    fn step(
        &self,
        listing: &mut Listing,
        mut visit: impl FnMut(&RouteQuery, TableId, Option<Slot>) -> bool,
    ) -> bool {
        let Listing { query, tables, place, .. } = listing;
        for _ in 0..SLOTS_PER_SLICE {
            let Some(&id) = tables.front() else { return false };
            let table = self.rib.view(id);
            let slot = match place {
                Place::Start => {
                    *place = start(query, table);
                    visit(query, id, None);
                    continue;
                }
                Place::Searching(next, found) if *next < table.len() => {
                    note_match(query, table, *next, found);
                    *next += 1;
                    continue;
                }
                Place::Searching(_, found) => {
                    *place = chosen(
                        table,
                        core::mem::take(found).into_values().flat_map(|(_, slots)| slots).collect(),
                    );
                    continue;
                }
                Place::Chosen(slots) => slots.pop(),
                Place::All(next) => {
                    Some(core::mem::replace(next, *next + 1)).filter(|&slot| slot < table.len())
                }
            };
            match slot {
                // The slot may have gone to another destination since it was chosen.
                Some(slot) if match_length(query, table, slot).is_none() => {}
                Some(slot) if !visit(query, id, Some(slot)) => break,
                Some(_) => {}
                None => (*place, _) = (Place::Start, tables.pop_front()),
            }
        }
        !tables.is_empty()
    }

    /// The indices of the paths that a query without `to` lists.
    fn listed_paths<'a>(
        &self,
        query: &RouteQuery,
        table: View<'a>,
        slot: Slot,
    ) -> impl Iterator<Item = usize> + use<'a> {
        let every = query.all_paths
            || query.rejected
            || query.destination.is_some()
            || query.from.is_some()
            || query.to.is_some();
        let paths = table.paths(slot);
        let count = if every { paths.len() } else { usize::from(table.best(slot).is_some()) };
        let from = query
            .from
            .as_ref()
            .map(|address| self.peers.find(address).map(|peer| Owner::of_peer(peer.id())));
        let only_rejected = query.rejected && query.to.is_none();
        (0..count)
            .filter(move |&index| from.is_none_or(|owner| owner == Some(paths[index].owner())))
            .filter(move |&index| !only_rejected || !table.is_eligible(slot, &paths[index]))
    }

    /// Returns how many paths it has looked at.
    fn list_slot(
        &self,
        query: &RouteQuery,
        id: TableId,
        slot: Slot,
        routes: &mut Vec<RouteView>,
    ) -> usize {
        let table = self.rib.view(id);
        let paths = table.paths(slot);
        let mut listed: Vec<_> = self.listed_paths(query, table, slot).collect();
        let best_only = listed.iter().all(|&index| index == 0);
        let lost = if best_only { vec![None] } else { table.explain(slot) };
        // Those that came closest first, and the rejected ones last.
        listed.sort_by_key(|&index| {
            (index > 0, core::cmp::Reverse(lost[index]), paths[index].owner(), paths[index].id())
        });
        let out = query.to.as_ref().map(|to| self.adj_rib_out(to, id));
        // Nothing, if no session carries the table to the peer.
        let mut exports = out
            .map(|out| out.map(|out| out.explain(self.rib, self.labels, slot)).unwrap_or_default());
        let is_any_sent = exports.iter().flatten().any(|(_, as_sent)| as_sent.is_some());
        let describer = Describer {
            rib: self.rib,
            imports: self.channels.imports(),
            forwarding: self.forwarding,
        };
        for &index in &listed {
            let export = exports.as_mut().map(|exports| exports.get_mut(index));
            let sent = matches!(export, Some(Some((_, Some(_)))));
            let is_listed = match query.rejected {
                _ if export.is_none() => true,
                true => !is_any_sent && (index == 0 || query.all_paths),
                false => sent || query.destination.is_some() || query.all_paths,
            };
            if !is_listed {
                continue;
            }
            let mut view = describer.view(table, slot, &paths[index], lost[index]);
            match export {
                Some(Some((export, as_sent))) => {
                    view.export = Some(export.clone());
                    if let Some(AsSent { next_hop, attributes, label }) = as_sent.take() {
                        let relabeled = |label: Label| {
                            Nlri::from_parts(
                                view.family,
                                view.nlri.ip_prefix()?,
                                view.nlri.rd(),
                                Some(label.into()),
                            )
                        };
                        view.nlri = label.and_then(relabeled).unwrap_or(view.nlri.clone());
                        (view.next_hop, view.interface, view.attributes) =
                            (next_hop, None, attributes);
                    }
                }
                Some(None) => view.export = Some(Export::Withheld(Withheld::NoSession)),
                None => {}
            }
            if !self.meets_conditions(query, &mut view) {
                continue;
            }
            if query.names_rules {
                let (route, nlri) = (table.route(&paths[index]), table.nlri(slot, &paths[index]));
                view.import_rule = describer.import_rule(table, slot, &paths[index]);
                view.export_rule =
                    out.flatten().filter(|_| sent).and_then(|out| out.accepting_rule(route, &nlri));
            }
            routes.push(view);
        }
        listed.len()
    }

    fn meets_conditions(&self, query: &RouteQuery, view: &mut RouteView) -> bool {
        if query.conditions.is_empty() {
            return true;
        }
        let (asn, address) = match (query.to.as_ref().map(|to| self.peers.find(to)), &view.source) {
            (Some(Some(to)), _) => (to.asn(), to.remote()),
            (None, RouteSource::Peer { asn, address, .. }) => (Some(*asn), Some(*address)),
            _ => (None, None),
        };
        let RouteView { family, ref nlri, ref mut attributes, next_hop, .. } = *view;
        let peer_asn = asn.unwrap_or(self.asn);
        let mut route = PolicyRoute::new(family, nlri, attributes, next_hop, self.asn, peer_asn);
        route.peer_address = address;
        route.assume_states(view.rpki.unwrap_or(OriginState::NotFound), view.aspa);
        query.conditions.iter().all(|condition| condition.holds(&route))
    }

    /// The default route that the query's peer is sent beside this table, if the query asks for it.
    fn default_route(&self, query: &RouteQuery, id: TableId) -> Option<RouteView> {
        let to = query.to.as_ref().filter(|_| query.from.is_none() && !query.rejected)?;
        let route = self.adj_rib_out(to, id)?.default_route()?;
        let (table, prefix) = (self.rib.view(id), route.0.ip_prefix()?);
        let is_default = |slot: &Slot| table.find(route.0) == Some(*slot);
        let is_asked_for = match &query.destination {
            None => true,
            Some(Destination::Nlri(nlri)) => nlri.key() == route.0.key(),
            Some(Destination::Prefix(wanted)) => wanted.trunc() == prefix,
            Some(Destination::Address(address)) => {
                prefix.contains(address)
                    && matches!(start(query, table), Place::Chosen(it) if it.iter().all(is_default))
            }
        };
        let mut view = crate::route_view::default_route(table, route);
        let is_within = query.within.is_none_or(|outer| outer.contains(&prefix));
        (is_asked_for && is_within && self.meets_conditions(query, &mut view)).then_some(view)
    }

    fn adj_rib_out(&self, to: &PeerAddress, id: TableId) -> Option<&AdjRibOut> {
        self.channels.adj_rib_out(self.peers.find(to)?.id(), self.rib, id)
    }
}

fn start(query: &RouteQuery, table: View<'_>) -> Place {
    let used = |slot: &Slot| !table.paths(*slot).is_empty();
    let family = table.family();
    let find = |prefix: IpNet| {
        let labels = family.is_labeled().then(Default::default);
        table.find(&Nlri::from_parts(family, prefix, None, labels)?).filter(used)
    };
    let keyed_by_prefix = [Safi::UNICAST, Safi::MULTICAST, Safi::LABELED].contains(&family.safi);
    let found = match &query.destination {
        None if table.len() > MAX_SORTED => return Place::All(0),
        None => return chosen(table, (0..table.len()).filter(used).collect()),
        Some(Destination::Nlri(nlri)) => table.find(nlri),
        Some(_) if !keyed_by_prefix => return Place::Searching(0, BTreeMap::new()),
        Some(Destination::Prefix(prefix)) => find(*prefix),
        Some(Destination::Address(address)) => {
            core::iter::successors(Some(IpNet::from(*address)), IpNet::supernet).find_map(find)
        }
    };
    Place::Chosen(found.into_iter().collect())
}

fn chosen(table: View<'_>, mut slots: Vec<Slot>) -> Place {
    slots.retain(|&slot| !table.paths(slot).is_empty());
    table.sort(&mut slots);
    slots.reverse();
    Place::Chosen(slots)
}

fn note_match(
    query: &RouteQuery,
    table: View<'_>,
    slot: Slot,
    found: &mut BTreeMap<Option<RouteDistinguisher>, (u8, Vec<Slot>)>,
) {
    let Some(length) = match_length(query, table, slot) else { return };
    let longest = found.entry(table.key(slot).rd()).or_default();
    if length > longest.0 {
        *longest = (length, Vec::new());
    }
    if length == longest.0 {
        longest.1.push(slot);
    }
}

/// The length of a slot's prefix, if it has paths and answers the query.
fn match_length(query: &RouteQuery, table: View<'_>, slot: Slot) -> Option<u8> {
    table.paths(slot).first()?;
    let prefix = || table.key(slot).ip_prefix();
    if let Some(outer) = query.within {
        prefix().filter(|prefix| outer.contains(prefix))?;
    }
    let matching = match &query.destination {
        None => return Some(0),
        Some(Destination::Nlri(nlri)) => return (table.key(slot) == nlri.key()).then_some(0),
        Some(Destination::Prefix(wanted)) => prefix().filter(|prefix| *prefix == wanted.trunc()),
        Some(Destination::Address(address)) => prefix().filter(|prefix| prefix.contains(address)),
    };
    matching.map(|prefix| prefix.prefix_len())
}
