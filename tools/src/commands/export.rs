use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;

use crate::conditions::Where;
use crate::errors::At;
use crate::output::OutputArgs;
use crate::parse::parse_count;
use crate::places::GeometryArgs;
use crate::records::{Chosen, Lookup};
use crate::source::SourceArgs;
use crate::stats::StatsArgs;

/// Print the records, in the order of ids or of some columns
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore export places.nst --format jsonl")]
pub struct Export {
    /// A store, or a data file
    store: PathBuf,
    #[command(flatten)]
    filter: Where,
    /// Sort by these columns, and then by id; COLUMN:desc puts the greatest first
    #[arg(long, value_name = "COLUMN[:desc],…", value_delimiter = ',')]
    order_by: Vec<String>,
    /// Stop after N records
    #[arg(long, value_name = "N", value_parser = parse_count)]
    limit: Option<usize>,
    /// Pass over the first N records
    #[arg(long, value_name = "N", default_value = "0", value_parser = parse_count)]
    offset: usize,
    #[command(flatten)]
    columns: Chosen,
    #[command(flatten)]
    geometry: GeometryArgs,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    stats: StatsArgs,
    #[command(flatten)]
    source: SourceArgs,
}

impl Export {
    pub fn run(self) -> Result<()> {
        let mut meter = self.stats.meter(&[&self.store])?;
        let to = self.output.open(&[&self.store])?;
        let snapshot = self.source.open(&self.store, &mut meter)?.snapshot;
        let condition = self.filter.condition(snapshot.schema())?;
        let select = condition
            .query(&snapshot)
            .select()
            .order_by(&self.order_by)
            .at(Path::new("--order-by"))?;
        let limit = self.limit.map_or(u64::MAX, |limit| limit as u64);
        let mut records = select.offset(self.offset as u64).limit(limit).records();
        Lookup::new(&self.store, &snapshot).print_records(
            to,
            &self.columns,
            &self.geometry,
            std::iter::from_fn(|| meter.timed(|| records.next())),
        )?;
        drop(records);
        meter.finish("export")
    }
}
