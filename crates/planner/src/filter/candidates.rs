//! The records that a pass over the id table must look at.

use std::ops::RangeInclusive;

use nearstore_engine::lacks_id;
use nearstore_pager::{Kind, Link, Reader, Result};
use nearstore_records::{Cursor, Finder};

/// The values of the records in some ranges of ids.
pub(crate) struct Candidates<'a> {
    table: Option<Link>,
    ranges: Vec<RangeInclusive<u64>>,
    next_range: usize,
    /// A scan of the current range, and its last id.
    scan: Option<(Cursor<'a>, u64)>,
    finder: Finder<'a>,
    /// Whether an index has given each id, so that a missing one is damage.
    are_indexed: bool,
}

impl<'a> Candidates<'a> {
    /// Every record.
    pub(crate) fn all(table: Option<Link>) -> Self {
        Self::within(table, vec![0..=u64::MAX])
    }

    /// Those that there are, range by range.
    pub(crate) fn within(table: Option<Link>, ranges: Vec<RangeInclusive<u64>>) -> Self {
        let finder = Finder::new(Kind::Table, table);
        Self { table, ranges, next_range: 0, scan: None, finder, are_indexed: false }
    }

    /// Those that an index has listed, each as a range of one id.
    pub(crate) fn listed(table: Option<Link>, ids: Vec<RangeInclusive<u64>>) -> Self {
        Self { are_indexed: true, ..Self::within(table, ids) }
    }

    /// Loads the next value into `out`, and returns its id and its leaf's page.
    #[inline]
    pub(crate) fn next(
        &mut self,
        reader: &Reader<'a>,
        out: &mut Vec<u8>,
    ) -> Result<Option<(u64, u32)>> {
        loop {
            if let Some((cursor, last)) = &mut self.scan {
                match cursor.next(reader, out)? {
                    Some((id, page)) if id <= *last => return Ok(Some((id, page))),
                    _ => self.scan = None,
                }
            }
            let Some(range) = self.ranges.get(self.next_range) else { return Ok(None) };
            let (first, last) = range.clone().into_inner();
            let left = self.next_range..self.ranges.len();
            self.finder.expect(reader, left, |place| *self.ranges[place].start());
            self.next_range += 1;
            if first < last {
                self.scan = Some((Cursor::starting_at(self.table, first), last));
            } else if let Some((value, page)) = self.finder.find(reader, first)? {
                return value.load(reader, out).map(|()| Some((first, page)));
            } else if self.are_indexed {
                return Err(lacks_id(self.table, first));
            }
        }
    }
}

/// The values of records that an index has named, in any order. A missing one is damage.
pub(crate) struct IndexedValues<'a> {
    table: Option<Link>,
    finder: Finder<'a>,
}

impl<'a> IndexedValues<'a> {
    pub(crate) fn new(table: Option<Link>) -> Self {
        Self { table, finder: Finder::new(Kind::Table, table) }
    }

    /// Loads a value into `out`, and returns its id and its leaf's page.
    pub(crate) fn load(
        &mut self,
        reader: &Reader<'a>,
        id: u64,
        out: &mut Vec<u8>,
    ) -> Result<(u64, u32)> {
        let (value, page) =
            self.finder.find(reader, id)?.ok_or_else(|| lacks_id(self.table, id))?;
        value.load(reader, out).map(|()| (id, page))
    }
}
