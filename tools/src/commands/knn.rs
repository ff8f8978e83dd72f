use std::path::{Path, PathBuf};
use std::sync::mpsc;

use anyhow::{Result, bail};
use clap::{ArgGroup, Args};
use nearstore::{Algorithm, KeyBuf, Query, Question, Snapshot};

use crate::answers::{Answers, Leading};
use crate::conditions::{Condition, Where};
use crate::errors::At;
use crate::files::Report;
use crate::output::OutputArgs;
use crate::parse::{one_of, parse_count, parse_distance};
use crate::places::{Origin, PlaceArgs};
use crate::queries::{self, Queries};
use crate::records::Chosen;
use crate::results::Results;
use crate::source::{Source, SourceArgs};
use crate::stats::StatsArgs;
use crate::trace::TraceArgs;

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
    /// Also draw the nodes that the search visits, in order
    #[arg(long, value_name = "FILE", conflicts_with_all = ["queries", "corners"], help_heading = "Output")]
    svg: Option<PathBuf>,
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

impl Knn {
    fn open_queries(&self, source: &Source) -> Result<Queries> {
        let Some(corners) = &self.corners else {
            return self.source.asked(self.at.as_deref(), self.queries.as_deref(), source);
        };
        let [low, high] = queries::corners(corners, source.snapshot.schema())?;
        let key = KeyBuf::Box { low, high };
        source.snapshot.check_query(&key).at(Path::new("--box"))?;
        Ok(Queries::of(Some(key)))
    }

    fn query<'a>(&self, condition: &'a Condition, snapshot: &'a Snapshot) -> Query<'a> {
        let query = condition.query(snapshot).algorithm(self.algorithm).reorder(self.reorder);
        query.max_distance(self.max_distance.unwrap_or(f64::INFINITY))
    }

    /// Searches once more, with a trace, so that drawing adds nothing to the stats.
    fn draw(&self, source: &Source, condition: &Condition, at: &str) -> Result<Vec<u8>> {
        let KeyBuf::Point(point) = queries::key(at, source)? else {
            bail!("--svg: only a search from a point can be drawn")
        };
        let (sender, requests) = mpsc::channel();
        let traced =
            source.snapshot.traced(move |request| _ = sender.send(request)).at(&self.store)?;
        self.query(condition, &traced).knn(&point, self.k).at(&self.store)?;
        let pages = Vec::from_iter(requests.try_iter().map(|request| request.page));
        let mut picture = Vec::new();
        source.snapshot.draw_visits(&point, &pages, &mut picture).at(&self.store)?;
        Ok(picture)
    }

    pub fn run(mut self) -> Result<()> {
        let path = &self.store;
        let own = [&**path, self.queries.as_ref().unwrap_or(path)];
        let mut meter = self.stats.meter(&own)?;
        let to = self.output.open(&own)?;
        let trace = self.trace.start(&own, &mut self.source.resources)?;
        let svg = self.svg.as_deref().map(|svg| Report::new(svg, &own)).transpose()?;
        let mut source = self.source.open_for(path, self.algorithm, &mut meter)?;
        trace.follow([&mut source], &mut meter)?;
        let snapshot = &source.snapshot;
        let queries = self.open_queries(&source)?;
        let condition = self.filter.condition(snapshot.schema())?;
        let query = self.query(&condition, snapshot).one_at_a_time(trace.is_wanted());
        let results =
            Results::new(path, snapshot, &self.columns, (&self.places, Origin::Queries), &to)?;
        let output = results.start(to, &["query", "rank", "id", "distance"])?;
        let leading = Leading::QueryAndRank;
        Answers { snapshot, queries, results, output, leading, trace: &trace, meter: &mut meter }
            .print(path, query, Question::Nearest(self.k))?;
        meter.note_surprises(path, self.algorithm != Algorithm::Auto, trace.is_wanted());
        trace.finish()?;
        meter.finish(self.algorithm.name())?;
        match (svg, &self.at) {
            (Some(svg), Some(at)) => svg.fill(&self.draw(&source, &condition, at)?),
            _ => Ok(()),
        }
    }
}
