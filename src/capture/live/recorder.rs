//! The file that `-w` writes: pcapng, with each record handed to the system as it comes.

use std::fs::File;
use std::io::ErrorKind;
use std::path::Path;

use crate::capture::{Interface, PcapngWriter};
use crate::error::{Error, Result};
use crate::text::printable;
use crate::time::Stamp;

pub(super) struct Recorder {
    name: String,
    writer: PcapngWriter<File>,
}

impl Recorder {
    pub fn create(path: &Path, interface: Interface, comment: &str) -> Result<Self> {
        let name = printable(&path.to_string_lossy()).into_owned();
        let file = File::create_new(path).map_err(|cause| match cause.kind() {
            ErrorKind::AlreadyExists => {
                Error::at(&name, "it exists already, and a recording replaces no file; give -w another name")
            }
            _ => Error::writing(&name, &cause),
        })?;
        let writer = PcapngWriter::new(file, comment)
            .and_then(|mut writer| writer.interface(interface).map(|_| writer))
            .map_err(|cause| Error::writing(&name, &cause))?;
        Ok(Self { name, writer })
    }

    pub fn write(&mut self, time: Stamp, bytes: &[u8], original: u32) -> Result<()> {
        self.writer
            .cut_packet(0, time.ticks, bytes, original, "")
            .map_err(|cause| Error::writing(&self.name, &cause))
    }
}

impl Drop for Recorder {
    /// The laptop may be shut, or the stick pulled, right after the recording ends.
    fn drop(&mut self) {
        let _ = self.writer.get_mut().sync_all();
    }
}
