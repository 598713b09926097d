//! Every bound on input, set well above real use. docs/limits.md explains each.

// Capture

/// Bytes in a line of a text dump.
pub(crate) const MAX_LINE_BYTES: usize = 4 << 20;
/// Bytes in a packet of a pcap file, or in a block of a pcapng file.
pub(crate) const MAX_BLOCK_BYTES: usize = 16 << 20;
/// Interfaces in a section of a pcapng file.
pub(crate) const MAX_INTERFACES: usize = 4096;
/// IP datagrams whose fragments are being collected, each of up to 64 KiB.
pub(crate) const MAX_FRAGMENTED_DATAGRAMS: usize = 32;
/// Fragments of one IP datagram.
pub(crate) const MAX_FRAGMENTS: usize = 256;
/// Bytes from which a format is told. The sample grows while it leaves a doubt.
pub(crate) const FIRST_SAMPLE_BYTES: usize = 16 << 10;
pub(crate) const MAX_SAMPLE_BYTES: usize = 4 << 20;
/// Bytes of other wires that wait for one wire's burst to end.
pub(crate) const MAX_HELD_BYTES: usize = 1024;
/// Wires that a dump names; further names share the last wire.
pub(crate) const MAX_WIRES: usize = 16;
pub(crate) const MAX_COMPRESSION_LAYERS: usize = 2;
/// What the zstd program itself accepts without being asked.
pub(crate) const MAX_ZSTD_WINDOW: u64 = 128 << 20;
/// Files that are read as one, and those among them that cover the same moment.
pub(crate) const MAX_FILES: usize = 65_535;
pub(crate) const MAX_OVERLAPPING_FILES: usize = 64;

// Transport and pairing

// Maps and devices

// Diagnosis

// Output
