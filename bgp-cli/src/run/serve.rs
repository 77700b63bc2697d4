//! The speaker's end of the control protocol: one client's requests, answered in order.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};

use anyhow::Result;
use bgp_rib::{Command, CommandError, PeerAddress};
use bgp_wire::Notification;
use serde_json::{Value, json};
use socket2::Socket;

use super::announce::{self, Verb};
use super::changes::{Changes, describe};
use super::holds::Holder;
use super::peers;
use super::service::Service;
use super::stream::{self, Writer};
use crate::config::{LogLevel, VrfNames};
use crate::control::{MAX_REQUEST, PeerOrder, Reply, Request, VERSION, refuse_range};
use crate::output::json_line;
use crate::view::{LabelJson, NextHopJson, PeerJson};

pub(super) const MAX_CLIENTS: usize = 256;

pub(super) fn turn_away(socket: &Socket) {
    let reply =
        Reply::failure(format!("the speaker has {MAX_CLIENTS} clients; end one, or try later"));
    // One short line always fits a new socket.
    let _ = json_line(&mut BufWriter::new(socket), &reply);
}

/// Serves a client until it leaves.
pub(super) fn converse(socket: &Socket, service: &Service) {
    let holder = Holder::new(&service.holds, &service.handle);
    let mut input = BufReader::new(socket);
    let mut out = BufWriter::with_capacity(64 * 1024, socket);
    while let Ok(Some(request)) = read_request(&mut input) {
        let answered = request
            .map_err(anyhow::Error::msg)
            .and_then(|it| answer(it, service, &holder, &mut out));
        let reply = answered.unwrap_or_else(|error| Reply::failure(format_args!("{error:#}")));
        if json_line(&mut out, &reply).and_then(|()| out.flush()).is_err() {
            return;
        }
    }
}

/// The next line that is not blank, or `None` at the end.
fn read_request(input: &mut impl BufRead) -> io::Result<Option<Result<Request, String>>> {
    let mut line = Vec::new();
    while line.trim_ascii().is_empty() {
        line.clear();
        if input.take(MAX_REQUEST as u64).read_until(b'\n', &mut line)? == 0 {
            return Ok(None);
        }
        if line.len() == MAX_REQUEST && !line.ends_with(b"\n") {
            input.skip_until(b'\n')?;
            return Ok(Some(
                Err("the request is over 4 MiB; send fewer routes at once".to_owned()),
            ));
        }
    }
    Ok(Some(Request::parse(&line)))
}

fn answer(
    mut request: Request,
    service: &Service,
    holder: &Holder<'_>,
    out: &mut Writer<'_>,
) -> Result<Reply> {
    respell_vrfs(&mut request, service)?;
    request.peers_mut().try_for_each(|peer| service.names.resolve(peer))?;
    refuse_range(request.peer()).map_err(anyhow::Error::msg)?;
    let (what, message, command) = match request {
        Request::Status {} => return status(service),
        Request::Peers { peer } => return list_peers(service, peer, out),
        Request::Routes(query) => return stream::routes(service, &query, out),
        Request::Dump(query) => return stream::raw_routes(service, &query, out),
        Request::Labels {} => return list_labels(service, out),
        Request::NextHops {} => return list_next_hops(service, out),
        Request::Rpki(query) => return super::rpki::answer(service, query, out),
        Request::Kernel {} => return stream::kernel_routes(&service.handle, out),
        Request::Watch(watch) => return stream::watch(service, watch, out),
        Request::Announce(batch) => return announce::apply(Verb::Announce, batch, service, holder),
        Request::Withdraw(batch) => return announce::apply(Verb::Withdraw, batch, service, holder),
        Request::Reload { dry_run, message } => {
            if !dry_run {
                log_order(service, "reload", message.as_deref());
            }
            return send_changes(service.reload(dry_run)?, out);
        }
        Request::AddPeer(file) => return send_changes(peers::add(service, file)?, out),
        Request::RemovePeer { peer } => return send_changes(peers::remove(service, peer)?, out),
        Request::Reset(PeerOrder { peer, family, message }) => {
            (format!("reset {peer}"), message.clone(), Command::reset(peer, family, message))
        }
        Request::Disable(PeerOrder { peer, family, message }) => {
            (format!("disable {peer}"), message.clone(), Command::disable(peer, family, message))
        }
        Request::Enable(PeerOrder { peer, family, message }) => {
            (format!("enable {peer}"), message, Command::enable(peer, family))
        }
        Request::Refresh(PeerOrder { peer, family, message }) => {
            (format!("refresh {peer}"), message, Command::refresh(peer, family))
        }
        Request::Resend(PeerOrder { peer, family, message }) => {
            (format!("resend to {peer}"), message, Command::resend(peer, family))
        }
        Request::Drain { peer, undo } => {
            let whom = peer.as_ref().map_or("every peer".to_owned(), ToString::to_string);
            let verb = if undo { "stop draining" } else { "drain" };
            (
                format!("{verb} {whom}"),
                None,
                if undo { Command::undrain(peer) } else { Command::drain(peer) },
            )
        }
        Request::Stop { restart: true, message } => {
            ("stop for a restart".to_owned(), message, Command::StopForRestart)
        }
        Request::Stop { message, .. } => {
            ("stop".to_owned(), message.clone(), Command::shutdown(message))
        }
    };
    service.handle.command(command)?;
    log_order(service, &what, message.as_deref());
    Ok(Reply::success())
}

fn respell_vrfs(request: &mut Request, service: &Service) -> Result<()> {
    let names: Vec<&mut String> = match request {
        Request::Routes(query) | Request::Dump(query) => query.vrf.iter_mut().collect(),
        Request::Watch(watch) => watch.vrf.iter_mut().collect(),
        Request::Announce(batch) | Request::Withdraw(batch) => {
            let written = batch.routes.iter_mut().filter_map(|spec| spec.vrf.as_mut());
            written.chain(batch.encoded.iter_mut().filter_map(|it| it.vrf.as_mut())).collect()
        }
        _ => Vec::new(),
    };
    if names.is_empty() {
        return Ok(());
    }
    let known = service.handle.inspect(|speaker, _| VrfNames::of(speaker.config()))?;
    names.into_iter().for_each(|name| known.respell(name));
    Ok(())
}

/// Logs a command, with as much of its message as a shutdown communication holds (RFC 9003).
fn log_order(service: &Service, what: &str, message: Option<&str>) {
    let limit = Notification::MAX_TEXT_LEN;
    let note = message.map(|text| match text.split_at(text.floor_char_boundary(limit)) {
        (whole, "") => format!(": {whole}"),
        (start, _) => format!(": {start}…"),
    });
    service.log.say(
        LogLevel::Info,
        "command",
        format!("told to {what}{}", note.unwrap_or_default()),
    );
}

fn status(service: &Service) -> Result<Reply> {
    let (asn, router_id, usage, now) = service.handle.inspect(|speaker, now| {
        (speaker.config().asn, speaker.config().router_id, speaker.usage(), now)
    })?;
    let status = json!({
        "version": VERSION,
        "program_version": env!("CARGO_PKG_VERSION"),
        "name": service.name,
        "asn": asn.0,
        "router_id": router_id,
        "uptime_seconds": now.as_micros() / 1_000_000,
        "paths": usage.paths,
    });
    let Value::Object(status) = status else { unreachable!("it was written as an object") };
    Ok(Reply { status, ..Reply::success() })
}

fn list_peers(service: &Service, only: Option<PeerAddress>, out: &mut Writer<'_>) -> Result<Reply> {
    let (peers, now) = service.handle.inspect(|speaker, now| {
        let is_configured = |name| speaker.config().peers.iter().any(|it| it.address == name);
        let peers = match only {
            None => Ok(speaker.peers()),
            Some(range @ PeerAddress::Range(_)) if is_configured(range.clone()) => {
                let all = speaker.peers().into_iter();
                Ok(all.filter(|peer| peer.range.as_ref() == Some(&range)).collect())
            }
            Some(peer) => {
                speaker.peer(&peer).map(|it| vec![it]).ok_or(CommandError::UnknownPeer(peer))
            }
        };
        (peers, now)
    })?;
    for peer in peers? {
        json_line(out, &PeerJson::new(&peer, now))?;
    }
    Ok(Reply::success())
}

/// Asks for a slice at a time, so that a million labels never hold the sessions up.
fn list_labels(service: &Service, out: &mut Writer<'_>) -> Result<Reply> {
    const SLICE: usize = 1000;
    let (mut after, mut count) = (None, 0);
    loop {
        let labels = service.handle.inspect(move |speaker, _| speaker.labels(after, SLICE))?;
        for binding in &labels {
            json_line(out, &LabelJson::new(binding))?;
        }
        (after, count) = (labels.last().map(|last| last.label), count + labels.len() as u64);
        if labels.len() < SLICE {
            return Ok(Reply { count: Some(count), ..Reply::success() });
        }
    }
}

fn list_next_hops(service: &Service, out: &mut Writer<'_>) -> Result<Reply> {
    let next_hops = service.handle.inspect(|speaker, _| speaker.next_hops())?;
    for next_hop in &next_hops {
        json_line(out, &NextHopJson::new(next_hop))?;
    }
    Ok(Reply { count: Some(next_hops.len() as u64), ..Reply::success() })
}

fn send_changes(done: Changes, out: &mut Writer<'_>) -> Result<Reply> {
    for change in &done.changes {
        json_line(out, &describe(change))?;
    }
    Ok(Reply { warnings: done.warnings, ..Reply::success() })
}
