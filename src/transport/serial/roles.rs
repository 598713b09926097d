//! Decides whether a frame is a request, a response or an echo.
//!
//! The function's layout decides where it can. It cannot for a write and its confirmation, which
//! are the same bytes. Then the logger's wires, the clock and the line's history break the tie.

use super::answer_timing::{ADAPTER_DELAY, AnswerTiming, USUAL_BYTE_TIME, delay};
use super::clock::LineClock;
use super::find::FrameFinder;
use super::history::{History, NewFrame, UnitStatus};
use super::lookahead::{Lookahead, NeedMore, RTU_OVERHEAD};
use super::{ascii, echo};
use crate::capture::SerialChunk;
use crate::modbus::{self, BROADCAST_UNIT, EXCEPTION_BIT, Function, Role};
use crate::time::MILLISECOND;
use crate::transport::Framing;

/// The time of one byte at 1200 baud, the slowest speed in use.
const SLOWEST_BYTE_TIME: i64 = 10 * MILLISECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RoleDecision {
    /// The layout allows nothing else, or the logger's wire shows it.
    Certain(Role),
    Likely(Role),
    Echo,
}

#[derive(Default)]
pub(super) struct RoleClassifier {
    /// The logger's wire that each role last came on.
    wires: [u8; 2],
    /// Both roles have come on one wire, so wires say nothing.
    shares_wire: bool,
    /// The log is a master's own, and has received the requests of another master.
    hears_other_master: bool,
    timing: AnswerTiming,
}

impl RoleClassifier {
    /// Decides the role of the intact frame at the start of the buffer.
    pub fn classify(
        &self,
        new: &NewFrame<'_>,
        finder: &FrameFinder<'_>,
        clock: &LineClock,
    ) -> Result<RoleDecision, NeedMore> {
        use RoleDecision::{Certain, Echo, Likely};
        let NewFrame { frame, unit, pdu, wire, .. } = *new;
        let request = &finder.history.request;
        let [can_ask, can_answer] = possible_roles(pdu);
        let repeats = can_ask && frame.framing != Framing::Mbap && request.bytes == frame.wire();
        if repeats && !request.echoed && self.is_echo(new, can_answer, finder, clock)? {
            return Ok(Echo);
        }
        Ok(match (can_ask, can_answer, self.role_on(wire)) {
            (true, false, _) => Certain(Role::Request),
            (false, true, _) => Certain(Role::Response),
            (_, _, Some(role)) => Certain(role),
            (true, true, None) if repeats && exception_follows(new, finder, clock)? => {
                Likely(Role::Request)
            }
            (true, true, None) => Likely(self.break_tie(new, finder, clock)?),
            (false, false, None) => {
                let function = pdu.first().map_or(0, |code| code & !EXCEPTION_BIT);
                let answers = request.due() == Some((unit, function)) && request.pdu() != pdu;
                Likely(if answers { Role::Response } else { Role::Request })
            }
        })
    }

    /// Decides the role of a damaged ASCII frame.
    pub fn classify_damaged(&self, new: &NewFrame<'_>, history: &History) -> Role {
        let request = &history.request;
        let length = new.frame.wire().len();
        let resembles = |(unit, function)| new.unit == unit || new.pdu.first() == Some(&function);
        let answers = request.due().is_some_and(|due| {
            let expected = request.reply_length().map(ascii::frame_length) == Some(length);
            let retries = length == ascii::frame_length(request.pdu().len() + RTU_OVERHEAD);
            expected || (resembles(due) && !retries)
        });
        self.role_on(new.wire).unwrap_or(if answers { Role::Response } else { Role::Request })
    }

    /// Learns wires and delays from a frame whose role is certain. Call it before the frame is
    /// added to the history. Tells whether the frame is another master's request.
    pub fn learn(
        &mut self,
        new: &NewFrame<'_>,
        decision: RoleDecision,
        history: &History,
        clock: &LineClock,
    ) -> bool {
        let is_received_request = new.wire == SerialChunk::RECEIVED
            && matches!(
                decision,
                RoleDecision::Certain(Role::Request) | RoleDecision::Likely(Role::Request)
            )
            && self.is_masters_log();
        // A line that echoes also returns the master's own requests.
        if is_received_request
            && history.echoes != Some(true)
            && history.request.bytes != new.frame.wire()
        {
            self.hears_other_master |= modbus::conforms(new.pdu, Role::Request);
            return self.hears_other_master;
        }
        if let RoleDecision::Certain(role) = decision {
            self.wires[role as usize] = new.wire;
            self.shares_wire |= new.wire != 0 && self.wires[0] == self.wires[1];
            self.timing.learn(new, role, history, clock);
        }
        false
    }

    /// Whether the logger has sent requests and no response.
    fn is_masters_log(&self) -> bool {
        !self.shares_wire && self.wires[Role::Request as usize] == SerialChunk::SENT
    }

    /// The role that this wire carries, if the logger's wires tell the roles apart.
    fn role_on(&self, wire: u8) -> Option<Role> {
        if wire == SerialChunk::RECEIVED && self.is_masters_log() {
            return (!self.hears_other_master).then_some(Role::Response);
        }
        let wires_tell = !self.shares_wire && !self.wires.contains(&0);
        Role::BOTH.into_iter().find(|&role| wires_tell && self.wires[role as usize] == wire)
    }

    /// Whether a frame that repeats the last request, which has had no echo yet, is that echo.
    fn is_echo(
        &self,
        new: &NewFrame<'_>,
        can_answer: bool,
        finder: &FrameFinder<'_>,
        clock: &LineClock,
    ) -> Result<bool, NeedMore> {
        let history = finder.history;
        let request = &history.request;
        let length = new.frame.wire().len();
        let is_broadcast = new.unit == BROADCAST_UNIT && !request.expects_reply;
        let may_confirm = can_answer && !is_broadcast && !is_plain_read(new.pdu);
        if !request.open {
            // This is a third copy. If the line goes on like that, the second was the echo.
            let is_last_copy = may_confirm
                && history.echoes != Some(true)
                && !finder.ahead.is_repeated(0, length)?;
            return Ok(is_last_copy
                && history.status(new.unit) == UnitStatus::Answering
                && echo::shows_ahead(finder, length)? == Some(true));
        }
        if new.wire != request.wire && !may_confirm {
            return Ok(true);
        }
        if request.is_past_echo && history.echoes != Some(true) {
            return Ok(false);
        }
        let delay = delay(new, history, clock);
        // An echo trails by no more than the frame's own time on the wire and an adapter's delay.
        let echo_delay = |byte_time: i64| ADAPTER_DELAY + byte_time * length as i64;
        if delay.is_some_and(|delay| delay > echo_delay(SLOWEST_BYTE_TIME)) {
            return Ok(false);
        }
        if history.echoes == Some(true) {
            return Ok(true);
        }
        if self.role_on(new.wire) == Some(Role::Request) {
            return Ok(false);
        }
        let is_timed = clock.is_fine() && delay.is_some();
        if may_confirm && (is_timed || history.echoes.is_some()) {
            return Ok(false);
        }
        let is_prompt = is_timed && delay.is_some_and(|delay| delay <= echo_delay(USUAL_BYTE_TIME));
        if !may_confirm && is_prompt && !is_broadcast {
            return Ok(true);
        }
        let in_same_record = clock.is_fine()
            && history.echoes.is_none()
            && finder.buffer.starts(0..1).next().is_none();
        Ok(echo::shows_ahead(finder, length)?.unwrap_or(in_same_record && !may_confirm))
    }

    /// The more likely role of a frame that has the layout of both.
    fn break_tie(
        &self,
        new: &NewFrame<'_>,
        finder: &FrameFinder<'_>,
        clock: &LineClock,
    ) -> Result<Role, NeedMore> {
        let NewFrame { frame, unit, pdu, wire, .. } = *new;
        let history = finder.history;
        let request = &history.request;
        // A converter may put a header before the answer to an RTU request, which has no id.
        let has_other_id = frame.framing == Framing::Mbap
            && request.has_id
            && request.bytes.get(..2) != frame.wire().get(..2);
        if has_other_id || !request.is_answered_by(unit, pdu) {
            return Ok(Role::Request);
        }
        if wire != request.wire {
            return Ok(Role::Response);
        }
        let delay = delay(new, history, clock);
        let fine_delay = delay.filter(|_| clock.is_fine());
        let is_prompt = fine_delay.is_some_and(|delay| self.timing.is_prompt(delay));
        let never_answers = history.status(unit) == UnitStatus::Silent && !is_prompt;
        // A read is not answered with its own bytes, and a vendor's function seldom is.
        let may_repeat = Function::of(pdu[0]).is_public() || fine_delay.is_some();
        let is_retry = request.pdu() == pdu && (is_plain_read(pdu) || !may_repeat);
        if is_retry || never_answers {
            return Ok(Role::Request);
        }
        delay.map_or(Ok(Role::Response), |delay| self.timing.role(new, delay, finder, clock))
    }
}

/// Whether the PDU has one of the four functions that read a table and write nothing.
fn is_plain_read(pdu: &[u8]) -> bool {
    let function = Function::of(pdu[0]);
    function.read_table().is_some() && !function.writes()
}

/// Whether an exception to this frame comes right after it, which shows that it is a request.
fn exception_follows(
    new: &NewFrame<'_>,
    finder: &FrameFinder<'_>,
    clock: &LineClock,
) -> Result<bool, NeedMore> {
    // With a fine clock the run may be live, and an answer must not wait for what follows it.
    let ahead = Lookahead { ended: finder.ahead.ended || clock.is_fine(), ..finder.ahead };
    let next = ahead.get(new.frame.wire().len(), 2)?;
    Ok(next == Some(&[new.unit, new.pdu[0] | EXCEPTION_BIT]))
}

/// Whether the PDU can be a request, and whether it can be a response. Where its length allows
/// both, its content may be legal in only one of them.
pub(super) fn possible_roles(pdu: &[u8]) -> [bool; 2] {
    match Role::BOTH.map(|role| modbus::can_be(pdu, role)) {
        [true, true] => match Role::BOTH.map(|role| modbus::conforms(pdu, role)) {
            [false, false] => [true, true],
            legal => legal,
        },
        by_length => by_length,
    }
}
