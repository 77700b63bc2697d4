//! Giving the lines of standard input to a speaker that may restart meanwhile.
//!
//! A batch is dropped only once the speaker has answered it. A speaker that comes back is first
//! given the routes that it had from us, and then the lines that have waited.

use std::collections::VecDeque;
use std::io;
use std::os::fd::AsFd;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::held::Held;
use super::lines::{self, Batch};
use super::{Tally, Verb, WATCH_INTERVAL};
use crate::config::RouteSpec;
use crate::control::{Client, Encoded, Reply, Request, Target};
use crate::exit::note;

/// Few are queued, so that a fast writer is slowed to the speaker's pace.
const QUEUED_BATCHES: usize = 2;
/// How many bytes of requests wait for a speaker that is away. Further lines stay unread.
const MAX_BACKLOG: usize = 16 << 20;
/// How long lines wait for the speaker once the input has ended.
const PATIENCE: Duration = Duration::from_secs(30);

struct Stream<'a> {
    target: Target,
    /// `None` while the speaker is away.
    client: Option<Client>,
    /// `None` for a regular file, which can simply be given again.
    held: Option<Held>,
    backlog: VecDeque<(Batch, Encoded)>,
    backlog_bytes: usize,
    tally: &'a mut Tally,
}

/// Applies every good line, and reports each bad one by its number.
pub(super) fn send(
    target: &Target,
    verb: Verb,
    defaults: RouteSpec,
    tally: &mut Tally,
) -> Result<()> {
    let target = target.pinned()?;
    let (client, held) = (Some(target.connect()?), (!is_regular_file()).then(Held::default));
    let (sender, batches) = mpsc::sync_channel(QUEUED_BATCHES);
    let reader = thread::spawn(move || lines::read(verb, &defaults, &sender));
    Stream { target, client, held, backlog: VecDeque::new(), backlog_bytes: 0, tally }
        .run(&batches)?;
    reader.join().expect("the reader does not panic").context("cannot read standard input")
}

impl Stream<'_> {
    fn run(mut self, batches: &Receiver<(Batch, Encoded)>) -> Result<()> {
        let (mut ended, mut next_try) = (None, Instant::now());
        loop {
            if ended.is_some() || self.backlog_bytes > MAX_BACKLOG {
                thread::sleep(WATCH_INTERVAL);
            } else {
                match batches.recv_timeout(WATCH_INTERVAL) {
                    Ok((batch, request)) => self.queue(batch, request),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => ended = Some(Instant::now()),
                }
            }
            let holds_routes = self.held.as_ref().is_some_and(|held| !held.is_empty());
            if holds_routes && self.client.as_ref().is_some_and(Client::has_ended) {
                self.lose();
            }
            if self.client.is_none() && (ended.is_some() || Instant::now() >= next_try) {
                next_try = Instant::now() + WATCH_INTERVAL;
                self.reconnect()?;
            }
            self.flush()?;
            match (ended, self.backlog.front()) {
                (Some(_), None) => return Ok(()),
                (Some(ended), Some((batch, _))) if ended.elapsed() > PATIENCE => bail!(
                    "the input has ended, and the speaker is not back after {PATIENCE:?}; start it, \
                     and give it the lines again: line {} and all after it are not applied",
                    batch.numbers[0][0]
                ),
                _ => {}
            }
        }
    }

    fn queue(&mut self, mut batch: Batch, request: Encoded) {
        if batch.numbers.is_empty() {
            self.report(&mut batch.faults);
        } else {
            self.backlog_bytes += request.0.len();
            self.backlog.push_back((batch, request));
        }
    }

    /// Sends the backlog for as long as the speaker answers.
    fn flush(&mut self) -> Result<()> {
        while let Some((mut batch, request)) = self.backlog.pop_front_if(|_| self.client.is_some())
        {
            let lost = || format!("line {} and all after it may be lost", batch.numbers[0][0]);
            let Some(reply) = self.exchange(&request).with_context(lost)? else {
                self.backlog.push_front((batch, request));
                break;
            };
            self.backlog_bytes -= request.0.len();
            self.tally.add(batch.verb, &reply);
            let mut is_refused = vec![false; batch.routes.len()];
            for refusal in reply.refused.iter().filter(|it| it.index < batch.routes.len()) {
                is_refused[refusal.index] = true;
                let lines = batch.numbers[refusal.index].iter();
                batch.faults.extend(lines.map(|&number| (number, refusal.error.clone())));
            }
            self.report(&mut batch.faults);
            let Some(held) = &mut self.held else { continue };
            for (routes, _) in batch.routes.into_iter().zip(is_refused).filter(|(_, no)| !no) {
                match batch.verb {
                    Verb::Announce => held.insert(routes),
                    Verb::Withdraw => held.remove(&routes),
                }
            }
        }
        Ok(())
    }

    /// The speaker's reply, or `None` if it has gone and is to be waited for.
    fn exchange(&mut self, request: &Encoded) -> Result<Option<Reply>> {
        let Some(client) = &mut self.client else { return Ok(None) };
        match client.exchange(request, |_, _| Ok(())) {
            Ok(reply) => Ok(Some(reply)),
            // A speaker that still answers has refused the request itself, and would do so again.
            Err(error) if self.held.is_none() || client.ask(&Request::Status {}).is_ok() => {
                Err(error)
            }
            Err(_) => {
                self.lose();
                Ok(None)
            }
        }
    }

    fn lose(&mut self) {
        self.client = None;
        note("the speaker has gone away; lines wait until it is back");
    }

    fn reconnect(&mut self) -> Result<()> {
        let Some(mut client) = self.target.connect().ok() else { return Ok(()) };
        if client.ask(&Request::Status {}).is_err() {
            return Ok(());
        }
        self.client = Some(client);
        let held = self.held.get_or_insert_default();
        // What has been withdrawn meanwhile must not come back even for a moment.
        let withdrawals = self.backlog.iter().filter(|(batch, _)| batch.verb == Verb::Withdraw);
        withdrawals.flat_map(|(batch, _)| &batch.routes).for_each(|routes| held.remove(routes));
        let mut count = 0;
        for all in held.batches() {
            let request = Verb::Announce.request(all.clone(), false).encode()?;
            let Some(reply) = self.exchange(&request)? else { return Ok(()) };
            count += reply.count.unwrap_or_default();
            for refusal in reply.refused {
                let Some(routes) = all.get(refusal.index) else { continue };
                let (first, others) = (&routes.nlri[0], routes.nlri.len() - 1);
                let others = if others > 0 { format!(" and {others} more") } else { String::new() };
                note(format!("error: the speaker now refuses {first}{others}: {}", refusal.error));
                self.tally.bad_lines += 1;
                self.held.iter_mut().for_each(|held| held.remove(routes));
            }
        }
        note(format!("the speaker is back; announced {count} route(s) again"));
        Ok(())
    }

    fn report(&mut self, faults: &mut Vec<(u64, String)>) {
        faults.sort();
        faults.dedup_by_key(|(number, _)| *number);
        self.tally.bad_lines += faults.len() as u64;
        faults.iter().for_each(|(number, cause)| note(format!("error: line {number}: {cause}")));
    }
}

fn is_regular_file() -> bool {
    let input = io::stdin().as_fd().try_clone_to_owned().map(std::fs::File::from);
    input.and_then(|file| file.metadata()).is_ok_and(|metadata| metadata.is_file())
}
