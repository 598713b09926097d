//! The JSON of a transaction's decoded values. They are most of an export, so they are cached.

use std::ops::Range;

use super::cache::Cache;
use super::model::FieldJson;
use super::values::{FieldValue, Nullable, Prepared, RawInteger, Text, Words};
use super::writer::WriteJson;
use crate::analysis::Entry;
use crate::annotate::{Annotated, Field, Raw, Value};
use crate::export::buffer::Buffer;
use crate::map::{FieldType, Op};
use crate::modbus::Access;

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
    field_cache: Cache<FieldKey>,
    headline_cache: Cache<Vec<u8>>,
    /// All that the read and then the write depend on, besides the state of the device.
    key: Buffer,
    /// Each field has a comma before it, until the list is closed.
    fields: Buffer,
    headline: Buffer,
    digits: String,
}

impl FieldFormatter {
    /// The JSON of the entry's list of fields, and that of its headline.
    pub fn format(&mut self, entry: &Entry) -> (&[u8], &[u8]) {
        let write_headline = |out: &mut Buffer| entry.headline().write_json(out);
        self.key.clear();
        self.fields.clear();
        self.headline.clear();
        if entry.stored.is_some() {
            entry.fields().for_each(|field| write_field(field, &mut self.digits, &mut self.fields));
            write_headline(&mut self.headline);
        } else if entry.device().map.is_none() {
            return (b"[]", b"\"\"");
        } else {
            self.decode(&entry.annotated, Op::Read);
            self.decode(&entry.annotated, Op::Write);
            let device = &entry.annotated.device;
            self.headline_cache.append(device, &*self.key, &mut self.headline, write_headline);
        }
        let Some(first_comma) = self.fields.first_mut() else { return (b"[]", &self.headline) };
        *first_comma = b'[';
        self.fields.push(b']');
        (&self.fields, &self.headline)
    }

    /// Writes the fields of the read or of the write, and adds to the key.
    fn decode(&mut self, annotated: &Annotated, op: Op) {
        let Some((access @ Access { data: Some(data), .. }, frame)) =
            annotated.access(op).zip(annotated.frame(op))
        else {
            return;
        };
        let Self { access_cache, field_cache, key, fields: out, digits, .. } = self;
        let mut content = data.bytes;
        let mut fields = annotated.located_fields(op);
        // A signature never repeats, and is no part of the headline.
        let mut after_first = fields.clone();
        if let Some((first, bytes)) = after_first.next()
            && first.field.spec.storage.kind == FieldType::Signature
            && first.field.address == access.address
            && after_first
                .clone()
                .next()
                .is_none_or(|(next, _)| u32::from(next.field.address) >= first.field.end())
            && !access.table.holds_bits()
        {
            content = &content[first.bytes.len()..];
            fields = after_first;
            write_field(Field { bytes, ..first.decode() }, digits, out);
        }
        let key_start = key.len();
        key.put(&[
            op as u8,
            annotated.transaction.function,
            frame.framing as u8,
            data.offset as u8,
        ]);
        key.put(&access.address.to_le_bytes());
        key.put(&access.count.to_le_bytes());
        key.put(content);
        if content.is_empty() {
            return;
        }
        access_cache.append(&annotated.device, &key[key_start..], out, |out| {
            for (raw, bytes) in fields {
                let place_in_frame = bytes.clone();
                let write =
                    |out: &mut Buffer| write_field(Field { bytes, ..raw.decode() }, digits, out);
                if raw.bytes.len() > size_of::<u64>() {
                    write(out);
                    continue;
                }
                let key = FieldKey {
                    definition: std::ptr::from_ref(raw.field).addr(),
                    is_read: op == Op::Read,
                    place_in_frame,
                    content: raw.bytes.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte)),
                };
                field_cache.append(&annotated.device, &key, out, write);
            }
        });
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
