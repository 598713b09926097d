//! Tests that take synthetic captures through all the stages.

mod causes;
mod devices;
mod dialects;
mod every_code;
mod figures;
mod network_causes;
mod order_before_noise;
mod random;
mod scenarios;
mod serial_causes;

use super::{Code, Codes, DeviceFigures, Finding, Severity};
use crate::analysis::{Item, Opening, Options, Passes, Sink, Summary};
use crate::capture::Input;
use crate::error::Result;
use crate::map::Library;
use crate::origin::Origin;
use crate::phrase::Phrase;
use crate::synth::{Bus, Network};

/// No codes.
const NONE: [&str; 0] = [];

/// A capture, and the map that the user gives with it.
#[derive(Clone)]
struct Sample {
    bytes: Vec<u8>,
    map: Option<String>,
}

impl From<&Bus> for Sample {
    fn from(bus: &Bus) -> Self {
        bus.log().into()
    }
}

impl From<&Network> for Sample {
    fn from(network: &Network) -> Self {
        Self { bytes: network.pcap(), map: None }
    }
}

impl From<String> for Sample {
    fn from(text: String) -> Self {
        Self { bytes: text.into_bytes(), map: None }
    }
}

fn mapped(capture: impl Into<Sample>, map: &str) -> Sample {
    Sample { map: Some(map.into()), ..capture.into() }
}

/// The marks of each item, with the index of those that are transactions.
#[derive(Debug, Default, PartialEq)]
struct Marked(Vec<(Option<u64>, Codes)>);

impl Sink for Marked {
    fn begin(&mut self, _: &Opening) -> Result<()> {
        self.0.clear();
        Ok(())
    }

    fn item(&mut self, item: Item) -> Result<()> {
        let index = if let Item::Transaction(entry) = &item {
            Some(entry.transaction().index)
        } else {
            None
        };
        self.0.push((index, item.findings()));
        Ok(())
    }
}

fn run(sample: &Sample, passes: Passes) -> (Summary, Marked) {
    run_with(sample, passes, false)
}

fn run_with(sample: &Sample, passes: Passes, diagnoses_twice: bool) -> (Summary, Marked) {
    static LIBRARY: std::sync::LazyLock<Library> = std::sync::LazyLock::new(Library::built_in);
    let mut options = Options { diagnoses_twice, ..Options::new(LIBRARY.clone()) };
    sample.map.iter().for_each(|map| options.assignments.add_option(map, &LIBRARY).unwrap());
    let input = Input::Memory { name: "sample".into(), bytes: sample.bytes.as_slice().into() };
    let mut marked = Marked::default();
    let summary =
        Origin::open(&[input], &options).unwrap().run(&options, passes, &mut marked).unwrap();
    (summary, marked)
}

/// Also checks what must hold of any capture: one pass finds what two do, and the marks agree.
#[track_caller]
fn diagnose(sample: impl Into<Sample>) -> Summary {
    let sample = sample.into();
    let (summary, marked) = run_with(&sample, Passes::ItemsFromSecond, true);
    assert_eq!(run(&sample, Passes::ItemsFromSecond).1, marked);
    assert_eq!(run(&sample, Passes::SummaryOnly).0.diagnosis, summary.diagnosis);
    assert_eq!(run(&sample, Passes::ItemsFromFirst).1, marked);
    let findings = &summary.diagnosis.findings;
    assert!(findings.is_sorted_by(|a, b| a.severity >= b.severity));
    for code in marked.0.iter().flat_map(|(_, codes)| codes.iter()) {
        assert!(
            findings.iter().any(|finding| finding.code == code),
            "a mark without a finding: {code:?}"
        );
    }
    for finding in findings {
        let carries = |index| {
            marked.0.iter().any(|(at, codes)| *at == Some(index) && codes.contains(finding.code))
        };
        assert!(finding.transactions.iter().copied().all(carries), "{finding:#?}");
        assert!(
            [&finding.message, &finding.cause, &finding.advice]
                .iter()
                .all(|text| text.text().ends_with('.')),
            "{finding:#?}"
        );
    }
    summary
}

#[track_caller]
fn findings(sample: impl Into<Sample>) -> Vec<Finding> {
    diagnose(sample).diagnosis.findings
}

#[track_caller]
fn codes(sample: impl Into<Sample>) -> Vec<&'static str> {
    findings(sample).iter().map(|finding| finding.code.name()).collect()
}

/// The one finding of a capture.
#[track_caller]
fn only(sample: impl Into<Sample>, code: &str) -> Finding {
    let mut findings = findings(sample);
    assert!(
        findings.len() == 1 && findings[0].code.name() == code,
        "expected only {code:?}: {findings:#?}"
    );
    findings.remove(0)
}

#[track_caller]
fn first_device(sample: impl Into<Sample>) -> DeviceFigures {
    diagnose(sample).diagnosis.devices.remove(0)
}

#[track_caller]
fn assert_says(text: impl Into<Phrase>, words: &str) {
    let text = text.into().text();
    assert!(text.contains(words), "{words:?} is not in {text:?}");
}
