//! The life of one speaker: its sockets opened, its loop run, and everything closed in order.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use bgp_io_mio::trace::Recording;
use bgp_io_mio::{ControlSocket, Driver, Options, Stop};
use bgp_wire::Family;

use super::args::Args;
use super::clients::Clients;
use super::log::{Logger, Sink};
use super::metrics::Exporter;
use super::names::PeerNames;
use super::record_files::RecordFiles;
use super::service::Service;
use super::settings::{Place, Settings};
use super::threads::{lock, spawn};
use super::{report, rpki, serve};
use crate::config::{AddedPeers, Loaded, LogLevel, RecordFile};
use crate::control::prepare_directory;

/// After a restart, how long End-of-RIB waits for health checks to announce their routes again. They
/// look for the speaker ten times a second.
const RESTART_GRACE: Duration = Duration::from_secs(1);

/// A speaker whose sockets are open.
pub(super) struct Instance {
    driver: Driver,
    service: Arc<Service>,
    socket: SocketFile,
    /// What to log once every speaker has opened.
    greeting: Vec<(LogLevel, String)>,
    log_routes: usize,
    records: Vec<RecordFile>,
}

/// The control socket. A file that is left behind tells the next run that peers may still hold
/// our routes, so a failed start leaves it as it found it.
struct SocketFile {
    socket: Arc<ControlSocket>,
    leave_behind: bool,
}

impl Instance {
    pub(super) fn open(args: &Args, file: Loaded, place: Place, sink: &Sink) -> Result<Self> {
        let (records, record_files) = (file.read_rpki_files()?, Arc::<RecordFiles>::default());
        prepare_directory(&place.socket)?;
        let socket = Arc::new(ControlSocket::bind(&place.socket)?);
        let socket = SocketFile { leave_behind: socket.replaced_stale(), socket };

        let settings = Settings::new(&file);
        let graceful = file.config.peers.iter().any(|peer| peer.session.graceful_restart.is_some());
        let restarted = args.restarted || (socket.leave_behind && graceful && !args.cold);
        let options = start_options(args, &settings, &place, restarted);
        let identity = format!("AS {}, router id {}", file.config.asn, file.config.router_id);
        let names = PeerNames::new(&file.config);
        let driver = Driver::new(file.config, options)?;
        let exporter = settings
            .metrics
            .map(|at| Exporter::start(at, driver.handle(), record_files.clone()))
            .transpose()?;

        let listening = match &driver.local_addresses()[..] {
            [] => "not listening".to_owned(),
            all => format!(
                "listening on {}",
                all.iter().map(SocketAddr::to_string).collect::<Vec<_>>().join(" and ")
            ),
        };
        let news = [
            Some(format!("{identity}, {listening}, control socket {}", place.socket.display())),
            exporter.as_ref().map(|it| format!("metrics at http://{}/metrics", it.address)),
            place.trace.map(|trace| format!("recording into {}", trace.display())),
            settings.state_file.as_ref().map(|it| format!("keeping state in {}", it.display())),
            restarted
                .then(|| "restarting gracefully: routes wait for the peers' End-of-RIB".into()),
        ];
        let mut greeting: Vec<_> =
            news.into_iter().flatten().map(|it| (LogLevel::Info, it)).collect();
        greeting.extend(file.warnings.iter().map(|warning| (LogLevel::Warn, warning.to_string())));

        let service = Arc::new(Service {
            handle: driver.handle(),
            log: Logger::new(sink, &file.name, settings.log, (args.log_format, args.log_level)),
            name: file.name,
            file: file.path,
            settings: Mutex::new(settings),
            added: Mutex::new(AddedPeers::new(file.definitions)),
            names,
            exporter: Mutex::new(exporter),
            record_files,
            file_follower: Default::default(),
            holds: Mutex::default(),
        });
        Ok(Self { driver, service, socket, greeting, log_routes: args.log_routes, records })
    }

    pub(super) fn service(&self) -> Arc<Service> {
        self.service.clone()
    }

    pub(super) fn run(self) -> Result<()> {
        let Self { mut driver, service, mut socket, greeting, log_routes, records } = self;
        greeting.iter().for_each(|(level, text)| service.log.say(*level, "start", text));
        let reports = driver.subscribe(None)?;
        let reporter = spawn("report", {
            let service = service.clone();
            move || report::log_reports(&reports, &service, log_routes)
        })?;
        rpki::follow_files(service.clone(), records)?;
        let clients = Clients::start(
            "control",
            serve::MAX_CLIENTS,
            {
                let socket = socket.socket.clone();
                move || socket.accept().map(Into::into)
            },
            serve::turn_away,
            {
                let service = service.clone();
                move |client| {
                    // No answer may show the speaker without the records of its files.
                    service.file_follower.wait();
                    serve::converse(client, &service)
                }
            },
        )?;

        socket.leave_behind = true;
        let stop = driver.run();
        socket.leave_behind = !matches!(stop, Ok(Stop::Shutdown));
        // `bgp stop` returns when its connection ends, and the next run may start at once.
        drop((socket, lock(&service.exporter).take()));
        clients.dismiss();
        let _ = reporter.join();
        let text = if stop? == Stop::Restart { "stopped for a restart" } else { "stopped" };
        service.log.say(LogLevel::Info, "stop", text);
        Ok(())
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        // At worst, the next run finds a stale socket.
        if !self.leave_behind {
            let _ = self.socket.remove();
        }
        let _ = self.socket.close();
    }
}

fn start_options(args: &Args, settings: &Settings, place: &Place, restarted: bool) -> Options {
    let mut options = settings.options();
    // Forwarding is the kernel's or another router's, so it has outlived the last run.
    options.restarted = restarted.then(|| Family::KNOWN.iter().copied().collect());
    options.restart_grace = RESTART_GRACE;
    options.record = place.trace.as_ref().map(|path| {
        let mut recording = Recording::new(path);
        recording.limit = args.record_limit;
        recording
    });
    options
}
