//! TCP segments in any order give the frames of their stream, and arbitrary segments do no harm.

use std::net::SocketAddr;

use crate::capture::{Payload, Position, Record, Segment, TcpFlags};
use crate::modbus;
use crate::pairing::{Event, Outcome, Pairer};
use crate::time::{Clock, MILLISECOND, Stamp};

/// Uses the input in two ways: to rearrange good traffic, and as packets of its own.
pub fn check(input: &[u8]) {
    check_rearranged(input);
    check_arbitrary(input);
}

/// The sender (0 is the client), the two numbers, the flags, the bytes, and milliseconds before it.
type Packet<'a> = (usize, [u32; 2], TcpFlags, &'a [u8], i64);

fn run(port: u16, packets: &[Packet<'_>], ticks: bool) -> Vec<Event> {
    let ends =
        [SocketAddr::from(([192, 0, 2, 1], 40_000)), SocketAddr::from(([192, 0, 2, 9], port))];
    let mut pairer = Pairer::new();
    let mut events = Vec::new();
    let mut now = 1;
    for (index, &(from, [sequence, acknowledgment], flags, bytes, delay)) in
        packets.iter().enumerate()
    {
        let at = |ticks| Position {
            record: index as u64 + 1,
            file: 0,
            time: Stamp::new(ticks, Clock::Utc),
        };
        if ticks {
            let position = at(now + delay * MILLISECOND / 2);
            pairer.push(&Record { position, payload: Payload::Idle }, &mut |event| {
                events.push(event)
            });
        }
        now += delay * MILLISECOND;
        let missing = if bytes.ends_with(&[0xEE]) && delay > 0 { 5 } else { 0 };
        let segment = Segment {
            source: ends[from].into(),
            destination: ends[1 - from].into(),
            sequence,
            acknowledgment,
            flags,
            bytes,
            missing,
        };
        pairer.push(&Record { position: at(now), payload: Payload::Tcp(segment) }, &mut |event| {
            events.push(event)
        });
    }
    pairer.finish(&mut |event| events.push(event));
    events
}

/// Good traffic, which the input cuts into segments, repeats and shuffles.
fn check_rearranged(input: &[u8]) {
    let request = |n: u8| [0, 0, 0, 0, 0, 6, 1, 3, 0, n, 0, 1];
    let response = |n: u8| [0, 0, 0, 0, 0, 5, 1, 3, 2, 0, n];
    let frames: Vec<(usize, Vec<u8>)> =
        (0..6).flat_map(|n| [(0, request(n).to_vec()), (1, response(n).to_vec())]).collect();
    let mut choices = input.iter().map(|&byte| usize::from(byte)).chain(std::iter::repeat(0));
    let mut choose = || choices.next().unwrap_or(0);
    let mut numbers = [u32::MAX - 30, 77];
    let mut packets: Vec<Packet<'_>> =
        vec![(1, [numbers[1] - 1, numbers[0]], TcpFlags::SYN | TcpFlags::ACK, &[], 0)];
    for (from, frame) in &frames {
        let (head, tail) = frame.split_at(choose() % frame.len());
        for bytes in [head, tail] {
            let packet = (*from, [numbers[*from], numbers[1 - from]], TcpFlags::ACK, bytes, 0);
            packets.extend(std::iter::repeat_n(packet, 1 + choose() % 2));
            numbers[*from] = numbers[*from].wrapping_add(bytes.len() as u32);
        }
    }
    for index in 1..packets.len() {
        let other = (index + choose() % 5).min(packets.len() - 1);
        packets.swap(index, other);
    }
    let events = run(502, &packets, false);
    let values = events.iter().filter_map(|event| match event {
        Event::Transaction(found) => {
            Some(found.read().map(|read| (read.address, read.value_at(read.address))))
        }
        Event::Noise(noise) => panic!("{noise:?}"),
        Event::Link(_) => None,
    });
    let mut values: Vec<_> = values.collect();
    values.sort_unstable();
    assert_eq!(values, (0..6).map(|n| Some((n, Some(n)))).collect::<Vec<_>>());
}

/// The input is the packets: three bytes of header, then the payload.
fn check_arbitrary(mut input: &[u8]) {
    let port = if input.len().is_multiple_of(2) { 502 } else { 5020 };
    let mut packets = Vec::new();
    let mut numbers = [0u32; 2];
    while let [control, offset, length, rest @ ..] = input {
        let (bytes, rest) = rest.split_at(usize::from(*length).min(rest.len()));
        let from = usize::from(control & 1);
        let flags = TcpFlags::from_bits_truncate(control >> 1 & 7) | TcpFlags::ACK;
        let flags = if flags.contains(TcpFlags::SYN) && from == 0 { TcpFlags::SYN } else { flags };
        let sequence = numbers[from].wrapping_add_signed(offset.cast_signed().into());
        packets.push((
            from,
            [sequence, numbers[1 - from]],
            flags,
            bytes,
            (1 << (control >> 4)) - 1,
        ));
        numbers[from] = sequence.wrapping_add(bytes.len() as u32);
        input = rest;
    }
    let events = run(port, &packets, false);
    assert_eq!(events, run(port, &packets, true), "idle records changed the result");
    let transactions = events
        .iter()
        .filter_map(|event| if let Event::Transaction(found) = event { Some(found) } else { None });
    for (index, found) in transactions.enumerate() {
        assert_eq!(found.index, index as u64);
        assert!(found.request.is_some() || found.response.is_some());
        if let Some((request, response)) = found.request_pdu().zip(found.response_pdu()) {
            assert!(matches!(found.outcome, Outcome::Ok | Outcome::Exception));
            // Only a read may be answered in another size, which is a dialect.
            let is_dialect = found.read().is_some() && request[0] == response[0];
            assert!(is_dialect || modbus::fit(request, response) != modbus::Fit::No);
        }
    }
}

#[test]
fn mutated_packets() {
    let mbap = crate::synth::hex(
        "40 00 0C 0000 0000 0006 01 03 0000 0001   B0 00 0C 0000 0000 0006 01 03 0001 0001
         21 00 05 0000 0000 00   01 00 06 05 01 03 02 0007   C1 00 0B 0000 0000 0005 01 03 02 0008
         D0 00 0C 0002 0000 0006 01 06 0001 0001   21 00 09 0002 0000 0003 01 86 02
         02 00 00   03 00 00",
    );
    let rtu = crate::synth::hex(
        "40 00 08 0103 0000 0001 840A   41 00 07 0103 02 0000 B844
         C0 00 08 0103 0000 0001 840A",
    );
    super::check_mutations(check, &[&mbap, &rtu], 1500);
}

#[test]
fn a_gap_keeps_its_place_among_noise_however_time_passes() {
    check(&crate::synth::hex(
        "40000c000000000006010300000001b0000c000000000006010300011501
         2100050000000000010006050103020007
         c1000b0000000007070103020008d00000005e000000060163020008
         d0ef0c002f0200000003018602020000030000",
    ));
}

#[test]
fn a_stalled_stream_gives_the_same_noise_however_time_passes() {
    check(&crate::synth::hex(
        "40000801030041000000000000052c03020008d000070103020000b82d2d2d2d2d2d2d2d2d2d2d2d
         2d2d2d2d2d2d2d2d2d2d2d2d2d2d2d2d2d44ef750000a801000801030041000000000000052c0302
         0008d000070103020000b844ef750000a801000803c0000000000003c0fafffffffff9fefc00010a",
    ));
}
