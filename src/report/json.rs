//! The report for programs: the export's summary, without its transactions.

use serde::Serialize;

use crate::analysis::Summary;
use crate::diagnose::Severity;

#[derive(Serialize)]
struct Report<'a> {
    schema: u32,
    tool: Tool,
    verdict: String,
    worst: Option<Severity>,
    #[serde(flatten)]
    summary: &'a Summary,
}

#[derive(Serialize)]
struct Tool {
    name: &'static str,
    version: &'static str,
}

pub(crate) fn json(summary: &Summary, out: &mut impl std::io::Write) -> std::io::Result<()> {
    let tool = Tool { name: env!("CARGO_PKG_NAME"), version: env!("CARGO_PKG_VERSION") };
    let report = Report {
        schema: 1,
        tool,
        verdict: super::verdict(summary),
        worst: summary.diagnosis.worst(),
        summary,
    };
    serde_json::to_writer_pretty(&mut *out, &report)?;
    writeln!(out)
}
