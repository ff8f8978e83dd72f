//! Dropping, renaming and adding columns, and changing a store's settings.

use nearstore_columns::{ColumnType, cells, find, push_cell};
use nearstore_pager::{self as pager, Kind};
use nearstore_records::Cursor;

use crate::auxiliary::{ColumnIndexes, FromHead};
use crate::catalog::Catalog;
use crate::error::{Error, Result};
use crate::schema::Schema;
use crate::writer::Writer;

/// The records that are read before any of them is rewritten take about this many bytes.
const BATCH_BYTES: usize = 8 << 10;

/// Changes to a store's payload columns and settings. Columns are dropped first, then renamed, then added.
#[derive(Debug, Clone, Default, PartialEq)]
#[must_use]
pub struct Alteration {
    dropped: Vec<String>,
    renamed: Vec<(String, String)>,
    added: Vec<(String, ColumnType)>,
    quick_commits: Option<bool>,
}

impl Alteration {
    /// One that changes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Removes a column, with its cells and any index. Every record is rewritten.
    pub fn drop_column(mut self, name: impl Into<String>) -> Self {
        self.dropped.push(name.into());
        self
    }

    /// Gives a column another name. All are renamed at once, so two can swap theirs.
    pub fn rename_column(mut self, old: impl Into<String>, new: impl Into<String>) -> Self {
        self.renamed.push((old.into(), new.into()));
        self
    }

    /// Adds a column, in which the records that the store has are null.
    pub fn add_column(mut self, name: impl Into<String>, column_type: ColumnType) -> Self {
        self.added.push((name.into(), column_type));
        self
    }

    /// Turns [quick commits](crate::Schema::with_quick_commits) on or off.
    pub fn quick_commits(self, quick_commits: bool) -> Self {
        Self { quick_commits: Some(quick_commits), ..self }
    }
}

impl Writer {
    /// Makes an alteration, and commits it. The transaction must have changed no record.
    pub fn alter(&mut self, alteration: &Alteration) -> Result<()> {
        let old = self.catalog.clone();
        let mut schema = old.schema.clone();
        let place_in = |names: &[String], name: &str| {
            find(name, names).map_err(|problem| old.no_such_column(name, problem))
        };
        let mut dropped = Vec::new();
        for name in &alteration.dropped {
            dropped.push(place_in(&schema.payload_columns, name)?);
        }
        dropped.sort_unstable();
        dropped.dedup();
        for &place in dropped.iter().rev() {
            schema.payload_columns.remove(place);
            if place < schema.column_types.len() {
                schema.column_types.remove(place);
            }
        }
        let names = schema.payload_columns.clone();
        for (from, to) in &alteration.renamed {
            let place = place_in(&names, from)?;
            if schema.payload_columns[place] != names[place] {
                return Err(Error::InvalidArgument(format!("column {from:?} is renamed twice")));
            }
            schema.payload_columns[place].clone_from(to);
        }
        for (_, name) in &alteration.renamed {
            schema.check_new_column(name)?;
            check_only_one(&schema, name)?;
        }
        schema.quick_commits = alteration.quick_commits.unwrap_or(schema.quick_commits);

        let mut catalog = old.with_schema(schema)?;
        // Dropping may take long, so a column that cannot be added is refused before it.
        let mut widened = catalog.with_schema(catalog.schema.clone())?;
        for (name, column_type) in &alteration.added {
            widened.schema.check_new_column(name)?;
            widened = widened.with_column(name, column_type.clone())?;
            check_only_one(&widened.schema, name)?;
        }
        if !dropped.is_empty() || !alteration.renamed.is_empty() {
            self.state.columns_since = self.txn.meta().txn;
        }
        if !dropped.is_empty() {
            self.drop_cells_at(&dropped, &catalog)?;
            catalog.rows_since = self.txn.meta().txn;
        }
        if catalog.schema != old.schema {
            self.set_catalog(catalog)?;
        }
        for (name, column_type) in &alteration.added {
            self.set_catalog(self.catalog_with(name, column_type.clone())?)?;
        }
        self.commit()?;
        if old.schema.quick_commits && !self.catalog.schema.quick_commits {
            // Earlier releases refuse the file for as long as either meta page has the feature.
            self.commit()?;
        }
        Ok(())
    }

    /// Takes the cells at some places, which ascend, out of every record and out of the column indexes.
    fn drop_cells_at(&mut self, places: &[usize], new: &Catalog) -> pager::Result<()> {
        self.drop_column_indexes(places)?;
        if let Some(mut head) = ColumnIndexes::read(self.view())? {
            for index in &mut head.indexes {
                index.column -= places.partition_point(|&dropped| dropped < index.column);
            }
            self.set_column_indexes(head)?;
        }
        // Even a record that lacks these cells is written, so that no leaf in use is older than `rows_since`.
        let mut advance = self.resources.stage("rewriting records", self.state.records);
        self.state.payloads = 0;
        let mut next = Some(0);
        while let Some(first) = next {
            let batch = self.read_batch(first)?;
            next = batch.last().and_then(|(id, _)| id.checked_add(1));
            for (id, mut value) in batch {
                let old = self.catalog.table_parts(&value, 0)?.payload;
                let mut payload = Vec::new();
                for (place, cell) in cells(old).enumerate() {
                    if places.binary_search(&place).is_err() {
                        push_cell(&mut payload, cell);
                    }
                }
                let payload = new.packed(&payload);
                self.count_payload(&payload);
                value.splice(value.len() - old.len().., payload.iter().copied());
                nearstore_records::replace(
                    &mut self.txn,
                    Kind::Table,
                    &mut self.state.table,
                    id,
                    &value,
                )?;
                advance(1)?;
            }
        }
        Ok(())
    }

    /// The ids and the values of a few records, from an id on.
    fn read_batch(&self, first: u64) -> pager::Result<Vec<(u64, Vec<u8>)>> {
        let reader = self.view().pages.reader();
        let mut cursor = Cursor::starting_at(self.state.table, first);
        let mut batch = Vec::new();
        let mut bytes = 0;
        let mut value = Vec::new();
        while bytes < BATCH_BYTES
            && let Some((id, page)) = cursor.next(&reader, &mut value)?
        {
            self.catalog.checked_table_parts(id, &value, page)?;
            bytes += size_of::<(u64, Vec<u8>)>() + value.len();
            batch.push((id, value.clone()));
        }
        Ok(batch)
    }
}

impl Schema {
    /// Checks a name that is to be given to a payload column of a store that exists.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] if it is blank, or if conditions already take it for the id, a column of the key or a path.
    pub fn check_new_column(&self, name: &str) -> Result<()> {
        let problem = if name.trim().is_empty() {
            "a column's name cannot be blank".to_owned()
        } else if name.trim().eq_ignore_ascii_case("id") {
            format!(
                "a column {name:?} would hide the records' ids; leave it out, or give it another name"
            )
        } else if find(name, &self.key_names()).is_ok() {
            of_key(name)
        } else if let Some(column) = self.column_with_path(name) {
            format!(
                "a column {name:?} would hide that path into {column:?}, which can only be set as a whole"
            )
        } else {
            return Ok(());
        };
        Err(Error::InvalidArgument(problem))
    }

    /// The JSON column that a name is a path into, if it is one.
    fn column_with_path(&self, name: &str) -> Option<&str> {
        let starts = name.match_indices(['.', '[']).map(|(end, _)| &name[..end]);
        let mut places = starts.filter_map(|start| find(start, &self.payload_columns).ok());
        Some(&self.payload_columns[places.find(|&place| self.column_type(place).is_json())?])
    }
}

impl Catalog {
    /// The error for a name that is no payload column.
    pub(crate) fn no_such_column(&self, name: &str, problem: String) -> Error {
        let is_of_key = find(name, &self.schema.key_names()).is_ok();
        Error::InvalidArgument(if is_of_key { of_key(name) } else { problem })
    }
}

fn of_key(name: &str) -> String {
    format!("{name:?} is a column of the key, and not of the payload")
}

/// Refuses a column's new name if another has it too, in any case.
fn check_only_one(schema: &Schema, name: &str) -> Result<()> {
    let is_namesake = |own: &&String| own.to_lowercase() == name.to_lowercase();
    if schema.payload_columns.iter().filter(is_namesake).count() > 1 {
        return Err(Error::InvalidArgument(format!("the store already has a column {name:?}")));
    }
    Ok(())
}
