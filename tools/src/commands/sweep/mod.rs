//! `sweep`: its options, and the runs that they ask for.

mod measure;
mod report;

use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueEnum};
use nearstore::{
    Algorithm, BrowseAlgorithm, IndexKind, IoMode, JoinAlgorithm, KeyBuf, Options, Policy,
};

use crate::files::Report;
use crate::keys;
use crate::output::OutputArgs;
use crate::parse::{one_of, parse_count, parse_distance, parse_size};
use crate::source::{Source, SourceArgs};
use crate::stats::{Meter, StatsArgs};
use measure::{Bench, Cost};
use report::{Figure, Setting};

/// The queries, and the trace, may each take this much, however little memory is allowed.
const MIN_OWN_MEMORY: usize = 1 << 20;
/// What a query takes besides its key.
const BYTES_PER_QUERY: usize = 64;

/// Measure page reads for each combination of settings, from a cold pool and on one thread
#[derive(Debug, Args)]
#[command(after_help = "\
Example:
  nearstore sweep places.nst --queries places.csv -k 10 --pools 16,64,256 --svg sweep.svg
  nearstore sweep places.nst --queries places.csv --ks 1,10,100 --pools 64 --policies lru,arc")]
pub struct Sweep {
    /// Stores or data files
    #[arg(value_name = "STORE", required = true)]
    stores: Vec<PathBuf>,
    /// A data file of queries, or - for standard input; give it once, or once for each store. In a join it is the left side,
    /// and without it each store is joined with itself
    #[arg(long, value_name = "INPUT")]
    queries: Vec<PathBuf>,
    /// What to run [default: knn]
    #[arg(long)]
    run: Option<Work>,
    /// How many neighbours. A range then reaches each query's k-th neighbour, and a browse stops there
    #[arg(short, value_parser = parse_count, group = "size")]
    k: Option<usize>,
    /// Several values of k
    #[arg(long, value_name = "1,10,…", value_delimiter = ',', value_parser = parse_count, group = "size")]
    ks: Vec<usize>,
    /// The radii of a range or a join, in place of k
    #[arg(long, alias = "radius", value_name = "R,…", value_delimiter = ',', value_parser = parse_distance, group = "size")]
    radii: Vec<f64>,
    /// The pool sizes, in pages [default: --pool-pages]
    #[arg(long, value_name = "16,64,…", value_delimiter = ',')]
    pools: Vec<u64>,
    /// The pool's policies [default: --policy]
    #[arg(long, value_name = "A,B,…", value_delimiter = ',', value_parser = one_of::<Policy>(Policy::NAMES))]
    policies: Vec<Policy>,
    /// The limits on memory [default: --memory]
    #[arg(long, value_name = "64KiB,…", value_delimiter = ',', value_parser = parse_size)]
    memories: Vec<usize>,
    /// Algorithms of the command that is run [default: for knn best-first, or va on that index; else auto]
    #[arg(long, value_name = "A,B,…", value_delimiter = ',')]
    algorithm: Vec<String>,
    /// Add optimal_reads, the fewest that any pool could make; a table of several has them anyway
    #[arg(long)]
    optimum: bool,
    /// Also draw a plot
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// The plot's horizontal axis [default: the first of these that varies]
    #[arg(long, requires = "svg")]
    x: Option<Setting>,
    /// Its vertical axis, for each query
    #[arg(long, requires = "svg", default_value = "physical_reads")]
    y: Figure,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    stats: StatsArgs,
    #[command(flatten)]
    source: SourceArgs,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Work {
    Knn,
    Range,
    Browse,
    Join,
}

/// The work, and its algorithm.
#[derive(Debug, Clone, Copy)]
enum Method {
    /// The default depends on the index.
    Knn(Option<Algorithm>),
    Range,
    Browse(BrowseAlgorithm),
    Join(JoinAlgorithm),
}

impl Method {
    fn parse(work: Work, name: Option<&str>) -> Result<Self> {
        fn named<T: FromStr<Err = nearstore::ParseError>>(name: Option<&str>) -> Result<Option<T>> {
            name.map(str::parse).transpose().context("--algorithm")
        }
        Ok(match work {
            Work::Knn => Self::Knn(named(name)?),
            Work::Range if name.is_some_and(|name| name != "auto") => {
                bail!("--algorithm: a range has only one")
            }
            Work::Range => Self::Range,
            Work::Browse => Self::Browse(named(name)?.unwrap_or_default()),
            Work::Join => Self::Join(named(name)?.unwrap_or_default()),
        })
    }
}

/// How much each query asks for.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Size {
    K(usize),
    Radius(f64),
}

/// One run's settings, and its cost.
struct Run<'a> {
    store: &'a Path,
    index: IndexKind,
    dimensions: usize,
    records: u64,
    /// The place among `--algorithm` of the one that was asked for.
    asked: usize,
    policy: Policy,
    memory: usize,
    size: Size,
    pool: u64,
    cost: Cost,
}

/// The values that were given, or else the default.
fn or_just<T: Copy>(values: &[T], default: T) -> Vec<T> {
    if values.is_empty() { vec![default] } else { values.to_vec() }
}

impl Sweep {
    fn work(&self) -> Work {
        self.run.unwrap_or(Work::Knn)
    }

    /// Whether the rows name every setting. With only the options of earlier releases, they keep those releases' columns.
    fn is_tidy(&self) -> bool {
        let lists = [self.ks.len(), self.radii.len(), self.policies.len(), self.memories.len()];
        self.run.is_some() || self.queries.len() > 1 || lists.iter().any(|&len| len > 0)
    }

    fn has_several(&self) -> bool {
        self.stores.len() > 1 || self.algorithm.len() > 1
    }

    fn shows_optimum(&self) -> bool {
        self.optimum || self.has_several() || self.is_tidy()
    }

    fn own_memory(&self) -> usize {
        self.source.resources.memory.max(MIN_OWN_MEMORY)
    }

    fn sizes(&self) -> Vec<Size> {
        let ks = self.k.iter().chain(&self.ks).copied().map(Size::K);
        ks.chain(self.radii.iter().copied().map(Size::Radius)).collect()
    }

    fn validate(&self, own: &[&Path]) -> Result<()> {
        ensure!(
            self.source.resources.io != IoMode::Mmap,
            "the map has no pool and cannot count its reads; use --io pool or --io direct"
        );
        ensure!(
            !self.sizes().is_empty(),
            "say how much each query asks for, with -k, --ks or --radii"
        );
        ensure!(
            self.radii.is_empty() || matches!(self.work(), Work::Range | Work::Join),
            "--radii needs --run range or --run join"
        );
        ensure!(
            self.pools.iter().all(|&pages| pages >= Options::MIN_POOL_PAGES as u64),
            "--pools: a pool has at least {} pages",
            Options::MIN_POOL_PAGES
        );
        let missing = if self.radii.is_empty() { Setting::Radius } else { Setting::K };
        ensure!(self.x != Some(missing), "--x names a setting that these runs do not have");
        ensure!(
            !self.queries.is_empty() || self.work() == Work::Join,
            "only a join can do without --queries"
        );
        ensure!(
            self.queries.len() <= 1 || self.queries.len() == self.stores.len(),
            "give --queries once, or once for each store"
        );
        let is_pipe = |path: &&Path| {
            *path == Path::new("-")
                || path.metadata().is_ok_and(|own| !own.is_file() && !own.is_dir())
        };
        ensure!(
            !self.has_several() || !own.iter().any(is_pipe),
            "with several stores or algorithms, each input is read several times, so none can be a pipe"
        );
        Ok(())
    }

    pub fn run(mut self) -> Result<()> {
        // The order of several threads' requests would be chance.
        self.source.resources.threads = Some(1);
        // A traced run never reads ahead, and all must be timed alike.
        self.source.resources.no_read_ahead = true;
        let own = Vec::from_iter(self.stores.iter().chain(&self.queries).map(PathBuf::as_path));
        self.validate(&own)?;
        let names = Vec::from_iter(self.algorithm.iter().map(|name| Some(&**name)));
        let methods =
            or_just(&names, None).into_iter().map(|name| Method::parse(self.work(), name));
        let methods = methods.collect::<Result<Vec<_>>>()?;
        let mut meter = self.stats.meter(&own)?;
        let to = self.output.open(&own)?;
        let svg = self.svg.as_deref().map(|svg| Report::new(svg, &own)).transpose()?;

        let mut runs = Vec::new();
        for (place, store) in self.stores.iter().enumerate() {
            let queries = self.queries.get(place).or(self.queries.first());
            for (asked, &method) in methods.iter().enumerate() {
                let mut bench =
                    self.open(store, queries.map(PathBuf::as_path), method, &mut meter)?;
                self.measure_all(&mut bench, asked, &mut runs, &mut meter)?;
            }
        }
        if let Some(svg) = svg {
            svg.fill(self.plot(&runs)?.as_bytes())?;
        }
        self.print(&runs, to)?;
        meter.finish("sweep")
    }

    fn open<'a>(
        &self,
        path: &'a Path,
        queries: Option<&Path>,
        method: Method,
        meter: &mut Meter,
    ) -> Result<Bench<'a>> {
        let needs =
            if let Method::Knn(Some(algorithm)) = method { algorithm } else { Algorithm::Auto };
        let source = self.source.open_for(path, needs, meter)?;
        let mut keys = Vec::new();
        let mut left = None;
        match (method, queries) {
            (_, None) => {}
            (Method::Join(_), Some(queries)) => {
                left = self.source.open_store(queries, meter)?;
                if left.is_none() {
                    let like = Some(source.snapshot.schema());
                    left = Some(self.source.index_queries(queries, like, meter)?);
                }
            }
            (_, Some(queries)) => keys = self.read_queries(queries, &source)?,
        }
        let wants_optimum = self.shows_optimum() || self.svg.is_some();
        let trace_memory = wants_optimum.then(|| self.own_memory());
        let options = self.source.resources.options();
        Ok(Bench { path, source, left, keys, method, options, trace_memory })
    }

    /// All the queries, since each run needs them again.
    fn read_queries(&self, path: &Path, source: &Source) -> Result<Vec<KeyBuf>> {
        let most =
            self.own_memory() / (keys::bytes_held(source.snapshot.schema()) + BYTES_PER_QUERY);
        let mut queries = self.source.queries(path, source)?;
        let mut keys = Vec::new();
        while let Some((_, key)) = queries.next(&source.snapshot)? {
            ensure!(
                keys.len() < most,
                "{}: the queries are held in memory, and only {most} fit; raise --memory",
                path.display()
            );
            keys.push(key);
        }
        Ok(keys)
    }

    /// Every run of one store and one algorithm.
    fn measure_all<'a>(
        &self,
        bench: &mut Bench<'a>,
        asked: usize,
        runs: &mut Vec<Run<'a>>,
        meter: &mut Meter,
    ) -> Result<()> {
        let resources = &self.source.resources;
        let snapshot = &bench.source.snapshot;
        let index = snapshot.schema().index;
        let dimensions = snapshot.schema().dimensions;
        let records = snapshot.len();
        for policy in or_just(&self.policies, resources.policy) {
            for memory in or_just(&self.memories, resources.memory) {
                if !self.policies.is_empty() || !self.memories.is_empty() {
                    bench.reopen(&resources.options().policy(policy).memory(memory), meter)?;
                }
                for size in self.sizes() {
                    for pool in or_just(&self.pools, resources.pool_pages as u64) {
                        let cost = bench.measure(size, pool as usize, meter)?;
                        runs.push(Run {
                            store: bench.path,
                            index,
                            dimensions,
                            records,
                            asked,
                            policy,
                            memory,
                            size,
                            pool,
                            cost,
                        });
                    }
                }
            }
        }
        bench.empty_pools()
    }
}
