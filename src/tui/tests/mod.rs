//! Drives the state and the drawing together, without a terminal.

mod behaviour;
mod live;
mod panic;
mod random_input;
mod store;
mod views;

use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use crossterm::event::{Event, KeyCode, KeyModifiers, MouseButton, MouseEvent, MouseEventKind};
use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;
use ratatui::style::Modifier;
use ratatui::symbols::Marker;

use super::draw::{Palette, Renderer};
use super::state::{App, Phase, Session};
use crate::analysis::Options;
use crate::capture::Input;
use crate::map::Library;
use crate::origin::Origin;
use crate::synth::{Bus, Exchange};

const FOREVER: Duration = Duration::from_secs(3600);

fn fixture(name: &str) -> Input {
    Input::File(Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(name))
}

fn dump(bus: &Bus) -> Input {
    Input::Memory { name: "dump.log".into(), bytes: bus.log().into_bytes().into() }
}

/// Unit 7 is asked so many times for a register that holds the number of the poll.
fn counting(polls: u16) -> Bus {
    let mut bus = Bus::default();
    for poll in 0..polls {
        bus.exchange(7, &Exchange::read(3, 0x10, &[poll, 5]));
    }
    bus
}

fn options() -> Options {
    static LIBRARY: LazyLock<Library> = LazyLock::new(Library::built_in);
    Options::new(LIBRARY.clone())
}

struct Harness {
    app: App,
    renderer: Renderer,
    terminal: Terminal<TestBackend>,
}

impl Harness {
    fn open(input: Input) -> Self {
        Self::start(vec![input.clone()], input)
    }

    /// As if the capture had come through a pipe.
    fn pipe(input: Input) -> Self {
        Self::start(Vec::new(), input)
    }

    fn start(again: Vec<Input>, input: Input) -> Self {
        let options = options();
        let session =
            Session::start(Origin::open(&[input], &options).unwrap(), again, options).unwrap();
        session.wait(FOREVER);
        Self::of(session)
    }

    fn of(session: Session) -> Self {
        let renderer = Renderer::new(Palette { colour: true, marker: Marker::Braille });
        let mut harness = Self {
            app: App::new(session),
            renderer,
            terminal: Terminal::new(TestBackend::new(80, 24)).unwrap(),
        };
        harness.settle();
        harness
    }

    fn resize(&mut self, columns: u16, lines: u16) -> &mut Self {
        self.terminal.backend_mut().resize(columns, lines);
        self.settle()
    }

    /// Finishes all work in the smallest slices, and draws.
    fn settle(&mut self) -> &mut Self {
        if self.app.session.phase != Phase::Live {
            self.app.session.wait(FOREVER);
        }
        self.app.catch_up();
        while !self.app.work(Duration::ZERO) {}
        self.draw()
    }

    fn draw(&mut self) -> &mut Self {
        self.terminal.draw(|frame| self.renderer.draw(frame, &self.app)).unwrap();
        self
    }

    fn event(&mut self, event: Event) -> &mut Self {
        self.app.handle(&event, &self.renderer.geometry);
        self.settle()
    }

    fn key(&mut self, code: KeyCode) -> &mut Self {
        self.event(Event::Key(code.into()))
    }

    /// `\n` is Enter, and `\x1b` Esc.
    fn keys(&mut self, keys: &str) -> &mut Self {
        for key in keys.chars() {
            self.key(match key {
                '\n' => KeyCode::Enter,
                '\t' => KeyCode::Tab,
                '\x1b' => KeyCode::Esc,
                letter => KeyCode::Char(letter),
            });
        }
        self
    }

    /// At the first place where the screen shows `text`.
    #[track_caller]
    fn mouse(&mut self, kind: MouseEventKind, text: &str) -> &mut Self {
        let screen = self.shows(text).screen();
        let place =
            |(row, line): (u16, &str)| Some((line[..line.find(text)?].chars().count() as u16, row));
        let (column, row) = (0..).zip(screen.lines()).find_map(place).unwrap();
        self.event(Event::Mouse(MouseEvent { kind, column, row, modifiers: KeyModifiers::NONE }))
    }

    #[track_caller]
    fn click(&mut self, text: &str) -> &mut Self {
        self.mouse(MouseEventKind::Down(MouseButton::Left), text)
    }

    fn buffer(&self) -> &Buffer {
        self.terminal.backend().buffer()
    }

    fn screen(&self) -> String {
        let lines = self.buffer().content.chunks(self.buffer().area.width.into());
        lines
            .map(|line| {
                line.iter().map(|cell| cell.symbol()).collect::<String>().trim_end().to_owned()
                    + "\n"
            })
            .collect()
    }

    /// The bytes that are lit, on a narrow screen.
    fn highlighted(&self) -> String {
        let heading = self.screen().lines().position(|line| line.contains(" Bytes ")).unwrap();
        let lines = self.buffer().content.chunks(80).take(22).skip(heading + 1);
        let highlighted = lines.flatten().filter(|cell| cell.modifier.contains(Modifier::REVERSED));
        highlighted.map(|cell| cell.symbol()).collect()
    }

    #[track_caller]
    fn shows(&mut self, text: &str) -> &mut Self {
        assert!(self.screen().contains(text), "no `{text}` on\n{}", self.screen());
        self
    }

    #[track_caller]
    fn lacks(&mut self, text: &str) -> &mut Self {
        assert!(!self.screen().contains(text), "`{text}` is on\n{}", self.screen());
        self
    }
}
