//! `busglass report`: a summary as text, Markdown or JSON. It decides nothing.

mod content;
mod document;
mod json;
mod markdown;
mod tables;
mod text;
mod verdict;

pub(crate) use json::json;
pub(crate) use verdict::verdict;

use self::content::{Detail, document};
use crate::analysis::Summary;

/// Where a text report goes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Screen {
    pub columns: usize,
    pub lines: usize,
    pub colour: bool,
}

/// Unless `everything`, as much as fits the screen.
pub(crate) fn text(summary: &Summary, everything: bool, screen: Screen) -> String {
    let render = |blocks: &[_]| text::render(blocks, screen.columns, screen.colour);
    if everything {
        return render(&document(summary, Detail::EVERYTHING));
    }
    let mut page = String::new();
    for detail in Detail::SCREENS {
        page = render(&document(summary, detail));
        if page.lines().count() < screen.lines {
            return page;
        }
    }
    // The top has scrolled out of sight.
    page + &render(&[content::verdict_block(summary)])
}

pub(crate) fn markdown(summary: &Summary, everything: bool) -> String {
    markdown::render(&document(summary, if everything { Detail::EVERYTHING } else { Detail::PAGE }))
}
