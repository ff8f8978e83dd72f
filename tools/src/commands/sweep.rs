use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::Args;
use nearstore::{Algorithm, IndexKind, IoMode, KeyBuf, PageRequest};

use parking_lot::Mutex;

use crate::errors::At;
use crate::files::Report;
use crate::output::{Cell, OutputArgs};
use crate::parse::{one_of, parse_count};
use crate::plot::{Chart, Line};
use crate::source::{Source, SourceArgs};
use crate::stats::{Meter, StatsArgs, commonest};
use crate::{keys, optimum, progress, terminal};

/// The queries may take this much, however little memory is allowed.
const MIN_QUERY_MEMORY: usize = 1 << 20;
/// What a query takes besides its key.
const BYTES_PER_QUERY: usize = 64;

const COLUMNS: [&str; 7] = [
    "pool_pages",
    "queries",
    "logical_reads",
    "physical_reads",
    "physical_reads_per_query",
    "hit_rate",
    "seconds",
];

/// Measure page reads against the pool's size, from a cold pool and on one thread
#[derive(Debug, Args)]
#[command(
    after_help = "Example:\n  nearstore sweep places.nst --queries places.csv -k 10 --pools 16,64,256 --svg sweep.svg"
)]
pub struct Sweep {
    /// Stores or data files. With several, or several algorithms, each row says which it is of
    #[arg(value_name = "STORE", required = true)]
    stores: Vec<PathBuf>,
    /// A data file of queries, or - for standard input
    #[arg(long, value_name = "INPUT")]
    queries: PathBuf,
    /// How many neighbours
    #[arg(short, value_parser = parse_count)]
    k: usize,
    /// The pool sizes, in pages
    #[arg(long, value_name = "16,64,…", value_delimiter = ',', required = true, value_parser = clap::value_parser!(u64).range(16..))]
    pools: Vec<u64>,
    /// Add optimal_reads, the fewest that any pool could make; a table of several has them anyway
    #[arg(long)]
    optimum: bool,
    /// Also draw a plot
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// How to search [default: best-first, or va on that index]
    #[arg(long, value_name = "A,B,…", value_delimiter = ',', value_parser = one_of::<Algorithm>(Algorithm::NAMES))]
    algorithm: Vec<Algorithm>,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    stats: StatsArgs,
    #[command(flatten)]
    source: SourceArgs,
}

/// One store and one algorithm.
struct Series<'a> {
    store: &'a Path,
    index: IndexKind,
    asked: Algorithm,
    runs: Vec<Run>,
}

/// The cost of all the queries, with one size of pool.
#[derive(Default)]
struct Run {
    /// What most of the queries ran as.
    algorithm: &'static str,
    pool: u64,
    queries: u64,
    logical_reads: u64,
    physical_reads: u64,
    /// Unknown if nothing shows them, or the trace did not fit in memory.
    optimal_reads: Option<u64>,
    seconds: f64,
}

impl Run {
    fn per_query(&self, reads: u64) -> f64 {
        reads as f64 / self.queries.max(1) as f64
    }

    /// Those of [`COLUMNS`].
    fn cells(&self) -> impl Iterator<Item = Cell<'static>> {
        let counts = [self.pool, self.queries, self.logical_reads, self.physical_reads];
        let hit_rate = 1.0 - self.physical_reads as f64 / self.logical_reads as f64;
        let figures = [self.per_query(self.physical_reads), hit_rate, self.seconds];
        let rounded = |figure: f64| Cell::Number((figure * 1e6).round() / 1e6);
        counts.map(Cell::Integer).into_iter().chain(figures.map(rounded))
    }
}

impl Series<'_> {
    /// The pages a query against the pool's size.
    fn line(&self, name: &str, reads: fn(&Run) -> Option<u64>) -> Line {
        let point = |run: &Run| Some((run.pool as f64, run.per_query(reads(run)?)));
        let mut points = Vec::from_iter(self.runs.iter().filter_map(point));
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        Line::new(terminal::escape(name), points)
    }
}

impl Sweep {
    fn has_several(&self) -> bool {
        self.stores.len() > 1 || self.algorithm.len() > 1
    }

    fn shows_optimum(&self) -> bool {
        self.optimum || self.has_several()
    }

    pub fn run(self) -> Result<()> {
        ensure!(
            self.source.resources.io != IoMode::Mmap,
            "the map has no pool and cannot count its reads; use --io pool or --io direct"
        );
        let own = Vec::from_iter(self.stores.iter().chain([&self.queries]).map(PathBuf::as_path));
        let is_pipe = |path: &&Path| {
            *path == Path::new("-")
                || path.metadata().is_ok_and(|own| !own.is_file() && !own.is_dir())
        };
        ensure!(
            !self.has_several() || !own.iter().any(is_pipe),
            "with several stores or algorithms, each input is read several times, so none can be a pipe"
        );
        let mut meter = self.stats.meter(&own)?;
        let svg = self.svg.as_deref().map(|svg| Report::new(svg, &own)).transpose()?;

        let mut all = Vec::new();
        for store in &self.stores {
            for at in 0..self.algorithm.len().max(1) {
                all.push(self.measure_series(
                    store,
                    self.algorithm.get(at).copied(),
                    &mut meter,
                )?);
            }
        }
        if let Some(svg) = svg {
            svg.fill(self.plot(&all)?.as_bytes())?;
        }
        self.print(&all)?;
        meter.finish("sweep")
    }

    fn measure_series<'a>(
        &self,
        store: &'a Path,
        asked: Option<Algorithm>,
        meter: &mut Meter,
    ) -> Result<Series<'a>> {
        let source = self.source.open_for(store, asked.unwrap_or_default(), meter)?;
        let keys = self.read_queries(&source)?;
        let index = source.snapshot.schema().index;
        // The default is not `auto`, which may change its mind between the runs.
        let algorithm = asked.unwrap_or(if index == IndexKind::Va {
            Algorithm::Va
        } else {
            Algorithm::BestFirst
        });
        let mut series = Series { store, index, asked: algorithm, runs: Vec::new() };
        for &pool in &self.pools {
            series.runs.push(self.measure(&series, &source, &keys, pool, meter)?);
        }
        Ok(series)
    }

    fn memory(&self) -> usize {
        self.source.resources.memory.max(MIN_QUERY_MEMORY)
    }

    /// All the queries, since each size of pool runs them again.
    fn read_queries(&self, source: &Source) -> Result<Vec<KeyBuf>> {
        let most = self.memory() / (keys::bytes_held(source.snapshot.schema()) + BYTES_PER_QUERY);
        let mut queries = self.source.queries(&self.queries, source)?;
        let mut keys = Vec::new();
        while let Some((_, key)) = queries.next(&source.snapshot)? {
            ensure!(
                keys.len() < most,
                "{}: the queries are held in memory, and only {most} fit; raise --memory",
                self.queries.display()
            );
            keys.push(key);
        }
        Ok(keys)
    }

    fn measure(
        &self,
        series: &Series<'_>,
        source: &Source,
        keys: &[KeyBuf],
        pool: u64,
        meter: &mut Meter,
    ) -> Result<Run> {
        let most_requests = self.memory() / optimum::BYTES_PER_REQUEST;
        let requests = Arc::new(Mutex::new(Vec::new()));
        let log = requests.clone();
        let note = move |request: PageRequest| {
            let mut log = log.lock();
            if log.len() < most_requests {
                log.push(request.page);
            }
        };
        let wants_optimum = self.shows_optimum() || self.svg.is_some();
        let traced =
            wants_optimum.then(|| source.snapshot.traced(note)).transpose().at(series.store)?;
        let query = traced.as_ref().unwrap_or(&source.snapshot).query();
        let query = query.algorithm(series.asked).one_at_a_time(true);
        // A search's counts leave out what a snapshot reads only once, such as the histogram.
        if let Some(first) = keys.first().filter(|_| wants_optimum) {
            query.knn(first, 0).at(series.store)?;
        }
        requests.lock().clear();
        source.store.reset_pool(pool as usize).at(series.store)?;

        let mut run = Run { pool, queries: keys.len() as u64, ..Run::default() };
        let mut uses = BTreeMap::<_, u64>::new();
        let mut makes_passes = false;
        let start = Instant::now();
        let outcome = progress::busy(|| {
            query.knn_each(keys, self.k, |_, answer| {
                let stats = answer.stats();
                run.logical_reads += stats.logical_reads;
                run.physical_reads += stats.physical_reads.unwrap_or(0);
                *uses.entry(stats.algorithm).or_default() += 1;
                makes_passes |= stats.shared_by > 0;
                meter.add(stats);
            })
        });
        outcome.at(series.store)?;
        meter.add_time(start.elapsed());
        run.seconds = start.elapsed().as_secs_f64();
        run.algorithm = commonest(&uses).unwrap_or(series.asked.name());
        meter.note_surprises(series.store, true, true);

        let requests = requests.lock();
        if requests.len() == most_requests {
            terminal::note_on(
                series.store,
                "the trace does not fit in --memory, so the optimum is left out",
            );
        } else if wants_optimum {
            // A pass reads past the pool, which is worth one more page.
            let pages = pool as usize + usize::from(makes_passes);
            run.optimal_reads = Some(optimum::misses(&requests, pages));
        }
        Ok(run)
    }

    fn print(&self, all: &[Series<'_>]) -> Result<()> {
        let mut columns = COLUMNS.to_vec();
        if self.has_several() {
            columns.extend(["store", "index", "algorithm"]);
        }
        columns.extend(self.shows_optimum().then_some("optimal_reads"));
        let mut output = self.output.start(columns)?;
        output.keep_whole();
        for Series { store, index, runs, .. } in all {
            for run in runs {
                output.cells(run.cells())?;
                if self.has_several() {
                    output.cells(
                        [&*store.to_string_lossy(), index.name(), run.algorithm].map(Cell::Text),
                    )?;
                }
                output.row(
                    self.shows_optimum()
                        .then(|| run.optimal_reads.map_or(Cell::Unknown, Cell::Integer)),
                )?;
            }
        }
        Ok(output.finish()?)
    }

    fn plot(&self, all: &[Series<'_>]) -> Result<String> {
        let mut title = format!("{}-NN", self.k);
        let mut y_label = "physical reads a query";
        let mut lines = Vec::new();
        for series in all {
            let algorithm = series.runs.first().map_or("", |run| run.algorithm);
            let name = format!("{} ({}), {algorithm}", series.store.display(), series.index);
            if self.has_several() {
                lines.push(series.line(&name, |run| Some(run.physical_reads)));
            } else {
                title = format!("{title}, {algorithm}");
                y_label = "pages a query";
                lines.push(series.line("logical reads", |run| Some(run.logical_reads)));
                lines.push(series.line("physical reads", |run| Some(run.physical_reads)));
            }
            lines.push(
                series.line("Belady's optimum for that", |run| run.optimal_reads).companion(),
            );
        }
        Chart { title: &title, x_label: "pool pages", y_label }.draw(&lines)
    }
}
