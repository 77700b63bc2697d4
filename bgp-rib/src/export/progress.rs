//! How far one peer has got with one family: the state that the ways of encoding share.

use super::groups::Member;
use super::holdings::Holdings;
use super::outgoing::Denial;
use super::queue::Queue;
use super::turn::Turn;
use crate::api::Withheld;
use crate::bitmap::Bitmap;
use crate::rib::Slot;

pub(super) struct Progress {
    pub(super) group: Member,
    /// The group before a reload, until every destination has been compared under both rules.
    pub(super) previous: Option<Member>,
    pub(super) queue: Queue,
    pub(super) held: Holdings,
    /// Destinations that only route target constraint keeps from the peer.
    pub(super) held_back: Bitmap,
}

impl Progress {
    pub(super) fn new(group: Member) -> Self {
        let (queue, held, held_back) = Default::default();
        Self { group, previous: None, queue, held, held_back }
    }

    /// Keeps count of what memberships hold back, and reports what is too large.
    #[inline]
    pub(super) fn note_denial(
        &mut self,
        turn: &mut Turn<'_, '_>,
        slot: Slot,
        denial: Option<&Denial>,
    ) {
        if matches!(denial, Some(Denial::Other(Withheld::NoMembership(_)))) {
            self.held_back.insert(slot);
            return;
        }
        self.held_back.remove(slot);
        if matches!(denial, Some(Denial::Other(Withheld::TooLarge))) {
            turn.too_large.push(turn.table.view().key(slot));
        }
    }
}
