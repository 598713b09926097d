//! Bytes that belong to no frame: `line-noise`, `turnaround-glitch`, `echo`, `wrong-line-settings`.

use crate::diagnose::Confidence::{Likely, Possible};
use crate::diagnose::Severity;
use crate::diagnose::case::{Case, Opinion, severity_of_loss};
use crate::diagnose::ledger::{Symptom, Witness};
use crate::diagnose::state::LinkState;
use crate::diagnose::words::share;
use crate::text::counted;
use crate::transport::{Noise, NoiseKind};

const BIAS: &str = "Switch on the bias (fail-safe) resistors at one place, usually the master, so that the idle line shows at least 200 mV.";

pub(in crate::diagnose) fn observe(noise: &Noise, link: &mut LinkState, witness: &mut Witness) {
    let length = noise.bytes.len();
    witness.link_counts().noise_bytes += length as u64;
    match noise.kind {
        NoiseKind::Garbage => {
            // A short dip on an idle line makes a start bit, and the data bits after it read as ones.
            let ones: usize = noise.bytes.iter().map(|byte| byte.count_ones() as usize).sum();
            witness.note_as(Symptom::Garbage, ones >= 6 * length).measure(length as i64);
        }
        NoiseKind::Glitch => _ = witness.note(Symptom::Glitch),
        NoiseKind::Echo => _ = witness.note(Symptom::Echo),
        NoiseKind::Fragment => link.gaps = link.gaps.wrapping_add(1),
    }
    if matches!(noise.kind, NoiseKind::Garbage | NoiseKind::Fragment) {
        link.upsets = link.upsets.wrapping_add(1);
    }
}

pub(super) fn line_noise(case: &Case) -> Opinion {
    let (count, link) = (case.count(), case.link_counts());
    let garbled = link.of(Symptom::Garbled);
    let (confidence, cause, advice) = match () {
        () if !case.is_serial() => (
            Possible,
            "Something sends other data on this connection, or a serial server passes on the noise of its line.",
            "Check that both ends use the same framing (Modbus TCP or RTU over TCP), and turn off any heartbeat or registration packets.".into(),
        ),
        () if 2 * garbled > count => (
            Possible,
            "They stand where answers were due: a device answers with other line settings, or two answer at once.",
            "Check the baud rate, parity and address of the units whose requests carry this finding, one unit at a time.".into(),
        ),
        () if 2 * case.count_of(true) > count => (
            Likely,
            "Nearly all their bits are ones, as when an idle line floats and picks up interference.",
            format!("{BIAS} Then check the shield and the ground."),
        ),
        () => (
            Possible,
            "Interference, frames that collide, or a sender with other line settings.",
            format!("{BIAS} Check termination, shield and ground, and look for a device with another baud rate."),
        ),
    };
    Opinion {
        severity: severity_of_loss(count, link.frames())
            .min(Severity::Warning)
            .max(severity_of_loss(garbled, link.requests.max(1))),
        confidence,
        message: format!(
            "{} carried {} outside any frame, in {}.",
            case.who(),
            counted(case.total(), "byte"),
            counted(count, "burst")
        ),
        cause: cause.into(),
        advice,
    }
}

pub(super) fn turnaround_glitch(case: &Case) -> Opinion {
    let (count, frames) = (case.count(), case.link_counts().frames());
    let is_regular = count >= 3 && count.saturating_mul(100) >= frames;
    Opinion {
        severity: if is_regular { Severity::Warning } else { Severity::Info },
        confidence: if is_regular { Likely } else { Possible },
        message: format!("{} carried {} of one or two stray bytes right before or after good frames, in {}.", case.who(), counted(count, "blip"), counted(frames, "frame")),
        cause: "The line floats for a moment when a sender switches its driver on or off. Strict receivers then drop the frame.".into(),
        advice: BIAS.into(),
    }
}

pub(super) fn echo(case: &Case) -> Opinion {
    Opinion {
        severity: if case.count() > 1 { Severity::Warning } else { Severity::Info },
        confidence: if case.count() > 1 { Likely } else { Possible },
        message: format!("{} on {} came back at once.", share(case.count(), case.link_counts().requests, "requests"), case.who()),
        cause: "A two-wire adapter keeps its receiver on while it sends. A master that does not expect this takes its own request for the answer.".into(),
        advice: "Turn the adapter's echo off (a jumper or a driver setting), or tell the master to discard local echo.".into(),
    }
}

pub(super) fn wrong_line_settings(case: &Case) -> Opinion {
    let link = case.link_counts();
    let frames = match link.frames() - link.damaged {
        0 => "not one intact frame".into(),
        intact => format!("only {}", counted(intact, "intact frame")),
    };
    Opinion {
        severity: Severity::Error,
        confidence: Likely,
        message: format!(
            "{} carried {} and {frames}.",
            case.who(),
            counted(link.noise_bytes, "unreadable byte")
        ),
        cause: "The baud rate or parity of the tap is not that of the bus, or A and B are swapped. Or else this is not Modbus.".into(),
        advice: "Take the baud rate and parity from the master (often 19200 8E1 or 9600 8N1) and record again. If that fails, swap A and B at the tap.".into(),
    }
}
