//! StayRTR, serving a local file. Left to its defaults it would fetch one from the Internet, to which
//! a lab has no way.

use std::fs;
use std::net::TcpStream;

use anyhow::{Result, ensure};

use super::CACHE_PORT;
use crate::lab::{Host, Process, Signal, require};

const FILE: &str = "vrps.json";

pub(super) struct StayRtr {
    process: Process,
    host: Host,
}

impl StayRtr {
    /// Starts it on an export in JSON, and waits until it serves that.
    pub(super) fn start(host: &Host, export: &str, flags: &[&str]) -> Result<Self> {
        host.write(FILE, export)?;
        let mut command = host.command(require("stayrtr", "stayrtr")?);
        command.args(["-cache", FILE, "-checktime=false", "-metrics.addr", "127.0.0.1:9847"]);
        command.arg(format!("-bind=:{CACHE_PORT}")).args(flags);
        let mut process = host.spawn("stayrtr", &mut command)?;
        process.ready(|| host.enter(|| Ok(TcpStream::connect(("127.0.0.1", CACHE_PORT))?)))?;
        ensure!(process.log().contains("New update"), "it has no records:\n{}", process.log());
        Ok(Self { process, host: host.clone() })
    }

    /// Replaces its file, which it reads as often as its flag `-refresh` says.
    pub(super) fn serve(&self, export: &str) -> Result<()> {
        Ok(fs::rename(self.host.write("next.json", export)?, self.host.path(FILE))?)
    }

    pub(super) fn stop(mut self) -> Result<()> {
        self.process.stop(Signal::SIGKILL).map(drop)
    }
}
