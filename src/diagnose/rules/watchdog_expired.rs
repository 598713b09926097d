//! `watchdog-expired`: a device that gets no message, or no read of one block, for too long.

use crate::annotate::Device;
use crate::capture::Position;
use crate::diagnose::clock::shares_record;
use crate::diagnose::per_device::{PerDevice, PerRequest};
use crate::diagnose::prelude::*;
use crate::map::Role;
use crate::time::{MILLISECOND, Resolution, SECOND, span_text};

const CODE: Code = Code::new("watchdog-expired");

/// It measures the silence. The variant says whether that lasts to the end of the capture.
static SILENCE: Symptom = Symptom::new(CODE, Scope::Device);

/// What an adapter's buffering can add to a silence.
const SLACK: i64 = 100 * MILLISECOND;
/// What a logger can add that puts several frames into one record.
const SHARED_RECORD_SLACK: i64 = 2 * SECOND;
/// A master that is starting up reads other things first, so it gets this many watchdog times.
const TIMES_BEFORE_FIRST_POLL: i64 = 2;

#[derive(Default)]
pub(super) struct WatchdogExpired(PerDevice<Watchdogs>);

#[derive(Default)]
struct Watchdogs {
    /// The device's own watchdog time, once it is known and not off.
    time: Option<i64>,
    /// The revision of the device from which that time is.
    revision: u64,
    /// The block that a request reads, if that has a watchdog.
    guarded: PerRequest<Option<u32>>,
    last_message: Option<LastPoll>,
    /// By block.
    last_reads: Vec<(u32, LastPoll)>,
    /// The blocks whose watchdog is known to be on. Until one is read, its time runs from then.
    armed: Vec<u32>,
    /// Every block of the map that has a watchdog.
    guarded_blocks: Option<Vec<u32>>,
}

#[derive(Clone, Copy)]
struct LastPoll {
    at: Position,
    link: u32,
    /// The link's count of holes in the capture.
    gaps: u32,
    shares_record: bool,
    /// No poll has been seen, and this is only the moment from which one was due.
    is_start: bool,
}

/// A watchdog that expired.
struct Expired {
    time: i64,
    /// The name and the address of the block; `None` for the device's own watchdog.
    block: Option<(String, u32)>,
}

impl LastPoll {
    #[inline]
    fn of(exchange: &Exchange, link: &LinkState, recorder: &Recorder) -> Self {
        Self {
            at: recorder.position,
            link: recorder.link,
            gaps: link.gaps,
            shares_record: shares_record(exchange.transaction),
            is_start: false,
        }
    }

    /// How long nothing came, if the capture proves that to be longer than `limit`.
    fn silence(
        self,
        now: Position,
        link: &LinkState,
        limit: i64,
        clock: Resolution,
        is_fed_by_broadcast: bool,
    ) -> Option<i64> {
        let is_unbroken = now.file == self.at.file && link.gaps == self.gaps;
        let silence = now.time.since(self.at.time).filter(|_| is_unbroken)?;
        let broadcast = now.time.since(link.last_broadcast).filter(|_| is_fed_by_broadcast);
        let silence = broadcast.map_or(silence, |since| since.min(silence));
        let slack = clock.step() + if self.shares_record { SHARED_RECORD_SLACK } else { SLACK };
        let limit = limit.saturating_mul(if self.is_start { TIMES_BEFORE_FIRST_POLL } else { 1 });
        (silence > limit.saturating_add(slack)).then_some(silence)
    }
}

impl Rule for WatchdogExpired {
    const CODES: &[Code] = &[CODE];

    #[inline]
    fn transaction(&mut self, exchange: &Exchange, link: &LinkState, recorder: &mut Recorder) {
        let device = &exchange.annotated.device;
        if device.map.is_none() {
            return;
        }
        let watchdogs = self.0.of(exchange);
        if exchange.kind.is_some() {
            watchdogs.observe(exchange, link, recorder);
        } else {
            // A request that we saw damaged, or not at all, may have reached the device whole.
            watchdogs.last_message = None;
            watchdogs.last_reads.clear();
            let now = LastPoll::of(exchange, link, recorder);
            watchdogs.last_reads.extend(watchdogs.armed.iter().map(|&block| (block, now)));
        }
        // This comes last, since a silence is judged by the watchdog time that held during it.
        if watchdogs.revision != exchange.device_revision {
            watchdogs.revision = exchange.device_revision;
            watchdogs.time = device_time(device);
            watchdogs.arm(device, LastPoll::of(exchange, link, recorder));
        }
    }

    /// The silences that had outlasted a watchdog by the capture's latest transaction.
    fn at_end(&self, evidence: &Evidence) -> Vec<(Key, Occurrences)> {
        let mut symptoms = Vec::new();
        for state in evidence.devices {
            let Some(device) = &state.device else { continue };
            let Some(watchdogs) = self.0.get(device.index, state.map_revision) else { continue };
            let own = watchdogs.last_message.map(|last| (last, watchdogs.time, None));
            let blocks = watchdogs.last_reads.iter();
            let blocks =
                blocks.map(|&(block, last)| (last, block_time(device, block), Some(block)));
            for (last, limit, block) in own.into_iter().chain(blocks) {
                let link = &evidence.links[last.link as usize];
                let Some(limit) = limit else { continue };
                let is_fed = is_fed_by_broadcast(device, block);
                let silence =
                    last.silence(evidence.now, link, limit, evidence.clock.resolution, is_fed);
                let Some(silence) = silence else { continue };
                let mut seen = Occurrences::at(last.at);
                record(&mut seen, device, block, limit, silence);
                let device = Some(device.index);
                let key = Key { symptom: &SILENCE, link: last.link, device, variant: true.into() };
                symptoms.push((key, seen));
            }
        }
        symptoms
    }

    fn explain(&self, case: &Case) -> Explanation {
        let longest = span_text(case.measured().map_or(0, |silences| silences.most));
        let (how, confidence) = match case.count() {
            1 => (format!("for {longest}"), Likely),
            count => (format!("{}, for up to {longest}", times(count)), Certain),
        };
        let end = match case.count_of(true) {
            0 => "",
            _ => " It was still waiting when the capture ended.",
        };
        let message = phrase!(
            "the master left {} waiting {how}, but {}.{end}",
            case.who(),
            case.describe(Expired::words)
        );
        let cause = Cause::new(
            CauseId::MASTER_MISTAKE,
            confidence,
            "The master's cycle is too slow, stalls or leaves that request out, so the device \
             takes the master for lost and acts on its own.",
            case.sentences(Expired::remedy),
        );
        Explanation::new(Severity::Warning, message, cause)
    }
}

impl Watchdogs {
    /// Starts the time of each block whose watchdog is now known to be on.
    fn arm(&mut self, device: &Device, now: LastPoll) {
        let guarded = self.guarded_blocks.get_or_insert_with(|| {
            let blocks = (0..).zip(device.map.iter().flat_map(|map| &map.blocks));
            blocks.filter(|(_, block)| block.watchdog.is_some()).map(|(index, _)| index).collect()
        });
        self.armed.clear();
        self.armed.extend(guarded.iter().filter(|&&block| block_time(device, block).is_some()));
        for &block in &self.armed {
            if self.last_reads.iter().all(|(known, _)| *known != block) {
                self.last_reads.push((block, LastPoll { is_start: true, ..now }));
            }
        }
    }

    #[inline]
    fn observe(&mut self, exchange: &Exchange, link: &LinkState, recorder: &mut Recorder) {
        let now = LastPoll::of(exchange, link, recorder);
        let device = &exchange.annotated.device;
        let mut check = |before: Option<LastPoll>, limit: Option<i64>, block| {
            let (Some(before), Some(limit)) = (before, limit) else { return };
            let before = LastPoll {
                gaps: if before.link == now.link { before.gaps } else { now.gaps },
                shares_record: before.shares_record || now.shares_record,
                ..before
            };
            if let Some(silence) = before.silence(
                now.at,
                link,
                limit,
                exchange.resolution,
                is_fed_by_broadcast(device, block),
            ) {
                record(recorder.note(&SILENCE), device, block, limit, silence);
            }
        };
        check(self.last_message.replace(now), self.time, None);
        let Some(block) = *self.guarded.of(exchange, || guarded_block(exchange)) else { return };
        match self.last_reads.iter_mut().find(|(known, _)| *known == block) {
            Some((_, last)) => {
                check(Some(std::mem::replace(last, now)), block_time(device, block), Some(block))
            }
            None => self.last_reads.push((block, now)),
        }
    }
}

/// A broadcast is a message to a device that takes it, but it reads no block.
fn is_fed_by_broadcast(device: &Device, block: Option<u32>) -> bool {
    block.is_none() && device.map.as_ref().is_some_and(|map| map.takes_broadcasts)
}

fn guarded_block(exchange: &Exchange) -> Option<u32> {
    let block = exchange.read_fields().next()?.1.block;
    exchange.map()?.blocks[block as usize].watchdog.is_some().then_some(block)
}

fn device_time(device: &Device) -> Option<i64> {
    let mut fields = device.map.iter().flat_map(|map| map.with_role(Role::Watchdog));
    let seconds = fields.find_map(|field| device.with_last_value(field, |raw| raw.number())?)?;
    Some((seconds.approximate() * SECOND as f64) as i64).filter(|&time| time > 0)
}

/// The block's watchdog time, if its conditions are known to hold.
fn block_time(device: &Device, block: u32) -> Option<i64> {
    let map = device.map.as_ref()?;
    let block = &map.blocks[block as usize];
    let (time, conditions) = block.watchdog.as_ref()?;
    let first = map.fields.get(block.fields.start)?;
    matches!(device.failed_condition(map, first, None, conditions), Ok(None)).then_some(*time)
}

fn record(seen: &mut Occurrences, device: &Device, block: Option<u32>, time: i64, silence: i64) {
    seen.measure(silence).keep(time as u64 ^ u64::from(block.unwrap_or(0)), || {
        let block = block.zip(device.map.as_ref()).map(|(at, map)| &map.blocks[at as usize]);
        Expired { time, block: block.map(|block| (block.name.clone(), block.addresses.start)) }
    });
}

impl Expired {
    fn words(&self) -> String {
        let time = span_text(self.time);
        match &self.block {
            Some((name, _)) => format!("it expects a read of \"{name}\" every {time}"),
            None => format!("its watchdog is set to {time}"),
        }
    }

    fn remedy(&self) -> String {
        let half = span_text(self.time / 2);
        match &self.block {
            Some((_, start)) => format!("Read 0x{start:04X} at least every {half}."),
            None => format!(
                "Send it some request at least every {half}, or set a longer watchdog time."
            ),
        }
    }
}
