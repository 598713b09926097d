//! From records to frames: TCP streams, MBAP, RTU and ASCII.

mod checksum;
mod frame;
mod link;

pub(crate) use checksum::{crc, lrc};
pub(crate) use frame::{Damage, Envelope, Frame, Noise, NoiseKind, Transport};
pub(crate) use link::{Endpoints, Link, LinkEvent, LinkEventKind};
