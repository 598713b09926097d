//! Follows one address through a capture. It chooses the map of the device there, and feeds its
//! transactions to the context. `occupants` starts afresh when another device takes its place.

mod occupants;

use std::collections::VecDeque;
use std::sync::Arc;

use self::occupants::BeforeInterruption;
pub(super) use self::occupants::Occupant;
use super::assignment::SiteDevice;
use super::identification::{Identification, PresetMaps};
use super::period::{AnswerGaps, Interruption, TransactionAt};
use super::samples::{Novelty, Samples, Sampling};
use super::updater::{ContextUpdater, NewDevice};
use super::{Device, EarlierRead, Identity};
use crate::map::{Map, Op};
use crate::modbus::Access;
use crate::pairing::{Outcome, Transaction};
use crate::phrase::Phrase;

/// Until a device has this many sampled contents, each new one is weighed at once.
const PROMPT_SAMPLES: usize = 64;
/// After that, the wait for the next review is this fraction of the device's transactions so far.
/// So the cost stays small however long the capture is.
const REVIEW_FRACTION: u64 = 4;

type Accesses<'a> = [(Op, Option<Access<'a>>); 2];

/// Everything that is known about one address.
#[derive(Debug)]
pub(super) struct Tracker {
    pub device: Arc<Device>,
    preset: PresetMaps,
    site: Option<SiteDevice>,
    /// `None` in a second pass, which knows the device already.
    samples: Option<Samples>,
    occupant: Occupant,
    /// The devices that were replaced.
    past: Vec<Occupant>,
    /// In a second pass, the devices that are still to come.
    coming: VecDeque<Occupant>,
    updater: Option<ContextUpdater>,
    gaps: AnswerGaps,
    last_interruption: Option<(Interruption, TransactionAt)>,
    before_interruption: Option<BeforeInterruption>,
    now: TransactionAt,
    transactions: u64,
    /// The count of transactions at which the schedule of reviews last started.
    reviews_began: u64,
    next_review: u64,
    /// A second pass would show some transaction with another map or other settings.
    learnt_late: bool,
    /// Some frame for this address was intact, so it is no product of a flipped bit.
    pub is_real: bool,
}

impl Tracker {
    /// Starts on an address. `first_pass` has its devices if this is the second pass.
    pub fn new(
        mut device: Device,
        given: Option<Arc<Map>>,
        site: Option<SiteDevice>,
        first_pass: Option<&[Occupant]>,
        maps: &[Arc<Map>],
    ) -> Self {
        device.site_name = site.as_ref().and_then(|site| site.name.clone());
        let site_map = site.as_ref().and_then(|site| site.map.clone());
        let mut tracker = Self {
            device: Arc::new(device),
            preset: PresetMaps { given, site: site_map, predecessor: None },
            site,
            samples: first_pass.is_none().then(Samples::default),
            occupant: Occupant::default(),
            past: Vec::new(),
            coming: first_pass.unwrap_or_default().iter().cloned().collect(),
            updater: None,
            gaps: AnswerGaps::default(),
            last_interruption: None,
            before_interruption: None,
            now: TransactionAt { index: 0, position: Default::default() },
            transactions: 0,
            reviews_began: 0,
            next_review: 1,
            learnt_late: false,
            is_real: false,
        };
        tracker.review(maps);
        tracker
    }

    /// Takes a map that the user has chosen meanwhile. The settings seen so far are kept.
    pub fn give_map(&mut self, map: Arc<Map>, maps: &[Arc<Map>]) {
        self.preset.given = Some(map);
        self.review(maps);
    }

    /// Learns from one transaction. `budget` is how many more samples all devices may keep.
    #[inline]
    pub fn observe(&mut self, transaction: &Transaction, maps: &[Arc<Map>], budget: &mut usize) {
        self.is_real |= transaction.request_pdu().or(transaction.response_pdu()).is_some();
        self.now = TransactionAt { index: transaction.index, position: transaction.position() };
        let accesses = [(Op::Write, transaction.write()), (Op::Read, transaction.read())];
        self.watch_gaps(transaction);
        self.apply_first_pass();
        if let Some(updater) = &mut self.updater {
            updater.expire_states(&mut self.device, self.now.position.time);
        }
        if transaction.outcome == Outcome::Ok {
            self.observe_served(transaction, &accesses, maps, budget);
        } else if let Some(samples) = &mut self.samples {
            if let (Outcome::Exception, Some(read)) = (transaction.outcome, accesses[1].1) {
                samples.refused.get_or_insert((read.address, read.count));
            }
            self.want(transaction, &accesses[..1]);
        }
        self.transactions += 1;
    }

    #[inline]
    fn watch_gaps(&mut self, transaction: &Transaction) {
        // A gateway answers with these exceptions for a device that is gone.
        let is_gone = transaction.outcome == Outcome::NoResponse
            || transaction.outcome == Outcome::Exception
                && matches!(transaction.exception_code(), Some(10 | 11));
        if is_gone {
            return self.gaps.unanswered();
        }
        let answered = transaction.outcome == Outcome::Ok;
        let Some(how) = answered.then(|| self.gaps.answered(self.now.position.time)).flatten()
        else {
            return;
        };
        if let Some(updater) = &mut self.updater {
            updater.interrupt(&mut self.device, how, self.now);
        }
        if how > Interruption::Brief {
            self.last_interruption = Some((how, self.now));
            self.reviews_began = self.transactions;
            self.next_review = self.transactions;
        }
        if self.occupant.identification.is_firm {
            let identification = self.occupant.identification.clone();
            self.before_interruption =
                Some(BeforeInterruption { identification, resumed: self.now.index });
        }
    }

    #[inline]
    fn observe_served(
        &mut self,
        transaction: &Transaction,
        accesses: &Accesses,
        maps: &[Arc<Map>],
        budget: &mut usize,
    ) {
        let new_device = self.learn(transaction, accesses);
        if new_device.is_some() {
            self.samples.get_or_insert_default();
        }
        let Some(samples) = &mut self.samples else { return };
        let has_map = self.device.map.is_some();
        let novelty =
            samples.add(transaction, accesses, self.now, Sampling { maps, budget, has_map });
        let is_news = novelty == Novelty::Request || novelty == Novelty::Status && !has_map;
        let is_due =
            is_news && samples.size <= PROMPT_SAMPLES || self.transactions >= self.next_review;
        let size = samples.size;
        let is_rebuilt = match new_device {
            Some(new_device) => {
                self.replace(new_device, None, maps);
                true
            }
            None if is_due => {
                let wait = (self.transactions - self.reviews_began) / REVIEW_FRACTION;
                self.next_review = self.transactions + 1 + wait;
                self.review(maps)
            }
            None => false,
        };
        if is_rebuilt {
            *budget += size.saturating_sub(self.samples.as_ref().map_or(0, |samples| samples.size));
            // The samples lack this transaction if they are full.
            self.learn(transaction, accesses);
        }
        if is_rebuilt || novelty == Novelty::Request {
            self.want(transaction, accesses);
        }
    }

    #[inline(always)]
    fn learn(&mut self, transaction: &Transaction, accesses: &Accesses) -> Option<NewDevice> {
        let updater = self.updater.as_mut()?;
        let map = self.occupant.identification.map.as_ref()?;
        for &(op, access) in accesses {
            let Some(mut access) = access else { continue };
            access.table = map.table_of(op, transaction.function, access.table);
            if let Some(&[22, _, _, a, b, c, d]) = transaction.request_pdu() {
                let masks = [[a, b], [c, d]].map(u16::from_be_bytes);
                updater.learn_mask_write(&mut self.device, access, masks, self.now.index);
            } else if let Some(new_device) = updater.learn(&mut self.device, op, access, self.now) {
                return Some(new_device);
            }
        }
        None
    }

    fn want(&mut self, transaction: &Transaction, accesses: &[(Op, Option<Access>)]) {
        let (Some(updater), Some(map)) = (&mut self.updater, &self.device.map) else { return };
        for &(op, access) in accesses {
            let Some(access) = access else { continue };
            let table = map.table_of(op, transaction.function, access.table);
            updater.want(op, Access { table, ..access });
        }
    }

    /// Weighs the evidence again, and says whether that changed the map or the device.
    pub fn review(&mut self, maps: &[Arc<Map>]) -> bool {
        let Some(samples) = &self.samples else { return false };
        if let Some(new_device) = self.other_kind_since_interruption(samples, maps) {
            let former = self.before_interruption.take().map(|before| before.identification);
            self.replace(new_device, former, maps);
            return true;
        }
        let identification = Identification::of(&self.device, &self.preset, samples, maps);
        let is_changed = !identification.has_map_of(&self.occupant.identification);
        self.occupant.identification = identification;
        if is_changed {
            self.learnt_late |= self.transactions > 0;
            self.rebuild_context();
        } else {
            self.update_possible_maps();
        }
        is_changed
    }

    fn update_possible_maps(&mut self) {
        let possible = &self.occupant.identification.possible_maps;
        if !possible.iter().map(Arc::as_ptr).eq(self.device.possible_maps.iter().map(Arc::as_ptr)) {
            Arc::make_mut(&mut self.device).possible_maps = possible.clone();
        }
    }

    /// Builds the context of a new map or a new device from the site file and the samples.
    fn rebuild_context(&mut self) {
        self.update_possible_maps();
        let Occupant { begins, identification, arrival, read_before, .. } = &self.occupant;
        Arc::make_mut(&mut self.device).start_afresh(identification.map.clone());
        self.updater = identification.map.as_ref().map(|map| ContextUpdater::new(map, *begins));
        let (Some(updater), Some(map)) = (&mut self.updater, &identification.map) else { return };
        let is_for_this_map = |site: &&SiteDevice| {
            site.map.as_ref().is_some_and(|its| its.source.text == map.source.text)
        };
        match (arrival, self.site.as_ref().filter(is_for_this_map)) {
            (Some(arrival), _) if !arrival.by_site_file => {
                updater.begin_successor(&mut self.device, read_before, self.now);
            }
            (None, Some(site)) => {
                let read_for = site.map.as_ref().unwrap_or(map);
                updater.supply(
                    &mut self.device,
                    super::chain::moved_settings(&site.settings, read_for, map),
                );
                updater.counter = site.counter;
            }
            _ => {}
        }
        let mut interruption = self.last_interruption.filter(|(_, at)| at.index > *begins);
        let mut earlier_reads = Vec::new();
        for (key, content) in self.samples.iter().flat_map(Samples::in_order) {
            if let Some((how, at)) = interruption.take_if(|(_, at)| at.index <= content.at.index) {
                updater.interrupt(&mut self.device, how, at);
            }
            let access = key.access(map, &content.bytes);
            updater.learn(&mut self.device, key.op, access, content.at);
            if key.op == Op::Read && content.at.index < self.now.index {
                earlier_reads.extend(EarlierRead::with_states(access, content.at, &self.device));
            }
            updater.want(key.op, access);
        }
        Arc::make_mut(&mut self.device).earlier_reads = earlier_reads.into();
    }

    /// Whether a second pass would show some transaction better.
    pub fn learnt_late(&self) -> bool {
        self.learnt_late || self.updater.as_ref().is_some_and(|updater| updater.learnt_late)
    }

    /// What the user should be told about the choice of the map.
    pub fn doubt(&self) -> Option<&Phrase> {
        self.occupant.identification.doubt.as_ref()
    }

    /// The configuration counter as it was last seen.
    pub fn counter(&self) -> Option<u64> {
        self.updater.as_ref()?.counter
    }

    /// The entry in reports and exports, which is that of the latest device at the address.
    pub fn identity(&self) -> Identity {
        self.occupant.identification.identity(&self.device)
    }
}
