//! A store as one transaction, of either kind, sees it.

use nearstore_columns::Subject;
use nearstore_geometry::Shape;
use nearstore_index::Locator;
use nearstore_pager::{Pages, Reader, Result};
use nearstore_query::Index;
use nearstore_shapes::ShapeTable;

use crate::catalog::Catalog;
use crate::indexed_columns::ColumnIndexes;
use crate::record::{Record, key_cells, malformed};
use crate::resources::Resources;
use crate::state::State;
use crate::storage::lacks_id;

/// All that reading takes.
#[derive(Clone, Copy)]
pub struct View<'a> {
    /// What the work may use.
    pub resources: &'a Resources,
    /// What the schema implies.
    pub catalog: &'a Catalog,
    /// The roots.
    pub state: &'a State,
    /// The transaction.
    pub pages: &'a dyn Pages,
    /// In a write transaction, its column indexes. Their head is written only at the commit.
    pub changed_indexes: Option<&'a ColumnIndexes>,
}

impl<'a> View<'a> {
    /// The index, for searching.
    #[inline]
    pub fn index(self) -> Index<'a> {
        let State { index: root, shapes, records, .. } = *self.state;
        Index { tree: &*self.catalog.index, root, shapes, records, pages: self.pages }
    }

    /// The table of shapes, if the keys are shapes.
    #[inline]
    pub fn shapes(self) -> Option<ShapeTable<'a>> {
        self.catalog.shapes(self.state.shapes)
    }

    /// The shape of a record that the store has, likewise.
    #[inline]
    pub(crate) fn shape(self, reader: &Reader<'_>, id: u64) -> Result<Option<Shape>> {
        self.shapes().map(|shapes| shapes.get(reader, id)).transpose()
    }

    /// The record with an id.
    pub fn get(self, id: u64) -> Result<Option<Record>> {
        let mut value = Vec::new();
        let reader = self.pages.reader();
        let page = nearstore_records::get(&reader, self.state.table, id, &mut value)?;
        page.map(|page| self.record(&reader, id, &mut value, page)).transpose()
    }

    /// Has the system begin to fetch the id table's pages for some records, if the disk is cold.
    pub fn will_get(self, ids: &mut dyn Iterator<Item = u64>) {
        let reader = self.pages.reader();
        if reader.is_cold() {
            let absent = |id| nearstore_records::first_absent(&reader, self.state.table, id);
            ids.filter_map(absent).for_each(|link| reader.advise(link));
        }
    }

    /// The stored key of the record with an id.
    pub fn stored_key<'v>(
        self,
        reader: &Reader<'_>,
        id: u64,
        value: &'v mut Vec<u8>,
    ) -> Result<Option<&'v [u8]>> {
        Ok(self.state.look_up(self.catalog, reader, id, value)?.map(|parts| parts.key))
    }

    /// As [`Self::stored_key`], for an id that an index has given.
    pub fn indexed_key<'v>(
        self,
        reader: &Reader<'_>,
        id: u64,
        value: &'v mut Vec<u8>,
    ) -> Result<&'v [u8]> {
        self.stored_key(reader, id, value)?.ok_or_else(|| lacks_id(self.state.table, id))
    }

    /// Looks at a record whose value the id table has in `page`. Unless it `reads_key`, that takes no read of the index.
    #[inline]
    pub fn examine<T>(
        self,
        reader: &Reader<'_>,
        (id, page): (u64, u32),
        value: &[u8],
        reads_key: bool,
        look: impl FnOnce(&Subject<'_>) -> T,
    ) -> Result<T> {
        let parts = self.catalog.table_parts(value, page)?;
        if !reads_key {
            return Ok(look(&parts.row(id).into()));
        }
        let mut fetched = Vec::new();
        let mut stored = parts.key;
        if let Some(store) = self.catalog.key_store() {
            store.fetch(reader, self.state.index, id, Locator::read(parts.key), &mut fetched)?;
            stored = &fetched;
        }
        let key = self.catalog.space.decode(stored).ok_or_else(|| malformed(id, page))?;
        Ok(look(&Subject::new(parts.row(id), key_cells(&key))))
    }

    /// The number of the record with a text id.
    pub fn id_of(self, text_id: &str) -> crate::Result<Option<u64>> {
        self.catalog.ensure_text_ids(true)?;
        Ok(self.state.text_ids().first_id(&self.pages.reader(), text_id.as_bytes())?)
    }

    /// Decodes a value that the id table has in `page`.
    pub fn record(
        self,
        reader: &Reader<'_>,
        id: u64,
        value: &mut Vec<u8>,
        page: u32,
    ) -> Result<Record> {
        self.state.resolve(self.catalog, reader, id, value, page)?;
        self.catalog.record(id, value, page, self.shape(reader, id)?)
    }

    /// The largest id.
    pub fn last_id(self) -> Result<Option<u64>> {
        nearstore_records::last_id(&self.pages.reader(), self.state.table)
    }
}
