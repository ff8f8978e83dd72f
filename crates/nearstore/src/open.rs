//! The calls that open a store, or start a new one.

use std::path::Path;
use std::sync::Arc;

#[cfg(feature = "backends")]
use nearstore_pager::Backend;
use nearstore_pager::FileBackend;

#[cfg(doc)]
use crate::Error;
use crate::store::Shared;
use crate::{Builder, Options, Result, Schema, Store};

impl Store {
    /// Opens a store with the default [`Options`].
    ///
    /// # Errors
    /// As [`Options::open`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// Creates an empty store with the default [`Options`].
    ///
    /// # Errors
    /// As [`Options::create`].
    pub fn create(path: impl AsRef<Path>, schema: Schema) -> Result<Self> {
        Options::new().create(path, schema)
    }

    /// Starts a store from many records, with the default [`Options`].
    ///
    /// # Errors
    /// As [`Options::builder`].
    pub fn builder(path: impl AsRef<Path>, schema: Schema) -> Result<Builder> {
        Options::new().builder(path, schema)
    }
}

impl Options {
    /// Opens a store. Reading needs no write access to the file or its folder.
    ///
    /// # Errors
    /// [`Error::NotAStore`], [`Error::Truncated`], [`Error::TooNew`], [`Error::MetricMismatch`];
    /// [`Error::InvalidArgument`] for a setting out of range; and [those of any
    /// read](crate#errors).
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Store> {
        Store::open_file(self.clone(), path.as_ref())
    }

    /// Creates an empty store.
    ///
    /// # Errors
    /// As [`Self::builder`] and [`Builder::finish`].
    pub fn create(&self, path: impl AsRef<Path>, schema: Schema) -> Result<Store> {
        self.builder(path, schema)?.finish()
    }

    /// Starts a store from many records. Its file appears when it is complete.
    ///
    /// # Errors
    /// [`Error::AlreadyExists`] without [`Self::overwrite`], and [`Error::Locked`] with it if the
    /// old store is being written; [`Error::InvalidArgument`] for a setting out of range or a
    /// schema whose parts do not go together; [`Error::MetricMismatch`]; [`Error::Io`].
    pub fn builder(&self, path: impl AsRef<Path>, schema: Schema) -> Result<Builder> {
        Builder::in_file(self, self.new_file(path.as_ref())?, schema)
    }

    /// Starts a store in a temporary file, which has no name and goes with the last handle.
    ///
    /// # Errors
    /// As [`Self::builder`].
    pub fn temporary(&self, schema: Schema) -> Result<Builder> {
        let file = self.temporary_file()?;
        let backend = Arc::new(FileBackend::unnamed(file.clone(), self.is_direct())?);
        Builder::on(Shared::temporary(self.clone(), file), backend, schema)
    }

    /// Opens a store on a caller's backend.
    #[cfg(feature = "backends")]
    #[doc(hidden)]
    pub fn open_backend(&self, backend: Arc<dyn Backend>) -> Result<Store> {
        Store::on(self.clone(), backend, None)
    }

    /// Starts a store on a caller's backend.
    #[cfg(feature = "backends")]
    #[doc(hidden)]
    pub fn build_backend(&self, backend: Arc<dyn Backend>, schema: Schema) -> Result<Builder> {
        Builder::on(Shared::new(self.clone(), None), backend, schema)
    }
}
