//! Where a record's key is kept.
//!
//! Most indexes have copies of the keys, and the id table has each record's whole *value*. Where an index
//! holds the only copy of each key, as the VA-file does, the id table has a locator in the key's place. Of a shape,
//! both have only the hull, and the rest is in the table of shapes.

use std::borrow::Cow;

use nearstore_columns::Row;
use nearstore_index::{Located, Locator};
use nearstore_pager::{Error, Kind, Link, Pages, Reader, Result, WriteTxn};
use nearstore_query::Keys;
use nearstore_records as table;

use crate::catalog::Catalog;
use crate::record::{Encoded, Parts, malformed};
use crate::state::State;

impl Catalog {
    /// Splits a value as the id table has it in `page`. The key may be a locator.
    #[inline]
    pub fn table_parts<'v>(&self, value: &'v [u8], page: u32) -> Result<Parts<'v>> {
        if !self.has_locators() {
            return self.parts(value, page);
        }
        self.split_tail(value.split_at_checked(Locator::BYTES), page)
    }

    /// As [`Self::table_parts`], and checks whatever can be without the index.
    pub fn checked_table_parts<'v>(
        &self,
        id: u64,
        value: &'v [u8],
        page: u32,
    ) -> Result<Parts<'v>> {
        let parts = self.table_parts(value, page)?;
        let key_is_sound = self.has_locators() || self.space.is_stored_key(parts.key);
        if key_is_sound && self.is_payload(parts.payload) {
            Ok(parts)
        } else {
            Err(malformed(id, page))
        }
    }

    /// The row of a value that the id table has in `page`, checked and as it was given.
    pub fn row<'v>(&self, id: u64, value: &'v mut Vec<u8>, page: u32) -> Result<Row<'v>> {
        let stored = self.checked_table_parts(id, value, page)?.payload;
        if let Cow::Owned(payload) = self.unpacked(stored) {
            value.splice(value.len() - stored.len().., payload);
        }
        Ok(self.table_parts(value, page)?.row(id))
    }
}

impl State {
    /// Turns a value as the id table has it in `page` into the record's whole value.
    pub(crate) fn resolve(
        &self,
        catalog: &Catalog,
        reader: &Reader<'_>,
        id: u64,
        value: &mut Vec<u8>,
        page: u32,
    ) -> Result<()> {
        if let Some(store) = catalog.key_store() {
            let locator = Locator::read(catalog.table_parts(value, page)?.key);
            let mut key = Vec::new();
            store.fetch(reader, self.index, id, locator, &mut key)?;
            value.splice(..Locator::BYTES, key);
        }
        Ok(())
    }

    /// Looks a record's stored key and payload up, using `value` for their bytes.
    pub(crate) fn look_up<'v>(
        &self,
        catalog: &Catalog,
        reader: &Reader<'_>,
        id: u64,
        value: &'v mut Vec<u8>,
    ) -> Result<Option<Parts<'v>>> {
        let Some(page) = table::get(reader, self.table, id, value)? else { return Ok(None) };
        self.resolve(catalog, reader, id, value, page)?;
        catalog.parts(value, page).map(Some)
    }

    /// Adds a record to the id table and the index, unless its id is taken. Returns whether it did.
    pub(crate) fn add(
        &mut self,
        catalog: &Catalog,
        txn: &mut WriteTxn,
        id: u64,
        Encoded { value, shape }: &Encoded,
    ) -> Result<bool> {
        let record = catalog.parts(value, 0)?;
        match catalog.index.keys() {
            Keys::Copies(family) => {
                if !table::put(txn, Kind::Table, &mut self.table, id, value)? {
                    return Ok(false);
                }
                family.insert(txn, &mut self.index, id, record.key)?;
                if let Some((shapes, shape)) = catalog.shapes(self.shapes).zip(shape.as_ref()) {
                    self.shapes = shapes.insert(txn, id, shape)?;
                }
            }
            Keys::Originals(store) => {
                if table::get(&txn.reader(), self.table, id, &mut Vec::new())?.is_some() {
                    return Ok(false);
                }
                let locator = store.insert(txn, &mut self.index, id, record.key)?;
                table::put(txn, Kind::Table, &mut self.table, id, &located(locator, record.tail))?;
            }
        }
        Ok(true)
    }

    /// Removes a record from both, and returns its parts, using `value` for their bytes. Unless it
    /// `wants_key`, that may be a locator. The ids of other records whose locators change are added to `moved`.
    pub(crate) fn remove<'v>(
        &mut self,
        catalog: &Catalog,
        txn: &mut WriteTxn,
        id: u64,
        value: &'v mut Vec<u8>,
        wants_key: bool,
        moved: &mut Vec<u64>,
    ) -> Result<Option<Parts<'v>>> {
        let Some(page) = table::get(&txn.reader(), self.table, id, value)? else { return Ok(None) };
        let listed_key = catalog.table_parts(value, page)?.key.to_vec();
        if wants_key {
            self.resolve(catalog, &txn.reader(), id, value, page)?;
        }
        table::remove(txn, Kind::Table, &mut self.table, id)?;
        if let Some(shapes) = catalog.shapes(self.shapes) {
            self.shapes = shapes.remove(txn, id)?;
        }
        match catalog.index.keys() {
            Keys::Copies(family) => family.delete(txn, &mut self.index, id, &listed_key)?,
            Keys::Originals(store) => {
                let root = &mut self.table;
                let follow = &mut |txn: &mut WriteTxn, id, locator| {
                    moved.push(id);
                    relocate(catalog, txn, root, id, locator)
                };
                let at = Locator::read(&listed_key);
                store.delete(txn, &mut self.index, &[Located { id, at }], follow)?;
            }
        }
        if wants_key { catalog.parts(value, page) } else { catalog.table_parts(value, page) }
            .map(Some)
    }

    /// Lets an index that holds the keys put recent inserts in better places. Returns the ids that it has moved.
    pub(crate) fn cluster_inserts(
        &mut self,
        catalog: &Catalog,
        txn: &mut WriteTxn,
        memory: usize,
    ) -> Result<Vec<u64>> {
        let mut moved = Vec::new();
        if let Some(store) = catalog.key_store() {
            store.cluster_inserts(txn, &mut self.index, memory, &mut |txn, id, locator| {
                moved.push(id);
                relocate(catalog, txn, &mut self.table, id, locator)
            })?;
        }
        Ok(moved)
    }
}

/// Gives a record a new locator in the id table.
pub(crate) fn relocate(
    catalog: &Catalog,
    txn: &mut WriteTxn,
    root: &mut Option<Link>,
    id: u64,
    locator: Locator,
) -> Result<()> {
    let mut listed = Vec::new();
    let page =
        table::get(&txn.reader(), *root, id, &mut listed)?.ok_or_else(|| lacks_id(*root, id))?;
    let value = located(locator, catalog.table_parts(&listed, page)?.tail);
    table::replace(txn, Kind::Table, root, id, &value)
}

/// The id table's value for a record whose key the index holds.
pub(crate) fn located(locator: Locator, tail: &[u8]) -> Vec<u8> {
    [&locator.to_bytes(), tail].concat()
}

/// The damage if the index has a record that the id table does not.
pub fn lacks_id(table: Option<Link>, id: u64) -> Error {
    Error::damaged(table.unwrap_or_default().page, format!("the id table lacks id {id}"))
}
