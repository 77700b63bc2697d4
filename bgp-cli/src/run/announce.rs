//! Announcing and withdrawing on a client's behalf.

use anyhow::{Result, ensure};
use bgp_rib::{Command, Routes};

use super::holds::Holder;
use super::service::Service;
use super::threads::lock;
use crate::control::{Refusal, Reply, RouteBatch};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verb {
    Announce,
    Withdraw,
}

/// Applies each element of a batch that is good, and names those that are not.
pub(super) fn apply(
    verb: Verb,
    batch: RouteBatch,
    service: &Service,
    holder: &Holder<'_>,
) -> Result<Reply> {
    let hold = batch.hold;
    let (groups, mut refused) = expand(verb, batch);
    // The lock spans the commands, so that the holds and the speaker see one order.
    let mut holds = lock(&service.holds);
    let mut count = 0;
    if hold && verb == Verb::Withdraw {
        for (_, routes) in &groups {
            let commands = holds.release(holder, routes);
            count += commands.len() as u64;
            service.handle.commands(commands)?;
        }
    } else {
        ensure!(
            !hold || holds.has_room(groups.iter().map(|(_, routes)| routes)),
            "too many routes are held; announce them without hold"
        );
        let kept = if hold || !holds.is_empty() { groups.clone() } else { Vec::new() };
        let command = if verb == Verb::Announce { Command::Announce } else { Command::Withdraw };
        let (indices, commands): (Vec<_>, _) =
            groups.into_iter().map(|(index, routes)| (index, command(routes))).unzip();
        for (position, result) in service.handle.commands(commands)?.into_iter().enumerate() {
            match (&result, kept.get(position)) {
                (Ok(_), Some((_, routes))) if hold => holds.hold(holder, routes),
                (Ok(_), Some((_, routes))) => holds.forget(routes),
                _ => {}
            }
            match result {
                Ok(outcome) => count += outcome.routes as u64,
                Err(error) => {
                    refused.push(Refusal { index: indices[position], error: error.to_string() })
                }
            }
        }
    }
    refused.sort_by_key(|refusal| refusal.index);
    let reply = refused.first().map_or_else(Reply::success, |first| Reply::failure(&first.error));
    Ok(Reply { count: Some(count), refused, ..reply })
}

/// The speaker's form of each element, with its index.
fn expand(verb: Verb, batch: RouteBatch) -> (Vec<(usize, Routes)>, Vec<Refusal>) {
    let (mut groups, mut refused) = (Vec::new(), Vec::new());
    for (index, spec) in batch.routes.iter().enumerate() {
        match if verb == Verb::Announce { spec.announcements() } else { spec.withdrawals() } {
            Ok(all) => groups.extend(all.into_iter().map(|routes| (index, routes))),
            Err(error) => refused.push(Refusal { index, error: error.to_string() }),
        }
    }
    groups.extend((batch.routes.len()..).zip(batch.encoded));
    (groups, refused)
}
