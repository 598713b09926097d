//! Where a capture's bytes come from.

use std::fs::{self, File};
use std::io::{self, Cursor};
use std::path::PathBuf;
use std::sync::Arc;

use super::feed::Feed;
use crate::error::{Error, Result};
use crate::text::printable;

#[derive(Clone, Debug)]
pub(crate) enum Input {
    File(PathBuf),
    Stdin,
    Memory { name: String, bytes: Arc<[u8]> },
}

impl Input {
    /// Whether opening it again gives the same bytes. Pipes and devices give theirs once.
    pub fn can_reread(&self) -> bool {
        match self {
            Self::File(path) => fs::metadata(path).is_ok_and(|metadata| metadata.is_file()),
            Self::Stdin => false,
            Self::Memory { .. } => true,
        }
    }

    /// What messages call it.
    pub fn name(&self) -> String {
        match self {
            Self::File(path) => printable(&path.to_string_lossy()).into_owned(),
            Self::Stdin => "standard input".to_owned(),
            Self::Memory { name, .. } => printable(name).into_owned(),
        }
    }

    pub(super) fn feed(&self) -> Result<Feed> {
        let name = self.name();
        match self {
            Self::Stdin => Ok(Feed::new(name, io::stdin(), None)),
            Self::Memory { bytes, .. } => {
                Ok(Feed::new(name, Cursor::new(Arc::clone(bytes)), Some(bytes.len() as u64)))
            }
            Self::File(path) if path.is_dir() => {
                Err(Error::at(name, "this is a folder; name the capture files in it"))
            }
            Self::File(path) => {
                let file =
                    File::open(path).map_err(|cause| Error::new(format!("cannot open {name}: {cause}")))?;
                let size = file.metadata().ok().filter(fs::Metadata::is_file).map(|metadata| metadata.len());
                Ok(Feed::new(name, file, size))
            }
        }
    }
}
