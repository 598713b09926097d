//! `malformed-frame`: an intact frame that breaks the Modbus specification.
//!
//! `dialect` covers the departures that busglass can read all the same. This file covers the rest,
//! such as a quantity of zero or a confirmation that does not repeat its write.

mod dialect;

use super::line_noise::GARBAGE;
use super::unexpected_response::UNEXPECTED;
use crate::diagnose::prelude::*;
use crate::modbus::{self, Fit, Function, Role};
use crate::pairing::{Marks, Outcome};

const CODE: Code = Code::new("malformed-frame");

static MALFORMED: Symptom = Symptom::new(CODE, Scope::Device);
/// A read that was sent to all units, and that none answered.
static BROADCAST_READ: Symptom = Symptom::new(CODE, Scope::Device);

/// A bit of the variant.
const IN_RESPONSE: u32 = 1;
/// A bit of the variant: nothing shows that the exchange failed.
const TOLERATED: u32 = 2;
/// A bit of the variant: the device answered the request, so it was no work of the line.
const ANSWERED: u32 = 4;

/// Damaged bytes can pass for an intact request: an answer that lost a last byte of 00 has a good
/// CRC. That befalls far fewer than one damaged frame in this many.
const CHANCE_ONE_IN: u64 = 20;

/// The variant of the finding that reports a device's dialect.
const DIALECT: u32 = 1;

#[derive(Default)]
pub(super) struct MalformedFrame;

struct Example {
    function: u8,
    role: Role,
    flaw: String,
}

impl Rule for MalformedFrame {
    const CODES: &[Code] = &[CODE];

    #[inline]
    fn transaction(&mut self, exchange: &Exchange, _: &LinkState, recorder: &mut Recorder) {
        dialect::check_framing(exchange, recorder);
        // A range that has passed before, with as many values as it calls for, needs no check.
        let is_routine = exchange.kind.is_some_and(|kind| kind.conforms)
            && has_standard_values(exchange)
            && exchange.write.is_none_or(|write| write.data.is_some());
        if !is_routine && !dialect::check_layout(exchange, recorder) {
            check(exchange, recorder);
        }
    }

    fn trouble(&mut self, exchange: &Exchange, recorder: &mut Recorder) {
        dialect::check_damaged_answer(exchange, recorder);
    }

    fn claim(observed: &Observed) -> Option<Claim> {
        let Observed { key, device, .. } = *observed;
        let follows = key.is(&UNEXPECTED) && device.of(&MALFORMED) >= device.of(&UNEXPECTED).max(1);
        observed.follows_if(follows, &MALFORMED).or_else(|| dialect::claim(observed))
    }

    fn group(observed: &Observed) -> Option<Group> {
        let Observed { key, device, .. } = *observed;
        if dialect::is_departure(key) {
            return Some(Group { variant: DIALECT, ..observed.on_device(CODE) });
        }
        // Where a device answers as unit 0, a read to it is no mistake.
        let is_harmless = key.is(&BROADCAST_READ) && device.responses > 0;
        observed.own_group().filter(|_| !is_harmless)
    }

    fn explain(&self, case: &Case) -> Explanation {
        if case.group.variant == DIALECT {
            return dialect::explain(case);
        }
        let responses = case.count_where(|key| key.variant & IN_RESPONSE != 0);
        let is_tolerated = case.count_where(|key| key.variant & TOLERATED == 0) == 0;
        let (way, sender) = match responses {
            0 => ("to", "the master's software"),
            _ if responses == case.count() => ("from", "the device's firmware"),
            _ => ("to or from", "the software on each side"),
        };
        let (severity, harm) = match is_tolerated {
            true => (Severity::Info, " It did no visible harm, but another product may refuse it."),
            false => (Severity::Warning, ""),
        };
        let frames = counted(case.count(), "frame");
        let message = phrase!(
            "{frames} {way} {} broke the Modbus specification: {}.",
            case.who(),
            case.describe(Example::words)
        );
        if responses == 0 && may_be_damage(case) {
            let cause = Cause::new(
                CauseId::UNKNOWN,
                Possible,
                "This line damages frames, and damaged bytes have a good CRC now and then. Or else \
                 the master builds its requests that way.",
                "Mend the line first, and record again.",
            );
            return Explanation::new(Severity::Info, message, cause.or([CauseId::MASTER_MISTAKE]));
        }
        let (id, confidence) = match responses {
            0 => (CauseId::MASTER_MISTAKE, Certain),
            1 => (CauseId::UNKNOWN, Possible),
            _ => (CauseId::DIALECT, Likely),
        };
        let built = match case.count() {
            1 => format!("The frame arrived intact, so {sender} built it that way.{harm}"),
            _ => format!("The frames arrived intact, so {sender} built them that way.{harm}"),
        };
        let advice = format!(
            "Correct the settings of {sender} if they allow it, or send its maker an \
                export of this capture."
        );
        let cause = Cause::new(id, confidence, built, advice);
        Explanation::new(severity, message, cause.or((responses > 0).then_some(CauseId::DIALECT)))
    }
}

/// Whether the line's damage is enough to have made these requests.
fn may_be_damage(case: &Case) -> bool {
    let link = case.link_counts();
    let damage = link.damaged + link.of(&GARBAGE);
    let is_rare = case.count() < REPEATED || case.count() * CHANCE_ONE_IN <= damage;
    link.is_serial
        && damage > 0
        && is_rare
        && case.count_where(|key| key.variant & ANSWERED != 0) == 0
}

/// Whether a read was answered with its values after a byte count of one byte that counts them.
#[inline]
fn has_standard_values(exchange: &Exchange) -> bool {
    let data = exchange.served_read().and_then(|read| read.data);
    let count = exchange.transaction.response_pdu().and_then(|pdu| pdu.get(1));
    let (Some(data), Some(&count)) = (data, count) else { return false };
    data.offset == 2 && data.bytes.len() == usize::from(count)
}

fn check(exchange: &Exchange, recorder: &mut Recorder) {
    let transaction = exchange.transaction;
    let request = transaction.request_pdu();
    let mut note = |symptom, role, has_failed: bool, flaw: &dyn Fn() -> Option<String>| {
        let side = if role == Role::Response { IN_RESPONSE } else { 0 };
        let function = transaction.function;
        let example = || Example { function, role, flaw: flaw().unwrap_or_default() };
        let answered = if transaction.response_pdu().is_some() { ANSWERED } else { 0 };
        let variant = side | answered | if has_failed { 0 } else { TOLERATED };
        recorder.note_as(symptom, variant).keep(exchange.tag(), example);
    };
    if let Some(request) = request.filter(|pdu| !modbus::conforms(pdu, Role::Request)) {
        let has_failed = matches!(transaction.outcome, Outcome::Exception | Outcome::NoResponse);
        note(&MALFORMED, Role::Request, has_failed, &|| modbus::violation(request, Role::Request));
        recorder.is_explained |= matches!(transaction.exception_code(), None | Some(1..=4));
        return;
    }
    if transaction.outcome == Outcome::Broadcast && Function::of(transaction.function).reads() {
        let flaw = "the unit is 0, which is the broadcast address and only for writes";
        return note(&BROADCAST_READ, Role::Request, true, &|| Some(flaw.into()));
    }
    let Some(response) = transaction.response_pdu() else { return };
    // An exception code of the vendor's own is reported as an exception.
    let is_exception = matches!(response, [0x81..=0xFF, _]);
    if request.is_some_and(|request| modbus::fit(request, response) == Fit::Altered) {
        let flaw = "the confirmation does not repeat the value or count that was sent";
        note(&MALFORMED, Role::Response, true, &|| Some(flaw.into()));
    } else if !is_exception && !modbus::conforms(response, Role::Response) {
        let is_useless = transaction.marks.contains(Marks::UNEXPECTED)
            || exchange.read.is_some_and(|read| read.data.is_none());
        note(&MALFORMED, Role::Response, is_useless, &|| {
            modbus::violation(response, Role::Response)
        });
    }
}

impl Example {
    fn words(&self) -> String {
        let side = if self.role == Role::Request { "request" } else { "response" };
        format!("in a function {} {side}, {}", self.function, self.flaw)
    }
}
