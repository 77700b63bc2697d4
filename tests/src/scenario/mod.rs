//! A network and what happens to it, as plain data.
//!
//! Every value of these types is a legal scenario that must converge: whatever could make it
//! invalid or make it oscillate is repaired where it becomes a configuration. So the shrinker may
//! drop any element or field, and a saved scenario does not depend on the generator.

mod address;
mod backbone;
mod configure;
mod dice;
mod edge;
mod harmless;
mod network;
mod origination;
mod own_as;
mod policy;
mod route;
mod rpki;
mod steps;

use bgp_rib::LinkLocalForm;
use bgp_wire::Family;
use serde::{Deserialize, Serialize};

pub(crate) use address::{asn, label_owner, router_id};
pub(crate) use dice::Dice;
pub use edge::EdgeScenario;
pub(crate) use policy::PolicyKind;
pub(crate) use route::{Route, target};
pub(crate) use rpki::{CacheFault, RecordSet};

/// Gives a type what the shrinker needs: it is read from JSON, and anything missing is default.
macro_rules! data {
    ($(#[$meta:meta])* $visibility:vis struct $($rest:tt)*) => {
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        $(#[$meta])* $visibility struct $($rest)*
    };
    ($(#[$meta:meta])* $visibility:vis enum $($rest:tt)*) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        $(#[$meta])* $visibility enum $($rest)*
    };
}
pub(crate) use data;

data! {
    /// A network, and the rounds of faults and changes that it goes through.
    pub struct Scenario {
        /// Seeds the simulator.
        pub(crate) seed: u64,
        pub(crate) network: Network,
        /// Changes that must move no route. Each is made while the network is at rest.
        pub(crate) harmless: Vec<Step>,
        /// After each, the network is healed, must converge, and is checked.
        pub(crate) rounds: Vec<Vec<Step>>,
    }
}

data! {
    pub(crate) struct Network {
        pub(crate) routers: Vec<Router>,
        pub(crate) sessions: Vec<Session>,
        /// Every AS gives tagged routes a lower LOCAL_PREF as they enter.
        pub(crate) demote_tagged: bool,
        /// The reflectors of one tier of one AS share a cluster id.
        pub(crate) shared_clusters: bool,
        /// The AS whose router is a route server, if it has only one.
        pub(crate) route_server: Option<u8>,
        /// The ASes in which two route targets have each other's meaning. Their borders translate.
        pub(crate) swap_targets: Vec<u8>,
        /// Sessions carry the AIGP attribute, but for those of VRFs and those that refuse it.
        pub(crate) aigp: bool,
        /// Each peer has an export policy of its own, so that no two share their encoding.
        pub(crate) unshared: bool,
        /// The records of each RPKI cache.
        pub(crate) caches: Vec<RecordSet>,
        /// The ASes that are members of one confederation.
        pub(crate) members: Vec<u8>,
    }
}

data! {
    pub(crate) struct Router {
        pub(crate) id: u8,
        pub(crate) asn: u8,
        /// Within an AS, a router reflects for its peers of a greater tier.
        pub(crate) tier: u8,
        /// It is no speaker, but a script that can send malformed messages.
        pub(crate) script: bool,
        pub(crate) lag_ms: u8,
        pub(crate) end_of_rib: Marker,
        /// Its labels outlive a restart.
        pub(crate) state_file: bool,
        pub(crate) track_next_hops: bool,
        pub(crate) routes: Vec<Route>,
        pub(crate) vrfs: Vec<Vrf>,
        pub(crate) redistribute: Vec<(Family, Family)>,
        pub(crate) aggregates: Vec<origination::Summary>,
        pub(crate) rpki: Option<rpki::Validation>,
    }
}

data! {
    /// When a router sends End-of-RIB. One that never does has no graceful restart.
    pub(crate) enum Marker {
        #[default]
        Prompt,
        Late,
        Never,
    }
}

data! {
    pub(crate) struct Vrf {
        pub(crate) id: u8,
        pub(crate) import: Vec<u8>,
        pub(crate) export: Vec<u8>,
        pub(crate) multicast: bool,
        /// Other routers may use its distinguisher too.
        pub(crate) shared_rd: bool,
        pub(crate) label: u8,
        pub(crate) imports_no_tagged: bool,
        pub(crate) exports_no_tagged: bool,
        /// Both its policies reject invalid routes instead.
        pub(crate) no_invalid: bool,
    }
}

data! {
    pub(crate) struct Session {
        pub(crate) ends: [End; 2],
        /// What both ends offer.
        pub(crate) families: Vec<Family>,
        pub(crate) transport: Transport,
        pub(crate) password: bool,
        pub(crate) roles: Roles,
        pub(crate) delay_ms: u8,
        pub(crate) jitter_ms: u8,
        /// Of each pipe. Zero is the default.
        pub(crate) capacity: u16,
        /// The longest read. Zero is no limit.
        pub(crate) split: u8,
        /// The most that a dial comes late.
        pub(crate) dial_jitter_s: u8,
        pub(crate) translation: Translation,
        /// The routers that show the other end a local AS.
        pub(crate) local_asn_at: Vec<u8>,
    }
}

data! {
    /// Which policies translate route targets, where the two ASes differ in them.
    pub(crate) enum Translation {
        #[default]
        OnExport,
        OnImport,
        AtFirstEnd,
    }
}

data! {
    pub(crate) enum Transport {
        #[default]
        Lan4,
        Lan6,
        Loopback4,
        Loopback6,
        LinkLocal,
        Unnumbered,
    }
}

data! {
    pub(crate) enum Roles {
        #[default]
        None,
        FirstIsProvider,
        Peers,
    }
}

data! {
    /// One router's settings for a session.
    pub(crate) struct End {
        pub(crate) router: u8,
        /// The peer is not in the configuration, until the network is healed.
        pub(crate) removed: bool,
        /// What only this end offers.
        pub(crate) extra_families: Vec<Family>,
        /// The RTC families of the session that this end does not have.
        pub(crate) refused: Vec<Family>,
        pub(crate) passive: bool,
        pub(crate) range: bool,
        pub(crate) hold: Hold,
        pub(crate) delay_open: bool,
        pub(crate) no_extended_next_hop: bool,
        /// A script then has two-octet AS numbers too.
        pub(crate) short_messages: bool,
        pub(crate) add_path_send: bool,
        pub(crate) add_path_receive: bool,
        pub(crate) restart: Restart,
        pub(crate) multisession: Grouping,
        pub(crate) reset_on_family_error: bool,
        pub(crate) import: PolicyKind,
        pub(crate) export: PolicyKind,
        pub(crate) import_check: rpki::Check,
        pub(crate) export_check: rpki::Check,
        pub(crate) rpki_community: bool,
        pub(crate) next_hop: NextHopKind,
        pub(crate) link_local_form: LinkLocalForm,
        pub(crate) vrf: Option<u8>,
        /// It is lifted when the network is healed.
        pub(crate) max_prefixes: Option<u8>,
        pub(crate) enforce_first_as: bool,
        pub(crate) interval_s: u8,
        pub(crate) default_membership: bool,
        pub(crate) rtc_wait_s: u8,
        pub(crate) no_aigp: bool,
        pub(crate) outside_sr_domain: bool,
        pub(crate) site_of_origin: Option<u8>,
        pub(crate) origination: origination::Origination,
        pub(crate) own_as: own_as::OwnAs,
    }
}

data! {
    pub(crate) enum Hold {
        #[default]
        Usual,
        Short,
        Zero,
    }
}

data! {
    pub(crate) enum Restart {
        #[default]
        Off,
        Plain,
        WithNotification,
    }
}

data! {
    pub(crate) enum Grouping {
        #[default]
        SingleSession,
        PerFamily,
        ByAfi,
        Together,
        Never,
        Redirect,
        /// The RTC families have one session, and the others another.
        RtcApart,
    }
}

data! {
    pub(crate) enum NextHopKind {
        #[default]
        Auto,
        Own,
        Unchanged,
        Ipv4,
        Ipv6,
    }
}

data! {
    pub(crate) struct Step {
        /// How long the network runs before it.
        pub(crate) wait_ms: u32,
        /// Who acts.
        pub(crate) router: u8,
        /// The peer that it concerns.
        pub(crate) peer: u8,
        /// The only family that it concerns.
        pub(crate) family: Option<Family>,
        pub(crate) act: Act,
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum Act {
    #[default]
    Wait,
    Cut,
    Refuse,
    Stall,
    ResetTcp,
    Heal,
    Crash,
    PowerOff,
    StopForRestart,
    Shutdown,
    Restart,
    RestartGracefully {
        forwarding: bool,
    },
    Reset,
    Refresh,
    Resend,
    Disable,
    Enable,
    Drain,
    /// From a script, these two are UPDATEs.
    Announce(Route),
    Withdraw(Route),
    Retract(Route),
    SetEnd(End),
    SetRoutes(Vec<Route>),
    SetVrfs(Vec<Vrf>),
    SetRedistribution(Vec<(Family, Family)>),
    SetAggregates(Vec<origination::Summary>),
    /// These five change the network, and every router is reloaded.
    SetFamilies(Vec<Family>),
    SetTier(u8),
    ToggleTracking,
    ToggleSharedClusters,
    ToggleRouteServer,
    /// One end is reloaded with the step's family, and the other end after the step's wait.
    AddFamily,
    /// The same for a new session.
    AddSession(Box<Session>),
    /// The cost to the peer's addresses.
    SetCost(Option<u8>),
    SetValidation(Option<rpki::Validation>),
    /// The operator gives the router these RPKI records, or takes theirs back.
    Supply(Option<RecordSet>),
    /// These two concern the cache with this number.
    SetRecords(u8, RecordSet),
    FailCache(u8, CacheFault),
    /// A script opens a new session, and may never send End-of-RIB.
    Connect {
        end_of_rib: bool,
    },
    /// A script announces a route with one octet changed, counted from the message's type.
    Corrupt {
        route: Route,
        offset: u16,
        xor: u8,
    },
}

impl Scenario {
    pub(crate) fn of_seed(seed: u64) -> Self {
        let mut generator = network::Generator::new(seed);
        let mut network = generator.network();
        let harmless = generator.harmless(&mut network);
        let rounds = generator.rounds(&network);
        Self { seed, network, harmless, rounds }
    }
}

impl Router {
    /// Whether each VPN destination that it originates is its own, and goes wherever it is sent.
    pub(crate) fn is_regular(&self) -> bool {
        self.routes.iter().all(Route::is_regular)
            && self.vrfs.iter().all(|vrf| !vrf.shared_rd)
            && self.aggregates.iter().all(|summary| summary.route.is_regular())
    }
}

impl Act {
    /// As [`Router::is_regular`].
    pub(crate) fn is_regular(&self) -> bool {
        match self {
            Self::Announce(route) => route.is_regular(),
            Self::SetRoutes(routes) => routes.iter().all(Route::is_regular),
            Self::SetAggregates(all) => all.iter().all(|summary| summary.route.is_regular()),
            Self::SetVrfs(vrfs) => vrfs.iter().all(|vrf| !vrf.shared_rd),
            _ => *self != Self::Drain,
        }
    }
}

impl Network {
    pub(crate) fn router(&self, id: u8) -> Option<&Router> {
        self.routers.iter().find(|router| router.id == id)
    }

    /// Each session of a router, with its own end and then the peer's.
    pub(crate) fn sessions_of(&self, id: u8) -> impl Iterator<Item = (&Session, &End, &End)> {
        self.sessions.iter().filter_map(move |session| match &session.ends {
            [own, other] | [other, own] if own.router == id => Some((session, own, other)),
            _ => None,
        })
    }

    pub(crate) fn session(&self, id: u8, peer: u8) -> Option<(&Session, &End, &End)> {
        self.sessions_of(id).find(|(_, _, other)| other.router == peer)
    }

    /// A session, and the index of the end that is router `id`'s.
    pub(crate) fn session_mut(&mut self, id: u8, peer: u8) -> Option<(&mut Session, usize)> {
        self.sessions.iter_mut().find_map(|session| {
            let routers = session.ends.each_ref().map(|end| end.router);
            let side = [[id, peer], [peer, id]].iter().position(|pair| *pair == routers)?;
            Some((session, side))
        })
    }

    /// Whether a router's only session is an external one, so that it gives no transit.
    pub(crate) fn is_stub(&self, router: &Router) -> bool {
        let mut peers = self.sessions_of(router.id).map(|(_, _, other)| self.router(other.router));
        peers.next().flatten().is_some_and(|peer| peer.asn != router.asn) && peers.next().is_none()
    }

    /// Drops what names something that is not there, or names it twice.
    pub(crate) fn repair(&mut self) {
        let mut ids = std::collections::BTreeSet::new();
        self.routers.retain(|router| ids.insert(router.id));
        let mut pairs = std::collections::BTreeSet::new();
        for session in std::mem::take(&mut self.sessions) {
            let [a, b] = session.ends.each_ref().map(|end| self.router(end.router));
            let Some((a, b)) = a.zip(b).filter(|(a, b)| a.id != b.id) else { continue };
            // A script inside an AS could set any LOCAL_PREF, and so keep it from converging.
            let allowed = !(a.script || b.script) || a.script != b.script && a.asn != b.asn;
            if allowed && pairs.insert((a.id.min(b.id), a.id.max(b.id))) {
                self.sessions.push(session);
            }
        }
    }
}
