//! What pairing knows about clients and servers across their connections.
//!
//! A client that hangs up on a timeout keeps that timeout on its next connection. And a faulty
//! gateway may send one client the answer to another's request, which shows only when both
//! connections are looked at together. Such an answer is never paired, since its values belong to
//! other registers.

use std::collections::VecDeque;
use std::net::SocketAddr;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::conversation::Conversation;
use super::pending::PendingRequest;
use super::timeouts::ClientTimeout;
use crate::limits::MAX_RESPONSE_TIMEOUT;
use crate::modbus::Fit;
use crate::time::SECOND;
use crate::transport::{Channel, Endpoints, Frame, ObservedFrame};

/// So many connections of a server are compared with each other. Few gateways take more.
const COMPARED_CONNECTIONS: usize = 16;
/// A server is known to mix up its clients after this many misrouted answers, which is one swap.
const MISROUTED_FOR_PROOF: u8 = 2;
/// A gateway still works on a request after its client has gone. So many such requests are kept,
/// for as long as a full queue of slow devices takes.
const MOST_ABANDONED: usize = 512;
const ABANDONED_FOR: i64 = 30 * SECOND;

/// The conversations by channel id, without the one that is being worked on.
pub(super) type OtherConversations = [Option<Box<Conversation>>];

/// The servers that are known to mix up their clients, each with whether it rewrites ids.
#[derive(Clone, Debug, Default)]
pub(super) struct MixingServers(Vec<(SocketAddr, bool)>);

impl MixingServers {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

#[derive(Default)]
pub(super) struct Peers {
    servers: FxHashMap<SocketAddr, ServerHistory>,
    /// By link: the client's timeout, and the request on which it last hung up.
    clients: FxHashMap<u32, (ClientTimeout, Option<Frame>)>,
    /// The latest requests that were closed without an answer, the oldest first.
    abandoned: VecDeque<(Channel, PendingRequest)>,
    /// Some server mixes up its clients. This saves a lookup for every healthy answer.
    pub any_server_mixes: bool,
}

#[derive(Default)]
struct ServerHistory {
    /// The ids of its latest channels that are still open.
    channels: SmallVec<[usize; 2]>,
    has_had_several_channels: bool,
    has_had_channel: bool,
    /// It has answered with the transaction id of the request.
    copies_ids: bool,
    misrouted: u8,
    /// A misrouted answer had the id that its receiver expected, so ids prove nothing.
    rewrites_ids: bool,
}

impl Peers {
    /// Starts with what a first pass has learnt.
    pub fn knowing(mixing: &MixingServers) -> Self {
        let history = |&(address, rewrites_ids)| {
            let misrouted = MISROUTED_FOR_PROOF;
            (address, ServerHistory { misrouted, rewrites_ids, ..ServerHistory::default() })
        };
        let servers = mixing.0.iter().map(history).collect();
        Self { servers, any_server_mixes: !mixing.is_empty(), ..Self::default() }
    }

    /// What a second pass should know.
    pub fn mixing_servers(&self) -> MixingServers {
        let mixing =
            self.servers.iter().filter(|(_, server)| server.misrouted >= MISROUTED_FOR_PROOF);
        MixingServers(mixing.map(|(address, server)| (*address, server.rewrites_ids)).collect())
    }

    fn server(&mut self, channel: &Channel) -> Option<&mut ServerHistory> {
        Some(self.servers.entry(address_of(channel)?).or_default())
    }

    /// Registers a new conversation, and tells it what is known about its client.
    pub fn join(&mut self, conversation: &mut Conversation) {
        let Some(server) = self.server(&conversation.channel) else { return };
        if server.channels.len() == COMPARED_CONNECTIONS {
            server.channels.remove(0);
        }
        server.channels.push(conversation.channel.id);
        server.has_had_several_channels = std::mem::replace(&mut server.has_had_channel, true);
        if let Some((timeout, abandoned)) = self.clients.get_mut(&conversation.channel.link.id) {
            conversation.timeout = *timeout;
            if let Some(request) = abandoned.take() {
                conversation.history.note_failure_before_start(request);
            }
        }
    }

    /// Takes in that a channel can bring no more answers.
    pub fn leave(&mut self, channel: &Channel) {
        if let Some(server) = self.server(channel) {
            server.channels.retain(|id| *id != channel.id);
        }
    }

    /// Keeps a client's timeout and its abandoned request for its next connection.
    pub fn note_hang_up(&mut self, channel: &Channel, timeout: ClientTimeout, left: Option<Frame>) {
        let known = self.clients.entry(channel.link.id).or_default();
        known.0 = timeout;
        known.1 = left.or(known.1.take());
    }

    /// Keeps a request that got no answer, since one may come much later, or to another client.
    pub fn note_abandoned(&mut self, channel: &Channel, request: &PendingRequest) {
        if self.server(channel).is_none() || request.pdu().is_none() {
            return;
        }
        if self.abandoned.len() == MOST_ABANDONED {
            self.abandoned.pop_front();
        }
        let PendingRequest { unit, function, order, number, sent, .. } = *request;
        let copy = PendingRequest::new(request.request.clone(), order, number, sent);
        self.abandoned.push_back((channel.clone(), PendingRequest { unit, function, ..copy }));
    }

    /// Takes out the oldest abandoned request of this connection that has the response's id, and
    /// that it fits. Clients that count no ids send 0.
    pub fn take_abandoned(&mut self, own: &Channel, response: &ObservedFrame) -> Option<Frame> {
        let id = response
            .frame
            .transaction_id()
            .filter(|&id| id != 0 && response.frame.damage.is_none())?;
        let at = self.abandoned.iter().position(|(channel, request)| {
            let age = response.frame.first.time.since(request.sent);
            (channel.link.id, channel.client_port) == (own.link.id, own.client_port)
                && request.id() == Some(id)
                && age <= Some(MAX_RESPONSE_TIMEOUT)
                && request.fit(response) == Fit::Exact
        })?;
        self.abandoned.remove(at)?.1.request
    }

    /// The abandoned requests of the server's other connections that the response fits.
    fn abandoned_fitting<'a>(
        &'a self,
        own: &'a Channel,
        response: &'a ObservedFrame,
    ) -> impl Iterator<Item = &'a (Channel, PendingRequest)> {
        self.abandoned.iter().filter(move |(channel, request)| {
            let age = response.frame.first.time.since(request.sent);
            (channel.link.id, channel.client_port) != (own.link.id, own.client_port)
                && address_of(channel) == address_of(own)
                && age.is_some_and(|age| age <= ABANDONED_FOR)
                && request.fit(response) == Fit::Exact
        })
    }

    /// Whether the channel's server is known to mix up its clients.
    pub fn mixes(&mut self, channel: &Channel) -> bool {
        self.server(channel).is_some_and(|server| server.misrouted >= MISROUTED_FOR_PROOF)
    }

    /// Takes in that the server has answered with a request's own transaction id.
    pub fn note_copied_id(&mut self, channel: &Channel) {
        if let Some(server) = self.server(channel) {
            server.copies_ids = true;
        }
    }

    /// Whether an unknown id is more likely from another connection than the server's own doing.
    pub fn may_misroute_id(&mut self, channel: &Channel) -> bool {
        self.server(channel)
            .is_some_and(|server| server.copies_ids && server.has_had_several_channels)
    }

    /// Whether a response that fits no request of its own connection belongs to another's.
    pub fn is_misrouted(
        &mut self,
        own: &Conversation,
        response: &ObservedFrame,
        others: &OtherConversations,
    ) -> bool {
        let id = response.frame.transaction_id();
        // The answer to a client's own earlier connection is late, and not misrouted.
        let abandoned = self.abandoned_fitting(&own.channel, response);
        let abandoned = abandoned.filter(|(channel, _)| channel.link.id != own.channel.link.id);
        let abandoned_ids: Vec<_> = abandoned.map(|(_, request)| request.id()).collect();
        let Some(server) = self.server(&own.channel) else { return false };
        let has_expected_id = own.pending.iter().any(|own| own.is_awaited() && own.id() == id);
        let others = || server.channels.iter().filter_map(|&id| others.get(id)?.as_deref());
        let fitting = || {
            others().flat_map(|other| &other.pending).filter(|pending| {
                pending.is_waiting()
                    && pending.pdu().is_some()
                    && pending.fit(response) == Fit::Exact
            })
        };
        // A transparent gateway sends every answer to all its clients, the right one maybe first.
        let has_own_id = fitting().any(|pending| pending.id() == id)
            || abandoned_ids.contains(&id)
            || others().any(|other| other.history.is_copy_of_answer(other.requests, response));
        let has_new_id = !has_own_id
            && has_expected_id
            && (fitting().next().is_some() || !abandoned_ids.is_empty());
        if !has_own_id && !has_new_id {
            return false;
        }
        server.rewrites_ids |= has_new_id;
        server.misrouted = server.misrouted.saturating_add(1);
        let mixes = server.misrouted >= MISROUTED_FOR_PROOF;
        self.any_server_mixes |= mixes;
        true
    }

    /// Whether a server that mixes up its clients may have meant this answer to `request` for
    /// another client's request, which names other registers. That request's answer is then in
    /// doubt as well.
    pub fn may_be_swapped(
        &mut self,
        channel: &Channel,
        request: &PendingRequest,
        response: &ObservedFrame,
        others: &mut OtherConversations,
    ) -> bool {
        let server = address_of(channel).and_then(|address| self.servers.get(&address));
        let Some(server) = server.filter(|server| server.misrouted >= MISROUTED_FOR_PROOF) else {
            return false;
        };
        let is_rival = |other: &PendingRequest| {
            (server.rewrites_ids || other.id() == request.id()) && !other.asks_the_same(request)
        };
        // The other client's request may have been sent before the capture began.
        let is_first = request.number == 1 && !channel.from_start;
        let mut any =
            is_first || self.abandoned_fitting(channel, response).any(|(_, other)| is_rival(other));
        for &id in &server.channels {
            let Some(Some(other)) = others.get_mut(id) else { continue };
            for pending in &mut other.pending {
                if pending.is_waiting() && pending.fit(response) == Fit::Exact && is_rival(pending)
                {
                    pending.may_get_swapped_answer = true;
                    any = true;
                }
            }
        }
        any
    }
}

fn address_of(channel: &Channel) -> Option<SocketAddr> {
    let Endpoints::Network { server, .. } = channel.link.endpoints else { return None };
    Some(server)
}
