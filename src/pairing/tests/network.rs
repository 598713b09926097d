//! The hard cases of TCP and UDP, one by one.

use std::net::SocketAddr;

use super::{Results, micros};
use crate::capture::{Datagram, Payload, Position, Record, Segment, TcpFlags};
use crate::limits::{MAX_CONNECTIONS, MAX_PENDING_REQUESTS, MAX_QUEUED_EVENTS};
use crate::pairing::{Event, MatchedBy, Outcome, Pairer};
use crate::synth::Side::{Client, Server};
use crate::synth::{ACK, Connection, Exchange, FIN, Network, RST, START, SYN, hex, mbap, rtu};
use crate::time::MILLISECOND;
use crate::transport::LinkEventKind::{
    ConnectTimeout, Ended, Gap, LimitReached, Opened, Refused, Retransmission,
};
use crate::transport::{ConnectionEnd, Transport};

pub(super) fn read(address: u16) -> Exchange {
    Exchange::read(3, address, &[address, 1, 2])
}

pub(super) fn request(id: u16, address: u16) -> Vec<u8> {
    mbap(id, 1, &read(address).request)
}

pub(super) fn response(id: u16, address: u16) -> Vec<u8> {
    mbap(id, 1, &read(address).response)
}

/// A connection to this port without a handshake.
pub(super) fn on_port(port: u16, traffic: impl Fn(&mut Network, &mut Connection)) -> Results {
    let mut network = Network::default();
    let mut connection = Connection { ports: [40_000, port], ..Connection::new(0, 9) };
    traffic(&mut network, &mut connection);
    Results::on_network(&network)
}

/// What follows a handshake and one good exchange.
pub(super) fn after_start(traffic: impl Fn(&mut Network, &mut Connection)) -> Results {
    on_port(502, |network, connection| {
        traffic(network.connect(connection).exchange(connection, 1, &read(0)), connection)
    })
}

fn end(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

fn record(number: u64, payload: Payload<'_>) -> Record<'_> {
    Record {
        position: Position { record: number + 1, file: 0, time: micros(START + 100 * number) },
        payload,
    }
}

fn segment(ends: [SocketAddr; 2], sequence: u32, bytes: &[u8], missing: u32) -> Payload<'_> {
    let [source, destination] = ends.map(Into::into);
    Payload::Tcp(Segment {
        source,
        destination,
        sequence,
        acknowledgment: 0,
        flags: TcpFlags::empty(),
        bytes,
        missing,
    })
}

#[test]
fn answers_in_another_order_go_by_their_ids() {
    let results = after_start(|network, connection| {
        network.send(connection, Client, &[request(2, 100), request(3, 200)].concat());
        network.send(connection, Server, &[response(3, 200), response(2, 100)].concat());
    });
    assert_eq!(
        results.good_pairs()[1..],
        [(request(2, 100), response(2, 100)), (request(3, 200), response(3, 200))]
    );
    assert!(results.transactions().all(|found| found.matched_by == Some(MatchedBy::TransactionId)));
}

#[test]
fn a_second_answer_does_not_take_the_next_request() {
    let results = after_start(|network, connection| {
        network.send(connection, Client, &request(2, 100)).send(
            connection,
            Server,
            &response(1, 0),
        );
        network.send(connection, Server, &response(77, 7)).send(
            connection,
            Server,
            &response(2, 100),
        );
    });
    assert_eq!(results.summary(), "ok, ok, no-request DUPLICATE, no-request UNEXPECTED");
    assert_eq!(results.good_pairs()[1], (request(2, 100), response(2, 100)));
}

#[test]
fn a_proven_signature_outweighs_the_id_that_a_gateway_put_on_a_late_answer() {
    let signed = |word| Exchange::signed(0, word, 0x100, &[7]);
    let results = after_start(|network, connection| {
        network.exchange(connection, 2, &signed(50)).exchange(connection, 3, &signed(51));
        network.send(connection, Client, &mbap(4, 1, &signed(52).request)).wait_ms(1000.0);
        network
            .exchange(connection, 5, &Exchange { request: signed(53).request, ..signed(52) })
            .wait_ms(11_000.0)
            .exchange(connection, 6, &read(0));
    });
    assert_eq!(
        results.summary(),
        "ok, ok, ok, ok LATE ID_MISMATCH, no-response RETRY DISPLACED, ok"
    );
}

#[test]
fn answers_to_requests_from_before_the_capture_are_no_fault() {
    let results = on_port(502, |network, connection| {
        network.send(connection, Client, &request(9, 900)).send(
            connection,
            Server,
            &response(8, 800),
        );
        network.send(connection, Client, &request(10, 0)).send(
            connection,
            Server,
            &[response(9, 900), response(10, 0)].concat(),
        );
    });
    assert_eq!(results.summary(), "ok, no-request, ok");
}

#[test]
fn a_keep_alive_is_no_retransmission() {
    let results = after_start(|network, connection| {
        connection.sequence[0] -= 1;
        network.wait_ms(5000.0).send(connection, Client, &[0]).wait_ms(5.0);
        let again = connection.packet(Client, ACK, &request(2, 0));
        network.packet(again.clone()).wait_ms(200.0).packet(again).send(
            connection,
            Server,
            &response(2, 0),
        );
    });
    assert_eq!(
        (results.summary().as_str(), results.link_events()),
        ("ok, ok", vec![Opened, Retransmission { by_server: false }])
    );
}

/// The one event that reports the end of a connection.
#[track_caller]
fn end_of(results: &Results) -> ConnectionEnd {
    match results.link_events()[..] {
        [Opened, Ended(end)] | [Ended(end)] => end,
        ref other => panic!("{other:?}"),
    }
}

#[test]
fn the_ways_a_connection_ends() {
    let who = |end: ConnectionEnd| (end.by_server, end.reset, end.was_served);
    let closed = after_start(|network, connection| {
        _ = network.close(connection).packet(connection.packet(Client, RST, &[]))
    });
    assert_eq!(who(end_of(&closed)), (false, false, true));
    let broken = after_start(|network, connection| {
        network.wait_ms(4000.0).send(connection, Client, &request(2, 0));
        network.packet(connection.packet(Server, RST, &[]));
    });
    assert_eq!(broken.summary(), "ok, no-response CONNECTION_LOST");
    let end = end_of(&broken);
    assert_eq!(who(end), (true, true, true));
    assert_eq!(end.idle_before_request.map(|idle| idle / (1000 * MILLISECOND)), Some(4));
    let half_closed = after_start(|network, connection| {
        network.packet(connection.packet(Client, FIN | ACK, &request(2, 0)));
        network.send(connection, Server, &response(2, 0));
    });
    assert_eq!(half_closed.summary(), "ok, ok");
    let turned_away = on_port(502, |network, connection| {
        _ = network.connect(connection).packet(connection.packet(Server, RST, &[]))
    });
    assert_eq!(who(end_of(&turned_away)), (true, true, false));
}

#[test]
fn a_syn_without_any_answer_is_reported_once_its_answer_is_overdue() {
    let results = on_port(502, |network, connection| {
        let syn = connection.packet(Client, SYN, &[]);
        network.packet(syn.clone()).wait_ms(1000.0).packet(syn.clone()).wait_ms(3000.0).packet(syn);
    });
    assert_eq!(results.link_events(), [ConnectTimeout, ConnectTimeout]);
}

#[test]
fn a_refusal_counts_only_at_the_port_of_modbus() {
    let refused = |port| {
        on_port(port, |network, connection| {
            _ = network.packet(connection.packet(Client, SYN, &[])).packet(connection.packet(
                Server,
                RST | ACK,
                &[],
            ))
        })
        .link_events()
    };
    assert_eq!([refused(502), refused(80)], [vec![Refused], vec![]]);
}

#[test]
fn a_missed_last_answer_is_no_timeout() {
    let results = after_start(|network, connection| {
        network.send(connection, Client, &request(2, 0));
        connection.packet(Server, ACK, &response(2, 0));
        network.send(connection, Client, &[]).close(connection);
    });
    assert_eq!(
        (results.summary().as_str(), results.link_events()[1]),
        ("ok, incomplete", Gap { bytes: 15 })
    );
}

#[test]
fn a_frame_that_stops_short_does_not_swallow_the_next() {
    let results = after_start(|network, connection| {
        network
            .send(connection, Client, &request(2, 0))
            .send(connection, Server, &response(2, 0)[..12])
            .wait_ms(500.0);
        network.exchange(connection, 3, &read(100));
    });
    assert_eq!(results.good_pairs()[1..], [(request(3, 100), response(3, 100))]);
    assert_eq!(results.summary(), "ok, corrupt Truncated, ok");
}

#[test]
fn a_frame_one_byte_over_the_limit_is_a_frame() {
    let long = [&[90][..], &[0x54; 253]].concat();
    let results = after_start(|network, connection| {
        _ = network.exchange(
            connection,
            2,
            &Exchange { request: long.clone(), response: long.clone() },
        )
    });
    assert_eq!(results.summary(), "ok, ok");
}

#[test]
fn the_server_is_found_on_any_port_when_the_first_packet_is_its_own() {
    for port in [1502, 50_000] {
        let results = on_port(port, |network, connection| {
            _ = network.send(connection, Server, &response(1, 0)).exchange(connection, 2, &read(0))
        });
        assert_eq!(
            (results.summary().as_str(), results.servers()[0].port()),
            ("no-request, ok", port)
        );
    }
    let unanswered =
        on_port(1502, |network, connection| _ = network.send(connection, Client, &request(1, 0)));
    assert_eq!(unanswered.summary(), "incomplete");
}

#[test]
fn other_traffic_yields_nothing() {
    let mut random = fastrand::Rng::with_seed(2);
    for port in [80, 502] {
        let results = on_port(port, |network, connection| {
            _ = network
                .connect(connection)
                .send(connection, Client, b"GET / HTTP/1.1\r\n\r\n")
                .send(connection, Server, b"HTTP/1.1 200 OK\r\n\r\n")
                .close(connection)
        });
        assert_eq!(results, Results::default());
    }
    let look_alike = on_port(9000, |network, connection| {
        _ = network.send(connection, Client, &request(1, 0)).send(
            connection,
            Server,
            b"unknown command",
        )
    });
    assert_eq!(look_alike, Results::default());
    let mut network = Network::default();
    let mut connection = Connection { ports: [40_000, 9000], ..Connection::new(0, 9) };
    for _ in 0..3000 {
        let bytes: Vec<u8> = (0..random.usize(1..40))
            .map(|_| if random.bool() { 0 } else { random.u8(..) })
            .collect();
        network.send(&mut connection, if random.bool() { Client } else { Server }, &bytes);
    }
    assert_eq!(Results::on_network(&network), Results::default());
}

#[test]
fn encrypted_modbus_is_named() {
    let hello = [hex("16 0301 0040"), vec![1; 64]].concat();
    for (port, notes) in [(802, 1), (502, 1), (443, 0)] {
        let results = on_port(port, |network, connection| {
            _ = network.connect(connection).send(connection, Client, &hello)
        });
        assert_eq!(
            (
                results.events.len(),
                results.notes.iter().filter(|note| note.contains("encrypted")).count()
            ),
            (0, notes)
        );
    }
}

#[test]
fn datagrams_carry_mbap_or_rtu_frames() {
    let client = end("[2001:db8::1]:40000");
    let server = end("[2001:db8::9]:6000");
    for frames in
        [[request(1, 0), response(1, 0)], [rtu(1, &read(0).request), rtu(1, &read(0).response)]]
    {
        let datagram = |source: SocketAddr, destination: SocketAddr, bytes| {
            let [source, destination] = [source, destination].map(Into::into);
            Payload::Udp(Datagram { source, destination, bytes, missing: 0 })
        };
        let results = Results::of([
            record(0, datagram(client, server, &frames[0])),
            record(1, datagram(server, client, &frames[1])),
        ]);
        assert_eq!((results.summary().as_str(), results.servers()), ("ok", vec![server]));
        assert!(results.transactions().all(|found| found.transport == Transport::Udp));
    }
}

#[test]
fn a_short_snap_length_leaves_transactions_incomplete() {
    let client = end("192.0.2.1:40000");
    let server = end("192.0.2.9:502");
    let frames = [request(0, 0), response(0, 0)];
    let summary = |snap: usize| {
        let records = (0..4).map(|n| {
            let frame = &frames[n % 2];
            let ends = [[client, server], [server, client]][n % 2];
            let kept = snap.min(frame.len());
            record(
                n as u64,
                segment(
                    ends,
                    (n / 2 * frame.len()) as u32,
                    &frame[..kept],
                    (frame.len() - kept) as u32,
                ),
            )
        });
        let results = Results::of(records);
        assert!(
            results.transactions().all(|found| found.outcome == Outcome::Incomplete),
            "{}",
            results.summary()
        );
        results.transactions().count()
    };
    assert_eq!([summary(12), summary(10)], [2, 2]);
}

#[test]
fn too_many_unanswered_requests_are_a_limit_and_no_timeout() {
    let requests: Vec<u8> =
        (0..=MAX_PENDING_REQUESTS as u16).flat_map(|id| request(id + 2, 0)).collect();
    let results =
        after_start(|network, connection| _ = network.send(connection, Client, &requests));
    assert!(results.transactions().skip(1).all(|found| found.outcome == Outcome::Incomplete));
    assert!(
        matches!(results.link_events()[..], [Opened, LimitReached(_)]) && results.notes.len() == 1
    );
}

#[test]
fn a_silent_link_and_many_connections_hold_up_a_bounded_number_of_results() {
    let mut pairer = Pairer::new();
    let mut records = Vec::new();
    let server = end("192.0.2.9:502");
    let frames = [request(1, 0), response(1, 0)];
    let mut out = |event| {
        if let Event::Transaction(found) = event {
            records.push(found.position().record)
        }
    };
    pairer.push(&record(0, segment([end("192.0.2.2:1"), server], 0, &frames[0], 0)), &mut out);
    let count = MAX_QUEUED_EVENTS.max(2 * MAX_CONNECTIONS) as u64 + 10;
    for n in 1..=count {
        let client = SocketAddr::from(([192, 0, 2, 1], 1000 + n as u16));
        pairer.push(&record(2 * n, segment([client, server], 0, &frames[0], 0)), &mut out);
        pairer.push(&record(2 * n + 1, segment([server, client], 0, &frames[1], 0)), &mut out);
    }
    assert!(records.len() as u64 == count + 1 && records.is_sorted());
    assert_eq!(pairer.notes().len(), 1);
}
