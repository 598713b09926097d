//! Everything about a capture but its transactions.

use serde::{Deserialize, Serialize};

use crate::capture::CaptureInfo;
use crate::diagnose::Diagnosis;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Summary {
    /// Its notes include those of the later stages.
    pub capture: CaptureInfo,
    /// The time of the first record, where the capture has a calendar.
    pub start: Option<String>,
    pub duration_s: Option<f64>,
    pub transaction_count: u64,
    pub maps: Vec<MapUsed>,
    #[serde(flatten)]
    pub diagnosis: Diagnosis,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct MapUsed {
    pub id: String,
    pub name: String,
    /// `None` for a built-in map.
    pub file: Option<String>,
}
