//! The shape of an event, as `bgp watch` and the log give it.

use std::time::SystemTime;

use bgp_io_mio::Report;
use bgp_rib::{Event, FeedItem, RouteView};
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::{DestinationJson, RouteJson, texts};

/// Something that happened. Every event has a name and a sentence; the other keys vary.
#[derive(Debug, Default, Serialize)]
pub(crate) struct EventJson {
    pub(crate) event: &'static str,
    pub(crate) message: String,
    #[serde(flatten)]
    details: Map<String, Value>,
    #[serde(flatten)]
    route: Option<RouteJson>,
    #[serde(flatten)]
    withdrawn: Option<DestinationJson>,
}

#[derive(Serialize)]
struct Stamped {
    time: String,
    #[serde(flatten)]
    event: EventJson,
}

/// A moment in RFC 3339 form, in UTC.
pub(crate) fn timestamp(time: SystemTime) -> String {
    // The formatter fails outside these years, and a clock can be set to anything.
    let last = SystemTime::UNIX_EPOCH + std::time::Duration::from_secs(253_402_300_799);
    humantime::format_rfc3339_millis(time.clamp(SystemTime::UNIX_EPOCH, last)).to_string()
}

impl EventJson {
    pub(crate) fn new(event: &'static str, message: impl ToString) -> Self {
        Self { event, message: message.to_string(), ..Self::default() }
    }

    /// Adds the keys of a JSON object. One that is null does not apply, and is left out.
    pub(crate) fn with(mut self, details: Value) -> Self {
        if let Value::Object(details) = details {
            self.details.extend(details.into_iter().filter(|(_, value)| !value.is_null()));
        }
        self
    }

    /// With the present time as its first key.
    pub(crate) fn stamped(self) -> impl Serialize {
        Stamped { time: timestamp(SystemTime::now()), event: self }
    }

    pub(crate) fn lost(count: u64) -> Self {
        Self::new(
            "lost",
            format_args!("{count} event(s) were lost, because the reader was too slow"),
        )
        .with(json!({ "count": count }))
    }

    pub(crate) fn route(best: &RouteView) -> Self {
        let route = RouteJson::new(best);
        Self { message: route.sentence(), route: Some(route), ..Self::new("route", "") }
    }

    pub(crate) fn snapshot_end() -> Self {
        Self::new("snapshot-end", "the snapshot is complete")
    }

    pub(crate) fn from_report(report: &Report) -> Self {
        match report {
            Report::Event(event) => Self::from_event(event),
            Report::Route(item) => Self::from_feed(item),
            Report::Notice { text, .. } => Self::new("notice", text),
            Report::Lost(count) => Self::lost(*count),
            other => Self::new("notice", format_args!("{other:?}")),
        }
    }

    pub(crate) fn from_event(event: &Event) -> Self {
        let (name, details) = match event {
            Event::SessionUp { asn, families, .. } => {
                ("session-up", json!({ "asn": asn.0, "families": texts(families.iter()) }))
            }
            Event::SessionDown { families, reason, graceful, .. } => {
                let (families, reason) = (texts(families.iter()), reason.to_string());
                (
                    "session-down",
                    json!({ "families": families, "reason": reason, "graceful": graceful }),
                )
            }
            Event::ConnectionFailed { reason, .. } => {
                ("connection-failed", json!({ "reason": reason.to_string() }))
            }
            Event::ConnectionRefused { address, reason, .. } => {
                ("connection-refused", json!({ "address": address, "reason": reason }))
            }
            Event::EndOfRib { family, received, accepted, .. } => (
                "end-of-rib",
                json!({ "family": family, "received": received, "accepted": accepted }),
            ),
            Event::FamilyDisabled { family, fault, .. } => {
                ("family-disabled", json!({ "family": family, "reason": fault.to_string() }))
            }
            Event::MalformedUpdate { fault, .. } => {
                let verdict = fault.verdict().to_string();
                ("malformed-update", json!({ "verdict": verdict, "reason": fault.to_string() }))
            }
            Event::RouteTooLarge { family, nlri, .. } => {
                ("route-too-large", json!(DestinationJson::new(*family, nlri, false)))
            }
            Event::CacheFailed { cache, cause, .. } => {
                ("cache-failed", json!({ "cache": cache, "reason": cause }))
            }
            Event::Lost { count, .. } => ("lost", json!({ "count": count })),
            _ => ("notice", Value::Null),
        };
        let peer = event.peer().map_or(Value::Null, |peer| json!({ "peer": peer }));
        Self::new(name, event).with(peer).with(details)
    }

    fn from_feed(item: &FeedItem) -> Self {
        match item {
            FeedItem::Best(route) => Self::route(route),
            FeedItem::Withdrawn { family, nlri, .. } => {
                let withdrawn = DestinationJson::new(*family, nlri, false);
                let message = format!("withdrawn {family} {}", withdrawn.text());
                Self { withdrawn: Some(withdrawn), ..Self::new("withdraw", message) }
            }
            FeedItem::SnapshotEnd => Self::snapshot_end(),
            FeedItem::Lagged => Self::new(
                "lagged",
                "the reader is too slow: until it catches up it gets only each route's latest state",
            ),
            other => Self::new("notice", format_args!("{other:?}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn key_that_does_not_apply_is_left_out() {
        let event = EventJson::new("suppressed", "").with(json!({ "peer": null, "count": 1 }));
        assert_eq!(json!(event), json!({ "event": "suppressed", "message": "", "count": 1 }));
    }
}
