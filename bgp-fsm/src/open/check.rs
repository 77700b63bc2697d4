//! Whether the neighbour's OPEN is acceptable (RFC 4271 §6.2).

use alloc::format;
use alloc::string::String;

use bgp_wire::{Asn, Capability, FamilySet, Open};

use super::identifier::SessionId;
use crate::{CloseReason, Identity, Relation, SessionConfig};

/// The checks that do not depend on which families this connection is for.
pub(crate) fn check(
    identity: &Identity,
    config: &SessionConfig,
    theirs: &Open,
) -> Result<(), CloseReason> {
    check_forms(config, theirs)?;
    let asn = theirs.asn();
    // RFC 7607 §2.
    if asn == Asn(0) || theirs.my_as == 0 {
        return Err(CloseReason::open_error(2, [], "the peer claims AS 0"));
    }
    config.check_remote(identity, asn).map_err(|cause| CloseReason::open_error(2, [], cause))?;
    if matches!(theirs.hold_time, 1 | 2) {
        let cause = format!("the peer proposes {} s, and the least is 3 s", theirs.hold_time);
        return Err(CloseReason::open_error(6, [], cause));
    }
    // RFC 6286 §2.2.
    if theirs.router_id.is_unspecified() {
        return Err(CloseReason::open_error(3, [], "the peer's router id is 0.0.0.0"));
    }
    // A confederation counts as one AS here (RFC 6286 §3).
    if identity.relation(asn) != Relation::External && theirs.router_id == identity.router_id {
        let cause = format!("this internal peer has our own router id, {}", identity.router_id);
        return Err(CloseReason::open_error(3, [], cause));
    }
    check_role(config, theirs).map_err(|cause| CloseReason::open_error(11, [], cause))
}

/// The refusal of RFC 5492 §3, which lists the capabilities that the neighbour lacks.
pub(crate) fn no_shared_family(ours: &FamilySet, theirs: &FamilySet) -> CloseReason {
    let cause = format!("no family is shared: the peer offers {theirs}");
    CloseReason::open_error(7, SessionId::of_families(ours).encode(), cause)
}

/// A broken capability is an error only if we would act on it; RFC 5492 §3 has us ignore the
/// rest. An empty one says nothing, and is taken as absent.
fn check_forms(config: &SessionConfig, theirs: &Open) -> Result<(), CloseReason> {
    let is_used = |code| match code {
        Capability::MULTIPROTOCOL | 65 => true,
        5 => !config.extended_next_hop.is_empty(),
        8 => config.families.iter().any(|family| family.is_labeled()),
        Capability::ROLE => config.role.is_some(),
        64 => config.graceful_restart.is_some(),
        69 => !config.add_path_receive.is_empty() || !config.add_path_send.is_empty(),
        _ => false,
    };
    let broken = theirs.capabilities.iter().find(|capability| {
        matches!(capability, Capability::Malformed { code, value } if !value.is_empty() && is_used(*code))
    });
    broken.map_or(Ok(()), |capability| {
        Err(CloseReason::open_error(0, [], format!("capability {capability}")))
    })
}

/// RFC 9234 §4.2.
fn check_role(config: &SessionConfig, theirs: &Open) -> Result<(), String> {
    let Some(ours) = config.role else { return Ok(()) };
    let mut stated = theirs.capabilities.iter().filter(|capability| {
        capability.code() == Capability::ROLE && !matches!(capability, Capability::Malformed { .. })
    });
    let expected = ours.counterpart();
    if config.strict_role && stated.clone().next().is_none() {
        return Err(format!("the peer states no role, and must be {expected}"));
    }
    match stated.find(|&capability| *capability != Capability::Role(expected)) {
        Some(other) => {
            Err(format!("we are {ours}, so the peer must be {expected}, but it states {other}"))
        }
        None => Ok(()),
    }
}
