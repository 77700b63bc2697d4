//! Works out the import and export rules of one session from the configuration and the host.

use bgp_fsm::Relation;
use bgp_wire::{Afi, Family, Role, Safi};

use crate::config::{Config, LimitAction, LimitCount};
use crate::export::{Audience, ExportRules, NextHopRules, PeerKind, Recipient, RpkiExport};
use crate::host::Host;
use crate::import::ImportRules;
use crate::own_as::{PathExport, PathImport};
use crate::policy::{Classifier, Filter, SharedPolicy, Variables};
use crate::rib::Neighbor;
use crate::rpki::Claims;
use crate::sessions::{Peer, Session};
use crate::tracking::TrackingRules;

/// Everything that the rules of a session follow from.
#[derive(Clone, Copy)]
pub(crate) struct Settings<'a> {
    pub(crate) speaker: &'a Config,
    pub(crate) host: &'a Host,
    pub(crate) peer: &'a Peer,
    pub(crate) session: &'a Session,
}

impl Settings<'_> {
    /// The peer as the source of routes.
    pub(crate) fn neighbor(self) -> Neighbor {
        let Session { endpoints, negotiated, .. } = self.session;
        Neighbor {
            name: self.peer.address().clone(),
            address: endpoints.remote.ip(),
            asn: negotiated.remote_asn,
            router_id: negotiated.remote_id,
            external: self.is_external(),
            member: negotiated.relation == Relation::Member,
            client: self.peer.config().route_reflector_client,
            role: self.role(Family::IPV4_UNICAST),
        }
    }

    /// The peer as the one that routes go to.
    pub(crate) fn recipient(self) -> Recipient {
        let Session { endpoints, negotiated, .. } = self.session;
        Recipient {
            peer: self.peer.id(),
            address: endpoints.remote.ip(),
            asn: negotiated.remote_asn,
            router_id: negotiated.remote_id,
            default_membership: self.peer.config().is_asked_for_everything(),
            interval: self.peer.config().advertisement_interval,
        }
    }

    pub(crate) fn import(self, family: Family) -> ImportRules {
        let (speaker, config) = (self.speaker, self.peer.config());
        let filter = self.filter(&config.import);
        let reading = filter.as_ref().filter(|_| speaker.rpki.is_some()).map(Filter::reading);
        let reading = reading.unwrap_or_default();
        let is_of_first_origin = filter.as_ref().is_none_or(Filter::tests_first_origin);
        ImportRules {
            family,
            path: PathImport::new(speaker, config, self.session.negotiated.relation),
            router_id: speaker.router_id,
            cluster_id: speaker.cluster(),
            peer_asn: self.session.negotiated.remote_asn,
            remote: self.session.endpoints.remote.ip(),
            link: self.host.link(&self.session.endpoints),
            classes: Classifier::new(filter.as_ref(), family)
                .with_states(reading, is_of_first_origin),
            reading,
            claims: match speaker.rpki {
                None => Claims::Unread,
                Some(_) if self.is_external() && !config.rpki_community => Claims::Dropped,
                Some(_) => Claims::Trusted,
            },
            filter,
            role: self.role(family),
            enforce_first_as: config.enforce_first_as,
            multihop: config.is_multihop(),
            draining: self.peer.is_draining(),
            vrf: config.vrf.clone(),
            site: config.site_of_origin.filter(|_| !family.is_rtc()),
            aigp: config.aigp,
            in_sr_domain: config.prefix_sid && config.vrf.is_none(),
            tracking: self.tracking(family),
            most_accepted: config
                .limit(family)
                .filter(|it| (it.action, it.count) == (LimitAction::Block, LimitCount::Accepted))
                .map(|limit| limit.most),
        }
    }

    pub(crate) fn export(self, family: Family) -> ExportRules {
        let (speaker, config) = (self.speaker, self.peer.config());
        let Session { endpoints, negotiated, .. } = self.session;
        let filter = self.filter(&config.export);
        let kind = match self.is_external() {
            true if config.route_server_client => PeerKind::RouteServerClient,
            true => PeerKind::External,
            false if negotiated.relation == Relation::Member => PeerKind::Member,
            false if config.route_reflector_client => PeerKind::ReflectorClient,
            false => PeerKind::Internal,
        };
        let path = PathExport::new(speaker, config, negotiated.relation, negotiated.remote_asn);
        let local_asn = path.shown_asn();
        let rpki = match speaker.rpki {
            Some(_) => RpkiExport::new(filter.as_ref(), path.naming(), config.rpki_community),
            None => RpkiExport::default(),
        };
        ExportRules {
            family,
            path,
            router_id: speaker.router_id,
            cluster_id: speaker.cluster(),
            kind,
            audience: filter.as_ref().filter(|filter| filter.is_custom()).map(|filter| Audience {
                asn: negotiated.remote_asn,
                vrf: config.vrf.clone(),
                peer: filter.reads_peer().then(|| (config.address.clone(), endpoints.remote.ip())),
            }),
            // A membership's origin AS decides how it is reflected.
            classes: match family.is_rtc() {
                true => Classifier::None,
                false => rpki.classes(filter.as_ref(), family),
            },
            rpki,
            filter,
            shared: config
                .export
                .as_ref()
                .and_then(|filter| SharedPolicy::new(filter, local_asn, negotiated.remote_asn)),
            role: self.role(family),
            draining: self.peer.is_draining(),
            in_vrf: config.vrf.is_some(),
            site: config.site_of_origin.filter(|_| !family.is_rtc()),
            aigp: config.aigp,
            in_sr_domain: config.prefix_sid && config.vrf.is_none(),
            next_hop: NextHopRules {
                family,
                kind,
                setting: config.next_hop,
                own_addresses: family.is_labeled().then(|| self.host.addresses()),
                link_local_form: config.link_local_form,
                link: self.host.link(endpoints),
                multihop: config.is_multihop(),
                ipv6_next_hop: !family.takes_extended_next_hop()
                    || negotiated.extended_next_hop.contains(family),
            },
            best_paths: config.add_path_best.filter(|_| negotiated.encode_context(family).add_path),
            max_labels: negotiated.max_labels(family),
            encoding: negotiated.encode_context(family),
        }
    }

    /// Whether the peer is outside our AS and our confederation.
    fn is_external(self) -> bool {
        self.session.negotiated.relation == Relation::External
    }

    fn tracking(self, family: Family) -> TrackingRules {
        let (is_unicast, in_vrf) = (family.safi == Safi::UNICAST, self.peer.config().vrf.is_some());
        let selects = match is_unicast {
            true => self.speaker.track_next_hops,
            false => self.speaker.track_vpn_next_hops && (family.is_labeled() || family.is_vpn()),
        };
        let forwards = is_unicast && !in_vrf;
        let is_mirrored = self.host.is_mirrored() && (selects || forwards);
        TrackingRules { selects, forwards, is_ipv6: family.afi == Afi::IPV6, is_mirrored, in_vrf }
    }

    /// RFC 8212: only a peer in our AS or our confederation is trusted by default.
    fn filter(self, configured: &Option<Filter>) -> Option<Filter> {
        let Session { endpoints, negotiated, .. } = self.session;
        let variables = Variables {
            peer_asn: negotiated.remote_asn,
            peer_address: Some(endpoints.remote.ip()),
        };
        let bound = configured.clone().map(|filter| filter.bind(variables));
        bound.or((!self.is_external()).then_some(Filter::Accept))
    }

    /// RFC 9234 §5: OTC is for the unicast families of external sessions.
    fn role(self, family: Family) -> Option<Role> {
        self.peer
            .config()
            .session
            .role
            .filter(|_| family.safi == Safi::UNICAST && self.is_external())
    }
}
