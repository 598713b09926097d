//! For each cause on a serial line, a small plant with that fault. Its master has a timeout.

use serde_json::json;

use super::scenarios::*;
use super::*;
use crate::diagnose::Confidence;
use crate::synth::{Exchange, rtu};

const TIMEOUT_MS: f64 = 250.0;

/// One poll of a plant. The unit answers as it should, unless the fault takes its turn over.
struct Poll<'a> {
    bus: &'a mut Bus,
    cycle: u16,
    unit: u8,
    after: u8,
    exchange: Exchange,
}

impl Poll<'_> {
    fn is_ignored(&mut self) -> bool {
        self.bus.frame(self.unit, &self.exchange.request).wait_ms(TIMEOUT_MS);
        true
    }

    fn is_answered_with(&mut self, change: impl FnOnce(&mut Vec<u8>)) -> bool {
        answered_with(self.bus, self.unit, &self.exchange, change);
        true
    }
}

/// Sixty cycles of half a second or more over units 1 to 4. Unit 2 is left out of two in three.
fn plant(mut fault: impl FnMut(&mut Poll) -> bool) -> Bus {
    let mut bus = line();
    let mut after = 0;
    for cycle in 0..60 {
        for unit in (1..=4).filter(|&unit| unit != 2 || cycle % 3 == 0) {
            let values: Vec<u16> =
                (0..4 + u16::from(unit)).map(|at| 700 * at + 3 * cycle).collect();
            let exchange = Exchange::read(3, 100 * u16::from(unit), &values);
            let mut poll = Poll { bus: &mut bus, cycle, unit, after, exchange };
            if !fault(&mut poll) {
                poll.bus.exchange(unit, &poll.exchange);
            }
            after = unit;
        }
        bus.wait_ms(300.0);
    }
    bus
}

/// The one finding of a capture, which must have this cause and subject.
#[track_caller]
fn caused(bus: &Bus, cause: &str, subject: &str) -> Finding {
    let mut findings = findings(bus);
    let named: Vec<_> =
        findings.iter().map(|found| (found.cause_id.as_deref(), found.subject.text())).collect();
    assert_eq!(named, [(Some(cause), subject.into())], "{findings:#?}");
    findings.remove(0)
}

#[test]
fn a_retry_after_the_timeout_is_no_second_master() {
    let bus = plant(|poll| {
        let Poll { bus, unit: 3, exchange, .. } = poll else { return false };
        bus.frame(3, &exchange.request)
            .wait_ms(TIMEOUT_MS)
            .frame(3, &exchange.request)
            .wait_ms(80.0);
        bus.frame(3, &exchange.response)
            .wait_ms(TIMEOUT_MS)
            .frame(3, &exchange.response)
            .wait_ms(30.0);
        true
    });
    let slow = caused(&bus, "slow-device", "unit 3");
    assert_eq!(slow.facts["timeout_ms"], 250);
    assert_eq!(diagnose(&bus).diagnosis.links[0].master.timeout_ms, Some(250));
}

#[test]
fn waits_shorter_than_the_masters_own_are_a_second_master_and_no_timeout() {
    let other = Exchange::read(3, 0x2000, &[1, 2]);
    let mut bus = line();
    for cycle in 0..40 {
        // Unit 3 takes 150 ms, and the adapter hands over the two answers in one piece.
        let slow = meter(cycle);
        bus.frame(3, &slow.request);
        if cycle % 4 == 1 {
            let early = 60.0 + f64::from(cycle % 3) * 8.0;
            bus.wait_ms(early).bytes(&[rtu(1, &other.request), rtu(1, &other.response)].concat());
            bus.wait_ms(130.0 - early);
        } else {
            bus.wait_ms(150.0);
        }
        bus.frame(3, &slow.response).wait_ms(10.0).exchange(2, &meter(cycle)).wait_ms(300.0);
    }
    assert_eq!(caused(&bus, "second-master", "serial").count, 10);
    assert_eq!(diagnose(&bus).diagnosis.links[0].master.timeout_ms, None);
}

#[test]
fn a_shorter_timeout_for_one_device_is_no_second_master() {
    let mut bus = line();
    for cycle in 0..40 {
        let exchange = meter(cycle);
        bus.frame(3, &exchange.request).wait_ms(400.0).frame(3, &exchange.response).wait_ms(10.0);
        if cycle % 4 == 1 {
            bus.frame(2, &exchange.request).wait_ms(100.0);
        } else {
            bus.exchange(2, &exchange);
        }
        bus.exchange(1, &exchange).wait_ms(300.0);
    }
    assert_eq!(codes(&bus), ["no-response"]);
}

#[test]
fn a_master_that_goes_on_after_a_stray_byte_is_no_second_master() {
    let bus = plant(|poll| {
        if poll.unit != 3 || poll.cycle % 4 != 1 {
            return false;
        }
        poll.bus.frame(3, &poll.exchange.request).wait_ms(30.0).bytes(&[0xFE]).wait_ms(2.0);
        true
    });
    let found = codes(&bus);
    assert!(found.contains(&"no-response") && !found.contains(&"multiple-masters"), "{found:?}");
}

#[test]
fn retries_that_are_answered_at_odd_times_show_a_slow_device() {
    let bus = plant(|poll| {
        if poll.unit != 3 || poll.cycle % 3 != 1 {
            return false;
        }
        // The device is busy with the first try, and does not hear the second.
        poll.is_ignored();
        poll.bus.frame(3, &poll.exchange.request).wait_ms(55.0 + f64::from(poll.cycle % 5));
        poll.bus.frame(3, &poll.exchange.response).wait_ms(10.0);
        true
    });
    assert_says(&caused(&bus, "slow-device", "unit 3").message, "its answers took up to 3");
}

#[test]
fn a_late_answer_in_a_collision_is_blamed_on_its_sender() {
    let mut late = Vec::new();
    let bus = plant(|poll| match poll.unit {
        3 if poll.cycle % 4 == 1 => {
            late = rtu(3, &poll.exchange.response);
            poll.is_ignored()
        }
        4 if poll.cycle % 4 == 1 => poll.is_answered_with(|answer| {
            answer.truncate(12);
            answer[6..].fill(0);
            answer.extend(&late[2..]);
        }),
        _ => false,
    });
    assert_eq!(caused(&bus, "slow-device", "unit 3").confidence, Confidence::Likely);
}

#[test]
fn the_report_gives_the_retries_of_the_master() {
    let bus = plant(|poll| poll.unit == 3 && [(); 3].iter().all(|()| poll.is_ignored()));
    assert_eq!(caused(&bus, "device-absent", "unit 3").count, 180);
    assert_eq!(diagnose(&bus).diagnosis.links[0].master.retries, Some(2));
}

#[test]
fn failures_after_one_neighbour_are_told_with_their_contrast() {
    let bus = plant(|poll| (poll.after, poll.unit) == (2, 3) && poll.is_ignored());
    let found = caused(&bus, "after-neighbour", "unit 3");
    assert_eq!(found.facts["after_unit"], 2);
    assert_says(
        &found.message,
        "All 20 failures followed unit 2; none of the other 40 requests failed.",
    );
}

#[test]
fn a_device_that_needs_a_pause_is_polled_too_soon() {
    let bus = plant(|poll| match (poll.unit, poll.cycle % 2) {
        (3, 0) => poll.is_ignored(),
        (3, _) => {
            poll.bus.wait_ms(150.0);
            false
        }
        _ => false,
    });
    assert_eq!(caused(&bus, "polled-too-soon", "unit 3").confidence, Confidence::Likely);
}

#[test]
fn lost_first_and_last_bytes_are_the_drivers() {
    for lose in
        [|answer: &mut Vec<u8>| _ = answer.remove(0), |answer: &mut Vec<u8>| _ = answer.pop()]
    {
        let bus =
            plant(|poll| poll.unit == 3 && poll.cycle % 2 == 1 && poll.is_answered_with(lose));
        assert_says(&caused(&bus, "driver-timing", "unit 3").message, "proves 30 answers intact");
    }
}

#[test]
fn answers_that_stop_at_one_length_give_that_length() {
    let bus = plant(|poll| poll.unit == 4 && poll.is_answered_with(|answer| answer.truncate(16)));
    assert_eq!(caused(&bus, "long-frames", "unit 4").facts["cut_at_bytes"], 16);
}

#[test]
fn outages_and_bursts_have_a_period() {
    let now_ms = |poll: &Poll| poll.bus.chunks.last().map_or(0, |(micros, _)| *micros / 1000);
    let outages = plant(|poll| poll.unit == 3 && now_ms(poll) % 8000 > 5500 && poll.is_ignored());
    let bursts =
        plant(|poll| now_ms(poll) % 6000 > 5000 && poll.is_answered_with(|answer| answer[5] ^= 9));
    for (bus, cause, subject, period) in
        [(outages, "device-outage", "unit 3", 8.0), (bursts, "interference", "serial", 6.0)]
    {
        let found = caused(&bus, cause, subject).facts["period_s"].as_f64().unwrap();
        assert!((found - period).abs() < 0.3, "{cause}: {found}");
    }
}

#[test]
fn devices_that_go_together_are_one_finding() {
    let bus = plant(|poll| poll.unit >= 3 && (20..30).contains(&poll.cycle) && poll.is_ignored());
    assert_says(&caused(&bus, "device-outage", "serial").message, "unit 3 and unit 4");
}

#[test]
fn a_sound_header_over_mixed_data_may_be_two_devices() {
    let mixed = plant(|poll| {
        poll.unit == 3
            && poll.is_answered_with(|answer| answer[3..].iter_mut().for_each(|byte| *byte &= 0x96))
    });
    let found = caused(&mixed, "shared-address", "unit 3");
    assert_eq!(found.confidence, Confidence::Possible);
    assert!(found.alternatives.contains(&"line-settings".into()));
    let garbled = plant(|poll| {
        poll.unit == 3
            && poll.is_answered_with(|answer| *answer = [0x1E, 0x60, 0, 0xE0, 6].repeat(6))
    });
    caused(&garbled, "line-settings", "unit 3");
}

#[test]
fn answers_that_the_master_asks_for_again_are_rejected_but_two_reads_are_a_habit() {
    let asked = |times: usize| {
        plant(|poll| {
            (1..times)
                .filter(|_| poll.unit == 3)
                .for_each(|_| _ = poll.bus.exchange(3, &poll.exchange));
            false
        })
    };
    assert_eq!(caused(&asked(3), "answers-rejected", "unit 3").severity, Severity::Warning);
    assert_eq!(only(&asked(2), "repeated-request").severity, Severity::Info);
}

#[test]
fn a_scan_is_a_note_with_the_units_that_answered() {
    let mut bus = line();
    for unit in 1..=30 {
        match unit {
            7 | 12 => bus.exchange(unit, &meter(0)),
            _ => bus.frame(unit, &meter(0).request).wait_ms(TIMEOUT_MS),
        };
    }
    let scan = caused(&bus, "scan", "serial");
    assert_eq!((scan.severity, &scan.facts["units_answered"]), (Severity::Info, &json!([7, 12])));
}

#[test]
fn misses_without_a_pattern_have_no_cause_and_three_faults_have_three() {
    let mut random = fastrand::Rng::with_seed(3);
    let lossy = plant(|poll| poll.unit == 3 && random.u8(..6) == 0 && poll.is_ignored());
    assert_says(&caused(&lossy, "unknown", "unit 3").cause, "do not come in runs");
    let bus = plant(|poll| match poll.unit {
        2 => poll.is_ignored(),
        3 if poll.cycle % 5 < 2 => poll.is_answered_with(|answer| _ = answer.remove(0)),
        4 if (30..38).contains(&poll.cycle) => poll.is_ignored(),
        _ => false,
    });
    let causes: Vec<_> = findings(&bus).into_iter().filter_map(|found| found.cause_id).collect();
    assert_eq!(causes, ["driver-timing", "device-absent", "device-outage"]);
}

#[test]
fn a_request_that_damage_may_have_made_is_not_blamed_on_the_master() {
    let with_damage = |is_damaged: bool| {
        let mut bus = plant(|poll| {
            is_damaged && poll.cycle % 10 == 0 && poll.is_answered_with(|bytes| bytes[4] ^= 1)
        });
        bus.frame(1, &[3, 4, 6, 0xE5, 0]).wait_ms(TIMEOUT_MS);
        bus.exchange(3, &Exchange::read(3, 300, &[0; 7]));
        let mut malformed = findings(&bus).into_iter();
        malformed.find(|found| found.code.name() == "malformed-frame").unwrap().confidence
    };
    assert_eq!([false, true].map(with_damage), [Confidence::Certain, Confidence::Possible]);
}

#[test]
fn the_first_answer_of_a_late_device_may_be_to_a_request_from_before_the_capture() {
    let [first, second] = [0, 100].map(|address| Exchange::read(3, address, &[address]));
    let short = Exchange::read(4, 0, &[1, 2, 3]);
    let mut bus = Bus::default();
    bus.frame(1, &second.request).wait_ms(50.3).frame(1, &first.response).wait_ms(700.0);
    for exchange in [&first, &second].repeat(3) {
        bus.frame(1, &exchange.request).wait_ms(TIMEOUT_MS).exchange(2, &short);
        bus.frame(1, &exchange.response).wait_ms(700.0);
    }
    let summary = run(&Sample::from(&bus), Passes::SummaryOnly).0;
    let health = &summary.diagnosis.devices[0].health;
    assert_eq!((health.requests, health.timeouts, health.late), (7, 1, 6));
}

#[test]
fn a_poll_period_is_not_stated_as_the_masters_timeout() {
    let read = Exchange::read(3, 0, &[1]);
    let timeout_after = |pause_ms: f64| {
        let mut bus = line();
        for poll in 0..20 {
            match poll % 4 {
                3 => bus.frame(1, &read.request).wait_ms(1000.0),
                _ => bus.exchange(1, &read).wait_ms(pause_ms),
            };
        }
        diagnose(&bus).diagnosis.links[0].master.timeout_ms
    };
    assert_eq!([950.0, 100.0].map(timeout_after), [None, Some(1000)]);
}
