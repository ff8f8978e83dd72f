//! `--stats` and `--stats-json`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use nearstore::{IoStats, QueryStats, Store, StreamStats};
use serde_json::json;

use crate::files::Report;
use crate::progress;
use crate::terminal;

#[derive(Debug, Args)]
#[command(next_help_heading = "Output")]
pub struct StatsArgs {
    /// Print the time and the pages read and written, on standard error
    #[arg(long)]
    stats: bool,
    /// Write the same, and more, as one JSON object
    #[arg(long, value_name = "FILE")]
    stats_json: Option<PathBuf>,
}

/// Adds up the cost of a command.
#[derive(Debug, Default)]
pub struct Meter {
    prints: bool,
    /// Whether it shows no spinner, since another meter's work is under way.
    is_quiet: bool,
    report: Option<Report>,
    stores: Vec<Watched>,
    time: Duration,
    algorithms: BTreeMap<&'static str, u64>,
    fallbacks: BTreeMap<&'static str, u64>,
    filter_methods: BTreeMap<&'static str, u64>,
    /// The algorithm that ran and the reason, for the last query that fell back.
    last_fallback: Option<(&'static str, &'static str)>,
    /// The queries that had a pass to themselves.
    lone_passes: u64,
    noted: BTreeSet<(PathBuf, String)>,
    queries: u64,
    search_reads: u64,
    distances: u64,
    /// The sums, over the queries, of their queues' largest and mean lengths.
    queue_maxima: u64,
    queue_means: f64,
    passes: u64,
    /// What the command itself has spilled.
    spill_reads: u64,
    spill_writes: u64,
}

#[derive(Debug)]
struct Watched {
    store: Store,
    /// What it had done before the work.
    before: IoStats,
}

/// The pages that the work moved, over all stores.
struct Pages {
    logical_reads: u64,
    /// Unknown if a store is mapped.
    physical_reads: Option<u64>,
    sequential_reads: u64,
    unused_reads: u64,
    read_calls: u64,
    physical_writes: u64,
    spill_reads: u64,
    spill_writes: u64,
}

/// The name with the most uses.
pub fn commonest(uses: &BTreeMap<&'static str, u64>) -> Option<&'static str> {
    uses.iter().max_by_key(|(_, uses)| **uses).map(|(name, _)| *name)
}

impl StatsArgs {
    /// `own` are the files that the command reads or changes.
    pub fn meter(&self, own: &[&Path]) -> Result<Meter> {
        let report = self.stats_json.as_deref().map(|path| Report::new(path, own)).transpose()?;
        Ok(Meter { prints: self.stats, report, ..Meter::default() })
    }
}

impl Meter {
    /// Counts all that a store's handle has done, and will do.
    pub fn watch(&mut self, store: &Store) {
        self.stores.push(Watched { store: store.clone(), before: IoStats::default() });
    }

    /// Counts only what it does from now on.
    pub fn watch_from_now(&mut self, store: &Store) {
        self.stores.push(Watched { store: store.clone(), before: store.stats() });
    }

    /// Forgets what the stores have done so far.
    pub fn restart(&mut self) {
        for watched in &mut self.stores {
            watched.before = watched.store.stats();
        }
    }

    fn is_wanted(&self) -> bool {
        self.prints || self.report.is_some()
    }

    /// Runs some of the work proper, as against reading the input or printing.
    #[inline]
    pub fn timed<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let start = self.is_wanted().then(Instant::now);
        let outcome = if self.is_quiet { work() } else { progress::busy(work) };
        if let Some(start) = start {
            self.time += start.elapsed();
        }
        outcome
    }

    /// Takes off time that `timed` has counted but that went on printing.
    pub fn discount(&mut self, other: &Self) {
        self.time = self.time.saturating_sub(other.time);
    }

    /// A meter for nothing but time, which runs if this one does.
    pub fn stopwatch(&self) -> Self {
        Self { prints: self.is_wanted(), is_quiet: true, ..Self::default() }
    }

    pub fn add(&mut self, stats: &QueryStats) {
        *self.algorithms.entry(stats.algorithm).or_default() += 1;
        if let Some(reason) = stats.fallback {
            *self.fallbacks.entry(reason).or_default() += 1;
            self.last_fallback = Some((stats.algorithm, reason));
        }
        if let Some(method) = stats.filter {
            *self.filter_methods.entry(method.name()).or_default() += 1;
        }
        self.queries += 1;
        self.lone_passes += u64::from(stats.shared_by == 1);
        self.search_reads += stats.logical_reads;
        self.distances += stats.distance_computations;
        self.queue_maxima += stats.queue_max;
        self.queue_means += stats.queue_mean;
        self.passes += stats.passes;
    }

    pub fn add_time(&mut self, time: Duration) {
        self.time += time;
    }

    pub fn add_stream(&mut self, stream: StreamStats) {
        self.add_time(stream.time);
        self.spill_reads += stream.spill.reads;
        self.spill_writes += stream.spill.writes;
    }

    /// Says, once, what has run in place of an algorithm that `was_named`. If the queries `ran_apart`, it also says
    /// why they read more than they would in a batch.
    pub fn note_surprises(&mut self, store: &Path, was_named: bool, ran_apart: bool) {
        let mut notes = Vec::new();
        if let Some((algorithm, reason)) = self.last_fallback.take().filter(|_| was_named) {
            notes.push(format!("{algorithm} ran in place of the algorithm asked for: {reason}"));
        }
        if std::mem::take(&mut self.lone_passes) > 1 && ran_apart {
            let cause = "each query made a pass of its own over the index";
            notes.push(format!(
                "{cause}; plain `knn` shares one among many, and so reads fewer pages"
            ));
        }
        for note in notes {
            if self.noted.insert((store.to_owned(), note.clone())) {
                terminal::note_on(store, &note);
            }
        }
    }

    /// Reports. `work` names what was done, if no query did.
    pub fn finish(mut self, work: &str) -> Result<()> {
        let pages = self.pages();
        let algorithm = commonest(&self.algorithms).unwrap_or(work);
        if self.prints {
            terminal::note(&self.summary(algorithm, &pages));
        }
        if let Some(report) = self.report.take() {
            report.fill(format!("{:#}\n", self.json(algorithm, &pages)).as_bytes())?;
        }
        Ok(())
    }

    fn pages(&self) -> Pages {
        let total = |field: fn(&IoStats) -> u64| {
            let since = |watched: &Watched| field(&watched.store.stats()) - field(&watched.before);
            self.stores.iter().map(since).sum::<u64>()
        };
        let known =
            self.stores.iter().all(|watched| watched.store.stats().physical_reads.is_some());
        Pages {
            logical_reads: total(|io| io.logical_reads),
            physical_reads: known.then(|| total(|io| io.physical_reads.unwrap_or(0))),
            sequential_reads: total(|io| io.sequential_reads),
            unused_reads: total(|io| io.unused_reads),
            read_calls: total(|io| io.read_calls),
            physical_writes: total(|io| io.physical_writes),
            spill_reads: total(|io| io.spill_reads) + self.spill_reads,
            spill_writes: total(|io| io.spill_writes) + self.spill_writes,
        }
    }

    fn per_query(&self, total: f64) -> f64 {
        total / self.queries.max(1) as f64
    }

    fn summary(&self, algorithm: &str, pages: &Pages) -> String {
        let Pages { logical_reads, physical_writes, spill_reads, spill_writes, .. } = *pages;
        let seconds = self.time.as_secs_f64();
        let physical_reads = pages.physical_reads.map_or("unknown".into(), |n| n.to_string());
        let mut parts = vec![format!(
            "{algorithm} in {seconds:.6} s: {logical_reads} logical reads, {physical_reads} physical reads, {physical_writes} physical writes"
        )];
        if self.queries > 0 {
            let queue_max = self.per_query(self.queue_maxima as f64);
            parts.push(format!("{} distances, largest queue {queue_max:.1}", self.distances));
        }
        if pages.physical_reads.is_some_and(|reads| reads > 0) {
            let Pages { sequential_reads, unused_reads, read_calls, .. } = *pages;
            parts.push(format!("{sequential_reads} sequential reads, {unused_reads} unused reads, {read_calls} read calls"));
        }
        if spill_writes > 0 {
            parts.push(format!("spilled {spill_writes} pages and read back {spill_reads}"));
        }
        if self.passes > self.queries {
            parts.push(format!("{} passes", self.passes));
        }
        for (method, &times) in &self.filter_methods {
            parts.push(format!("filtered by {method} {}", terminal::count(times, "time")));
        }
        for (reason, &times) in &self.fallbacks {
            parts.push(format!("fell back {}: {reason}", terminal::count(times, "time")));
        }
        parts.join("; ")
    }

    fn json(&self, algorithm: &str, pages: &Pages) -> serde_json::Value {
        json!({
            "algorithm": algorithm,
            "seconds": self.time.as_secs_f64(),
            "queries": self.queries,
            "logical_reads": pages.logical_reads,
            "physical_reads": pages.physical_reads,
            "sequential_reads": pages.physical_reads.and(Some(pages.sequential_reads)),
            "unused_reads": pages.unused_reads,
            "read_calls": pages.read_calls,
            "physical_writes": pages.physical_writes,
            "search_reads": self.search_reads,
            "distance_computations": self.distances,
            "queue_max": self.per_query(self.queue_maxima as f64),
            "queue_mean": self.per_query(self.queue_means),
            "spill_reads": pages.spill_reads,
            "spill_writes": pages.spill_writes,
            "passes": self.passes,
            "algorithms": self.algorithms,
            "fallbacks": self.fallbacks,
            "filter_methods": self.filter_methods,
        })
    }
}
