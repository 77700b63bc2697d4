//! An RPKI cache that a speaker fetches records from, and its address.

use alloc::format;
use alloc::string::{String, ToString};
use core::fmt;
use core::net::{IpAddr, SocketAddr};
use core::str::FromStr;

use bgp_fsm::rtr::ClientConfig;
use bgp_wire::ParseError;
use bgp_wire::rtr::Version;

use super::{ConfigError, ConfigItem};

/// The most caches of one speaker.
pub const MAX_CACHES: usize = 16;

/// The longest name that the DNS can hold.
const MAX_NAME_LEN: usize = 253;

/// An RPKI cache. A speaker that has one asks its driver for
/// [`Action::ConnectCache`](crate::Action::ConnectCache).
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct CacheConfig {
    /// Where it listens. No two caches have the same.
    pub address: CacheAddress,
    /// The address to dial from.
    pub local_address: Option<IpAddr>,
    /// The highest version of RTR to speak. The default is 2.
    #[cfg_attr(feature = "serde", serde(default = "default_max_version"))]
    pub max_version: Version,
}

/// An address or a host name, with a port: `192.0.2.1:3323`, `[2001:db8::1]:3323` or
/// `rpki.example.net:3323`. Text without a port has [`CacheAddress::DEFAULT_PORT`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(into = "String", try_from = "String")
)]
pub struct CacheAddress {
    /// An address in its usual form, or a name in lower case.
    host: String,
    port: u16,
}

impl CacheConfig {
    /// The cache at this address.
    pub fn new(address: impl Into<CacheAddress>) -> Self {
        Self { address: address.into(), local_address: None, max_version: default_max_version() }
    }

    pub(crate) fn client(&self) -> ClientConfig {
        let mut client = ClientConfig::default();
        client.max_version = self.max_version;
        (client.max_vrps, client.max_aspas, client.max_providers) =
            (crate::MAX_VRPS, crate::MAX_ASPAS, crate::MAX_PROVIDERS);
        client
    }

    /// The key at fault and what is wrong with it, given the caches before this one.
    fn fault(&self, earlier: &[Self]) -> Option<(&'static str, String)> {
        let remote = self.address.socket_addr();
        if earlier.len() >= MAX_CACHES {
            Some(("address", format!("a speaker may have at most {MAX_CACHES} caches")))
        } else if earlier.iter().any(|other| other.address == self.address) {
            Some(("address", "it is given twice; keep one".into()))
        } else if self.address.port == 0 {
            Some(("address", "port 0 cannot be dialled; give the port that it listens on".into()))
        } else if remote.zip(self.local_address).is_some_and(|(a, b)| a.is_ipv4() != b.is_ipv4()) {
            Some(("local-address", "local-address must be of the same IP version".into()))
        } else {
            None
        }
    }
}

/// Checks a speaker's caches, and reports the first fault.
pub(super) fn check_caches(caches: &[CacheConfig]) -> Result<(), ConfigError> {
    for (index, cache) in caches.iter().enumerate() {
        if let Some((key, text)) = cache.fault(&caches[..index]) {
            let message = format!("cache {}: {text}", cache.address);
            return Err(ConfigError { item: ConfigItem::Cache(index), key, message });
        }
    }
    Ok(())
}

fn default_max_version() -> Version {
    Version::V2
}

impl CacheAddress {
    /// The port that IANA has assigned to RTR.
    pub const DEFAULT_PORT: u16 = 323;

    /// The host's name, or its address as text.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// What to dial, or `None` if the host is a name that has to be looked up.
    pub fn socket_addr(&self) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.host.parse().ok()?, self.port))
    }
}

impl From<SocketAddr> for CacheAddress {
    fn from(address: SocketAddr) -> Self {
        Self { host: address.ip().to_canonical().to_string(), port: address.port() }
    }
}

impl FromStr for CacheAddress {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let wrong = |advice| ParseError::new(text, "the address of a cache", advice);
        if text.contains('%') {
            return Err(wrong("it cannot name an interface; give a global address or a host name"));
        }
        let bare = text.strip_prefix('[').and_then(|it| it.strip_suffix(']')).unwrap_or(text);
        let without_port = bare.parse().map(|ip| SocketAddr::new(ip, Self::DEFAULT_PORT));
        if let Ok(address) = text.parse::<SocketAddr>().or(without_port) {
            return Ok(address.into());
        }
        let (name, port) = match text.rsplit_once(':') {
            Some((name, port)) => (name, port.parse().ok()),
            None => (text, Some(Self::DEFAULT_PORT)),
        };
        let port = port.filter(|_| is_host_name(name)).ok_or_else(|| {
            wrong("write a host and a port, as in 192.0.2.1:3323, [2001:db8::1]:3323 or rpki.example.net:3323")
        })?;
        Ok(Self { host: name.to_ascii_lowercase(), port })
    }
}

/// A name that ends in a number is a mistyped address (RFC 1123 §2.1).
fn is_host_name(name: &str) -> bool {
    let is_letter = |it: u8| it.is_ascii_alphanumeric() || it == b'-' || it == b'_';
    let mut labels = name.strip_suffix('.').unwrap_or(name).split('.');
    name.len() <= MAX_NAME_LEN
        && labels.clone().all(|label| !label.is_empty() && label.bytes().all(is_letter))
        && labels.next_back().is_some_and(|last| !last.bytes().all(|it| it.is_ascii_digit()))
}

impl fmt::Display for CacheAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.socket_addr() {
            Some(address) => address.fmt(f),
            None => f.pad(&format!("{}:{}", self.host, self.port)),
        }
    }
}

impl From<CacheAddress> for String {
    fn from(address: CacheAddress) -> Self {
        address.to_string()
    }
}

impl TryFrom<String> for CacheAddress {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, ParseError> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_has_one_spelling_and_a_default_port() {
        for (text, expected) in [
            ("192.0.2.1", Some("192.0.2.1:323")),
            ("2001:DB8::1", Some("[2001:db8::1]:323")),
            ("[::1]", Some("[::1]:323")),
            ("[::1]:8282", Some("[::1]:8282")),
            ("RPKI.example.net:3323", Some("rpki.example.net:3323")),
            ("localhost", Some("localhost:323")),
            ("192.0.2.300:323", None),
            ("192.0.2.1:65536", None),
            ("tcp://rpki:323", None),
            ("[fe80::1%2]:323", None),
            (":323", None),
        ] {
            let parsed = text.parse::<CacheAddress>().ok().map(String::from);
            assert_eq!(parsed.as_deref(), expected, "{text}");
        }
    }
}
