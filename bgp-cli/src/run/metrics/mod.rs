//! Prometheus metrics, over just enough HTTP: one GET for each connection.

mod exposition;
mod rpki;

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use bgp_io_mio::Handle;
use socket2::Socket;

use super::clients::Clients;
use super::record_files::RecordFiles;
use crate::view::{PeerJson, RpkiJson};

const MAX_CLIENTS: usize = 16;
const MAX_REQUEST: usize = 16 * 1024;
/// For the whole request, and for each write of the answer.
const PATIENCE: Duration = Duration::from_secs(5);

/// The metrics listener. Dropping it closes it.
pub(super) struct Exporter {
    pub(super) address: SocketAddr,
    listener: Arc<Socket>,
    clients: Arc<Clients>,
}

impl Exporter {
    pub(super) fn start(
        address: SocketAddr,
        handle: Handle,
        files: Arc<RecordFiles>,
    ) -> Result<Self> {
        let listener = TcpListener::bind(address).map_err(|error| {
            anyhow!(
                "cannot serve metrics on {address}: {error}; set metrics to another address or port"
            )
        })?;
        let address = listener.local_addr()?;
        let listener = Arc::new(Socket::from(listener));
        let accept = {
            let listener = listener.clone();
            move || listener.accept().map(|(socket, _)| socket)
        };
        // A scraper that goes away has nobody to hear of it.
        let serve = move |socket: &Socket| _ = serve(socket, &handle, &files);
        let turn_away = |socket: &Socket| _ = respond(socket, "503 Service Unavailable", "", false);
        let clients = Clients::start("metrics", MAX_CLIENTS, accept, turn_away, serve)?;
        Ok(Self { address, listener, clients })
    }
}

impl Drop for Exporter {
    fn drop(&mut self) {
        // This frees the port and wakes the thread that accepts.
        let _ = self.listener.shutdown(Shutdown::Both);
        self.clients.dismiss();
    }
}

fn serve(socket: &Socket, handle: &Handle, files: &RecordFiles) -> Result<()> {
    let head = read_head(socket)?;
    let mut words = head.split([' ', '?']);
    let (method, path) = (words.next().unwrap_or(""), words.next().unwrap_or(""));
    let (status, body) = match (method, path) {
        ("GET" | "HEAD", "/metrics" | "/") => {
            let (peers, usage, now) = handle.inspect(|it, now| (it.peers(), it.usage(), now))?;
            let peers: Vec<_> = peers.iter().map(|peer| PeerJson::new(peer, now)).collect();
            let mut body = exposition::render(&peers, &usage, handle.kernel_counts()?, now);
            let files = files.states();
            let rpki = handle.inspect(move |speaker, now| RpkiJson::new(speaker, &files, now))?;
            body.extend(rpki.as_ref().map(rpki::render));
            ("200 OK", body)
        }
        ("GET" | "HEAD", _) => ("404 Not Found", "The metrics are at /metrics.\n".to_owned()),
        _ => ("405 Method Not Allowed", "Use GET.\n".to_owned()),
    };
    Ok(respond(socket, status, &body, method != "HEAD")?)
}

fn read_head(mut socket: &Socket) -> io::Result<String> {
    let deadline = Instant::now() + PATIENCE;
    let (mut head, mut buffer) = (String::new(), [0; 1024]);
    while !head.contains("\n\r\n") && !head.contains("\n\n") {
        let left = deadline.saturating_duration_since(Instant::now());
        // A timeout of zero would mean none.
        socket.set_read_timeout(Some(left.max(Duration::from_millis(1))))?;
        let length = socket.read(&mut buffer)?;
        if length == 0 || left.is_zero() || head.len() > MAX_REQUEST {
            return Err(io::ErrorKind::InvalidData.into());
        }
        head += &String::from_utf8_lossy(&buffer[..length]);
    }
    Ok(head)
}

fn respond(mut socket: &Socket, status: &str, body: &str, with_body: bool) -> io::Result<()> {
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if with_body { body } else { "" }
    );
    socket.set_write_timeout(Some(PATIENCE))?;
    socket.write_all(response.as_bytes())
}
