//! Changing the id table, the index and the auxiliary structures together.

use std::sync::Arc;

use nearstore_columns::ColumnType;
use nearstore_pager::{Error, Features, Kind, Link, ReadTxn, Result, WriteTxn};
use nearstore_records::Posting;

use crate::auxiliary::{Auxiliary, AuxiliaryKind, Upkeep};
use crate::catalog::Catalog;
use crate::record::{Encoded, Parts};
use crate::resources::Resources;
use crate::state::State;
use crate::view::View;

/// A write transaction on a store. After any call has failed, it can only be dropped.
pub struct Writer {
    pub(crate) resources: Arc<Resources>,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) txn: WriteTxn,
    pub(crate) state: State,
    /// The auxiliary structures that follow each change, in the order of their kinds.
    followers: [Option<Box<dyn Auxiliary>>; AuxiliaryKind::ALL.len()],
    /// Whether a reader may have met the file with other columns.
    has_changed_columns: bool,
    /// Whether any payload has ever had a gap.
    has_gaps: bool,
}

impl Writer {
    /// Begins on a new file, which has no schema yet.
    pub fn create(resources: Arc<Resources>, catalog: Arc<Catalog>, txn: WriteTxn) -> Self {
        Self {
            resources,
            catalog,
            txn,
            state: State::default(),
            followers: Default::default(),
            has_changed_columns: false,
            has_gaps: false,
        }
    }

    /// Goes on from the last commit, whose state and catalog are given.
    pub fn resume(
        resources: Arc<Resources>,
        catalog: Arc<Catalog>,
        state: State,
        txn: WriteTxn,
    ) -> Result<Self> {
        let has_changed_columns = txn.meta().features.has(Features::COLUMNS);
        let has_gaps = txn.meta().features.has(Features::GAPS);
        let mut writer =
            Self { state, has_changed_columns, has_gaps, ..Self::create(resources, catalog, txn) };
        for kind in AuxiliaryKind::ALL.into_iter().filter(|kind| kind.follows_changes()) {
            writer.followers[kind as usize] = kind.read(writer.view())?;
        }
        Ok(writer)
    }

    /// The store, with the changes so far.
    pub fn view(&self) -> View<'_> {
        let Self { resources, catalog, state, txn, .. } = self;
        let follower = self.followers[AuxiliaryKind::Columns as usize].as_ref();
        let changed_indexes = follower.and_then(|own| own.as_column_indexes());
        View { resources, catalog, state, pages: txn, changed_indexes }
    }

    /// The pages of that view, until the next change.
    pub fn pages(&self) -> ReadTxn {
        self.txn.snapshot()
    }

    /// Whether another writer is waiting for its turn.
    pub fn is_awaited(&self) -> bool {
        self.txn.is_awaited()
    }

    /// What an auxiliary structure needs in order to write its pages.
    pub fn upkeep(&mut self) -> Upkeep<'_> {
        let Self { resources, catalog, state, txn, .. } = self;
        Upkeep { resources, catalog, state, txn }
    }

    /// Writes one of the two copies of the schema.
    pub fn save_schema(&mut self, copy: usize) -> Result<()> {
        debug_assert_eq!(self.state.schemas[copy], Link::default());

        self.state.schemas[copy] =
            self.txn.save_bytes(Kind::Schema, &self.catalog.stored_schema())?;
        Ok(())
    }

    /// What the schema implies, with the changes so far.
    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    /// The catalog that the store would have with a further column.
    pub fn catalog_with(&self, name: &str, column_type: ColumnType) -> crate::Result<Catalog> {
        if self.catalog.schema.payload_columns.is_empty() && self.state.payloads > 0 {
            let message = format!(
                "the store's payloads are plain bytes, so it cannot gain the column {name:?}"
            );
            return Err(crate::Error::Unsupported(message));
        }
        self.catalog.with_column(name, column_type)
    }

    /// Takes a catalog with other columns or settings, and writes both copies of its schema.
    pub fn set_catalog(&mut self, catalog: Catalog) -> Result<()> {
        let old = std::mem::replace(&mut self.catalog, Arc::new(catalog));
        let has_same_columns = old.schema.payload_columns == self.catalog.schema.payload_columns;
        for copy in 0..self.state.schemas.len() {
            // A store that is being built may have none yet.
            if let Some(old) = std::mem::take(&mut self.state.schemas[copy]).present() {
                self.has_changed_columns |= !has_same_columns;
                self.txn.free(old)?;
                self.save_schema(copy)?;
            }
        }
        Ok(())
    }

    /// Adds a record that comes from [`Catalog::encode`], unless its id is taken. Returns
    /// whether it did. Any text id must be free.
    pub fn insert(&mut self, id: u64, encoded: &Encoded) -> Result<bool> {
        if !self.add(id, encoded)? {
            return Ok(false);
        }
        if let Some(text) = self.catalog.parts(&encoded.value, 0)?.text_id {
            let mut tree = self.state.text_ids();
            tree.put(&mut self.txn, Posting { term: text.as_bytes(), id, extra: &[] })?;
            self.state.text_ids = tree.root;
        }
        Ok(true)
    }

    /// As [`Self::insert`], in place of any record with that id, which must have the same text id. Says whether there
    /// was one.
    pub fn replace(&mut self, id: u64, encoded: &Encoded) -> Result<bool> {
        let is_replaced = self.remove(id, &mut Vec::new())?.is_some();
        if is_replaced { self.add(id, encoded) } else { self.insert(id, encoded) }?;
        Ok(is_replaced)
    }

    /// Removes the record with an id, and says whether there was one.
    pub fn delete(&mut self, id: u64) -> Result<bool> {
        let mut value = Vec::new();
        let Some(record) = self.remove(id, &mut value)? else { return Ok(false) };
        self.remove_text_id(id, record)?;
        Ok(true)
    }

    pub(crate) fn remove_text_id(&mut self, id: u64, record: Parts<'_>) -> Result<()> {
        if let Some(text) = record.text_id {
            let mut tree = self.state.text_ids();
            tree.remove(&mut self.txn, text.as_bytes(), id)?;
            self.state.text_ids = tree.root;
        }
        Ok(())
    }

    /// Gives a record a value that differs from the `old` one only in its payload. Both are as the id table has them.
    pub(crate) fn set_value(&mut self, id: u64, old: &[u8], new: &[u8]) -> Result<()> {
        nearstore_records::replace(&mut self.txn, Kind::Table, &mut self.state.table, id, new)?;
        let old = self.catalog.table_parts(old, 0)?;
        let new = self.catalog.table_parts(new, 0)?;
        self.uncount_payload(old.payload);
        self.count_payload(new.payload);
        self.tell_followers(|follower, store| follower.after_update(store, id, old, new))
    }

    /// Adds a record to all but the tree of text ids, unless its id is taken.
    fn add(&mut self, id: u64, encoded: &Encoded) -> Result<bool> {
        if !self.state.add(&self.catalog, &mut self.txn, id, encoded)? {
            return Ok(false);
        }
        let record = self.catalog.parts(&encoded.value, 0)?;
        self.state.records += 1;
        self.count_payload(record.payload);
        self.tell_followers(|follower, store| follower.after_insert(store, id, record))?;
        if self.resources.clusters_inserts {
            let memory = self.resources.memory / 2;
            let moved = self.state.cluster_inserts(&self.catalog, &mut self.txn, memory)?;
            self.note_moves(&moved)?;
        }
        Ok(true)
    }

    /// Removes a record from all but that tree, and returns its parts, using `value` for their bytes.
    fn remove<'v>(&mut self, id: u64, value: &'v mut Vec<u8>) -> Result<Option<Parts<'v>>> {
        let wants_key = self.has_follower_of_keys();
        let mut moved = Vec::new();
        let removed =
            self.state.remove(&self.catalog, &mut self.txn, id, value, wants_key, &mut moved)?;
        let Some(record) = removed else { return Ok(None) };
        self.note_removal(id, record)?;
        self.note_lost_key(id, record.key)?;
        self.note_moves(&moved)?;
        Ok(Some(record))
    }

    pub(crate) fn has_follower_of_keys(&self) -> bool {
        self.followers.iter().flatten().any(|follower| follower.follows_keys())
    }

    /// Counts a record that has left the id table, and tells the followers.
    pub(crate) fn note_removal(&mut self, id: u64, record: Parts<'_>) -> Result<()> {
        // A damaged count may be too small.
        self.state.records = self.state.records.saturating_sub(1);
        self.uncount_payload(record.payload);
        self.tell_followers(|follower, store| follower.after_delete(store, id, record))
    }

    pub(crate) fn note_lost_key(&mut self, id: u64, key: &[u8]) -> Result<()> {
        self.tell_followers(|follower, store| follower.forget_key(store, id, key))
    }

    pub(crate) fn note_moves(&mut self, ids: &[u64]) -> Result<()> {
        self.tell_followers(|follower, store| follower.after_move(store, ids))
    }

    fn tell_followers(
        &mut self,
        mut tell: impl FnMut(&mut dyn Auxiliary, Upkeep<'_>) -> Result<()>,
    ) -> Result<()> {
        let Self { resources, catalog, state, txn, followers, .. } = self;
        for follower in followers.iter_mut().flatten() {
            tell(&mut **follower, Upkeep { resources, catalog, state, txn })?;
        }
        Ok(())
    }

    /// Notes a payload that the store has gained.
    pub(crate) fn count_payload(&mut self, payload: &[u8]) {
        self.state.payloads += u64::from(!payload.is_empty());
        self.has_gaps = self.has_gaps || self.catalog.has_gaps(payload);
    }

    fn uncount_payload(&mut self, payload: &[u8]) {
        self.state.payloads = self.state.payloads.saturating_sub((!payload.is_empty()).into());
    }

    /// Adds an auxiliary structure that is up to date, in place of any of its kind.
    pub fn add_auxiliary(&mut self, structure: Box<dyn Auxiliary>) -> Result<()> {
        self.drop_auxiliary(structure.kind())?;
        self.replace_head(structure)
    }

    /// As [`Self::add_auxiliary`], for one that has taken over the other pages of the earlier one.
    pub(crate) fn replace_head(&mut self, structure: Box<dyn Auxiliary>) -> Result<()> {
        let kind = structure.kind();
        save_head(&mut self.txn, &mut self.state, &*structure)?;
        self.followers[kind as usize] = kind.follows_changes().then_some(structure);
        Ok(())
    }

    /// Removes an auxiliary structure, and says whether the store had it.
    pub fn drop_auxiliary(&mut self, kind: AuxiliaryKind) -> Result<bool> {
        if let Some(structure) = self.followers[kind as usize].take() {
            structure.free(self.upkeep())?;
        }
        let Some(head) = self.state.heads[kind as usize].take() else { return Ok(false) };
        self.txn.free(head)?;
        Ok(true)
    }

    /// Copies the auxiliary structures of another store that has the same records.
    pub fn copy_auxiliaries(&mut self, from: View<'_>) -> Result<()> {
        for kind in AuxiliaryKind::ALL {
            if let Some(mut structure) = kind.read(from)? {
                structure.move_pages(from, self.upkeep())?;
                self.add_auxiliary(structure)?;
            }
        }
        Ok(())
    }

    /// Stands in for [`Self::commit`] if nothing has changed.
    pub fn confirm_last_commit(&self) -> Result<()> {
        self.txn.confirm_last()
    }

    /// Makes the changes durable, and goes on as the next transaction.
    pub fn commit(&mut self) -> Result<()> {
        let Self { resources, catalog, state, txn, followers, .. } = self;
        for follower in followers.iter_mut().flatten() {
            if follower.before_commit(Upkeep { resources, catalog, state, txn })? {
                save_head(txn, state, &**follower)?;
            }
        }
        if !state.roots_match_count() {
            return Err(Error::damaged(0, "the index, the id table and their count disagree"));
        }
        let features = catalog
            .features()
            .and_if(self.has_changed_columns, Features::COLUMNS)
            .and_if(self.has_gaps, Features::GAPS)
            .and_if(state.head(AuxiliaryKind::Columns).is_some(), Features::COLUMN_INDEXES);
        txn.set_features(features);
        txn.commit(&state.encode())
    }
}

fn save_head(txn: &mut WriteTxn, state: &mut State, structure: &dyn Auxiliary) -> Result<()> {
    let kind = structure.kind();
    let head = &mut state.heads[kind as usize];
    *head = Some(txn.replace_bytes(*head, kind.page_kind(), &structure.head())?);
    Ok(())
}
