//! One pass over a capture. It annotates, diagnoses and masks each event, and ends in a summary.

use std::ops::Range;

use super::code_runs::CodeRuns;
use super::privacy::{KnownSecrets, SecretMasker};
use super::reader::Reader;
use super::{Entry, Item, MapUsed, Mask, NoiseEntry, Opening, Options, Sink, Status, Summary};
use crate::annotate::{self, Annotated, Annotator};
use crate::capture::CaptureInfo;
use crate::compact::SortedSet;
use crate::diagnose::{self, Codes, Diagnoser};
use crate::error::{Error, Result};
use crate::pairing::{self, Event};
use crate::time::{SECOND, in_units};
use crate::transport::NoiseKind;

/// What each stage learnt in the first pass.
#[derive(Default)]
pub(super) struct FirstPass {
    devices: annotate::FirstPass,
    findings: diagnose::FirstPass,
    secrets: KnownSecrets,
    pub pairing: pairing::FirstPass,
}

pub(super) struct Pass<'a> {
    options: &'a Options,
    /// This pass's share of all the work; `None` for a stream.
    share: Option<Range<f64>>,
    pub annotator: Annotator<'a>,
    diagnoser: Diagnoser,
    /// The codes that this pass has given, or those that it has still to repeat.
    codes: CodeRuns,
    /// The summary of a first pass whose diagnosis this pass only repeats.
    repeated: Option<&'a Summary>,
    masker: SecretMasker,
    pairing: pairing::FirstPass,
    capture: CaptureInfo,
    transactions: u64,
    unexplained_bytes: u64,
}

impl<'a> Pass<'a> {
    /// `first_pass` is empty unless this is the second.
    pub fn new(options: &'a Options, first_pass: &'a FirstPass, share: Option<Range<f64>>) -> Self {
        Self {
            options,
            share,
            annotator: Annotator::new(
                &options.library,
                &options.assignments,
                &first_pass.devices,
                options.show_secrets,
            ),
            diagnoser: Diagnoser::new(options.baud, &first_pass.findings),
            codes: CodeRuns::default(),
            repeated: None,
            masker: SecretMasker::new(options, &first_pass.secrets),
            pairing: pairing::FirstPass::default(),
            capture: CaptureInfo::default(),
            transactions: 0,
            unexplained_bytes: 0,
        }
    }

    /// Makes a second pass take the findings of a first that learnt nothing late.
    pub fn repeat(&mut self, codes: CodeRuns, summary: &'a Summary) {
        if !codes.is_incomplete {
            self.codes = codes;
            self.repeated = Some(summary);
        }
    }

    /// Takes all that the reader gives. `whole` is the summary of a first pass. Unless `shown` is
    /// set, the sink gets no items and only hears of the progress.
    pub fn run(
        &mut self,
        mut reader: Reader,
        whole: Option<&Summary>,
        shown: bool,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let mut batch = reader.wait()?;
        let mut begun = false;
        loop {
            if let Some(info) = batch.info {
                self.capture = *info;
            }
            if batch.end.as_ref().is_some_and(Result::is_err) && !begun && batch.events.is_empty() {
                return batch.end.unwrap_or(Ok(()));
            }
            // A stream tells when it started only once its first record has come.
            if !begun
                && (self.capture.records > 0 || !batch.events.is_empty() || batch.end.is_some())
            {
                begun = true;
                self.begin(whole, shown, sink)?;
            }
            while let Some((device, map)) = sink.chosen_map() {
                self.annotator.give_map(device, map);
            }
            if let Some(requests) = batch.unsettled {
                sink.unsettled(requests);
            }
            for event in batch.events {
                self.event(event, &mut |item| if shown { sink.item(item) } else { Ok(()) })?;
            }
            if let Some(end) = batch.end {
                self.pairing = batch.pairing;
                self.annotator.finish();
                self.masker.finish(&mut |item| if shown { sink.item(item) } else { Ok(()) })?;
                end?;
                if self.repeated.is_some() && self.codes.pop().is_some() {
                    return Err(Error::at(
                        self.capture.sources.join(", "),
                        "the capture became shorter while it was read; make a copy, and read that",
                    ));
                }
                return Ok(());
            }
            let next = reader.ready()?;
            let done = self
                .share
                .as_ref()
                .map(|share| share.start + batch.done * (share.end - share.start));
            let waiting = next.is_none() && done.is_none();
            if waiting && shown {
                self.masker.idle(&mut |item| sink.item(item))?;
            }
            sink.pause(&Status { done, waiting, summary: &|| self.summary() })?;
            batch = next.map_or_else(|| reader.wait(), Ok)?;
        }
    }

    fn begin(&mut self, whole: Option<&Summary>, shown: bool, sink: &mut dyn Sink) -> Result<()> {
        let opening = Opening {
            capture: &self.capture,
            first_pass: whole,
            secrets_shown: self.options.show_secrets,
        };
        if shown { sink.begin(&opening) } else { Ok(()) }
    }

    #[inline(always)]
    fn event(&mut self, event: Event, out: &mut impl FnMut(Item) -> Result<()>) -> Result<()> {
        // An item is large, so it is made in one step and then only lent out.
        let mut item = match event {
            Event::Transaction(transaction) => {
                self.transactions += 1;
                let device = self.annotator.observe(&transaction);
                Item::Transaction(Entry {
                    annotated: Annotated { transaction, device },
                    findings: Codes::default(),
                    masks: Default::default(),
                    stored: None,
                })
            }
            Event::Noise(noise) => {
                if noise.kind == NoiseKind::Garbage {
                    self.unexplained_bytes += noise.bytes.len() as u64;
                }
                Item::Noise(NoiseEntry { findings: Codes::default(), noise, mask: Mask::default() })
            }
            Event::Link(event) => {
                if self.repeated.is_none() {
                    self.diagnoser.link_event(&event);
                }
                return Ok(());
            }
        };
        let codes = if self.repeated.is_some() {
            // A file that is still being written may have more items by now than the summary has.
            let Some(codes) = self.codes.pop() else { return Ok(()) };
            codes
        } else {
            let codes = match &item {
                Item::Transaction(entry) => self.diagnoser.transaction(&entry.annotated),
                Item::Noise(entry) => self.diagnoser.noise(&entry.noise),
            };
            self.codes.push(codes);
            codes
        };
        match &mut item {
            Item::Transaction(Entry { findings, .. })
            | Item::Noise(NoiseEntry { findings, .. }) => *findings = codes,
        }
        self.masker.push(item, out)
    }

    /// The summary of everything so far.
    pub fn summary(&self) -> Summary {
        if let Some(summary) = self.repeated {
            return summary.clone();
        }
        let (devices, identities): (Vec<_>, _) = self.annotator.devices().unzip();
        let maps = devices.iter().filter_map(|device| device.map.as_ref());
        let maps = maps.chain(self.annotator.former_maps()).map(|map| MapUsed::from(&**map));
        let mut capture = self.capture.clone();
        capture.notes.extend(self.annotator.notes());
        let mut summary = Summary {
            start: capture.start.iso(),
            duration_s: capture.end.since(capture.start).map(|nanos| in_units(nanos, SECOND)),
            transaction_count: self.transactions,
            unexplained_bytes: self.unexplained_bytes,
            maps: maps.collect::<SortedSet<_>>().into_iter().collect(),
            diagnosis: self.diagnoser.diagnosis(&capture, identities),
            capture,
            ..Summary::default()
        };
        self.masker.mask_summary(&mut summary);
        summary
    }

    /// Whether a second pass would give a better summary, or better items where those count.
    pub fn learnt_late(&self, items_count: bool) -> bool {
        self.annotator.learnt_late()
            || items_count && self.diagnoser.learnt_late()
            || self.masker.learnt_late()
            || !self.pairing.is_empty()
    }

    /// What a second pass should know from its start, and the codes that this one gave.
    pub fn into_first_pass(self) -> (FirstPass, CodeRuns) {
        let learnt = FirstPass {
            devices: self.annotator.first_pass(),
            findings: self.diagnoser.first_pass(),
            secrets: self.masker.first_pass(),
            pairing: self.pairing,
        };
        (learnt, self.codes)
    }
}
