//! A filter that is bound to one view of a store. Every search, count, delete and join uses one.
//!
//! | Question | From the column indexes | Without them |
//! |---|---|---|
//! | How many match? | [`sieve`](BoundFilter::sieve), [`count`](BoundFilter::count) | [`expect_searches`](BoundFilter::expect_searches) samples |
//! | Which are they? | [`each_key`](BoundFilter::each_key), [`slots`](BoundFilter::slots), [`candidates`](BoundFilter::candidates) | a *listing* |
//! | Does this record? | | [`Matcher::passes`] |
//! | Can this subtree? | [`Matcher::lanes`] | |
//!
//! A test of one record is a descent of the id table, which is the cheapest way while matches are near. Once a
//! condition's tests have requested as many pages as that table is likely to have, one pass over it lists all the
//! matches, for that search and for every later one. That pass keeps to the ids that the condition allows, and where those
//! are few it is made at once.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use nearstore_column_index::{Sieve, id_ranges};
use nearstore_columns::{Predicate, Row, Subject};
use nearstore_engine::auxiliary::{AuxiliaryKind, ColumnIndexes};
use nearstore_engine::{State, View, columns_of, lacks_id};
use nearstore_index::{KeyCache, SlotBitmap};
use nearstore_pager::{Error, Kind, Link, Reader, Result};
use nearstore_query::Matcher;
use nearstore_records::Cursor;

use super::candidates::Candidates;
use super::costs::{Alternative, PAGES_PER_LOOKUP, few, pages_of_table};
use super::knowledge::{IdRanges, Knowledge, Slots};
use super::listing::Listing;
use super::recent::RecentConditions;
use crate::settings::FilterMethod;

/// Copying the matches' keys costs about as much as this many passes.
const SEARCHES_PER_CACHE: usize = 4;
/// The rows that are tested to guess the share of matches, and the places that they come from.
const SAMPLED_ROWS: u64 = 64;
const SAMPLED_PLACES: u64 = 8;

type RecordTest<'a> = dyn Fn(u64, &[u8]) -> bool + Send + Sync + 'a;

/// What a record must pass. The planner can look inside the first kind, and only call the others.
#[derive(Clone)]
pub(crate) enum Test<'a> {
    /// A condition.
    Columns(Arc<Predicate>),
    /// A test of the id and the payload.
    Records(Arc<RecordTest<'a>>),
    /// A test of the id alone.
    Ids(Arc<dyn Fn(u64) -> bool + Send + Sync + 'a>),
    /// Why a condition does not suit the view's columns. All work with it fails.
    Misfit(Arc<str>),
}

impl Test<'_> {
    /// Finds a condition's columns in a view.
    pub(crate) fn of(condition: &Arc<Predicate>, view: View<'_>) -> Self {
        match condition.bound_to(columns_of(&view.catalog.schema)) {
            Ok(bound) => Self::Columns(bound),
            Err(problem) => {
                let cause = "the filter was parsed for other columns than the store has";
                Self::Misfit(format!("{cause}: {problem}").into())
            }
        }
    }
}

pub(crate) struct BoundFilter<'a> {
    view: View<'a>,
    pub(crate) test: Test<'a>,
    /// How the caller wants it applied.
    pub(crate) method: FilterMethod,
    /// Whether a record's number is not enough to test it.
    needs_lookups: bool,
    known: Arc<Knowledge>,
}

impl<'a> BoundFilter<'a> {
    /// It takes what `recent` knows of the same condition, where that is dear to learn again.
    pub(crate) fn new(
        view: View<'a>,
        test: Test<'a>,
        method: FilterMethod,
        recent: Option<&RecentConditions>,
    ) -> Self {
        let known = match (&test, recent) {
            // A descent learns only the sieve, which is cheap. A pass needs the slots of all matches.
            (Test::Columns(condition), Some(recent))
                if view.catalog.has_locators() && method == FilterMethod::Auto =>
            {
                recent.of(view.state, condition, share_of(view) / 2)
            }
            _ => Arc::default(),
        };
        let has_rows = view.state.payloads > 0 || view.catalog.schema.has_text_ids;
        let needs_lookups = match &test {
            Test::Columns(own) => own.reads_key() || (has_rows && own.condition.has_columns()),
            Test::Records(_) => has_rows,
            Test::Ids(_) | Test::Misfit(_) => false,
        };
        Self { view, test, method, needs_lookups, known }
    }

    /// The part of the memory limit that it may come to take.
    #[inline]
    pub(crate) fn memory(&self) -> usize {
        if let Test::Columns(_) = self.test { share_of(self.view) } else { 0 }
    }

    /// Whether it reads any column of the key.
    pub(crate) fn reads_key(&self) -> bool {
        matches!(&self.test, Test::Columns(condition) if condition.reads_key())
    }

    /// Tests a record that is at hand, with its key if it [reads that](Self::reads_key).
    #[inline]
    pub(crate) fn matches(&self, record: &Subject<'_>) -> bool {
        match &self.test {
            Test::Columns(condition) => condition.matches(*record),
            Test::Records(test) => {
                test(record.row.id, &self.view.catalog.unpacked(record.row.payload))
            }
            Test::Ids(test) => test(record.row.id),
            Test::Misfit(_) => unreachable!("the work has been refused"),
        }
    }

    /// Tests a record by the value that the id table has for it, in a page.
    #[inline]
    pub(crate) fn matches_value(
        &self,
        reader: &Reader<'_>,
        found: (u64, u32),
        value: &[u8],
    ) -> Result<bool> {
        self.view.examine(reader, found, value, self.reads_key(), |record| self.matches(record))
    }

    fn learn<'k, T>(
        &self,
        part: &'k std::sync::OnceLock<T>,
        learn: impl FnOnce() -> Result<T>,
    ) -> Result<&'k T> {
        self.known.get_or_learn(part, &self.view.resources.poll, || {
            let learnt = learn()?;
            if let Test::Columns(condition) = &self.test {
                self.known.has_warned.fetch_or(condition.warnings().next().is_some(), Relaxed);
            }
            Ok(learnt)
        })
    }

    /// What the column indexes can say of it, if they may be used and can say anything.
    pub(crate) fn sieve(&self, reader: &Reader<'_>) -> Result<Option<&Sieve>> {
        let View { catalog, state, .. } = self.view;
        let Test::Columns(condition) = &self.test else { return Ok(None) };
        if self.method == FilterMethod::Lookup
            || state.head(AuxiliaryKind::Columns).is_none()
            || !condition.condition.has_columns()
        {
            return Ok(None);
        }
        let sieve = self.learn(&self.known.sieve, || {
            let Some(own) = ColumnIndexes::of(self.view, reader)? else { return Ok(None) };
            Sieve::of(condition, &own.indexes, &own.stale, &catalog.schema.column_types, reader)
        })?;
        Ok(sieve.as_ref())
    }

    /// Whether the zone maps at the top of the index rule out any subtree.
    pub(crate) fn is_clustered(&self, sieve: &Sieve, reader: &Reader<'_>) -> Result<bool> {
        let Some(root) = self.view.state.index else { return Ok(false) };
        let look = || sieve.rules_out_any(self.view.index().tree, reader, root);
        self.learn(&self.known.is_clustered, look).copied()
    }

    /// Visits the id and the stored key of each record that a sieve lists. The index must have copies of the keys.
    pub(crate) fn each_key(
        &self,
        sieve: &Sieve,
        reader: &Reader<'_>,
        mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let key_bytes = self.view.catalog.space.key_bytes();
        let mut value = Vec::new();
        sieve.list(reader, |posting, page| match posting.extra {
            [] => visit(posting.id, self.view.indexed_key(reader, posting.id, &mut value)?),
            key if key_bytes.is_none_or(|bytes| bytes == key.len()) => visit(posting.id, key),
            _ => Err(Error::damaged(page, "a posting's key is malformed")),
        })
    }

    /// The most ids that are worth listing for lookups, and that fit in half of its memory.
    fn most_listed(&self) -> u64 {
        let fitting = self.memory() / 2 / size_of::<RangeInclusive<u64>>();
        few(self.view, Alternative::TestAll).min(fitting as u64)
    }

    /// What the condition says of the ids, if it bounds them.
    fn id_ranges(&self, reader: &Reader<'_>) -> Result<Option<&IdRanges>> {
        let Test::Columns(condition) = &self.test else { return Ok(None) };
        let State { table, records, .. } = *self.view.state;
        let bound = || {
            let text_ids = self.view.state.text_ids();
            let most = self.most_listed() as usize;
            let Some(mut ranges) = id_ranges(&condition.condition, text_ids, reader, most)? else {
                return Ok(None);
            };
            if let Some(last) = ranges.last_mut().filter(|last| *last.end() == u64::MAX) {
                let last_id = nearstore_records::last_id(reader, table)?.unwrap_or(0);
                *last = *last.start()..=last_id.max(*last.start());
            }
            let width =
                |range: &RangeInclusive<u64>| (range.end() - range.start()).saturating_add(1);
            let most = ranges.iter().map(width).fold(0, u64::saturating_add).min(records);
            Ok(Some(IdRanges { ranges, most }))
        };
        Ok(self.learn(&self.known.id_ranges, bound)?.as_ref())
    }

    /// No more records than this match, as far as any index says.
    pub(crate) fn most_matches(&self, reader: &Reader<'_>) -> Result<u64> {
        let by_ids = self.id_ranges(reader)?.map_or(self.view.state.records, |own| own.most);
        Ok(self.sieve(reader)?.map_or(by_ids, |sieve| sieve.listed().min(by_ids)))
    }

    /// The records whose ids the condition allows.
    fn allowed<'r>(&self, reader: &Reader<'_>) -> Result<Candidates<'r>> {
        let table = self.view.state.table;
        Ok(match self.id_ranges(reader)? {
            Some(own) => Candidates::within(table, own.ranges.clone()),
            None => Candidates::all(table),
        })
    }

    /// All matches and perhaps others, in the order of ids. They come from a column index if it has so few that they
    /// are best looked up.
    pub(crate) fn candidates<'r>(&self, reader: &Reader<'_>) -> Result<Candidates<'r>> {
        let most = self.most_matches(reader)?.min(self.most_listed());
        let Some(sieve) = self.sieve(reader)?.filter(|sieve| sieve.listed() <= most) else {
            return self.allowed(reader);
        };
        let mut ids = Vec::with_capacity(sieve.listed() as usize);
        sieve.list(reader, |posting, _| {
            ids.push(posting.id..=posting.id);
            Ok(())
        })?;
        ids.sort_unstable_by_key(|id| *id.start());
        ids.dedup();
        Ok(Candidates::listed(self.view.state.table, ids))
    }

    /// The number of matches, if the column indexes give it sooner than the records would.
    pub(crate) fn count(&self, reader: &Reader<'_>) -> Result<Option<u64>> {
        let (Some(sieve), Some(root)) = (self.sieve(reader)?, self.view.state.index) else {
            return Ok(None);
        };
        if sieve.lists_exactly() && !sieve.may_list_twice() {
            return Ok(Some(sieve.listed()));
        }
        if sieve.is_exact() && sieve.listed() > few(self.view, Alternative::CountSlices) {
            return sieve.count(self.view.index().tree, reader, root).map(Some);
        }
        Ok(None)
    }

    /// Lists the matches now, if the condition allows so few ids that this beats a search for k of them.
    pub(crate) fn list_if_ids_are_few(&self, k: usize, reader: &Reader<'_>) -> Result<()> {
        if let (Test::Columns(condition), Some(ids)) = (&self.test, self.id_ranges(reader)?)
            && ids.most <= few(self.view, Alternative::Descent { k })
            && ids.most == self.most_matches(reader)?
            && self.method == FilterMethod::Auto
        {
            self.scan_for_matches(condition, reader)?;
        }
        Ok(())
    }

    fn empty_bitmap(&self, reader: &Reader<'_>) -> Result<Option<SlotBitmap>> {
        let Some(store) = self.view.catalog.key_store() else { return Ok(None) };
        store.empty_bitmap(reader, self.view.state.index, self.memory() / 2)
    }

    /// Whether there is room for [`Self::slots`].
    pub(crate) fn can_hold_slots(&self, reader: &Reader<'_>) -> Result<bool> {
        self.learn(&self.known.can_hold_slots, || Ok(self.empty_bitmap(reader)?.is_some())).copied()
    }

    /// The slots that may hold matches, if they are known or a `method` of the column indexes is given.
    pub(crate) fn slots(
        &self,
        method: FilterMethod,
        reader: &Reader<'_>,
    ) -> Result<Option<&Slots>> {
        let Some(sieve) = self.sieve(reader)?.filter(|_| method != FilterMethod::Lookup) else {
            return Ok(self.known.slots.get());
        };
        let select = || {
            let mut bitmap = self.empty_bitmap(reader)?.expect("the plan has seen that it fits");
            if method == FilterMethod::List {
                sieve.list(reader, |posting, page| bitmap.set(posting.extra, page))?;
                return Ok(Slots { bitmap, is_exact: sieve.lists_exactly() });
            }
            let root = self.view.state.index.filter(|_| method == FilterMethod::Summaries);
            sieve.select(self.view.index().tree, reader, root, &mut bitmap)?;
            Ok(Slots { bitmap, is_exact: sieve.is_exact() })
        };
        self.learn(&self.known.slots, select).map(Some)
    }

    /// Whether the matches' keys are in memory.
    #[inline]
    pub(crate) fn has_keys(&self) -> bool {
        self.known.keys.get().is_some()
    }

    /// Whether copying the matches' keys out of the index would be repaid, if so many more queries are to make a pass.
    pub(crate) fn should_cache_keys(
        &self,
        method: FilterMethod,
        queries: usize,
        reader: &Reader<'_>,
    ) -> Result<bool> {
        let Some(store) = self.view.catalog.key_store() else { return Ok(false) };
        let Some(Slots { bitmap, is_exact: true }) = self.slots(method, reader)? else {
            return Ok(false);
        };
        let matches = bitmap.count();
        let room = (self.memory() / 2).saturating_sub(bitmap.bytes());
        let fits = store.cache_bytes(matches).is_some_and(|bytes| bytes <= room);
        let mut most = few(self.view, Alternative::ScreenOnce);
        if self.known.searches.load(Relaxed) + queries >= SEARCHES_PER_CACHE {
            most = most.max(few(self.view, Alternative::ScreenAll));
        }
        Ok(fits && matches as u64 <= most)
    }

    /// The matches' keys. Either it [has them](Self::has_keys), or it [should](Self::should_cache_keys).
    pub(crate) fn keys(&self, reader: &Reader<'_>) -> Result<&dyn KeyCache> {
        let copy = || {
            let store = self.view.catalog.key_store().zip(self.known.slots.get());
            let (store, slots) = store.expect("the plan has seen the slots");
            store.cache(reader, &slots.bitmap)
        };
        Ok(&**self.learn(&self.known.keys, copy)?)
    }

    /// Notes that passes have answered so many more queries.
    pub(crate) fn count_searches(&self, queries: usize) {
        self.known.searches.fetch_add(queries, Relaxed);
    }

    /// Lists the matches now, if so many searches by lookups would come to that anyway.
    pub(crate) fn expect_searches(
        &self,
        queries: usize,
        k: usize,
        reader: &Reader<'_>,
    ) -> Result<()> {
        let Test::Columns(condition) = &self.test else { return Ok(()) };
        if !self.needs_lookups || self.known.ids.get().is_some() || self.sieve(reader)?.is_some() {
            return Ok(());
        }
        // Rows that were loaded together are often alike, so the sample comes from all over the table.
        let table = self.view.state.table;
        let last_id = nearstore_records::last_id(reader, table)?.unwrap_or(0);
        let mut value = Vec::new();
        let mut matches = 0;
        for place in 0..SAMPLED_PLACES {
            let mut cursor = Cursor::starting_at(table, last_id / (SAMPLED_PLACES - 1) * place);
            for _ in 0..SAMPLED_ROWS / SAMPLED_PLACES {
                let Some(found) = cursor.next(reader, &mut value)? else { break };
                matches += u64::from(self.matches_value(reader, found, &value)?);
            }
        }
        let lookups = (queries as u64).saturating_mul(k as u64 * SAMPLED_ROWS / matches.max(1));
        if lookups.saturating_mul(PAGES_PER_LOOKUP) > pages_of_table(self.view, reader.pages()) {
            self.scan_for_matches(condition, reader)?;
        }
        Ok(())
    }

    #[cold]
    fn scan_for_matches(&self, condition: &Predicate, reader: &Reader<'_>) -> Result<()> {
        let known = &self.known;
        if known.ids.get().is_some() {
            return Ok(());
        }
        let allowed = self.allowed(reader)?;
        let list = || {
            // Any slots that a sieve has set take the same part of the memory.
            let wants_slots = known.slots.get().is_none();
            let mut bitmap = if wants_slots { self.empty_bitmap(reader)? } else { None };
            let listing =
                Listing::of(condition, self.view, reader, allowed, self.memory(), bitmap.as_mut())?;
            let Some(Listing { ids, keys }) = listing else { return Ok(None) };
            if let Some(bitmap) = bitmap {
                known.slots.get_or_init(|| Slots { bitmap, is_exact: true });
            }
            if let Some(keys) = keys {
                known.keys.get_or_init(|| Box::new(keys));
            }
            Ok(Some(ids))
        };
        self.learn(&known.ids, list).map(drop)
    }
}

/// The memory for what is known of conditions.
fn share_of(view: View<'_>) -> usize {
    view.resources.memory / 8
}

impl Matcher for BoundFilter<'_> {
    fn passes(&self, reader: &Reader<'_>, id: u64) -> Result<bool> {
        let listed = self.known.ids.get();
        if let Some(Some(ids)) = listed {
            return Ok(ids.contains(id));
        }
        if !self.needs_lookups {
            return Ok(self.matches(&Row { id, text_id: None, payload: &[] }.into()));
        }
        let reads_before = reader.counts().logical_reads;
        let table = self.view.state.table;
        let test = |value: &[u8], page| self.matches_value(reader, (id, page), value);
        let passes = nearstore_records::with_value(reader, Kind::Table, table, id, test)?;
        let passes = passes.ok_or_else(|| lacks_id(table, id))?;
        if let (Test::Columns(condition), None) = (&self.test, listed) {
            let pages = reader.counts().logical_reads - reads_before;
            let total = self.known.lookup_pages.fetch_add(pages, Relaxed) + pages;
            if total > pages_of_table(self.view, reader.pages()) {
                self.scan_for_matches(condition, reader)?;
            }
        }
        Ok(passes)
    }

    fn lanes(&self, reader: &Reader<'_>, node: Link) -> Result<Option<Vec<u16>>> {
        let sieve = self.known.sieve.get().and_then(Option::as_ref);
        sieve.expect("only a plan with a sieve sifts nodes").lanes(reader, node)
    }
}
