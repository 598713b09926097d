//! Turns a transaction or an entry of noise into its JSON.

use std::borrow::Cow;

use super::Layout;
use super::fields::FieldFormatter;
use super::model::{
    AccessJson, ExceptionJson, FrameJson, LINE_START, List, NoiseJson, PduPartJson, TransactionJson,
};
use super::numbers::TimeSpan;
use super::values::{CodeList, Hex, MarkList, Name, Nullable, Prepared, Text, Values};
use super::writer::{WriteJson, WriteMembers};
use crate::analysis::{DeviceNumbers, Entry, Item, Mask, NoiseEntry};
use crate::export::buffer::Buffer;
use crate::export::workers::{Formatted, Formatter};
use crate::map::Op;
use crate::modbus::{self, Access, Function, Role};
use crate::time::{IsoWriter, Stamp};
use crate::transport::Frame;

/// The length of a PDU with a function code, an address and a count.
const READ_REQUEST_BYTES: usize = 5;

#[derive(Clone)]
pub(super) struct ItemFormatter {
    context: Context,
    /// There is one for requests and one for responses, since each lends out its text.
    times: [IsoWriter; 2],
    fields: FieldFormatter,
    numbers: DeviceNumbers,
}

/// What the JSON of every item depends on.
#[derive(Clone, Copy)]
struct Context {
    layout: Layout,
    /// The time from which offsets count.
    start: Stamp,
    has_several_files: bool,
}

impl Formatter for ItemFormatter {
    fn format(&mut self, items: &[Item], batch: &mut Formatted) {
        for item in items {
            match item {
                Item::Transaction(entry) => {
                    self.transaction(entry, &mut batch.main);
                    batch.previous_transaction = Some(entry.transaction().index);
                }
                Item::Noise(entry) => self.noise(entry, batch),
            }
        }
    }
}

impl ItemFormatter {
    pub fn new(
        layout: Layout,
        start: Stamp,
        has_several_files: bool,
        numbers: DeviceNumbers,
    ) -> Self {
        let context = Context { layout, start, has_several_files };
        Self { context, times: Default::default(), fields: FieldFormatter::default(), numbers }
    }

    fn transaction(&mut self, entry: &Entry, out: &mut Buffer) {
        let transaction = entry.transaction();
        let [request_times, response_times] = &mut self.times;
        let accesses = [entry.access(Op::Read), entry.access(Op::Write)];
        let (fields, headline) = self.fields.format(entry, &accesses);
        let exception = transaction.exception_code().map(|code| ExceptionJson {
            code,
            name: Text::of(modbus::exception_name(code)),
            meaning: entry.exception_meaning().map(Text::of),
        });
        let json = TransactionJson {
            index: transaction.index,
            link: Name(Cow::Borrowed(&transaction.link.name)),
            client_port: Some(transaction.client_port).filter(|&port| port != 0),
            transport: transaction.transport,
            unit: transaction.unit,
            function: transaction.function,
            device: Nullable(entry.map().map(Text::of)),
            device_index: Some(self.numbers.number(entry.device().index)),
            device_name: entry.device_name().map(Text::of),
            outcome: transaction.outcome,
            exception,
            matched_by: Nullable(transaction.matched_by),
            marks: (!transaction.marks.is_empty()).then_some(MarkList(transaction.marks)),
            latency_ms: Nullable(transaction.latency().map(TimeSpan)),
            waited_ms: transaction.waited.map(TimeSpan),
            request: Nullable(self.context.frame(entry, &accesses, Role::Request, request_times)),
            response: Nullable(self.context.frame(
                entry,
                &accesses,
                Role::Response,
                response_times,
            )),
            read: access(entry, Op::Read, accesses[0]),
            write: access(entry, Op::Write, accesses[1]),
            fields: Prepared::Json(fields),
            text: headline,
            findings: CodeList(entry.findings),
        };
        self.context.write(List::TRANSACTIONS, &json, out);
    }

    fn noise(&mut self, entry: &NoiseEntry, batch: &mut Formatted) {
        let NoiseEntry { noise, findings, mask } = entry;
        let context = self.context;
        let json = NoiseJson {
            record: noise.position.record,
            file: context.has_several_files.then_some(noise.position.file),
            time: Nullable(self.times[0].iso(noise.position.time).map(|time| Name(time.into()))),
            offset_s: Nullable(noise.position.time.since(context.start).map(TimeSpan)),
            link: Some(Name(Cow::Borrowed(&noise.link.name))),
            kind: noise.kind,
            hex: Hex { bytes: Cow::Borrowed(&noise.bytes), mask: Cow::Borrowed(mask) },
            after_transaction: Nullable(batch.previous_transaction),
            findings: CodeList(*findings),
        };
        let out = match context.layout {
            Layout::Document => &mut batch.appendix,
            Layout::Lines => &mut batch.main,
        };
        context.write(List::NOISE, &json, out);
    }
}

impl Context {
    #[inline(always)]
    fn write(self, list: List, json: &(impl WriteJson + WriteMembers), out: &mut Buffer) {
        match self.layout {
            Layout::Document => {
                out.put_array(b",\n");
                json.write_json(out);
            }
            Layout::Lines => {
                out.put(LINE_START.as_bytes());
                out.put(list.line_type.as_bytes());
                out.push(b'"');
                json.write_members(out);
                out.put_array(b"}\n");
            }
        }
    }

    #[inline(always)]
    fn frame<'a>(
        self,
        entry: &'a Entry,
        accesses: &[Option<Access>; 2],
        role: Role,
        times: &'a mut IsoWriter,
    ) -> Option<FrameJson<'a>> {
        let (frame, mask) = entry.frame(role)?;
        let pdu = if needs_pdu(entry, accesses, role) { frame.pdu() } else { None };
        Some(FrameJson {
            record: frame.first.record,
            file: self.has_several_files.then_some(frame.first.file),
            time: Nullable(times.iso(frame.first.time).map(|time| Name(time.into()))),
            offset_s: Nullable(frame.first.time.since(self.start).map(TimeSpan)),
            last_record: Some(frame.last.record).filter(|&last| last != frame.first.record),
            hex: Hex { bytes: frame.wire().into(), mask: Cow::Borrowed(mask) },
            crc_ok: frame.checksum_ok(),
            damage: frame.damage,
            pdu: pdu.map(|pdu| {
                let request = entry.transaction().request_pdu();
                pdu_parts(frame, mask, modbus::describe_with_request(pdu, role, request))
            }),
        })
    }
}

#[inline(always)]
fn access<'a>(entry: &Entry, op: Op, access: Option<Access<'a>>) -> Option<AccessJson<'a>> {
    let access = access?;
    let values = if entry.is_masked() {
        Values::Masked(entry.values(op).collect())
    } else {
        Values::Plain(access)
    };
    Some(AccessJson { table: access.table, address: access.address, count: access.count, values })
}

/// Whether a frame says more than `read`, `write` and `exception` do.
#[inline]
fn needs_pdu(entry: &Entry, [read, write]: &[Option<Access>; 2], role: Role) -> bool {
    let transaction = entry.transaction();
    let function = Function::of(transaction.function);
    let reads = function.read_table().is_some();
    let writes = function.write_table().is_some();
    match role {
        Role::Request if reads && !writes => {
            transaction.request_pdu().is_some_and(|pdu| pdu.len() != READ_REQUEST_BYTES)
        }
        Role::Response if transaction.exception_code().is_some() => false,
        Role::Response if reads => read.is_none_or(|read| read.data.is_none()),
        _ => write.is_none_or(|write| write.data.is_none()),
    }
}

fn pdu_parts<'a>(frame: &Frame, mask: &Mask, parts: Vec<modbus::Part<'a>>) -> Vec<PduPartJson<'a>> {
    let json = |part: modbus::Part<'a>| {
        let bytes = frame.wire_range(part.range);
        let is_masked = mask.hides(bytes.clone());
        PduPartJson {
            id: Text::of(part.id),
            name: Text::of(part.name),
            bytes: [bytes.start, bytes.end],
            value: Nullable((!is_masked).then_some(part.value)),
            text: if is_masked { Text::of("(masked)") } else { Text(part.text.into()) },
        }
    };
    parts.into_iter().map(json).collect()
}
