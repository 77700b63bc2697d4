//! Changing the settings of a running peer, and ending only the sessions that must end.

use core::net::Ipv4Addr;

use bgp_wire::{Asn, FamilySet, Notification};

use super::{Core, Retry};
use crate::link::Link;
use crate::open::{Offer, RestartState};
use crate::{CloseReason, Grouping, Identity, SessionConfig, Time};

/// One session, as far as a change of settings cares.
enum Scope<'a> {
    AllFamilies,
    Group { families: &'a FamilySet, dialled: bool },
}

impl SessionConfig {
    fn keeps(&self, new: &Self, scope: Scope<'_>) -> bool {
        let (old_families, new_families) = match scope {
            Scope::AllFamilies => (&self.families, &new.families),
            Scope::Group { families, dialled } if self.keeps_group(new, families, dialled) => {
                (families, families)
            }
            Scope::Group { .. } => return false,
        };
        let open = |config, families| {
            let identity = &Identity::new(Asn(0), Ipv4Addr::UNSPECIFIED);
            Offer { identity, config, restart: &RestartState::default(), families, redirect: None }
                .open()
        };
        let requires_grouping = |config: &Self| {
            config
                .multisession
                .as_ref()
                .is_some_and(|multisession| multisession.grouping == Grouping::Required)
        };
        // A check that has become stricter can only be made on a new OPEN.
        let is_stricter = new.strict_role && !self.strict_role
            || requires_grouping(new) && !requires_grouping(self);
        (self.remote_asn, self.port) == (new.remote_asn, new.port)
            && !is_stricter
            && open(self, old_families) == open(new, new_families)
    }

    /// A group that has gained a family keeps its session, and the newcomer gets its own.
    fn keeps_group(&self, new: &Self, families: &FamilySet, dialled: bool) -> bool {
        let (Some(before), Some(after)) = (&self.multisession, &new.multisession) else {
            return false;
        };
        let is_bound_by_groups =
            before.groups != after.groups && (dialled || !after.groups.is_empty());
        families.is_subset(&new.families)
            && (!is_bound_by_groups || new.groups().iter().any(|group| families.is_subset(group)))
    }
}

impl Core {
    pub(super) fn resets(&self, identity: &Identity, config: &SessionConfig) -> FamilySet {
        let ending = self
            .links
            .iter()
            .filter(|link| link.is_established() && !self.keeps(link, identity, config));
        ending.filter_map(Link::negotiated).flat_map(|terms| terms.families.iter()).collect()
    }

    pub(super) fn reconfigure(&mut self, now: Time, identity: Identity, config: SessionConfig) {
        if (&identity, &config) == (&self.identity, &self.config) {
            return;
        }
        while let Some(index) =
            self.links.iter().position(|link| !self.keeps(link, &identity, &config))
        {
            let link = self.links.remove(index);
            let mut notification = Notification::configuration_change();
            if !self.comes_back(&link, &identity, &config) {
                notification = Notification::hard_reset(notification);
            }
            self.end_with(now, link, CloseReason::sent(notification, ""), Retry::Now);
        }
        self.records.set_families(now, &config.families);
        self.records.forgive(&config.families);
        for link in &mut self.links {
            link.apply(&identity, &config);
            if link.claim().is_none() {
                link.subject = config.families.clone();
            }
        }
        self.legacy &= config.multisession.is_some();
        self.refuses_capabilities = false;
        (self.identity, self.config) = (identity, config);
        self.dial(now);
    }

    fn keeps(&self, link: &Link, identity: &Identity, new: &SessionConfig) -> bool {
        let scope = match link.negotiated() {
            Some(terms) if terms.multisession => {
                Scope::Group { families: &terms.families, dialled: link.is_dialled() }
            }
            Some(_) => Scope::AllFamilies,
            // Nothing has been said on this one, and nothing was decided for it.
            None if !link.is_dialled() && link.ours.is_none() => return true,
            None if self.config.groups() != new.groups() || link.is_dialled() && new.passive => {
                return false;
            }
            None => Scope::AllFamilies,
        };
        identity.router_id == self.identity.router_id
            && self.keeps_ases(link, identity, new)
            && self.config.keeps(new, scope)
    }

    /// Whether our OPEN would give the same AS, to a neighbour of the same kind.
    fn keeps_ases(&self, link: &Link, identity: &Identity, new: &SessionConfig) -> bool {
        let Some(terms) = link.negotiated() else {
            let own_asn = new.own_asn(identity, self.presumed_relation(identity, new));
            return link
                .ours
                .as_ref()
                .map_or(identity.asn == self.identity.asn, |ours| ours.asn() == own_asn);
        };
        identity.relation(terms.remote_asn) == terms.relation
            && new.own_asn(identity, terms.relation) == terms.local_asn
            && new.check_remote(identity, terms.remote_asn).is_ok()
    }

    /// Whether a session will follow this one that tells the neighbour what to do with our stale
    /// routes. If none will, they must go now (RFC 8538 §5.1).
    fn comes_back(&self, link: &Link, identity: &Identity, new: &SessionConfig) -> bool {
        let loses_family = link.negotiated().is_some_and(|terms| {
            if terms.multisession {
                !terms.families.is_subset(&new.families)
            } else {
                !terms.families.intersects(&new.families)
            }
        });
        !loses_family
            && new.graceful_restart.is_some()
            && new.remote_asn == self.config.remote_asn
            && self.keeps_ases(link, identity, new)
    }
}
