//! The members of the exchange, and what the routing registry says of them.

use std::fs;
use std::net::{IpAddr, Ipv4Addr};

use anyhow::Result;
use ipnet::IpNet;
use serde_json::{Value, json};

use crate::lab::Host;

/// The route server's AS and the last part of its addresses, as in the example.
pub(super) const SERVER_ASN: u32 = 64500;
pub(super) const SERVER_HOST: u8 = 1;

/// How many customers there are that each buy from several members.
const SHARED_CUSTOMERS: u8 = 6;

/// The IP version of a session, and of its routes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    V4,
    V6,
}

/// A member, by the last part of its addresses.
#[derive(Clone, Copy)]
pub(super) struct Member(u8);

impl Version {
    pub(super) const BOTH: [Self; 2] = [Self::V4, Self::V6];

    /// An address on the exchange's LAN.
    pub(super) fn address(self, host: u8) -> IpAddr {
        parse(&self.choose(format!("192.0.2.{host}"), format!("2001:db8::{host}")))
    }

    pub(super) fn choose<T>(self, v4: T, v6: T) -> T {
        if self == Self::V4 { v4 } else { v6 }
    }
}

impl Member {
    pub(super) fn all() -> impl ExactSizeIterator<Item = Self> + Clone {
        (11..47).map(Self)
    }

    pub(super) fn host(self) -> u8 {
        self.0
    }

    /// Every fourth has four octets.
    pub(super) fn asn(self) -> u32 {
        u32::from(self.0) + if self.0.is_multiple_of(4) { 200_000 } else { 1000 }
    }

    /// The order of these differs from that of the addresses, so a wrong tie-break shows.
    pub(super) fn router_id(self) -> Ipv4Addr {
        Ipv4Addr::new(10, 0, self.0.wrapping_mul(37), self.0)
    }

    pub(super) fn own_space(self, version: Version) -> IpNet {
        parse(&version.choose(format!("40.{}.0.0/16", self.0), format!("2a00:{}::/32", self.0)))
    }

    /// The AS and the addresses of a customer that it shares with other members.
    pub(super) fn customer(self, version: Version) -> (u32, IpNet) {
        let n = self.0 % SHARED_CUSTOMERS;
        let space = version.choose(format!("50.{n}.0.0/16"), format!("2a01:{n}::/32"));
        (3000 + u32::from(n), parse(&space))
    }

    /// Its entry in the registry allows any prefix, so only the other filters stop what it announces.
    pub(super) fn is_careless(self) -> bool {
        self.0.is_multiple_of(5)
    }

    pub(super) fn as_set(self) -> String {
        format!("AS-MEMBER{}", self.asn())
    }

    /// Writes its lists into `directory` as `bgpq4 -j` prints them. Both route servers read these.
    pub(super) fn write_lists(self, host: &Host, directory: &str) -> Result<()> {
        fs::create_dir_all(host.path(directory))?;
        let write = |list: &str, json: Value| {
            host.write(
                &format!("{directory}/{}.{list}.json", self.as_set()),
                &format!("{json:#}\n"),
            )
        };
        write("origins", json!({ "asn_list": [self.asn(), self.customer(Version::V4).0] }))?;
        for version in Version::BOTH {
            let spaces = match self.is_careless() {
                true => vec![parse(version.choose("0.0.0.0/0", "::/0"))],
                false => vec![self.own_space(version), self.customer(version).1],
            };
            let entry = |space: &IpNet| json!({ "prefix": space.to_string(), "exact": false, "less-equal": space.max_prefix_len() });
            let entries: Vec<_> = spaces.iter().map(entry).collect();
            write(version.choose("ipv4", "ipv6"), json!({ "prefix_list": entries }))?;
        }
        Ok(())
    }
}

pub(super) fn parse<T: std::str::FromStr<Err: std::fmt::Debug>>(text: &str) -> T {
    text.parse().expect("this task writes only valid addresses")
}
