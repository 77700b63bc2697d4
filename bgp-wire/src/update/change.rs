//! What an UPDATE does to a table of routes, with the error handling of RFC 7606 applied.

use crate::{AttributesBuf, Family, Section, Update, Verdict};

/// One step of applying an UPDATE to the routes of its sender; see [`Update::changes`].
///
/// A `match` needs no wildcard arm, so that the compiler notices a forgotten withdrawal.
#[derive(Clone, Copy, Debug)]
pub enum RouteChange<'a> {
    /// Remove every route of this family, because its NLRI or next hop could not be read
    /// (RFC 4760 §7). `bgp-fsm` also reports this, and ignores the family from then on.
    WithdrawFamily(Family),
    /// Remove these routes. The message withdraws them, or announces them with a fault that is
    /// treated as a withdrawal. Find each by its path identifier and its
    /// [`Nlri::key`](crate::Nlri::key), which leaves out labels.
    Withdraw(Section<'a>),
    /// Add these routes, in place of any that have the same key and path identifier.
    Announce(Announced<'a>),
}

/// Routes that are fit to use, with their attributes.
#[derive(Clone, Copy, Debug)]
pub struct Announced<'a> {
    routes: Section<'a>,
    update: &'a Update<'a>,
}

impl Update<'_> {
    /// What the message does to the routes of its sender, in the order in which to apply it.
    ///
    /// Withdrawals come first, so that a prefix that is also announced ends up announced
    /// (RFC 4271 §4.3). Routes that RFC 7606 treats as withdrawn come as withdrawals, and only a
    /// real announcement leads to attributes. An End-of-RIB marker changes nothing.
    ///
    /// ```
    /// use std::collections::BTreeMap;
    ///
    /// use bgp_wire::{DecodeContext, Family, Nlri, RouteChange, Update};
    ///
    /// let mut table = BTreeMap::<(Family, Nlri, u32), _>::new();
    /// let mut apply = |body: &[u8]| {
    ///     for change in Update::parse(body, &DecodeContext::default()).unwrap().changes() {
    ///         match change {
    ///             RouteChange::WithdrawFamily(gone) => table.retain(|(family, ..), _| *family != gone),
    ///             RouteChange::Withdraw(routes) => {
    ///                 for (path_id, nlri) in routes.nlri() {
    ///                     table.remove(&(routes.family(), nlri.key(), path_id));
    ///                 }
    ///             }
    ///             RouteChange::Announce(announced) => {
    ///                 let routes = announced.routes();
    ///                 for (path_id, nlri) in routes.nlri() {
    ///                     let path = (routes.next_hop(), announced.attributes());
    ///                     table.insert((routes.family(), nlri.key(), path_id), path);
    ///                 }
    ///             }
    ///         }
    ///     }
    ///     table.len()
    /// };
    ///
    /// // 203.0.113.0/24 with ORIGIN, AS_PATH and NEXT_HOP, and then without any attribute.
    /// let sound = b"\0\0\0\x0e\x40\x01\x01\0\x40\x02\0\x40\x03\x04\xc0\0\x02\x01\x18\xcb\0\x71";
    /// assert_eq!(apply(sound), 1);
    /// assert_eq!(apply(b"\0\0\0\0\x18\xcb\0\x71"), 0);
    /// ```
    #[inline]
    pub fn changes(&self) -> impl Iterator<Item = RouteChange<'_>> + Clone {
        let disabled = self
            .faults()
            .iter()
            .filter(|fault| fault.verdict() == Verdict::DisableFamily)
            .filter_map(|fault| fault.family().map(RouteChange::WithdrawFamily));
        let treat_as_withdraw = self.treat_as_withdraw();
        let announced = self.announced().map(move |routes| {
            if treat_as_withdraw {
                RouteChange::Withdraw(Section { next_hop: &[], ..routes })
            } else {
                RouteChange::Announce(Announced { routes, update: self })
            }
        });
        disabled.chain(self.withdrawn().map(RouteChange::Withdraw)).chain(announced)
    }
}

impl<'a> Announced<'a> {
    /// The family, the next hop and the NLRI.
    #[inline]
    pub const fn routes(&self) -> Section<'a> {
        self.routes
    }

    /// Replaces `out` with the attributes, as [`Update::attributes_into`] does.
    #[inline]
    pub fn attributes_into(&self, out: &mut AttributesBuf) {
        self.update.attributes_into(out);
    }

    /// Like [`attributes_into`](Self::attributes_into), with a new buffer.
    pub fn attributes(&self) -> AttributesBuf {
        self.update.attributes()
    }
}
