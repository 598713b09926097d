//! Everything that the screen shows, and what keys do to it. Nothing here draws.

mod action;
mod charts;
mod devices;
mod dispatch;
mod editor;
mod export;
mod fields;
mod findings;
mod input;
mod prompt;
mod rows;
mod session;

use std::time::Duration;

pub(super) use action::{Action, Geometry, Pane, Tab, Viewport};
pub(super) use devices::MapChoice;
pub(super) use fields::Tree;
pub(super) use findings::{Topic, severity_tone};
pub(super) use prompt::{Prompt, Question};
pub(super) use session::{Phase, Session};

use super::scan::{Deadline, Seek};
use crate::view::Tone;

/// What lies over the view and takes the keys.
pub(super) enum Overlay {
    /// With the lines scrolled away.
    Help(usize),
    Prompt(Prompt),
    Maps(MapChoice),
}

pub(super) struct App {
    pub session: Session,
    pub tab: Tab,
    /// The pane of the tab that has the focus.
    pub pane: Pane,
    pub overlay: Option<Overlay>,
    pub rows: rows::Rows,
    pub findings: findings::Findings,
    pub devices: devices::Devices,
    pub charts: charts::Charts,
    /// The selected row, which all views share. The list may not be showing it.
    moment: usize,
    /// The user has chosen the moment; until then, registers are shown as of the end.
    placed: bool,
    /// The moment keeps to the last row.
    pub following: bool,
    pub seek: Option<Seek>,
    /// Stands in the status line until the next key.
    pub message: Option<(Tone, String)>,
    /// The views that Esc leads back through.
    trail: Vec<(Tab, Pane)>,
    pub exporting: Option<export::Export>,
    /// Of what quitting does to that export.
    was_warned: bool,
    pub wants_redraw: bool,
    pub wants_to_quit: bool,
}

impl App {
    pub fn new(mut session: Session) -> Self {
        session.catch_up();
        Self {
            tab: Tab::Transactions,
            pane: Pane::Rows,
            overlay: None,
            rows: rows::Rows::new(&session.store),
            findings: findings::Findings::default(),
            devices: devices::Devices::default(),
            charts: charts::Charts::new(),
            moment: 0,
            placed: false,
            following: session.phase == Phase::Live,
            seek: None,
            message: None,
            trail: Vec::new(),
            exporting: None,
            was_warned: false,
            wants_redraw: false,
            wants_to_quit: false,
            session,
        }
    }

    /// The pane that the arrow keys move in.
    pub fn focus(&self) -> Pane {
        match self.overlay {
            Some(Overlay::Help(_)) => Pane::Help,
            Some(Overlay::Maps(_)) => Pane::Maps,
            _ => self.pane,
        }
    }

    /// Where Esc leads, if to another view.
    pub fn came_from(&self) -> Option<Tab> {
        self.trail.last().map(|(tab, _)| *tab)
    }

    /// Takes in news from other threads, and says whether there was any.
    pub fn catch_up(&mut self) -> bool {
        let topic = self.topic_key();
        let changed = self.session.catch_up();
        if changed {
            self.find_topic_again(topic);
            self.rows.matches.keep_up(&self.session.store);
        }
        self.hear_from_export() || changed
    }

    /// Works for about this long on what the screen needs, and says whether all of it is done.
    pub fn work(&mut self, span: Duration) -> bool {
        let deadline = &mut Deadline::after(span);
        if !self.session.work(deadline) {
            return false;
        }
        self.rows.matches.keep_up(&self.session.store);
        let sought = self.work_on_seek(deadline);
        let focus = self.moment();
        let shown = match self.tab {
            Tab::Transactions => self.rows.matches.work(&self.session.store, focus, deadline),
            Tab::Findings => true,
            Tab::Devices => self.work_on_registers(deadline),
            Tab::Charts => self.work_on_chart(deadline),
        };
        sought && shown
    }

    /// The selected row, whether or not the list shows it.
    pub fn moment(&self) -> usize {
        let rows = self.session.store.rows();
        let last = rows.end.saturating_sub(1);
        if self.following { last } else { self.moment.clamp(rows.start, last) }
    }

    /// The moment, if the user has chosen one.
    pub fn chosen_moment(&self) -> Option<usize> {
        (self.placed && !self.following).then(|| self.moment())
    }

    fn select(&mut self, row: usize) {
        (self.moment, self.placed, self.following) = (row, true, false);
    }

    fn say(&mut self, tone: Tone, message: impl Into<String>) {
        self.message = Some((tone, message.into()));
    }

    fn show(&mut self, tab: Tab) {
        if tab != self.tab {
            if self.tab == Tab::Transactions && !self.following {
                self.moment = self.cursor().unwrap_or(self.moment);
            }
            (self.tab, self.pane) = (tab, tab.panes()[0]);
            if tab == Tab::Devices {
                self.select_device_of_moment();
            }
        }
    }

    /// Goes to another view in a way that Esc takes back.
    fn visit(&mut self, tab: Tab) {
        if tab != self.tab {
            self.trail.retain(|(earlier, _)| *earlier != self.tab && *earlier != tab);
            self.trail.push((self.tab, self.pane));
            self.show(tab);
        }
    }
}
