//! The peers of `bgp add-peer`: `[[peer]]` tables that are read beside a running configuration.
//!
//! Their text is kept, and is read again beside each new configuration. That is how an added peer
//! follows a change to the group or the policy that it names.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bgp_rib::{ConfigItem, PeerAddress, PeerConfig};
use serde::{Deserialize, Serialize};

use super::definitions::Definitions;
use super::document::Document;
use super::document::parse::Parser;
use super::error::{LoadError, Result, Warning};
use super::faults::Faults;
use super::named::Named;
use super::peer;
use super::schema::{ADDED, GROUP, PEER, TOP};
use super::source::{MAX_FILE_LEN, Source};
use super::speaker::Loaded;
use super::table::Table;
use super::verdict;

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

    /// What the configuration in force defines.
    pub(crate) fn definitions(&self) -> Arc<Definitions> {
        Arc::clone(&self.definitions)
    }

    /// Reads every peer of `file`. Each replaces an added peer of the same address, but may not
    /// have that of a `configured` one.
    pub(crate) fn add(
        &self,
        file: PeerFile,
        configured: &BTreeSet<PeerAddress>,
    ) -> Result<Addition> {
        let Definitions { file: own, has_includes, .. } = &*self.definitions;
        let mut source = Source::new(Path::new(file.file.as_deref().unwrap_or("text")), &file.text);
        source.directory = file.directory.unwrap_or_else(|| own.directory.clone());
        let (peers, warnings) = read(&source, &self.definitions, |table| {
            let place = peer::place(table)?;
            let address = peer::address(place)?;
            if !configured.contains(&address) {
                return Ok(true);
            }
            let others = if *has_includes { " or a file that it includes" } else { "" };
            Err(place.error(format!(
                "peer {address} is in {}{others}; change it there, and run `bgp reload`",
                own.path.display()
            )))
        })?;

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
        for (source, addresses) in &next.files {
            let is_kept =
                |table: &Table<'_>| Ok(addresses.contains(&peer::address(peer::place(table)?)?));
            let (kept, doubts) = read(source, &new.definitions, is_kept).map_err(|error| {
                // The line at fault may be a group's, so the peer is found by halving their number.
                let all = Vec::from_iter(addresses);
                let passes = |last: &&PeerAddress| {
                    let is_early = |table: &Table<'_>| {
                        Ok(is_kept(table)? && peer::address(peer::place(table)?)? <= **last)
                    };
                    read(source, &new.definitions, is_early).is_ok()
                };
                let address = all[all.partition_point(passes).min(all.len() - 1)];
                error.with_note(&format!(
                    "peer {address} was added with `bgp add-peer`, and the new configuration \
                     must still suit it; otherwise first replace it, or run `bgp remove-peer \
                     {address}`"
                ))
            })?;
            peers.extend(kept);
            warnings.extend(doubts);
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

/// The top level of a file of peers, which has at least one and nothing else.
fn top_level<'a>(document: &'a Document, faults: &'a Faults) -> Result<Table<'a>> {
    let source = &document.source;
    let mut entries = document.root.entries().iter();
    if let Some([word, value]) = entries.find(|[word, _]| ADDED.find(word.text(source)).is_none()) {
        let key = word.text(source);
        let has_tables = !value.items().is_empty() && value.holds_tables();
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
    let top = Table::root(document, ADDED, faults)?;
    if top.tables("peer", PEER)?.is_empty() && !top.has_lost(&["peer"]) {
        return Err(top.error("there is no peer in it; write a [[peer]] table for each"));
    }
    Ok(top)
}

/// Reads the peers of a file that are `wanted`, and checks them as the speaker would if its
/// configuration held them.
fn read(
    source: &Source,
    definitions: &Definitions,
    wanted: impl Fn(&Table<'_>) -> Result<bool>,
) -> Result<(Vec<PeerConfig>, Vec<Warning>)> {
    let (faults, context) = (Faults::default(), &definitions.context);
    let read = || {
        let mut parser = Parser::new(&faults);
        let document = parser.parse(source.clone())?;
        parser.finish()?;
        let top = top_level(&document, &faults)?;
        for table in top.tables("peer", PEER)? {
            if table.attempt(|| wanted(&table))? == Some(false) {
                table.value().node().set_aside();
            }
        }
        // A mistake sets values aside, which must not outlast this reading.
        let groups = definitions.groups.clone();
        let groups = match groups.is_empty() {
            true => Named::none(GROUP),
            false => {
                Named::read(&Table::top(&groups, &faults)?, "group", GROUP, |_, group| Ok(group))?
            }
        };
        let mut config = context.speaker.clone();
        let tables;
        (tables, config.peers) = peer::read_all(&top, &groups, context)?;
        let table_of = |item| match item {
            ConfigItem::Peer(index) => tables[index].clone(),
            // The rest has passed before, so only the number of peers can be at fault.
            _ => top.clone(),
        };
        verdict::note_faults(&config, context, table_of, false)?;
        let mut doubts = Vec::new();
        for (table, peer) in tables.iter().zip(&config.peers) {
            doubts.extend(peer::doubts(table, peer, context));
        }
        let warnings = config.warnings().into_iter();
        doubts.extend(warnings.map(|it| (table_of(it.item).place_of(it.key), it.message)));
        doubts.sort_by_key(|(place, _)| place.span.start);
        Ok((config.peers, doubts.into_iter().map(|(place, text)| place.warning(text)).collect()))
    };
    let result = read();
    faults.conclude(result)
}
