//! Changing a store.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

use nearstore_engine::error::{id_is_taken, text_id_is_taken};
use nearstore_engine::{BulkLoad, CheckedUpdate, Encoded, Resources, Revision, View, Writer};
use nearstore_pager as pager;
use nearstore_planner::Search;
use nearstore_spill::Pile;

use crate::columns::{self, ColumnType};
use crate::file::OpenFile;
use crate::{Error, Key, Query, Record, Result, Schema, Snapshot, Update};

/// A set of changes that becomes durable as a whole, or not at all. Dropping it aborts.
///
/// It may be far larger than the pool. A refused record or a duplicate id leaves it usable; after any
/// other error it can only be dropped.
///
/// ```
/// use nearstore::{Options, Schema};
///
/// let store = Options::new().temporary(Schema::points(1))?.finish()?;
/// let mut txn = store.write()?;
/// txn.insert(7, &[1.0], b"first")?;
/// assert!(txn.insert(7, &[2.0], b"").is_err());
/// txn.replace(7, &[2.0], b"second")?;
/// assert!(store.read()?.is_empty());
/// txn.commit()?;
/// assert_eq!(store.read()?.get(7)?.unwrap().payload, b"second");
/// # Ok::<(), nearstore::Error>(())
/// ```
#[must_use = "dropping a transaction aborts it"]
pub struct Transaction {
    writer: Writer,
    /// What its handle has. `None` while a store is being built.
    handle: Option<(Arc<OpenFile>, Arc<Resources>)>,
    /// The record being added.
    record: Encoded,
    changed: bool,
    failed: bool,
}

/// A transaction's store with the changes so far, as a [`Snapshot`]. It offers every read of one, but for those that
/// are about the file's pages: tracing, inspecting and copying.
#[derive(Debug)]
pub struct Uncommitted<'a> {
    snapshot: Snapshot,
    /// The transaction changes its own pages in place, so it must wait until this is dropped.
    transaction: PhantomData<&'a Transaction>,
}

impl Deref for Uncommitted<'_> {
    type Target = Snapshot;

    fn deref(&self) -> &Snapshot {
        &self.snapshot
    }
}

impl Transaction {
    pub(crate) fn new(writer: Writer, handle: Option<(Arc<OpenFile>, Arc<Resources>)>) -> Self {
        Self { writer, handle, record: Encoded::default(), changed: false, failed: false }
    }

    pub(crate) fn into_writer(self) -> Result<Writer> {
        self.view()?;
        Ok(self.writer)
    }

    fn view(&self) -> Result<View<'_>> {
        if self.failed { Err(Error::TransactionFailed) } else { Ok(self.writer.view()) }
    }

    /// Checks a record, and makes it the one being added. Returns its value.
    pub(crate) fn encode(
        &mut self,
        text_id: Option<&str>,
        key: Key<'_>,
        payload: &[u8],
    ) -> Result<()> {
        self.writer.view().catalog.encode(text_id, key, payload, &mut self.record)
    }

    /// Gives the record last encoded to a bulk load.
    pub(crate) fn load_encoded(&mut self, bulk: &mut BulkLoad, id: u64, row: u64) -> Result<()> {
        Ok(bulk.add(&mut self.writer, id, row, &self.record)?)
    }

    /// Refuses a key or a payload as [`Self::replace`] would, and changes nothing. It is for a record that must go into
    /// several stores or none.
    ///
    /// # Errors
    /// Those that [`Self::replace`] has for a bad record.
    pub fn check_record(&self, key: Option<Key<'_>>, payload: &[u8]) -> Result<()> {
        self.view()?.catalog.check_record(key, payload)
    }

    /// Runs a change. If it fails or panics halfway, the transaction is never committed.
    fn change<T, E>(&mut self, change: impl FnOnce(&mut Self) -> Result<T, E>) -> Result<T>
    where
        Error: From<E>,
    {
        self.view()?;
        self.changed = true;
        self.failed = true;
        let outcome = change(self)?;
        self.failed = false;
        Ok(outcome)
    }

    /// Runs the read that a change starts with. If the file fails it, so does the transaction.
    fn look<T>(&mut self, read: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        read(self).inspect_err(|error| {
            self.failed |= !matches!(error, Error::InvalidArgument(_) | Error::TooLarge(_))
        })
    }

    /// Adds a record.
    ///
    /// # Errors
    /// [`Error::DuplicateId`] if the id is taken, and otherwise as [`Self::replace`].
    pub fn insert<'k>(&mut self, id: u64, key: impl Into<Key<'k>>, payload: &[u8]) -> Result<()> {
        self.insert_record(id, None, key.into(), payload)
    }

    pub(crate) fn insert_record(
        &mut self,
        id: u64,
        text_id: Option<&str>,
        key: Key<'_>,
        payload: &[u8],
    ) -> Result<()> {
        self.encode(text_id, key, payload)?;
        if let Some(text) = text_id
            && self.look(|this| this.id_of(text))?.is_some()
        {
            return Err(text_id_is_taken(text));
        }
        let is_added = self.change(|this| this.writer.insert(id, &this.record))?;
        if is_added { Ok(()) } else { Err(id_is_taken(id)) }
    }

    /// Adds a record to a store of text ids, and returns the number that it gets: one past the largest.
    ///
    /// # Errors
    /// [`Error::DuplicateTextId`] if the id is taken, and otherwise as [`Self::replace_named`].
    pub fn insert_named<'k>(
        &mut self,
        text_id: &str,
        key: impl Into<Key<'k>>,
        payload: &[u8],
    ) -> Result<u64> {
        let id = self.look(Self::next_number)?;
        self.insert_record(id, Some(text_id), key.into(), payload).map(|()| id)
    }

    fn next_number(&self) -> Result<u64> {
        let next = self.last_id()?.map_or(Some(0), |last| last.checked_add(1));
        next.ok_or_else(|| Error::TooLarge("there is no number left for a record".into()))
    }

    /// Adds a record in place of any with its id, and says whether there was one.
    ///
    /// # Errors
    /// [`Error::InvalidKey`]; [`Error::TooLarge`] or [`Error::InvalidArgument`] for a payload that
    /// is too long or is no row of the store's columns; [`Error::InvalidRecord`] for a cell that its
    /// column cannot hold; [`Error::InvalidArgument`] if the ids are text; and otherwise as [`Self::delete`].
    pub fn replace<'k>(
        &mut self,
        id: u64,
        key: impl Into<Key<'k>>,
        payload: &[u8],
    ) -> Result<bool> {
        self.encode(None, key.into(), payload)?;
        self.replace_encoded(id)
    }

    /// As [`Self::replace`], in a store of text ids. A record that takes another's place keeps its number,
    /// and so its place among ties.
    ///
    /// # Errors
    /// As [`Self::replace`]; [`Error::InvalidRecord`] for an id that is empty or longer than
    /// [`MAX_TEXT_ID`](crate::MAX_TEXT_ID); [`Error::InvalidArgument`] if the ids are numbers.
    pub fn replace_named<'k>(
        &mut self,
        text_id: &str,
        key: impl Into<Key<'k>>,
        payload: &[u8],
    ) -> Result<bool> {
        self.encode(Some(text_id), key.into(), payload)?;
        let id = self.look(|this| this.id_of(text_id)?.map_or_else(|| this.next_number(), Ok))?;
        self.replace_encoded(id)
    }

    fn replace_encoded(&mut self, id: u64) -> Result<bool> {
        self.change(|this| this.writer.replace(id, &this.record))
    }

    /// Changes some columns of the record with an id, or its key, and says whether there is one. Setting a column
    /// writes neither the key nor the index.
    ///
    /// ```
    /// use nearstore::columns::{self, ColumnType};
    /// use nearstore::{Options, Schema, Update};
    ///
    /// let schema = Schema::points(1).with_column("name", ColumnType::Text).with_column("seen", ColumnType::Boolean);
    /// let store = Options::new().temporary(schema)?.finish()?;
    /// let mut txn = store.write()?;
    /// txn.insert(7, &[1.0], &columns::encode(["wren", "false"]))?;
    /// assert!(txn.update(7, &Update::new().set("seen", true))?);
    /// assert_eq!(txn.get(7)?.unwrap().payload, columns::encode(["wren", "true"]));
    /// # Ok::<(), nearstore::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] for a column that the store lacks or that is set twice, and otherwise as
    /// [`Self::replace`].
    pub fn update(&mut self, id: u64, update: &Update) -> Result<bool> {
        let update = self.view()?.catalog.check_update(update)?;
        self.update_checked(id, &update)
    }

    fn update_checked(&mut self, id: u64, update: &CheckedUpdate) -> Result<bool> {
        match self.look(|this| this.view()?.revise(id, update))? {
            None => Ok(false),
            Some(Revision::Unchanged) => Ok(true),
            Some(revision) => self.change(|this| this.writer.apply(id, &revision)).map(|()| true),
        }
    }

    /// As [`Self::update`], by a text id.
    ///
    /// # Errors
    /// As [`Self::update`] and [`Self::id_of`].
    pub fn update_named(&mut self, text_id: &str, update: &Update) -> Result<bool> {
        let update = self.view()?.catalog.check_update(update)?;
        match self.look(|this| this.id_of(text_id))? {
            Some(id) => self.update_checked(id, &update),
            None => Ok(false),
        }
    }

    /// Updates the records that match a condition, and returns how many there were. They are all found before any is
    /// changed.
    ///
    /// # Errors
    /// As [`Self::update`] and [`Self::delete_matching`]. If a payload becomes too long, the transaction has failed.
    pub fn update_matching(&mut self, condition: &columns::Filter, update: &Update) -> Result<u64> {
        let update = self.view()?.catalog.check_update(update)?;
        self.change_matching(condition, ["updating records", "updated"], |writer, ids, advance| {
            ids.each(|id| {
                let id = pager::Decoder::new(id, 0).u64()?;
                if let Some(revision) = writer.view().revise(id, &update)? {
                    writer.apply(id, &revision)?;
                }
                Ok(advance(1)?)
            })
        })
    }

    /// Removes the record with an id, and says whether there was one.
    ///
    /// # Errors
    /// [`Error::TransactionFailed`] after an earlier failure, and [those of any
    /// write](crate#errors).
    pub fn delete(&mut self, id: u64) -> Result<bool> {
        self.change(|this| this.writer.delete(id))
    }

    /// As [`Self::delete`], by a text id.
    ///
    /// # Errors
    /// As [`Self::delete`] and [`Self::id_of`].
    pub fn delete_named(&mut self, text_id: &str) -> Result<bool> {
        self.look(|this| this.id_of(text_id))?.map_or(Ok(false), |id| self.delete(id))
    }

    /// Adds a payload column after the others, or gives a type to one that has held only nulls. The records
    /// that the store has are null in it, and are not rewritten.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] if the name is taken, [`Error::Unsupported`] if the store's payloads are
    /// plain bytes, and otherwise as [`Self::delete`].
    pub fn add_column(&mut self, name: &str, column_type: ColumnType) -> Result<()> {
        let catalog = self.writer.catalog_with(name, column_type)?;
        self.change(|this| this.writer.set_catalog(catalog))
    }

    /// The description of the store, with this transaction's columns.
    pub fn schema(&self) -> &Schema {
        &self.writer.catalog().schema
    }

    /// Removes the records that match a condition, and returns how many there were. They are those
    /// that [`Query::records`] gives for it.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`], with nothing deleted, if the store lacks one of the condition's columns, or if
    /// the matches depend on how a date in text is read. Otherwise as [`Self::delete`].
    pub fn delete_matching(&mut self, condition: &columns::Filter) -> Result<u64> {
        self.change_matching(condition, ["deleting records", "deleted"], |writer, ids, advance| {
            Ok(writer.delete_all(ids, advance)?)
        })
    }

    /// Changes the matches of a condition, given their ids. The words are for the work's progress, and for its refusal.
    fn change_matching(
        &mut self,
        condition: &columns::Filter,
        [stage, done]: [&'static str; 2],
        change: impl FnOnce(&mut Writer, &Pile, &mut dyn FnMut(u64) -> pager::Result<()>) -> Result<()>,
    ) -> Result<u64> {
        let ids = self.look(|this| {
            Search::new(this.view()?, None).ids_to_change(&condition.predicate, done)
        })?;
        let mut advance = self.view()?.resources.stage(stage, ids.len());
        if ids.is_empty() {
            return Ok(0);
        }
        // To stop halfway is to fail, so that a part of the matches is never committed.
        self.change(|this| change(&mut this.writer, &ids, &mut advance))?;
        Ok(ids.len())
    }

    /// The number of records, with this transaction's changes.
    pub fn len(&self) -> u64 {
        self.writer.view().state.records
    }

    /// Whether there are no records, with this transaction's changes.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The record with an id, with this transaction's changes.
    ///
    /// # Errors
    /// [`Error::TransactionFailed`], and [those of any read](crate#errors).
    pub fn get(&self, id: u64) -> Result<Option<Record>> {
        Ok(self.view()?.get(id)?)
    }

    /// The number of the record with a text id, with this transaction's changes.
    ///
    /// # Errors
    /// As [`Self::get`], and [`Error::InvalidArgument`] if the store's ids are numbers.
    pub fn id_of(&self, text_id: &str) -> Result<Option<u64>> {
        self.view()?.id_of(text_id)
    }

    /// The largest id, with this transaction's changes.
    ///
    /// # Errors
    /// As [`Self::get`].
    pub fn last_id(&self) -> Result<Option<u64>> {
        Ok(self.view()?.last_id()?)
    }

    /// Starts a search that sees this transaction's changes. It uses the column indexes, but neither the
    /// histogram nor the NN-cells: the commit brings those up to date.
    ///
    /// # Errors
    /// [`Error::TransactionFailed`].
    pub fn query(&self) -> Result<Query<'_>> {
        Ok(Query::new(self.view()?, None))
    }

    /// The store with this transaction's changes, for every other kind of read, such as a join.
    ///
    /// # Errors
    /// [`Error::TransactionFailed`].
    pub fn read(&self) -> Result<Uncommitted<'_>> {
        self.view()?;
        let (file, resources) =
            self.handle.clone().expect("a builder lends nobody its transaction");
        let snapshot = Snapshot::of_writer(resources, file, &self.writer);
        Ok(Uncommitted { snapshot, transaction: PhantomData })
    }

    /// Makes the changes durable. After an error, the store is at the commit before or at this one.
    ///
    /// # Errors
    /// As [`Self::delete`].
    pub fn commit(mut self) -> Result<()> {
        self.checkpoint()
    }

    /// As [`Self::commit`], but keeps the writer's lock and goes on as the next transaction, so
    /// that no other writer gets in between.
    ///
    /// # Errors
    /// As [`Self::delete`].
    pub fn checkpoint(&mut self) -> Result<()> {
        self.view()?;
        if !self.changed {
            return Ok(self.writer.confirm_last_commit()?);
        }
        self.change(|this| this.writer.commit())?;
        self.changed = false;
        if let Some((file, _)) = &self.handle {
            file.catalogs.note(self.writer.view().state, self.writer.catalog());
        }
        Ok(())
    }

    /// Whether another writer, in any process, is waiting for its turn. To give it one, commit and begin again with
    /// [`Store::write_within`](crate::Store::write_within).
    pub fn is_awaited(&self) -> bool {
        self.writer.is_awaited()
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("records", &self.len()).finish_non_exhaustive()
    }
}
