use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{ArgGroup, Args};
use nearstore::{Algorithm, KeyBuf, Neighbour, Snapshot};

use crate::conditions::Where;
use crate::errors::At;
use crate::keys;
use crate::output::{Cell, OutputArgs};
use crate::parse::{one_of, parse_count, parse_distance};
use crate::progress;
use crate::records::{Chosen, Payloads};
use crate::source::{self, Batch, Queries, Source, SourceArgs};
use crate::stats::StatsArgs;
use crate::trace::TraceArgs;

/// What a neighbour takes in memory while a batch is held, with room to spare.
const BYTES_PER_NEIGHBOUR: usize = 128;
/// What a query takes besides its key and its neighbours, also with room to spare.
const BYTES_PER_QUERY: usize = 1024;
/// What it really takes: its number, its stats, and the headers of its allocations.
const HELD_BYTES_PER_QUERY: usize = 256;
/// The most that a batch holds, unless more would save reads.
const MAX_BATCH_BYTES: usize = 16 << 20;

/// Find the k nearest records to each query
#[derive(Debug, Args)]
#[command(group = ArgGroup::new("asking").required(true),
    after_help = "Example:\n  nearstore knn places.nst --at lat=40.7,lon=-74.0 -k 3 --where \"population > 1000000\""
)]
pub struct Knn {
    /// A store, or a data file
    store: PathBuf,
    /// One query: numbers such as -74.0,40.7, or named as in lat=40.7,lon=-74.0, or a string
    #[arg(long, value_name = "KEY", allow_hyphen_values = true, group = "asking")]
    at: Option<String>,
    /// A data file of queries, or - for standard input
    #[arg(long, value_name = "INPUT", group = "asking")]
    queries: Option<PathBuf>,
    /// A box's low and high corners; distances are to its nearest point
    #[arg(long = "box", value_name = "LOW:HIGH", allow_hyphen_values = true, group = "asking")]
    corners: Option<String>,
    /// How many neighbours
    #[arg(short, value_parser = parse_count)]
    k: usize,
    #[command(flatten)]
    filter: Where,
    /// Only records at most this far away
    #[arg(long, value_name = "R", allow_negative_numbers = true, value_parser = parse_distance)]
    max_distance: Option<f64>,
    /// How to search; the rows are the same
    #[arg(long, default_value = "auto", value_parser = one_of::<Algorithm>(Algorithm::NAMES))]
    algorithm: Algorithm,
    /// Run the queries in spatial order on one thread too; the rows keep the input's order
    #[arg(long, conflicts_with = "trace")]
    reorder: bool,
    #[command(flatten)]
    columns: Chosen,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    stats: StatsArgs,
    #[command(flatten)]
    trace: TraceArgs,
    #[command(flatten)]
    source: SourceArgs,
}

impl Knn {
    fn open_queries(&self, source: &Source) -> Result<Queries> {
        if let Some(path) = &self.queries {
            return self.source.queries(path, source);
        }
        let Some(corners) = &self.corners else {
            return Ok(Queries::One(
                self.at.as_deref().map(|at| source::key(at, source)).transpose()?,
            ));
        };
        let [low, high] = source::corners(corners, source.snapshot.schema())?;
        let key = KeyBuf::Box { low, high };
        source.snapshot.check_query(&key).at(Path::new("--box"))?;
        Ok(Queries::One(Some(key)))
    }

    /// A batch in spatial order reads each page about once. So if the pool cannot hold them all, it takes what
    /// memory it may.
    fn batch_size(&self, snapshot: &Snapshot) -> usize {
        let resources = &self.source.resources;
        let k = self.k.min(snapshot.len() as usize);
        let key_bytes = keys::bytes_held(snapshot.schema());
        let is_reordered = self.reorder || resources.threads != Some(1);
        let size = if is_reordered && snapshot.pages() > resources.pool_pages as u64 {
            resources.memory / 2 / (k * size_of::<Neighbour>() + key_bytes + HELD_BYTES_PER_QUERY)
        } else {
            resources.memory.min(MAX_BATCH_BYTES)
                / (k * BYTES_PER_NEIGHBOUR + key_bytes + BYTES_PER_QUERY)
        };
        size.max(1)
    }

    pub fn run(mut self) -> Result<()> {
        let path = &self.store;
        let own = [&**path, self.queries.as_ref().unwrap_or(path)];
        let mut meter = self.stats.meter(&own)?;
        let trace = self.trace.start(&own, &mut self.source.resources)?;
        let mut source = self.source.open_for(path, self.algorithm, &mut meter)?;
        trace.follow([&mut source], &mut meter)?;
        let snapshot = &source.snapshot;
        let mut queries = self.open_queries(&source)?;
        let condition = self.filter.condition(snapshot.schema())?;
        let query = condition
            .query(snapshot)
            .algorithm(self.algorithm)
            .reorder(self.reorder)
            .max_distance(self.max_distance.unwrap_or(f64::INFINITY));
        let mut payloads = Payloads::new(path, snapshot, &self.columns, &self.output)?;
        let mut output = payloads.start(&self.output, &["query", "rank", "id", "distance"])?;
        let mut print = |number: u64, rank: u64, found: Neighbour| {
            output.cells([Cell::Integer(number), Cell::Integer(rank)])?;
            payloads.neighbour(&mut output, found)
        };

        // One answer may pass the memory limit, and is then streamed.
        let is_streamed = self.k.min(snapshot.len() as usize) * BYTES_PER_NEIGHBOUR
            > self.source.resources.memory;
        let batch_size =
            if trace.is_wanted() || is_streamed { 1 } else { self.batch_size(snapshot) };
        while let Some(Batch { numbers, keys }) = queries.take(batch_size, snapshot)? {
            let last = numbers[numbers.len() - 1];
            trace.begin_query(last);
            if is_streamed {
                let mut browse = query.browse(&keys[0]).at(path)?;
                for rank in 1..=self.k as u64 {
                    let Some(found) = meter.timed(|| browse.next()) else { break };
                    print(last, rank, found.at(path)?)?;
                }
                let mut stats = browse.stats();
                stats.algorithm = Algorithm::Incremental.name();
                stats.fallback = Some("k neighbours do not fit in the memory limit");
                meter.add(&stats);
                continue;
            }
            let answers = meter.timed(|| query.knn_batch(&keys, self.k)).at(path)?;
            for (number, answer) in numbers.into_iter().zip(answers) {
                meter.add(answer.stats());
                for (rank, found) in (1..).zip(answer) {
                    print(number, rank, found)?;
                }
            }
            progress::answered(last + 1);
        }
        output.finish()?;
        drop(payloads);
        trace.finish()?;
        meter.finish(self.algorithm.name())
    }
}
