//! One cause on one device or link, with its evidence. These are the export's types too.

use serde::{Deserialize, Serialize};

use super::{Code, Severity};

/// A place in the capture.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Moment {
    pub record: u64,
    pub time: Option<String>,
    pub offset_s: Option<f64>,
}

/// How sure the evidence makes us of the cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Confidence {
    Possible,
    Likely,
    Certain,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Finding {
    pub code: Code,
    pub severity: Severity,
    /// The device or link for people: `unit 3`, `serial`.
    pub subject: String,
    /// The index of the device, if the finding is about one.
    pub device: Option<u32>,
    /// The name of the link, if the finding is about one.
    pub link: Option<String>,
    pub count: u64,
    /// What happened, in a sentence that names the subject.
    pub message: String,
    pub cause: String,
    pub advice: String,
    pub confidence: Confidence,
    pub first: Option<Moment>,
    pub last: Option<Moment>,
    /// The indexes of the first transactions that show it. All that do carry its code.
    pub transactions: Vec<u64>,
    /// The records of the first noise, packets or bytes that show it.
    pub records: Vec<u64>,
}
