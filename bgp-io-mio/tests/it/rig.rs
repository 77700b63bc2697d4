//! Drivers on threads, joined over 127.0.0.1.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use bgp_fsm::RemoteAsn;
use bgp_io_mio::{Driver, Error, Handle, Options, Report, Stop, Subscription};
use bgp_rib::{Command, Config, PeerConfig};
use bgp_wire::Asn;

pub(crate) struct Running {
    pub(crate) handle: Handle,
    pub(crate) reports: Subscription,
    pub(crate) port: u16,
    thread: JoinHandle<Result<Stop, Error>>,
}

impl Running {
    pub(crate) fn start(config: Config, options: Options) -> Self {
        let mut driver = Driver::new(config, options).unwrap();
        let port = driver.local_addresses().first().map_or(0, SocketAddr::port);
        let (handle, reports) = (driver.handle(), driver.subscribe(None).unwrap());
        Self { handle, reports, port, thread: thread::spawn(move || driver.run()) }
    }

    /// Reads reports up to the first that is wanted.
    pub(crate) fn until(&self, wanted: impl Fn(&Report) -> bool) {
        let next = || self.reports.recv_timeout(Duration::from_secs(90)).unwrap();
        while !wanted(&next().expect("no report came")) {}
    }

    pub(crate) fn stop(self, command: Command) -> Stop {
        self.handle.command(command).unwrap();
        self.thread.join().unwrap().unwrap()
    }
}

/// A speaker whose one peer is 127.0.0.1: dialled on `port`, or else passive.
pub(crate) fn config(id: u8, port: Option<u16>) -> Config {
    let mut peer = PeerConfig::new(IpAddr::from(Ipv4Addr::LOCALHOST), RemoteAsn::Internal);
    (peer.session.passive, peer.session.port) = (port.is_none(), port.unwrap_or(179));
    Config::new(Asn(65000), Ipv4Addr::new(10, 0, 0, id)).with_peer(peer)
}

pub(crate) fn listening() -> Options {
    Options::listening([(Ipv4Addr::LOCALHOST, 0).into()])
}

pub(crate) const SHUTDOWN: Command = Command::shutdown(None);
