//! The AS that a neighbour knows us by: confederations (RFC 5065) and a local AS (RFC 7705).

use alloc::collections::BTreeSet;
use alloc::format;
use alloc::string::String;

use bgp_wire::Asn;

use super::{Identity, RemoteAsn, SessionConfig};

/// Several ASes that the rest of the world sees as one (RFC 5065).
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Confederation {
    /// The AS Confederation Identifier, which is our AS for every neighbour outside.
    pub id: Asn,
    /// The member ASes, at most [`MAX_MEMBERS`](Self::MAX_MEMBERS). Ours may be among them.
    pub members: BTreeSet<Asn>,
}

/// Another AS than ours, which one external neighbour knows us by (RFC 7705 §3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct LocalAsn {
    /// The AS in our OPEN.
    pub asn: Asn,
    /// "No Prepend Inbound": this AS is not put in front of the paths that we receive.
    #[cfg_attr(feature = "serde", serde(default))]
    pub no_prepend: bool,
    /// "Replace Old AS": the paths that we send get this AS alone, and not our real one too.
    #[cfg_attr(feature = "serde", serde(default))]
    pub replace_as: bool,
}

/// Where a neighbour's AS lies, as seen from ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Relation {
    /// It is our own AS, or in a confederation our own member AS.
    Internal,
    /// It is another member of our confederation.
    Member,
    /// It is outside our AS and our confederation.
    External,
}

impl Confederation {
    /// The most member ASes.
    pub const MAX_MEMBERS: usize = 1024;

    /// The confederation that is known outside as `id`.
    pub fn new(id: Asn, members: impl IntoIterator<Item = Asn>) -> Self {
        Self { id, members: members.into_iter().collect() }
    }
}

impl LocalAsn {
    /// A local AS with neither option.
    pub const fn new(asn: Asn) -> Self {
        Self { asn, no_prepend: false, replace_as: false }
    }
}

impl Identity {
    /// Where a neighbour in `remote` lies.
    pub fn relation(&self, remote: Asn) -> Relation {
        match &self.confederation {
            _ if remote == self.asn => Relation::Internal,
            Some(ours) if ours.members.contains(&remote) => Relation::Member,
            _ => Relation::External,
        }
    }

    pub(crate) fn confederation_id(&self) -> Option<Asn> {
        self.confederation.as_ref().map(|ours| ours.id)
    }
}

impl SessionConfig {
    /// The AS in our OPEN to a neighbour with these settings (RFC 5065 §4, RFC 7705 §3.3).
    pub fn own_asn(&self, identity: &Identity, relation: Relation) -> Asn {
        let outside = self.local_asn.map(|local| local.asn).or(identity.confederation_id());
        outside.filter(|_| relation == Relation::External).unwrap_or(identity.asn)
    }

    /// Where the neighbour lies, unless only its OPEN can tell.
    pub(crate) fn relation(&self, identity: &Identity) -> Option<Relation> {
        match self.remote_asn {
            RemoteAsn::Exact(asn) => Some(identity.relation(asn)),
            RemoteAsn::Internal => Some(Relation::Internal),
            RemoteAsn::External => identity.confederation.is_none().then_some(Relation::External),
        }
    }

    /// Why a neighbour in `remote` cannot have a session, if it cannot.
    pub(crate) fn check_remote(&self, identity: &Identity, remote: Asn) -> Result<(), String> {
        if !self.remote_asn.admits(identity.asn, remote) {
            Err(format!("the peer is in AS {remote}, but is configured as {}", self.remote_asn))
        } else if identity.confederation_id() == Some(remote) {
            Err(format!("the peer gives our confederation's id, {remote}, and not its member AS"))
        } else if self.local_asn.is_some_and(|local| local.asn == remote) {
            Err(format!("the peer is in AS {remote}, which is our local-asn toward it"))
        } else {
            Ok(())
        }
    }
}
