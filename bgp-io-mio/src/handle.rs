//! Talking to a running driver from other threads.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use bgp_fsm::Time;
use bgp_rib::{Command, Config, FeedOptions, Outcome, PeerConfig, Speaker};
use ipnet::IpNet;
use mio::Waker;

use crate::{Driver, Error, KernelCounts, KernelRoute, Options, Subscription};

pub(crate) type Job = Box<dyn FnOnce(&mut Driver) + Send>;

/// Commands and questions for a [`Driver`]. Clone it freely.
///
/// Each call waits for the driver's next turn, so a fast caller is slowed to the speaker's pace
/// and nothing piles up. All of them fail with [`Error::Stopped`] once the driver is gone.
#[derive(Clone, Debug)]
pub struct Handle {
    jobs: Sender<Job>,
    waker: Arc<Waker>,
}

impl Handle {
    /// Carries out a command. [`Command::Shutdown`] and [`Command::StopForRestart`] also make
    /// [`Driver::run`] return.
    pub fn command(&self, command: Command) -> Result<Outcome, Error> {
        self.call(|driver| driver.command(command))?
    }

    /// Carries out several commands in one turn, each with its own result. Sessions wait
    /// meanwhile, so keep to some ten thousand routes a call.
    pub fn commands(&self, commands: Vec<Command>) -> Result<Vec<Result<Outcome, Error>>, Error> {
        self.call(|driver| commands.into_iter().map(|command| driver.command(command)).collect())
    }

    /// Applies a new configuration and new options, or neither. The options that concern only
    /// the start are ignored: the seed, the restart, the recording and the state file.
    ///
    /// A refused reload opens again the listeners that it had closed, so one on port 0 moves.
    pub fn reload(&self, config: Config, options: Options) -> Result<Outcome, Error> {
        self.reload_with_peers(config, Vec::new(), options)
    }

    /// A [`reload`](Self::reload) and a [`Command::AddPeers`] as one step, so that added peers can
    /// follow what they share with the new configuration, such as a policy or a VRF. If either is
    /// refused, nothing changes. Added peers that are not among `peers` stay as they are.
    pub fn reload_with_peers(
        &self,
        config: Config,
        peers: Vec<PeerConfig>,
        options: Options,
    ) -> Result<Outcome, Error> {
        self.call(|driver| driver.reload(Box::new(config), peers, options))?
    }

    /// Runs `question` on the driver's thread, with the speaker and the time on its clock.
    /// Sessions wait meanwhile, so list a large table one slice a call. Using a handle inside
    /// `question` would wait for ever.
    pub fn inspect<T: Send + 'static>(
        &self,
        question: impl FnOnce(&Speaker, Time) -> T + Send + 'static,
    ) -> Result<T, Error> {
        self.call(|driver| question(driver.engine.speaker(), driver.engine.now()))
    }

    /// The routes that we want in the kernel, in the order of their prefixes: up to `limit` of
    /// those after the prefix `after`. A slice that is shorter than `limit` is the last. Sessions
    /// wait meanwhile, so keep to a few thousand routes a call.
    pub fn kernel_routes(
        &self,
        after: Option<IpNet>,
        limit: usize,
    ) -> Result<Vec<KernelRoute>, Error> {
        self.call(move |driver| driver.host.kernel_routes(after, limit))
    }

    /// How many of those routes are in each state, or `None` without [`Options::kernel`].
    pub fn kernel_counts(&self) -> Result<Option<KernelCounts>, Error> {
        self.call(|driver| driver.host.kernel_counts())
    }

    /// Follows the speaker's events from now on and, with a `feed`, its routes.
    pub fn subscribe(&self, feed: Option<FeedOptions>) -> Result<Subscription, Error> {
        self.call(|driver| driver.subscribe(feed))?
    }

    pub(crate) fn new(waker: Waker) -> (Self, Receiver<Job>) {
        let (jobs, receiver) = mpsc::channel();
        (Self { jobs, waker: Arc::new(waker) }, receiver)
    }

    /// Makes the driver take a turn.
    pub(crate) fn wake(&self) {
        // It fails only when the driver is gone, which the channels report.
        let _ = self.waker.wake();
    }

    fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Driver) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (answer, answered) = mpsc::sync_channel(1);
        let job = Box::new(move |driver: &mut Driver| _ = answer.send(work(driver)));
        self.jobs.send(job).map_err(|_| Error::Stopped)?;
        self.wake();
        answered.recv().map_err(|_| Error::Stopped)
    }
}
