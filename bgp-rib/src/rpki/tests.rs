use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bgp_fsm::{Rng, Time};
use bgp_wire::{Aspa, Vrp};

use super::*;
use crate::api::{MAX_RECORD_SOURCES, MAX_VRPS, RecordSource, RecordUpdate, Records};
use crate::config::{PrefixFilter, Slurm};
use crate::hashing::Hashing;

fn store() -> RecordStore {
    RecordStore::new(&Hashing::new(&mut Rng::new(1)))
}

fn source(number: u64) -> RecordSource {
    RecordSource::Other(number.to_string())
}

/// Prefixes of every length that often cover each other: few bits of the address vary.
fn any_prefix(rng: &mut Rng) -> IpNet {
    let bits = u128::from(rng.next_u64()) << 64 | u128::from(rng.next_u64());
    let address: IpAddr = match rng.below(2) {
        0 => Ipv4Addr::from_bits(bits as u32 & 0x0100_c301).into(),
        _ => Ipv6Addr::from_bits(bits & (1 << 127 | 3 << 79 | 3)).into(),
    };
    let len = rng.below(if address.is_ipv4() { 33 } else { 129 });
    IpNet::new_assert(address, len as u8).trunc()
}

fn any_vrps(rng: &mut Rng, most: u64) -> Vec<Vrp> {
    let vrp = |rng: &mut Rng| {
        let prefix = any_prefix(rng);
        let max_len = (prefix.prefix_len() + rng.below(4) as u8).min(prefix.max_prefix_len());
        Vrp::new(prefix, max_len, Asn(rng.below(6) as u32)).unwrap()
    };
    (0..rng.below(most)).map(|_| vrp(rng)).collect()
}

/// RFC 6811 §2, word for word.
fn plain(vrps: &BTreeSet<Vrp>, prefix: IpNet, origin: Option<Asn>) -> OriginState {
    let covering: Vec<_> = vrps.iter().filter(|vrp| vrp.prefix().contains(&prefix)).collect();
    let matches = |vrp: &&Vrp| {
        prefix.prefix_len() <= vrp.max_len() && Some(vrp.asn()) == origin && vrp.asn() != Asn(0)
    };
    match (covering.iter().any(matches), covering.is_empty()) {
        (true, _) => OriginState::Valid,
        (false, true) => OriginState::NotFound,
        (false, false) => OriginState::Invalid,
    }
}

fn union(sources: &BTreeMap<u64, BTreeSet<Vrp>>, slurm: &Slurm) -> BTreeSet<Vrp> {
    let is_filtered = |vrp: &Vrp| {
        slurm.prefix_filters.iter().any(|filter| {
            filter.prefix.is_none_or(|prefix| prefix.contains(&vrp.prefix()))
                && filter.asn.is_none_or(|asn| asn == vrp.asn())
        })
    };
    let kept = sources.values().flatten().filter(|vrp| !is_filtered(vrp));
    kept.chain(&slurm.assertions.vrps).copied().collect()
}

fn any_update(rng: &mut Rng, most: u64, held: &mut BTreeSet<Vrp>) -> RecordUpdate {
    let announced = Records::new(any_vrps(rng, most), Vec::new());
    if rng.below(3) == 0 {
        *held = announced.vrps.iter().copied().collect();
        return RecordUpdate::Replace(announced);
    }
    let mut withdrawn = any_vrps(rng, 3);
    withdrawn.extend(held.iter().filter(|_| rng.below(3) == 0));
    held.retain(|vrp| !withdrawn.contains(vrp));
    held.extend(&announced.vrps);
    RecordUpdate::change(announced, withdrawn, Vec::new())
}

#[test]
fn updates_come_into_force_whole_and_validate_as_the_rfc_says() {
    let mut seen = BTreeSet::new();
    for seed in 0..24 {
        let (rng, mut store) = (&mut Rng::new(seed), store());
        let (mut sources, mut slurm) = (BTreeMap::new(), Slurm::default());
        // The larger number fills groups beyond the size at which they are searched.
        let most = if seed % 6 == 0 { 900 } else { 12 };
        for _ in 0..10 {
            let before = union(&sources, &slurm);
            for _ in 0..=rng.below(2) {
                let number = rng.below(3);
                match rng.below(6) {
                    0 => {
                        sources.remove(&number);
                        store.update(Time::ZERO, source(number), RecordUpdate::Forget);
                    }
                    1 => {
                        let prefix = (rng.below(3) > 0).then(|| any_prefix(rng));
                        let asn = (rng.below(2) > 0).then(|| Asn(rng.below(6) as u32));
                        slurm.prefix_filters = PrefixFilter::new(prefix, asn).into_iter().collect();
                        slurm.assertions.vrps = any_vrps(rng, 3);
                        store.set_slurm(&slurm);
                    }
                    _ => {
                        let update = any_update(rng, most, sources.entry(number).or_default());
                        store.update(Time::ZERO, source(number), update);
                    }
                }
            }
            let (after, mut changed) = (union(&sources, &slurm), None);
            let route = |rng: &mut Rng| (any_prefix(rng), rng.below(7).checked_sub(1));
            while store.is_busy() {
                let (prefix, origin) = route(rng);
                let origin = origin.map(|asn| Asn(asn as u32));
                assert_eq!(
                    store.present().validate(prefix, origin),
                    plain(&before, prefix, origin)
                );
                changed = store.work(&mut (most as usize / 3));
            }
            let Some(changed) = changed else { continue };
            let differing: BTreeSet<_> =
                before.symmetric_difference(&after).map(Vrp::prefix).collect();
            let is_outermost =
                |it: &&IpNet| !differing.iter().any(|other| other != *it && other.contains(*it));
            if !changed.any_prefix {
                assert!(changed.prefixes.iter().eq(differing.iter().filter(is_outermost)));
            }
            assert_eq!(store.counts().ipv4 + store.counts().ipv6, after.len() as u64);
            for status in store.sources() {
                let held = &sources[&status.source.to_string().parse().unwrap()];
                assert_eq!(status.counts.ipv4 + status.counts.ipv6, held.len() as u64);
            }
            for _ in 0..30 {
                let (prefix, origin) = route(rng);
                let origin = origin.map(|asn| Asn(asn as u32));
                let state = plain(&after, prefix, origin);
                assert_eq!(store.present().validate(prefix, origin), state, "{prefix} {origin:?}");
                assert_eq!(
                    store.previous().validate(prefix, origin),
                    plain(&before, prefix, origin)
                );
                let covering = after.iter().copied().filter(|vrp| vrp.prefix().contains(&prefix));
                assert!(store.covering(prefix).into_iter().map(|(vrp, _)| vrp).eq(covering));
                seen.insert(state);
            }
        }
    }
    assert_eq!(seen.len(), 3);
}

#[test]
fn providers_are_united_across_sources_and_replaced_within_one() {
    let mut store = store();
    let aspas = |texts: &[&str]| {
        Records::new(Vec::new(), texts.iter().map(|it| it.parse::<Aspa>().unwrap()).collect())
    };
    let providers_after = |store: &mut RecordStore, number, update| {
        store.update(Time::ZERO, source(number), update);
        store.work(&mut { usize::MAX });
        store.aspa(Asn(1)).map(|aspa| aspa.to_string()).unwrap_or_default()
    };
    let first = RecordUpdate::Replace(aspas(&["1 => 2", "1 => 3"]));
    assert_eq!(providers_after(&mut store, 0, first), "AS1 => AS2, AS3");
    let second = RecordUpdate::Replace(aspas(&["1 => 0"]));
    assert_eq!(providers_after(&mut store, 1, second), "AS1 => AS2, AS3");
    let change = RecordUpdate::change(aspas(&["1 => 4"]), Vec::new(), Vec::new());
    assert_eq!(providers_after(&mut store, 0, change), "AS1 => AS4");
    let withdrawal = RecordUpdate::change(aspas(&[]), Vec::new(), vec![Asn(1)]);
    assert_eq!(providers_after(&mut store, 0, withdrawal.clone()), "AS1 => AS0");
    assert_eq!(providers_after(&mut store, 1, withdrawal), "");

    let assertions = aspas(&["1 => 9"]);
    store.set_slurm(&Slurm { aspa_filters: vec![Asn(1)], assertions, ..Slurm::default() });
    let filtered = RecordUpdate::Replace(aspas(&["1 => 2"]));
    assert_eq!(providers_after(&mut store, 0, filtered), "AS1 => AS9");
}

#[test]
fn update_beyond_a_limit_is_refused() {
    let mut store = store();
    let vrps = |count| Records::new(vec!["10.0.0.0/8 AS1".parse().unwrap(); count], Vec::new());
    for number in 0..MAX_RECORD_SOURCES as u64 {
        store.update(Time::ZERO, source(number), RecordUpdate::Replace(vrps(1)));
    }
    let refusal = store.check(&source(99), &RecordUpdate::Replace(vrps(1))).unwrap_err();
    assert_eq!(refusal, "there are 64 sources already; forget one first");
    assert_eq!(store.check(&source(0), &RecordUpdate::Replace(vrps(MAX_VRPS))), Ok(()));
    let more = RecordUpdate::change(vrps(MAX_VRPS), Vec::new(), Vec::new());
    let refusal = store.check(&source(0), &more).unwrap_err();
    assert_eq!(refusal, "it would have 4000001 ROA payloads, and a source may have 4000000");
}
