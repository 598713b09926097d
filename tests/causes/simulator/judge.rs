//! Compares the export of one plant with the truth about it.

use serde_json::Value;

use super::plant::{Fault, Plant};

/// A stated time may be off by this share. A count or a unit must be exact.
const TIME_TOLERANCE: f64 = 0.25;

/// How well one plant was diagnosed.
#[derive(Default)]
pub struct Score {
    /// The first finding names a true cause.
    pub is_first_right: bool,
    pub are_all_named: bool,
    pub warnings: usize,
    /// For each warning or error with that confidence, whether its cause is true.
    pub likely: Vec<bool>,
    pub certain: Vec<bool>,
    /// For each figure that a finding states about a true cause, whether it is right.
    pub facts: Vec<bool>,
    pub wrong_pairs_against_evidence: usize,
    /// Wrong pairs that nothing in the capture could have shown to be wrong.
    pub other_wrong_pairs: usize,
    /// All that was wrong, in words.
    pub mistakes: Vec<String>,
}

/// Scores the JSON export of a plant.
pub fn score(plant: &Plant, export: &Value) -> Score {
    let mut score = Score::default();
    let findings = export["findings"].as_array().unwrap();
    let is_loud = |finding: &&Value| finding["severity"] != "info";
    let names = |finding: &Value, fault: &Fault| {
        (is_loud(&finding) || fault.cause.may_be_a_note()) && names(export, finding, fault)
    };
    // Notes have no rank among themselves, so any of them counts where there is no warning.
    let first = findings.iter().find(is_loud);
    score.warnings = findings.iter().filter(is_loud).count();
    score.are_all_named = true;
    for fault in &plant.faults {
        let Some(finding) = findings.iter().find(|finding| names(finding, fault)) else {
            score.are_all_named = false;
            score.mistakes.push(format!("{} is not named", fault.cause.id()));
            continue;
        };
        score.is_first_right |= first.is_none_or(|first| names(first, fault));
        for &(key, truth) in &fault.facts {
            let Some(stated) = finding["facts"][key].as_f64() else { continue };
            let is_time = key.ends_with("_s") || key.ends_with("_ms");
            let is_right =
                (stated - truth).abs() <= if is_time { truth * TIME_TOLERANCE } else { 0.0 };
            score.facts.push(is_right);
            if !is_right {
                score.mistakes.push(format!("{key} is {truth}, not {stated}"));
            }
        }
    }
    if let Some(first) = first.filter(|_| !score.is_first_right) {
        score.mistakes.push(format!("first is {}", summary(export, first)));
    }
    for finding in
        findings.iter().filter(is_loud).filter(|finding| finding["cause_id"] != "unknown")
    {
        let is_true = plant.faults.iter().any(|fault| {
            finding["cause_id"] == fault.cause.id() && blames(export, finding, fault)
                || fault.consequences.iter().any(|cause| finding["cause_id"] == cause.id())
        });
        match finding["confidence"].as_str() {
            Some("likely") => score.likely.push(is_true),
            Some("certain") => score.certain.push(is_true),
            _ => continue,
        }
        if !is_true {
            score.mistakes.push(format!("false {}", summary(export, finding)));
        }
    }
    score_pairs(plant, export, &mut score);
    score
}

fn score_pairs(plant: &Plant, export: &Value, score: &mut Score) {
    for transaction in export["transactions"].as_array().unwrap() {
        let intact = |side: &str| {
            transaction[side]["hex"].as_str().filter(|_| transaction[side]["crc_ok"] != false)
        };
        let Some((request, answer)) = intact("request").zip(intact("response")) else { continue };
        if !plant.pairs.is_wrong(request, answer) {
            continue;
        }
        let ids_differ = transaction["transport"] == "tcp" && request[..4] != answer[..4];
        let (count, what) = match plant.pairs.shows_stray_answers || ids_differ {
            true => (&mut score.wrong_pairs_against_evidence, "wrong pair"),
            false => (&mut score.other_wrong_pairs, "wrong pair without evidence"),
        };
        if *count == 0 {
            score.mistakes.push(format!("{what} in transaction {}", transaction["index"]));
        }
        *count += 1;
    }
}

fn unit_of(export: &Value, finding: &Value) -> Option<u64> {
    export["devices"][finding["device"].as_u64()? as usize]["unit"].as_u64()
}

/// Whether the finding is about the unit that is at fault, if one is.
fn blames(export: &Value, finding: &Value, fault: &Fault) -> bool {
    fault
        .unit
        .is_none_or(|unit| unit_of(export, finding).is_none_or(|blamed| blamed == u64::from(unit)))
}

fn names(export: &Value, finding: &Value, fault: &Fault) -> bool {
    let id = Value::from(fault.cause.id());
    let is_alternative = finding["alternatives"].as_array().is_some_and(|ids| ids.contains(&id));
    (finding["cause_id"] == id || fault.is_ambiguous && is_alternative)
        && blames(export, finding, fault)
}

/// `crc-error as likely line-quality at unit 3`.
fn summary(export: &Value, finding: &Value) -> String {
    let [code, confidence, cause] =
        ["code", "confidence", "cause_id"].map(|key| finding[key].as_str().unwrap_or("none"));
    let unit = unit_of(export, finding).map(|unit| format!(" at unit {unit}"));
    format!("{code} as {confidence} {cause}{}", unit.unwrap_or_default())
}
