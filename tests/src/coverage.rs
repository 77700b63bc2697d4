//! Counts how many runs reach each rare branch, as far as it shows outside a speaker.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::{self, Debug};

use bgp_fsm::CloseReason;
use bgp_rib::Event;
use bgp_rib::sim::{Record, RecordKind};
use bgp_wire::{HEADER_LEN, MAX_LEN, MessageType};

/// For each branch, the number of runs that reached it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Coverage(BTreeMap<Cow<'static, str>, u64>);

impl Coverage {
    /// How many runs reached a branch.
    pub fn runs(&self, branch: &str) -> u64 {
        self.0.get(branch).copied().unwrap_or(0)
    }

    pub(crate) fn add(&mut self, other: Self) {
        for (branch, runs) in other.0 {
            *self.0.entry(branch).or_default() += runs;
        }
    }

    pub(crate) fn note(&mut self, branch: impl Into<Cow<'static, str>>) {
        self.0.insert(branch.into(), 1);
    }

    /// Notes the name of an enum's variant.
    pub(crate) fn note_variant(&mut self, group: &str, value: &impl Debug) {
        let mut text = format!("{group}: {value:?}");
        text.truncate(text.find('(').unwrap_or(text.len()));
        self.note(text);
    }

    pub(crate) fn note_record(&mut self, record: &Record) {
        match &record.kind {
            RecordKind::Event(event) => self.note_event(event),
            RecordKind::Sent { message, context, .. } => match message.get(HEADER_LEN - 1) {
                Some(&kind) if kind == MessageType::RouteRefresh.code() => {
                    self.note("sent: ROUTE-REFRESH")
                }
                Some(&kind)
                    if kind == MessageType::Update.code() && message.len() > 2 * HEADER_LEN =>
                {
                    let Some(context) = context else { return };
                    let cases = [
                        (message.len() > MAX_LEN, "sent: an extended message"),
                        (!context.four_octet_as, "sent: two-octet AS numbers"),
                        (!context.add_path.is_empty(), "sent: path identifiers"),
                    ];
                    cases.into_iter().filter(|case| case.0).for_each(|case| self.note(case.1));
                }
                _ => {}
            },
            _ => {}
        }
    }

    fn note_event(&mut self, event: &Event) {
        match event {
            Event::SessionDown { reason, graceful, .. } => {
                self.note_reason(reason);
                if *graceful {
                    self.note("closed: routes kept as stale");
                }
            }
            Event::ConnectionFailed { reason, .. } => self.note_reason(reason),
            Event::ConnectionRefused { .. } => self.note("closed: refused at once"),
            Event::FamilyDisabled { .. } => self.note("malformed: DisableFamily"),
            Event::MalformedUpdate { fault, .. } => {
                self.note(format!("malformed: {:?}", fault.verdict()))
            }
            _ => {}
        }
    }

    fn note_reason(&mut self, reason: &CloseReason) {
        match reason {
            CloseReason::Sent { notification, .. } => {
                self.note(format!(
                    "closed: NOTIFICATION {}/{}",
                    notification.code, notification.subcode
                ));
            }
            CloseReason::Replaced => self.note("closed: replaced by a restarted peer"),
            _ => {}
        }
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(branch, runs)| writeln!(f, "{runs:8}  {branch}"))
    }
}
