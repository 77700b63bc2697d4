//! A network for scenarios about links: our host with a cable of its own to each of two neighbours.
//!
//! Cable N is `eN` here and `eth0` there. It has 10.0.N.0/24, 2001:db8:N::/64 and fe80::/64, in
//! which we are 1 and the neighbour is 2.

use anyhow::Result;

use super::neighbor::{BIRD_TIMERS, OUR_ASN, our_config};
use crate::daemon::Family::{Ipv4, Ipv6};
use crate::daemon::{Bird, Family, Ours};
use crate::lab::{Host, Lab};

/// Our loopback addresses, which the neighbours can reach.
pub(super) const LOOPBACKS: [&str; 2] = ["192.0.2.1", "2001:db8::1"];

pub(super) struct Uplinks {
    pub(super) near: Host,
    far: [Host; 2],
}

/// One session with the neighbour at the end of a cable.
#[derive(Clone, Copy)]
pub(super) struct Session {
    pub(super) cable: u8,
    pub(super) over: Transport,
    pub(super) asn: u32,
    pub(super) families: &'static [Family],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Transport {
    Ipv4,
    Ipv6,
    LinkLocal,
}

impl Uplinks {
    pub(super) fn new(lab: &Lab) -> Result<Uplinks> {
        let (near, far) =
            (lab.bare_host("near")?, [lab.bare_host("far1")?, lab.bare_host("far2")?]);
        near.ip(&LOOPBACKS.map(|address| format!("address add {address} dev lo")).join("\n"))?;
        for (cable, far) in (1..).zip(&far) {
            let name = format!("e{cable}");
            near.unplugged_link(&name, far, "eth0")?;
            near.ip(&plug_in(&name, cable, 1))?;
            far.ip(&plug_in_far_end(cable))?;
        }
        Ok(Uplinks { near, far })
    }

    pub(super) fn far(&self, cable: u8) -> &Host {
        &self.far[usize::from(cable - 1)]
    }

    /// Takes the far end down, so that ours loses its carrier and keeps its addresses.
    pub(super) fn cut(&self, cable: u8) -> Result<()> {
        self.far(cable).ip("link set dev eth0 down\naddress flush dev eth0").map(drop)
    }

    pub(super) fn restore(&self, cable: u8) -> Result<()> {
        self.far(cable).ip(&plug_in_far_end(cable)).map(drop)
    }

    /// Starts our speaker. `config` is all but its AS and router id.
    pub(super) fn ours(&self, config: &str) -> Result<Ours> {
        Ours::start(&self.near, &our_config(config))
    }

    /// Starts BIRD at the end of the sessions' cable. It puts what it learns into its kernel.
    pub(super) fn bird(&self, sessions: &[Session], options: &str, channels: &str) -> Result<Bird> {
        let cable = sessions[0].cable;
        let mut config = format!("router id 10.0.{cable}.2;\n{}", Bird::kernel(&[Ipv4, Ipv6]));
        for session in sessions {
            config += &format!(
                "protocol bgp {{
                   local as {}; neighbor {} as {OUR_ASN}; interface \"eth0\"; direct;
                   {BIRD_TIMERS} {options} {}
                 }}\n",
                session.asn,
                session.address(1),
                Bird::channels(session.families, channels)
            );
        }
        Bird::start(self.far(cable), &[Ipv4, Ipv6], &config)
    }
}

impl Session {
    /// An external session for IPv4 over IPv4.
    pub(super) fn ipv4(cable: u8) -> Session {
        Session { cable, over: Transport::Ipv4, asn: OUR_ASN + u32::from(cable), families: &[Ipv4] }
    }

    /// An external session for IPv6 over IPv6.
    pub(super) fn ipv6(cable: u8) -> Session {
        Session { over: Transport::Ipv6, families: &[Ipv6], ..Session::ipv4(cable) }
    }

    /// [`Session::ipv4`] and [`Session::ipv6`].
    pub(super) fn pair(cable: u8) -> [Session; 2] {
        [Session::ipv4(cable), Session::ipv6(cable)]
    }

    /// The neighbour, as our configuration and our commands name it.
    pub(super) fn name(self) -> String {
        match self.over {
            Transport::LinkLocal => format!("{}%e{}", self.address(2), self.cable),
            _ => self.address(2),
        }
    }

    /// Our `[[peer]]` table, with this import policy and further `keys`.
    pub(super) fn peer(self, import: &str, keys: &str) -> String {
        let families: Vec<_> = self.families.iter().map(|family| family.name()).collect();
        format!(
            "[[peer]]\naddress = '{}'\nasn = {}\nfamilies = {families:?}\n\
             import = '{import}'\nexport = 'accept'\n{keys}\n",
            self.name(),
            self.asn
        )
    }

    fn address(self, end: u8) -> String {
        match self.over {
            Transport::Ipv4 => format!("10.0.{}.{end}", self.cable),
            Transport::Ipv6 => format!("2001:db8:{}::{end}", self.cable),
            Transport::LinkLocal => format!("fe80::{end}"),
        }
    }
}

/// Our `[[peer]]` tables for sessions that accept everything.
pub(super) fn peers(sessions: &[Session]) -> String {
    sessions.iter().map(|session| session.peer("accept", "")).collect()
}

/// The policy `prefer`, which makes a neighbour's paths the best.
pub(super) const PREFER: &str =
    "[[policy]]\nname = 'prefer'\n[[policy.rule]]\nset-local-pref = 200\naction = 'accept'\n";

fn plug_in(name: &str, cable: u8, end: u8) -> String {
    format!(
        "link set dev {name} addrgenmode none
         link set dev {name} up
         address add 10.0.{cable}.{end}/24 dev {name}
         address add 2001:db8:{cable}::{end}/64 dev {name} nodad
         address add fe80::{end}/64 dev {name} nodad"
    )
}

fn plug_in_far_end(cable: u8) -> String {
    let [ipv4, ipv6] = LOOPBACKS;
    format!(
        "{}\nroute add {ipv4} via 10.0.{cable}.1\nroute add {ipv6} via fe80::1 dev eth0",
        plug_in("eth0", cable, 2)
    )
}
