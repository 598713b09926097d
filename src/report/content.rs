//! What the report says, and in which order: the verdict, the findings, then the figures.

use super::document::{Block, Table};
use super::{tables, verdict};
use crate::analysis::Summary;
use crate::diagnose::Finding;
use crate::text::counted;
use crate::time::{SECOND, span_text};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Detail {
    /// For a terminal: the worst findings in full, and the first rows of each table.
    Screen,
    /// For a bug tracker, which has more room, but not without end.
    Page,
    Everything,
}

impl Detail {
    fn full_findings(self) -> usize {
        [3, 20, usize::MAX][self as usize]
    }

    pub(super) fn rows(self) -> usize {
        [6, 50, usize::MAX][self as usize]
    }
}

pub(super) fn document(summary: &Summary, detail: Detail) -> Vec<Block> {
    let mut blocks =
        vec![Block::Title(title(summary)), Block::Verdict(summary.diagnosis.worst(), verdict(summary))];
    let findings = &summary.diagnosis.findings;
    let (full, rest) = findings.split_at(findings.len().min(detail.full_findings()));
    blocks.extend(full.iter().map(|finding| in_full(finding, detail)));
    let sections = [("Further findings", tables::findings(rest, detail))]
        .into_iter()
        .chain(tables::figures(&summary.diagnosis, detail));
    let mut left_out = Vec::new();
    for (heading, (table, more)) in sections {
        blocks.extend(section(heading, table));
        left_out.extend(
            (more > 0).then(|| format!("{} of {}", counted(more as u64, "row"), heading.to_lowercase())),
        );
    }
    let devices = summary.diagnosis.devices.iter();
    let notes = devices
        .flat_map(|device| device.notes.iter().map(|note| format!("{}: {note}", device.identity.label)));
    // On a terminal, the capture's own notes stand on standard error.
    let mut notes = summary.capture.notes.iter().filter(|_| detail != Detail::Screen).cloned().chain(notes);
    let shown: Vec<_> = notes.by_ref().take(detail.rows() / 2).collect();
    left_out.extend(Some(notes.count() as u64).filter(|&more| more > 0).map(|more| counted(more, "note")));
    blocks.extend(shown.into_iter().map(Block::Note));
    if !left_out.is_empty() {
        blocks.push(Block::Note(format!("Add -v for {}.", left_out.join(", "))));
    }
    if let Some(worst) = findings.first().filter(|finding| !finding.transactions.is_empty()) {
        blocks.push(Block::Note(format!(
            "To see the evidence: busglass list FILE --filter finding={} --around 2",
            worst.code.name()
        )));
    }
    blocks
}

fn section(heading: &'static str, table: Table) -> impl Iterator<Item = Block> {
    (!table.rows.is_empty()).then(|| [Block::Heading(heading), Block::Table(table)]).into_iter().flatten()
}

fn title(summary: &Summary) -> String {
    let capture = &summary.capture;
    let source = match &capture.sources[..] {
        [] => "capture".into(),
        [only] => only.clone(),
        [first, rest @ ..] => format!("{first} and {}", counted(rest.len() as u64, "more file")),
    };
    let duration = summary
        .duration_s
        .filter(|&seconds| seconds > 0.0)
        .map(|seconds| format!(" in {}", span_text((seconds * SECOND as f64) as i64)));
    let start = summary.start.as_deref().and_then(|start| {
        let zone = if start.ends_with('Z') { " UTC" } else { "" };
        Some(format!(" from {}{zone}", start.get(..19)?.replace('T', " ")))
    });
    let transactions = counted(summary.transaction_count, "transaction");
    format!(
        "{source} ({}): {transactions}{}{}",
        capture.format,
        duration.unwrap_or_default(),
        start.unwrap_or_default()
    )
}

fn in_full(finding: &Finding, detail: Detail) -> Block {
    let mut paragraphs = vec![
        (String::new(), finding.message.clone()),
        (format!("Cause ({})", finding.confidence.name()), finding.cause.clone()),
        ("Try".into(), finding.advice.clone()),
    ];
    let most = if detail == Detail::Everything { usize::MAX } else { 4 };
    let numbers = |noun: &str, numbers: &[u64]| {
        let shown: Vec<_> = numbers.iter().take(most).map(u64::to_string).collect();
        let more = if numbers.len() > most || finding.count > numbers.len() as u64 && numbers.len() > 1 {
            ", …"
        } else {
            ""
        };
        (!shown.is_empty())
            .then(|| format!("{noun}{} {}{more}", if shown.len() > 1 { "s" } else { "" }, shown.join(", ")))
    };
    let seen = [
        tables::period(finding),
        numbers("transaction", &finding.transactions),
        numbers("record", &finding.records),
    ];
    let seen: Vec<_> = seen.into_iter().flatten().collect();
    if !seen.is_empty() {
        paragraphs.push(("Seen".into(), seen.join("; ")));
    }
    Block::Finding {
        severity: finding.severity,
        headline: format!("{} on {}", finding.code.name(), finding.subject),
        paragraphs,
    }
}
