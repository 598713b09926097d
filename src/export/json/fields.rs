//! The JSON of a transaction's decoded values. They are most of an export, so they are cached.

use std::ops::Range;
use std::sync::Arc;

use super::cache::Cache;
use super::model::FieldJson;
use super::values::{FieldValue, Nullable, Prepared, RawInteger, Text, Words};
use super::writer::WriteJson;
use crate::analysis::Entry;
use crate::annotate::{Annotated, Device, Field, Raw, RawField, Value};
use crate::export::buffer::Buffer;
use crate::map::Op;
use crate::modbus::Access;

/// The JSON of a plain signature holds its number in `words`, `raw`, `value` and `text`.
const SIGNATURE_NUMBERS: usize = 4;
/// The template is made with this number.
const SAMPLE_WORD: [u8; 2] = [0xFF; 2];
const SAMPLE_DIGITS: &[u8] = b"65535";

/// All that the JSON of a short field depends on, besides the state of its device.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct FieldKey {
    /// The address of the field's definition in memory.
    definition: usize,
    is_read: bool,
    place_in_frame: Range<usize>,
    content: u64,
}

#[derive(Clone, Default)]
pub(super) struct FieldFormatter {
    /// The fields of a whole read or write, for an answer in which nothing has changed.
    access_cache: Cache<Vec<u8>>,
    headline_cache: Cache<Vec<u8>>,
    /// All that the read and then the write depend on, besides the state of the device.
    key: Buffer,
    writer: FieldWriter,
    /// Each field has a comma before it, until the list is closed.
    fields: Buffer,
}

/// Writes one field at a time.
#[derive(Clone, Default)]
struct FieldWriter {
    /// The JSON of short fields, and the templates of signatures.
    cache: Cache<FieldKey>,
    digits: String,
}

impl FieldFormatter {
    /// The JSON of the entry's list of fields, and its headline. `accesses` are its read and write.
    pub fn format<'a>(
        &'a mut self,
        entry: &'a Entry,
        accesses: &[Option<Access>; 2],
    ) -> (&'a [u8], Prepared<'a, Text<'a>>) {
        self.key.clear();
        self.fields.clear();
        let headline = if let Some(stored) = &entry.stored {
            let digits = &mut self.writer.digits;
            entry.fields().for_each(|field| write_field(field, digits, &mut self.fields));
            Prepared::Value(Text::of(&stored.headline))
        } else if entry.device().map.is_none() {
            Prepared::default()
        } else {
            for (op, access) in [(Op::Read, &accesses[0]), (Op::Write, &accesses[1])] {
                access.iter().for_each(|access| self.decode(&entry.annotated, op, access));
            }
            let write = |out: &mut Buffer| entry.headline().write_json(out);
            Prepared::Json(self.headline_cache.text(&entry.annotated.device, &*self.key, write))
        };
        let Some(first_comma) = self.fields.first_mut() else { return (b"[]", headline) };
        *first_comma = b'[';
        self.fields.push(b']');
        (&self.fields, headline)
    }

    /// Writes the fields of the read or of the write, and adds to the key.
    fn decode(&mut self, annotated: &Annotated, op: Op, access: &Access) {
        let (Some(data), Some(frame)) = (access.data, annotated.frame(op)) else { return };
        let Self { access_cache, key, writer, fields: out, .. } = self;
        let device = &annotated.device;
        let mut content = data.bytes;
        let mut fields = annotated.located_fields(op, Some(*access));
        // The signature that starts a block never repeats, and is no part of the headline.
        let mut first = fields.next();
        if let Some((raw, bytes)) = &first
            && raw.field.spec.is_plain_signature()
            && raw.field.address == access.address
            && !access.table.holds_bits()
        {
            content = &content[raw.bytes.len()..];
            writer.signature(device, *raw, bytes.clone(), out);
            first = None;
        }
        let start = key.len();
        let function = annotated.transaction.function;
        key.put_array(&[op as u8, function, frame.framing as u8, data.offset as u8]);
        key.put_array(&access.address.to_le_bytes());
        key.put_array(&access.count.to_le_bytes());
        if !content.is_empty() {
            key.put(content);
            out.put(access_cache.text(device, &key[start..], |out| {
                for (raw, bytes) in first.into_iter().chain(fields) {
                    writer.field(device, raw, bytes, out);
                }
            }));
        }
    }
}

impl FieldWriter {
    fn field(
        &mut self,
        device: &Arc<Device>,
        raw: RawField,
        bytes: Range<usize>,
        out: &mut Buffer,
    ) {
        if raw.field.spec.is_plain_signature() {
            return self.signature(device, raw, bytes, out);
        }
        let key = FieldKey::of(raw, &bytes);
        let write =
            |out: &mut Buffer| write_field(Field { bytes, ..raw.decode() }, &mut self.digits, out);
        if raw.bytes.len() > size_of_val(&key.content) {
            write(out);
        } else {
            out.put(self.cache.text(device, &key, write));
        }
    }

    /// Fills the number into a template, which is the JSON of the same field with another number.
    fn signature(
        &mut self,
        device: &Arc<Device>,
        raw: RawField,
        bytes: Range<usize>,
        out: &mut Buffer,
    ) {
        let sample = RawField { bytes: &SAMPLE_WORD, ..raw };
        let template = self.cache.text(device, &FieldKey::of(sample, &bytes), |out| {
            out.put_array(&[0; SIGNATURE_NUMBERS]);
            write_field(Field { bytes, ..sample.decode() }, &mut self.digits, out);
            let mut end = out.len();
            for number in (0..SIGNATURE_NUMBERS).rev() {
                end = memchr::memmem::rfind(&out[..end], SAMPLE_DIGITS).unwrap_or(end);
                out[number] = (out.len() - end) as u8;
            }
        });
        // The first bytes of a template tell how far each number is from the end of the text.
        let Some((distances, text)) = template.split_first_chunk::<SIGNATURE_NUMBERS>() else {
            return;
        };
        let mut written = 0;
        for &distance in distances {
            let at = text.len() - usize::from(distance);
            out.put(&text[written..at]);
            raw.word(0).write_json(out);
            written = at + SAMPLE_DIGITS.len();
        }
        out.put(&text[written..]);
    }
}

impl FieldKey {
    #[inline]
    fn of(raw: RawField, bytes: &Range<usize>) -> Self {
        Self {
            definition: std::ptr::from_ref(raw.field).addr(),
            is_read: raw.op == Op::Read,
            place_in_frame: bytes.clone(),
            content: raw.bytes.iter().fold(0, |content, &byte| content << 8 | u64::from(byte)),
        }
    }
}

/// Writes a comma and the field. `digits` is a buffer that saves an allocation for each number.
fn write_field(field: Field, digits: &mut String, out: &mut Buffer) {
    let value = match field.value {
        Value::Number(number) => {
            digits.clear();
            number.write(digits);
            Prepared::Json(digits.as_bytes())
        }
        other => Prepared::Value(FieldValue(other)),
    };
    let raw = if let Raw::Integer(raw) = field.raw { Some(RawInteger(raw)) } else { None };
    let json = FieldJson {
        id: Text(field.id),
        name: Text(field.name),
        point: field.point.map(Text),
        op: field.op,
        address: field.address,
        bytes: [field.bytes.start, field.bytes.end],
        words: Words { bytes: field.words, is_hidden: field.raw == Raw::Hidden },
        raw: Nullable(raw),
        value: Nullable(Some(value)),
        unit: field.unit.map(Text),
        quantity: field.quantity.map(Text),
        text: Text::of(&field.text),
        invalid: field.invalid.as_deref().map(Text::of),
        level: field.level,
        role: field.role,
        private: field.private.then_some(true),
        secret: field.secret.then_some(true),
    };
    out.push(b',');
    json.write_json(out);
}
