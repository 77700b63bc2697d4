//! A speaker has the records of its sources, and each of its routes has the states that those give it.
//!
//! Every route is validated from scratch against plain lists, by the words of RFC 6811 §2 and of
//! draft-ietf-sidrops-aspa-verification-28 §5. The other checkers run policies with these states.

use std::collections::BTreeSet;
use std::time::Duration;

use bgp_rib::policy::{Filter, PolicyRoute};
use bgp_rib::sim::NodeId;
use bgp_rib::{AspaState, OriginState, RouteView};
use bgp_wire::{Asn, AttributesBuf, ExtendedCommunity, Nlri, Role, Safi, SegmentKind, Vrp};

use super::snapshot::{Neighbor, is_eligible};
use super::{Checked, Snapshot};
use crate::Coverage;
use crate::world::World;

const CHECKER: &str = "rpki";

/// The records that a speaker should have in force.
pub(super) struct Expected {
    vrps: BTreeSet<Vrp>,
    /// Each customer with each of its providers.
    providers: BTreeSet<(Asn, Asn)>,
    has_source: bool,
}

/// A speaker has caught up with its caches.
pub(super) fn has_records(world: &World, node: NodeId) -> Checked {
    let (name, speaker) = (world.sim.name(node), world.sim.speaker(node));
    let (Some(expected), Some(status)) = (Expected::of(world, node), speaker.rpki()) else {
        return Ok(());
    };
    // A cache that it has not heard from since may yet turn out to have restarted.
    let since = world.caches.healed.map(|healed| healed + Duration::from_secs(1));
    for (cache, status) in speaker.caches() {
        ensure!(
            status.updated > since,
            "{name} has yet to hear from {}: {status:?}",
            cache.address
        );
    }
    let customers: BTreeSet<_> = expected.providers.iter().map(|(customer, _)| *customer).collect();
    let counts = (expected.vrps.len() as u64, customers.len() as u64, expected.has_source);
    let found =
        (status.counts.ipv4 + status.counts.ipv6, status.counts.aspas, !status.sources.is_empty());
    ensure!(found == counts, "{name} should have {counts:?} of records, and has {status:?}");
    for vrp in &expected.vrps {
        let has = speaker.covering_vrps(vrp.prefix()).iter().any(|(other, _)| other == vrp);
        ensure!(has, "{name} lacks {vrp}");
    }
    for customer in customers {
        let real = |asn: &Asn| asn.0 != 0;
        let wanted = expected.providers.iter().filter(|it| it.0 == customer).map(|it| it.1);
        let found = speaker.providers(customer);
        let same = found
            .as_ref()
            .is_some_and(|it| it.providers().iter().copied().filter(real).eq(wanted.filter(real)));
        ensure!(same, "{name} has the wrong providers of {customer}: {found:?}");
    }
    Ok(())
}

pub(super) fn check(snapshot: &Snapshot<'_>, coverage: &mut Coverage) -> Checked {
    for path in snapshot.all_paths() {
        let is_distrusted = |peer: &Neighbor<'_>| peer.external && !peer.config.rpki_community;
        let is_foreign = !is_eligible(path) && snapshot.source(path).is_some_and(is_distrusted);
        let claimed = claimed_state(&path.attributes).filter(|_| !is_foreign);
        let origin = origin(&path.attributes, snapshot.config.public_asn());
        let expected =
            (snapshot.origin_state(&path.nlri, origin, claimed), snapshot.aspa_state(path));
        ensure!(
            (path.rpki, path.aspa) == expected,
            "{} should give the states {expected:?} to {path:?}",
            snapshot.name
        );
        path.rpki.inspect(|state| coverage.note(format!("rpki: {state}")));
        path.aspa.inspect(|state| coverage.note(format!("aspa: {state}")));
    }
    Ok(())
}

impl Expected {
    pub(super) fn of(world: &World, node: NodeId) -> Option<Self> {
        let settings = world.network.routers[node.index()].rpki.as_ref()?;
        let caches =
            settings.caches.iter().filter_map(|&it| world.network.caches.get(usize::from(it)));
        let sources: Vec<_> = caches.chain(&world.operators[node.index()].supplied).collect();
        let mut expected = Self {
            vrps: BTreeSet::new(),
            providers: BTreeSet::new(),
            has_source: !sources.is_empty(),
        };
        let filtered = sources.into_iter().map(|records| (records, settings.ignored.map(Asn)));
        for (records, ignored) in filtered.chain([(&settings.asserted, None)]) {
            let records = records.build();
            expected.vrps.extend(records.vrps.iter().filter(|vrp| Some(vrp.asn()) != ignored));
            for aspa in records.aspas.iter().filter(|aspa| Some(aspa.customer()) != ignored) {
                expected.providers.extend(aspa.providers().iter().map(|&it| (aspa.customer(), it)));
            }
        }
        Some(expected)
    }

    /// `None` is "No Attestation".
    fn authorized(&self, customer: Asn, provider: Asn) -> Option<bool> {
        let has_record = self.providers.iter().any(|(other, _)| *other == customer);
        has_record.then(|| self.providers.contains(&(customer, provider)))
    }

    /// The longest and the shortest that the ramp can be which starts at the first of these ASes.
    fn ramp(&self, ases: &[Asn]) -> (usize, usize) {
        let hops: Vec<_> = ases.windows(2).map(|pair| self.authorized(pair[0], pair[1])).collect();
        let most = 1 + hops.iter().take_while(|&&hop| hop != Some(false)).count();
        (most, 1 + hops.iter().take_while(|&&hop| hop == Some(true)).count())
    }
}

impl Snapshot<'_> {
    /// `claimed` is what the route's community says (RFC 8097 §2).
    pub(super) fn origin_state(
        &self,
        nlri: &Nlri,
        origin: Option<Asn>,
        claimed: Option<OriginState>,
    ) -> Option<OriginState> {
        let (records, prefix) = (self.records.as_ref()?, nlri.ip_prefix()?);
        let mut state = claimed.filter(|_| !records.has_source).unwrap_or(OriginState::NotFound);
        for vrp in records.vrps.iter().filter(|vrp| vrp.prefix().contains(&prefix)) {
            if Some(vrp.asn()) == origin && vrp.asn().0 != 0 && prefix.prefix_len() <= vrp.max_len()
            {
                return Some(OriginState::Valid);
            }
            state = OriginState::Invalid;
        }
        Some(state)
    }

    pub(super) fn aspa_state(&self, path: &RouteView) -> Option<AspaState> {
        let (records, from) = (self.records.as_ref()?, self.source(path)?);
        let is_verified =
            from.external && path.family.safi == Safi::UNICAST && path.copied_from.is_none();
        let role = from.config.session.role.filter(|_| is_verified)?;
        let received = path.received.as_ref().unwrap_or(&path.attributes).view().as_path();
        let mut ases: Vec<_> = received.asns().collect();
        ases.dedup();
        if ases.first() != Some(&from.asn) || received.has_set() {
            return Some(AspaState::Invalid);
        }
        let (most_down, least_down) =
            if role == Role::Customer { records.ramp(&ases) } else { (0, 0) };
        ases.reverse();
        let (most_up, least_up) = records.ramp(&ases);
        Some(if most_up + most_down < ases.len() {
            AspaState::Invalid
        } else if least_up + least_down < ases.len() {
            AspaState::Unknown
        } else {
            AspaState::Valid
        })
    }

    /// Tells a route that is about to go through a policy its states. `origin_of` says what origin the
    /// attributes that the policy leaves stand for.
    pub(super) fn validate(
        &self,
        route: &mut PolicyRoute<'_>,
        (path, filter): (&RouteView, Option<&Filter>),
        origin_of: impl Fn(&AttributesBuf) -> Option<Asn>,
    ) {
        let Some(filter) = filter.filter(|_| self.records.is_some()) else { return };
        // A scenario's policy changes the path only before it reads a state, so one trial shows how.
        let mut edited = route.attributes.clone();
        let (local, peer) = (route.local_asn, route.peer_asn);
        filter.apply(&mut PolicyRoute::new(
            route.family,
            route.nlri,
            &mut edited,
            None,
            local,
            peer,
        ));
        let state =
            self.origin_state(route.nlri, origin_of(&edited), claimed_state(route.attributes));
        route.assume_states(state.unwrap_or(OriginState::NotFound), self.aspa_state(path));
    }
}

pub(super) fn origin(attributes: &AttributesBuf, own: Asn) -> Option<Asn> {
    match attributes.view().as_path().segments().last() {
        Some(last) if last.kind() == SegmentKind::Sequence => last.asns().last(),
        Some(last) if last.kind() == SegmentKind::Set => None,
        _ => Some(own),
    }
}

/// The numbers in a route's origin validation state communities.
pub(super) fn claims(attributes: &AttributesBuf) -> Vec<u8> {
    let all = attributes.view().extended_communities();
    all.filter(|it| it.0.starts_with(&[0x43, 0])).map(|it| it.0[7]).collect()
}

pub(super) fn claimed_state(attributes: &AttributesBuf) -> Option<OriginState> {
    let greatest = claims(attributes).into_iter().filter(|&number| number <= 2).max()?;
    Some([OriginState::Valid, OriginState::NotFound, OriginState::Invalid][usize::from(greatest)])
}

/// Leaves a route with the community for this state, or with none.
pub(super) fn claim(attributes: &mut AttributesBuf, state: Option<OriginState>) {
    let number = state.map(|state| match state {
        OriginState::Valid => 0,
        OriginState::NotFound => 1,
        OriginState::Invalid => 2,
    });
    let others =
        attributes.view().extended_communities().filter(|it| !it.0.starts_with(&[0x43, 0]));
    let new = number.map(|number| ExtendedCommunity([0x43, 0, 0, 0, 0, 0, 0, number]));
    attributes.set_extended_communities(others.chain(new).collect::<Vec<_>>());
}
