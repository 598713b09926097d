//! Takes secrets out of the results before anything shows them.
//!
//! An intact request says which registers its frames hold. Damaged frames, lone responses and noise
//! do not, so they are masked if they resemble a secret's traffic or stand next to it.

mod addresses;
mod frames;
mod known;
mod reach;
mod summary;
mod window;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::addresses::SecretAddresses;
pub(crate) use self::known::KnownSecrets;
use self::summary::MaskedItems;
use self::window::{MaskWindow, MaskWindows};
use crate::analysis::{Entry, Item, NoiseEntry, Options, Summary};
use crate::error::Result;
use crate::map::Map;
use crate::modbus::Access;
use crate::pairing::Outcome;

/// Noise is held back until the next transaction, since it may be the start of that one's secret.
/// A torn frame makes only a few entries.
const MAX_HELD_NOISE: usize = 8;
/// The rest of a torn frame follows within this time, and a live view hardly shows the delay.
const HOLD_TIMEOUT: Duration = Duration::from_millis(500);

/// Stands between the analysis and every output.
pub(crate) struct SecretMasker {
    is_on: bool,
    maps: Vec<Arc<Map>>,
    addresses: SecretAddresses,
    known: KnownSecrets,
    windows: MaskWindows,
    held: VecDeque<NoiseEntry>,
    held_since: Option<Instant>,
    /// Bytes of unknown meaning have gone out, which a secret learnt later might have matched.
    passed_unexplained: bool,
    learnt_late: bool,
    masked: MaskedItems,
}

impl SecretMasker {
    /// `first_pass` is empty unless the capture has been read before.
    pub fn new(options: &Options, first_pass: &KnownSecrets) -> Self {
        let maps = options.maps();
        Self {
            is_on: !options.show_secrets,
            addresses: SecretAddresses::of(&maps),
            maps,
            known: first_pass.clone(),
            windows: MaskWindows::default(),
            held: VecDeque::new(),
            held_since: None,
            passed_unexplained: false,
            learnt_late: false,
            masked: MaskedItems::default(),
        }
    }

    /// Masks the item and hands it on. Noise comes out later, but still in its order.
    #[inline(always)]
    pub fn push(&mut self, mut item: Item, out: &mut impl FnMut(Item) -> Result<()>) -> Result<()> {
        match item {
            _ if !self.is_on => {}
            Item::Transaction(ref mut entry) => {
                if !self.is_plain(entry) {
                    self.transaction(entry);
                }
                if !self.held.is_empty() {
                    self.finish(out)?;
                }
            }
            Item::Noise(mut entry) => {
                self.noise(&mut entry);
                self.held.push_back(entry);
                let oldest =
                    (self.held.len() > MAX_HELD_NOISE).then(|| self.held.pop_front()).flatten();
                oldest.iter().for_each(|oldest| self.masked.add_noise(oldest));
                return oldest.map_or(Ok(()), |oldest| out(Item::Noise(oldest)));
            }
        }
        out(item)
    }

    /// Hands on the noise that has waited long enough, while a stream is quiet.
    pub fn idle(&mut self, out: &mut impl FnMut(Item) -> Result<()>) -> Result<()> {
        if self.held.is_empty()
            || self.held_since.get_or_insert_with(Instant::now).elapsed() < HOLD_TIMEOUT
        {
            return Ok(());
        }
        self.finish(out)
    }

    /// Hands on all noise that is held back.
    #[inline]
    pub fn finish(&mut self, out: &mut impl FnMut(Item) -> Result<()>) -> Result<()> {
        while let Some(entry) = self.held.pop_front() {
            self.held_since = None;
            self.masked.add_noise(&entry);
            out(Item::Noise(entry))?;
        }
        Ok(())
    }

    /// The quick test that nearly every transaction passes: it is sound and far from any secret.
    #[inline]
    fn is_plain(&self, entry: &Entry) -> bool {
        let transaction = entry.transaction();
        let is_near = |access: Option<Access>| access.is_some_and(|it| self.addresses.is_near(&it));
        transaction.outcome == Outcome::Ok
            && entry.stored.is_none()
            && self.windows.get(transaction.link.id).is_none()
            && (transaction.request_pdu().is_some_and(|pdu| self.addresses.is_far(pdu))
                || !is_near(transaction.read()) && !is_near(transaction.write()))
    }

    fn transaction(&mut self, entry: &mut Entry) {
        let link = entry.transaction().link.id;
        let window = self.mask_frames(entry);
        entry.blank_masked_fields();
        self.masked.add_transaction(entry);
        if let Some(window) = window {
            self.windows.open(link, window);
            let before = self
                .held
                .iter_mut()
                .filter(|held| held.noise.link.id == link && !held.is_turnaround());
            before.for_each(|held| held.mask_from(0));
        }
    }

    fn noise(&mut self, entry: &mut NoiseEntry) {
        let link = entry.noise.link.id;
        let bytes = &entry.noise.bytes;
        let window = self.windows.get(link);
        if entry.is_turnaround() && window.is_none_or(|window| !window.is_unfinished) {
            return;
        }
        self.passed_unexplained = true;
        let found = self.addresses.search(bytes);
        if window.is_some() || self.known.occurs_in(bytes) {
            entry.mask_from(0);
        } else if let Some(found) = found {
            entry.mask_from(found.end);
        }
        if let Some(found) = found {
            self.windows.open(link, MaskWindow::unfinished(found.is_read));
        }
    }

    /// Masks the values that the diagnosis quoted from what turned out to be secret.
    pub fn mask_summary(&self, summary: &mut Summary) {
        summary.secrets_shown = !self.is_on;
        self.masked.mask_summary(summary);
    }

    /// Whether a second pass would mask bytes that this one let through.
    pub fn learnt_late(&self) -> bool {
        self.learnt_late
    }

    /// What a second pass should know from its start.
    pub fn first_pass(&self) -> KnownSecrets {
        self.known.clone()
    }
}
