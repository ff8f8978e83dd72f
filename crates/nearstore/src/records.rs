//! Reading records without a search.

use std::fmt;

use nearstore_engine::View;
use nearstore_pager::{Kind, Reader};
use nearstore_planner::RecordCursor;
use nearstore_records::Finder;

use crate::columns::Row;
use crate::{Record, Result};

/// Records of a snapshot. After an error it yields nothing more.
pub struct Records<'a> {
    /// `None` after an error.
    pub(crate) cursor: Option<RecordCursor<'a>>,
}

impl Iterator for Records<'_> {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.cursor.as_mut()?.next_record().transpose()?;
        Some(next.inspect_err(|_| self.cursor = None))
    }
}

impl fmt::Debug for Records<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records").finish_non_exhaustive()
    }
}

/// Records without their keys. Each borrows from this, so it is no iterator.
pub struct Rows<'a> {
    pub(crate) cursor: RecordCursor<'a>,
}

impl Rows<'_> {
    /// The next one.
    ///
    /// # Errors
    /// [Those of any read](crate#errors), after which it must not be asked again.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        self.cursor.next_row()
    }
}

impl fmt::Debug for Rows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").finish_non_exhaustive()
    }
}

/// Looks up records without their keys. Given ascending ids, it reads each page once.
pub struct RowLookup<'a> {
    view: View<'a>,
    reader: Reader<'a>,
    finder: Finder<'a>,
    value: Vec<u8>,
}

impl<'a> RowLookup<'a> {
    pub(crate) fn new(view: View<'a>) -> Self {
        let finder = Finder::new(Kind::Table, view.state.table);
        Self { view, reader: view.pages.reader(), finder, value: Vec::new() }
    }

    /// Says which ids come next, from a list of which the places that are `left` have yet to be looked up. On a cold
    /// disk their pages are then fetched together. It is no part of the stable API.
    #[doc(hidden)]
    #[inline]
    pub fn expect(&mut self, left: std::ops::Range<usize>, id: impl Fn(usize) -> u64) {
        self.finder.expect(&self.reader, left, id);
    }

    /// The record with an id.
    ///
    /// # Errors
    /// [Those of any read](crate#errors).
    pub fn get(&mut self, id: u64) -> Result<Option<Row<'_>>> {
        let Some((value, page)) = self.finder.find(&self.reader, id)? else { return Ok(None) };
        value.load(&self.reader, &mut self.value)?;
        Ok(Some(self.view.catalog.row(id, &mut self.value, page)?))
    }
}

impl fmt::Debug for RowLookup<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RowLookup").finish_non_exhaustive()
    }
}
