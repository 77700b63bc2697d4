//! What one receiver holds, rebuilt from the bytes that it was sent, against what it should hold.

use std::time::Instant;

use anyhow::{Context, Result};

use super::table::{Marks, RouteId, Table};
use super::wire::{Nlri, Update};

/// A receiver's table.
pub(super) struct View<'t> {
    table: &'t Table,
    held: Vec<u32>,
    wanted: Marks,
    /// How many routes are missing, unwanted or held with another path.
    pub(super) wrong: usize,
    /// When the bytes arrived that last made every route right.
    pub(super) right_since: Instant,
    /// How many UPDATEs have announced something.
    pub(super) announcements: usize,
    /// Routes from this one on have their arrivals noted.
    pub(super) watch_from: RouteId,
    pub(super) arrivals: Vec<(RouteId, Instant)>,
}

impl<'t> View<'t> {
    pub(super) fn new(table: &'t Table, wanted: Marks) -> View<'t> {
        let mut view = View {
            table,
            held: vec![0; table.len()],
            wanted: wanted.clone(),
            wrong: 0,
            right_since: Instant::now(),
            announcements: 0,
            watch_from: RouteId::MAX,
            arrivals: Vec::new(),
        };
        view.expect(wanted);
        view
    }

    /// Changes what it should hold.
    pub(super) fn expect(&mut self, wanted: Marks) {
        self.wrong = self.held.iter().zip(&*wanted).filter(|(held, wanted)| held != wanted).count();
        self.wanted = wanted;
    }

    /// Applies the body of an UPDATE that arrived at `time`.
    pub(super) fn apply(&mut self, body: &[u8], time: Instant) -> Result<()> {
        let mut update = Update::parse(self.table.family, body)?;
        let was_wrong = self.wrong > 0;
        while !update.withdrawn.is_empty() {
            let (route, _) = self.find(Nlri::take(&mut update.withdrawn)?)?;
            self.set(route, 0);
        }
        self.announcements += usize::from(!update.announced.is_empty());
        let mark = update.mark();
        while !update.announced.is_empty() {
            let nlri = Nlri::take(&mut update.announced)?;
            let (route, sent) = self.find(nlri)?;
            let label_changed = nlri.label(self.table.family) != sent.label(self.table.family);
            self.set(route, if label_changed { !mark } else { mark });
            if route >= self.watch_from {
                self.arrivals.push((route, time));
            }
        }
        if was_wrong && self.wrong == 0 {
            self.right_since = time;
        }
        Ok(())
    }

    fn find(&self, nlri: Nlri) -> Result<(RouteId, &'t Nlri)> {
        self.table.find(nlri).context("the daemon sent a prefix that no feeder has")
    }

    fn set(&mut self, route: RouteId, mark: u32) {
        let (held, wanted) = (&mut self.held[route as usize], self.wanted[route as usize]);
        self.wrong = self.wrong + usize::from(mark != wanted) - usize::from(*held != wanted);
        *held = mark;
    }
}

#[cfg(test)]
mod tests {
    use super::super::wire::{Family, take_message};
    use super::*;

    fn receive(view: &mut View, mut bytes: &[u8]) {
        while let Some((_, body)) = take_message(&mut bytes).unwrap() {
            view.apply(body, Instant::now()).unwrap();
        }
    }

    #[test]
    fn a_losing_path_counts_as_wrong() {
        for family in [Family::Ipv4, Family::Ipv6, Family::Vpn] {
            let table = Table::synthetic(family, 1000, 2, 10);
            let mut view = View::new(&table, table.winners(None));
            let all = table.in_order_of(0);
            receive(&mut view, &table.announce(0, &all));
            let lost_by_first = view.wrong;
            receive(&mut view, &table.announce(1, &all));
            assert!((300..700).contains(&lost_by_first), "{lost_by_first}");
            assert_eq!(view.wrong, 1000 - lost_by_first);
        }
    }

    #[test]
    fn a_missing_or_unwanted_route_counts_as_wrong() {
        let table = Table::synthetic(Family::Vpn, 1000, 1, 10);
        let mut view = View::new(&table, table.winners(None));
        receive(&mut view, &table.announce(0, &table.in_order_of(0)));
        assert_eq!(view.wrong, 0);
        receive(&mut view, &table.withdraw(&[3, 700]));
        assert_eq!(view.wrong, 2);
        view.expect(table.nothing());
        assert_eq!(view.wrong, 998);
    }
}
