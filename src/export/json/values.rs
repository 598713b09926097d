//! The kinds of value in [`super::model`], each with how it is written and how it is read back.

use std::borrow::Cow;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::numbers::{self, TimeSpan};
use super::writer::{WriteJson, write_list, write_unescaped};
use crate::analysis::Mask;
use crate::annotate::Value;
use crate::diagnose::{Code, Codes};
use crate::export::buffer::Buffer;
use crate::map::{Level, Op, Role};
use crate::modbus::{Access, PartValue, Table};
use crate::pairing::{Marks, MatchedBy, Outcome};
use crate::text::{hex_digits, hex_pair, printable};
use crate::transport::{Damage, NoiseKind, Transport};

/// This is far more than a frame or an entry of noise has, and it still fits one packet.
const MAX_HEX_BYTES: usize = 16 << 10;

const MARK_NAMES: [(Marks, &str); 16] = [
    (Marks::LATE, "late"),
    (Marks::DUPLICATE, "duplicate"),
    (Marks::UNEXPECTED, "unexpected"),
    (Marks::RETRY, "retry"),
    (Marks::ID_MISMATCH, "id-mismatch"),
    (Marks::SIGNATURE_MISMATCH, "signature-mismatch"),
    (Marks::INTERLEAVED, "interleaved"),
    (Marks::ECHOED, "echoed"),
    (Marks::CONNECTION_LOST, "connection-lost"),
    (Marks::AFTER_GAP, "after-gap"),
    (Marks::GARBLED_ANSWER, "garbled-answer"),
    (Marks::DISPLACED, "displaced"),
    (Marks::AMBIGUOUS, "ambiguous"),
    (Marks::MISROUTED, "misrouted"),
    (Marks::OTHER_MASTER, "other-master"),
    (Marks::LISTEN_ONLY, "listen-only"),
];

macro_rules! write_by_name {
    ($($type:ty),*) => {$(
        impl WriteJson for $type {
            #[inline(always)]
            fn write_json(&self, out: &mut Buffer) {
                write_unescaped(self.name(), out);
            }
        }
    )*};
}
write_by_name!(Damage, Level, MatchedBy, NoiseKind, Op, Outcome, Role, Table, Transport);

/// A key that is always written, as `null` where it has no value.
#[derive(Deserialize)]
#[serde(transparent)]
pub(in crate::export) struct Nullable<T>(pub Option<T>);

impl<T> Default for Nullable<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: WriteJson> WriteJson for Nullable<T> {
    #[inline(always)]
    fn write_json(&self, out: &mut Buffer) {
        self.0.write_json(out);
    }
}

/// A value, or its JSON where that is already at hand. Reading always gives the value.
pub(in crate::export) enum Prepared<'a, T> {
    Value(T),
    Json(&'a [u8]),
}

impl<T: Default> Prepared<'_, T> {
    /// The value that was read.
    pub fn into_value(self) -> T {
        if let Self::Value(value) = self { value } else { T::default() }
    }
}

impl<T: Default> Default for Prepared<'_, T> {
    fn default() -> Self {
        Self::Value(T::default())
    }
}

impl<T: WriteJson> WriteJson for Prepared<'_, T> {
    #[inline(always)]
    fn write_json(&self, out: &mut Buffer) {
        match self {
            Self::Value(value) => value.write_json(out),
            Self::Json(json) => out.put(json),
        }
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Prepared<'_, T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        T::deserialize(from).map(Self::Value)
    }
}

/// A string that busglass spells itself, such as a time. It needs no escapes, and whoever reads it
/// back must parse it and never show it as it is.
#[derive(Deserialize)]
pub(in crate::export) struct Name<'a>(#[serde(borrow)] pub Cow<'a, str>);

impl WriteJson for Name<'_> {
    #[inline(always)]
    fn write_json(&self, out: &mut Buffer) {
        write_unescaped(&self.0, out);
    }
}

/// Any text. Reading makes it safe to show, whatever the file held.
#[derive(Default)]
pub(in crate::export) struct Text<'a>(pub Cow<'a, str>);

impl<'a> Text<'a> {
    #[inline(always)]
    pub fn of(text: &'a str) -> Self {
        Self(Cow::Borrowed(text))
    }

    pub fn into_string(self) -> String {
        self.0.into_owned()
    }
}

impl WriteJson for Text<'_> {
    #[inline(always)]
    fn write_json(&self, out: &mut Buffer) {
        self.0.write_json(out);
    }
}

impl<'de> Deserialize<'de> for Text<'_> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let text = String::deserialize(from)?;
        Ok(Self(Cow::Owned(match printable(&text) {
            Cow::Owned(escaped) => escaped,
            Cow::Borrowed(_) => text,
        })))
    }
}

pub(in crate::export) type Seconds = TimeSpan<9>;
pub(in crate::export) type Milliseconds = TimeSpan<6>;

impl<'de, const PLACES: u32> Deserialize<'de> for TimeSpan<PLACES> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let json = <&RawValue>::deserialize(from)?.get();
        let nanos = numbers::scaled(json, PLACES).and_then(|nanos| nanos.try_into().ok());
        nanos.map(Self).ok_or_else(|| D::Error::custom(format!("{json} is no span of time")))
    }
}

/// A field's integer before any scaling.
pub(in crate::export) struct RawInteger(pub i128);

impl WriteJson for RawInteger {
    #[inline]
    fn write_json(&self, out: &mut Buffer) {
        // Dividing 128 bits is slow, and nearly every value is small and positive.
        match u64::try_from(self.0) {
            Ok(small) => small.write_json(out),
            Err(_) => self.0.write_json(out),
        }
    }
}

impl<'de> Deserialize<'de> for RawInteger {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let json = <&RawValue>::deserialize(from)?.get();
        let wrong = || D::Error::custom(format!("{json} is no valid `raw` of a field"));
        numbers::scaled(json, 0).map(Self).ok_or_else(wrong)
    }
}

/// Bytes as hex digits, with `xx` for each masked one. A masked byte is read back as zero.
pub(in crate::export) struct Hex<'a> {
    pub bytes: Cow<'a, [u8]>,
    pub mask: Cow<'a, Mask>,
}

impl WriteJson for Hex<'_> {
    #[inline]
    fn write_json(&self, out: &mut Buffer) {
        out.push(b'"');
        if self.mask.is_empty() {
            let pairs = out.grow(2 * self.bytes.len()).as_chunks_mut().0;
            pairs.iter_mut().zip(&*self.bytes).for_each(|(pair, &byte)| *pair = hex_digits(byte));
        } else {
            self.mask.digits(&self.bytes).for_each(|pair| out.put_array(&pair));
        }
        out.push(b'"');
    }
}

impl<'de> Deserialize<'de> for Hex<'_> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let Name(hex) = Name::deserialize(from)?;
        let pairs = || hex.as_bytes().chunks(2);
        let bytes = pairs().map(|pair| if pair == b"xx" { Some(0) } else { hex_pair(pair) });
        let bytes: Option<Vec<u8>> = bytes.collect();
        let Some(bytes) = bytes.filter(|bytes| (1..=MAX_HEX_BYTES).contains(&bytes.len())) else {
            let cause = format!("`hex` must be 1 to {MAX_HEX_BYTES} pairs of hex digits");
            return Err(D::Error::custom(cause));
        };
        let hidden = hex.contains('x').then(|| pairs().map(|pair| pair == b"xx").collect());
        Ok(Self { bytes: bytes.into(), mask: Cow::Owned(Mask::new(hidden.unwrap_or_default())) })
    }
}

/// The registers or bits of a read or a write.
pub(in crate::export) enum Values<'a> {
    Plain(Access<'a>),
    /// `None` stands for a masked value.
    Masked(Vec<Option<u16>>),
}

impl Default for Values<'_> {
    fn default() -> Self {
        Self::Masked(Vec::new())
    }
}

impl WriteJson for Values<'_> {
    #[inline]
    fn write_json(&self, out: &mut Buffer) {
        match self {
            Self::Plain(access) => write_list(access.values(), out, |it, out| it.write_json(out)),
            Self::Masked(values) => values.write_json(out),
        }
    }
}

/// A field's registers, which are all `null` where the field is masked.
pub(in crate::export) struct Words<'a> {
    pub bytes: Cow<'a, [u8]>,
    pub is_hidden: bool,
}

impl WriteJson for Words<'_> {
    #[inline]
    fn write_json(&self, out: &mut Buffer) {
        write_list(self.bytes.as_chunks().0, out, |&word, out| {
            (!self.is_hidden).then_some(u16::from_be_bytes(word)).write_json(out);
        });
    }
}

impl<'de> Deserialize<'de> for Words<'_> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let words = Vec::<Option<u16>>::deserialize(from)?;
        let bytes = words.iter().flat_map(|word| word.unwrap_or(0).to_be_bytes()).collect();
        Ok(Self { bytes, is_hidden: words.contains(&None) })
    }
}

/// What a field means.
pub(in crate::export) struct FieldValue<'a>(pub Value<'a>);

impl Default for FieldValue<'_> {
    fn default() -> Self {
        Self(Value::Unknown)
    }
}

impl WriteJson for FieldValue<'_> {
    fn write_json(&self, out: &mut Buffer) {
        match &self.0 {
            Value::Unknown => out.put_array(b"null"),
            Value::Number(number) => out.put(number.to_string().as_bytes()),
            Value::Bool(on) => on.write_json(out),
            Value::Text(text) => text.write_json(out),
            Value::Flags(flags) => write_list(flags, out, |flag, out| flag.write_json(out)),
        }
    }
}

impl<'de> Deserialize<'de> for FieldValue<'_> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let json = <&RawValue>::deserialize(from)?.get();
        let flags =
            |flags: Vec<Text>| flags.into_iter().map(|it| it.into_string().into()).collect();
        let value = match json.as_bytes().first() {
            Some(b't' | b'f') => Some(Value::Bool(json == "true")),
            Some(b'"') => serde_json::from_str(json).map(Value::Text).ok(),
            Some(b'[') => serde_json::from_str(json).map(flags).map(Value::Flags).ok(),
            _ => numbers::as_spelt(json).map(Value::Number),
        };
        let wrong = || D::Error::custom(format!("{json} is no valid `value` of a field"));
        value.map(Self).ok_or_else(wrong)
    }
}

impl WriteJson for PartValue<'_> {
    fn write_json(&self, out: &mut Buffer) {
        match self {
            Self::Number(number) => number.write_json(out),
            Self::Wide(number) if number.is_finite() => out.put(number.to_string().as_bytes()),
            Self::Wide(_) => out.put_array(b"null"),
            Self::Bytes(bytes) => bytes.write_json(out),
            Self::Text(text) => text.write_json(out),
        }
    }
}

/// Marks by name. Those that only a later version knows are dropped on reading.
pub(in crate::export) struct MarkList(pub Marks);

impl WriteJson for MarkList {
    fn write_json(&self, out: &mut Buffer) {
        let set = MARK_NAMES.iter().filter(|(mark, _)| self.0.contains(*mark));
        write_list(set, out, |(_, name), out| write_unescaped(name, out));
    }
}

impl<'de> Deserialize<'de> for MarkList {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let names = Vec::<Name>::deserialize(from)?;
        let set = MARK_NAMES.iter().filter(|(_, known)| names.iter().any(|name| name.0 == *known));
        Ok(Self(set.map(|(mark, _)| *mark).collect()))
    }
}

/// Findings by their codes. Those that only a later version knows are dropped on reading.
#[derive(Default)]
pub(in crate::export) struct CodeList(pub Codes);

impl WriteJson for CodeList {
    #[inline(always)]
    fn write_json(&self, out: &mut Buffer) {
        if self.0.is_empty() {
            return out.put_array(b"[]");
        }
        write_list(self.0.iter(), out, |code, out| write_unescaped(code.name(), out));
    }
}

impl<'de> Deserialize<'de> for CodeList {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let names = Vec::<Name>::deserialize(from)?;
        Ok(Self(names.iter().filter_map(|name| Code::named(&name.0)).collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_mark_has_a_name() {
        assert_eq!(MARK_NAMES.iter().map(|(mark, _)| *mark).collect::<Marks>(), Marks::all());
    }
}
