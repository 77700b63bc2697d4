//! An RTR server built on NLnet Labs' `rpki` crate, which Routinator is built on too. It is the
//! partner for ASPA records, since Debian's StayRTR has an obsolete layout of them.

use std::net::TcpListener;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use rpki::rtr::payload::{Action, Aspa, PayloadRef, Timing};
use rpki::rtr::pdu::ProviderAsns;
use rpki::rtr::server::{NotifySender, PayloadDiff, PayloadSet, PayloadSource, Server};
use rpki::rtr::state::{Serial, State};
use tokio::runtime::Runtime;

use crate::lab::Host;

/// A running server. Dropping it stops it.
pub(super) struct LibraryCache {
    history: History,
    notifier: NotifySender,
    _runtime: Runtime,
}

/// The cache's one record under each Serial Number.
#[derive(Clone)]
struct History(Arc<Mutex<Vec<Option<Aspa>>>>);

/// An answer of at most one PDU.
struct Answer {
    change: Option<(Aspa, Action)>,
    is_sent: bool,
}

impl LibraryCache {
    /// Starts a cache without records.
    pub(super) fn start(host: &Host, port: u16) -> Result<Self> {
        let listener = host.enter(|| Ok(TcpListener::bind(("0.0.0.0", port))?))?;
        listener.set_nonblocking(true)?;
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_io().build()?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
        let connections = futures_util::stream::poll_fn(move |context| {
            listener.poll_accept(context).map(|accepted| Some(accepted.map(|(socket, _)| socket)))
        });
        let (history, notifier) = (History(Arc::new(Mutex::new(vec![None]))), NotifySender::new());
        runtime.spawn(Server::new(connections, notifier.clone(), history.clone()).run());
        Ok(Self { history, notifier, _runtime: runtime })
    }

    /// Makes this the only record, or with `None` withdraws it.
    pub(super) fn set_providers(&mut self, customer: u32, providers: Option<&[u32]>) -> Result<()> {
        let list = |providers: &[u32]| ProviderAsns::try_from_iter(providers.iter().map(|&it| it.into()));
        let record = providers.map(list).transpose()?.map(|it| Aspa::new(customer.into(), it));
        self.history.records().push(record);
        self.notifier.notify();
        Ok(())
    }
}

impl History {
    fn records(&self) -> MutexGuard<'_, Vec<Option<Aspa>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The present state, and what has changed since a Serial Number.
    fn since(&self, serial: usize) -> (State, Answer) {
        let records = self.records();
        let last = records.len() - 1;
        let change = match (&records[serial], &records[last]) {
            (old, new) if old == new => None,
            (_, Some(new)) => Some((new.clone(), Action::Announce)),
            (old, None) => old.as_ref().map(|old| (old.withdraw(), Action::Withdraw)),
        };
        (State::from_parts(1, Serial(last as u32)), Answer { change, is_sent: false })
    }
}

impl PayloadSource for History {
    type Set = Answer;
    type Diff = Answer;

    fn ready(&self) -> bool {
        true
    }

    fn notify(&self) -> State {
        self.since(0).0
    }

    fn full(&self) -> (State, Answer) {
        self.since(0)
    }

    fn diff(&self, state: State) -> Option<(State, Answer)> {
        Some(self.since(state.serial().0 as usize))
    }

    fn timing(&self) -> Timing {
        Timing::default()
    }
}

impl PayloadDiff for Answer {
    fn next(&mut self) -> Option<(PayloadRef<'_>, Action)> {
        let is_due = !std::mem::replace(&mut self.is_sent, true);
        let (aspa, action) = self.change.as_ref().filter(|_| is_due)?;
        Some((PayloadRef::Aspa(aspa), *action))
    }
}

impl PayloadSet for Answer {
    fn next(&mut self) -> Option<PayloadRef<'_>> {
        PayloadDiff::next(self).map(|(payload, _)| payload)
    }
}
