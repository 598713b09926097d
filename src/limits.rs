//! Every limit on what is kept in memory, so that no input can use it up.
//!
//! Each is set well above real use. docs/limits.md says what happens when one is reached, and the
//! test below fails unless that page has a row for every constant here.

// Capture

/// Bytes in a line of a text dump.
pub(crate) const MAX_LINE_BYTES: usize = 4 << 20;
/// Bytes in a packet of a pcap file, or in a block of a pcapng file.
pub(crate) const MAX_BLOCK_BYTES: usize = 16 << 20;
/// Interfaces in a section of a pcapng file.
pub(crate) const MAX_INTERFACES: usize = 4096;
/// IP datagrams whose fragments are being collected, each of up to 64 KiB.
pub(crate) const MAX_FRAGMENTED_DATAGRAMS: usize = 32;
/// Fragments of one IP datagram.
pub(crate) const MAX_FRAGMENTS: usize = 256;
/// Tunnels within one another that are unwrapped.
pub(crate) const MAX_TUNNEL_DEPTH: usize = 8;
/// Reasons for skipping packets that are counted apart.
pub(crate) const MAX_SKIPPED_KINDS: usize = 32;
/// Bytes of one wire that wait in memory to be merged by time. More wait in a temporary file.
pub(crate) const QUEUE_MEMORY_BYTES: usize = 1 << 20;
/// Bytes from which a format is recognised. The sample grows until the format is clear.
pub(crate) const FIRST_SAMPLE_BYTES: usize = 16 << 10;
pub(crate) const MAX_SAMPLE_BYTES: usize = 4 << 20;
pub(crate) const MAX_BINARY_SAMPLE_BYTES: usize = 256 << 10;
/// Bytes of other wires that wait for one wire's burst to end.
pub(crate) const MAX_HELD_BYTES: usize = 1024;
/// Wires that a dump names; further names share the last wire.
pub(crate) const MAX_WIRES: usize = 16;
/// Layers of compression around one file.
pub(crate) const MAX_COMPRESSION_LAYERS: usize = 2;
/// What the zstd program itself accepts without being asked.
pub(crate) const MAX_ZSTD_WINDOW: u64 = 128 << 20;
/// Files that are read as one, and those among them that cover the same moment.
pub(crate) const MAX_FILES: usize = 65_535;
pub(crate) const MAX_OVERLAPPING_FILES: usize = 64;

// Transport and pairing

/// The longest frame that a byte count can announce, a little over the 256 or 260 that are legal.
pub(crate) const MAX_FRAME: usize = 272;
/// The longest Modbus TCP frame that is read when its own fields confirm its length.
pub(crate) const MAX_OVERLONG_FRAME: usize = 8192;
/// A run of noise is handed on in pieces of about this many bytes.
pub(crate) const NOISE_PIECE: usize = 1024;
/// Independent buses in one capture.
pub(crate) const MAX_SERIAL_LINES: usize = 256;
/// Pairs of a client and a server's port.
pub(crate) const MAX_LINKS: usize = 131_072;
/// Beyond this many, the connections that have been quiet longest are forgotten.
pub(crate) const MAX_CONNECTIONS: usize = 4096;
/// Connections that may keep bytes back at one time.
pub(crate) const MAX_WAITING_CONNECTIONS: usize = 1024;
/// What one connection keeps while it waits for a missing segment or to be recognised.
pub(crate) const MAX_STASHED_PACKETS: usize = 64;
pub(crate) const MAX_STASHED_BYTES: usize = 16 * 1024;
/// A sequence number that is further off than this belongs to another connection.
pub(crate) const MAX_SEQUENCE_JUMP: i64 = 1 << 20;
/// Unanswered requests of one connection or line; a set of them fits in a `u128`.
pub(crate) const MAX_PENDING_REQUESTS: usize = 128;
/// Results that wait for an earlier one, so that all come out in order.
pub(crate) const MAX_QUEUED_EVENTS: usize = 16_384;
/// Nanoseconds to wait for more bytes while it is not clear where a frame ends.
pub(crate) const FRAME_TIMEOUT: i64 = 2 * crate::time::SECOND;
/// Nanoseconds to wait for the rest of a frame, or for a lost segment to be sent again.
pub(crate) const STREAM_TIMEOUT: i64 = 15 * crate::time::SECOND;
/// Nanoseconds to wait for an answer on a serial line and on a network, and the most that the wait
/// grows to on a link that has proved slower.
pub(crate) const SERIAL_RESPONSE_TIMEOUT: i64 = 5 * crate::time::SECOND;
pub(crate) const NETWORK_RESPONSE_TIMEOUT: i64 = 10 * crate::time::SECOND;
pub(crate) const MAX_RESPONSE_TIMEOUT: i64 = 120 * crate::time::SECOND;

// Maps and devices

/// Bytes of a map, a site file or a register list.
pub(crate) const MAP_FILE_BYTES: u64 = 8 << 20;
/// Fields of a map once every repeat is written out, and likewise blocks.
pub(crate) const MAP_FIELDS: usize = 100_000;
/// Codes and flags over all lines of a map, with templates written out.
pub(crate) const MAP_TERMS: usize = 500_000;
/// Values and ranges in one list of a condition.
pub(crate) const CONDITION_VALUES: usize = 256;
/// Levels of `repeat` around one field.
pub(crate) const MAP_NESTING: usize = 6;
/// Files that one map includes.
pub(crate) const MAP_INCLUDES: usize = 16;
/// Cases of one field, and likewise the other fields that it refers to.
pub(crate) const FIELD_REFERENCES: usize = 64;
/// Rules in `identify`, over all blocks of a map.
pub(crate) const MAP_IDENTIFY_RULES: usize = 64;
/// Bytes of a name, an id, a unit or a reference in a map.
pub(crate) const MAP_NAME_BYTES: usize = 200;
/// Models in one device's chain.
pub(crate) const CHAIN_MODELS: usize = 256;
/// Repeats of the group that fills a model.
pub(crate) const CHAIN_REPEATS: usize = 64;
/// Different chains of one map that are in use at a time.
pub(crate) const CHAIN_LAYOUTS: usize = 256;
/// Columns of a register list.
pub(crate) const LIST_COLUMNS: usize = 256;
/// Bytes that a workbook unpacks to, and likewise bytes of its cells in memory.
pub(crate) const WORKBOOK_BYTES: usize = 64 << 20;
/// Values of a YAML configuration, with its aliases and included files written out.
pub(crate) const YAML_NODES: usize = 250_000;
/// Levels of lists, maps and included files in a YAML configuration.
pub(crate) const YAML_NESTING: usize = 64;
/// Files that a YAML configuration includes.
pub(crate) const YAML_FILES: usize = 1_024;
/// Passwords and hosts in a YAML configuration, each of which is looked for in every name.
pub(crate) const YAML_SECRETS: usize = 1_024;
/// Devices that are told apart.
pub(crate) const DEVICES: usize = 16_384;
/// Distinct requests that identification keeps a sample of, for one device and for all.
pub(crate) const SAMPLES_PER_DEVICE: usize = 1_024;
pub(crate) const SAMPLES: usize = 16_384;
/// Answers with different statuses that one sample keeps. They count towards `SAMPLES`.
pub(crate) const STATUSES_PER_SAMPLE: usize = 24;
/// Registers of a device's later periods that a second pass can apply to earlier values.
pub(crate) const SETTINGS_OF_LATER_PERIODS: usize = 1_024;
/// Devices at one address whose time a second pass knows beforehand.
pub(crate) const REPLACEMENTS_PER_ADDRESS: usize = 64;

// Diagnosis

/// Links whose figures are kept apart.
pub(crate) const DIAGNOSED_LINKS: usize = 16_384;
/// Kinds of evidence that are counted apart: one for each symptom on each device or link.
pub(crate) const SYMPTOMS: usize = 16_384;
/// Changes of the findings from one item to the next that a first pass keeps for the second.
pub(crate) const CODE_RUNS: usize = 1 << 16;
/// Findings in one report. The worst are kept.
pub(crate) const FINDINGS: usize = 1_000;
/// Transactions, and likewise records, that a finding names.
pub(crate) const EXAMPLES: usize = 20;
/// Failed polls on serial lines whose circumstances are kept: for each symptom, and in all.
pub(crate) const FAILURES_PER_SYMPTOM: usize = 512;
pub(crate) const FAILURES: usize = 16_384;
/// Latencies or poll intervals that are kept one by one, before a histogram takes over.
pub(crate) const EXACT_SPANS: usize = 256;
/// Kinds of request, for one device and for all.
pub(crate) const POLLS_PER_DEVICE: usize = 1_024;
pub(crate) const POLLS: usize = 16_384;
/// Distinct writes that are listed, for one device and for all.
pub(crate) const WRITES_PER_DEVICE: usize = 1_000;
pub(crate) const WRITES: usize = 10_000;
/// Alarms and faults that are listed once they have ended, for one device and for all.
pub(crate) const EPISODES_PER_DEVICE: usize = 1_000;
pub(crate) const EPISODES: usize = 10_000;
/// Different writes whose effect is still open, for each rule that follows such writes.
pub(crate) const PENDING_WRITES: usize = 256;
/// Status fields that are watched, and measured values whose extremes are kept, over all devices.
pub(crate) const WATCHED_FIELDS: usize = 131_072;
pub(crate) const MEASURED_VALUES: usize = 32_768;
/// Units, or quantities, in which one measured value is listed.
pub(crate) const UNITS_PER_VALUE: usize = 8;

// Output

/// Bytes of a filter expression, and levels of brackets and `not` in it.
pub(crate) const FILTER_BYTES: usize = 4096;
pub(crate) const FILTER_NESTING: usize = 64;
/// Neighbours that `--around` takes on each side of a match.
pub(crate) const AROUND: usize = 10_000;
/// Registers whose last values the list keeps, to show what changed.
pub(crate) const COMPARED_REGISTERS: usize = 262_144;
/// Registers, bits and fields in the table of registers, over all devices.
pub(crate) const REGISTER_ROWS: usize = 131_072;
/// Kinds of request whose answers are sampled for guesses, and the registers in all of them.
pub(crate) const SAMPLED_REQUESTS: usize = 8_192;
pub(crate) const SAMPLED_REGISTERS: usize = 131_072;

// The HTML report

/// Bytes of the page. A mail server takes that, and a phone opens it.
pub(crate) const HTML_BYTES: usize = 2_000_000;
/// Findings that are shown in full, devices with a lane, and charts of readings.
pub(crate) const HTML_FINDINGS: usize = 50;
pub(crate) const HTML_LANES: usize = 64;
pub(crate) const HTML_CHARTS: usize = 64;

// Export

/// Bytes that wait in memory for their place in an export; more wait in a temporary file.
pub(crate) const SPOOL_BYTES: usize = 1 << 20;
/// Pieces of secrets that are remembered, so that they are recognised in noise.
pub(crate) const KNOWN_SECRETS: usize = 65_536;
/// Distinct names and serial numbers that `--redact` replaces.
pub(crate) const REDACTED_NAMES: usize = 65_536;
/// Bytes of one transaction in an export that is opened, and bytes of its summary.
pub(crate) const EXPORTED_ITEM_BYTES: usize = 16 << 20;
pub(crate) const EXPORTED_SUMMARY_BYTES: usize = 256 << 20;

// The interactive view

/// Bytes of packed rows that are kept of a file, and of a pipe or a tap.
pub(crate) const FILE_ROW_BYTES: usize = 2 << 30;
pub(crate) const LIVE_ROW_BYTES: usize = 200 << 20;
/// Registers and fields that are listed for one device.
pub(crate) const SHOWN_REGISTERS: usize = 20_000;
/// Entries in the list of charts.
pub(crate) const CHARTS: usize = 20_000;

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use crate::time::{MILLISECOND, SECOND};

    /// Each constant of this file with its value, which may be a product or a shift.
    fn constants() -> BTreeMap<&'static str, i64> {
        let (source, _) = include_str!("limits.rs").split_once("#[cfg(test)]").unwrap();
        let factor = |text: &str| match text.trim().trim_start_matches("crate::time::") {
            "SECOND" => SECOND,
            "MILLISECOND" => MILLISECOND,
            digits => digits.replace('_', "").parse().expect(text),
        };
        let constant = |statement: &'static str| {
            let (name, rest) = statement.split_once(':').unwrap();
            let value = rest.split(['=', ';']).nth(1).unwrap();
            let (product, shift) = value.split_once("<<").unwrap_or((value, "0"));
            (name, product.split('*').map(factor).product::<i64>() << factor(shift))
        };
        source.split("pub(crate) const ").skip(1).map(constant).collect()
    }

    /// The numbers in a table cell, each multiplied by the unit that follows it.
    fn numbers(cell: &str) -> Vec<i64> {
        let words: Vec<_> = cell.split(' ').map(|word| word.replace([',', ';'], "")).collect();
        let unit = |index: usize| match words.get(index).map(String::as_str) {
            Some("KiB") => 1 << 10,
            Some("MiB") => 1 << 20,
            Some("GiB") => 1 << 30,
            Some("ms") => MILLISECOND,
            Some("s") => SECOND,
            _ => 1,
        };
        let number = |index: usize| Some(words[index].parse::<i64>().ok()? * unit(index + 1));
        (0..words.len()).filter_map(number).collect()
    }

    #[test]
    fn the_manual_states_every_limit_with_its_value() {
        let mut undocumented = constants();
        let lines = include_str!("../docs/limits.md").lines();
        for row in lines.filter(|line| line.starts_with("| ") && !line.starts_with("| What |")) {
            let cells: Vec<_> = row.split('|').collect();
            let names = cells[4].split('`').skip(1).step_by(2);
            let values: Option<Vec<_>> = names.map(|name| undocumented.remove(name)).collect();
            assert_eq!(Some(numbers(cells[2])), values, "{row}");
        }
        assert!(undocumented.is_empty(), "docs/limits.md lacks {undocumented:?}");
    }
}
