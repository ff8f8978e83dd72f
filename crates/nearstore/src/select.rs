//! Choosing records without a search: in an order, and a page at a time.

use std::fmt;

use nearstore_planner::{OrderKey, Search, Selection};

use crate::{Records, Result, Rows};

/// Some of the records that pass a [`Query`](crate::Query)'s filter. By default that is all, in the order of ids.
///
/// ```
/// use nearstore::columns::{self, ColumnType};
/// use nearstore::{Options, Schema};
///
/// let mut builder = Options::new().temporary(Schema::points(1).with_column("year", ColumnType::Int32))?;
/// for (id, year) in [(1, "1999"), (2, "2024"), (3, "2011")] {
///     builder.add(id, &[0.0], &columns::encode([year]))?;
/// }
/// let snapshot = builder.finish()?.read()?;
/// let mut second_latest = snapshot.query().select().order_by(["year:desc"])?.offset(1).limit(1).records();
/// assert_eq!(second_latest.next().unwrap()?.id, 3);
/// # Ok::<(), nearstore::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Select<'a> {
    search: Search<'a>,
    selection: Selection,
}

impl<'a> Select<'a> {
    pub(crate) fn new(search: Search<'a>) -> Self {
        Self { search, selection: Selection::default() }
    }

    /// Sorts by some names, each perhaps followed by `:desc`, and then by id. A name is that of a payload column, a path
    /// into a JSON column, a column of the key, or `id()`. Nulls are least.
    ///
    /// With a [limit](Self::limit), an index of the first column finds the records without a look at the others.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`](crate::Error::InvalidArgument) for a name that is none of those, or a list. The records
    /// give [`Error::TooLarge`](crate::Error::TooLarge) for a value past 1 KiB and a 256th of the memory limit.
    pub fn order_by(mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let schema = &self.search.view.catalog.schema;
        let order = names.into_iter().map(|name| OrderKey::parse(name.as_ref(), schema));
        self.selection.order = order.collect::<Result<_>>()?;
        Ok(self)
    }

    /// Keeps only the records with these ids. Unless they are sorted, they come in this order.
    pub fn among(mut self, ids: impl IntoIterator<Item = u64>) -> Self {
        self.selection.ids = Some(ids.into_iter().collect());
        self
    }

    /// Passes over so many records.
    pub fn offset(mut self, offset: u64) -> Self {
        self.selection.offset = offset;
        self
    }

    /// Gives at most so many.
    pub fn limit(mut self, limit: u64) -> Self {
        self.selection.limit = Some(limit);
        self
    }

    /// The records.
    pub fn records(self) -> Records<'a> {
        Records { cursor: Some(self.search.select(self.selection)) }
    }

    /// The same, without reading their keys.
    pub fn rows(self) -> Rows<'a> {
        Rows { cursor: self.search.select(self.selection) }
    }
}

impl fmt::Debug for Select<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.selection.fmt(f)
    }
}
