use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{ArgGroup, Args};

use nearstore::{KeyBuf, Neighbour, Query, QueryStats, SpillQueue};

use crate::conditions::Where;
use crate::errors::At;
use crate::keys;
use crate::output::{Cell, OutputArgs};
use crate::parse::parse_distance;
use crate::progress;
use crate::records::{Chosen, Payloads};
use crate::source::{self, Batch, Queries, Source, SourceArgs};
use crate::stats::{Meter, StatsArgs};
use crate::trace::{Trace, TraceArgs};

/// What a query takes in a batch besides its key.
const BYTES_PER_QUERY: usize = 128;

/// Find the records within a radius, or in a box
#[derive(Debug, Args)]
#[command(group = ArgGroup::new("region").required(true), after_help = "\
Example:
  nearstore range places.nst --at 2.35,48.86 --radius 300000
  nearstore range places.nst --box -10,36:3,44")]
pub struct Range {
    /// A store, or a data file
    store: PathBuf,
    /// The centre: numbers such as -74.0,40.7, or named as in lat=40.7,lon=-74.0, or a string
    #[arg(
        long,
        value_name = "KEY",
        allow_hyphen_values = true,
        group = "region",
        requires = "radius"
    )]
    at: Option<String>,
    /// A data file of centres, or - for standard input; each row then starts with its query
    #[arg(long, value_name = "INPUT", group = "region", requires = "radius")]
    queries: Option<PathBuf>,
    /// The greatest distance
    #[arg(long, value_name = "R", allow_negative_numbers = true, value_parser = parse_distance, conflicts_with = "corners")]
    radius: Option<f64>,
    /// A box's low and high corners
    #[arg(long = "box", value_name = "LOW:HIGH", allow_hyphen_values = true, group = "region")]
    corners: Option<String>,
    /// Print only how many there are: a row for each query
    #[arg(long, conflicts_with = "names")]
    count: bool,
    /// Run the queries in spatial order; the rows keep the input's order
    #[arg(long)]
    reorder: bool,
    #[command(flatten)]
    filter: Where,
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

impl Range {
    pub fn run(mut self) -> Result<()> {
        let path = &self.store;
        let own = [&**path, self.queries.as_ref().unwrap_or(path)];
        let mut meter = self.stats.meter(&own)?;
        let trace = self.trace.start(&own, &mut self.source.resources)?;
        let mut source = self.source.open(path, &mut meter)?;
        trace.follow([&mut source], &mut meter)?;
        let condition = self.filter.condition(source.snapshot.schema())?;
        let query = condition.query(&source.snapshot);
        if let Some(corners) = &self.corners {
            self.print_box(corners, &source, &query, &mut meter)?;
        } else {
            let mut balls = Balls {
                path,
                source: &source,
                query: &query,
                radius: self.radius.unwrap_or_default(),
                trace: &trace,
                meter: &mut meter,
                answered: 0,
                shows_progress: false,
            };
            self.print_balls(&mut balls)?;
        }
        trace.finish()?;
        meter.finish("range")
    }

    fn print_balls(&self, balls: &mut Balls<'_>) -> Result<()> {
        let source = balls.source;
        let mut queries = match &self.queries {
            Some(file) => self.source.queries(file, source)?,
            None => Queries::One(self.at.as_deref().map(|at| source::key(at, source)).transpose()?),
        };
        let memory = self.source.resources.memory / 4;
        let query_bytes = keys::bytes_held(source.snapshot.schema()) + BYTES_PER_QUERY;
        let batch_size = if self.reorder { (memory / query_bytes).max(1) } else { 1 };
        let leading = &["query", "id", "distance"][usize::from(self.queries.is_none())..];
        let mut payloads =
            Payloads::new(&self.store, &source.snapshot, &self.columns, &self.output)?;

        // A first query or a radius that is refused leaves no header behind.
        let mut next = queries.take(batch_size, &source.snapshot)?;
        balls.query.check_radius(balls.radius).at(&self.store)?;
        let mut output = if self.count {
            self.output.start(["count"])?
        } else {
            payloads.start(&self.output, leading)?
        };
        balls.shows_progress = self.reorder || !output.is_on_screen();
        while let Some(batch) = next {
            let mut print = |number: u64, found: Neighbour| {
                output.cells(self.queries.as_ref().map(|_| Cell::Integer(number)))?;
                payloads.neighbour(&mut output, found)
            };
            if self.count {
                balls
                    .counts(&batch)?
                    .into_iter()
                    .try_for_each(|count| output.row([Cell::Integer(count)]))?;
            } else if let [key] = &batch.keys[..] {
                balls.visit(batch.numbers[0], key, &mut print)?;
            } else {
                balls.visit_reordered(&batch, self.source.resources.queue(memory), &mut print)?;
            }

            next = queries.take(batch_size, &source.snapshot)?;
        }
        Ok(output.finish()?)
    }

    fn print_box(
        &self,
        corners: &str,
        source: &Source,
        query: &Query<'_>,
        meter: &mut Meter,
    ) -> Result<()> {
        let path = &self.store;
        let mut payloads = Payloads::new(path, &source.snapshot, &self.columns, &self.output)?;
        let [low, high] = source::corners(corners, source.snapshot.schema())?;
        if self.count {
            let count = meter.timed(|| query.count_in_box(&low, &high)).at(path)?;
            meter.add(&count.stats);
            let mut output = self.output.start(["count"])?;
            output.row([Cell::Integer(count.records)])?;
            return Ok(output.finish()?);
        }
        let mut ids = meter.timed(|| query.in_box(&low, &high)).at(path)?;
        let mut output = payloads.start(&self.output, &["id"])?;
        while let Some(id) = meter.timed(|| ids.next()).transpose().at(path)? {
            payloads.row(&mut output, id, None)?;
        }
        meter.add(&ids.stats());
        Ok(output.finish()?)
    }
}

/// Radius queries.
struct Balls<'a> {
    path: &'a Path,
    source: &'a Source,
    query: &'a Query<'a>,
    radius: f64,
    trace: &'a Trace,
    meter: &'a mut Meter,
    answered: u64,
    shows_progress: bool,
}

/// Takes a query's number, and one of its records.
type Visit<'a> = dyn FnMut(u64, Neighbour) -> Result<()> + 'a;

/// A query's number, a rank, and the bits of that record's distance with its id.
type Waiting = (u64, u64, (u64, u64));

impl Balls<'_> {
    fn note(&mut self, stats: &QueryStats) {
        self.meter.add(stats);
        self.answered += 1;
        if self.shows_progress {
            progress::answered(self.answered);
        }
    }

    fn counts(&mut self, batch: &Batch) -> Result<Vec<u64>> {
        let mut counts = vec![0; batch.keys.len()];
        for row in self.query.spatial_order(&batch.keys) {
            self.trace.begin_query(batch.numbers[row]);
            let count = self
                .meter
                .timed(|| self.query.count_within(&batch.keys[row], self.radius))
                .at(self.path)?;
            self.note(&count.stats);
            counts[row] = count.records;
        }
        Ok(counts)
    }

    fn visit(&mut self, number: u64, key: &KeyBuf, visit: &mut Visit<'_>) -> Result<()> {
        self.trace.begin_query(number);
        let mut matches = self.meter.timed(|| self.query.within(key, self.radius)).at(self.path)?;
        while let Some(found) = self.meter.timed(|| matches.next()).transpose().at(self.path)? {
            visit(number, found)?;
        }
        self.note(&matches.stats());
        Ok(())
    }

    /// The rows may outgrow any memory, so they wait for their turn in a queue that spills.
    fn visit_reordered(
        &mut self,
        batch: &Batch,
        mut waiting: SpillQueue<Waiting>,
        visit: &mut Visit<'_>,
    ) -> Result<()> {
        for row in self.query.spatial_order(&batch.keys) {
            let mut rank = 0;
            self.visit(batch.numbers[row], &batch.keys[row], &mut |number, found| {
                rank += 1;
                Ok(waiting.push((number, rank, (found.distance.to_bits(), found.id)))?)
            })?;
        }
        while let Some((number, _, found)) = waiting.pop()? {
            visit(number, Neighbour::at(found))?;
        }
        self.meter.add_spill(waiting.counts());
        Ok(())
    }
}
