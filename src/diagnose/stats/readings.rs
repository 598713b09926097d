//! The last, least and greatest reading of each measured value.
//!
//! While a device's settings and status stand still, the order of raw values is that of the
//! readings. So only raw values are compared, and three of them are decoded when something changes.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::budget::{Budget, take};
use crate::annotate::{Device, RawField, Value};
use crate::diagnose::exchange::Exchange;
use crate::diagnose::field_place::{FieldPlace, with_bits};
use crate::diagnose::figures::{DeviceFigures, Extremes};
use crate::diagnose::per_device::PerRequest;
use crate::diagnose::words;
use crate::limits;
use crate::map::{FieldDef, FieldId, FieldType, Level, Number, Role};
use crate::modbus::Access;

/// A note names this many of the values that it is about.
const MOST_NAMED: usize = 2;

#[derive(Default)]
pub(super) struct Readings {
    values: MeasuredValues,
    /// The indexes of the values that each kind of request reads.
    requests: PerRequest<Vec<u32>>,
}

#[derive(Default)]
struct MeasuredValues {
    list: Vec<MeasuredValue>,
    by_field: FxHashMap<FieldId, u32>,
    is_full: bool,
}

struct MeasuredValue {
    field: FieldId,
    place: FieldPlace,
    /// What a value means depends on the value itself, so no two can be compared raw.
    has_special_values: bool,
    run: Option<Run>,
    decoded: Decoded,
}

/// Readings under one state of the device. Each is its rank and its bits.
struct Run {
    device: Arc<Device>,
    count: u64,
    last: u64,
    least: (i64, u64),
    most: (i64, u64),
}

#[derive(Clone, Default)]
struct Decoded {
    /// One for each unit and quantity.
    rows: Vec<Extremes>,
    /// A bit for each [`Omission`].
    omissions: u8,
}

#[derive(Clone, Copy)]
enum Omission {
    Invalid,
    Unscaled,
    Stale,
    TooManyUnits,
}

const OMISSIONS: [&str; 4] = [
    "the device marked them invalid",
    "their scale is not in the capture; a site file can supply it",
    "the device changed its settings, and the new ones are not in the capture",
    "the unit changed too often",
];

impl MeasuredValues {
    /// The index of the field, if it is a measured value.
    fn index_of(&mut self, id: FieldId, field: &FieldDef, budget: &mut Budget) -> Option<u32> {
        let spec = &field.spec;
        if spec.role != Some(Role::Measurement) || !spec.storage.is_number() {
            return None;
        }
        if !self.by_field.contains_key(&id) {
            self.is_full |= !take(&mut budget.measured_values);
            self.by_field.insert(id, (!self.is_full).then_some(self.list.len() as u32)?);
            let has_special_values = spec
                .cases
                .iter()
                .flat_map(|case| &case.when)
                .any(|condition| condition.field.is_none());
            self.list.push(MeasuredValue {
                field: id,
                place: FieldPlace::of(field),
                has_special_values,
                run: None,
                decoded: Decoded::default(),
            });
        }
        self.by_field.get(&id).copied()
    }
}

impl Readings {
    #[inline]
    pub fn observe(&mut self, exchange: &Exchange, read: &Access, budget: &mut Budget) {
        let indexes = self.requests.of(exchange, || {
            let fields = exchange.read_fields();
            fields.filter_map(|(id, field)| self.values.index_of(id, field, budget)).collect()
        });
        for &index in &*indexes {
            let value = &mut self.values.list[index as usize];
            value.add(value.place.bits(read), &exchange.annotated.device);
        }
    }

    pub fn report(&self, figures: &mut DeviceFigures) {
        let mut omitted: [Vec<&str>; OMISSIONS.len()] = Default::default();
        for value in &self.values.list {
            let Some((run, map)) =
                value.run.as_ref().and_then(|run| Some((run, run.device.map.as_ref()?)))
            else {
                continue;
            };
            let mut decoded = value.decoded.clone();
            decoded.take_in(value.field, run);
            figures.readings.extend(decoded.rows);
            let field = map.field(value.field);
            for omission in
                crate::map::set_bits(decoded.omissions.into()).filter(|_| !field.spec.minor)
            {
                omitted[usize::from(omission)].push(&field.name);
            }
        }
        figures.has_unscaled_readings = [Omission::Unscaled, Omission::Stale]
            .iter()
            .any(|&it| !omitted[it as usize].is_empty());
        for (names, reason) in omitted.iter().zip(OMISSIONS).filter(|(names, _)| !names.is_empty())
        {
            figures.notes.push(format!(
                "Readings of {} are left out where {reason}.",
                words::listed(names.iter().copied(), MOST_NAMED).text()
            ));
        }
        if self.values.is_full {
            figures.notes.push(
                "The list of readings is full, and leaves out further measured values.".into(),
            );
        }
    }
}

impl MeasuredValue {
    #[inline]
    fn add(&mut self, bits: u64, device: &Arc<Device>) {
        let run = self.run.as_mut().filter(|run| Arc::ptr_eq(&run.device, device));
        match run {
            Some(run) if run.last == bits => run.count += 1,
            run => {
                let Some(ranked) = rank(&self.place, bits).map(|rank| (rank, bits)) else { return };
                match run.filter(|_| !self.has_special_values) {
                    Some(run) => {
                        run.count += 1;
                        run.last = bits;
                        if ranked < run.least {
                            run.least = ranked;
                        } else if ranked > run.most {
                            run.most = ranked;
                        }
                    }
                    None => self.start(Run {
                        device: Arc::clone(device),
                        count: 1,
                        last: bits,
                        least: ranked,
                        most: ranked,
                    }),
                }
            }
        }
    }

    fn start(&mut self, run: Run) {
        if let Some(ended) = self.run.replace(run) {
            self.decoded.take_in(self.field, &ended);
        }
    }
}

/// A number that orders raw values; `None` for NaN and infinity.
#[inline]
fn rank(place: &FieldPlace, bits: u64) -> Option<i64> {
    match place.storage.kind {
        FieldType::Float => {
            let value = if place.storage.registers == 2 {
                f32::from_bits(bits as u32).into()
            } else {
                f64::from_bits(bits)
            };
            let value = Some(value).filter(|value| value.is_finite())?;
            let magnitude = value.abs().to_bits() as i64;
            Some(if value < 0.0 { -magnitude } else { magnitude })
        }
        FieldType::Signed => Some(place.storage.integer(bits) as i64),
        _ => Some((bits ^ 1 << 63) as i64),
    }
}

impl Decoded {
    fn take_in(&mut self, field: FieldId, run: &Run) {
        let Some(map) = &run.device.map else { return };
        let field = map.field(field);
        let number = |bits| {
            with_bits(&run.device, map, field, bits, |reading| reading.number().map(Number::to_f64))
        };
        // A negative factor turns the order round.
        let ends = [run.least.1, run.most.1]
            .into_iter()
            .filter(|&bits| bits != run.last)
            .filter_map(number);
        let added = with_bits(&run.device, map, field, run.last, |last| {
            self.add(last, ends.filter(|end| end.is_finite()), run.count)
        });
        if let Err(omission) = added {
            self.omissions |= 1 << omission as u8;
        }
    }

    fn add(
        &mut self,
        reading: RawField,
        ends: impl Iterator<Item = f64>,
        count: u64,
    ) -> Result<(), Omission> {
        let field = reading.decode();
        let spec = &reading.field.spec;
        let last = match field.value {
            // Nobody misses the readings of a point that is not in use.
            _ if field.level == Some(Level::Inactive)
                || reading.device.why_absent(reading.field).is_some() =>
            {
                return Ok(());
            }
            _ if field.invalid.is_some() => return Err(Omission::Invalid),
            Value::Number(_) if reading.is_stale() => return Err(Omission::Stale),
            Value::Number(number) => number.to_f64(),
            Value::Unknown => return Err(Omission::Unscaled),
            _ => return Ok(()),
        };
        let unit = field.unit.as_deref();
        let quantity = field.quantity.as_deref();
        let known = self
            .rows
            .iter()
            .position(|row| (row.unit.as_deref(), row.quantity.as_deref()) == (unit, quantity));
        if known.is_none() {
            if self.rows.len() == limits::UNITS_PER_VALUE {
                return Err(Omission::TooManyUnits);
            }
            self.rows.reserve_exact(1);
            self.rows.push(Extremes {
                field: field.id.into(),
                name: field.name.into(),
                point: None,
                unit: unit.map(String::from),
                quantity: quantity.map(String::from),
                minor: spec.minor,
                count: 0,
                last,
                min: last,
                max: last,
            });
        }
        let index = known.unwrap_or(self.rows.len() - 1);
        let row = &mut self.rows[index];
        row.count += count;
        row.last = last;
        row.point = field.point.map(String::from);
        for value in ends.chain([last]) {
            row.min = row.min.min(value);
            row.max = row.max.max(value);
        }
        Ok(())
    }
}
