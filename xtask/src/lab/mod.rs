//! A test network on one machine: hosts that are network namespaces, and the processes in them.
//!
//! The namespaces have no names. The kernel removes each when its last process and descriptor are
//! gone, so runs cannot collide and not even a killed run leaves one behind.

mod host;
mod process;
pub(crate) mod usage;
mod wait;

use std::cell::OnceCell;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use anyhow::{Context, Result};
use tempfile::TempDir;

pub(crate) use self::host::Host;
pub(crate) use self::process::{Process, Signal, output, require, run};
pub(crate) use self::wait::{PATIENCE, holds_for, wait, wait_for};

/// One test's hosts, and the directory for their configurations and logs.
pub(crate) struct Lab {
    dir: TempDir,
    switch: OnceCell<Host>,
}

impl Lab {
    /// Runs `test` in a new lab. Its files are kept only if it fails, and the error says where.
    pub(crate) fn with<T>(name: &str, test: impl FnOnce(&Lab) -> Result<T>) -> Result<T> {
        require("ip", "iproute2")?;
        require("nsenter", "util-linux")?;
        let dir = TempDir::with_prefix(format!("xtask-{name}-"))?;
        // Some daemons drop their privileges before they read their files.
        fs::set_permissions(dir.path(), Permissions::from_mode(0o755))?;
        let lab = Lab { dir, switch: OnceCell::new() };
        test(&lab).with_context(|| format!("{name} (logs in {})", lab.dir.keep().display()))
    }

    /// A host on the shared link, with 192.0.2.`number`/24, 2001:db8::`number`/64 and
    /// fe80::`number` on `eth0`.
    pub(crate) fn host(&self, number: u8) -> Result<Host> {
        let host = self.bare_host(&format!("host{number}"))?;
        let switch = self.switch()?;
        host.link("eth0", switch, &format!("port{number}"))?;
        switch.ip(&format!("link set dev port{number} master lan"))?;
        host.ip(&format!(
            "address flush dev eth0
             link set dev eth0 addrgenmode none
             address add 192.0.2.{number}/24 dev eth0
             address add 2001:db8::{number}/64 dev eth0
             address add fe80::{number}/64 dev eth0"
        ))?;
        Ok(host)
    }

    /// A host with only its loopback interface. [`Host::link`] wires it to others.
    pub(crate) fn bare_host(&self, name: &str) -> Result<Host> {
        Host::new(self.dir.path().join(name))
    }

    fn switch(&self) -> Result<&Host> {
        if let Some(switch) = self.switch.get() {
            return Ok(switch);
        }
        let switch = self.bare_host("switch")?;
        switch.ip("link add name lan up type bridge mcast_snooping 0")?;
        Ok(self.switch.get_or_init(|| switch))
    }
}
