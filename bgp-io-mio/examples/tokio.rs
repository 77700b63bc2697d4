//! Drives a `Speaker` from tokio instead of from this crate's loop.
//!
//! One task owns the speaker, and each connection has a task that only moves bytes. Two speakers
//! peer over loopback, and the program ends when one has learned the other's route.

use std::collections::HashMap;
use std::error::Error;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use bgp_fsm::{RemoteAsn, Time};
use bgp_rib::{Action, Config, ConnId, Endpoints, Event, PeerConfig, RouteQuery, Routes, Speaker};
use bgp_wire::{Asn, NextHop};
use bytes::{Bytes, BytesMut};
use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout};

type Result<T> = std::result::Result<T, Box<dyn Error>>;
type Inbox = mpsc::Sender<(ConnId, News)>;

const INBOX_LEN: usize = 16;

/// What a connection's task tells the speaker's.
enum News {
    Connected(Endpoints),
    Received(Bytes),
    /// All earlier output has been written.
    Drained,
    Closed(String),
}

/// The speaker's end of a connection. Dropping it closes the connection after its last output.
struct Link {
    output: mpsc::UnboundedSender<Bytes>,
    wants_write: bool,
    /// Output is pulled one chunk at a time, so a slow peer costs no memory.
    is_writing: bool,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let mut peer = PeerConfig::new(IpAddr::from(Ipv4Addr::LOCALHOST), RemoteAsn::Internal);
    peer.session.port = listener.local_addr()?.port();
    let mut routes = Routes::unicast("203.0.113.0/24".parse()?);
    routes.next_hop = Some(NextHop::V4("192.0.2.1".parse()?));
    let injector =
        Config::new(Asn(65000), "10.0.0.2".parse()?).with_peer(peer.clone()).with_routes(routes);
    peer.session.passive = true;
    let collector = Config::new(Asn(65000), "10.0.0.1".parse()?).with_peer(peer);

    let has_table = |event: &Event| matches!(event, Event::EndOfRib { .. });
    let collector = tokio::select! {
        collector = drive(collector, Some(listener), has_table) => collector?,
        injector = drive(injector, None, |_| false) => injector?,
    };
    let route = collector.routes(&RouteQuery::default())?.pop().ok_or("no route arrived")?;
    println!("learned {}", route.nlri);
    Ok(())
}

/// Runs a speaker until one of its events is the last.
async fn drive(
    config: Config,
    listener: Option<TcpListener>,
    is_last: fn(&Event) -> bool,
) -> Result<Speaker> {
    let start = Instant::now();
    let now = || Time::ZERO + start.elapsed();
    // A real program draws the seed from the system.
    let mut speaker = Speaker::new(config, 1, now())?;
    let mut links = HashMap::<ConnId, Link>::new();
    let (inbox, mut news) = mpsc::channel(INBOX_LEN);
    let mut late = 0;
    loop {
        for (&conn, link) in links.iter_mut().filter(|(_, link)| link.is_due()) {
            let mut bytes = BytesMut::new();
            link.wants_write = speaker.poll_transmit(now(), conn, 64 * 1024, &mut bytes);
            link.is_writing = link.output.send(bytes.freeze()).is_ok();
        }
        while let Some(action) = speaker.poll_action() {
            match action {
                Action::Connect { conn, remote, .. } => {
                    links
                        .insert(conn, Link::spawn(conn, dial(conn, remote, inbox.clone()), &inbox));
                }
                Action::WantsWrite { conn, .. } => {
                    _ = links.entry(conn).and_modify(|it| it.wants_write = true)
                }
                Action::Close { conn, farewell, .. } => {
                    _ = links.remove(&conn).map(|it| it.output.send(farewell))
                }
                _ => {}
            }
        }
        while let Some(event) = speaker.poll_event() {
            println!("{}: {event}", speaker.config().router_id);
            if is_last(&event) {
                return Ok(speaker);
            }
        }
        let due = if links.values().any(Link::is_due) {
            Some(Time::ZERO)
        } else {
            speaker.poll_timeout()
        };
        let wake = start + due.unwrap_or(Time::ZERO).saturating_duration_since(Time::ZERO);
        tokio::select! {
            // In this order, so that no hold timer expires over bytes that have arrived.
            biased;
            Some((stream, remote)) = async { listener.as_ref()?.accept().await.ok() } => {
                let conn = speaker.handle_accept(now(), Endpoints::new(stream.local_addr()?, remote));
                links.insert(conn, Link::spawn(conn, async { Ok(stream) }, &inbox));
            }
            Some((conn, news)) = news.recv() => match news {
                News::Connected(ends) => speaker.handle_connected(now(), conn, ends),
                News::Received(bytes) => speaker.handle_bytes(now(), conn, &bytes),
                News::Drained => _ = links.entry(conn).and_modify(|link| link.is_writing = false),
                News::Closed(cause) => speaker.handle_closed(now(), conn, &cause),
            },
            () = sleep_until(wake), if due.is_some() => {}
        }
        // Under a flood the inbox is never empty, so timers wait for one inbox at most.
        late = if speaker.poll_timeout().is_some_and(|due| due <= now()) { late + 1 } else { 0 };
        if late > 0 && (news.is_empty() || late > INBOX_LEN) {
            speaker.handle_timeout(now());
            late = 0;
        }
    }
}

async fn dial(conn: ConnId, remote: std::net::SocketAddr, inbox: Inbox) -> io::Result<TcpStream> {
    let stream = timeout(Duration::from_secs(30), TcpStream::connect(remote)).await??;
    let _ = inbox.send((conn, News::Connected(Endpoints::new(stream.local_addr()?, remote)))).await;
    Ok(stream)
}

impl Link {
    fn spawn(
        conn: ConnId,
        stream: impl Future<Output = io::Result<TcpStream>> + Send + 'static,
        inbox: &Inbox,
    ) -> Self {
        let (output, outbox) = mpsc::unbounded_channel();
        let inbox = inbox.clone();
        tokio::spawn(async move {
            if let Err(error) = async { pump(conn, stream.await?, outbox, &inbox).await }.await {
                let _ = inbox.send((conn, News::Closed(error.to_string()))).await;
            }
        });
        Self { output, wants_write: false, is_writing: false }
    }

    fn is_due(&self) -> bool {
        self.wants_write && !self.is_writing
    }
}

/// Reads and writes side by side, so that a blocked write never stops the reading.
async fn pump(
    conn: ConnId,
    mut stream: TcpStream,
    mut outbox: mpsc::UnboundedReceiver<Bytes>,
    inbox: &Inbox,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let (mut reader, mut writer) = stream.split();
    let read = async {
        let mut buffer = BytesMut::with_capacity(64 * 1024);
        while reader.read_buf(&mut buffer).await? > 0 {
            let _ = inbox.send((conn, News::Received(Bytes::copy_from_slice(&buffer)))).await;
            buffer.clear();
        }
        Err(io::ErrorKind::UnexpectedEof.into())
    };
    let write = async {
        while let Some(bytes) = outbox.recv().await {
            // The speaker's send hold timer comes first. This ends a farewell that is not read.
            timeout(Duration::from_secs(600), writer.write_all(&bytes)).await??;
            let _ = inbox.send((conn, News::Drained)).await;
        }
        writer.shutdown().await
    };
    tokio::select! { ended = read => ended, ended = write => ended }
}

#[test]
fn collector_learns_the_route() {
    main().unwrap();
}
