//! Bytes that are no frame of the line, but were sent on purpose, and the last lines of a paste.

use super::*;
use crate::synth::{ACK, Connection, Exchange, START, Side, hex, hex_text, mbap, rtu};

fn request(poll: u8) -> Vec<u8> {
    rtu(9, &[3, 1, poll, 0, 2])
}

fn answer(poll: u8) -> Vec<u8> {
    rtu(9, &[3, 4, 1, poll, 2, 3 * poll])
}

/// A master's log without times, with one line for each side of each poll.
fn log(polls: u8, exchange: impl Fn(u8) -> [Vec<u8>; 2]) -> String {
    let lines = (0..polls).flat_map(|poll| ["send", "recv"].into_iter().zip(exchange(poll)));
    let lines = lines.filter(|(_, bytes)| !bytes.is_empty());
    lines.map(|(way, bytes)| format!("{way} {}\n", hex_text(&bytes, " "))).collect()
}

#[test]
fn a_constant_prefix_or_suffix_is_foreign_data() {
    for extra in ["E3", "4D 42", "68 11 22 33", "0D 0A", "00 00 00 00 00 00"].map(hex) {
        let prefixed = log(8, |poll| [request(poll), [extra.clone(), answer(poll)].concat()]);
        let suffixed = log(8, |poll| [request(poll), [answer(poll), extra.clone()].concat()]);
        for text in [prefixed, suffixed] {
            assert_eq!(only(text, "foreign-data").severity, Severity::Info, "{extra:02x?}");
        }
    }
}

#[test]
fn frames_are_read_inside_a_wrapper_whose_header_counts_and_whose_end_is_a_sum() {
    let wrap = |poll: u8, frame: Vec<u8>| {
        let head = [0xC3, frame.len() as u8, 0, 0x10, 0x45, poll, 0x77, 0x21, 0x9C];
        [&head[..], &frame, &[poll.wrapping_mul(37) | 1, 0x15]].concat()
    };
    let text = log(6, |poll| [wrap(poll, request(poll)), wrap(poll, answer(poll))]);
    let finding = only(text.clone(), "foreign-data");
    assert!(finding.message.text().contains("00 10 45"), "{finding:#?}");
    assert_eq!(diagnose(text).diagnosis.devices.len(), 1);
}

#[test]
fn frames_are_read_inside_a_wrapper_on_any_tcp_port() {
    let mut network = Network::default();
    let mut connection = Connection::new(40_000, 9);
    connection.ports[1] = 8899;
    for poll in 0..5 {
        for (side, frame) in [(Side::Client, request(poll)), (Side::Server, answer(poll))] {
            let payload = [&hex("C3 17 00 10 45 77 21 9C")[..], &frame].concat();
            let time = START + 20_001 * network.packets.len() as u64;
            network.packets.push((time, connection.packet(side, ACK, &payload)));
        }
    }
    only(&network, "foreign-data");
    assert_eq!(first_device(&network).health.answers, 5);
}

#[test]
fn text_in_the_place_of_answers_rules_out_wrong_line_settings() {
    let text =
        log(5, |poll| [request(poll), format!("PID\t0x20{poll}\r\nV\t1280{poll}\r\n").into()]);
    let finding = only(text, "foreign-data");
    assert_eq!(finding.severity, Severity::Warning);
    assert!(finding.message.text().contains(r"PID\t0x200\r\n"), "{finding:#?}");
}

#[test]
fn messages_between_hdlc_flags_are_foreign() {
    let message = |poll| [hex("7E A0 19 CF 00 02 23 13 62 B1"), vec![poll, 0x4D, 0x7E]].concat();
    only(log(5, |poll| [request(poll), message(poll)]), "foreign-data");
}

#[test]
fn garbage_that_repeats_in_the_place_of_an_answer_is_not_foreign() {
    // Two devices that answer at once, or one with other line settings, give the same every time.
    let garbage = hex("C9 B3 64 1D 72 8B 37 E5 4A 91 2C");
    let text =
        log(9, |poll| [request(poll), if poll % 3 == 0 { answer(poll) } else { garbage.clone() }]);
    assert!(!codes(text).contains(&"foreign-data"));
}

#[test]
fn a_request_that_always_loses_its_first_byte_is_not_foreign() {
    let cut = rtu(7, &hex("04 1234 0002"))[1..].to_vec();
    let text = log(9, |poll| {
        if poll % 2 == 0 { [request(poll), answer(poll)] } else { [cut.clone(), Vec::new()] }
    });
    assert!(!codes(text).contains(&"foreign-data"));
}

#[test]
fn random_noise_between_exchanges_is_not_foreign() {
    for seed in 0..20 {
        let random = std::cell::RefCell::new(fastrand::Rng::with_seed(seed));
        let text = log(60, |poll| {
            let mut random = random.borrow_mut();
            let noise: Vec<u8> = (0..random.usize(1..20)).map(|_| random.u8(..)).collect();
            [[noise, request(poll)].concat(), answer(poll)]
        });
        assert!(!codes(text).contains(&"foreign-data"), "seed {seed}");
    }
}

#[test]
fn an_answer_in_another_framing_is_mixed_framing() {
    let tcp = |poll: u8, frame: Vec<u8>| mbap(poll.into(), 9, &frame[1..frame.len() - 2]);
    let answered_in_tcp = log(4, |poll| [request(poll), tcp(poll, answer(poll))]);
    let answered_in_rtu = log(4, |poll| [tcp(poll, request(poll)), answer(poll)]);
    let one_ignored = log(4, |poll| match poll {
        2 => [tcp(poll, request(poll)), Vec::new()],
        _ => [request(poll), answer(poll)],
    });
    for text in [answered_in_tcp, answered_in_rtu, one_ignored] {
        only(text, "mixed-framing");
    }
    let both_work = log(6, |poll| match poll % 2 {
        0 => [tcp(poll, request(poll)), tcp(poll, answer(poll))],
        _ => [request(poll), answer(poll)],
    });
    assert_eq!(codes(both_work), NONE);
}

/// The confirmation of function 6 has the request's PDU, and the retry has all its bytes.
#[test]
fn a_write_that_is_confirmed_in_another_framing_keeps_its_roles() {
    let write = [6, 4, 1, 0, 1];
    let mut bus = Bus::default();
    for _ in 0..4 {
        for _ in 0..3 {
            bus.frame(3, &write).wait_ms(30.0).bytes(&mbap(0, 3, &write));
        }
        // As an MBAP frame, this request would be function 11 for unit 196.
        bus.exchange(1, &Exchange::read(3, 0, &[7, 8]));
    }
    assert!(bus.log().contains("01 03 00 00 00 02 C4 0B"));
    let summary = diagnose(&bus);
    let [finding] = &summary.diagnosis.findings[..] else {
        panic!("{:?}", summary.diagnosis.findings)
    };
    let message = finding.message.text();
    assert!(
        message.contains("a request in Modbus RTU was answered in Modbus TCP 12 times"),
        "{message}"
    );
    assert_eq!(summary.diagnosis.devices.len(), 2);
}

#[test]
fn no_intact_line_is_lost_to_damaged_lines_around_it() {
    let mut random = fastrand::Rng::with_seed(3);
    let mut text = String::new();
    for poll in 0..60 {
        let unit = random.u8(..);
        let intact =
            if poll % 2 == 0 { rtu(unit, &[0x84, 2]) } else { rtu(unit, &[4, 2, poll, 7]) };
        let mut damaged = rtu(random.u8(..), &[&[4, 40][..], &[poll; 40]].concat());
        damaged.truncate(random.usize(10..44));
        text += &format!("{}\n{}\n", hex_text(&damaged, " "), hex_text(&intact, " "));
    }
    assert_eq!(diagnose(text).diagnosis.links[0].health.answers, 60);
}

#[test]
fn a_frame_is_joined_across_bytes_of_the_other_wire() {
    let line = |way: &str, bytes: &[u8]| format!("{way} {}\n", hex_text(bytes, " "));
    let split = request(2);
    let pieces = [line("send", &split[..5]), line("recv", &[0x81, 4]), line("send", &split[5..])];
    let text = log(2, |poll| [request(poll), answer(poll)]) + &pieces.concat();
    let health = first_device(text).health;
    assert_eq!((health.requests, health.damaged), (3, 0));
}

#[test]
fn a_quick_retry_after_an_answer_without_its_first_byte_is_no_echo() {
    let mut bus = Bus::default();
    for poll in 0..6 {
        if poll > 1 {
            bus.bytes(&request(poll)).wait_ms(3.0).bytes(&answer(poll)[1..]).wait_ms(3.0);
        }
        bus.bytes(&request(poll)).wait_ms(3.0).bytes(&answer(poll)).wait_ms(300.0);
    }
    assert!(!codes(&bus).contains(&"echo"));
    let health = first_device(&bus).health;
    assert_eq!((health.requests, health.damaged), (10, 0));
}

#[test]
fn a_fault_in_the_only_exchange_of_a_paste_is_a_warning() {
    let mut rotated = answer(0);
    rotated.rotate_left(1);
    for (received, code) in [
        (rotated, "crc-error"),
        (answer(0)[..6].to_vec(), "truncated-frame"),
        (request(0)[..5].to_vec(), "echo"),
        ([request(0), answer(0)].concat(), "echo"),
        ([vec![0xFF], answer(0)].concat(), "turnaround-glitch"),
        ([&[0], &answer(0)[..8]].concat(), "turnaround-glitch"),
        ([answer(0), vec![0; 3]].concat(), "turnaround-glitch"),
    ] {
        let findings = findings(log(1, |_| [request(0), received.clone()]));
        let finding = findings.iter().find(|finding| finding.code.name() == code);
        assert!(finding.is_some_and(|finding| finding.severity > Severity::Info), "{findings:#?}");
    }
}

#[test]
fn what_a_log_sends_around_its_only_request_is_a_wrapper() {
    let wrapped = [hex("C3 17 00 10 45 77 21 9C 02 00 00"), request(0), hex("90 15")].concat();
    only(log(1, |_| [wrapped.clone(), b"AT+VER=2.27\r\n".to_vec()]), "foreign-data");
}

#[test]
fn a_tcp_clients_log_is_never_blamed_on_a_serial_line() {
    let text = log(4, |poll| {
        let id = u16::from(poll) + 1;
        let reply = [vec![0x0D; poll.into()], mbap(id, 9, b"01\r")].concat();
        [mbap(id, 9, &[6, 0, poll, 0, 2]), reply[..9].to_vec()]
    });
    let summary = diagnose(text);
    assert_eq!(summary.diagnosis.links[0].health.requests, 4);
    let findings = summary.diagnosis.findings;
    let causes: Vec<_> = findings.iter().map(|found| found.cause_id.as_deref()).collect();
    assert_eq!(causes, [Some("foreign-data"), Some("unknown")]);
}

#[test]
fn an_answer_of_the_wrong_size_in_a_tcp_log_goes_by_its_id() {
    let exchange = |_| [mbap(35, 1, &[2, 0, 0, 0, 16]), mbap(35, 1, &[2, 3, 0, 0, 0])];
    only(log(1, exchange), "malformed-frame");
}

#[test]
fn the_last_line_is_judged_where_earlier_answers_stopped_short_too() {
    let mut bus = Bus::default();
    for poll in 1..=20 {
        bus.bytes(&request(poll)).wait_ms(20.1).bytes(&answer(poll)[..8]).wait_ms(500.0);
    }
    assert_eq!(only(&bus, "truncated-frame").count, 20);
}

#[test]
fn a_lone_write_has_timed_out_if_its_log_says_so() {
    only("TX: 01 05 00 01 FF 00 DD FA\nERROR timeout\n".to_owned(), "no-response");
}

#[test]
fn two_bytes_of_an_echo_after_noise_are_no_frame() {
    let mut bus = Bus::default();
    for poll in 0..4 {
        bus.bytes(&request(poll)).wait_ms(2.1).bytes(&hex("FE 09 03")).wait_ms(20.0);
        bus.bytes(&answer(poll)).wait_ms(500.0);
    }
    assert_eq!(first_device(&bus).health.answers, 4);
}
