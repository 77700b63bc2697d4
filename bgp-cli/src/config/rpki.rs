//! `[rpki]` and `[[rpki.cache]]`: where validated records come from.

use std::path::PathBuf;
use std::time::Duration;

use bgp_rib::{CacheAddress, CacheConfig, Config, RpkiConfig};

use super::error::Result;
use super::schema::{CACHE, RPKI};
use super::slurm;
use super::table::Table;
use super::value::Value;

/// With the caches, and those that a reload replaces, this stays within the speaker's sources.
const MAX_FILES: usize = 16;

/// What `[rpki]` says beyond the speaker's own configuration.
#[derive(Default)]
pub(super) struct Sources<'a> {
    /// The files of records. They are not read here, since a reload outlives a broken one.
    pub(super) files: Vec<PathBuf>,
    /// The table of each cache.
    pub(super) caches: Vec<Table<'a>>,
}

pub(super) fn read<'a>(top: &Table<'a>, config: &mut Config) -> Result<Sources<'a>> {
    let Some(table) = top.optional("rpki", |value| Table::of(value, RPKI))? else {
        return Ok(Sources::default());
    };
    let mut rpki = RpkiConfig::default();
    let caches = table.each("cache", CACHE, |table| Ok((cache(&table)?, table)))?;
    let mut sources = Sources::default();
    (rpki.caches, sources.caches) = caches.into_iter().unzip();
    sources.files = table.optional("files", files)?.unwrap_or_default();
    table.set("slurm", &mut rpki.slurm, slurm::read)?;
    table.set("startup-wait", &mut rpki.startup_wait, Value::duration)?;
    if rpki.caches.is_empty() && sources.files.is_empty() {
        rpki.startup_wait = Duration::ZERO;
    }
    config.rpki = Some(rpki);
    Ok(sources)
}

fn cache(table: &Table<'_>) -> Result<CacheConfig> {
    let address: CacheAddress = table.require("address", "\"127.0.0.1:3323\"")?.parse()?;
    let mut cache = CacheConfig::new(address);
    cache.local_address = table.optional("local-address", Value::address)?;
    table.set("max-version", &mut cache.max_version, Value::parse)?;
    Ok(cache)
}

fn files(list: Value<'_>) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for item in list.items() {
        let path = item.path()?;
        if item.text()?.contains("://") {
            return Err(item.error(
                "this must be a file; fetch it with another program, or use [[rpki.cache]] for RTR",
            ));
        } else if paths.contains(&path) {
            return Err(item.error("the file is given twice; keep one"));
        } else if paths.len() == MAX_FILES {
            return Err(item.error(format!("there may be at most {MAX_FILES} files; join some")));
        }
        paths.push(path);
    }
    Ok(paths)
}
