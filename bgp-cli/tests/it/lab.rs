//! The real binary on loopback. Each test has a subnet and a directory of its own.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

pub(crate) const PORT: u16 = 1790;
/// Only a failing test waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(90);

/// The speaker is host 1 of the subnet. In every text, `NET` stands for the first three octets.
pub(crate) struct Lab {
    pub(crate) net: String,
    dir: TempDir,
    /// While this is bound, no other test takes the subnet.
    _claim: TcpListener,
}

/// A command that has ended.
#[derive(Debug)]
pub(crate) struct Ended {
    pub(crate) code: Option<i32>,
    pub(crate) out: String,
    pub(crate) err: String,
}

/// A command that keeps running. Dropping it kills it.
pub(crate) struct Running(pub(crate) Child);

/// A client of the control socket.
pub(crate) struct Control(BufReader<UnixStream>);

impl Lab {
    pub(crate) fn new() -> Self {
        let claim = (std::process::id()..).take(1000).find_map(|number| {
            let net = format!("127.{}.{}", 100 + (number >> 8) % 100, number % 256);
            TcpListener::bind(format!("{net}.254:{PORT}")).ok().map(|claim| (net, claim))
        });
        let (net, _claim) = claim.expect("all of 127.0.0.0/8 is loopback");
        Self { net, dir: TempDir::new().unwrap(), _claim }
    }

    pub(crate) fn address(&self, host: u8) -> Ipv4Addr {
        format!("{}.{host}", self.net).parse().unwrap()
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub(crate) fn fill(&self, text: &str) -> String {
        text.replace("NET", &self.net)
    }

    pub(crate) fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), self.fill(text)).unwrap();
    }

    /// Writes `bgp.toml`: AS 65000, listening on host 1, and then `rest`.
    pub(crate) fn configure(&self, rest: &str) {
        let head = format!("asn = 65000\nrouter-id = '10.0.0.1'\nlisten = ['NET.1:{PORT}']");
        self.write("bgp.toml", &format!("{head}\n{rest}"));
    }

    /// `bgp` with arguments split at spaces.
    pub(crate) fn command(&self, args: &str) -> Command {
        let mut command = self.program(env!("CARGO_BIN_EXE_bgp"));
        command.args(self.fill(args).split_whitespace());
        command
    }

    /// `bgp` under a `ulimit`.
    pub(crate) fn limited(&self, limit: &str, args: &str) -> Command {
        let mut shell = self.program("/bin/sh");
        let script = format!("ulimit {limit} && exec \"$0\" {args}");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_bgp")]);
        shell
    }

    pub(crate) fn run(&self, args: &str) -> Ended {
        Ended::of(&mut self.command(args), b"")
    }

    /// The exit status of a command whose output has no reader.
    pub(crate) fn unread(&self, args: &str) -> Option<i32> {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        self.command(args).stdout(writer).output().unwrap().status.code()
    }

    /// The output of a command that must succeed.
    #[track_caller]
    pub(crate) fn ok(&self, args: &str) -> String {
        let ended = self.run(args);
        assert_eq!(ended.code, Some(0), "bgp {args}: {ended:?}\n{}", self.log());
        ended.out
    }

    /// Requires an exit status, and words on standard error.
    #[track_caller]
    pub(crate) fn fails(&self, args: &str, code: i32, words: &str) {
        let ended = self.run(args);
        assert_eq!(ended.code, Some(code), "bgp {args}: {ended:?}");
        assert_has(&ended.err, &self.fill(words));
    }

    #[track_caller]
    pub(crate) fn json(&self, args: &str) -> Vec<Value> {
        json_lines(&self.ok(&format!("{args} --json")))
    }

    /// Waits until `bgp show routes FLAGS --count` says `count`.
    #[track_caller]
    pub(crate) fn await_count(&self, flags: &str, count: usize) {
        let counted = || self.ok(&format!("show routes {flags} --count"));
        wait(&format!("{count} routes {flags}"), || counted().trim() == count.to_string());
    }

    /// Configures a speaker and runs it.
    pub(crate) fn start(&self, rest: &str) -> Running {
        self.configure(rest);
        self.launch(&mut self.command("run bgp.toml"))
    }

    /// Runs a speaker, with its log in a file, and waits until it answers.
    pub(crate) fn launch(&self, command: &mut Command) -> Running {
        self.ready(command.stderr(File::create(self.path("log")).unwrap()))
    }

    pub(crate) fn ready(&self, command: &mut Command) -> Running {
        let mut speaker = Running(command.spawn().unwrap());
        wait("the speaker", || {
            assert!(speaker.0.try_wait().unwrap().is_none(), "it ended:\n{}", self.log());
            self.run("show peers").code == Some(0)
        });
        speaker
    }

    /// Starts a command whose output the test reads, or leaves unread.
    pub(crate) fn stream(&self, args: &str) -> (Running, BufReader<ChildStdout>) {
        let mut command = self.command(args);
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let out = BufReader::new(child.stdout.take().unwrap());
        (Running(child), out)
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    #[track_caller]
    pub(crate) fn await_log(&self, words: &str) {
        let found = patiently(|| self.log().contains(&self.fill(words)));
        assert!(found, "no {words:?} in the log:\n{}", self.log());
    }

    pub(crate) fn control(&self) -> Control {
        let stream = UnixStream::connect(self.path("bgp.sock")).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Control(BufReader::new(stream))
    }

    fn program(&self, path: &str) -> Command {
        let mut command = Command::new(path);
        command.current_dir(&self.dir).env("BGP_SOCKET", self.path("bgp.sock"));
        command.env_remove("NOTIFY_SOCKET");
        command
    }
}

impl Ended {
    pub(crate) fn of(command: &mut Command, input: &[u8]) -> Self {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            child.wait_with_output().unwrap()
        });
        let [out, err] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        Self { code: output.status.code(), out, err }
    }
}

impl Running {
    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.0.id().cast_signed()), signal).unwrap();
    }

    pub(crate) fn exit_code(&mut self) -> Option<i32> {
        wait("the exit", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Control {
    /// Sends a line, and returns the last line of the answer.
    pub(crate) fn ask(&mut self, request: &str) -> Value {
        self.list(request).pop().unwrap()
    }

    /// Sends a line, and returns the whole answer.
    pub(crate) fn list(&mut self, request: &str) -> Vec<Value> {
        let _ = writeln!(self.0.get_mut(), "{request}");
        read_until(&mut self.0, |line| line.get("ok").is_some())
    }
}

/// A `[[peer]]` that is a passive client of the reflector.
pub(crate) fn client(host: u8, keys: &str) -> String {
    let fixed = "asn = 65000\npassive = true\nroute-reflector-client = true";
    format!("[[peer]]\naddress = 'NET.{host}'\n{fixed}\n{keys}\n")
}

/// Two such peers, hosts 2 and 3.
pub(crate) fn two_clients() -> String {
    client(2, "") + &client(3, "")
}

#[track_caller]
pub(crate) fn wait(what: &str, condition: impl FnMut() -> bool) {
    assert!(patiently(condition), "gave up waiting for {what}");
}

#[track_caller]
pub(crate) fn assert_has(text: &str, words: &str) {
    assert!(text.contains(words), "no {words:?} in:\n{text}");
}

pub(crate) fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

/// Reads JSON Lines, up to and including the first that satisfies `is_last`.
pub(crate) fn read_until(
    input: &mut impl BufRead,
    mut is_last: impl FnMut(&Value) -> bool,
) -> Vec<Value> {
    let mut all = Vec::new();
    for line in input.lines() {
        all.extend(json_lines(&line.unwrap()));
        if all.last().is_some_and(&mut is_last) {
            return all;
        }
    }
    panic!("the stream ended after {:?}", all.last());
}

fn patiently(mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if condition() {
            return true;
        }
        thread::sleep(Duration::from_millis(25));
    }
    false
}
