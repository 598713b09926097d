//! What a device has answered so far, in brief: the evidence for identification.

use rustc_hash::FxHashMap;

use crate::limits;
use crate::map::{Map, Op};
use crate::modbus::{Access, Data, Table};
use crate::pairing::Transaction;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Shape {
    pub function: u8,
    pub op: Op,
    table: Table,
    address: u16,
    count: u16,
}

/// The first and the latest content of one kind of request.
#[derive(Debug)]
pub(super) struct Sample {
    pub shape: Shape,
    /// Each with the index of its transaction.
    contents: [(u64, Box<[u8]>); 2],
}

impl Sample {
    /// The first and the latest access, as a device with this map understands them.
    pub fn accesses(&self, map: &Map) -> [(u64, Access<'_>); 2] {
        let Shape { function, op, table, address, count } = self.shape;
        let table = if op == Op::Read { map.table_read_by(function, table) } else { table };
        self.contents.each_ref().map(|(index, bytes)| {
            (*index, Access { table, address, count, data: Some(Data { bytes, offset: 0 }) })
        })
    }
}

#[derive(Debug, Default)]
pub(super) struct Samples {
    pub list: Vec<Sample>,
    by_shape: FxHashMap<Shape, usize>,
    /// A bit for each function that the device has served.
    functions: u128,
    signatures: SignatureCounts,
}

#[derive(Debug, Default)]
struct SignatureCounts {
    /// The first word of the latest read.
    last: Option<u16>,
    /// Reads that began with the word just written, or with a little less than the read before.
    like: u64,
    unlike: u64,
}

impl Samples {
    /// Notes a transaction that the device served, and says whether it is of a new kind.
    /// `room` is how many more samples all devices together may keep.
    pub fn add(&mut self, transaction: &Transaction, room: &mut usize) -> bool {
        self.functions |= 1 << (transaction.function & 0x7F);
        let (read, write) = (transaction.read(), transaction.write());
        if let Some(read) = read.filter(|read| !read.table.holds_bits()) {
            self.signatures
                .add(read.value_at(read.address), write.and_then(|write| write.value_at(write.address)));
        }
        let mut new = false;
        for (op, access) in [(Op::Write, write), (Op::Read, read)] {
            let Some(Access { table, address, count, data: Some(data) }) = access else { continue };
            let shape = Shape { function: transaction.function, op, table, address, count };
            if let Some(&known) = self.by_shape.get(&shape) {
                let (index, bytes) = &mut self.list[known].contents[1];
                *index = transaction.index;
                bytes.copy_from_slice(data.bytes);
                continue;
            }
            new = true;
            if *room > 0 && self.list.len() < limits::SAMPLES_PER_DEVICE {
                *room -= 1;
                self.by_shape.insert(shape, self.list.len());
                self.list.push(Sample {
                    shape,
                    contents: [(); 2].map(|()| (transaction.index, data.bytes.into())),
                });
            }
        }
        new
    }

    pub fn served_functions(&self) -> impl Iterator<Item = u8> {
        (0..128).filter(|function| self.functions >> function & 1 == 1)
    }

    /// The first word of the device's answers behaves like a telegram signature.
    pub fn shows_signatures(&self) -> bool {
        self.signatures.like > self.signatures.unlike
    }
}

impl SignatureCounts {
    fn add(&mut self, first_word: Option<u16>, written: Option<u16>) {
        let like = match (first_word, written, self.last) {
            // Any device that holds zeros gives a zero back.
            (Some(0), Some(0), _) => None,
            (Some(read), Some(written), _) => Some(read == written),
            // A few steps at once, since another master may read too.
            (Some(read), None, Some(last)) => Some((1..=4).contains(&last.wrapping_sub(read))),
            _ => None,
        };
        self.like += u64::from(like == Some(true));
        self.unlike += u64::from(like == Some(false));
        self.last = first_word;
    }
}
