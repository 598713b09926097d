//! Each fixture holds the same traffic, so each must give the same bytes at the same times.

use super::*;
use crate::synth::{START, hex};
use crate::time::{Clock, MILLISECOND};

pub(super) fn names(folder: &str) -> Vec<String> {
    let entries =
        std::fs::read_dir(format!("{}/fixtures/formats/{folder}", env!("CARGO_MANIFEST_DIR")))
            .unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

fn hex_after(name: &str, mark: char) -> Vec<u8> {
    String::from_utf8(fixture(name))
        .unwrap()
        .lines()
        .flat_map(|line| hex(line.split_once(mark).unwrap().1))
        .collect()
}

#[test]
fn every_serial_format_gives_the_same_bytes_times_and_wires() {
    for name in names("rtu") {
        let capture = read_with(
            fixture(&format!("rtu/{name}")),
            CaptureOptions { sample_rate: Some(1e6), ..Default::default() },
        );
        assert_eq!(capture.bytes(), hex_after("rtu/plain.log", ' '), "{name}");
        assert!(!capture.notes().contains("looks like data"), "{name}: {}", capture.notes());

        let bytes =
            capture.records.iter().flat_map(|record| record.bytes.iter().map(move |_| record));
        let [request, response] = [0, 8].map(|at| bytes.clone().nth(at).unwrap());
        let latency = match name.as_str() {
            "raw.bin" | "modbus-poll.txt" | "libmodbus.txt" => None,
            "esphome.log" | "esphome-string.log" | "port-monitor.txt" => Some(0),
            _ => Some(20 * MILLISECOND),
        };
        assert_eq!(response.position.time.since(request.position.time), latency, "{name}");
        let is_a_tap = ["plain", "raw", "user0", "epoch", "sigrok", "saleae-logic1"]
            .iter()
            .any(|tap| name.starts_with(tap));
        assert_eq!(request.chunk().wire == response.chunk().wire, is_a_tap, "{name}");
    }
}

#[test]
fn modbus_ascii_and_mbap_come_out_as_on_the_wire() {
    assert_eq!(read(fixture("other/modbus-ascii.log")).bytes(), fixture("other/modbus-ascii.log"));
    assert_eq!(
        read(fixture("other/mbap-client.log")).bytes(),
        hex_after("other/mbap-client.log", '-')
    );
}

#[test]
fn every_packet_format_gives_the_same_segments() {
    for name in names("tcp") {
        let capture = read(fixture(&format!("tcp/{name}")));
        assert_eq!(capture.bytes(), hex_after("other/mbap-client.log", '-'), "{name}");
        let times = [0, 4, 10, 14, 20, 24, 30, 34]
            .map(|ms| Stamp::new(START as i64 * 1000 + ms * MILLISECOND, Clock::Utc));
        assert_eq!(capture.times(), times, "{name}");
        let Payload::Tcp(last) = capture.records[7].payload else { panic!("{name}") };
        assert_eq!(
            (last.source.port, last.destination.port, last.flags),
            (502, 49152, TcpFlags::ACK),
            "{name}"
        );
        assert_eq!((capture.info.records, capture.notes()), (8, String::new()), "{name}");
        assert!(capture.records[7].position.record == 8 || name.ends_with(".txt"), "{name}");
    }
}
