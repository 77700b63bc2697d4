//! Compares what each member has from the two route servers, apart from the deliberate differences.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail};

use super::route::{Route, UNKNOWN_NON_TRANSITIVE};
use super::script::STRANGER;
use super::session::Session;

/// What one of the two passes on and the other does not, and how to take it out of a route that has it.
struct Difference {
    name: &'static str,
    is_ours: bool,
    remove: fn(&mut Route),
}

/// `docs/testing.md` gives the reasons.
const DIFFERENCES: [Difference; 3] = [
    Difference {
        name: "we pass on non-transitive extended communities",
        is_ours: true,
        remove: |route| route.extended.retain(|community| community[0] & 0x40 == 0),
    },
    Difference {
        name: "we pass on unknown non-transitive attributes",
        is_ours: true,
        remove: |route| _ = route.others.remove(&UNKNOWN_NON_TRANSITIVE),
    },
    Difference {
        name: "we remove control communities that name a private AS",
        is_ours: false,
        remove: |route| {
            route.communities.retain(|community| community[1] != STRANGER);
            route.large.retain(|community| community[2] != u32::from(STRANGER));
        },
    },
];

/// What two route servers that agree have sent.
pub(super) struct Agreement {
    pub(super) routes: usize,
    /// The prefixes for which members that announce none of them were sent different members' paths.
    pub(super) second_choices: usize,
    /// How many routes show each deliberate difference.
    pub(super) differences: BTreeMap<&'static str, usize>,
}

/// Fails with the first difference that is not deliberate.
pub(super) fn compare(bird: &[Session], ours: &[Session]) -> Result<Agreement> {
    let mut differences = BTreeMap::from(DIFFERENCES.map(|it| (it.name, 0)));
    for (bird, ours) in bird.iter().zip(ours) {
        let only_ours = ours.table.keys().filter(|prefix| !bird.table.contains_key(prefix));
        for prefix in bird.table.keys().chain(only_ours) {
            let pair = [bird, ours].map(|session| session.table.get(prefix));
            if pair[0] == pair[1] {
                continue;
            }
            let mut rest = pair.map(|route| route.cloned());
            for Difference { name, is_ours, remove } in DIFFERENCES {
                let Some(route) = &mut rest[usize::from(is_ours)] else { continue };
                let before = route.clone();
                remove(route);
                *differences.entry(name).or_default() += usize::from(*route != before);
            }
            if rest[0] != rest[1] {
                let asn = bird.member.asn();
                bail!(
                    "for {prefix}, AS {asn} has\nfrom BIRD {:?}\nfrom ours {:?}",
                    pair[0],
                    pair[1]
                );
            }
        }
    }
    let routes = bird.iter().map(|session| session.table.len()).sum();
    Ok(Agreement { routes, second_choices: second_choices(bird), differences })
}

fn second_choices(sessions: &[Session]) -> usize {
    let mut senders = BTreeMap::<_, BTreeMap<_, _>>::new();
    for session in sessions {
        for (prefix, route) in &session.table {
            senders.entry(prefix).or_default().insert(session.member.asn(), route.first_as());
        }
    }
    let differs = |to: &&BTreeMap<u32, Option<u32>>| {
        let others = to.iter().filter(|(asn, _)| !to.values().any(|from| *from == Some(**asn)));
        others.map(|(_, from)| from).collect::<BTreeSet<_>>().len() > 1
    };
    senders.values().filter(differs).count()
}
