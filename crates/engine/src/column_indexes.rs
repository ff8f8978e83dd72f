//! Adding and dropping the indexes of payload columns.

use nearstore_pager::Result;

use crate::auxiliary::columns::{KeptColumns, build, free};
use crate::auxiliary::{AuxiliaryKind, ColumnIndexes, FromHead};
use crate::error::Error;
use crate::writer::Writer;

const MAX_INDEXES: usize = 64;

impl Writer {
    /// Indexes those of some columns that have no index. The transaction must have changed no record.
    pub fn index_columns(&mut self, columns: &[usize]) -> Result<(), Error> {
        if columns.is_empty() {
            return Ok(());
        }
        let mut head = ColumnIndexes::read(self.view())?.unwrap_or_default();
        head.described = self.state.index;
        for &column in columns {
            let Err(at) = head.indexes.binary_search_by_key(&column, |index| index.column) else {
                continue;
            };
            if !self.catalog.can_index(column) {
                let name = &self.catalog.schema.payload_columns[column];
                return Err(Error::Unsupported(
                    match self.catalog.schema.column_type(column).is_json() {
                        true => format!(
                            "column {name:?} is json, which has no index; give the value a column of its own"
                        ),
                        false => format!("column {name:?} has no type yet, only nulls"),
                    },
                ));
            }
            if head.indexes.len() == MAX_INDEXES {
                return Err(Error::TooLarge(format!(
                    "at most {MAX_INDEXES} columns can be indexed"
                )));
            }
            head.indexes.insert(at, build(&mut self.upkeep(), column)?);
        }
        Ok(self.set_column_indexes(head)?)
    }

    /// Removes any indexes of some columns. The transaction must have changed no record.
    pub fn drop_column_indexes(&mut self, columns: &[usize]) -> Result<()> {
        let mut head = ColumnIndexes::read(self.view())?.unwrap_or_default();
        for index in head.indexes.extract_if(.., |index| columns.contains(&index.column)) {
            free(&index, &mut self.upkeep())?;
        }
        self.set_column_indexes(head)
    }

    pub(crate) fn set_column_indexes(&mut self, head: ColumnIndexes) -> Result<()> {
        let is_empty = head.indexes.is_empty();
        self.replace_head(Box::new(KeptColumns::new(head)))?;
        if is_empty {
            self.drop_auxiliary(AuxiliaryKind::Columns)?;
        }
        Ok(())
    }
}
