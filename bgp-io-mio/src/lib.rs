//! Runs a [`bgp_rib::Speaker`] over real sockets, on one thread, with no async runtime.
//!
//! A [`Driver`] owns the speaker and its sockets. Give it a thread, and talk to it through a
//! [`Handle`]. Here two speakers peer over loopback, and one learns a route from the other.
//!
//! ```
//! use std::net::{IpAddr, Ipv4Addr};
//! use std::thread;
//!
//! use bgp_fsm::RemoteAsn;
//! use bgp_io_mio::{Driver, Options, Report};
//! use bgp_rib::{Command, Config, FeedItem, FeedOptions, PeerConfig, RouteQuery, Routes};
//! use bgp_wire::{Asn, NextHop};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut peer = PeerConfig::new(IpAddr::from(Ipv4Addr::LOCALHOST), RemoteAsn::Internal);
//!
//! // The collector listens, on a port that the system picks.
//! peer.session.passive = true;
//! let config = Config::new(Asn(65000), "10.0.0.1".parse()?).with_peer(peer.clone());
//! let driver = Driver::new(config, Options::listening(["127.0.0.1:0".parse()?]))?;
//! let (collector, port) = (driver.handle(), driver.local_addresses()[0].port());
//! let collector_thread = thread::spawn(move || driver.run());
//!
//! // A subscription yields events, and route changes if it is given a feed.
//! let reports = collector.subscribe(Some(FeedOptions::default()))?;
//!
//! // The injector only dials.
//! (peer.session.passive, peer.session.port) = (false, port);
//! let config = Config::new(Asn(65000), "10.0.0.2".parse()?).with_peer(peer);
//! let driver = Driver::new(config, Options::default())?;
//! let injector = driver.handle();
//! let injector_thread = thread::spawn(move || driver.run());
//!
//! // Commands change a running speaker.
//! let mut routes = Routes::unicast("203.0.113.0/24".parse()?);
//! routes.next_hop = Some(NextHop::V4("192.0.2.1".parse()?));
//! injector.command(Command::Announce(routes))?;
//!
//! let learned = loop {
//!     match reports.recv()? {
//!         Report::Route(FeedItem::Best(route)) => break route,
//!         Report::Event(event) => println!("{event}"),
//!         _ => {}
//!     }
//! };
//! assert_eq!(learned.nlri.to_string(), "203.0.113.0/24");
//!
//! // Questions run on the driver's thread, between two turns of its loop.
//! let table = collector.inspect(|speaker, _now| speaker.routes(&RouteQuery::default()))??;
//! assert_eq!(table.len(), 1);
//!
//! // Stopping sends Cease, and `run` returns once that has been delivered.
//! for (handle, thread) in [(injector, injector_thread), (collector, collector_thread)] {
//!     handle.command(Command::shutdown(None))?;
//!     thread.join().expect("the driver does not panic")?;
//! }
//! # Ok(())
//! # }
//! ```
//!
//! The driver holds no protocol rule, and it never waits for a handle or a subscriber. A daemon
//! also wants [`ControlSocket`] and [`Signals`], and [`trace`] records a run and replays it.

mod added;
mod connections;
#[cfg(unix)]
mod control;
mod driver;
mod engine;
mod error;
mod handle;
#[cfg_attr(target_os = "linux", path = "linux/mod.rs")]
mod host;
mod kernel;
mod listeners;
mod options;
#[cfg(unix)]
mod signals;
mod state;
mod subscription;
mod token;
pub mod trace;

pub use bgp_fsm::Time;
#[cfg(unix)]
pub use control::ControlSocket;
pub use driver::{Driver, Stop};
pub use error::Error;
pub use handle::Handle;
pub use kernel::{KernelCounts, KernelRoute, KernelState};
pub use options::{KernelRoutes, Options};
#[cfg(unix)]
pub use signals::{Signal, Signals};
pub use subscription::{Report, Subscription};
