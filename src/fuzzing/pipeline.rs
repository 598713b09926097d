//! Takes the bytes of any file through the whole analysis and every export.

use std::cell::RefCell;
use std::io::{self, Write};
use std::rc::Rc;
use std::sync::LazyLock;

use serde_json::Value;

use crate::analysis::{Collector, Options, Passes, Sink, Summary};
use crate::capture::Input;
use crate::error::Result;
use crate::export::{self, Format, Output};
use crate::map::Library;
use crate::origin::Origin;
use crate::text::is_obeyed;

static OPTIONS: LazyLock<Options> = LazyLock::new(|| Options::new(Library::built_in()));

/// A file is refused, or gives JSON that keeps what docs/export.md promises,
/// and opens again as the same.
pub fn check(bytes: &[u8]) {
    let Ok(json) = exported(Format::Json, |sink| read(bytes, sink)) else { return };
    let document = parse(&json);
    if matches!(open(bytes), Ok(Origin::Capture(_))) {
        check_contract(&document);
    }
    let lines = exported(Format::Jsonl, |sink| read(&json, sink)).expect("our own JSON opens");
    let again =
        parse(&exported(Format::Json, |sink| read(&lines, sink)).expect("our own JSON Lines open"));
    for key in ["transactions", "noise", "devices", "findings"] {
        assert_eq!(again[key], document[key], "{key} changed on reopening");
    }
    let (page, _) = crate::report::html(|sink| read(bytes, sink), &OPTIONS, false).expect("HTML");
    assert!(page.ends_with("</html>\n") && page.len() <= crate::limits::HTML_BYTES);
    assert!(!page.chars().any(|character| character != '\n' && is_obeyed(character)));
    exported(Format::Csv, |sink| read(bytes, sink)).expect("CSV is written");
    let packets = exported(Format::Pcapng, |sink| read(bytes, sink)).expect("pcapng is written");
    read(&packets, &mut ()).expect("our own pcapng opens");
    let redacted = exported(Format::Json, |sink| redact(bytes, sink)).expect("redaction succeeds");
    read(&redacted, &mut ()).expect("a redacted export opens");
    assert_eq!(
        list(&parse(&redacted)["transactions"]).len(),
        list(&document["transactions"]).len()
    );
}

fn check_contract(document: &Value) {
    assert_eq!(document["transaction_count"], list(&document["transactions"]).len());
    for (index, transaction) in list(&document["transactions"]).iter().enumerate() {
        assert_eq!(transaction["index"], index);
        for key in ["request", "response", "device", "latency_ms"] {
            assert!(transaction.get(key).is_some(), "{key} is missing");
        }
        assert!(transaction["request"].is_object() || transaction["response"].is_object());
        assert!(
            transaction["outcome"] != "exception" || transaction["exception"]["name"].is_string()
        );
        assert!(transaction["findings"].is_array());
        for field in list(&transaction["fields"]) {
            let frame = &transaction[if field["op"] == "read" { "response" } else { "request" }];
            assert!(
                frame.get("damage").is_none() && frame["crc_ok"] != false,
                "a value from a damaged frame"
            );
            let [start, end] = [0, 1].map(|end| 2 * field["bytes"][end].as_u64().unwrap() as usize);
            let is_masked = frame["hex"].as_str().unwrap()[start..end].contains('x');
            assert!(!is_masked || field["value"].is_null(), "a value from masked bytes");
            assert!(field["secret"] != true || is_masked, "a secret's bytes are shown");
        }
    }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().expect("a list")
}

fn parse(json: &[u8]) -> Value {
    let text = str::from_utf8(json).expect("UTF-8");
    assert!(!text.chars().any(|character| character != '\n' && is_obeyed(character)));
    serde_json::from_str(text).expect("valid JSON")
}

fn open(bytes: &[u8]) -> Result<Origin> {
    Origin::open(&[Input::Memory { name: "input".into(), bytes: bytes.into() }], &OPTIONS)
}

fn read(bytes: &[u8], sink: &mut dyn Sink) -> Result<Summary> {
    open(bytes)?.run(&OPTIONS, Passes::ItemsFromSecond, sink)
}

fn redact(bytes: &[u8], sink: &mut dyn Sink) -> Result<Summary> {
    Collector::redact(&OPTIONS, sink, |sink| read(bytes, sink), |sink| read(bytes, sink))
}

#[derive(Clone, Default)]
struct Buffer(Rc<RefCell<Vec<u8>>>);

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn exported(
    format: Format,
    feed: impl FnOnce(&mut dyn Sink) -> Result<Summary>,
) -> Result<Vec<u8>> {
    let buffer = Buffer::default();
    export::write(Output::to(buffer.clone()), format, feed).map(|_| buffer.0.take())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fuzzing::check_mutations;
    use crate::synth::{Bus, Connection, Exchange, Network, packed_text};

    #[test]
    fn mutated_captures_and_exports_keep_the_promises() {
        let exchanges = [
            Exchange::signed(0, 3, 0, &[40, 1, 0, 0, 1, 82, 1, 62, 0, 0, 1, 0]),
            Exchange::signed(0x20, 4, 0x20, &packed_text("SN0001", 20)),
            Exchange::write(0xA101, &[0x4F4C, 0x4E, 0x3231, 0x3433]),
        ];
        let (mut bus, mut network, mut connection) =
            (Bus::default(), Network::default(), Connection::new(1024, 9));
        for (id, exchange) in (1..).zip(&exchanges) {
            bus.exchange(1, exchange).bytes(&[0]);
            network.exchange(&mut connection, id, exchange);
        }
        let raw: Vec<u8> = bus.chunks.iter().flat_map(|(_, bytes)| bytes.clone()).collect();
        let [json, lines] = [Format::Json, Format::Jsonl]
            .map(|format| exported(format, |sink| read(bus.log().as_bytes(), sink)).unwrap());
        check_mutations(check, &[bus.log().as_bytes(), &raw, &network.pcap(), &json, &lines], 40);
    }
}
