//! The paths of every destination of a table, with no allocation for any one of them.
//!
//! A single path lies in its slot's cell. Lists of `n` paths lie side by side in one vector for
//! each `n`, which stays dense: when a list leaves, the last one takes its place.

use alloc::vec::Vec;
use core::hint::black_box;

use crate::rib::store::{Owner, SetId};

/// The index of a destination in its table.
pub(crate) type Slot = u32;

/// One path. Its fields are bytes so that it packs into 13 of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Path {
    set: [u8; 4],
    id: [u8; 4],
    owner: [u8; 2],
    /// The first label, in families that have one.
    pub(crate) label: [u8; 3],
}

#[derive(Default)]
pub(super) struct PathLists {
    cells: Vec<Cell>,
    /// Indexed by the length of the lists.
    pools: Vec<Pool>,
}

#[derive(Clone, Copy, Default)]
struct Cell {
    /// With `MANY`, its set is the list's place in its pool, and its id the list's length.
    path: Path,
    flags: u8,
}

const ONE: u8 = 1;
const MANY: u8 = 2;
/// The first path is the best. Without this, no path is eligible.
const SELECTED: u8 = 4;

#[derive(Default)]
struct Pool {
    paths: Vec<Path>,
    slots: Vec<Slot>,
    /// The most lists since memory was last given back.
    peak: usize,
}

impl Path {
    pub(crate) fn new(owner: Owner, id: u32, set: SetId, label: [u8; 3]) -> Self {
        Self { set: set.0.to_ne_bytes(), id: id.to_ne_bytes(), owner: owner.0.to_ne_bytes(), label }
    }

    #[inline]
    pub(crate) fn set(&self) -> SetId {
        SetId(u32::from_ne_bytes(self.set))
    }

    /// The path identifier of RFC 7911; for a copy, what tells it from the owner's other copies.
    #[inline]
    pub(crate) fn id(&self) -> u32 {
        u32::from_ne_bytes(self.id)
    }

    #[inline]
    pub(crate) fn owner(&self) -> Owner {
        Owner(u16::from_ne_bytes(self.owner))
    }
}

impl Cell {
    fn list(&self) -> (usize, usize) {
        (self.path.set().0 as usize, self.path.id() as usize)
    }

    fn point_to(&mut self, place: usize, len: usize) {
        self.path = Path::new(Owner(0), len as u32, SetId(place as u32), [0; 3]);
        self.flags = self.flags & SELECTED | MANY;
    }
}

impl PathLists {
    pub(super) fn clear(&mut self) {
        crate::rib::memory::release(&mut self.cells);
        self.pools.clear();
    }

    #[inline]
    pub(super) fn get(&self, slot: Slot) -> &[Path] {
        match self.cells.get(slot as usize) {
            Some(cell) if cell.flags & ONE != 0 => core::slice::from_ref(&cell.path),
            Some(cell) if cell.flags & MANY != 0 => {
                let (place, len) = cell.list();
                &self.pools[len].paths[place * len..][..len]
            }
            _ => &[],
        }
    }

    pub(super) fn get_mut(&mut self, slot: Slot) -> &mut [Path] {
        match self.cells.get_mut(slot as usize) {
            Some(cell) if cell.flags & MANY != 0 => {
                let (place, len) = cell.list();
                &mut self.pools[len].paths[place * len..][..len]
            }
            Some(cell) if cell.flags & ONE != 0 => core::slice::from_mut(&mut cell.path),
            _ => &mut [],
        }
    }

    #[inline]
    pub(super) fn best(&self, slot: Slot) -> Option<Path> {
        let cell = self.cells.get(slot as usize).filter(|cell| cell.flags & SELECTED != 0)?;
        Some(if cell.flags & ONE != 0 { cell.path } else { self.get(slot)[0] })
    }

    #[inline]
    pub(super) fn warm(&self, slots: impl Iterator<Item = Slot> + Clone) {
        let cells = slots.clone().filter_map(|slot| self.cells.get(slot as usize));
        if black_box(cells.fold(0, |flags, cell| flags | cell.flags)) & MANY != 0 {
            // A path in every cache line of the list.
            let lines = |paths: &[Path]| {
                let spaced = paths.iter().step_by(4).chain(paths.last()).take(8);
                spaced.fold(0, |sum, path| sum ^ path.label[0])
            };
            black_box(slots.fold(0, |sum, slot| sum ^ lines(self.get(slot))));
        }
    }

    /// Moves the best path to the front.
    pub(super) fn select(&mut self, slot: Slot, best: Option<usize>) {
        if let Some(index) = best {
            self.get_mut(slot).swap(0, index);
        }
        let flags = &mut self.cells[slot as usize].flags;
        *flags = *flags & !SELECTED | if best.is_some() { SELECTED } else { 0 };
    }

    /// Gives an empty slot its first path.
    #[inline]
    pub(super) fn start(&mut self, slot: Slot, path: Path, selected: bool) {
        let cell = Cell { path, flags: ONE | if selected { SELECTED } else { 0 } };
        if let Some(place) = self.cells.get_mut(slot as usize) {
            *place = cell;
        } else {
            self.cells.resize(slot as usize, Cell::default());
            self.cells.push(cell);
        }
    }

    /// Appends a path to a slot that has some.
    pub(super) fn push(&mut self, slot: Slot, path: Path) {
        let cell = self.cells[slot as usize];
        let len = if cell.flags & ONE != 0 { 1 } else { cell.list().1 };
        if self.pools.len() < len + 2 {
            self.pools.resize_with(len + 2, Pool::default);
        }
        let (shorter, longer) = self.pools.split_at_mut(len + 1);
        let pool = &mut longer[0];
        if len == 1 {
            pool.paths.push(cell.path);
        } else {
            pool.paths.extend_from_slice(&shorter[len].paths[cell.list().0 * len..][..len]);
        }
        pool.paths.push(path);
        self.adopt(slot, len + 1);
        if len > 1 {
            self.vacate(cell);
        }
    }

    /// Removes a path and keeps the order of the others. The caller selects again.
    pub(super) fn remove(&mut self, slot: Slot, index: usize) {
        let cell = self.cells[slot as usize];
        if cell.flags & ONE != 0 {
            self.cells[slot as usize] = Cell::default();
            return;
        }
        let (place, len) = cell.list();
        let (shorter, longer) = self.pools.split_at_mut(len);
        let list = &longer[0].paths[place * len..][..len];
        if len == 2 {
            self.cells[slot as usize] = Cell { path: list[1 - index], flags: ONE };
        } else {
            shorter[len - 1].paths.extend_from_slice(&list[..index]);
            shorter[len - 1].paths.extend_from_slice(&list[index + 1..]);
            self.adopt(slot, len - 1);
        }
        self.vacate(cell);
    }

    /// Makes the newest list of a pool the slot's.
    fn adopt(&mut self, slot: Slot, len: usize) {
        let pool = &mut self.pools[len];
        self.cells[slot as usize].point_to(pool.slots.len(), len);
        pool.slots.push(slot);
        pool.peak = pool.peak.max(pool.slots.len());
    }

    fn vacate(&mut self, old: Cell) {
        let (place, len) = old.list();
        let pool = &mut self.pools[len];
        let moved = *pool.slots.last().expect("the list is in its pool");
        pool.slots.swap_remove(place);
        let last = pool.slots.len();
        if place != last {
            pool.paths.copy_within(last * len.., place * len);
            self.cells[moved as usize].path.set = (place as u32).to_ne_bytes();
        }
        pool.paths.truncate(last * len);
        // Each new feed moves every list to the next pool, so the one that it left must shrink.
        if last < pool.peak - pool.peak / 8 && (pool.peak - last) * len > 256 {
            pool.paths.shrink_to_fit();
            pool.slots.shrink_to_fit();
            pool.peak = last;
        }
    }
}

#[cfg(test)]
mod tests {
    use bgp_fsm::Rng;

    use super::*;

    #[test]
    fn lists_keep_their_paths_while_others_move() {
        let (mut rng, mut lists) = (Rng::new(7), PathLists::default());
        let mut model = vec![Vec::new(); 400];
        for step in 0..40_000 {
            let slot = rng.below(400) as usize;
            let grow = rng.below(10) < if step < 20_000 { 6 } else { 3 };
            let path = Path::new(Owner(2), step, SetId(step), [1, 2, 3]);
            if model[slot].is_empty() {
                lists.start(slot as Slot, path, true);
                model[slot].push(path);
            } else if grow {
                lists.push(slot as Slot, path);
                model[slot].push(path);
            } else {
                let index = rng.below(model[slot].len() as u64) as usize;
                lists.remove(slot as Slot, index);
                model[slot].remove(index);
            }
            let other = rng.below(400) as usize;
            assert_eq!(lists.get(other as Slot), model[other]);
        }
    }
}
