//! Keeps a sample of each kind of request that a device has served. That is the evidence for
//! identification, and it stays small however long the capture is.
//!
//! A sample has the first content, the latest, and one for each change of status in between. So a
//! device is still recognised by a quiet moment, whatever state the capture begins or ends in.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::period::TransactionAt;
use super::signatures::SignatureCounts;
use crate::compact::Order;
use crate::limits;
use crate::map::{Map, Op, set_bits};
use crate::modbus::{Access, Data, Table};
use crate::pairing::Transaction;

/// Up to this many changes of status are kept in order, so that an alarm from before the device
/// was recognised can be told with its end. After that only a new status is kept.
const CHANGES_IN_ORDER: usize = 8;

/// A device that has a map and has answered a request this often needs no more evidence from it.
const SETTLED_READS: u32 = 32;

/// What makes two accesses the same kind of request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct RequestKey {
    pub function: u8,
    pub op: Op,
    table: Table,
    address: u16,
    count: u16,
}

impl RequestKey {
    /// An access with these values, as a device with this map understands it.
    pub fn access<'a>(self, map: &Map, bytes: &'a [u8]) -> Access<'a> {
        let Self { function, op, table, address, count } = self;
        let table = map.table_of(op, function, table);
        Access { table, address, count, data: Some(Data { bytes, offset: 0 }) }
    }
}

/// The values of one access.
#[derive(Clone, Debug)]
pub(super) struct Content {
    pub at: TransactionAt,
    pub bytes: Box<[u8]>,
    /// How many accesses have had this status.
    pub count: u32,
}

/// What a device has answered to one kind of request.
#[derive(Clone, Debug)]
pub(super) struct Sample {
    pub key: RequestKey,
    /// The first content, and then each with another status.
    pub kept: Vec<Content>,
    pub latest: Content,
    /// Which of `kept` has the status of `latest`; `None` once statuses are no longer compared.
    pub current: Option<usize>,
    /// Where some map has a status in the content, in bytes.
    status_offsets: Box<[u8]>,
    /// Some map would take content other than zeros as evidence, and there has been none yet.
    awaits_data: bool,
    pub signatures: SignatureCounts,
}

/// The samples of one device.
#[derive(Debug, Default)]
pub(super) struct Samples {
    pub list: Vec<Sample>,
    by_key: FxHashMap<RequestKey, usize>,
    /// The places of the latest read and write, which are often those of the next.
    latest: [usize; 2],
    /// The first read that the device refused, as address and count.
    pub refused: Option<(u16, u16)>,
    /// A bit for each function that the device has served.
    functions: u128,
    /// The first word of the latest read.
    last_read: Option<u16>,
    /// How many contents are kept, over all samples.
    pub size: usize,
}

/// What [`Samples::add`] needs besides the transaction.
pub(super) struct Sampling<'a> {
    pub maps: &'a [Arc<Map>],
    /// How many more contents all devices together may keep.
    pub budget: &'a mut usize,
    pub has_map: bool,
}

/// What a transaction has added to the samples, the least first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Novelty {
    None,
    Status,
    Request,
}

impl Samples {
    /// Notes a transaction that the device served. `accesses` are its write and then its read.
    #[inline]
    pub fn add(
        &mut self,
        transaction: &Transaction,
        accesses: &[(Op, Option<Access>)],
        now: TransactionAt,
        sampling: Sampling,
    ) -> Novelty {
        self.functions |= 1 << (transaction.function & 0x7F);
        let mut novelty = Novelty::None;
        let mut written = None;
        for &(op, access) in accesses {
            let Some(Access { table, address, count, data: Some(data) }) = access else { continue };
            let key = RequestKey { function: transaction.function, op, table, address, count };
            let latest = self.latest[op as usize];
            let known = match self.list.get(latest) {
                Some(sample) if sample.key == key => Some(latest),
                _ => self.by_key.get(&key).copied(),
            };
            if known.is_none() {
                novelty = Novelty::Request;
                if self.list.len() == limits::SAMPLES_PER_DEVICE || *sampling.budget == 0 {
                    continue;
                }
                *sampling.budget -= 1;
                self.insert(Sample::new(key, now, data.bytes, sampling.maps));
            }
            let place = known.unwrap_or_else(|| self.list.len() - 1);
            self.latest[op as usize] = place;
            let sample = &mut self.list[place];
            match first_word(data.bytes).filter(|_| !table.holds_bits()) {
                word if op == Op::Write => written = word,
                Some(word) => {
                    let before = known.and_then(|_| first_word(&sample.latest.bytes));
                    sample.signatures.add(word, written, before, self.last_read.replace(word));
                }
                None => {}
            }
            if sample.follow_status(data.bytes, now, sampling.has_map, sampling.budget) {
                self.size += 1;
                novelty = novelty.max(Novelty::Status);
            }
            sample.latest.at = now;
            sample.latest.bytes.copy_from_slice(data.bytes);
        }
        novelty
    }

    fn insert(&mut self, sample: Sample) {
        self.size += sample.kept.len();
        self.by_key.insert(sample.key, self.list.len());
        self.list.push(sample);
    }

    /// The samples as they would be if the capture had begun with this transaction.
    pub fn since(&self, index: u64) -> Self {
        let mut recent = Self::default();
        for sample in self.list.iter().filter(|sample| sample.latest.at.index >= index) {
            let mut sample = sample.clone();
            if sample.kept[0].at.index < index {
                sample.kept.retain(|content| content.at.index >= index);
                sample.latest.count = 1;
                if sample
                    .kept
                    .last()
                    .is_none_or(|last| !sample.has_status(last, &sample.latest.bytes))
                {
                    sample.kept.push(sample.latest.clone());
                }
                sample.current = Some(sample.kept.len() - 1);
                sample.signatures = SignatureCounts::default();
            }
            recent.functions |= 1 << (sample.key.function & 0x7F);
            recent.insert(sample);
        }
        recent
    }

    /// The function codes that the device has served.
    pub fn served_functions(&self) -> impl Iterator<Item = u8> {
        let upper = set_bits((self.functions >> 64) as u64).map(|bit| bit + 64);
        set_bits(self.functions as u64).chain(upper)
    }

    /// Every content with its kind of request, in the order of the capture.
    pub fn in_order(&self) -> Vec<(RequestKey, &Content)> {
        let contents = self.list.iter().flat_map(|sample| {
            sample.kept.iter().chain([&sample.latest]).map(|content| (sample.key, content))
        });
        let mut contents: Vec<_> = contents.collect();
        contents.order_by_key(|(key, content)| (content.at.index, key.op == Op::Read));
        contents.dedup_by_key(|(key, content)| (content.at.index, key.op));
        contents
    }
}

impl Sample {
    fn new(key: RequestKey, at: TransactionAt, bytes: &[u8], maps: &[Arc<Map>]) -> Self {
        let mut status_offsets = Vec::new();
        let mut has_rules = false;
        for map in maps.iter().filter(|_| key.op == Op::Read && !key.table.holds_bits()) {
            let read = key.access(map, bytes);
            for (_, field) in map.within(Op::Read, read.table, read.address.into()..read.end()) {
                has_rules |= !map.block_of(field).rules.is_empty();
                let first = 2 * usize::from(field.address - key.address);
                let offsets = first..first + 2 * usize::from(field.spec.storage.registers);
                if field.spec.has_states && offsets.end <= bytes.len() {
                    status_offsets.extend(offsets.filter_map(|offset| u8::try_from(offset).ok()));
                }
            }
        }
        status_offsets.order();
        status_offsets.dedup();
        let awaits_data = has_rules && bytes.iter().all(|&byte| byte == 0);
        let content = Content { at, bytes: bytes.into(), count: 0 };
        Self {
            key,
            kept: vec![content.clone()],
            latest: content,
            current: (awaits_data || !status_offsets.is_empty()).then_some(0),
            status_offsets: status_offsets.into(),
            awaits_data,
            signatures: SignatureCounts::default(),
        }
    }

    /// Whether these bytes have the same status as a content.
    pub fn has_status(&self, content: &Content, bytes: &[u8]) -> bool {
        let mut offsets = self.status_offsets.iter().map(|&offset| usize::from(offset));
        offsets.all(|offset| content.bytes[offset] == bytes[offset])
    }

    /// Counts a content under its status, and says whether it had to be kept for that.
    #[inline]
    fn follow_status(
        &mut self,
        bytes: &[u8],
        at: TransactionAt,
        has_map: bool,
        budget: &mut usize,
    ) -> bool {
        let Some(current) = self.current else { return false };
        self.latest.count = self.latest.count.saturating_add(1);
        if has_map && self.latest.count > SETTLED_READS {
            self.current = None;
            return false;
        }
        let is_first_data = self.awaits_data && bytes.iter().any(|&byte| byte != 0);
        let same = match self.has_status(&self.kept[current], bytes) {
            _ if is_first_data => None,
            true => Some(current),
            false if self.kept.len() < CHANGES_IN_ORDER => None,
            false => self.kept.iter().position(|content| self.has_status(content, bytes)),
        };
        self.awaits_data &= !is_first_data;
        self.current = same;
        if let Some(same) = same {
            self.kept[same].count = self.kept[same].count.saturating_add(1);
        } else if self.kept.len() < limits::STATUSES_PER_SAMPLE && *budget > 0 {
            *budget -= 1;
            self.current = Some(self.kept.len());
            self.kept.push(Content { at, bytes: bytes.into(), count: 1 });
            return true;
        }
        false
    }
}

fn first_word(bytes: &[u8]) -> Option<u16> {
    bytes.first_chunk().copied().map(u16::from_be_bytes)
}
