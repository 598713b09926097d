//! Any text either parses as a filter, or gives an error that points into it. A filter and its
//! negation never match the same item.

use std::sync::LazyLock;

use crate::analysis::{Item, Options, Passes};
use crate::capture::Input;
use crate::filter::Filter;
use crate::map::Library;
use crate::origin::Origin;

static PLANT: LazyLock<(Options, Vec<Item>)> = LazyLock::new(|| {
    let options = Options::new(Library::built_in());
    let input = Input::Memory {
        name: "plant".into(),
        bytes: include_bytes!("../../fixtures/plant.log")[..].into(),
    };
    let mut items = Vec::new();
    Origin::open(&[input], &options)
        .unwrap()
        .run(&options, Passes::ItemsFromSecond, &mut items)
        .unwrap();
    (options, items.into_iter().step_by(6).collect())
});

/// The input is a filter expression.
pub fn check(input: &[u8]) {
    let expression = String::from_utf8_lossy(input);
    let (options, items) = &*PLANT;
    let maps = &options.library.maps()[3..];
    match Filter::parse(&expression, maps) {
        Err(mistake) => {
            assert!(expression.get(mistake.span.clone()).is_some(), "{mistake:?} points outside");
            assert!(
                !mistake
                    .pointed_at(&expression)
                    .contains(|letter: char| letter.is_control() && letter != '\n')
            );
        }
        Ok(filter) => {
            // The added brackets can exceed a limit, and empty brackets are a mistake.
            let Ok(opposite) = Filter::parse(&format!("not ({expression})"), maps) else { return };
            let start = items[0].position().time;
            assert!(
                items
                    .iter()
                    .all(|item| filter.matches(item, start) != opposite.matches(item, start))
            );
        }
    }
}

#[test]
fn mutated_filters_hold() {
    let seeds = include_str!("../../fixtures/filters.txt").lines().map(str::as_bytes);
    super::check_mutations(check, &seeds.collect::<Vec<_>>(), 40);
}
