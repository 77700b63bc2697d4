//! A stand-in for the daemon that only copies the feeder's bytes to every receiver. Its time is
//! what the kernel and the generator cost, which no daemon can beat.

use std::io::{Read, Write};
use std::net::TcpListener;

use anyhow::{Context, Result};

use super::rig::{DAEMON, exchange_opens};
use super::wire;

/// Accepts one feeder and then `receivers`, and copies until the feeder closes.
pub(super) fn run(receivers: usize) -> Result<()> {
    let listener = TcpListener::bind((DAEMON, 179))
        .context("the relay runs only in the benchmark's own namespace")?;
    let accept = || -> Result<_> {
        let (mut socket, _) = listener.accept()?;
        socket.set_nodelay(true)?;
        exchange_opens(&mut socket, &wire::open(DAEMON, &[]))?;
        Ok(socket)
    };
    let mut feeder = accept()?;
    let mut receivers = (0..receivers).map(|_| accept()).collect::<Result<Vec<_>>>()?;
    let mut buffer = vec![0; 256 << 10];
    loop {
        match feeder.read(&mut buffer)? {
            0 => return Ok(()),
            len => receivers.iter_mut().try_for_each(|socket| socket.write_all(&buffer[..len]))?,
        }
    }
}
