//! Collects all of an export that is neither a transaction nor noise, and makes a summary of it.
//!
//! Each member is checked as it comes, so that an error can name its line.

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::scanner::{Scanner, damaged};
use crate::analysis::Summary;
use crate::diagnose::{Code, Diagnosis};
use crate::error::{Error, Result};
use crate::export::json::model::{HEADER_LINE, Header, List, SCHEMA};
use crate::limits;
use crate::text::printable;
use crate::time::{Clock, SECOND, Stamp};

#[derive(Default)]
pub(super) struct SummaryBuilder {
    members: Map<String, Value>,
    /// It is false for JSON Lines that end before their summary.
    pub is_complete: bool,
    unknown_findings: usize,
    /// The first wrong member and its line. It is reported only at the end, since the key `schema`
    /// may come later and show that the export is newer and not damaged.
    first_mistake: Option<(u64, String)>,
}

impl SummaryBuilder {
    /// Whether a member with this key has come.
    pub fn has(&self, key: &str) -> bool {
        self.members.contains_key(key)
    }

    /// Whether the export is JSON Lines.
    pub fn is_lines(&self) -> bool {
        self.members.get("type").is_some_and(|kind| kind == HEADER_LINE)
    }

    /// Takes a member of the document, the header line or the summary line.
    pub fn insert(&mut self, key: String, mut value: Value, at: &Scanner) -> Result<()> {
        if key == "schema" {
            check_schema(&value, at)?;
        }
        self.check(&key, &mut value, at);
        self.members.insert(key, value);
        Ok(())
    }

    /// Takes a line that belongs to one of the summary's lists.
    pub fn append(&mut self, list: &str, value: Value, at: &Scanner) -> Result<()> {
        let mut alone = json!([value]);
        self.check(list, &mut alone, at);
        match (self.members.entry(list).or_insert(json!([])), alone) {
            (Value::Array(all), Value::Array(new)) => all.extend(new),
            _ => return Err(at.damaged(format!("`{list}` is no list"))),
        }
        Ok(())
    }

    /// Makes a member safe to show, and checks it while its line is known.
    fn check(&mut self, key: &str, value: &mut Value, at: &Scanner) {
        make_printable(value);
        if let Value::Array(findings) = value
            && key == List::FINDINGS.key
        {
            let before = findings.len();
            findings.retain(|finding| {
                finding["code"].as_str().is_none_or(|code| Code::named(code).is_some())
            });
            self.unknown_findings += before - findings.len();
        }
        let mistake = match summary_of(&Map::from_iter([(key.to_owned(), value.clone())])) {
            Ok(part) => {
                has_index_out_of_range(&part).then(|| "a device's index is out of range".to_owned())
            }
            Err(mistake) => Some(mistake.to_string()),
        };
        let placed = mistake.map(|cause| (at.current.line, format!("in `{key}`, {cause}")));
        self.first_mistake = self.first_mistake.take().or(placed);
    }

    /// The summary, or as much of it as a header tells.
    pub fn build(&self, name: &str) -> Result<Summary> {
        if let Some((line, cause)) = &self.first_mistake {
            return Err(damaged(name, *line, cause));
        }
        let mut summary = summary_of(&self.members).map_err(|mistake| damaged(name, 1, mistake))?;
        let header =
            Header::deserialize(&self.members).map_err(|mistake| damaged(name, 1, mistake))?;
        let capture = &mut summary.capture;
        if let Some(preview) = header.preview.filter(|_| !self.is_complete) {
            capture.sources = preview.sources;
            capture.format = preview.format;
        }
        capture.start = match (&summary.start, header.clock) {
            (Some(start), _) => Stamp::parse(start)
                .ok_or_else(|| damaged(name, 1, "`start` is no ISO 8601 time"))?,
            (None, Some(_)) => Stamp::new(0, Clock::Relative),
            (None, None) => Stamp::NONE,
        };
        let duration = (summary.duration_s.unwrap_or(0.0) * SECOND as f64).round() as i64;
        capture.end =
            Stamp { ticks: capture.start.ticks.saturating_add(duration), ..capture.start };
        if self.unknown_findings > 0 {
            let count = crate::text::counted(self.unknown_findings as u64, "finding");
            capture
                .notes
                .push(format!("left out {count} of a kind that only a newer busglass knows"));
        }
        Ok(summary)
    }
}

/// Reads the diagnosis apart from the rest, because a flattened member takes long to compile.
fn summary_of(members: &Map<String, Value>) -> serde_json::Result<Summary> {
    Ok(Summary { diagnosis: Diagnosis::deserialize(members)?, ..Summary::deserialize(members)? })
}

fn make_printable(value: &mut Value) {
    match value {
        Value::String(text) => *text = printable(text).into(),
        Value::Array(items) => items.iter_mut().for_each(make_printable),
        Value::Object(members) => members.values_mut().for_each(make_printable),
        _ => {}
    }
}

fn check_schema(schema: &Value, at: &Scanner) -> Result<()> {
    match schema.as_u64() {
        Some(1..=SCHEMA) => Ok(()),
        Some(newer @ 1..) => Err(Error::at(
            format!("{}:{}", at.name(), at.current.line),
            format!(
                "the export has schema {newer}, and this busglass reads schema {SCHEMA}; \
                install a newer one"
            ),
        )),
        _ => Err(at.damaged("`schema` is no version number")),
    }
}

/// The TUI keeps a table by device index, so a huge index would use up the memory.
fn has_index_out_of_range(summary: &Summary) -> bool {
    let devices = summary.diagnosis.devices.iter().map(|device| device.identity.index);
    let found = summary.diagnosis.findings.iter().filter_map(|finding| finding.device);
    devices.chain(found).any(|index| index as usize > limits::DEVICES)
}
