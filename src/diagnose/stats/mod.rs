//! What the report lists of each device: its latencies, polls, writes and readings. Each is kept
//! in bounded memory, since a capture may be of any length.

mod budget;
mod histogram;
mod latencies;
mod polls;
mod readings;
mod write_series;
mod writes;

pub(super) use self::budget::{Budget, take};
pub(super) use self::histogram::Histogram;
pub(super) use self::latencies::Latencies;
use self::polls::Polls;
use self::readings::Readings;
use self::writes::Writes;
use super::clock::CaptureClock;
use super::exchange::Exchange;
use super::figures::DeviceFigures;
use crate::map::Map;

#[derive(Default)]
pub(super) struct DeviceStats {
    pub latencies: Latencies,
    polls: Polls,
    writes: Writes,
    /// Only a device with a map has any.
    readings: Option<Box<Readings>>,
}

impl DeviceStats {
    /// Also tells the exchange which kind of request it is.
    #[inline]
    pub fn observe(&mut self, exchange: &mut Exchange, budget: &mut Budget) {
        let Some(poll) = self.polls.count(exchange, budget) else { return };
        exchange.kind = Some(poll.kind);
        self.writes.observe(exchange, poll, budget);
        exchange.only_signs = poll.only_signs.unwrap_or(poll.returns_word);
        if let (Some(_), Some(read)) = (exchange.map(), exchange.served_read()) {
            self.readings.get_or_insert_default().observe(exchange, read, budget);
        }
    }

    /// Drops what followed from the device's last map.
    pub fn forget_map(&mut self) {
        self.polls.forget_map();
        self.readings = None;
    }

    pub fn report(&self, map: Option<&Map>, clock: CaptureClock, figures: &mut DeviceFigures) {
        self.polls.report(map, clock.resolution, figures);
        self.writes.report(clock, figures);
        if let Some(readings) = &self.readings {
            readings.report(figures);
        }
    }
}
