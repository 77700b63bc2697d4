//! The event loop. A turn accepts, reads, obeys its handles, runs timers and writes, in that
//! order. Reading comes before timers so that a hold timer never expires over unread bytes, and
//! every step is bounded so that the next turn comes soon.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use bgp_fsm::Time;
use bgp_rib::{Action, Command, Config, FeedOptions, Outcome, PeerConfig};
use mio::{Events, Poll, Waker};

use crate::connections::{CacheDials, Connections, dial};
use crate::engine::Engine;
use crate::handle::Job;
use crate::host::Host;
use crate::listeners::Listeners;
use crate::state::StateKeeper;
use crate::subscription::Subscribers;
use crate::token::Owner;
use crate::{Error, Handle, Options, Subscription, added};

const EVENTS_PER_POLL: usize = 1024;
const ACCEPTS_PER_TURN: usize = 64;

/// One speaker, its sockets and the loop that joins them.
pub struct Driver {
    poll: Poll,
    options: Options,
    pub(crate) engine: Engine,
    pub(crate) host: Host,
    listeners: Listeners,
    connections: Connections,
    cache_dials: CacheDials,
    subscribers: Subscribers,
    state: Option<StateKeeper>,
    handle: Handle,
    jobs: Receiver<Job>,
    stopping: Option<Stop>,
}

/// Why [`Driver::run`] returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// [`Command::Shutdown`]: the peers were sent Cease.
    Shutdown,
    /// [`Command::StopForRestart`]: the peers expect us back.
    Restart,
}

impl Driver {
    /// Checks the configuration and opens the listeners. Nothing is dialled before [`run`](Self::run).
    pub fn new(config: Config, options: Options) -> Result<Self, Error> {
        let poll = Poll::new().map_err(Error::system("create the event loop"))?;
        let waker = Waker::new(poll.registry(), Owner::Waker.into());
        let (handle, jobs) = Handle::new(waker.map_err(Error::system("create the event loop"))?);
        let mut engine = Engine::new(config, &options)?;
        if let Some(forwarding) = options.restarted.clone() {
            engine
                .handle_command(Command::restarted_with_grace(forwarding, options.restart_grace))?;
        }
        let host = Host::new(poll.registry(), &options, &mut engine)?;
        let mut listeners = Listeners::default();
        listeners.set_addresses(&options.listen, poll.registry(), &host, &mut engine)?;
        let state = options.state_file.as_deref();
        let state = state.map(|path| StateKeeper::start(path, &mut engine, &handle)).transpose()?;
        Ok(Self {
            poll,
            options,
            engine,
            host,
            listeners,
            connections: Connections::new(),
            cache_dials: CacheDials::default(),
            subscribers: Subscribers::default(),
            state,
            handle,
            jobs,
            stopping: None,
        })
    }

    /// A handle for other threads. Its calls wait until the driver runs.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// The addresses that it listens on, with the port that the system picked for a port 0.
    /// An address that the host does not have yet is not among them.
    pub fn local_addresses(&self) -> Vec<SocketAddr> {
        self.listeners.local_addresses()
    }

    /// Like [`Handle::subscribe`], but before the first turn, so that nothing is missed.
    pub fn subscribe(&mut self, feed: Option<FeedOptions>) -> Result<Subscription, Error> {
        let feed = feed.map(|options| self.engine.open_feed(options)).transpose()?;
        Ok(self.subscribers.add(feed, self.handle()))
    }

    /// Runs on this thread until a handle sends [`Command::Shutdown`] or
    /// [`Command::StopForRestart`]. It then takes at most two seconds to deliver the last bytes.
    pub fn run(mut self) -> Result<Stop, Error> {
        self.engine.begin_recording();
        let mut events = Events::with_capacity(EVENTS_PER_POLL);
        loop {
            let deadline = self.turn();
            if let Some(stop) = self.stopping.filter(|_| !self.connections.is_lingering()) {
                if let Some(state) = self.state.take() {
                    state.finish(&mut self.engine);
                    self.subscribers.publish_events(&mut self.engine);
                }
                self.subscribers.finish();
                return Ok(stop);
            }
            self.wait(&mut events, deadline)?;
        }
    }

    pub(crate) fn command(&mut self, command: Command) -> Result<Outcome, Error> {
        let stop = match command {
            _ if self.stopping.is_some() => return Err(Error::Stopped),
            Command::Reload(config) => {
                return self.reload(config, Vec::new(), self.options.clone());
            }
            Command::AddPeers(ref peers) => {
                self.host
                    .check(&added::after_adding(self.engine.speaker(), peers), &self.options)?;
                return self.change_peers(command);
            }
            Command::RemovePeer { .. } => return self.change_peers(command),
            Command::Shutdown { .. } => Some(Stop::Shutdown),
            Command::StopForRestart => Some(Stop::Restart),
            _ => None,
        };
        let outcome = self.engine.handle_command(command)?;
        if let Some(stop) = stop {
            self.stopping = Some(stop);
            self.listeners = Listeners::default();
            self.host.stop(stop);
        }
        Ok(outcome)
    }

    /// Everything that can fail comes first, so a refused reload changes nothing.
    pub(crate) fn reload(
        &mut self,
        new: Box<Config>,
        peers: Vec<PeerConfig>,
        options: Options,
    ) -> Result<Outcome, Error> {
        if self.stopping.is_some() {
            return Err(Error::Stopped);
        }
        let Self { poll, engine, host, listeners, .. } = self;
        let staying = peers.iter().chain(engine.speaker().added_peers()).collect::<Vec<_>>();
        if staying.is_empty() {
            host.check(&new, &options)?;
        } else {
            host.check(&added::joined((*new).clone(), staying), &options)?;
        }
        let reloaded = listeners
            .set_addresses(&options.listen, poll.registry(), host, engine)
            .and_then(|()| Ok(added::reload(engine, new, peers)?));
        if reloaded.is_ok() {
            host.reloaded(poll.registry(), &options, engine);
            listeners.refresh(host, engine);
            self.options = options;
        } else if let Err(error) =
            listeners.set_addresses(&self.options.listen, poll.registry(), host, engine)
        {
            engine.notice(error.to_string());
        }
        reloaded
    }

    /// Adds or removes peers. As after a reload, the listeners' passwords and TTLs follow, and so
    /// does the search for neighbours on unnumbered links.
    fn change_peers(&mut self, command: Command) -> Result<Outcome, Error> {
        let outcome = self.engine.handle_command(command)?;
        self.host.reloaded(self.poll.registry(), &self.options, &mut self.engine);
        self.listeners.refresh(&self.host, &mut self.engine);
        Ok(outcome)
    }

    /// Sleeps until a socket is ready or `deadline` passes, and notes every ready socket.
    fn wait(&mut self, events: &mut Events, mut deadline: Option<Time>) -> Result<(), Error> {
        loop {
            let now = self.engine.read_clock();
            let timeout = deadline.map(|deadline| deadline.saturating_duration_since(now));
            match self.poll.poll(events, timeout) {
                Ok(()) => {}
                // A process that was suspended wakes this way, with unread bytes and late timers.
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(Error::system("wait for the sockets")(error)),
            }
            for event in events.iter() {
                match event.token().into() {
                    Owner::Waker => {}
                    Owner::Connection(key) => self.connections.ready(key, event),
                    Owner::Listener(key) => self.listeners.ready(key),
                    Owner::Host(key) => self.host.ready(key),
                }
            }
            if events.iter().count() < EVENTS_PER_POLL {
                if timeout != Some(Duration::ZERO) {
                    self.engine.read_clock();
                }
                return Ok(());
            }
            deadline = Some(Time::ZERO);
        }
    }

    /// Does one round of everything, and says when the next is due.
    fn turn(&mut self) -> Option<Time> {
        let now = self.engine.now();
        // A neighbour may dial as soon as its link is up, so the links come before the listeners.
        if self.stopping.is_none() && self.host.follow_links(&mut self.engine) {
            self.listeners.refresh(&self.host, &mut self.engine);
        }
        self.listeners.open_awaited(self.poll.registry(), &self.host, &mut self.engine);
        self.accept();
        for (conn, dialled) in self.cache_dials.finished() {
            self.connections.dialling(conn, dialled, self.poll.registry(), &mut self.engine);
        }
        self.connections.finish_dials(&self.host, &mut self.engine);
        self.connections.read(&mut self.engine);
        // Each caller waits for its answer, so this is at most one job for each thread.
        for job in self.jobs.try_iter().collect::<Vec<_>>() {
            job(self);
        }
        if self.engine.poll_timeout().is_some_and(|due| due <= now) {
            self.engine.handle_timeout();
        }
        self.act();
        self.connections.write(&mut self.engine);
        self.connections.expire(now);
        // The host reads a feed, so it comes after all that can change a route.
        if self.stopping.is_none() {
            self.host.follow_routes(&mut self.engine);
        }
        let state_has_more = self.state.as_mut().is_some_and(|it| it.follow(&mut self.engine));
        self.subscribers.publish_events(&mut self.engine);
        let feeds_have_more = self.subscribers.publish_routes(&mut self.engine) || state_has_more;
        self.act();
        self.subscribers.publish_events(&mut self.engine);

        let deadlines = [
            self.engine.poll_timeout(),
            self.connections.deadline(),
            self.listeners.deadline(),
            self.host.deadline().filter(|_| self.stopping.is_none()),
            (self.engine.finish_turn() || feeds_have_more).then_some(Time::ZERO),
        ];
        deadlines.into_iter().flatten().min()
    }

    fn accept(&mut self) {
        for _ in 0..ACCEPTS_PER_TURN {
            let Some((stream, remote)) = self.listeners.accept(&mut self.engine) else { return };
            self.host.confirm_link(remote, &mut self.engine);
            let registry = self.poll.registry();
            self.connections.adopt(stream, remote, registry, &self.host, &mut self.engine);
            // A refused connection gives its descriptor back before the next one takes one.
            self.act();
        }
    }

    fn act(&mut self) {
        let Self { poll, engine, host, listeners, connections, cache_dials, handle, .. } = self;
        while let Some(action) = engine.poll_action() {
            match action {
                Action::Connect { conn, peer, remote, transport, .. } => {
                    let dialled = dial(&peer, remote, &transport, host);
                    connections.dialling(conn, dialled, poll.registry(), engine);
                }
                Action::ConnectCache { conn, address, local_address, .. } => {
                    if let Some(dialled) = cache_dials.start(conn, address, local_address, handle) {
                        connections.dialling(conn, dialled, poll.registry(), engine);
                    }
                }
                Action::Listen { ports, .. } => {
                    listeners.set_extra_ports(ports, poll.registry(), host, engine);
                }
                Action::WantsWrite { conn, .. } => connections.wants_write(conn),
                Action::Close { conn, farewell, .. } => {
                    cache_dials.give_up(conn);
                    connections.close(conn, &farewell, engine.now());
                }
                // The speaker asks only until the host has begun to mirror its routes.
                Action::Track { .. } | Action::Untrack { .. } => {}
                other => engine.notice(format!("this driver cannot carry out {other:?}")),
            }
        }
    }
}

impl std::fmt::Debug for Driver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Driver").field("options", &self.options).finish_non_exhaustive()
    }
}
