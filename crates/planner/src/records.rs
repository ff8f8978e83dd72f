//! The records that pass a filter, without a search.

use nearstore_columns::{Row, Subject};
use nearstore_engine::{Error, FetchedKeys, KeyFetcher, Record, Result};
use nearstore_index::Locator;
use nearstore_pager::{PAGE_SIZE, Reader};

use crate::filter::{Candidates, IndexedValues};
use crate::order::{OrderKey, SortedIds};
use crate::search::{Search, Searcher};

/// Keys are fetched one at a time until that has wasted this many reads, and one part in this many of the file's pages.
const MIN_WASTED_READS: u64 = 32;
const WASTED_SHARE: u64 = 32;

/// Which of the records that pass are wanted, and in what order. By default that is all, by id.
#[derive(Debug, Clone, Default)]
pub struct Selection {
    /// Only these, and without an order in this one.
    pub ids: Option<Vec<u64>>,
    /// What they are sorted by before their ids.
    pub order: Vec<OrderKey>,
    /// So many are passed over.
    pub offset: u64,
    /// At most so many are given.
    pub limit: Option<u64>,
}

/// Where the next records come from.
enum Supply<'a> {
    /// None has been asked for yet.
    Undecided,
    /// They are still to be tested.
    Candidates(Candidates<'a>),
    /// They have passed, and are looked up one by one.
    Sorted(Box<SortedIds>, IndexedValues<'a>),
}

/// Where the keys come from, if only the index holds them.
enum Keys {
    /// Each is fetched in its turn. So far that has read so many pages, for keys of so many bytes.
    OnTrial { reads: u64, bytes: u64 },
    /// All that were left have been fetched together.
    Fetched(Box<FetchedKeys>),
    /// That has failed, so each is fetched in its turn to the end.
    OneByOne,
}

/// A scan of the records.
pub struct RecordCursor<'a> {
    search: Search<'a>,
    reader: Reader<'a>,
    selection: Selection,
    supply: Supply<'a>,
    /// The records that are still to be passed over, and those that may be given after that.
    to_skip: u64,
    to_give: u64,
    sort_memory: usize,
    value: Vec<u8>,
    keys: Keys,
}

impl<'a> Search<'a> {
    /// Every record that passes the filter, in the order of ids.
    pub fn records(&self) -> RecordCursor<'a> {
        self.select(Selection::default())
    }

    /// Some of them.
    pub fn select(&self, selection: Selection) -> RecordCursor<'a> {
        RecordCursor {
            search: self.clone(),
            reader: self.view.pages.reader(),
            to_skip: selection.offset,
            to_give: selection.limit.unwrap_or(u64::MAX),
            selection,
            supply: Supply::Undecided,
            sort_memory: self.memory(),
            value: Vec::new(),
            keys: Keys::OnTrial { reads: 0, bytes: 0 },
        }
    }
}

impl<'a> RecordCursor<'a> {
    /// The next record.
    pub fn next_record(&mut self) -> Result<Option<Record>> {
        if self.is_thrashing() {
            self.keys = match self.fetch_the_rest() {
                Ok(Some(keys)) => Keys::Fetched(Box::new(keys)),
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                // There may be no room for temporary files. Any damage is met again after the sound records before it.
                Ok(None) | Err(_) => Keys::OneByOne,
            };
        }
        let Some((id, page)) = self.advance()? else { return Ok(None) };
        let view = self.search.view;
        if let Keys::Fetched(keys) = &mut self.keys {
            while let Some((owner, key)) = keys.pop()? {
                if owner == id {
                    self.value.splice(..Locator::BYTES, key.iter().copied());
                    return Ok(Some(view.catalog.record(id, &self.value, page, None)?));
                }
            }
        }
        let reads_before = self.reader.counts().physical_reads;
        let record = view.record(&self.reader, id, &mut self.value, page)?;
        if let Keys::OnTrial { reads, bytes } = &mut self.keys {
            *reads += self.reader.counts().physical_reads - reads_before;
            *bytes += self.value.len() as u64;
        }
        Ok(Some(record))
    }

    /// Whether keys that only the index holds have cost far more than their size, in a pool that cannot hold the file.
    /// It waits for a share of the file, so that a caller who stops early loses little by the change of method.
    #[inline]
    fn is_thrashing(&self) -> bool {
        let Keys::OnTrial { reads, bytes } = self.keys else { return false };
        let file_pages = u64::from(self.reader.pages());
        let wasted = reads.saturating_sub(2 * bytes / PAGE_SIZE as u64);
        wasted > MIN_WASTED_READS.max(file_pages / WASTED_SHARE)
            && file_pages > self.reader.pool_pages() as u64
    }

    /// Goes through the other records with a second cursor, and reads their keys in the order in which the index has them.
    fn fetch_the_rest(&self) -> Result<Option<FetchedKeys>> {
        let Some(mut fetcher) = KeyFetcher::new(self.search.view) else { return Ok(None) };
        let given = self.selection.limit.unwrap_or(u64::MAX) - self.to_give;
        let mut rest = self.search.select(Selection {
            offset: self.selection.offset + given,
            limit: self.selection.limit.map(|_| self.to_give),
            ..self.selection.clone()
        });
        rest.sort_memory /= 4;
        while let Some(found) = rest.advance()? {
            fetcher.push(found, &rest.value)?;
        }
        drop(rest);
        Ok(Some(fetcher.finish(&self.reader)?))
    }

    /// The next record, without reading its key.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        let Some((id, page)) = self.advance()? else { return Ok(None) };
        Ok(Some(self.search.view.catalog.row(id, &mut self.value, page)?))
    }

    /// Looks at the next record, and if it `reads_key` at that too.
    pub(crate) fn examine_next<T>(
        &mut self,
        reads_key: bool,
        look: impl FnOnce(&Subject<'_>) -> T,
    ) -> Result<Option<T>> {
        let Some(found) = self.advance()? else { return Ok(None) };
        Ok(Some(self.search.view.examine(&self.reader, found, &self.value, reads_key, look)?))
    }

    /// Loads the next value that is wanted, and returns its id and its page.
    fn advance(&mut self) -> Result<Option<(u64, u32)>> {
        let Self { search, reader, supply, to_skip, to_give, value, .. } = self;
        if let Supply::Undecided = supply {
            *supply = choose_supply(search, reader, &self.selection, self.sort_memory)?;
        }
        while *to_give > 0 {
            let found = match supply {
                Supply::Candidates(candidates) => {
                    let Some(found) = candidates.next(reader, value)? else { break };
                    if let Some(filter) = search.filter()
                        && !filter.matches_value(reader, found, value)?
                    {
                        continue;
                    }
                    Some(found)
                }
                Supply::Sorted(ids, table) => match ids.next()? {
                    None => break,
                    Some(_) if *to_skip > 0 => None,
                    Some(id) => Some(table.load(reader, id, value)?),
                },
                Supply::Undecided => unreachable!("it has just been chosen"),
            };
            if *to_skip > 0 {
                *to_skip -= 1;
                continue;
            }
            *to_give -= 1;
            return Ok(found);
        }
        Ok(None)
    }
}

fn choose_supply<'a>(
    search: &Search<'a>,
    reader: &Reader<'a>,
    selection: &Selection,
    memory: usize,
) -> Result<Supply<'a>> {
    search.check_filter()?;
    let table = search.view.state.table;
    let Selection { ids, order, offset, limit } = selection;
    let is_listed = ids.is_some();
    let candidates = || match (ids, search.filter()) {
        (Some(ids), _) => Ok(Candidates::within(table, ids.iter().map(|&id| id..=id).collect())),
        (None, Some(filter)) => filter.candidates(reader),
        (None, None) => Ok(Candidates::all(table)),
    };
    if order.first().is_none_or(|first| first.is_order_of_table() && !is_listed) {
        return Ok(Supply::Candidates(candidates()?));
    }
    let searcher = Searcher { search, reader, memory };
    let wanted = limit.filter(|_| !is_listed).map(|limit| limit.saturating_add(*offset));
    let sorted = match searcher.sort_by_index(order, wanted)? {
        Some(sorted) => sorted,
        None => searcher.sort(order, candidates()?)?,
    };
    Ok(Supply::Sorted(Box::new(sorted), IndexedValues::new(table)))
}
