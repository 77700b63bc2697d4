//! One network namespace, with a directory for the files of what runs in it.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::process::{self, Command};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, setns, unshare};

use super::{Process, output};

/// A handle on a network namespace, which lives as long as any clone of the handle.
#[derive(Clone)]
pub(crate) struct Host {
    namespace: Arc<File>,
    dir: PathBuf,
}

impl Host {
    pub(super) fn new(dir: PathBuf) -> Result<Host> {
        fs::create_dir(&dir).with_context(|| format!("creating {}", dir.display()))?;
        let namespace = on_another_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET)
                .context("cannot create a network namespace; run this task as root")?;
            Ok(File::open("/proc/thread-self/ns/net")?)
        })?;
        let host = Host { namespace: Arc::new(namespace), dir };
        // Duplicate address detection would keep each IPv6 address unusable for a second.
        host.sysctl("net/ipv6/conf/default/accept_dad", "0")?;
        host.ip("link set dev lo up")?;
        Ok(host)
    }

    /// Joins `interface` here to `peer_interface` on `peer` with a cable, and brings both up.
    pub(crate) fn link(&self, interface: &str, peer: &Host, peer_interface: &str) -> Result<()> {
        let namespace = peer.namespace_path();
        self.ip(&format!(
            "link add name {interface} up type veth peer name {peer_interface} netns {namespace}"
        ))?;
        peer.ip(&format!("link set dev {peer_interface} up"))?;
        Ok(())
    }

    /// [`Host::link`] with both ends left down. They get different indexes, since Linux otherwise
    /// holds back the news of a change of carrier for up to a second.
    pub(crate) fn unplugged_link(&self, name: &str, peer: &Host, peer_name: &str) -> Result<()> {
        static NEXT_INDEX: AtomicU32 = AtomicU32::new(1000);
        let (index, namespace) = (NEXT_INDEX.fetch_add(2, Relaxed), peer.namespace_path());
        let far_end = format!("name {peer_name} index {} netns {namespace}", index + 1);
        self.ip(&format!("link add name {name} index {index} type veth peer {far_end}")).map(drop)
    }

    /// Runs `ip` commands here, one to a line, and returns what they print.
    pub(crate) fn ip(&self, commands: &str) -> Result<String> {
        let batch = self.write("ip.batch", &format!("{commands}\n"))?;
        output(self.command("ip").arg("-batch").arg(batch)).with_context(|| commands.to_owned())
    }

    /// Sets a kernel parameter of this namespace, such as `net/ipv4/ip_forward`.
    pub(crate) fn sysctl(&self, name: &str, value: &str) -> Result<()> {
        self.enter(|| Ok(fs::write(format!("/proc/sys/{name}"), value)?))
            .with_context(|| format!("setting {name}"))
    }

    /// A command that runs in this namespace and directory, and dies with the calling thread.
    pub(crate) fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("setpriv");
        command.args(["--pdeathsig", "KILL", "nsenter"]);
        command.arg(format!("--net={}", self.namespace_path())).arg(program);
        command.current_dir(&self.dir);
        command
    }

    /// Starts a command from [`Host::command`], with its output appended to `name`.log.
    pub(crate) fn spawn(&self, name: &str, command: &mut Command) -> Result<Process> {
        Process::spawn(name, command, self.path(&format!("{name}.log")))
    }

    /// Calls `work` inside the namespace. Sockets that it opens stay there.
    pub(crate) fn enter<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        on_another_thread(|| {
            setns(&*self.namespace, CloneFlags::CLONE_NEWNET)?;
            work()
        })
    }

    /// The path of a file in this host's directory.
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.dir.join(name)
    }

    /// Writes a file in this host's directory and returns its path.
    pub(crate) fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        let path = self.path(name);
        fs::write(&path, text).with_context(|| format!("writing {}", path.display()))?;
        Ok(path)
    }

    fn namespace_path(&self) -> String {
        format!("/proc/{}/fd/{}", process::id(), self.namespace.as_raw_fd())
    }
}

/// A namespace belongs to a thread, so a thread that ends at once takes the change with it.
fn on_another_thread<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    thread::scope(|scope| scope.spawn(work).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
