//! The filters of SLURM (RFC 8416 §3.3), ready to be asked about many records.

use alloc::collections::BTreeSet;

use bgp_wire::Asn;
use ipnet::IpNet;

use crate::config::{PrefixFilter, Slurm};

#[derive(Default, PartialEq)]
pub(super) struct Filters {
    payloads: BTreeSet<PrefixFilter>,
    /// The lengths of the prefixes in `payloads`.
    lengths: BTreeSet<u8>,
    customers: BTreeSet<Asn>,
}

impl Filters {
    pub(super) fn new(slurm: &Slurm) -> Self {
        let filters = slurm.prefix_filters.iter();
        let clean = |it: &PrefixFilter| PrefixFilter::new(it.prefix.map(|it| it.trunc()), it.asn);
        Self {
            payloads: filters.clone().filter_map(clean).collect(),
            lengths: filters.filter_map(|filter| Some(filter.prefix?.prefix_len())).collect(),
            customers: slurm.aspa_filters.iter().copied().collect(),
        }
    }

    pub(super) fn keeps_payload(&self, prefix: IpNet, asn: Asn) -> bool {
        let has = |prefix, asn| self.payloads.contains(&PrefixFilter { prefix, asn });
        let lengths = self.lengths.range(..=prefix.prefix_len());
        let mut covering = lengths.map(|&len| Some(IpNet::new_assert(prefix.addr(), len).trunc()));
        !has(None, Some(asn)) && !covering.any(|outer| has(outer, None) || has(outer, Some(asn)))
    }

    pub(super) fn keeps_customer(&self, customer: Asn) -> bool {
        !self.customers.contains(&customer)
    }
}
