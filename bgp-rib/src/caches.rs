//! The RPKI caches: an RTR client for each, and its connection. Nothing here knows of a route.
//!
//! All caches are used at once, each as a source of records of its own. [`Caches::follow`] turns
//! what the clients ask for into actions for the driver, and returns what they have learned.

use alloc::format;
use alloc::string::ToString;
use alloc::vec::Vec;

use bgp_fsm::Time;
use bgp_fsm::rtr::{Client, Output, Status, Update};

use crate::api::{Action, ConnId, Event, RecordSource, RecordUpdate, Records};
use crate::config::{CacheConfig, MAX_CACHES};
use crate::outbox::Outbox;
use crate::sessions::Sessions;

#[derive(Default)]
pub(crate) struct Caches {
    /// The configured ones in their order, and then the removed ones.
    caches: Vec<Cache>,
}

struct Cache {
    config: CacheConfig,
    client: Client,
    conn: Option<ConnId>,
    standing: Standing,
    /// The tables have this cache's records, so that a difference is enough for them.
    is_supplying: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    Configured,
    /// A reload has put other caches in its place. Its records stay until one of those has
    /// answered (RFC 8210 §10), or until they expire.
    Replaced,
    Removed,
}

impl Caches {
    /// Starts, restarts and stops clients so that they match `configs`.
    pub(crate) fn configure(&mut self, now: Time, configs: &[CacheConfig]) {
        let mut old = core::mem::take(&mut self.caches);
        let mut has_new = false;
        for config in configs {
            let known = old.iter().position(|cache| cache.config.address == config.address);
            let known = known.map(|index| old.remove(index));
            has_new |= known.as_ref().is_none_or(|it| it.standing != Standing::Configured);
            self.caches.push(match known {
                Some(cache) => cache.reconfigured(now, config),
                None => Cache::new(now, config),
            });
        }
        for (index, mut cache) in old.into_iter().enumerate() {
            let has_successor = has_new || cache.standing == Standing::Replaced;
            cache.standing = match has_successor && !configs.is_empty() && index < MAX_CACHES {
                true => Standing::Replaced,
                false => Standing::Removed,
            };
            cache.client.stop();
            self.caches.push(cache);
        }
    }

    /// Closes every connection for good. The records stay.
    pub(crate) fn stop(&mut self) {
        for cache in &mut self.caches {
            cache.client.stop();
        }
    }

    /// The client whose live connection this is.
    pub(crate) fn client_of(&mut self, conn: ConnId) -> Option<&mut Client> {
        self.caches.iter_mut().find(|cache| cache.conn == Some(conn)).map(|it| &mut it.client)
    }

    pub(crate) fn config_of(&self, conn: ConnId) -> Option<&CacheConfig> {
        self.caches.iter().find(|cache| cache.conn == Some(conn)).map(|cache| &cache.config)
    }

    pub(crate) fn statuses(&self) -> impl Iterator<Item = (&CacheConfig, Status)> {
        self.configured().map(|cache| (&cache.config, cache.client.status()))
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.caches.iter().filter_map(|cache| cache.client.poll_timeout()).min()
    }

    pub(crate) fn handle_timeout(&mut self, now: Time) {
        for cache in &mut self.caches {
            cache.client.handle_timeout(now);
        }
    }

    /// Carries out what the clients have asked for, and returns the changes to their records.
    pub(crate) fn follow(
        &mut self,
        sessions: &mut Sessions,
        outbox: &mut Outbox,
    ) -> Vec<(RecordSource, RecordUpdate)> {
        let mut updates = Vec::new();
        for cache in &mut self.caches {
            while let Some(output) = cache.client.poll_output() {
                let update = cache.carry_out(output, sessions, outbox);
                updates.extend(update.map(|update| (cache.source(), update)));
            }
        }
        let has_records = self.configured().any(|cache| cache.is_supplying);
        let is_done = |cache: &mut Cache| match cache.standing {
            Standing::Configured => false,
            Standing::Replaced => has_records || !cache.is_supplying,
            Standing::Removed => true,
        };
        let gone = self.caches.extract_if(.., is_done).filter(|cache| cache.is_supplying);
        updates.extend(gone.map(|cache| (cache.source(), RecordUpdate::Forget)));
        updates
    }

    /// The tables have refused an update, so the next one must give all the records.
    pub(crate) fn note_refused(&mut self, source: &RecordSource) {
        for cache in self.caches.iter_mut().filter(|cache| cache.source() == *source) {
            cache.is_supplying = false;
        }
    }

    fn configured(&self) -> impl Iterator<Item = &Cache> {
        self.caches.iter().filter(|cache| cache.standing == Standing::Configured)
    }
}

impl Cache {
    fn new(now: Time, config: &CacheConfig) -> Self {
        Self {
            config: config.clone(),
            client: Client::new(config.client(), now),
            conn: None,
            standing: Standing::Configured,
            is_supplying: false,
        }
    }

    fn reconfigured(mut self, now: Time, config: &CacheConfig) -> Self {
        if self.config != *config || self.standing != Standing::Configured {
            self.client.restart(now, config.client());
        }
        Self { config: config.clone(), standing: Standing::Configured, ..self }
    }

    fn source(&self) -> RecordSource {
        RecordSource::Cache(self.config.address.to_string())
    }

    fn carry_out(
        &mut self,
        output: Output,
        sessions: &mut Sessions,
        outbox: &mut Outbox,
    ) -> Option<RecordUpdate> {
        let address = &self.config.address;
        match output {
            Output::Connect => {
                let conn = *self.conn.insert(sessions.open_for_cache());
                let (address, local_address) = (address.clone(), self.config.local_address);
                outbox.act(Action::ConnectCache { conn, address, local_address });
            }
            Output::WantsWrite => sessions.want_write(self.conn?, outbox),
            Output::Close { farewell, .. } => {
                sessions.close_for_cache(self.conn.take()?, farewell, outbox)
            }
            Output::Failed { cause, .. } => {
                outbox.event(Event::CacheFailed { cache: address.clone(), cause })
            }
            Output::Flush => {
                outbox.notice(None, format!("cache {address}: its records are dropped"));
                return core::mem::take(&mut self.is_supplying).then_some(RecordUpdate::Forget);
            }
            Output::Update(update) => return Some(self.take_update(update, outbox)),
            _ => {}
        }
        None
    }

    fn take_update(&mut self, update: Update, outbox: &mut Outbox) -> RecordUpdate {
        let Update { announced, withdrawn, announced_aspas, withdrawn_aspas, .. } = update;
        if core::mem::replace(&mut self.is_supplying, true) {
            let announced = Records::new(announced, announced_aspas);
            return RecordUpdate::change(announced, withdrawn, withdrawn_aspas);
        }
        drop(announced);
        let records =
            Records::new(self.client.vrps().collect(), self.client.aspas().cloned().collect());
        let (address, vrps, aspas) =
            (&self.config.address, records.vrps.len(), records.aspas.len());
        let text = format!("cache {address}: learned {vrps} VRP(s) and {aspas} ASPA record(s)");
        outbox.notice(None, text);
        RecordUpdate::Replace(records)
    }
}
