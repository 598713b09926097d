//! The counts of each link and each device, from which the causes are judged.

use super::symptom::Symptom;
use crate::pairing::{Marks, Outcome, Transaction};
use crate::transport::{Damage, Frame};

/// By the index of the link or the device.
#[derive(Clone, Debug, Default)]
pub(super) struct Totals {
    pub links: Vec<Counts>,
    pub devices: Vec<Counts>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Counts {
    pub transactions: u64,
    /// Damaged ones included.
    pub requests: u64,
    pub responses: u64,
    /// Intact responses.
    pub answers: u64,
    /// Intact requests with an intact response.
    pub exchanges: u64,
    pub exceptions: u64,
    pub timeouts: u64,
    pub late: u64,
    pub damaged: u64,
    pub frame_bytes: u64,
    // The next four are counted for links only.
    pub is_serial: bool,
    pub noise_bytes: u64,
    pub connections: u64,
    /// Devices that were sent an intact request.
    pub devices: u64,
    symptoms: Vec<(&'static Symptom, u64)>,
}

/// Makes room for an index that has not come up before.
#[inline]
pub(super) fn slot<T: Default>(list: &mut Vec<T>, index: u32) -> &mut T {
    #[cold]
    fn grown<T: Default>(list: &mut Vec<T>, index: usize) -> &mut T {
        list.resize_with(index + 1, T::default);
        &mut list[index]
    }
    let index = index as usize;
    if index < list.len() { &mut list[index] } else { grown(list, index) }
}

impl Totals {
    pub fn note(&mut self, symptom: &'static Symptom, link: u32, device: Option<u32>) {
        slot(&mut self.links, link).note(symptom);
        if let Some(device) = device {
            slot(&mut self.devices, device).note(symptom);
        }
    }
}

impl Counts {
    #[inline]
    pub fn add(&mut self, transaction: &Transaction) {
        let Transaction { request, response, outcome, .. } = transaction;
        self.transactions += 1;
        self.requests += u64::from(request.is_some());
        self.responses += u64::from(response.is_some());
        self.answers += u64::from(response.as_ref().is_some_and(|frame| frame.damage.is_none()));
        self.exchanges += u64::from(matches!(outcome, Outcome::Ok | Outcome::Exception));
        self.exceptions +=
            u64::from(*outcome != Outcome::Ok && transaction.exception_code().is_some());
        self.late += u64::from(request.is_some() && transaction.marks.contains(Marks::LATE));
        self.timeouts += u64::from(*outcome == Outcome::NoResponse);
        self.add_frame(request.as_ref());
        self.add_frame(response.as_ref());
    }

    #[inline]
    fn add_frame(&mut self, frame: Option<&Frame>) {
        let Some(frame) = frame else { return };
        self.frame_bytes += frame.wire().len() as u64;
        self.damaged += u64::from(frame.damage.is_some_and(|damage| damage != Damage::NotCaptured));
    }

    pub fn frames(&self) -> u64 {
        self.requests + self.responses
    }

    fn note(&mut self, symptom: &'static Symptom) {
        match self.symptoms.iter_mut().find(|(known, _)| *known == symptom) {
            Some((_, count)) => *count += 1,
            None => self.symptoms.push((symptom, 1)),
        }
    }

    /// How often the symptom was seen here.
    pub fn of(&self, symptom: &Symptom) -> u64 {
        self.symptoms.iter().find(|(known, _)| *known == symptom).map_or(0, |(_, count)| *count)
    }
}
