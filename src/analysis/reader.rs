//! Reads, frames and pairs. That usually has a thread of its own, so that the later stages run
//! beside it.

use std::sync::mpsc::{Receiver, TryRecvError, sync_channel};
use std::thread;
use std::time::{Duration, Instant};

use crate::capture::{CaptureInfo, Source, live};
use crate::error::{Error, Result};
use crate::pairing::{self, Event, Pairer, Unsettled};

/// This many events make handing them over cheap, and they still fit the CPU's cache.
const BATCH_EVENTS: usize = 512;
/// A batch also ends after this many records, so that progress shows during other traffic.
const BATCH_RECORDS: usize = 16_384;
/// One record can complete a few events, which this many spare places take without growing.
const SPARE_EVENTS: usize = 8;
/// This bounds the memory between the threads to a few MiB. It is enough to even out their speeds,
/// and to keep reading while the maps are compiled.
const BATCHES_AHEAD: usize = 24;
/// Collecting the facts of a capture takes time, and a screen needs them no more often than this.
const INFO_INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct Batch {
    pub events: Vec<Event>,
    /// The requests of a stream that come after those events, if they have changed.
    pub unsettled: Option<Vec<Unsettled>>,
    /// The share of the input that has been read.
    pub done: f64,
    /// The first and the last batch have it, and some between.
    pub info: Option<Box<CaptureInfo>>,
    /// The last batch tells what pairing has learnt for a second pass.
    pub pairing: pairing::FirstPass,
    /// How the capture ended, if it has.
    pub end: Option<Result<()>>,
}

pub(super) enum Reader {
    Beside(Receiver<Batch>),
    /// It reads when it is asked, because other threads already keep the other cores busy.
    OnDemand(Box<Batcher>),
}

impl Reader {
    /// A stream's events are handed over at once, since its next record may be long in coming.
    pub fn start(source: Box<dyn Source>, pairer: Pairer, is_stream: bool) -> Result<Self> {
        let (sender, receiver) = sync_channel(if is_stream { BATCH_EVENTS } else { BATCHES_AHEAD });
        let mut batcher = Batcher::new(source, pairer, is_stream);
        let read = move || {
            loop {
                let batch = batcher.next();
                if batch.end.is_some() {
                    // A recording must be on the disk before the program may end.
                    drop(batcher);
                    return drop(sender.send(batch));
                }
                if sender.send(batch).is_err() {
                    return;
                }
            }
        };
        // It is never joined, since it may be blocked on a pipe when the receiver has seen enough.
        let thread = thread::Builder::new().name("reader".into()).spawn(read);
        thread
            .map(|_| Self::Beside(receiver))
            .map_err(|cause| Error::new(format!("cannot start a thread: {cause}")))
    }

    /// A reader of a file that needs no thread.
    pub fn on_demand(source: Box<dyn Source>, pairer: Pairer) -> Self {
        Self::OnDemand(Box::new(Batcher::new(source, pairer, false)))
    }

    /// The next batch, if one is ready.
    pub fn ready(&self) -> Result<Option<Batch>> {
        let Self::Beside(receiver) = self else { return Ok(None) };
        match receiver.try_recv() {
            Err(TryRecvError::Empty) => Ok(None),
            received => received.map(fetched).map(Some).map_err(|_| thread_ended()),
        }
    }

    /// The next batch, however long it takes.
    pub fn wait(&mut self) -> Result<Batch> {
        match self {
            Self::Beside(receiver) => receiver.recv().map(fetched).map_err(|_| thread_ended()),
            Self::OnDemand(batcher) => Ok(batcher.next()),
        }
    }
}

/// The other core wrote the events. One copy fetches them faster than many small ones do.
fn fetched(mut batch: Batch) -> Batch {
    let mut events = Vec::new();
    events.append(&mut batch.events);
    Batch { events, ..batch }
}

fn thread_ended() -> Error {
    Error::new("reading stopped unexpectedly; this is a bug in busglass")
}

/// Cuts the events of a capture into batches.
pub(super) struct Batcher {
    source: Box<dyn Source>,
    pairer: Pairer,
    is_stream: bool,
    is_tap: bool,
    /// The unsettled requests that were last reported, and when the capture's facts last were.
    reported: Vec<Unsettled>,
    informed: Option<Instant>,
}

impl Batcher {
    fn new(source: Box<dyn Source>, pairer: Pairer, is_stream: bool) -> Self {
        let is_tap = is_stream && source.info().format == live::FORMAT;
        Self { source, pairer, is_stream, is_tap, reported: Vec::new(), informed: None }
    }

    fn next(&mut self) -> Batch {
        let Self { ref mut source, ref mut pairer, is_stream, is_tap, .. } = *self;
        loop {
            let mut events =
                Vec::with_capacity(if is_stream { 0 } else { BATCH_EVENTS + SPARE_EVENTS });
            let records = if is_stream { 1 } else { BATCH_RECORDS };
            let end = fill(&mut **source, pairer, &mut events, records, is_tap);
            let due =
                end.is_some() || self.informed.is_none_or(|last| last.elapsed() >= INFO_INTERVAL);
            let info = due.then(|| {
                self.informed = Some(Instant::now());
                let mut info = source.info();
                let left_out = pairer.notes();
                info.has_unread_traffic = !left_out.is_empty();
                info.notes.extend(left_out);
                Box::new(info)
            });
            // A pipe can be as fast as a file, so it is not asked after every record.
            let unsettled = (is_tap || is_stream && due).then(|| pairer.unsettled());
            let unsettled = unsettled.filter(|now| *now != self.reported);
            if let Some(now) = &unsettled {
                self.reported.clone_from(now);
            } else if events.is_empty() && is_stream && !due {
                continue;
            }
            let (read, total) = source.progress();
            let done = total.map_or(0.0, |total| read as f64 / total.max(1) as f64).min(1.0);
            let pairing =
                if end.is_some() { pairer.first_pass() } else { pairing::FirstPass::default() };
            return Batch { events, unsettled, done, info, pairing, end };
        }
    }
}

/// Reads until the batch is full, and says how the capture ended if it has.
fn fill(
    source: &mut dyn Source,
    pairer: &mut Pairer,
    events: &mut Vec<Event>,
    records: usize,
    is_tap: bool,
) -> Option<Result<()>> {
    for _ in 0..records {
        let mut out = |event| events.push(event);
        match source.next_record() {
            Ok(Some(ref record)) if is_tap => pairer.push_live(record, &mut out),
            Ok(Some(ref record)) => pairer.push(record, &mut out),
            end => {
                let end = end.map(drop);
                pairer.ends_in_timeout = source.ends_in_timeout();
                pairer.finish(&mut out);
                return Some(end);
            }
        }
        if events.len() >= BATCH_EVENTS {
            break;
        }
    }
    None
}
