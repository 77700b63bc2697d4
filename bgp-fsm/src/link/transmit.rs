//! What a connection has yet to write. It is kept as marks, not bytes, so it cannot pile up
//! behind a neighbour that does not read.

use bgp_wire::{Family, FamilySet, Notification, RefreshSubtype, RouteRefresh, encode_keepalive};
use bytes::{Bytes, BytesMut};

use super::Link;
use crate::{Output, Rng, Time};

#[derive(Debug, Default)]
pub(super) struct Due {
    pub(super) open: bool,
    keepalive: bool,
    refresh: FamilySet,
    /// The driver has been told, and has not yet come for the bytes.
    announced: bool,
}

impl Link {
    pub(crate) fn send_keepalive(&mut self) {
        self.due.keepalive = true;
    }

    pub(crate) fn send_refresh(&mut self, family: Family) {
        self.due.refresh.insert(family);
    }

    /// The request to write, unless one is pending.
    pub(crate) fn wants_write(&mut self) -> Option<Output> {
        (!core::mem::replace(&mut self.due.announced, true))
            .then_some(Output::WantsWrite { link: self.id })
    }

    pub(crate) fn transmit(&mut self, now: Time, rng: &mut Rng, out: &mut BytesMut) {
        if !core::mem::take(&mut self.due.announced) {
            return;
        }
        self.write_open(out);
        if core::mem::take(&mut self.due.keepalive) {
            encode_keepalive(out);
            self.counters.messages_out += 1;
            self.note_sent(now, rng);
        }
        for family in core::mem::take(&mut self.due.refresh).iter() {
            RouteRefresh::new(family, RefreshSubtype::Request).encode(out);
            self.counters.messages_out += 1;
            self.restart_send_hold_timer(now);
        }
    }

    /// The last bytes of the connection.
    pub(crate) fn farewell(&mut self, notification: &Notification) -> Bytes {
        let mut out = BytesMut::new();
        self.write_open(&mut out);
        notification.encode(&mut out);
        self.counters.messages_out += 1;
        out.freeze()
    }

    fn write_open(&mut self, out: &mut BytesMut) {
        if let Some(open) = self.ours.as_ref().filter(|_| self.due.open) {
            open.encode(out);
            self.due.open = false;
            self.counters.messages_out += 1;
        }
    }
}
