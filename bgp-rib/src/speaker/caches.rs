//! The calls that concern RPKI caches, and the way of their records to the tables.

use alloc::string::ToString;

use bgp_fsm::rtr::{Client, Status};

use super::Speaker;
use crate::api::ConnId;
use crate::config::CacheConfig;

impl Speaker {
    /// Each configured RPKI cache, with the state of its client.
    pub fn caches(&self) -> impl Iterator<Item = (&CacheConfig, Status)> {
        self.caches.statuses()
    }

    /// The settings of the cache that a live connection belongs to.
    pub fn cache_config(&self, conn: ConnId) -> Option<&CacheConfig> {
        self.caches.config_of(conn)
    }

    pub(super) fn configure_caches(&mut self) {
        let configs = self.config.rpki.as_ref().map_or(&[][..], |rpki| &rpki.caches);
        self.caches.configure(self.now, configs);
        self.follow_caches();
    }

    /// Passes a call on to a cache's client, if the connection is one of theirs, and settles.
    pub(super) fn with_cache(&mut self, conn: ConnId, call: impl FnOnce(&mut Client)) {
        if let Some(client) = self.caches.client_of(conn) {
            call(client);
            self.follow_caches();
            self.settle();
        }
    }

    pub(super) fn follow_caches(&mut self) {
        for (source, update) in self.caches.follow(&mut self.sessions, &mut self.outbox) {
            // A reload that ends validation has dropped all the records already.
            if self.config.rpki.is_some()
                && let Err(error) = self.update_records(source.clone(), update)
            {
                self.caches.note_refused(&source);
                self.outbox.notice(None, error.to_string());
            }
        }
    }
}
