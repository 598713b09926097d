//! `signature-mismatch`, `signature-stuck`, `signature-gap` and `signature-unused`.
//!
//! A signature is a number that the master may write, that comes back as the first register of a
//! block, and that each read counts down by one. It proves that an answer is fresh.

use rustc_hash::FxHashMap;

use crate::annotate::Annotated;
use crate::diagnose::per_device::{PerDevice, PerRequest};
use crate::diagnose::prelude::*;
use crate::map::{FieldType, Map, Op, SignatureScope};
use crate::modbus::{Access, Role};
use crate::pairing::{Marks, Outcome};

const fn symptom(code: &'static str) -> Symptom {
    Symptom::new(Code::new(code).shown_by(Role::Response, "signature"), Scope::Device)
}

static WRONG_SIGNATURE: Symptom = symptom("signature-mismatch");
pub(in crate::diagnose) static OLD_SIGNATURE: Symptom =
    symptom("signature-stuck").called("irregular signature");
/// The variant is [`SKIPPED`] or [`JUMPED`].
pub(in crate::diagnose) static SKIPPED_SIGNATURE: Symptom =
    symptom("signature-gap").called("irregular signature");

/// The variant says whether the signature is read back.
static UNUSED_SIGNATURE: Symptom = symptom("signature-unused");

/// A master that wastes its signature this often in a row does so by design.
const UNUSED_IN_A_ROW: u64 = 10;

const SKIPPED: u32 = 0;
const JUMPED: u32 = 1;

/// A larger step is not a few reads that we missed: the counter was set to a new value.
const MOST_MISSED: u16 = 256;
/// A cache or a late answer is at most a few requests behind.
const REMEMBERED_WRITES: usize = 8;
/// A capture misses fewer frames than one in this many, so more gaps mean a second reader.
const REGULAR_ONE_IN: u64 = 100;

#[derive(Default)]
pub(super) struct Signature(PerDevice<(Counters, PerRequest<Places>)>);

enum Example {
    Changed { asked: u16, word: u16 },
    Stays(u16),
    Skipped { due: u16, word: u16 },
}

impl Rule for Signature {
    const CODES: &[Code] =
        &[WRONG_SIGNATURE.code, OLD_SIGNATURE.code, SKIPPED_SIGNATURE.code, UNUSED_SIGNATURE.code];

    #[inline]
    fn transaction(&mut self, exchange: &Exchange, link: &LinkState, recorder: &mut Recorder) {
        let mut is_mapped = false;
        if let Some(map) = exchange.map() {
            let (counters, places) = self.0.of(exchange);
            let places = *places.of(exchange, || counters.places(exchange.annotated, map));
            counters.observe(exchange, &places, map.signature, link, recorder);
            is_mapped = places.read.is_some();
        }
        // Pairing learns which devices return signatures from the traffic alone. The words are not
        // quoted, since without a map nobody can say that they are no secret.
        if !is_mapped && exchange.transaction.marks.contains(Marks::SIGNATURE_MISMATCH) {
            recorder.note(&WRONG_SIGNATURE);
        }
    }

    fn explain(&self, case: &Case) -> Explanation {
        let answers = share(case.count(), case.counts().answers, "answers");
        let answers = phrase!("{answers} of {}", case.who());
        let example = match case.examples().next() {
            Some(Example::Changed { asked, word }) => {
                format!(" ({asked} was written and {word} came back)")
            }
            Some(Example::Stays(word)) => format!(" (it stays at {word})"),
            Some(Example::Skipped { due, word }) => format!(" ({word} came where {due} was due)"),
            None => String::new(),
        };
        match case.group.code {
            code if code == WRONG_SIGNATURE.code => mismatch(case, answers, &example),
            code if code == UNUSED_SIGNATURE.code => unused(case),
            code if code == OLD_SIGNATURE.code => stuck(case, answers, &example),
            _ => gap(case, answers, &example),
        }
    }
}

fn unused(case: &Case) -> Explanation {
    let (how, advice) = match case.count_of(true) > 0 {
        true => (
            "the same signature every time",
            "Have the master count the signature up with each request.",
        ),
        false => (
            "a signature that it does not read back",
            "Start each read at the signature register of its block.",
        ),
    };
    let text = "The signature then cannot show whether an answer belongs to its request, or is an \
        old one.";
    let message = phrase!("the master sends {} {how}.", case.who());
    Explanation::new(
        Severity::Info,
        message,
        Cause::new(CauseId::MASTER_MISTAKE, Certain, text, advice),
    )
}

/// The signature registers that one kind of request reaches, as indexes of their counters.
#[derive(Clone, Copy)]
struct Places {
    read: Option<usize>,
    written: Option<usize>,
    /// It covers further signatures, or secrets, so that nothing follows from it.
    is_obscure: bool,
}

#[derive(Default)]
struct Counters {
    /// As if all blocks shared one counter, and as if each had its own.
    shared: Option<Expected>,
    blocks: Vec<BlockCounter>,
    by_address: FxHashMap<u16, usize>,
    /// The latest signatures written, in a ring, each with whether its request was served.
    written: [Option<(u16, bool)>; REMEMBERED_WRITES],
    writes: usize,
    /// How many signatures in a row were the same as the one before, or were not read back.
    unused: u64,
    /// Requests so far that may or may not have counted a signature down.
    unsure_reads: u64,
    /// The link's count of disturbances when it was last looked at.
    disturbances: u32,
    /// The link and port of the last two requests.
    clients: [Option<(u32, u16)>; 2],
}

#[derive(Clone, Copy, Default)]
struct BlockCounter {
    expected: Option<Expected>,
    last_read: Option<u16>,
}

#[derive(Clone, Copy)]
struct Expected {
    next: u16,
    unsure_reads: u64,
}

impl Counters {
    fn places(&mut self, annotated: &Annotated, map: &Map) -> Places {
        let mut is_obscure = false;
        let [read, written] = [Op::Read, Op::Write].map(|op| {
            let access = annotated.access(op)?;
            let mut first = None;
            for (_, field) in map.touching(op, access.table, access.address.into()..access.end()) {
                let is_signature = field.spec.storage.kind == FieldType::Signature;
                first = first
                    .or((is_signature && field.address == access.address).then_some(field.address));
                is_obscure |= field.spec.secret || is_signature && field.address != access.address;
            }
            let index = *self.by_address.entry(first?).or_insert(self.blocks.len());
            self.blocks.resize(self.by_address.len(), BlockCounter::default());
            Some(index)
        });
        Places { read, written, is_obscure }
    }

    #[inline]
    fn observe(
        &mut self,
        exchange: &Exchange,
        places: &Places,
        scope: SignatureScope,
        link: &LinkState,
        recorder: &mut Recorder,
    ) {
        let transaction = exchange.transaction;

        if self.blocks.is_empty() {
            return;
        }
        let is_sole_reader = self.is_sole_reader((recorder.link, transaction.client_port));
        let is_served = transaction.outcome == Outcome::Ok;
        let is_disturbed =
            std::mem::replace(&mut self.disturbances, link.disturbances) != link.disturbances;
        if is_disturbed
            || places.is_obscure
            || transaction.marks.intersects(Marks::LATE | Marks::AFTER_GAP)
        {
            self.forget();
        }
        if places.is_obscure {
            return;
        }
        let first_word =
            |access: Option<Access>| access.and_then(|access| access.value_at(access.address));
        let written = places.written.and_then(|block| Some((block, first_word(exchange.write)?)));
        match written {
            Some((block, word)) if is_served => self.expect(block, word),
            Some(_) => self.forget(),
            None => {}
        }
        match places.read.and_then(|block| Some((block, first_word(exchange.read)?))) {
            Some((block, word)) => {
                match written.filter(|&(at, _)| at == block || scope == SignatureScope::Shared) {
                    Some((_, asked)) if asked != word => self.judge_echo(asked, word, recorder),
                    None if is_sole_reader => self.judge_count(block, word, scope, recorder),
                    _ => {}
                }
                self.expect(block, word.wrapping_sub(1));
                self.blocks[block].last_read = Some(word);
            }
            None => self.unsure_reads += u64::from(exchange.read.is_some()),
        }
        if let Some((_, word)) = written {
            let is_same = self.written[self.writes % REMEMBERED_WRITES] == Some((word, true));
            let is_read_back = places.read.is_some();
            let is_unused = exchange.read.is_some() && is_served && (is_same || !is_read_back);
            self.unused = if is_unused { self.unused + 1 } else { 0 };
            if self.unused == UNUSED_IN_A_ROW {
                recorder.note_as(&UNUSED_SIGNATURE, is_read_back);
            }
            self.writes += 1;
            self.written[self.writes % REMEMBERED_WRITES] = Some((word, is_served));
        }
    }

    /// Clients that take turns are served in an order that the capture does not show, and may
    /// each have a counter of their own.
    #[inline]
    fn is_sole_reader(&mut self, client: (u32, u16)) -> bool {
        let before = self.clients;
        self.clients = [Some(client), before[0]];
        if before[0].is_some_and(|last| last != client) {
            // A new connection may start its own count, but must not bring the same number again.
            let takes_turns =
                before[0].is_some_and(|last| last.0 != client.0) || before[1] == Some(client);
            self.forget_counts();
            if takes_turns {
                self.forget();
            }
            return !takes_turns;
        }
        true
    }

    fn forget_counts(&mut self) {
        self.shared = None;
        self.blocks.iter_mut().for_each(|block| block.expected = None);
    }

    fn forget(&mut self) {
        self.shared = None;
        self.blocks.fill(BlockCounter::default());
    }

    #[inline]
    fn expect(&mut self, block: usize, next: u16) {
        self.shared = Some(Expected { next, unsure_reads: self.unsure_reads });
        self.blocks[block].expected = self.shared;
    }

    /// The answer to a request that wrote `asked` brings `word`.
    fn judge_echo(&self, asked: u16, word: u16, recorder: &mut Recorder) {
        let symptom = match self.written.iter().flatten().find(|(earlier, _)| *earlier == word) {
            // A late answer, which pairing has already accounted for.
            Some((_, false)) => return,
            Some((_, true)) => &OLD_SIGNATURE,
            None if self.blocks.iter().any(|block| block.last_read == Some(word)) => &OLD_SIGNATURE,
            None => &WRONG_SIGNATURE,
        };
        recorder.note(symptom).keep(0, || Example::Changed { asked, word });
    }

    /// A read that wrote no signature of its own brings `word`.
    #[inline]
    fn judge_count(&self, block: usize, word: u16, scope: SignatureScope, recorder: &mut Recorder) {
        let BlockCounter { expected: own, last_read } = self.blocks[block];
        let views = match scope {
            SignatureScope::Shared => [self.shared; 2],
            SignatureScope::PerBlock => [own; 2],
            SignatureScope::Either => [self.shared, own],
        };
        let missed = |view: Expected| view.next.wrapping_sub(word);
        let fits =
            |view: &Expected| u64::from(missed(*view)) <= self.unsure_reads - view.unsure_reads;
        if views.iter().flatten().any(fits) {
            return;
        }
        if last_read == Some(word) {
            recorder.note(&OLD_SIGNATURE).keep(0, || Example::Stays(word));
        } else if let [Some(one), Some(other)] = views {
            let view = if missed(one) <= missed(other) { one } else { other };
            let variant = if missed(view) <= MOST_MISSED { SKIPPED } else { JUMPED };
            let seen = recorder.note_as(&SKIPPED_SIGNATURE, variant);
            seen.measure((variant == SKIPPED).then(|| missed(view).into()))
                .keep(0, || Example::Skipped { due: view.next, word });
        }
    }
}

fn mismatch(case: &Case, answers: Phrase, example: &str) -> Explanation {
    let cause = Cause::new(
        CauseId::GATEWAY_MIXES_CLIENTS,
        Possible,
        "Such an answer was not made for its request: a gateway mixes up its clients or splits \
         function 23, or another master writes signatures too.",
        "Have the master discard such answers. Look for a second master, and try the device \
         without the gateway.",
    );
    Explanation::new(
        severity::of_loss(case.count(), case.counts().answers).max(Severity::Warning),
        phrase!("{} carried a signature that no request had written{example}.", answers),
        cause.or([CauseId::SECOND_MASTER]),
    )
}

fn stuck(case: &Case, answers: Phrase, example: &str) -> Explanation {
    let (severity, confidence) = severity::by_repetition(case.count());
    let cause = Cause::new(
        CauseId("cached-data"),
        confidence,
        "A gateway or data concentrator answers from its cache, or the device's firmware hangs. \
         The master sees a calm reading whatever happens.",
        "Turn off caching in the gateway and check its link to the device, or restart the device. \
         Have the master treat a repeated signature as a fault.",
    );
    let message =
        phrase!("{} repeated an old signature{example}, so their values are old too.", answers);
    Explanation::new(severity, message, cause)
}

fn gap(case: &Case, answers: Phrase, example: &str) -> Explanation {
    let is_regular = severity::is_regular(case.count(), case.counts().answers, REGULAR_ONE_IN);
    let has_jumped = case.count_of(JUMPED) > case.count_of(SKIPPED);
    let (id, cause) = match (has_jumped, is_regular) {
        (true, _) => (
            CauseId::DEVICE_OUTAGE,
            "The device restarted, or a master that the capture does not show writes signatures.",
        ),
        (_, true) => (
            CauseId::SECOND_MASTER,
            "Someone else reads this device too, over a path that the capture does not show.",
        ),
        _ => {
            (CauseId::RECORDING, "The capture missed some frames, or someone else read the device.")
        }
    };
    let unseen = counted(case.total(), "read");
    let message = match has_jumped {
        true => phrase!("the signature jumped in {}{example}.", answers),
        false => phrase!(
            "the signature went down by more than one in {}{example}: {unseen} unseen.",
            answers
        ),
    };
    let (severity, confidence) =
        if is_regular { (Severity::Warning, Likely) } else { (Severity::Info, Possible) };
    let advice = "Look for a second client, or a gateway that polls by itself. If that is \
        intended, use function 23, so that each master checks a signature of its own.";
    Explanation::new(
        severity,
        message,
        Cause::new(id, confidence, cause, advice).or([CauseId::SECOND_MASTER]),
    )
}
