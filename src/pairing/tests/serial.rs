//! The hard cases of a serial line, one by one.

use super::{Results, idle, micros, serial_record};
use crate::capture::{Payload, Record, UartErrors};
use crate::pairing::{Event, MatchedBy, Outcome, Pairer};
use crate::synth::{Bus, Exchange, START, hex, mbap, rtu};
use crate::time::{MILLISECOND, Stamp};
use crate::transport::{LinkEventKind, Transport};

pub(super) fn read(address: u16) -> Exchange {
    Exchange::read(3, address, &[address, 1, 2])
}

/// What `middle` does between two good exchanges with unit 1, as a summary without those.
#[track_caller]
pub(super) fn between(middle: impl Fn(&mut Bus) -> &mut Bus) -> String {
    let mut bus = Bus::default();
    middle(bus.exchange(1, &Exchange::read(4, 0, &[0])))
        .wait_ms(30.0)
        .exchange(1, &Exchange::read(4, 0, &[0]));
    let results = Results::on_bus(&bus);
    assert_eq!(
        results.byte_count(),
        bus.chunks.iter().map(|(_, bytes)| bytes.len()).sum::<usize>()
    );
    let summary = results.summary();
    summary
        .strip_prefix("ok, ")
        .and_then(|summary| summary.strip_suffix(", ok"))
        .unwrap_or_else(|| panic!("{summary}"))
        .to_owned()
}

pub(super) fn without_clock(chunks: &[Vec<u8>]) -> Results {
    Results::of(chunks.iter().enumerate().map(|(n, bytes)| serial_record(n, Stamp::NONE, 0, bytes)))
}

pub(super) fn frames(unit: u8, exchange: &Exchange) -> [Vec<u8>; 2] {
    [rtu(unit, &exchange.request), rtu(unit, &exchange.response)]
}

#[test]
fn a_frame_within_register_data_is_data_even_when_the_reply_is_damaged() {
    let [request, reply] = [
        rtu(1, &hex("03 0010 0006")),
        rtu(1, &[&[3, 12, 0, 0], &rtu(9, &hex("03 0000 0002"))[..], &[0, 0]].concat()),
    ];
    let mut flipped = reply.clone();
    flipped[3] ^= 4;
    assert_eq!(between(|bus| bus.bytes(&request).bytes(&reply)), "ok");
    assert_eq!(between(|bus| bus.bytes(&request).bytes(&flipped)), "corrupt Checksum");
}

#[test]
fn a_request_whose_first_bytes_make_a_good_response_stays_a_request() {
    let request =
        (1..=247).map(|unit| rtu(unit, &hex("03 0200 0001"))).find(|frame| frame[7] == 0).unwrap();
    let reply = rtu(request[0], &hex("03 02 1234"));
    let results = without_clock(&[request.clone(), request.clone(), reply]);
    assert_eq!(results.summary(), "no-response, ok RETRY");
}

#[test]
fn a_leading_zero_is_a_broadcast_only_where_the_crc_says_so() {
    let write = Exchange::write_one(9, 3);
    let summary = between(|bus| {
        bus.bytes(&[0]).frame(0, &write.request).wait_ms(100.0).bytes(&[0]).exchange(6, &write)
    });
    assert_eq!(summary, "glitch, broadcast, glitch, ok");
}

#[test]
fn a_repeated_write_is_an_answer_a_retry_or_an_echo_by_its_time() {
    let write = rtu(1, &Exchange::write_one(5, 1).request);
    assert_eq!(between(|bus| bus.bytes(&write).wait_ms(15.0).bytes(&write)), "ok");
    assert_eq!(
        between(|bus| bus.bytes(&write).wait_ms(900.0).bytes(&write).wait_ms(15.0).bytes(&write)),
        "no-response, ok RETRY"
    );
    assert_eq!(
        between(|bus| bus.bytes(&write).wait_ms(900.0).bytes(&write).wait_ms(900.0)),
        "no-response, no-response RETRY"
    );
    // A slow write: the master goes on at once after the second copy.
    assert_eq!(between(|bus| bus.bytes(&write).wait_ms(900.0).bytes(&write)), "ok");
}

#[test]
fn wires_tell_a_retry_from_an_answer_without_a_clock() {
    let [request, reply] = frames(1, &read(0));
    let write = rtu(1, &Exchange::write_one(5, 1).request);
    let chunks = [(1, &request), (2, &reply), (1, &write), (1, &write), (2, &write)];
    let results = Results::of(
        chunks
            .iter()
            .enumerate()
            .map(|(n, (wire, bytes))| serial_record(n, Stamp::NONE, *wire, bytes)),
    );
    assert_eq!(results.summary(), "ok, no-response, ok RETRY");
}

#[test]
fn an_echo_shows_in_a_capture_that_starts_with_a_write() {
    let write = rtu(1, &Exchange::write_one(5, 1).request);
    let [request, reply] = frames(1, &read(0));
    let chunks = [write.clone(), write.clone(), write, request.clone(), request, reply];
    assert_eq!(without_clock(&chunks).summary(), "ok ECHOED, echo, ok ECHOED, echo");
}

#[test]
fn a_device_that_has_answered_only_after_timeouts_is_never_taken_to_be_on_time() {
    let [first, second] = [read(0), read(100)];
    let summary = between(|bus| {
        bus.frame(7, &first.request).wait_ms(500.0).frame(7, &first.request).wait_ms(90.0);
        bus.frame(7, &first.response).wait_ms(30.0);
        // This answer is as late as the last one, and follows the next request closely by chance.
        bus.frame(7, &first.request).wait_ms(500.0).frame(7, &second.request).wait_ms(40.0);
        bus.frame(7, &first.response)
    });
    assert!(summary.ends_with("no-response AMBIGUOUS, no-request AMBIGUOUS"), "{summary}");
}

#[test]
fn a_late_confirmation_of_a_write_is_no_new_request() {
    let write = rtu(2, &Exchange::write_one(5, 1).request);
    let [request, reply] = frames(1, &read(0));
    let summary = between(|bus| {
        bus.bytes(&write)
            .wait_ms(500.0)
            .bytes(&request)
            .wait_ms(9.0)
            .bytes(&write)
            .wait_ms(9.0)
            .bytes(&reply)
    });
    assert_eq!(summary, "ok LATE, ok");
}

#[test]
fn an_answer_that_fits_two_requests_goes_by_its_time_or_to_neither() {
    let [first, _] = frames(1, &read(0));
    let [second, reply] = frames(1, &read(100));
    let after = |delay| {
        between(|bus| bus.bytes(&first).wait_ms(500.0).bytes(&second).wait_ms(delay).bytes(&reply))
    };
    assert_eq!(after(20.0), "no-response, ok");
    assert_eq!(after(2.0), "no-response, no-response AMBIGUOUS, no-request AMBIGUOUS");
    assert_eq!(after(300.0), "no-response, no-response AMBIGUOUS, no-request AMBIGUOUS");
    assert_eq!(
        without_clock(&[first, second, reply]).summary(),
        "no-response, no-response AMBIGUOUS, no-request AMBIGUOUS"
    );
}

#[test]
fn a_late_answer_that_costs_the_next_request_its_own_is_marked() {
    let [first, late] = frames(2, &read(0));
    let [second, _] = frames(3, &read(0));
    assert_eq!(
        between(|bus| bus.bytes(&first).wait_ms(500.0).bytes(&second).wait_ms(9.0).bytes(&late)),
        "ok LATE, no-response DISPLACED"
    );
}

#[test]
fn an_answer_after_the_wait_has_ended_is_late_and_lengthens_the_wait() {
    let [request, reply] = frames(1, &read(0));
    let summary = between(|bus| {
        (0..2).fold(bus, |bus, _| bus.bytes(&request).wait_ms(7000.0).bytes(&reply).wait_ms(30.0))
    });
    assert_eq!(summary, "no-response, no-request LATE, ok");
}

#[test]
fn noise_where_the_answer_was_due_and_an_answer_without_a_request_are_marked() {
    let [request, reply] = frames(1, &read(0));
    assert_eq!(
        between(|bus| bus
            .bytes(&request)
            .wait_ms(20.0)
            .bytes(&[0xE6, 0x98, 0x80, 0xF8, 0x9E])
            .wait_ms(400.0)),
        "no-response GARBLED_ANSWER, garbage"
    );
    assert_eq!(between(|bus| bus.bytes(&reply)), "no-request UNEXPECTED");
}

#[test]
fn a_good_crc_around_a_wrong_byte_count_is_an_intact_frame_without_values() {
    let mut bus = Bus::default();
    bus.frame(1, &hex("03 0000 0001")).frame(1, &hex("03 04 0007")).exchange(1, &read(0));
    let results = Results::on_bus(&bus);
    assert_eq!(results.summary(), "ok, ok");
    assert_eq!(results.transactions().next().unwrap().read().unwrap().data, None);
}

#[test]
fn a_damaged_request_takes_its_unit_from_what_it_was_meant_to_be() {
    let [mut request, reply] = frames(1, &read(0));
    request[0] ^= 0x40;
    let results = without_clock(&[frames(1, &read(0)).concat(), request, reply]);
    let damaged = results.transactions().nth(1).unwrap();
    assert_eq!(
        (damaged.outcome, damaged.unit, damaged.function, damaged.read()),
        (Outcome::Corrupt, 1, 3, None)
    );
}

#[test]
fn a_cut_request_is_truncated_whatever_its_address_and_however_new_its_unit() {
    let request = rtu(7, &hex("17 0100 0001 0000 0001 02 1234"));
    let reply = rtu(7, &hex("17 02 1234"));
    for length in 4..request.len() - 1 {
        let summary = between(|bus| {
            bus.bytes(&request[..length]).wait_ms(300.0).bytes(&request).bytes(&reply)
        });
        assert_eq!(summary.trim_end_matches(" RETRY"), "corrupt Truncated, ok", "{length}");
    }
    let write = rtu(7, &hex("06 0010 0028"));
    let summary = between(|bus| bus.bytes(&write[..4]).wait_ms(300.0).bytes(&write).bytes(&write));
    assert_eq!(summary, "corrupt Truncated, ok");
}

#[test]
fn a_flipped_function_code_and_a_chance_crc_do_not_swallow_the_frames_between() {
    let write = rtu(1, &hex("06 0010 0028"));
    let mut flipped = write.clone();
    flipped[1] ^= 0x40;
    // The last frame's CRC is that of all the bytes since the flipped frame began.
    let others = [frames(2, &read(0)).concat(), hex("03 04")].concat();
    let chance = rtu(1, &[&flipped[1..], &others].concat());
    let summary = between(|bus| bus.bytes(&write).bytes(&chance));
    assert!(summary.starts_with("corrupt Checksum, ok"), "{summary}");
}

#[test]
fn the_first_write_on_a_line_is_a_frame_though_badly_damaged() {
    let mut write = rtu(1, &hex("10 0010 0002 04 1234 5678"));
    write[8] ^= 0x5B;
    assert_eq!(between(|bus| bus.bytes(&write).wait_ms(300.0)), "corrupt Checksum");
}

#[test]
fn a_familiar_header_amid_noise_is_noise() {
    let write = rtu(1, &hex("06 0010 0028"));
    let noise = hex("9A C5 B3 D7 01 06 79 BB 66 B3 EF 3A 9D D1 A5 C7");
    let summary =
        between(|bus| bus.bytes(&write).bytes(&write).wait_ms(500.0).bytes(&noise).wait_ms(500.0));
    assert_eq!(summary, "ok, garbage");
}

#[test]
fn long_pulses_after_one_frame_and_before_the_next_are_glitches() {
    let [request, reply] = frames(1, &read(0));
    let request = [&request[..], &[0x80, 0xF0]].concat();
    let reply = [&[0xC0], &reply[..]].concat();
    assert_eq!(between(|bus| bus.bytes(&request).bytes(&reply)), "ok, glitch, glitch");
}

fn signed(bus: &mut Bus, written: u16, returned: u16) -> &mut Bus {
    let response = Exchange::signed(0, returned, 0x100, &[7]).response;
    bus.exchange(2, &Exchange { response, ..Exchange::signed(0, written, 0x100, &[7]) })
}

#[test]
fn a_wrong_signature_counts_only_against_a_device_that_returns_them() {
    let summary = |words: [(u16, u16); 4]| {
        between(|bus| {
            words.iter().fold(bus, |bus, &(written, returned)| signed(bus, written, returned))
        })
    };
    assert_eq!(summary([(1, 1), (2, 2), (3, 77), (4, 4)]), "ok, ok, ok SIGNATURE_MISMATCH, ok");
    assert_eq!(summary([(5, 5), (5, 5), (6, 5), (7, 5)]), "ok, ok, ok, ok");
    assert_eq!(summary([(1, 1), (2, 2), (3, 2), (4, 3)]), "ok, ok, ok, ok");
}

#[test]
fn a_chance_match_does_not_move_an_ordinary_devices_answer() {
    let mut bus = Bus::default();
    signed(&mut bus, 1, 5).frame(2, &Exchange::signed(0, 5, 0x100, &[7]).request).wait_ms(500.0);
    let results = Results::on_bus(signed(&mut bus, 6, 5));
    assert_eq!(results.summary(), "ok, no-response, ok RETRY");
    assert!(results.transactions().all(|found| found.matched_by != Some(MatchedBy::Signature)));
}

#[test]
fn random_bytes_hold_no_frame() {
    let mut random = fastrand::Rng::with_seed(1);
    let chunks: Vec<Vec<u8>> =
        (0..400).map(|_| (0..250).map(|_| random.u8(..)).collect()).collect();
    let results = without_clock(&chunks);
    assert_eq!((results.transactions().count(), results.byte_count()), (0, 100_000));
}

#[test]
fn ascii_frames_are_found_among_damage() {
    // The example of a read that most manuals print, and its answer.
    let request = ":1103006B00037E\r\n";
    let reply = ":110306AE4156524340CC\r\n";
    let text = [
        request,
        reply,
        "\0",
        request,
        &reply.replace("56", "57"),
        request,
        &reply[..9],
        request,
        &reply.replace(':', ";"),
        request,
        reply,
    ]
    .concat();
    let results = without_clock(&text.as_bytes().chunks(7).map(Vec::from).collect::<Vec<_>>());
    assert_eq!(
        results.summary(),
        "ok, glitch, corrupt Checksum, corrupt Truncated RETRY, corrupt Checksum RETRY, ok RETRY"
    );
    let first = results.transactions().next().unwrap();
    assert_eq!(
        (first.transport, first.read().unwrap().value_at(0x6B)),
        (Transport::Ascii, Some(0xAE41))
    );
}

#[test]
fn a_clients_log_pairs_pipelined_writes_by_their_ids() {
    let write = |id: u16| mbap(id, 1, &Exchange::write_one(5, id).request);
    let results = without_clock(&[write(1), write(2), write(3), write(2), write(1), write(3)]);
    assert_eq!(results.good_pairs(), [1, 2, 3].map(|id| (write(id), write(id))));
    assert!(results.transactions().all(|found| found.transport == Transport::Tcp));
}

#[test]
fn a_live_run_reports_an_answer_at_once_and_a_timeout_without_further_bytes() {
    let mut pairer = Pairer::new();
    let [request, reply] = frames(1, &read(0));
    let write = rtu(1, &Exchange::write_one(5, 1).request);
    let mut push = |milliseconds: u64, bytes: &[u8]| {
        let time = micros(START + 1 + 1000 * milliseconds);
        let mut outcomes = Vec::new();
        let record = if bytes.is_empty() { idle(time) } else { serial_record(0, time, 0, bytes) };
        pairer.push(&record, &mut |event| {
            if let Event::Transaction(found) = event {
                outcomes.push(found.outcome)
            }
        });
        outcomes
    };
    assert_eq!([push(0, &write), push(20, &write)], [vec![], vec![Outcome::Ok]]);
    assert_eq!(
        [push(50, &request), push(70, &[&[0], &reply[..]].concat())],
        [vec![], vec![Outcome::Ok]]
    );
    assert_eq!(
        [push(100, &request), push(4000, &[]), push(5200, &[])],
        [vec![], vec![], vec![Outcome::NoResponse]]
    );
}

#[test]
fn a_frame_that_a_logger_splits_across_a_pause_is_whole() {
    let [request, reply] = frames(1, &read(0));
    let summary = between(|bus| {
        bus.bytes(&request[..3])
            .wait_ms(9000.0)
            .bytes(&request[3..])
            .bytes(&reply[..4])
            .wait_ms(9000.0)
            .bytes(&reply[4..])
    });
    assert_eq!(summary, "ok");
}

#[test]
fn only_a_logic_analyzers_clock_proves_a_short_gap() {
    let bytes = frames(1, &read(0)).concat();
    let events = |silence: i64, byte_timed: bool| {
        let records = bytes.chunks(1).enumerate().map(|(n, byte)| {
            let ticks = 1 + n as i64 * MILLISECOND + if n < 8 { 0 } else { silence };
            let mut record: Record<'_> = serial_record(n, Stamp { ticks, ..micros(0) }, 0, byte);
            if let Payload::Serial(chunk) = &mut record.payload {
                chunk.byte_timed = byte_timed;
                chunk.errors.set(UartErrors::PARITY, n == 10);
            }
            record
        });
        Results::of(records).link_events()
    };
    let pace = LinkEventKind::CharacterTime { nanos: MILLISECOND };
    let parity = LinkEventKind::UartError(UartErrors::PARITY);
    assert_eq!(
        events(2 * MILLISECOND, true),
        [pace, LinkEventKind::ShortGap { tenths: 20 }, parity]
    );
    assert_eq!(events(4 * MILLISECOND, true), [pace, parity]);
    assert_eq!(events(2 * MILLISECOND, false), [parity]);
}
