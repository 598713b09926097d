//! The cause `dialect`: a device or a master departs from the specification in the same way every
//! time.
//!
//! Framing and pairing have already read such frames, so the device counts as answering. This
//! reports all the departures of one device in one finding, and names the side that departs.

use super::CODE;
use crate::compact::Order;
use crate::diagnose::prelude::*;
use crate::diagnose::rules::damaged_frame::{BAD_CHECKSUM, SWAPPED_CHECKSUM};
use crate::diagnose::rules::repeated_request::REPEAT;
use crate::diagnose::rules::transaction_id_mismatch::WRONG_ID;
use crate::modbus::{
    self, BROADCAST_UNIT, CountField, Fit, MAX_PDU, MAX_UNIT, ReadLayout, RegisterWidth, Role,
    checksum,
};
use crate::transport::{Damage, Frame, Framing, crc};

/// One odd frame proves no dialect.
const MIN_FRAMES: u64 = 2;
/// The bytes of an MBAP header up to the end of its length field.
const MBAP_PREFIX: usize = 6;

/// The variant tells the departures apart, and the example says which it is.
static DEPARTS: Symptom = Symptom::new(CODE, Scope::Device);
/// These have symptoms of their own, since they explain those of other rules.
static SWAPS_CRC: Symptom = Symptom::new(CODE, Scope::Device);
static CUT_BY_MASTER: Symptom = Symptom::new(CODE, Scope::Device);
static SWAPS_ID: Symptom = Symptom::new(CODE, Scope::Device);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Departure {
    TwoByteCount,
    CountOfRegisters,
    QuantityInBytes,
    OtherSize,
    WideAnswer,
    WideWrite,
    LongAnswer,
    LongRequest,
    OtherStart,
    OtherUnit,
    ReservedUnit,
    CopiedLength,
    WrongLength,
    SwappedId,
    SwappedAnswerCrc,
    SwappedRequestCrc,
}

use Departure::*;

/// Whether this file has noted the symptom.
pub(super) fn is_departure(key: Key) -> bool {
    key.is_any(&[&DEPARTS, &SWAPS_CRC, &SWAPS_ID, &CUT_BY_MASTER])
}

/// Notes a departure. `figure` is the one number that its words need, such as a unit or a length.
#[cold]
fn note(recorder: &mut Recorder, departure: Departure, figure: usize) {
    let symptom = match departure {
        SwappedAnswerCrc | SwappedRequestCrc => &SWAPS_CRC,
        SwappedId => &SWAPS_ID,
        _ => &DEPARTS,
    };
    note_as(recorder, symptom, departure, figure);
}

fn note_as(
    recorder: &mut Recorder,
    symptom: &'static Symptom,
    departure: Departure,
    figure: usize,
) {
    recorder.note_as(symptom, departure as u32).measure(figure as i64).keep(0, || departure);
}

/// Notes the departures in what surrounds the PDUs. It sees every transaction.
#[inline]
pub(super) fn check_framing(exchange: &Exchange, recorder: &mut Recorder) {
    let transaction = exchange.transaction;
    let request = transaction.request.as_ref().filter(|frame| frame.damage.is_none());
    if request.is_some_and(|frame| frame.has_swapped_crc) {
        note(recorder, SwappedRequestCrc, 0);
    }
    let Some(response) = transaction.response.as_ref().filter(|frame| frame.damage.is_none())
    else {
        return;
    };
    if response.has_swapped_crc {
        note(recorder, SwappedAnswerCrc, 0);
    }
    if response.framing == Framing::Ascii && !response.wire().starts_with(b":") {
        note(recorder, OtherStart, 0);
    }
    let Some(request) = request else { return };
    let unit = response.unit().unwrap_or(transaction.unit);
    if unit != transaction.unit {
        note(recorder, OtherUnit, unit.into());
    }
    if response.framing == Framing::Mbap {
        check_mbap_header(request, response, recorder);
    } else if unit == transaction.unit && (unit == BROADCAST_UNIT || unit > MAX_UNIT) {
        note(recorder, ReservedUnit, unit.into());
    }
}

#[inline]
fn check_mbap_header(request: &Frame, response: &Frame, recorder: &mut Recorder) {
    let header = |frame: &Frame| frame.wire().first_chunk::<MBAP_PREFIX>().copied();
    let (Some(asked), Some(answered)) = (header(request), header(response)) else { return };
    if answered[..2] != asked[..2] && answered[..2] == [asked[1], asked[0]] {
        note(recorder, SwappedId, 0);
    }
    let stated = usize::from(u16::from_be_bytes([answered[4], answered[5]]));
    if stated != response.wire().len() - MBAP_PREFIX {
        note(
            recorder,
            if answered[4..] == asked[4..] { CopiedLength } else { WrongLength },
            stated,
        );
    }
}

/// Notes the departures within the PDUs. Tells whether there were any.
pub(super) fn check_layout(exchange: &Exchange, recorder: &mut Recorder) -> bool {
    let transaction = exchange.transaction;
    // A request that was refused or ignored is no dialect that the two sides share.
    let (Some(request), Some(response)) = (transaction.request_pdu(), transaction.response_pdu())
    else {
        return false;
    };
    if transaction.exception_code().is_some() {
        return false;
    }
    let layout = exchange.read.and_then(|_| ReadLayout::nonstandard(request, response));
    let count_field = layout.map(|layout| layout.count_field);
    let width = layout.map(|layout| layout.width);
    let departures = [
        (count_field == Some(CountField::TwoBytes), TwoByteCount, 0),
        (count_field == Some(CountField::Registers), CountOfRegisters, 0),
        (width == Some(RegisterWidth::OneByte), QuantityInBytes, 0),
        (layout.is_none() && modbus::fit(request, response) == Fit::No, OtherSize, 0),
        (width == Some(RegisterWidth::FourBytes), WideAnswer, 0),
        (modbus::wide_write(request).is_some(), WideWrite, 0),
        (response.len() > MAX_PDU && response != request, LongAnswer, response.len()),
        (request.len() > MAX_PDU, LongRequest, request.len()),
    ];
    let mut any = false;
    for (_, departure, figure) in departures.into_iter().filter(|&(holds, ..)| holds) {
        note(recorder, departure, figure);
        any = true;
    }
    any
}

/// A master reads as many bytes as a standard answer has. So its own log lacks the last byte of an
/// answer with a byte count of two bytes, and shows what looks like a wrong CRC.
pub(super) fn check_damaged_answer(exchange: &Exchange, recorder: &mut Recorder) {
    let transaction = exchange.transaction;
    let response =
        transaction.response.as_ref().filter(|frame| frame.damage == Some(Damage::Checksum));
    let Some((request, response)) = transaction.request_pdu().zip(response) else { return };
    let Some((&crc_start, body @ [_, pdu @ ..])) = response.wire().split_last() else { return };
    let layout = ReadLayout::nonstandard(request, pdu);
    if layout.is_some_and(|layout| layout.count_field == CountField::TwoBytes)
        && crc(body)[0] == crc_start
        // Half a CRC proves less than a whole one that is right but for one bit.
        && checksum::correct_one_bit(response.wire()).is_none()
    {
        note_as(recorder, &CUT_BY_MASTER, TwoByteCount, 0);
    }
}

/// The first frames of a dialect come before it is known, and leave the symptoms of a fault.
pub(super) fn claim(observed: &Observed) -> Option<Claim> {
    let Observed { key, device, .. } = *observed;
    if key.is(&REPEAT) {
        // The master rejects the answers, and asks again.
        let cause = [&DEPARTS, &SWAPS_CRC]
            .into_iter()
            .find(|cause| device.of(cause) >= device.of(&REPEAT).max(MIN_FRAMES))?;
        return observed.follows_if(true, cause);
    }
    if key.is(&BAD_CHECKSUM) {
        // A few such answers pass for ones with a wrong bit.
        let follows = 2 * device.of(&CUT_BY_MASTER) > device.of(&BAD_CHECKSUM);
        return observed.follows_if(follows, &CUT_BY_MASTER);
    }
    let cause = if key.is(&SWAPPED_CHECKSUM) { &SWAPS_CRC } else { &SWAPS_ID };
    let follows = key.is_any(&[&SWAPPED_CHECKSUM, &WRONG_ID])
        && device.of(cause) >= device.of(key.symptom)
        && (key.is(&SWAPPED_CHECKSUM) || device.of(cause) >= MIN_FRAMES);
    observed.follows_if(follows, cause)
}

pub(super) fn explain(case: &Case) -> Explanation {
    let mut seen: Vec<_> = case
        .symptoms
        .iter()
        .filter_map(|(key, seen)| {
            let &departure = seen.examples::<Departure>().next()?;
            Some((departure, case.count_of(key.variant), seen.measured?.most))
        })
        .collect();
    seen.order_by_key(|&(departure, ..)| departure as u32);
    seen.dedup_by_key(|&mut (departure, ..)| departure);
    let first_swapped = case.consequences.iter().filter(|(key, _)| key.is(&SWAPPED_CHECKSUM));
    let most_frames = seen.iter().map(|&(_, count, _)| count).max().unwrap_or(0);
    let most_frames = most_frames + first_swapped.map(|(_, seen)| seen.count).sum::<u64>();
    let sentences = seen.iter().map(|&(departure, count, figure)| {
        let (noun, way) = match departure.role() {
            Role::Request => ("request", "to"),
            Role::Response => ("answer", "of"),
        };
        let frames = counted(count, noun);
        phrase!("{frames} {way} {} {}.", case.who(), departure.words(figure))
    });
    let message = Phrase::join(sentences, " ");
    let has = |role| seen.iter().any(|(departure, ..)| departure.role() == role);
    let (side, departs) = match (has(Role::Request), has(Role::Response)) {
        (true, true) => ("both", "The master and the device both depart"),
        (true, false) => ("master", "The master departs"),
        _ => ("device", "The device departs"),
    };
    let mut advice: Vec<_> = seen.iter().map(|(departure, ..)| departure.advice()).collect();
    advice.dedup();
    let advice = advice.join(" ");
    let cause = if most_frames < MIN_FRAMES {
        let text = "The frame arrived intact, so its sender built it that way. One such frame does \
            not show whether it always does.";
        Cause::new(CauseId::UNKNOWN, Possible, text, advice).or([CauseId::DIALECT])
    } else {
        let text = format!(
            "{departs} from the Modbus specification in the same way again and again. The \
                frames arrived intact, so the wiring is not at fault."
        );
        // An answer of another size may be one that was meant for another request.
        let may_be_strays = seen.iter().all(|&(departure, ..)| departure == OtherSize)
            && 2 * most_frames < case.counts().answers;
        let confidence = match most_frames {
            _ if may_be_strays => Possible,
            REPEATED.. => Certain,
            _ => Likely,
        };
        Cause::new(CauseId::DIALECT, confidence, text, advice)
    };
    // Where both sides use a departure, they have agreed on it.
    let swaps_both =
        [SwappedAnswerCrc, SwappedRequestCrc].map(|both| case.count_of(both as u32) > 0);
    let is_agreed = |departure: Departure| match departure {
        SwappedAnswerCrc | SwappedRequestCrc => swaps_both == [true; 2],
        _ => matches!(departure, WideAnswer | WideWrite | LongAnswer | LongRequest | ReservedUnit),
    };
    let is_harmless = seen.iter().all(|&(departure, ..)| is_agreed(departure));
    let ids: Vec<_> = seen.iter().map(|(departure, ..)| departure.id()).collect();
    let severity = if is_harmless { Severity::Info } else { Severity::Warning };
    Explanation::new(severity, message, cause.fact("side", side).fact("departures", ids))
}

impl Departure {
    /// The frame that shows it, whose sender is the side that departs.
    fn role(self) -> Role {
        match self {
            WideWrite | LongRequest | SwappedRequestCrc => Role::Request,
            _ => Role::Response,
        }
    }

    /// Its name among the facts of the finding.
    fn id(self) -> &'static str {
        match self {
            TwoByteCount => "two-byte-count",
            CountOfRegisters => "count-of-registers",
            QuantityInBytes => "quantity-in-bytes",
            OtherSize => "other-size",
            WideAnswer => "four-byte-read",
            WideWrite => "four-byte-write",
            LongAnswer => "long-answer",
            LongRequest => "long-request",
            OtherStart => "other-start",
            OtherUnit => "other-unit",
            ReservedUnit => "reserved-unit",
            CopiedLength => "copied-length",
            WrongLength => "wrong-length",
            SwappedId => "swapped-transaction-id",
            SwappedAnswerCrc => "swapped-answer-crc",
            SwappedRequestCrc => "swapped-request-crc",
        }
    }

    /// What the frames did, as the rest of a sentence.
    fn words(self, figure: i64) -> String {
        match self {
            TwoByteCount => "had a byte count of two bytes instead of one".into(),
            CountOfRegisters => "counted registers where the byte count belongs".into(),
            QuantityInBytes => "held one byte for each register asked for".into(),
            OtherSize => "held more or fewer bytes than were asked for".into(),
            WideAnswer | WideWrite => {
                "held four bytes for each register, as in Enron Modbus".into()
            }
            LongAnswer | LongRequest => {
                format!("had a PDU longer than the allowed {MAX_PDU} bytes, at most {figure}")
            }
            OtherStart => "started with > instead of a colon".into(),
            OtherUnit => format!("came under another unit id, {figure}"),
            ReservedUnit if figure == 0 => "came although 0 is the broadcast address".into(),
            ReservedUnit => format!("came although unit ids above {MAX_UNIT} are reserved"),
            CopiedLength => "carried the MBAP length of the request, not the true one".into(),
            WrongLength => "carried a wrong MBAP length".into(),
            SwappedId => "had the two bytes of the transaction id swapped".into(),
            SwappedAnswerCrc | SwappedRequestCrc => {
                "had the right CRC with its two bytes swapped".into()
            }
        }
    }

    fn advice(self) -> &'static str {
        match self {
            TwoByteCount | CountOfRegisters | QuantityInBytes | OtherSize | OtherStart => {
                "A standard master rejects such an answer, often as a CRC error or a timeout. Use \
                 the vendor's driver, or look for a setting for standard Modbus in the device."
            }
            WideAnswer | WideWrite => {
                "Set every master of this device to Enron (Daniel) Modbus with 32-bit registers, \
                 or set the device to 16-bit registers."
            }
            LongAnswer | LongRequest => {
                "Gateways and other products may drop such frames. To be safe, read at most 125 \
                 registers at a time, and write at most 123."
            }
            OtherUnit => {
                "Most masters discard such an answer. Ask under the unit id that the \
                device answers with, or turn off the master's check of the unit id."
            }
            ReservedUnit => {
                "This works only while no other device takes that id as its own. Give the device a \
                 unit id from 1 to 247 if it allows that."
            }
            CopiedLength | WrongLength => {
                "A client that trusts the length cuts such an answer short or waits for more. \
                 Update the server's firmware, or use a client that goes by the byte count."
            }
            SwappedId => {
                "A strict client discards such an answer. Update the server's firmware, or \
                have the client ignore the transaction id."
            }
            SwappedAnswerCrc | SwappedRequestCrc => {
                "Modbus RTU sends the CRC's low byte first. Look for a setting for the CRC's byte \
                 order, and give both sides the same."
            }
        }
    }
}
