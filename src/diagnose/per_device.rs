//! Containers for the state that a rule keeps of each mapped device and each kind of request.

use super::counts::slot;
use super::exchange::{Exchange, Shape};

/// State that follows from a device's map. It starts afresh when the map changes.
pub(super) struct PerDevice<T>(Vec<Option<(u32, Box<T>)>>);

impl<T> Default for PerDevice<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Default> PerDevice<T> {
    #[inline]
    pub fn of(&mut self, exchange: &Exchange) -> &mut T {
        let state = slot(&mut self.0, exchange.annotated.device.index);
        if state.as_ref().is_some_and(|(revision, _)| *revision != exchange.map_revision) {
            *state = None;
        }
        &mut state.get_or_insert_with(|| (exchange.map_revision, Box::default())).1
    }

    /// The state of a device, unless it was kept under an earlier map.
    pub fn get(&self, device: u32, map_revision: u32) -> Option<&T> {
        let (revision, state) = self.0.get(device as usize)?.as_ref()?;
        (*revision == map_revision).then_some(state)
    }
}

/// What a rule works out once for each kind of request to one device, so that the map need not be
/// searched for every transaction.
pub(super) struct PerRequest<T>(Vec<Option<(Shape, T)>>);

impl<T> Default for PerRequest<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> PerRequest<T> {
    #[inline]
    pub fn of(&mut self, exchange: &Exchange, make: impl FnOnce() -> T) -> &mut T {
        let (index, shape) = exchange.kind.map_or((0, Shape::default()), |k| (k.index, k.shape));
        let known = slot(&mut self.0, index);
        if known.as_ref().is_some_and(|(earlier, _)| *earlier != shape) {
            *known = None;
        }
        &mut known.get_or_insert_with(|| (shape, make())).1
    }
}
