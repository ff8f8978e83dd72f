//! Ordering the records that pass a filter by their columns.

use nearstore_column_index::{TermOrder, cell_of_term};
use nearstore_columns::{Field, Subject};
use nearstore_engine::auxiliary::ColumnIndexes;
use nearstore_engine::{Error, Result, Schema, columns_of};

use crate::filter::{Alternative, Candidates, IndexedValues, few};
use crate::keyed_sort::{KeyedItems, KeyedSorter};
use crate::search::Searcher;

/// One thing that records are sorted by.
#[derive(Debug, Clone)]
pub struct OrderKey {
    field: Field,
    is_descending: bool,
}

impl OrderKey {
    /// Reads `year`, `year:asc` or `year:desc`. A column with that very name wins.
    pub fn parse(text: &str, schema: &Schema) -> Result<Self> {
        let is_column = schema.payload_columns.iter().any(|name| name == text);
        let (name, is_descending) = match text.rsplit_once(':') {
            Some((name, way)) if !is_column && way.eq_ignore_ascii_case("desc") => (name, true),
            Some((name, way)) if !is_column && way.eq_ignore_ascii_case("asc") => (name, false),
            _ => (text, false),
        };
        let invalid = |problem| Error::InvalidArgument(format!("in the order: {problem}"));
        let field = Field::named(name, columns_of(schema)).map_err(|problem| {
            let is_sql = text.to_lowercase().ends_with(" desc") || text.starts_with('-');
            invalid(if is_sql {
                format!("{problem}; for the greatest first, write NAME:desc")
            } else {
                problem
            })
        })?;
        if field.column_type().element().is_some() {
            return Err(invalid(format!(
                "column {:?} is a list, and lists have no order",
                field.name()
            )));
        }
        Ok(Self { field, is_descending })
    }

    /// Whether it is the order in which the id table has the records.
    pub(crate) fn is_order_of_table(&self) -> bool {
        self.field.is_number_of_record() && !self.is_descending
    }

    fn write(&self, cell: Option<&str>, key: &mut Vec<u8>) {
        let start = key.len();
        self.field.write_sort_key(cell, key);
        if self.is_descending {
            key[start..].iter_mut().for_each(|byte| *byte = !*byte);
        }
    }
}

/// The ids of some records, in an order.
pub(crate) struct SortedIds(KeyedItems);

impl SortedIds {
    pub(crate) fn next(&mut self) -> Result<Option<u64>> {
        let id =
            |key: &[u8]| u64::from_be_bytes(*key.last_chunk().expect("each key ends in an id"));
        Ok(self.0.next()?.map(|(key, _)| id(key)))
    }
}

impl<'a> Searcher<'_, 'a> {
    /// Sorts the candidates that pass the filter.
    pub(crate) fn sort(
        self,
        order: &[OrderKey],
        mut candidates: Candidates<'a>,
    ) -> Result<SortedIds> {
        let mut sorter = KeyedSorter::new(self.search.view.resources, self.memory);
        let mut value = Vec::new();
        let mut key = Vec::new();
        while let Some(found) = candidates.next(self.reader, &mut value)? {
            if self.write_key(order, found, &value, &mut key)? {
                sorter.push(&key, &[])?;
            }
        }
        sorter.finish().map(SortedIds)
    }

    /// Makes `key` what a record is sorted by, and returns true, if it passes the filter.
    fn write_key(
        self,
        order: &[OrderKey],
        found: (u64, u32),
        value: &[u8],
        key: &mut Vec<u8>,
    ) -> Result<bool> {
        if let Some(filter) = self.search.filter()
            && !filter.matches_value(self.reader, found, value)?
        {
            return Ok(false);
        }
        key.clear();
        let write = |record: &Subject<'_>| {
            order.iter().for_each(|own| own.write(own.field.cell(record).as_deref(), key));
        };
        let reads_key = order.iter().any(|own| own.field.reads_key());
        self.search.view.examine(self.reader, found, value, reads_key, write)?;
        key.extend(found.0.to_be_bytes());
        Ok(true)
    }

    /// Sorts the first `wanted` records that pass, and perhaps more, if the index of the order's first column finds
    /// them sooner than a look at every match.
    pub(crate) fn sort_by_index(
        self,
        order: &[OrderKey],
        wanted: Option<u64>,
    ) -> Result<Option<SortedIds>> {
        let Self { search, reader, .. } = self;
        let view = search.view;
        let first = &order[0];
        let (Some(wanted), Some(column)) = (wanted, first.field.column()) else { return Ok(None) };
        let Some(index) = ColumnIndexes::of(view, reader)?.and_then(|all| all.of_column(column))
        else {
            return Ok(None);
        };
        if let Some(filter) = search.filter() {
            // The index would meet about wanted × records / matches.
            let k = usize::try_from(wanted).unwrap_or(usize::MAX);
            if filter.most_matches(reader)? <= few(view, Alternative::Descent { k }) {
                return Ok(None);
            }
        }
        let column_type = first.field.column_type();
        let terms = TermOrder {
            postings: index.postings,
            column_type,
            is_descending: first.is_descending,
            breaks_ties_by_id: order.len() == 1,
        };
        let needs_only_term = order.len() == 1 && search.filter().is_none();
        let mut sorter = KeyedSorter::new(view.resources, self.memory);
        let mut table = IndexedValues::new(view.state.table);
        let mut value = Vec::new();
        let mut key = Vec::new();
        terms.offer_first(reader, wanted, |posting| {
            if needs_only_term && let Some(cell) = cell_of_term(posting.term, column_type) {
                key.clear();
                first.write(cell.as_deref(), &mut key);
                key.extend(posting.id.to_be_bytes());
            } else {
                let found = table.load(reader, posting.id, &mut value)?;
                if !self.write_key(order, found, &value, &mut key)? {
                    return Ok(false);
                }
            }
            sorter.push(&key, &[]).map(|()| true)
        })?;
        sorter.finish().map(|sorted| Some(SortedIds(sorted)))
    }
}
