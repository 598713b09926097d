//! `busglass report`: a summary as text, Markdown or JSON. It decides nothing.

mod content;
mod document;
mod json;
mod markdown;
mod tables;
mod text;
mod verdict;

pub(crate) use content::Detail;
pub(crate) use json::json;
pub(crate) use verdict::verdict;

use crate::analysis::Summary;

/// For a terminal that is `width` columns wide.
pub(crate) fn text(summary: &Summary, detail: Detail, width: usize, colour: bool) -> String {
    text::render(&content::document(summary, detail), width, colour)
}

pub(crate) fn markdown(summary: &Summary, detail: Detail) -> String {
    markdown::render(&content::document(summary, detail))
}
