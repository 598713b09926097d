//! Keeps one device's remembered registers up to date, and notes which settings a second pass
//! could know sooner. `periods` has the part that decides until when a setting holds.

mod periods;

use std::sync::Arc;

use rustc_hash::FxHashSet;

use self::periods::IdentityField;
pub(super) use self::periods::NewDevice;
use super::Device;
use super::context::{Register, SlotValue};
use super::names::update_names;
use super::period::{ChangeCause, Fact, LaterFact, TransactionAt};
use super::raw_field::states;
use crate::limits;
use crate::map::{FieldDef, FieldId, Level, Map, Op, Retention, Role, State};
use crate::modbus::{Access, Table};
use crate::time::{SECOND, Stamp};

/// A status that is not read again is forgotten after one to two of these spans, so that a
/// start-up flag seen once does not make every later value invalid.
const STATE_LIFE: i64 = 10 * SECOND;
const STATE_LIFE_WITHOUT_CLOCK: u32 = 32;

#[derive(Clone, Copy, Debug, Default)]
struct SlotHistory {
    /// One more than the index of the transaction that last showed the register; 0 if none has.
    shown_until: u64,
    /// The first transaction of the present period.
    period_begins: u64,
    /// Another read with the same content changes nothing, and can take the quick path.
    is_settled: bool,
    /// Some value has needed it.
    wanted: bool,
    /// It was read since states last expired.
    refreshed: bool,
}

impl SlotHistory {
    fn is_shown_since(&self, index: u64) -> bool {
        self.shown_until > index
    }
}

/// By slot. It grows with use, so that a device that never answers costs nothing.
#[derive(Debug, Default)]
struct SlotHistories(Vec<SlotHistory>);

impl SlotHistories {
    #[inline]
    fn at(&mut self, slot: u32) -> &mut SlotHistory {
        if self.0.len() <= slot as usize {
            self.0.resize(slot as usize + 1, SlotHistory::default());
        }
        &mut self.0[slot as usize]
    }

    fn get(&self, slot: u32) -> SlotHistory {
        self.0.get(slot as usize).copied().unwrap_or_default()
    }
}

/// Feeds the traffic of one device with one map into its context.
#[derive(Debug)]
pub(super) struct ContextUpdater {
    map: Arc<Map>,
    slots: SlotHistories,
    /// The first transaction of this device, as opposed to one that it replaced.
    begins: u64,
    /// The status fields that other values depend on.
    states: Vec<FieldId>,
    identity: Vec<IdentityField>,
    /// The status fields that have shown normal operation since the last interruption.
    running: FxHashSet<FieldId>,
    /// The transactions after the latest brief interruption, and after the latest long one.
    last_brief: u64,
    last_long: u64,
    /// The instances that were configured since the configuration counter was read.
    configured: FxHashSet<u32>,
    /// For a second pass, in the order in which it was learnt.
    pub later_facts: Vec<LaterFact>,
    /// Some of that would change how an earlier value is shown.
    pub learnt_late: bool,
    /// The configuration counter as it was last seen, or as the site file has it.
    pub counter: Option<u64>,
    /// When states last expired, and the transactions since.
    expired: (Stamp, u32),
    /// The latest range that was written without changing the context. A master that writes
    /// signatures repeats it with every poll.
    idle_write: Option<(Table, u16, u16)>,
}

impl ContextUpdater {
    /// Starts on a device whose first transaction has the index `begins`.
    pub fn new(map: &Arc<Map>, begins: u64) -> Self {
        let remembered = || (0..).zip(&map.fields).filter(|(_, field)| field.slot.is_some());
        let is_state = |field: &FieldDef| {
            let retention = field.slot.map(|slot| map.remembered[slot as usize].retention);
            field.referred_to && retention == Some(Retention::State)
        };
        let mut states = Vec::new();
        let mut identity = Vec::new();
        for (id, field) in remembered() {
            states.extend(is_state(field).then_some(id));
            let is_identity = field.spec.role.is_some_and(Role::is_identity);
            identity.extend(is_identity.then(|| IdentityField::new(id)));
        }
        Self {
            map: Arc::clone(map),
            slots: SlotHistories::default(),
            begins,
            states,
            identity,
            running: FxHashSet::default(),
            last_brief: 0,
            last_long: 0,
            configured: FxHashSet::default(),
            later_facts: Vec::new(),
            learnt_late: false,
            counter: None,
            expired: (Stamp::NONE, 0),
            idle_write: None,
        }
    }

    /// Puts values into the context that the traffic so far has not shown.
    pub fn supply(&self, device: &mut Arc<Device>, values: impl IntoIterator<Item = SlotValue>) {
        let mut renamed = Vec::new();
        for SlotValue { slot, register } in values {
            let register = device.context.get(slot).overlaid(register);
            store(&self.map, device, slot, register, &mut renamed);
        }
        update_names(&self.map, device, renamed);
    }

    /// Takes in a read that was answered, or a write that was confirmed. If that shows another
    /// device, nothing is stored and the caller must start afresh.
    #[inline(always)]
    pub fn learn(
        &mut self,
        device: &mut Arc<Device>,
        op: Op,
        access: Access,
        now: TransactionAt,
    ) -> Option<NewDevice> {
        let changes_nothing = match op {
            Op::Write => self.is_idle(access),
            Op::Read => self.confirms(device, access, now.index),
        };
        if changes_nothing { None } else { self.learn_news(device, op, access, now) }
    }

    /// Whether a read only repeats what is known, as nearly every read does.
    #[inline]
    fn confirms(&mut self, device: &Device, read: Access, index: u64) -> bool {
        for (address, slot) in self.map.slots(Op::Read, read.table, read.address.into()..read.end())
        {
            let Some(word) = read.value_at(address) else { continue };
            let history = self.slots.at(slot);
            if !history.is_settled || device.context.get(slot) != Register::whole(word) {
                return false;
            }
            history.shown_until = index + 1;
            history.refreshed = true;
        }
        true
    }

    fn learn_news(
        &mut self,
        device: &mut Arc<Device>,
        op: Op,
        access: Access,
        now: TransactionAt,
    ) -> Option<NewDevice> {
        if op == Op::Read
            && let Some(new_device) = self.compare_identity(device, access, now)
        {
            return Some(new_device);
        }
        let map = Arc::clone(&self.map);
        let counter_shown_until = self.counter_shown_until();
        let requantified = if op == Op::Read {
            self.other_quantities(device, access, now.index)
        } else {
            Vec::new()
        };
        let mut renamed = Vec::new();
        for (address, slot) in map.slots(op, access.table, access.address.into()..access.end()) {
            let Some(word) = access.value_at(address) else { continue };
            let remembered = map.remembered[slot as usize];
            let register = Register::whole(word);
            let history = self.slots.get(slot);
            let from = history.period_begins.max(self.begins);
            if op == Op::Read
                && remembered.retention == Retention::Setting
                && !history.is_shown_since(from)
            {
                let value = SlotValue { slot, register };
                self.remember(from, Fact::Setting { value, read_by: now.index });
                self.learnt_late |= history.wanted;
            }
            let history = self.slots.at(slot);
            history.shown_until = now.index + 1;
            history.refreshed = true;
            history.is_settled = op == Op::Read;
            store(&map, device, slot, register, &mut renamed);
        }
        update_names(&map, device, renamed);
        self.apply_updates(device, op, access, now.index);
        for (scope, next_begins) in requantified {
            self.end_period(device, scope, Some(ChangeCause::OtherQuantity), next_begins, now);
        }
        if op == Op::Read {
            self.watch_counter(device, access, counter_shown_until, now);
            self.watch_states(device, access, now);
        }
        None
    }

    /// Keeps a fact for the second pass, unless the device has had too many periods.
    fn remember(&mut self, from: u64, fact: Fact) {
        if self.later_facts.len() < self.map.remembered.len() + limits::SETTINGS_OF_LATER_PERIODS {
            self.later_facts.push(LaterFact { from, fact });
        }
    }

    #[inline]
    fn is_idle(&mut self, write: Access) -> bool {
        let range = Some((write.table, write.address, write.count));
        let matters =
            |(_, field): (_, &FieldDef)| field.slot.is_some() || field.spec.updates.is_some();
        let addresses = write.address.into()..write.end();
        if self.idle_write != range
            && !self.map.touching(Op::Write, write.table, addresses).any(matters)
        {
            self.idle_write = range;
        }
        self.idle_write == range
    }

    /// Takes in function 22, which tells only the bits that it sets or clears.
    pub fn learn_mask_write(
        &mut self,
        device: &mut Arc<Device>,
        access: Access,
        [and, or]: [u16; 2],
        index: u64,
    ) {
        for (_, slot) in
            self.map.slots(Op::Write, access.table, access.address.into()..access.end())
        {
            self.slots.at(slot).shown_until = index + 1;
            self.supply(device, [SlotValue { slot, register: Register::bits(or, !and) }]);
        }
    }

    /// Passes values on to the fields that `updates` and `same_as` name.
    fn apply_updates(&mut self, device: &mut Arc<Device>, op: Op, access: Access, index: u64) {
        for (_, field) in self.map.within(op, access.table, access.address.into()..access.end()) {
            let updates =
                field.spec.updates.filter(|_| op == Op::Write || field.spec.updates_on_read);
            let Some(target) =
                updates.and_then(|link| device.target(&self.map, field, link).ok()?.slot)
            else {
                continue;
            };
            let words = (field.address..=u16::MAX)
                .take(field.spec.storage.registers.into())
                .filter_map(|address| access.value_at(address));
            for (slot, word) in (target..).zip(words) {
                self.slots.at(slot).shown_until = index + 1;
                self.supply(device, [SlotValue { slot, register: Register::whole(word) }]);
            }
            // The target may change by itself, so the next read must be passed on too.
            field.slot.into_iter().for_each(|slot| self.slots.at(slot).is_settled = false);
        }
    }

    /// Notes which settings the fields of an access depend on.
    pub fn want(&mut self, op: Op, access: Access) {
        let map = &*self.map;
        for (_, field) in map.within(op, access.table, access.address.into()..access.end()) {
            let names = field
                .instance
                .filter(|_| field.spec.role != Some(Role::Name))
                .into_iter()
                .flat_map(|instance| &map.instances[instance as usize].names);
            for slot in
                field.dependencies().chain(names.copied()).filter_map(|id| map.field(id).slot)
            {
                self.slots.at(slot).wanted = true;
            }
        }
    }

    /// Forgets the states that have not been read again for a while. A fault or a blocked alarm
    /// stays until it is read as gone, since a master may poll it far less often than the values.
    pub fn expire_states(&mut self, device: &mut Arc<Device>, now: Stamp) {
        self.expired.1 += 1;
        let due = match now.since(self.expired.0) {
            Some(elapsed) => !(0..STATE_LIFE).contains(&elapsed),
            None => now.nanos().is_some() || self.expired.1 >= STATE_LIFE_WITHOUT_CLOCK,
        };
        if !due {
            self.expired.1 = self.expired.1.min(STATE_LIFE_WITHOUT_CLOCK);
            return;
        }
        self.expired = (now, 0);
        let fields = self.states.iter().map(|&id| self.map.field(id));
        let fields = fields.filter_map(|field| Some((field, field.slot?)));
        for (field, slot) in fields.clone().filter(|(_, slot)| !self.slots.get(*slot).refreshed) {
            let Some(bits) = device.bits(field) else { continue };
            let on = || states(field, &field.spec.meaning.form, bits);
            if on().next().is_none()
                || on().any(|symbol| {
                    symbol.level == Some(Level::Fault) || symbol.state == Some(State::Suppressed)
                })
            {
                continue;
            }
            for (slot, index) in (slot..).zip(0..field.spec.storage.registers) {
                let register = device.context.get(slot);
                let known = register.known & !field.spec.storage.mask(index);
                Arc::make_mut(device).context.set(slot, Register { known, ..register });
            }
        }
        for (_, slot) in fields {
            if let Some(history) = self.slots.0.get_mut(slot as usize) {
                history.refreshed = false;
            }
        }
    }
}

/// Copies the device only if the register changes, and notes whose name that changes.
fn store(
    map: &Map,
    device: &mut Arc<Device>,
    slot: u32,
    register: Register,
    renamed: &mut Vec<Option<u32>>,
) {
    if device.context.get(slot) != register {
        Arc::make_mut(device).context.set(slot, register);
        let owner = map.remembered[slot as usize].names;
        renamed.extend(owner.filter(|owner| renamed.last() != Some(owner)));
    }
}
