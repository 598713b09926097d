//! The JSON, its schema and its recipes, and the output file.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::devices::trm22;
use crate::support::{Sandbox, export, fixture, has_tool, run_on};
use crate::synth::{Bus, Exchange, hex, hex_text, rtu};

const SCHEMA: &str = include_str!("../../docs/export.schema.json");
const MANUAL: &str = include_str!("../../docs/export.md");

fn transmitter(polls: u16) -> Bus {
    let mut bus = Bus::default();
    bus.exchange(3, &Exchange::signed(0, 39, 0, &trm22::identity()));
    bus.exchange(3, &Exchange::signed(0, 40, 0x200, &trm22::range(-1)));
    for poll in 0..polls {
        bus.exchange(
            3,
            &Exchange::signed(0, 41 + poll, 0x100, &trm22::values(trm22::ALARM_1, 185 + poll % 7)),
        );
    }
    bus
}

fn field<'a>(transaction: &'a Value, id: &str) -> &'a Value {
    transaction["fields"].as_array().unwrap().iter().find(|field| field["id"] == id).unwrap()
}

#[test]
fn signatures_and_repeated_answers_have_their_own_values_through_many_batches() {
    const MAP: &str = r#"
        format = 1
        holding = [
            { address = 0, type = "signature", name = "Turn 65535" },
            { address = 1, name = "Level" },
            { address = 2, type = "signature", id = "inner" },
            { address = 10, type = "signature", id = "scaled", scale = 2 },
        ]"#;
    let signature = |poll: u16| poll.wrapping_mul(331).wrapping_sub(331);
    let mut bus = Bus::default();
    for poll in 0..1000 {
        let word = signature(poll);
        bus.exchange(3, &Exchange::read(3, 0, &[word, poll % 3, !word]));
        bus.exchange(3, &Exchange::read(3, 10, &[word]));
    }
    let sandbox = Sandbox::new().file("bus.log", bus.log()).file("turns.toml", MAP);
    let document = sandbox.run(&["export", "bus.log", "--map", "turns.toml"]).json();
    let transactions = document["transactions"].as_array().unwrap();
    assert_eq!(transactions.len(), 2000);
    for (poll, pair) in (0..).zip(transactions.chunks(2)) {
        let word = signature(poll);
        let fields = pair.iter().flat_map(|it| it["fields"].as_array().unwrap());
        let seen: Vec<_> =
            fields.map(|it| json!([it["words"], it["raw"], it["value"], it["text"]])).collect();
        let expected = [(word, 1), (poll % 3, 1), (!word, 1), (word, 2)].map(|(word, scale)| {
            let value = u32::from(word) * scale;
            json!([[word], word, value, value.to_string()])
        });
        assert_eq!(seen, expected, "poll {poll}");
        assert_eq!(pair[0]["fields"][0]["name"], "Turn 65535");
        assert_eq!(pair[0]["text"], format!("Level: {}", poll % 3));
    }
}

#[test]
fn a_transaction_has_its_frames_registers_and_fields() {
    let bus = transmitter(1);
    let document = export(bus.log(), &[]);
    assert_eq!((&document["schema"], &document["tool"]["name"]), (&json!(1), &json!("busglass")));
    assert_eq!(document["capture"]["sources"], json!(["capture"]));
    let transaction = &document["transactions"][2];
    let expected = json!({
        "index": 2, "link": "serial", "transport": "rtu", "unit": 3, "function": 23, "device": "gfg-trm22",
        "outcome": "ok", "matched_by": "signature", "latency_ms": 20,
        "response": {
            "record": 6, "time": "2026-03-14T09:00:00.120000Z", "offset_s": 0.12,
            "hex": hex_text(&bus.chunks[5].1, "").to_lowercase(), "crc_ok": true,
        },
        "read": {"table": "input", "address": 256, "count": 9, "values": [41, 2048, 185, 185, 185, 185, 215, 2415, 70]},
        "write": {"table": "holding", "address": 0, "count": 1, "values": [41]},
        "findings": ["device-alarm"],
    });
    expected
        .as_object()
        .unwrap()
        .iter()
        .for_each(|(key, value)| assert_eq!(&transaction[key], value, "{key}"));
    assert_eq!(field(transaction, "status")["value"], json!(["alarm_1"]));
    let value = field(transaction, "measured_value");
    let seen = ["address", "bytes", "words", "raw", "value", "unit", "text"].map(|key| &value[key]);
    assert_eq!(json!(seen), json!([258, [7, 9], [185], 185, 18.5, "Vol%", "18.5 Vol% O2"]));
}

#[test]
fn other_functions_have_their_protocol_fields() {
    // The examples in sections 6.7 and 6.16 of the specification.
    let mut bus = Bus::default();
    bus.exchange(1, &Exchange { request: hex("07"), response: hex("07 6D") });
    bus.exchange(
        1,
        &Exchange { request: hex("16 0004 00F2 0025"), response: hex("16 0004 00F2 0025") },
    );
    bus.exchange(1, &Exchange::read(3, 0, &[1]).refused(2));
    let transactions = &export(bus.log(), &[])["transactions"];
    let status = &transactions[0]["response"]["pdu"][1];
    assert_eq!(
        json!([status["id"], status["value"], status["bytes"]]),
        json!(["exception_status", 0x6D, [2, 3]])
    );
    assert_eq!(transactions[1]["request"]["pdu"][2]["value"], 0xF2);
    assert_eq!(transactions[2]["exception"], json!({"code": 2, "name": "Illegal Data Address"}));
}

#[test]
fn a_long_export_keeps_its_order_its_values_and_its_bytes() {
    let mut bus = transmitter(900);
    bus.exchange(3, &Exchange::signed(0, 1, 0x200, &trm22::range(-2)));
    bus.exchange(3, &Exchange::signed(0, 2, 0x100, &trm22::values(trm22::ALARM_1, 185)));
    let text = run_on("export", bus.log(), &[]).ok();
    assert_eq!(text, run_on("export", bus.log(), &[]).ok());
    let document: Value = serde_json::from_str(&text).unwrap();
    for poll in 0..900 {
        let (transaction, value) =
            (&document["transactions"][2 + poll], (185 + poll % 7) as f64 / 10.0);
        assert_eq!(field(transaction, "measured_value")["value"].as_f64(), Some(value));
        assert_eq!(transaction["text"], format!("{value:.1} Vol% O2, alarm 1"));
    }
    assert_eq!(document["transactions"][903]["text"], "1.85 Vol% O2, alarm 1");
    assert_eq!(field(&document["transactions"][903], "measured_value")["value"], 1.85);
}

#[test]
fn a_filter_cuts_the_transactions_and_keeps_the_scale() {
    let document = export(transmitter(9).log(), &["--filter", "index = 6", "--around", "1"]);
    let transactions = document["transactions"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(transactions.iter().map(|transaction| &transaction["index"])),
        [5, 6, 7]
    );
    assert_eq!(field(&transactions[1], "measured_value")["value"], 18.9);
    assert_eq!(document["filters"], json!([{"expression": "index = 6", "around": 1}]));
}

/// The published schema allows for future keys. This one does not, so that it must describe all.
fn strict(schema: &mut Value) {
    if let Value::Object(members) = schema {
        members.values_mut().for_each(strict);
        if members.contains_key("properties") && members.contains_key("description") {
            members.insert("unevaluatedProperties".into(), false.into());
        }
    } else if let Value::Array(items) = schema {
        items.iter_mut().for_each(strict);
    }
}

#[test]
fn real_exports_follow_the_schema() {
    let mut schema = serde_json::from_str(SCHEMA).unwrap();
    strict(&mut schema);
    let (mut schemas, mut compiler) = (boon::Schemas::new(), boon::Compiler::new());
    compiler.add_resource("urn:export", schema).unwrap();
    let [document, line] = ["urn:export", "urn:export#/$defs/line"]
        .map(|at| compiler.compile(at, &mut schemas).unwrap());
    let mut bus = transmitter(1);
    bus.exchange(1, &Exchange::write(0xA101, &[1, 2, 3, 4]))
        .exchange(1, &Exchange::write_one(9, 1).refused(3));
    bus.exchange(1, &Exchange { request: hex("11"), response: hex("11 04 414243 FF") });
    let sandbox = Sandbox::new().file("mixed", bus.log());
    let damaged = fs::read_dir(fixture("damage"))
        .unwrap()
        .map(|file| file.unwrap().path().display().to_string());
    let mut runs: Vec<Vec<String>> =
        damaged.chain([fixture("detector.pcap")]).map(|file| vec![file]).collect();
    runs.push(vec![fixture("plant.log"), fixture("plant-later.log")]);
    runs.push(["mixed", "--redact", "--filter", "index > 0"].map(String::from).into());
    for (number, run) in runs.iter().enumerate() {
        let arguments =
            Vec::from_iter(["export"].into_iter().chain(run.iter().map(String::as_str)));
        let check = |value: &Value, schema| {
            schemas.validate(value, schema).unwrap_or_else(|error| panic!("{run:?} {error:#}"))
        };
        check(&sandbox.run(&arguments).json(), document);
        if number + 2 >= runs.len() {
            let lines = sandbox.run(&[&arguments[..], &["--format", "jsonl"]].concat()).ok();
            lines.lines().for_each(|text| check(&serde_json::from_str(text).unwrap(), line));
        }
    }
    assert!(schemas.validate(&json!({"schema": 1, "transactions": [{}]}), document).is_err());
}

#[test]
fn the_recipes_in_the_manual_work() {
    if !has_tool("jq") {
        return;
    }
    let sandbox = Sandbox::new();
    for name in ["plant.json", "plant.jsonl"] {
        sandbox.run(&["export", &fixture("plant.log"), "-o", name]).ok();
    }
    let recipes: Vec<_> = MANUAL.lines().filter(|line| line.starts_with("jq ")).collect();
    assert!(recipes.len() >= 5);
    for recipe in recipes {
        let [command, program, file] = recipe.split('\'').collect::<Vec<_>>()[..] else {
            panic!("{recipe}")
        };
        let arguments = command.split_whitespace().skip(1).chain([program, file.trim()]);
        let output =
            Command::new("jq").args(arguments).current_dir(sandbox.path()).output().unwrap();
        let text = String::from_utf8_lossy(&output.stdout);
        assert!(
            output.status.success() && text.len() > 10 && !text.contains("null"),
            "{recipe}: {text}"
        );
    }
}

#[test]
fn json_lines_appear_while_a_pipe_is_still_open() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.command(&["export", "-", "--format", "jsonl"]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(transmitter(8).log().as_bytes()).unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut kind =
        || Some(serde_json::from_str::<Value>(&lines.next()?.unwrap()).unwrap()["type"].clone());
    assert_eq!([kind().unwrap(), kind().unwrap()], ["header", "transaction"]);
    drop(child.stdin.take());
    assert_eq!(std::iter::from_fn(kind).last().unwrap(), "summary");
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_failed_run_leaves_the_old_file_and_no_other() {
    let sandbox = Sandbox::new().file("prose", "Dear colleague,\n").file("out.json", "good");
    sandbox.run(&["export", "prose", "-o", "out.json"]).refused();
    assert_eq!(fs::read(sandbox.path().join("out.json")).unwrap(), b"good");
    assert_eq!(fs::read_dir(sandbox.path()).unwrap().count(), 2);
    assert!(
        sandbox
            .run(&["export", "prose", "-o", "nowhere/out.json"])
            .refused()
            .contains("nowhere/out.json")
    );
}

#[test]
fn no_input_is_overwritten_under_any_name() {
    let log = format!("0.1 {}\n", hex_text(&rtu(1, &hex("03 0000 0001")), " "));
    let map = "format = 1\nholding = [{ address = 0, name = \"Level\" }]\n";
    let sandbox =
        Sandbox::new().file("bus", &log).file("m.toml", map).file("site.toml", "format = 1\n");
    fs::hard_link(sandbox.path().join("bus"), sandbox.path().join("hard")).unwrap();
    #[cfg(unix)]
    std::os::unix::fs::symlink("bus", sandbox.path().join("soft")).unwrap();
    for name in ["./bus", "hard", "m.toml", "site.toml", if cfg!(unix) { "soft" } else { "bus" }] {
        let message = sandbox
            .run(&["export", "bus", "--map", "m.toml", "--site", "site.toml", "-o", name])
            .refused();
        assert!(message.contains("must not be overwritten"), "{name}: {message}");
    }
    let mut piped = sandbox.command(&["export", "-", "-o", "bus"]);
    assert_eq!(
        piped
            .stdin(fs::File::open(sandbox.path().join("bus")).unwrap())
            .output()
            .unwrap()
            .status
            .code(),
        Some(2)
    );
    assert_eq!(fs::read_to_string(sandbox.path().join("bus")).unwrap(), log);
}

#[test]
#[cfg(target_os = "linux")]
fn devices_links_and_permissions_are_respected() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let sandbox = Sandbox::new().file("bus", transmitter(1).log()).file("private.json", "");
    let run = |output| sandbox.run(&["export", "bus", "-o", output]);
    assert_eq!(run("/dev/stdout").json()["transaction_count"], 3);
    assert_eq!(run("/dev/null").ok(), "");
    assert!(run("/dev/full").refused().contains("No space left"));
    let path = |name| sandbox.path().join(name);
    let mode = |name| fs::metadata(path(name)).unwrap().permissions().mode();
    fs::set_permissions(path("private.json"), fs::Permissions::from_mode(0o600)).unwrap();
    symlink("private.json", path("link.json")).unwrap();
    assert_eq!([run("link.json").ok(), run("new.json").ok()], ["", ""]);
    assert!(path("link.json").is_symlink());
    assert_eq!(fs::read(path("private.json")).unwrap(), fs::read(path("new.json")).unwrap());
    assert_eq!((mode("private.json") & 0o777, mode("new.json")), (0o600, mode("bus")));
    assert!(Command::new("mkfifo").arg(path("fifo")).status().unwrap().success());
    let fifo = path("fifo");
    let reader = std::thread::spawn(move || fs::read(fifo).unwrap());
    run("fifo").ok();
    assert_eq!(reader.join().unwrap(), fs::read(path("new.json")).unwrap());
}

#[test]
fn a_devices_index_is_its_place_in_the_list_though_a_damaged_frame_names_another_unit() {
    let mut damaged = rtu(77, &[3, 0, 0, 0, 2]);
    damaged[7] ^= 0x55;
    let mut bus = Bus::default();
    bus.bytes(&damaged).wait_ms(500.0).exchange(1, &Exchange::read(3, 0, &[1, 2]));
    bus.exchange(2, &Exchange::read(3, 0, &[1, 2]).refused(2));
    for options in [&[][..], &["--redact"]] {
        let document = export(bus.log(), options);
        let unit_at =
            |index: &Value| &document["devices"][index.as_u64().unwrap() as usize]["unit"];
        let findings = document["findings"].as_array().unwrap();
        let exception = findings.iter().find(|finding| finding["code"] == "exception").unwrap();
        assert_eq!(unit_at(&exception["device"]), 2);
        let transactions = document["transactions"].as_array().unwrap();
        let units: Vec<_> = transactions.iter().map(|it| unit_at(&it["device_index"])).collect();
        assert_eq!(units, [&Value::Null, &json!(1), &json!(2)]);
    }
}
