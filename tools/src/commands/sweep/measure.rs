//! One run of a sweep.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use nearstore::{Algorithm, IndexKind, KeyBuf, Options, PageRequest, QueryStats, Snapshot};
use parking_lot::Mutex;

use super::{Method, Size};
use crate::errors::At;
use crate::source::Source;
use crate::stats::{Meter, commonest};
use crate::{optimum, progress, terminal};

/// A store, and the work that is run on it.
pub(super) struct Bench<'a> {
    pub(super) path: &'a Path,
    pub(super) source: Source,
    /// The left side of a join, unless it is a self-join.
    pub(super) left: Option<Source>,
    pub(super) keys: Vec<KeyBuf>,
    pub(super) method: Method,
    pub(super) options: Options,
    /// The memory for a trace, if the optimum is wanted.
    pub(super) trace_memory: Option<usize>,
}

/// What all the queries of a run have cost together.
#[derive(Default)]
pub(super) struct Cost {
    /// What most of the queries ran as.
    pub(super) algorithm: &'static str,
    /// In a join, the left side's records.
    pub(super) queries: u64,
    pub(super) results: u64,
    pub(super) logical_reads: u64,
    pub(super) physical_reads: u64,
    pub(super) sequential_reads: u64,
    /// Unknown if it was not wanted, or the trace did not fit in memory.
    pub(super) optimal_reads: Option<u64>,
    pub(super) distances: u64,
    /// The longest queue of any query.
    pub(super) queue_max: u64,
    pub(super) spill_reads: u64,
    pub(super) spill_writes: u64,
    pub(super) passes: u64,
    pub(super) seconds: f64,
}

impl Cost {
    fn add(&mut self, stats: &QueryStats, results: u64) {
        self.results += results;
        self.logical_reads += stats.logical_reads;
        self.physical_reads += stats.physical_reads.unwrap_or(0);
        self.distances += stats.distance_computations;
        self.queue_max = self.queue_max.max(stats.queue_max);
        self.spill_reads += stats.spill_reads;
        self.spill_writes += stats.spill_writes;
        self.passes += stats.passes;
    }
}

/// The pages that were requested of each store, as far as they fit.
type Requests = Arc<Mutex<Vec<u32>>>;

fn traced(snapshot: &Snapshot, most: usize) -> nearstore::Result<(Snapshot, Requests)> {
    let requests = Requests::default();
    let log = requests.clone();
    let note = move |request: PageRequest| {
        let mut log = log.lock();
        if log.len() < most {
            log.push(request.page);
        }
    };
    Ok((snapshot.traced(note)?, requests))
}

impl Bench<'_> {
    /// The store, and then any left side. Each has a pool of its own.
    fn sources(&self) -> impl Iterator<Item = &Source> {
        std::iter::once(&self.source).chain(&self.left)
    }

    /// The meter keeps every handle to the end, but need not keep their pages.
    pub(super) fn empty_pools(&self) -> Result<()> {
        self.sources()
            .try_for_each(|source| source.store.reset_pool(Options::MIN_POOL_PAGES).at(self.path))
    }

    pub(super) fn reopen(&mut self, options: &Options, meter: &mut Meter) -> Result<()> {
        self.empty_pools()?;
        for source in std::iter::once(&mut self.source).chain(&mut self.left) {
            source.store = source.store.reopen_with(options).at(self.path)?;
            source.snapshot = source.store.read().at(self.path)?;
            meter.watch_from_now(&source.store);
        }
        Ok(())
    }

    pub(super) fn measure(&self, size: Size, pool: usize, meter: &mut Meter) -> Result<Cost> {
        let cost = progress::busy(|| self.run(size, pool, meter)).at(self.path)?;
        meter.note_surprises(self.path, true, !matches!(self.method, Method::Join(_)));
        if self.trace_memory.is_some() && cost.optimal_reads.is_none() {
            terminal::note_on(
                self.path,
                "the trace does not fit in --memory, so the optimum is left out",
            );
        }
        Ok(cost)
    }

    fn run(&self, size: Size, pool: usize, meter: &mut Meter) -> nearstore::Result<Cost> {
        let mut traces = Vec::new();
        let most_requests =
            self.trace_memory.unwrap_or(0) / optimum::BYTES_PER_REQUEST / self.sources().count();
        let mut snapshots = Vec::from_iter(self.sources().map(|source| &source.snapshot));
        if self.trace_memory.is_some() {
            traces = snapshots
                .iter()
                .map(|own| traced(own, most_requests))
                .collect::<nearstore::Result<_>>()?;
            snapshots = traces.iter().map(|(snapshot, _)| snapshot).collect();
        }
        let radii = self.radii(size)?;
        // A search's counts leave out what a snapshot reads only once, such as the histogram.
        if let (Method::Knn(asked), Some(first)) = (self.method, self.keys.first()) {
            snapshots[0].query().algorithm(self.knn_algorithm(asked)).knn(first, 0)?;
        }
        traces.iter().for_each(|(_, requests)| requests.lock().clear());
        self.sources().try_for_each(|source| source.store.reset_pool(pool))?;

        let sequential_reads =
            || self.sources().map(|source| source.store.stats().sequential_reads).sum::<u64>();
        let sequential_before = sequential_reads();
        let is_join = matches!(self.method, Method::Join(_));
        let queries =
            if is_join { snapshots[snapshots.len() - 1].len() } else { self.keys.len() as u64 };
        let mut cost = Cost { queries, ..Cost::default() };
        let mut uses = BTreeMap::<_, u64>::new();
        let start = Instant::now();
        self.ask(&snapshots, size, &radii, &mut |stats, results| {
            cost.add(stats, results);
            *uses.entry(stats.algorithm).or_default() += 1;
            meter.add(stats);
        })?;
        meter.add_time(start.elapsed());
        cost.seconds = start.elapsed().as_secs_f64();
        cost.algorithm = commonest(&uses).unwrap_or("none");
        cost.sequential_reads = sequential_reads() - sequential_before;

        let optimum = |(snapshot, requests): &(Snapshot, Requests)| {
            let requests = requests.lock();
            // A VA-file's pass reads past the pool, which is worth one more page.
            let pages = pool + usize::from(snapshot.schema().index == IndexKind::Va);
            (requests.len() < most_requests).then(|| optimum::misses(&requests, pages))
        };
        if !traces.is_empty() {
            cost.optimal_reads = traces.iter().map(optimum).sum();
        }
        Ok(cost)
    }

    /// The default is not `auto`, which may change its mind between the runs.
    fn knn_algorithm(&self, asked: Option<Algorithm>) -> Algorithm {
        let is_va = self.source.snapshot.schema().index == IndexKind::Va;
        asked.unwrap_or(if is_va { Algorithm::Va } else { Algorithm::BestFirst })
    }

    /// The radius of each query of a range.
    fn radii(&self, size: Size) -> nearstore::Result<Vec<f64>> {
        let mut radii = Vec::new();
        match (self.method, size) {
            (Method::Range, Size::Radius(radius)) => radii.resize(self.keys.len(), radius),
            (Method::Range, Size::K(k)) => {
                radii.resize(self.keys.len(), 0.0);
                // This handle's reads are no part of the stats.
                let unwatched = self.source.store.reopen_with(&self.options)?;
                unwatched.read()?.query().knn_each(&self.keys, k, |row, found| {
                    radii[row] = found.last().map_or(0.0, |kth| kth.distance);
                })?;
            }
            _ => {}
        }
        Ok(radii)
    }

    /// Runs the queries, and hands over each one's stats and number of results.
    fn ask(
        &self,
        snapshots: &[&Snapshot],
        size: Size,
        radii: &[f64],
        take: &mut dyn FnMut(&QueryStats, u64),
    ) -> nearstore::Result<()> {
        let query = snapshots[0].query().one_at_a_time(true);
        match (self.method, size) {
            (Method::Knn(asked), Size::K(k)) => {
                let query = query.algorithm(self.knn_algorithm(asked));
                query.knn_each(&self.keys, k, |_, found| take(found.stats(), found.len() as u64))
            }
            (Method::Range, _) => query.within_each(&self.keys, radii, |_, mut matches| {
                let results = count(&mut matches)?;
                take(&matches.stats(), results);
                Ok(())
            }),
            (Method::Browse(algorithm), Size::K(k)) => {
                let query = query.browse_algorithm(algorithm);
                for key in &self.keys {
                    let mut browse = query.browse(key)?;
                    let results = count(browse.by_ref().take(k))?;
                    take(&browse.stats(), results);
                }
                Ok(())
            }
            (Method::Join(algorithm), _) => {
                let join = snapshots
                    .get(1)
                    .map_or_else(|| snapshots[0].self_join(), |left| left.join(snapshots[0]));
                let join = join.algorithm(algorithm);
                let mut pairs = 0;
                let count_pair = |_| {
                    pairs += 1;
                    Ok::<_, nearstore::Error>(())
                };
                let stats = match size {
                    Size::K(k) => join.nearest(k, count_pair)?,
                    Size::Radius(radius) => join.within(radius, count_pair)?,
                };
                take(&stats, pairs);
                Ok(())
            }
            (_, Size::Radius(_)) => unreachable!("only a range or a join is given a radius"),
        }
    }
}

fn count<T>(mut results: impl Iterator<Item = nearstore::Result<T>>) -> nearstore::Result<u64> {
    results.try_fold(0, |count, result| result.map(|_| count + 1))
}
