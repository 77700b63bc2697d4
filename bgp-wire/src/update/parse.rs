//! Checking an UPDATE as a whole (RFC 4271 §4.3, §6.3; RFC 7606 §3, §5).

use alloc::vec::Vec;

use super::multiprotocol;
use crate::attribute::scan::Scan;
use crate::attribute::table::{OPTIONAL_TRANSITIVE, TRANSITIVE};
use crate::nlri::codec::check_all;
use crate::{
    AttributesBuf, DecodeContext, Family, Fault, FaultCause, Ipv4Prefix, NextHop, RawAttribute,
    Section, UpdateError, Verdict, attr_code,
};

/// A checked UPDATE, which borrows the message. Nothing that it gives out can fail.
///
/// To keep a table of routes, apply its [`changes`](Self::changes). To show the message as it was
/// sent, use [`withdrawn`](Self::withdrawn) and [`announced`](Self::announced).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Update<'a> {
    body: &'a [u8],
    scan: Scan<'a>,
    /// The classic field, then the multiprotocol one.
    withdrawn: [Option<Section<'a>>; 2],
    announced: [Option<Section<'a>>; 2],
    end_of_rib: Option<Family>,
    faults: Vec<Fault>,
}

impl<'a> Update<'a> {
    /// Checks `body`, the message after its header of 19 octets.
    ///
    /// Only a fault that calls for a session reset is an error. Milder ones are in
    /// [`faults`](Self::faults). A message without faults causes no allocation.
    pub fn parse(body: &'a [u8], context: &DecodeContext) -> Result<Self, UpdateError> {
        let fields = split_field(body).and_then(|(first, rest)| Some((first, split_field(rest)?)));
        let Some((withdrawn, (attributes, nlri))) = fields else {
            return Err(UpdateError::new(Fault::new(
                Verdict::Reset,
                FaultCause::FieldOverrun,
                body,
            )));
        };
        let mut update = Self {
            body,
            scan: Scan::unread(attributes, context),
            withdrawn: [None; 2],
            announced: [None; 2],
            end_of_rib: None,
            faults: Vec::new(),
        };
        update.scan.read(context, &mut update.faults);
        update.withdrawn[0] = update.read_classic(withdrawn, true, context);
        update.announced[0] = update.read_classic(nlri, false, context);
        update.read_multiprotocol(withdrawn.is_empty() && nlri.is_empty(), context);
        if update.announced.iter().any(Option::is_some) {
            update.check_announcement(context);
        } else if body.len() == 4 {
            update.end_of_rib = context.mode(Family::IPV4_UNICAST, true).map(|mode| mode.family);
        }
        if !update.faults.is_empty() {
            update.apply_faults(!nlri.is_empty())?;
        }
        Ok(update)
    }

    /// The strongest verdict among the faults. It is never [`Verdict::Reset`].
    #[inline]
    pub fn verdict(&self) -> Verdict {
        self.faults.iter().map(Fault::verdict).max().unwrap_or(Verdict::Accept)
    }

    /// Whether the announced routes must be withdrawn instead. This can be so while the verdict
    /// is to disable another family.
    #[inline]
    pub fn treat_as_withdraw(&self) -> bool {
        self.faults.iter().any(|fault| fault.verdict() == Verdict::TreatAsWithdraw)
    }

    /// Everything that is wrong with the message.
    #[inline]
    pub fn faults(&self) -> &[Fault] {
        &self.faults
    }

    /// The family whose End-of-RIB marker this is (RFC 4724 §2).
    #[inline]
    pub const fn end_of_rib(&self) -> Option<Family> {
        self.end_of_rib
    }

    /// The lists of withdrawn routes: at most two, none of them empty, and none of a family that
    /// is skipped or that this message disables.
    #[inline]
    pub fn withdrawn(&self) -> impl Iterator<Item = Section<'a>> + Clone + use<'a> {
        present(self.withdrawn)
    }

    /// The lists of announced routes, likewise. They are also given when
    /// [`treat_as_withdraw`](Self::treat_as_withdraw) is true, for the caller to withdraw.
    /// [`changes`](Self::changes) takes care of that.
    #[inline]
    pub fn announced(&self) -> impl Iterator<Item = Section<'a>> + Clone + use<'a> {
        present(self.announced)
    }

    /// Replaces `out` with the attributes in canonical form, without the faulty ones. Unknown
    /// transitive attributes get the Partial bit.
    #[inline]
    pub fn attributes_into(&self, out: &mut AttributesBuf) {
        self.scan.copy_into(out);
    }

    /// Like [`attributes_into`](Self::attributes_into), with a new buffer.
    pub fn attributes(&self) -> AttributesBuf {
        let mut attributes = AttributesBuf::default();
        self.attributes_into(&mut attributes);
        attributes
    }

    /// Every attribute as it is on the wire, faulty or not.
    #[inline]
    pub fn raw_attributes(&self) -> impl Iterator<Item = RawAttribute<'a>> + Clone + use<'a> {
        RawAttribute::all(self.scan.field)
    }

    /// The bytes that were parsed, for the log that RFC 7606 §6 asks for.
    #[inline]
    pub const fn body(&self) -> &'a [u8] {
        self.body
    }

    /// Checks the Withdrawn Routes or the NLRI field.
    #[inline(always)]
    fn read_classic(
        &mut self,
        field: &'a [u8],
        withdrawn: bool,
        context: &DecodeContext,
    ) -> Option<Section<'a>> {
        if field.is_empty() {
            return None;
        }
        let mode = context.mode(Family::IPV4_UNICAST, withdrawn)?;
        if let Err(cause) = check_all::<Ipv4Prefix>(field, mode) {
            self.faults.push(Fault::new(Verdict::Reset, cause, field).in_family(mode.family));
        }
        let next_hop = if withdrawn { &[] } else { self.read_next_hop() };
        Some(Section { mode, next_hop, field })
    }

    /// Checks NEXT_HOP, which counts only beside classic NLRI (RFC 4760 §3).
    #[inline]
    fn read_next_hop(&mut self) -> &'a [u8] {
        let bytes = self.scan.bytes(self.scan.next_hop);
        let (cause, value) = match RawAttribute::split(bytes) {
            None => (FaultCause::Missing, &[][..]),
            Some((RawAttribute { flags, value, .. }, _)) => match <[u8; 4]>::try_from(value) {
                Err(_) => (FaultCause::Length, &[][..]),
                Ok(_) if flags & OPTIONAL_TRANSITIVE != TRANSITIVE => (FaultCause::Flags, value),
                Ok(address) if NextHop::V4(address.into()).is_valid() => return value,
                Ok(_) => (FaultCause::InvalidNextHop, value),
            },
        };
        self.withdraw_for(cause, attr_code::NEXT_HOP, bytes);
        value
    }

    #[inline]
    fn read_multiprotocol(&mut self, is_without_classic: bool, context: &DecodeContext) {
        let unreach = self.scan.bytes(self.scan.mp_unreach);
        if !unreach.is_empty() {
            match multiprotocol::read(unreach, attr_code::MP_UNREACH_NLRI, context) {
                Ok(Some(section)) if !section.field.is_empty() => self.withdrawn[1] = Some(section),
                Ok(Some(empty)) if is_without_classic && unreach.len() == self.scan.field.len() => {
                    self.end_of_rib = Some(empty.family());
                }
                Ok(_) => {}
                Err(fault) => self.faults.push(fault),
            }
        }
        let reach = self.scan.bytes(self.scan.mp_reach);
        if !reach.is_empty() {
            match multiprotocol::read(reach, attr_code::MP_REACH_NLRI, context) {
                Ok(Some(section)) if !section.field.is_empty() => {
                    // Nothing is forwarded to a membership's next hop, and to drop a membership
                    // would cut its VPN off.
                    if section.mode.layout.is_some()
                        && !section.family().is_rtc()
                        && !section.next_hop().is_some_and(|next_hop| next_hop.is_valid())
                    {
                        let cause = FaultCause::InvalidNextHop;
                        self.withdraw_for(cause, attr_code::MP_REACH_NLRI, reach);
                    }
                    self.announced[1] = Some(section);
                }
                Ok(_) => {}
                Err(fault) => self.faults.push(fault),
            }
        }
    }

    /// Looks for the mandatory attributes (RFC 7606 §3 d, RFC 4760 §3).
    #[inline]
    fn check_announcement(&mut self, context: &DecodeContext) {
        for code in [attr_code::ORIGIN, attr_code::AS_PATH] {
            if !self.scan.has(code) {
                self.withdraw_for(FaultCause::Missing, code, &[]);
            }
        }
        if context.external == Some(false) && !self.scan.has(attr_code::LOCAL_PREF) {
            self.withdraw_for(FaultCause::Missing, attr_code::LOCAL_PREF, &[]);
        }
    }

    #[cold]
    fn withdraw_for(&mut self, cause: FaultCause, code: u8, bytes: &[u8]) {
        self.faults.push(Fault::new(Verdict::TreatAsWithdraw, cause, bytes).in_attribute(code));
    }

    /// Ends in a reset if one is called for, and otherwise hides the disabled families.
    #[cold]
    fn apply_faults(&mut self, has_classic_nlri: bool) -> Result<(), UpdateError> {
        // With no announcement in sight, a damaged attribute may be hiding one (RFC 7606 §5.2).
        let may_hide_nlri = !has_classic_nlri && self.scan.mp_reach.end == 0;
        let is_cut_unreach = |fault: &Fault| {
            fault.cause() == FaultCause::AttributeOverrun
                && fault.bytes() == self.scan.bytes(self.scan.mp_unreach)
        };
        let fatal =
            self.faults.iter().find(|fault| fault.verdict() == Verdict::Reset).or_else(|| {
                self.faults.iter().find(|fault| {
                    may_hide_nlri
                        && fault.verdict() == Verdict::TreatAsWithdraw
                        && !is_cut_unreach(fault)
                })
            });
        if let Some(fault) = fatal {
            return Err(UpdateError::new(fault.clone()));
        }
        for fault in self.faults.iter().filter(|fault| fault.verdict() == Verdict::DisableFamily) {
            for section in self.withdrawn.iter_mut().chain(&mut self.announced) {
                section.take_if(|section| Some(section.family()) == fault.family());
            }
        }
        Ok(())
    }
}

#[inline]
fn present(
    [mut first, mut second]: [Option<Section<'_>>; 2],
) -> impl Iterator<Item = Section<'_>> + Clone {
    core::iter::from_fn(move || first.take().or_else(|| second.take()))
}

/// Splits off a field that two octets of length precede.
#[inline]
fn split_field(input: &[u8]) -> Option<(&[u8], &[u8])> {
    let (len, rest) = input.split_first_chunk()?;
    rest.split_at_checked(u16::from_be_bytes(*len).into())
}
