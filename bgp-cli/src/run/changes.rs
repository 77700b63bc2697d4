//! What a reload, `add-peer` or `remove-peer` has changed, as clients and the log are told it.

use bgp_rib::Change;
use serde_json::{Value, json};

use super::log::Logger;
use crate::config::LogLevel;

/// What a command did to the speaker's configuration, or would do.
pub(super) struct Changes {
    pub(super) changes: Vec<Change>,
    pub(super) warnings: Vec<String>,
}

impl Changes {
    /// Logs a line for each warning and each change. Each begins with the name of the `command`.
    pub(super) fn log(&self, log: &Logger, event: &'static str, command: &str) {
        for warning in &self.warnings {
            log.say(LogLevel::Warn, event, format_args!("{command}: {warning}"));
        }
        for change in &self.changes {
            log.say(LogLevel::Info, event, format_args!("{command}: {change}"));
        }
    }
}

/// A change as JSON, which has the keys `change` and `message`.
pub(super) fn describe(change: &Change) -> Value {
    let mut described = match change {
        Change::PeerAdded(peer) => json!({ "change": "peer-added", "peer": peer }),
        Change::PeerRemoved(peer) => json!({ "change": "peer-removed", "peer": peer }),
        Change::PeerChanged(peer) => json!({ "change": "peer-changed", "peer": peer }),
        Change::PeerReset(peer, families) => {
            let families: Vec<_> = families.iter().collect();
            json!({ "change": "peer-reset", "peer": peer, "families": families })
        }
        Change::RoutesAnnounced(count) => json!({ "change": "routes-announced", "count": count }),
        Change::RoutesWithdrawn(count) => json!({ "change": "routes-withdrawn", "count": count }),
        Change::VrfAdded(name) => json!({ "change": "vrf-added", "vrf": name }),
        Change::VrfRemoved(name) => json!({ "change": "vrf-removed", "vrf": name }),
        Change::VrfChanged(name) => json!({ "change": "vrf-changed", "vrf": name }),
        Change::Setting(key) => json!({ "change": "setting", "key": key }),
        _ => json!({ "change": "other" }),
    };
    described["message"] = change.to_string().into();
    described
}
