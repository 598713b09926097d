//! The bytes of the selected row, with those of the selected field lit.

use std::ops::Range;

use ratatui::layout::Rect;
use ratatui::text::Span;

use super::surface::{Cut, Surface};
use super::theme;
use crate::analysis::{Item, Mask};
use crate::modbus::Role;
use crate::pairing::Marks;
use crate::transport::NoiseKind;
use crate::tui::state::{Action, App, Tree};
use crate::view::tie;

const LABEL: usize = 10;
/// How many rows away a request's echo is looked for, and the request that overtook its answer.
const ECHO_REACH: usize = 3;
const LATE_REACH: usize = 64;

pub(super) struct Frame {
    label: &'static str,
    /// `None` for a neighbour that is shown for comparison.
    role: Option<Role>,
    bytes: Vec<u8>,
    mask: Mask,
    /// Underlined: what the lit signature or transaction id is to be compared with.
    compared: Range<usize>,
}

/// In the order of the wire, with the neighbour that proves a finding: a request's echo, or the
/// request that came before a late answer.
pub(super) fn frames(app: &App, tree: &Tree) -> Vec<Frame> {
    let mut frames = own_frames(&tree.item);
    let item = |row| app.session.store.item(row);
    let is_echo = |item: &Item| matches!(item, Item::Noise(entry) if entry.noise.kind == NoiseKind::Echo);
    let is_echoed = |item: &Item| matches!(item, Item::Transaction(entry) if entry.transaction().marks.contains(Marks::ECHOED));
    let first_frame = |item: Item| Some(Frame { role: None, ..own_frames(&item).into_iter().next()? });
    if is_echo(&tree.item) {
        let request = (tree.row.saturating_sub(ECHO_REACH)..tree.row).rev().filter_map(item).find(is_echoed);
        frames.splice(0..0, request.and_then(first_frame));
    } else if is_echoed(&tree.item) {
        let echo = (tree.row + 1..=tree.row + ECHO_REACH).filter_map(item).find(is_echo);
        frames.splice(1..1, echo.and_then(first_frame));
    } else if let Some(next) = overtaking(app, tree).and_then(first_frame) {
        frames.insert(1, Frame { label: "Next one", ..next });
    }
    if let Item::Transaction(entry) = &tree.item
        && let Some([asked, answered]) = tie(entry.transaction())
        && tree.lit() == Some(&(Role::Response, answered))
    {
        frames
            .iter_mut()
            .filter(|frame| frame.role != Some(Role::Response))
            .for_each(|frame| frame.compared = asked.clone());
    }
    frames
}

/// The master's next request, if it came between the selected one and its answer.
fn overtaking(app: &App, tree: &Tree) -> Option<Item> {
    let Item::Transaction(entry) = &tree.item else { return None };
    let late =
        Some(entry.transaction()).filter(|own| own.marks.contains(Marks::LATE) && own.request.is_some())?;
    let answered = late.response.as_ref()?.first.record;
    (tree.row + 1..=tree.row + LATE_REACH).filter_map(|row| app.session.store.item(row)).find(|item| {
        let Item::Transaction(next) = item else { return false };
        let next = next.transaction();
        (next.link.id, next.client_port) == (late.link.id, late.client_port)
            && next.request.as_ref().is_some_and(|request| request.first.record <= answered)
    })
}

fn own_frames(item: &Item) -> Vec<Frame> {
    let frame = |label, role, bytes: &[u8], mask: &Mask| Frame {
        label,
        role: Some(role),
        bytes: bytes.into(),
        mask: mask.clone(),
        compared: 0..0,
    };
    match item {
        Item::Transaction(entry) => {
            let sides = Role::BOTH.into_iter().zip(["Request", "Response"]);
            sides
                .filter_map(|(role, label)| {
                    entry.frame(role).map(|(own, mask)| frame(label, role, own.wire(), mask))
                })
                .collect()
        }
        Item::Noise(entry) => {
            let label = if entry.noise.kind == NoiseKind::Echo { "Echo" } else { "Noise" };
            vec![frame(label, Role::Request, &entry.noise.bytes, &entry.mask)]
        }
    }
}

/// Beside the tree: 16 bytes a line, and on a very wide screen their letters too.
pub(super) fn side_width(screen: u16) -> usize {
    if screen >= 160 { LABEL + 16 * 4 + 2 } else { LABEL + 16 * 3 }
}

/// The bytes of a line, and whether their letters follow.
fn layout(width: u16) -> (usize, bool) {
    match usize::from(width) {
        width if width == side_width(u16::MAX) => (16, true),
        width => ((width.saturating_sub(LABEL - 2) / 3 / 4 * 4).max(4), false),
    }
}

/// With the heading.
pub(super) fn height(frames: &[Frame], width: u16) -> usize {
    1 + frames.iter().map(|frame| frame.bytes.len().div_ceil(layout(width).0)).sum::<usize>().max(3)
}

pub(super) fn draw(surface: &mut Surface, mut area: Rect, frames: &[Frame], tree: &Tree) {
    let mut rule = surface.rule(&mut area, "Bytes", None);
    let (per_line, with_letters) = layout(area.width);
    let lit = |frame: &Frame| {
        tree.lit().filter(|(role, _)| Some(*role) == frame.role).map_or(0..0, |(_, bytes)| bytes.clone())
    };
    let lines: Vec<_> = frames
        .iter()
        .flat_map(|frame| (0..frame.bytes.len()).step_by(per_line).map(move |start| (frame, start)))
        .collect();
    let is_lit =
        |&(frame, start): &(&Frame, usize)| lit(frame).start < start + per_line && start < lit(frame).end;
    let (first, last) =
        (lines.iter().position(is_lit).unwrap_or(0), lines.iter().rposition(is_lit).unwrap_or(0));
    let top = (last + 1).saturating_sub(area.height.into()).min(first);
    if let Some((frame, bytes)) =
        frames.iter().map(|frame| (frame, lit(frame))).find(|(_, bytes)| !bytes.is_empty())
    {
        let which = if bytes.len() == 1 {
            format!("byte {}", bytes.start)
        } else {
            format!("bytes {}-{}", bytes.start, bytes.end - 1)
        };
        surface
            .remark(&mut rule, &format!("{} {which} of {}", frame.label.to_lowercase(), frame.bytes.len()));
    }
    for ((frame, start), mut place) in lines.into_iter().skip(top).zip(area.rows()) {
        let label = match start {
            0 => Span::styled(frame.label, theme::BOLD),
            _ => Span::styled(format!("{start:>8}"), theme::QUIET),
        };
        surface.put(
            place.cut_left(if per_line * 3 + LABEL > area.width.into() { LABEL - 1 } else { LABEL }),
            label,
        );
        let bytes = start..frame.bytes.len().min(start + per_line);
        digits(surface, place.cut_left(per_line * 3 + 1), frame, bytes.clone(), lit(frame));
        if with_letters {
            letters(surface, place, frame, bytes, lit(frame));
        }
    }
}

fn digits(surface: &mut Surface, mut place: Rect, frame: &Frame, bytes: Range<usize>, lit: Range<usize>) {
    let plain = if frame.role.is_some() { theme::PLAIN } else { theme::ACCENT };
    let style = |is_lit| if is_lit { theme::LIT } else { plain };
    for (at, pair) in frame.mask.digits(&frame.bytes).enumerate().take(bytes.end).skip(bytes.start) {
        let cell = place.cut_left(3);
        let pair_style =
            if frame.compared.contains(&at) { plain.patch(theme::FOUND) } else { style(lit.contains(&at)) };
        let joins = lit.contains(&at) && lit.contains(&(at + 1)) && at + 1 < bytes.end;
        surface.put(
            cell,
            Span::styled(String::from_utf8_lossy(&pair), pair_style) + Span::styled(" ", style(joins)),
        );
        frame.role.into_iter().for_each(|role| surface.on_click(cell, Action::PickByte(role, at)));
    }
}

fn letters(surface: &mut Surface, mut place: Rect, frame: &Frame, bytes: Range<usize>, lit: Range<usize>) {
    for at in bytes {
        let is_shown = matches!(frame.bytes[at], b' '..=b'~') && !frame.mask.hides(at..at + 1);
        let letter = if is_shown { char::from(frame.bytes[at]) } else { '·' };
        surface.put(
            place.cut_left(1),
            Span::styled(letter.to_string(), if lit.contains(&at) { theme::LIT } else { theme::QUIET }),
        );
    }
}
