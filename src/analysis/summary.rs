//! Everything about a capture but its transactions. The report shows it, and an export ends in it.

use serde::{Deserialize, Serialize};

use crate::capture::CaptureInfo;
use crate::diagnose::Diagnosis;
use crate::map::Map;
use crate::text::printable;
use crate::transport::Endpoints;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Summary {
    /// Its notes include those of the later stages.
    pub capture: CaptureInfo,
    /// The time of the first record, where the capture has a calendar.
    pub start: Option<String>,
    pub duration_s: Option<f64>,
    pub transaction_count: u64,
    /// Bytes on a link that belong to no frame, and are no glitch or echo either.
    pub unexplained_bytes: u64,
    pub maps: Vec<MapUsed>,
    pub secrets_shown: bool,
    /// The filters that chose the transactions. The rest of the summary is of the whole capture.
    pub filters: Vec<FilterUsed>,
    pub redaction: Option<Redaction>,
    /// The reader of exports fills it in.
    #[serde(flatten, skip_deserializing)]
    pub diagnosis: Diagnosis,
}

/// A map that some device has.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct MapUsed {
    pub id: String,
    pub name: String,
    /// `None` for a built-in map.
    pub file: Option<String>,
}

impl From<&Map> for MapUsed {
    fn from(map: &Map) -> Self {
        let file = map.source.path.as_ref().map(|_| printable(&map.source.name).into());
        Self { id: map.id.clone(), name: map.name.clone(), file }
    }
}

/// The options `--filter` and `--around` as they were given.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct FilterUsed {
    /// `None` where it was redacted.
    pub expression: Option<String>,
    pub around: usize,
}

/// What `--redact` replaced, by the number of distinct values.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Redaction {
    pub ip_addresses: u64,
    pub serial_numbers: u64,
    pub names: u64,
    pub identification_strings: u64,
    pub paths: u64,
    /// The labels of the devices whose registers could not be judged, for lack of a map.
    pub unjudged_devices: Vec<String>,
    /// The same in a sentence.
    pub note: String,
}

/// The ends of the link with this name, such as `serial 2` or `10.0.0.1 > 10.0.0.9:502`.
pub(crate) fn parse_link_name(name: &str) -> Option<Endpoints> {
    if let Some((client, server)) = name.split_once(" > ") {
        let client = client.parse().ok()?;
        return Some(Endpoints::Network { client, server: server.parse().ok()? });
    }
    let line = match name.strip_prefix("serial")? {
        "" => 0,
        number => number.trim_start().parse::<u16>().ok()?.checked_sub(1)?,
    };
    Some(Endpoints::Serial { line })
}
