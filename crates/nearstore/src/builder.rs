//! Building a new store.

use std::fmt;

use std::sync::Arc;

use nearstore_engine::error::in_row;
use nearstore_engine::{BulkLoad, Catalog, Writer};
use nearstore_pager::{Backend, IoTotals, NewFile, Pager};

use crate::columns::ColumnType;
use crate::store::Shared;
use crate::{Error, Key, Options, Result, Schema, Store, Transaction};

/// The records that [`NodePages::Auto`](crate::NodePages) plans for when it cannot count them.
const PLANNED_RECORDS: u64 = 1_000_000;

/// Loads records into a new store, in any order and within the memory limit. Dropping it before
/// [`Self::finish`] leaves no file.
///
/// ```
/// use nearstore::{Schema, Store};
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("line.nst");
///
/// let mut builder = Store::builder(path, Schema::points(2))?;
/// for id in 0..10_000 {
///     builder.add(id, &[id as f64, 0.0], b"")?;
/// }
/// let store = builder.finish()?;
/// assert_eq!(store.read()?.query().knn(&[41.6, 0.0], 1)?[0].id, 42);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "a store is only made by `finish`"]
pub struct Builder {
    shared: Arc<Shared>,
    backend: Arc<dyn Backend>,
    pager: Pager,
    schema: Schema,
    draft: Transaction,
    /// `None` if records are inserted one by one.
    bulk: Option<BulkLoad>,
    row: u64,
    /// The number for the next record with a text id.
    next_number: u64,
    has_payloads: bool,
    failed: bool,
}

/// How a builder takes its records.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Loading {
    InBulk,
    OneByOne,
}

impl Builder {
    pub(crate) fn in_file(options: &Options, file: NewFile, schema: Schema) -> Result<Self> {
        let shared = Shared::new(options.clone(), Some(file.path().to_owned()));
        Self::on(shared, Arc::new(file), schema)
    }

    pub(crate) fn on(
        shared: Arc<Shared>,
        backend: Arc<dyn Backend>,
        schema: Schema,
    ) -> Result<Self> {
        let loading = if shared.options.one_by_one { Loading::OneByOne } else { Loading::InBulk };
        Self::sharing(shared, backend, schema, loading)
    }

    pub(crate) fn sharing(
        shared: Arc<Shared>,
        backend: Arc<dyn Backend>,
        schema: Schema,
        loading: Loading,
    ) -> Result<Self> {
        let resources = &shared.resources;
        let catalog =
            Catalog::new(schema.clone(), resources.custom.as_ref(), PLANNED_RECORDS, &[])?;
        let pager = shared.options.pager(backend.clone())?;
        let mut writer = Writer::create(resources.clone(), Arc::new(catalog), pager.create()?);
        if loading == Loading::OneByOne {
            writer.save_schema(0)?;
        }
        let bulk = (loading == Loading::InBulk).then(|| BulkLoad::new(schema.clone(), &writer));
        let draft = Transaction::new(writer, None);
        Ok(Self {
            shared,
            backend,
            pager,
            schema,
            draft,
            bulk,
            row: 0,
            next_number: 0,
            has_payloads: false,
            failed: false,
        })
    }

    /// Sets the number by which errors name the next record. Rows count on from it; they start at 0.
    pub fn set_row(&mut self, row: u64) {
        self.row = row;
    }

    /// Adds a record. One that is refused leaves the builder usable. In a bulk load, a duplicate id
    /// is found by [`Self::finish`].
    ///
    /// # Errors
    /// As [`Transaction::insert`].
    pub fn add<'k>(&mut self, id: u64, key: impl Into<Key<'k>>, payload: &[u8]) -> Result<()> {
        self.add_record(id, None, key, payload)
    }

    /// As [`Self::add`], in a store of text ids. The records are numbered as they come.
    ///
    /// # Errors
    /// As [`Transaction::insert_named`].
    pub fn add_named<'k>(
        &mut self,
        text_id: &str,
        key: impl Into<Key<'k>>,
        payload: &[u8],
    ) -> Result<()> {
        self.add_record(self.next_number, Some(text_id), key, payload)
    }

    /// Adds a record with its number and any text id, as when one store is copied to another.
    ///
    /// # Errors
    /// As [`Self::add`] and [`Self::add_named`].
    pub fn add_record<'k>(
        &mut self,
        id: u64,
        text_id: Option<&str>,
        key: impl Into<Key<'k>>,
        payload: &[u8],
    ) -> Result<()> {
        let key = key.into();
        self.next_number = self.next_number.max(id.saturating_add(1));
        let row = self.row;
        self.row = row.wrapping_add(1);
        let Some(bulk) = &mut self.bulk else {
            return self
                .draft
                .insert_record(id, text_id, key, payload)
                .map_err(|error| in_row(error, row));
        };
        if self.failed {
            return Err(Error::TransactionFailed);
        }
        self.draft.encode(text_id, key, payload).map_err(|error| in_row(error, row))?;
        self.has_payloads |= !payload.is_empty();
        self.draft.load_encoded(bulk, id, row).inspect_err(|_| self.failed = true)
    }

    /// Adds a payload column, which is null in the records so far.
    ///
    /// # Errors
    /// As [`Transaction::add_column`].
    pub fn add_column(&mut self, name: &str, column_type: ColumnType) -> Result<()> {
        if self.has_payloads && self.draft.schema().payload_columns.is_empty() {
            return Err(Error::Unsupported(format!(
                "the payloads so far are plain bytes, so there can be no column {name:?}"
            )));
        }
        self.draft.add_column(name, column_type)?;
        if let Some(bulk) = &mut self.bulk {
            bulk.take_columns(self.draft.schema());
        }
        Ok(())
    }

    /// Writes the store, makes it durable, gives it its name, and opens it.
    ///
    /// # Errors
    /// [`Error::DuplicateId`] or [`Error::DuplicateTextId`], with its two rows; [`Error::AlreadyExists`] if a file has taken the
    /// name meanwhile; [`Error::TransactionFailed`] after an earlier failure; [`Error::Io`].
    pub fn finish(self) -> Result<Store> {
        let shared = self.shared.clone();
        let unnamed = self.backend.clone();
        let io = self.commit(|_| Ok(()))?;
        let backend = match &shared.path {
            Some(path) => shared.options.backend(path)?,
            None => unnamed,
        };
        Store::with(shared, backend, io)
    }

    /// Writes the store, lets `complete` add auxiliary structures, and publishes it. Returns the I/O that it took.
    pub(crate) fn commit(
        self,
        complete: impl FnOnce(&mut Writer) -> Result<()>,
    ) -> Result<IoTotals> {
        if self.failed {
            return Err(Error::TransactionFailed);
        }
        let mut writer = self.draft.into_writer()?;
        if let Some(bulk) = self.bulk {
            bulk.finish(&mut writer)?;
        }
        complete(&mut writer)?;
        // The copies lie at the two ends of the file, so that one accident is unlikely to take both.
        writer.save_schema(1)?;
        writer.commit()?;
        Ok(self.pager.totals())
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("schema", &self.schema).finish_non_exhaustive()
    }
}
