//! A panic gives the terminal back before it says why. The test runs itself in a pseudo-terminal.

#![cfg(unix)]

use std::{env, thread};

use crate::tui::terminal::Terminal;

#[path = "../../../tests/cli/terminal.rs"]
mod pseudo;

const IS_INNER_RUN: &str = "BUSGLASS_TEST_PANIC";

#[test]
fn on_any_thread_leaves_the_message_on_a_restored_terminal() {
    if env::var_os(IS_INNER_RUN).is_some() {
        let terminal = Terminal::take().unwrap();
        assert!(thread::spawn(|| panic!("on purpose")).join().is_err() && !terminal.is_taken());
        // So that only the panic can have restored it.
        return std::mem::forget(terminal);
    }
    let arguments = ["--nocapture", "tui::tests::panic::"];
    let mut command = pseudo::command(env::current_exe().unwrap(), &env::temp_dir(), &arguments);
    command.env(IS_INNER_RUN, "1");
    command.env("RUST_BACKTRACE", "0");
    let mut terminal = pseudo::Terminal::start(command, 100, 40);
    assert_eq!(terminal.finish(), 0);
    assert!(String::from_utf8_lossy(&terminal.output).contains("\x1b[?1049h"));
    assert!(terminal.screen().contents().contains("on purpose"));
    terminal.assert_restored();
}
