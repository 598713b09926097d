//! Decodes an export's frames again, for `--map`, `--site` and `busglass site`.
//!
//! Only the values change. The findings stay the sender's, since a filtered export lacks the
//! traffic that they rest on.

use crate::analysis::{Entry, Item, MapUsed, Options, Sink, Status, Summary};
use crate::annotate::{Annotated, Annotator, Assignments, DeviceKey};
use crate::compact::{Order, SortedMap, SortedSet};
use crate::error::Result;
use crate::pairing::Outcome;

/// The id of the map that the sender had for each device.
#[derive(Default)]
pub(super) struct SenderMaps(SortedMap<DeviceKey, String>);

impl SenderMaps {
    /// Notes the map of the entry's device. If that was replaced, the latest one's map counts,
    /// since a site file is for the devices that are there now.
    pub fn add(&mut self, entry: &Entry) {
        let key = entry.device().key;
        if let Some(id) = entry.map().filter(|id| self.0.get(&key).is_none_or(|known| known != id))
        {
            self.0.insert(key, id.into());
        }
    }

    /// The user's choice of maps, and where there is none the sender's, which had more evidence.
    pub fn assignments(&self, options: &Options) -> Assignments {
        let mut assignments = options.assignments.clone();
        for (&key, id) in self.0.iter().filter(|(key, _)| !options.assignments.gives_map(**key)) {
            let at_hand = options.library.maps().iter().find(|map| map.id == *id);
            at_hand.into_iter().for_each(|map| assignments.assign(key.into(), map.clone()));
        }
        assignments
    }

    /// One note for each of the sender's maps that the receiver lacks.
    pub fn notes(&self, options: &Options) -> Vec<String> {
        let is_at_hand = |key, id: &str| {
            options.assignments.gives_map(key)
                || options.library.maps().iter().any(|map| map.id == id)
        };
        let lacking: SortedSet<_> =
            self.0.iter().filter(|(key, id)| !is_at_hand(**key, id)).map(|(_, id)| id).collect();
        lacking
            .iter()
            .map(|id| format!("the sender's map {id} is not at hand; give it with --map"))
            .collect()
    }
}

/// Applies the user's own maps to an export.
pub(super) struct Redecoder<'a> {
    pub annotator: Annotator<'a>,
    /// A device that gets no map from these keeps the sender's annotation.
    pub given: &'a Assignments,
}

impl Redecoder<'_> {
    /// Replaces the entry's values or its device's name, if the user has given others.
    pub fn decode(&mut self, entry: &mut Entry) {
        let device = annotate(&mut self.annotator, entry).device;
        if self.given.gives_map(device.key) {
            let annotated = Annotated { transaction: entry.transaction().clone(), device };
            let mut fresh =
                Entry { masks: entry.masks.clone(), ..Entry::new(annotated, entry.findings) };
            fresh.blank_masked_fields();
            let stored = fresh.stored_mut();
            stored.device_name =
                stored.device_name.take().or(entry.device_name().map(String::from));
            entry.stored = fresh.stored;
        } else if let Some(name) = self.given.name_of(device.key) {
            entry.stored_mut().device_name = Some(name.into());
        }
    }

    /// Puts the user's maps and names into the sender's summary.
    pub fn amend(&self, summary: &mut Summary) {
        let fresh: SortedMap<_, _> = self
            .annotator
            .devices()
            .map(|(device, identity)| (&*device.label, (device, identity)))
            .collect();
        for known in summary.diagnosis.devices.iter_mut().map(|figures| &mut figures.identity) {
            let Some((device, identity)) = fresh.get(&*known.label) else { continue };
            known.name = self.given.name_of(device.key).map(String::from).or(known.name.take());
            if let Some(map) = device.map.as_deref().filter(|_| self.given.gives_map(device.key)) {
                known.map = identity.map.clone();
                known.evidence = identity.evidence.clone();
                known.candidates.clear();
                summary.maps.push(MapUsed::from(map));
            }
        }
        summary.maps.order();
        summary.maps.dedup();
        summary.capture.notes.extend(self.annotator.notes());
        summary.capture.notes.push(
            "devices that --map or --site gives a map are decoded anew, from the export's \
                frames alone; findings and figures remain the sender's"
                .into(),
        );
    }
}

/// Masked bytes are not the real ones, so nothing is learnt from a transaction that has any.
pub(super) fn annotate(annotator: &mut Annotator, entry: &Entry) -> Annotated {
    let mut transaction = entry.transaction().clone();
    if entry.is_masked() {
        transaction.outcome = Outcome::Incomplete;
    }
    Annotated { device: annotator.observe(&transaction), transaction }
}

/// A sink that looks at each transaction, and passes on nothing but progress.
pub(super) fn each_transaction<'a>(
    look: impl FnMut(&Entry) + 'a,
    progress: &'a mut dyn Sink,
) -> impl Sink + 'a {
    struct Each<'a, F>(F, &'a mut dyn Sink);

    impl<F: FnMut(&Entry)> Sink for Each<'_, F> {
        fn item(&mut self, item: Item) -> Result<()> {
            if let Item::Transaction(entry) = item {
                self.0(&entry);
            }
            Ok(())
        }

        fn pause(&mut self, status: &Status) -> Result<()> {
            self.1.pause(status)
        }
    }

    Each(look, progress)
}
