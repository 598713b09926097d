//! Frames that are out of turn: `duplicate-response`, `unexpected-response`, `multiple-masters`
//! and `transaction-id-mismatch`.

use super::Exchange;
use crate::diagnose::Confidence::{Likely, Possible};
use crate::diagnose::Severity;
use crate::diagnose::case::{Case, Opinion, by_repetition, severity_of_loss};
use crate::diagnose::ledger::{Symptom, Witness};
use crate::diagnose::words::{self, share};
use crate::pairing::Marks;
use crate::text::counted;
use crate::transport::Frame;

pub(super) fn observe(exchange: &Exchange, witness: &mut Witness) {
    let transaction = exchange.transaction;
    let marked = |mark| transaction.marks.contains(mark);
    if marked(Marks::DUPLICATE) {
        witness.note(Symptom::Duplicate);
    }
    if marked(Marks::UNEXPECTED) {
        witness
            .note(Symptom::Unexpected)
            .tell(transaction.function.into(), || words::function(transaction.function));
    }
    if marked(Marks::INTERLEAVED) {
        witness.note(Symptom::Interleaved).tell(exchange.tag(), || {
            format!("{} at {}", words::request(transaction), exchange.annotated.device.label)
        });
    }
    let id = |frame: &Option<Frame>| frame.as_ref()?.transaction_id();
    if marked(Marks::ID_MISMATCH)
        && let Some((asked, answered)) = id(&transaction.request).zip(id(&transaction.response))
    {
        witness.note(Symptom::WrongId).tell(0, || format!("{asked} came back as {answered}"));
    }
}

pub(super) fn duplicate_response(case: &Case) -> Opinion {
    let (count, who) = (case.count(), case.who());
    let (cause, advice) = match case.is_serial() {
        true => (
            "Two devices share this address, so the master gets the values of one or the other.",
            "Unplug the device that should have this address. Whichever still answers needs another one.",
        ),
        false => (
            "Two devices behind a gateway share this unit id, or the gateway repeats the request and passes on both answers.",
            "Check the addresses on the gateway's serial line, and its timeout and retries.",
        ),
    };
    Opinion {
        severity: if count >= 3 { Severity::Error } else { Severity::Warning },
        confidence: if count >= 3 { Likely } else { Possible },
        message: format!(
            "{} to {who} got a second answer.",
            share(count, case.counts().requests, "requests")
        ),
        cause: cause.into(),
        advice: advice.into(),
    }
}

pub(super) fn unexpected_response(case: &Case) -> Opinion {
    let (cause, advice) = match case.is_serial() {
        true => (
            "The tap missed the request, the answer is to a master that the tap cannot hear, or the device answers with the wrong unit, function or length.",
            "Compare each with the request before it. If that one is unanswered, the device is at fault; if not, check the logger for lost data.",
        ),
        false => (
            "The server or a gateway answers with the wrong unit, function or length, or sends one client's answer to another.",
            "Compare each with the request before it, and try the gateway with a single client.",
        ),
    };
    Opinion {
        severity: severity_of_loss(case.count(), case.counts().responses).min(Severity::Warning),
        confidence: Possible,
        message: format!(
            "{} sent {} that fitted no request: {}.",
            case.who(),
            counted(case.count(), "answer"),
            case.instances()
        ),
        cause: cause.into(),
        advice: advice.into(),
    }
}

pub(super) fn multiple_masters(case: &Case) -> Opinion {
    let count = case.count();
    let (severity, confidence) = by_repetition(count);
    Opinion {
        severity,
        confidence,
        message: format!("on {}, {} cut in while another still awaited its answer: {}.", case.who(), counted(count, "request"), case.instances()),
        cause: "A second master is on the line, or two programs share one port. Their frames will collide, and each can get the other's answers.".into(),
        advice: "Find who sends these requests (a service laptop, a gateway, a second PLC) and disconnect it. A Modbus serial line takes one master.".into(),
    }
}

pub(super) fn transaction_id_mismatch(case: &Case) -> Opinion {
    let answers = share(case.count(), case.link_counts().responses, "answers");
    Opinion {
        severity: Severity::Warning,
        confidence: if case.count() > 1 { Likely } else { Possible },
        message: format!("{answers} on {} carried another transaction id than the request: {}.", case.who(), case.instances()),
        cause: "The server, most often a gateway, numbers its answers itself instead of copying the id. A strict client discards them and times out.".into(),
        advice: "Update or reconfigure the gateway. Until then, have the client send one request at a time and ignore the id.".into(),
    }
}
