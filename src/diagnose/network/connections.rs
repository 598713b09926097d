//! The connections of one server: which are being served, and how the server ends them.
//!
//! The same reset can mean an idle timeout, a limit on connections or a restart. What tells them
//! apart is how long the connection had been silent, and what other connections did at that moment.

use super::failure::Kind;
use crate::time::{MILLISECOND, SECOND};
use crate::transport::ConnectionEnd;

/// So many connections of a server are followed. Few small servers take more.
const MOST_CONNECTIONS: usize = 16;
/// The first so many idle times show the server's timer as well as all would.
const MOST_IDLE_TIMES: usize = 64;
/// No server or firewall drops a connection for a shorter silence than about a second.
const SHORTEST_IDLE_TIMEOUT: i64 = 900 * MILLISECOND;
/// Silences that differ by less than one part in this many count as equally long.
const IDLE_TOLERANCE: i64 = 10;
/// A server that makes room for a new connection ends the old one within this time.
const EVICTION_TIME: i64 = 100 * MILLISECOND;
/// An end this soon after a request is the reaction to it.
const END_AFTER_REQUEST: i64 = SECOND / 4;

/// A link and the client's port.
pub(super) type ConnectionId = (u32, u16);

#[derive(Clone, Copy)]
struct Connection {
    id: ConnectionId,
    /// When its latest answer came, if it has had one.
    answered: Option<i64>,
    /// The kind of its failures, while it has had no answer since they began.
    failing: Option<Kind>,
}

#[derive(Default)]
pub(super) struct Connections {
    open: Vec<Connection>,
    /// The latest connection that the server ended. Its client may not have noticed yet.
    ended: Option<ConnectionId>,
    /// When the latest connection was opened, and when the server last ended a served one.
    last_opened: Option<i64>,
    last_dropped: Option<i64>,
    /// The longest silence after which a connection was still served.
    pub longest_survived: i64,
    /// The silences at whose end the server closed a connection by itself.
    pub idle_times: Vec<i64>,
    /// The shortest silence after which the next request failed.
    pub shortest_fatal: Option<i64>,
    /// How often the server ended one connection right after another was opened.
    pub evictions: u64,
    /// How often a client gave up on a request that the server's TCP had not acknowledged.
    pub unacknowledged: u64,
    /// How often a connection was first served while another one was being served.
    pub served_beside_other: u64,
    /// Connections that were turned away beside another one which was served again afterwards, and
    /// those for which that has yet to show. In an outage the other one is dead as well.
    pub confirmed_refusals: u64,
    pub unconfirmed_refusals: u64,
    /// The most connections that were being served at one time.
    pub most_served: usize,
}

impl Connections {
    /// Takes in an answer to a request that was sent at `sent`.
    #[inline]
    pub fn answer(&mut self, id: ConnectionId, sent: i64, answered: i64) {
        let connection = self.entry(id);
        connection.failing = None;
        match connection.answered.replace(answered) {
            Some(last) => {
                self.confirmed_refusals += std::mem::take(&mut self.unconfirmed_refusals);
                self.longest_survived = self.longest_survived.max(sent.saturating_sub(last))
            }
            None => {
                let served = self.open.iter().filter(|open| open.is_served()).count();
                self.served_beside_other += u64::from(served > 1);
                self.most_served = self.most_served.max(served);
            }
        }
    }

    /// Takes in a request without any answer, and gives its kind.
    pub fn silence(&mut self, id: ConnectionId, sent: i64) -> Kind {
        if self.ended == Some(id) {
            return Kind::Lost;
        }
        let Connection { answered, failing, .. } = *self.entry(id);
        let kind = match answered.map(|last| sent.saturating_sub(last)) {
            None if self.serves_other(id) => Kind::UnansweredBesideOther,
            Some(_) if let Some(kind) = failing => kind,
            Some(idle) if self.is_fatal(idle) => Kind::UnansweredAfterIdle,
            _ => Kind::Unanswered,
        };
        if answered.is_some() {
            self.unconfirmed_refusals = 0;
        }
        self.entry(id).failing = Some(kind);
        kind
    }

    /// Whether another connection has been served, and has not failed since.
    pub fn serves_other(&self, id: ConnectionId) -> bool {
        self.open.iter().any(|open| open.id != id && open.is_served())
    }

    /// Takes in a handshake. It is reported with the first request, so it may come after the end of
    /// another connection that it caused.
    pub fn opened(&mut self, time: i64) {
        self.ended = None;
        self.last_opened = Some(time);
        self.count_eviction();
    }

    /// Takes in the end of a connection. Gives the kind of failure, if the server ended it.
    pub fn end(&mut self, link: u32, end: ConnectionEnd, time: i64) -> Option<Kind> {
        let id = (link, end.client_port);
        let was_failing =
            self.open.iter().any(|open| open.id == id && open.failing == Some(Kind::Unanswered));
        self.open.retain(|open| open.id != id);
        if !end.by_server {
            self.unacknowledged += u64::from(end.unacknowledged);
            return None;
        }
        self.ended = Some(id);
        let is_new = !end.was_served && end.age.is_some();
        if is_new && (end.idle < SHORTEST_IDLE_TIMEOUT || end.idle_before_request.is_some()) {
            return Some(if self.serves_other(id) {
                Kind::RejectedBesideOther
            } else {
                Kind::Rejected
            });
        }
        // A connection cannot make room for itself, nor for an older one.
        self.last_opened
            .take_if(|opened| end.age.is_some_and(|age| *opened <= time.saturating_sub(age)));
        self.last_dropped = Some(time);
        self.unconfirmed_refusals = 0;
        let is_evicted = self.count_eviction();
        let is_idle = match end.idle_before_request.filter(|_| end.idle < END_AFTER_REQUEST) {
            _ if is_evicted || was_failing => false,
            Some(idle) => self.is_fatal(idle),
            None if self.may_be_idle_timeout(end.idle) => {
                self.idle_times
                    .extend((self.idle_times.len() < MOST_IDLE_TIMES).then_some(end.idle));
                true
            }
            None => false,
        };
        Some(match (is_idle, end.reset) {
            (true, _) => Kind::EndedAfterIdle,
            (false, true) => Kind::Reset,
            (false, false) => Kind::Closed,
        })
    }

    /// Whether a timer may have run out after this silence: no connection survived a longer one.
    pub fn may_be_idle_timeout(&self, idle: i64) -> bool {
        idle >= SHORTEST_IDLE_TIMEOUT && idle >= self.longest_survived - idle / IDLE_TOLERANCE
    }

    /// Whether a silence is clearly longer than any that a connection has survived.
    pub fn is_unsurvived(&self, idle: i64) -> bool {
        idle >= SHORTEST_IDLE_TIMEOUT && idle - idle / IDLE_TOLERANCE > self.longest_survived
    }

    /// Takes in the silence before a failed request, and tells whether it may be the reason.
    fn is_fatal(&mut self, idle: i64) -> bool {
        let is_fatal = self.is_unsurvived(idle);
        if is_fatal {
            self.shortest_fatal = Some(self.shortest_fatal.map_or(idle, |least| least.min(idle)));
        }
        is_fatal
    }

    fn count_eviction(&mut self) -> bool {
        let delay =
            self.last_dropped.zip(self.last_opened).map(|(end, start)| end.saturating_sub(start));
        let is_eviction = delay.is_some_and(|delay| (1..=EVICTION_TIME).contains(&delay));
        if is_eviction {
            self.evictions += 1;
            self.last_opened = None;
            self.last_dropped = None;
        }
        is_eviction
    }

    #[inline]
    fn entry(&mut self, id: ConnectionId) -> &mut Connection {
        let index = self.open.iter().position(|open| open.id == id).unwrap_or_else(|| {
            if self.open.len() == MOST_CONNECTIONS {
                self.open.remove(0);
            }
            self.open.push(Connection { id, answered: None, failing: None });
            self.open.len() - 1
        });
        &mut self.open[index]
    }
}

impl Connection {
    fn is_served(&self) -> bool {
        self.answered.is_some() && self.failing.is_none()
    }
}
