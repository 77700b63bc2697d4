//! The calls that give a speaker RPKI records, and that ask what it makes of them.

use alloc::format;
use alloc::vec::Vec;

use bgp_wire::{Asn, Aspa, Vrp};
use ipnet::IpNet;

use super::Speaker;
use crate::api::{CommandError, OriginState, RecordSource, RecordUpdate, RpkiStatus};

impl Speaker {
    /// The RPKI records that it has, or `None` without [`Config::rpki`](crate::Config::rpki).
    pub fn rpki(&self) -> Option<RpkiStatus> {
        self.rib.records().map(|records| RpkiStatus {
            counts: records.counts(),
            sources: records.sources(),
            waits_until: self.restart.awaits_records_until(),
            busy: self.rib.is_revalidating(),
        })
    }

    /// The state that the records in force give a route (RFC 6811 §2). An `origin` of `None` stands for
    /// a path that ends in an AS_SET.
    pub fn validate_origin(&self, prefix: IpNet, origin: Option<Asn>) -> OriginState {
        self.rib.records().map_or(OriginState::NotFound, |it| it.present().validate(prefix, origin))
    }

    /// The payloads in force that cover a prefix, in order, each with the sources that have it. One
    /// without a source is an assertion of SLURM.
    pub fn covering_vrps(&self, prefix: IpNet) -> Vec<(Vrp, Vec<RecordSource>)> {
        self.rib.records().map(|records| records.covering(prefix)).unwrap_or_default()
    }

    /// The providers of an AS, by all the ASPA records in force.
    pub fn providers(&self, customer: Asn) -> Option<Aspa> {
        self.rib.records()?.aspa(customer)
    }

    /// Queues an update, and does the first slice of its work. The caller settles.
    pub(super) fn update_records(
        &mut self,
        source: RecordSource,
        update: RecordUpdate,
    ) -> Result<(), CommandError> {
        // Whoever supplies records faster than they are applied has to wait for them.
        while self.rib.records().is_some_and(|records| !records.has_room(&source, &update)) {
            self.revalidate();
        }
        let refused =
            |text: &str| CommandError::Refused(format!("no records from {source}: {text}"));
        let records = self.rib.records_mut();
        let records = records.ok_or_else(|| refused("the configuration has no rpki settings"))?;
        records.check(&source, &update).map_err(|text| refused(&text))?;
        records.update(self.now, source, update);
        self.revalidate();
        Ok(())
    }

    /// Does a slice of the work that records cause.
    pub(super) fn revalidate(&mut self) {
        let Self { config, channels, rib, host, touched, .. } = self;
        let imports = channels.imports();
        rib.apply_staged();
        rib.revalidate(
            |peer, family| Some(imports[peer].get(family)?.rules()),
            touched,
            |changed| host.follow_records(config, changed),
        );
    }
}
