//! Many kNN queries, across the store's threads.

use std::ops::Range;
use std::time::{Duration, Instant};

use nearstore_engine::Index;
use nearstore_engine::error::in_row;
use nearstore_geometry::text_of;
use nearstore_mtree::BallTree;
use nearstore_query::join::Grouped;
use nearstore_query::spatial_order;
use nearstore_query::strings::{self, Strings, Target};

use super::searcher::{FirstFailure, Searcher};
use super::{Algorithm, Neighbours, Query};
use crate::{Key, KeyType, Neighbour, Progress, Result};

/// Progress is reported between rounds. They grow while they take less than this.
const ROUND_TIME: Duration = Duration::from_millis(20);
/// The most queries that a thread runs in one round.
const MAX_ROUND: usize = 1 << 14;
/// An allowance for a query's place in the order, which is a quarter of this.
const BYTES_PER_PLACE: usize = 32;

/// Takes a key's row and its answer.
pub(super) type Take<'a> = dyn FnMut(usize, Neighbours) + 'a;

/// The keys of a batch, whatever their type, and the neighbours that each wants.
pub(super) struct Batch<'a, 'k> {
    pub(super) len: usize,
    pub(super) key: &'a (dyn Fn(usize) -> Key<'k> + Sync),
    pub(super) k: usize,
}

impl<'k> Batch<'_, 'k> {
    pub(super) fn keys(&self) -> impl Iterator<Item = Key<'k>> {
        (0..self.len).map(self.key)
    }

    /// The rows, `size` at a time.
    pub(super) fn parts(&self, size: usize) -> impl Iterator<Item = Range<usize>> {
        (0..self.len).step_by(size).map(move |first| first..self.len.min(first + size))
    }
}

impl<'a> Query<'a> {
    /// [`Self::knn`] for each key, across the store's threads. The answers are in the keys' order, and so is the
    /// work on one thread, unless [`Self::reorder`]. Queries that share a pass, as on a VA-file, each have an
    /// equal part of its reads in their stats.
    ///
    /// # Errors
    /// That of the first key whose search fails. [`Error::InvalidKey`](crate::Error::InvalidKey) names its row.
    pub fn knn_batch<'k, K: Sync>(&self, keys: &'k [K], k: usize) -> Result<Vec<Neighbours>>
    where
        &'k K: Into<Key<'k>>,
    {
        let mut answers = Vec::with_capacity(keys.len());
        self.knn_each(keys, k, |row, answer| {
            if row >= answers.len() {
                answers.resize_with(row + 1, Neighbours::placeholder);
            }
            answers[row] = answer;
        })?;
        Ok(answers)
    }

    /// As [`Self::knn_batch`], but it hands over each key's row and its answer as they are found, on the caller's
    /// thread. It holds few answers at a time, and is quicker.
    ///
    /// # Errors
    /// As [`Self::knn_batch`]. Any other rows may have been handed over by then.
    pub fn knn_each<'k, K: Sync>(
        &self,
        keys: &'k [K],
        k: usize,
        mut take: impl FnMut(usize, Neighbours),
    ) -> Result<()>
    where
        &'k K: Into<Key<'k>>,
    {
        let k = k.min(self.view.state.records as usize);
        self.answer_each(&Batch { len: keys.len(), key: &|row| (&keys[row]).into(), k }, &mut take)
    }

    /// The rows of some keys in an order in which each is near the last. Other searches that follow it read each
    /// page about once, too. It takes 8 bytes a key.
    pub fn spatial_order<'k, K>(&self, keys: &'k [K]) -> Vec<usize>
    where
        &'k K: Into<Key<'k>>,
    {
        self.order_of(0..keys.len(), |row| (&keys[row]).into())
    }

    fn order_of<'k>(&self, rows: Range<usize>, key: impl Fn(usize) -> Key<'k>) -> Vec<usize> {
        let Ok(count) = u32::try_from(rows.len()) else { return rows.collect() };
        let mut order =
            spatial_order(&self.view.catalog.space, count, |place| key(rows.start + place));
        order.iter_mut().for_each(|place| *place += rows.start);
        order
    }

    fn answer_each(&self, batch: &Batch<'_, '_>, take: &mut Take<'_>) -> Result<()> {
        if batch.len == 0 {
            return Ok(());
        }
        let reorders = self.reorders || self.view.resources.threads.workers().count() > 1;
        let catalog = self.view.catalog;
        match &catalog.index {
            Index::Va(file) if batch.keys().all(|key| key.key_type() != KeyType::Box) => {
                let plan = self
                    .plan((batch.key)(0), batch.k, self.memory())
                    .map_err(|error| in_row(error, 0))?;
                // Whether the cells can answer depends on the key.
                if plan.is_pass() && self.algorithm != Algorithm::Cells {
                    return self.scan_batch(file, &plan, batch, take);
                }
            }
            Index::Balls(tree) if reorders && self.suits_lanes(batch) => {
                return self.answer_strings(tree, batch, take);
            }
            _ => {}
        }
        self.search_each(batch, reorders && batch.len > 2, take)
    }

    /// Whether the planner is free to choose how the keys are answered together.
    fn is_plain(&self) -> bool {
        self.algorithm == Algorithm::Auto && self.filter.is_none()
    }

    /// How neighbouring keys can share a descent, if they can.
    fn grouped(&self, batch: &Batch<'_, '_>, memory: usize) -> Option<Grouped<'a>> {
        let tree = self.view.catalog.boxes().filter(|_| self.is_plain() && self.check().is_ok())?;
        Grouped::new(self.view.source(tree), batch.len, batch.k, self.max_distance, memory)
    }

    /// Runs the keys in rounds, with progress between them.
    fn search_each(
        &self,
        batch: &Batch<'_, '_>,
        reorders: bool,
        take: &mut Take<'_>,
    ) -> Result<()> {
        let workers = self.view.resources.threads.workers();
        let memory = self.memory() / workers.count();
        let searcher = Searcher {
            query: self,
            batch,
            memory,
            is_reordered: reorders,
            grouped: if reorders { self.grouped(batch, memory) } else { None },
            failure: FirstFailure::new(),
        };
        let mut advance = self.view.resources.stage(Progress::ANSWERING, batch.len as u64);
        let answer_bytes = size_of::<Neighbours>() + batch.k * size_of::<Neighbour>();
        let max_round = (memory / 4 / answer_bytes).clamp(1, MAX_ROUND) * workers.count();
        let mut round = (2 * searcher.unit() * workers.count()).min(max_round);
        let mut left = batch.len;
        for rows in batch.parts(if reorders { self.memory() / BYTES_PER_PLACE } else { max_round })
        {
            let order = if reorders { self.order_of(rows, batch.key) } else { rows.collect() };
            let mut rest = &order[..];
            while let Some(rows) =
                rest.split_off(..round.min(rest.len())).filter(|rows| !rows.is_empty())
            {
                let start = Instant::now();
                searcher.run(rows, take);
                left -= rows.len();
                if start.elapsed() < ROUND_TIME {
                    round = (4 * round).min(max_round);
                }
                if left > 0 {
                    advance(rows.len() as u64)?;
                }
            }
        }
        searcher.failure.into_result()
    }

    /// Whether the keys are strings that may share passes.
    fn suits_lanes(&self, batch: &Batch<'_, '_>) -> bool {
        let at_once = strings::batch_size(batch.k, self.memory()).min(batch.len);
        self.is_plain()
            && batch.k > 0
            && strings::suits(&self.view.catalog.space)
            && at_once >= strings::MIN_QUERIES
    }

    fn answer_strings(
        &self,
        tree: &BallTree,
        batch: &Batch<'_, '_>,
        take: &mut Take<'_>,
    ) -> Result<()> {
        self.check()?;
        let resources = self.view.resources;
        let search = Strings {
            source: self.view.source(tree),
            k: batch.k,
            max_distance: self.max_distance,
            memory: self.memory(),
            workers: resources.threads.workers(),
        };
        let mut advance = resources.stage(Progress::ANSWERING, batch.len as u64);
        for rows in batch.parts(strings::batch_size(batch.k, self.memory())) {
            let target = |row: usize| {
                let text =
                    text_of((batch.key)(row)).map_err(|cause| in_row(cause.into(), row as u64))?;
                Ok(Target { key: text.as_bytes(), except: None })
            };
            let targets: Vec<_> = rows.clone().map(target).collect::<Result<_>>()?;
            for (row, answer) in
                rows.zip(search.nearest(&targets, &mut |done| advance(done as u64))?)
            {
                take(row, self.neighbours_of("strings", answer));
            }
        }
        Ok(())
    }
}
