use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgGroup, Args};
use nearstore::{Query, Question};

use crate::answers::{Answers, Leading};
use crate::conditions::Where;
use crate::errors::At;
use crate::output::{Cell, Destination, Heading, OutputArgs};
use crate::parse::parse_distance;
use crate::places::{Origin, PlaceArgs};
use crate::queries;
use crate::records::Chosen;
use crate::results::Results;
use crate::source::{Source, SourceArgs};
use crate::stats::{Meter, StatsArgs};
use crate::trace::{Trace, TraceArgs};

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
    #[arg(long, conflicts_with_all = ["names", "nearest_point", "geometry"])]
    count: bool,
    /// Run the queries in spatial order; the rows keep the input's order
    #[arg(long)]
    reorder: bool,
    #[command(flatten)]
    filter: Where,
    #[command(flatten)]
    columns: Chosen,
    #[command(flatten)]
    places: PlaceArgs,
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
        let to = self.output.open(&own)?;
        let trace = self.trace.start(&own, &mut self.source.resources)?;
        let mut source = self.source.open(path, &mut meter)?;
        trace.follow([&mut source], &mut meter)?;
        let condition = self.filter.condition(source.snapshot.schema())?;
        let query = condition.query(&source.snapshot);
        if let Some(corners) = &self.corners {
            self.print_box(corners, &source, &query, to, &mut meter)?;
        } else {
            self.print_balls(&source, query, to, &trace, &mut meter)?;
        }
        trace.finish()?;
        meter.finish("range")
    }

    fn print_balls(
        &self,
        source: &Source,
        query: Query<'_>,
        to: Destination,
        trace: &Trace,
        meter: &mut Meter,
    ) -> Result<()> {
        let path = &self.store;
        let snapshot = &source.snapshot;
        let radius = self.radius.unwrap_or_default();
        let mut queries = self.source.asked(self.at.as_deref(), self.queries.as_deref(), source)?;
        let results =
            Results::new(path, snapshot, &self.columns, (&self.places, Origin::Queries), &to)?;
        // A first query or a radius that is refused leaves no header behind.
        queries.read_ahead(snapshot)?;
        query.check_radius(radius).at(path)?;
        let (leading, names) = match self.queries {
            Some(_) => (Leading::Query, &["query", "id", "distance"][..]),
            None => (Leading::Nothing, &["id", "distance"][..]),
        };
        let (output, question) = if self.count {
            (to.start([Heading::integer("count")])?, Question::CountWithin(radius))
        } else {
            (results.start(to, names)?, Question::Within(radius))
        };
        let query = query.reorder(self.reorder).one_at_a_time(!self.reorder || trace.is_wanted());
        Answers { snapshot, queries, results, output, leading, trace, meter }
            .print(path, query, question)
    }

    fn print_box(
        &self,
        corners: &str,
        source: &Source,
        query: &Query<'_>,
        to: Destination,
        meter: &mut Meter,
    ) -> Result<()> {
        let path = &self.store;
        let mut results = Results::new(
            path,
            &source.snapshot,
            &self.columns,
            (&self.places, Origin::Nothing),
            &to,
        )?;
        let [low, high] = queries::corners(corners, source.snapshot.schema())?;
        if self.count {
            let count = meter.timed(|| query.count_in_box(&low, &high)).at(path)?;
            meter.add(&count.stats);
            let mut output = to.start([Heading::integer("count")])?;
            output.row([Cell::Integer(count.records)])?;
            return Ok(output.finish()?);
        }
        let mut ids = meter.timed(|| query.in_box(&low, &high)).at(path)?;
        let mut output = results.start(to, &["id"])?;
        while let Some(id) = meter.timed(|| ids.next()).transpose().at(path)? {
            results.row(&mut output, id, None, None)?;
        }
        meter.add(&ids.stats());
        Ok(output.finish()?)
    }
}
