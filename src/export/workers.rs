//! Turns items into text on several threads, and hands the text back in order.
//!
//! Formatting costs more than the analysis does, and each item can be formatted on its own.

use std::mem;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use super::buffer::Buffer;
use crate::analysis::Item;
use crate::error::{Error, Result};
use crate::modbus::Function;

/// This many items make handing them to a thread cheap, and their text still fits the CPU's cache.
const BATCH_ITEMS: usize = 128;
/// A register can decode to many fields, so a batch also ends at this many bytes of frames.
const BATCH_BYTES: usize = 8 << 10;
/// A byte holds eight bits but only half a register, and a bit gives as much text as a register.
const WEIGHT_OF_BITS: usize = 16;
/// More threads would only wait for the analysis, or for the disk.
const MAX_WORKERS: usize = 4;
/// A thread has one batch in hand, one to start on next, and one that waits to be written.
const BATCHES_PER_WORKER: usize = 3;

/// Turns items into the text of one format. Each thread has a copy of its own.
pub(super) trait Formatter: Clone + Send + 'static {
    fn format(&mut self, items: &[Item], batch: &mut Formatted);
}

/// The text of a batch of items.
#[derive(Default)]
pub(super) struct Formatted {
    pub main: Buffer,
    /// Text that belongs at the end of the export, after the main text of all batches.
    pub appendix: Buffer,
    /// The index of the last transaction before the item that is being formatted.
    pub previous_transaction: Option<u64>,
}

#[derive(Default)]
struct Job {
    items: Vec<Item>,
    text: Formatted,
}

pub(super) struct Workers<F> {
    formatter: F,
    /// They start only when the first batch is full, and then get batches in turn.
    threads: Vec<(Sender<Job>, Receiver<Job>)>,
    filling: Job,
    frame_bytes: usize,
    last_transaction: Option<u64>,
    sent: usize,
    received: usize,
}

impl<F: Formatter> Workers<F> {
    pub fn new(formatter: F) -> Self {
        Self {
            formatter,
            threads: Vec::new(),
            filling: Job::default(),
            frame_bytes: 0,
            last_transaction: None,
            sent: 0,
            received: 0,
        }
    }

    /// Takes an item. `out` may get the text of earlier ones.
    #[inline]
    pub fn push(
        &mut self,
        item: Item,
        out: &mut impl FnMut(&Formatted) -> Result<()>,
    ) -> Result<()> {
        self.frame_bytes += match &item {
            Item::Transaction(entry) => {
                let transaction = entry.transaction();
                self.last_transaction = Some(transaction.index);
                let frames = transaction.request.iter().chain(&transaction.response);
                let carries_bits = Function::of(transaction.function).carries_bits();
                let weight = if carries_bits { WEIGHT_OF_BITS } else { 1 };
                frames.map(|frame| weight * frame.wire().len()).sum()
            }
            Item::Noise(entry) => entry.noise.bytes.len(),
        };
        self.filling.items.push(item);
        if self.filling.items.len() < BATCH_ITEMS && self.frame_bytes < BATCH_BYTES {
            return Ok(());
        }
        self.send(out)
    }

    /// Gives `out` the text of everything that has been pushed.
    pub fn drain(&mut self, out: &mut impl FnMut(&Formatted) -> Result<()>) -> Result<()> {
        while self.received < self.sent {
            self.receive(out)?;
        }
        self.filling.format(&mut self.formatter);
        self.frame_bytes = 0;
        out(&self.filling.text)
    }

    fn send(&mut self, out: &mut impl FnMut(&Formatted) -> Result<()>) -> Result<()> {
        if self.threads.is_empty() {
            let count = thread::available_parallelism().map_or(1, usize::from).min(MAX_WORKERS);
            self.threads =
                (0..count).map(|_| start(self.formatter.clone())).collect::<Result<_>>()?;
        }
        let is_busy = self.sent - self.received == BATCHES_PER_WORKER * self.threads.len();
        let mut next = if is_busy { self.receive(out)? } else { Job::default() };
        next.text.previous_transaction = self.last_transaction;
        self.frame_bytes = 0;
        let (sender, _) = &self.threads[self.sent % self.threads.len()];
        self.sent += 1;
        sender.send(mem::replace(&mut self.filling, next)).map_err(|_| thread_ended())
    }

    /// Gives `out` the oldest batch, and returns its buffers to be used again.
    fn receive(&mut self, out: &mut impl FnMut(&Formatted) -> Result<()>) -> Result<Job> {
        let (_, receiver) = &self.threads[self.received % self.threads.len()];
        let job = receiver.recv().map_err(|_| thread_ended())?;
        self.received += 1;
        out(&job.text).map(|()| job)
    }
}

impl Job {
    fn format(&mut self, formatter: &mut impl Formatter) {
        self.text.main.clear();
        self.text.appendix.clear();
        formatter.format(&self.items, &mut self.text);
        self.items.clear();
    }
}

/// The thread ends when its channels are dropped.
fn start(mut formatter: impl Formatter) -> Result<(Sender<Job>, Receiver<Job>)> {
    let (sender, work) = channel::<Job>();
    let (done, receiver) = channel();
    let run = move || {
        work.into_iter().try_for_each(|mut job| {
            job.format(&mut formatter);
            done.send(job).ok()
        })
    };
    let thread = thread::Builder::new().name("formatter".into()).spawn(run);
    thread
        .map(|_| (sender, receiver))
        .map_err(|cause| Error::new(format!("cannot start a thread: {cause}")))
}

fn thread_ended() -> Error {
    Error::new("formatting stopped unexpectedly; this is a bug in busglass")
}
