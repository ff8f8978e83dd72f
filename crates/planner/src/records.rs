//! The records that pass a filter, in the order of ids.

use std::sync::Arc;

use nearstore_columns::{Predicate, Row};
use nearstore_engine::{Error, Record, Result, columns_of, lacks_id};
use nearstore_pager::{Kind, Reader};
use nearstore_records::{Cursor, Finder};
use nearstore_spill::{Pile, PileWriter};

use crate::search::Search;

/// Where the next records come from.
enum Supply<'a> {
    /// None has been asked for yet.
    Undecided,
    Table(Cursor<'a>),
    /// The ids that a column index has listed.
    Listed {
        ids: std::vec::IntoIter<u64>,
        finder: Finder<'a>,
    },
}

/// A scan of the records.
pub struct RecordCursor<'a> {
    search: Search<'a>,
    reader: Reader<'a>,
    supply: Supply<'a>,
    value: Vec<u8>,
}

impl<'a> Search<'a> {
    /// Every record that passes the filter.
    pub fn records(&self) -> RecordCursor<'a> {
        let reader = self.view.pages.reader();
        RecordCursor { search: self.clone(), reader, supply: Supply::Undecided, value: Vec::new() }
    }

    /// The ids of the records that match a condition, each as 8 little-endian bytes, in a quarter of the memory.
    /// Fails if the matches depend on a guess at what a date in text means.
    pub fn ids_to_delete(&self, condition: &Arc<Predicate>) -> Result<Pile> {
        let search = self.clone().matching(condition);
        search.check_filter()?;
        self.ensure_no_doubt(condition)?;
        let resources = self.view.resources;
        let mut ids = PileWriter::new(resources.memory / 4, resources.scratch.clone());
        let mut matches = search.records();
        while let Some(row) = matches.next_row()? {
            ids.push(&[&row.id.to_le_bytes()])?;
        }
        Ok(ids.finish()?)
    }

    fn ensure_no_doubt(&self, condition: &Predicate) -> Result<()> {
        // Warnings from earlier searches may be of records that have gone.
        let trial = condition.afresh(columns_of(&self.view.catalog.schema));
        let trial = Arc::new(trial.map_err(Error::InvalidArgument)?);
        if !trial.condition.reads_dates_in_text() {
            return Ok(());
        }
        let mut matches = self.clone().matching(&trial).records();
        let mut doubt = None;
        while doubt.is_none()
            && let Some(row) = matches.next_row()?
        {
            doubt = trial.doubt_about_match(row);
        }
        match trial.doubt().or(doubt) {
            Some(doubt) => Err(Error::InvalidArgument(format!("nothing was deleted: {doubt}"))),
            None => Ok(()),
        }
    }
}

impl<'a> RecordCursor<'a> {
    /// The next record.
    pub fn next_record(&mut self) -> Result<Option<Record>> {
        let Some((id, page)) = self.advance()? else { return Ok(None) };
        Ok(Some(self.search.view.record(&self.reader, id, &mut self.value, page)?))
    }

    /// The next record, without reading its key.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        let Some((id, page)) = self.advance()? else { return Ok(None) };
        Ok(Some(self.search.view.catalog.checked_table_parts(id, &self.value, page)?.row(id)))
    }

    /// Loads the next value that passes, and returns its id and its page.
    fn advance(&mut self) -> Result<Option<(u64, u32)>> {
        while let Some((id, page)) = self.load_next()? {
            let Some(filter) = self.search.filter() else { return Ok(Some((id, page))) };
            if filter.matches(self.search.view.catalog.table_parts(&self.value, page)?.row(id)) {
                return Ok(Some((id, page)));
            }
        }
        Ok(None)
    }

    fn load_next(&mut self) -> Result<Option<(u64, u32)>> {
        match &mut self.supply {
            Supply::Table(cursor) => Ok(cursor.next(&self.reader, &mut self.value)?),
            Supply::Listed { ids, finder } => {
                let Some(id) = ids.next() else { return Ok(None) };
                let found = finder.find(&self.reader, id)?;
                let (value, page) =
                    found.ok_or_else(|| lacks_id(self.search.view.state.table, id))?;
                value.load(&self.reader, &mut self.value)?;
                Ok(Some((id, page)))
            }
            Supply::Undecided => {
                self.supply = self.choose_supply()?;
                self.load_next()
            }
        }
    }

    fn choose_supply(&self) -> Result<Supply<'a>> {
        self.search.check_filter()?;
        let table = self.search.view.state.table;
        if let Some(filter) = self.search.filter()
            && let Some(ids) = filter.few_ids(&self.reader)?
        {
            return Ok(Supply::Listed {
                ids: ids.into_iter(),
                finder: Finder::new(Kind::Table, table),
            });
        }
        Ok(Supply::Table(Cursor::new(table)))
    }
}
