use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use nearstore::{Algorithm, Estimator};

use crate::conditions::Where;
use crate::errors::At;
use crate::output::{Cell, Heading, OutputArgs};
use crate::parse::{one_of, parse_count};
use crate::queries::Asking;
use crate::source::SourceArgs;
use crate::stats::StatsArgs;

/// Say which algorithm a search would use, and what it would find and read
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore explain places.nst --at 2.35,48.86 -k 100 --run")]
pub struct Explain {
    /// A store, or a data file
    store: PathBuf,
    #[command(flatten)]
    asking: Asking,
    /// How many neighbours
    #[arg(short, value_parser = parse_count)]
    k: usize,
    #[command(flatten)]
    filter: Where,
    /// Run the search too, and add its distance and reads
    #[arg(long)]
    run: bool,
    /// Estimate from the tree's own directory, from analyze's grid, or as if the data were uniform
    #[arg(long, default_value = "tree", value_parser = one_of::<Estimator>(Estimator::NAMES))]
    estimator: Estimator,
    /// The algorithm to explain
    #[arg(long, default_value = "auto", value_parser = one_of::<Algorithm>(Algorithm::NAMES))]
    algorithm: Algorithm,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    stats: StatsArgs,
    #[command(flatten)]
    source: SourceArgs,
}

impl Explain {
    pub fn run(self) -> Result<()> {
        let path = &self.store;
        let own = [&**path, self.asking.queries.as_ref().unwrap_or(path)];
        let mut meter = self.stats.meter(&own)?;
        let to = self.output.open(&own)?;
        // The grid is built along with the histogram.
        let needs = if self.estimator == Estimator::Grid { Algorithm::Nnh } else { self.algorithm };
        let source = self.source.open_for(path, needs, &mut meter)?;
        let mut queries = self.asking.open(&self.source, &source)?;
        let condition = self.filter.condition(source.snapshot.schema())?;
        let query =
            condition.query(&source.snapshot).estimator(self.estimator).algorithm(self.algorithm);
        let mut columns = vec![
            Heading::integer("query"),
            Heading::text("algorithm"),
            Heading::number("estimated_distance"),
            Heading::number("estimated_reads"),
        ];
        if self.run {
            columns.extend([Heading::number("distance"), Heading::integer("reads")]);
        }
        if condition.filter.is_some() {
            columns.extend([Heading::text("filter"), Heading::integer("estimated_matches")]);
        }
        let mut output = to.start(columns)?;
        while let Some((number, key)) = &queries.next(&source.snapshot)? {
            let plan = meter.timed(|| query.explain(key, self.k)).at(path)?;
            let mut found = None;
            if self.run {
                found = Some(meter.timed(|| query.knn(key, self.k)).at(path)?);
            }
            // The plan's first step may have given way to a later one.
            let (name, method) = match &found {
                Some(found) => (found.stats().algorithm, found.stats().filter),
                None => (plan.name, plan.filter),
            };
            let distance = plan.distance.map_or(Cell::Unknown, Cell::Number);
            let reads = Cell::Number((plan.reads * 100.0).round() / 100.0);
            output.cells([Cell::Integer(*number), Cell::Text(name), distance, reads])?;
            if let Some(found) = &found {
                meter.add(found.stats());
                output.cells([
                    found.last().map_or(Cell::Unknown, |last| Cell::Number(last.distance)),
                    Cell::Integer(found.stats().logical_reads),
                ])?;
            }
            if let Some(method) = method {
                output.cells([
                    Cell::Text(method.name()),
                    plan.matches.map_or(Cell::Unknown, Cell::Integer),
                ])?;
            }
            output.end_row()?;
        }
        output.finish()?;
        meter.finish("explain")
    }
}
