//! The peers of `bgp add-peer`: `[[peer]]` tables that are read beside a running configuration.
//!
//! Their text is kept, and is read again beside each new configuration. That is how an added peer
//! follows a change to the group or the policy that it names.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bgp_rib::{ConfigError, ConfigItem, PeerAddress, PeerConfig};
use serde::{Deserialize, Serialize};
use toml::de::{DeTable, DeValue};

use super::definitions::Definitions;
use super::error::{LoadError, Result, Warning};
use super::peer::{self, Context};
use super::schema::{ADDED, GROUP, PEER, TOP};
use super::source::{MAX_FILE_LEN, Source};
use super::speaker::Loaded;
use super::table::{self, Named, Table};

/// The most text in one file of peers, in bytes. Escaped as JSON, it still fits a request.
const MAX_PEER_FILE_LEN: u64 = 2 << 20;

/// A file of `[[peer]]` tables, as it travels to the speaker.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PeerFile {
    text: String,
    /// What errors call the file.
    file: Option<String>,
    /// Where a relative `password-file` is. The default is the configuration's directory.
    directory: Option<PathBuf>,
}

/// The peers that were added to a speaker and are still there. A change makes a new value, which
/// the caller keeps only if the speaker accepts the change.
#[derive(Clone)]
pub(crate) struct AddedPeers {
    definitions: Arc<Definitions>,
    /// Each file, with those of its peers that were neither replaced nor removed since.
    files: Vec<(Arc<Source>, BTreeSet<PeerAddress>)>,
}

/// What reading added peers gives.
pub(crate) struct Addition {
    /// The peers for the speaker. They have passed [`bgp_rib::Config::validate`].
    pub(crate) peers: Vec<PeerConfig>,
    pub(crate) warnings: Vec<Warning>,
    /// All added peers, once the speaker has taken these.
    pub(crate) next: AddedPeers,
}

impl PeerFile {
    /// Reads `path`, which is `-` for standard input.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let source = if path == Path::new("-") {
            Source::read(Path::new("standard input"), Ok(io::stdin()), MAX_PEER_FILE_LEN)?
        } else {
            Source::open(path, MAX_PEER_FILE_LEN)?
        };
        // The speaker has another working directory than this process.
        let directory = Some(source.resolve("."));
        Ok(Self {
            file: Some(source.path.display().to_string()),
            directory,
            text: source.text.to_string(),
        })
    }
}

impl AddedPeers {
    /// None yet, beside the configuration that a speaker starts with.
    pub(crate) fn new(definitions: Arc<Definitions>) -> Self {
        Self { definitions, files: Vec::new() }
    }

    /// Reads every peer of `file`. Each replaces an added peer of the same address, but may not
    /// have that of a `configured` one.
    pub(crate) fn add(
        &self,
        file: PeerFile,
        configured: &BTreeSet<PeerAddress>,
    ) -> Result<Addition> {
        let Definitions { context, groups } = &*self.definitions;
        let mut source = Source::new(Path::new(file.file.as_deref().unwrap_or("text")), &file.text);
        source.directory = file.directory.unwrap_or_else(|| groups.directory.clone());

        let (peers, warnings) = {
            let (configuration, document) = (table::document(groups)?, table::document(&source)?);
            let mut tables = peer_tables(&source, &document)?;
            for table in &tables {
                let place = peer::place(table)?;
                let address = peer::address(place)?;
                if configured.contains(&address) {
                    return Err(place.error(format!(
                        "peer {address} is in {}; change it there, and run `bgp reload`",
                        groups.path.display()
                    )));
                }
            }
            read(&mut tables, &group_tables(groups, &configuration)?, context)?
        };

        let addresses: BTreeSet<_> = peers.iter().map(|peer| peer.address.clone()).collect();
        let mut next = self.clone();
        next.forget(&addresses);
        let kept: usize = next.files.iter().map(|(source, _)| source.text.len()).sum();
        if (kept + source.text.len()) as u64 > MAX_FILE_LEN {
            let cause = format!(
                "the files of the added peers would be over the limit of {} MiB; remove some \
                 peers, or move them into the configuration",
                MAX_FILE_LEN >> 20
            );
            return Err(LoadError::without_excerpt(&source.path, None, cause));
        }
        next.files.push((Arc::new(source), addresses));
        Ok(Addition { peers, warnings, next })
    }

    /// Reads every added peer again beside a `new` configuration. A peer that the configuration
    /// now has itself is no longer an added one.
    pub(crate) fn reload(&self, new: &Loaded) -> Result<Addition> {
        let mut next = Self { definitions: new.definitions.clone(), files: self.files.clone() };
        let (mut peers, mut warnings) = (Vec::new(), Vec::new());
        if self.files.is_empty() {
            return Ok(Addition { peers, warnings, next });
        }
        next.forget(&new.config.peers.iter().map(|peer| peer.address.clone()).collect());
        let Definitions { context, groups } = &*new.definitions;
        let configuration = table::document(groups)?;
        let groups = group_tables(groups, &configuration)?;
        for (source, addresses) in &next.files {
            let document = table::document(source)?;
            for table in peer_tables(source, &document)? {
                let address = peer::address(peer::place(&table)?)?;
                if !addresses.contains(&address) {
                    continue;
                }
                let (peer, doubts) = read(&mut [table], &groups, context).map_err(|error| {
                    error.with_note(&format!(
                        "peer {address} was added with `bgp add-peer`, and the new configuration \
                         must still suit it; otherwise first replace it, or run `bgp remove-peer \
                         {address}`"
                    ))
                })?;
                peers.extend(peer);
                warnings.extend(doubts);
            }
        }
        Ok(Addition { peers, warnings, next })
    }

    /// Forgets those of these peers that were added, and each file that has no peer left.
    pub(crate) fn forget(&mut self, gone: &BTreeSet<PeerAddress>) {
        self.files.retain_mut(|(_, addresses)| {
            addresses.retain(|address| !gone.contains(address));
            !addresses.is_empty()
        });
    }
}

/// The groups of a configuration, which were checked when it was loaded.
fn group_tables<'a>(source: &'a Source, document: &'a DeTable<'a>) -> Result<Named<Table<'a>>> {
    Named::read(&Table::new(source, document, 0..0, TOP)?, "group", GROUP, |_, group| Ok(group))
}

/// The tables of a file of peers, which has at least one and nothing else.
fn peer_tables<'a>(source: &'a Source, document: &'a DeTable<'a>) -> Result<Vec<Table<'a>>> {
    let strays = document.iter().filter(|(word, _)| ADDED.find(word.get_ref()).is_none());
    if let Some((word, value)) = strays.min_by_key(|(word, _)| word.span().start) {
        let (key, is_table) = (word.get_ref(), |value: &DeValue<'_>| value.is_table());
        let items = value.get_ref().as_array().map_or(&[][..], |items| &items[..]);
        let has_tables = is_table(value.get_ref()) || items.iter().any(|it| is_table(it.get_ref()));
        let message = match (PEER.find(key), TOP.find(key)) {
            (Some(_), top) if top.is_none() || !has_tables => {
                format!("{key:?} stands before the first table; put a line [[peer]] above it")
            }
            (_, Some(_)) => format!(
                "only [[peer]] tables can be added; put {key:?} in the speaker's configuration, \
                 and run `bgp reload`"
            ),
            _ => format!("{key:?} is unknown; this file holds only [[peer]] tables"),
        };
        return Err(source.key_error(word.span(), message));
    }
    let top = Table::new(source, document, 0..0, ADDED)?;
    let tables = top.tables("peer", PEER)?;
    if tables.is_empty() {
        return Err(top.error("there is no peer in it; write a [[peer]] table for each"));
    }
    Ok(tables)
}

/// Reads peers, and checks them as the speaker would if its configuration held them.
fn read<'a>(
    tables: &mut [Table<'a>],
    groups: &Named<Table<'a>>,
    context: &Context,
) -> Result<(Vec<PeerConfig>, Vec<Warning>)> {
    let (mut config, mut doubts) = (context.speaker.clone(), Vec::new());
    for table in &mut *tables {
        peer::inherit(table, groups)?;
        let peer = peer::read(table, context)?;
        doubts.extend(peer::doubts(table, &peer, context));
        config.peers.push(peer);
    }
    let place = |error: &ConfigError| match error.item {
        ConfigItem::Peer(index) => tables[index].place_of(error.key),
        // The rest has passed before, so only the number of peers can be at fault.
        _ => tables[tables.len() - 1].place_of(error.key),
    };
    config.validate().map_err(|error| place(&error).error(error))?;
    doubts.extend(config.warnings().into_iter().map(|doubt| (place(&doubt), doubt.message)));
    doubts.sort_by_key(|(place, _)| place.span.start);
    Ok((config.peers, doubts.into_iter().map(|(place, text)| place.warning(text)).collect()))
}
