//! Puts one UPDATE into the tables.

use alloc::vec::Vec;

use bgp_wire::{Family, Update, Verdict};

use super::family::AdjRibIn;
use super::of_peer::AdjRibsIn;
use crate::api::{ConnId, Event};
use crate::config::{Limit, LimitAction, LimitCount, PeerConfig};
use crate::outbox::Outbox;
use crate::rib::{Rib, SourceId};
use crate::rpki::Claims;

/// How many destinations the report of a malformed UPDATE names.
const REPORTED_NLRI: usize = 8;

/// What an UPDATE calls for, beyond changes to the tables.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Taken {
    Nothing,
    EndOfRib(Family),
    /// The peer has passed this limit of paths in this family.
    TooManyRoutes(Family, u32),
}

/// Takes the UPDATEs of all peers.
#[derive(Default)]
pub(crate) struct Intake {
    /// The present UPDATE's attributes, in canonical form.
    attributes: bgp_wire::AttributesBuf,
}

impl Intake {
    /// Stages an UPDATE that arrived on `conn`. See [`Rib::apply_staged`].
    #[inline]
    pub(crate) fn take(
        &mut self,
        update: &Update<'_>,
        conn: ConnId,
        (config, ribs_in): (&PeerConfig, &AdjRibsIn),
        rib: &mut Rib,
        outbox: &mut Outbox,
    ) -> Taken {
        if let Some(family) = update.end_of_rib() {
            return Taken::EndOfRib(family);
        }
        if !update.faults().is_empty() {
            report(update, config, outbox);
        }
        let open = |family| {
            let rib_in = ribs_in.get(family).filter(|rib_in| rib_in.is_on(conn))?;
            Some((rib_in, rib_in.source()?))
        };
        // Withdrawals first, so that a prefix in both lists ends up announced (RFC 4271 §4.3).
        let as_withdrawn = update.announced().filter(|_| update.treat_as_withdraw());
        for section in update.withdrawn().chain(as_withdrawn) {
            if let Some((rib_in, source)) = open(section.family()) {
                rib.receive_withdrawal(rib_in.table(), source, &section);
            }
        }
        let mut taken = Taken::Nothing;
        for (index, section) in
            update.announced().filter(|_| !update.treat_as_withdraw()).enumerate()
        {
            if index == 0 {
                update.attributes_into(&mut self.attributes);
            }
            let Some((rib_in, source)) = open(section.family()) else { continue };
            let claims = rib_in.rules().claims;
            if claims == Claims::Trusted && claims.discards(self.attributes.view()) {
                let text = "discarded a community with an origin validation state that RFC 8097 does not define";
                outbox.notice(Some(&config.address), text.into());
            }
            rib.receive(rib_in.table(), rib_in.rules(), source, &section, self.attributes.view());
            if let Some(limit) = config.limit(rib_in.family())
                && ends_session(rib, rib_in, source, limit)
            {
                taken = Taken::TooManyRoutes(rib_in.family(), limit.most);
            }
        }
        taken
    }
}

/// Holds what is staged to a limit, and returns whether the session must end for it.
fn ends_session(rib: &mut Rib, rib_in: &AdjRibIn, source: SourceId, limit: Limit) -> bool {
    let (most, staged) = (u64::from(limit.most), rib.staged_len() as u64);
    if rib_in.counted(rib, limit.count) + staged <= most {
        return false;
    }
    // What is staged may be rejected, or only replace or withdraw paths.
    match limit.action {
        LimitAction::Reset => rib.apply_staged(),
        LimitAction::Block => rib.apply_staged_within(limit, rib_in.sources()),
        LimitAction::Warn => {}
    }
    // While import runs again, paths count that it is about to reject. The limit is held to at its end.
    let is_settled = limit.count != LimitCount::Accepted || !rib.is_reimporting();
    // Stale routes get an allowance of their own, since new ones replace them only in time.
    limit.action == LimitAction::Reset
        && is_settled
        && (rib.counted(source, limit.count) > most || rib_in.counted(rib, limit.count) > 2 * most)
}

/// RFC 7606 §6. A fault that disables a family is reported with that.
#[cold]
fn report(update: &Update<'_>, config: &PeerConfig, outbox: &mut Outbox) {
    let announced = update.announced().flat_map(|section| section.nlri());
    let nlri: Vec<_> = announced.take(REPORTED_NLRI).map(|(_, nlri)| nlri).collect();
    let faults = update.faults().iter().filter(|fault| fault.verdict() < Verdict::DisableFamily);
    if let Some(fault) = faults.max_by_key(|fault| fault.verdict()).cloned() {
        let mut whole = bytes::BytesMut::new();
        bgp_wire::Message::Update(update.clone()).encode(&mut whole);
        outbox.event(Event::MalformedUpdate {
            peer: config.address.clone(),
            fault,
            nlri,
            message: whole[..whole.len().min(bgp_wire::MAX_LEN)].to_vec(),
        });
    }
}
