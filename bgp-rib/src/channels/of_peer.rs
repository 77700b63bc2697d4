//! The channels of one peer: they open when a session comes up, follow its settings, and close.

use alloc::format;
use alloc::sync::Arc;

use bgp_fsm::{CloseReason, RemoteAsn, Time};
use bgp_wire::{Family, FamilySet, Fault, RefreshSubtype};

use super::settings::Settings;
use crate::adj_rib_in::{AdjRibIn, AdjRibsIn, Keeping, LimitStep};
use crate::api::{ConnId, Event};
use crate::config::Config;
use crate::constraint::{Constraints, Governance, doubt_filters, doubt_filters_after};
use crate::export::Exports;
use crate::host::Host;
use crate::host::{Ends, LinkState};
use crate::labels::Labels;
use crate::outbox::Outbox;
use crate::policy::Filter;
use crate::restart::Restart;
use crate::rib::Rib;
use crate::sessions::{Cause, Peer, Session};

/// What a change to one peer's channels needs of the rest of the speaker.
pub(crate) struct Context<'a> {
    pub(crate) now: Time,
    pub(crate) config: &'a Config,
    pub(crate) host: &'a Host,
    pub(crate) peer: &'a Peer,
    pub(crate) restart: &'a Restart,
    pub(crate) rib: &'a mut Rib,
    pub(crate) labels: &'a mut Labels,
    pub(crate) outbox: &'a mut Outbox,
}

pub(crate) struct PeerChannels<'a> {
    context: Context<'a>,
    ribs_in: &'a mut AdjRibsIn,
    exports: &'a mut Exports,
    constraints: &'a mut Constraints,
}

impl<'a> PeerChannels<'a> {
    pub(super) fn new(
        context: Context<'a>,
        ribs_in: &'a mut AdjRibsIn,
        exports: &'a mut Exports,
        constraints: &'a mut Constraints,
    ) -> Self {
        Self { context, ribs_in, exports, constraints }
    }

    pub(crate) fn session_up(&mut self, session: &Arc<Session>) {
        for family in session.negotiated.families.iter() {
            self.open(family, session);
        }
        if session.negotiated.families.iter().any(Family::is_labeled) {
            let keeps_routes_for = self.context.peer.keeps_our_routes_for(&session.negotiated);
            self.context.labels.note_session(session.negotiated.hold_time, keeps_routes_for);
        }
        self.classify();
        self.report_unfit_values(session);
        // RFC 4724 §4.2: stale routes go if the new session does not carry their family.
        self.drop_idle(|_| !session.negotiated.multisession);
    }

    /// Keeps or flushes the routes of a session that has ended.
    pub(crate) fn session_down(&mut self, conn: ConnId, reason: CloseReason, mut graceful: bool) {
        let Context { now, peer, host, ref mut rib, ref mut labels, .. } = self.context;
        let mut families = FamilySet::default();
        for rib_in in self.ribs_in.all_mut().iter_mut().filter(|rib_in| rib_in.is_on(conn)) {
            // Whether or not the peer still forwards, nothing reaches it over a dead link.
            let link = host.link_state(peer.config(), Ends::of(&rib_in.session().endpoints));
            graceful &= !matches!(link, LinkState::Down | LinkState::Gone);
            families.insert(rib_in.family());
            if rib_in.family().is_labeled() {
                labels
                    .hold_until(now, now + peer.keeps_our_routes_for(&rib_in.session().negotiated));
            }
            rib_in.disconnect();
            self.exports.close(rib, peer.id(), rib_in.family());
        }
        let (has_bad_routes, mut is_expected_back) =
            (Cause::of(&reason) == Cause::BadRoutes, false);
        for family in families.iter() {
            let keeping = Keeping {
                graceful: graceful && peer.wants(family),
                as_filter: !has_bad_routes && Governance::new(peer, self.ribs_in).is_in_use(family),
                stale_time: peer.stale_time(),
            };
            let Some(rib_in) = self.ribs_in.get_mut(family) else { continue };
            if rib_in.keep_stale(now, rib, keeping) {
                is_expected_back |= rib_in.deadline().is_some();
            } else {
                self.ribs_in.drop_idle(rib, |rib_in| rib_in.family() == family);
            }
        }
        doubt_filters_after(now, peer, self.ribs_in, &families);
        self.update_constraint();
        self.connection_failed(&reason);
        let peer = peer.address().clone();
        self.context.outbox.event(Event::SessionDown {
            peer,
            families,
            reason,
            graceful: is_expected_back,
        });
    }

    /// Takes the reason why a connection ended, which may show that the peer has given a family up.
    pub(crate) fn connection_failed(&mut self, reason: &CloseReason) {
        doubt_filters(self.context.now, self.context.peer, self.ribs_in, reason);
        if Cause::of(reason) == Cause::Refused {
            // VPN routes may have been waiting for the session that was refused.
            self.update_constraint();
        }
    }

    /// RFC 4760 §7. What we send in the family goes on. Returns whether the peer has the family.
    pub(crate) fn disable(&mut self, family: Family, fault: Fault) -> bool {
        let Context { peer, rib, outbox, .. } = &mut self.context;
        let Some(rib_in) = self.ribs_in.get_mut(family) else { return false };
        rib_in.flush_all(rib);
        outbox.event(Event::FamilyDisabled { peer: peer.address().clone(), family, fault });
        if family.is_rtc() {
            let text = format!("the VPN routes that {family} governed now go to it unfiltered");
            outbox.notice(Some(peer.address()), text);
        }
        self.update_constraint();
        true
    }

    /// Takes the peer's End-of-RIB, and returns whether it is the first of a family on `conn`.
    pub(crate) fn end_of_rib(&mut self, conn: ConnId, family: Family) -> bool {
        let Context { peer, rib, outbox, .. } = &mut self.context;
        let Some(rib_in) = self.ribs_in.get_mut(family).filter(|it| it.is_on(conn)) else {
            return false;
        };
        let is_first = rib_in.take_end_of_rib(rib);
        if is_first {
            let (peer, counts) = (peer.address().clone(), rib_in.counts(rib));
            outbox.event(Event::EndOfRib {
                peer,
                family,
                received: counts.received,
                accepted: counts.accepted,
            });
        }
        if is_first && family.is_rtc() {
            self.update_constraint();
        }
        is_first
    }

    /// Takes a ROUTE-REFRESH (RFC 2918 §4, RFC 7313 §4).
    pub(crate) fn refresh(&mut self, conn: ConnId, family: Family, subtype: RefreshSubtype) {
        let Some(rib_in) = self.ribs_in.get_mut(family).filter(|it| it.is_on(conn)) else { return };
        let neighbor = self.context.settings(rib_in.session()).neighbor();
        let Context { now, peer, ref mut rib, ref mut outbox, .. } = self.context;
        let restarts = rib_in.session().negotiated.restart.is_some();
        match subtype {
            RefreshSubtype::Request => self.resend(family),
            RefreshSubtype::Begin if restarts && !rib_in.has_end_of_rib() => {
                let text =
                    format!("ignored a route refresh of {family} that began before End-of-RIB");
                outbox.notice(Some(peer.address()), text);
            }
            RefreshSubtype::Begin => rib_in.begin_refresh(rib, neighbor, now + peer.stale_time()),
            RefreshSubtype::End => rib_in.end_refresh(rib),
            _ => {}
        }
    }

    /// Sends the peer all our routes of a family again.
    pub(crate) fn resend(&mut self, family: Family) {
        let out = self.exports.get_mut(self.context.peer.id(), family);
        if let (Some(rib_in), Some(out)) = (self.ribs_in.get(family), out) {
            out.resend(rib_in.session().negotiated.enhanced_refresh);
        }
    }

    /// Removes the stale routes whose time has come, and ends the waits that are over.
    pub(crate) fn handle_timeout(&mut self) {
        let Context { now, peer, ref mut rib, ref mut outbox, .. } = self.context;
        for position in 0..self.ribs_in.all().len() {
            let family = self.ribs_in.all()[position].family();
            let is_filter = Governance::new(peer, self.ribs_in).is_in_use(family);
            let count = self.ribs_in.all_mut()[position].expire(now, rib, is_filter);
            if count > 0 {
                let text = format!(
                    "{count} stale route(s) of {family} were not confirmed in time, and go"
                );
                outbox.notice(Some(peer.address()), text);
            }
        }
        self.update_constraint();
    }

    /// A step that `max-prefixes` calls for now, with its connection and family.
    pub(crate) fn take_limit_step(&mut self) -> Option<(ConnId, Family, LimitStep)> {
        let Context { now, peer, ref mut rib, .. } = self.context;
        self.ribs_in.all_mut().iter_mut().find_map(|rib_in| {
            let (step, _) = rib_in.next_limit_step(peer.config(), rib).filter(|it| it.1 <= now)?;
            rib_in.note_limit_step(now, rib, peer.config().limit(rib_in.family()), step);
            Some((rib_in.session().conn, rib_in.family(), step))
        })
    }

    /// Follows the configuration, the interfaces and the peer's draining. Only what comes out
    /// differently is done again.
    pub(crate) fn update_rules(&mut self) {
        let is_client = self.context.peer.config().route_reflector_client;
        for rib_in in self.ribs_in.all_mut() {
            let (family, session) = (rib_in.family(), Arc::clone(rib_in.session()));
            let settings = self.context.settings(&session);
            rib_in.update(self.context.rib, settings.import(family), is_client);
            self.exports.update(self.context.rib, settings.recipient(), settings.export(family));
            let peer = self.context.peer;
            self.exports.update_default_route(self.context.rib, (peer.id(), family), peer.config());
        }
        self.classify();
        self.update_constraint();
    }

    /// Runs the peer's custom policies again.
    pub(crate) fn rerun_policies(&mut self) {
        let Context { peer, rib, .. } = &mut self.context;
        for rib_in in self.ribs_in.all() {
            if rib_in.rules().filter.as_ref().is_some_and(Filter::is_custom) {
                rib.reimport(rib_in.table(), peer.id());
            }
        }
        self.exports.rerun_policy(rib, peer.id());
    }

    /// Looks again at the routes with labels, because some that were withheld may now get one.
    pub(crate) fn retry_labels(&mut self) {
        let families = self.ribs_in.all().iter().map(AdjRibIn::family).filter(|it| it.is_labeled());
        for out in families.filter_map(|family| self.exports.get(self.context.peer.id(), family)) {
            out.recheck_all(self.context.rib);
        }
    }

    /// Follows a new configuration, which may have other RTC families.
    pub(crate) fn reconsider_memberships(&mut self) {
        let Context { peer, rib, .. } = &mut self.context;
        self.constraints.reconsider(peer.id(), self.ribs_in, self.exports, rib);
    }

    /// Drops the channels without a session that `which` chooses, and their routes.
    pub(crate) fn drop_idle(&mut self, which: impl Fn(&AdjRibIn) -> bool) {
        self.ribs_in.drop_idle(self.context.rib, which);
        self.update_constraint();
    }

    fn open(&mut self, family: Family, session: &Arc<Session>) {
        let settings = self.context.settings(session);
        let Context { now, peer, ref mut rib, .. } = self.context;
        let Some(table) = rib.table_id(peer.config().vrf.as_deref(), family) else { return };
        self.exports.open(rib, table, settings.recipient(), settings.export(family));
        self.exports.update_default_route(rib, (peer.id(), family), peer.config());
        let from = (peer.id(), settings.neighbor());
        let mut rib_in =
            AdjRibIn::new(rib, from, table, Arc::clone(session), settings.import(family));
        if let Some(old) = self.ribs_in.take(family) {
            let is_vpn_elsewhere = |other: &AdjRibIn| {
                other.family().is_vpn() && other.is_up() && !other.is_on(session.conn)
            };
            let as_filter = family.is_rtc() && self.ribs_in.all().iter().any(is_vpn_elsewhere);
            rib_in.inherit(
                now,
                rib,
                old,
                Keeping { graceful: true, as_filter, stale_time: peer.stale_time() },
            );
        }
        self.ribs_in.insert(rib_in);
    }

    /// Where the configuration gives the peer's AS, its warnings have said this already.
    fn report_unfit_values(&mut self, session: &Session) {
        let Context { peer, outbox, .. } = &mut self.context;
        let config = peer.config();
        if config.session.remote_asn == RemoteAsn::External {
            let filters = config.import.iter().chain(&config.export);
            for text in filters.filter_map(|it| it.unfit_for(session.negotiated.remote_asn)) {
                outbox.notice(Some(peer.address()), text);
            }
        }
    }

    /// Records whether the peer's routes may go to internal peers that are no clients.
    fn classify(&mut self) {
        let Context { config, peer, rib, .. } = &mut self.context;
        let is_meshed = !config.is_external(peer.config()) && !peer.config().route_reflector_client;
        rib.set_meshed(peer.id(), is_meshed);
    }

    fn update_constraint(&mut self) {
        let Context { now, config: speaker, host, peer, restart, ref mut rib, .. } = self.context;
        let neighbor = |session: &Session| Settings { speaker, host, peer, session }.neighbor();
        self.constraints.update((now, restart), (peer, self.ribs_in), neighbor, self.exports, rib);
    }
}

impl<'a> Context<'a> {
    fn settings<'b>(&self, session: &'b Session) -> Settings<'b>
    where
        'a: 'b,
    {
        Settings { speaker: self.config, host: self.host, peer: self.peer, session }
    }
}
