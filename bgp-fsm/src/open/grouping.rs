//! Reading the neighbour's capability 68, and answering its proposal
//! (draft-ietf-idr-bgp-multisession-04 §4, §5.1.2).

use alloc::format;

use bgp_wire::{Capability, FamilySet, MultisessionCapability, Open};

use super::identifier::{self, SessionId};
use crate::{CloseReason, Grouping, Multisession, OnConflict};

/// The neighbour's multisession terms if it has any and we can meet them. Of several
/// capabilities the first counts, since ExaBGP splits its own in two.
pub(crate) fn multisession_of<'a>(
    config: &Multisession,
    theirs: &'a Open,
) -> Result<Option<&'a MultisessionCapability>, CloseReason> {
    let first =
        theirs.capabilities.iter().find(|capability| capability.code() == Capability::MULTISESSION);
    let terms = match first {
        None => return Ok(None),
        Some(Capability::Multisession(terms)) => terms,
        Some(broken) => return Err(CloseReason::open_error(0, [], format!("capability {broken}"))),
    };
    let codes = identifier::codes(terms);
    if codes != identifier::OURS {
        let cause =
            format!("the peer tells sessions apart by capabilities {codes:?}, and we by family");
        return Err(CloseReason::multisession_error(7, [Capability::MULTISESSION], cause));
    }
    if config.grouping == Grouping::Required && !terms.grouping {
        return Err(CloseReason::multisession_error(9, [], "the peer cannot group families"));
    }
    Ok(Some(terms))
}

/// The families with which we answer a neighbour that dialled.
///
/// The answer never depends on which sessions are up: a neighbour that has restarted must be
/// able to collide with its old session (§5.1.3).
pub(crate) fn answer(
    config: &Multisession,
    configured: &FamilySet,
    theirs: &Open,
    terms: &MultisessionCapability,
) -> Result<FamilySet, CloseReason> {
    let proposal = theirs.families();
    let shared = proposal.intersection(configured);
    let Some(first) = shared.iter().next() else {
        let cause = format!("the peer proposes {proposal}, which we do not have with it");
        return Err(CloseReason::multisession_error(7, [Capability::MULTIPROTOCOL], cause));
    };
    if config.on_conflict == OnConflict::Reject {
        let proposed = SessionId::of_open(theirs, &identifier::OURS);
        let mut local = config.groups.iter().map(SessionId::of_families);
        if let Some(group) = local.find(|group| group.conflicts_with(&proposed)) {
            let cause = format!("the peer proposes {proposal}");
            return Err(CloseReason::multisession_error(8, group.encode(), cause));
        }
    }
    if config.grouping == Grouping::Off || !terms.grouping {
        return Ok([first].into());
    }
    if config.groups.is_empty() {
        return Ok(shared);
    }
    let group = config.partition(configured).into_iter().find(|group| group.contains(first));
    Ok(group.map_or([first].into(), |group| group.intersection(&shared)))
}
