//! The speaker's byte input. Several peers send it anything, in any pieces, while time passes and
//! connections close. Its output must be faultless, a bystander must come to no harm, and
//! nothing may be left after teardown.
//!
//! An input is a list of steps. A step's first octet holds its kind and one of eight places for a
//! connection, and the kind decides how many octets follow.

mod bench;
mod wire;

use std::sync::LazyLock;
use std::time::Duration;

use bgp_rib::{Command, Config};
use bgp_wire::*;

pub(super) use self::bench::Bench;
use super::samples::{self, DESTINATIONS, encoded};

pub(super) const CONFIGURATION: &str = include_str!("speaker.toml");

/// Who is in each place. A peer with two can collide with itself, or hold two sessions.
const PEERS: [(&str, u32); bench::BYSTANDER] = [
    ("10.0.0.2", 64500),
    ("10.0.0.2", 64500),
    ("10.0.0.3", 64500),
    ("10.0.0.3", 64500),
    ("2001:db8::4", 64501),
    ("10.0.0.5", 64501),
    ("10.0.0.6", 64501),
    ("10.0.0.7", 64502),
];

/// Keeps a run to milliseconds.
const MAX_STEPS: usize = 64;

#[derive(Clone, Copy)]
enum Step {
    /// A connection, made in either direction.
    Connect,
    /// An OPEN with chosen capabilities and families, and a KEEPALIVE.
    Greet,
    Announce,
    Withdraw,
    /// A KEEPALIVE, an End-of-RIB, a ROUTE-REFRESH or a NOTIFICATION.
    Signal,
    /// Any body under a correct header.
    Message,
    Bytes,
    /// Changes an octet of what is sent next.
    Damage,
    /// Sets the size of the pieces in which bytes arrive, and whether they are worked off at once.
    Split,
    Stall,
    Wait,
    Close,
    Operate,
}

const STEPS: [Step; 13] = {
    use Step::*;
    [
        Connect, Greet, Announce, Withdraw, Signal, Message, Bytes, Damage, Split, Stall, Wait,
        Close, Operate,
    ]
};

struct Script<'a> {
    input: &'a [u8],
    bench: Bench,
    damage: Vec<[u8; 2]>,
    split: u8,
}

pub(crate) fn run(input: &[u8]) -> bool {
    let mut script = Script { input, bench: Bench::new(), damage: Vec::new(), split: 0 };
    for _ in 0..MAX_STEPS {
        let Some(&first) = script.input.split_off_first() else { break };
        script.play(STEPS[usize::from(first >> 3) % STEPS.len()], usize::from(first & 7));
    }
    script.bench.settle();
    let peers = script.bench.speaker().peers();
    let families = peers.iter().flat_map(|peer| &peer.families);
    // The bystander has four.
    let has_learned = families.map(|family| family.accepted).sum::<u64>() > 4;
    script.bench.finish();
    has_learned
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let step = |kind: Step, place: u8, rest: &[u8]| [&[(kind as u8) << 3 | place], rest].concat();
    let up = |place, capabilities| {
        [step(Step::Connect, place, &[0]), step(Step::Greet, place, &[capabilities, 0, 0])].concat()
    };
    let updates = samples::messages(&EncodeContext::default());
    let seed = |number: u8| {
        let (other, update) = (2 + number % 6, &updates[2 + 2 * usize::from(number)][HEADER_LEN..]);
        let capabilities = if other < 4 { 0xff } else { number.wrapping_mul(29) & 0x7f };
        let steps = [
            up(0, 0x7d),
            up(other, capabilities),
            step(Step::Split, 0, &[number]),
            step(Step::Message, 0, &[&[2, update.len() as u8], update].concat()),
            step(Step::Announce, other, &[number, 7, 0]),
            step(Step::Announce, other, &[DESTINATIONS.len() as u8 - 1 - number % 9, 0, 0]),
            step(Step::Signal, other, &[number % 7, number]),
            step(Step::Withdraw, other, &[number, 0]),
            step(Step::Close, other, &[]),
            step(Step::Wait, 0, &[number]),
            up(other, capabilities),
            step(Step::Announce, 0, &[0, 1, 0]),
        ];
        steps.concat()
    };
    (0..DESTINATIONS.len() as u8).map(seed).collect()
}

pub(super) fn configuration() -> Config {
    static PARSED: LazyLock<Config> = LazyLock::new(|| {
        let loaded = bgp_cli::fuzzing::configuration(CONFIGURATION);
        loaded.unwrap_or_else(|error| panic!("{error}")).0
    });
    PARSED.clone()
}

impl Script<'_> {
    fn play(&mut self, step: Step, place: usize) {
        match step {
            Step::Connect => match (self.take(), samples::value(PEERS[place].0)) {
                ([0..0x80], peer) => self.bench.accept(place, peer, 179),
                ([0x80..0xa0], peer) => self.bench.accept(place, peer, 1791),
                (_, peer) => self.bench.answer(place, peer),
            },
            Step::Greet => self.greet(place),
            Step::Announce => self.announce(place),
            Step::Withdraw => {
                let [route, path_id] = self.take();
                let (route, context) = self.route(route, place);
                self.send(place, samples::withdraw(route, (path_id % 4).into(), &context));
            }
            Step::Signal => self.signal(place),
            Step::Message => {
                let [kind] = self.take();
                let body = self.take_sized();
                self.send(place, samples::framed(kind % 6, &body));
            }
            Step::Bytes => {
                let bytes = self.take_sized();
                self.send(place, bytes);
            }
            Step::Damage => {
                let damage = self.take();
                self.damage.push(damage);
            }
            Step::Split => [self.split] = self.take(),
            Step::Stall => self.bench.wires[place].iter_mut().for_each(|it| it.is_stalled ^= true),
            Step::Wait => {
                let [seconds] = self.take();
                self.bench.wait(Duration::from_secs(seconds.into()));
            }
            Step::Close => self.bench.close(place),
            Step::Operate => self.operate(place),
        }
    }

    fn greet(&mut self, place: usize) {
        let [capabilities, high, low] = self.take();
        let left_out = u16::from_be_bytes([high, low]);
        let offered = (0..).zip(Family::KNOWN).filter(|(bit, _)| left_out >> bit & 1 == 0);
        let families: Vec<_> = offered.map(|(_, family)| *family).collect();
        let (address, asn) = PEERS[place];
        let router_id = samples::id(address.as_bytes()[address.len() - 1]);
        let open = samples::open(Asn(asn), router_id, &families, capabilities);
        self.send(place, encoded(|out| open.encode(out)));
        self.bench.settle();
        self.send(place, encoded(encode_keepalive));
    }

    fn announce(&mut self, place: usize) {
        let [route, choice, variant] = self.take();
        let (route, context) = self.route(route, place);
        let mut attributes = samples::attributes(choice);
        // Sizes on both sides of each limit on a message, in steps of one octet.
        if let Some(limit) =
            [(0x40, MAX_LEN), (0x50, MAX_EXTENDED_LEN)].iter().find(|it| it.0 == variant & 0xf0)
        {
            let [short_by] = self.take();
            let value = &vec![0; limit.1 - 32 - usize::from(short_by)];
            attributes.set_raw(RawAttribute { flags: 0xc0, code: 201, value });
        }
        let (path_id, next_hop) = ((variant >> 2) % 4, samples::next_hop(route.0, variant));
        let update =
            samples::announce(route, path_id.into(), next_hop, attributes.view(), &context);
        self.send(place, update);
    }

    fn signal(&mut self, place: usize) {
        let [kind, family] = self.take();
        let family = known_family(family);
        let reset = Notification::administrative_reset("why");
        let message = encoded(|out| match kind % 7 {
            0 => encode_keepalive(out),
            1 => encode_end_of_rib(family, out),
            2 => RouteRefresh::new(family, RefreshSubtype::Request).encode(out),
            3 => RouteRefresh::new(family, RefreshSubtype::Begin).encode(out),
            4 => RouteRefresh::new(family, RefreshSubtype::End).encode(out),
            5 => reset.encode(out),
            _ => Notification::hard_reset(reset).encode(out),
        });
        self.send(place, message);
    }

    /// The operator does something to the peer, or reloads without some part of the file.
    fn operate(&mut self, place: usize) {
        let [kind, choice] = self.take();
        let peer = samples::value(PEERS[place].0);
        let family = (choice < 0x80).then(|| known_family(choice));
        self.bench.command(match kind % 7 {
            0 => Command::reset(peer, family, None),
            1 => Command::refresh(peer, family),
            2 => Command::resend(peer, family),
            3 => Command::disable(peer, family, None),
            4 => Command::enable(peer, family),
            5 => {
                if family.is_some() {
                    Command::drain(Some(peer))
                } else {
                    Command::undrain(Some(peer))
                }
            }
            _ => {
                let mut config = configuration();
                match choice % 5 {
                    0 => config.peers.retain(|other| other.address != peer),
                    1 => config.redistribute.clear(),
                    2 => config.routes.clear(),
                    3 => config.vrfs.iter_mut().for_each(|vrf| vrf.import_targets.truncate(1)),
                    _ => {}
                }
                Command::Reload(Box::new(config))
            }
        });
    }

    fn route(&self, number: u8, place: usize) -> ((Family, Nlri), EncodeContext) {
        let route = DESTINATIONS[usize::from(number) % DESTINATIONS.len()].clone();
        let context = self.bench.wires[place].as_ref().map(|wire| wire.encode_context(route.0));
        (route, context.unwrap_or_default())
    }

    fn send(&mut self, place: usize, mut bytes: Vec<u8>) {
        for [at, octet] in self.damage.drain(..) {
            if let Some(damaged) = bytes.get_mut(usize::from(at)) {
                *damaged = octet;
            }
        }
        let piece_len = match self.split & 0x7f {
            0 => usize::MAX,
            len => usize::from(len) + bytes.len() / 256,
        };
        self.bench.deliver(place, &bytes, piece_len);
        if self.split < 0x80 {
            self.bench.settle();
        }
    }

    /// The next octets of the input, with zeros after its end.
    fn take<const N: usize>(&mut self) -> [u8; N] {
        [(); N].map(|()| self.input.split_off_first().copied().unwrap_or(0))
    }

    fn take_sized(&mut self) -> Vec<u8> {
        let [len] = self.take();
        let len = self.input.len().min(len.into());
        self.input.split_off(..len).unwrap_or_default().to_vec()
    }
}

fn known_family(number: u8) -> Family {
    Family::KNOWN[usize::from(number) % Family::KNOWN.len()]
}
