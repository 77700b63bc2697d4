//! Finding the settings that cannot work, before a session tries them.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use bgp_wire::{Asn, FamilySet};

use super::{Confederation, Grouping, Identity, Multisession, Relation, RemoteAsn, SessionConfig};

/// A setting that cannot work. It prints the cause and the cure.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct ConfigError {
    key: &'static str,
    message: String,
}

impl ConfigError {
    /// The setting at fault, as a configuration file spells it: `hold-time`, `groups`.
    pub fn key(&self) -> &'static str {
        self.key
    }
}

/// Returns an error for `key` unless the condition holds.
macro_rules! require {
    ($condition:expr, $key:literal, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(ConfigError { key: $key, message: format!($($message)+) });
        }
    };
}

const SECOND: Duration = Duration::from_secs(1);

impl Identity {
    /// Checks that a neighbour can accept an OPEN with this AS and BGP Identifier.
    pub fn validate(&self) -> Result<(), ConfigError> {
        require!(self.asn != Asn(0), "asn", "AS 0 is reserved (RFC 7607); use your own AS number");
        require!(
            self.asn != Asn::TRANS,
            "asn",
            "AS 23456 stands in for four-octet numbers (RFC 6793); use your own"
        );
        require!(
            !self.router_id.is_unspecified(),
            "router-id",
            "the router id must not be 0.0.0.0 (RFC 6286)"
        );
        let Some(Confederation { id, members }) = &self.confederation else { return Ok(()) };
        for &asn in members.iter().chain([id]) {
            require!(
                !is_reserved(asn),
                "confederation",
                "AS {asn} is reserved: give a real AS number"
            );
        }
        require!(
            *id != self.asn && !members.contains(id),
            "confederation",
            "AS {id} is the confederation's id, so it cannot be a member AS too: give asn and members other numbers, such as private ones"
        );
        require!(
            members.len() <= Confederation::MAX_MEMBERS,
            "confederation",
            "there are more than {} members: list only those that this speaker has sessions with",
            Confederation::MAX_MEMBERS
        );
        Ok(())
    }
}

impl SessionConfig {
    /// The most families of one neighbour: as many as one capability can list.
    const MAX_FAMILIES: usize = 63;

    /// Checks the settings for the speaker that `identity` names.
    pub fn validate(&self, identity: &Identity) -> Result<(), ConfigError> {
        let local_asn = identity.asn;
        if let RemoteAsn::Exact(asn) = self.remote_asn {
            require!(
                !is_reserved(asn),
                "asn",
                "AS {asn} is reserved: give the peer's real AS number"
            );
        }
        require!(self.port != 0, "port", "port 0 cannot be dialled: use 1 to 65535");
        require!(
            self.role.is_none() || !self.remote_asn.is_internal(local_asn),
            "role",
            "a role is for external peers only: remove it from this internal peer"
        );
        require!(
            !self.strict_role || self.role.is_some(),
            "strict-role",
            "strict-role needs a role: add one"
        );
        self.validate_own_as(identity)?;
        self.validate_families()?;
        self.validate_timers()?;
        self.multisession
            .as_ref()
            .map_or(Ok(()), |multisession| multisession.validate(&self.families))
    }

    fn validate_own_as(&self, identity: &Identity) -> Result<(), ConfigError> {
        let relation = self.relation(identity);
        require!(
            identity.confederation_id().is_none_or(|id| self.remote_asn != id.into()),
            "asn",
            "AS {} is our confederation's id: give the peer's member AS",
            self.remote_asn
        );
        require!(
            self.role.is_none() || relation != Some(Relation::Member),
            "role",
            "a role is for peers outside the confederation only (RFC 9234 §5): remove it from this member"
        );
        let Some(asn) = self.local_asn.map(|local| local.asn) else { return Ok(()) };
        require!(!is_reserved(asn), "local-asn", "AS {asn} is reserved: give a real AS number");
        require!(
            relation.is_none_or(|it| it == Relation::External),
            "local-asn",
            "local-asn is for peers outside our AS and our confederation only: remove it from this one"
        );
        require!(
            asn != identity.confederation_id().unwrap_or(identity.asn),
            "local-asn",
            "AS {asn} is the one that this peer knows us by anyway: remove local-asn"
        );
        require!(
            self.remote_asn != asn.into(),
            "local-asn",
            "AS {asn} is the peer's own, which would make the session internal: give local-asn the AS that the peer expects of us"
        );
        Ok(())
    }

    fn validate_families(&self) -> Result<(), ConfigError> {
        let (families, most) = (&self.families, Self::MAX_FAMILIES);
        require!(
            !families.is_empty(),
            "families",
            "a peer needs at least one family, such as \"ipv4-unicast\""
        );
        require!(
            families.len() <= most,
            "families",
            "a peer can have at most {most} families: remove some"
        );
        for rtc in families.iter().filter(|family| family.is_rtc()) {
            let governed: FamilySet = rtc.governed_families().collect();
            let names: Vec<_> = governed.iter().map(|family| format!("\"{family}\"")).collect();
            require!(
                governed.intersects(families),
                "families",
                "\"{rtc}\" needs {} in families",
                names.join(" or ")
            );
        }
        for family in self.extended_next_hop.iter() {
            require!(
                family.takes_extended_next_hop(),
                "extended-next-hop",
                "extended-next-hop is for IPv4 and VPN-IPv4 prefixes only: remove \"{family}\""
            );
        }
        Ok(())
    }

    fn validate_timers(&self) -> Result<(), ConfigError> {
        let hold = self.hold_time;
        require!(
            hold.subsec_nanos() == 0 && matches!(hold.as_secs(), 0 | 3..=65535),
            "hold-time",
            "a hold time of {hold:?} cannot be offered: use 0 for none, or 3 to 65535 whole seconds"
        );
        require!(
            !self.connect_retry.is_zero(),
            "connect-retry",
            "connect-retry of 0 would dial without pause: use 1 second or more"
        );
        if let Some(keepalive) = self.keepalive.filter(|_| !hold.is_zero()) {
            require!(
                (SECOND..hold).contains(&keepalive),
                "keepalive",
                "keepalive must be at least 1s and less than the hold time of {hold:?}"
            );
        }
        if let Some(send_hold) = self.send_hold_time {
            require!(
                send_hold.is_zero() || send_hold > hold,
                "send-hold-time",
                "send-hold-time must be longer than the hold time of {hold:?}, or 0 for none"
            );
        }
        require!(
            self.delay_open.is_none_or(|delay| delay < crate::OPEN_WAIT),
            "delay-open",
            "a peer waits only {:?} for an OPEN: use a shorter delay-open",
            crate::OPEN_WAIT
        );
        require!(
            self.graceful_restart
                .as_ref()
                .is_none_or(|restart| restart.restart_time <= SECOND * 4095),
            "restart-time",
            "the restart time does not fit in an OPEN: use at most 4095 seconds"
        );
        Ok(())
    }
}

impl Multisession {
    fn validate(&self, families: &FamilySet) -> Result<(), ConfigError> {
        let mut seen = FamilySet::new();
        for group in &self.groups {
            require!(
                !group.is_empty(),
                "groups",
                "a group is empty: name a family in it, or remove it"
            );
            require!(
                group.len() == 1 || self.grouping != Grouping::Off,
                "groups",
                "grouping is \"off\", so {group} cannot share a session: split the group"
            );
            for family in group.iter() {
                require!(
                    families.contains(family),
                    "groups",
                    "\"{family}\" is in a group but not in families: add it there"
                );
                require!(
                    seen.insert(family),
                    "groups",
                    "\"{family}\" is in two groups: keep it in one"
                );
            }
        }
        let groups = self.partition(families);
        for &(family, port) in &self.redirect {
            require!(
                families.contains(family),
                "redirect",
                "\"{family}\" is redirected but not in families: add it there"
            );
            require!(
                port != 0,
                "redirect",
                "\"{family}\" cannot be redirected to port 0: use 1 to 65535"
            );
            for &(other, other_port) in &self.redirect {
                let together =
                    groups.iter().any(|group| group.contains(family) && group.contains(other));
                require!(
                    !together || port == other_port,
                    "redirect",
                    "\"{family}\" and \"{other}\" share a session: give them one port, or separate groups"
                );
            }
        }
        require!(
            !self.require_redirect || !self.redirect.is_empty(),
            "require-redirect",
            "require-redirect needs a redirect: add one, or remove this key"
        );
        Ok(())
    }
}

fn is_reserved(asn: Asn) -> bool {
    asn == Asn(0) || asn == Asn::TRANS
}
