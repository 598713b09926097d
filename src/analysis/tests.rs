//! What happens when a file changes between its two passes, or during the second.

use std::fs;
use std::path::Path;

use super::{Item, Opening, Options, Passes, Sink, Status, Summary};
use crate::capture::Input;
use crate::error::Result;
use crate::map::Library;
use crate::origin::Origin;
use crate::synth::{Connection, Exchange, Network};

/// Far more than the reader has taken in when a pass begins.
const POLLS: u16 = 5_000;

fn polls(count: u16) -> Vec<u8> {
    let mut network = Network::default();
    let mut connection = Connection::new(49_152, 9);
    for poll in 0..count {
        network.exchange(&mut connection, poll + 1, &Exchange::read(3, 0, &[poll]));
    }
    network.pcap()
}

#[derive(Clone, Copy, PartialEq)]
enum When {
    DuringFirstPass,
    DuringSecondPass,
}

/// Gives the file another number of polls, and counts the items.
struct Changer<'a> {
    path: &'a Path,
    change: Option<(When, u16)>,
    items: u64,
}

impl Changer<'_> {
    fn reach(&mut self, now: When) -> Result<()> {
        if let Some((_, count)) = self.change.take_if(|(when, _)| *when == now) {
            // The start stays in place, so that no reader sees an empty file.
            let bytes = polls(count);
            let mut file = fs::File::options().write(true).open(self.path).unwrap();
            std::io::Write::write_all(&mut file, &bytes).unwrap();
            file.set_len(bytes.len() as u64).unwrap();
        }
        Ok(())
    }
}

impl Sink for Changer<'_> {
    fn begin(&mut self, _: &Opening) -> Result<()> {
        self.reach(When::DuringSecondPass)
    }

    fn item(&mut self, _: Item) -> Result<()> {
        self.items += 1;
        Ok(())
    }

    fn pause(&mut self, _: &Status) -> Result<()> {
        self.reach(When::DuringFirstPass)
    }
}

fn run(when: When, count: u16) -> (Result<Summary>, u64) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("growing.pcap");
    fs::write(&path, polls(POLLS)).unwrap();
    let options = Options { sink_needs_other_cores: true, ..Options::new(Library::built_in()) };
    let mut sink = Changer { path: &path, change: Some((when, count)), items: 0 };
    let origin = Origin::open(&[Input::File(path.clone())], &options).unwrap();
    (origin.run(&options, Passes::ItemsFromSecond, &mut sink), sink.items)
}

#[test]
fn the_summary_of_a_growing_file_counts_the_items_that_came_out() {
    for (when, expected) in [(When::DuringFirstPass, 2 * POLLS), (When::DuringSecondPass, POLLS)] {
        let (summary, items) = run(when, 2 * POLLS);
        assert_eq!([summary.unwrap().transaction_count, items], [u64::from(expected); 2]);
    }
}

#[test]
fn a_file_that_shrinks_under_the_second_pass_is_an_error() {
    let error = run(When::DuringSecondPass, POLLS / 2).0.unwrap_err().to_string();
    assert!(error.contains("growing.pcap") && error.contains("became shorter"), "{error}");
}
