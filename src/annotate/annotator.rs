//! Gives each transaction its device. It keeps one [`Tracker`] for each address, and carries what
//! they learnt from the first pass over a file to the second.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::tracker::{Occupant, Tracker};
use super::{Assignments, Device, DeviceKey, Identity};
use crate::limits;
use crate::map::{Library, Map};
use crate::pairing::Transaction;
use crate::phrase::{Part, Phrase, phrase};

/// More notes than this on stderr would bury the output. The export has them all.
const MAX_DOUBTS: usize = 10;

/// What a first pass learnt, so that a second can annotate from the first transaction on.
#[derive(Clone, Debug, Default)]
pub(crate) struct FirstPass(FxHashMap<DeviceKey, Vec<Occupant>>);

/// The stage that follows every device of a capture.
pub(crate) struct Annotator<'a> {
    maps: &'a [Arc<Map>],
    assignments: &'a Assignments,
    first_pass: &'a FirstPass,
    shows_secrets: bool,
    pub(super) trackers: Vec<Tracker>,
    by_key: FxHashMap<DeviceKey, u32>,
    /// The same by link id and unit, which is quicker to look up than an IP address.
    by_link: FxHashMap<(u32, u8), u32>,
    /// How many more samples all devices together may keep.
    sample_budget: usize,
}

impl<'a> Annotator<'a> {
    /// Starts a pass. `first_pass` is empty unless this is the second.
    pub fn new(
        library: &'a Library,
        assignments: &'a Assignments,
        first_pass: &'a FirstPass,
        shows_secrets: bool,
    ) -> Self {
        Self {
            maps: library.maps(),
            assignments,
            first_pass,
            shows_secrets,
            trackers: Vec::new(),
            by_key: FxHashMap::default(),
            by_link: FxHashMap::default(),
            sample_budget: limits::SAMPLES,
        }
    }

    /// Learns from a transaction, and gives its device as it is known after it.
    #[inline]
    pub fn observe(&mut self, transaction: &Transaction) -> Arc<Device> {
        let shortcut = (transaction.link.id, transaction.unit);
        let index = self.by_link.get(&shortcut).copied().unwrap_or_else(|| {
            let index = self.index_of(DeviceKey::new(transaction.link.endpoints, transaction.unit));
            if self.by_link.len() < limits::DEVICES {
                self.by_link.insert(shortcut, index);
            }
            index
        });
        let tracker = &mut self.trackers[index as usize];
        tracker.observe(transaction, self.maps, &mut self.sample_budget);
        Arc::clone(&tracker.device)
    }

    fn index_of(&mut self, key: DeviceKey) -> u32 {
        let key = if self.trackers.len() < limits::DEVICES || self.by_key.contains_key(&key) {
            key
        } else {
            DeviceKey::Others
        };
        *self.by_key.entry(key).or_insert_with(|| {
            let index = self.trackers.len() as u32;
            let device = Device { shows_secrets: self.shows_secrets, ..Device::new(index, key) };
            let given = self.assignments.map_of(key).cloned();
            let site = self.assignments.site_of(key).cloned();
            self.trackers.push(Tracker::new(
                device,
                given,
                site,
                self.first_pass.0.get(&key).map(Vec::as_slice),
                self.maps,
            ));
            index
        })
    }

    /// Gives the device with this index a map from now on, as `--map` does from the start.
    pub fn give_map(&mut self, device: u32, map: Arc<Map>) {
        if let Some(tracker) = self.trackers.get_mut(device as usize) {
            tracker.give_map(map, self.maps);
        }
    }

    /// Weighs all the evidence once more, now that the capture has ended.
    pub fn finish(&mut self) {
        for tracker in &mut self.trackers {
            tracker.review(self.maps);
        }
    }

    /// Whether a second pass would annotate some transaction better.
    pub fn learnt_late(&self) -> bool {
        self.trackers.iter().any(Tracker::learnt_late)
    }

    /// What this pass learnt, for the next one.
    pub fn first_pass(&self) -> FirstPass {
        FirstPass(
            self.trackers.iter().map(|tracker| (tracker.device.key, tracker.occupants())).collect(),
        )
    }

    /// The devices so far, without the addresses that appeared only in damaged frames.
    pub fn devices(&self) -> impl Iterator<Item = (&Arc<Device>, Identity)> {
        self.trackers
            .iter()
            .filter(|tracker| tracker.is_real)
            .map(|tracker| (&tracker.device, tracker.identity()))
    }

    /// The maps of the devices that were replaced by others.
    pub fn former_maps(&self) -> impl Iterator<Item = &Arc<Map>> {
        self.trackers.iter().flat_map(Tracker::former_maps)
    }

    /// What the user should know about the choice of maps, one sentence each.
    pub fn notes(&self) -> Vec<Phrase> {
        let mut doubts = self.trackers.iter().filter_map(Tracker::doubt);
        let mut notes: Vec<Phrase> = doubts.by_ref().take(MAX_DOUBTS).cloned().collect();
        notes.extend(doubts.next().map(|_| {
            format!("the maps of {} more devices are in doubt too", doubts.count() + 1).into()
        }));
        let keys: Vec<_> = self.trackers.iter().map(|tracker| tracker.device.key).collect();
        notes.extend(
            self.assignments
                .unused(&keys)
                .map(|option| Part::Path(option.into()))
                .map(|option| phrase!("--map {} fits no device in this capture", option)),
        );
        if self.by_key.contains_key(&DeviceKey::Others) {
            let limit = limits::DEVICES;
            notes.push(phrase!(
                "the capture has more than {limit} devices; the rest count as one, without a map"
            ));
        }
        notes
    }
}
