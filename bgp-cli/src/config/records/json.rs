//! The JSON of rpki-client, Routinator and StayRTR. Members that we have no use for are ignored.

use std::io::Read;

use bgp_wire::{Asn, Aspa, Vrp};
use serde::de::{DeserializeOwned, Error, IgnoredAny};
use serde::{Deserialize, Deserializer};

use super::{CUT_SHORT, Content, FORMATS, Fault, aspa, max_len, payload};

#[derive(Deserialize)]
struct Export {
    roas: Option<Vec<Checked<Roa>>>,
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

#[derive(Deserialize)]
#[serde(expecting = "a record with a prefix, a maxLength and an asn")]
struct Roa {
    prefix: String,
    #[serde(rename = "maxLength", alias = "max_length", alias = "maxlength")]
    max_length: Option<Number>,
    asn: Asn,
    expires: Option<Number>,
}

#[derive(Deserialize)]
#[serde(expecting = "a record with a customer and its providers")]
struct Providers {
    #[serde(alias = "customer_asid")]
    customer: Asn,
    providers: Vec<Asn>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a whole number")]
enum Number {
    Plain(u64),
    Quoted(String),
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
    let (roas, ByFamily { ipv4, ipv6 }) = (roas.unwrap_or_default(), by_family.unwrap_or_default());
    let mut content = Content::default();
    content.last_expiry = roas.iter().filter_map(|Checked((_, expires))| *expires).max();
    content.records.vrps = roas.into_iter().map(|Checked((vrp, _))| vrp).collect();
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

impl Entry for Roa {
    /// With the time at which it expires.
    type Value = (Vrp, Option<u64>);

    fn check(self) -> Result<Self::Value, String> {
        let vrp = payload(&self.prefix, self.max_length.map(Number::get).transpose()?, self.asn)?;
        Ok((vrp, self.expires.and_then(|expires| expires.get().ok())))
    }
}

impl Entry for Providers {
    type Value = Aspa;

    fn check(self) -> Result<Aspa, String> {
        aspa(self.customer, self.providers)
    }
}

impl Number {
    fn get(self) -> Result<u64, String> {
        match self {
            Self::Plain(number) => Ok(number),
            Self::Quoted(text) => max_len(&text),
        }
    }
}
