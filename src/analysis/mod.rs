//! Runs the stages over a capture, and hands the results to a [`Sink`], which shows them.
//!
//! A device may tell its identity and its settings only after the values that need them. So a file
//! can be read twice, and the second pass then starts with all that the first has learnt.

mod code_runs;
mod coverage;
mod entry;
mod numbering;
mod pass;
mod privacy;
mod reader;
mod summary;
#[cfg(test)]
mod tests;
mod verdict;

use std::sync::Arc;

pub(crate) use entry::{Entry, Item, NoiseEntry, Stored, role_with_values};
pub(crate) use numbering::DeviceNumbers;
pub(crate) use privacy::{Collector, Mask, SecretMasker};
pub(crate) use summary::{FilterUsed, MapUsed, Redaction, Summary, parse_link_name};
pub(crate) use verdict::Verdict;

use self::pass::{FirstPass, Pass};
use self::reader::Reader;
use crate::annotate::{self, Assignments};
use crate::capture::{self, CaptureInfo, CaptureOptions, Input, Source};
use crate::error::Result;
use crate::map::{Library, Map};
use crate::pairing::{Pairer, Unsettled};

/// A first pass that shows nothing takes about this share of the time of both passes.
const FIRST_PASS_SHARE: f64 = 0.3;

/// What the user chose for a run.
#[derive(Clone, Debug)]
pub(crate) struct Options {
    pub capture: CaptureOptions,
    pub library: Library,
    pub assignments: Assignments,
    /// The serial line's speed, where the user gives it.
    pub baud: Option<u32>,
    pub show_secrets: bool,
    /// A second pass never repeats the findings of the first. Tests compare the two ways.
    pub diagnoses_twice: bool,
    /// The sink's threads keep the other cores busy, so a second pass starts no thread to read.
    pub sink_needs_other_cores: bool,
}

impl Options {
    /// The defaults, with these maps.
    pub fn new(library: Library) -> Self {
        Self {
            capture: CaptureOptions::default(),
            library,
            assignments: Assignments::default(),
            baud: None,
            show_secrets: false,
            diagnoses_twice: false,
            sink_needs_other_cores: false,
        }
    }

    /// Every map that a device might get.
    pub fn maps(&self) -> Vec<Arc<Map>> {
        self.library.maps().iter().chain(self.assignments.maps()).cloned().collect()
    }
}

/// An open capture.
pub(crate) struct Capture {
    pub source: Box<dyn Source>,
    /// What to open for a second pass; `None` for a pipe or a live tap.
    pub again: Option<Vec<Input>>,
}

/// Which passes over a file a sink gets its items from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Passes {
    /// The sink cannot take its output back, so it gets only the items of the second pass.
    ItemsFromSecond,
    /// The sink gets the first pass, and begins again if a second would give better items.
    ItemsFromFirst,
    /// Only the summary counts. A second pass improves that less often than it does the items.
    SummaryOnly,
}

/// What is known when the items begin.
pub(crate) struct Opening<'a> {
    pub capture: &'a CaptureInfo,
    /// The result of the first pass, if this is the second.
    pub first_pass: Option<&'a Summary>,
    pub secrets_shown: bool,
}

impl Opening<'_> {
    /// The facts of the whole file after a first pass, and otherwise those of its start.
    pub fn whole_capture(&self) -> &CaptureInfo {
        self.first_pass.map_or(self.capture, |first_pass| &first_pass.capture)
    }
}

/// How far the work has come.
pub(crate) struct Status<'a> {
    /// From 0 to 1 over the passes that are certain to come; `None` for a pipe or a live tap.
    pub done: Option<f64>,
    /// Nothing more is at hand, so output should be flushed.
    pub waiting: bool,
    /// Works out the summary so far, which takes a moment.
    pub summary: &'a dyn Fn() -> Summary,
}

/// Receives the results. An error from it ends the run.
pub(crate) trait Sink {
    /// Is called before the first item, even where there is none. A second call starts another
    /// pass, and the sink must then forget the items that it has.
    fn begin(&mut self, _opening: &Opening) -> Result<()> {
        Ok(())
    }

    /// Takes the next item, in the order of first bytes.
    fn item(&mut self, item: Item) -> Result<()>;

    /// Takes the newest requests of a stream that are no items yet. They replace the earlier ones.
    fn unsettled(&mut self, _requests: Vec<Unsettled>) {}

    /// A map that the user has chosen meanwhile, for the device with this index.
    fn chosen_map(&mut self) -> Option<(u32, Arc<Map>)> {
        None
    }

    /// Is called every few hundred items of any pass, and whenever a stream is quiet.
    fn pause(&mut self, _status: &Status) -> Result<()> {
        Ok(())
    }
}

/// The sink of a caller that wants only the summary.
impl Sink for () {
    fn item(&mut self, _item: Item) -> Result<()> {
        Ok(())
    }
}

/// Gives the sink every item, and returns the summary.
pub(crate) fn run(
    capture: Capture,
    options: &Options,
    passes: Passes,
    sink: &mut dyn Sink,
) -> Result<Summary> {
    let silent = passes == Passes::ItemsFromSecond && capture.again.is_some();
    let wants_items = passes != Passes::SummaryOnly;
    let nothing = FirstPass::default();
    let first_share = 0.0..if silent { FIRST_PASS_SHARE } else { 1.0 };
    let (_, size) = capture.source.progress();
    // The reader starts first, and gets ahead while the pass compiles the built-in maps.
    let reader = Reader::start(capture.source, Pairer::new(), capture.again.is_none())?;
    let mut first = Pass::new(options, &nothing, capture.again.as_ref().map(|_| first_share));
    first.run(reader, None, wants_items && !silent, sink)?;
    let summary = first.summary();
    let Some(inputs) = capture.again else { return Ok(summary) };
    let learnt_late = first.learnt_late(wants_items);
    if !silent && !learnt_late {
        return Ok(summary);
    }
    let (first_pass, codes) = first.into_first_pass();
    let second_share = if silent { FIRST_PASS_SHARE } else { 0.0 }..1.0;
    let source = capture::open(&inputs, &options.capture)?;
    let is_unchanged = source.progress().1 == size;
    let pairer = Pairer::knowing(&first_pass.pairing);
    let reader = if options.sink_needs_other_cores {
        Reader::on_demand(source, pairer)
    } else {
        Reader::start(source, pairer, false)?
    };
    let mut second = Pass::new(options, &first_pass, Some(second_share));
    if !learnt_late && is_unchanged && !options.diagnoses_twice {
        second.repeat(codes, &summary);
    }
    second.run(reader, Some(&summary), wants_items, sink)?;
    Ok(second.summary())
}

/// The text of a site file with what the capture shows of its devices.
pub(crate) fn site(
    capture: Capture,
    options: &Options,
    sink: &mut dyn Sink,
) -> Result<(String, Summary)> {
    let nothing = FirstPass::default();
    let reader = Reader::start(capture.source, Pairer::new(), capture.again.is_none())?;
    let mut pass = Pass::new(options, &nothing, capture.again.map(|_| 0.0..1.0));
    pass.run(reader, None, false, sink)?;
    Ok((annotate::write_site(&pass.annotator, &options.library), pass.summary()))
}
