//! The JSON of rpki-client, Routinator and StayRTR. Members that we have no use for are ignored.

use std::io::Read;

use bgp_wire::{Asn, Aspa, Vrp};
use serde::de::{DeserializeOwned, Error, IgnoredAny, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::content::{CUT_SHORT, Content, FORMATS, Fault, asn, aspa, max_len, payload};

#[derive(Deserialize)]
struct Export {
    roas: Option<Roas>,
    aspas: Option<Vec<Checked<Providers>>>,
    provider_authorizations: Option<ByFamily>,
    #[serde(rename = "slurmVersion")]
    slurm_version: Option<IgnoredAny>,
}

/// Until 2023 an ASPA record was for one address family. We take the union of both.
#[derive(Default, Deserialize)]
#[serde(default, expecting = "ASPA records by address family")]
struct ByFamily {
    ipv4: Vec<Checked<Providers>>,
    ipv6: Vec<Checked<Providers>>,
}

/// The list `roas`, which is checked as it streams past.
struct Roas(Content);

/// Exporters differ on which members are numbers and which are strings.
#[derive(Default, Deserialize)]
#[serde(default, expecting = "a record with a prefix, a maxLength and an asn")]
struct Roa {
    prefix: Value,
    #[serde(rename = "maxLength", alias = "max_length", alias = "maxlength")]
    max_length: Value,
    asn: Value,
    expires: Value,
}

#[derive(Deserialize)]
#[serde(expecting = "a record with a customer and its providers")]
struct Providers {
    #[serde(alias = "customer_asid")]
    customer: Asn,
    providers: Vec<Asn>,
}

/// An element of a list, as it is written.
pub(in crate::config) trait Entry: DeserializeOwned {
    type Value;

    fn check(self) -> Result<Self::Value, String>;
}

/// An element that is checked as it is read, so that a fault gets its line.
pub(in crate::config) struct Checked<T: Entry>(pub(in crate::config) T::Value);

pub(super) fn read(input: impl Read) -> Result<Content, Fault> {
    let export: Export = serde_json::from_reader(input)
        .map_err(|error| (Some(error.line()).filter(|&line| line > 0), json_cause(&error)))?;
    let Export { roas, aspas, provider_authorizations: by_family, slurm_version } = export;
    if slurm_version.is_some() {
        return Err((None, "this is a SLURM file; name it in slurm, not in files".into()));
    } else if roas.is_none() && aspas.is_none() && by_family.is_none() {
        return Err((None, format!("this JSON has no list \"roas\"; the file must be {FORMATS}")));
    }
    let mut content = roas.map(|Roas(content)| content).unwrap_or_default();
    let ByFamily { ipv4, ipv6 } = by_family.unwrap_or_default();
    let aspas = aspas.into_iter().flatten().chain(ipv4).chain(ipv6);
    content.records.aspas = aspas.map(|Checked(aspa)| aspa).collect();
    Ok(content)
}

/// An error without its line, which the caller shows in its own way.
pub(in crate::config) fn json_cause(error: &serde_json::Error) -> String {
    let text = error.to_string();
    let cause = text.rsplit_once(" at line ").map_or(text.as_str(), |(cause, _)| cause);
    match error.classify() {
        serde_json::error::Category::Eof => CUT_SHORT.to_owned(),
        serde_json::error::Category::Syntax => {
            format!("the JSON is broken in column {}: {cause}", error.column())
        }
        _ => cause.to_owned(),
    }
}

impl<'de, T: Entry> Deserialize<'de> for Checked<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        T::deserialize(input)?.check().map(Self).map_err(D::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Roas {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_seq(Self(Content::default()))
    }
}

impl<'de> Visitor<'de> for Roas {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a list of records")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        let (content, mut number) = (&mut self.0, 0);
        while let Some(roa) = list.next_element::<Roa>()? {
            number += 1;
            content.take(roa.payload(), |cause| (None, format!("entry {number} of roas: {cause}")));
            content.last_expiry = content.last_expiry.max(roa.expires.as_u64());
        }
        Ok(self)
    }
}

impl Roa {
    fn payload(&self) -> Result<Vrp, String> {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let prefix = self.prefix.as_str().ok_or("it has no prefix")?;
        let max = (!self.max_length.is_null()).then(|| max_len(&text(&self.max_length)));
        payload(prefix, max.transpose()?, asn(&text(&self.asn))?)
    }
}

impl Entry for Providers {
    type Value = Aspa;

    fn check(self) -> Result<Aspa, String> {
        aspa(self.customer, self.providers)
    }
}
