//! The list of a store's column indexes.

use nearstore_column_index::{ColumnIndex, StaleSlices};
use nearstore_columns::ColumnType;
use nearstore_index::Root;

use crate::catalog::Catalog;

/// A posting carries its record's key, or locator, if that has at most this many bytes.
pub(crate) const MAX_CARRIED: usize = 64;

/// A store's column indexes.
#[derive(Debug, Clone, Default)]
pub struct ColumnIndexes {
    /// The root of the tree that the slices describe. Within a transaction it may be out of date.
    pub described: Option<Root>,
    /// In the order of their columns.
    pub indexes: Vec<ColumnIndex>,
    /// What an open transaction has changed since.
    pub stale: StaleSlices,
}

impl ColumnIndexes {
    /// The index of the column at a place, if it has one.
    pub fn of_column(&self, column: usize) -> Option<ColumnIndex> {
        self.indexes.iter().find(|index| index.column == column).copied()
    }

    /// Whether a store's postings have keys that can be measured as they are.
    pub fn carry_keys(catalog: &Catalog) -> bool {
        catalog.has_locators() || catalog.space.key_bytes().is_none_or(|bytes| bytes <= MAX_CARRIED)
    }
}

impl Catalog {
    /// Whether a column has a type to make terms by.
    pub fn can_index(&self, column: usize) -> bool {
        let column_type = self.schema.column_type(column);
        *column_type != ColumnType::Null && !column_type.is_json()
    }

    pub(crate) fn empty_index(&self, column: usize) -> ColumnIndex {
        ColumnIndex::empty(column, self.schema.column_type(column).is_nested())
    }
}
