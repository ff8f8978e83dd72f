//! Searching a VA-file, where queries share a pass over the codes.

use std::sync::atomic::Ordering::Relaxed;

use nearstore_column_index::Sieve;
use nearstore_engine::error::in_row;
use nearstore_pager::{self as pager, IoCounts, Reader};
use nearstore_query::va::{Scan, Target};
use nearstore_query::{Answer, Spent};
use nearstore_va::{Extract, Extracted, Selection, VaFile};

use super::batch::{Batch, Take};
use super::filter_plan::Selected;
use super::filtered::LISTED;
use super::plan::{Algorithm, Plan};
use super::{FilterMethod, Neighbours, Query};
use crate::stats::Cost;
use crate::{Key, Neighbour, Progress, QueryStats, Result};

/// Reading an extract costs about as much as this many searches without one.
const SEARCHES_PER_EXTRACT: usize = 4;
/// A position is 16 times the size of a code, so past this share a scan of all codes is as quick.
const RECORDS_PER_EXTRACTED: u64 = 20;

/// How a pass applies the filter.
struct Applied {
    method: Option<FilterMethod>,
    /// What it took to select slots, until a query has been charged with it.
    reads: IoCounts,
}

impl<'a> Query<'a> {
    /// The slots that the column indexes let through, if there are any such indexes.
    fn selected(&self, file: &VaFile, reader: &Reader<'_>) -> pager::Result<Option<&Selected>> {
        let (Some(filtering), Some(sieve)) = (&self.filtering, self.sieve(reader)?) else {
            return Ok(None);
        };
        if let Some(known) = filtering.selection.get() {
            return Ok(known.as_ref());
        }
        let selected = self.select(file, sieve, reader)?;
        Ok(filtering.selection.get_or_init(|| selected).as_ref())
    }

    fn select(
        &self,
        file: &VaFile,
        sieve: &Sieve,
        reader: &Reader<'_>,
    ) -> pager::Result<Option<Selected>> {
        let root = self.view.state.index;
        let Some(mut selection) = Selection::empty(file, reader, root, self.filter_memory() / 2)?
        else {
            return Ok(None);
        };
        let method = self.choose_method(sieve, reader, 1)?;
        let is_exact = if method == FilterMethod::List {
            sieve.list(reader, |posting, page| selection.add(posting.extra, page))?;
            sieve.lists_exactly()
        } else {
            sieve.select(
                file,
                reader,
                root.filter(|_| method == FilterMethod::Summaries),
                &mut selection,
            )?;
            sieve.is_exact()
        };
        Ok(Some(Selected { selection, method, is_exact }))
    }

    /// The matches' vectors, if they are few and have been searched often enough to repay a copy.
    /// `searches` more are about to begin.
    fn extract(
        &self,
        file: &VaFile,
        reader: &Reader<'_>,
        searches: usize,
    ) -> pager::Result<Option<&Extract>> {
        let is_free = self.algorithm == Algorithm::Auto && self.filter_method == FilterMethod::Auto;
        let Some(filtering) = self.filtering.as_ref().filter(|_| is_free && file.has_codes())
        else {
            return Ok(None);
        };
        let Some(Selected { selection, is_exact: true, .. }) = self.selected(file, reader)? else {
            return Ok(None);
        };
        if let Some(extract) = filtering.extract.get() {
            return Ok(Some(extract));
        }
        let matches = selection.count();
        let is_worth_it = filtering.searches.fetch_add(searches, Relaxed) + searches
            >= SEARCHES_PER_EXTRACT
            && matches as u64 <= self.view.state.records / RECORDS_PER_EXTRACTED
            && selection.bytes() + file.extract_bytes(matches) <= self.filter_memory() / 2;
        if !is_worth_it {
            return Ok(None);
        }
        let extract = file.extract(reader, selection)?;
        Ok(Some(filtering.extract.get_or_init(|| extract)))
    }

    /// The k nearest records to each key, if an extract can give them.
    fn search_extract(
        &self,
        file: &VaFile,
        &Batch { len, key, k }: &Batch<'_, '_>,
    ) -> Result<Option<Vec<Neighbours>>> {
        let reader = self.view.pages.reader();
        let Some(extract) = self.extract(file, &reader, len)? else { return Ok(None) };
        let io = reader.counts();
        let search = |(): &mut (), row: usize| {
            let query = file.prepare(key(row))?;
            let mut nearest = self.start_list(key(row), k)?;
            for Extracted { min_dist, id, key } in extract.nearest_first(&query) {
                if min_dist > file.bound_scale().reduced_limit(nearest.limit()) {
                    break;
                }
                nearest.offer(id, key, || Ok(true))?;
            }
            let mut cost = Cost { is_mapped: self.view.resources.is_mapped, ..Cost::default() };
            cost.io = if row == 0 { io } else { IoCounts::default() };
            let found = nearest.finish(&mut cost.effort);
            Ok(Neighbours::new(
                found,
                QueryStats { filter: Some(FilterMethod::List), ..QueryStats::new(LISTED, cost) },
            ))
        };
        if len == 1 {
            return Ok(Some(vec![search(&mut (), 0)?]));
        }
        let answers = self.view.resources.threads.workers().map_runs(len, || (), search);
        let numbered =
            (0..).zip(answers).map(|(row, answer)| answer.map_err(|error| in_row(error, row)));
        numbered.collect::<Result<_>>().map(Some)
    }

    /// Runs a search with these settings.
    fn with_scan<T>(
        &self,
        file: &VaFile,
        algorithm: Algorithm,
        search: impl FnOnce(Scan<'_>, &mut Applied) -> Result<T>,
    ) -> Result<T> {
        let view = self.view;
        let reader = view.pages.reader();
        let selected = self.selected(file, &reader)?;
        let filter =
            self.filter.as_ref().filter(|_| !selected.is_some_and(|selected| selected.is_exact));
        let test = filter.map(|filter| {
            move |reader: &Reader<'_>, id| filter.passes(view, reader, id, &mut Vec::new())
        });
        let scan = Scan {
            source: view.source(file),
            max_distance: self.max_distance,
            selection: selected.map(|selected| &selected.selection),
            filter: test.as_ref().map(|test| test as _),
            uses_codes: algorithm != Algorithm::Scan,
            memory: self.memory(),
            workers: view.resources.threads.workers(),
        };
        let method = selected.map(|selected| selected.method).or(self.lookup_method());
        search(scan, &mut Applied { method, reads: reader.counts() })
    }

    fn neighbours(
        &self,
        plan: &Plan,
        applied: &mut Applied,
        Answer { found, spent }: Answer,
    ) -> Neighbours {
        let cost = Cost {
            is_mapped: self.view.resources.is_mapped,
            io: spent.io + std::mem::take(&mut applied.reads),
            effort: spent.effort,
            ..Cost::default()
        };
        let stats = QueryStats::new(plan.algorithm.name(), cost);
        Neighbours::new(
            found,
            QueryStats { fallback: plan.fallback, filter: applied.method, ..stats },
        )
    }

    /// The k nearest records to one key, on all threads.
    pub(super) fn scan_one(
        &self,
        file: &VaFile,
        plan: &Plan,
        key: Key<'_>,
        k: usize,
    ) -> Result<Neighbours> {
        if let Some(mut answers) = self.search_extract(file, &Batch { len: 1, key: &|_| key, k })? {
            return Ok(answers.swap_remove(0));
        }
        let target = Target { query: file.prepare(key)?, except: None };
        self.with_scan(file, plan.algorithm, |scan, applied| {
            let mut answers = scan.nearest(&[target], k, &mut || Ok(()))?;
            Ok(self.neighbours(plan, applied, answers.swap_remove(0)))
        })
    }

    /// The k nearest records to each key, in as few passes as the memory allows.
    pub(super) fn scan_batch(
        &self,
        file: &VaFile,
        plan: &Plan,
        batch: &Batch<'_, '_>,
        take: &mut Take<'_>,
    ) -> Result<()> {
        if let Some(answers) = self.search_extract(file, batch)? {
            answers.into_iter().enumerate().for_each(|(row, answer)| take(row, answer));
            return Ok(());
        }
        let mut advance = self.view.resources.stage(Progress::ANSWERING, batch.len as u64);
        self.with_scan(file, plan.algorithm, |scan, applied| {
            for rows in batch.parts(scan.group_size(batch.k)) {
                let target = |row: usize| {
                    let query = file
                        .prepare((batch.key)(row))
                        .map_err(|cause| in_row(cause.into(), row as u64))?;
                    Ok(Target { query, except: None })
                };
                let targets: Vec<_> = rows.clone().map(target).collect::<Result<_>>()?;
                for (row, answer) in rows.zip(scan.nearest(&targets, batch.k, &mut || advance(0))?)
                {
                    take(row, self.neighbours(plan, applied, answer));
                }
                advance(targets.len() as u64)?;
            }
            Ok(())
        })
    }

    /// Visits the records within a distance of a key, in no order, with half of the memory. Returns the
    /// cost, and how any filter was applied.
    pub(super) fn scan_within(
        &self,
        file: &VaFile,
        key: Key<'_>,
        max_distance: f64,
        visit: &mut dyn FnMut(Neighbour) -> pager::Result<()>,
    ) -> Result<(Spent, Option<FilterMethod>)> {
        let target = Target { query: file.prepare(key)?, except: None };
        self.with_scan(file, Algorithm::Va, |scan, applied| {
            let scan = Scan { max_distance, memory: scan.memory / 2, ..scan };
            let spent = scan.within(&[target], &mut |_, found| visit(found))?[0];
            Ok((Spent { io: spent.io + applied.reads, ..spent }, applied.method))
        })
    }
}
