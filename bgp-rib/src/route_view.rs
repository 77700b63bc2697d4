//! Turns a stored path into a [`RouteView`].

use alloc::borrow::ToOwned;
use alloc::string::String;

use bgp_wire::Nlri;

use crate::adj_rib_in::Imports;
use crate::api::{Export, RouteSource};
use crate::api::{PathStatus, Rejection, RouteView, Step};
use crate::export::Offer;
use crate::families::vpn_family;
use crate::host::Forwarding;
use crate::import::{ImportRules, Received, Verdict};
use crate::rib::{Path, Rib, Route, Slot, TableId, Via, View};
use crate::rpki::{Claims, Validation};

/// What it takes to describe a path: the tables, the import policies, which name their rules, and
/// what the host forwards by.
#[derive(Clone, Copy)]
pub(crate) struct Describer<'a> {
    pub(crate) rib: &'a Rib,
    pub(crate) imports: &'a Imports,
    pub(crate) forwarding: Option<Forwarding<'a>>,
}

impl<'a> Describer<'a> {
    /// `lost` is the step at which the decision eliminated the path.
    pub(crate) fn view(
        self,
        table: View<'_>,
        slot: Slot,
        path: &Path,
        lost: Option<Step>,
    ) -> RouteView {
        let (route, nlri) = (table.route(path), table.nlri(slot, path));
        let validation = self.validation(table, route);
        RouteView {
            family: table.family(),
            vrf: table.vrf().map(str::to_owned),
            rpki: (validation.zip(nlri.ip_prefix()))
                .map(|(by, prefix)| by.origin_state(prefix, by.origin(route.attributes()))),
            aspa: validation.and_then(|by| by.aspa_state()),
            nlri,
            path_id: if path.owner().is_copy() { 0 } else { path.id() },
            next_hop: route.next_hop(),
            interface: interface(route),
            attributes: route.attributes().to_owned(),
            received: route.received().map(|received| received.attributes().to_owned()),
            source: route.source().clone(),
            copied_from: match route.via() {
                Via::Native => None,
                Via::Imported => vpn_family(table.family()),
                // Such a copy's identifier is the table of its original.
                Via::Exported | Via::Redistributed => {
                    Some(self.rib.view(path.id() as TableId).family())
                }
                Via::Need => route.need().and_then(|need| need.asked_in()),
            },
            status: match self.rejection(table, slot, path) {
                Some(rejection) => PathStatus::Rejected(rejection),
                None => lost.map_or(PathStatus::Best, PathStatus::Lost),
            },
            multipath: lost >= Some(Step::RouterId)
                && self.forwarding.is_some_and(|host| host.is_multipath(table, slot, path)),
            stale: route.is_stale(),
            export: None,
            suppressed_by: self.rib.suppressor(table, slot),
            import_rule: None,
            export_rule: None,
        }
    }

    /// The same, with the attributes and the next hop that the path arrived with.
    pub(crate) fn view_as_received(
        self,
        table: View<'_>,
        slot: Slot,
        path: &Path,
        lost: Option<Step>,
    ) -> RouteView {
        let mut view = self.view(table, slot, path, lost);
        if let (Some(attributes), Some(received)) =
            (view.received.take(), table.route(path).received())
        {
            (view.attributes, view.next_hop, view.interface) =
                (attributes, received.next_hop(), interface(received));
        }
        view
    }

    /// Names the rule that has accepted a path from a peer.
    pub(crate) fn import_rule(self, table: View<'_>, slot: Slot, path: &Path) -> Option<String> {
        let route = table.route(path);
        let is_imported = route.via() == Via::Native && route.verdict() == Verdict::ACCEPTED;
        let rules = self.import_rules(table, route).filter(|_| is_imported)?;
        let original = route.received().unwrap_or(route);
        let received =
            Received { next_hop: original.next_hop(), attributes: original.attributes() };
        rules.accepting_rule(received, (route.source(), route.validator()), &table.nlri(slot, path))
    }

    fn validation<'b>(self, table: View<'_>, route: Route<'b>) -> Option<Validation<'b>> {
        let mut validation = route.validation(table.family())?;
        // A rejected route still has the community that import would have dropped.
        let drops = self.import_rules(table, route).is_some_and(|it| it.claims == Claims::Dropped);
        validation.trusted.take_if(|_| drops && route.verdict() != Verdict::ACCEPTED);
        Some(validation)
    }

    fn import_rules(self, table: View<'_>, route: Route<'_>) -> Option<&'a ImportRules> {
        Some(self.imports[route.source_owner().peer()?].get(table.family())?.rules())
    }

    fn rejection(self, table: View<'_>, slot: Slot, path: &Path) -> Option<Rejection> {
        let route = table.route(path);
        if table.is_eligible(slot, path) {
            return None;
        }
        if route.is_dead() {
            return Some(Rejection::SessionDown);
        }
        let filter = self.import_rules(table, route).and_then(|rules| rules.filter.as_ref());
        route.verdict().rejection(filter).or(Some(Rejection::Unreachable))
    }
}

/// The default route that a peer of this table is sent.
pub(crate) fn default_route(table: View<'_>, (nlri, offer): (&Nlri, &Offer)) -> RouteView {
    RouteView {
        family: table.family(),
        vrf: table.vrf().map(str::to_owned),
        nlri: nlri.clone(),
        path_id: 0,
        next_hop: Some(offer.next_hop),
        interface: None,
        attributes: offer.attributes.clone(),
        received: None,
        source: RouteSource::DefaultRoute,
        copied_from: None,
        status: PathStatus::Best,
        multipath: false,
        stale: false,
        export: Some(Export::Sent { membership: None }),
        suppressed_by: None,
        rpki: None,
        aspa: None,
        import_rule: None,
        export_rule: None,
    }
}

fn interface(route: Route<'_>) -> Option<String> {
    route.hop()?.interface.as_deref().map(str::to_owned)
}
