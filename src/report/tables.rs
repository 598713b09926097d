//! The report's tables.

use std::cmp::Reverse;

use super::Detail;
use super::document::Table;
use crate::diagnose::{
    DeviceFigures, Diagnosis, Episode, Extremes, Finding, Health, LinkFigures, Moment, Poll, Write,
};
use crate::map::Level;
use crate::modbus;
use crate::pairing::Outcome;
use crate::text::counted;
use crate::time::{SECOND, span_text};

/// A table, and how many rows it leaves out.
type Excerpt = (Table, usize);

pub(super) fn figures(diagnosis: &Diagnosis, detail: Detail) -> [(&'static str, Excerpt); 8] {
    let devices = &diagnosis.devices;
    let only_in_full = if detail == Detail::Screen { &[] } else { &devices[..] };
    [
        ("Alarms and faults", timeline(devices, detail)),
        ("Links", links(&diagnosis.links, detail)),
        ("Devices", health(devices, detail)),
        ("Identification", identities(only_in_full, detail)),
        ("Polls", polls(devices, detail)),
        ("Other requests", other_requests(devices, detail)),
        ("Writes", writes(devices, detail)),
        ("Readings", readings(devices, detail)),
    ]
}

/// The `most` items that matter most, as rows in the order given.
fn excerpt<T, K: Ord, const N: usize>(
    names: [&'static str; N],
    items: impl IntoIterator<Item = T>,
    most: usize,
    importance: impl Fn(&T) -> K,
    row: impl Fn(T) -> [String; N],
) -> Excerpt {
    let mut items: Vec<_> = items.into_iter().enumerate().collect();
    // A line that says that one row is missing might as well be that row.
    let more = Some(items.len().saturating_sub(most)).filter(|&more| more > 1).unwrap_or(0);
    items.sort_by_key(|(_, item)| Reverse(importance(item)));
    items.truncate(items.len() - more);
    items.sort_by_key(|(place, _)| *place);
    (Table::new(names, items.into_iter().map(|(_, item)| row(item)).collect()), more)
}

fn of_each<'a, T>(
    devices: &'a [DeviceFigures],
    list: fn(&DeviceFigures) -> &Vec<T>,
) -> Vec<(&'a str, &'a T)> {
    devices
        .iter()
        .flat_map(|device| list(device).iter().map(|item| (device.identity.label.as_str(), item)))
        .collect()
}

fn span(first: &Moment, last: &Moment) -> String {
    let (first, last) = (first.text(), last.text());
    if first == last { first } else { format!("{first} to {last}") }
}

pub(super) fn period(finding: &Finding) -> Option<String> {
    Some(span(finding.first.as_ref()?, finding.last.as_ref()?))
}

pub(super) fn findings(findings: &[Finding], detail: Detail) -> Excerpt {
    let row = |finding: &Finding| {
        [finding.severity.name().into(), finding.code.name().into(), finding.message.clone()]
    };
    excerpt(["Severity", "Finding", "What"], findings, detail.rows(), |_| (), row)
}

fn failure_count(health: &Health) -> u64 {
    health.exceptions.saturating_add(health.timeouts).saturating_add(health.damaged)
}

fn failures(health: &Health) -> String {
    let parts = [
        (health.exceptions, counted(health.exceptions, "exception")),
        (health.timeouts, counted(health.timeouts, "timeout")),
        (health.damaged, format!("{} damaged", health.damaged)),
    ];
    let parts: Vec<_> = parts.into_iter().filter(|(count, _)| *count > 0).map(|(_, text)| text).collect();
    if parts.is_empty() { "none".into() } else { parts.join(", ") }
}

fn latency(health: &Health) -> String {
    let Some(latency) = health.latency_ms else { return String::new() };
    let shown = |ms: f64| format!("{ms:.*}", usize::from(ms < 1.0) + usize::from(ms < 100.0));
    format!("{}/{}/{}", shown(latency.median), shown(latency.p95), shown(latency.max))
}

const LATENCY: &str = ">Median/95%/max ms";

fn links(links: &[LinkFigures], detail: Detail) -> Excerpt {
    let row = |link: &LinkFigures| {
        let health = &link.health;
        let speed = link.baud.map(|baud| format!(" at {baud} baud")).unwrap_or_default();
        let load = link.load_percent.map(|load| {
            if load > 110.0 {
                format!("impossible{speed}")
            } else {
                format!("{:.1}%{speed}", load.min(100.0))
            }
        });
        let noise = if link.noise_bytes > 0 { counted(link.noise_bytes, "byte") } else { String::new() };
        [
            link.name.clone(),
            health.requests.to_string(),
            health.answers.to_string(),
            failures(health),
            latency(health),
            noise,
            load.unwrap_or_default(),
        ]
    };
    let names = ["Link", ">Requests", ">Answers", "Failures", LATENCY, ">Noise", "Load"];
    excerpt(names, links, detail.rows(), |link| (failure_count(&link.health), link.health.requests), row)
}

fn health(devices: &[DeviceFigures], detail: Detail) -> Excerpt {
    let row = |DeviceFigures { identity, health, .. }: &DeviceFigures| {
        let kind = identity.model.as_ref().or(identity.map.as_ref());
        let what = match (kind, &identity.name) {
            (Some(kind), Some(name)) => format!("{kind} \"{name}\""),
            (Some(text), None) | (None, Some(text)) => text.clone(),
            (None, None) if identity.unit == Some(0) && identity.host.is_none() && health.answers == 0 => {
                "broadcast".into()
            }
            (None, None) if identity.candidates.is_empty() => "no map".into(),
            (None, None) => format!("{}?", identity.candidates.join(" or ")),
        };
        [
            identity.label.clone(),
            what,
            health.requests.to_string(),
            health.answers.to_string(),
            failures(health),
            latency(health),
        ]
    };
    let names = ["Device", "Is", ">Requests", ">Answers", "Failures", LATENCY];
    excerpt(
        names,
        devices,
        detail.rows().saturating_mul(2),
        |device| (failure_count(&device.health), device.health.requests),
        row,
    )
}

fn identities(devices: &[DeviceFigures], detail: Detail) -> Excerpt {
    let known =
        devices.iter().map(|device| &device.identity).filter(|identity| !identity.evidence.is_empty());
    excerpt(
        ["Device", "Map", "Firmware", "Serial number", "Evidence"],
        known,
        detail.rows(),
        |_| (),
        |identity| {
            let text = |text: &Option<String>| text.clone().unwrap_or_default();
            [
                identity.label.clone(),
                text(&identity.map),
                text(&identity.firmware),
                text(&identity.serial_number),
                identity.evidence.join("; "),
            ]
        },
    )
}

fn polls(devices: &[DeviceFigures], detail: Detail) -> Excerpt {
    let row = |(label, poll): (&str, &Poll)| {
        let count = if poll.count == 1 { String::new() } else { format!("+{}", poll.count) };
        let verb = if matches!(poll.function, 1..=4 | 23) { "" } else { "write " };
        [
            label.into(),
            poll.function.to_string(),
            format!("{verb}{} 0x{:04X}{count}", poll.table.name(), poll.address),
            poll.block.clone().unwrap_or_default(),
            poll.requests.to_string(),
            if poll.failed > 0 { poll.failed.to_string() } else { String::new() },
            poll.interval_s
                .map(|seconds| span_text((seconds * SECOND as f64).round() as i64))
                .unwrap_or_default(),
        ]
    };
    let names = ["Device", ">Fn", "Registers", "Block", ">Requests", ">Failed", ">Every"];
    excerpt(
        names,
        of_each(devices, |device| &device.polls),
        detail.rows(),
        |(_, poll)| (poll.failed > 0, poll.requests),
        row,
    )
}

fn other_requests(devices: &[DeviceFigures], detail: Detail) -> Excerpt {
    let uses = of_each(devices, |device| &device.other_functions);
    excerpt(
        ["Device", ">Fn", "Name", ">Requests"],
        uses,
        detail.rows(),
        |(_, used)| used.requests,
        |(label, used)| {
            [
                label.into(),
                used.function.to_string(),
                modbus::function_name(used.function).into(),
                used.requests.to_string(),
            ]
        },
    )
}

fn writes(devices: &[DeviceFigures], detail: Detail) -> Excerpt {
    let mut writes = of_each(devices, |device| &device.writes);
    writes.sort_by_key(|(_, write)| write.transaction);
    let row = |(label, write): (&str, &Write)| {
        let result = match write.outcome {
            Outcome::Ok => "confirmed",
            Outcome::Exception => "refused",
            Outcome::NoResponse => "unanswered",
            Outcome::Broadcast => "broadcast",
            _ => "unknown",
        };
        let when = if detail == Detail::Screen { write.at.text() } else { span(&write.at, &write.last) };
        [when, label.into(), write.text.clone(), write.count.to_string(), result.into()]
    };
    excerpt(
        ["When", "Device", "Write", ">Times", "Result"],
        writes,
        detail.rows(),
        |(_, write)| !write.confirmed,
        row,
    )
}

fn timeline(devices: &[DeviceFigures], detail: Detail) -> Excerpt {
    let mut episodes = of_each(devices, |device| &device.timeline);
    episodes.sort_by_key(|(_, episode)| episode.transaction);
    let row = |(label, episode): (&str, &Episode)| {
        [
            episode.from.text(),
            episode.to.as_ref().map_or("still on".into(), Moment::text),
            label.into(),
            if episode.level == Level::Alarm { "alarm" } else { "fault" }.into(),
            episode.text.clone(),
            episode.reading.clone().unwrap_or_default(),
        ]
    };
    let names = ["From", "To", "Device", "Kind", "State", "Began at"];
    excerpt(names, episodes, detail.rows(), |(_, episode)| (episode.to.is_none(), episode.level), row)
}

fn readings(devices: &[DeviceFigures], detail: Detail) -> Excerpt {
    let mut readings = of_each(devices, |device| &device.readings);
    let all = readings.len();
    readings.retain(|(_, reading)| !reading.minor || detail != Detail::Screen);
    let minor = all - readings.len();
    let row = |(label, reading): (&str, &Extremes)| {
        let name = reading
            .point
            .as_ref()
            .map_or_else(|| reading.name.clone(), |point| format!("{} \"{point}\"", reading.name));
        let unit: Vec<_> =
            [&reading.unit, &reading.quantity].into_iter().flatten().map(String::as_str).collect();
        let [last, least, most] = aligned([reading.last, reading.min, reading.max]);
        [label.into(), name, last, least, most, unit.join(" ")]
    };
    let names = ["Device", "Value", ">Last", ">Least", ">Greatest", "Unit"];
    let importance = |(_, reading): &(&str, &Extremes)| {
        (!reading.minor, reading.quantity.is_some(), reading.min != reading.max)
    };
    let (table, more) = excerpt(names, readings, detail.rows(), importance, row);
    (table, more + minor)
}

/// The numbers with equally many decimals, where a few decimals show them all exactly.
fn aligned(numbers: [f64; 3]) -> [String; 3] {
    let shortest = numbers.map(|number| crate::map::Number::Double(number).to_string());
    let decimals = shortest.iter().filter_map(|text| Some(text.split_once('.')?.1.len())).max().unwrap_or(0);
    if decimals > 3 || shortest.iter().any(|text| text.contains('e')) {
        shortest
    } else {
        numbers.map(|number| format!("{number:.decimals$}"))
    }
}
