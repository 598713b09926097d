//! Serial dumps in text.

use super::evidence::hex_pair;
use super::feed::{Feed, Fill};
use super::{CaptureInfo, CaptureOptions, Position, Record, SerialChunk, Source};
use crate::error::Result;
use crate::time::{Clock, Stamp};

pub(super) struct Sample<'a>(&'a [u8]);

impl<'a> Sample<'a> {
    pub fn new(text: &'a [u8], _is_whole: bool, _is_last: bool) -> Self {
        Self(text)
    }
}

fn parse(line: &[u8], bytes: &mut Vec<u8>) -> Option<Stamp> {
    let (time, hex) = str::from_utf8(line).ok()?.split_once(' ')?;
    let nanos = chrono::DateTime::parse_from_rfc3339(time).ok()?.timestamp_nanos_opt()?;
    *bytes = hex.split_whitespace().map(|pair| hex_pair(pair.as_bytes())).collect::<Option<_>>()?;
    Some(Stamp::new(nanos, Clock::Utc))
}

pub(super) fn recognise(sample: &Sample, _: &CaptureOptions) -> std::result::Result<Option<()>, String> {
    Ok(sample.0.split(|&byte| byte == b'\n').find_map(|line| parse(line, &mut Vec::new())).map(drop))
}

pub(super) fn open(feed: Feed, (): (), _: impl FnOnce() -> Option<Feed>) -> Box<dyn Source> {
    let info = CaptureInfo { resolution_ns: Some(1000), ..CaptureInfo::of_format("hex-log") };
    Box::new(Dump { feed, info, bytes: Vec::new() })
}

struct Dump {
    feed: Feed,
    info: CaptureInfo,
    bytes: Vec<u8>,
}

impl Source for Dump {
    fn next_record(&mut self) -> Result<Option<Record<'_>>> {
        loop {
            let Some(end) = memchr::memchr(b'\n', self.feed.window()) else {
                if self.feed.fill()? == Fill::End {
                    return Ok(None);
                }
                continue;
            };
            let line = self.feed.take(end + 1);
            if let Some(time) = parse(self.feed.taken(line), &mut self.bytes) {
                self.info.count(time);
                let record = self.info.records + self.info.skipped_lines;
                return Ok(Some(SerialChunk::plain(&self.bytes).at(Position { record, file: 0, time })));
            }
            self.info.skipped_lines += 1;
        }
    }

    fn info(&self) -> CaptureInfo {
        self.feed.describe(self.info.clone())
    }

    fn progress(&self) -> (u64, Option<u64>) {
        self.feed.progress()
    }
}
