//! Batches of each kind of query, as the driver runs them.

use nearstore_engine::{Progress, Result};
use nearstore_geometry::KeyType;
use nearstore_pager::{self as pager, Reader};
use nearstore_query::{Neighbour, Request, Target};

use crate::driver::{Answerer, Batch, Driver, Listener};
use crate::matches::Matches;
use crate::plan::{BatchPlan, Route};
use crate::results::{Count, Neighbours};
use crate::scouting::Scout;
use crate::search::{Search, Searcher};
use crate::settings::Algorithm;

/// The radius of each row of a batch.
pub(crate) type Radii<'a> = dyn Fn(usize) -> f64 + Sync + 'a;

/// Hands each answer to a caller, and tells the store's observer of the progress.
struct Handing<T, A> {
    take: T,
    advance: A,
}

impl<R, T, A> Listener<R> for Handing<T, A>
where
    T: FnMut(usize, R) -> Result<()>,
    A: FnMut(u64) -> pager::Result<()>,
{
    fn take(&mut self, row: usize, answer: R) -> Result<()> {
        (self.take)(row, answer)
    }

    fn advance(&mut self, rows: u64) -> pager::Result<()> {
        (self.advance)(rows)
    }
}

impl<'a> Search<'a> {
    /// Hands over each row with its k nearest records, in any order.
    pub fn knn_each(
        &self,
        batch: Batch<'_, '_>,
        k: usize,
        take: &mut dyn FnMut(usize, Neighbours) -> Result<()>,
    ) -> Result<()> {
        self.run_nearest(batch, k, self.memory(), &mut self.handing(batch, take))
    }

    /// The same for the records within each row's radius.
    pub fn within_each(
        &self,
        batch: Batch<'_, '_>,
        radii: &Radii<'_>,
        take: &mut dyn FnMut(usize, Matches) -> Result<()>,
    ) -> Result<()> {
        let find = |searcher: Searcher<'_, '_>, row| searcher.within((batch.key)(row), radii(row));
        self.run_apart(
            batch,
            Some(radii),
            find,
            Matches::bytes,
            self.memory(),
            &mut self.handing(batch, take),
        )
    }

    /// The same for their number.
    pub fn count_each(
        &self,
        batch: Batch<'_, '_>,
        radii: &Radii<'_>,
        take: &mut dyn FnMut(usize, Count) -> Result<()>,
    ) -> Result<()> {
        let find =
            |searcher: Searcher<'_, '_>, row| searcher.count_within((batch.key)(row), radii(row));
        self.run_apart(batch, None, find, |_| 0, self.memory(), &mut self.handing(batch, take))
    }

    fn handing<T>(
        &self,
        batch: Batch<'_, '_>,
        take: T,
    ) -> Handing<T, impl FnMut(u64) -> pager::Result<()>> {
        Handing {
            take,
            advance: self.view.resources.stage_of_searches(Progress::ANSWERING, batch.len as u64),
        }
    }

    /// A driver for queries that each have a search of their own.
    fn driver<'d, 'k, T>(
        &'d self,
        batch: Batch<'d, 'k>,
        memory: usize,
        answer: &'d Answerer<'d, T>,
    ) -> Driver<'d, 'k, T> {
        let threads = self.threads();
        Driver {
            view: self.view,
            batch,
            answer,
            scout: None,
            group_size: 1,
            threads: threads.min(batch.len).max(1),
            is_spatial: (self.reorders || threads > 1) && batch.len > 2,
            memory,
            answer_bytes: size_of::<(usize, T)>(),
            further_bytes: |_| 0,
        }
    }

    pub(crate) fn run_nearest(
        &self,
        batch: Batch<'_, '_>,
        k: usize,
        memory: usize,
        listener: &mut dyn Listener<Neighbours>,
    ) -> Result<()> {
        if batch.len == 0 {
            return Ok(());
        }
        let k = self.attainable(k);
        let planner = Searcher { search: self, reader: &self.view.pages.reader(), memory };
        let mut keys = (0..batch.len).map(batch.key);
        let key = keys.find(|key| key.key_type() == KeyType::Box).unwrap_or_else(|| (batch.key)(0));
        let planned = planner.plan_batch(key, k, batch.len);
        let BatchPlan { common, sharing } =
            planned.map_err(|error| batch.name_bad_row(self.view, error))?;

        let is_parallel = sharing.is_some_and(|sharing| sharing.is_parallel);
        let threads = if is_parallel { 1 } else { self.threads().min(batch.len) };
        let own_memory = memory / threads;
        let mut shared = None;
        if let (Some(plan), Some(_)) = (common, sharing) {
            let request = planner.request(&plan, plan.first, k)?;
            shared = Some((plan, Request { memory: own_memory, ..request }));
        }
        // The first row is charged with what was read for all.
        let read_for_all = planner.reader.counts();
        let answer: &Answerer<'_, Neighbours> = &|reader, rows, guess, take| {
            let searcher = Searcher { search: self, reader, memory: own_memory };
            let mut take = |place: usize, mut answer: Neighbours| {
                if rows[place] == 0 {
                    answer.stats.charge(read_for_all);
                }
                take(rows[place], answer);
            };
            let Some((plan, request)) = &shared else {
                take(0, searcher.knn(common, (batch.key)(rows[0]), k)?);
                return Ok(());
            };
            let targets = Vec::from_iter(rows.iter().map(|&row| Target::given((batch.key)(row))));
            searcher.run_group(plan, &targets, request, guess, &mut take)
        };
        let mut driver = self.driver(batch, memory, answer);
        let scout: &Scout<'_> = &|reader, row, patience| {
            let request =
                Request { max_distance: self.max_distance, ..Request::plain(k, own_memory / 2) };
            self.scout(reader, (batch.key)(row), request, patience)
        };
        let is_descent = common.is_none_or(|plan| {
            plan.first.route == Route::Descent && plan.algorithm != Algorithm::Scan
        });
        if is_descent && k > 0 && sharing.is_none() && self.can_scout() {
            driver.scout = Some(scout);
        }
        driver.threads = threads;
        driver.group_size = sharing.map_or(1, |sharing| sharing.group_size);
        // A pass gains nothing from the order of its queries.
        driver.is_spatial &= !is_parallel;
        driver.answer_bytes += k * size_of::<Neighbour>();
        driver.run(listener)
    }

    /// Runs a batch of radius queries, which share no work: `find` answers a row. `to_scout` has their radii, if they read every
    /// leaf in reach, as a count does not.
    pub(crate) fn run_apart<T: Send>(
        &self,
        batch: Batch<'_, '_>,
        to_scout: Option<&Radii<'_>>,
        find: impl Fn(Searcher<'_, '_>, usize) -> Result<T> + Sync,
        further_bytes: fn(&T) -> usize,
        memory: usize,
        listener: &mut dyn Listener<T>,
    ) -> Result<()> {
        // On several threads, answers wait while the next are found.
        let threads = self.threads().min(batch.len);
        let own_memory = if threads > 1 { memory / 2 / threads } else { memory };
        let answer: &Answerer<'_, T> = &|reader, rows, _, take| {
            take(rows[0], find(Searcher { search: self, reader, memory: own_memory }, rows[0])?);
            Ok(())
        };
        let scout = to_scout.filter(|_| self.can_scout()).map(|radii| {
            move |reader: &Reader<'_>, row, patience| {
                let request = Request::within(radii(row), own_memory / 2);
                self.scout(reader, (batch.key)(row), request, patience)
            }
        });
        let scout = scout.as_ref().map(|scout| scout as &Scout<'_>);
        Driver { further_bytes, scout, ..self.driver(batch, memory, answer) }.run(listener)
    }
}
