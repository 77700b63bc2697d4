//! Carries out a scenario's steps, and heals what they broke. A step that makes no sense where it
//! stands, such as a command to a stopped router, does nothing.

use std::fmt::Write;
use std::time::Duration;

use bgp_rib::sim::NodeId;
use bgp_rib::{Command, Routes};
use bgp_wire::{Family, FamilySet};

use super::{Destination, Operator, World};
use crate::check::Checked;
use crate::scenario::{Act, End, Network, Session, Step, Transport};

impl World {
    pub(crate) fn take_step(&mut self, step: &Step) -> Checked {
        self.run_for(Duration::from_millis(step.wait_ms.into()))?;
        if let Some(log) = &mut self.log {
            let Step { router, peer, family, act, .. } = step;
            let _ = writeln!(log, "-- r{router} (peer r{peer}, family {family:?}): {act:?}");
        }
        self.irregular |= !step.act.is_regular();
        let Some(router) = self.network.router(step.router) else { return Ok(()) };
        let (node, script) = (self.node(router.id), router.script);
        if self.network.session(step.router, step.peer).is_some() {
            self.act_on_link(node, self.node(step.peer), step);
        }
        self.act_on_cache(node, &step.act);
        if script {
            self.act_as_script(node, step);
        } else if let Act::Restart | Act::RestartGracefully { .. } = step.act {
            self.restart(node, &step.act);
        } else if let Act::SetEnd(end) = &step.act {
            self.set_end(node, step.peer, end);
        } else if self.is_in_service(node) {
            self.act_on_router(node, step)?;
        }
        Ok(())
    }

    /// Ends every fault, so that every session can come up.
    pub(crate) fn heal(&mut self) {
        if let Some(log) = &mut self.log {
            log.push_str("-- everything heals\n");
        }
        self.heal_caches();
        for node in self.routers() {
            let id = self.id(node);
            for (peer, _) in self.peers(node).collect::<Vec<_>>() {
                self.sim.heal(node, peer);
            }
            if self.network.routers[node.index()].script {
                continue;
            }
            if !self.is_in_service(node) {
                self.restart(node, &Act::Restart);
            }
            for (peer, family) in std::mem::take(&mut self.operators[node.index()].disabled) {
                self.command_peer(node, peer, |peer| Command::enable(peer, family));
            }
            let ends = self.network.sessions.iter_mut().flat_map(|session| &mut session.ends);
            let mut changed = false;
            for end in ends.filter(|end| end.router == id) {
                changed |= std::mem::take(&mut end.removed) | end.max_prefixes.take().is_some();
            }
            if changed {
                self.reload(node);
            }
        }
        // With no hold timer, nothing would ever tell a speaker that its peer lost its power.
        for socket in self.wire.half_open_for_ever() {
            self.sim.reset_socket(socket);
        }
    }

    /// Applies `network` to a speaker. One that is away gets it when it starts.
    pub(crate) fn reload(&mut self, node: NodeId) {
        if !self.is_in_service(node) {
            return;
        }
        let config = self.network.config(&self.network.routers[node.index()]);
        let operator = &mut self.operators[node.index()];
        operator.withdrawn.clear();
        operator.announced.retain(|(name, family, _), _| {
            let holds = |vrf: &bgp_rib::VrfConfig| {
                Some(&vrf.name) == name.as_ref() && vrf.families.contains(*family)
            };
            name.is_none() || config.vrfs.iter().any(holds)
        });
        if let Err(error) = self.sim.reconfigure(node, |old| *old = config) {
            panic!("{} refuses a configuration: {error}", self.sim.name(node));
        }
    }

    fn is_in_service(&self, node: NodeId) -> bool {
        self.sim.is_running(node) && !self.operators[node.index()].stopped
    }

    fn act_on_link(&mut self, node: NodeId, peer: NodeId, step: &Step) {
        let socket = step.family.and_then(|family| self.sim.socket(node, peer, family));
        match (&step.act, socket) {
            (Act::Cut, _) => self.sim.cut(node, peer),
            (Act::Refuse, _) => self.sim.refuse(node, peer),
            (Act::Stall, _) => self.sim.stall(node, peer),
            (Act::ResetTcp, Some(socket)) => self.sim.reset_socket(socket),
            (Act::ResetTcp, None) => self.sim.reset(node, peer),
            (Act::Heal, _) => self.sim.heal(node, peer),
            _ => {}
        }
    }

    fn act_on_router(&mut self, node: NodeId, step: &Step) -> Checked {
        let (family, message) = (step.family, Some("planned".to_owned()));
        let router = &mut self.network.routers[node.index()];
        match &step.act {
            Act::Crash => self.sim.crash(node),
            Act::PowerOff => self.sim.power_off(node),
            Act::StopForRestart => self.stop(node, Command::StopForRestart),
            Act::Shutdown => self.stop(node, Command::shutdown(message)),
            Act::Reset => {
                self.command_peer(node, step.peer, |peer| Command::reset(peer, family, message))
            }
            Act::Refresh => {
                self.command_peer(node, step.peer, |peer| Command::refresh(peer, family))
            }
            Act::Resend => self.command_peer(node, step.peer, |peer| Command::resend(peer, family)),
            Act::Enable => self.command_peer(node, step.peer, |peer| Command::enable(peer, family)),
            Act::Drain => self.command_peer(node, step.peer, |peer| Command::drain(Some(peer))),
            Act::Disable => {
                self.operators[node.index()].disabled.push((step.peer, family));
                self.command_peer(node, step.peer, |peer| Command::disable(peer, family, message));
            }
            Act::Announce(route) | Act::Withdraw(route) | Act::Retract(route) => {
                let routes = route.build(&self.network, &self.network.routers[node.index()]);
                self.originate(node, &step.act, routes);
            }
            Act::AddFamily => self.add_family(step)?,
            Act::AddSession(session) => self.add_session(step, session)?,
            Act::SetRoutes(routes) => {
                router.routes = routes.clone();
                self.reload(node);
            }
            Act::SetVrfs(vrfs) => {
                router.vrfs = vrfs.clone();
                self.reload(node);
            }
            Act::SetRedistribution(rules) => {
                router.redistribute = rules.clone();
                self.reload(node);
            }
            Act::SetAggregates(all) => {
                router.aggregates = all.clone();
                self.reload(node);
            }
            Act::SetValidation(settings) => {
                router.rpki = settings.clone();
                self.operators[node.index()].supplied.take_if(|_| settings.is_none());
                self.reload(node);
            }
            Act::Supply(records) => self.supply(node, records.clone()),
            Act::SetCost(cost) => self.set_cost(node, step.peer, *cost),
            _ => self.change_network(node, step),
        }
        Ok(())
    }

    fn add_family(&mut self, step: &Step) -> Checked {
        let Some(family) = step.family else { return Ok(()) };
        let Some((session, side)) = self.network.session_mut(step.router, step.peer) else {
            return Ok(());
        };
        let extra_before = session.ends[side].extra_families.clone();
        session.ends[side].extra_families.push(family);
        self.reload(self.node(step.router));
        self.run_for(Duration::from_millis(step.wait_ms.into()))?;
        let (session, side) = self.network.session_mut(step.router, step.peer).expect("it stays");
        session.ends[side].extra_families = extra_before;
        session.families.push(family);
        self.reload(self.node(step.router));
        self.reload(self.node(step.peer));
        Ok(())
    }

    /// The hosts keep their interfaces, so the session cannot have a link of its own.
    fn add_session(&mut self, step: &Step, session: &Session) -> Checked {
        let count = self.network.sessions.len();
        self.network.sessions.push(Session { transport: Transport::Lan6, ..session.clone() });
        self.network.repair();
        if self.network.sessions.len() > count {
            let [a, b] = session.ends.each_ref().map(|end| self.node(end.router));
            self.sim.set_link(a, b, session.link());
            self.reload(a);
            self.run_for(Duration::from_millis(step.wait_ms.into()))?;
            // A router that is no stub any more changes the policies of its other peers.
            self.speakers().into_iter().for_each(|node| self.reload(node));
        }
        Ok(())
    }

    fn change_network(&mut self, node: NodeId, step: &Step) {
        let network = &mut self.network;
        let router = &mut network.routers[node.index()];
        match &step.act {
            Act::SetTier(tier) => router.tier = *tier,
            Act::ToggleTracking => router.track_next_hops ^= true,
            Act::ToggleSharedClusters => network.shared_clusters ^= true,
            Act::ToggleRouteServer => {
                network.route_server = network.route_server.xor(Some(router.asn))
            }
            Act::SetFamilies(families) => {
                if let Some((session, _)) = network.session_mut(step.router, step.peer) {
                    session.families = families.clone();
                }
            }
            _ => return,
        }
        self.speakers().into_iter().for_each(|node| self.reload(node));
    }

    fn stop(&mut self, node: NodeId, command: Command) {
        self.operators[node.index()].stopped = true;
        self.command(node, command);
    }

    fn restart(&mut self, node: NodeId, act: &Act) {
        self.sim.restart(node);
        let operator = &mut self.operators[node.index()];
        *operator = Operator { costs: std::mem::take(&mut operator.costs), ..Operator::default() };
        if let Act::RestartGracefully { forwarding } = act {
            let kept: FamilySet = Family::KNOWN.iter().copied().filter(|_| *forwarding).collect();
            self.command(node, Command::restarted(kept));
        }
        // The network may have changed while it was away.
        self.reload(node);
        self.watch(node);
    }

    /// The speaker may refuse: the peer can be removed, or lack the family or a session.
    fn command_peer(
        &mut self,
        node: NodeId,
        peer: u8,
        command: impl FnOnce(bgp_rib::PeerAddress) -> Command,
    ) {
        let name = self.peers(node).find(|(other, _)| self.id(*other) == peer);
        if let Some((_, name)) = name {
            let _ = self.sim.command(node, command(name));
        }
    }

    fn originate(&mut self, node: NodeId, act: &Act, routes: Routes) {
        let operator = &mut self.operators[node.index()];
        for nlri in routes.nlri.iter().cloned() {
            let destination: Destination = (routes.vrf.clone(), routes.family, nlri.key());
            operator.announced.remove(&destination);
            if let Act::Announce(_) = act {
                let mut one = Routes::new(routes.family, [nlri]);
                (one.vrf, one.next_hop) = (routes.vrf.clone(), routes.next_hop);
                one.attributes = routes.attributes.clone();
                operator.announced.insert(destination, one);
            } else if let Act::Withdraw(_) = act {
                operator.withdrawn.insert(destination);
            }
        }
        let command = match act {
            Act::Announce(_) => Command::Announce,
            Act::Withdraw(_) => Command::Withdraw,
            _ => Command::Retract,
        };
        self.command(node, command(routes));
    }

    /// Who waits and which VRF is used shape both ends' configurations, so those stay.
    fn set_end(&mut self, node: NodeId, peer: u8, new: &End) {
        if let Some((session, side)) = self.network.session_mut(self.id(node), peer) {
            let End { router, passive, range, vrf, .. } = session.ends[side];
            session.ends[side] = End { router, passive, range, vrf, ..new.clone() };
        }
        self.reload(node);
    }

    pub(super) fn set_cost(&mut self, node: NodeId, peer: u8, cost: Option<u8>) {
        // With AIGP a cost counts before the AS_PATH does, and could make a route better on its way.
        let counts =
            self.network.is_small(self.network.routers[node.index()].asn) && !self.network.aigp;
        let cost = cost.map(|cost| if counts { cost.into() } else { 0 });
        for address in Network::addresses(peer) {
            self.operators[node.index()].costs.insert(address, cost);
            self.sim.set_cost(node, address, cost);
        }
    }
}
