//! Counting the records that pass a filter, in all or by the values of a column.

use std::borrow::Cow;
use std::collections::HashMap;

use nearstore_column_index::{ColumnIndex, cell_of_term};
use nearstore_columns::{ColumnType, Field, Subject, Value, element_cells};
use nearstore_engine::auxiliary::ColumnIndexes;
use nearstore_engine::{Error, Result, columns_of};
use nearstore_pager::Reader;
use nearstore_records::past;

use crate::filter::IndexedValues;
use crate::keyed_sort::{KeyedItems, KeyedSorter};
use crate::search::Search;

/// What a value takes in a hash map, besides its bytes.
const BYTES_PER_VALUE: usize = 160;

/// The distinct values of a column, ascending, each with the number of records that have it. After an error it yields
/// nothing more.
pub struct ValueCounts {
    field: Field,
    /// `None` after an error.
    sorted: Option<KeyedItems>,
    /// The value that is being added up.
    current: Option<Group>,
}

struct Group {
    key: Vec<u8>,
    cell: Option<String>,
    count: u64,
}

/// Adds up the counts of values in memory, and hands them to a sort whenever that is full.
struct Tally<'f> {
    field: &'f Field,
    /// By key: the count, and unless the value is null, the least cell that has it. So 7 and 7.0 always show as 7.
    held: HashMap<Vec<u8>, (u64, Option<String>)>,
    bytes: usize,
    max_bytes: usize,
    sorter: KeyedSorter,
    key: Vec<u8>,
}

impl Tally<'_> {
    fn add(&mut self, cell: Option<&str>, count: u64) -> Result<()> {
        self.key.clear();
        let is_value = self.field.write_group_key(cell, &mut self.key);
        if !is_value && self.field.column_type().element().is_some() {
            return Ok(());
        }
        if let Some((total, spelling)) = self.held.get_mut(&self.key) {
            *total += count;
            if cell < spelling.as_deref() {
                *spelling = cell.map(str::to_owned);
            }
            return Ok(());
        }
        self.bytes += BYTES_PER_VALUE + self.key.len() + cell.map_or(0, str::len);
        self.held.insert(self.key.clone(), (count, cell.filter(|_| is_value).map(str::to_owned)));
        if self.bytes > self.max_bytes { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        self.bytes = 0;
        for (key, (count, cell)) in self.held.drain() {
            let is_value = [cell.is_some().into()];
            let cell = cell.unwrap_or_default();
            self.sorter
                .push(&key, &[&count.to_le_bytes(), &is_value[..], cell.as_bytes()].concat())?;
        }
        Ok(())
    }

    /// Counts a record's value, or once each the distinct elements of its list that `is_wanted`.
    fn add_record(&mut self, record: &Subject<'_>, is_wanted: impl Fn(&str) -> bool) -> Result<()> {
        let cell = self.field.cell(record);
        if self.field.column_type().element().is_none() {
            return self.add(cell.as_deref(), 1);
        }
        let elements = element_cells(cell.as_deref()).into_iter().flatten().flatten();
        let keyed = elements.filter(|own| is_wanted(own)).map(|element: Cow<'_, str>| {
            let mut key = Vec::new();
            self.field.write_group_key(Some(&element), &mut key);
            (key, element)
        });
        let mut keyed = Vec::from_iter(keyed);
        keyed.sort_unstable();
        keyed.dedup_by(|a, b| a.0 == b.0);
        keyed.iter().try_for_each(|(_, element)| self.add(Some(element), 1))
    }
}

impl Search<'_> {
    /// The number of records that pass the filter.
    pub fn count(&self) -> Result<u64> {
        self.check_filter()?;
        let Some(filter) = self.filter() else { return Ok(self.view.state.records) };
        if let Some(count) = filter.count(&self.view.pages.reader())? {
            return Ok(count);
        }
        let mut matches = self.records();
        let mut count = 0;
        while matches.examine_next(false, |_| ())?.is_some() {
            count += 1;
        }
        Ok(count)
    }

    /// The same for each value of a column, or of whatever else an order may name.
    pub fn count_by(&self, name: &str) -> Result<ValueCounts> {
        self.check_filter()?;
        let columns = columns_of(&self.view.catalog.schema);
        let field = Field::named(name, columns).map_err(Error::InvalidArgument)?;
        let mut tally = Tally {
            field: &field,
            held: HashMap::new(),
            bytes: 0,
            max_bytes: self.memory() / 4,
            sorter: KeyedSorter::new(self.view.resources, self.memory()),
            key: Vec::new(),
        };
        let reader = self.view.pages.reader();
        // One list may have 7 and 7.0, which are one value under two terms.
        let may_count_twice = field.column_type().element() == Some(&ColumnType::Decimal);
        if self.filter().is_none()
            && !may_count_twice
            && let Some(column) = field.column()
            && let Some(index) =
                ColumnIndexes::of(self.view, &reader)?.and_then(|all| all.of_column(column))
        {
            self.tally_postings(&index, &reader, &mut tally)?;
        } else {
            let mut matches = self.records();
            while let Some(added) =
                matches.examine_next(field.reads_key(), |own| tally.add_record(own, |_| true))?
            {
                added?;
            }
        }
        tally.flush()?;
        let sorted = Some(tally.sorter.finish()?);
        Ok(ValueCounts { field, sorted, current: None })
    }

    /// Counts by the terms, and reads only the records whose term does not give their value.
    fn tally_postings(
        &self,
        index: &ColumnIndex,
        reader: &Reader<'_>,
        tally: &mut Tally<'_>,
    ) -> Result<()> {
        let value_type = tally.field.value_type();
        let mark = columns_of(&self.view.catalog.schema).decimal_mark;
        let mut table = IndexedValues::new(self.view.state.table);
        let mut value = Vec::new();
        index.each_term(reader, |term, count| {
            if let Some(cell) = cell_of_term(term, value_type) {
                return tally.add(cell.as_deref(), count);
            }
            // A list's other elements are counted under their own terms.
            let has_term = |element: &str| {
                nearstore_column_index::terms_of_cell(Some(element), value_type, mark)[0] == term
            };
            index.postings.scan(reader, term, &past(term), |posting, _| {
                let found = table.load(reader, posting.id, &mut value)?;
                let add = |record: &Subject<'_>| tally.add_record(record, has_term);
                self.view.examine(reader, found, &value, false, add)??;
                Ok(true)
            })
        })
    }
}

impl ValueCounts {
    /// The column's name, as the store spells it.
    pub fn name(&self) -> &str {
        self.field.name()
    }

    /// The type of the values. For a list it is that of the elements.
    pub fn value_type(&self) -> &ColumnType {
        self.field.value_type()
    }

    fn next_group(&mut self) -> Result<Option<Group>> {
        let Some(sorted) = &mut self.sorted else { return Ok(None) };
        while let Some((key, rest)) = sorted.next()? {
            let (count, cell) = rest.split_first_chunk().expect("each item has a count");
            let count = u64::from_le_bytes(*count);
            let cell = cell.strip_prefix(&[1]).map(|own| String::from_utf8_lossy(own).into_owned());
            if let Some(current) = self.current.as_mut().filter(|current| current.key == key) {
                current.count += count;
                current.cell = current.cell.take().min(cell);
                continue;
            }
            if let Some(done) = self.current.replace(Group { key: key.to_vec(), cell, count }) {
                return Ok(Some(done));
            }
        }
        Ok(self.current.take())
    }
}

impl Iterator for ValueCounts {
    type Item = Result<(Value, u64)>;

    fn next(&mut self) -> Option<Self::Item> {
        let group = self.next_group().inspect_err(|_| self.sorted = None).transpose()?;
        let read = |cell: Option<&str>| self.value_type().read(cell).unwrap_or(Value::Null);
        Some(group.map(|group| (read(group.cell.as_deref()), group.count)))
    }
}

impl std::fmt::Debug for ValueCounts {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ValueCounts").field("name", &self.name()).finish_non_exhaustive()
    }
}
