//! `include`: the files that make up one configuration.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use super::document::Document;
use super::document::parse::Parser;
use super::error::{Result, Warning};
use super::faults::Faults;
use super::schema::TOP;
use super::source::{MAX_FILE_LEN, Source};
use super::value::Value;

/// How deep included files may include further ones.
const MAX_DEPTH: usize = 16;
/// The most files in one configuration: a few for each peer.
const MAX_FILES: usize = 100_000;

/// A configuration's own file, and then those that it includes, each before those that it includes itself.
pub(super) struct Files {
    pub(super) documents: Vec<Document>,
    pub(super) warnings: Vec<Warning>,
}

struct Search<'a> {
    parser: Parser<'a>,
    warnings: Vec<Warning>,
    /// The files that lead to the one being read, as they were named and as they really are.
    chain: Vec<(PathBuf, PathBuf)>,
    seen: BTreeSet<PathBuf>,
    bytes: u64,
}

pub(super) fn read(source: Source, faults: &Faults) -> Result<Files> {
    let (warnings, chain, seen) = Default::default();
    let bytes = source.text.len() as u64;
    let mut search = Search { parser: Parser::new(faults), warnings, chain, seen, bytes };
    let real = fs::canonicalize(&source.path).unwrap_or_else(|_| source.path.clone());
    let documents = search.follow(source, real)?;
    search.parser.finish()?;
    Ok(Files { documents, warnings: search.warnings })
}

impl Search<'_> {
    fn follow(&mut self, source: Source, real: PathBuf) -> Result<Vec<Document>> {
        self.chain.push((source.path.clone(), real));
        let (document, mut all) = (self.parser.parse(source)?, Vec::new());
        for [key, list] in document.root.entries() {
            if TOP.find(key.text(&document.source)) != Some("include") {
                continue;
            }
            let list = Value::new(&document.source, "include", list);
            if list.is_set_aside() {
                self.parser.lose(list.error("it cannot be read").consequence())?;
                continue;
            }
            for item in list.items() {
                let paths =
                    self.paths(item).or_else(|e| self.parser.lose(e).map(|()| Vec::new()))?;
                for path in paths {
                    match self.open(item, &path) {
                        Ok(Some((source, real))) => all.extend(self.follow(source, real)?),
                        Ok(None) => {}
                        Err(error) => self.parser.lose(error)?,
                    }
                }
            }
        }
        self.chain.pop();
        all.insert(0, document);
        Ok(all)
    }

    /// The files that one item of `include` stands for, in the order of their names.
    fn paths(&mut self, item: Value<'_>) -> Result<Vec<PathBuf>> {
        item.path()?;
        let (text, directory) = (item.text()?, &item.source().directory);
        let (path, is_pattern) = (directory.join(&text), |it: &str| it.contains(['*', '?', '[']));
        if !is_pattern(&text) || path.exists() {
            return Ok(vec![path]);
        }
        // A disk that is not mounted must not pass for a directory without peers.
        let fixed = Path::new(&text).iter().take_while(|part| !is_pattern(&part.to_string_lossy()));
        let fixed = directory.join(PathBuf::from_iter(fixed));
        if let Err(error) = fs::read_dir(fixed.join(".")) {
            return Err(
                item.error(format!("the directory {} cannot be read: {error}", fixed.display()))
            );
        }
        let escaped = glob::Pattern::escape(&directory.to_string_lossy());
        let matches = glob::glob(&Path::new(&escaped).join(&text).to_string_lossy())
            .map_err(|error| item.error(format!("{text:?} is no pattern: {}", error.msg)))?;
        let own = self.chain.last().map(|(_, real)| real);
        let mut paths = Vec::new();
        for found in matches {
            let found = found.map_err(|error| {
                item.error(format!("{} cannot be read: {}", error.path().display(), error.error()))
            })?;
            let is_own = fs::canonicalize(&found).ok().as_ref() == own;
            if !is_own && !found.is_dir() && !is_hidden(&found, &path) {
                paths.push(found);
            }
            if paths.len() > MAX_FILES {
                return Err(item.error(too_many_files()).fatal());
            }
        }
        if paths.is_empty() {
            let doubt = format!("include: no file matches {}; check the pattern", path.display());
            self.warnings.push(item.place().warning(doubt));
        }
        Ok(paths)
    }

    /// A file's text and its real path, or `None` if it has been read already.
    fn open(&mut self, item: Value<'_>, path: &Path) -> Result<Option<(Source, PathBuf)>> {
        let name = path.display();
        let real = fs::canonicalize(path).map_err(|error| {
            item.error(format!("{name} cannot be read: {error}; create it, or correct the path"))
        })?;
        let chain = |start: usize| {
            let names = self.chain[start..].iter().map(|(named, _)| named.display().to_string());
            Vec::from_iter(names.chain([name.to_string()])).join(" includes ")
        };
        if let Some(start) = self.chain.iter().position(|(_, other)| *other == real) {
            return Err(
                item.error(format!("it is circular, as {}; remove one of these", chain(start)))
            );
        } else if self.seen.contains(&real) {
            return Ok(None);
        } else if self.chain.len() > MAX_DEPTH {
            return Err(item.error(format!(
                "{name} is nested too deep, over the limit of {MAX_DEPTH} files; include it from {}",
                self.chain[0].0.display()
            )));
        } else if real.is_dir() {
            let pattern = Path::new(&item.text()?).join("*.toml");
            return Err(
                item.error(format!("{name} is a directory; write {pattern:?} for its files"))
            );
        } else if !real.is_file() {
            return Err(
                item.error(format!("{name} is no regular file, so a reload could not read it"))
            );
        } else if self.seen.len() == MAX_FILES {
            return Err(item.error(too_many_files()).fatal());
        }
        self.seen.insert(real.clone());
        let source = item.file_at(path, MAX_FILE_LEN)?;
        // A generator that has failed leaves such a file, and its peers would go without a word.
        if source.text.trim().is_empty() {
            let doubt =
                format!("include: {name} is empty; if that is meant, put a # comment in it");
            self.warnings.push(item.place().warning(doubt));
        }
        self.bytes += source.text.len() as u64;
        if self.bytes > MAX_FILE_LEN {
            let cause = format!(
                "with {name} the configuration is over the limit of {} MiB; move long lists into \
                 the files of sets",
                MAX_FILE_LEN >> 20
            );
            return Err(item.error(cause).fatal());
        }
        Ok(Some((source, real)))
    }
}

/// As in a shell, only a dot in the pattern matches a name that begins with one. Editors and mounted
/// volumes keep copies under such names.
fn is_hidden(found: &Path, pattern: &Path) -> bool {
    let dotted = |path: &Path| {
        path.iter().filter(|part| *part != "." && part.as_encoded_bytes().starts_with(b".")).count()
    };
    dotted(found) > dotted(pattern)
}

fn too_many_files() -> String {
    format!("the configuration is over the limit of {MAX_FILES} files; join some")
}
