//! The routes that a stream of lines has announced and not withdrawn, for a speaker that restarts.

use std::collections::{BTreeMap, HashMap};
use std::mem;
use std::rc::Rc;

use bgp_rib::Routes;
use bgp_wire::{Family, Nlri};

use crate::control::{BATCH_BYTES, encoded_size};

/// The most destinations in one element of a request.
const CHUNK: usize = 4096;

/// It holds only what the speaker has taken, so it is no larger than the speaker's tables.
#[derive(Default)]
pub(super) struct Held(BTreeMap<(Family, Option<String>), Destinations>);

/// By its key, each destination and the rest of its route, which those of one element share.
type Destinations = HashMap<Nlri, (Nlri, Rc<Routes>)>;

impl Held {
    pub(super) fn is_empty(&self) -> bool {
        self.0.values().all(HashMap::is_empty)
    }

    pub(super) fn insert(&mut self, mut routes: Routes) {
        let (all, table) = (mem::take(&mut routes.nlri), self.table(&routes));
        let shared = Rc::new(routes);
        table.extend(all.into_iter().map(|nlri| (nlri.key(), (nlri, shared.clone()))));
    }

    pub(super) fn remove(&mut self, routes: &Routes) {
        let table = self.table(routes);
        routes.nlri.iter().for_each(|nlri| _ = table.remove(&nlri.key()));
    }

    /// All of them, in parts that each fit a request.
    pub(super) fn batches(&self) -> Vec<Vec<Routes>> {
        let mut all: Vec<_> = self.0.values().flat_map(HashMap::values).collect();
        all.sort_unstable_by_key(|(_, shared)| Rc::as_ptr(shared));
        let alike = all.chunk_by(|a, b| Rc::ptr_eq(&a.1, &b.1)).flat_map(|all| all.chunks(CHUNK));
        let (mut batches, mut bytes) = (Vec::<Vec<Routes>>::new(), 0);
        for chunk in alike {
            let mut routes = Routes::clone(&chunk[0].1);
            routes.nlri = chunk.iter().map(|(nlri, _)| Nlri::clone(nlri)).collect();
            let size = encoded_size(&routes);
            match batches.last_mut().filter(|_| bytes + size <= BATCH_BYTES) {
                Some(batch) => batch.push(routes),
                None => {
                    batches.push(vec![routes]);
                    bytes = 0;
                }
            }
            bytes += size;
        }
        batches
    }

    /// The speaker takes the name of a VRF in any letter case.
    fn table(&mut self, routes: &Routes) -> &mut Destinations {
        self.0.entry((routes.family, routes.vrf.as_deref().map(str::to_lowercase))).or_default()
    }
}
