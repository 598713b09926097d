//! What keys and clicks do.

use crossterm::event::{Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers, MouseEventKind};

use super::{Harness, counting, dump, fixture};
use crate::capture::Input;
use crate::synth::Side::{Client, Server};
use crate::synth::{ACK, Bus, Connection, Exchange, Network, RST, SYN, mbap, rtu, wide_text};

fn plant() -> Harness {
    Harness::open(fixture("plant.log"))
}

#[test]
fn arrows_pages_ends_and_the_wheel_move_the_cursor() {
    let mut harness = Harness::open(dump(&counting(2500)));
    harness.shows("row 1 of 2,500").keys("jj").key(KeyCode::Up).shows("row 2 of");
    harness
        .key(KeyCode::PageDown)
        .shows("row 9 of")
        .key(KeyCode::End)
        .shows("row 2,500 of")
        .shows("2499 5");
    harness
        .mouse(MouseEventKind::ScrollUp, "2499 5")
        .shows("row 2,497 of")
        .key(KeyCode::Home)
        .shows("row 1 of");
    harness.click("4 5").shows("row 5 of");
}

#[test]
fn the_release_of_a_key_does_nothing_and_alt_gr_types() {
    let mut harness = plant();
    let release = KeyEvent::new_with_kind(KeyCode::Down, KeyModifiers::NONE, KeyEventKind::Release);
    harness.event(Event::Key(release)).shows("row 1 of").keys("fdevice ");
    let tilde = KeyEvent::new(KeyCode::Char('~'), KeyModifiers::CONTROL | KeyModifiers::ALT);
    harness.event(Event::Key(tilde)).shows("> device ~");
}

#[test]
fn a_field_lights_its_bytes_and_a_byte_finds_its_field() {
    let mut harness = plant();
    // 20.9 Vol% with one decimal is 209.
    assert_eq!(harness.keys("/20.9 vol\n").shows("Measured value").highlighted(), "00 d1");
    assert_eq!(
        harness.keys("\ng").key(KeyCode::End).keys("k").shows("►  CRC").highlighted().len(),
        "xx xx".len()
    );
    assert_eq!(harness.click("17 01 00").shows("►  Function").highlighted(), "17");
}

#[test]
fn a_filter_acts_while_it_is_typed_and_esc_takes_it_back() {
    let mut harness = Harness::open(dump(&counting(1500)));
    harness.keys("findex < 12").shows("12 of 1,500 rows").keys("00").shows("1,200 of 1,500 rows");
    harness.keys(" and (").shows("^").shows("1,200 of").keys("\n").shows("Enter keep");
    harness.keys("\x1b").lacks("Filter").shows("row 1 of 1,500");
}

#[test]
fn a_search_goes_on_round_the_end_and_esc_returns_to_its_start() {
    let mut harness = Harness::open(dump(&counting(30)));
    harness.keys("jj/17 5").shows("row 18 of").keys("\x1b").shows("row 3 of");
    harness
        .keys("/9 5\n")
        .shows("row 10 of")
        .keys("nn")
        .shows("row 30 of")
        .keys("n")
        .shows("row 10 of")
        .shows("from the top");
    harness.keys("N").shows("row 30 of").keys("/nowhere").shows("No row here mentions");
}

#[test]
fn keys_jump_to_a_problem_and_to_a_record() {
    let mut bus = counting(1200);
    bus.exchange(7, &Exchange::read(3, 0x99, &[0]).refused(2))
        .exchange(7, &Exchange::read(3, 0x10, &[1, 5]));
    let mut harness = Harness::open(dump(&bus));
    assert_eq!(harness.keys("p").shows("row 1,201 of").shows("►!").highlighted(), "02");
    harness.keys("r2050\n").shows("row 1,025 of").keys("r2048\n").shows("row 1,024 of");
    harness.keys("r9999\n").shows("No row has record 9999").keys("rx\n").shows("^ a record is");
}

#[test]
fn a_finding_leads_to_its_proof_and_back() {
    let mut bus = counting(5);
    for value in 0..6 {
        let Exchange { request, response } = Exchange::read(3, 0x10, &[value, 5]);
        bus.frame(7, &request)
            .wait_ms(1.0)
            .frame(7, &request)
            .wait_ms(20.0)
            .frame(7, &response)
            .wait_ms(30.0);
    }
    let mut harness = Harness::open(dump(&bus));
    let request = crate::synth::hex_text(&rtu(7, &[3, 0, 0x10, 0, 2]), " ").to_lowercase();
    harness.click("why").shows("What to do").click("show the proof").shows("Proof of echo");
    harness.shows(&format!("Request  {request}\nEcho     {request}\n"));
    harness.keys("\x1b").shows("What to do").keys("\x1b").lacks("Proof of").shows("of 17 ");
}

#[test]
fn a_late_answer_is_shown_after_the_request_that_overtook_it() {
    let mut network = Network::default();
    let mut connection = Connection::new(50_000, 9);
    let [first, late, next] =
        [0x0A01, 0x0A02, 0x0A03].map(|signature| Exchange::signed(0, signature, 0x10, &[5]));
    network.exchange(&mut connection, 0, &first);
    for (side, pdu, pause) in [
        (Client, &late.request, 900.0),
        (Client, &next.request, 10.0),
        (Server, &late.response, 2.0),
        (Server, &next.response, 0.0),
    ] {
        network.send(&mut connection, side, &mbap(0, 1, pdu)).wait_ms(pause);
    }
    let mut harness =
        Harness::open(Input::Memory { name: "late.pcap".into(), bytes: network.pcap().into() });
    harness
        .keys("j")
        .shows("next request or hang-up after 900 ms")
        .shows("0a 02\nNext one")
        .shows("0a 03\nResponse");
    assert_eq!(harness.highlighted(), "0a 02");
}

#[test]
fn a_finding_without_rows_names_its_packets() {
    let mut network = Network::default();
    for port in 50_000..50_005 {
        let mut connection = Connection::new(port, 9);
        network
            .packet(connection.packet(Client, SYN, &[]))
            .packet(connection.packet(Server, RST | ACK, &[]))
            .wait_ms(1000.0);
    }
    let mut harness =
        Harness::open(Input::Memory { name: "refused.pcap".into(), bytes: network.pcap().into() });
    harness
        .keys("2\n")
        .shows("connection-refused")
        .shows("at records 2, 4, 6, 8; there are no rows");
}

#[test]
fn registers_are_those_of_the_selected_moment_with_changes_marked() {
    let mut harness = Harness::open(dump(&counting(1500)));
    harness
        .keys("3")
        .shows("as last seen")
        .shows("* 1499 (0x05DB)  was 1498")
        .shows("0x0011    5 (0x0005)\n");
    harness.keys("1r2049\n3").shows("at record 2049").shows("* 1024 (0x0400)  was 1023");
    harness
        .keys("hh")
        .shows("* 1022 ")
        .keys("l")
        .shows("* 1023 ")
        .keys("\n\n")
        .shows("row 1,024 of");
    harness.keys("g3").shows("0x0010    0 (0x0000)  u32").keys("h").shows("no earlier values");
}

/// The firmware register of a TRM22, from which nothing identifies it.
fn unidentified() -> Bus {
    let mut bus = Bus::default();
    for _ in 0..3 {
        bus.exchange(9, &Exchange::read(4, 0x0002, &[209]));
    }
    bus
}

#[test]
fn a_chosen_map_decodes_a_file_and_a_pipe_alike() {
    for mut harness in [Harness::open(dump(&unidentified())), Harness::pipe(dump(&unidentified()))]
    {
        harness
            .lacks("Firmware")
            .keys("j3m")
            .click("gfg-trm22")
            .keys("\n")
            .shows("--map serial/9=gfg-trm22");
        harness.shows("chosen by the user").keys("1").shows("Firmware: 2.09").shows("row 2 of 3");
    }
}

#[test]
fn a_pipe_refuses_a_map_whose_secrets_it_cannot_mask() {
    Harness::pipe(dump(&unidentified()))
        .keys("3m")
        .shows("►gfg-drex")
        .keys("\n")
        .shows("start again with --map");
}

#[test]
fn a_secret_is_masked_in_every_view() {
    let library = super::options().library;
    let map = library.find("gfg-drex", None).unwrap();
    let pin = map.field(*map.secrets.last().unwrap());
    let mut bus = Bus::default();
    bus.exchange(
        1,
        &Exchange::write(pin.address, &vec![0x7A7B; pin.spec.storage.registers.into()]),
    );
    let mut harness = Harness::open(dump(&bus));
    harness.keys("3m").shows("►gfg-drex").keys("\n").shows("(secret)");
    for keys in ["1", "\n", "3", "4"] {
        harness
            .resize(170, 40)
            .keys(keys)
            .lacks("7a")
            .lacks("7A")
            .lacks("31355")
            .lacks("z{")
            .lacks("{z");
    }
    harness.keys("1").shows("xx xx");
}

#[test]
fn control_characters_of_a_device_are_shown() {
    let mut bus = Bus::default();
    bus.exchange(9, &Exchange::read(4, 0x0004, &wide_text("\x1b[2J\x07", 10)));
    Harness::open(dump(&bus))
        .keys("3m")
        .click("gfg-trm22")
        .keys("\n")
        .shows(r"\x1b[2J\x07")
        .keys("1")
        .shows(r"\x1b[2J\x07");
}

#[test]
fn a_chart_leads_to_the_transaction_at_its_peak() {
    let mut bus = Bus::default();
    for poll in 0..2000 {
        bus.exchange(7, &Exchange::read(3, 0x10, &[if poll == 1234 { 900 } else { 100 }]));
    }
    let mut harness = Harness::open(dump(&bus));
    harness.keys("\njjc").shows("unit 7: holding 0x0010").shows("900 │").shows("100 │");
    harness
        .keys(&"l".repeat(43))
        .shows("100 to 900")
        .keys("++")
        .shows("zoomed in")
        .keys("\n")
        .shows("row 1,235 of");
}

#[test]
fn notes_on_the_capture_are_in_view() {
    let Input::File(path) = fixture("detector.pcap") else { unreachable!() };
    let whole = std::fs::read(path).unwrap();
    let mut harness = Harness::open(Input::Memory {
        name: "cut.pcap".into(),
        bytes: whole[..whole.len() - 9].into(),
    });
    let note = harness.app.session.summary.capture.notes.0[0].text();
    harness.keys("2G").shows("note").shows(&note[1..30]);
}

#[test]
fn an_export_replaces_no_file() {
    let taken = tempfile::NamedTempFile::new().unwrap();
    let mut harness = plant();
    harness.keys("e").event(Event::Key(KeyEvent::new(KeyCode::Char('u'), KeyModifiers::CONTROL)));
    harness.keys(taken.path().to_str().unwrap()).keys("\n").shows("exists already");
    assert!(harness.app.exporting.is_none());
}

#[test]
fn the_register_pane_shows_a_guess_with_the_value_of_the_selected_row() {
    let mut bus = Bus::default();
    for volts in [230.1, 229.8, 230.4] {
        bus.exchange(7, &Exchange::read(3, 0x10, &crate::synth::float(volts)));
    }
    let mut harness = Harness::open(dump(&bus));
    harness.keys("3").shows("f32 high-first? 230.4").keys("1j3").shows("f32 high-first? 229.8");
}
