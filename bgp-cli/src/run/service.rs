//! The state that the threads around one speaker share.

use std::path::PathBuf;
use std::sync::Mutex;

use bgp_io_mio::Handle;

use super::holds::Holds;
use super::log::Logger;
use super::metrics::Exporter;
use super::names::PeerNames;
use super::record_files::RecordFiles;
use super::settings::Settings;
use crate::config::AddedPeers;

/// One running speaker, as the threads outside its loop see it.
pub(super) struct Service {
    pub(super) handle: Handle,
    pub(super) name: String,
    /// The configuration file, which a reload reads again.
    pub(super) file: PathBuf,
    pub(super) log: Logger,
    /// Locked for the whole of a reload, so that two never mix.
    pub(super) settings: Mutex<Settings>,
    /// Locked while peers are added or removed, and by a reload once it holds `settings`.
    pub(super) added: Mutex<AddedPeers>,
    pub(super) names: PeerNames,
    pub(super) exporter: Mutex<Option<Exporter>>,
    pub(super) record_files: std::sync::Arc<RecordFiles>,
    /// The thread that follows those files, once the speaker has their first records.
    pub(super) file_follower: std::sync::OnceLock<std::thread::Thread>,
    pub(super) holds: Mutex<Holds>,
}
