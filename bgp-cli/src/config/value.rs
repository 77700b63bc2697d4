//! One value of the file, read as whichever type its key wants.
//!
//! Every scalar is read through its text, so `65000` and `"65000"` are the same, and a single item
//! stands for a list of one.

use std::borrow::Cow;
use std::fmt::Display;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use bgp_wire::{Family, FamilySet, Ipv4Prefix, Ipv6Prefix, ParseError};
use ipnet::IpNet;

use super::document::{Kind, Node};
use super::error::{LoadError, Result, Span};
use super::memory;
use super::source::{Place, Source};

/// The longest time that any key takes.
const MAX_DURATION: Duration = Duration::from_secs(30 * 24 * 3600);

/// Reads a time such as `90`, `90s`, `1.5 min` or `500ms`. A bare number is in seconds.
pub(crate) fn parse_duration(text: &str) -> std::result::Result<Duration, String> {
    let lower = text.trim().to_lowercase();
    let (number, unit) = lower.split_at(lower.find(char::is_alphabetic).unwrap_or(lower.len()));
    let milliseconds = match unit {
        "ms" => Some(1.0),
        "" | "s" | "sec" | "second" | "seconds" => Some(1e3),
        "m" | "min" | "minute" | "minutes" => Some(60e3),
        "h" | "hour" | "hours" => Some(3600e3),
        _ => None,
    };
    let product = milliseconds.zip(number.trim().parse::<f64>().ok()).map(|(unit, n)| unit * n);
    let duration =
        product.filter(|&ms| ms >= 0.0).map(|ms| Duration::from_millis(ms.round() as u64));
    duration.filter(|&duration| duration <= MAX_DURATION).ok_or_else(|| {
        format!(
            "{text:?} is not a time of up to 30 days: write seconds, as in 90, or \"500ms\", \
             \"90s\", \"2m\" or \"1h\""
        )
    })
}

/// A prefix without host bits. An address alone is a host route.
pub(crate) fn ip_prefix(text: &str) -> std::result::Result<IpNet, ParseError> {
    Ok(if text.contains(':') {
        IpNet::V6(text.parse::<Ipv6Prefix>()?.into())
    } else {
        IpNet::V4(text.parse::<Ipv4Prefix>()?.into())
    })
}

/// The words of a list that is written in one piece, with commas or spaces between them.
pub(super) fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty())
}

/// A value with its key and its place.
#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    source: &'a Source,
    key: &'static str,
    value: &'a Node,
}

impl<'a> Value<'a> {
    pub(super) fn new(source: &'a Source, key: &'static str, value: &'a Node) -> Self {
        Self { source, key, value }
    }

    pub(super) fn key(self) -> &'static str {
        self.key
    }

    /// The file that the value stands in.
    pub(super) fn source(self) -> &'a Source {
        self.source
    }

    pub(super) fn span(self) -> Span {
        self.value.span()
    }

    pub(super) fn place(self) -> Place<'a> {
        Place { source: self.source, span: self.span() }
    }

    /// Where a key of this value is, if this is a table that has it.
    pub(super) fn place_within(self, key: &str) -> Option<Place<'a>> {
        let found =
            self.entries()?.find(|(word, _)| word.replace('_', "-").eq_ignore_ascii_case(key));
        found.map(|(_, value)| value.place())
    }

    pub(super) fn error(self, message: impl Display) -> LoadError {
        let error = self.source.error(self.span(), format!("{}: {message}", self.key));
        // A stand-in for a faulty value stands nowhere.
        if self.span().is_empty() { error.consequence().last_in_table() } else { error }
    }

    /// A quoted string, exactly as it is.
    pub(super) fn as_string(self) -> Option<&'a str> {
        (self.value.kind() == Kind::String).then(|| self.value.text(self.source))
    }

    /// The text of a scalar, with any spaces around it.
    fn raw_text(self) -> Result<Cow<'a, str>> {
        let text = self.value.text(self.source);
        match self.value.kind() {
            Kind::Integer { radix } => {
                let number = i128::from_str_radix(text, radix.into());
                Ok(number.map_or(text.into(), |number| number.to_string().into()))
            }
            Kind::String | Kind::Boolean | Kind::Bare => Ok(text.into()),
            Kind::List | Kind::Tables => Err(self.error("it takes one value, not a list")),
            Kind::Table(_) => Err(self.error("it takes a value, not a table")),
        }
    }

    pub(super) fn text(self) -> Result<String> {
        self.raw_text().map(|text| text.trim().to_owned())
    }

    /// Text that something is called by.
    pub(super) fn name(self) -> Result<String> {
        let name = self.text()?;
        let fits = (1..=255).contains(&name.len());
        if fits { Ok(name) } else { Err(self.error("a name has 1 to 255 bytes")) }
    }

    /// A path, made absolute.
    pub(super) fn path(self) -> Result<PathBuf> {
        match self.text()?.as_str() {
            "" => Err(self.error("it is empty; give a path, or leave the key out")),
            _ if self.value.kind() == Kind::Boolean => {
                Err(self.error("give a path in quotes, or leave the key out"))
            }
            path => Ok(self.source.resolve(path)),
        }
    }

    /// The content of the file that this names.
    pub(super) fn file(self, limit: u64) -> Result<Source> {
        self.file_at(&self.path()?, limit)
    }

    /// The content of one of the files that this stands for.
    pub(super) fn file_at(self, path: &Path, limit: u64) -> Result<Source> {
        Source::open(path, limit).map_err(|error| match error.line() {
            _ if error.is_fatal() => error,
            Some(_) => error,
            None => self.error(format!("{}: {}", error.path().display(), error.message())),
        })
    }

    pub(super) fn parse<T: FromStr<Err: Display>>(self) -> Result<T> {
        self.parse_with(str::parse)
    }

    pub(super) fn parse_with<T, E: Display>(
        self,
        parse: impl FnOnce(&str) -> std::result::Result<T, E>,
    ) -> Result<T> {
        parse(self.raw_text()?.trim()).map_err(|error| self.error(error))
    }

    pub(super) fn number<T: FromStr + PartialOrd + Display>(
        self,
        range: RangeInclusive<T>,
    ) -> Result<T> {
        self.parse_with(|text| {
            let number = text.parse().ok().filter(|number| range.contains(number));
            number.ok_or_else(|| {
                format!("{text:?} is not a whole number from {} to {}", range.start(), range.end())
            })
        })
    }

    pub(super) fn duration(self) -> Result<Duration> {
        self.parse_with(parse_duration)
    }

    pub(super) fn address(self) -> Result<IpAddr> {
        self.parse_with(|text| {
            let address = text.parse::<IpAddr>().map(|address| address.to_canonical());
            address.map_err(|_| {
                format!("{text:?} is not an IP address, such as \"192.0.2.1\" or \"2001:db8::1\"")
            })
        })
    }

    /// An interface's name, in which `*` may stand for any text. What could never match is refused.
    pub(super) fn interface(self) -> Result<String> {
        let name = self.text()?;
        let cure = if name.is_empty() || name.contains(['/', ':']) || self.address().is_ok() {
            "write one such as \"eth0\""
        } else if words(&name).ne([name.as_str()]) {
            "give each name quotes of its own, as in [\"eth0\", \"eth1\"]"
        } else if name.contains(['?', '[', '^', '$', '|', '\\']) {
            "the only wildcard is *, as in \"eth*\""
        } else {
            return Ok(name);
        };
        Err(self.error(format!("{name:?} is not an interface's name; {cure}")))
    }

    /// One of some words, in any case.
    pub(super) fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Result<T> {
        self.parse_with(|text| {
            let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
            found.map(|&(_, choice)| choice).ok_or_else(|| {
                let words: Vec<_> = choices.iter().map(|(word, _)| format!("{word:?}")).collect();
                format!("{text:?} is not one of {}", words.join(", "))
            })
        })
    }

    pub(super) fn flag(self) -> Result<bool> {
        self.as_flag().ok_or_else(|| self.error("write true or false"))
    }

    /// For a key that takes a flag or something else.
    pub(super) fn as_flag(self) -> Option<bool> {
        match self.value.text(self.source).trim().to_lowercase().as_str() {
            "true" | "yes" | "on" => Some(true),
            "false" | "no" | "off" | "none" => Some(false),
            _ => None,
        }
    }

    pub(super) fn is_off(self) -> bool {
        self.as_flag() == Some(false)
    }

    /// For a key that takes any text, where `"off"` and `"none"` are just text.
    pub(super) fn is_false(self) -> bool {
        self.value.kind() == Kind::Boolean && self.is_off()
    }

    pub(super) fn is_list(self) -> bool {
        self.value.is_list()
    }

    pub(super) fn is_table(self) -> bool {
        self.value.is_table()
    }

    /// The items of a list, or else this value alone.
    pub(super) fn items(self) -> impl Iterator<Item = Self> {
        let items = self.value.items().iter().filter(|item| !item.is_set_aside());
        items.map(move |value| Self { value, ..self })
    }

    pub(super) fn list<T: FromStr<Err: Display>>(self) -> Result<Vec<T>> {
        self.make_room(self.value.items().len() * size_of::<T>())?;
        let mut all = Vec::with_capacity(self.value.items().len());
        for item in self.items() {
            memory::step(all.len())
                .map_err(|cause| self.source.limit_error(self.span().start, cause))?;
            all.push(item.parse()?);
        }
        Ok(all)
    }

    /// Fails unless there is memory for `bytes` that are to be built from this value.
    pub(super) fn make_room(self, bytes: usize) -> Result<()> {
        let fits = if bytes > memory::SMALL { memory::ensure(bytes) } else { Ok(()) };
        fits.map_err(|cause| self.source.limit_error(self.span().start, cause))
    }

    pub(super) fn families(self) -> Result<FamilySet> {
        self.items().map(Self::parse::<Family>).collect()
    }

    pub(super) fn node(self) -> &'a Node {
        self.value
    }

    /// Whether its mistake has been reported.
    pub(super) fn is_set_aside(self) -> bool {
        self.value.is_set_aside()
    }

    /// Hides the part of this value that `error` blames from later readers, and says if there was one.
    pub(super) fn set_aside(self, error: &LoadError) -> bool {
        error.culprit_in(&self.source.path).is_some_and(|span| self.value.set_aside_at(span))
    }

    /// The entries of a table whose keys are data.
    pub(super) fn entries(self) -> Option<impl Iterator<Item = (&'a str, Self)>> {
        let entries = self.value.entries().iter().filter(|[_, value]| !value.is_set_aside());
        let entries =
            entries.map(move |[word, value]| (word.text(self.source), Self { value, ..self }));
        self.is_table().then_some(entries)
    }
}
