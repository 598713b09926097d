//! Decides whether a frame of any framing starts at a place in the receive buffer.

use std::ops::Range;

use super::history::History;
use super::lookahead::{EXCEPTION_LENGTH, Lookahead, Lookup, header};
use super::{ascii, mbap_log, rtu, vendor};
use crate::limits::MAX_FRAME;
use crate::modbus::checksum::{self, Check};
use crate::modbus::{Function, Role};
use crate::transport::receive_buffer::ReceiveBuffer;
use crate::transport::{Damage, Framing, mbap};

/// After this many bytes without a frame, the line may have changed to another framing.
const FRAMING_LOST: usize = 2 * MAX_FRAME;
/// The length of a read request as an RTU frame.
const RTU_READ_LENGTH: usize = 8;

/// A frame that has been found in the buffer.
#[derive(Clone, Copy, Debug)]
pub(super) struct FrameMatch {
    pub length: usize,
    pub framing: Framing,
    pub damage: Option<Damage>,
}

impl FrameMatch {
    pub fn intact(length: usize, framing: Framing) -> Self {
        Self { length, framing, damage: None }
    }

    pub fn damaged(length: usize, framing: Framing, damage: Damage) -> Self {
        Self { damage: Some(damage), ..Self::intact(length, framing) }
    }
}

/// All that the search for a frame may look at.
pub(super) struct FrameFinder<'a> {
    pub buffer: &'a ReceiveBuffer,
    pub ahead: Lookahead<'a>,
    pub history: &'a History,
    /// The framing of the last intact frame.
    pub framing: Option<Framing>,
}

impl FrameFinder<'_> {
    /// The frame that starts at `at`. No frame starts before it in the buffer.
    #[inline]
    pub fn frame_at(&self, at: usize) -> Lookup<FrameMatch> {
        let Self { ahead, history, framing, .. } = *self;
        let tries = |wanted| framing.is_none_or(|known| known == wanted) || at > FRAMING_LOST;
        if tries(Framing::Ascii)
            && let Some(found) = ascii::find(ahead, at, framing == Some(Framing::Ascii))?
        {
            return Ok(Some(found));
        }
        if tries(Framing::Rtu)
            && let Some(found) = rtu::find(ahead, at, history)?
        {
            return Ok(Some(found));
        }
        if tries(Framing::Mbap)
            && let Some(found) = mbap_log::find(self, at)?
            && !self.is_rtu_request(at, found)
        {
            return Ok(Some(found));
        }
        self.rare_frame_at(at, tries(Framing::Rtu))
    }

    /// A frame in another framing than the last one had, or an RTU frame without a known layout.
    #[cold]
    fn rare_frame_at(&self, at: usize, tries_rtu: bool) -> Lookup<FrameMatch> {
        let is_boundary = self.buffer.is_boundary(at);
        if (is_boundary || self.ahead.follows_frame(at))
            && let Some(found) = self.in_other_framing(at)?
        {
            return Ok(Some(found));
        }
        if !tries_rtu {
            return Ok(None);
        }
        if is_boundary && let Some(found) = rtu::between_boundaries(self, at)? {
            return Ok(Some(found));
        }
        let found = vendor::find(self.ahead, at, self.history)?;
        Ok(found.filter(|found| !self.holds_intact_line(at..at + found.length)))
    }

    /// Whether an intact frame stands between two boundaries within the range. A good CRC around
    /// the whole range is then chance.
    fn holds_intact_line(&self, range: Range<usize>) -> bool {
        let next = |&at: &usize| self.buffer.next_boundary(at, range.end - at);
        let boundaries = std::iter::successors(next(&range.start), next);
        boundaries
            .filter_map(|start| Some(&self.ahead.bytes[start..next(&start)?]))
            .any(|line| line.len() >= EXCEPTION_LENGTH && checksum::check(line) == Check::Good)
    }

    /// The two ends of a link may have been set to different framings.
    fn in_other_framing(&self, at: usize) -> Lookup<FrameMatch> {
        let Self { ahead, history, framing, .. } = *self;
        if framing.is_some_and(|known| known != Framing::Rtu)
            && let Some(found) = rtu::find(ahead, at, history)?
        {
            return Ok(Some(found));
        }
        if let Some(found) = ascii::find(ahead, at, false)? {
            return Ok(Some(found));
        }
        if framing == Some(Framing::Mbap) || !mbap::may_begin(ahead.from(at)) {
            return Ok(None);
        }
        let Some(frame) = mbap::whole_frame(ahead.from(at)) else { return ahead.out_of_bytes() };
        // A damaged RTU request for address 0 starts like an MBAP header.
        let may_be_rtu = header(frame).is_some_and(|own| history.is_usual(own))
            && self.buffer.next_boundary(at, frame.len()) != Some(at + frame.len());
        let is_mbap = Role::BOTH.into_iter().any(|role| mbap::is_convincing(frame, role));
        if !is_mbap || may_be_rtu {
            return Ok(None);
        }
        // So do some zeros and the RTU frame after them.
        for inner in at + 1..at + mbap::HEADER {
            if ahead.header(inner)?.is_some_and(|own| history.is_usual(own))
                && ahead.standard(inner)?.is_some()
            {
                return Ok(None);
            }
        }
        Ok(Some(FrameMatch::intact(frame.len(), Framing::Mbap)))
    }

    /// Whether what passed for an MBAP frame is an RTU request for address 0, whose quantity was
    /// taken for a length. Where both end alike, the CRC outweighs a PDU of one byte.
    fn is_rtu_request(&self, at: usize, found: FrameMatch) -> bool {
        let frame = &self.ahead.from(at)[..found.length];
        Function::of(frame[1]).is_public()
            && frame.get(..RTU_READ_LENGTH).map(checksum::check) == Some(Check::Good)
            && (frame.len() == RTU_READ_LENGTH
                || !Role::BOTH.into_iter().any(|role| mbap::is_convincing(frame, role)))
    }
}
