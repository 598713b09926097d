//! The export as CSV, for a spreadsheet or a database.
//!
//! There is one row for each decoded value, and one for each register or bit that no field
//! explains. Text comes from the capture, so no cell may start the way a formula does.

use std::borrow::Cow;

use csv::{ByteRecord, Writer, WriterBuilder};

use super::buffer::Buffer;
use super::json::numbers::TimeSpan;
use super::workers::{Formatted, Formatter, Workers};
use super::{Exporter, Output};
use crate::analysis::{Entry, Item, Opening, Sink, Status, Summary, role_with_values};
use crate::annotate::{Field, Raw, Value};
use crate::error::Result;
use crate::map::Op;
use crate::modbus::Access;
use crate::time::{IsoWriter, Stamp};
use crate::transport::Frame;

/// The columns that all rows of one read or write share.
const ACCESS_COLUMNS: [&str; 13] = [
    "transaction",
    "record",
    "time",
    "offset_s",
    "link",
    "unit_id",
    "device",
    "device_name",
    "function",
    "outcome",
    "findings",
    "op",
    "table",
];
const VALUE_COLUMNS: [&str; 11] = [
    "address", "field", "name", "point", "raw", "value", "unit", "quantity", "text", "invalid",
    "level",
];

pub(super) struct CsvExporter {
    output: Output,
    workers: Workers<RowFormatter>,
}

#[derive(Clone, Default)]
struct RowFormatter {
    /// The time from which offsets count.
    start: Stamp,
    times: IsoWriter,
    row: ByteRecord,
}

impl CsvExporter {
    pub fn new(output: Output) -> Self {
        Self { output, workers: Workers::new(RowFormatter::default()) }
    }

    fn drain(&mut self) -> Result<()> {
        self.workers.drain(&mut |batch| self.output.put(&batch.main))
    }
}

impl Sink for CsvExporter {
    fn begin(&mut self, opening: &Opening) -> Result<()> {
        let start = opening.whole_capture().start;
        self.workers = Workers::new(RowFormatter { start, ..RowFormatter::default() });
        let headings = [&ACCESS_COLUMNS[..], &VALUE_COLUMNS].concat().join(",") + "\n";
        self.output.put(headings.as_bytes())
    }

    fn item(&mut self, item: Item) -> Result<()> {
        self.workers.push(item, &mut |batch| self.output.put(&batch.main))
    }

    fn pause(&mut self, status: &Status) -> Result<()> {
        if status.waiting { self.drain() } else { Ok(()) }
    }
}

impl Exporter for CsvExporter {
    fn finish(mut self: Box<Self>, _summary: &mut Summary) -> Result<Output> {
        self.drain()?;
        Ok(self.output)
    }
}

impl Formatter for RowFormatter {
    fn format(&mut self, items: &[Item], batch: &mut Formatted) {
        let mut writer = csv_writer(&mut batch.main);
        for item in items {
            if let Item::Transaction(entry) = item {
                self.transaction(entry, &mut writer);
            }
        }
    }
}

/// Some spreadsheets also split at semicolons. Naming that character as the start of a comment is
/// the crate's way to have every cell quoted that holds it.
fn csv_writer(out: &mut Buffer) -> Writer<&mut Buffer> {
    WriterBuilder::new().comment(Some(b';')).from_writer(out)
}

impl RowFormatter {
    fn transaction(&mut self, entry: &Entry, writer: &mut Writer<&mut Buffer>) {
        let fields: Vec<_> = entry.fields().collect();
        for op in [Op::Read, Op::Write] {
            let access = entry.access(op).filter(|access| access.data.is_some());
            let Some((access, (frame, _))) = access.zip(entry.frame(role_with_values(op))) else {
                continue;
            };
            self.start_rows(entry, frame, op, &access);
            let mut fields = fields.iter().filter(|field| field.op == op).peekable();
            let mut explained_up_to = 0;
            for (address, value) in (u32::from(access.address)..).zip(entry.values(op)) {
                while let Some(field) = fields.next_if(|field| u32::from(field.address) <= address)
                {
                    explained_up_to = explained_up_to.max(field.addresses().end);
                    self.field(field, writer);
                }
                if address >= explained_up_to {
                    self.register(address, value, writer);
                }
            }
        }
    }

    fn start_rows(&mut self, entry: &Entry, frame: &Frame, op: Op, access: &Access) {
        let transaction = entry.transaction();
        let offset = frame.first.time.since(self.start).map(TimeSpan::<9>);
        let findings: Vec<_> = entry.findings.iter().map(|code| code.name()).collect();
        let cells: [&str; ACCESS_COLUMNS.len()] = [
            &transaction.index.to_string(),
            &frame.first.record.to_string(),
            self.times.iso(frame.first.time).unwrap_or_default(),
            &offset.map(|offset| offset.to_string()).unwrap_or_default(),
            &transaction.link.name,
            &transaction.unit.to_string(),
            &spreadsheet_text(entry.map()),
            &spreadsheet_text(entry.device_name()),
            &transaction.function.to_string(),
            transaction.outcome.name(),
            &findings.join(" "),
            op.name(),
            access.table.name(),
        ];
        self.row.clear();
        self.row.extend(cells);
    }

    fn field(&mut self, field: &Field, writer: &mut Writer<&mut Buffer>) {
        let mut digits = [itoa::Buffer::new(); 2];
        let [address, raw] = &mut digits;
        // Only numbers count as values, so that the column has one type. The text has the others.
        let value = match field.value {
            Value::Number(number) => number.to_string(),
            Value::Bool(on) => u8::from(on).to_string(),
            _ => String::new(),
        };
        let cells = [
            address.format(field.address),
            &spreadsheet_text(Some(&field.id)),
            &spreadsheet_text(Some(&field.name)),
            &spreadsheet_text(field.point.as_deref()),
            if let Raw::Integer(integer) = field.raw { raw.format(integer) } else { "" },
            &value,
            &spreadsheet_text(field.unit.as_deref()),
            &spreadsheet_text(field.quantity.as_deref()),
            &spreadsheet_text(Some(&field.text)),
            &spreadsheet_text(field.invalid.as_deref()),
            field.level.map_or("", |level| level.name()),
        ];
        self.write_row(cells, writer);
    }

    fn register(&mut self, address: u32, value: Option<u16>, writer: &mut Writer<&mut Buffer>) {
        let mut digits = [itoa::Buffer::new(); 2];
        let [address_digits, raw] = &mut digits;
        let raw = value.map_or("", |value| raw.format(value));
        let text = if value.is_none() { "(masked)" } else { "" };
        let address = address_digits.format(address);
        self.write_row([address, "", "", "", raw, "", "", "", text, "", ""], writer);
    }

    fn write_row(&mut self, cells: [&str; VALUE_COLUMNS.len()], writer: &mut Writer<&mut Buffer>) {
        self.row.truncate(ACCESS_COLUMNS.len());
        self.row.extend(cells);
        // This cannot fail: the rows go to memory, and the types give each the same length.
        let _ = writer.write_byte_record(&self.row);
    }
}

/// The text with an apostrophe wherever a spreadsheet might take what follows for a formula.
pub(crate) fn spreadsheet_text(text: Option<&str>) -> Cow<'_, str> {
    let text = text.unwrap_or_default();
    // Where the semicolon is the separator, a spreadsheet may start a new cell after each one.
    let parts = || text.split_inclusive(';');
    if !parts().any(is_formula) {
        return text.into();
    }
    parts().flat_map(|part| [if is_formula(part) { "'" } else { "" }, part]).collect()
}

fn is_formula(text: &str) -> bool {
    let is_number = |digits: &str| digits.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'.'));
    let start =
        text.trim_start_matches(|character: char| character.is_whitespace() || character == '"');
    start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
        && !text.strip_prefix('-').is_some_and(is_number)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_stay_text_and_negative_numbers_stay_numbers() {
        for (text, expected) in [
            ("=1+1", "'=1+1"),
            ("  @SUM(A1)", "'  @SUM(A1)"),
            ("-2+3", "'-2+3"),
            ("-5.2 °C", "'-5.2 °C"),
            ("-5.2", "-5.2"),
            ("a;+b", "\"a;'+b\""),
            ("2\" pipe, left", "\"2\"\" pipe, left\""),
            ("Tank A-1", "Tank A-1"),
        ] {
            let mut out = Buffer::default();
            csv_writer(&mut out).write_record([spreadsheet_text(Some(text)).as_bytes()]).unwrap();
            assert_eq!(String::from_utf8(out.to_vec()).unwrap(), format!("{expected}\n"));
        }
    }
}
