//! Running some rows of a batch on a tree, across the store's threads.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use nearstore_engine::error::in_row;
use nearstore_index::Tree;
use nearstore_pager::{Reader, prefetch};
use nearstore_query::Spent;
use nearstore_query::join::Grouped;
use parking_lot::Mutex;

use super::Query;
use super::batch::{Batch, Take};
use crate::{Error, Key, Result};

/// Many, so that no thread is left to finish alone.
const PARTS_PER_THREAD: usize = 16;

/// The error of the earliest row that has failed, whichever thread met it, and in whatever order the rows ran.
pub(super) struct FirstFailure {
    row: AtomicUsize,
    error: Mutex<Option<Error>>,
}

impl FirstFailure {
    pub(super) fn new() -> Self {
        Self { row: AtomicUsize::new(usize::MAX), error: Mutex::new(None) }
    }

    pub(super) fn into_result(self) -> Result<()> {
        self.error.into_inner().map_or(Ok(()), Err)
    }

    #[inline]
    fn precedes(&self, row: usize) -> bool {
        self.row.load(Relaxed) <= row
    }

    #[cold]
    fn note(&self, row: usize, error: Error) {
        let mut first = self.error.lock();
        if row < self.row.fetch_min(row, Relaxed) {
            *first = Some(in_row(error, row as u64));
        }
    }
}

pub(super) struct Searcher<'s, 'a, 'k> {
    pub(super) query: &'s Query<'a>,
    pub(super) batch: &'s Batch<'s, 'k>,
    /// For each thread.
    pub(super) memory: usize,
    pub(super) is_reordered: bool,
    pub(super) grouped: Option<Grouped<'a>>,
    pub(super) failure: FirstFailure,
}

impl<'a> Searcher<'_, 'a, '_> {
    /// The rows that go together.
    pub(super) fn unit(&self) -> usize {
        if self.grouped.is_some() { Grouped::SIZE } else { 1 }
    }

    pub(super) fn run(&self, rows: &[usize], take: &mut Take<'_>) {
        let view = self.query.view;
        let workers = view.resources.threads.workers();
        if workers.count() == 1 {
            return self.run_here(&view.pages.reader(), rows, take);
        }
        let new_reader = || {
            let mut reader = view.pages.reader();
            reader.share_lightly();
            reader
        };
        let part_size = (rows.len() / (PARTS_PER_THREAD * workers.count()))
            .max(1)
            .next_multiple_of(self.unit());
        let parts = Vec::from_iter(rows.chunks(part_size));
        let answer = |reader: &mut Reader<'a>, part: usize| {
            let mut answers = Vec::with_capacity(part_size);
            self.run_here(reader, parts[part], &mut |row, answer| answers.push((row, answer)));
            answers
        };
        for (row, answer) in workers.map_runs(parts.len(), new_reader, answer).into_iter().flatten()
        {
            take(row, answer);
        }
    }

    fn run_here(&self, reader: &Reader<'a>, rows: &[usize], take: &mut Take<'_>) {
        let mut guess = f64::INFINITY;
        for group in rows.chunks(Grouped::SIZE) {
            if self.is_reordered {
                self.prefetch_keys(group);
            }
            if let Some(grouped) = &self.grouped {
                self.search_group(grouped, reader, group, &mut guess, take);
            } else {
                group.iter().for_each(|&row| self.search(reader, row, take));
            }
        }
    }

    /// In spatial order the keys lie all over memory, and are best asked for together.
    fn prefetch_keys(&self, rows: &[usize]) {
        for &row in rows {
            if let Key::Point(point) = (self.batch.key)(row) {
                prefetch::<1>(bytemuck::cast_slice(point));
            }
        }
    }

    /// Answers what it can of some rows with a shared descent, and the others one by one.
    fn search_group(
        &self,
        grouped: &Grouped<'a>,
        reader: &Reader<'a>,
        group: &[usize],
        guess: &mut f64,
        take: &mut Take<'_>,
    ) {
        let mut queries = Vec::with_capacity(group.len());
        // From a bad key on, each row gets a search of its own, which reports it.
        queries
            .extend(group.iter().map_while(|&row| grouped.tree.query((self.batch.key)(row)).ok()));
        let mut is_answered = [false; Grouped::SIZE];
        let outcome = grouped.nearest(reader, &queries, guess, &mut |place, answer| {
            is_answered[place] = true;
            take(group[place], self.query.neighbours_of("grouped", answer));
        });

        let places = (0..group.len()).filter(|&place| !is_answered[place]);
        let unanswered = places.map(|place| group[place]);
        let mut uncharged: Spent = match outcome {
            Ok(spent) => spent,
            Err(error) => {
                // A search that fails has left its own row unanswered, at least.
                return self.failure.note(unanswered.min().unwrap_or(group[0]), error.into());
            }
        };
        for row in unanswered {
            self.search(reader, row, &mut |row, mut answer| {
                answer.charge(std::mem::take(&mut uncharged));
                take(row, answer);
            });
        }
    }

    #[inline]
    fn search(&self, reader: &Reader<'a>, row: usize, take: &mut Take<'_>) {
        if !self.failure.precedes(row) {
            match self.query.search(reader, (self.batch.key)(row), self.batch.k, self.memory) {
                Ok(answer) => take(row, answer),
                Err(error) => self.failure.note(row, error),
            }
        }
    }
}
