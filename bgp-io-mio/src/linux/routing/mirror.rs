//! Telling the speaker of the host's routes and nexthop objects, in its own terms.

use bgp_rib::{Command, Discard, HostChange, HostRoute, Leg, Way};

use super::foreign::Foreign;
use super::object::{Content, Object};
use super::objects::Objects;
use super::route::{Hop, MAIN_TABLE, Route, Target};
use crate::engine::Engine;
use crate::host::interfaces::Interfaces;
use crate::host::tell;

const CHANGES_PER_TURN: usize = 1024;

#[derive(Default)]
pub(super) struct Mirror {
    /// The speaker has had everything that the host held at the start.
    is_complete: bool,
    /// A hop was left out because the news of its interface had not arrived.
    lacks_a_name: bool,
}

impl Mirror {
    pub(super) fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// Whether a new interface may complete a route that the speaker has been told of.
    pub(super) fn take_lack_of_names(&mut self) -> bool {
        std::mem::take(&mut self.lacks_a_name)
    }

    pub(super) fn turn(
        &mut self,
        foreign: &mut Foreign,
        objects: &mut Objects,
        interfaces: &Interfaces,
        engine: &mut Engine,
    ) {
        let mut changes = Vec::new();
        while changes.len() < CHANGES_PER_TURN {
            if let Some(id) = objects.pop_changed() {
                let way = objects.get(id).and_then(|object| self.object(object, interfaces));
                changes.push(HostChange::Object(id, way));
            } else if let Some(prefix) = foreign.pop_changed() {
                let routes = foreign.at(prefix).filter_map(|route| self.route(route, interfaces));
                changes.push(HostChange::Routes(prefix, routes.collect()));
            } else {
                changes.extend((!self.is_complete).then_some(HostChange::Complete));
                self.is_complete = true;
                break;
            }
        }
        if !changes.is_empty() {
            tell(engine, Command::UpdateHost(changes));
        }
    }

    fn route(&mut self, route: &Route, interfaces: &Interfaces) -> Option<HostRoute> {
        let way = match &route.forwarding.target {
            Target::Hops(hops) => {
                let live = hops.iter().filter(|hop| !route.dead.contains(hop));
                Way::Legs(live.filter_map(|hop| self.leg(hop, interfaces)).collect())
            }
            Target::Object(id) => Way::Objects(vec![*id]),
            Target::Discard(discard) => Way::Discard(*discard),
            // No table follows the main one.
            Target::Throw if route.table == MAIN_TABLE => Way::Discard(Discard::Unreachable),
            Target::Throw | Target::Other => return None,
        };
        let mut host_route = HostRoute::new(way, route.metric);
        // A DHCP client may make the route to its subnet itself, under its own protocol.
        host_route.connected = matches!(route.forwarding.hops(), [hop] if hop.gateway.is_none()
            && (route.protocol == libc::RTPROT_KERNEL
                || interfaces.get(hop.interface).is_some_and(|it| it.has_subnet(route.prefix))));
        Some(host_route)
    }

    fn object(&mut self, object: &Object, interfaces: &Interfaces) -> Option<Way> {
        match &object.content {
            Content::Hop(hop) => self.leg(hop, interfaces).map(Way::from),
            Content::Group(members) => Some(Way::Objects(members.clone())),
            Content::Blackhole => Some(Way::Discard(Discard::Blackhole)),
            Content::Other => None,
        }
    }

    fn leg(&mut self, hop: &Hop, interfaces: &Interfaces) -> Option<Leg> {
        let interface = interfaces.get(hop.interface);
        self.lacks_a_name |= interface.is_none();
        let mut leg = Leg::new(interface?.name.clone(), hop.gateway);
        leg.onlink = hop.onlink;
        Some(leg)
    }
}
