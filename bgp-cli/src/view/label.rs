//! The shape of a label of ours, and its row as text.

use std::fmt;

use bgp_rib::{LabelAction, LabelBinding};
use serde::{Deserialize, Serialize};

use super::is_default;

/// A label, and what a data plane must do with it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct LabelJson {
    label: u32,
    action: String,
    /// The labels that a swap puts in its place, the top one first.
    #[serde(skip_serializing_if = "is_default")]
    labels: Vec<u32>,
    #[serde(skip_serializing_if = "is_default")]
    next_hop: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    interface: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    vrf: Option<String>,
    /// The route that it is bound to.
    #[serde(skip_serializing_if = "is_default")]
    family: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    nlri: Option<String>,
}

impl LabelJson {
    /// Rows are written as they come, so the columns have fixed widths.
    pub(crate) const HEADING: &str = "LABEL    ACTION                                    ROUTE";

    pub(crate) fn new(binding: &LabelBinding) -> Self {
        let (action, gateway, vrf) = match &binding.action {
            LabelAction::Swap(gateway) => ("swap", Some(gateway), None),
            LabelAction::Pop(gateway) => ("pop", gateway.as_ref(), None),
            LabelAction::Lookup(vrf) => ("lookup", None, Some(vrf.clone())),
            _ => ("drop", None, None),
        };
        let stack = gateway.and_then(|gateway| gateway.labels);
        Self {
            label: binding.label.value(),
            action: action.to_owned(),
            labels: stack
                .iter()
                .flat_map(|stack| stack.iter())
                .map(|label| label.value())
                .collect(),
            next_hop: gateway.map(|gateway| gateway.address.to_string()),
            interface: gateway.and_then(|gateway| gateway.interface.clone()),
            vrf,
            family: binding.route.as_ref().map(|(family, _)| family.to_string()),
            nlri: binding.route.as_ref().map(|(_, nlri)| nlri.key_text()),
        }
    }
}

impl fmt::Display for LabelJson {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stack: Vec<_> = self.labels.iter().map(u32::to_string).collect();
        let parts = [
            Some(self.action.clone()),
            (!stack.is_empty()).then(|| format!(" to {}", stack.join("/"))),
            self.vrf.as_ref().map(|vrf| format!(" in vrf {vrf}")),
            self.next_hop.as_ref().map(|address| format!(" via {address}")),
            self.interface.as_ref().map(|name| format!("%{name}")),
        ];
        let action: String = parts.into_iter().flatten().collect();
        match (&self.family, &self.nlri) {
            (Some(family), Some(nlri)) => {
                write!(f, "{:<7}  {action:<40}  {family} {nlri}", self.label)
            }
            _ => write!(f, "{:<7}  {action}", self.label),
        }
    }
}
