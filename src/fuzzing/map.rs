//! A map either is refused by file and line, or decodes any register data safely.

use std::sync::Arc;

use crate::annotate::{Device, DeviceKey, Raw, RawField, Value};
use crate::map::{ChainLayout, FieldDef, Map, Op, PlacedModel, SourceFile, compile};
use crate::text::printable;

/// Repeats of a field behave alike, so a large map is sampled.
const MOST_FIELDS: usize = 300;

/// A few models show every way in which one can follow another.
const MOST_MODELS: usize = 8;

/// The input is a map, and after a NUL the bytes that its registers hold.
pub fn check(input: &[u8]) {
    let (text, data) = input.split_at(memchr::memchr(0, input).unwrap_or(input.len()));
    let text = String::from_utf8_lossy(text);
    let map = match compile(SourceFile::in_memory("map.toml", &text)) {
        Ok(map) => Arc::new(map),
        Err(problems) => {
            let lines = 1..=text.split('\n').count();
            assert!(
                !problems.is_empty()
                    && problems.iter().all(|problem| lines.contains(&problem.line))
            );
            return;
        }
    };
    assert!(is_safe(&map.name) && is_safe(&map.id));
    let map = with_some_chain(map, data);
    let sampled = || map.fields.iter().step_by(1 + map.fields.len() / MOST_FIELDS);
    sampled().for_each(|field| check_lookup(&map, field));
    for pattern in [data.get(1..).filter(|data| !data.is_empty()).unwrap_or(&[0]), &[0xFF], &[0, 1]]
    {
        let bytes: Vec<u8> = pattern.iter().copied().cycle().take(512).collect();
        let mut device = Device::new(0, DeviceKey::Others);
        device.map = Some(Arc::clone(&map));
        let informed = device.clone().having_read(&bytes);
        for (device, field) in sampled().flat_map(|field| [(&device, field), (&informed, field)]) {
            let registers =
                if field.table.holds_bits() { 1 } else { field.spec.storage.registers.into() };
            let bytes = &bytes[2 * usize::from(field.address % 128)..][..2 * registers];
            check_reading(RawField { device, map: &map, field, op: Op::Read, bytes });
        }
    }
}

/// A map with a chain is placed for models whose ids and lengths are the bytes of the data.
fn with_some_chain(map: Arc<Map>, data: &[u8]) -> Arc<Map> {
    let Some(chain) = &map.chain else { return map };
    let mut layout = ChainLayout { start: Some(chain.definition.starts[0]), models: Vec::new() };
    let mut next = u32::from(chain.definition.starts[0]) + chain.definition.marker.len() as u32;
    for &[id, length] in data.get(1..).unwrap_or_default().as_chunks().0.iter().take(MOST_MODELS) {
        let model = PlacedModel { address: next as u16, id: id.into(), length: length.into() };
        next += model.end() - u32::from(model.address);
        layout.models.extend((next <= 0x1_0000).then_some(model));
    }
    chain.definition.place(&layout).unwrap_or_else(|| Arc::clone(&map))
}

fn is_safe(text: &str) -> bool {
    printable(text) == text
}

fn check_lookup(map: &Map, field: &FieldDef) {
    let op = if field.spec.readable { Op::Read } else { Op::Write };
    let table = crate::modbus::Table::ALL.into_iter().find(|&table| field.is_reached_by(op, table));
    let table = table.expect("some table reaches it");
    let range = field.address.into()..field.end();
    assert!(range.end <= 0x1_0000);
    assert!(map.within(op, table, range.clone()).any(|(_, found)| std::ptr::eq(found, field)));
    assert!(map.field_at(op, table, range.end - 1).is_some());
    if let Ok(block) = map.fit(3, op, table, range.clone()) {
        assert!(block.addresses.contains(&range.start));
    }
}

fn check_reading(reading: RawField) {
    let field = reading.decode();
    assert!([&*field.text, &field.name, &field.id].into_iter().all(is_safe), "{field:?}");
    if reading.field.spec.secret {
        assert!(
            field.raw == Raw::Hidden
                && field.value == Value::Unknown
                && field.words.iter().all(|&byte| byte == 0)
        );
    }
    if let Value::Number(number) = field.value {
        assert_eq!(Some(number), reading.number());
        assert!(
            serde_json::from_str::<f64>(&number.to_string()).is_ok_and(f64::is_finite),
            "{number}"
        );
    }
    assert!(reading.forbidden().is_none_or(|allowed| is_safe(&allowed)));
    assert!(reading.states().all(|term| term.matters()));
    assert!(reading.thresholds().count() <= reading.field.spec.thresholds.len());
}

#[test]
fn mutated_maps_are_refused_or_decode_safely() {
    let small = r#"format = 1
coil = [{ address = 1, name = "C", repeat = { each = "Pump", count = 2, stride = 1 } }]
holding = [
{ address = 0, name = "E", type = "i16", bits = "0-3" },
{ address = 1, name = "V", type = "i64", exponent_from = "e", scale = 0.25,
  offset = 1e300, status = ["f"] },
{ address = 5, name = "F", type = "u32",
  flags = { 17 = { name = "X", level = "fault", invalid = true } } },
{ address = 7, name = "D", type = "u32", date = "{0-15}-{16-23}-{24-31}",
  cases = [{ when = { e = 1 }, unit = "s" }] },
{ address = 9, name = "S", type = "string", length = 3, role = "name" },
{ address = 65535, name = "P", secret = true },
]"#;
    super::check_mutations(
        check,
        &[[small.as_bytes(), b"\0\x1b\x80\x7f"].concat().as_slice()],
        500,
    );
    let chained = r#"format = 1
chain = { table = "input", starts = [65500], marker = "AB", end = 9 }
[[block]]
name = "M"
table = "input"
model = [1, 2]
fields = [{ address = 2, name = "E", type = "i16", not_implemented = -1 }]
[[block.group]]
repeat = { each = "G", stride = 2 }
fields = [{ address = 3, name = "V", type = "u32", exponent_from = "e", not_implemented = 0 }]"#;
    super::check_mutations(
        check,
        &[&[chained.as_bytes(), b"\0\x01\x05\x07\x01\x02\x03"].concat()],
        500,
    );
    let built_in = crate::map::Library::built_in();
    let seeds: Vec<_> = built_in.maps().iter().map(|map| map.source.text.as_bytes()).collect();
    super::check_mutations(check, &seeds, 3);
}
