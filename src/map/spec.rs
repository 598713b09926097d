//! What one line of a map says about a field. All repeats of the field share it, which keeps a map
//! of thousands of fields small.

use std::sync::Arc;

use chrono::NaiveDate;
use serde::Deserialize;

use super::codes::{CodeTable, FlagTable, Symbol};
use super::pattern::Pattern;
use super::values::Bits;
use super::{Number, Values, WriteRule};
use crate::compact::stepwise;

/// An index into a field's references. Each repeat of the field has a list of its own, so that
/// `scale` means the scale of the same point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RefIndex(pub(super) usize);

/// The type, the meaning and the references of a field.
#[derive(Debug)]
pub(crate) struct Spec {
    /// Without the instance: `measured_value`.
    pub id: String,
    pub name: String,
    pub storage: Storage,
    pub readable: bool,
    pub writable: bool,
    pub role: Option<Role>,
    /// The one-line summary leaves this field out.
    pub minor: bool,
    /// The bits by which the device says that it lacks this value. Of a text, only its start
    /// counts.
    pub not_implemented: Option<u64>,
    pub secret: bool,
    /// The field tells which plant this is, as a serial number or a name does.
    pub private: bool,
    /// The meaning where none of the cases applies.
    pub meaning: Meaning,
    pub cases: Vec<Case>,
    /// The fields that say whether this value is valid, and in alarm.
    pub status: Vec<StatusRef>,
    /// The value is invalid if one of these is known to fail.
    pub valid_if: Vec<Condition>,
    /// What a code means that the field's table lacks.
    pub unlisted: Option<Symbol>,
    /// The flags that set this field's states for a test. They have the same ids as the states.
    pub simulated_by: Option<RefIndex>,
    pub thresholds: Vec<RefIndex>,
    /// A threshold is not in use if one of these is known to fail.
    pub active_if: Vec<Condition>,
    /// A threshold raises its alarm above itself while these hold, and otherwise below.
    pub rising_if: Vec<Condition>,
    pub inverse_of: Option<RefIndex>,
    /// The field that a confirmed write to this one changes.
    pub updates: Option<RefIndex>,
    /// A read of this field tells the value of `updates` too.
    pub updates_on_read: bool,
    /// The device saves each write in memory that wears out.
    pub stored: bool,
    /// The master is meant to write this field again and again.
    pub cyclic: bool,
    /// A write needs a login.
    pub protected: bool,
    pub on_write: Vec<WriteRule>,
    /// The device has this field only where all of these hold.
    pub only_if: Vec<Condition>,

    /// Some flag or code of this field is a state of the device, rather than a plain name.
    pub has_states: bool,
    /// Some flag or code of this field says that the device is starting or being configured.
    pub signals_interruption: bool,
}

/// One entry of a field's `status`.
#[derive(Debug)]
pub(crate) struct StatusRef {
    pub field: RefIndex,
    /// The id of the one flag or code that is meant, where the field also speaks of other things.
    pub only: Option<String>,
}

impl StatusRef {
    /// Whether this state of the status field is about the value.
    pub fn includes(&self, symbol: &Symbol) -> bool {
        self.only.as_ref().is_none_or(|id| *id == symbol.id)
    }
}

impl Spec {
    /// The field's own meaning, and those of its cases.
    pub fn meanings(&self) -> impl Iterator<Item = &Meaning> {
        std::iter::once(&self.meaning).chain(self.cases.iter().map(|case| &case.meaning))
    }

    /// Whether the field is a signature that is shown as its register's number and nothing else.
    #[inline]
    pub fn is_plain_signature(&self) -> bool {
        let is_plain_number = matches!(
            self.meaning,
            Meaning {
                form: Form::Number { factor: None, offset: None, exponent_from: None },
                unit: None,
                unit_from: None,
                quantity_from: None,
                range: None,
                range_from: None,
                note: None
            }
        );
        self.storage.kind == FieldType::Signature
            && is_plain_number
            && self.storage.bits_in_wire_order(0xFFFF) == Some(0xFFFF)
            && !self.secret
            && self.not_implemented.is_none()
            && self.cases.is_empty()
            && self.status.is_empty()
            && self.valid_if.is_empty()
            && self.only_if.is_empty()
    }

    /// Every code and flag of the field, in any of its meanings.
    pub fn symbols(&self) -> impl Iterator<Item = &Symbol> {
        stepwise(self.meanings().flat_map(|meaning| meaning.form.symbols()).chain(&self.unlisted))
    }

    /// The bits of the register at `index` that no other field may use. Flags take only those
    /// that they name, so that bit groups can lie between them. Every field takes at least one bit.
    pub(super) fn claimed(&self, index: u16) -> u16 {
        match &self.meaning.form {
            Form::Flags(flags) if !flags.when_set.is_empty() => {
                self.storage.word(flags.known_bits(), index)
            }
            _ => self.storage.mask(index),
        }
    }
}

/// What a field is used for, beyond being shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Role {
    Measurement,
    Model,
    Firmware,
    Serial,
    /// The name of the device, or of the instance that the field belongs to.
    Name,
    /// A number that changes whenever the device's settings do.
    ConfigCounter,
    /// The seconds of silence after which the device acts on its own. Zero turns that off.
    Watchdog,
    /// The type or serial number of a sensor, which changes when that is replaced.
    Sensor,
    /// The device's own unit id. A new one takes effect when the device restarts.
    UnitId,
    /// A confirmed write to this field is a login.
    Login,
}

impl Role {
    /// The word for this role in maps and exports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Measurement => "measurement",
            Self::Model => "model",
            Self::Firmware => "firmware",
            Self::Serial => "serial",
            Self::Name => "name",
            Self::ConfigCounter => "config-counter",
            Self::Watchdog => "watchdog",
            Self::Sensor => "sensor",
            Self::UnitId => "unit-id",
            Self::Login => "login",
        }
    }

    /// Whether another value in the field means that the device or its sensor was replaced.
    pub fn is_identity(self) -> bool {
        matches!(self, Self::Model | Self::Serial | Self::Sensor)
    }
}

/// How the registers of a field are to be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FieldType {
    Unsigned,
    Signed,
    Float,
    Bool,
    Text { packing: Packing, latin1: bool },
    Hex,
    Signature,
    Reserved,
}

/// How the characters of a string lie in its registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Packing {
    #[default]
    HighFirst,
    LowFirst,
    OnePerRegister,
}

/// How a value lies in its registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Storage {
    pub kind: FieldType,
    pub registers: u16,
    /// The bits that the value takes: all of them, unless the map names some.
    pub(super) bits: Bits,
    pub(super) low_word_first: bool,
    pub(super) low_byte_first: bool,
}

impl Storage {
    /// Whether the value is a whole number.
    pub fn is_integer(&self) -> bool {
        matches!(
            self.kind,
            FieldType::Unsigned | FieldType::Signed | FieldType::Bool | FieldType::Signature
        )
    }

    /// Whether the value is a whole number or a float.
    pub fn is_number(&self) -> bool {
        self.is_integer() || self.kind == FieldType::Float
    }

    /// The bits that the value takes, where it does not fill its registers.
    pub fn part(&self) -> Option<std::ops::Range<u8>> {
        let Bits { lowest, width } = self.bits;
        (u16::from(width) < 16 * self.registers.min(4)).then_some(lowest..lowest + width)
    }

    /// The bits of a number, from its registers by index.
    #[inline]
    pub fn bits(&self, word: impl Fn(u16) -> u16) -> u64 {
        let joined = (0..self.registers.min(4)).fold(0, |joined: u64, rank| {
            let word = word(if self.low_word_first { self.registers - 1 - rank } else { rank });
            joined << 16 | u64::from(if self.low_byte_first { word.swap_bytes() } else { word })
        });
        self.bits.of(joined)
    }

    /// A quick way to [`Storage::bits`] from the registers as one number, for the usual field whose
    /// words and bytes stand in the order of the wire.
    #[inline]
    pub fn bits_in_wire_order(&self, words: u64) -> Option<u64> {
        let is_in_order = !self.low_byte_first && (!self.low_word_first || self.registers == 1);
        is_in_order.then(|| self.bits.of(words))
    }

    /// [`Storage::bits`] as an integer, with its sign.
    pub fn integer(&self, bits: u64) -> i128 {
        let spare = 64 - self.bits.width;
        if self.kind == FieldType::Signed {
            ((bits << spare) as i64 >> spare).into()
        } else {
            bits.into()
        }
    }

    /// The number before any scaling.
    pub fn number(&self, bits: u64) -> Number {
        match (self.kind, self.registers) {
            (FieldType::Float, 2) => Number::Single(f32::from_bits(bits as u32)),
            (FieldType::Float, _) => Number::Double(f64::from_bits(bits)),
            _ => Number::whole(self.integer(bits)),
        }
    }

    /// The register at `index` of a number with these bits: the reverse of [`Storage::bits`].
    pub fn word(&self, bits: u64, index: u16) -> u16 {
        let rank = if self.low_word_first { index } else { self.registers - 1 - index };
        let word = ((bits << self.bits.lowest & self.bits.mask()) >> (16 * rank.min(3))) as u16;
        if self.low_byte_first { word.swap_bytes() } else { word }
    }

    /// The bits of the register at `index` that belong to the field.
    pub fn mask(&self, index: u16) -> u16 {
        if self.is_number() { self.word(u64::MAX, index) } else { u16::MAX }
    }
}

/// How a raw value becomes what is shown.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Meaning {
    pub form: Form,
    pub unit: Option<String>,
    pub unit_from: Option<RefIndex>,
    /// What is measured, such as the gas.
    pub quantity_from: Option<RefIndex>,
    /// Valid values, after scaling.
    pub range: Option<[f64; 2]>,
    pub range_from: Option<[RefIndex; 2]>,
    /// A caveat that is shown with the value.
    pub note: Option<String>,
}

/// The kind of thing that a raw value stands for.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Form {
    Number {
        factor: Option<Number>,
        offset: Option<Number>,
        exponent_from: Option<RefIndex>,
    },
    Codes(Arc<CodeTable>),
    Flags(Arc<FlagTable>),
    Pattern(Pattern),
    /// Its three parts are year, month and day.
    Date(Pattern),
    DaysSince(NaiveDate),
    SecondsSince(NaiveDate),
}

impl Form {
    fn symbols(&self) -> impl Iterator<Item = &Symbol> {
        let codes = if let Self::Codes(codes) = self { Some(codes) } else { None };
        let flags = if let Self::Flags(flags) = self { Some(flags) } else { None };
        let flags = flags.into_iter().flat_map(|flags| [&flags.when_set, &flags.when_clear]);
        codes
            .into_iter()
            .flat_map(|codes| codes.values())
            .chain(flags.flat_map(|bits| bits.values()))
    }
}

/// A meaning that applies only while some conditions hold.
#[derive(Debug)]
pub(crate) struct Case {
    pub when: Vec<Condition>,
    /// The case is skipped while its registers have not been seen. Other cases then make the
    /// meaning unknown.
    pub once_known: bool,
    pub meaning: Meaning,
}

/// A test of one field's raw value.
#[derive(Clone, Debug)]
pub(crate) struct Condition {
    /// The field to test. `None` is the field that has the condition.
    pub field: Option<RefIndex>,
    pub values: Values,
}
