//! Changing some of a record, and leaving the rest alone.

use nearstore_columns::{ColumnType, Value, cells, find, push_cell};
use nearstore_geometry::{Key, KeyBuf};
use nearstore_pager as pager;

use crate::catalog::Catalog;
use crate::error::{Error, Result};
use crate::record::{Encoded, check_cell, check_size};
use crate::view::View;
use crate::writer::Writer;

/// What to change in a record. Whatever it does not name stays as it is.
///
/// ```
/// # mod nearstore { pub use nearstore_engine::*; pub mod columns { pub use nearstore_columns::*; } }
/// use nearstore::Update;
/// use nearstore::columns::Value;
///
/// let arrived = Update::new().key(&[2.35, 48.86]).set("parked", true).set("driver", Value::Null);
/// let tagged = Update::new().set("tags", Value::list(["red", "new"]));
/// ```
#[derive(Debug, Clone, Default, PartialEq)]
#[must_use]
pub struct Update {
    key: Option<KeyBuf>,
    cells: Vec<(String, Value)>,
    payload: Option<Vec<u8>>,
}

impl Update {
    /// One that changes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets a payload column. Text is read as the column's type, as in any payload.
    pub fn set(mut self, column: impl Into<String>, value: impl Into<Value>) -> Self {
        self.cells.push((column.into(), value.into()));
        self
    }

    /// Moves the record to another key.
    pub fn key<'k>(self, key: impl Into<Key<'k>>) -> Self {
        Self { key: Some(key.into().into()), ..self }
    }

    /// Replaces the whole payload, as a store without columns needs. Any columns are set after that.
    pub fn payload(self, payload: impl Into<Vec<u8>>) -> Self {
        Self { payload: Some(payload.into()), ..self }
    }
}

/// An update that suits a store.
#[derive(Debug)]
pub struct CheckedUpdate {
    /// A record that has only the key.
    key: Option<Encoded>,
    /// By place, ascending.
    cells: Vec<(usize, Option<String>)>,
    payload: Option<Vec<u8>>,
}

/// What an update makes of one record.
#[derive(Debug)]
pub enum Revision {
    /// It is as the update would have it already.
    Unchanged,
    /// Only its payload changes. These are its values in the id table, before and after.
    Payload(Vec<u8>, Vec<u8>),
    /// Its key changes, and this is all of it.
    Moved(Encoded),
}

impl Catalog {
    /// Finds an update's columns, and checks its cells and its key.
    pub fn check_update(&self, update: &Update) -> Result<CheckedUpdate> {
        let names = &self.schema.payload_columns;
        let mut cells = Vec::new();
        for (name, value) in &update.cells {
            let place = find(name, names).map_err(|problem| self.no_such_column(name, problem))?;
            // Like any other number, an empty decimal is a null.
            let is_decimal = *self.schema.column_type(place) == ColumnType::Decimal;
            let cell = value.cell().filter(|cell| !is_decimal || !cell.trim().is_empty());
            check_cell(&names[place], self.schema.column_type(place), cell.as_deref())?;
            cells.push((place, cell.map(String::from)));
        }
        cells.sort_by_key(|(place, _)| *place);
        if let Some([(place, _), _]) = cells.array_windows().find(|[a, b]| a.0 == b.0) {
            return Err(Error::InvalidArgument(format!("column {:?} is set twice", names[*place])));
        }
        let mut key = None;
        if let Some(given) = &update.key {
            self.encode_key(given.into(), key.insert(Encoded::default()))?;
        }
        let payload = update.payload.as_ref().map(|own| self.stored_payload(own).map(Vec::from));
        Ok(CheckedUpdate { key, cells, payload: payload.transpose()? })
    }
}

impl CheckedUpdate {
    /// The payload that it makes of a stored one, without gaps.
    fn revised(&self, catalog: &Catalog, old: &[u8]) -> Vec<u8> {
        let old = self.payload.as_deref().unwrap_or(old);
        let Some((last, _)) = self.cells.last() else { return old.to_vec() };
        let mut payload = Vec::with_capacity(old.len() + 16);
        let mut old_cells = cells(old).fuse();
        let mut new_cells = self.cells.iter().peekable();
        for place in 0..=*last {
            let old = old_cells.next().unwrap_or(catalog.schema.column_type(place).missing_cell());
            let new = new_cells.next_if(|(own, _)| *own == place);
            push_cell(&mut payload, new.map_or(old, |(_, cell)| cell.as_deref()));
        }
        old_cells.for_each(|cell| push_cell(&mut payload, cell));
        payload
    }
}

impl View<'_> {
    /// Works out what an update makes of the record with an id, if there is one.
    pub fn revise(self, id: u64, update: &CheckedUpdate) -> Result<Option<Revision>> {
        let catalog = self.catalog;
        let reader = self.pages.reader();
        let mut old = Vec::new();
        let Some(page) = nearstore_records::get(&reader, self.state.table, id, &mut old)? else {
            return Ok(None);
        };
        let parts = catalog.checked_table_parts(id, &old, page)?;
        let payload = update.revised(catalog, parts.payload);
        check_size(&payload)?;
        let payload = catalog.packed(&payload);
        if let Some(key) = &update.key {
            let mut whole = old.clone();
            self.state.resolve(catalog, &reader, id, &mut whole, page)?;
            if whole[..whole.len() - parts.tail.len()] != key.value
                || self.shape(&reader, id)? != key.shape
            {
                let text_id = &parts.tail[..parts.tail.len() - parts.payload.len()];
                let value = [&key.value, text_id, &payload].concat();
                return Ok(Some(Revision::Moved(Encoded { value, shape: key.shape.clone() })));
            }
        }
        if *payload == *parts.payload {
            return Ok(Some(Revision::Unchanged));
        }
        let new = [&old[..old.len() - parts.payload.len()], &payload].concat();
        Ok(Some(Revision::Payload(old, new)))
    }
}

impl Writer {
    /// Makes the change that [`View::revise`] has just worked out.
    pub fn apply(&mut self, id: u64, revision: &Revision) -> pager::Result<()> {
        match revision {
            Revision::Unchanged => Ok(()),
            Revision::Payload(old, new) => self.set_value(id, old, new),
            Revision::Moved(record) => self.replace(id, record).map(drop),
        }
    }
}
