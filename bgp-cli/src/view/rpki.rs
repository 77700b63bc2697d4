//! The shapes of a speaker's RPKI records: where they come from, and what they say of one route.

use std::time::Duration;

use bgp_fsm::Time;
use bgp_fsm::rtr::Status;
use bgp_rib::{CacheConfig, RecordCounts, RecordSource, Speaker};
use bgp_wire::Asn;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{is_default, texts};

/// The records in force, and their sources.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct RpkiJson {
    #[serde(flatten)]
    pub(crate) counts: CountsJson,
    /// An update has yet to reach every route.
    pub(crate) busy: bool,
    /// How much longer routes may be held back for the first records.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) waiting_seconds: Option<u64>,
    pub(crate) caches: Vec<CacheJson>,
    pub(crate) files: Vec<FileJson>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct CountsJson {
    /// The sum of the next two.
    pub(crate) vrps: u64,
    pub(crate) ipv4: u64,
    pub(crate) ipv6: u64,
    pub(crate) aspas: u64,
}

/// What a cache and a file have in common.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SourceJson {
    #[serde(flatten)]
    pub(crate) counts: CountsJson,
    /// The time since the cache confirmed its records, or since the file was written.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) age_seconds: Option<u64>,
    /// Why its records are not up to date.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) error: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct CacheJson {
    pub(crate) address: String,
    pub(crate) state: String,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) version: Option<u8>,
    #[serde(skip_serializing_if = "is_default")]
    session_id: Option<u16>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) serial: Option<u32>,
    #[serde(flatten)]
    pub(crate) source: SourceJson,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) expires_seconds: Option<u64>,
    refresh_interval: u32,
    retry_interval: u32,
    expire_interval: u32,
    pub(crate) updates: u64,
    pub(crate) failures: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct FileJson {
    pub(crate) path: String,
    #[serde(flatten)]
    pub(crate) source: SourceJson,
}

/// What only the reader of a file knows of it.
pub(crate) struct FileState {
    pub(crate) source: RecordSource,
    pub(crate) age: Duration,
    pub(crate) error: Option<String>,
}

/// What the records say of a prefix, of an AS, or of a route that has both.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct VerdictJson {
    #[serde(skip_serializing_if = "is_default")]
    pub(super) prefix: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) asn: Option<u32>,
    /// With both: the route's state.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) rpki: Option<String>,
    /// With a prefix: the payloads that cover it.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) vrps: Option<Vec<VrpJson>>,
    /// With an AS that has an ASPA record.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) providers: Option<Vec<u32>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct VrpJson {
    pub(super) prefix: String,
    pub(super) max_length: u8,
    pub(super) asn: u32,
    pub(super) sources: Vec<String>,
}

impl RpkiJson {
    /// `None` for a speaker without `[rpki]`.
    pub(crate) fn new(speaker: &Speaker, files: &[FileState], now: Time) -> Option<Self> {
        let status = speaker.rpki()?;
        let file = |file: &FileState| {
            let supplied = status.sources.iter().find(|it| it.source == file.source);
            let RecordSource::File(path) = &file.source else { return None };
            let source = SourceJson {
                counts: supplied.map(|it| it.counts).unwrap_or_default().into(),
                age_seconds: Some(file.age.as_secs()),
                error: file.error.clone(),
            };
            Some(FileJson { path: path.clone(), source })
        };
        Some(Self {
            counts: status.counts.into(),
            busy: status.busy,
            waiting_seconds: status.waits_until.map(|until| (until - now).as_secs()),
            caches: speaker.caches().map(|(it, status)| CacheJson::new(it, status, now)).collect(),
            files: files.iter().filter_map(file).collect(),
        })
    }
}

impl CountsJson {
    fn new(ipv4: u64, ipv6: u64, aspas: u64) -> Self {
        Self { vrps: ipv4 + ipv6, ipv4, ipv6, aspas }
    }
}

impl From<RecordCounts> for CountsJson {
    fn from(counts: RecordCounts) -> Self {
        Self::new(counts.ipv4, counts.ipv6, counts.aspas)
    }
}

impl CacheJson {
    fn new(config: &CacheConfig, status: Status, now: Time) -> Self {
        Self {
            address: config.address.to_string(),
            state: status.state.to_string(),
            version: status.version.map(|version| version.number()),
            session_id: status.session,
            serial: status.serial,
            source: SourceJson {
                counts: CountsJson::new(
                    status.ipv4 as u64,
                    status.ipv6 as u64,
                    status.aspas as u64,
                ),
                age_seconds: status.updated.map(|updated| (now - updated).as_secs()),
                error: status.error,
            },
            expires_seconds: status.expires.map(|expires| (expires - now).as_secs()),
            refresh_interval: status.intervals.refresh,
            retry_interval: status.intervals.retry,
            expire_interval: status.intervals.expire,
            updates: status.updates,
            failures: status.failures,
        }
    }

    pub(crate) fn is_established(&self) -> bool {
        self.state == "established"
    }
}

impl VerdictJson {
    /// `None` for a speaker without `[rpki]`.
    pub(crate) fn new(speaker: &Speaker, prefix: Option<IpNet>, asn: Option<Asn>) -> Option<Self> {
        speaker.config().rpki.as_ref()?;
        let prefix = prefix.map(|prefix| prefix.trunc());
        let vrp = |(vrp, sources): (bgp_wire::Vrp, Vec<RecordSource>)| VrpJson {
            prefix: vrp.prefix().to_string(),
            max_length: vrp.max_len(),
            asn: vrp.asn().0,
            sources: if sources.is_empty() { texts(["slurm"]) } else { texts(sources) },
        };
        let state = prefix.zip(asn).map(|(prefix, asn)| speaker.validate_origin(prefix, Some(asn)));
        let aspa = asn.and_then(|asn| speaker.providers(asn));
        Some(Self {
            prefix: prefix.map(|prefix| prefix.to_string()),
            asn: asn.map(|asn| asn.0),
            rpki: state.map(|state| state.to_string()),
            vrps: prefix.map(|it| speaker.covering_vrps(it).into_iter().map(vrp).collect()),
            providers: aspa.map(|aspa| aspa.providers().iter().map(|asn| asn.0).collect()),
        })
    }
}
