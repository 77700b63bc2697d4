//! The gap in traffic after a loss of carrier.
//!
//! The daemon has two cables to a host that announces the same routes over each, and writes them to
//! its kernel. Numbered datagrams go to a sample of the destinations while the first cable is cut.

use std::any::Any;
use std::io::Write;
use std::net::{Ipv4Addr, TcpStream, UdpSocket};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::report::{count, seconds};
use super::rig::exchange_opens;
use super::subject::Subject;
use super::wire::{self, ASN, Family, Nlri, Path};
use super::{Args, median};
use crate::daemon::{Frr, Ours};
use crate::lab::{Host, Lab, wait, wait_for};

pub(super) const NAME: &str = "carrier";
/// The daemons that it can set up.
pub(super) const SUBJECTS: [Subject; 2] = [Subject::Bgp, Subject::Frr];

/// The routes are the /24s from the start of this block.
const BLOCK: &str = "20.0.0.0/6";
const FIRST_ROUTE: u32 = 20 << 24;
const MOST_SAMPLES: u32 = 50;
/// The pause between two volleys, for each destination in them. It leaves the daemon the processors.
const PAUSE_PER_SAMPLE: Duration = Duration::from_micros(100);
const PORT: u16 = 9;

#[derive(Clone, Copy)]
pub(super) struct Case {
    routes: u32,
    /// Both paths are in the kernel. Otherwise the second is worse, and waits in the daemon.
    is_multipath: bool,
}

/// One case's median gap in seconds for each daemon.
pub(super) struct Gaps {
    pub(super) case: Case,
    pub(super) figures: Vec<(Subject, f64)>,
}

impl Case {
    pub(super) fn all(args: &Args) -> Vec<Case> {
        let sizes = [10, args.scaled(100_000) as u32];
        let of_size = |routes| [false, true].map(|is_multipath| Case { routes, is_multipath });
        sizes.into_iter().flat_map(of_size).collect()
    }

    pub(super) fn title(self) -> String {
        let paths = if self.is_multipath { "two equal paths" } else { "a best path and a spare" };
        format!("{} routes, {paths}", count(self.routes as usize))
    }

    pub(super) fn measure(self, subject: Subject, args: &Args) -> Result<f64> {
        let run = |_| Lab::with("bench", |lab| self.run(lab, subject, args));
        Ok(median((0..args.runs()).map(run).collect::<Result<_>>()?))
    }

    fn run(self, lab: &Lab, subject: Subject, args: &Args) -> Result<f64> {
        let (near, far) = (lab.bare_host("daemon")?, lab.bare_host("neighbour")?);
        wire_up(&near, &far)?;
        let _daemon = start(subject, &near)?;
        // The spare goes in first, which shows that the daemon has all of it.
        let _spare = self.announce(&far, 2)?;
        self.await_routes(&near, &[2], args.limit)?;
        let _best = self.announce(&far, 1)?;
        self.await_routes(&near, if self.is_multipath { &[1, 2] } else { &[1] }, args.limit)?;

        let calm = Duration::from_millis(if args.smoke { 100 } else { 1000 });
        let mut traffic = Traffic::new(&near, &far, self.samples(), self.pause())?;
        traffic.run_until_calm(calm, args.limit)?;
        ensure!(traffic.longest_gap.is_zero(), "datagrams were lost before the cut");
        thread::scope(|scope| {
            let cut = scope.spawn(|| far.ip("link set dev e1 down"));
            while !cut.is_finished() {
                traffic.volley();
            }
            cut.join().expect("running a command does not panic")
        })?;
        traffic.run_until_calm(calm, args.limit)?;
        self.await_routes(&near, &[2], args.limit)?;
        Ok(traffic.longest_gap.as_secs_f64())
    }

    /// Opens the session over one cable, and sends every route.
    fn announce(self, far: &Host, cable: u8) -> Result<TcpStream> {
        let own = Ipv4Addr::new(10, 0, cable, 2);
        let mut session = wait("a session", || {
            let daemon = Ipv4Addr::new(10, 0, cable, 1);
            let mut session = far.enter(|| Ok(TcpStream::connect((daemon, 179))?))?;
            exchange_opens(&mut session, &wire::open(own, &[Family::Ipv4])).map(|()| session)
        })?;
        let hops = if self.is_multipath { 1 } else { cable };
        let as_path = [vec![2, hops], u32::from(ASN).to_be_bytes().repeat(hops.into())].concat();
        let mut path = Path { next_hop: own.octets().into(), attributes: Vec::new() };
        wire::attribute(wire::ORIGIN, &[0], &mut path.attributes);
        wire::attribute(wire::AS_PATH, &as_path, &mut path.attributes);
        let route = |number| Nlri::new(24, u128::from(network(number)) << 96);
        let mut bytes = Vec::new();
        path.announce(Family::Ipv4, &(0..self.routes).map(route).collect::<Vec<_>>(), &mut bytes);
        wire::end_of_rib(Family::Ipv4, &mut bytes);
        session.write_all(&bytes)?;
        Ok(session)
    }

    /// Waits until the kernel has every route, over exactly these cables.
    fn await_routes(self, near: &Host, cables: &[u8], limit: Duration) -> Result<()> {
        wait_for(limit, &format!("every route over the cables {cables:?}"), || {
            let listing = near.ip(&format!("route show root {BLOCK}"))?;
            for cable in [1, 2] {
                let found = listing.matches(&format!("via 10.0.{cable}.2")).count();
                let due = if cables.contains(&cable) { self.routes as usize } else { 0 };
                ensure!(found == due, "{found} routes use cable {cable}");
            }
            Ok(())
        })
    }

    /// Evenly spread destinations, with the first route's and the last one's.
    fn samples(self) -> Vec<Ipv4Addr> {
        let last = self.routes.min(MOST_SAMPLES) - 1;
        (0..=last).map(|at| (network(at * (self.routes - 1) / last) + 1).into()).collect()
    }

    fn pause(self) -> Duration {
        PAUSE_PER_SAMPLE * self.routes.min(MOST_SAMPLES)
    }
}

impl Gaps {
    /// The case, our gap, FRR's and the verdict. Gaps that differ by less than the pause between two
    /// volleys cannot be told apart.
    pub(super) fn cells(&self) -> Vec<String> {
        let pause = self.case.pause().as_secs_f64();
        let figure =
            |wanted| self.figures.iter().find(|(it, _)| *it == wanted).map(|&(_, gap)| gap);
        let text =
            |gap: f64| if gap < pause { format!("under {}", seconds(pause)) } else { seconds(gap) };
        let [ours, theirs] = SUBJECTS.map(figure);
        let verdict = match ours.zip(theirs) {
            Some((ours, theirs)) if (ours - theirs).abs() < pause => "met, by a tie",
            Some((ours, theirs)) if ours < theirs => "met",
            Some(_) => "**missed**",
            None => "",
        };
        let [ours, theirs] = [ours, theirs].map(|gap| gap.map(text).unwrap_or_default());
        vec![self.case.title(), ours, theirs, verdict.to_owned()]
    }
}

/// Volleys of one datagram to each sampled destination. A gap runs from the sending of a lost one
/// to the sending of the next that arrives, so a sender that was held up adds no gap of its own.
struct Traffic {
    sender: UdpSocket,
    receiver: UdpSocket,
    destinations: Vec<Ipv4Addr>,
    pause: Duration,
    /// When each volley was sent.
    sent: Vec<Instant>,
    /// For each destination, the volley after the last that has arrived.
    awaited: Vec<usize>,
    longest_gap: Duration,
    /// When the last gap ended.
    calm_since: Instant,
}

impl Traffic {
    fn new(near: &Host, far: &Host, destinations: Vec<Ipv4Addr>, pause: Duration) -> Result<Self> {
        let open = |host: &Host, address: Ipv4Addr| {
            let socket = host.enter(|| Ok(UdpSocket::bind((address, PORT))?))?;
            socket.set_nonblocking(true).map(|()| socket).map_err(anyhow::Error::from)
        };
        Ok(Traffic {
            sender: open(near, Ipv4Addr::new(192, 0, 2, 1))?,
            receiver: open(far, Ipv4Addr::UNSPECIFIED)?,
            awaited: vec![0; destinations.len()],
            destinations,
            pause,
            sent: Vec::new(),
            longest_gap: Duration::ZERO,
            calm_since: Instant::now(),
        })
    }

    /// Sends until every destination has been reached without a loss for the time `calm`.
    fn run_until_calm(&mut self, calm: Duration, limit: Duration) -> Result<()> {
        let start = Instant::now();
        self.calm_since = start;
        loop {
            self.volley();
            let is_calm =
                |&awaited: &usize| awaited > 0 && self.sent[awaited - 1] > self.calm_since + calm;
            if self.awaited.iter().all(is_calm) {
                return Ok(());
            }
            ensure!(start.elapsed() < limit, "datagrams are still lost after {limit:?}");
        }
    }

    fn volley(&mut self) {
        let first = self.sent.len() * self.destinations.len();
        self.sent.push(Instant::now());
        for (number, &destination) in (first..).zip(&self.destinations) {
            // Without a route the datagram is lost, which is what is measured.
            let _ = self.sender.send_to(&number.to_ne_bytes(), (destination, PORT));
        }
        sleep(self.pause);
        let mut number = [0; size_of::<usize>()];
        while self.receiver.recv(&mut number).is_ok() {
            let (number, count) = (usize::from_ne_bytes(number), self.destinations.len());
            let (volley, awaited) = (number / count, &mut self.awaited[number % count]);
            if volley > *awaited {
                self.longest_gap = self.longest_gap.max(self.sent[volley] - self.sent[*awaited]);
                self.calm_since = self.calm_since.max(self.sent[volley]);
            }
            *awaited = (*awaited).max(volley + 1);
        }
    }
}

fn network(route: u32) -> u32 {
    FIRST_ROUTE + (route << 8)
}

fn wire_up(near: &Host, far: &Host) -> Result<()> {
    // The neighbour has no route back to the sender.
    for scope in ["all", "default"] {
        far.sysctl(&format!("net/ipv4/conf/{scope}/rp_filter"), "0")?;
    }
    for cable in [1, 2] {
        let name = format!("e{cable}");
        near.unplugged_link(&name, far, &name)?;
        for (host, end) in [(near, 1), (far, 2)] {
            host.ip(&format!(
                "link set dev {name} up\naddress add 10.0.{cable}.{end}/24 dev {name}"
            ))?;
        }
    }
    // Datagrams that wait for ARP on the dead link would fill the sender's socket.
    near.sysctl("net/ipv4/neigh/e1/unres_qlen", "1")?;
    near.ip("address add 192.0.2.1 dev lo")?;
    far.ip(&format!("route add local {BLOCK} dev lo")).map(drop)
}

/// Starts a daemon with two external peers, to which it sends nothing. They send no KEEPALIVEs, so
/// the hold time is long.
fn start(subject: Subject, host: &Host) -> Result<Box<dyn Any>> {
    let peers = |text: fn(&str) -> String| ["10.0.1.2", "10.0.2.2"].map(text).concat();
    if subject == Subject::Bgp {
        let peers = peers(|address| {
            format!(
                "[[peer]]\naddress = '{address}'\nasn = {ASN}\npassive = true\nhold-time = 240\n\
                 import = 'accept'\nexport = 'reject'\n"
            )
        });
        let config =
            format!("asn = 65001\nrouter-id = '192.0.2.1'\n[kernel]\nmax-paths = 2\n{peers}");
        return Ok(Box::new(Ours::start(host, &config)?));
    }
    let peers = peers(|address| format!("neighbor {address} peer-group far\n"));
    let config = format!(
        "ip prefix-list nothing deny any
         router bgp 65001
         bgp router-id 192.0.2.1
         no bgp ebgp-requires-policy
         timers bgp 80 240
         neighbor far peer-group
         neighbor far remote-as {ASN}
         neighbor far passive
         {peers}
         address-family ipv4 unicast
         neighbor far prefix-list nothing out"
    );
    Ok(Box::new(Frr::start_with_zebra(host, &config)?))
}
