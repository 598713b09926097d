//! Times in a capture.
//!
//! One capture has no times at all, and another has nanoseconds of UTC. Each time therefore carries
//! its kind of clock, so that no output claims more than the capture knows.

use std::fmt::Write;

use chrono::{DateTime, NaiveDateTime};

pub(crate) const MICROSECOND: i64 = 1_000;
pub(crate) const MILLISECOND: i64 = 1_000_000;
pub(crate) const SECOND: i64 = 1_000_000_000;

/// What the number in a [`Stamp`] counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
// It fills its place in a `Stamp`. A processor is slow to copy what it has just written in part.
#[repr(u16)]
pub(crate) enum Clock {
    /// Nothing: the record has no time.
    #[default]
    None,
    /// Sample numbers at an unknown rate: good for comparing gaps, but not for seconds.
    Samples,
    /// Nanoseconds from an arbitrary start, such as the logger's start or the first midnight.
    Relative,
    /// Nanoseconds from 1970 on a wall clock whose zone is unknown.
    Local,
    /// Nanoseconds from 1970, UTC.
    Utc,
}

/// When a record was captured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
// Without its padding a frame is a fifth smaller, and every frame is moved many times.
#[repr(Rust, packed(2))]
pub(crate) struct Stamp {
    pub ticks: i64,
    pub clock: Clock,
}

impl Stamp {
    pub const NONE: Self = Self { ticks: 0, clock: Clock::None };

    /// What `ticks` counts depends on the clock.
    pub const fn new(ticks: i64, clock: Clock) -> Self {
        Self { ticks, clock }
    }

    /// Nanoseconds on the capture's clock, if it counts seconds at all.
    pub fn nanos(self) -> Option<i64> {
        matches!(self.clock, Clock::Relative | Clock::Local | Clock::Utc).then_some(self.ticks)
    }

    /// Nanoseconds since `earlier`, if one clock measured both. Negative where it was set back.
    pub fn since(self, earlier: Self) -> Option<i64> {
        (self.clock == earlier.clock).then_some(self.nanos()?.saturating_sub(earlier.ticks))
    }

    /// Nanoseconds since midnight, where the capture has a calendar.
    pub fn time_of_day(self) -> Option<i64> {
        matches!(self.clock, Clock::Local | Clock::Utc)
            .then(|| self.ticks.rem_euclid(86_400 * SECOND))
    }

    /// ISO 8601 to the microsecond, or finer where needed. `None` without a calendar.
    pub fn iso(self) -> Option<String> {
        IsoWriter::default().iso(self).map(String::from)
    }

    /// The reverse of [`Stamp::iso`].
    pub fn parse(iso: &str) -> Option<Self> {
        let (text, clock) =
            iso.strip_suffix('Z').map_or((iso, Clock::Local), |text| (text, Clock::Utc));
        Some(Self::new(text.parse::<NaiveDateTime>().ok()?.and_utc().timestamp_nanos_opt()?, clock))
    }
}

/// The resolution of a capture's clock: the largest round step that all its times are multiples of.
///
/// It is inferred from the times because a logger may print more digits than its clock has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Resolution {
    step: i64,
}

impl Default for Resolution {
    /// Starts at whole minutes, the coarsest times that a dump can have.
    fn default() -> Self {
        Self { step: 60 * SECOND }
    }
}

impl Resolution {
    /// A device answers within some tens of milliseconds, which a step this long cannot show.
    const COARSE: i64 = 100 * MILLISECOND;

    /// Takes one more time into account.
    #[inline]
    pub fn observe(&mut self, stamp: Stamp) {
        while self.step > 1 && stamp.ticks % self.step != 0 {
            self.step = if self.step > SECOND { SECOND } else { self.step / 10 };
        }
    }

    /// The step in nanoseconds, or in samples where the clock counts those. It is at least 1.
    pub fn step(self) -> i64 {
        self.step
    }

    /// Whether a request and its answer may well carry the same time.
    pub fn is_coarse(self) -> bool {
        self.step >= Self::COARSE
    }
}

/// Spells many times quickly, by working out the calendar only when the second changes.
#[derive(Clone, Debug, Default)]
pub(crate) struct IsoWriter {
    second: Option<i64>,
    text: String,
}

impl IsoWriter {
    /// As [`Stamp::iso`].
    pub fn iso(&mut self, stamp: Stamp) -> Option<&str> {
        let zone = match stamp.clock {
            Clock::Utc => "Z",
            Clock::Local => "",
            _ => return None,
        };
        let second = stamp.ticks.div_euclid(SECOND);
        let nanos = stamp.ticks.rem_euclid(SECOND);
        if self.second.replace(second) != Some(second) {
            let at = DateTime::from_timestamp(second, 0)?.naive_utc();
            self.text.clear();
            let _ = write!(self.text, "{}T{}.", at.date(), at.time());
        }
        self.text.truncate("2026-03-14T09:26:53.".len());
        let places = if nanos % MICROSECOND == 0 { 6 } else { 9 };
        // Adding a second and dropping its 1 keeps the leading zeros.
        self.text += &itoa::Buffer::new().format((SECOND + nanos) as u32)[1..=places];
        self.text += zone;
        Some(&self.text)
    }
}

/// Nanoseconds as seconds or milliseconds for JSON, free of binary noise.
pub(crate) fn in_units(nanos: i64, unit: i64) -> f64 {
    nanos as f64 / unit as f64
}

/// A span of time for people: `850 µs`, `18.6 ms`, `2.5 s`, `3 min 20 s`, `26 h 5 min`.
pub(crate) fn span_text(nanos: i64) -> String {
    let tenths = |unit: i64| (nanos as f64 / unit as f64 * 10.0).round() / 10.0;
    let seconds = nanos / SECOND;
    match nanos.saturating_abs() {
        ..MILLISECOND => format!("{} µs", nanos / MICROSECOND),
        MILLISECOND..SECOND => format!("{} ms", tenths(MILLISECOND)),
        _ if seconds.abs() < 120 => format!("{} s", tenths(SECOND)),
        _ if seconds.abs() < 3600 => format!("{} min {} s", seconds / 60, seconds.abs() % 60),
        _ => format!("{} h {} min", seconds / 3600, seconds.abs() / 60 % 60),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_carries_a_zone_only_where_the_capture_had_one() {
        // date -u -d @1773480413
        let ticks = 1_773_480_413 * SECOND + 17_263_000;
        assert_eq!(Stamp::new(ticks, Clock::Utc).iso().unwrap(), "2026-03-14T09:26:53.017263Z");
        assert_eq!(
            Stamp::new(ticks + 5, Clock::Local).iso().unwrap(),
            "2026-03-14T09:26:53.017263005"
        );
        assert_eq!(Stamp::new(ticks, Clock::Relative).iso(), None);
    }

    #[test]
    fn the_resolution_is_the_largest_round_step_of_all_times() {
        let mut resolution = Resolution::default();
        let seen = [120_000, 7000, 7300, 7310, 9000].map(|ms| {
            resolution.observe(Stamp::new(ms * MILLISECOND, Clock::Relative));
            (resolution.step() / MILLISECOND, resolution.is_coarse())
        });
        assert_eq!(seen, [(60_000, true), (1000, true), (100, true), (10, false), (10, false)]);
    }

    #[test]
    fn only_one_clock_that_counts_seconds_measures_a_span() {
        let at = Stamp::new;
        assert_eq!(at(7, Clock::Relative).since(at(2, Clock::Relative)), Some(5));
        assert_eq!(at(7, Clock::Samples).since(at(2, Clock::Samples)), None);
        assert_eq!(at(7, Clock::Utc).since(at(2, Clock::Local)), None);
    }
}
