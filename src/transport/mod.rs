//! From records to frames: TCP streams, MBAP, RTU and ASCII.

mod checksum;
mod frame;
mod framer;
mod link;
mod mbap;
mod network;
mod registry;
mod serial;
mod sink;
mod tape;

pub(crate) use checksum::{crc, lrc};
pub(crate) use frame::{Damage, Envelope, Frame, Noise, NoiseKind, Transport};
pub(crate) use framer::Framer;
pub(crate) use link::{Endpoints, Link, LinkEvent, LinkEventKind};
pub(crate) use sink::{Carrier, Channel, Sighting, Sink, Spot, Timing};
