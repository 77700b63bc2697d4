//! What each message does in each state, and the messages of an established session.

use alloc::format;
use alloc::string::ToString;

use bgp_wire::{
    Family, Fault, Frame, HeaderError, MessageType, Notification, Open, RefreshSubtype,
    RouteRefresh, Update, Verdict, attr_code,
};

use super::Core;
use crate::link::Phase;
use crate::{CloseReason, OnFamilyError, Output, Received, Time};

impl Core {
    #[inline]
    pub(super) fn receive<'a>(
        &mut self,
        now: Time,
        index: usize,
        frame: Frame<'a>,
    ) -> Option<Received<'a>> {
        let link = &mut self.links[index];
        link.counters.messages_in += 1;
        let (MessageType::Update, Phase::Established { .. }, Some(session)) =
            (frame.kind, link.phase, &link.session)
        else {
            return self.receive_other(now, index, frame).map(Received::Refresh);
        };
        let parsed = Update::parse(frame.body, &session.decode);
        link.counters.updates_in += 1;
        link.restart_hold_timer(now);
        match parsed {
            Ok(update) if update.verdict() != Verdict::DisableFamily => {
                Some(Received::Update(update))
            }
            _ => self.receive_faulty(now, index, frame.body).map(Received::Update),
        }
    }

    fn receive_other(&mut self, now: Time, index: usize, frame: Frame<'_>) -> Option<RouteRefresh> {
        let link = &mut self.links[index];
        match (frame.kind, link.phase) {
            (MessageType::Keepalive, Phase::Established { .. }) => link.restart_hold_timer(now),
            (MessageType::Keepalive, Phase::OpenConfirm | Phase::Redirected) => {
                self.receive_confirmation(now, index)
            }
            (MessageType::RouteRefresh, Phase::Established { .. }) => {
                link.restart_hold_timer(now);
                return self.receive_refresh(index, frame).unwrap_or_else(|reason| {
                    self.fail(now, index, reason);
                    None
                });
            }
            (
                MessageType::Open,
                Phase::Connecting | Phase::DelayOpen | Phase::OpenSent | Phase::WaitForOpen,
            ) => {
                // The driver may read before it has noticed that its dial succeeded.
                self.connected(now, index);
                match Open::parse(frame.body) {
                    Ok(open) => self.receive_open(now, index, &open),
                    Err(error) => {
                        self.fail(now, index, CloseReason::sent(error.notification(), error))
                    }
                }
            }
            (MessageType::Notification, _)
                if let Ok(notification) = Notification::parse(frame.body) =>
            {
                self.receive_notification(now, index, notification);
            }
            (kind, _) => {
                let reason = link.unexpected(kind);
                self.fail(now, index, reason);
            }
        }
        None
    }

    /// An UPDATE that resets the session or disables a family. In the second case it is read
    /// again without that family, whose other sections must not reach the caller either.
    #[cold]
    fn receive_faulty<'a>(
        &mut self,
        now: Time,
        index: usize,
        body: &'a [u8],
    ) -> Option<Update<'a>> {
        let reason = loop {
            let update = match Update::parse(body, &self.links[index].session.as_ref()?.decode) {
                Ok(update) => update,
                Err(error) => {
                    if matches!(
                        error.fault().attribute(),
                        Some(attr_code::MP_REACH_NLRI | attr_code::MP_UNREACH_NLRI)
                    ) {
                        self.condemn_family(index, error.fault());
                    }
                    break CloseReason::sent(error.notification(), error);
                }
            };
            let Some(fault) =
                update.faults().iter().find(|fault| fault.verdict() == Verdict::DisableFamily)
            else {
                return Some(update);
            };
            if !self.disable_family(index, fault) {
                self.condemn_family(index, fault);
                break CloseReason::sent(fault.notification(), fault);
            }
        };
        self.fail(now, index, reason);
        None
    }

    /// RFC 4760 §7: the family's routes must go even if the session ends gracefully (RFC 8538).
    fn condemn_family(&mut self, index: usize, fault: &Fault) {
        let link = &self.links[index];
        let restart = link.negotiated().and_then(|terms| terms.restart.as_ref());
        let Some(restart) = restart.filter(|restart| restart.notification) else { return };
        // An attribute that is too short to name its family may have been for any of them.
        let is_meant = |family: &Family| fault.family().is_none_or(|named| named == *family);
        for family in restart.families.iter().filter(is_meant) {
            self.outputs.push_back(Output::FamilyDisabled {
                link: link.id,
                family,
                fault: fault.clone(),
            });
        }
    }

    /// RFC 4760 §7. False if the session is to end instead.
    fn disable_family(&mut self, index: usize, fault: &Fault) -> bool {
        let link = &mut self.links[index];
        let (Some(session), Some(family)) = (&mut link.session, fault.family()) else {
            return false;
        };
        let Some(enabled) = &mut session.decode.families else { return false };
        if self.config.on_family_error == OnFamilyError::Reset
            || enabled.len() == 1
            || !enabled.remove(family)
        {
            return false;
        }
        session.disabled.push((family, fault.to_string()));
        self.outputs.push_back(Output::FamilyDisabled {
            link: link.id,
            family,
            fault: fault.clone(),
        });
        true
    }

    /// RFC 2918 §4, RFC 7313 §5.
    fn receive_refresh(
        &mut self,
        index: usize,
        frame: Frame<'_>,
    ) -> Result<Option<RouteRefresh>, CloseReason> {
        let Some(session) = &mut self.links[index].session else { return Ok(None) };
        let refresh = if session.negotiated.enhanced_refresh {
            RouteRefresh::parse(frame.body)
                .map_err(|error| CloseReason::sent(error.notification(), error))?
        } else {
            // Without RFC 7313 the subtype is a reserved octet, and error code 7 does not exist.
            let Some(Ok(refresh)) = frame.body.get(..4).map(RouteRefresh::parse) else {
                let error = HeaderError::Length(frame.bytes.len() as u16);
                return Err(CloseReason::sent(error.notification(), error));
            };
            RouteRefresh::new(refresh.family, RefreshSubtype::Request)
        };
        let is_wanted = match refresh.subtype {
            RefreshSubtype::Request => session.negotiated.families.contains(refresh.family),
            RefreshSubtype::Begin | RefreshSubtype::End => session.receives(refresh.family),
            _ => false,
        };
        if !is_wanted && !core::mem::replace(&mut session.noted_ignored, true) {
            self.notice(format!(
                "ignored a ROUTE-REFRESH that does not apply to this session: {refresh}"
            ));
        }
        Ok(is_wanted.then_some(refresh))
    }
}
