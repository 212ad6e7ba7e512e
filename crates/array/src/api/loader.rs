//! Adding titles from streams of bytes.

use std::fmt;
use std::io::Read;

use super::Array;
use crate::base::error::Result;
use crate::base::title::{NewTitle, TitleInfo};
use crate::write::Load;

/// Titles that are written but do not exist until [`Loader::commit`].
///
/// Dropping it gives their space back, and so does a crash.
pub struct Loader {
    /// Begun with the first title, so that an idle loader stands in no other job's way.
    load: Option<Load>,
    array: Array,
}

impl Loader {
    pub(super) fn new(array: Array) -> Self {
        Self { load: None, array }
    }

    /// Writes one title. After an error the titles before it can still be committed.
    ///
    /// The source is read with `read_vectored`, so a wrapper round a file should forward that.
    pub fn add(&mut self, title: &NewTitle, source: &mut dyn Read) -> Result<TitleInfo> {
        let array = self.array.parts();
        title.check()?;
        if !title.replaces {
            let catalog = array.store.catalog();
            catalog.check_new_names([title.name.as_str()])?;
        }
        let load = match self.load.take() {
            Some(load) => load,
            None => array
                .runtime
                .block_on(Load::begin(&array.store, &array.jobs))?,
        };
        array
            .runtime
            .block_on(self.load.insert(load).add_stream(title, source))
    }

    /// Makes all titles added since the last commit exist, together. If it fails, none does,
    /// unless every disk failed during it: then all or none do.
    pub fn commit(&mut self) -> Result<()> {
        match self.load.take() {
            Some(load) => self.array.parts().runtime.block_on(load.commit()),
            None => Ok(()),
        }
    }
}

impl fmt::Debug for Loader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<&str> = self.load.iter().flat_map(Load::names).collect();
        f.debug_struct("Loader")
            .field("titles", &names)
            .finish_non_exhaustive()
    }
}
