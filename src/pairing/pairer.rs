//! The pairing stage as a whole: records go in, and events come out in the order of the capture.
//!
//! It drives the transport stage, and receives its frames. Time passes only with the records, never
//! by the wall clock, so a pipe and a file give the same result. Only a tap waits less (`live`).

use std::sync::Arc;

use super::closing::CloseReason;
use super::conversation::{Conversation, SharedState};
use super::first_pass::FirstPass;
use super::peers::Peers;
use super::{Event, Unsettled};
use crate::capture::{Payload, Record};
use crate::limits::{MAX_QUEUED_EVENTS, MAX_RESPONSE_TIMEOUT};
use crate::modbus::Role;
use crate::phrase::Phrase;
use crate::time::{MILLISECOND, Stamp};
use crate::transport::{
    Channel, FrameSink, Framer, Link, LinkEventKind, Location, Noise, NoiseKind, ObservedFrame,
};

/// Waits are checked at this interval during a silence. It is short beside every wait, and long
/// enough that a silence of minutes costs little.
const SILENCE_STEP: i64 = 250 * MILLISECOND;

/// At most this many unsettled requests are reported, which is more than a screen shows.
const MOST_UNSETTLED: usize = 128;

/// Turns the records of a capture into transactions, noise and link events.
#[derive(Default)]
pub(crate) struct Pairer {
    framer: Framer,
    conversations: Conversations,
    /// The time of the last record that was not idle, and the steps taken since.
    silent_since: Stamp,
    silent_steps: i64,
    /// The log itself says that its last wait ran out.
    pub ends_in_timeout: bool,
}

#[derive(Default)]
struct Conversations {
    /// The index is the channel's id.
    by_channel: Vec<Option<Box<Conversation>>>,
    shared: SharedState,
}

impl Pairer {
    /// A pairer that has seen no record yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// A pairer for a second pass, which knows what the first has found.
    pub fn knowing(first_pass: &FirstPass) -> Self {
        let mut pairer = Self::new();
        pairer.conversations.shared.peers = Peers::knowing(&first_pass.mixing_servers);
        pairer.conversations.shared.known_late_units = first_pass.late_units.clone();
        pairer
    }

    /// What a second pass should know.
    pub fn first_pass(&self) -> FirstPass {
        let shared = &self.conversations.shared;
        FirstPass {
            mixing_servers: shared.peers.mixing_servers(),
            late_units: shared.late_units.confusable(),
        }
    }

    /// Takes in the next record, and gives `out` every event that is settled by it.
    pub fn push(&mut self, record: &Record<'_>, out: &mut impl FnMut(Event)) {
        let now = record.position.time;
        self.pass_time(now, out);
        if matches!(record.payload, Payload::Idle) {
            return;
        }
        self.silent_since = now;
        self.silent_steps = 0;
        self.advance_time(now, out);
        self.framer.push(record, &mut self.conversations);
        self.release(now, out);
    }

    /// As [`Pairer::push`], with the short waits of a live tap.
    pub fn push_live(&mut self, record: &Record<'_>, out: &mut impl FnMut(Event)) {
        let now = record.position.time;
        self.push(record, out);
        // Only an idle record proves a pause. A late one may mean that this computer was busy.
        if matches!(record.payload, Payload::Idle) {
            self.framer.end_frames_at_pause(now, &mut self.conversations);
        }
        let settled = self.framer.first_pending().map_or(now, |location| location.position.time);
        loop {
            self.release(now, out);
            let Conversations { by_channel, shared } = &mut self.conversations;
            let blocking = shared.queue.blocking_channel();
            let conversation = blocking.and_then(|channel| by_channel[channel].as_mut());
            if !conversation.is_some_and(|own| own.close_early(settled, shared)) {
                return;
            }
        }
    }

    /// The newest requests that have not been handed on, in the order of the capture.
    pub fn unsettled(&self) -> Vec<Unsettled> {
        let Conversations { by_channel, shared } = &self.conversations;
        let pending = |channel: usize, order| by_channel[channel].as_ref()?.unsettled(order);
        shared.queue.unsettled(MOST_UNSETTLED, pending)
    }

    /// Lets the silence before a record pass in fixed steps. The steps are the same whether or not
    /// idle records come between, so those change only how soon an event comes out.
    #[inline]
    fn pass_time(&mut self, now: Stamp, out: &mut impl FnMut(Event)) {
        // By twice the longest wait, nothing is left that could expire.
        let silence = now.since(self.silent_since).unwrap_or(0).min(2 * MAX_RESPONSE_TIMEOUT);
        // A wait ends only once it has been exceeded, so each step lies one nanosecond later.
        while let elapsed = (self.silent_steps + 1) * SILENCE_STEP + 1
            && elapsed <= silence
            && (self.conversations.shared.queue.len() > 0 || self.framer.first_pending().is_some())
        {
            self.silent_steps += 1;
            self.advance_time(Stamp { ticks: self.silent_since.ticks + elapsed, ..now }, out);
        }
    }

    /// Ends the waits that are over by `now`.
    #[inline(always)]
    fn advance_time(&mut self, now: Stamp, out: &mut impl FnMut(Event)) {
        self.framer.advance_time(now, &mut self.conversations);
        self.release(now, out);
    }

    /// Hands on everything that is left, because the capture has ended.
    pub fn finish(&mut self, out: &mut impl FnMut(Event)) {
        let now = self.framer.finish(&mut self.conversations);
        let Conversations { by_channel, shared } = &mut self.conversations;
        let reason =
            if self.ends_in_timeout { CloseReason::TimedOut } else { CloseReason::CaptureEnded };
        for conversation in by_channel.iter_mut().flatten() {
            // No log reports a timeout after an answer.
            if let Some(last) = conversation.pending.back_mut() {
                last.may_be_response &= !self.ends_in_timeout;
            }
            conversation.close_all(now, reason, shared);
        }
        shared.queue.release(None, out);
    }

    /// What the user should know about traffic that was left out, one sentence each.
    pub fn notes(&self) -> Vec<Phrase> {
        let limits = self.conversations.shared.limits.iter().map(|&text| text.into());
        self.framer.notes().into_iter().chain(limits).collect()
    }

    /// Hands on what is ready, and closes the expired requests that hold up the rest.
    #[inline(always)]
    fn release(&mut self, now: Stamp, out: &mut impl FnMut(Event)) {
        let Conversations { by_channel, shared } = &self.conversations;
        // After most records, the queue is empty or starts with a request that is still young.
        let is_held = |channel: usize| {
            by_channel[channel].as_ref().is_some_and(|conversation| !conversation.may_expire(now))
        };
        let length = shared.queue.len();
        if length > MAX_QUEUED_EVENTS
            || length > 0 && !shared.queue.blocking_channel().is_some_and(is_held)
        {
            self.release_queued(now, out);
        }
    }

    #[inline]
    fn release_queued(&mut self, now: Stamp, out: &mut impl FnMut(Event)) {
        let Conversations { by_channel, shared } = &mut self.conversations;
        // Bytes that are still being framed may be the answer, so no timeout runs beyond them.
        let hold = self.framer.first_pending();
        let settled = hold.map_or(now, |location| location.position.time);
        loop {
            let is_full = shared.queue.len() > MAX_QUEUED_EVENTS;
            let before = hold.filter(|_| !is_full).map(|location| location.order);
            let Some(Some(conversation)) =
                shared.queue.release(before, out).map(|channel| &mut by_channel[channel])
            else {
                return;
            };
            let is_full = shared.queue.len() > MAX_QUEUED_EVENTS;
            if !(conversation.expire(settled, shared)
                || (is_full && conversation.unblock_queue(shared)))
            {
                return;
            }
        }
    }
}

impl Conversations {
    /// A channel's conversation, with the requests closed that have expired by `time`.
    #[inline(always)]
    fn at(&mut self, channel: &Channel, time: Stamp) -> (&mut Conversation, &mut SharedState) {
        if self.by_channel.len() <= channel.id {
            self.by_channel.resize_with(channel.id + 1, || None);
        }
        let conversation = match &mut self.by_channel[channel.id] {
            Some(conversation) => conversation,
            free => {
                let conversation = free.insert(Box::new(Conversation::new(channel.clone(), time)));
                self.shared.peers.join(conversation);
                conversation
            }
        };
        conversation.expire(time, &mut self.shared);
        (conversation, &mut self.shared)
    }
}

impl FrameSink for Conversations {
    fn frame(&mut self, channel: &Channel, observed: ObservedFrame) {
        let (conversation, shared) = self.at(channel, observed.frame.first.time);
        if observed.role == Role::Request {
            return conversation.request(observed, shared);
        }
        // It is taken out for a moment, so that it can look at the server's other connections.
        if let Some(mut conversation) = self.by_channel[channel.id].take() {
            conversation.response(observed, &mut self.by_channel, &mut self.shared);
            self.by_channel[channel.id] = Some(conversation);
        }
    }

    fn noise(&mut self, channel: &Channel, location: Location, kind: NoiseKind, bytes: &[u8]) {
        if bytes.is_empty() {
            return;
        }
        let (conversation, shared) = self.at(channel, location.position.time);
        conversation.noise(location, kind, bytes.len());
        let noise = Noise {
            link: channel.link.clone(),
            kind,
            bytes: bytes.into(),
            position: location.position,
        };
        shared.queue.noise(location.order, noise);
    }

    fn event(&mut self, link: &Arc<Link>, location: Location, kind: LinkEventKind) {
        self.shared.event(link, location, kind);
    }

    fn lost(&mut self, channel: &Channel, location: Location, role: Role, bytes: usize) {
        let (conversation, shared) = self.at(channel, location.position.time);
        conversation.lost(location, role, bytes, shared);
    }

    fn disconnected(&mut self, channel: &Channel, location: Location) {
        let (conversation, shared) = self.at(channel, location.position.time);
        shared.peers.leave(channel);
        conversation.close_all(location.position.time, CloseReason::Disconnected, shared);
    }

    fn client_closed(&mut self, channel: &Channel, location: Location) {
        let (conversation, shared) = self.at(channel, location.position.time);
        conversation.hang_up(location, shared);
    }

    fn released(&mut self, channel: &Channel, location: Location) -> bool {
        self.shared.peers.leave(channel);
        let conversation = self.by_channel.get_mut(channel.id).and_then(Option::take);
        conversation.is_some_and(|mut conversation| {
            conversation.close_all(location.position.time, CloseReason::Limit, &mut self.shared)
        })
    }
}
