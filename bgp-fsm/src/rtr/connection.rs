//! One connection to a cache: its version, its queries, and what each PDU means at each moment.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;

use bgp_wire::rtr::{ErrorCode, Frame, Intervals, Pdu, PduError, Version};
use bytes::BytesMut;

use super::ending::{Ending, Loss, Retry};
use super::reader::Reader;
use super::records::{Answer, Records, Scope};
use super::{ClientConfig, Update};
use crate::Time;

/// How long a cache may pause before or within an answer.
const PAUSE: Duration = Duration::from_secs(60);
/// How long a whole answer may take (8210bis §11.4).
const ANSWER_TIME: Duration = Duration::from_secs(15 * 60);
/// The most characters of a cache's diagnostic message that go into a log.
const QUOTED: usize = 200;

/// Which data of a cache we hold. Serial Numbers compare only within a version and a Session ID.
#[derive(Clone, Copy, Debug)]
pub(super) struct Session {
    pub(super) version: Version,
    pub(super) id: u16,
    pub(super) serial: u32,
}

#[derive(Debug)]
pub(super) struct Connection {
    version: Version,
    /// The cache has answered a query, so the version is fixed (8210bis §7).
    negotiated: bool,
    /// With one, the next query is a Serial Query.
    session: Option<Session>,
    phase: Phase,
    /// When the last query was due.
    asked: Time,
    /// When the next query is due or, while one is open, when the cache has paused for too long.
    deadline: Time,
    /// A Serial Notify that came while a query was open.
    notified: Option<(u16, u32)>,
    reader: Reader,
}

#[derive(Debug)]
enum Phase {
    /// A query waits for room in the socket.
    Asking,
    Asked,
    Receiving {
        session: u16,
        answer: Answer,
    },
    Resting,
}

/// What a PDU has led to.
pub(super) enum News {
    Nothing,
    /// A query waits to be sent.
    Query,
    /// The caller says with [`Connection::rest_until`] when to ask again.
    NoData(String),
    /// The records have been changed. Here too the caller says when to ask again.
    Update {
        update: Update,
        session: Session,
        intervals: Intervals,
    },
}

impl Connection {
    pub(super) fn new(now: Time, offer: Version, session: Option<Session>) -> Self {
        Self {
            version: session.map_or(offer, |session| session.version),
            negotiated: false,
            session,
            phase: Phase::Asking,
            asked: now,
            deadline: now + PAUSE,
            notified: None,
            reader: Reader::default(),
        }
    }

    pub(super) fn deadline(&self) -> Time {
        self.deadline
    }

    /// Whether the open or next query is for changes to the records that we hold.
    pub(super) fn builds_on_records(&self) -> bool {
        self.session.is_some()
    }

    /// Sets the time of the next query, unless the cache has already said that it has newer data.
    pub(super) fn rest_until(&mut self, time: Time) {
        let has_news = self.notified.take().is_some_and(|notified| self.is_news(notified));
        self.deadline = if has_news { self.asked } else { time };
    }

    /// `Ok` means that a query waits to be sent.
    pub(super) fn handle_deadline(&mut self, now: Time) -> Result<(), Ending> {
        match self.phase {
            Phase::Resting => {
                self.ask(now);
                Ok(())
            }
            Phase::Receiving { .. } => Err(Ending::lost("its answer did not end in time")),
            Phase::Asking | Phase::Asked => Err(Ending::lost("it did not answer a query")),
        }
    }

    pub(super) fn transmit(&mut self, out: &mut BytesMut) {
        if let Phase::Asking = self.phase {
            let query = |it: Session| Pdu::SerialQuery { session: it.id, serial: it.serial };
            self.session.map_or(Pdu::ResetQuery, query).encode(self.version, out);
            self.phase = Phase::Asked;
        }
    }

    /// Takes at most one PDU from `input`.
    pub(super) fn receive(
        &mut self,
        now: Time,
        input: &mut &[u8],
        records: &mut Records,
        config: &ClientConfig,
    ) -> Result<News, Ending> {
        let Some(bytes) = self.reader.next(input) else { return Ok(News::Nothing) };
        let frame = Frame::split(&bytes).map_err(|error| self.refuse(&bytes, error))?;
        let frame = frame.expect("the reader gives whole PDUs");
        if frame.is_serial_notify() && !self.negotiated {
            return Ok(News::Nothing);
        }
        if !Frame::is_error_report(&bytes) {
            self.check_version(frame)?;
        }
        match Pdu::parse(frame).map_err(|error| self.refuse(&bytes, error))? {
            Pdu::ErrorReport { code, text, .. } => self.take_report(frame, code, &text, config),
            Pdu::CacheReset if self.is_resuming() && self.version < config.max_version => {
                // The cache may have restarted as a newer program that has a higher version.
                Err(Ending::anew(config.max_version))
            }
            pdu => self.take(now, pdu, records, config).map_err(|error| {
                let mut ending = self.refuse(&bytes, error);
                // Our old Session ID is the likely cause, and the next query will not have it.
                if self.is_resuming() {
                    ending.retry = Retry::AtOnce(config.max_version);
                }
                ending
            }),
        }
    }

    /// Whether we wait for the answer to a Serial Query about the data of an earlier connection.
    pub(super) fn is_resuming(&self) -> bool {
        !self.negotiated && self.session.is_some()
    }

    fn is_news(&self, notified: (u16, u32)) -> bool {
        self.session.is_none_or(|session| (session.id, session.serial) != notified)
    }

    fn ask(&mut self, now: Time) -> News {
        (self.phase, self.asked, self.deadline) = (Phase::Asking, now, now + PAUSE);
        News::Query
    }

    /// RFC 8210 §7: a cache may answer the first query in a lower version than ours.
    fn check_version(&mut self, frame: Frame<'_>) -> Result<(), Ending> {
        let (ours, theirs) = (self.version, frame.version());
        let code = match Version::new(theirs) {
            Some(version) if version == ours => return Ok(()),
            // Version 0 has no code for this.
            _ if self.negotiated && ours == Version::V0 => ErrorCode::CORRUPT_DATA,
            _ if self.negotiated => ErrorCode::UNEXPECTED_VERSION,
            Some(lower) if lower < ours && self.is_resuming() => return Err(Ending::anew(lower)),
            Some(lower) if lower < ours => {
                self.version = lower;
                return Ok(());
            }
            _ => ErrorCode::UNSUPPORTED_VERSION,
        };
        let cause = format!("a PDU has version {theirs}, not {ours}");
        Err(self.refuse(frame.bytes(), PduError::new(code, cause)))
    }

    fn take(
        &mut self,
        now: Time,
        pdu: Pdu,
        records: &mut Records,
        config: &ClientConfig,
    ) -> Result<News, PduError> {
        match (pdu, &mut self.phase) {
            // It is only a hint, so one with another Session ID just makes us ask.
            (Pdu::SerialNotify { session, serial }, Phase::Resting) => {
                let is_news = self.is_news((session, serial));
                return Ok(if is_news { self.ask(now) } else { News::Nothing });
            }
            (Pdu::SerialNotify { session, serial }, _) => {
                self.notified = Some((session, serial));
                return Ok(News::Nothing);
            }
            (Pdu::CacheReset, Phase::Asked) if self.session.is_some() => {
                (self.session, self.negotiated) = (None, true);
                return Ok(self.ask(now));
            }
            (Pdu::CacheResponse { session }, Phase::Asked) => {
                self.session.map_or(Ok(()), |ours| check_session(ours.id, session))?;
                let scope = self.session.map_or(Scope::Everything, |_| Scope::Changes);
                self.phase = Phase::Receiving { session, answer: Answer::new(scope) };
                self.negotiated = true;
            }
            (Pdu::AnnounceVrp(vrp), Phase::Receiving { answer, .. }) => {
                answer.announce(vrp, records)?;
                answer.check_limits(config)?;
            }
            (Pdu::WithdrawVrp(vrp), Phase::Receiving { answer, .. }) => {
                answer.withdraw(vrp, records)?;
            }
            (Pdu::AnnounceAspa(aspa), Phase::Receiving { answer, .. }) => {
                answer.announce_aspa(aspa);
                answer.check_limits(config)?;
            }
            (Pdu::WithdrawAspa(customer), Phase::Receiving { answer, .. }) => {
                answer.withdraw_aspa(customer, records)?;
            }
            (Pdu::AnnounceRouterKey(_) | Pdu::WithdrawRouterKey(_), Phase::Receiving { .. }) => {}
            (
                Pdu::EndOfData { session: id, serial, intervals },
                Phase::Receiving { session, answer },
            ) => {
                check_session(*session, id)?;
                let update = records.apply(core::mem::replace(answer, Answer::new(Scope::Changes)));
                // The error is fatal, so nobody sees the records that exceed a limit.
                records.check_limits(config)?;
                let session = Session { version: self.version, id, serial };
                (self.session, self.phase) = (Some(session), Phase::Resting);
                return Ok(News::Update { update, session, intervals });
            }
            (pdu, _) => {
                let cause = format!("it sent {} out of turn", pdu.name());
                return Err(PduError::new(ErrorCode::CORRUPT_DATA, cause));
            }
        }
        self.deadline = (now + PAUSE).min(self.asked + ANSWER_TIME);
        Ok(News::Nothing)
    }

    fn take_report(
        &mut self,
        frame: Frame<'_>,
        code: ErrorCode,
        text: &str,
        config: &ClientConfig,
    ) -> Result<News, Ending> {
        let text: String = text.trim_end_matches('\0').chars().take(QUOTED).collect();
        let cause = match text.is_empty() {
            true => format!("it reported {code}"),
            false => format!("it reported {code}: {text:?}"),
        };
        let (ours, theirs) = (self.version.number(), frame.version());
        let lower = match code {
            _ if self.negotiated => None,
            // A cache should name the version that it has, but some repeat ours.
            ErrorCode::UNSUPPORTED_VERSION if theirs == ours => ours.checked_sub(1),
            ErrorCode::NO_DATA_AVAILABLE | ErrorCode::CACHE_RESTART => None,
            // RFC 8210 §7 leaves open which code a cache of version 0 sends.
            _ => (theirs < ours).then_some(theirs),
        };
        if let Some(lower) = lower.and_then(Version::new) {
            return Err(Ending::anew(lower));
        }
        let loss = match code {
            ErrorCode::NO_DATA_AVAILABLE if matches!(self.phase, Phase::Asked) => {
                (self.session, self.notified, self.phase) = (None, None, Phase::Resting);
                return Ok(News::NoData(cause));
            }
            ErrorCode::CORRUPT_DATA if self.is_resuming() => {
                return Err(Ending::anew(config.max_version));
            }
            ErrorCode::CACHE_RESTART => Loss::Nothing,
            _ if code.is_fatal() => Loss::Records,
            _ => Loss::Session,
        };
        Err(Ending { loss, ..Ending::lost(&cause) })
    }

    /// Ends the connection over a PDU of the cache, and reports that unless it is a report itself.
    fn refuse(&self, pdu: &[u8], error: PduError) -> Ending {
        let (code, text) = (error.code(), error.to_string());
        let cure = match code {
            ErrorCode::ASPA_PROVIDER_LIST => {
                "; to do without its ASPA records, set max-version = 1"
            }
            _ => "",
        };
        let mut ending = Ending::lost(&format!("{code}: {text}{cure}"));
        ending.loss = if code.is_fatal() { Loss::Records } else { Loss::Session };
        if !Frame::is_error_report(pdu) {
            let report = Pdu::ErrorReport { code, pdu: Vec::from(pdu), text };
            report.encode(self.version, &mut ending.farewell);
        }
        ending
    }
}

/// RFC 8210 §5.1.
fn check_session(expected: u16, found: u16) -> Result<(), PduError> {
    (expected == found).then_some(()).ok_or_else(|| {
        let cause = format!("the Session ID has changed from {expected} to {found}");
        PduError::new(ErrorCode::CORRUPT_DATA, cause)
    })
}
