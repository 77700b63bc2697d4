//! `[[vrf]]`.

use std::collections::BTreeMap;

use bgp_rib::{Config, VrfConfig};
use bgp_wire::{Label, RouteTarget};

use super::error::Result;
use super::named::Named;
use super::policy::{Policies, User};
use super::table::Table;
use super::value::Value;

/// Labels below this are reserved (RFC 3032 §2.1).
const FIRST_LABEL: u32 = 16;
const LABELS: u32 = 1 << 20;

/// A command may name a VRF in any letter case, as the file may. The speaker knows one spelling.
pub(crate) struct VrfNames(BTreeMap<String, String>);

impl VrfNames {
    pub(crate) fn of(config: &Config) -> Self {
        Self(config.vrfs.iter().map(|vrf| (vrf.name.to_lowercase(), vrf.name.clone())).collect())
    }

    /// An unknown name stays as it is, for the speaker to refuse.
    pub(crate) fn respell(&self, name: &mut String) {
        if let Some(spelling) = self.0.get(&name.trim().to_lowercase()) {
            name.clone_from(spelling);
        }
    }
}

/// The VRFs in the order of their names, so that moving one in the file changes nothing.
pub(super) fn read_all(tables: &Named<Table<'_>>, policies: &Policies) -> Result<Vec<VrfConfig>> {
    let mut owners = BTreeMap::new();
    for (name, table) in tables.iter() {
        let label = table.attempt(|| table.get("label").map(Value::parse::<Label>).transpose())?;
        owners.extend(label.flatten().map(|label| (label, name)));
    }
    let mut vrfs = Vec::new();
    for (name, table) in tables.iter() {
        let label = match table.get("label") {
            Some(value) => value.parse()?,
            None => {
                let free = labels_for(name).find(|label| !owners.contains_key(label));
                free.ok_or_else(|| table.error("every label is taken; use fewer VRFs"))?
            }
        };
        owners.insert(label, name);
        vrfs.push(table.insist(|| read(name, label, table, policies))?);
    }
    Ok(vrfs)
}

fn read(name: &str, label: Label, table: &Table<'_>, policies: &Policies) -> Result<VrfConfig> {
    let mut vrf = VrfConfig::new(name, table.require("rd", "\"65000:1\"")?.parse()?, label);
    vrf.import_targets = targets(table, "import-targets")?;
    vrf.export_targets = targets(table, "export-targets")?;
    table.set("families", &mut vrf.families, Value::families)?;
    table.set("import", &mut vrf.import, |value| policies.find(value, User::Speaker))?;
    table.set("export", &mut vrf.export, |value| policies.find(value, User::Speaker))?;
    Ok(vrf)
}

fn targets(table: &Table<'_>, key: &str) -> Result<Vec<RouteTarget>> {
    let mut targets = table.list(key)?;
    targets.sort_unstable();
    targets.dedup();
    Ok(targets)
}

/// Every label, starting at the FNV-1a hash of the name. Peers hold these labels, so the function
/// must never change.
fn labels_for(name: &str) -> impl Iterator<Item = Label> {
    let step = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    let start =
        FIRST_LABEL + name.to_lowercase().bytes().fold(0x811c_9dc5, step) % (LABELS - FIRST_LABEL);
    (start..LABELS).chain(FIRST_LABEL..start).filter_map(Label::new)
}
