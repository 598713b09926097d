//! Decodes one device of a pipe or a tap by another map. A file is simply read again.

use std::sync::Arc;

use super::Deadline;
use crate::analysis::{Item, Options};
use crate::annotate::{Annotator, Device, FirstPass};
use crate::tui::store::Store;

/// The new map of one device, and how far the rows have been decoded with it.
pub(in crate::tui) struct Remap {
    pub device: u32,
    pub map: String,
    annotator: Annotator<'static>,
    latest: Option<Arc<Device>>,
    next_row: usize,
    caught_up: bool,
}

impl Remap {
    /// Starts at the first row. `options` give the device its new map.
    pub fn new(device: u32, map: String, options: &Options) -> Self {
        // The annotator borrows these for the rest of the run. They are a few hundred bytes a
        // choice.
        let (options, first_pass) = Box::leak(Box::new((options.clone(), FirstPass::default())));
        let annotator = Annotator::new(
            &options.library,
            &options.assignments,
            first_pass,
            options.show_secrets,
        );
        Self { device, map, annotator, latest: None, next_row: 0, caught_up: false }
    }

    /// Says whether it has dealt with every row so far.
    pub fn work(&mut self, store: &mut Store, deadline: &mut Deadline) -> bool {
        for row in self.next_row.max(store.rows().start)..store.rows().end {
            self.next_row = row + 1;
            let is_own =
                store.row_info(row).is_some_and(|row_info| row_info.device() == Some(self.device));
            if is_own && let Some(Item::Transaction(entry)) = store.item(row) {
                let device = self.annotator.observe(entry.transaction());
                if self.latest.as_ref().is_none_or(|latest| !Arc::ptr_eq(latest, &device)) {
                    let mut override_device = Device::clone(&device);
                    override_device.index = self.device;
                    store.override_device(row, Arc::new(override_device));
                    self.latest = Some(device);
                }
            }
            if deadline.stops(is_own) {
                return false;
            }
        }
        store.revision += u32::from(!std::mem::replace(&mut self.caught_up, true));
        true
    }
}
