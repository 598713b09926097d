//! From transactions to findings and health figures.

mod code;
mod figures;
mod finding;

pub(crate) use code::{Code, Codes, Severity};
pub(crate) use figures::*;
pub(crate) use finding::*;

use crate::annotate::{Annotated, Identity};
use crate::capture::CaptureInfo;
use crate::transport::{LinkEvent, Noise};

/// What a first pass learnt, so that a second marks each transaction as the findings will.
#[derive(Clone, Debug, Default)]
pub(crate) struct Foresight;

pub(crate) struct Diagnoser;

impl Diagnoser {
    /// `capture` is what is known once the first records are read; `baud` is the user's word.
    pub fn new(_capture: &CaptureInfo, _baud: Option<u32>, _foresight: &Foresight) -> Self {
        Self
    }

    pub fn transaction(&mut self, _annotated: &Annotated) -> Codes {
        Codes::default()
    }

    pub fn noise(&mut self, _noise: &Noise) -> Codes {
        Codes::default()
    }

    pub fn link_event(&mut self, _event: &LinkEvent) {}

    /// The verdict on everything so far. It may be asked for again and again during a live run.
    pub fn diagnosis(&self, _capture: &CaptureInfo, devices: Vec<Identity>) -> Diagnosis {
        let devices = devices.into_iter().map(|identity| DeviceFigures { identity, ..Default::default() });
        Diagnosis { devices: devices.collect(), ..Default::default() }
    }

    /// Whether a second pass would mark some transaction differently.
    pub fn learnt_late(&self) -> bool {
        false
    }

    pub fn foresight(&self) -> Foresight {
        Foresight
    }
}
