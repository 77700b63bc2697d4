//! Every pairing of grouping, conflict rule, redirect, legacy peer and who dials comes to rest with
//! each shared family on exactly one session, or with the refusal that the draft specifies.
//!
//! `PAIRING_SEEDS=100` runs each pairing under that many seeds instead of one.

use bgp_fsm::{CloseReason, Grouping, Multisession, OnConflict, RemoteAsn, SessionConfig};
use bgp_wire::{Family, FamilySet};

use crate::pair::Pair;
use crate::script::{V4, V6, VPN4, secs};

const EVPN: Family = Family::L2VPN_EVPN;

/// A legacy speaker, and each kind of multisession speaker.
fn kinds() -> Vec<Option<Multisession>> {
    let layouts: [Vec<FamilySet>; 4] =
        [vec![], vec![[V4, V6].into()], vec![[V6, VPN4].into()], vec![[V4, V6, VPN4].into()]];
    let mut kinds = vec![None];
    for grouping in [Grouping::Supported, Grouping::Required, Grouping::Off] {
        for groups in layouts.iter().filter(|groups| groups.is_empty() || grouping != Grouping::Off)
        {
            let rules = [OnConflict::Subset, OnConflict::Reject];
            for &on_conflict in &rules[..if groups.is_empty() { 1 } else { 2 }] {
                for redirect in [None, Some(false), Some(true)] {
                    let mut kind = Multisession::default();
                    (kind.grouping, kind.groups, kind.on_conflict) =
                        (grouping, groups.clone(), on_conflict);
                    kind.redirect.extend(redirect.map(|_| (V6, 1791)));
                    kind.require_redirect = redirect == Some(true);
                    kinds.push(Some(kind));
                }
            }
        }
    }
    kinds
}

fn speaker(multisession: &Option<Multisession>, dials: bool, seed: u64) -> SessionConfig {
    let mut config = SessionConfig::new(RemoteAsn::Internal);
    config.families = [V4, V6, VPN4].into();
    config.multisession = multisession.clone();
    config.passive = !dials;
    config.graceful_restart = (seed & 1 == 0).then(Default::default);
    config
}

/// The families that `caller` cannot get by dialling `callee`, and the subcode that says why.
fn refusal(caller: &SessionConfig, callee: &SessionConfig) -> Option<(FamilySet, u8)> {
    let (ours, theirs) = (caller.multisession.as_ref()?, callee.multisession.as_ref()?);
    let groupings = [ours.grouping, theirs.grouping];
    if groupings.contains(&Grouping::Required) && groupings.contains(&Grouping::Off) {
        return Some((caller.families.clone(), 9));
    }
    let (proposed, local) = (ours.groups.first()?, theirs.groups.first()?);
    let conflict =
        proposed.intersects(local) && !proposed.is_subset(local) && !local.is_subset(proposed);
    (conflict && theirs.on_conflict == OnConflict::Reject).then(|| (proposed.clone(), 8))
}

fn check(mut configs: [SessionConfig; 2], seed: u64) {
    let shared = configs[0].families.clone();
    if seed & 2 == 0 {
        configs[(seed >> 2 & 1) as usize].families.insert(EVPN);
    }
    let context = || format!("seed {seed}: {configs:#?}");
    let callers = (0..2).filter(|&side| !configs[side].passive);
    let refusals: Vec<_> =
        callers.map(|side| refusal(&configs[side], &configs[1 - side])).collect();
    let refused_to_all = refusals.iter().fold(shared.clone(), |refused, refusal| match refusal {
        Some((families, _)) => refused.intersection(families),
        None => FamilySet::new(),
    });

    let mut pair = Pair::new(configs.clone(), seed);
    pair.run(secs(60));
    let sessions = pair.sessions(0);
    assert_eq!(sessions, pair.sessions(1), "{}", context());
    let carried: FamilySet = sessions.iter().flat_map(FamilySet::iter).collect();
    let missing = shared.difference(&carried);
    assert!(
        carried.is_subset(&shared) && missing.is_subset(&refused_to_all),
        "{sessions:?}, {}",
        context()
    );
    if let [Some(_)] = refusals[..] {
        assert_eq!(missing, refused_to_all, "{}", context());
    }
    if let Some((_, subcode)) = refusals[0].as_ref().filter(|_| !missing.is_empty()) {
        let codes = pair
            .failures
            .iter()
            .filter_map(CloseReason::notification)
            .map(|sent| (sent.code, sent.subcode));
        assert!(codes.into_iter().any(|code| code == (2, *subcode)), "{}", context());
    }
    let kinds = configs.each_ref().map(|config| config.multisession.as_ref());
    if kinds.contains(&None) {
        assert_eq!(sessions.len(), 1, "{}", context());
    } else if kinds.iter().flatten().any(|kind| kind.grouping == Grouping::Off) {
        assert!(sessions.iter().all(|session| session.len() == 1), "{}", context());
    }

    let (changes, dials) = (pair.changes, pair.dials);
    pair.run(secs(120));
    assert_eq!(pair.changes, changes, "the sessions are not stable: {}", context());
    assert!(pair.dials - dials <= 21, "refused families do not back off: {}", context());
}

fn every_pairing(dials: [bool; 2]) {
    #[allow(clippy::disallowed_methods, reason = "only the number of seeds depends on it")]
    let rounds = std::env::var("PAIRING_SEEDS").map_or(1, |count| count.parse().unwrap());
    let kinds = kinds();
    let mut seeds = bgp_fsm::Rng::new(0);
    for (first, second) in
        kinds.iter().flat_map(|first| kinds.iter().map(move |second| (first, second)))
    {
        for _ in 0..rounds {
            let seed = seeds.next_u64();
            check([speaker(first, dials[0], seed), speaker(second, dials[1], seed)], seed);
        }
    }
}

/// Each two kinds meet in both orders, so each of them gets to dial.
#[test]
fn every_pairing_settles_when_one_dials() {
    every_pairing([true, false]);
}

#[test]
fn every_pairing_settles_when_both_dial() {
    every_pairing([true, true]);
}

#[test]
fn plain_speakers_that_dial_at_once_settle_on_one_session() {
    for seed in 0..500 {
        check([speaker(&None, true, seed), speaker(&None, true, seed)], seed);
    }
}

#[test]
fn the_sessions_follow_a_peer_that_gains_and_loses_multisession() {
    let multisession = Some(Multisession::default());
    for seed in 0..60 {
        let dials = [[true, true], [true, false], [false, true]][seed as usize % 3];
        let mut pair = Pair::new(
            [speaker(&multisession, dials[0], seed), speaker(&None, dials[1], seed)],
            seed,
        );
        for (kind, sessions) in [(&multisession, 3), (&None, 1), (&multisession, 3)] {
            pair.run(secs(30));
            let identity = bgp_fsm::Identity::new(65000.into(), [10, 0, 0, 9].into());
            pair.peers[1].reconfigure(pair.now, identity, speaker(kind, dials[1], seed));
            pair.run(secs(40));
            assert_eq!([0, 1].map(|side| pair.sessions(side).len()), [sessions; 2], "seed {seed}");
        }
    }
}
