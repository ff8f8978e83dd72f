//! Inserts, updates and deletes.
//!
//! All that can be refused is refused before anything changes, so that the transaction can go on.

use std::cell::Cell;

use nearstore::columns::encode_values;
use nearstore::{KeyBuf, Update};

use crate::column::{KEY, Role, cell};
use crate::error::{Error, Result, refuse};
use crate::ffi::Argument;
use crate::rows::Row;
use crate::stores::{Access, id_of};
use crate::table::Collection;
use crate::value::Sql;

/// Counts the updates, deletes and rollbacks of one connection, so that its open cursors can tell what is out of date.
#[derive(Default)]
pub struct ChangeCount {
    total: Cell<u64>,
    /// The row of the latest changes, and the total before the first of those.
    latest: Cell<(Option<i64>, u64)>,
}

impl ChangeCount {
    /// `None` stands for any rows.
    pub fn note(&self, rowid: Option<i64>) {
        let before = self.total.replace(self.total.get() + 1);
        if self.latest.get().0 != rowid {
            self.latest.set((rowid, before));
        }
    }

    pub fn total(&self) -> u64 {
        self.total.get()
    }

    /// Whether any row besides `rowids` may have changed since the total was `since`.
    pub fn may_touch_others(&self, since: u64, rowids: &[Option<i64>]) -> bool {
        let (latest, before) = self.latest.get();
        let is_only_that = latest.is_some() && rowids.contains(&latest) && before <= since;
        since != self.total() && !is_only_that
    }
}

/// A row as a statement wants it.
struct NewRow {
    row: Row,
    /// Its metadata, as the stores have that.
    payload: Vec<u8>,
    /// For each store, unless an update leaves it alone.
    keys: Vec<Option<KeyBuf>>,
}

impl Collection {
    /// The arguments are the old key or null, and unless it is a delete, the new key and every column. Returns the row's rowid.
    pub fn change(&self, arguments: &[Argument<'_>]) -> Result<i64> {
        self.start_statement();
        self.stores.access(|stores| {
            let old_key = arguments[0].get();
            self.ensure_search_columns_unset(arguments)?;
            if old_key == Sql::Null {
                let new = self.admit(stores, &arguments[2..], &[])?;
                return self.write(stores, None, new);
            }
            // An earlier row of the same statement may have replaced it.
            let Some(rowid) = self.rows.find(&old_key)? else { return Ok(0) };
            self.changes.note(Some(rowid));
            if arguments.len() == 1 {
                self.begin(stores)?;
                return stores.without_return(|stores| self.delete(stores, rowid)).map(|()| rowid);
            }
            let old = self.rows.get(rowid)?.ok_or_else(|| self.lacks_row(rowid))?;
            let mut new = self.admit(stores, &arguments[2..], &old)?;
            if new.row[KEY] == Sql::Null {
                return refuse("an update cannot make the key null");
            }
            if new.row[KEY] != old_key && !self.declaration.has_text_key() {
                // Its id changes, so it is inserted afresh.
                for (store, key) in new.keys.iter_mut().enumerate().filter(|(_, key)| key.is_none())
                {
                    *key = Some(self.stored_key(stores, store, rowid)?);
                }
            }
            self.write(stores, Some(rowid), new)
        })
    }

    fn ensure_search_columns_unset(&self, arguments: &[Argument<'_>]) -> Result<()> {
        // A delete has no columns.
        let [old_key, .., distance, k] = arguments else { return Ok(()) };
        // In `update … from`, older versions mark no column as unchanged, and so hand back a search's distance.
        let is_echo = old_key.get() != Sql::Null && !k.is_unchanged();
        if k.get() != Sql::Null || (distance.get() != Sql::Null && !is_echo) {
            return refuse("distance and k belong to a search, and cannot be set");
        }
        Ok(())
    }

    pub fn stored_key(&self, stores: &mut Access<'_>, store: usize, rowid: i64) -> Result<KeyBuf> {
        let record = stores.read(store, |snapshot| Ok(snapshot.get(id_of(rowid))?))?;
        Ok(record.ok_or_else(|| self.lacks_row(rowid))?.key)
    }

    pub fn payload_of(&self, row: &Row) -> Vec<u8> {
        encode_values(&Vec::from_iter(
            self.declaration.metadata().map(|(place, _)| cell(&row[place])),
        ))
    }

    fn begin(&self, stores: &mut Access<'_>) -> Result<()> {
        (0..self.declaration.searched.len())
            .try_for_each(|store| stores.transaction(store).map(drop))
    }

    /// Checks the value of each column. Those that an update leaves alone come from the `old` row.
    fn admit(
        &self,
        stores: &mut Access<'_>,
        values: &[Argument<'_>],
        old: &[Sql<'static>],
    ) -> Result<NewRow> {
        let mut row = Vec::new();
        for (place, (column, value)) in self.declaration.columns.iter().zip(values).enumerate() {
            row.push(match column.role {
                Role::Searched(_) => Sql::Null,
                _ if value.is_unchanged() => old[place].clone(),
                _ => column.admit(value.get())?,
            });
        }
        let payload = self.payload_of(&row);
        let mut keys = Vec::new();
        for (store, searched) in self.declaration.searched.iter().enumerate() {
            let value = &values[searched.column];
            let transaction = stores.transaction(store)?;
            let admit = || {
                let key = (!value.is_unchanged()).then(|| searched.key(value)).transpose()?;
                transaction.check_record(key.as_ref().map(Into::into), &payload)?;
                Ok(key)
            };
            let name = &self.declaration.columns[searched.column].name;
            let with_place = |error: Error| match &row[KEY] {
                Sql::Null => error.of(name),
                key => error.of(&format!("{name} of row {key}")),
            };
            keys.push(admit().map_err(with_place)?);
        }
        Ok(NewRow { row, payload, keys })
    }

    /// Inserts a row, or puts it in place of an `old` one.
    fn write(&self, stores: &mut Access<'_>, old: Option<i64>, new: NewRow) -> Result<i64> {
        let put_row = || match old {
            None => self.rows.insert(&new.row),
            Some(old) => {
                self.rows.update(old, &new.row)?;
                Ok(new.row[KEY].whole_number().unwrap_or(old))
            }
        };
        let mut rival = None;
        if self.shadow.connection.replaces_on_conflict() {
            rival = self.rows.find(&new.row[KEY])?.filter(|&rival| Some(rival) != old);
        }
        let Some(rival) = rival else {
            let rowid = put_row()?;
            return stores.without_return(|stores| self.put_records(stores, old, rowid, &new));
        };
        self.changes.note(Some(rival));
        stores.without_return(|stores| {
            self.delete(stores, rival)?;
            self.put_records(stores, old, put_row()?, &new)
        })
    }

    fn put_records(
        &self,
        stores: &mut Access<'_>,
        old: Option<i64>,
        rowid: i64,
        new: &NewRow,
    ) -> Result<i64> {
        for (store, key) in new.keys.iter().enumerate() {
            let transaction = stores.transaction(store)?;
            let was_there = match old {
                None => true,
                Some(old) if old != rowid => transaction.delete(id_of(old))?,
                Some(_) => {
                    let update = Update::new().payload(new.payload.clone());
                    transaction.update(id_of(rowid), &key.iter().fold(update, Update::key))?
                }
            };
            if !was_there {
                return Err(self.lacks_row(old.unwrap_or(rowid)));
            }
            if old != Some(rowid) {
                let key = key.as_ref().expect("a new record has all its keys");
                transaction.insert(id_of(rowid), key, &new.payload)?;
            }
        }
        Ok(rowid)
    }

    fn delete(&self, stores: &mut Access<'_>, rowid: i64) -> Result<()> {
        self.rows.delete(rowid)?;
        for store in 0..self.declaration.searched.len() {
            stores.transaction(store)?.delete(id_of(rowid))?;
        }
        Ok(())
    }
}
