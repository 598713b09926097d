//! The keys of an export, stated once for both writing it and opening it.
//!
//! A key of type `Option` is left out where it has no value, and a [`Nullable`] is `null` there.
//! Keys that follow from the frames' bytes are written for the reader's sake, and not read back.
//! The keys of the summary are those of [`Summary`](crate::analysis::Summary).

use serde::{Deserialize, Serialize};

use super::values::{
    CodeList, FieldValue, Hex, MarkList, Milliseconds, Name, Nullable, Prepared, RawInteger,
    Seconds, Text, Values, Words,
};
use super::writer::{WriteJson, WriteMembers, json_objects};
use crate::export::buffer::Buffer;
use crate::map::{Level, Op, Role};
use crate::modbus::{PartValue, Table};
use crate::pairing::{MatchedBy, Outcome};
use crate::transport::{Damage, NoiseKind, Transport};

/// The version of the JSON's layout. Adding a key does not change it.
pub(crate) const SCHEMA: u64 = 1;

/// A list in a JSON document. JSON Lines has one line for each of its members instead.
#[derive(Clone, Copy)]
pub(in crate::export) struct List {
    pub key: &'static str,
    /// The `type` of those lines.
    pub line_type: &'static str,
}

impl List {
    pub const TRANSACTIONS: Self = Self { key: "transactions", line_type: "transaction" };
    pub const NOISE: Self = Self { key: "noise", line_type: "noise" };
    pub const LINKS: Self = Self { key: "links", line_type: "link" };
    pub const DEVICES: Self = Self { key: "devices", line_type: "device" };
    pub const FINDINGS: Self = Self { key: "findings", line_type: "finding" };
    pub const IN_SUMMARY: [Self; 3] = [Self::LINKS, Self::DEVICES, Self::FINDINGS];
}

/// How every line of JSON Lines starts, up to the name of its type.
pub(in crate::export) const LINE_START: &str = "{\"type\":\"";
/// The types of the first and the last line of JSON Lines.
pub(in crate::export) const HEADER_LINE: &str = "header";
pub(in crate::export) const SUMMARY_LINE: &str = "summary";

/// What comes before the transactions.
#[derive(Serialize, Deserialize)]
pub(in crate::export) struct Header {
    pub schema: u64,
    #[serde(skip_deserializing)]
    pub tool: Tool,
    pub clock: Option<String>,
    /// Only JSON Lines has it, since a reader of a stream cannot wait for the summary.
    #[serde(flatten)]
    pub preview: Option<Preview>,
}

/// The program that wrote the JSON.
#[derive(Serialize)]
pub(crate) struct Tool {
    name: &'static str,
    version: &'static str,
}

impl Default for Tool {
    fn default() -> Self {
        Self { name: env!("CARGO_PKG_NAME"), version: env!("CARGO_PKG_VERSION") }
    }
}

/// The part of the summary that is needed to show the transactions.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::export) struct Preview {
    pub start: Option<String>,
    pub sources: Vec<String>,
    pub format: String,
    pub secrets_shown: bool,
}

json_objects! {
    struct TransactionJson<'a> {
        index: u64,
        link: Name<'a>,
        client_port: Option<u16>,
        transport: Transport,
        unit: u8,
        function: u8,
        device: Nullable<Text<'a>>,
        device_index: Option<u32>,
        device_name: Option<Text<'a>>,
        outcome: Outcome,
        exception: Option<ExceptionJson<'a>>,
        matched_by: Nullable<MatchedBy>,
        marks: Option<MarkList>,
        latency_ms: Nullable<Milliseconds>,
        waited_ms: Option<Milliseconds>,
        request: Nullable<FrameJson<'a>>,
        response: Nullable<FrameJson<'a>>,
        read: Option<AccessJson<'a>>,
        #[serde(skip)]
        write: Option<AccessJson<'a>>,
        #[serde(default)]
        fields: Prepared<'a, Vec<FieldJson<'a>>>,
        #[serde(default)]
        text: Prepared<'a, Text<'a>>,
        #[serde(default)]
        findings: CodeList,
    }

    struct ExceptionJson<'a> {
        #[serde(skip)]
        code: u8,
        #[serde(skip)]
        name: Text<'a>,
        meaning: Option<Text<'a>>,
    }

    struct FrameJson<'a> {
        record: u64,
        file: Option<u16>,
        time: Nullable<Name<'a>>,
        offset_s: Nullable<Seconds>,
        last_record: Option<u64>,
        hex: Hex<'a>,
        crc_ok: Option<bool>,
        damage: Option<Damage>,
        #[serde(skip)]
        pdu: Option<Vec<PduPartJson<'a>>>,
    }

    /// One of the protocol's own fields.
    struct PduPartJson<'a> {
        id: Text<'a>,
        name: Text<'a>,
        bytes: [usize; 2],
        #[serde(skip)]
        value: Nullable<PartValue<'a>>,
        text: Text<'a>,
    }

    /// A read or a write.
    struct AccessJson<'a> {
        table: Table,
        #[serde(skip)]
        address: u16,
        #[serde(skip)]
        count: u16,
        #[serde(skip)]
        values: Values<'a>,
    }

    struct FieldJson<'a> {
        id: Text<'a>,
        name: Text<'a>,
        point: Option<Text<'a>>,
        op: Op,
        address: u16,
        bytes: [usize; 2],
        words: Words<'a>,
        raw: Nullable<RawInteger>,
        value: Nullable<Prepared<'a, FieldValue<'a>>>,
        unit: Option<Text<'a>>,
        quantity: Option<Text<'a>>,
        text: Text<'a>,
        invalid: Option<Text<'a>>,
        level: Option<Level>,
        role: Option<Role>,
        private: Option<bool>,
        secret: Option<bool>,
    }

    struct NoiseJson<'a> {
        record: u64,
        file: Option<u16>,
        time: Nullable<Name<'a>>,
        offset_s: Nullable<Seconds>,
        link: Option<Name<'a>>,
        kind: NoiseKind,
        hex: Hex<'a>,
        after_transaction: Nullable<u64>,
        #[serde(default)]
        findings: CodeList,
    }
}
