//! Everything about one transaction as a tree, with the bytes that each line explains.

use std::ops::Range;

use super::Tone;
use super::row::{damage_text, range_text, role_name, trouble};
use crate::analysis::{Entry, Item, Mask, role_with_values};
use crate::annotate::{Field, RawView, raw_views};
use crate::map::{Level, Op};
use crate::modbus::{self, Access, Role};
use crate::pairing::{MatchedBy, Outcome, Transaction};
use crate::text::counted;
use crate::time::span_text;
use crate::transport::{Frame, Framing};

/// One line of the tree.
#[derive(Clone, Debug)]
pub(crate) struct Node {
    /// 0 for a heading, 1 below it.
    pub depth: u8,
    pub label: String,
    pub text: String,
    pub tone: Tone,
    /// The frame and the bytes in it. Noise counts as a request.
    pub bytes: Option<(Role, Range<usize>)>,
}

impl Node {
    fn new(depth: u8, label: impl Into<String>, text: impl Into<String>) -> Self {
        Self { depth, label: label.into(), text: text.into(), tone: Tone::Plain, bytes: None }
    }

    fn at(self, role: Role, bytes: Range<usize>) -> Self {
        Self { bytes: Some((role, bytes)), ..self }
    }
}

/// The tree of an item. What matters most comes first: a problem, the values, then the frames.
pub(crate) fn detail(item: &Item) -> Vec<Node> {
    let entry = match item {
        Item::Transaction(entry) => entry,
        Item::Noise(entry) => {
            let noise = &entry.noise;
            let text = format!(
                "{}, {} on {}, record {}",
                noise.kind.name(),
                counted(noise.bytes.len() as u64, "byte"),
                noise.link.name,
                noise.position.record
            );
            return vec![Node::new(0, "Noise", text).at(Role::Request, 0..noise.bytes.len())];
        }
    };
    let mut nodes = Vec::from_iter(outcome(entry));
    for op in [Op::Read, Op::Write] {
        values(entry, op, &mut nodes);
    }
    for role in Role::BOTH {
        if let Some((frame, mask)) = entry.frame(role) {
            protocol(frame, mask, role, entry.transaction().request_pdu(), &mut nodes);
        }
    }
    let transaction = entry.transaction();
    let paired = transaction
        .matched_by
        .map(|by| format!(", paired by {}", by.name().replace('-', " ")))
        .unwrap_or_default();
    let text = format!(
        "{} on {} ({}){paired}",
        transaction.index,
        transaction.link.name,
        transaction.transport.name()
    );
    nodes.push(Node::new(0, "Transaction", text));
    nodes
}

fn outcome(entry: &Entry) -> Option<Node> {
    let mut node = Node::new(0, "Outcome", trouble(entry)?);
    let transaction = entry.transaction();
    node.tone = match transaction.outcome {
        Outcome::Exception | Outcome::NoResponse | Outcome::Corrupt => Tone::Error,
        Outcome::Ok => Tone::Warning,
        Outcome::NoRequest | Outcome::Broadcast | Outcome::Incomplete => Tone::Plain,
    };
    if let Some(waited) = transaction.waited.filter(|_| node.tone != Tone::Plain) {
        node.text += &format!("; next request or hang-up after {}", span_text(waited));
    }
    if let (Outcome::Ok, Some(by), Some([_, bytes])) =
        (transaction.outcome, transaction.matched_by, pairing_bytes(transaction))
    {
        node.text += &format!(
            ", but the {} shows that the answer is to this request",
            by.name().replace('-', " ")
        );
        node = node.at(Role::Response, bytes);
    }
    Some(node)
}

/// The bytes of the request and of the response by which the two were paired.
pub(crate) fn pairing_bytes(transaction: &Transaction) -> Option<[Range<usize>; 2]> {
    let first_word = |frame: &Option<Frame>, access: Option<Access>| {
        let offset = access?.data?.offset;
        Some(frame.as_ref()?.wire_range(offset..offset + 2))
    };
    match transaction.matched_by? {
        MatchedBy::Signature => Some([
            first_word(&transaction.request, transaction.write())?,
            first_word(&transaction.response, transaction.read())?,
        ]),
        MatchedBy::TransactionId => Some([0..2, 0..2]),
        MatchedBy::Sequence => None,
    }
}

fn values(entry: &Entry, op: Op, nodes: &mut Vec<Node>) {
    let role = role_with_values(op);
    let (Some(access), Some((frame, _))) = (entry.access(op), entry.frame(role)) else { return };
    let Some(data) = access.data else { return };
    let in_data =
        |bytes: Range<usize>| frame.wire_range(data.offset + bytes.start..data.offset + bytes.end);
    let heading = format!(
        "{}{}",
        range_text(&access),
        entry.map().map(|map| format!(", {map}")).unwrap_or_default()
    );
    nodes.push(
        Node::new(0, ["Read", "Write"][op as usize], heading)
            .at(role, in_data(0..data.bytes.len())),
    );
    let fields: Vec<_> = entry.fields().filter(|field| field.op == op).collect();
    nodes.extend(fields.iter().map(|field| field_node(field).at(role, field.bytes.clone())));
    let explained = |address: u32| fields.iter().any(|field| field.covers(address));
    let views = raw_views(access.address, &entry.values(op).collect::<Vec<_>>());
    let mut rest = views.iter().enumerate().filter(|(_, view)| !explained(view.address)).peekable();
    if rest.peek().is_some() && !access.table.holds_bits() {
        nodes.push(Node { tone: Tone::Quiet, ..Node::new(1, "", columns(RawView::HEADINGS)) });
    }
    nodes.extend(rest.map(|(index, view)| {
        let (text, bytes) = match (access.table.holds_bits(), view.unsigned) {
            (true, bit) => (
                bit.map_or("xx", |bit| ["off", "on"][usize::from(bit != 0)]).into(),
                index / 8..index / 8 + 1,
            ),
            (false, _) => {
                (columns(view.columns.each_ref().map(String::as_str)), 2 * index..2 * index + 2)
            }
        };
        Node::new(1, format!("0x{:04X}", view.address), text).at(role, in_data(bytes))
    }));
}

fn columns([unsigned, signed, hex, text, high_first, low_first]: [&str; 6]) -> String {
    format!("{unsigned:>8} {signed:>6} {hex:>4} {text:<4} {high_first:>14} {low_first:>14}")
        .trim_end()
        .into()
}

fn field_node(field: &Field) -> Node {
    let label = format!("0x{:04X} {}", field.address, field_label(field));
    Node { tone: field_tone(field), ..Node::new(1, label, &*field.text) }
}

/// A field's name, and for a measurement what the device calls its point.
pub(crate) fn field_label(field: &Field) -> String {
    let point = field.point.as_ref().filter(|_| field.role == Some(crate::map::Role::Measurement));
    point.map_or_else(|| field.name.to_string(), |point| format!("{} ({point})", field.name))
}

/// How much attention a field's value needs.
pub(crate) fn field_tone(field: &Field) -> Tone {
    match field.level {
        Some(Level::Alarm | Level::Fault) => Tone::Error,
        Some(Level::Notice) => Tone::Warning,
        Some(Level::Inactive) => Tone::Quiet,
        None if field.invalid.is_some() => Tone::Warning,
        None => Tone::Plain,
    }
}

fn protocol(frame: &Frame, mask: &Mask, role: Role, request: Option<&[u8]>, nodes: &mut Vec<Node>) {
    let wire = frame.wire();
    let first = frame.first;
    let time = first.time.iso().map(|time| format!(", {time}")).unwrap_or_default();
    let heading = format!("{}, record {}{time}", counted(wire.len() as u64, "byte"), first.record);
    nodes.push(
        Node::new(0, ["Request", "Response"][role as usize], heading).at(role, 0..wire.len()),
    );
    let mut add = |label: &str, text: String, bytes: Range<usize>, tone| {
        let bytes = bytes.start.min(wire.len())..bytes.end.min(wire.len());
        let text =
            if mask.hides(bytes.clone()) && tone == Tone::Plain { "(masked)".into() } else { text };
        nodes.push(Node { tone, ..Node::new(1, label, text).at(role, bytes) });
    };
    let Some(pdu) = frame.pdu() else {
        let damage = frame.damage.map(damage_text).unwrap_or_default();
        return add(
            "Damage",
            format!("the {} {damage}, so nothing is decoded from it", role_name(role)),
            0..wire.len(),
            Tone::Error,
        );
    };
    if let Some(id) = frame.transaction_id() {
        add("Transaction id", id.to_string(), 0..2, Tone::Plain);
    }
    let start = frame.wire_range(0..pdu.len());
    let byte = frame.wire_range(0..1).len();
    add(
        "Unit",
        frame.unit().unwrap_or_default().to_string(),
        start.start - byte..start.start,
        Tone::Plain,
    );
    for part in modbus::describe_with_request(pdu, role, request) {
        add(part.name, part.text, frame.wire_range(part.range), Tone::Plain);
    }
    match frame.framing {
        Framing::Rtu if frame.has_swapped_crc => {
            add("CRC", "correct, high byte first".into(), start.end..start.end + 2, Tone::Warning)
        }
        Framing::Rtu => add("CRC", "correct".into(), start.end..start.end + 2, Tone::Plain),
        Framing::Ascii => add("LRC", "correct".into(), start.end..start.end + 2, Tone::Plain),
        Framing::Mbap => {}
    }
    if let Some(violation) = modbus::violation(pdu, role).filter(|_| mask.is_empty()) {
        add("Malformed", violation, start, Tone::Error);
    }
}
