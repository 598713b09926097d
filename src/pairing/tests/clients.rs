//! The timeouts of TCP clients, and answers that reach the wrong connection.

use super::Results;
use super::network::{after_start, on_port, read, request, response};
use crate::pairing::Marks;
use crate::synth::Side::{Client, Server};
use crate::synth::{ACK, Connection, Exchange, FIN, Network, mbap};
use crate::time::MILLISECOND;
use crate::transport::Frame;

#[test]
fn an_answer_after_the_next_request_is_late_although_the_server_is_always_slow() {
    let results = after_start(|network, connection| {
        network.send(connection, Client, &request(2, 0)).wait_ms(350.0);
        network.send(connection, Server, &response(2, 0));
        network.send(connection, Client, &request(3, 0)).wait_ms(400.0);
        network.send(connection, Client, &request(4, 100)).wait_ms(60.0);
        network.send(connection, Server, &response(3, 0)).wait_ms(100.0);
        network.send(connection, Server, &response(4, 100));
    });
    assert_eq!(results.summary(), "ok, ok, ok LATE, ok");
}

#[test]
fn tries_under_one_id_never_get_the_answer_to_a_request_between_them() {
    let requests = [(2, 0), (3, 100)];
    let results = after_start(|network, connection| {
        for _ in 0..2 {
            for (id, address) in requests {
                network.send(connection, Client, &request(id, address));
            }
            network.wait_ms(1000.0);
        }
        for (id, address) in requests.into_iter().cycle().take(4) {
            network.send(connection, Server, &response(id, address)).wait_ms(50.0);
        }
    });
    assert_eq!(results.transactions().count(), 5, "{}", results.summary());
    for transaction in results.transactions() {
        let id = |frame: &Option<Frame>| frame.as_ref().unwrap().transaction_id();
        assert_eq!(id(&transaction.request), id(&transaction.response));
    }
}

#[test]
fn a_gateway_that_is_twenty_requests_behind_does_not_number_its_own_answers() {
    let results = on_port(502, |network, connection| {
        network.connect(connection);
        for id in 1..=40 {
            network.send(connection, Client, &request(id, id)).wait_ms(500.0);
            if id > 20 {
                network.send(connection, Server, &response(id - 20, id - 20));
            }
            network.wait_ms(1000.0);
        }
    });
    let answered: Vec<_> =
        results.transactions().filter(|found| found.response.is_some()).collect();
    assert_eq!(answered.len(), 20);
    for transaction in answered {
        assert_eq!(transaction.marks, Marks::LATE, "{}", results.summary());
    }
}

#[test]
fn the_last_poll_of_a_cycle_is_late_by_the_known_timeout_unless_the_client_was_waiting() {
    let last_poll = |pause: f64| {
        let results = after_start(|network, connection| {
            for id in [2, 3] {
                network.send(connection, Client, &mbap(id, 7, &read(id).request)).wait_ms(300.0);
            }
            network.send(connection, Client, &request(4, 0)).wait_ms(700.0);
            network.send(connection, Server, &response(4, 0)).wait_ms(pause);
            network.exchange(connection, 5, &read(100));
        });
        results.summary().split(", ").nth(3).map(String::from)
    };
    assert_eq!(last_poll(500.0).as_deref(), Some("ok LATE"));
    assert_eq!(last_poll(1.0).as_deref(), Some("ok"));
}

#[test]
fn a_hang_up_shows_the_timeout_and_its_answer_is_not_paired_on_the_next_connection() {
    let results = after_start(|network, connection| {
        network.send(connection, Client, &request(2, 100)).wait_ms(500.0);
        network.packet(connection.packet(Client, FIN | ACK, &[]));
        network.packet(connection.packet(Server, FIN | ACK, &[]));
        let next = &mut Connection { ports: [40_001, 502], ..Connection::new(0, 9) };
        network.connect(next).send(next, Client, &request(3, 200));
        network.send(next, Server, &response(2, 100)).wait_ms(11_000.0);
        network.exchange(next, 4, &read(0));
    });
    assert_eq!(
        results.summary(),
        "ok, no-response CONNECTION_LOST, no-response, no-request LATE, ok"
    );
    let waited = results.transactions().nth(1).and_then(|found| found.waited);
    assert_eq!(waited.map(|nanos| nanos / (10 * MILLISECOND)), Some(50));
}

#[test]
fn a_pipelining_client_has_timed_out_when_it_sends_beyond_its_usual_number_of_requests() {
    let results = after_start(|network, connection| {
        network.send(connection, Client, &[request(2, 0), request(3, 100)].concat()).wait_ms(10.0);
        network.send(connection, Server, &response(3, 100));
        network.send(connection, Client, &request(4, 200)).wait_ms(240.0);
        network.send(connection, Client, &request(5, 300)).wait_ms(5.0);
        network.send(connection, Server, &[response(2, 0), response(4, 200)].concat());
        network.send(connection, Server, &response(5, 300));
    });
    assert_eq!(results.summary(), "ok, ok LATE, ok, ok, ok");
}

/// Two clients ask at once in each round, and `rounds` says where the answers are swapped.
fn two_clients(rounds: &[(bool, [Exchange; 2])], ids: [u16; 2], keeps_ids: bool) -> Results {
    let mut network = Network::default();
    let mut clients = [Connection::new(40_000, 9), Connection::new(40_001, 9)];
    clients.iter_mut().for_each(|client| _ = network.connect(client));
    for (round, (swaps, exchanges)) in (1..).zip(rounds) {
        for own in 0..2 {
            let request = mbap(ids[own] + round, 1, &exchanges[own].request);
            network.send(&mut clients[own], Client, &request);
        }
        network.wait_ms(30.0);
        for own in 0..2 {
            let source = if *swaps { 1 - own } else { own };
            let id = ids[if keeps_ids { source } else { own }] + round;
            network.send(&mut clients[own], Server, &mbap(id, 1, &exchanges[source].response));
        }
        network.wait_ms(1000.0);
    }
    Results::on_network(&network)
}

#[test]
fn answers_that_a_gateway_swaps_between_clients_are_never_paired() {
    let same_size = || [read(0), read(100)];
    let other_sizes = || [read(0), Exchange::read(3, 100, &[100, 1])];
    let with_own_ids = two_clients(&[(true, same_size()), (false, same_size())], [0, 500], true);
    let with_new_ids = two_clients(
        &[(true, other_sizes()), (true, same_size()), (false, other_sizes())],
        [0, 0],
        false,
    );
    for results in [with_own_ids, with_new_ids] {
        assert_eq!(results.summary().matches("no-request MISROUTED").count(), 2);
        let reads = results.transactions().filter_map(|found| found.read());
        let first_values: Vec<_> =
            reads.filter_map(|read| Some((read.address, read.value_at(read.address)?))).collect();
        assert_eq!(first_values, [(0, 0), (100, 100)]);
    }
}

#[test]
fn an_answer_for_a_client_that_has_hung_up_is_not_paired_with_anothers_request() {
    let mut network = Network::default();
    let mut stays = Connection::new(40_000, 9);
    network.connect(&mut stays);
    let asked = [Exchange::read(3, 100, &[100, 1]), Exchange::read(3, 100, &[100, 1]), read(100)];
    for (id, theirs) in (1..).zip(asked) {
        let mut leaves = Connection::new(41_000 + id, 9);
        leaves.hosts[0][3] = 2;
        network.connect(&mut leaves).send(&mut leaves, Client, &mbap(id, 1, &theirs.request));
        network.send(&mut stays, Client, &mbap(id, 1, &read(0).request)).wait_ms(300.0);
        network.close(&mut leaves).wait_ms(30.0);
        network.send(&mut stays, Server, &mbap(id, 1, &theirs.response)).wait_ms(1000.0);
    }
    let results = Results::on_network(&network);
    assert_eq!(results.summary().matches("no-request MISROUTED").count(), 2);
    assert!(
        results.transactions().all(|found| found.request.is_none() || found.response.is_none())
    );
}
