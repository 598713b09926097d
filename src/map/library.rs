//! The maps that a run can choose from: the built-in ones and those in the user's maps folder.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock, OnceLock};
use std::{env, fs, thread};

use etcetera::BaseStrategy;

use super::{Map, SourceFile, compile};
use crate::compact::Order;
use crate::error::{Error, Result};

macro_rules! embedded {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../../maps/", $name, ".toml")))),*]
    };
}

const MAPS: [(&str, &str); 5] =
    embedded!("gfg-gma400", "gfg-gma200", "gfg-drex", "gfg-trm22", "guentner-gmm");
/// Maps with a chain. Only their marker is compiled until a device shows it.
const CHAINED_MAPS: [(&str, &str); 1] = embedded!("sunspec");
/// `compile::tables` keeps what it has read of this file, and has room for one only.
const INCLUDES: [(&str, &str); 1] = embedded!("gfg-codes");

/// Every map that identification may give to a device.
#[derive(Clone, Debug)]
pub(crate) struct Library {
    /// The built-in ones are compiled on first use, so that a capture can be read meanwhile.
    maps: Arc<OnceLock<Vec<Arc<Map>>>>,
}

impl Library {
    /// The maps that are embedded in the program.
    pub fn built_in() -> Self {
        Self { maps: Arc::default() }
    }

    /// The built-in maps first, and then the user's.
    pub fn maps(&self) -> &[Arc<Map>] {
        self.maps.get_or_init(Self::compile_built_in)
    }

    /// The maps that come from files.
    pub fn user_maps(&self) -> impl Iterator<Item = &Arc<Map>> {
        self.maps.get().into_iter().flatten().filter(|map| map.source.path.is_some())
    }

    fn compile_built_in() -> Vec<Arc<Map>> {
        const SOUND: &str = "a test compiles the built-in maps";
        // They are compiled once for each process, which also saves freeing them at its end.
        static COMPILED: LazyLock<Vec<Arc<Map>>> =
            LazyLock::new(|| Library::compile_device_maps().expect(SOUND));
        let mut maps = COMPILED.clone();
        for (name, text) in CHAINED_MAPS {
            maps.push(Arc::new(super::compile::compile_deferred(name, text).expect(SOUND)));
        }
        maps
    }

    fn compile_device_maps() -> Result<Vec<Arc<Map>>> {
        let compiled = |files: &[(&str, &str)]| -> Result<Vec<_>> {
            files
                .iter()
                .map(|(name, text)| Ok(Arc::new(compile(SourceFile::in_memory(name, text))?)))
                .collect()
        };
        // Every run starts with this. The first map takes as long as the rest together, so two
        // threads halve the time.
        let (first, rest) = MAPS.split_at(1);
        thread::scope(|scope| {
            let beside = thread::Builder::new().spawn_scoped(scope, || compiled(rest));
            let mut maps = compiled(first)?;
            maps.extend(
                beside
                    .ok()
                    .and_then(|thread| thread.join().ok())
                    .unwrap_or_else(|| compiled(rest))?,
            );
            Ok(maps)
        })
    }

    /// The built-in maps and the user's. One of the user's replaces a built-in one with its id.
    pub fn load() -> Result<Self> {
        let mut library = Self::built_in();
        for path in Self::user_files()? {
            library.add_file(&path)?;
        }
        Ok(library)
    }

    /// Compiles a map file and adds it.
    pub fn add_file(&mut self, path: &Path) -> Result<()> {
        self.add(compile(SourceFile::read(path)?)?)
    }

    /// Adds a map. It may replace a built-in map with the same id, but not another of the user's.
    pub fn add(&mut self, map: Map) -> Result<()> {
        // A file of shared tables is no map of a device.
        if map.catalogue().fields.is_empty() {
            return Ok(());
        }
        let mut maps = self.maps().to_vec();
        match maps.iter_mut().find(|known| known.id == map.id) {
            Some(known) if known.source.path.is_some() => {
                let cause = format!(
                    "{} has the id `{}` too; change `id` in one of them",
                    known.source.name, map.id
                );
                return Err(Error::at(&map.source.name, cause));
            }
            Some(built_in) => *built_in = Arc::new(map),
            None => maps.push(Arc::new(map)),
        }
        self.maps = Arc::new(maps.into());
        Ok(())
    }

    /// `maps` in `$BUSGLASS_CONFIG_DIR`, or else in the system's place for a user's settings.
    pub fn user_folder() -> Option<PathBuf> {
        let configured = env::var_os("BUSGLASS_CONFIG_DIR")
            .filter(|folder| !folder.is_empty())
            .map(PathBuf::from);
        let usual = || Some(etcetera::choose_base_strategy().ok()?.config_dir().join("busglass"));
        Some(configured.or_else(usual)?.join("maps"))
    }

    /// The TOML files in the user's maps folder, sorted by name.
    pub fn user_files() -> Result<Vec<PathBuf>> {
        let Some(folder) = Self::user_folder().filter(|folder| folder.is_dir()) else {
            return Ok(Vec::new());
        };
        let listing = fs::read_dir(&folder)
            .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> =
            listing.map_err(|cause| Error::at(folder.display(), cause))?;
        paths.retain(|path| {
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
        });
        paths.order();
        Ok(paths)
    }

    /// The map with this id, or else in this file. A relative path counts from `folder`.
    pub fn find(&self, id_or_path: &str, folder: Option<&Path>) -> Result<Arc<Map>> {
        self.find_for_unit(id_or_path, folder, None)
    }

    /// Like [`Library::find`]. Of a configuration with several devices, it takes this unit's.
    pub fn find_for_unit(
        &self,
        id_or_path: &str,
        folder: Option<&Path>,
        unit: Option<u8>,
    ) -> Result<Arc<Map>> {
        if let Some(map) = self.maps().iter().find(|map| map.id == id_or_path) {
            return Ok(Arc::clone(map));
        }
        let path = folder.unwrap_or(Path::new("")).join(id_or_path);
        if !path.exists() {
            let ids = self.maps().iter().map(|map| map.id.as_str()).collect::<Vec<_>>().join(", ");
            return Err(Error::at(
                id_or_path,
                format!("no such map; give a map file, or one of {ids}"),
            ));
        }
        super::import::load(&path, unit).map(Arc::new)
    }

    /// A built-in file that maps can include.
    pub fn shared_tables(name: &str) -> Option<SourceFile> {
        INCLUDES
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(name, text)| SourceFile::in_memory(name, text))
    }

    /// The file that `include` names: a built-in one, or else one beside the map.
    pub(crate) fn included(name: &str, map: &SourceFile) -> Result<SourceFile> {
        if let Some(built_in) = Self::shared_tables(name) {
            return Ok(built_in);
        }
        match map.folder().map(|folder| folder.join(name)).filter(|path| path.is_file()) {
            Some(path) => SourceFile::read(&path),
            None => {
                let built_in = INCLUDES.map(|(name, _)| name).join(", ");
                Err(Error::new(format!(
                    "`{name}` is neither a file beside this map nor built in ({built_in})"
                )))
            }
        }
    }
}
