//! What only the speaker can find wrong with a configuration, shown at the key that is to blame.

use std::collections::BTreeSet;

use bgp_rib::{Config, ConfigError, ConfigItem};

use super::error::{LoadError, Result};
use super::faults::MAX_FAULTS;
use super::peer::{self, Context};
use super::source::Place;
use super::table::Table;

/// Keys that others depend on. With one of them set aside, a fault may be only its consequence.
const BASIC: &[&str] = &[
    "asn",
    "confederation",
    "address",
    "interface",
    "range",
    "group",
    "families",
    "vrf",
    "hold-time",
    "role",
];

/// Keys that are wrong whatever the others say.
const INDEPENDENT: &[&str] = &[
    "name",
    "router-id",
    "label-range",
    "address",
    "password",
    "hold-time",
    "connect-retry",
    "restart-time",
    "next-hop",
    "max-peers",
    "prefix",
    "as-path",
    "rd",
];

/// What the speaker needs for each destination, to find one that is given twice.
const DESTINATION_BYTES: usize = 2 * (16 + size_of::<bgp_wire::Nlri>());

/// Notes each fault of `config`. `table_of` gives the table that a part of it came from, and
/// `is_doubtful` says that a [basic](lacks_basics) key has been lost that concerns every part.
pub(super) fn note_faults<'a>(
    config: &Config,
    context: &Context,
    table_of: impl Fn(ConfigItem) -> Table<'a>,
    is_doubtful: bool,
) -> Result<()> {
    let destinations: usize = config.routes.iter().map(|routes| routes.nlri.len()).sum();
    let whole = table_of(ConfigItem::Speaker);
    whole.value().make_room(destinations * DESTINATION_BYTES)?;
    // Some turn out to be consequences, or the one mistake of a group.
    for fault in config.faults(50 * MAX_FAULTS) {
        let table = table_of(fault.item);
        let locate = |fault: &ConfigError| {
            let is_sure = INDEPENDENT.contains(&fault.key) || !is_doubtful && !lacks_basics(&table);
            let error = table.place_of(fault.key).error(fault);
            if is_sure && !table.has_lost(&[fault.key]) { error } else { error.consequence() }
        };
        let first = namesake(config, &fault).map(|item| table_of(item).place_of(fault.key));
        let mut found: Option<LoadError> = Some(Place::note_first(first, locate(&fault)));
        // The speaker names one fault of each peer, so a peer is judged again without that key.
        table.attempt(|| match (found.take(), fault.item) {
            (Some(error), _) => Err(error),
            (None, ConfigItem::Peer(_)) => {
                let alone = context.speaker.clone().with_peer(peer::read(&table, context)?);
                let next =
                    alone.faults(usize::MAX).into_iter().find(|it| it.item == ConfigItem::Peer(0));
                next.map_or(Ok(()), |fault| Err(locate(&fault)))
            }
            _ => Ok(()),
        })?;
    }
    Ok(())
}

pub(super) fn lacks_basics(table: &Table<'_>) -> bool {
    table.has_lost(BASIC)
}

/// The earlier peer or route that a faulty one repeats, which may be in another file.
fn namesake(config: &Config, fault: &ConfigError) -> Option<ConfigItem> {
    match (fault.item, fault.key) {
        (ConfigItem::Peer(index), "address" | "name") => {
            let own = &config.peers[index];
            let names = |name: &Option<String>| name.as_ref().map(|name| name.to_lowercase());
            let position = config.peers[..index].iter().position(|other| match fault.key {
                "name" => names(&other.name) == names(&own.name),
                _ => other.address == own.address,
            });
            position.map(ConfigItem::Peer)
        }
        (ConfigItem::Routes(index), "prefix") if index > 0 => {
            let own = &config.routes[index];
            let keys: BTreeSet<_> = own.nlri.iter().map(|nlri| nlri.key()).collect();
            let position = config.routes[..index].iter().position(|other| {
                (other.family, &other.vrf) == (own.family, &own.vrf)
                    && other.nlri.iter().any(|nlri| keys.contains(&nlri.key()))
            });
            position.map(ConfigItem::Routes)
        }
        _ => None,
    }
}
