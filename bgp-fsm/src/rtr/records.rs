//! The records that a cache has given us, and the answer that is about to change them.
//!
//! The client must keep every record, to notice one that is announced twice or withdrawn without
//! having been announced (RFC 8210 §12).

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::format;
use alloc::vec::Vec;

use bgp_wire::rtr::{ErrorCode, PduError};
use bgp_wire::{Asn, Aspa, Ipv4Prefix, Ipv6Prefix, Vrp};

use super::{ClientConfig, Update};

#[derive(Debug, Default)]
pub(super) struct Records {
    vrps: VrpSet,
    aspas: BTreeMap<Asn, Aspa>,
    /// The providers of all the ASPA records.
    providers: usize,
}

/// The payload PDUs since a Cache Response.
#[derive(Debug)]
pub(super) struct Answer {
    scope: Scope,
    announced: Records,
    withdrawn: VrpSet,
    withdrawn_aspas: BTreeSet<Asn>,
}

/// What a query asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    /// A Reset Query.
    Everything,
    /// A Serial Query.
    Changes,
}

/// Most payloads are for IPv4, and take half the room when they are kept apart.
#[derive(Debug, Default)]
struct VrpSet {
    ipv4: BTreeSet<(Ipv4Prefix, u8, Asn)>,
    ipv6: BTreeSet<(Ipv6Prefix, u8, Asn)>,
}

impl Records {
    pub(super) fn vrps(&self) -> impl Iterator<Item = Vrp> {
        self.vrps.iter()
    }

    pub(super) fn aspas(&self) -> impl Iterator<Item = &Aspa> {
        self.aspas.values()
    }

    /// The numbers of IPv4 payloads, IPv6 payloads and ASPA records.
    pub(super) fn counts(&self) -> [usize; 3] {
        [self.vrps.ipv4.len(), self.vrps.ipv6.len(), self.aspas.len()]
    }

    /// Applies a whole answer, and says what has changed.
    pub(super) fn apply(&mut self, answer: Answer) -> Update {
        let Answer { scope, announced, withdrawn, withdrawn_aspas } = answer;
        let is_news = |aspa: &&Aspa| self.aspas.get(&aspa.customer()) != Some(aspa);
        let announced_aspas: Vec<_> = announced.aspas().filter(is_news).cloned().collect();
        if scope == Scope::Everything {
            let is_gone = |customer: &Asn| !announced.aspas.contains_key(customer);
            let update = Update {
                announced: announced.vrps.difference(&self.vrps),
                withdrawn: self.vrps.difference(&announced.vrps),
                announced_aspas,
                withdrawn_aspas: self.aspas.keys().copied().filter(is_gone).collect(),
            };
            *self = announced;
            return update;
        }
        for vrp in withdrawn.iter() {
            self.vrps.remove(vrp);
        }
        for vrp in announced.vrps() {
            self.vrps.insert(vrp);
        }
        for &customer in &withdrawn_aspas {
            self.remove_aspa(customer);
        }
        for aspa in &announced_aspas {
            self.insert_aspa(aspa.clone());
        }
        Update {
            announced: announced.vrps().collect(),
            withdrawn: withdrawn.iter().collect(),
            announced_aspas,
            withdrawn_aspas: withdrawn_aspas.into_iter().collect(),
        }
    }

    pub(super) fn check_limits(&self, config: &ClientConfig) -> Result<(), PduError> {
        let counts = [
            (self.vrps.ipv4.len() + self.vrps.ipv6.len(), config.max_vrps, "prefixes"),
            (self.aspas.len(), config.max_aspas, "ASPA records"),
            (self.providers, config.max_providers, "providers in ASPA records"),
        ];
        match counts.into_iter().find(|(count, limit, _)| count > limit) {
            Some((_, limit, what)) => {
                let cause = format!("the cache has more than {limit} {what}");
                Err(PduError::new(ErrorCode::INTERNAL_ERROR, cause))
            }
            None => Ok(()),
        }
    }

    fn insert_aspa(&mut self, aspa: Aspa) {
        self.remove_aspa(aspa.customer());
        self.providers += aspa.providers().len();
        self.aspas.insert(aspa.customer(), aspa);
    }

    fn remove_aspa(&mut self, customer: Asn) -> bool {
        let old = self.aspas.remove(&customer);
        old.inspect(|old| self.providers -= old.providers().len()).is_some()
    }
}

impl Answer {
    pub(super) fn new(scope: Scope) -> Self {
        let (announced, withdrawn, withdrawn_aspas) = Default::default();
        Self { scope, announced, withdrawn, withdrawn_aspas }
    }

    /// Only announcements need a limit: each withdrawal that is kept names a record that we hold.
    pub(super) fn check_limits(&self, config: &ClientConfig) -> Result<(), PduError> {
        self.announced.check_limits(config)
    }

    pub(super) fn announce(&mut self, vrp: Vrp, held: &Records) -> Result<(), PduError> {
        let is_new = match self.scope == Scope::Changes && held.vrps.contains(vrp) {
            true => self.withdrawn.remove(vrp),
            false => self.announced.vrps.insert(vrp),
        };
        is_new.then_some(()).ok_or_else(|| {
            PduError::new(ErrorCode::DUPLICATE_ANNOUNCEMENT, format!("{vrp} is announced twice"))
        })
    }

    pub(super) fn withdraw(&mut self, vrp: Vrp, held: &Records) -> Result<(), PduError> {
        let was_there = match self.scope == Scope::Changes && held.vrps.contains(vrp) {
            true => self.withdrawn.insert(vrp),
            false => self.announced.vrps.remove(vrp),
        };
        was_there.then_some(()).ok_or_else(|| unknown_record(vrp))
    }

    /// A second announcement for a customer replaces the first (8210bis §5.12).
    pub(super) fn announce_aspa(&mut self, aspa: Aspa) {
        self.withdrawn_aspas.remove(&aspa.customer());
        self.announced.insert_aspa(aspa);
    }

    pub(super) fn withdraw_aspa(&mut self, customer: Asn, held: &Records) -> Result<(), PduError> {
        let was_announced = self.announced.remove_aspa(customer);
        let was_held = self.scope == Scope::Changes
            && held.aspas.contains_key(&customer)
            && self.withdrawn_aspas.insert(customer);
        (was_announced || was_held)
            .then_some(())
            .ok_or_else(|| unknown_record(format_args!("the ASPA record of AS{customer}")))
    }
}

fn unknown_record(record: impl core::fmt::Display) -> PduError {
    PduError::new(ErrorCode::UNKNOWN_RECORD, format!("{record} is withdrawn but was not announced"))
}

/// Calls a method of the set that is for the payload's family.
macro_rules! in_family {
    ($sets:ident.$method:ident($($by:tt)?), $vrp:ident) => {
        match $vrp.prefix() {
            ipnet::IpNet::V4(it) => $sets.ipv4.$method($($by)? (it.into(), $vrp.max_len(), $vrp.asn())),
            ipnet::IpNet::V6(it) => $sets.ipv6.$method($($by)? (it.into(), $vrp.max_len(), $vrp.asn())),
        }
    };
}

impl VrpSet {
    fn contains(&self, vrp: Vrp) -> bool {
        in_family!(self.contains(&), vrp)
    }

    fn insert(&mut self, vrp: Vrp) -> bool {
        in_family!(self.insert(), vrp)
    }

    fn remove(&mut self, vrp: Vrp) -> bool {
        in_family!(self.remove(&), vrp)
    }

    fn iter(&self) -> impl Iterator<Item = Vrp> {
        self.ipv4.iter().map(unpack).chain(self.ipv6.iter().map(unpack))
    }

    fn difference(&self, other: &Self) -> Vec<Vrp> {
        let ipv4 = self.ipv4.difference(&other.ipv4).map(unpack);
        ipv4.chain(self.ipv6.difference(&other.ipv6).map(unpack)).collect()
    }
}

fn unpack(&(prefix, max_len, asn): &(impl Copy + Into<ipnet::IpNet>, u8, Asn)) -> Vrp {
    Vrp::new(prefix.into(), max_len, asn).expect("it was taken from a payload")
}
