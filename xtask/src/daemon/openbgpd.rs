//! OpenBGPD, which is only started: the benchmark judges it by what it sends.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use anyhow::Result;

use crate::lab::{Host, Process, output, require};

/// A running OpenBGPD.
pub(crate) struct OpenBgpd {
    pub(crate) process: Process,
}

impl OpenBgpd {
    /// Starts `bgpd` with a configuration that lacks only the control socket.
    pub(crate) fn start(host: &Host, config: &str) -> Result<OpenBgpd> {
        let (bgpd, bgpctl) = (require("bgpd", "openbgpd")?, require("bgpctl", "openbgpd")?);
        // Its unprivileged processes lock themselves into the home that its service would create.
        fs::create_dir_all("/run/openbgpd")?;
        let socket = host.path("bgpd.sock");
        let file = host.write("bgpd.conf", &format!("socket {socket:?}\n{config}"))?;
        fs::set_permissions(&file, Permissions::from_mode(0o600))?;
        let mut process =
            host.spawn("openbgpd", host.command(bgpd).args(["-d", "-f"]).arg(file))?;
        process.ready(|| output(host.command(&bgpctl).arg("-s").arg(&socket).arg("show")))?;
        Ok(OpenBgpd { process })
    }
}
