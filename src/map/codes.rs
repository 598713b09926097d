//! Tables that give names to the codes and flags of a register, and say which of them are alarms or
//! faults. Decoding and diagnosis both read them, so that the two cannot disagree.

use serde::{Deserialize, Serialize};

use crate::compact::SortedMap;

/// How serious a state is. The order runs from the least serious to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Level {
    /// The point is not in use.
    Inactive,
    /// Worth showing beside a value: maintenance, over range.
    Notice,
    Fault,
    Alarm,
}

impl Level {
    /// The word for this level in maps and exports.
    pub fn name(self) -> &'static str {
        ["inactive", "notice", "fault", "alarm"][self as usize]
    }
}

/// What a notice means for the device's readiness. Diagnosis reports each in its own way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum State {
    /// Alarms are blocked or inhibited.
    Suppressed,
    /// The device asks for maintenance, is in service, or is out of its range.
    Maintenance,
    /// Someone is configuring the device, so its settings may be others afterwards.
    Configuration,
    Startup,
    /// The other states that are shown with this one may be a test.
    Simulation,
}

/// The name and the meaning of one code or one flag.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Symbol {
    pub id: String,
    pub name: String,
    /// An explanation that is shown after the name of a code, as in `O2 (oxygen)`.
    pub detail: Option<String>,
    pub level: Option<Level>,
    pub state: Option<State>,
    /// While this state is on, the values that it is the status of must not be trusted.
    pub invalid: bool,
}

impl Symbol {
    /// Whether this is a state of the device, rather than a plain name.
    pub fn matters(&self) -> bool {
        self.level.is_some() || self.invalid
    }

    /// The name as it reads in mid-sentence: `alarm 1`, but `AI2 fault`.
    pub fn phrase(&self) -> String {
        in_sentence(&self.name)
    }
}

/// Lowers the first letter of a name, unless the name begins with an abbreviation.
pub(super) fn in_sentence(name: &str) -> String {
    let mut letters = name.chars();
    match (letters.next(), letters.clone().next()) {
        (Some(first), Some(second)) if second.is_lowercase() => {
            let mut lowered = String::with_capacity(name.len());
            lowered.extend(first.to_lowercase());
            lowered + letters.as_str()
        }
        _ => name.into(),
    }
}

/// Makes an id from a name: `Alarm 1 (TRM)` becomes `alarm_1_trm`.
pub(crate) fn slug(name: &str) -> String {
    let words =
        name.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty());
    let mut id = String::with_capacity(name.len() + 1);
    for word in words {
        id.push_str(word);
        id.push('_');
    }
    id.pop();
    id.make_ascii_lowercase();
    if id.is_ascii() { id } else { id.to_lowercase() }
}

/// The symbols of a field that holds one code at a time, by code.
pub(crate) type CodeTable = SortedMap<i128, Symbol>;

/// The symbols of a field in which each bit has a meaning of its own.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct FlagTable {
    /// What each bit means when it is 1.
    pub when_set: SortedMap<u8, Symbol>,
    /// What a bit means when it is 0. Only a few flags have this, such as "active".
    pub when_clear: SortedMap<u8, Symbol>,
    /// The bits that are a state when set, and those that are a state when clear.
    masks: (u64, u64),
}

impl FlagTable {
    /// Makes the table from symbols by bit number.
    pub fn new(when_set: SortedMap<u8, Symbol>, when_clear: SortedMap<u8, Symbol>) -> Self {
        let mask = |symbols: &SortedMap<u8, Symbol>| {
            symbols.iter().filter(|(_, symbol)| symbol.matters()).map(|(bit, _)| 1 << bit).sum()
        };
        Self { masks: (mask(&when_set), mask(&when_clear)), when_set, when_clear }
    }

    /// The bits that have a name.
    pub fn known_bits(&self) -> u64 {
        self.when_set.keys().map(|bit| 1 << bit).sum()
    }

    /// The states that are on in this value.
    pub fn states(&self, value: u64) -> impl Iterator<Item = &Symbol> {
        set_bits(value & self.masks.0 | !value & self.masks.1).filter_map(move |bit| {
            if value >> bit & 1 == 1 { &self.when_set } else { &self.when_clear }.get(&bit)
        })
    }
}

/// The numbers of the bits that are set, lowest first.
pub(crate) fn set_bits(mut value: u64) -> impl Iterator<Item = u8> {
    std::iter::from_fn(move || {
        let bit = (value != 0).then(|| value.trailing_zeros() as u8);
        value &= value.wrapping_sub(1);
        bit
    })
}
