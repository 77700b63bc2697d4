//! The Adj-RIBs-Out of all peers, and the encoding that they share.

use alloc::vec::Vec;

use bgp_fsm::Time;
use bgp_wire::{Family, Nlri};

use super::adj_rib_out::AdjRibOut;
use super::cache::Cache;
use super::conditions::Conditions;
use super::groups::Groups;
use super::page::Pages;
use super::receiver::Recipient;
use super::rules::ExportRules;
use super::turn::{Gate, Output};
use crate::config::PeerConfig;
use crate::labels::Labels;
use crate::peer_id::{PeerId, PeerSet, PerPeer};
use crate::rib::{FilterChange, Rib, TableId};

/// A peer has an [`AdjRibOut`] for each family that an established session carries.
#[derive(Default)]
pub(crate) struct Exports {
    peers: PerPeer<Vec<AdjRibOut>>,
    groups: Groups,
    cache: Cache,
    pages: Pages,
    conditions: Conditions,
}

impl Exports {
    /// Starts sending a table, in the family of the rules.
    pub(crate) fn open(
        &mut self,
        rib: &mut Rib,
        table: TableId,
        to: Recipient,
        rules: ExportRules,
    ) {
        self.close(rib, to.peer, rules.family);
        let out = AdjRibOut::new(rib, table, to, self.groups.join(rules, to.asn));
        // Most peers have one or two families, and a vector would make room for four.
        self.peers[to.peer].reserve_exact(1);
        self.peers[to.peer].push(out);
    }

    pub(crate) fn close(&mut self, rib: &mut Rib, peer: PeerId, family: Family) {
        for mut out in self.peers[peer].extract_if(.., |out| out.family() == family) {
            if let Some(condition) = out.default_route_mut().and_then(|route| route.condition()) {
                self.conditions.unwatch(condition, (peer, family));
            }
            out.close(rib);
        }
    }

    pub(crate) fn get(&self, peer: PeerId, family: Family) -> Option<&AdjRibOut> {
        self.peers[peer].iter().find(|out| out.family() == family)
    }

    pub(crate) fn get_mut(&mut self, peer: PeerId, family: Family) -> Option<&mut AdjRibOut> {
        find(&mut self.peers[peer], family)
    }

    /// Follows a change of settings. Only the routes that come out differently are sent.
    pub(crate) fn update(&mut self, rib: &mut Rib, to: Recipient, rules: ExportRules) {
        let Some(out) = find(&mut self.peers[to.peer], rules.family) else { return };
        out.set_recipient(to);
        if *out.rules() != rules {
            out.change_group(rib, self.groups.join(rules, to.asn));
        }
    }

    /// Follows a peer's `default-route`, after its rules have been set.
    pub(crate) fn update_default_route(
        &mut self,
        rib: &Rib,
        (peer, family): (PeerId, Family),
        config: &PeerConfig,
    ) {
        let Some(out) = find(&mut self.peers[peer], family) else { return };
        let wanted = config.default_route.as_ref().filter(|it| it.families.contains(family));
        let offer = wanted.and_then(|_| out.offer_default_route(rib));
        let Some(route) = out.default_route_mut() else { return };
        if let Some(old) = route.condition() {
            self.conditions.unwatch(old, (peer, family));
        }
        let condition = wanted.and_then(|wanted| {
            rib.table_id(config.vrf.as_deref(), wanted.condition_family()?).zip(wanted.condition)
        });
        route.configure(offer, condition);
        route.set_met(condition.is_none_or(|it| self.conditions.watch(rib, it, (peer, family))));
    }

    /// Follows the prefixes that default routes depend on, and names the peers that are concerned.
    #[inline]
    pub(crate) fn follow_conditions(&mut self, rib: &Rib, woken: &mut PeerSet) {
        for ((peer, family), is_met) in self.conditions.take_changes(rib) {
            if let Some(route) = self.get_mut(peer, family).and_then(AdjRibOut::default_route_mut) {
                route.set_met(is_met);
                woken.insert(peer);
            }
        }
    }

    /// Runs a peer's export policy again, if it is a custom one.
    pub(crate) fn rerun_policy(&mut self, rib: &mut Rib, peer: PeerId) {
        for out in &mut self.peers[peer] {
            out.rerun_policy(rib);
        }
    }

    /// Looks again at the VPN routes that a peer has asked for, or no longer asks for.
    pub(crate) fn follow_filter(&self, rib: &mut Rib, change: &FilterChange) {
        for out in &self.peers[change.peer] {
            if out.constraint() == Some(change.family) && (change.widens || !out.is_handing_over())
            {
                out.follow_membership(rib, &change.membership);
            }
        }
    }

    /// Appends what the gate lets out of one family. Returns the routes that fit no UPDATE.
    pub(crate) fn transmit(
        &mut self,
        now: Time,
        (peer, family): (PeerId, Family),
        gate: Gate,
        (rib, labels): (&mut Rib, &mut Labels),
        output: &mut Output<'_>,
    ) -> Vec<Nlri> {
        let Some(out) = find(&mut self.peers[peer], family) else { return Vec::new() };
        out.transmit(now, gate, rib, (&mut self.cache, &mut self.pages, labels), output)
    }
}

fn find(outs: &mut [AdjRibOut], family: Family) -> Option<&mut AdjRibOut> {
    outs.iter_mut().find(|out| out.family() == family)
}
