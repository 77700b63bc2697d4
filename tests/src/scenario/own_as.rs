//! Confederations, local ASes, and the ways in which sites that share an AS reach each other.
//!
//! What hides an AS from the check for loops is used only where a router passes nothing on.

use bgp_fsm::{Confederation, LocalAsn, RemoteAsn};
use bgp_rib::{AllowOwnAs, PeerConfig};
use bgp_wire::Asn;
use serde::{Deserialize, Serialize};

use super::{Act, Dice, End, Network, PolicyKind, Router, Session, Step, asn, data};

const CONFEDERATION_ID: Asn = Asn(100);
/// The local AS of a router is this plus the index of its AS.
const FIRST_LOCAL_ASN: u32 = 200;

data! {
    /// What an end does about AS numbers, apart from the one in its OPEN.
    pub(crate) struct OwnAs {
        pub(crate) allow: Allow,
        pub(crate) as_override: bool,
        pub(crate) no_prepend: bool,
        pub(crate) replace_as: bool,
        /// An external peer's AS is left to its OPEN.
        pub(crate) any_external: bool,
    }
}

data! {
    pub(crate) enum Allow {
        #[default]
        Never,
        Once,
        Origin,
    }
}

impl Network {
    pub(crate) fn is_member(&self, router: &Router) -> bool {
        !router.script && self.members.contains(&router.asn)
    }

    /// Whether two routers are in different member ASes of the confederation.
    pub(super) fn are_members(&self, a: &Router, b: &Router) -> bool {
        a.asn != b.asn && self.is_member(a) && self.is_member(b)
    }

    pub(super) fn confederation(&self, router: &Router) -> Option<Confederation> {
        let members = self.members.iter().copied().map(asn);
        self.is_member(router).then(|| Confederation::new(CONFEDERATION_ID, members))
    }

    /// Whether a stub takes the routes of another site of its AS by one of these settings.
    pub(super) fn takes_own_as(own: &End, provider: &End) -> bool {
        own.own_as.allow != Allow::Never || provider.own_as.as_override
    }

    pub(super) fn configure_own_as(
        &self,
        session: &Session,
        [own, other]: [&End; 2],
        peer: &mut PeerConfig,
    ) {
        let [router, remote] = [own, other].map(|end| self.router(end.router).expect("repaired"));
        if router.asn == remote.asn {
            return;
        }
        let is_outside = !self.are_members(router, remote);
        let local_asn = |it: &Router| {
            let has_one = is_outside && !it.script && session.local_asn_at.contains(&it.id);
            has_one.then_some(Asn(FIRST_LOCAL_ASN + u32::from(it.asn)))
        };
        let identifier = (is_outside && self.is_member(remote)).then_some(CONFEDERATION_ID);
        peer.session.remote_asn = match local_asn(remote).or(identifier) {
            _ if own.own_as.any_external => RemoteAsn::External,
            shown => shown.unwrap_or(asn(remote.asn)).into(),
        };
        let may_hide = is_outside && self.is_stub(remote);
        peer.session.local_asn = local_asn(router).map(|asn| {
            let mut local = LocalAsn::new(asn);
            local.no_prepend = own.own_as.no_prepend;
            local.replace_as = own.own_as.replace_as && may_hide;
            local
        });
        peer.as_override = own.own_as.as_override && may_hide;
        peer.allow_own_as = match own.own_as.allow {
            Allow::Once if self.is_stub(router) => AllowOwnAs::Times(1),
            Allow::Origin if self.is_stub(router) => AllowOwnAs::Origin,
            _ => AllowOwnAs::default(),
        };
    }
}

/// Adds these features to a seed's network. It has dice of its own, so the rest of the seed stays as it is.
pub(super) struct Generator {
    dice: Dice,
}

impl Generator {
    pub(super) fn new(seed: u64) -> Self {
        Self { dice: Dice::new(!seed) }
    }

    pub(super) fn extend(&mut self, network: &mut Network) {
        let dice = &mut self.dice;
        // Each provider's AS has a session with an earlier one, so the first few hang together.
        let providers = (0..4).take_while(|asn| network.routers.iter().any(|it| it.asn == *asn));
        let providers = providers.count() as u8;
        if providers > 1 && dice.percent(35) {
            network.members = (0..2 + dice.below(providers - 1)).collect();
        }
        let (local, any) = (dice.maybe(20, &[20, 60]), dice.maybe(20, &[30, 90]));
        let sharing = dice.maybe(70, &[Some(Allow::Never), Some(Allow::Once), Some(Allow::Origin)]);
        let shares_as = |id| network.router(id).is_some_and(|it| it.asn > 3 && network.is_stub(it));
        let sites: Vec<_> =
            network.routers.iter().map(|it| it.id).filter(|id| shares_as(*id)).collect();
        for session in &mut network.sessions {
            session.local_asn_at = dice.some(local, &session.ends.each_ref().map(|end| end.router));
            for OwnAs { no_prepend, replace_as, any_external, .. } in
                session.ends.iter_mut().map(|end| &mut end.own_as)
            {
                (*no_prepend, *replace_as) = (dice.percent(local), dice.percent(local));
                *any_external = dice.percent(any);
            }
            let [provider, site] = &mut session.ends;
            if let Some(allow) = sharing
                && provider.export == PolicyKind::StripPrivateAs
                && sites.contains(&site.router)
            {
                provider.export = PolicyKind::Accept;
                (provider.own_as.as_override, site.own_as.allow) = (allow == Allow::Never, allow);
            }
        }
    }

    /// Ends some rounds with a reload that changes no OPEN.
    pub(super) fn add_reloads(&mut self, network: &Network, rounds: &mut [Vec<Step>]) {
        let dice = &mut self.dice;
        let uses_any = |session: &&Session| {
            let [a, b] = &session.ends;
            !session.local_asn_at.is_empty() || Network::takes_own_as(b, a)
        };
        let sessions: Vec<_> = network.sessions.iter().filter(uses_any).collect();
        for steps in rounds.iter_mut().filter(|_| !sessions.is_empty()) {
            let (session, side) = (dice.pick(&sessions), usize::from(dice.below(2)));
            let mut end = session.ends[side].clone();
            end.own_as = OwnAs {
                allow: dice.maybe(50, &[Allow::Once, Allow::Origin]),
                as_override: dice.percent(50),
                no_prepend: dice.percent(50),
                replace_as: dice.percent(50),
                ..end.own_as
            };
            let (router, peer) = (end.router, session.ends[1 - side].router);
            steps.push(Step {
                wait_ms: dice.up_to(3000),
                router,
                peer,
                family: None,
                act: Act::SetEnd(end),
            });
        }
    }
}
