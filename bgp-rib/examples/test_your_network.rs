//! Test your own network in the simulator: two reflectors serve two edges, and the edges must
//! keep each other's routes while one reflector is cut off and the other restarts gracefully.
//!
//! Run it with `cargo run -p bgp-rib --features sim --example test_your_network`.

use std::error::Error;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use bgp_fsm::{GracefulRestart, RemoteAsn};
use bgp_rib::sim::Sim;
use bgp_rib::{Command, Config, PeerConfig, Routes};
use bgp_wire::{Asn, Family};

fn main() -> Result<(), Box<dyn Error>> {
    (0..20).try_for_each(survives_the_loss_of_both_reflectors)
}

fn survives_the_loss_of_both_reflectors(seed: u64) -> Result<(), Box<dyn Error>> {
    let prefix = "203.0.113.0/24".parse()?;
    let mut sim = Sim::new(seed);
    let north = sim.add_speaker("north", router(1, [11, 12]))?;
    let south = sim.add_speaker("south", router(2, [11, 12]))?;
    sim.add_speaker("west", router(11, [1, 2]).with_routes(Routes::unicast(prefix)))?;
    let east = sim.add_speaker("east", router(12, [1, 2]))?;
    sim.settle();
    sim.take_records();

    sim.cut(north, east);
    sim.run_for(Duration::from_secs(300));
    sim.restart(south);
    sim.command(south, Command::restarted([Family::IPV4_UNICAST].into()))?;

    // Look after every single event, so that not even a moment's loss goes unseen.
    let end = sim.now() + Duration::from_secs(60);
    while sim.now() < end && sim.step() {
        assert!(
            sim.best(east, prefix).is_some(),
            "seed {seed}:\n{}",
            sim.transcript().with_events()
        );
    }
    assert!(sim.best(east, prefix).is_some_and(|route| !route.stale));

    if seed == 0 {
        print!("{}\n{}", sim.transcript().between(south, east).updates_only(), sim.table(east));
    }
    Ok(())
}

/// A router at 192.0.2.`own`. The low addresses are the reflectors.
fn router(own: u8, peers: [u8; 2]) -> Config {
    let mut config = Config::new(Asn(65000), Ipv4Addr::new(192, 0, 2, own));
    for other in peers {
        let mut peer = PeerConfig::new(IpAddr::from([192, 0, 2, other]), RemoteAsn::Internal);
        peer.route_reflector_client = own < other;
        peer.session.graceful_restart = Some(GracefulRestart::default());
        config.peers.push(peer);
    }
    config
}

#[test]
fn runs() {
    main().unwrap();
}
