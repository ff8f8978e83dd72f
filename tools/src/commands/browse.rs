use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use nearstore::BrowseAlgorithm;

use crate::conditions::Where;
use crate::errors::At;
use crate::ids;
use crate::output::OutputArgs;
use crate::parse::{one_of, parse_count};
use crate::places::{Origin, PlaceArgs};
use crate::queries;
use crate::records::Chosen;
use crate::results::Results;
use crate::source::SourceArgs;
use crate::stats::StatsArgs;
use crate::trace::TraceArgs;

/// The last row seen.
#[derive(Debug, Clone)]
struct Cursor {
    id: String,
    distance: f64,
}

fn parse_cursor(text: &str) -> Result<Cursor, String> {
    if let Some((id, distance)) = text.rsplit_once(',')
        && let Ok(distance) = distance.trim().parse()
    {
        return Ok(Cursor { id: id.to_owned(), distance });
    }
    Err("expected the id and the distance of the last row seen, such as 42,0.5".into())
}

/// Print records nearest first, finding each only as it is needed
#[derive(Debug, Args)]
#[command(
    after_help = "Example:\n  nearstore browse places.nst --at 2.35,48.86 --limit 5 --memory 64KiB"
)]
pub struct Browse {
    /// A store, or a data file
    store: PathBuf,
    /// The query: numbers such as -74.0,40.7, or named as in lat=40.7,lon=-74.0, or a string
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    at: String,
    /// Stop after N records
    #[arg(long, value_name = "N", value_parser = parse_count)]
    limit: Option<usize>,
    /// Resume after the row with this id and distance
    #[arg(long, value_name = "ID,DISTANCE", allow_hyphen_values = true, value_parser = parse_cursor)]
    after: Option<Cursor>,
    #[command(flatten)]
    filter: Where,
    /// How to keep to --memory: with temporary files, or with further passes
    #[arg(long, default_value = "auto", value_parser = one_of::<BrowseAlgorithm>(BrowseAlgorithm::NAMES))]
    algorithm: BrowseAlgorithm,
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

impl Browse {
    pub fn run(mut self) -> Result<()> {
        let path = &self.store;
        let mut meter = self.stats.meter(&[path])?;
        let to = self.output.open(&[path])?;
        let trace = self.trace.start(&[path], &mut self.source.resources)?;
        let mut source = self.source.open(path, &mut meter)?;
        trace.follow([&mut source], &mut meter)?;
        let condition = self.filter.condition(source.snapshot.schema())?;
        let query = condition.query(&source.snapshot).browse_algorithm(self.algorithm);
        let key = queries::key(&self.at, &source)?;
        let mut browse = match &self.after {
            Some(Cursor { id, distance }) if source.snapshot.schema().has_text_ids => {
                query.browse_after_named(&key, *distance, id).at(path)?
            }
            Some(Cursor { id, distance }) => {
                let number = ids::number(id.trim()).context("--after")?;
                query.browse_after(&key, *distance, number).at(path)?
            }
            None => query.browse(&key).at(path)?,
        };
        let mut results = Results::new(
            path,
            &source.snapshot,
            &self.columns,
            (&self.places, Origin::Queries),
            &to,
        )?;
        let mut output = results.start(to, &["id", "distance"])?;
        for _ in 0..self.limit.unwrap_or(usize::MAX) {
            let Some(found) = meter.timed(|| browse.next()).transpose().at(path)? else { break };
            results.row(&mut output, found.id, Some(found.distance), Some(&key))?;
        }
        output.finish()?;
        meter.add(&browse.stats());
        drop(browse);
        drop(results);
        trace.finish()?;
        meter.finish("browse")
    }
}
