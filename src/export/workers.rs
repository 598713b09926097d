//! Turns items into text on several threads, and hands the text back in order.
//!
//! Formatting costs as much as the analysis does, and each item can be formatted on its own.

use std::collections::VecDeque;
use std::mem;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use super::buffer::Buffer;
use crate::analysis::Item;
use crate::error::{Error, Result};
use crate::modbus::Function;

/// This many items make handing them to a thread cheap, and their text still fits the CPU's cache.
const BATCH_ITEMS: usize = 64;
/// A register can decode to many fields, so a batch also ends at this many bytes of frames.
const BATCH_BYTES: usize = 4 << 10;
/// A byte holds eight bits but only half a register, and a bit gives as much text as a register.
const WEIGHT_OF_BITS: usize = 16;
/// More threads would only wait for the analysis, or for the disk.
const MAX_WORKERS: usize = 4;
/// Formatting takes about as long as reading and analysing together, so it fills two cores with
/// them. Only a third core is worth a thread for reading.
pub(super) const BUSY_CORES: usize = 2;
/// This many batches may be with the threads, so that none runs dry and has to be woken.
const MOST_SENT: usize = 8;
/// This many more may wait behind those, because the calling thread has formatted them itself.
const MOST_WAITING: usize = 4;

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

/// A batch whose text has not been handed back.
enum Pending {
    /// It is with the thread of this index.
    Sent(usize),
    Formatted(Job),
}

pub(super) struct Workers<F> {
    formatter: F,
    /// They start only when the first batch is full, and then get batches in turn.
    threads: Vec<(Sender<Job>, Receiver<Job>)>,
    filling: Job,
    frame_bytes: usize,
    last_transaction: Option<u64>,
    /// The oldest first.
    pending: VecDeque<Pending>,
    /// Their buffers are used again.
    spare: Vec<Job>,
    sent: usize,
    received: usize,
}

/// How many threads can run at once.
pub(super) fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

impl<F: Formatter> Workers<F> {
    pub fn new(formatter: F) -> Self {
        Self {
            formatter,
            threads: Vec::new(),
            filling: Job::default(),
            frame_bytes: 0,
            last_transaction: None,
            pending: VecDeque::new(),
            spare: Vec::new(),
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
        self.hand_back(0, out)?;
        self.filling.format(&mut self.formatter);
        self.frame_bytes = 0;
        out(&self.filling.text)
    }

    fn send(&mut self, out: &mut impl FnMut(&Formatted) -> Result<()>) -> Result<()> {
        if self.threads.is_empty() {
            let count = (cores() - 1).clamp(1, MAX_WORKERS);
            self.threads =
                (0..count).map(|_| start(self.formatter.clone())).collect::<Result<_>>()?;
        }
        self.hand_back(MOST_SENT + MOST_WAITING, out)?;
        let mut job = mem::replace(&mut self.filling, self.spare.pop().unwrap_or_default());
        self.filling.text.previous_transaction = self.last_transaction;
        self.frame_bytes = 0;
        // This thread helps rather than waits. Fewer threads then fill the cores, and keep to them.
        if self.sent - self.received == MOST_SENT {
            job.format(&mut self.formatter);
            self.pending.push_back(Pending::Formatted(job));
            return Ok(());
        }
        let index = self.sent % self.threads.len();
        self.sent += 1;
        self.pending.push_back(Pending::Sent(index));
        self.threads[index].0.send(job).map_err(|_| thread_ended())
    }

    /// Gives `out` the batches that are ready, and waits while more than `most` are pending.
    fn hand_back(
        &mut self,
        most: usize,
        out: &mut impl FnMut(&Formatted) -> Result<()>,
    ) -> Result<()> {
        while let Some(oldest) = self.pending.pop_front() {
            let job = match oldest {
                Pending::Formatted(job) => job,
                Pending::Sent(index) => {
                    let (_, receiver) = &self.threads[index];
                    let job = match receiver.try_recv() {
                        Ok(job) => job,
                        Err(_) if self.pending.len() >= most => {
                            receiver.recv().map_err(|_| thread_ended())?
                        }
                        Err(_) => {
                            self.pending.push_front(oldest);
                            break;
                        }
                    };
                    self.received += 1;
                    job
                }
            };
            out(&job.text)?;
            self.spare.push(job);
        }
        Ok(())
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
