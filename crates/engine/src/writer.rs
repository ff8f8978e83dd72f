//! Changing the id table, the index and the auxiliary structures together.

use std::sync::Arc;

use nearstore_columns::ColumnType;
use nearstore_pager::{Error, Features, Kind, Link, Result, WriteTxn};
use nearstore_records::Posting;

use crate::auxiliary::{Auxiliary, AuxiliaryKind, Upkeep};
use crate::catalog::Catalog;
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
    /// Whether a reader may have met the file with fewer columns.
    has_added_columns: bool,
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
            has_added_columns: false,
        }
    }

    /// Goes on from the last commit, whose state and catalog are given.
    pub fn resume(
        resources: Arc<Resources>,
        catalog: Arc<Catalog>,
        state: State,
        txn: WriteTxn,
    ) -> Result<Self> {
        let has_added_columns = txn.meta().features.has(Features::COLUMNS);
        let mut writer = Self { state, has_added_columns, ..Self::create(resources, catalog, txn) };
        for kind in AuxiliaryKind::ALL.into_iter().filter(|kind| kind.follows_changes()) {
            writer.followers[kind as usize] = kind.read(writer.view())?;
        }
        Ok(writer)
    }

    /// The store, with the changes so far.
    pub fn view(&self) -> View<'_> {
        let Self { resources, catalog, state, txn, .. } = self;
        View { resources, catalog, state, pages: txn }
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

    /// Takes a catalog from [`Self::catalog_with`], and writes both copies of its schema.
    pub fn set_catalog(&mut self, catalog: Catalog) -> Result<()> {
        self.catalog = Arc::new(catalog);
        for copy in 0..self.state.schemas.len() {
            // A store that is being built may have none yet.
            if let Some(old) = std::mem::take(&mut self.state.schemas[copy]).present() {
                self.has_added_columns = true;
                self.txn.free(old)?;
                self.save_schema(copy)?;
            }
        }
        Ok(())
    }

    /// Adds a record whose value comes from [`Catalog::encode`], unless its id is taken. Returns
    /// whether it did. Any text id must be free.
    pub fn insert(&mut self, id: u64, value: &[u8]) -> Result<bool> {
        let Self { resources, catalog, state, txn, followers, .. } = self;
        if !state.add(catalog, txn, id, value)? {
            return Ok(false);
        }
        let record = catalog.parts(value, 0)?;
        if let Some(text) = record.text_id {
            let mut tree = state.text_ids();
            tree.put(txn, Posting { term: text.as_bytes(), id, extra: &[] })?;
            state.text_ids = tree.root;
        }
        state.records += 1;
        state.payloads += u64::from(!record.payload.is_empty());
        for follower in followers.iter_mut().flatten() {
            follower.after_insert(Upkeep { resources, catalog, state, txn }, id, record)?;
        }
        Ok(true)
    }

    /// Removes the record with an id, and says whether there was one.
    pub fn delete(&mut self, id: u64) -> Result<bool> {
        let Self { resources, catalog, state, txn, followers, .. } = self;
        let mut value = Vec::new();
        let is_followed = followers.iter().flatten().next().is_some();
        let mut moved = Vec::new();
        let Some(record) = state.remove(catalog, txn, id, &mut value, is_followed, &mut moved)?
        else {
            return Ok(false);
        };
        if let Some(text) = record.text_id {
            let mut tree = state.text_ids();
            tree.remove(txn, text.as_bytes(), id)?;
            state.text_ids = tree.root;
        }
        // A damaged count may be too small.
        state.records = state.records.saturating_sub(1);
        state.payloads = state.payloads.saturating_sub((!record.payload.is_empty()).into());
        for follower in followers.iter_mut().flatten() {
            follower.after_delete(Upkeep { resources, catalog, state, txn }, id, record)?;
            follower.after_move(Upkeep { resources, catalog, state, txn }, &moved)?;
        }
        Ok(true)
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
            .and_if(self.has_added_columns, Features::COLUMNS)
            .and_if(state.head(AuxiliaryKind::Columns).is_some(), Features::COLUMN_INDEXES);
        txn.set_features(features);
        txn.commit(&state.encode())
    }
}

fn save_head(txn: &mut WriteTxn, state: &mut State, structure: &dyn Auxiliary) -> Result<()> {
    let kind = structure.kind();
    let head = &mut state.heads[kind as usize];
    if let Some(old) = head.take() {
        txn.free(old)?;
    }
    *head = Some(txn.save_bytes(kind.page_kind(), &structure.head())?);
    Ok(())
}
